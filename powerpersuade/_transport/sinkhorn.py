"""A start for the weights from geomloss's multiscale Sinkhorn, which alone misses the masses."""

from typing import Any

import numpy as np
import torch

from .._inputs import Array
from .._kernels.keops_runtime import calling
from .._kernels.truncation import compact_groups
from .._priors.support import Cloud

SCALING = 0.5
CLUSTERS = 256
STATES_A_SITE = 10


def sinkhorn_weights(
    cloud: Cloud, sites: Array, target: Array, eps: float, device: torch.device
) -> Array | None:
    """Approximate weights g, or None where geomloss cannot give any."""
    if cloud.size < 2 or len(np.unique(sites, axis=0)) < len(sites):
        return None  # coincident points crash it
    # A start need not see every state. An odd step does not line up with a grid's rows.
    step = cloud.size // max(4096, STATES_A_SITE * len(sites)) | 1
    cloud = Cloud.of(cloud.states[::step], cloud.masses[::step])
    groups, _ = compact_groups(cloud.states, max(2, -(-cloud.size // CLUSTERS)))
    labels = np.empty(cloud.size, dtype=np.int32)
    labels[groups] = np.arange(len(groups))[:, None]
    size = float(np.linalg.norm(np.ptp(np.vstack([cloud.states, sites]), axis=0)))
    # A label for each site keeps near sites apart; one dtype throughout avoids silent NaN.
    arrays = [np.arange(len(sites), dtype=np.int32), target, sites / size]
    arrays += [labels, cloud.masses, cloud.states / size]
    key = "sinkhorn", cloud.dim, device
    samples_loss = _samples_loss()
    # `no_grad` also puts the caller's grad mode back, since geomloss leaves autograd on.
    with (
        calling(key, "geomloss's kernels", may_compile=True),
        torch.no_grad(),
        torch.device("cpu"),
    ):
        solver = samples_loss(
            "sinkhorn",
            blur=(eps / 2) ** 0.5 / size,  # its cost is |x − y|² / 2
            scaling=SCALING,
            diameter=1.0,
            backend="multiscale",
            debias=False,
            potentials=True,
        )
        potential, _ = solver(*(torch.tensor(array, device=device) for array in arrays))
    weights = 2 * size**2 * potential.detach().cpu().numpy().ravel() + eps * np.log(target)
    return weights if np.isfinite(weights).all() else None


def _samples_loss() -> Any:
    try:
        from geomloss import SamplesLoss
    except ImportError as error:
        raise RuntimeError(
            f'backend "keops" starts its weights from geomloss, which cannot be imported '
            f'({error}); run `pip install geomloss`, or use backend="dense"'
        ) from error
    return SamplesLoss
