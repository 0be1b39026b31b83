"""Convex polygons and polyhedra that can be clipped. Plain floats: they are too small for NumPy.

Each face has a label: the neighbouring cell, or −1 on the boundary of the domain.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._numbers import ROUNDING
from ..._planes import convex_hull

Point = tuple[float, ...]
Face = tuple[int, list[int]]  # a label, and point numbers in order round the face


class Polygon(NamedTuple):
    points: list[Point]  # anticlockwise
    labels: list[int]  # of the edge that leaves each point

    @classmethod
    def hull(cls, points: Array) -> "Polygon":
        corners = points[convex_hull(points).vertices].tolist()
        return cls(list(map(tuple, corners)), [-1] * len(corners))

    def clip(self, plane: list[float], label: int, flush: float = ROUNDING) -> "Polygon":
        """The part where the plane is not negative. Only a polyhedron needs `flush`."""
        a, b, c = plane
        heights = [a * x + b * y + c for x, y in self.points]
        if not heights or min(heights) >= 0:
            return self
        points = []
        labels = []
        for k in range(-len(heights), 0):
            here, there = heights[k], heights[k + 1]
            if here >= 0:
                points.append(self.points[k])
                labels.append(self.labels[k])
            if (here >= 0) != (there >= 0):
                (x, y) = self.points[k]
                (u, v) = self.points[k + 1]
                share = here / (here - there)
                points.append((x + share * (u - x), y + share * (v - y)))
                labels.append(label if here >= 0 else self.labels[k])
        return Polygon(points, labels)

    def simplices(self) -> list[Point]:
        """A row for each edge: its label and both its ends."""
        ends = self.points[1:] + self.points[:1]
        return [(n, *p, *q) for n, p, q in zip(self.labels, self.points, ends, strict=True)]


class Polyhedron(NamedTuple):
    points: list[Point]
    faces: list[Face]

    @classmethod
    def hull(cls, points: Array) -> "Polyhedron":
        hull = convex_hull(points)
        corners = list(map(tuple, points[hull.vertices].tolist()))
        triangles = np.searchsorted(hull.vertices, hull.simplices)
        normals, face = np.unique(hull.equations, axis=0, return_inverse=True)
        members = [np.unique(triangles[face.ravel() == k]).tolist() for k in range(len(normals))]
        rings = [_ring(corners, m, n) for m, n in zip(members, normals.tolist(), strict=True)]
        return cls(corners, [(-1, ring) for ring in rings])

    def clip(self, plane: list[float], label: int, flush: float = ROUNDING) -> "Polyhedron":
        a, b, c, offset = plane
        # A point within `flush` of the plane is on it; else a face could be made twice.
        slack = flush * (abs(a) + abs(b) + abs(c))
        heights = [a * x + b * y + c * z + offset for x, y, z in self.points]
        if not heights or min(heights) >= -slack:
            return self
        if max(heights) <= slack:
            return Polyhedron([], [])
        kept = [k for k, height in enumerate(heights) if height >= -slack]
        number = {old: new for new, old in enumerate(kept)}
        points = [self.points[k] for k in kept]
        cap = [number[k] for k in kept if heights[k] <= slack]
        faces = self._cut_faces(heights, slack, number, points)
        cap += range(len(kept), len(points))
        return Polyhedron(points, [*faces, (label, _ring(points, cap, plane))])

    def _cut_faces(
        self, heights: list[float], slack: float, number: dict[int, int], points: list[Point]
    ) -> list[Face]:
        """What is left of each face, with the kept points renumbered by `number`.

        Each place where an edge crosses the plane is appended to `points`, once.
        """
        crossings: dict[tuple[int, int], int] = {}
        faces = []
        for label, ring in self.faces:
            inside = []
            before = ring[-1]
            for after in ring:
                top, foot = (before, after) if heights[before] > slack else (after, before)
                if heights[top] > slack and heights[foot] < -slack:
                    if (top, foot) not in crossings:
                        share = heights[top] / (heights[top] - heights[foot])
                        x, y, z = self.points[top]
                        u, v, w = self.points[foot]
                        crossings[top, foot] = len(points)
                        points.append(
                            (x + share * (u - x), y + share * (v - y), z + share * (w - z))
                        )
                    inside.append(crossings[top, foot])
                if after in number:
                    inside.append(number[after])
                before = after
            if len(inside) > 2:
                faces.append((label, inside))
        return faces

    def simplices(self) -> list[Point]:
        """A row for each triangle of the surface: its label and its three corners."""
        points = self.points
        return [
            (label, *points[ring[0]], *points[ring[k]], *points[ring[k + 1]])
            for label, ring in self.faces
            for k in range(1, len(ring) - 1)
        ]


def _ring(points: list[Point], members: list[int], normal: list[float]) -> list[int]:
    """Order the corners of a flat convex face, by angle in its widest axis-parallel shadow."""
    u, v, _ = sorted(range(3), key=lambda axis: abs(normal[axis]))
    x = sum(points[k][u] for k in members) / len(members)
    y = sum(points[k][v] for k in members) / len(members)
    return sorted(members, key=lambda k: math.atan2(points[k][v] - y, points[k][u] - x))
