"""Where Φ rises highest above a maximum of planes, found from the shape of the cells.

Near a good price, the excess is highest at a corner of a cell where Φ is convex. Where Φ curves
down in some directions, it is highest on an edge or a facet, between the means on its two sides.
"""

import numpy as np
from scipy import sparse

from .._geometry.cells.surface import Surface, distinct_points
from .._inputs import Array
from .._numbers import TINY
from .._planes import lift
from .._problem.objective import Objective
from .peaks import Peaks

# Shares of an edge that are tried first. The two beside the ends show whether it falls from them.
FIRST_SHARES = np.array([0, 1e-6, *np.arange(1, 8) / 8, 1 - 1e-6, 1])
ZOOM = np.linspace(0, 1, 7)  # and then of the stretch round the best, which is a third as long
MOST_ZOOMS = 20  # enough for a kink
LEVEL = 1e-9  # in standard units: a stretch that varies less is done
LONGEST, MOST_PIECES = 2.5, 16  # in standard units: a longer edge is searched in pieces
OVERLAP = 0.05  # of a piece, so that no top lies just at the end of two
FACET_STEPS = 2  # of Newton's method, inside a facet of a polyhedron


def crests(objective: Objective, planes: Array, surface: Surface) -> Peaks:
    """The corners, and the tops inside edges and facets: each once for every cell that has it."""
    parts = [_at_corners(surface), _on_edges(objective, planes, surface)]
    if surface.corners.shape[2] == 3:
        parts.append(_on_facets(objective, planes, surface))
    points, owners = map(np.concatenate, zip(*parts, strict=True))
    rows, copies = distinct_points(points)
    points = objective.domain.retract(points[rows])
    values = objective.values(points)
    kept = np.unique(copies * len(planes) + owners, return_index=True)[1]
    points, values, owners = points[copies[kept]], values[copies[kept]], owners[kept]
    return Peaks(points, values, values - np.vecdot(lift(points), planes[owners]), owners)


def _excess(objective: Objective, planes: Array, points: Array) -> Array:
    """For rows of points (k, s, d), each over its own plane (k, d + 1)."""
    inside = objective.domain.retract(points.reshape(-1, points.shape[2]))
    values = objective.values(inside).reshape(points.shape[:2])
    return values - np.einsum("ksd,kd->ks", points, planes[:, :-1]) - planes[:, -1:]


def _at_corners(surface: Surface) -> tuple[Array, Array]:
    dim = surface.corners.shape[2]
    return surface.corners.reshape(-1, dim), surface.cells.repeat(dim)


def _on_edges(objective: Objective, planes: Array, surface: Surface) -> tuple[Array, Array]:
    """Each edge is searched once, since the excess is the same from every side."""
    ends, cells = surface.corners, surface.cells
    if ends.shape[2] == 3:
        ends = ends[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 3)
        cells = cells.repeat(3)
    rows, edges = distinct_points(ends[:, 0] + ends[:, 1])
    edge_of_piece, pieces = _pieces(ends[rows])
    own_planes = planes[cells[rows[edge_of_piece]]]
    points = _along(pieces, FIRST_SHARES)
    heights = _excess(objective, own_planes, points)
    is_hump = (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] >= heights[:, 2:])
    humped, before = np.nonzero(is_hump)
    stretches = points[humped[:, None], before[:, None] + [0, 2]]
    tops = _highest_between(objective, own_planes[humped], stretches)
    # Each top goes to every cell that has its edge.
    cells_of_edges = sparse.csr_array((np.ones(len(cells)), (edges, cells)))
    numbers, owners = cells_of_edges[edge_of_piece[humped]].nonzero()
    return tops[numbers], owners


def _pieces(ends: Array) -> tuple[Array, Array]:
    """Long edges in equal parts: the edge of each part, and its ends."""
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    counts = np.ceil(lengths / LONGEST).clip(1, MOST_PIECES).astype(int)
    edges = np.repeat(np.arange(len(ends)), counts)
    ranks = np.arange(len(edges)) - (counts.cumsum() - counts)[edges]
    shares = ((ranks[:, None] + [-OVERLAP, 1 + OVERLAP]) / counts[edges, None]).clip(0, 1)
    return edges, ends[edges, :1] + shares[..., None] * (ends[edges, 1:] - ends[edges, :1])


def _along(ends: Array, shares: Array) -> Array:
    """(k, 2, d) -> (k, shares, d)."""
    return ends[:, :1] + shares[:, None] * (ends[:, 1:] - ends[:, :1])


def _highest_between(objective: Objective, planes: Array, ends: Array) -> Array:
    """On stretches with one hump. It needs no slopes, so a ridge may be sharp."""
    tops = np.empty_like(ends[:, 0])
    live = np.arange(len(ends))
    for _ in range(MOST_ZOOMS):
        if not len(live):
            break
        points = _along(ends, ZOOM)
        heights = _excess(objective, planes[live], points)
        best = heights.argmax(1)
        tops[live] = points[np.arange(len(live)), best]
        rows = np.flatnonzero(np.ptp(heights, axis=1) > max(LEVEL, objective.noise))
        ends = points[rows[:, None], (best[rows, None] + [-1, 1]).clip(0, len(ZOOM) - 1)]
        live = live[rows]
    return tops


def _on_facets(objective: Objective, planes: Array, surface: Surface) -> tuple[Array, Array]:
    """By Newton's method from the centre of each triangle, for as long as that stays inside it."""
    triangles = surface.select(np.flatnonzero(surface.cells > surface.neighbours))
    sharers = np.column_stack([triangles.cells, triangles.neighbours])
    origins = triangles.corners[:, 0]
    sides = triangles.corners[:, 1:] - origins[:, None]  # (f, 2, 3)
    shares = np.full((len(origins), 2), 1 / 3)
    for _ in range(FACET_STEPS):
        if not len(shares):
            break
        points = objective.domain.retract(origins + np.einsum("ks,ksd->kd", shares, sides))
        _, tangents, curvatures = objective.second_order(points)
        rises = np.einsum("ksd,kd->ks", sides, (tangents - planes[sharers[:, 0]])[:, :-1])
        bends = -sides @ curvatures @ sides.transpose(0, 2, 1)
        has_top = (bends[:, 0, 0] > 0) & (np.linalg.det(bends) > TINY)
        shares[has_top] += np.linalg.solve(bends[has_top], rises[has_top, :, None])[..., 0]
        stays = has_top & (shares > 0).all(1) & (shares.sum(1) < 1)
        sharers, origins, sides, shares = (
            part[stays] for part in (sharers, origins, sides, shares)
        )
    tops = origins + np.einsum("ks,ksd->kd", shares, sides)
    rows, side = np.nonzero(sharers >= 0)
    return tops[rows], sharers[rows, side]
