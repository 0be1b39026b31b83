"""What the rest of the package needs to know about a distribution of states."""

from abc import ABC, abstractmethod

import numpy as np

from .._inputs import Array
from .support import Cloud, Support

MAX_STATES = 2**26


class Law(ABC):
    low: Array  # (d,), a box round the states; for an unbounded law, round all but 1e-15 of them
    high: Array
    support: Support  # what the module sums over
    bounded = True
    complete = True  # False for atoms that leave out the far end of their lattice
    heavy = False  # whether the variance is infinite, which no table can show
    error = 0.0  # relative, in the mean or the variance, that no finer table would remove

    @abstractmethod
    def nodes(self, count: int, seed: int = 0) -> Cloud:
        """About `count` weighted states for integration. Other seeds give other states."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent states, (count, d)."""

    @abstractmethod
    def extremes(self) -> Array:
        """States whose convex hull holds every posterior mean."""

    def refined(self) -> "Law":
        """A closer copy of the user's distribution, where this one only approximates it."""
        return self


def sobol(count: int, dim: int, seed: int) -> Array:
    """Scrambled Sobol points strictly inside the unit cube; `count` is rounded up to 2^k."""
    from scipy.stats import qmc  # slow to import, and most problems never need it

    points = qmc.Sobol(dim, rng=seed).random_base2((count - 1).bit_length())
    return points + 2.0**-31
