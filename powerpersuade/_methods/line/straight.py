"""Where Φ is straight, pooling earns what revealing does, and takes one signal."""

import numpy as np

from ..._geometry.line_moments import sags
from ..._inputs import Array
from .plans import POOL, REVEAL, Plan, Planner

PROBES = 2**9  # of a revealed stretch, from each of two spacings
APART = 1e-7  # relative: probes that are closer would show rounding, and no slope
LEAST_PROBES = 5  # with fewer that differ, the stretch is all but a point
LEAST_MASS = 0.05  # beside a curve, a lighter piece is not worth a region: it may be a flat tail


def straightened(planner: Planner, plan: Plan, noise: float, loss: float) -> Plan:
    """With pools for the straight pieces of its revealed stretches, if they lose at most `loss`.

    `noise` is the relative rounding of Φ.
    """
    cuts, kinds, pairs = [plan.cuts[:1]], [], []
    for stretch, kind in enumerate(plan.kinds):
        ends = plan.cuts[stretch : stretch + 2]
        own_cuts, own_kinds = ends, np.array([kind])
        if kind == REVEAL:
            own_cuts, own_kinds = _parts(planner, ends, noise, loss)
        cuts.append(own_cuts[1:])
        kinds.append(own_kinds)
        pairs.append(np.tile(plan.pairs[stretch], (len(own_kinds), 1)))
    parts = Plan(np.concatenate(cuts), np.concatenate(kinds), np.vstack(pairs), plan.value)
    return _joined(planner, parts, noise)


def _joined(planner: Planner, plan: Plan, noise: float) -> Plan:
    """A piece may have begun in the stretch before. Then the cut between the two earns nothing."""
    before, cut, after = plan.cuts[:-2], plan.cuts[1:-1], plan.cuts[2:]
    gains = _earned(planner, before, cut) + _earned(planner, cut, after)
    gains -= _earned(planner, before, after)
    is_idle = (plan.kinds[:-1] == POOL) & (plan.kinds[1:] == POOL) & (np.abs(gains) <= noise)
    is_idle[1:] &= ~is_idle[:-1].copy()  # two cuts that are each idle may not both be
    kept = np.append(True, ~is_idle)
    return Plan(plan.cuts[np.append(kept, True)], plan.kinds[kept], plan.pairs[kept], plan.value)


def _earned(planner: Planner, starts: Array, ends: Array) -> Array:
    """By pooling, with no allowance for a cliff."""
    masses, means = planner.strip.between(starts, ends)
    return masses * planner.payoff(means)


def _parts(planner: Planner, ends: Array, noise: float, loss: float) -> tuple[Array, Array]:
    """The cuts and kinds that take the place of one revealed stretch."""
    strip = planner.strip
    low, high = strip.state(ends[:1]).item(), strip.state(ends[1:], -1).item()
    by_place = strip.state(np.linspace(ends[0], ends[1], PROBES)).clip(low, high)
    states = np.union1d(by_place, np.linspace(low, high, PROBES))
    states = states[np.diff(states, prepend=-np.inf) > APART * (1 + np.abs(states))]
    if len(states) < LEAST_PROBES:
        return ends, np.array([REVEAL])
    states = states[1:-1]  # an end may be just past a kink
    pieces = _straight_pieces(states, planner.payoff(states), noise)
    spans = strip.place_of_state(pieces.ravel()).reshape(-1, 2).clip(*ends)
    spans[pieces[:, 0] == states[0], 0] = ends[0]
    spans[pieces[:, 1] == states[-1], 1] = ends[1]
    spans = spans[spans[:, 0] < spans[:, 1]]
    if not np.isclose(np.diff(spans).sum(), ends[1] - ends[0], rtol=noise, atol=0):
        spans = spans[strip.between(*spans.T)[0] > LEAST_MASS]
    if not len(spans) or _loss(planner, spans) > loss:
        return ends, np.array([REVEAL])
    cuts = np.union1d(ends, spans)
    return cuts, np.where(np.isin(cuts[:-1], spans[:, 0]), POOL, REVEAL)


def _straight_pieces(states: Array, heights: Array, noise: float) -> Array:
    """The two ends of each, (pieces, 2). Two that lie one probe apart are drawn out to meet."""
    sizes = 1 + np.maximum(np.abs(states), np.abs(heights))
    is_straight = np.abs(sags(states, heights)) <= noise * np.maximum(sizes[:-2], sizes[2:])
    changes = np.diff(is_straight.astype(int), prepend=0, append=0)
    firsts, lasts = np.flatnonzero(changes > 0), np.flatnonzero(changes < 0) + 1
    pieces = np.column_stack([states[firsts], states[lasts]])
    slopes = (heights[lasts] - heights[firsts]) / (states[lasts] - states[firsts])
    for left in np.flatnonzero((firsts[1:] == lasts[:-1] + 1) & (np.diff(slopes) > 0)):
        end, start = lasts[left], firsts[left + 1]
        width = states[start] - states[end]
        behind = slopes[left + 1] * width - (heights[start] - heights[end])
        kink = states[end] + np.clip(behind / (slopes[left + 1] - slopes[left]), 0, width)
        pieces[left, 1] = pieces[left + 1, 0] = kink
    return pieces


def _loss(planner: Planner, spans: Array) -> float:
    return float((planner.revealing(*spans.T) - _earned(planner, *spans.T)).sum())
