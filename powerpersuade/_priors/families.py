"""The laws that distributions from torch and from scipy both come down to."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from .._inputs import Array
from .._numbers import ROUNDING, TINY
from .histogram import Histogram
from .law import Law
from .sampled import Transformed

LINE_CELLS = 2**14
MAX_ATOMS = 2**22
TAIL = 8.0  # a line is cut where a normal would be after 8 standard deviations: mass 6e-16
GRAIN = 1e-11  # of the interquartile range: the thinnest cell that survives centring


def require_mean(mean: Any) -> None:
    if not np.isfinite(mean).all():
        raise ValueError("distribution has no finite mean, so posterior means are undefined")


def gaussian(mean: Array, covariance: Array) -> Law:
    if len(mean) == 1:
        return line(partial(_gaussian_table, mean.item(), covariance.item() ** 0.5), bounded=False)
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > ROUNDING * len(mean)
    # The widest direction gets the first Sobol coordinate, which is the most even.
    factor = (scale[:, None] * axes[:, kept] * np.sqrt(variances[kept])).T[::-1]
    return Transformed(partial(_gaussian_states, mean, factor), len(factor), bounded=False)


def _gaussian_table(mean: float, spread: float, cells: int) -> tuple[Array, Array]:
    scores = np.linspace(-TAIL, TAIL, cells + 1)
    lower = np.diff(ndtr(scores[: cells // 2 + 1]))
    return mean + spread * scores, np.concatenate([lower, lower[::-1]])


def _gaussian_states(mean: Array, factor: Array, unit: Array) -> Array:
    return mean + ndtri(unit) @ factor


def dirichlet(concentration: Array) -> Law:
    return Transformed(partial(_dirichlet_states, concentration), len(concentration))


def _dirichlet_states(concentration: Array, unit: Array) -> Array:
    gammas = np.maximum(gammaincinv(concentration, unit), TINY)
    return gammas / gammas.sum(1, keepdims=True)


def line(table: Callable[[int], tuple[Array, Array]], bounded: bool, finer: bool = False) -> Law:
    """A fine histogram, from a function that gives the edges and masses of so many cells."""
    edges, masses = table(4 * LINE_CELLS if finer else LINE_CELLS)
    below = np.concatenate([[0], np.cumsum(masses)])
    usable = np.isfinite(edges)
    edges, below = np.maximum.accumulate(edges[usable]), below[usable]
    # Cells too thin to tell apart after centring are joined to their neighbours.
    quartiles = np.interp([0.25 * below[-1], 0.75 * below[-1]], below, edges)
    grain = max(GRAIN * np.ptp(quartiles), 8 * np.spacing(np.abs(quartiles).max()))
    kept = np.unique(np.floor(edges / grain), return_index=True)[1]
    masses = np.diff(np.append(below[kept[:-1]], below[-1]))
    closer: Any = None if finer else partial(line, table, bounded, True)
    return Histogram([edges[kept]], masses, closer, bounded=bounded)


def integers(low: float, high: float) -> Array:
    if not high - low < MAX_ATOMS:
        raise ValueError(
            f"distribution spreads over more than {MAX_ATOMS} integers; use Prior.from_samples"
        )
    return np.arange(low, high + 1, dtype=float)
