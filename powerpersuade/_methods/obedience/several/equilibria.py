"""What the sender earns in the best equilibrium of a game whose state everyone knows."""

from collections.abc import Iterator

import numpy as np

from ...._inputs import Array
from ...._linear import Unsolved
from ...._linear.cones import best_in_cones
from ...._numbers import NEGLIGIBLE
from ...._payoffs import ties
from ...._payoffs.several.game import PrivateGame, SeveralGame
from ...._payoffs.several.parties import Player
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from ..atoms.scaling import heights_of_gains
from .program import CHUNK_ENTRIES, SeveralOptimum

SMALL_TABLEAU = 2**13  # rows times profiles: up to here, many states are quickest solved together


def best_pure(game: SeveralGame, atoms: AtomTable, clock: Clock) -> tuple[Array, Array]:
    """In each state, the sender's payoff and the profile. Where there is none, NaN and 0."""
    best = np.full(len(atoms), -np.inf)
    favourites = np.zeros(len(atoms), dtype=int)
    width = max(game.counts) * max(len(atoms), game.sender.shape[1])
    for profiles in _chunks(len(game.sender), width):
        clock.check()
        is_stable = np.full((len(profiles), len(atoms)), True)
        for player in game.players:
            is_stable &= (_signs_of_gains(player, profiles, atoms) >= 0).all(1)
            kept = is_stable.any(1)
            profiles, is_stable = profiles[kept], is_stable[kept]
        if len(profiles):
            payoffs = np.where(is_stable, _payoffs(game, atoms, profiles), -np.inf)
            favourites = np.where(payoffs.max(0) > best, profiles[payoffs.argmax(0)], favourites)
            best = np.maximum(best, payoffs.max(0))
    return np.where(best > -np.inf, best, np.nan), favourites


def best_correlated(game: SeveralGame, atoms: AtomTable, clock: Clock) -> Array:
    """In each state, the sender's payoff. It is NaN where the program could not be solved."""
    values = np.full(len(atoms), np.nan)
    if is_small(game):
        for states in _chunks(len(atoms), tableau_size(game)):
            values[states] = _together(game, atoms.select(states), clock)
    for state in np.flatnonzero(np.isnan(values)):
        values[state] = _alone(game, atoms.select(np.array([state])), clock)
    return values


def tableau_size(game: SeveralGame) -> int:
    return (1 + sum(count * (count - 1) for count in game.counts)) * len(game.sender)


def is_small(game: SeveralGame) -> bool:
    return tableau_size(game) <= SMALL_TABLEAU


def _chunks(count: int, width: int) -> list[Array]:
    return np.array_split(np.arange(count), min(count, 1 + count * width // CHUNK_ENTRIES))


def _payoffs(game: SeveralGame, atoms: AtomTable, profiles: Array) -> Array:
    return atoms.heights(game.sender[profiles][:, atoms.columns])


def _gains(player: Player, profiles: Array, atoms: AtomTable) -> Array:
    """The planes of what she gains over each of her actions, (profiles, options, columns)."""
    own = player.planes(profiles[:, None], atoms.columns)
    return ties.differences(own, player.planes(player.swapped(profiles), atoms.columns))


def _signs_of_gains(player: Player, profiles: Array, atoms: AtomTable) -> Array:
    """(profiles, options, states). A tie gives 0."""
    planes = _gains(player, profiles, atoms)
    gains = atoms.heights(planes)
    is_real = np.abs(gains) > ties.DOUBLE_TIE * atoms.absolute().heights(np.abs(planes))
    return np.sign(gains) * is_real


def _together(game: SeveralGame, atoms: AtomTable, clock: Clock) -> Array:
    """NaN where the answer does not check."""
    profiles = np.arange(len(game.sender))
    rows = np.stack([np.zeros((len(atoms), len(profiles))), *_rows(game, atoms)], axis=1)
    payoffs = _payoffs(game, atoms, profiles).T
    # Raised above 0, so that the best point of the cone is a distribution.
    spreads = np.ptp(payoffs, axis=1, keepdims=True)
    gains = (payoffs - payoffs.min(1, keepdims=True)) / np.where(spreads > 0, spreads, 1) + 1
    chances, multipliers = best_in_cones(gains, rows, clock.check)
    chances = chances.clip(0)
    values = np.vecdot(payoffs, chances)
    slacks = np.einsum("srp,sp->sr", rows + NEGLIGIBLE * np.abs(rows), chances)
    bounds = (gains + np.einsum("sr,srp->sp", multipliers, rows)).max(1)
    doubts = np.abs(bounds - np.vecdot(gains, chances)) + np.abs(chances.sum(1) - 1)
    is_best = doubts * spreads[:, 0] <= NEGLIGIBLE * np.minimum(spreads[:, 0], 1 + np.abs(values))
    is_sure = (slacks >= 0).all(1) & (doubts <= NEGLIGIBLE) & is_best
    return np.where(is_sure, values, np.nan)


def _rows(game: SeveralGame, atoms: AtomTable) -> Iterator[Array]:
    """Each is (states, profiles)."""
    profiles = np.arange(len(game.sender))
    for player in game.players:
        gains = heights_of_gains(atoms, _gains(player, profiles, atoms))
        for advice in range(player.options):
            is_advised = player.actions_in(profiles) == advice
            for deviation in np.delete(np.arange(player.options), advice):
                yield gains[:, deviation].T * is_advised


def _alone(game: SeveralGame, atom: AtomTable, clock: Clock) -> float:
    game = _without_dominated(game, atom)
    payoffs = _payoffs(game, atom, np.arange(len(game.sender)))
    if not np.ptp(payoffs):
        return float(payoffs[0, 0])
    try:
        *_, best = SeveralOptimum(game, atom, clock, always_precise=0).rounds()
    except Unsolved:
        return np.nan
    return float((payoffs * best.joint).sum() / atom.masses[0]) if best.is_optimal else np.nan


def _without_dominated(game: SeveralGame, atom: AtomTable) -> PrivateGame:
    """Each receiver in turn is held to an action that beats all others, whatever is left to do."""
    profiles = np.arange(len(game.sender))
    counts = list(game.counts)
    for number, player in enumerate(game.players):
        favourite = _signs_of_gains(player, profiles[:1], atom)[0, :, 0].argmin()
        own = profiles[player.actions_in(profiles) == favourite]
        if ((_signs_of_gains(player, own, atom) > 0).sum(1) == player.options - 1).all():
            profiles = own
            counts[number] = 1
    if len(profiles) == len(game.sender):
        return PrivateGame(game.utilities, game.sender, game.counts)
    return PrivateGame(game.utilities[:, profiles], game.sender[profiles], tuple(counts))
