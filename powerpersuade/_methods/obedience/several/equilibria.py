"""What the sender earns in the best equilibrium of a game whose state everyone knows."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...._inputs import Array
from ...._linear import Unsolved
from ...._linear.cones import best_in_cones
from ...._numbers import EMPTY, NEGLIGIBLE
from ...._payoffs import ties
from ...._payoffs.several.game import PrivateGame, SeveralGame
from ...._payoffs.several.parties import Player
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from ..atoms.optimum import Optimum
from ..atoms.scaling import heights_of_gains, spread_over
from .program import CHUNK_ENTRIES, Disobeyed, program_for

# In `tableau_work`. With so little, looking for a plain answer takes longer than the tableau; and
# with more than the most, HiGHS is quicker.
SLIGHT_WORK, MOST_TABLEAU_WORK = 2**17, 2**27
MOST_ROWS = 300  # the same: with more, the pivots far outnumber the rows
MOST_COMPARED = 2**23  # profiles times actions, at once: they take some hundred megabytes
TRIED_PROFILES = 2**10  # for a quick look, where there are very many
MOST_PRECISE_WORK = 3e5  # in one state: about half a second


class Pure(NamedTuple):
    """The sender's best pure equilibrium in each state."""

    payoffs: Array  # NaN where there is none
    profiles: Array


def best_pure(game: SeveralGame, atoms: AtomTable, clock: Clock) -> Pure:
    best = np.full(len(atoms), -np.inf)
    favourites = np.zeros(len(atoms), dtype=int)
    width = max(game.counts) * max(len(atoms), game.sender.shape[1])
    for profiles in _chunks(len(game.sender), width):
        clock.check()
        is_stable = np.full((len(profiles), len(atoms)), True)
        for player in game.players:
            is_stable &= (_signs_of_gains(player, profiles, atoms) >= 0).all(0)
            kept = is_stable.any(1)
            profiles, is_stable = profiles[kept], is_stable[kept]
        if len(profiles):
            payoffs = np.where(is_stable, _payoffs(game, atoms, profiles), -np.inf)
            favourites = np.where(payoffs.max(0) > best, profiles[payoffs.argmax(0)], favourites)
            best = np.maximum(best, payoffs.max(0))
    return Pure(np.where(best > -np.inf, best, np.nan), favourites)


def best_correlated(game: SeveralGame, atoms: AtomTable, clock: Clock) -> Array:
    """In each state, the sender's payoff. Some are NaN if any program could not be solved."""
    values = correlated_if_quick(game, atoms, clock)
    for state in np.flatnonzero(np.isnan(values)).tolist():
        values[state] = _alone(game, _one(atoms, state), clock)
        if np.isnan(values[state]):
            break
    return values


def correlated_if_quick(game: SeveralGame, atoms: AtomTable, clock: Clock) -> Array:
    """The same, with NaN for each state that needs a program of its own."""
    values = np.full(len(atoms), np.nan)
    if tableau_work(game) > SLIGHT_WORK:
        values[:] = [_if_plain(game, _one(atoms, state), clock) for state in range(len(atoms))]
    left = np.flatnonzero(np.isnan(values))
    is_small = tableau_work(game) <= MOST_TABLEAU_WORK and _count_of_rows(game) <= MOST_ROWS
    if len(left) and is_small:
        for part in _chunks(len(left), _count_of_rows(game) * len(game.sender)):
            values[left[part]] = _together(game, atoms.select(left[part]), clock)
    return values


def tableau_work(game: SeveralGame) -> int:
    """In one state: about a pivot for each row."""
    return _count_of_rows(game) ** 2 * len(game.sender)


def _count_of_rows(game: SeveralGame) -> int:
    return 1 + sum(count * (count - 1) for count in game.counts)


def _one(atoms: AtomTable, state: int) -> AtomTable:
    return atoms.select(np.array([state]))


def _chunks(count: int, width: int) -> list[Array]:
    return np.array_split(np.arange(count), min(count, 1 + count * width // CHUNK_ENTRIES))


def _payoffs(game: SeveralGame, atoms: AtomTable, profiles: Array) -> Array:
    return atoms.heights(game.sender[profiles][:, atoms.columns])


def _gains(player: Player, profiles: Array, atoms: AtomTable) -> Array:
    """The planes of what she gains over each of her actions, (options, profiles, columns)."""
    own = player.planes(profiles, atoms.columns)
    return ties.differences(own, player.planes(player.swapped(profiles), atoms.columns))


def _signs_of_gains(player: Player, profiles: Array, atoms: AtomTable) -> Array:
    """(options, profiles, states). A tie gives 0."""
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
    chances *= chances > EMPTY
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
                yield gains[deviation].T * is_advised


def _alone(game: SeveralGame, atom: AtomTable, clock: Clock) -> float:
    """NaN if it is not solved."""
    game = PrivateGame(game.utilities, game.sender, game.counts)  # with no floors, and no labels
    program = program_for(game, atom, clock)
    optimum = Optimum(game, atom, clock, most_work=MOST_PRECISE_WORK)
    best = None
    with suppress(Unsolved, Disobeyed):
        *_, best = program.rounds()
    if best is None or not optimum.is_closed(best):
        try:
            *_, best = optimum.precisely(program.pairs, program.basis)
        except Unsolved:
            return np.nan
    payoffs = _payoffs(game, atom, np.arange(len(game.sender)))
    return float((payoffs * best.joint).sum() / atom.masses[0])


def _if_plain(game: SeveralGame, atom: AtomTable, clock: Clock) -> float:
    """NaN unless a pure equilibrium pays as much as any profile that may be played."""
    profiles = _undominated(game, atom, clock)
    payoffs = _payoffs(game, atom, profiles)[:, 0]
    most = payoffs.max(initial=-np.inf)
    stable = profiles[payoffs == most][:TRIED_PROFILES]
    for player in game.players:
        stable = stable[(_signs_of_gains(player, stable, atom) >= 0).all((0, 2))]
    return float(most) if len(stable) else np.nan


def _undominated(game: SeveralGame, atom: AtomTable, clock: Clock) -> Array:
    """The profiles that are left when those that no equilibrium uses are struck out, in turn.

    If a deviation from some advice loses in none that is left, those in which it gains must go.
    """
    profiles = np.arange(len(game.sender))
    if len(profiles) * max(game.counts) > MOST_COMPARED:
        return profiles
    before = 0
    while len(profiles) != before:
        clock.check()
        before = len(profiles)
        for player in game.players:
            profiles = profiles[~_are_dominated(player, profiles, atom)]
    return profiles


def _are_dominated(player: Player, profiles: Array, atom: AtomTable) -> Array:
    doubted = np.arange(len(profiles))
    if len(profiles) > TRIED_PROFILES:  # a few mostly clear some advice, or all
        some = profiles[spread_over(len(profiles), TRIED_PROFILES)]
        is_cleared = np.asarray(_may_lose(player, some, atom)[1].all(0))
        doubted = np.flatnonzero(~is_cleared[player.actions_in(profiles)])
    signs, may_lose = _may_lose(player, profiles[doubted], atom)
    is_excused = may_lose.take(player.actions_in(profiles[doubted]), axis=1)
    are_dominated = np.full(len(profiles), False)
    are_dominated[doubted] = ((signs < 0) & ~is_excused).any(0)
    return are_dominated


def _may_lose(player: Player, profiles: Array, atom: AtomTable) -> tuple[Array, Array]:
    """The signs of her gains, and for each (deviation, advice) whether it loses in any profile."""
    signs = _signs_of_gains(player, profiles, atom)[..., 0]
    advice = player.actions_in(profiles)
    losses = np.array([np.bincount(advice, row > 0, player.options) for row in signs])
    return signs, losses + np.eye(player.options) > 0
