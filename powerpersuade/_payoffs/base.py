"""What the built-in payoffs share, and what every payoff must satisfy."""

from collections.abc import Callable, Set
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import torch
from torch import Tensor, nn

from .._inputs import Names, as_array, as_number, as_states

if TYPE_CHECKING:
    from .sums import Part, Sum

Payoff = Callable[[Any], Any]


class Arithmetic:
    """+ and − with any payoff or number, and * and / by a number, which may be a 0-d tensor."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the product to us

    def _as_means(self, means: Any) -> Tensor:
        """Whatever the user has passed for them, as a tensor (..., d)."""
        raise NotImplementedError

    def __add__(self, other: Any) -> "Sum":
        return _sum(_parts(self) + _parts(other)) if _is_summand(other) else NotImplemented

    def __radd__(self, other: Any) -> "Sum":
        return _sum(_parts(other) + _parts(self)) if _is_summand(other) else NotImplemented

    def __sub__(self, other: Any) -> "Sum":
        if not _is_summand(other):
            return NotImplemented
        return _sum([*_parts(self), (-1.0, other if callable(other) else _sum(_parts(other)))])

    def __rsub__(self, other: Any) -> "Sum":
        return _sum([*_parts(other), (-1.0, self)]) if _is_summand(other) else NotImplemented

    def __neg__(self) -> "Sum":
        return self * -1.0

    def __mul__(self, factor: Any) -> "Sum":
        return _sum([(factor, self)]) if _is_number(factor) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Sum":
        if not _is_number(divisor):
            return NotImplemented
        if isinstance(divisor, nn.Parameter):
            raise TypeError(
                "a payoff over a Parameter would not follow it; multiply by one instead"
            )
        if not as_number(divisor, "a payoff's divisor"):
            raise ZeroDivisionError("a payoff was divided by 0")
        return self * (1 / divisor)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Tensor | np.ndarray)


def _is_summand(value: Any) -> bool:
    return _is_number(value) or (callable(value) and not isinstance(value, type))


def _sum(parts: list[Any]) -> "Sum":
    from .matching import in_one_order  # these need the payoffs, which need this file
    from .sums import Sum

    return in_one_order(Sum(parts))


def _parts(summand: Any) -> list["Part"]:
    from .sums import parts_of

    return parts_of(summand)


def is_unaltered(payoff: Any, kind: type[nn.Module], defining: Set[str]) -> bool:
    """Whether it is of this kind, with no hook, and with none of those methods overridden."""
    if not isinstance(payoff, kind) or payoff._forward_hooks or payoff._forward_pre_hooks:
        return False
    ancestors = type(payoff).__mro__
    owners = payoff, *ancestors[: ancestors.index(kind)]
    return all({"__call__", *defining}.isdisjoint(vars(owner)) for owner in owners)


class WholeGame:
    """The base of `Receivers`, which stands where a payoff would and is none."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the refusal to us

    def _refuse_arithmetic(self, *others: Any) -> NoReturn:
        raise TypeError(
            "Receivers cannot be added to or scaled, since they are a whole game and not a "
            "function of one posterior mean; do the arithmetic on their sender"
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = _refuse_arithmetic
    __mul__ = __rmul__ = __truediv__ = _refuse_arithmetic


def check_payoff(payoff: Any, name: str = "payoff") -> Payoff:
    if isinstance(payoff, WholeGame):
        raise TypeError(
            f"{name} cannot be Receivers here: what a receiver does depends on what the others are "
            "told, so the sender's payoff is not a function of one posterior mean. Receivers go to "
            "solve, frontier, no_information and full_information, beside other Receivers only"
        )
    if not callable(payoff) or isinstance(payoff, type):
        raise TypeError(f"{name} must be a callable from means (k, d) to (k,), not {payoff!r}")
    return payoff


class NoGradient(ValueError):
    pass


def no_gradient() -> NoGradient:
    return NoGradient(
        "payoff has no gradient to follow. A step function, such as a threshold, is solved as it "
        "is only in one dimension and without masses. Otherwise describe the receiver's choice "
        "with FiniteActions(receiver, sender). A FiniteActions must not be inside another "
        "function, or have another forward or a hook: combine it with +, - and * instead. "
        "If the payoff is written in NumPy, pass it to solve, or write it in torch for the module"
    )


def hold(module: nn.Module, name: str, given: Any, shape: tuple[int, ...]) -> None:
    """Keep a Parameter as it is, so that it trains, and anything else as a float64 buffer."""
    if isinstance(given, nn.Parameter):
        module.register_parameter(name, given)
    elif _is_tracked(given):
        module.register_buffer(name, given.reshape(shape))
    elif isinstance(given, list | tuple) and any(map(_is_tracked, given)):
        parts = [torch.as_tensor(item, dtype=torch.float64) for item in given]
        module.register_buffer(name, torch.stack(parts).reshape(shape))
    else:
        device = given.device if isinstance(given, Tensor) else None
        module.register_buffer(name, torch.tensor(as_array(given, name), device=device).view(shape))


def _is_tracked(value: Any) -> bool:
    return isinstance(value, Tensor) and value.requires_grad


def as_means(means: Any, dim: int, owner: str, names: Names = None) -> Tensor:
    """A floating tensor of at least single precision whose last axis has length `dim`."""
    if names and not isinstance(means, Tensor | np.ndarray):
        means = as_states(means, dim, names, "means")
    if not isinstance(means, Tensor):
        means = torch.from_numpy(as_array(means, "means"))
    if means.dtype not in (torch.float32, torch.float64):
        means = means.float() if means.is_floating_point() else means.double()
    if dim == 1 and means.ndim <= 1:
        return means[..., None]
    if means.shape[-1:] != (dim,):
        raise ValueError(
            f"means has shape {tuple(means.shape)} but {owner}: expected dimension {dim}"
        )
    return means
