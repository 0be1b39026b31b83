"""The two sides of a distribution with a cdf, out to where no state is taken to lie."""

import time
from typing import NamedTuple

import numpy as np

from ..._geometry.space import Space
from ..._inputs import Array
from ..._numbers import TINY
from ..._priors.cdf.kinds import Distribution
from ..._quiet import ignoring_warnings
from ..._solution.price import Curve
from ..enclosure.refusals import NotProved

HORIZON = 1e30  # spreads from the mean; the tenth power of that is still a float64
CORE = 2.0  # spreads, within which the prior is treated as if it had no tails
RING = 2 ** (1 / 8)  # of one ring's radius to the last
ZOOM, ZOOMS = 33, 11  # points and rounds, which find the last positive chance to all digits
FIRST_CALL, LARGEST_CALL = 8, 2**13  # states; the first are few, in case the cdf is slow
PATIENCE = 10.0  # seconds of calls, after which a cdf is refused as too slow
USE_A_TABLE = "pass the masses of a grid's cells, as an array, to Prior.from_density"
TOO_HEAVY = (
    "the prior's tail is too heavy to sum, for its own mean or for the payoff's growth; "
    "truncate the prior, or clamp a payoff that grows"
)


class Tail:
    """Distances are from the prior's mean, towards `side`, which is −1 or 1."""

    def __init__(self, distribution: Distribution, centre: float, spread: float, side: int) -> None:
        self.centre = centre
        self.side = side
        self._function = distribution.cdf.above if side > 0 else distribution.cdf.below
        self._seconds = 0.0
        end = distribution.high if side > 0 else distribution.low
        self.is_cut = side * (end - centre) > HORIZON * spread
        self.length = HORIZON * spread if self.is_cut else side * (end - centre)
        self.end = centre + side * self.length if self.is_cut else end
        radii = CORE * spread * RING ** np.arange(np.log(HORIZON) / np.log(RING))
        self.radii = np.append(radii[radii < self.length], self.length)  # the core's, then rings'
        # Past `reach` the cdf gives no positive chance. The true ones are at most `floor` there.
        self.reach = self.length
        self.floor = 0.0
        self._find_reach()

    def states(self, distances: Array) -> Array:
        return np.where(distances < self.length, self.centre + self.side * distances, self.end)

    def chances(self, distances: Array) -> Array:
        """That the state lies further out, up to `floor`."""
        chances = np.zeros(len(distances))
        within = np.flatnonzero(distances <= self.reach)
        for rows in np.split(within, range(LARGEST_CALL, len(within), LARGEST_CALL)):
            chances[rows] = self._called(distances[rows])
        if np.isnan(chances).any():
            raise NotProved(f"the distribution's cdf is NaN at some state; {USE_A_TABLE}")
        return chances

    def _called(self, distances: Array) -> Array:
        if not len(distances):
            return distances
        if self._seconds > PATIENCE:
            raise NotProved(f"the distribution's cdf is too slow; {USE_A_TABLE}")
        start = time.monotonic()
        try:
            with ignoring_warnings(), np.errstate(all="ignore"):  # about its far tails
                chances = self._function(self.states(distances))
        except Exception as error:
            raise NotProved(f"the distribution's cdf failed ({error}); {USE_A_TABLE}") from None
        self._seconds += time.monotonic() - start
        return chances

    def _find_reach(self) -> None:
        """Outwards, so that the cdf is not asked about states that it was never meant for."""
        distances = np.append(0.0, self.radii)
        if not self.is_cut:  # at the very end the chance may truly be 0
            distances[-1] = np.nextafter(self.length, 0) - np.spacing(abs(self.end))
        for start in range(0, len(distances) - 1, FIRST_CALL):
            some = distances[start : start + FIRST_CALL + 1]
            if not self._are_positive(some).all():
                break
        else:
            return
        for _ in range(ZOOMS):
            last = max(int(self._are_positive(some).sum()) - 1, 0)
            some = np.linspace(some[last], some[min(last + 1, len(some) - 1)], ZOOM)
        self.reach = float(some[0])
        self.floor = float(np.nan_to_num(self._called(some[:1]), nan=1.0)[0])

    def _are_positive(self, distances: Array) -> Array:
        return np.logical_and.accumulate(self._called(distances) > TINY)

    def ring_weights(self) -> Array:
        """About what it costs to cover an excess of 1 in a ring, times a share that sums to 1."""
        starts = self.radii[:-1] / RING
        chances = self.chances(starts) + self.floor
        return np.clip(chances * np.arange(1, len(starts) + 1) ** 2, TINY, 1)

    def cover(self, axis: Array, excess: Array) -> Curve | None:
        """A convex curve that is 0 at the mean, and above the excess in each ring; None if 0 is."""
        if not (excess > 0).any():
            return None
        knots = np.concatenate([[0, self.radii[0] / RING], self.radii])
        heights = np.zeros(len(knots))
        slope = 0.0
        with np.errstate(over="ignore"):
            for ring, needed in enumerate([*excess, 0.0], start=2):  # the knot at which it begins
                width = knots[ring] - knots[ring - 1]
                slope = max(slope, (needed - heights[ring - 1]) / width)
                heights[ring] = heights[ring - 1] + slope * width
        if not np.isfinite(heights).all():
            raise NotProved(TOO_HEAVY)
        return Curve(self.side * axis, knots, heights).convex_minorant()


class Marginal(NamedTuple):
    distribution: Distribution
    tails: tuple[Tail, Tail]  # the lower, then the upper


def marginals_of(space: Space) -> list[Marginal] | None:
    """If the coordinates are independent and have cdfs, and their table is not the whole truth."""
    law = space.law
    distributions = law.distributions()
    is_listed = law.atomic and law.complete and not law.error
    if distributions is None or is_listed or space.dim < len(distributions):
        return None
    centres = space.frame.centre.tolist()
    spreads = np.linalg.norm(space.frame.backward, axis=0).tolist()
    return [
        Marginal(one, (Tail(one, centre, spread, -1), Tail(one, centre, spread, 1)))
        for one, centre, spread in zip(distributions, centres, spreads, strict=True)
    ]
