"""The linear program over mixes of whole diagrams: a column for each, and obedience rows as needed.

Each row has two columns of its own, which buy what obeying gains at one price and sell it at
another. Its multiplier then stays between the two.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._inputs import Array
from ...._linear import LinearProgram
from ...._linear.highs import TOLERANCE
from ...._numbers import EMPTY, ROUNDING
from ...._payoffs import ties
from ...._payoffs.game import RowWeights
from ...._payoffs.several.game import Slacks
from ...._planes import typical_size
from ...._problem.game import standard_planes
from ...._problem.several import SeveralProblem
from .advice import Advice

GAIN_UNIT = 2.0**-4  # of the sender's typical plane, so that HiGHS's tolerance resolves small gains
DEAREST = 1e6  # a price at which no row is broken if it can be met
# A light cell bends the bound far more than a heavy one, so each row has a width of its own.
# These factors took under half the rounds of one width for all, on 14 random games.
OVERSHOT, UNDERSHOT, MOST_STRETCH = 0.8, 1.5, 30
ENTRIES_A_MILLISECOND = 3e3  # of the program, in one round; a rough guess, for the budget


class Tangents(NamedTuple):
    """Where they are lowest in a box."""

    multipliers: RowWeights
    height: float
    is_held: bool  # by the box
    mix: Advice  # it is obeyed but for what the box lets it buy


class Mixes:
    def __init__(self, problem: SeveralProblem, origin: float) -> None:
        """`origin` is near the values, so that the gains keep their digits."""
        self.origin = origin
        self.game = game = problem.game
        self.frame = problem.space.frame
        self.unit = GAIN_UNIT * typical_size(ties.centred(standard_planes(game.sender, self.frame)))
        self.program = LinearProgram(problem.clock.check)
        self.program.add_rows(np.ones(1), np.ones(1))
        self.parts: list[Advice] = []
        self.slacks: list[Slacks] = []  # of each part
        self.columns = np.zeros(0, dtype=int)  # of each part
        self.rows = RowWeights.none().rows
        self.row_units = np.zeros(0)
        self.widths = np.zeros(0)  # of the box along each row, beside its radius
        self.traders = np.zeros((0, 2), dtype=int)  # each row's columns: to sell, and to buy

    @property
    def cost(self) -> float:
        """Rough milliseconds for a round."""
        return len(self.rows) * len(self.parts) / ENTRIES_A_MILLISECOND

    @property
    def rounding(self) -> float:
        """In a value."""
        return TOLERANCE * self.unit + ROUNDING * abs(self.origin)

    def add(self, advice: Advice, centre: RowWeights) -> None:
        """The rows that it touches are listed if they have a weight at the `centre`."""
        slacks = self._slacks(advice)
        weighted = self.game.keys_of(centre.rows[centre.weights > 0])
        self._list(slacks.rows[np.isin(self.game.keys_of(slacks.rows), weighted)])
        self.parts.append(advice)
        self.slacks.append(slacks)
        self.columns = np.append(self.columns, len(self.program.least))
        entries = np.append(1.0, self._gains(slacks, self.rows) / self.row_units)
        gain = (advice.value(self.game.sender) - self.origin) / self.unit
        self.program.add_columns(np.array([gain]), entries[:, None])

    def best(self) -> Advice:
        """Of those that are obeyed, if any is."""
        while True:
            x, _ = self._solved(np.zeros(len(self.rows)), np.full(len(self.rows), DEAREST))
            mix = self._mix(x)
            if not self._list_broken(mix):
                return mix

    def lowest_near(self, centre: RowWeights, radius: float) -> Tangents:
        """A row that is not listed keeps its weight. No part touches it, unless that is 0."""
        while True:
            middles = self._weights_at(centre) * self.row_units / self.unit
            reach = radius * self.widths * (1 / GAIN_UNIT + middles)
            low, high = (middles - reach).clip(0), middles + reach
            x, duals = self._solved(low, high)
            mix = self._mix(x)
            if not self._list_broken(mix):
                break
        weights = (-duals[1:]).clip(low, high) * self.unit / self.row_units
        is_left = ~np.isin(self.game.keys_of(centre.rows), self.game.keys_of(self.rows))
        rows = np.vstack([self.rows, centre.rows[is_left]])
        multipliers = RowWeights(rows, np.append(weights, centre.weights[is_left]))
        sold, bought = x[self.traders].T
        is_held = (bought > EMPTY).any() or (sold[low > 0] > EMPTY).any()
        return Tangents(multipliers, self.origin + duals[0] * self.unit, bool(is_held), mix)

    def reshape_box(self, centre: RowWeights, tried: RowWeights) -> None:
        """After the diagram at `tried` was added: narrower along the rows in which it overshot."""
        moves = self._weights_at(tried) - self._weights_at(centre)
        slopes = self._gains(self.slacks[-1], self.rows)
        self.widths[moves * slopes > 0] *= OVERSHOT
        self.widths[moves * slopes < 0] *= UNDERSHOT
        self.widths = self.widths.clip(1 / MOST_STRETCH, MOST_STRETCH)

    def _solved(self, low: Array, high: Array) -> tuple[Array, Array]:
        self.program.set_gains(self.traders.T.ravel(), np.append(low, -high))
        return self.program.solve()

    def _mix(self, x: Array) -> Advice:
        chances = x[self.columns]
        used = np.flatnonzero(chances > 0)
        return Advice.mixed(chances[used], [self.parts[number] for number in used])

    def _list_broken(self, mix: Advice) -> bool:
        """Returns whether it breaks any row that was not listed."""
        rows, gains, stakes = self._slacks(mix)
        return self._list(rows[gains < -ROUNDING * stakes])

    def _list(self, rows: Array) -> bool:
        rows = rows[~np.isin(self.game.keys_of(rows), self.game.keys_of(self.rows))]
        if not len(rows):
            return False
        units = np.array([self._unit_of(*row) for row in rows.tolist()])
        entries = np.zeros((len(rows), len(self.program.least)))
        for column, slacks in zip(self.columns, self.slacks, strict=True):
            entries[:, column] = self._gains(slacks, rows) / units
        first_row, first_column = len(self.program.low), len(self.program.least)
        self.program.add_rows(np.zeros(len(rows)), np.zeros(len(rows)), entries)
        ones = sparse.eye_array(first_row + len(rows), len(rows), k=-first_row)
        self.program.add_columns(np.zeros(2 * len(rows)), sparse.hstack([-ones, ones]))
        traders = first_column + np.arange(2 * len(rows)).reshape(2, -1).T
        self.traders = np.vstack([self.traders, traders])
        self.rows = np.vstack([self.rows, rows])
        self.row_units = np.append(self.row_units, units)
        self.widths = np.append(self.widths, np.ones(len(rows)))
        return True

    def _unit_of(self, advice: int, deviation: int) -> float:
        planes = self.game.obedience(advice, np.array([deviation]))[0]
        return typical_size(standard_planes(planes, self.frame))

    def _slacks(self, advice: Advice) -> Slacks:
        return self.game.slacks(advice.profiles, advice.moments, np.abs(advice.moments))

    def _gains(self, slacks: Slacks, rows: Array) -> Array:
        return self.game.looked_up(slacks.rows, slacks.gains, rows)

    def _weights_at(self, multipliers: RowWeights) -> Array:
        return self.game.looked_up(*multipliers, self.rows)
