"""Pick a back end and build its kernel."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor

from .._priors.support import Grid, Support
from . import compiled
from .blocked import BlockedKernel
from .dense import DenseKernel
from .keops import KeopsKernel
from .keops_runtime import CompileError, keops_problem, require_keops
from .separable import SeparableKernel
from .sparse import Pass, SparseKernel

BACKENDS = ("auto", "dense", "separable", "keops")
# Blocks of samples pay in few dimensions, and only with enough sites and (state, site) pairs.
BLOCKED_DIM = 4
BLOCKED_SITES = 16
BLOCKED_PAIRS = 2**19

Kernel = Callable[[Tensor], Tensor]

_failures: list[str] = []  # of KeOps to compile for CUDA


def check_backend(backend: Any, support: Support) -> str:
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise ValueError(
            f"backend must be one of {', '.join(map(repr, BACKENDS))}, not {backend!r}"
        )
    if backend == "separable" and not isinstance(support, Grid):
        raise ValueError(
            'backend "separable" needs a prior on a grid, but this one is made of samples; '
            'use "auto", "dense" or "keops"'
        )
    return backend


def resolve_backend(backend: str, support: Support, count: int, device: torch.device) -> str:
    """The back end that will run. docs/backends.md has this as a table."""
    if device.type == "meta":
        return "dense"  # there are no numbers to truncate by
    if backend == "keops":
        require_keops(device)
    if backend == "auto":
        return _fastest_backend(support, count, device)
    return backend


def _fastest_backend(support: Support, count: int, device: torch.device) -> str:
    if device.type == "cuda":
        problem = keops_problem(device) or next(iter(_failures), None)
        if problem is None:
            return "keops"
        _warn_once(problem)
    elif device.type != "cpu":
        return "dense"  # the others need float64, and numbers that can be read
    elif compiled.library():
        return "compiled"
    return _torch_backend(support, count)


def _torch_backend(support: Support, count: int) -> str:
    if isinstance(support, Grid) and support.dim > 1:
        return "separable"
    large = count >= BLOCKED_SITES and count * support.size >= BLOCKED_PAIRS
    if large and support.dim <= BLOCKED_DIM:
        return "blocked"
    return "dense"


@cache
def _warn_once(problem: str) -> None:
    warnings.warn(f'backend "auto" is not using KeOps on CUDA: {problem}', stacklevel=2)


class AutoKeops(KeopsKernel):
    """KeOps, until it turns out that it cannot compile."""

    stand_in: SparseKernel | None = None

    def run(self, planes: Tensor) -> Pass:
        if self.stand_in is None:
            try:
                return super().run(planes)
            except CompileError as error:
                _failures.append(str(error).partition("; ")[0])
                _warn_once(_failures[0])
                self.stand_in = self._torch_kernel()
        return self.stand_in.run(planes)

    def _torch_kernel(self) -> SparseKernel:
        if isinstance(self.support, Grid) and self.support.dim > 1:
            return SeparableKernel(self.support, self.device, self.dtype)
        return BlockedKernel(self.support, self.device, self.dtype)


def name_of(kernel: Kernel, backend: str) -> str:
    """The back end that runs."""
    stand_in = getattr(kernel, "stand_in", None)
    if stand_in is None:
        return backend
    return type(stand_in).__name__.removesuffix("Kernel").lower()


def make_kernel(
    backend: str, support: Support, device: torch.device, dtype: torch.dtype, *, auto: bool = False
) -> Kernel:
    if backend == "keops" and auto:
        return AutoKeops(support, device, dtype)
    if backend == "dense":
        with torch.inference_mode(False):
            return DenseKernel.of(support, device, dtype)
    if backend == "separable" and isinstance(support, Grid):
        return SeparableKernel(support, device, dtype)
    if backend == "compiled":
        return compiled.CompiledKernel(support, device, dtype)
    if backend == "keops":
        return KeopsKernel(support, device, dtype)
    return BlockedKernel(support, device, dtype)
