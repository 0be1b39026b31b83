"""Cover an excess of Φ over P that grows with the distance from the prior's centre."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._inputs import Array

T = TypeVar("T")
RATIO = 1.25  # of one ring's radius to the last
FIRST_RING = 0.25  # in standard units
MAX_RINGS = 64
FLAT_CORES = 6  # sizes that are tried for the part where the cover is constant


def cheapest_cover(
    radii: Array, excess: Array, cost: Callable[[Array, Array], tuple[float, T]]
) -> tuple[float, T]:
    """The least `cost` of the knots and heights of a convex, rising function above the excess.

    A constant is among those tried. The others are flat in the middle, and bend just enough
    at each ring to clear the next but one.
    """
    reach = max(float(radii.max()), 2 * FIRST_RING)
    count = int(min(np.log(reach / FIRST_RING) / np.log(RATIO) + 2, MAX_RINGS))
    knots = np.append(0, np.geomspace(FIRST_RING, reach, count))
    tops = np.full(count, -np.inf)
    np.maximum.at(tops, np.searchsorted(knots[1:-1], radii), excess)
    levels = np.unique(np.maximum.accumulate(tops)[1:])
    levels = levels[np.isfinite(levels)]
    levels = np.unique(levels[np.linspace(0, len(levels) - 1, FLAT_CORES).round().astype(int)])
    options = []
    for level in levels:
        heights = np.full(count + 1, level)
        for ring in range(2, count):
            bend = max(tops[ring] - heights[ring], 0) / (knots[ring] - knots[ring - 1])
            heights += bend * (knots - knots[ring - 1]).clip(0)
        options.append(cost(knots, heights))
    return min(options, key=lambda option: option[0])
