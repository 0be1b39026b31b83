"""Grading on a curve: the only intervals that have given masses, in that order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._geometry.line_moments import summed_outwards
from ...._geometry.space import Space
from ...._geometry.strip import Strip
from ...._inputs import Array
from ...._solution.policies.diagram import Diagram
from ...._solution.policies.product import Product
from ...._solution.policies.table import NEVER
from ..plans import Plan
from ..signals import factor_of, log_odds

SLIVER = 1e-8  # of the least mass: what summing a million rows can leave in a place
SITES_APART = 1e3  # times the narrowest gap at a cut, and times the spacing of floats there


def curve_policies(space: Space, masses: Array) -> Iterator[Product]:
    """On atoms, first the nearest cuts between atoms, which may miss the masses; then the exact."""
    axis = np.ones(1)
    strip = space.strip_along(axis)
    plan = Plan.of_pools(np.unique(_cuts(strip, masses)))
    policy = Product.of_factors(space, (factor_of(strip, axis, plan, plan),))
    if not strip.atomic:
        yield policy
        return
    # Standard coordinates lose the gaps between rows that lie far from their mean.
    rows = Strip.of_atoms(space.atoms.states[:, 0], space.atoms.masses)
    exact = _cuts(rows, masses)
    for cuts in [exact.round(), exact] if (exact % 1).any() else [exact]:
        if (np.diff(cuts) > 0).all() and len(policy) == len(masses):
            yield replace(policy, joint=_diagram_of(rows, cuts))


def _cuts(strip: Strip, masses: Array) -> Array:
    """One that misses a gap between atoms only by rounding splits none."""
    below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
    cuts = np.concatenate([[0], strip.place_of_mass(below, above), [strip.size]])
    if not strip.atomic:
        return cuts
    nearest = cuts.round()
    misses = strip.between(np.minimum(cuts, nearest), np.maximum(cuts, nearest))[0]
    return np.where(misses < SLIVER * masses.min(), nearest, cuts)


def _diagram_of(rows: Strip, cuts: Array) -> Diagram:
    """Its scores are about the cut in the narrowest gap, and each cut is as steep as it needs."""
    inner = cuts[1:-1]
    if not len(inner):
        return Diagram(rows.left[:1, None], np.zeros(1), 0.0, rows.left[:1])
    clear = rows.clearances(inner)
    states = (rows.state(inner, -1) + rows.state(inner)) / 2
    centre = states[clear.argmin()]
    eps = SITES_APART * clear.min() ** 2 / -NEVER
    steps = np.maximum(-NEVER * eps / clear, SITES_APART * np.spacing(abs(centre)))
    flattest = int(steps.argmin())  # the sums start there, so that small terms keep their digits
    sites = centre + summed_outwards(steps, flattest)
    jumps = np.zeros(len(inner))
    splits = inner % 1 > 0
    jumps[splits] = eps * log_odds(cuts, splits)
    offsets = summed_outwards(jumps - 2 * np.diff(sites - centre) * (states - centre), flattest)
    weights = offsets + (sites - centre) ** 2
    return Diagram(sites[:, None], weights, eps * splits.any(), np.array([centre]))
