"""Exact cells under a two-dimensional histogram, by Green's theorem along their edges."""

from functools import partial

import numpy as np

from .._inputs import Array
from .._numbers import ROUNDING
from .._priors.support import mesh, midpoints
from .measure import Split, facet_overlaps
from .solid import SolidMeasure, simplex_products


class PixelMeasure(SolidMeasure):
    """∫_cell f dν = ∮ G dy₂, where G(y) is the integral of f ν along the row up to y₁."""

    def __init__(self, edges: list[Array], masses: Array) -> None:
        super().__init__(mesh([axis[[0, -1]] for axis in edges]))
        self.edges = edges
        per_height = masses / np.diff(edges[1])
        self.density = per_height / np.diff(edges[0])[:, None]
        self.before = per_height.cumsum(0) - per_height
        first = per_height * midpoints(edges[0])[:, None]
        self.first_before = first.cumsum(0) - first

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        surface, _ = self._cells(planes)
        edge, ends = self._pieces(surface.corners)
        middle = ends.mean(1)
        half = (ends[:, 1] - ends[:, 0]) / 2
        i, j = (
            np.searchsorted(axis[1:-1], at) for axis, at in zip(self.edges, middle.T, strict=True)
        )
        density = self.density[i, j]
        left = self.edges[0][i]
        moments = np.zeros_like(planes)
        for side in (-1, 1):  # two Gauss points are exact for these quadratics
            x, y = (middle + side / 3**0.5 * half).T
            mass = self.before[i, j] + density * (x - left)
            first = self.first_before[i, j] + density * (x - left) * (x + left) / 2
            for column, values in enumerate((first, mass * y, mass)):
                moments[:, column] += np.bincount(
                    surface.cells[edge], values * half[:, 1], len(planes)
                )
        moments[moments[:, -1] < ROUNDING] = 0  # what cancellation leaves of an empty cell
        products = simplex_products(ends, 2 * density * np.hypot(*half.T))
        overlaps = partial(
            facet_overlaps, planes, surface.cells[edge], surface.neighbours[edge], products
        )
        return Split(moments, overlaps, vertices=surface.corners[:, 0])

    def cost(self, count: int) -> float:
        return super().cost(count) + len(self.edges[0]) * count**0.5 / 400

    def _pieces(self, segments: Array) -> tuple[Array, Array]:
        """Cut segments at the grid lines: the segment of each piece, and its ends (p, 2, 2)."""
        numbers = np.arange(len(segments))
        owners = [numbers, numbers]
        shares = [np.zeros(len(numbers)), np.ones(len(numbers))]
        for axis, lines in enumerate(self.edges):
            start, end = segments[:, :, axis].T
            first = np.searchsorted(lines, np.minimum(start, end), side="right")
            counts = np.maximum(np.searchsorted(lines, np.maximum(start, end)) - first, 0)
            owner = np.repeat(numbers, counts)
            line = np.arange(len(owner)) + (first - counts.cumsum() + counts)[owner]
            owners.append(owner)
            shares.append((lines[line] - start[owner]) / (end - start)[owner])
        owner = np.concatenate(owners)
        share = np.concatenate(shares)
        order = np.lexsort((share, owner))
        owner = owner[order]
        share = share[order, None]
        points = segments[owner, 0] * (1 - share) + segments[owner, 1] * share
        same = owner[1:] == owner[:-1]
        return owner[1:][same], np.stack([points[:-1][same], points[1:][same]], axis=1)
