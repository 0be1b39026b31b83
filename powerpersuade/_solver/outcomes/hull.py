"""Grow a convex set in the plane, by pushing each edge of its hull outwards."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..driver import Driver
from ..progress import Watcher

MAX_TRIALS = 2000
THINNEST = 1e-3  # of a payoff's spread: the least width or height that the set is taken to have


class Trials(Protocol):
    """Solves for weighted sums of two payoffs."""

    driver: Driver
    is_linear: bool  # then each is solved exactly, and the set has finitely many corners

    @property
    def trials(self) -> Sequence[Any]:
        """Each has its `weights`."""

    @property
    def earned(self) -> Array:
        """(trials, 2)."""

    @property
    def spreads(self) -> Array:
        """Of the two payoffs."""

    def solve(self, weights: Array, tolerance: float) -> Any:
        """Adds a trial."""


class Hull:
    def __init__(self, tradeoffs: Trials, tolerance: float, watcher: Watcher) -> None:
        self.tradeoffs = tradeoffs
        self.trials = tradeoffs.trials
        self.watcher = watcher
        self.tolerance = NEGLIGIBLE if tradeoffs.is_linear else tolerance
        self.sizes = tradeoffs.spreads

    def grow(self) -> bool:
        """Returns whether it came to its end."""
        driver = self.tradeoffs.driver
        driver.finish(lambda: self._push(np.array([1.0, 0.0])))
        with driver.stoppable():
            for weights in self._directions():
                if driver.stop or len(self.trials) >= MAX_TRIALS:
                    return False
                self._push(weights)
        return not driver.stop

    def _directions(self) -> Iterator[Array]:
        yield from np.array([[0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])
        while (normal := self._widest()) is not None:
            yield normal

    def _push(self, weights: Array) -> None:
        self.tradeoffs.solve(weights, self.tolerance / 2 * float(np.abs(weights) @ self.sizes))
        self.watcher.tell(f"{len(self.corners())} corners")

    def corners(self) -> list[int]:
        """The numbers of the trials, counter-clockwise, without the points that lie on an edge."""
        points = self.tradeoffs.earned / self.sizes
        order = sorted(
            range(len(points)), key=lambda k: tuple(np.round(points[k] / (8 * NEGLIGIBLE)))
        )
        ring: list[int] = []
        for side in order, order[::-1]:
            chain: list[int] = []
            for k in side:
                while len(chain) > 1 and _bulge(*points[[*chain[-2:], k]]) <= NEGLIGIBLE:
                    chain.pop()
                chain.append(k)
            ring += chain[:-1]
        if len(ring) < 3 and np.ptp(points, axis=0).max() <= NEGLIGIBLE:
            ring = order[:1]
        return ring

    def _widest(self) -> Array | None:
        """The normal of the edge that the lines of support so far leave the most room beyond."""
        earned = self.tradeoffs.earned
        self.sizes = np.maximum(np.ptp(earned, axis=0), THINNEST * self.tradeoffs.spreads)
        ways = np.array([trial.weights * self.sizes for trial in self.trials])
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        reach = (ways @ (earned / self.sizes).T).max(1)
        angles = np.arctan2(ways[:, 1], ways[:, 0])
        corners = earned[self.corners()] / self.sizes
        if len(corners) == 1:
            return None
        widest = None
        most = self.tolerance
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / math.dist(start, end)
            turns = (angles - math.atan2(normal[1], normal[0])) % math.tau
            if min(turns.min(), math.tau - turns.max()) <= NEGLIGIBLE:  # it has been pushed already
                continue
            beside = [turns.argmin(), turns.argmax()]
            room = np.linalg.solve(ways[beside], reach[beside]) @ normal - start @ normal
            if room > most:
                widest = normal / self.sizes
                most = room
        return widest


def _bulge(start: Array, middle: Array, end: Array) -> float:
    """How far the middle lies to the right of the line from start to end."""
    (a, b), (c, d) = middle - start, end - start
    return (a * d - b * c) / (math.hypot(c, d) or 1)
