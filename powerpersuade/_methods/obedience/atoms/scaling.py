"""Units in which HiGHS can solve a game on atoms: one for each state, each row and the gains.

They only serve the search. The bound is checked on the true numbers, and where entries had to be
cut down for HiGHS, the precise method carries on from its answer.
"""

import numpy as np
from scipy import sparse

from ...._inputs import Array
from ...._numbers import TINY, ULP
from ...._payoffs import ties
from ...._payoffs.game import Game, RowWeights
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock

LARGEST_ENTRY, LARGEST_GAIN = 1e8, 1e5  # of a typical one: HiGHS fails on wider ranges
SUM_ROUNDING = 8 * ULP  # of its terms: a sum that is no larger is taken for 0
GAIN_UNIT = 2.0**-3  # of a typical gain, so that HiGHS's absolute tolerance resolves small ones
TYPICAL_OF = 2**8  # entries, from which the typical size is taken
GOLDEN = 0.6180339887498949  # steps of this share fall in with no pattern of a table


def informed_replies(game: Game, atoms: AtomTable) -> Array:
    """What one receiver does in each state if she knows it."""
    return atoms.heights(ties.centred(game.receiver[:, atoms.columns])).argmax(0)


def typical_sizes(tables: Array, masses: Array) -> Array:
    """Of the entries that are not 0, in each of some tables (n, profiles, states).

    It is the median, by the states' masses. So neither a fine nor a rare state sets it.
    """
    count, profiles, states = tables.shape
    size = profiles * states
    places = np.arange(size)
    if size > TYPICAL_OF:
        places = (np.arange(TYPICAL_OF) * GOLDEN % 1 * size).astype(int)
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


class Scaling:
    """Column p · states + y is the mass of state y that goes to profile p, in `state_units`."""

    def __init__(self, game: Game, atoms: AtomTable, *, in_shares: bool = False) -> None:
        self.game = game
        self.atoms = atoms
        self.usual = np.zeros(len(atoms), dtype=int)  # in each state, a profile to start from
        if len(game.counts) == 1:
            self.usual = informed_replies(game, atoms)
        tables = [
            atoms.heights(table[:, atoms.columns]) for table in (game.sender, *game.receivers)
        ]
        self.state_units = atoms.masses
        if not in_shares:  # a rare state is magnified only as far as its stakes are unusual
            self.state_units = np.maximum(atoms.masses, atoms.masses.max() / self._stakes(tables))
        scaled, units = self._scaled(ties.centred(tables[0])[None], LARGEST_GAIN)
        self.gains = scaled.ravel() / GAIN_UNIT
        self.gain_unit = float(units[0]) * GAIN_UNIT

    @property
    def totals(self) -> Array:
        """Of each state's columns."""
        return self.atoms.masses / self.state_units

    def rows(self, pairs: Array, clock: Clock) -> tuple[sparse.csr_array, Array]:
        """Over all columns, and the unit of each row. `pairs` is sorted by advice."""
        game, atoms = self.game, self.atoms
        absolute = atoms.absolute()
        entries, columns, units = [], [], []
        for advice, deviations, _ in RowWeights(pairs, np.ones(len(pairs))).by_advice():
            clock.check()
            planes = game.obedience(advice, deviations, atoms.columns)
            gains = atoms.heights(planes)
            gains *= np.abs(gains) > SUM_ROUNDING * absolute.heights(np.abs(planes))
            block, own_units = self._scaled(gains, LARGEST_ENTRY)
            places = game.profiles_with(advice)[:, None] * len(atoms) + np.arange(len(atoms))
            entries += list(block.reshape(len(block), -1))
            columns += [places.ravel()] * len(block)
            units.append(own_units)
        starts = np.cumsum([0, *map(len, entries)])
        matrix = np.concatenate(entries), np.concatenate(columns), starts
        return sparse.csr_array(matrix, (len(pairs), len(self.gains))), np.concatenate(units)

    def _stakes(self, tables: list[Array]) -> Array:
        """For each state, how many times the usual its utilities spread; at least 1."""
        spreads = np.array([np.ptp(table, axis=0) for table in tables])[:, None]
        ratios = in_units(spreads, typical_sizes(spreads, self.atoms.masses), 1 / TINY)
        return ratios.max((0, 1), initial=1.0)

    def _scaled(self, tables: Array, largest: float) -> tuple[Array, Array]:
        units = typical_sizes(tables, self.atoms.masses) * self.state_units.max()
        return in_units(tables * self.state_units, units, largest), units
