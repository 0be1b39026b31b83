"""Finitely many states."""

import numpy as np

from .._inputs import Array
from .law import Law
from .support import Cloud


class Atoms(Law):
    def __init__(self, states: Array, masses: Array | None = None) -> None:
        self.support = self.cloud = Cloud.of(states, masses)
        self.low, self.high = self.cloud.states.min(0), self.cloud.states.max(0)

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        if count >= self.cloud.size:
            return self.cloud
        # Systematic resampling of a shuffle: heavy states keep their mass, light ones are thinned.
        rng = np.random.default_rng(seed)
        order = rng.permutation(self.cloud.size)
        reached = np.floor(np.cumsum(self.cloud.masses[order]) * count + rng.random())
        return Cloud.of(self.cloud.states[order], np.diff(reached, prepend=0))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.cloud.draw(count, rng)

    def extremes(self) -> Array:
        return self.cloud.states
