"""Arrays of exact fractions."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._inputs import Array

FLOAT_BITS = 53


class Whole(NamedTuple):
    """An array of fractions over one denominator, which makes sums and products far quicker."""

    numerators: Array  # of Python's integers
    denominator: int

    @classmethod
    def of(cls, numbers: Array) -> "Whole":
        """From floats, or from fractions and integers."""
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

    def dot(self, other: "Whole") -> "Whole":
        return Whole(self.numerators @ other.numerators, self.denominator * other.denominator)

    def plus(self, other: "Whole") -> "Whole":
        denominator = math.lcm(self.denominator, other.denominator)
        return Whole(self.over(denominator) + other.over(denominator), denominator)


def rounded_up(number: Fraction) -> float:
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)
