"""Turn a torch.distributions object into a law."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch import distributions as td

from .._calling import WidenToDouble
from .._inputs import Array, as_points, to_numpy
from .cdf.of_torch import cdf_of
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

DRAWS = 2**12  # for landmarks


def independent_base(distribution: Any) -> Any:
    while isinstance(distribution, td.Independent):
        distribution = distribution.base_dist
    return distribution


def torch_law(distribution: td.Distribution) -> Law:
    base = independent_base(distribution)
    if isinstance(base, td.Normal):
        return gaussian(to_numpy(base.mean).ravel(), np.diag(to_numpy(base.stddev).ravel() ** 2))
    if not base.batch_shape:
        if isinstance(base, td.MultivariateNormal | td.LowRankMultivariateNormal):
            return gaussian(to_numpy(base.mean), to_numpy(base.covariance_matrix))
        if isinstance(base, td.Dirichlet):
            return dirichlet(to_numpy(base.concentration))
    return _general_law(_in_double(base))


def _general_law(distribution: Any) -> Law:
    """Tables where the distribution has a density, else its quantiles, and else its draws."""
    own = _moments(distribution)
    size = distribution.batch_shape.numel()
    if np.isinf(own.mean).any():
        raise no_mean()
    if isinstance(distribution, td.OneHotCategorical) and size == 1:
        corners = np.eye(distribution.event_shape[0])
        return atoms(Cloud.of(corners, to_numpy(distribution.probs).ravel()), own)
    if not distribution.event_shape:
        with suppress(NotImplementedError):  # not every family has a density, or quantiles
            if size <= MAX_MARGINALS:
                return product([_marginal(distribution, k, own.axis(k)) for k in range(size)])
            quantiles = partial(_torch_quantiles, distribution)
            return transformed(quantiles, size, _is_bounded(distribution), own)
    return simulated(partial(_torch_states, distribution), _is_bounded(distribution), own)


def _in_double(item: Any) -> Any:
    """A copy in float64 on the CPU, which does not refuse states outside its support."""
    if isinstance(item, Tensor):
        return item.detach().to("cpu", torch.float64 if item.is_floating_point() else None)
    if type(item) in (list, tuple):
        return type(item)(map(_in_double, item))
    if not isinstance(item, td.Distribution | td.Transform):
        return item
    twin = object.__new__(type(item))
    vars(twin).update({name: _in_double(field) for name, field in _uncached_fields(item).items()})
    vars(twin)["_validate_args"] = False
    return twin


def _uncached_fields(item: td.Distribution | td.Transform) -> dict[str, Any]:
    """Its attributes, without those that torch derived from others, perhaps in float32."""
    fields = dict(vars(item))
    if "probs" in fields and "logits" in fields:
        if fields.get("_param") is fields["logits"]:
            del fields["probs"]
        else:
            del fields["logits"]
    if isinstance(item, td.Transform) and type(item).__name__ != "_InverseTransform":
        fields |= {"_inv": None, "_cache_size": 0}
    return fields


def _moments(distribution: td.Distribution) -> Moments:
    def stated(name: str) -> Any:
        with suppress(NotImplementedError), WidenToDouble():
            return to_numpy(getattr(distribution, name)).ravel()
        return np.nan

    if isinstance(distribution, td.VonMises):  # it states circular ones
        return Moments.of()
    return Moments.of(stated("mean"), stated("variance"))


def _is_plain_transform(distribution: Any) -> bool:
    return type(distribution).log_prob is td.TransformedDistribution.log_prob


def _is_bounded(distribution: Any) -> bool:
    with suppress(NotImplementedError):
        discrete = distribution.has_enumerate_support or isinstance(distribution, td.Multinomial)
        return discrete or bool(_outline(independent_base(distribution))[1].isfinite().all())
    return False


def _marginal(distribution: Any, axis: int, own: Moments) -> Law:
    def along(rows: Tensor) -> Array:
        return to_numpy(rows).reshape(*rows.shape[: rows.ndim - len(shape)], -1)[..., axis]

    def density(source: Any, states: Array) -> Array:
        column = torch.from_numpy(states).reshape(-1, *[1] * len(shape))
        return along(_log_density(source, column.expand(-1, *shape)).exp())

    shape = distribution.batch_shape
    source = distribution
    steps: list[td.Transform] = []
    while _is_plain_transform(source):
        steps = [*source.transforms, *steps]
        source = source.base_dist
    if not _support(source).is_discrete:
        marks, ends = (np.sort(along(part)) for part in _outline(distribution))
        law = tabulated(partial(density, distribution), marks, ends, own)
        return with_cdf(law, cdf_of(distribution, axis), ends, own)
    marks, ends = map(along, _outline(source))
    middles = np.round(marks[:, len(LEVELS) // 2])
    cloud, complete = lattice(partial(density, source), middles, ends.min(), ends.max())
    column = torch.from_numpy(cloud.states).reshape(-1, *[1] * len(shape)).expand(-1, *shape)
    states = as_points(along(td.ComposeTransform(steps)(column)), "distribution's states")
    law = atoms(Cloud(states, cloud.masses), own, complete)
    return law if steps else with_cdf(law, cdf_of(distribution, axis), ends, own)


def _support(distribution: Any) -> Any:
    if isinstance(distribution, td.MixtureSameFamily):
        return _support(distribution.component_distribution)
    support = distribution.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def _outline(distribution: Any) -> tuple[Tensor, Tensor]:
    """Each component's quantiles, (c, levels, *batch), and its support, (c, 2, *batch)."""
    if isinstance(distribution, td.MixtureSameFamily) and not distribution.event_shape:
        marks, ends = _outline(distribution.component_distribution)
        return marks.movedim(-1, 0).flatten(0, 1), ends.movedim(-1, 0).flatten(0, 1)
    if _is_plain_transform(distribution) and not distribution.event_shape:
        transform = td.ComposeTransform(distribution.transforms)
        if not transform.bijective:
            raise NotImplementedError
        marks, ends = _outline(distribution.base_dist)
        moved_ends = torch.where(ends.isinf(), _limits(transform, ends), transform(ends))
        return transform(marks), moved_ends
    draws = _torch_states(distribution, DRAWS, np.random.default_rng(0))
    shape = distribution.batch_shape + distribution.event_shape
    bounds = _bounds(distribution)
    ends = torch.stack([torch.as_tensor(end, dtype=torch.float64).expand(shape) for end in bounds])
    return torch.from_numpy(np.quantile(draws, LEVELS, axis=0)).reshape(1, -1, *shape), ends[None]


def _bounds(distribution: Any) -> tuple[Any, Any]:
    """The ends of the support, as numbers or tensors."""
    if isinstance(distribution, td.VonMises):  # its density repeats along the whole line
        return -np.pi, np.pi
    support = _support(distribution)
    if support is td.constraints.boolean:
        return 0, 1
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def _limits(transform: td.Transform, ends: Tensor) -> Tensor:
    """Where infinite ends go. Some transforms clamp, and so stop at the largest float."""
    limits = transform(ends)
    return torch.where(limits.abs() > torch.finfo(torch.float32).max, limits * np.inf, limits)


def _log_density(distribution: Any, states: Tensor) -> Tensor:
    """−∞ off the support, which torch does not track through a mixture or a transform."""
    if isinstance(distribution, td.MixtureSameFamily):
        parts = distribution.component_distribution
        each = _log_density(parts, states[..., None].expand(*states.shape, parts.batch_shape[-1]))
        return (each + distribution.mixture_distribution.probs.log()).logsumexp(-1)
    with WidenToDouble():
        if _is_plain_transform(distribution):
            transform = td.ComposeTransform(distribution.transforms)
            before = transform.inv(states)
            result = _log_density(distribution.base_dist, before)
            result = result - transform.log_abs_det_jacobian(before, states)
            inside = td.constraints.real.check(before) & transform.codomain.check(states)
        else:
            result = distribution.log_prob(states)
            inside = _support(distribution).check(states)
    return torch.where(inside & ~result.isnan(), result, -np.inf)


def _torch_states(distribution: td.Distribution, count: int, rng: np.random.Generator) -> Array:
    with torch.random.fork_rng(), WidenToDouble():
        torch.manual_seed(int(rng.integers(2**62)))
        states = to_numpy(distribution.sample((count,)))
    return as_points(states.reshape(count, -1), "distribution's sample")


def _torch_quantiles(distribution: td.Distribution, unit: Array) -> Array:
    levels = torch.from_numpy(unit).reshape(-1, *distribution.batch_shape)
    return to_numpy(_in_double(distribution).icdf(levels)).reshape(unit.shape)


def _torch_table(distribution: td.Distribution, draws: Array, cells: int) -> tuple[Array, Array]:
    """Released pickles of priors name this function, for their finer table."""
    law: Any = torch_law(distribution).refined()
    return law.edges[0], law.support.masses
