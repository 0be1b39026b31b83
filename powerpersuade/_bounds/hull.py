"""The price function that passes through given heights at the atoms."""

import math

import numpy as np

from .._inputs import Array
from .._numbers import EMPTY, NEGLIGIBLE
from .._planes import convex_hull, lift
from .._solution.price import Price

MAX_FACETS = 2**14  # by the upper bound theorem; with more, a linear program evaluates P


def price_through(points: Array, heights: Array) -> Price:
    """The highest convex function that is nowhere above these heights."""
    count, dim = points.shape
    plane = np.linalg.lstsq(lift(points), heights)[0]
    rest = heights - lift(points) @ plane
    size = np.abs(rest).max()
    if size < EMPTY * (1 + np.abs(heights).max()):
        return Price(plane[None]).raised(rest.max())
    if math.comb(count - (dim + 2) // 2, (dim + 1) // 2) > MAX_FACETS:
        return Price(plane[None], hull=np.column_stack([points, rest]))
    apex = np.append(points.mean(0), 2)  # keeps the hull from being flat
    facets = convex_hull(np.vstack([np.column_stack([points, rest / size]), apex])).equations
    lower = np.unique(facets[facets[:, -2] < -NEGLIGIBLE], axis=0)
    return Price(plane + size * np.delete(lower, -2, axis=1) / -lower[:, -2:-1])
