"""Exact cells under a two-dimensional histogram, by Green's theorem along their edges."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._inputs import Array
from .._numbers import ROUNDING
from .._priors.support import Cloud, Grid, mesh, midpoints
from .cells.surface import Surface
from .measure import CellSplit, Facets
from .solid import SolidMeasure, simplex_products

CROSSINGS_A_MILLISECOND = 400  # of the grid's lines times the root of the cells

BINS, BINNED_SCORE = 160, 4.0  # of a histogram of points: an axis, and the score of its last line
QUANTILE_POINTS = 2**17
THINNEST = 1e-6  # of a bin, in standard units
MISPLACED_MEAN = 3e-3  # a histogram that moves the mean further has smeared atoms or heavy tails


class _Pieces(NamedTuple):
    """The edges of the cells, cut so that each piece lies in one pixel."""

    surface: Surface
    columns: Array  # the pixel of each
    rows: Array


class PixelMeasure:
    """∫_cell f dν = ∮ G dy₂, where G(y) is the integral of f ν along the row up to y₁."""

    def __init__(self, edges: list[Array], masses: Array) -> None:
        self.box = SolidMeasure(mesh([axis[[0, -1]] for axis in edges]))
        self.edges = edges
        self.density = masses / np.diff(edges[1]) / np.diff(edges[0])[:, None]
        # For each power k, the integral of y₁^k ν along the row up to the pixel.
        parts = [self.density * np.diff(edges[0] ** k)[:, None] / k for k in (1, 2, 3)]
        self.before = [part.cumsum(0) - part for part in parts]

    @classmethod
    def of_points(cls, cloud: Cloud) -> "PixelMeasure | None":
        """A histogram of points in standard coordinates. None if it has not their moments.

        Its edges are the quantiles of evenly spaced normal scores, so that any tail is resolved.
        """
        levels = ndtr(np.linspace(-BINNED_SCORE, BINNED_SCORE, BINS - 1))
        edges = []
        for column in cloud.states.T:
            inner = np.quantile(column[:: 1 + cloud.size // QUANTILE_POINTS], levels)
            lines = np.unique(np.append(inner, [column.min(), column.max()]))
            edges.append(lines[np.diff(lines, append=np.inf) > THINNEST])
        if min(map(len, edges)) < 2:
            return None
        masses = np.histogramdd(cloud.states, edges, weights=cloud.masses)[0]
        grid = Grid(tuple(map(midpoints, edges)), masses / masses.sum())
        if np.abs(grid.mean() - cloud.mean()).max() > MISPLACED_MEAN:
            return None
        return cls(edges, grid.masses)

    def split(self, planes: Array, eps: float = 0.0) -> CellSplit:
        surface, _ = self.box.cells(planes)
        pieces = self._pieces(surface)
        moments = self._integrals(pieces, [(1, 0), (0, 1), (0, 0)], len(planes))
        moments[moments[:, -1] < ROUNDING] = 0  # what cancellation leaves of an empty cell
        facets = partial(self._facets, planes, pieces)
        return CellSplit(moments, surface, facets, partial(self._squares, pieces, len(planes)))

    def cost(self, count: int) -> float:
        return self.box.cost(count) + len(self.edges[0]) * count**0.5 / CROSSINGS_A_MILLISECOND

    def _integrals(self, pieces: _Pieces, powers: list[tuple[int, int]], count: int) -> Array:
        """Of y₁^k y₂^l over each cell, for each (k, l). Two Gauss points are exact for cubics."""
        (cells, _, ends), columns, rows = pieces
        half = (ends[:, 1] - ends[:, 0]) / 2
        x, y = (ends[:, 0] + half).T[:, None] + np.array([[-1], [1]]) / 3**0.5 * half.T[:, None]
        density = self.density[columns, rows]
        left = self.edges[0][columns]
        along_rows = {
            k: self.before[k][columns, rows] + density * (x ** (k + 1) - left ** (k + 1)) / (k + 1)
            for k in {k for k, _ in powers}
        }
        integrals = []
        for across, up in powers:
            parts = (along_rows[across] * y**up).sum(0) * half[:, 1]
            integrals.append(np.bincount(cells, parts, count))
        return np.column_stack(integrals)

    def _squares(self, pieces: _Pieces, count: int) -> Array:
        return self._integrals(pieces, [(2, 0), (1, 1), (1, 1), (0, 2)], count).reshape(-1, 2, 2)

    def _facets(self, planes: Array, pieces: _Pieces) -> Facets:
        rows = np.flatnonzero(pieces.surface.cells < pieces.surface.neighbours)
        inner = pieces.surface.select(rows)
        masses = self.density[pieces.columns[rows], pieces.rows[rows]] * inner.areas()
        products = simplex_products(inner.corners, masses)
        return Facets.of_pieces(planes, inner.cells, inner.neighbours, products)

    def _pieces(self, surface: Surface) -> _Pieces:
        owners, ends = self._cut(surface.corners)
        middles = (ends[:, 0] + ends[:, 1]).T / 2
        pixels = [np.searchsorted(a[1:-1], at) for a, at in zip(self.edges, middles, strict=True)]
        return _Pieces(Surface(surface.cells[owners], surface.neighbours[owners], ends), *pixels)

    def _cut(self, segments: Array) -> tuple[Array, Array]:
        """The segment of each piece, and its ends (p, 2, 2)."""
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
