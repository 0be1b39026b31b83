"""Grading on a curve: the only intervals that have given masses, in that order."""

from collections.abc import Iterator

import numpy as np

from ...._geometry.space import Space
from ...._inputs import Array
from ...._solution.policies.product import Product
from ..plans import Plan
from ..signals import factor_of

SLIVER = 1e-8  # of the least mass: what summing a million rows can leave in a place


def curve_policies(space: Space, masses: Array) -> Iterator[Product]:
    """On atoms, first the nearest cuts between atoms, which may miss the masses; then the exact."""
    axis = np.ones(1)
    strip = space.strip_along(axis)
    below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
    exact = np.concatenate([[0], strip.place_of_mass(below, above), [strip.size]])
    options = [exact]
    if strip.atomic:
        # A cut that misses a gap between atoms only by rounding splits none.
        nearest = exact.round()
        misses = strip.between(np.minimum(exact, nearest), np.maximum(exact, nearest))[0]
        exact = np.where(misses < SLIVER * masses.min(), nearest, exact)
        options = [nearest] if (exact == nearest).all() else [nearest, exact]
    for cuts in options:
        if (np.diff(cuts) > 0).all():
            plan = Plan.of_pools(cuts)
            yield Product.of_factors(space, (factor_of(strip, axis, plan, plan),))
