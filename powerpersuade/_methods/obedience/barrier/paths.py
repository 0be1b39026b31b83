"""Follow the barrier's path on one measure, as ε and the barrier fall together."""

from typing import NamedTuple

import numpy as np

from ...._ascent.barrier import LEAST_SLOPE, minimise
from ...._geometry.measure import Measure
from ...._inputs import Array
from ...._problem.clock import Clock
from .dual import Dual

SHRINK = 4  # the level falls by this factor from one stop to the next
FIRST_LEVEL = 0.3  # of the sender's utilities: every cell has mass at this blur
BARRIER_SHARE = 0.3  # of the level, so that the barrier costs less than the blur
UNBOUNDED = -1e3  # of the largest utility: the advice cannot all be obeyed
LIGHT = 1e-3  # of an average cell: the slopes of lighter ones do not set the blur


class Stop(NamedTuple):
    """A point on the path."""

    x: Array
    drift: Array  # how far x would still move: it is nearly affine in the level
    level: float
    eps: float
    weight: float
    moments: Array
    potential: float


class Path(NamedTuple):
    dual: Dual
    stops: list[Stop]

    @property
    def end(self) -> Stop:
        return self.stops[-1]

    @property
    def promise(self) -> float:
        return self.dual.promise(self.end.moments)

    def guesses(self) -> list[Array]:
        """At the best multipliers: the end, and where the path would end."""
        return [self.end.x, _ahead(self.dual, self.end.x, self.end.drift, 0.0)]

    def among(self, kept: Array) -> "Path":
        """Its end, without the signals that are not `kept`. For free masses."""
        own = kept[self.dual.signals]
        end = self.end
        end = end._replace(x=end.x[own], drift=end.drift[own], moments=end.moments[kept])
        return Path(self.dual.among(kept), [end])

    def filled_in(self, kept: Array, closer: "Path") -> "Path":
        """Its end, with the multipliers of the `kept` signals from a closer path of theirs."""
        own = kept[self.dual.signals]
        x, drift = self.end.x.copy(), self.end.drift.copy()
        x[own], drift[own] = closer.end.x, closer.end.drift
        return Path(self.dual, [self.end._replace(x=x, drift=drift)])


class Route(NamedTuple):
    """Where to follow the path, and when to end."""

    measure: Measure
    clock: Clock
    last: float  # the level
    # None for hard cells. Otherwise it ends when the steepest boundary is only so wide. That is 0
    # for a few atoms, which stand for no continuum.
    blur: float | None
    gap: float = 0.0  # between the dual's value and the promise: it ends with less
    floor: float = -np.inf  # or when the dual's value is so low that the path is of no use
    roughness: float = 0.0  # Newton's method ends when a step promises this share of the weight

    def follow(self, dual: Dual) -> Path:
        x = dual.start()
        return self._carry_on(Path(dual, [self._stop(dual, x, 0 * x, FIRST_LEVEL * dual.size)]))

    def resume(self, path: Path) -> Path:
        """From the end of a path on fewer points."""
        end = path.end
        return self._carry_on(Path(path.dual, [self._stop(path.dual, end.x, end.drift, end.level)]))

    def _carry_on(self, path: Path) -> Path:
        while not self._has_ended(path):
            last = path.end
            x = last.x
            if last.eps:  # where two planes fuse, their multipliers fall with ε
                x = _ahead(path.dual, x, last.drift * (1 - 1 / SHRINK), 1 / SHRINK**2)
            stop = self._stop(path.dual, x, last.drift, last.level / SHRINK)
            path.stops.append(stop._replace(drift=(stop.x - last.x) / (SHRINK - 1)))
        return path

    def _stop(self, dual: Dual, x: Array, drift: Array, level: float) -> Stop:
        eps = 0.0 if self.blur is None else level
        weight = BARRIER_SHARE * level / (1 + len(dual.signals))
        if self.blur:  # on a continuum the blur costs only ε², so the barrier must cost no more
            weight *= min(level, 1)
        enough = self.roughness * weight
        x, split = minimise(dual.plain, x, self.measure, eps, weight, self.clock, enough=enough)
        potential = split.potential(dual.plain.planes(x)) - float(np.sum(dual.plain.reward * x))
        return Stop(x, drift, level, eps, weight, split.moments, potential)

    def _has_ended(self, path: Path) -> bool:
        dual, end = path.dual, path.end
        if (
            end.potential < max(self.floor, UNBOUNDED * dual.size)
            or end.level / SHRINK <= self.last
        ):
            return True
        if not self.blur or end.level > FIRST_LEVEL:
            return False
        slopes = dual.plain.planes(end.x)[end.moments[:, -1] > LIGHT / len(dual.actions), :-1]
        if end.level < self.blur * max(np.ptp(slopes, axis=0).max(), LEAST_SLOPE):
            return True
        return any(dual.value(x, self.measure) < path.promise + self.gap for x in path.guesses())


def _ahead(dual: Dual, x: Array, step: Array, least_share: float) -> Array:
    """x + step, where no multiplier falls below that share of itself."""
    size = len(dual.signals)
    moved = x + step
    moved[:size] = np.maximum(moved[:size], least_share * x[:size])
    return moved
