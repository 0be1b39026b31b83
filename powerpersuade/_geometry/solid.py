"""Exact cells under the uniform distribution on a polygon or a polyhedron."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._inputs import Array
from .._numbers import ROUNDING
from .._planes import convex_hull, lift, summed_by_label
from .cells.clipping import clip_cells
from .cells.hull import hull_surface
from .cells.shapes import Polygon, Polyhedron
from .cells.surface import Surface
from .measure import CALL_COST, CellSplit, Facets

SHAPES: dict[int, type[Polygon | Polyhedron]] = {2: Polygon, 3: Polyhedron}
CLIPPED_CELLS = {2: 12, 3: 4}  # up to so many, clipping is quicker than a hull
CLIP_COST = {2: 0.06, 3: 0.5}  # rough milliseconds for one cell
HULL_COST = {2: 0.015, 3: 0.15}
LOST_VOLUME = 100  # times `flush`: more than rounding explains
HULL_FLUSH = 1e-12
# Whether to clip by every pair, and how close to a plane a corner is flush with it. Planes that
# differ only by rounding can hide from the search for neighbours. And a cut that is about that
# close to a face can make it twice, which a wider margin cures.
ATTEMPTS = (False, ROUNDING), (True, ROUNDING), (True, 1e-11), (True, 1e-9)
MOST_PAIRED = 512  # clipping more planes by every pair would take minutes


class SolidMeasure:
    """On the hull of these vertices, which must have the origin inside."""

    def __init__(self, vertices: Array) -> None:
        self.dim = vertices.shape[1]
        self.domain: Any = SHAPES[self.dim].hull(vertices)
        self.corners = np.array(self.domain.points)
        faces = np.unique(convex_hull(vertices).equations, axis=0)
        self.walls = faces[:, :-1] / -faces[:, -1:]
        self.volume = float(_volumes(Surface.of_shapes([self.domain], self.dim), 1)[0, -1])

    def split(self, planes: Array, eps: float = 0.0) -> CellSplit:
        surface, moments = self.cells(planes)
        facets = partial(self._facets, planes, surface)
        return CellSplit(moments, surface, facets, partial(self._squares, surface, len(planes)))

    def cost(self, count: int) -> float:
        clipped = min(count, CLIPPED_CELLS[self.dim])
        return CALL_COST + clipped * CLIP_COST[self.dim] + (count - clipped) * HULL_COST[self.dim]

    def cells(self, planes: Array) -> tuple[Surface, Array]:
        """The first attempt whose cells fill the domain, or else the closest; and its moments."""
        attempts = []
        for surface, flush in self._attempts(planes):
            moments = _volumes(surface, len(planes)) / self.volume
            lost = abs(moments[:, -1].sum() - 1)
            attempts.append((lost, surface, moments))
            if lost < LOST_VOLUME * flush:
                break
        return min(attempts, key=lambda attempt: attempt[0])[1:]

    def _attempts(self, planes: Array) -> Iterator[tuple[Surface, float]]:
        if len(planes) > CLIPPED_CELLS[self.dim]:
            # Of equal planes, the first takes the cell.
            rows = np.sort(np.unique(planes, axis=0, return_index=True)[1])
            if surface := hull_surface(self.walls, self.corners, planes[rows]):
                neighbours = np.append(rows, -1)[surface.neighbours]
                yield Surface(rows[surface.cells], neighbours, surface.corners), HULL_FLUSH
        for every_pair, flush in ATTEMPTS:
            every_pair = every_pair and len(planes) <= MOST_PAIRED
            shapes = clip_cells(self.domain, planes, every_pair=every_pair, flush=flush)
            yield Surface.of_shapes(shapes, self.dim), flush

    def _facets(self, planes: Array, surface: Surface) -> Facets:
        inner = surface.inner()
        products = simplex_products(inner.corners, inner.areas() / self.volume)
        return Facets.of_pieces(planes, inner.cells, inner.neighbours, products)

    def _squares(self, surface: Surface, count: int) -> Array:
        apexes, volumes = _cones(surface)
        cones = np.concatenate([apexes[:, None], surface.corners], axis=1)
        products = simplex_products(cones, volumes / self.volume)
        return summed_by_label(products[:, :-1, :-1], surface.cells, count)


def _cones(surface: Surface) -> tuple[Array, Array]:
    """The apex and volume of a cone on each piece, from a corner of its cell: no cancellation."""
    dim = surface.corners.shape[1]
    apexes = surface.corners[np.searchsorted(surface.cells, surface.cells), 0]
    sides = surface.corners - apexes[:, None]
    if dim == 2:
        spans = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    else:
        spans = np.vecdot(sides[:, 0], np.cross(sides[:, 1], sides[:, 2]))
    return apexes, np.abs(spans) / math.factorial(dim)


def _volumes(surface: Surface, count: int) -> Array:
    """∫ (y, 1) dy over each cell."""
    apexes, volumes = _cones(surface)
    centroids = (surface.corners.sum(1) + apexes) / (apexes.shape[1] + 1)
    return summed_by_label(volumes[:, None] * lift(centroids), surface.cells, count)


def simplex_products(corners: Array, masses: Array) -> Array:
    """∫ (y, 1)(y, 1)ᵀ over simplices with the given total masses."""
    points = lift(corners)
    count = corners.shape[1]
    points = np.concatenate([points, points.sum(1, keepdims=True)], axis=1)
    products = points.transpose(0, 2, 1) @ points
    return products * (masses / (count * (count + 1)))[:, None, None]
