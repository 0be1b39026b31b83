"""The law of a few linear statistics of the state."""

import numpy as np

from ..._inputs import Array
from ..._priors.law import Law
from ..._priors.sampled import SUPPORT_SIZE
from ..._priors.support import Cloud


class Projected(Law):
    """Of y @ `statistics`, where y has the law `whole`. `hull` has its extreme values."""

    def __init__(self, whole: Law, statistics: Array, hull: Array) -> None:
        self.whole = whole
        self.statistics = statistics
        self.hull = hull
        self.low, self.high = hull.min(0), hull.max(0)
        self.bounded = whole.bounded
        self.support = self.nodes(SUPPORT_SIZE)

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        # Quasi-random points: the scores of a regular grid would fall on a few lines.
        nodes = self.whole.nodes(count, seed + 2**16)
        return Cloud(nodes.states @ self.statistics, nodes.masses)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.whole.draw(count, rng) @ self.statistics

    def extremes(self) -> Array:
        return self.hull
