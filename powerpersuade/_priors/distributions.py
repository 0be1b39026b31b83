"""Recognise a distribution object from another library."""

from typing import Any

import numpy as np
from torch import distributions as td

from .._inputs import Array, to_numpy
from .from_scipy import scipy_law
from .from_torch import independent_base, torch_law
from .law import Law


def law_of(distribution: Any) -> Law:
    if isinstance(distribution, td.Distribution):
        return torch_law(distribution)
    if type(distribution).__module__.startswith("scipy.stats") or hasattr(distribution, "rvs"):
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
    if getattr(getattr(distribution, "dist", None), "name", None) == "uniform":
        low, high = np.broadcast_arrays(*distribution.support())
        return low.ravel(), high.ravel()
    return None
