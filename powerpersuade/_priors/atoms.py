"""Finitely many states."""

from functools import cached_property

import numpy as np

from .._inputs import Array
from .frame import Frame
from .law import Law
from .support import Cloud

SHARES = 0.7, 0.2, 0.1  # of a thinned sample: by mass, by variance, and by distance alone


class Atoms(Law):
    atomic = True

    def __init__(self, states: Array, masses: Array | None = None) -> None:
        self.support = self.cloud = Cloud.of(states, masses)
        self.low, self.high = self.cloud.states.min(0), self.cloud.states.max(0)

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        if count >= self.cloud.size:
            return self.cloud
        # Systematic resampling of a shuffle. Heavy or remote states stay, and the rest are thinned.
        rng = np.random.default_rng(seed)
        chances = np.minimum(count * self.importance, 1)
        order = rng.permutation(self.cloud.size)
        reached = np.floor(np.cumsum(chances[order]) + rng.random())
        kept = order[(np.diff(reached, prepend=0) > 0) | (chances[order] == 1)]
        return Cloud.of(self.cloud.states[kept], self.cloud.masses[kept] / chances[kept])

    @cached_property
    def importance(self) -> Array:
        """Each state's share of the mass, of the variance, and of the distance from the mean."""
        sizes = np.square(Frame.whitening(self.cloud).inward(self.cloud.states)).sum(1)
        parts = self.cloud.masses, self.cloud.masses * sizes, sizes
        return sum(
            share * part / (part.sum() or 1) for share, part in zip(SHARES, parts, strict=True)
        )

    @cached_property
    def corners(self) -> Array | None:
        states = self.cloud.states
        if self.cloud.dim < 2 or self.low.min() < 0 or np.count_nonzero(states) != len(states):
            return None
        corners = states.argmax(1)
        return corners if (states[np.arange(len(states)), corners] == 1).all() else None

    def frame(self) -> Frame:
        if self.corners is None:
            return super().frame()
        return Frame.of_categories(np.bincount(self.corners, self.cloud.masses, self.cloud.dim))

    def quantiles(self, unit: Array) -> Array:
        """For states on a line."""
        order = np.argsort(self.cloud.states[:, 0])
        below = np.cumsum(self.cloud.masses[order])[:-1]
        return self.cloud.states[order[np.searchsorted(below, unit[:, 0])]]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.cloud.draw(count, rng)

    def extremes(self) -> Array:
        return self.cloud.states
