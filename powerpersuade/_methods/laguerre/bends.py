"""How Φ curves over each cell, and so what pooling the cell loses.

With C a cell's covariance, let w be the eigenvalues of C^½ Φ'' C^½. Pooling loses about w / 2 in
each direction where w > 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._geometry.kernel_cloud import KernelMeasure
from ..._geometry.measure import CellSplit
from ..._inputs import Array
from ..._numbers import ROUNDING, TINY
from ..._planes import means_of
from ..._problem.landscape import Iterate, Landscape

FLAT = 1e-3  # of a cell's largest w: in a direction with less, Φ counts as straight


class Bends(NamedTuple):
    iterate: Iterate  # with its curvatures
    sizes: Array  # w, falling, (n, d)
    normals: Array  # (n, d, d): column k measures direction k in the cell's standard deviations

    @classmethod
    def of(cls, landscape: Landscape, iterate: Iterate) -> "Bends":
        iterate = landscape.curved(iterate)
        variances, axes = np.linalg.eigh(_covariances(landscape, iterate))
        least = ROUNDING * variances[:, -1:].clip(0) + TINY
        spreads = np.sqrt(np.maximum(variances, least))[:, None]
        roots = axes * spreads
        sizes, directions = np.linalg.eigh(roots.transpose(0, 2, 1) @ iterate.curvatures @ roots)
        return cls(iterate, sizes[:, ::-1], (axes / spreads) @ directions[:, :, ::-1])

    @property
    def losses(self) -> Array:
        """For each unit of a cell's mass, against telling all that is worth telling of it."""
        return self.sizes.clip(0).sum(1) / 2

    @property
    def loss(self) -> float:
        """What ever finer cells would add to the value."""
        return float(self.iterate.masses @ self.losses)

    @property
    def convex_directions(self) -> Array:
        """0 for a pool, d where the state is best revealed, and between those in a fan."""
        return (self.sizes > FLAT * self.sizes[:, :1].clip(0)).sum(1)

    def concave_model(self) -> Iterate:
        """The iterate without the upward curves of Φ.

        A Newton step from it turns thin cells as it should, and is otherwise Lloyd's step. It has
        no saddle, so it needs no damping, which would keep the planes from the tangents.
        """
        upward = self.normals * self.sizes[:, None].clip(0) @ self.normals.transpose(0, 2, 1)
        return replace(self.iterate, curvatures=self.iterate.curvatures - upward)


def _covariances(landscape: Landscape, iterate: Iterate) -> Array:
    if isinstance(landscape.measure, KernelMeasure):
        return landscape.measure.covariances(iterate.planes)
    assert isinstance(iterate.split, CellSplit)
    means = means_of(iterate.split.moments)
    squares = iterate.split.find_squares() / iterate.masses[:, None, None]
    return squares - means[:, :, None] * means[:, None]
