"""What the rest of the package needs to know about a distribution of states."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .cdf.kinds import Distribution
from .frame import Frame
from .support import Cloud, Support

MAX_STATES = 2**26


class Bars(NamedTuple):
    """A density that is constant on each cell of a grid."""

    edges: list[Array]  # on each axis
    masses: Array  # one for each cell


class Law(ABC):
    """The defaults claim no structure, and a subclass overrides what it knows.

    Laws are pickled inside priors, so a new attribute needs a default here.
    """

    low: Array  # (d,), a box round the states; for an unbounded law, round all but 1e-15 of them
    high: Array
    support: Support  # what the module sums over
    atomic = False  # whether `support` is the law itself, and not a table of it
    bounded = True
    complete = True  # False for atoms that leave out the far end of their lattice
    heavy = False  # whether the variance is infinite, which no table can show
    error = 0.0  # relative, in the mean or the variance, that no finer table would remove
    distribution: Distribution | None = None  # on a line, the cdf of what this is a table of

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

    @property
    def is_normal(self) -> bool:
        """Whether it is standard normal in its frame. A normal on the line is a table instead."""
        return False

    @property
    def fills_box(self) -> bool:
        """Whether the hull of the states is the box from `low` to `high`."""
        return False

    @property
    def is_uniform_box(self) -> bool:
        return False

    @property
    def corners(self) -> Array | None:
        """If every state is a corner of the simplex, the coordinate that is 1 in each."""
        return None

    def frame(self) -> Frame:
        """Its standard coordinates. A law with bars, a box or marginals keeps its axes."""
        return Frame.whitening(self.support.cloud())

    def bars(self) -> Bars | None:
        """The density, if it is a histogram."""
        return None

    def uniform_hull(self) -> Array | None:
        """Vertices, if it is uniform on their hull and they are listed."""
        return None

    def has_independent_coordinates(self) -> bool:
        """Whether it is known to be the product of its marginals."""
        return False

    def marginal(self, axis: int) -> "Law | None":
        """The law of one coordinate, as bars or atoms, if there is a table of it."""
        return None

    def distributions(self) -> list[Distribution] | None:
        """That of each coordinate, if these are independent and each has a cdf."""
        return [self.distribution] if self.distribution else None

    def has_finer_marginal(self, axis: int) -> bool:
        """Whether refining this law, or that marginal, gives a closer table of the coordinate."""
        return False


def sobol(count: int, dim: int, seed: int) -> Array:
    """Scrambled Sobol points strictly inside the unit cube; `count` is rounded up to 2^k."""
    from scipy.stats import qmc  # slow to import, and most problems never need it

    points = qmc.Sobol(dim, rng=seed).random_base2((count - 1).bit_length())
    return points + 2.0**-31
