"""Coordinates in which a prior has mean 0 and spread 1, so that no default depends on units."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .._numbers import ROUNDING
from .._planes import MANY_AXES, product
from .support import Cloud


@dataclass(frozen=True, eq=False)
class Frame:
    """z = (y − centre) @ forward and y = centre + z @ backward, on the span of the states."""

    centre: Array  # (d,)
    forward: Array  # (d, rank)
    backward: Array  # (rank, d)

    @classmethod
    def scaling(cls, centre: Array, spread: Array) -> "Frame":
        return cls(centre, np.diag(1 / spread), np.diag(spread))

    @classmethod
    def whitening(cls, cloud: Cloud) -> "Frame":
        """Also removes correlation, and the directions in which the states do not vary."""
        return cls.of_moments(cloud.mean(), cloud.covariance())

    @classmethod
    def of_moments(cls, centre: Array, covariance: Array) -> "Frame":
        spread = np.sqrt(np.diag(covariance))
        varies = spread > 4 * np.spacing(np.abs(centre))
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        kept = variances > ROUNDING * len(centre)
        shrink = axes[:, kept] / variances[kept] ** 0.5
        stretch = axes[:, kept] * variances[kept] ** 0.5
        if kept.all():  # turn back, so that uncorrelated axes stay where they are
            shrink, stretch = shrink @ axes.T, stretch @ axes.T
        if shrink.shape[1] == 1 and shrink[np.abs(shrink).argmax(), 0] < 0:
            shrink, stretch = -shrink, -stretch
        return cls(centre, inverse[:, None] * shrink, stretch.T * (spread * varies))

    @classmethod
    def of_categories(cls, probabilities: Array) -> "Frame":
        """Whitening in closed form, which keeps a category however rare, and is quick for many.

        (y − p) / √p has unit variance in the directions normal to √p. The reflection that takes √p
        to the axis of the likeliest category takes those to the other axes.
        """
        roots = np.sqrt(probabilities)
        likeliest = roots.argmax()
        others = np.delete(np.flatnonzero(roots), np.count_nonzero(roots[:likeliest]))
        normal = roots + (np.arange(len(roots)) == likeliest)
        axes = np.outer(-roots[others] / normal[likeliest], normal)  # (rank, d)
        axes[np.arange(len(others)), others] += 1
        if len(others) == 1 and others[0] > likeliest:  # a line rises with the first category
            axes = -axes
        inverse = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
        backward = axes * roots
        axes *= inverse
        return cls(probabilities, axes.T, backward)

    @property
    def rank(self) -> int:
        return self.forward.shape[1]

    @property
    def spreads(self) -> Array:
        """The standard deviation of each of the user's coordinates."""
        return np.linalg.norm(self.backward, axis=0)

    def inward(self, states: Array) -> Array:
        return _times(states - self.centre, self.forward)

    def outward(self, points: Array) -> Array:
        return self.centre + _times(points, self.backward)

    def planes_inward(self, planes: Array) -> Array:
        """From scores of y − centre to scores of z."""
        return np.column_stack([_times(planes[:, :-1], self.backward.T), planes[:, -1]])

    def planes_outward(self, planes: Array) -> Array:
        return np.column_stack([_times(planes[:, :-1], self.forward.T), planes[:, -1]])


def _times(rows: Array, matrix: Array) -> Array:
    """With many axes even a few rows wake NumPy's threads, which then slow torch down."""
    if matrix.shape == (1, 1):
        return rows * matrix[0]
    if min(matrix.shape) <= MANY_AXES:
        return rows @ matrix
    return product(np.array(rows, dtype=float), matrix)
