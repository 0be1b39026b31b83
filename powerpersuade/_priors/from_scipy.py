"""Turn a frozen scipy.stats object, of the old classes or the new, into a law."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._inputs import Array, as_points
from .cdf.kinds import Placed
from .cdf.of_scipy import is_discrete, of_family, of_new_style
from .families import (
    MAX_MARGINALS,
    atoms,
    dirichlet,
    gaussian,
    product,
    simulated,
    tabulated,
    transformed,
    with_cdf,
)
from .law import Law
from .support import Cloud
from .tabulate.lattice import lattice
from .tabulate.moments import Moments, no_mean
from .tabulate.panels import LEVELS

WHOLE_LINE = -np.inf, np.inf
KERNEL_LANDMARKS = np.array([-3, -1, 0, 1, 3])  # bandwidths round each cluster of data


def scipy_law(distribution: Any) -> Law:
    kind = type(distribution).__name__
    if kind == "multivariate_normal_frozen":
        return gaussian(distribution.mean, distribution.cov)
    if kind == "dirichlet_frozen":
        return dirichlet(distribution.alpha.astype(float))
    if hasattr(distribution, "resample"):
        return _kernel_estimate(distribution)
    if not hasattr(distribution, "support"):
        return _drawn(distribution)
    return _coordinatewise(distribution)


def _drawn(distribution: Any) -> Law:
    """A joint distribution, of which only draws and perhaps moments are known."""
    kind = type(distribution).__name__
    if not hasattr(distribution, "rvs") or kind.endswith("_gen"):
        raise TypeError(
            f"distribution is a {kind}, which is not frozen or cannot be drawn from; give it "
            "its parameters, or list its states in Prior.from_samples"
        )
    bounded = hasattr(distribution, "pmf")
    return simulated(partial(_scipy_states, distribution), bounded, _joint_moments(distribution))


def _coordinatewise(distribution: Any) -> Law:
    """A distribution on the line, or a batch of them."""
    try:
        ends = np.array(np.broadcast_arrays(*distribution.support()), dtype=float)
    except TypeError as error:
        raise TypeError("distribution is not frozen: give it its parameters first") from error
    if np.isnan(ends).any():
        raise ValueError("distribution has invalid parameters: its support is NaN")
    size = ends[0].size
    if size > MAX_MARGINALS:
        quantiles = partial(_scipy_quantiles, distribution, ends[0].shape)
        return transformed(quantiles, size, bool(np.isfinite(ends).all()), _moments(distribution))
    return product([_marginal(distribution, ends[0].shape, k) for k in range(size)])


def _marginal(distribution: Any, shape: tuple[int, ...], axis: int) -> Law:
    if hasattr(distribution, "ppf"):
        return _old_style(distribution, shape, axis)
    own = _moments(distribution).axis(axis)

    def along(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: function(x.reshape(-1, *[1] * len(shape))).reshape(len(x), -1)[:, axis]

    parts = getattr(distribution, "components", [distribution])
    marks = np.array([along(part.icdf)(LEVELS) for part in parts])
    ends = np.array(
        [[np.ravel(np.broadcast_to(e, shape))[axis] for e in p.support()] for p in parts]
    )
    if is_discrete(distribution):
        cloud, complete = lattice(along(distribution.pmf), marks[:, len(LEVELS) // 2], *ends[0])
        law = atoms(cloud, own, complete)
    else:
        law = tabulated(along(distribution.pdf), marks, ends.astype(float), own)
    return with_cdf(law, of_new_style(distribution, along), ends, own)


def _old_style(distribution: Any, shape: tuple[int, ...], axis: int) -> Law:
    """Tabulate it without its shift and scale, which would blur a lattice or a pole."""
    family = getattr(distribution, "dist", distribution)
    args = getattr(distribution, "args", ())
    keywords = getattr(distribution, "kwds", {})
    shapes, *placing = family._parse_args(*args, **keywords)
    loc, scale, *shapes = (np.broadcast_to(p, shape).flat[axis] for p in (*placing, *shapes))
    own = _old_moments(family, shapes)
    own = Moments(loc + scale * own.mean, scale**2 * own.variance)
    if np.isinf(own.mean).any():
        raise no_mean()
    if hasattr(family, "xk"):  # a listed set of values
        return atoms(Cloud.of(family.xk[:, None].astype(float) + loc, family.pk), own)
    if family.name == "poisson_binom":  # its one parameter is a list
        shapes = [np.array(shapes)]
    ends = np.array(family.support(*shapes), dtype=float)
    if family.name == "vonmises":  # its density repeats along the whole line
        ends = np.array([-np.pi, np.pi])
    if hasattr(family, "pmf"):
        median = np.atleast_1d(family.ppf(0.5, *shapes))
        cloud, complete = lattice(lambda k: family.pmf(k, *shapes), median, *ends)
        law = atoms(cloud.shifted(-loc), own, complete)
    else:
        marks = getattr(family, "_hbins", None)  # of a histogram, whose bars may be narrow
        if marks is None:
            marks = family.ppf(LEVELS, *shapes)
        density = partial(_old_density, family, shapes)
        law = tabulated(density, np.clip(marks, *ends)[None], ends[None], own, loc, scale)
    cdf = of_family(family, shapes)
    return with_cdf(law, cdf and Placed(cdf, float(loc), float(scale)), loc + scale * ends, own)


def _old_density(family: Any, shapes: list[Any], states: Array) -> Array:
    try:
        return family.pdf(states, *shapes)
    except OverflowError:  # some raise this at a pole
        if len(states) == 1:
            return np.array([np.inf])
        return np.concatenate([_old_density(family, shapes, s) for s in np.array_split(states, 2)])


def _old_moments(family: Any, shapes: list[Any]) -> Moments:
    """Those with a formula. scipy's fallback is slow, and less exact than a table."""
    from scipy import stats

    def has(method: str) -> bool:
        generic = (getattr(base, method) for base in (stats.rv_continuous, stats.rv_discrete))
        return getattr(type(family), method) not in generic

    if has("_munp"):
        return Moments.of(*family.stats(*shapes, moments="mv"))
    if not has("_stats"):
        return Moments.of()
    options = {"moments": "mv"} if family._stats_has_moments else {}
    mean, variance = family._stats(*map(np.atleast_1d, shapes), **options)[:2]
    return Moments.of(mean, variance)


def _moments(distribution: Any) -> Moments:
    if hasattr(distribution, "ppf"):
        return Moments.of(distribution.mean(), distribution.var())
    if hasattr(distribution, "components"):
        return Moments.of(distribution.mean(), distribution.variance())
    for method in "formula", "transform":  # not by quadrature, which is less exact than a table
        with suppress(NotImplementedError):
            mean = distribution.mean(method=method)
            return Moments.of(mean, distribution.variance(method=method))
    return Moments.of()


def _joint_moments(distribution: Any) -> Moments:
    if type(distribution).__name__ == "multivariate_t_frozen":
        return _student_moments(distribution)

    def stated(name: str) -> Any:
        value = getattr(distribution, name, None)
        return value() if callable(value) else value

    if hasattr(distribution, "cov") and not hasattr(distribution, "var"):
        return Moments.of(stated("mean"), np.diagonal(stated("cov"), axis1=-2, axis2=-1))
    return Moments.of(stated("mean"), stated("var"))


def _student_moments(distribution: Any) -> Moments:
    freedom = distribution.df
    squared_scales = np.diag(distribution.shape)
    if freedom > 2:
        return Moments.of(distribution.loc, squared_scales / (1 - 2 / freedom))
    if freedom > 1:
        return Moments.of(distribution.loc, np.inf * squared_scales)
    return Moments.of(np.inf, np.inf * squared_scales)


def _kernel_estimate(estimate: Any) -> Law:
    data = Cloud.of(estimate.dataset.T.astype(float), estimate.weights)
    own = Moments.of(data.mean(), data.variance() + np.diag(estimate.covariance))
    if estimate.d > 1:
        return simulated(partial(_resampled, estimate), False, own)
    width = estimate.covariance.item() ** 0.5
    clusters = np.unique(np.round(data.states / (4 * width))) * 4
    marks = width * np.unique(clusters[:, None] + KERNEL_LANDMARKS)
    return tabulated(estimate.pdf, marks[None], np.array([WHOLE_LINE]), own)


def _resampled(estimate: Any, count: int, rng: np.random.Generator) -> Array:
    return estimate.resample(count, seed=rng).T


def _scipy_quantiles(distribution: Any, shape: tuple[int, ...], unit: Array) -> Array:
    quantile = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    return quantile(unit.reshape(-1, *shape)).reshape(unit.shape)


def _scipy_states(distribution: Any, count: int, rng: np.random.Generator) -> Array:
    draws = distribution.rvs(size=count, random_state=rng)
    if isinstance(draws, tuple):
        draws = np.stack(draws, axis=-1)
    return as_points(np.reshape(draws, (count, -1)), "distribution's sample")


def _scipy_table(distribution: Any, cells: int) -> tuple[Array, Array]:
    """Released pickles of priors name this function, for their finer table."""
    law: Any = scipy_law(distribution).refined()
    return law.edges[0], law.support.masses
