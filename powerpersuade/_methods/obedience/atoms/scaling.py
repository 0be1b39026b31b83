"""Units in which HiGHS can solve a game on atoms: one for each state, each row and the gains.

They only serve the search. The bound is checked on the true numbers, and where entries had to be
cut down for HiGHS, the precise method carries on from its answer.
"""

import numpy as np
from scipy import sparse

from ...._inputs import Array
from ...._numbers import TINY, ULP
from ...._payoffs import ties
from ...._payoffs.game import AnyGame, Game, RowWeights
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock

LARGEST_ENTRY, LARGEST_GAIN = 1e8, 1e5  # of a typical one: HiGHS fails on wider ranges
SUM_ROUNDING = 8 * ULP  # of its terms: a sum that is no larger is taken for 0
GAIN_UNIT = 2.0**-3  # of a typical gain, so that HiGHS's absolute tolerance resolves small ones
TYPICAL_OF = 2**8  # entries, from which the typical size is taken
STAKED_PROFILES = 2**12  # are enough to tell how much is at stake in a state
GOLDEN = 0.6180339887498949  # steps of this share fall in with no pattern of a table


def usual_profiles(game: AnyGame, atoms: AtomTable) -> Array:
    """In each state, one to start from: what one receiver does if she knows it, else the first."""
    if not isinstance(game, Game):
        return np.zeros(len(atoms), dtype=int)
    return atoms.heights(ties.centred(game.receiver[:, atoms.columns])).argmax(0)


def spread_over(size: int, most: int) -> Array:
    """All numbers below `size`, or `most` of them."""
    if size <= most:
        return np.arange(size)
    return (np.arange(most) * GOLDEN % 1 * size).astype(int)


def typical_sizes(tables: Array, masses: Array) -> Array:
    """Of the entries that are not 0, in each of some tables (n, profiles, states).

    It is the median, by the states' masses. So neither a fine nor a rare state sets it.
    """
    count, profiles, states = tables.shape
    places = spread_over(profiles * states, TYPICAL_OF)
    sizes = np.abs(tables.reshape(count, -1)[:, places])
    order = np.argsort(sizes, axis=1)
    sizes = np.take_along_axis(sizes, order, axis=1)
    below = ((sizes > 0) * masses[places % states][order]).cumsum(1)
    typical = sizes[np.arange(count), (below >= below[:, -1:] / 2).argmax(1)]
    missed = typical == 0
    typical[missed] = np.abs(tables[missed]).max((1, 2))
    return np.where(typical > 0, typical, 1.0)


def in_units(tables: Array, units: Array, largest: float) -> Array:
    """(n, profiles, states), each over its own unit, and cut down to ±`largest`."""
    units = units[:, None, None]
    limits = largest * np.minimum(units, 1 / TINY / largest)
    return np.clip(tables, -limits, limits) / units


def heights_of_gains(atoms: AtomTable, planes: Array) -> Array:
    """What cancels to rounding is 0, so that a tie in a state stays one."""
    gains = atoms.heights(planes)
    if atoms.terms == 2 and not planes[..., -1].any():  # as in a table: one term cannot cancel
        return gains
    return gains * (np.abs(gains) > SUM_ROUNDING * atoms.absolute().heights(np.abs(planes)))


class Scaling:
    """Column p · states + y is the mass of state y that goes to profile p, in `state_units`."""

    def __init__(self, game: AnyGame, atoms: AtomTable, *, in_shares: bool = False) -> None:
        self.game = game
        self.atoms = atoms
        self.usual = usual_profiles(game, atoms)
        self.state_units = atoms.masses
        if not in_shares:  # a rare state is magnified only as far as its stakes are unusual
            self.state_units = np.maximum(atoms.masses, atoms.masses.max() / self._stakes())
        payoffs = ties.centred(atoms.heights(game.sender[:, atoms.columns]))
        scaled, units = self._scaled(payoffs[None], LARGEST_GAIN)
        self.gains = scaled.ravel() / GAIN_UNIT
        self.gain_unit = float(units[0]) * GAIN_UNIT

    @property
    def totals(self) -> Array:
        """Of each state's columns."""
        return self.atoms.masses / self.state_units

    def rows(self, pairs: Array, clock: Clock) -> tuple[sparse.csr_array, Array]:
        """Over all columns, and the unit of each row. `pairs` is sorted by advice."""
        game, atoms = self.game, self.atoms
        entries, columns, units = [], [], []
        for advice, deviations, _ in RowWeights(pairs, np.ones(len(pairs))).by_advice():
            clock.check()
            gains = heights_of_gains(atoms, game.obedience(advice, deviations, atoms.columns))
            block, own_units = self._scaled(gains, LARGEST_ENTRY)
            places = game.profiles_with(advice) * len(atoms) + np.arange(len(atoms))[:, None]
            entries += list(block.transpose(0, 2, 1).reshape(len(block), -1))
            columns += [places.ravel()] * len(block)
            units.append(own_units)
        starts = np.cumsum([0, *map(len, entries)])
        matrix = np.concatenate(entries), np.concatenate(columns), starts
        return sparse.csr_array(matrix, (len(pairs), len(self.gains))), np.concatenate(units)

    def _stakes(self) -> Array:
        """For each state, how many times the usual its utilities spread; at least 1."""
        game, atoms = self.game, self.atoms
        some = spread_over(len(game.sender), STAKED_PROFILES)
        planes = game.sender, *game.receivers
        tables = [atoms.heights(table.T[atoms.columns[:, None], some].T) for table in planes]
        spreads = np.array([np.ptp(table, axis=0) for table in tables])[:, None]
        ratios = in_units(spreads, typical_sizes(spreads, self.atoms.masses), 1 / TINY)
        return ratios.max((0, 1), initial=1.0)

    def _scaled(self, tables: Array, largest: float) -> tuple[Array, Array]:
        units = typical_sizes(tables, self.atoms.masses) * self.state_units.max()
        return in_units(tables * self.state_units, units, largest), units
