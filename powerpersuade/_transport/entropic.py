"""Entropic transport from a prior's support to the sites, by ε-scaling and Newton."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._kernels.blocked import KEPT_NUMBERS, DirectBatch, batches, owned_moments
from .._kernels.blocks import blocks_of
from .._kernels.keops_runtime import CompileError
from .._kernels.truncation import padded
from .._priors.support import Support
from .newton import Load, balance, relative_error
from .sinkhorn import sinkhorn_weights

MAX_SITES = 8192  # Newton's matrix is dense
SHRINK = 4.0  # ε falls by this factor from one stage to the next
CUT = 30.0
STAGE_CUT = 12.0  # an early stage needs few digits
# Relative errors in the masses: of a usable start, of an early stage, and of the last.
WARM = 0.2
STAGE_ERROR = 0.05
LAST_ERROR = 1e-8


class Transport:
    """`support` and `sites` are centred. `total` adds integrals up over the shards of a prior."""

    def __init__(
        self,
        support: Support,
        sites: Array,
        device: torch.device,
        total: Callable[[Tensor], Tensor] = lambda value: value,
    ) -> None:
        self.support = support
        self.sites = sites
        self.device = device
        self.total = total
        self.blocks = blocks_of(support, 64 if len(sites) > 64 else 256, device)
        self.norms = np.square(sites).sum(1)

    def error(self, weights: Array, target: Array, eps: float) -> float:
        return relative_error(self._load(eps, CUT, weights - self.norms).masses, target)

    def fit(
        self, weights: Array, target: Array, eps: float, variance: float, *, sinkhorn: bool
    ) -> Array:
        """Weights that give the `target` masses, starting from `weights` if those are close."""
        count, dim = self.sites.shape
        cell = variance / count ** (2 / dim)  # the squared radius of an average cell
        start = eps
        if self.error(weights, target, eps) > WARM:
            start = max(eps, cell)
            weights = self._start(target, start, variance, sinkhorn)
        offsets = weights - self.norms
        stages = int(np.ceil(np.log(start / eps) / np.log(SHRINK)))
        for stage in np.geomspace(start, eps, stages + 1)[:-1]:
            load = partial(self._load, stage, STAGE_CUT)
            offsets, _ = balance(load, offsets, target, tolerance=STAGE_ERROR, stride=4 * stage)
        load = partial(self._load, eps, CUT)
        offsets, _ = balance(load, offsets, target, tolerance=LAST_ERROR, stride=4 * eps, steps=200)
        weights = offsets + self.norms
        return weights - target @ weights

    def _start(self, target: Array, eps: float, variance: float, sinkhorn: bool) -> Array:
        if sinkhorn:
            with suppress(CompileError):  # it is only a start, and the kernel reports the cause
                weights = sinkhorn_weights(
                    self.support.cloud(), self.sites, target, eps, self.device
                )
                if weights is not None:
                    return weights
        # The Voronoi diagram of the sites after moving and scaling them onto the states.
        moved = self.sites - target @ self.sites
        squares = np.square(moved).sum(1)
        stretch = 0.0
        if squares.any():
            stretch = np.sqrt(variance / (target @ squares))
        return self.norms - stretch * squares + eps * np.log(target)

    def _load(self, eps: float, cut: float, offsets: Array) -> Load:
        planes = np.column_stack([2 * self.sites, offsets]) / eps
        logits = padded(torch.tensor(planes, device=self.device))
        candidates = self.blocks.boxes.candidates(logits, cut)
        owned = owned_moments(self.blocks, logits, candidates)
        potential = (owned[:-1] * logits[:-1]).sum()
        masses = owned[:, -1].clone()
        parts = []
        room = KEPT_NUMBERS
        for ids, sites in batches(candidates, candidates.counts > 1, self.blocks.size):
            work = partial(DirectBatch, self.blocks, ids, logits[sites], cut)
            batch = work()
            potential += ((batch.best + batch.totals.log())[:, 0] * batch.masses).sum()
            masses.index_add_(
                0, sites.flatten(), (batch.assigned @ batch.masses[..., None]).flatten()
            )
            room -= batch.assigned.numel()
            parts.append((sites, batch if room > 0 else work))  # kept, or computed again
        coupling = partial(self._coupling, parts, eps)
        return Load(
            eps * float(self.total(potential)), self.total(masses[:-1]).cpu().numpy(), coupling
        )

    def _coupling(
        self, parts: list[tuple[Tensor, DirectBatch | partial[DirectBatch]]], eps: float
    ) -> Array:
        """∂m_i/∂g_j: the Laplacian of the overlaps ∫ χ_i χ_j dν / ε."""
        size = len(self.sites) + 1
        overlaps = torch.zeros(size * size, dtype=torch.float64, device=self.device)
        for sites, part in parts:
            batch = part() if callable(part) else part
            rooted = batch.assigned * batch.masses[:, None].sqrt()
            step = max(1, 2**22 // sites.shape[1] ** 2)
            for rows, shares in zip(sites.split(step), rooted.split(step), strict=True):
                pairs = rows[:, :, None] * size + rows[:, None]
                overlaps.index_add_(0, pairs.flatten(), (shares @ shares.transpose(1, 2)).flatten())
        matrix = self.total(overlaps).view(size, size)[:-1, :-1].mul(-1 / eps).fill_diagonal_(0)
        matrix.diagonal().sub_(matrix.sum(1))
        return matrix.cpu().numpy()
