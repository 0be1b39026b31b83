"""Autograd for the back ends that truncate, and so write their backward by hand."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import torch
from torch import Tensor

from .._priors.support import Support
from .._private_torch import is_batched_gradient
from . import dense

# A share below e^−cut is lost in the dtype's rounding.
SINGLE_CUT = 17.0
DOUBLE_CUT = 36.0


class Pass(Protocol):
    """One evaluation of a kernel, with what its backward needs."""

    @property
    def moments(self) -> Tensor: ...

    def product(self, cotangent: Tensor) -> Tensor: ...


class SparseKernel(ABC):
    """Takes float64 planes. `dtype` sets how small a share of a state may be dropped."""

    def __init__(self, support: Support, device: torch.device, dtype: torch.dtype) -> None:
        self.support = support
        self.device = device
        self.dtype = dtype
        self.cut = DOUBLE_CUT if dtype == torch.float64 else SINGLE_CUT

    @abstractmethod
    def run(self, planes: Tensor) -> Pass: ...

    @cached_property
    def reference(self) -> dense.DenseKernel:
        with torch.inference_mode(False):
            return dense.DenseKernel.of(self.support, self.device, torch.float64)

    def __call__(self, planes: Tensor) -> Tensor:
        if torch.compiler.is_compiling():  # the shapes depend on the data
            return torch.compiler.disable(_apply)(planes, self)
        return _apply(planes, self)


def is_traced(cotangent: Tensor) -> bool:
    """Whether a backward pass is itself being differentiated or batched."""
    return (
        torch.is_grad_enabled()
        or torch._C._are_functorch_transforms_active()
        or is_batched_gradient(cotangent)
    )


def _apply(planes: Tensor, kernel: SparseKernel) -> Tensor:
    return _Moments.apply(planes, _Call(kernel))


class _Call:
    """Carries a pass from the forward to the backward."""

    def __init__(self, kernel: SparseKernel) -> None:
        self.kernel = kernel
        self.kernel_pass: Pass | None = None

    def at(self, planes: Tensor) -> Pass:
        if self.kernel_pass is None:
            self.kernel_pass = self.kernel.run(planes.detach())
        return self.kernel_pass


class _Moments(torch.autograd.Function):
    @staticmethod
    def forward(planes: Tensor, call: _Call) -> Tensor:
        return call.at(planes).moments.clone()  # the pass must not hold the output: a cycle

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        planes, ctx.call = inputs
        ctx.save_for_backward(planes)
        ctx.save_for_forward(planes)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor, None]:
        (planes,) = ctx.saved_tensors
        call = ctx.call
        ctx.call = _Call(call.kernel)  # a user who keeps the loss must not keep the pass
        if is_batched_gradient(cotangents[0]):  # from is_grads_batched; it ignores `vmap` below
            return _dense_product(call.kernel)(planes, cotangents[0]), None
        if is_traced(cotangents[0]):
            return _Product.apply(planes, cotangents[0], call), None
        return call.at(planes).product(cotangents[0]), None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        return _Product.apply(*ctx.saved_tensors, tangents[0], ctx.call)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], *args: Any) -> tuple[Tensor, int]:
        return _one_by_one(_Moments.apply, info.batch_size, in_dims, *args), 0


class _Product(torch.autograd.Function):
    """The backward of `_Moments`. Its own derivatives come from the dense formula."""

    @staticmethod
    def forward(planes: Tensor, cotangent: Tensor, call: _Call) -> Tensor:
        return call.at(planes).product(cotangent.detach())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.kernel = inputs[2].kernel
        ctx.save_for_backward(*inputs[:2])
        ctx.save_for_forward(*inputs[:2])

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        pull = torch.func.vjp(_dense_product(ctx.kernel), *ctx.saved_tensors)[1]
        return *pull(cotangents[0]), None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        # The product is a second derivative of one scalar, so its jvp is its vjp, by symmetry.
        planes, cotangent = ctx.saved_tensors
        formula = _dense_product(ctx.kernel)
        pull = torch.func.vjp(formula, planes, cotangent)[1]
        return pull(tangents[0])[0] + formula(planes, tangents[1])

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], *args: Any) -> tuple[Tensor, int]:
        return _one_by_one(_Product.apply, info.batch_size, in_dims, *args), 0


def _dense_product(kernel: SparseKernel) -> Callable[[Tensor, Tensor], Tensor]:
    reference = kernel.reference
    return partial(dense.product, states=reference.states, masses=reference.masses)


def _one_by_one(apply: Any, size: int, in_dims: tuple[Any, ...], *args: Any) -> Tensor:
    """vmap as a loop, since each set of planes has its own sparsity."""
    *tensors, call = args
    results = []
    for index in range(size):
        pairs = zip(tensors, in_dims, strict=False)
        slices = [item if dim is None else item.select(dim, index) for item, dim in pairs]
        results.append(apply(*slices, _Call(call.kernel)))
    return torch.stack(results)


# torch inspects this signature on every call, which costs as much as several small operations.
_Moments.forward.__signature__ = inspect.signature(_Moments.forward)  # type: ignore[attr-defined]
