"""The cells of a Laguerre diagram inside a convex polygon or polyhedron."""

from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from ..._inputs import Array
from ..._numbers import ROUNDING
from ..._planes import envelope, lift
from .shapes import Polygon, Polyhedron

Shape = TypeVar("Shape", Polygon, Polyhedron)

FEW = 7  # up to this many planes, clipping each by all is quicker than looking for neighbours


def clip_cells(
    domain: Shape, planes: Array, *, every_pair: bool = False, flush: float = ROUNDING
) -> list[Shape]:
    """Where each plane is highest. Of equal planes, the first takes the cell.

    Each pass clips every unfinished cell by the planes that win at its corners. A cell that wins
    at all its corners is finished, because it is convex.
    """
    rows = planes.tolist()
    live = _distinct(rows)
    cells = [type(domain)([], [])] * len(rows)
    for k in live:
        cells[k] = domain
    done = {k: {k} for k in live}
    by_all = every_pair or len(live) <= FEW
    rivals = dict.fromkeys(live, live) if by_all else _nearest(planes, live)
    while rivals:
        unfinished = {}
        for k, others in rivals.items():
            cells[k] = _clip_by_rivals(cells[k], rows, k, others, done[k], flush)
            if cells[k].points and len(done[k]) < len(live):
                unfinished[k] = cells[k]
        rivals = _winners_at_corners(planes, live, unfinished, done)
    return cells


def _distinct(rows: list[list[float]]) -> list[int]:
    """The number of the first of each set of equal planes, in order."""
    first: dict[tuple[float, ...], int] = {}
    for k, row in enumerate(rows):
        first.setdefault(tuple(row), k)
    return list(first.values())


def _clip_by_rivals(
    cell: Shape, rows: list[list[float]], own: int, rivals: list[int], done: set[int], flush: float
) -> Shape:
    """The part where plane `own` beats its rivals. Those in `done` are skipped; others join it."""
    for rival in rivals:
        if rival not in done:
            done.add(rival)
            lead = [p - q for p, q in zip(rows[own], rows[rival], strict=True)]
            cell = cell.clip(lead, rival, flush)
    return cell


def _nearest(planes: Array, live: list[int]) -> dict[int, list[int]]:
    """A first guess at the neighbours: the planes with the closest slopes."""
    slopes = planes[live, :-1]
    slopes = slopes / (np.abs(slopes).max() or 1)  # or their squares could overflow
    closest = KDTree(slopes).query(slopes, 2 * slopes.shape[1] + 1)[1]
    return dict(zip(live, np.array(live)[closest].tolist(), strict=True))


def _winners_at_corners(
    planes: Array, live: list[int], cells: dict[int, Shape], done: dict[int, set[int]]
) -> dict[int, list[int]]:
    if not cells:
        return {}
    owners = [k for k, cell in cells.items() for _ in cell.points]
    corners = np.array([point for cell in cells.values() for point in cell.points])
    if len(corners) * len(live) < 2**16:
        winners = (lift(corners) @ planes[live].T).argmax(1)
    else:
        winners = envelope(planes[live], corners)[1]
    rivals: dict[int, list[int]] = {}
    for owner, winner in zip(owners, winners.tolist(), strict=True):
        if live[winner] not in done[owner]:
            rivals.setdefault(owner, []).append(live[winner])
    return rivals
