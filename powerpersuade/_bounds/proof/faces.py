"""What the faces of the domain take off a box that sticks out of it."""

from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._numbers import ROUNDING, TINY
from ..._planes import CACHED_PAIRS, product


class Faces(NamedTuple):
    """The domain lies where normal · u ≤ limit, for each row."""

    normals: Array  # (f, r)
    limits: Array  # (f,)

    def highest(self, centres: Array, radii: Array, slopes: Array) -> tuple[Array, Array]:
        """A bound on slopes · t, over the t in [−1, 1]^r with centre + radii · t in the domain.

        It is −∞ if there is none. Also returns whether each centre is in the domain.
        """
        size = max(1, CACHED_PAIRS // len(self.limits))
        parts = [
            self._nearest(centres[start : start + size], radii[start : start + size])
            for start in range(0, len(centres), size)
        ]
        normals, rooms = map(np.concatenate, zip(*parts, strict=True))
        bounds = _by_multipliers(slopes, normals, rooms)
        return np.where(rooms[:, 0] < -1, -np.inf, bounds), rooms[:, 0] >= 0

    def _nearest(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Up to r faces for each box, deepest first, as normal · t ≤ room with |normal|₁ = 1."""
        reaches = product(radii, np.abs(self.normals.T)) + TINY
        rooms = (self.limits - product(centres, self.normals.T)) / reaches
        count = min(self.normals.shape)
        rows = np.arange(len(rooms))[:, None]
        nearest = np.argpartition(rooms, count - 1, axis=1)[:, :count]
        nearest = nearest[rows, rooms[rows, nearest].argsort(1)]
        normals = self.normals[nearest] * radii[:, None] / reaches[rows, nearest, None]
        return normals, rooms[rows, nearest]


def _by_multipliers(slopes: Array, normals: Array, rooms: Array) -> Array:
    """Any λ ≥ 0 gives the bound |slopes − λ · normals|₁ + λ · rooms.

    Round a peak on the boundary, least squares gives the λ under which the slopes all but cancel.
    Faces are dropped one by one: that with the most negative λ, or else the furthest.
    """
    bounds = np.abs(slopes).sum(1)
    is_used = rooms < 1
    rooms = rooms.clip(-1, 1)
    for _ in range(rooms.shape[1]):
        rows = np.flatnonzero(is_used.any(1))
        used = normals[rows] * is_used[rows, :, None]
        grams = np.einsum("kfr,kgr->kfg", used, used) + ROUNDING * np.eye(rooms.shape[1])
        fits = np.linalg.solve(grams, np.einsum("kfr,kr->kf", used, slopes[rows])[..., None])[
            ..., 0
        ]
        weights = fits.clip(0)
        rest = np.abs(slopes[rows] - np.einsum("kf,kfr->kr", weights, used)).sum(1)
        rounding = ROUNDING * weights.sum(1)
        bounds[rows] = np.fmin(bounds[rows], rest + np.vecdot(weights, rooms[rows]) + rounding)
        furthest = np.where(is_used[rows], rooms[rows], -np.inf).argmax(1)
        is_used[rows, np.where(fits.min(1) < 0, fits.argmin(1), furthest)] = False
    return bounds
