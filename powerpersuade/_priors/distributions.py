"""Recognise a distribution object from another library."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import distributions as td

from .._inputs import Array, to_numpy
from .from_scipy import scipy_law
from .from_torch import independent_base, torch_law
from .law import Law


def law_of(distribution: Any) -> Law:
    """Its mean and variance are those of the distribution to 1e-3, or it is refused."""
    if isinstance(distribution, td.Distribution):
        with torch.device("cpu"):
            return torch_law(distribution)
    kinds = type(distribution).__mro__
    if any(k.__module__.startswith("scipy.stats") for k in kinds) or hasattr(distribution, "rvs"):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # about its far tails; the table is checked instead
            return scipy_law(distribution)
    raise TypeError(
        "distribution must be a torch.distributions object or a frozen scipy.stats one, such as "
        f"scipy.stats.norm(0, 1), not {type(distribution).__name__}"
    )


def uniform_box(distribution: Any) -> tuple[Array, Array] | None:
    """The corners, if this is a uniform distribution."""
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
    if isinstance(item, td.Distribution):
        return any(map(is_trained, vars(item).values()))
    return isinstance(item, torch.Tensor) and item.requires_grad
