"""Turn torch.distributions and frozen scipy.stats objects into laws."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.special import gammaincinv, ndtr, ndtri
from torch import distributions as td

from .._inputs import Array, as_points, to_numpy
from .atoms import Atoms
from .histogram import Histogram
from .law import Law
from .sampled import Simulated, Transformed
from .support import midpoints

LINE_CELLS = 2**14
MAX_ATOMS = 2**22
TAIL = 8.0  # a line is cut where a normal would be after 8 standard deviations: mass 6e-16


def law_of(distribution: Any) -> Law:
    if isinstance(distribution, td.Distribution):
        return _torch_law(distribution)
    if type(distribution).__module__.startswith("scipy.stats") or hasattr(distribution, "rvs"):
        return _scipy_law(distribution)
    raise TypeError(
        "distribution must be a torch.distributions object or a frozen scipy.stats one, such as "
        f"scipy.stats.norm(0, 1), not {type(distribution).__name__}"
    )


def uniform_box(distribution: Any) -> tuple[Array, Array] | None:
    """The corners, if this is a uniform distribution."""
    base = _independent_base(distribution)
    if isinstance(base, td.Uniform):
        return to_numpy(base.low).ravel(), to_numpy(base.high).ravel()
    if getattr(getattr(distribution, "dist", None), "name", None) == "uniform":
        low, high = np.broadcast_arrays(*distribution.support())
        return low.ravel(), high.ravel()
    return None


def _independent_base(distribution: Any) -> Any:
    while isinstance(distribution, td.Independent):
        distribution = distribution.base_dist
    return distribution


def _require_mean(mean: Any) -> None:
    if not np.isfinite(mean).all():
        raise ValueError("distribution has no finite mean, so posterior means are undefined")


def _gaussian(mean: Array, covariance: Array) -> Law:
    if len(mean) == 1:
        from scipy.stats import norm

        return _scipy_law(norm(mean[0], covariance.item() ** 0.5))
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > 1e-13 * len(mean)
    # The widest direction gets the first Sobol coordinate, which is the most even.
    factor = (scale[:, None] * axes[:, kept] * np.sqrt(variances[kept])).T[::-1]
    return Transformed(partial(_gaussian_states, mean, factor), len(factor), bounded=False)


def _gaussian_states(mean: Array, factor: Array, unit: Array) -> Array:
    return mean + ndtri(unit) @ factor


def _dirichlet(concentration: Array) -> Law:
    return Transformed(partial(_dirichlet_states, concentration), len(concentration))


def _dirichlet_states(concentration: Array, unit: Array) -> Array:
    gammas = np.maximum(gammaincinv(concentration, unit), 1e-300)
    return gammas / gammas.sum(1, keepdims=True)


def _line(table: Callable[[int], tuple[Array, Array]], bounded: bool, finer: bool = False) -> Law:
    """A fine histogram, from a function that gives the edges and masses of so many cells."""
    edges, masses = table(4 * LINE_CELLS if finer else LINE_CELLS)
    below = np.concatenate([[0], np.cumsum(masses)])
    usable = np.isfinite(edges)
    edges, below = np.maximum.accumulate(edges[usable]), below[usable]
    # Cells too thin to tell apart after centring are joined to their neighbours.
    quartiles = np.interp([0.25 * below[-1], 0.75 * below[-1]], below, edges)
    grain = max(1e-11 * np.ptp(quartiles), 8 * np.spacing(np.abs(quartiles).max()))
    kept = np.unique(np.floor(edges / grain), return_index=True)[1]
    masses = np.diff(np.append(below[kept[:-1]], below[-1]))
    closer: Any = None if finer else partial(_line, table, bounded, True)
    return Histogram([edges[kept]], masses, closer, bounded=bounded)


def _scipy_law(distribution: Any) -> Law:
    kind = type(distribution).__name__
    if kind == "multivariate_normal_frozen":
        return _gaussian(distribution.mean, distribution.cov)
    if kind == "dirichlet_frozen":
        return _dirichlet(distribution.alpha.astype(float))
    if kind == "multivariate_t_frozen" and distribution.df <= 1:
        _require_mean(np.inf)
    if not hasattr(distribution, "support"):
        return Simulated(partial(_scipy_states, distribution), hasattr(distribution, "pmf"))
    try:
        ends = np.array(np.broadcast_arrays(*distribution.support()), dtype=float)
    except TypeError as error:
        raise TypeError("distribution is not frozen: give it its parameters first") from error
    _require_mean(distribution.mean())
    bounded = bool(np.isfinite(ends).all())
    if ends[0].size > 1:  # an array of parameters: independent coordinates
        return Transformed(_quantile_function(distribution), ends[0].size, bounded=bounded)
    if _is_discrete(distribution):
        return _scipy_atoms(distribution)
    return _line(partial(_scipy_table, distribution), bounded)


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
    states = _integers(low, high)
    return Atoms(states[:, None], distribution.pmf(states))


def _integers(low: float, high: float) -> Array:
    if not high - low < MAX_ATOMS:
        raise ValueError(
            f"distribution spreads over more than {MAX_ATOMS} integers; use Prior.from_samples"
        )
    return np.arange(low, high + 1, dtype=float)


def _scipy_table(distribution: Any, cells: int) -> tuple[Array, Array]:
    """Edges at the quantiles of evenly spaced normal scores, which resolves both tails."""
    levels = ndtr(np.linspace(-TAIL, 0, cells // 2 + 1))
    upper = distribution.isf if hasattr(distribution, "isf") else distribution.iccdf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # far quantiles may fail; `_line` drops those
        edges = np.concatenate([_quantile_function(distribution)(levels), upper(levels[-2::-1])])
    masses = np.diff(levels)
    return edges, np.concatenate([masses, masses[::-1]])


def _torch_law(distribution: td.Distribution) -> Law:
    base = _independent_base(distribution)
    size = (distribution.batch_shape + distribution.event_shape).numel()
    with suppress(NotImplementedError):  # a transformed distribution does not know its mean
        _require_mean(to_numpy(base.probs if isinstance(base, td.Categorical) else base.mean))
    if isinstance(base, td.Normal):
        return _gaussian(to_numpy(base.mean).ravel(), np.diag(to_numpy(base.stddev).ravel() ** 2))
    if not base.batch_shape:
        if isinstance(base, td.MultivariateNormal | td.LowRankMultivariateNormal):
            return _gaussian(to_numpy(base.mean), to_numpy(base.covariance_matrix))
        if isinstance(base, td.Dirichlet):
            return _dirichlet(to_numpy(base.concentration))
    support: Any = getattr(base.support, "base_constraint", base.support)
    bounded = base.has_enumerate_support or all(
        hasattr(support, end) for end in ("lower_bound", "upper_bound")
    )
    if base.has_enumerate_support and not base.batch_shape.numel() > 1:
        states = base.enumerate_support()
        masses = np.exp(to_numpy(base.log_prob(states))).ravel()
        return Atoms(to_numpy(states).reshape(len(masses), -1), masses)
    if size > 1:
        if not base.event_shape:
            with suppress(NotImplementedError):  # not every family has a quantile function
                return Transformed(partial(_torch_quantiles, base), size, bounded=bounded)
        return Simulated(partial(_torch_states, distribution), bounded)
    draws = _torch_states(base, 2**14, np.random.default_rng(0))
    if support.is_discrete:
        reach = 3 * np.ptp(draws) + 16
        counts = _integers(max(0, draws.min() - reach), draws.max() + reach)
        return Atoms(counts[:, None], np.exp(_log_density(base, counts)))
    return _line(partial(_torch_table, base, draws.ravel()), bounded)


def _torch_states(distribution: td.Distribution, count: int, rng: np.random.Generator) -> Array:
    with torch.random.fork_rng():
        torch.manual_seed(int(rng.integers(2**62)))
        states = to_numpy(distribution.sample((count,)))
    return as_points(states.reshape(count, -1), "distribution's sample")


def _torch_quantiles(distribution: td.Distribution, unit: Array) -> Array:
    with torch.random.fork_rng():
        like = distribution.sample()
    levels = torch.as_tensor(unit, device=like.device).reshape(-1, *like.shape)
    return to_numpy(distribution.icdf(levels)).reshape(unit.shape)


def _log_density(distribution: td.Distribution, states: Array) -> Array:
    """−∞ off the support."""
    with torch.random.fork_rng():
        like = distribution.sample()
    values = torch.as_tensor(states, device=like.device).reshape(-1, *like.shape)
    support: Any = distribution.support
    inside = support.check(values).reshape(-1).cpu().numpy()
    result = np.full(len(states), -np.inf)
    result[inside] = to_numpy(distribution.log_prob(values[inside])).ravel()
    return np.nan_to_num(result, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


def _torch_table(distribution: td.Distribution, draws: Array, cells: int) -> tuple[Array, Array]:
    """Tabulate the density after stretching its support to the whole line, where it is tame."""
    support: Any = distribution.support
    support = getattr(support, "base_constraint", support)
    low = float(torch.as_tensor(getattr(support, "lower_bound", -np.inf)).min())
    high = float(torch.as_tensor(getattr(support, "upper_bound", np.inf)).max())
    stretch, squeeze = _unconstrained(low, high)
    with np.errstate(all="ignore"):
        sample = stretch(draws)
        start, middle, end = np.quantile(sample[np.isfinite(sample)], [0.01, 0.5, 0.99])
        reach = 4 if np.isfinite([low, high]).any() else 12
        edges = squeeze(middle + (end - start) / 4 * np.sinh(np.linspace(-reach, reach, cells + 1)))
        edges = np.unique(edges[np.abs(edges) < 1e150])
        centres, half = midpoints(edges), np.diff(edges) / 2
        gauss = [_log_density(distribution, centres + side * half / 3**0.5) for side in (-1, 1)]
    masses = np.exp(gauss).sum(0) * half
    if abs(masses.sum() - 1) > 1e-3:
        raise ValueError(
            f"distribution's density sums to {masses.sum():.4f} on a fine mesh, not 1; "
            "pass draws from it to Prior.from_samples"
        )
    below, above = np.cumsum(masses), np.cumsum(masses[::-1])[::-1]
    used = np.flatnonzero((below > ndtr(-TAIL)) & (above > ndtr(-TAIL)))
    return edges[used[0] : used[-1] + 2], masses[used[0] : used[-1] + 1]


def _unconstrained(low: float, high: float) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """A rising map from the interval onto the line, and its inverse."""
    if np.isfinite(low) and np.isfinite(high):
        return (
            lambda y: np.log((y - low) / (high - y)),
            lambda z: low + (high - low) / (1 + np.exp(-z)),
        )
    if np.isfinite(low):
        return lambda y: np.log(y - low), lambda z: low + np.exp(z)
    if np.isfinite(high):
        return lambda y: -np.log(high - y), lambda z: high - np.exp(-z)
    return np.asarray, np.asarray
