"""`FusedCells` in C++, with the penalty, for the compiled kernel and for batches."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._kernels import compiled
from .._kernels.native_library import NOT_FINITE, check
from .._kernels.sparse import is_traced
from .loss import least_mass


class NativeSetting(ctypes.Structure):
    """The `Setting` of step.h, which also keeps its arrays alive."""

    _fields_ = [
        ("dim", ctypes.c_int64),
        ("wide", ctypes.c_int64),
        ("least", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in ("centre", "low", "high")),
    ]

    def __init__(self, centre: Array, box: tuple[Array, Array], dtype: torch.dtype) -> None:
        self.rows = np.array([centre, *box], dtype=np.float64)
        places = (row.ctypes.data for row in self.rows)
        super().__init__(len(centre), dtype == torch.float64, least_mass(dtype), *places)
        self.address = ctypes.addressof(self)
        self.dtype = dtype

    def notes(self, sites: Tensor, weights: Tensor, eps: float) -> Any:
        """The memory of one step, which begins with the planes. None if they are unfit for C++."""
        count = weights.numel()
        if not count or weights.ndim != 1 or sites.shape != (count, self.dim):
            return None
        if not weights.is_cpu or sites.dtype != self.dtype:
            return None
        if not (sites.is_contiguous() and weights.is_contiguous()):
            return None
        memory = (ctypes.c_double * (4 * count * (self.dim + 1)))()
        status = compiled.library().planes_of(
            self.address, memory, count, sites.data_ptr(), weights.data_ptr(), eps
        )
        if status == NOT_FINITE:
            return None
        return memory


def batch_table(states: Tensor, centre: Array, dtype: torch.dtype) -> compiled.Table | None:
    """A batch laid out for C++. None if it is unfit for that, or not finite."""
    if states.ndim == 1:
        states = states[:, None]
    if not states.is_cpu or states.requires_grad or states.is_sparse or states.is_complex():
        return None
    if states.shape[1:] != centre.shape or not len(states):
        return None
    table = compiled.Table(states, None, centre, dtype)
    if not math.isfinite(table.squares):
        return None
    return table


class Step(NamedTuple):
    setting: NativeSetting
    source: compiled.Source
    notes: Any
    eps: float
    eta: float
    squares: float  # E|y − centre|²
    formula: Callable[[Tensor, Tensor], tuple[Tensor, ...]]


class NativeCells(torch.autograd.Function):
    """Gives the masses, the means and, if η > 0, η times the penalty."""

    @staticmethod
    def forward(ctx: Any, sites: Tensor, weights: Tensor, step: Step) -> tuple[Tensor, ...]:
        ctx.save_for_backward(sites, weights)
        ctx.step = step
        count = len(weights)
        masses = torch.empty_like(weights)
        means = torch.empty_like(sites)
        penalty = (ctypes.c_double * 1)(step.squares) if step.eta else None
        status = compiled.library().forward(
            step.setting.address,
            step.source.address,
            step.notes,
            count,
            masses.data_ptr(),
            means.data_ptr(),
            penalty,
            step.source.threads(count),
        )
        check(status)
        if penalty is None:
            return masses, means
        return masses, means, masses.new_full((), step.eta * penalty[0])

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        step = ctx.step
        sites, weights = ctx.saved_tensors
        if any(map(is_traced, cotangents)):
            return *torch.func.vjp(step.formula, sites, weights)[1](cotangents), None
        count = len(weights)
        of_masses = cotangents[0].contiguous()
        of_means = cotangents[1].contiguous()
        of_penalty = step.eta * cotangents[2].item() if step.eta else 0.0
        of_sites = torch.empty_like(sites)
        of_weights = torch.empty_like(weights)
        status = compiled.library().backward(
            step.setting.address,
            step.source.address,
            step.notes,
            count,
            of_masses.data_ptr(),
            of_means.data_ptr(),
            of_penalty,
            step.eps,
            of_sites.data_ptr(),
            of_weights.data_ptr(),
            step.source.threads(count),
        )
        check(status)
        return of_sites, of_weights, None
