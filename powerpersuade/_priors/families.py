"""The laws that distributions from torch and from scipy both come down to."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtr, ndtri, softmax

from .._inputs import Array
from .._numbers import ROUNDING, TINY
from .atoms import Atoms
from .cdf.kinds import Cdf, Distribution, normal
from .histogram import Histogram
from .law import Law
from .sampled import SUPPORT_SIZE, Independent, Simulated, Transformed
from .support import Cloud, mesh, midpoints
from .tabulate.fitting import Density, panels_of
from .tabulate.moments import Moments, check, check_cloud, estimated, no_mean, require_light_tails
from .tabulate.panels import SETTLED, Panels

LINE_CELLS = 2**14
TAIL = 8.0  # a normal is cut after 8 standard deviations: mass 6e-16
MAX_MARGINALS = 64  # more independent coordinates are not tabulated one by one
EXACT = 1e-12  # a smaller relative error in the moments of atoms is rounding
RESOLVED = 1e-12  # of the spread: the least distance between states that a table tells apart


def gaussian(mean: Array, covariance: Array) -> Law:
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise no_mean()
    if not covariance.any():
        return Atoms(mean[None].astype(float))
    if len(mean) == 1:
        table = partial(_gaussian_table, mean.item(), covariance.item() ** 0.5)
        on_line = _checked(line(table, bounded=False), Moments.of(mean, covariance.item()))
        on_line.distribution = normal(mean.item(), covariance.item() ** 0.5)
        return on_line
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > ROUNDING * len(mean)
    # The widest direction gets the first Sobol coordinate, which is the most even.
    factor = (scale[:, None] * axes[:, kept] * np.sqrt(variances[kept])).T[::-1]
    law = Transformed(partial(_gaussian_states, mean, factor), len(factor), bounded=False)
    law.normal = mean.astype(float), factor
    check_cloud(law.support, Moments.of(mean, spread**2))
    return law


def _gaussian_table(mean: float, spread: float, cells: int) -> tuple[Array, Array]:
    scores = np.linspace(-TAIL, TAIL, cells + 1)
    lower = np.diff(ndtr(scores[: cells // 2 + 1]))
    return mean + spread * scores, np.concatenate([lower, lower[::-1]])


def _gaussian_states(mean: Array, factor: Array, unit: Array) -> Array:
    return mean + ndtri(unit) @ factor


def dirichlet(concentration: Array) -> Law:
    mean = concentration / concentration.sum()
    own = Moments(mean, mean * (1 - mean) / (1 + concentration.sum()))
    return transformed(partial(_dirichlet_states, concentration), len(concentration), True, own)


def _dirichlet_states(concentration: Array, unit: Array) -> Array:
    gammas = gammaincinv(concentration, unit)
    near_zero = (np.log(unit) + gammaln(concentration + 1)) / concentration  # where they underflow
    return softmax(np.where(gammas > TINY, np.log(np.maximum(gammas, TINY)), near_zero), axis=1)


def atoms(cloud: Cloud, own: Moments, complete: bool = True) -> Law:
    law = Atoms(cloud.states, cloud.masses)
    law.complete = complete
    error = check_cloud(law.cloud, own)
    if error > EXACT:
        law.error = error
    law.heavy = own.is_heavy
    return law


def tabulated(
    density: Density, landmarks: Array, ends: Array, own: Moments, loc: Any = 0.0, scale: Any = 1.0
) -> Law:
    """The law of loc + scale · y, where y has this density. `own` is of that law."""
    bare = Moments((own.mean - loc) / scale, own.variance / scale**2)
    if np.spacing(abs(float(loc))) > RESOLVED * scale:  # the shift has taken the mean's digits
        bare = Moments.of(variance=bare.variance)
    panels, error = panels_of(density, landmarks, ends, bare)
    table = partial(_placed_table, panels, float(loc), float(scale))
    law = _checked(line(table, bool(np.isfinite(ends).all())), own)
    law.error = max(error, SETTLED)
    law.heavy = panels.heavy
    return law


def with_cdf(law: Law, cdf: Cdf | None, ends: Array, own: Moments) -> Law:
    """A table on the line, which a proof may then look behind. `ends` are of all its components."""
    if cdf:
        law.distribution = Distribution(cdf, float(ends.min()), float(ends.max()), own.mean.item())
    return law


def _placed_table(panels: Panels, loc: float, scale: float, cells: int) -> tuple[Array, Array]:
    edges, masses = panels.table(cells)
    return loc + scale * edges, masses


def _checked(law: Histogram, own: Moments) -> Histogram:
    cloud = law.support.marginal(0)
    widths = np.diff(law.edges[0])
    tabled = Moments(cloud.mean(), cloud.variance() + cloud.masses @ widths**2 / 12)
    check(tabled, own, cloud.masses @ np.abs(cloud.states - tabled.mean))
    return law


def line(
    table: Callable[[int], tuple[Array, Array]], bounded: bool, finer: bool = False
) -> Histogram:
    """A fine histogram, from a function that gives the edges and masses of so many cells."""
    if finer:
        edges, masses = table(4 * LINE_CELLS)
        refine = None
    else:
        edges, masses = table(LINE_CELLS)
        refine = partial(line, table, bounded, True)
    # Cells too thin to tell apart after centring are joined to their neighbours.
    mean = masses @ midpoints(edges)
    grain = max(RESOLVED * masses @ np.abs(midpoints(edges) - mean), 8 * np.spacing(abs(mean)))
    kept = np.unique(np.round((edges - mean) / grain), return_index=True)[1]
    if len(kept) < 2:
        raise ValueError(
            f"distribution is too narrow for float64 to resolve near {mean:.6g}; shift it towards 0"
        )
    return Histogram([edges[kept]], np.add.reduceat(masses, kept[:-1]), refine, bounded=bounded)


def product(marginals: list[Any]) -> Law:
    """Independent coordinates, each with a law on the line."""
    if len(marginals) == 1:
        return marginals[0]
    law = _joint_atoms(marginals)
    if law is None:
        law = Independent(marginals)
        check_cloud(law.support, law.own)
    law.complete = all(marginal.complete for marginal in marginals)
    law.error = max(marginal.error for marginal in marginals)
    return law


def _joint_atoms(marginals: list[Law]) -> Law | None:
    """Every combination of the marginals' atoms, if they are atomic and these are few enough."""
    if not all(law.atomic for law in marginals):
        return None
    clouds = [law.support.cloud() for law in marginals]
    if math.prod(cloud.size for cloud in clouds) > SUPPORT_SIZE:
        return None
    masses = reduce(np.multiply.outer, [cloud.masses for cloud in clouds])
    return Atoms(mesh([cloud.states[:, 0] for cloud in clouds]), masses.ravel())


def transformed(quantiles: Callable[[Array], Array], size: int, bounded: bool, own: Moments) -> Law:
    return _confirmed(Transformed(quantiles, size, bounded=bounded, own=own), own)


def simulated(sampler: Callable[..., Array], bounded: bool, own: Moments) -> Law:
    """Moments that the distribution does not state are estimated from many more draws."""
    error = 0.0
    if np.isnan(own).any():
        if np.isnan(own.mean).any() and not bounded:
            require_light_tails(sampler(SUPPORT_SIZE, np.random.default_rng(0)))
        estimate, error = estimated(sampler)
        own = Moments.of(*(np.where(np.isnan(a), b, a) for a, b in zip(own, estimate, strict=True)))
    law = _confirmed(Simulated(sampler, bounded, own), own)
    law.error = error
    return law


def _confirmed(law: Transformed | Simulated, own: Moments) -> Law:
    if np.isinf(own.mean).any():
        raise no_mean()
    if np.isnan(own.mean).any() and not law.bounded:
        require_light_tails(law.support.states)
    check_cloud(law.support, own)
    law.heavy = own.is_heavy
    return law
