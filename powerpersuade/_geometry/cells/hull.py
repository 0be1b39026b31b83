"""Thousands of cells from one convex hull.

The points (y, t) with y in the domain and t above every plane are an intersection of half-spaces.
Qhull finds the hull of their dual points. Each facet of that is a corner of some cells, and each
ridge between two facets is an edge.
"""

import itertools

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..._inputs import Array
from ..._numbers import TINY
from ..._planes import envelope, lift
from .surface import Surface

# In standard units: a corner further from its facet shows that digits were lost. Among very many
# planes some pairs all but coincide, and it matters next to nothing where those two part.
MISPLACED, MISPLACED_AMONG_MANY, MANY = 1e-9, 1e-5, 1024


def hull_surface(walls: Array, corners: Array, planes: Array) -> Surface | None:
    """In the domain where wall · y ≤ 1, which has these corners. None if rounding has spoilt it.

    Qhull works at one scale, so it cannot part planes that nearly coincide beside steep ones.
    """
    level = planes - planes[planes[:, -1].argmax()]  # now the highest is 0 at the origin
    height = envelope(level, corners)[0].max()
    if not height > TINY:
        return None
    try:
        hull = ConvexHull(_dual_points(level / height, walls))
    except (QhullError, ValueError):
        return None
    vertices = hull.equations[:, :-2] / -hull.equations[:, -1:]
    surface = _surface(*_edges(hull, vertices), len(planes))
    if planes.shape[1] == 3:
        surface = _anticlockwise(surface, planes, walls)
    if not _are_in_place(surface, planes) or _has_lost_a_cell(surface, planes):
        return None
    return surface._replace(
        neighbours=np.where(surface.neighbours < len(planes), surface.neighbours, -1)
    )


def _dual_points(planes: Array, walls: Array) -> Array:
    """About (0, 1): of the planes, the walls, and a ceiling at t = 2 that meets no plane."""
    floors = np.column_stack([planes[:, :-1], -np.ones(len(planes))]) / (1 - planes[:, -1:])
    ceiling = np.eye(planes.shape[1])[-1]
    return np.vstack([floors, np.pad(walls, ((0, 0), (0, 1))), ceiling])


def _edges(hull: ConvexHull, vertices: Array) -> tuple[Array, Array]:
    """The d half-spaces that meet along each edge, (e, d), and its ends, (e, 2, d)."""
    count, width = hull.simplices.shape
    starts, left_out = np.nonzero(hull.neighbors > np.arange(count)[:, None])
    ends = vertices[np.column_stack([starts, hull.neighbors[starts, left_out]])]
    members = hull.simplices[starts[:, None], (left_out[:, None] + np.arange(1, width)) % width]
    has_length = (ends[:, 0] != ends[:, 1]).any(1)  # Qhull cuts a corner of many cells into several
    return members[has_length], ends[has_length]


def _surface(members: Array, ends: Array, count: int) -> Surface:
    """Each edge lies on the facet between any two of its members. Walls keep their numbers."""
    pairs = np.array(list(itertools.combinations(range(members.shape[1]), 2)))
    first, second = np.sort(members[:, pairs].reshape(-1, 2), axis=1).T.astype(int)
    facets = Surface(first, second, ends.repeat(len(pairs), axis=0))
    facets = facets.select(np.flatnonzero(first < count))
    if ends.shape[2] == 3:
        facets = _as_triangles(facets)
    inner = facets.select(np.flatnonzero(facets.neighbours < count))
    other_side = Surface(inner.neighbours, inner.cells, inner.corners)
    both = Surface(*map(np.concatenate, zip(facets, other_side, strict=True)))
    return both.select(np.argsort(both.cells, kind="stable"))


def _as_triangles(edges: Surface) -> Surface:
    """Join the edges of each facet to one of its corners."""
    keys = edges.cells * (edges.neighbours.max() + 1) + edges.neighbours
    _, first_edges, facets = np.unique(keys, return_index=True, return_inverse=True)
    apexes = edges.corners[first_edges[facets], :1]
    has_area = (edges.corners != apexes).any(2).all(1)
    triangles = edges._replace(corners=np.concatenate([apexes, edges.corners], axis=1))
    return triangles.select(np.flatnonzero(has_area))


def _anticlockwise(surface: Surface, planes: Array, walls: Array) -> Surface:
    is_inner = surface.neighbours < len(planes)
    outward = np.vstack([planes[:, :-1], walls])[surface.neighbours]
    outward -= is_inner[:, None] * planes[surface.cells, :-1]
    along = surface.corners[:, 1] - surface.corners[:, 0]
    is_right = outward[:, 0] * along[:, 1] > outward[:, 1] * along[:, 0]
    corners = np.where(is_right[:, None, None], surface.corners, surface.corners[:, ::-1])
    return surface._replace(corners=corners)


def _leeway(planes: Array) -> float:
    return MISPLACED if len(planes) <= MANY else MISPLACED_AMONG_MANY


def _are_in_place(surface: Surface, planes: Array) -> bool:
    """Whether the two planes of each facet tie at its corners, by their own difference."""
    inner = surface.select(np.flatnonzero(surface.neighbours < len(planes))).inner()
    leads = planes[inner.cells] - planes[inner.neighbours]
    misses = np.abs(np.einsum("fcw,fw->fc", lift(inner.corners), leads)).max(1, initial=0)
    return bool((misses <= _leeway(planes) * np.abs(leads[:, :-1]).max(1, initial=0)).all())


def _has_lost_a_cell(surface: Surface, planes: Array) -> bool:
    """Whether a plane that was given no cell wins at a corner of one."""
    idle = planes[np.bincount(surface.cells, minlength=len(planes)) == 0]
    if not len(idle):
        return False
    corners = surface.corners.reshape(-1, surface.corners.shape[2])
    owners = surface.cells.repeat(surface.corners.shape[1])
    leads = idle[envelope(idle, corners)[1]] - planes[owners]
    return bool(
        (np.vecdot(leads, lift(corners)) > _leeway(planes) * np.abs(leads[:, :-1]).max(1)).any()
    )
