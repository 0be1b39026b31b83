"""Recognise a distribution object from another library."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import distributions as td

from .._inputs import Array, to_numpy
from .._quiet import ignoring_warnings
from .atoms import Atoms
from .families import product
from .from_scipy import scipy_law
from .from_torch import independent_base, torch_law
from .histogram import Histogram
from .law import Law


def law_of(distribution: Any) -> Law:
    """Its mean and variance are those of the distribution to 1e-3, or it is refused."""
    if isinstance(distribution, list):
        return _independent(distribution)
    if isinstance(distribution, td.Distribution):
        with torch.device("cpu"):
            return torch_law(distribution)
    kinds = type(distribution).__mro__
    if any(k.__module__.startswith("scipy.stats") for k in kinds) or hasattr(distribution, "rvs"):
        # It may warn about its far tails. The table is checked instead.
        with ignoring_warnings(), np.errstate(all="ignore"):
            return scipy_law(distribution)
    raise TypeError(
        "distribution must be a torch.distributions object or a frozen scipy.stats one, such as "
        f"scipy.stats.norm(0, 1), or a list of them, not {type(distribution).__name__}"
    )


def _independent(distributions: Sequence[Any]) -> Law:
    """One coordinate for each."""
    if not distributions:
        raise ValueError("distribution is empty; list one for each coordinate")
    marginals = list(map(law_of, distributions))
    for axis, law in enumerate(marginals):
        if len(law.low) > 1:
            raise ValueError(
                f"distribution {axis} of the list has {len(law.low)} dimensions; each must have one"
            )
        if len(marginals) > 1 and not isinstance(law, Atoms | Histogram):
            raise ValueError(
                f"distribution {axis} of the list has no density; pass draws of all the "
                "coordinates to Prior.from_samples"
            )
    return product(marginals)


def uniform_box(distribution: Any) -> tuple[Array, Array] | None:
    """The corners, if this is a uniform distribution, or a list of those on the line."""
    if isinstance(distribution, list):
        boxes = [box for box in map(uniform_box, distribution) if box and len(box[0]) == 1]
        if not boxes or len(boxes) < len(distribution):
            return None
        low, high = np.hstack(boxes)
        return low, high
    base = independent_base(distribution)
    if isinstance(base, td.Uniform):
        return to_numpy(base.low).ravel(), to_numpy(base.high).ravel()
    if getattr(getattr(distribution, "dist", None), "name", None) == "uniform" or (
        type(distribution).__module__.startswith("scipy.stats")
        and type(distribution).__name__ == "Uniform"
    ):
        low, high = np.broadcast_arrays(*distribution.support())
        return low.ravel(), high.ravel()
    return None


def is_trained(item: Any) -> bool:
    """Whether a torch distribution has a parameter that requires grad."""
    if isinstance(item, list):
        return any(map(is_trained, item))
    if isinstance(item, td.Distribution):
        return any(map(is_trained, vars(item).values()))
    return isinstance(item, torch.Tensor) and item.requires_grad
