"""The revised simplex method on numbers of 150 digits.

It has no absolute tolerance: a number is 0 only if it is what is left when two others cancel. So no
scale misleads it, as with exact fractions. Those would grow to thousands of digits, and be slow.
"""

import decimal
import heapq
from collections.abc import Callable, Iterable
from decimal import Decimal

from .highs import Unsolved

Vector = dict[int, Decimal]  # its entries that are not 0

DIGITS = decimal.Context(prec=150, traps=[decimal.InvalidOperation, decimal.DivisionByZero])
CANCELLED = 75  # digits: a difference that has lost more is rounding
PATIENCE = 100  # pivots without a gain, before Bland's rule takes over, which cannot cycle
SHORTLIST = 0.05  # of the columns: so many of the best are priced again, until none of them gains
ZERO, ONE = Decimal(0), Decimal(1)


def quotient(numerator: int, denominator: int) -> Decimal:
    return DIGITS.divide(numerator, denominator)


class PreciseProgram:
    """max gains · x over x ≥ 0, subject to Σ_j x_j columns[j] = totals.

    `basis` lists a column for each row. It need not be feasible, so rows may be added between
    solves. `spend` hears of the work as it is done, in multiplications.
    """

    def __init__(self, spend: Callable[[float], None]) -> None:
        self.spend = spend
        self.gains: list[Decimal] = []
        self.columns: list[Vector] = []
        self.totals: list[Decimal] = []
        self.basis: list[int] = []
        self.shortlist: list[int] = []

    def add_row(self, total: Decimal, entries: Iterable[tuple[int, Decimal]] = ()) -> int:
        row = len(self.totals)
        self.totals.append(total)
        for column, entry in entries:
            if entry:
                self.columns[column][row] = entry
        return row

    def add_column(self, gain: Decimal, entries: Vector) -> int:
        self.gains.append(gain)
        self.columns.append(entries)
        return len(self.columns) - 1

    def is_basis(self, columns: list[int]) -> bool:
        if len(columns) != len(self.totals):
            return False
        with decimal.localcontext(DIGITS):
            return self._factors(columns).is_regular

    def solve(self) -> tuple[Vector, Vector]:
        """x, and what one more unit of each row's total is worth."""
        with decimal.localcontext(DIGITS):
            return self._pivot_to_the_end()

    def _pivot_to_the_end(self) -> tuple[Vector, Vector]:
        """While some of x is negative, the aim is to raise the sum of those entries."""
        idle = 0
        totals = {row: total for row, total in enumerate(self.totals) if total}
        no_gains = [ZERO] * len(self.gains)
        while True:
            factors = self._factors(self.basis)
            if not factors.is_regular:
                raise Unsolved("the basis of a linear program is singular")
            levels = factors.solve(totals)  # by place in the basis
            negative = {place: ONE for place, level in levels.items() if level < 0}
            own_gains = {place: self.gains[column] for place, column in enumerate(self.basis)}
            prices = factors.solve_transposed(negative or own_gains)
            entering = self._entering(no_gains if negative else self.gains, prices, idle > PATIENCE)
            if entering is None and negative:
                raise Unsolved("a linear program is infeasible")
            if entering is None:
                return {self.basis[place]: level for place, level in levels.items()}, prices
            length, place = self._leaving(levels, factors.solve(self.columns[entering]))
            self.basis[place] = entering
            idle = 0 if length else idle + 1

    def _factors(self, basis: list[int]) -> "_Factors":
        return _Factors([self.columns[column] for column in basis], self.spend)

    def _entering(self, gains: list[Decimal], prices: Vector, is_stuck: bool) -> int | None:
        """The column that gains most; or by Bland's rule, the first that gains at all."""
        everyone = range(len(self.columns))
        if is_stuck:
            return min(self._promises(everyone, gains, prices), default=None)
        promises = self._promises(self.shortlist, gains, prices)
        if not promises:
            promises = self._promises(everyone, gains, prices)
        count = 1 + int(SHORTLIST * len(everyone))
        self.shortlist = heapq.nlargest(count, promises, key=promises.__getitem__)
        return self.shortlist[0] if self.shortlist else None

    def _promises(self, numbers: Iterable[int], gains: list[Decimal], prices: Vector) -> Vector:
        """What a unit of each column gains, where that is positive."""
        basic = set(self.basis)
        promises = {}
        work = 0
        for number in numbers:
            if number in basic:
                continue
            promise = gains[number]
            for row, entry in self.columns[number].items():
                if row in prices:
                    promise = _less(promise, prices[row] * entry)
                    work += 1
            if promise > 0:
                promises[number] = promise
        self.spend(work)
        return promises

    def _leaving(self, levels: Vector, falls: Vector) -> tuple[Decimal, int]:
        """How far a column can enter before some level reaches 0, and the place of that level."""
        stops = [
            (levels.get(place, ZERO) / fall, self.basis[place], place)
            for place, fall in falls.items()
            if (fall > 0) == (levels.get(place, ZERO) >= 0)
        ]
        if not stops:
            raise Unsolved("a linear program is unbounded")
        length, _, place = min(stops)
        return length, place


class _Factors:
    """Gaussian elimination of a sparse square matrix, with pivots that keep it sparse."""

    def __init__(self, columns: list[Vector], spend: Callable[[float], None]) -> None:
        self.rows: list[Vector] = [{} for _ in columns]  # in the end, those of the triangle
        self.pivots: list[tuple[int, int]] = []  # (row, column), in order
        self.steps: list[tuple[int, int, Decimal]] = []  # a row, less a pivot's row times this
        self.spend = spend
        for place, column in enumerate(columns):
            for row, entry in column.items():
                self.rows[row][place] = entry
        waiting = {place: set(column) for place, column in enumerate(columns)}
        while fewest := min(map(len, waiting.values()), default=0):
            for place in [place for place, rows in waiting.items() if len(rows) == fewest]:
                if len(waiting[place]) == fewest:
                    self._eliminate(place, waiting)
        self.is_regular = not waiting
        self.size = sum(map(len, self.rows)) + len(self.steps)
        spend(self.size)

    def _eliminate(self, place: int, waiting: dict[int, set[int]]) -> None:
        """`waiting` has the rows without a pivot, in each column without one."""
        others = waiting.pop(place)
        pivot = min(others, key=lambda row: (len(self.rows[row]), row))
        self.pivots.append((pivot, place))
        rest = {column: entry for column, entry in self.rows[pivot].items() if column != place}
        for column in rest:
            waiting[column].discard(pivot)
        for row in others - {pivot}:
            factor = self.rows[row].pop(place) / self.rows[pivot][place]
            self.steps.append((row, pivot, factor))
            for column, entry in rest.items():
                if _subtract(self.rows[row], column, factor * entry):
                    waiting[column].add(row)
                else:
                    waiting[column].discard(row)
        if len(others) > 1:
            self.spend(len(rest) * (len(others) - 1))

    def solve(self, totals: Vector) -> Vector:
        """x with B x = totals."""
        self.spend(self.size)
        totals = dict(totals)
        for row, pivot, factor in self.steps:
            if pivot in totals:
                _subtract(totals, row, factor * totals[pivot])
        x: Vector = {}
        for row, place in reversed(self.pivots):
            left = totals.get(row, ZERO)
            for other, entry in self.rows[row].items():
                if other in x:
                    left = _less(left, entry * x[other])
            if left:
                x[place] = left / self.rows[row][place]
        return x

    def solve_transposed(self, gains: Vector) -> Vector:
        """y with y B = gains."""
        gains = dict(gains)
        y: Vector = {}
        for row, place in self.pivots:
            if gains.get(place):
                y[row] = gains[place] / self.rows[row][place]
                for other, entry in self.rows[row].items():
                    _subtract(gains, other, y[row] * entry)
        for row, pivot, factor in reversed(self.steps):
            if row in y:
                _subtract(y, pivot, factor * y[row])
        return y


def _less(number: Decimal, amount: Decimal) -> Decimal:
    left = number - amount
    return left if left and left.adjusted() > amount.adjusted() - CANCELLED else ZERO


def _subtract(vector: Vector, index: int, amount: Decimal) -> bool:
    """Returns whether an entry is left."""
    if left := _less(vector.pop(index, ZERO), amount):
        vector[index] = left
    return bool(left)
