"""Obedience rows on atoms, as HiGHS needs them: which ones to list, and in what units."""

import numpy as np
from scipy import sparse

from ..._inputs import Array
from ..._numbers import ROUNDING, TINY, ULP
from ..._payoffs.game import Game, RowWeights
from ..._problem.atom_table import AtomTable
from ..._problem.clock import Clock

# Of a typical entry. HiGHS fails on wider ranges, so it gets a milder game. The bound is checked on
# the true one, and the exact method carries on from there if that leaves a gap.
LARGEST = 1e8
NEAREST = 2  # of the deviations that tempt her, for each advice in a round
TYPICAL_OF = 2**12  # entries, from which the typical size is taken


def scaled(tables: Array, masses: Array) -> tuple[Array, Array]:
    """Each of some tables (n, profiles, states), times the masses and over a unit of its own.

    The unit is from its median entry, so neither a fine nor a rare state sets it.
    """
    count, profiles, states = tables.shape
    stride = 1 + profiles * states // TYPICAL_OF
    places = np.arange(0, profiles * states, stride)
    sizes = np.abs(tables.reshape(count, -1)[:, places])
    order = np.argsort(sizes, axis=1)
    sizes = np.take_along_axis(sizes, order, axis=1)
    below = ((sizes > 0) * masses[places % states][order]).cumsum(1)
    typical = sizes[np.arange(count), (below >= below[:, -1:] / 2).argmax(1)]
    largest = np.abs(tables).max((1, 2))
    typical = np.where(typical > 0, typical, np.where(largest > 0, largest, 1.0))
    units = typical * masses.max()
    limits = LARGEST * np.minimum(units, 1 / TINY / LARGEST)[:, None, None]
    return np.clip(tables * masses, -limits, limits) / units[:, None, None], units


def scaled_rows(
    game: Game, atoms: AtomTable, pairs: Array, clock: Clock
) -> tuple[sparse.csr_array, Array]:
    """Over all columns (profile, state), and the unit of each row. `pairs` is sorted by advice."""
    entries, columns, units = [], [], []
    absolute = atoms.absolute()
    for advice, deviations, _ in RowWeights(pairs, np.ones(len(pairs))).by_advice():
        clock.check()
        planes = game.obedience(advice, deviations, atoms.columns)
        gains = atoms.heights(planes)
        gains *= np.abs(gains) > 8 * ULP * absolute.heights(np.abs(planes))  # else all rounding
        block, own_units = scaled(gains, atoms.masses)
        places = game.profiles_with(advice)[:, None] * len(atoms) + np.arange(len(atoms))
        entries += list(block.reshape(len(block), -1))
        columns += [places.ravel()] * len(block)
        units.append(own_units)
    starts = np.cumsum([0, *map(len, entries)])
    shape = len(pairs), len(game.sender) * len(atoms)
    rows = sparse.csr_array((np.concatenate(entries), np.concatenate(columns), starts), shape)
    return rows, np.concatenate(units)


def all_rows(game: Game) -> Array:
    is_row = game.owners[:, None] == game.owners
    np.fill_diagonal(is_row, False)
    return np.argwhere(is_row)


def broken_rows(
    game: Game, atoms: AtomTable, joint: Array, listed: Array, clock: Clock, tie: float = ROUNDING
) -> Array:
    """For each advice, some deviations that gain and are not listed, (r, 2).

    They are those most like the advice. Where actions are ordered, these are its neighbours, whose
    rows imply all the others.
    """
    moments = atoms.moments(joint)
    sizes = atoms.absolute().moments(joint)
    pairs = []
    for advice in game.choices_among(np.flatnonzero(joint.any(1))):
        clock.check()
        profiles = game.profiles_with(advice)
        places = np.flatnonzero(sizes[profiles].any(0))
        deviations = game.deviations(advice)
        planes = game.obedience(advice, deviations, atoms.columns[places])
        gains = np.einsum("rpd,pd->r", planes, moments[profiles][:, places])
        stakes = np.einsum("rpd,pd->r", np.abs(planes), sizes[profiles][:, places])
        is_broken = gains < -tie * stakes
        is_broken[listed[listed[:, 0] == advice, 1] - deviations[0]] = False
        broken = np.flatnonzero(is_broken)
        nearest = broken[np.argsort(stakes[broken], kind="stable")[:NEAREST]]
        pairs += [(advice, deviation) for deviation in deviations[nearest]]
    return np.array(pairs, dtype=int).reshape(-1, 2)
