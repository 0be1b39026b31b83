"""Exact cells under the uniform distribution on a polygon or a polyhedron."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Array
from .._numbers import ROUNDING
from .._planes import lift
from .clipping import clip_cells
from .measure import CALL_COST, Split, facet_overlaps
from .shapes import Polygon, Polyhedron

SHAPES: dict[int, type[Polygon | Polyhedron]] = {2: Polygon, 3: Polyhedron}
CELL_COST = {2: 0.06, 3: 0.5}  # rough milliseconds to clip one cell
LOST_VOLUME = 100  # times `flush`: more than rounding explains
# Whether to clip by every pair, and how close to a plane a corner is flush with it. Planes that
# differ only by rounding can hide from the search for neighbours. And a cut that is about that
# close to a face can make it twice, which a wider margin cures.
ATTEMPTS = (False, ROUNDING), (True, ROUNDING), (True, 1e-11), (True, 1e-9)


class Surface(NamedTuple):
    """The surfaces of all cells, as segments or triangles, sorted by cell."""

    cells: Array  # (f,)
    neighbours: Array  # (f,), −1 on the domain's boundary
    corners: Array  # (f, d, d)


class SolidMeasure:
    def __init__(self, vertices: Array) -> None:
        self.dim = vertices.shape[1]
        self.domain: Any = SHAPES[self.dim].hull(vertices)
        self.volume = float(_volumes(self._surface([self.domain]), 1)[0, -1])

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        surface, moments = self._cells(planes)
        overlaps = partial(self._overlaps, planes, surface)
        return Split(moments, overlaps, vertices=surface.corners.reshape(-1, self.dim))

    def cost(self, count: int) -> float:
        return CALL_COST + count * CELL_COST[self.dim]

    def _cells(self, planes: Array) -> tuple[Surface, Array]:
        """The first attempt whose cells fill the domain, or else the one that comes closest."""
        attempts = []
        for every_pair, flush in ATTEMPTS:
            cells = clip_cells(self.domain, planes, every_pair=every_pair, flush=flush)
            surface = self._surface(cells)
            moments = _volumes(surface, len(planes)) / self.volume
            lost = abs(moments[:, -1].sum() - 1)
            attempts.append((lost, surface, moments))
            if lost < LOST_VOLUME * flush:
                break
        return min(attempts, key=lambda attempt: attempt[0])[1:]

    def _surface(self, cells: list[Any]) -> Surface:
        pieces = [cell.simplices() for cell in cells]
        rows = np.array([row for piece in pieces for row in piece])
        owners = np.repeat(np.arange(len(cells)), [len(piece) for piece in pieces])
        return Surface(owners, rows[:, 0].astype(int), rows[:, 1:].reshape(-1, self.dim, self.dim))

    def _overlaps(self, planes: Array, surface: Surface) -> Array:
        sides = surface.corners[:, 1:] - surface.corners[:, :1]
        extents = sides[:, 0] if self.dim == 2 else np.cross(sides[:, 0], sides[:, 1]) / 2
        masses = np.sqrt(np.square(extents).sum(1)) / self.volume  # from lengths, or areas
        products = simplex_products(surface.corners, masses)
        return facet_overlaps(planes, surface.cells, surface.neighbours, products)


def _volumes(surface: Surface, count: int) -> Array:
    """∫ (y, 1) dy over each cell, by cones from one of its own corners: no cancellation."""
    dim = surface.corners.shape[1]
    apex = surface.corners[np.searchsorted(surface.cells, surface.cells), 0]
    volumes = np.abs(np.linalg.det(surface.corners - apex[:, None])) / math.factorial(dim)
    centroids = (surface.corners.sum(1) + apex) / (dim + 1)
    moments = np.zeros((count, dim + 1))
    np.add.at(moments, surface.cells, volumes[:, None] * lift(centroids))
    return moments


def simplex_products(corners: Array, masses: Array) -> Array:
    """∫ (y, 1)(y, 1)ᵀ over simplices with the given total masses."""
    points = lift(corners)
    count = corners.shape[1]
    total = points.sum(1)
    products = points.transpose(0, 2, 1) @ points + total[:, :, None] * total[:, None]
    return products * (masses / (count * (count + 1)))[:, None, None]
