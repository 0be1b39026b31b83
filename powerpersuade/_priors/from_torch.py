"""Turn a torch.distributions object into a law."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr
from torch import distributions as td

from .._inputs import Array, as_points, to_numpy
from .atoms import Atoms
from .families import TAIL, dirichlet, gaussian, integers, line, require_mean
from .law import Law
from .sampled import Simulated, Transformed
from .support import midpoints


def independent_base(distribution: Any) -> Any:
    while isinstance(distribution, td.Independent):
        distribution = distribution.base_dist
    return distribution


def torch_law(distribution: td.Distribution) -> Law:
    base = independent_base(distribution)
    size = (distribution.batch_shape + distribution.event_shape).numel()
    with suppress(NotImplementedError):  # a transformed distribution does not know its mean
        require_mean(to_numpy(base.probs if isinstance(base, td.Categorical) else base.mean))
    if isinstance(base, td.Normal):
        return gaussian(to_numpy(base.mean).ravel(), np.diag(to_numpy(base.stddev).ravel() ** 2))
    if not base.batch_shape:
        if isinstance(base, td.MultivariateNormal | td.LowRankMultivariateNormal):
            return gaussian(to_numpy(base.mean), to_numpy(base.covariance_matrix))
        if isinstance(base, td.Dirichlet):
            return dirichlet(to_numpy(base.concentration))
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
        counts = integers(max(0, draws.min() - reach), draws.max() + reach)
        return Atoms(counts[:, None], np.exp(_log_density(base, counts)))
    return line(partial(_torch_table, base, draws.ravel()), bounded)


def _torch_states(distribution: td.Distribution, count: int, rng: np.random.Generator) -> Array:
    with torch.random.fork_rng():
        torch.manual_seed(int(rng.integers(2**62)))
        states = to_numpy(distribution.sample((count,)))
    return as_points(states.reshape(count, -1), "distribution's sample")


def _as_draws(distribution: td.Distribution, rows: Array) -> torch.Tensor:
    """The rows, with the device and the shape that this distribution's draws have."""
    with torch.random.fork_rng():
        like = distribution.sample()
    return torch.as_tensor(rows, device=like.device).reshape(-1, *like.shape)


def _torch_quantiles(distribution: td.Distribution, unit: Array) -> Array:
    return to_numpy(distribution.icdf(_as_draws(distribution, unit))).reshape(unit.shape)


def _log_density(distribution: td.Distribution, states: Array) -> Array:
    """−∞ off the support."""
    values = _as_draws(distribution, states)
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
