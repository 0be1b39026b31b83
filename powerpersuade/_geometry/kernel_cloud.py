"""Hundreds of soft cells of weighted points, on the kernels of the training step."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array, to_numpy
from .._kernels.choice import make_kernel, resolve_backend
from .._planes import envelope, group_moments, score_tables, summed_by_label
from .._priors.support import Cloud
from .cloud import CloudMeasure
from .measure import Split

FADED = 20.0  # a logit this far behind adds nothing that a step could tell
CALL_COST = 0.7  # rough milliseconds of autograd round a kernel
TYPICAL_CELLS = 256  # for choosing a back end
PAIRS_A_MILLISECOND = 3e6  # of points and the cells that reach them, over the dimension


@dataclass(eq=False)
class KernelSplit(Split):
    """∇²W is known only through its products."""

    logits: Tensor
    tracked: Tensor  # the moments, as a function of the logits
    eps: float
    entropy: float = 0.0

    def times_hessian(self, change: Array) -> Array:
        """(n, d + 1) -> (n, d + 1)."""
        cotangent = self.tracked.new_tensor(change)
        (pulled,) = torch.autograd.grad(self.tracked, self.logits, cotangent, retain_graph=True)
        return to_numpy(pulled) / self.eps

    def overlaps(self) -> Array:
        count, width = self.moments.shape
        units = np.eye(count * width).reshape(-1, count, width)
        hessian = np.array(list(map(self.times_hessian, units)))
        return -hessian.reshape(count, width, count, width).transpose(0, 2, 1, 3)


class KernelMeasure:
    """`cloud` is in standard coordinates."""

    def __init__(self, cloud: Cloud, backend: str, device: torch.device) -> None:
        self.cloud = cloud
        self.device = device
        self.hard = CloudMeasure(cloud.states, cloud.masses, device)
        if backend == "separable":  # it needs a grid
            backend = "auto"
        chosen = resolve_backend(backend, cloud, TYPICAL_CELLS, device)
        self.kernel = make_kernel(chosen, cloud, device, torch.float64, auto=backend == "auto")

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        if not eps:
            return self.hard.split(planes)
        logits = torch.tensor(planes / eps, device=self.device, requires_grad=True)
        moments = self.kernel(logits)
        plain = to_numpy(moments)
        entropy = self._potential(planes, eps) - float((planes * plain).sum())
        return KernelSplit(plain, logits, moments, eps, entropy)

    def _potential(self, planes: Array, eps: float) -> float:
        """W, which the kernels do not give."""
        total = 0.0
        for rows, _, logits in score_tables(planes / eps, self.cloud.states, FADED):
            tops = logits.amax(1, keepdim=True)
            sums = logits.sub_(tops).clamp_(min=-2 * FADED).exp_().sum(1)
            total += np.vecdot(self.cloud.masses[rows], (tops[:, 0] + sums.log()).numpy())
        return eps * total

    def cost(self, count: int) -> float:
        """Of a split, or of one product. In few dimensions a point is within reach of few cells."""
        dim = self.cloud.dim
        reached = min(count, 2**dim * count ** (dim / (dim + 2)))
        return CALL_COST + self.cloud.size * reached * dim / PAIRS_A_MILLISECOND

    def covariances(self, planes: Array) -> Array:
        """Of the hard cells, (n, d, d)."""
        points, masses = self.cloud.states, self.cloud.masses
        labels = envelope(planes, points)[1]
        moments = group_moments(points, masses, labels, len(planes))
        totals = np.where(moments[:, -1:] > 0, moments[:, -1:], 1)
        apart = points - (moments[:, :-1] / totals)[labels]
        weighted = apart * (masses[:, None] / totals[labels])
        rows = [summed_by_label(weighted * axis[:, None], labels, len(planes)) for axis in apart.T]
        return np.stack(rows, axis=1)
