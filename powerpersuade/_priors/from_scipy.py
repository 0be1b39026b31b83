"""Turn a frozen scipy.stats object into a law."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._inputs import Array, as_points
from .atoms import Atoms
from .families import TAIL, dirichlet, gaussian, integers, line, require_mean
from .law import Law
from .sampled import Simulated, Transformed


def scipy_law(distribution: Any) -> Law:
    kind = type(distribution).__name__
    if kind == "multivariate_normal_frozen":
        return gaussian(distribution.mean, distribution.cov)
    if kind == "dirichlet_frozen":
        return dirichlet(distribution.alpha.astype(float))
    if kind == "multivariate_t_frozen" and distribution.df <= 1:
        require_mean(np.inf)
    if not hasattr(distribution, "support"):
        return Simulated(partial(_scipy_states, distribution), hasattr(distribution, "pmf"))
    try:
        ends = np.array(np.broadcast_arrays(*distribution.support()), dtype=float)
    except TypeError as error:
        raise TypeError("distribution is not frozen: give it its parameters first") from error
    require_mean(distribution.mean())
    bounded = bool(np.isfinite(ends).all())
    if ends[0].size > 1:  # an array of parameters: independent coordinates
        return Transformed(_quantile_function(distribution), ends[0].size, bounded=bounded)
    if _is_discrete(distribution):
        return _scipy_atoms(distribution)
    return line(partial(_scipy_table, distribution), bounded)


def _is_discrete(distribution: Any) -> bool:
    if hasattr(distribution, "ppf"):
        return hasattr(getattr(distribution, "dist", distribution), "pmf")
    return bool(distribution.pmf(distribution.median()) > 0)  # scipy's newer classes


def _quantile_function(distribution: Any) -> Callable[[Array], Array]:
    return distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf


def _scipy_states(distribution: Any, count: int, rng: np.random.Generator) -> Array:
    states = np.reshape(distribution.rvs(size=count, random_state=rng), (count, -1))
    return as_points(states, "distribution's sample")


def _scipy_atoms(distribution: Any) -> Law:
    family = getattr(distribution, "dist", distribution)
    low, high = _quantile_function(distribution)(np.array([1e-15, 1 - 1e-15])).ravel()
    if hasattr(family, "xk"):  # a listed set of values, perhaps shifted
        shift = distribution.support()[0] - family.xk.min()
        return Atoms((family.xk + shift)[:, None].astype(float), family.pk)
    states = integers(low, high)
    return Atoms(states[:, None], distribution.pmf(states))


def _scipy_table(distribution: Any, cells: int) -> tuple[Array, Array]:
    """Edges at the quantiles of evenly spaced normal scores, which resolves both tails."""
    levels = ndtr(np.linspace(-TAIL, 0, cells // 2 + 1))
    upper = distribution.isf if hasattr(distribution, "isf") else distribution.iccdf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # far quantiles may fail; `line` drops those
        edges = np.concatenate([_quantile_function(distribution)(levels), upper(levels[-2::-1])])
    masses = np.diff(levels)
    return edges, np.concatenate([masses, masses[::-1]])
