"""Hard and soft cells of weighted points."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._kernels.blocked import exp_above
from .._numbers import NEGLIGIBLE
from .._planes import envelope, group_moments, lift
from .measure import DenseSplit, Split

CHUNK_PAIRS = 2**18
MANY_PLANES = 48  # with more, it pays to look for each point's cell among a few
HESSIAN_NUMBERS = 2**22  # past this many shares, the Hessian is estimated from some of the points
DENSE_PRODUCTS = 2e7  # past this many multiplications, grouping the points is quicker
FAINT = 1e-5  # a share this far below a point's largest hardly bends the Hessian
# The gap between m evenly spread points, as a boundary meets them, is about SPACING / m^DECAY.
SPACING, DECAY = 1.75, 0.6
PAIRS_A_MILLISECOND = 1.2e6  # with (d + 3)^1.5 for the dimension; fitted to timings


class CloudMeasure:
    def __init__(self, points: Array, masses: Array, device: torch.device) -> None:
        self.size, self.dim = points.shape
        # The narrowest boundary that they resolve, if they stand for a continuous prior.
        decay = 1 if self.dim == 1 else DECAY
        self.blur = SPACING / self.size**decay
        self.points = torch.as_tensor(lift(points), device=device)  # (m, d + 1)
        self.masses = torch.as_tensor(masses, device=device)

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        scores = torch.as_tensor(planes, device=self.points.device)
        moments = torch.zeros_like(scores)
        entropy = scores.new_zeros(())
        # Planes that nearly coincide differ in their last digits, so take out what they share.
        scores = scores - scores[scores.abs().sum(1).argmin()]
        if not eps and scores.is_cpu and len(planes) > MANY_PLANES:
            return DenseSplit(self._of_many(scores.numpy()), partial(self._overlaps, scores, 0, []))
        soft_points = []
        size = max(256, CHUNK_PAIRS // len(planes))
        for points, masses in zip(self.points.split(size), self.masses.split(size), strict=True):
            if not eps:
                labels = (points @ scores.T).max(1).indices
                moments.index_add_(0, labels, points * masses[:, None])
                continue
            logits = (scores / eps) @ points.T  # (n, m)
            logits = logits.sub_(logits.amax(0)).clamp_(min=-60)
            shares = exp_above(logits.clone(), -50)
            totals = shares.sum(0)
            shares /= totals
            moments += (shares * masses) @ points
            entropy += (totals.log() - logits.mul_(shares).sum(0)) @ masses
            soft_points.append(totals > 1 + NEGLIGIBLE)
        overlaps = partial(self._overlaps, scores, eps, soft_points)
        return DenseSplit(moments.cpu().numpy(), overlaps, eps * float(entropy))

    def _of_many(self, planes: Array) -> Array:
        points = self.points.numpy()[:, :-1]
        return group_moments(points, self.masses.numpy(), envelope(planes, points)[1], len(planes))

    def cost(self, count: int) -> float:
        return 0.5 + self.size * (count + 4) * (self.dim + 3) ** 1.5 / PAIRS_A_MILLISECOND

    def _overlaps(self, planes: Tensor, eps: float, soft_points: list[Tensor]) -> Array:
        """∫ χ_i χ_j (y, 1)(y, 1)ᵀ dν / ε, over the points that more than one signal shares."""
        count, width = planes.shape
        if not eps:
            return np.zeros((count, count, width, width))
        rows = torch.cat(soft_points).nonzero()[:, 0]
        stride = 1 + len(rows) * max(count, width) // HESSIAN_NUMBERS
        points = self.points[rows[::stride]]
        masses = self.masses[rows[::stride]] * (stride / eps)
        logits = planes @ points.T / eps
        shares = exp_above(logits.sub_(logits.amax(0)), -22)
        shares *= masses.sqrt() / shares.sum(0)
        if len(points) * (count * width) ** 2 < DENSE_PRODUCTS:
            lifted = (shares[:, None] * points.T).flatten(0, 1)  # (n (d + 1), m)
            products = (lifted @ lifted.T).view(count, width, count, width)
            return products.transpose(1, 2).cpu().numpy()
        return _sparse_overlaps(shares.T.contiguous(), points).cpu().numpy()

    def margins(self, planes: Array) -> Array:
        """How far the best score leads the next, at some of the points."""
        points = self.points[:: 1 + self.size // 4096]
        top = (points @ torch.as_tensor(planes, device=points.device).T).topk(2).values
        return (top[:, 0] - top[:, 1]).cpu().numpy()


def _sparse_overlaps(shares: Tensor, points: Tensor) -> Tensor:
    """Group the points by their likeliest signal: each group involves few of the others."""
    count = shares.shape[1]
    width = points.shape[1]
    blocks = points.new_zeros(count, count, width, width)
    top, labels = shares.max(1)
    sizes = torch.bincount(labels, minlength=count).tolist()
    for rows in labels.argsort().split(sizes):
        part = shares[rows]
        involved = (part > FAINT * top[rows, None]).any(0).nonzero()[:, 0]
        for chunk, own in zip(part[:, involved].split(4096), points[rows].split(4096), strict=True):
            lifted = (chunk[:, :, None] * own[:, None]).flatten(1)
            products = (lifted.T @ lifted).view(len(involved), width, len(involved), width)
            blocks[involved[:, None], involved] += products.transpose(1, 2)
    return blocks
