"""Affine scores, the form in which every layer sees a Laguerre diagram.

A *plane* is a row (a, c) that scores the state y as a·y + c. *Moments* are rows (M, m) in the same
layout, so that plane · moments is the integral of the score over the cell.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy.spatial import ConvexHull, QhullError
from torch import Tensor

from ._inputs import Array
from ._numbers import NEGLIGIBLE, ROUNDING

MANY_AXES = 128  # with more, summing every axis for every category takes seconds
CACHED_PAIRS = 2**18  # a table with so many entries stays in the cache
HUGE = 1e100  # larger slopes could overflow in finding their axes
BOXED_DIMENSIONS = 3  # in more, a box round some points rules few planes out
SAMPLED_SLOPES = 256  # tell those dimensions; what others have beyond them counts as an error
FEW_ROWS, FEW_PAIRS = 24, 2**19  # so few points or planes, or pairs of them, are simply all scored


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
    if len(planes) == 1:
        heights = np.einsum("kd,d", points, planes[0, :-1]) + planes[0, -1]
        return heights, np.zeros(len(points), dtype=int)
    heights = np.empty(len(points))
    winners = np.empty(len(points), dtype=int)
    for rows, rivals, table in score_tables(planes, points):
        best = table.numpy().argmax(1)  # several times quicker than torch's
        heights[rows] = table.numpy()[np.arange(len(best)), best]
        winners[rows] = rivals[best]
    return heights, winners


def score_tables(
    planes: Array, points: Array, slack: float = 0.0
) -> Iterator[tuple[Array, Array, Tensor]]:
    """Groups of points, the planes that may come within `slack` of the highest, and their scores.

    Where the slopes differ along few axes, the points are halved again and again along those. Each
    half keeps only the planes that can matter in the box round it.
    """
    points = np.ascontiguousarray(points)
    for rows, rivals in _groups(planes, points, slack):
        own = torch.from_numpy(planes[rivals])
        size = max(1, CACHED_PAIRS // len(rivals))
        for part in (rows[start : start + size] for start in range(0, len(rows), size)):
            some = torch.from_numpy(points.take(part, axis=0))
            yield part, rivals, torch.addmm(own[:, -1], some, own[:, :-1].T)


def _groups(planes: Array, points: Array, slack: float) -> Iterator[tuple[Array, Array]]:
    everything = np.arange(len(points)), np.arange(len(planes))
    flat = _flattened(planes, points) if _are_many(*everything) else None
    if flat is None:
        yield everything
        return
    flat_planes, columns, error = flat
    groups = [(*everything, columns)]
    while groups:
        rows, rivals, columns = groups.pop()
        if not _are_many(rows, rivals):
            yield rows, rivals
            continue
        order = np.argpartition(columns[np.ptp(columns, axis=1).argmax()], len(rows) // 2)
        own = flat_planes.take(rivals, axis=1)
        for part in order[: len(rows) // 2], order[len(rows) // 2 :]:
            half = columns.take(part, axis=1)
            kept = _rivals_in_box(own, half.min(1), half.max(1), slack + error)
            groups.append((rows[part], rivals[kept], half))


def _are_many(rows: Array, rivals: Array) -> bool:
    return min(len(rows), len(rivals)) > FEW_ROWS and len(rows) * len(rivals) > FEW_PAIRS


def _flattened(planes: Array, points: Array) -> tuple[Array, Array, float] | None:
    """The planes and points along those axes, each as a column, and the error in a lead."""
    if points.shape[1] > MANY_AXES or not np.abs(planes).max() < HUGE:
        return None
    slopes = planes[:, :-1] - planes[0, :-1]
    axes = axes_of(slopes[:: 1 + len(slopes) // SAMPLED_SLOPES], NEGLIGIBLE)
    if not 0 < len(axes) <= BOXED_DIMENSIONS:
        return None
    along = slopes @ axes.T
    reach = np.maximum(points.max(0), -points.min(0))
    sizes = np.abs(slopes - along @ axes) + ROUNDING * np.abs(planes[:, :-1])
    error = 2 * float((sizes @ reach + ROUNDING * np.abs(planes[:, -1])).max())
    columns = np.ascontiguousarray(product(axes, points.T))
    return np.vstack([along.T, planes[:, -1]]), columns, error


def axes_of(slopes: Array, noise: float) -> Array:
    """The directions along which these rows differ by more than `noise` times the most, (r, d)."""
    _, sizes, axes = np.linalg.svd(slopes - slopes.mean(0), full_matrices=False)
    axes = axes[sizes > noise * sizes[0]]
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(1), None])


def contenders(planes: Array, low: Array, high: Array) -> Array:
    """The planes that may be highest somewhere in a box. Of parallel ones, only the highest."""
    near = _rivals_in_box(planes.T, low, high, 0.0)
    return near[highest_of_parallel(planes[near])]


def highest_of_parallel(planes: Array) -> Array:
    """For each slope that occurs, the first of the highest planes that have it. In rising order."""
    order = np.lexsort((-planes[:, -1], *planes[:, :-1].T))
    is_first = np.append(True, np.diff(planes[order, :-1], axis=0).any(1))
    return np.sort(order[is_first])


def _rivals_in_box(planes: Array, low: Array, high: Array, slack: float) -> Array:
    """All but those that are that far below the one that wins at the centre, all over the box."""
    at_centre = np.einsum("dn,d", planes[:-1], (low + high) / 2) + planes[-1]
    leader = at_centre.argmax()
    swings = np.einsum("dn,d", np.abs(planes[:-1] - planes[:-1, leader, None]), (high - low) / 2)
    return np.flatnonzero(~(at_centre + swings + slack < at_centre[leader]))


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
    return rows.split(max(1, CACHED_PAIRS // width))


def group_moments(points: Array, masses: Array, labels: Array, count: int) -> Array:
    """The moments of the points that share each label, (count, d + 1)."""
    columns = [np.bincount(labels, masses * column, count) for column in points.T]
    return np.column_stack([*columns, np.bincount(labels, masses, count)])


def summed_by_label(rows: Array, labels: Array, count: int) -> Array:
    """The sum of the rows that have each label: (m, ...) -> (count, ...)."""
    width = math.prod(rows.shape[1:])
    places = (labels[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, rows.ravel(), count * width).reshape(count, *rows.shape[1:])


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
