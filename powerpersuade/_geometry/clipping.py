"""The cells of a Laguerre diagram inside a convex polygon or polyhedron."""

from typing import TypeVar

import numpy as np

from .._inputs import Array
from .._planes import envelope, lift
from .shapes import Polygon, Polyhedron

Shape = TypeVar("Shape", Polygon, Polyhedron)

FEW = 7  # up to this many planes, clipping each by all is quicker than looking for neighbours


def clip_cells(domain: Shape, planes: Array, *, every_pair: bool = False) -> list[Shape]:
    """Where each plane is highest. Of equal planes, the first takes the cell.

    Each pass clips every unfinished cell by the planes that win at its corners. A cell that wins
    at all its corners is finished, because it is convex.
    """
    rows = planes.tolist()
    first = {tuple(row): k for k, row in reversed(list(enumerate(rows)))}
    live = sorted(first.values())
    cells = [type(domain)([], [])] * len(rows)
    for k in live:
        cells[k] = domain
    done = {k: {k} for k in live}
    rivals = dict.fromkeys(live, live) if every_pair or len(live) <= FEW else _nearest(planes, live)
    while rivals:
        changed = []
        for k, others in rivals.items():
            cell = cells[k]
            for other in others:
                if other not in done[k]:
                    done[k].add(other)
                    cell = cell.clip(
                        [p - q for p, q in zip(rows[k], rows[other], strict=True)], other
                    )
            if cell.points and len(done[k]) < len(live):
                changed.append(k)
            cells[k] = cell
        rivals = _winners_at_corners(planes, live, {k: cells[k] for k in changed}, done)
    return cells


def _nearest(planes: Array, live: list[int]) -> dict[int, list[int]]:
    """A first guess at the neighbours: the planes with the closest slopes."""
    slopes = planes[live, :-1]
    distances = np.square(slopes).sum(1) - 2 * slopes @ slopes.T
    closest = np.argpartition(distances, 2 * slopes.shape[1], axis=1)[:, : 2 * slopes.shape[1] + 1]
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
