"""Which obedience rows to list for a game on atoms."""

from collections.abc import Iterator

import numpy as np

from ...._inputs import Array
from ...._numbers import ROUNDING
from ...._payoffs import ties
from ...._payoffs.game import AnyGame, Game
from ...._planes import product
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from .scaling import in_units, typical_sizes

NEAREST = 2  # of the deviations that tempt her, at least so many for each advice in a round
OUTLYING = 100  # of a typical utility: a fine counts for no more in telling which actions are alike
COMPARED_STATES = 512  # are enough to tell that


def all_rows(game: Game) -> Array:
    return np.argwhere(game.actions[:, None] != game.actions)


def neighbouring_rows(game: Game, atoms: AtomTable) -> Array:
    """Each action's nearest rival, and the nearest on the other side of it.

    Where actions are ordered, these rows imply all the others.
    """
    some = atoms.select(np.arange(0, len(atoms), 1 + len(atoms) // COMPARED_STATES))
    heights = some.heights(ties.centred(game.receiver[:, some.columns]))[None]
    points = in_units(heights, typical_sizes(heights, np.ones(len(some))), OUTLYING)[0]
    points -= points.mean(0)
    products = product(points, points.T)
    distances = products.diagonal()[:, None] + products.diagonal() - 2 * products  # squared
    np.fill_diagonal(distances, np.inf)
    first = distances.argmin(1)
    is_beyond = (distances[first] > distances) & (np.arange(len(first)) != first[:, None])
    second = np.where(is_beyond, distances, np.inf).argmin(1)
    actions = np.arange(len(first))
    rows = np.unique(np.column_stack([np.tile(actions, 2), np.append(first, second)]), axis=0)
    return rows[rows[:, 0] != rows[:, 1]]


def broken_rows(
    game: AnyGame,
    atoms: AtomTable,
    joint: Array,
    listed: Array,
    clock: Clock,
    tie: float = ROUNDING,
) -> Array:
    """For each advice, some deviations that gain and are not listed, (r, 2).

    They are the one that gains most, and those most like the advice, whose rows often imply others.
    """
    moments = atoms.moments(joint)
    sizes = atoms.absolute().moments(joint)
    pairs = []
    for advice, deviations in suspect_rows(game, atoms, joint):
        own_rows = listed[listed[:, 0] == advice, 1]
        is_listed = np.isin(deviations, own_rows, kind="table")
        if is_listed.all():
            continue
        clock.check()
        profiles = game.profiles_with(advice)
        places = np.flatnonzero(sizes[profiles].any(0))
        planes = game.obedience(advice, deviations, atoms.columns[places])
        gains = np.einsum("rpd,pd->r", planes, moments[profiles][:, places])
        stakes = np.einsum("rpd,pd->r", np.abs(planes), sizes[profiles][:, places])
        broken = np.flatnonzero(gains < -tie * stakes)
        if is_listed[broken].any():
            continue  # the signal is too light for the solver to see, so more rows would not help
        if not len(broken):
            continue
        count = max(NEAREST, len(own_rows) // 2)  # so that many rows take few rounds
        nearest = broken[np.argsort(stakes[broken], kind="stable")[:count]]
        chosen = np.union1d(nearest, broken[gains[broken].argmin()])
        pairs += [(advice, deviation) for deviation in deviations[chosen]]
    return np.array(pairs, dtype=int).reshape(-1, 2)


def suspect_rows(game: AnyGame, atoms: AtomTable, joint: Array) -> Iterator[tuple[int, Array]]:
    """Each advice in use, with the deviations that floats cannot rule out."""
    return game.suspects(atoms.moments(joint), atoms.absolute().moments(joint), atoms.columns)
