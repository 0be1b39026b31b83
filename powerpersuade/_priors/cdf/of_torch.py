"""The cdf of a torch distribution. Many have none, and none has an upper tail, so scipy's serve."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch import distributions as td

from ..._inputs import Array
from .kinds import Cdf, Foreign, Mixed, Named, Placed

Pick = Callable[[Tensor], float]  # from a parameter of the batch, that of one member


def _scipy(name: str, *shapes: float, loc: float = 0.0, scale: float = 1.0) -> Cdf:
    return Placed(Named(name, shapes), loc, scale)


def _gamma(d: Any, at: Pick) -> Cdf:
    return _scipy("gamma", at(d.concentration), scale=1 / at(d.rate))


FAMILIES: dict[type, Callable[[Any, Pick], Cdf]] = {
    td.Beta: lambda d, at: _scipy("beta", at(d.concentration1), at(d.concentration0)),
    td.Binomial: lambda d, at: _scipy("binom", at(d.total_count), at(d.probs)),
    td.Chi2: _gamma,
    td.Exponential: lambda d, at: _scipy("expon", scale=1 / at(d.rate)),
    td.FisherSnedecor: lambda d, at: _scipy("f", at(d.df1), at(d.df2)),
    td.Gamma: _gamma,
    td.Geometric: lambda d, at: _scipy("geom", at(d.probs), loc=-1),
    td.Gumbel: lambda d, at: _scipy("gumbel_r", loc=at(d.loc), scale=at(d.scale)),
    td.HalfNormal: lambda d, at: _scipy("halfnorm", scale=at(d.scale)),
    td.InverseGamma: lambda d, at: _scipy("invgamma", at(d.concentration), scale=at(d.rate)),
    td.Laplace: lambda d, at: _scipy("laplace", loc=at(d.loc), scale=at(d.scale)),
    td.LogNormal: lambda d, at: _scipy("lognorm", at(d.scale), scale=math.exp(at(d.loc))),
    td.NegativeBinomial: lambda d, at: _scipy("nbinom", at(d.total_count), 1 - at(d.probs)),
    td.Normal: lambda d, at: _scipy("norm", loc=at(d.loc), scale=at(d.scale)),
    td.Pareto: lambda d, at: _scipy("pareto", at(d.alpha), scale=at(d.scale)),
    td.Poisson: lambda d, at: _scipy("poisson", at(d.rate)),
    td.StudentT: lambda d, at: _scipy("t", at(d.df), loc=at(d.loc), scale=at(d.scale)),
    td.Uniform: lambda d, at: _scipy("uniform", loc=at(d.low), scale=at(d.high - d.low)),
    td.Weibull: lambda d, at: _scipy("weibull_min", at(d.concentration), scale=at(d.scale)),
}


def cdf_of(distribution: Any, member: int) -> Cdf | None:
    """Of one member of the batch, counted along all its axes."""

    def pick(parameter: Tensor) -> float:
        return float(parameter.expand(distribution.batch_shape).flatten()[member])

    if family := FAMILIES.get(type(distribution)):
        return family(distribution, pick)
    if type(distribution) is td.MixtureSameFamily:
        return _mixture(distribution, member)
    if type(distribution).cdf is td.TransformedDistribution.cdf:
        return _transformed(distribution, member)
    if type(distribution).cdf is td.Distribution.cdf:
        return None
    below = _on_member(distribution.cdf, distribution.batch_shape, member)
    return Foreign(below, lambda states: 1 - below(states))


def _on_member(
    function: Callable[[Tensor], Any], shape: torch.Size, member: int
) -> Callable[[Array], Array]:
    def on_states(states: Array) -> Array:
        column = torch.from_numpy(states).reshape(-1, *[1] * len(shape)).expand(-1, *shape)
        return function(column).reshape(len(states), -1)[:, member].numpy()

    return on_states


def _mixture(distribution: Any, member: int) -> Cdf | None:
    components = distribution.component_distribution
    count = components.batch_shape[-1]
    weights = distribution.mixture_distribution.probs.expand(components.batch_shape)
    parts = [cdf_of(components, member * count + k) for k in range(count)]
    if not all(parts):
        return None
    return Mixed(tuple(weights.reshape(-1, count)[member].tolist()), tuple(filter(None, parts)))


def _transformed(distribution: Any, member: int) -> Cdf | None:
    base = cdf_of(distribution.base_dist, member)
    if base is None:
        return None
    shape = distribution.batch_shape
    transform = td.ComposeTransform(distribution.transforms)
    inverse = _on_member(transform.inv, shape, member)
    try:
        rises = np.broadcast_to(transform.sign, shape).flat[member] > 0
    except NotImplementedError:  # a user's transform need not say
        return None
    below, above = (base.below, base.above) if rises else (base.above, base.below)
    return Foreign(lambda y: below(inverse(y)), lambda y: above(inverse(y)))
