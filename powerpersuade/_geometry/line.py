"""Exact intervals under a density that is constant between given edges."""

import numpy as np
from scipy import sparse
from scipy.special import softmax, xlogy

from .._inputs import Array
from .._numbers import TINY
from .._planes import group_moments, lift
from .line_moments import LineMoments
from .measure import CALL_COST, DenseSplit, Facets, Split

PAIRS_A_MILLISECOND = 1e4  # of signals, in the Hessian
GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5
FADED = 36.0  # a logit this far behind has no share left
FADING = FADED * np.linspace(0, 1, 192) ** 2  # logits at which to cut, closest near a tie
LEAST_SWING = 0.125  # a logit that changes less across a cell needs no cuts of its own
LEAST_SHARE = 5e-32  # a smaller share is lost even in a cell whose mass is mere rounding


class LineMeasure:
    def __init__(self, edges: Array, masses: Array) -> None:
        self.edges = edges
        self.widths = np.diff(edges)
        self.density = masses / self.widths
        self._moments = LineMoments(edges[:-1], edges[1:], masses)

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        if eps:
            return self._soft(planes, eps)
        winners, cuts = intervals(planes, self.edges[0], self.edges[-1])
        bars = np.searchsorted(self.edges[1:-1], cuts, side="right")
        sides = self._moments.sides(bars, (cuts - self.edges[bars]) / self.widths[bars])
        starts, ends = sides.at(np.s_[:-1]), sides.at(np.s_[1:])
        moments = np.zeros_like(planes)
        moments[winners, 0], moments[winners, 1] = starts.up_to(ends)
        points = lift(cuts[1:-1, None])
        products = self.density[bars[1:-1], None, None] * points[:, :, None] * points[:, None]

        def overlaps() -> Array:
            facets = Facets.of_pieces(planes, winners[:-1], winners[1:], products)
            return facets.overlaps(len(planes))

        return DenseSplit(moments, overlaps, cuts=cuts)

    def _soft(self, planes: Array, eps: float) -> Split:
        nodes, signals, states, masses = soft_shares(self.edges, self.density, planes, eps)
        totals = np.bincount(nodes, masses)[nodes] + TINY
        entropy = -eps * float(xlogy(masses, masses / totals).sum())

        def overlaps() -> Array:
            entries = (lift(states[:, None]) * (masses / np.sqrt(totals * eps))[:, None]).ravel()
            rows = sparse.csr_array(
                (entries, (nodes.repeat(2), (2 * signals[:, None] + [0, 1]).ravel())),
                shape=(nodes.max() + 1, planes.size),
            )
            return (rows.T @ rows).toarray().reshape(len(planes), 2, -1, 2).transpose(0, 2, 1, 3)

        return DenseSplit(
            group_moments(states[:, None], masses, signals, len(planes)), overlaps, entropy
        )

    def cost(self, count: int) -> float:
        return CALL_COST + count**2 / PAIRS_A_MILLISECOND


def soft_shares(
    edges: Array, density: Array, planes: Array, eps: float
) -> tuple[Array, Array, Array, Array]:
    """A quadrature of each signal's share: the point's number, the signal, the state and the mass.

    Each hard cell is cut at the edges, and finely where a rival fades out from one of its ends.
    """
    winners, cuts = intervals(planes, edges[0], edges[-1])
    if not eps:
        states, masses = _gauss(edges, density, np.union1d(edges, cuts))
        signals = winners[np.searchsorted(cuts[1:-1], states)]
        return np.arange(len(states)), signals, states, masses
    parts = []
    count = 0
    for winner, start, end in zip(winners, cuts, cuts[1:], strict=False):
        logits = (planes - planes[winner]) / eps
        near = np.flatnonzero((logits @ [[start, end], [1, 1]]).max(1) > -FADED)
        states, masses = _gauss(edges, density, _breaks(edges, logits[near, 0], start, end))
        shares = softmax(logits[near, :1] * states + logits[near, 1:], axis=0)
        rows, at = np.nonzero(shares > LEAST_SHARE)
        parts.append((count + at, near[rows], states[at], masses[at] * shares[rows, at]))
        count += len(states)
    nodes, signals, states, masses = map(np.concatenate, zip(*parts, strict=True))
    return nodes, signals, states, masses


def _breaks(edges: Array, slopes: Array, start: float, end: float) -> Array:
    """Where to cut one hard cell, given the slopes of its rivals' logits."""
    steep = slopes[np.abs(slopes) * (end - start) > LEAST_SWING]
    fading = np.where(steep > 0, end, start)[:, None] - FADING / steep[:, None]
    inner = edges[np.searchsorted(edges, start) : np.searchsorted(edges, end)]
    breaks = np.concatenate([inner, np.linspace(start, end, 9), fading.ravel()])
    return np.unique(breaks.clip(start, end))


def _gauss(edges: Array, density: Array, breaks: Array) -> tuple[Array, Array]:
    widths = np.diff(breaks)
    masses = widths * density[np.searchsorted(edges[1:-1], breaks[:-1], side="right")] / 2
    used = masses > 0
    states = breaks[:-1, None] + widths[:, None] * GAUSS_POINTS
    return states[used].ravel(), masses[used].repeat(2)


def intervals(planes: Array, low: float, high: float) -> tuple[Array, Array]:
    """The planes that win somewhere in [low, high], left to right, and the ends of their cells."""
    rows = planes.tolist()
    winners: list[int] = []
    starts: list[float] = []
    for index in np.lexsort((-planes[:, 1], planes[:, 0])).tolist():
        slope, offset = rows[index]
        start = low
        while winners:
            last_slope, last_offset = rows[winners[-1]]
            start = high  # a parallel plane comes after a higher one, and never wins
            if slope > last_slope:
                start = (last_offset - offset) / (slope - last_slope)
            if start > starts[-1]:
                break
            winners.pop()
            starts.pop()
            start = low
        if start < high:
            winners.append(index)
            starts.append(start)
    return np.array(winners), np.array([*starts, high])
