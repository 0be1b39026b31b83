"""Above two dimensions: states and means along the two directions that the signal tells most of."""

import textwrap
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes

from .._inputs import Array, as_count
from .._planes import chunks
from .._solution.context import bulk_of
from .._solution.regions import axis_names, combination
from . import _canvas as canvas
from ._scene import Scene

FLAT = 1e-6  # of the largest variance: a direction with less is left out
ALONG_AXES = 0.98  # of the sites' variance: if two coordinates hold so much, they are the axes
LABEL_WIDTH = 48
LABEL_TERMS = 3


def draw(scene: Scene, ax: Axes, states: Array | None, dims: tuple[Any, Any] | None) -> None:
    dim = scene.means.shape[1]
    names = axis_names(scene.names, dim)
    posteriors = None if states is None else _posteriors(scene, states)
    covariance = _covariance(scene, states)
    if dims is None:
        axes = _directions(scene, covariance, posteriors)
    else:
        first, second = (names.index(axis) if axis in names else axis for axis in dims)
        axes = np.eye(dim)[[as_count(axis, "dims", 0, dim - 1) for axis in (first, second)]]
    means = scene.means @ axes.T
    if states is not None and posteriors is not None:
        _scatter(scene, ax, states, posteriors, axes)
        _keep_to_the_bulk(ax, states @ axes.T, means, scene.masses)
    else:
        ax.update_datalim(means[np.isfinite(means[:, 0])])
        ax.margins(0.1)
        _mark_news(ax, means[scene.told > 0])
    scene.mark_pools(ax, means)
    for axis, row in zip((ax.xaxis, ax.yaxis), axes, strict=True):
        words = combination(row, names, np.sqrt(np.diag(covariance)), LABEL_TERMS)
        axis.set_label_text(textwrap.fill(words, LABEL_WIDTH), **canvas.LITERAL)


def _posteriors(scene: Scene, states: Array) -> Array:
    """The posterior mean after the likeliest signal, and last whether that reveals."""
    points = torch.from_numpy(states)
    signals = torch.cat(
        [scene.policy.assign(part).argmax(1) for part in chunks(points, len(scene.policy))]
    )
    means = torch.from_numpy(np.nan_to_num(scene.means))[signals]
    moved = scene.policy.posterior(points, signals, means).numpy()
    return np.column_stack([moved, scene.told[signals.numpy()] > 0])


def _covariance(scene: Scene, states: Array | None) -> Array:
    """Of the states; with too few of those, as if they filled the outline."""
    if states is not None and len(states) > 2 and np.ptp(states, axis=0).any():
        return np.cov(states.T)
    return np.diag(np.ptp(scene.backdrop.outline, axis=0) ** 2 / 12)


def _directions(scene: Scene, covariance: Array, posteriors: Array | None) -> Array:
    """Two statistics, (2, d), of those that the signal depends on, whose means vary most.

    If it depends on only one, the other is what varies most beside that.
    """
    spreads = np.sqrt(np.diag(covariance))
    spreads = np.where(spreads > 0, spreads, 1)
    correlation = covariance / np.outer(spreads, spreads)
    deciding = _deciding(scene, spreads)  # all that follows is in units of the spreads
    weights = np.square(deciding).sum(0)
    top_two = np.sort(np.argsort(-weights, kind="stable")[:2])
    if weights[top_two].sum() >= ALONG_AXES * weights.sum() or len(spreads) == 2:
        return np.eye(len(spreads))[top_two]
    span = _main_axes(deciding.T @ deciding)[1]
    variances, axes = _main_axes(span @ correlation @ span.T)
    unit = axes @ span / np.sqrt(variances)[:, None]  # uncorrelated, and of variance 1
    between = _of_means(scene, posteriors) / np.outer(spreads, spreads)
    chosen = (np.linalg.eigh(unit @ between @ unit.T)[1].T[::-1] @ unit)[:2]
    while len(chosen) < 2:
        explained = correlation @ chosen.T
        rest = np.linalg.eigh(correlation - explained @ explained.T)[1][:, -1]
        chosen = np.vstack([chosen, rest - rest @ explained @ chosen])
    rows = chosen / spreads
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows * np.sign(rows[[0, 1], np.abs(chosen).argmax(1), None])


def _deciding(scene: Scene, spreads: Array) -> Array:
    """Rows that span the statistics on which the signal, and what it reveals, depend."""
    sites = scene.policy.diagram.sites
    slopes = np.sqrt(scene.masses)[:, None] * (sites - scene.masses @ sites) * spreads
    rows = [slopes / (np.linalg.norm(slopes) or 1)]
    for signal in np.flatnonzero(scene.policy.revealed):
        statistics = scene.policy.statistics_of(int(signal)) * spreads
        lengths = np.linalg.norm(statistics, axis=1, keepdims=True)
        rows.append(np.sqrt(scene.masses[signal]) * statistics / lengths)
    return np.vstack(rows)


def _main_axes(covariance: Array) -> tuple[Array, Array]:
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > FLAT * max(variances.max(), 0)
    return variances[kept], axes.T[kept]


def _of_means(scene: Scene, posteriors: Array | None) -> Array:
    """The covariance of the posterior mean."""
    if posteriors is not None and len(posteriors) > 1 and scene.policy.revealed.any():
        return np.cov(posteriors[:, :-1].T)
    used = np.isfinite(scene.means[:, 0])
    return np.cov(scene.means[used].T, aweights=scene.masses[used], bias=True)


def _scatter(scene: Scene, ax: Axes, states: Array, posteriors: Array, axes: Array) -> None:
    across, up = axes @ states.T
    ax.scatter(across, up, s=12, color=scene.blend(states), linewidths=0)
    if (scene.told < states.shape[1]).any():  # else they are the states themselves
        _mark_news(ax, posteriors[posteriors[:, -1] > 0, :-1] @ axes.T)


def _mark_news(ax: Axes, means: Array) -> None:
    if len(means):
        ax.scatter(
            means[:, 0], means[:, 1], s=5, color=canvas.BLUE, linewidths=0, label="posterior mean"
        )


def _keep_to_the_bulk(ax: Axes, points: Array, means: Array, masses: Array) -> None:
    box = np.stack([points.min(0), points.max(0)])
    bulk = bulk_of(points, box, means, masses)
    if bulk is not None:
        ax.set(xlim=canvas.padded(bulk[:, 0]), ylim=canvas.padded(bulk[:, 1]))
    canvas.note_tails(ax, bulk is not None)
