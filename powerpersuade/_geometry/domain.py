"""The set of possible posterior means: the convex hull of the states, with their mean at 0."""

import numpy as np

from .._inputs import Array
from .._planes import convex_hull, envelope
from .._priors.support import mesh


class Domain:
    """`vertices` are points whose hull it is; `box` says that it is their bounding box.

    `faces` holds planes that are 1 on each face and 0 at the origin. It is None for a box, and
    where there would be too many. `reach` is how far each axis surely stays inside, both ways.
    """

    def __init__(self, vertices: Array, *, box: bool = False) -> None:
        self.dim = vertices.shape[1]
        self.low, self.high = vertices.min(0), vertices.max(0)
        self.box = box or self.dim == 1
        self.faces: Array | None = None
        self.vertices = vertices
        if self.box:
            self.reach = np.minimum(-self.low, self.high)
            if self.dim <= 12:
                self.vertices = mesh(list(np.stack([self.low, self.high], axis=1)))
            return
        # For states with unit covariance, the masses ν(1 + t y_k) are valid and have mean t e_k.
        self.reach = 1 / np.maximum(-self.low, self.high)
        if (
            self.dim <= 3
            or (self.dim <= 6 and len(vertices) <= 40)
            or len(vertices) == self.dim + 1
        ):
            self.find_faces()

    def find_faces(self) -> None:
        hull = convex_hull(self.vertices)
        equations = np.unique(hull.equations, axis=0)
        self.vertices = self.vertices[hull.vertices]
        self.faces = equations / -equations[:, -1:] + np.eye(self.dim + 1)[-1]
        self.reach = 1 / np.abs(self.faces[:, :-1]).max(0)

    @property
    def can_retract(self) -> bool:
        return self.box or self.faces is not None

    def retract(self, points: Array) -> Array:
        """Move points that are outside onto the boundary. Needs `can_retract` to do anything."""
        if self.box:
            return np.clip(points, self.low, self.high)
        if self.faces is None:
            return points
        return points / np.maximum(1, envelope(self.faces, points)[0])[:, None]

    def farthest(self, directions: Array) -> Array:
        """The vertex that lies farthest along each direction."""
        if self.box:
            return np.where(directions > 0, self.high, self.low)
        vertices = self.vertices[:: 1 + len(self.vertices) // 2**15]
        return vertices[envelope(np.pad(vertices, ((0, 0), (0, 1))), directions)[1]]
