"""The convex dual of a game with finitely many actions.

V = min over λ ≥ 0 of E max_a [v_a + Σ_b λ_ab (u_a − u_b)], and every λ gives a true bound. The
derivative in λ_ab is how much the receiver prefers a to b after signal a. So with a log barrier on
λ, each point of the path is a policy whose recommendations are strictly obeyed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._ascent.barrier import LEAST_SLOPE, MAX_SLACK, Program, minimise
from ..._geometry.measure import Measure
from ..._inputs import Array
from ..._numbers import TINY
from ..._problem.clock import Clock
from .regions import Regions

SHRINK = 4  # ε and the barrier fall by this factor from one stop to the next
FIRST_LEVEL = 0.3  # of the sender's utilities: every cell has mass at this blur
BARRIER_SHARE = 0.3  # of the level, so that the barrier costs less than the blur
FAINT = 1e-4  # the barrier on a tie, beside that on a line which can be cleared
UNBOUNDED = -1e3  # far below any utility, which are at most 1: the advice cannot all be obeyed
LIGHT = 1e-3  # of an average cell: the slopes of lighter ones do not set the blur


class Stop(NamedTuple):
    """A point on the barrier's path."""

    x: Array
    level: float
    eps: float
    weight: float
    moments: Array
    potential: float
    loss: float = math.inf  # an estimate of what going on to the end would still gain


class Route(NamedTuple):
    """How to follow the path, and when to end."""

    last: float  # the level
    # None for hard cells. Otherwise ε falls with the level, until the steepest boundary is only so
    # wide. It is 0 for atoms that do not stand for a continuum.
    blur: float | None
    floor: float = UNBOUNDED  # a dual value below this shows that the path is of no use
    loss: float = 0.0  # that may be left
    roughness: float = 0.0  # Newton's method ends when a step promises this share of the weight


class Dual:
    """The dual for a list of signals, each of which recommends one of the `actions`."""

    def __init__(
        self, regions: Regions, sender: Array, actions: Array, masses: Array | None = None
    ) -> None:
        self.regions = regions
        self.sender = sender
        self.actions = actions
        self.gains = sender[actions]
        self.masses = masses
        # These have an entry for each multiplier: a signal, and a rival that its action must beat.
        own = [regions.where[action] for action in actions]
        self.rivals, self.steepness, self.normals = map(np.concatenate, zip(*own, strict=True))
        self.signals = np.repeat(np.arange(len(actions)), [len(one.rivals) for one in own])
        self.thin = regions.thin[actions][self.signals]
        self.plain = self.program(0.0)

    def program(self, margins: Array | float) -> Program:
        """Each mean must clear its lines of indifference by `margins`."""
        count, width = self.gains.shape
        size = len(self.signals)
        variables = size + (0 if self.masses is None else count - 1)
        basis = np.zeros((count, width, variables))
        basis[self.signals, :, np.arange(size)] = self.normals
        basis[self.signals, -1, np.arange(size)] -= margins * ~self.thin
        reward = np.zeros(variables)
        if self.masses is not None:  # a free offset for all signals but the last
            basis[np.arange(count - 1), -1, np.arange(size, variables)] = 1
            reward[size:] = self.masses[:-1]
        return Program(
            self.gains,
            basis.reshape(count * width, variables),
            np.eye(size, variables),
            np.zeros(size),
            reward,
            # A tie cannot be obeyed strictly, so its barrier must be faint and hold λ near 1.
            shares=np.where(self.thin, FAINT, 1),
            turns=np.where(self.thin, 3, MAX_SLACK),
        )

    def clearances(self, moments: Array) -> Array:
        """How far each mean lies on the obedient side of each line."""
        own = moments[self.signals]
        return (own * self.normals).sum(1) / np.maximum(own[:, -1], TINY)

    def promise(self, stop: Stop) -> float:
        """What the sender earns if every recommendation is obeyed."""
        return float((self.gains * stop.moments).sum())

    def rows(self) -> Array:
        """The advice and the deviation of each multiplier."""
        return np.column_stack([self.actions[self.signals], self.rivals])

    def among(self, kept: Array) -> "Dual":
        """Without the signals that are not `kept`. For free masses."""
        return Dual(self.regions, self.sender, self.actions[kept])

    def follow(self, measure: Measure, clock: Clock, route: Route) -> list[Stop]:
        """The path from its beginning."""
        x = np.zeros(self.plain.basis.shape[1])
        x[: len(self.signals)] = 1 / np.bincount(self.signals)[self.signals]
        return self._carry_on(
            [self._stop(x, FIRST_LEVEL, measure, clock, route)], measure, clock, route
        )

    def resume(self, start: Stop, measure: Measure, clock: Clock, route: Route) -> list[Stop]:
        """The path from a stop that was reached on fewer points."""
        first = self._stop(start.x, start.level, measure, clock, route)._replace(loss=start.loss)
        return self._carry_on([first], measure, clock, route)

    def _carry_on(
        self, path: list[Stop], measure: Measure, clock: Clock, route: Route
    ) -> list[Stop]:
        while not self._is_last(path[-1], route):
            last = path[-1]
            stop = self._stop(self._predicted(path), last.level / SHRINK, measure, clock, route)
            # What the blur costs falls like ε², so this step has won back all but 1 / SHRINK² of it.
            loss = abs(self.promise(stop) - self.promise(last)) / (SHRINK**2 - 1)
            path.append(stop._replace(loss=max(loss, last.loss / SHRINK**3) if path[1:] else loss))
        return path

    def _stop(self, x: Array, level: float, measure: Measure, clock: Clock, route: Route) -> Stop:
        eps = 0.0 if route.blur is None else level
        # Where points stand for a continuum the blur costs only ε², so the barrier must cost no more.
        weight = BARRIER_SHARE * level * (level if route.blur else 1) / (1 + len(self.signals))
        enough = route.roughness * weight
        x, split = minimise(self.plain, x, measure, eps, weight, clock, enough=enough)
        potential = split.potential(self.plain.planes(x)) - np.sum(self.plain.reward * x)
        return Stop(x, level, eps, weight, split.moments, float(potential))

    def _is_last(self, stop: Stop, route: Route) -> bool:
        if stop.potential < route.floor:
            return True
        if stop.level / SHRINK <= route.last or stop.loss < route.loss:
            return True
        slopes = self.plain.planes(stop.x)[stop.moments[:, -1] > LIGHT / len(self.actions), :-1]
        return stop.level < (route.blur or 0) * max(np.ptp(slopes, axis=0).max(), LEAST_SLOPE)

    def _predicted(self, path: list[Stop]) -> Array:
        """Where two planes fuse, their multipliers fall with ε, and the last point is far off."""
        x = path[-1].x
        if len(path) == 1 or not path[-1].eps:
            return x
        ahead = x + (x - path[-2].x) / SHRINK
        size = len(self.signals)
        ahead[:size] = np.maximum(ahead[:size], x[:size] / SHRINK**2)
        return ahead


def limit_of(path: list[Stop]) -> Array:
    """Where the path would end: it is nearly affine in the level."""
    return np.maximum(path[-1].x + (path[-1].x - path[-2:][0].x) / (SHRINK - 1), 0)
