"""Affine scores, the form in which every layer sees a Laguerre diagram.

A *plane* is a row (a, c) that scores the state y as a·y + c. *Moments* are rows (M, m) in the same
layout, so that plane · moments is the integral of the score over the cell.
"""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.spatial import ConvexHull, QhullError
from torch import Tensor

from ._inputs import Array

MANY_AXES = 128  # with more, summing every axis for every category takes seconds


def lift(points: Array) -> Array:
    """Append a 1 to each point: (..., d) -> (..., d + 1)."""
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)


def lift_tensor(points: Tensor) -> Tensor:
    return torch.nn.functional.pad(points, (0, 1), value=1.0)


def product(left: Array, right: Array) -> Array:
    """left @ right, by torch, since NumPy's BLAS threads would fight its own."""
    return (torch.from_numpy(left) @ torch.from_numpy(right)).numpy()


def site_planes(sites: Tensor, weights: Tensor) -> Tensor:
    """g − |y − x|² without the |y|² that all sites share: a = 2x, c = g − |x|²."""
    return torch.cat([2 * sites, (weights - sites.square().sum(1))[:, None]], dim=1)


def voronoi_planes(sites: Array) -> Array:
    return np.column_stack([2 * sites, -np.square(sites).sum(1)])


def envelope(planes: Array, points: Array) -> tuple[Array, Array]:
    """The highest score at each point, and the first plane that gives it."""
    slopes = torch.from_numpy(planes[:, :-1].T.copy())
    offsets = torch.from_numpy(planes[:, -1])
    parts = torch.from_numpy(points).split(max(1, 2**19 // len(planes)))
    tops = [torch.addmm(offsets, part, slopes).max(1) for part in parts]
    return torch.cat([t.values for t in tops]).numpy(), torch.cat([t.indices for t in tops]).numpy()


def scores(planes: Array, centre: Array, states: Tensor) -> Tensor:
    """(m, n). A state's scores do not depend on its batch."""
    rows = states.new_tensor(planes)
    if len(centre) <= MANY_AXES or states.requires_grad:
        return _axis_by_axis(rows, states - states.new_tensor(centre))
    # At a corner of the simplex, a score can be looked up.
    tops, axes = states.max(1)
    at_origin = rows[:, -1] - rows[:, :-1] @ states.new_tensor(centre)
    total = rows.T[axes] + at_origin
    others = (tops != 1) | (states.count_nonzero(1) != 1)
    if others.any():
        total[others] = _axis_by_axis(rows, states[others] - states.new_tensor(centre))
    return total


def _axis_by_axis(planes: Tensor, points: Tensor) -> Tensor:
    total = planes[:, -1].repeat(len(points), 1)
    for axis in range(points.shape[1]):
        total += points[:, axis, None] * planes[:, axis]
    return total


def chunks(rows: Tensor, width: int) -> tuple[Tensor, ...]:
    """Parts small enough that a table with `width` columns for each stays in the cache."""
    return rows.split(max(1, 2**18 // width))


def group_moments(points: Array, masses: Array, labels: Array, count: int) -> Array:
    """The moments of the points that share each label, (count, d + 1)."""
    columns = [np.bincount(labels, masses * column, count) for column in points.T]
    return np.column_stack([*columns, np.bincount(labels, masses, count)])


def places_by_label(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each label that occurs, in order, and where it does."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def means_of(moments: Array) -> Array:
    return moments[:, :-1] / moments[:, -1:]


def convex_hull(points: Array) -> ConvexHull:
    """Points that are coplanar but for rounding can defeat Qhull; it then joggles them."""
    try:
        return ConvexHull(points)
    except QhullError:
        return ConvexHull(points, qhull_options="QJ")


def raised(planes: Array, amounts: Array | float) -> Array:
    return np.column_stack([planes[:, :-1], planes[:, -1] + amounts])


def typical_size(planes: Array) -> float:
    """The lower median of the planes' sizes, so that a fine on one action does not set it."""
    sizes = np.abs(planes).max(1)
    return float(np.quantile(sizes[sizes > 0], 0.5, method="lower")) if sizes.any() else 1.0


def exactly(factor: Tensor) -> Tensor:
    """In float64, if torch has been told to round float32 matrix products, as to TF32.

    1 / ε magnifies that rounding. The setting is the whole process's, so it is left alone.
    """
    if factor.dtype != torch.float32 or not (factor.is_cuda or factor.is_cpu):
        return factor
    if torch.compiler.is_compiling():
        return (
            factor.double() if factor.is_cuda and torch.backends.cuda.matmul.allow_tf32 else factor
        )
    library = torch.backends.cuda if factor.is_cuda else torch.backends.mkldnn
    try:
        rounded = library.matmul.fp32_precision not in ("ieee", "none")
    except AttributeError:  # before torch 2.9
        rounded = torch.get_float32_matmul_precision() != "highest"
    return factor.double() if rounded else factor
