"""`FusedCells` in C++, with the penalty, for the compiled kernel and for batches."""

import ctypes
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
        self.address, self.dtype = ctypes.addressof(self), dtype

    def notes(self, sites: Tensor, weights: Tensor, eps: float) -> Any:
        """The memory of one step, which begins with the planes. None if they are unfit for C++."""
        count = weights.numel()
        fit = sites.shape == (count, self.dim) and weights.is_cpu and sites.dtype == self.dtype
        if not (
            fit
            and count
            and weights.ndim == 1
            and sites.is_contiguous()
            and weights.is_contiguous()
        ):
            return None
        memory = (ctypes.c_double * (4 * count * (self.dim + 1)))()
        result = compiled.library().planes_of(
            self.address, memory, count, sites.data_ptr(), weights.data_ptr(), eps
        )
        return None if result == NOT_FINITE else memory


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
        ctx.step, count = step, len(weights)
        masses, means = torch.empty_like(weights), torch.empty_like(sites)
        penalty = (ctypes.c_double * 1)(step.squares) if step.eta else None
        given = step.setting.address, step.source.address, step.notes, count
        check(
            compiled.library().forward(
                *given, masses.data_ptr(), means.data_ptr(), penalty, step.source.threads(count)
            )
        )
        return (
            (masses, means, masses.new_full((), step.eta * penalty[0]))
            if penalty
            else (masses, means)
        )

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        step, (sites, weights) = ctx.step, ctx.saved_tensors
        if any(map(is_traced, cotangents)):
            return *torch.func.vjp(step.formula, sites, weights)[1](cotangents), None
        of_masses, of_means, count = (
            cotangents[0].contiguous(),
            cotangents[1].contiguous(),
            len(weights),
        )
        of_sites, of_weights = torch.empty_like(sites), torch.empty_like(weights)
        given = step.setting.address, step.source.address, step.notes, count
        pulls = (
            of_masses.data_ptr(),
            of_means.data_ptr(),
            step.eta and step.eta * cotangents[2].item(),
        )
        results = of_sites.data_ptr(), of_weights.data_ptr()
        check(
            compiled.library().backward(
                *given, *pulls, step.eps, *results, step.source.threads(count)
            )
        )
        return of_sites, of_weights, None
