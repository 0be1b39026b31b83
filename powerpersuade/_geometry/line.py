"""Exact intervals under a density that is constant between given edges."""

from functools import partial

import numpy as np

from .._inputs import Array
from .._planes import lift
from .measure import CALL_COST, Split, facet_overlaps

PAIRS_A_MILLISECOND = 1e4  # of signals, in the Hessian


class LineMeasure:
    def __init__(self, edges: Array, masses: Array) -> None:
        self.edges, self.density = edges, masses / np.diff(edges)
        pieces = np.column_stack([masses * (edges[1:] + edges[:-1]) / 2, masses])
        # Sums from both ends, so that a cell in either tail keeps its relative precision.
        self.below = np.vstack([np.zeros(2), pieces.cumsum(0)])
        self.above = np.vstack([pieces[::-1].cumsum(0)[::-1], np.zeros(2)])

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        winners, cuts = intervals(planes, self.edges[0], self.edges[-1])
        piece = np.searchsorted(self.edges[1:-1], cuts, side="right")
        start, end, density = self.edges[piece], self.edges[piece + 1], self.density[piece]
        below = self.below[piece] + (density * (cuts - start))[:, None] * lift(
            (cuts + start)[:, None] / 2
        )
        above = self.above[piece + 1] + (density * (end - cuts))[:, None] * lift(
            (cuts + end)[:, None] / 2
        )
        moments = np.zeros_like(planes)
        moments[winners] = np.where(
            below[:-1, 1:] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0)
        )
        points = lift(cuts[1:-1, None])
        # Doubled, because each facet is listed from one side only.
        products = 2 * density[1:-1, None, None] * points[:, :, None] * points[:, None]
        overlaps = partial(facet_overlaps, planes, winners[:-1], winners[1:], products)
        return Split(moments, overlaps, vertices=cuts[:, None])

    def cost(self, count: int) -> float:
        return CALL_COST + count**2 / PAIRS_A_MILLISECOND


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
            start = (last_offset - offset) / (slope - last_slope) if slope > last_slope else high
            if start > starts[-1]:
                break
            winners.pop()
            starts.pop()
            start = low
        if start < high:
            winners.append(index)
            starts.append(start)
    return np.array(winners), np.array([*starts, high])
