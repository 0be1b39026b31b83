"""The cdf of a scipy.stats object. None where scipy would only sum or integrate the density."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs import Array
from .kinds import Cdf, Foreign, Mixed, Named, OnIntegers


def of_family(family: Any, shapes: list[Any]) -> Cdf | None:
    """Of the old classes, without shift and scale."""
    from scipy import stats

    if type(family)._cdf in (stats.rv_continuous._cdf, stats.rv_discrete._cdf):
        return None
    namesake: Any = getattr(stats, str(family.name), None)
    is_own = type(namesake) is type(family)
    cdf: Cdf = Foreign(lambda y: family.cdf(y, *shapes), lambda y: family.sf(y, *shapes))
    if is_own and (namesake.a, namesake.b) == (family.a, family.b):
        cdf = Named(family.name, tuple(np.asarray(shape).tolist() for shape in shapes))
    return OnIntegers(cdf) if isinstance(family, stats.rv_discrete) else cdf


def is_discrete(distribution: Any) -> bool:
    """Of the new classes."""
    return any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__)


def of_new_style(
    distribution: Any, along: Callable[[Callable[[Array], Array]], Callable[[Array], Array]]
) -> Cdf | None:
    """`along` makes a function of the whole batch one of the coordinate in question."""
    if hasattr(distribution, "components"):
        parts = [of_new_style(part, along) for part in distribution.components]
        weights = tuple(distribution.weights.tolist())
        return Mixed(weights, tuple(filter(None, parts))) if all(parts) else None
    innermost = distribution
    while hasattr(innermost, "_dist"):  # it is truncated, shifted or transformed
        innermost = innermost._dist
    if not (hasattr(innermost, "_overrides") and innermost._overrides("_cdf_formula")):
        return None
    cdf = Foreign(along(distribution.cdf), along(distribution.ccdf))
    return OnIntegers(cdf) if is_discrete(distribution) else cdf
