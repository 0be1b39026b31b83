"""The revised simplex method in fractions. It has no tolerance, so no scale can mislead it."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Array
from .highs import Unsolved

Vector = dict[int, Fraction]  # its entries that are not 0
PATIENCE = 30  # pivots without a gain, before Bland's rule takes over, which cannot cycle
BITS_A_STEP = 400  # an operation on fractions this long costs about twice the least

FLOAT_BITS = 53
ZERO = Fraction(0)


def fractions(numbers: Any) -> Array:
    """An array of the same shape and exactly the same values."""
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(numbers).astype(object))


class Whole(NamedTuple):
    """An array of fractions over one denominator, which makes sums and products far quicker."""

    numerators: Array  # of Python's integers
    denominator: int

    @classmethod
    def of(cls, numbers: Array) -> "Whole":
        """From floats or fractions."""
        if numbers.dtype == object:
            denominator = math.lcm(*(number.denominator for number in numbers.flat))
            scale = np.frompyfunc(lambda x: x.numerator * (denominator // x.denominator), 1, 1)
            return cls(scale(numbers), denominator)
        mantissas, exponents = np.frexp(numbers)
        least = min(int(exponents.min()) - FLOAT_BITS, 0)
        digits = np.ldexp(mantissas, FLOAT_BITS).astype(np.int64).astype(object)
        return cls(digits << (exponents - FLOAT_BITS - least).astype(object), 2**-least)

    def over(self, denominator: int) -> Array:
        """The numerators for a multiple of its denominator."""
        return self.numerators * (denominator // self.denominator)

    def plus(self, other: "Whole") -> "Whole":
        denominator = math.lcm(self.denominator, other.denominator)
        return Whole(self.over(denominator) + other.over(denominator), denominator)

    def fractions(self) -> Array:
        return np.frompyfunc(lambda top: Fraction(top, self.denominator), 1, 1)(self.numerators)


def rounded_up(number: Fraction) -> float:
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)


class ExactProgram:
    """max gains · x over x ≥ 0, subject to Σ_j x_j columns[j] = totals.

    `basis` lists a column for each row. It need not be feasible, so rows may be added between
    solves. `spend` hears of the work as it is done, in operations on short fractions.
    """

    def __init__(self, spend: Callable[[float], None]) -> None:
        self.spend = spend
        self.gains: list[Fraction] = []
        self.columns: list[Vector] = []
        self.totals: list[Fraction] = []
        self.basis: list[int] = []

    def add_row(self, total: Fraction, entries: Iterable[tuple[int, Fraction]] = ()) -> int:
        row = len(self.totals)
        self.totals.append(total)
        for column, entry in entries:
            if entry:
                self.columns[column][row] = entry
        return row

    def add_column(self, gain: Fraction, entries: Vector) -> int:
        self.gains.append(gain)
        self.columns.append(entries)
        return len(self.columns) - 1

    def is_basis(self, columns: list[int]) -> bool:
        if len(columns) != len(self.totals):
            return False
        return _Factors([self.columns[column] for column in columns], self.spend).is_regular

    def solve(self) -> tuple[Vector, Vector]:
        """x, and what one more unit of each row's total is worth.

        While some of x is negative, the aim is to raise the sum of those entries.
        """
        idle = 0
        while True:
            factors = _Factors([self.columns[column] for column in self.basis], self.spend)
            levels = factors.solve(dict(enumerate(self.totals)))  # by place in the basis
            negative = {place: Fraction(1) for place, level in levels.items() if level < 0}
            own_gains = {place: self.gains[column] for place, column in enumerate(self.basis)}
            prices = factors.solve_transposed(negative or own_gains)
            gains = [ZERO] * len(self.gains) if negative else self.gains
            entering = self._entering(gains, prices, lowest_first=idle > PATIENCE)
            if entering is None and negative:
                raise Unsolved("a linear program is infeasible")
            if entering is None:
                return {self.basis[place]: level for place, level in levels.items()}, prices
            length, place = self._leaving(levels, factors.solve(self.columns[entering]))
            self.basis[place] = entering
            idle = 0 if length else idle + 1

    def _entering(self, gains: list[Fraction], prices: Vector, *, lowest_first: bool) -> int | None:
        """The column that gains most, or the first that gains at all."""
        # Sums over one denominator need no greatest common divisors of long numbers.
        common = math.lcm(*(price.denominator for price in prices.values()))
        scaled = {row: int(price * common) for row, price in prices.items()}
        self.spend(sum(map(len, self.columns)) * (1 + common.bit_length() / BITS_A_STEP) / 4)
        basic = set(self.basis)
        best = None
        most = ZERO
        for number, column in enumerate(self.columns):
            if number in basic:
                continue
            top, bottom = gains[number].numerator * common, gains[number].denominator
            for row, entry in column.items():
                if row in scaled:
                    top = top * entry.denominator - scaled[row] * entry.numerator * bottom
                    bottom *= entry.denominator
            if top * most.denominator > most.numerator * bottom:
                best, most = number, Fraction(top, bottom)
                if lowest_first:
                    break
        return best

    def _leaving(self, levels: Vector, falls: Vector) -> tuple[Fraction, int]:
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
        self.spend = spend
        self.rows: list[Vector] = [{} for _ in columns]  # in the end, those of the triangle
        self.pivots: list[tuple[int, int]] = []  # (row, column), in order
        self.steps: list[tuple[int, int, Fraction]] = []  # a row, less a pivot's row times this
        for place, column in enumerate(columns):
            for row, entry in column.items():
                self.rows[row][place] = entry
        waiting = {place: set(column) for place, column in enumerate(columns)}
        while waiting:
            fewest = min(map(len, waiting.values()))
            if not fewest:
                break
            for place in [place for place, rows in waiting.items() if len(rows) == fewest]:
                if len(waiting[place]) == fewest:
                    self._eliminate(place, waiting)
        self.is_regular = not waiting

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
            self.spend(2 * (1 + len(rest)) * _cost(factor))

    def solve(self, totals: Vector) -> Vector:
        """x with B x = totals."""
        totals = dict(totals)
        for row, pivot, factor in self.steps:
            if pivot in totals:
                _subtract(totals, row, factor * totals[pivot])
        x: Vector = {}
        for row, place in reversed(self.pivots):
            known = sum(entry * x[other] for other, entry in self.rows[row].items() if other in x)
            if left := totals.get(row, ZERO) - known:
                x[place] = left / self.rows[row][place]
                self.spend(2 * len(self.rows[row]) * _cost(left))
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
                self.spend(2 * len(self.rows[row]) * _cost(y[row]))
        for row, pivot, factor in reversed(self.steps):
            if row in y:
                _subtract(y, pivot, factor * y[row])
        return y


def _subtract(vector: Vector, index: int, amount: Fraction) -> bool:
    """Returns whether an entry is left."""
    if left := vector.pop(index, ZERO) - amount:
        vector[index] = left
    return bool(left)


def _cost(number: Fraction) -> float:
    return (1 + number.denominator.bit_length() / BITS_A_STEP) ** 1.5
