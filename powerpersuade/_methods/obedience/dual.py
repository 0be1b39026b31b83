"""The convex dual of a game with finitely many actions.

V = min over λ ≥ 0 of E max_a [v_a + Σ_b λ_ab (u_a − u_b)], and every λ gives a true bound. The
derivative in λ_ab is how much the receiver prefers a to b after signal a. So with a log barrier on
λ, each point of the path is a policy whose recommendations are strictly obeyed.
"""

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
UNBOUNDED = -1e3  # far below any utility, which are at most 1
LIGHT = 1e-3  # of an average cell: the slopes of lighter ones do not set the blur


class Stop(NamedTuple):
    """A point on the barrier's path."""

    x: Array
    eps: float
    weight: float
    moments: Array


class Dual:
    """The dual for a list of signals, each of which recommends one of the `actions`."""

    def __init__(
        self, regions: Regions, sender: Array, actions: Array, masses: Array | None = None
    ) -> None:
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

    def follow(
        self,
        measure: Measure,
        clock: Clock,
        last: float,
        blur: float | None,
        start: Stop | None = None,
    ) -> list[Stop]:
        """Follow the path down to the level `last`, with hard cells if `blur` is None.

        Otherwise ε falls too, until the steepest boundary is only `blur` wide. A soft
        path may carry on from a `start` that was reached on another measure.
        """
        size = len(self.signals)
        x = np.zeros(self.plain.basis.shape[1])
        x[:size] = 1 / np.bincount(self.signals)[self.signals]
        path: list[Stop] = []
        level = FIRST_LEVEL
        if start is not None:
            x, level = start.x, max(start.eps, 1.01 * last)
        while level > last:
            eps = 0.0 if blur is None else level
            # On a continuous prior the blur costs only ε², so the barrier must cost no more.
            weight = BARRIER_SHARE * level * (level if blur else 1) / (1 + size)
            x, split = minimise(self.plain, x, measure, eps, weight, clock)
            path.append(Stop(x, eps, weight, split.moments))
            planes = self.plain.planes(x)
            if split.potential(planes) - np.sum(self.plain.reward * x) < UNBOUNDED:
                break  # unbounded: these recommendations cannot all be obeyed
            slopes = planes[split.moments[:, -1] > LIGHT / len(planes), :-1]
            if blur and level < blur * max(np.ptp(slopes, axis=0).max(), LEAST_SLOPE):
                break
            level /= SHRINK
        return path


def limit_of(path: list[Stop]) -> Array:
    """Where the path would end: it is nearly affine in the level."""
    return np.maximum(path[-1].x + (path[-1].x - path[-2:][0].x) / (SHRINK - 1), 0)
