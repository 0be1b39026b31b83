"""Call a user's function, whichever library and dtype it was written for."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ._inputs import Array


def call_on_points(function: Callable[..., Any], points: Array) -> Any:
    """Call a user's function written for torch or for NumPy. It gets a copy of the points."""
    try:
        with torch.no_grad(), warnings.catch_warnings(), WidenToDouble():
            warnings.simplefilter("error", DeprecationWarning)  # NumPy's complaint about tensors
            return function(torch.tensor(points, device="cpu"))
    except (TypeError, AttributeError, RuntimeError, ValueError, DeprecationWarning):
        return function(points.copy())


class WidenToDouble(torch.overrides.TorchFunctionMode):
    """Let a function that holds float32 tensors be called on float64 ones."""

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        name = getattr(func, "__name__", "")
        mutates = name.endswith("_") and not name.endswith("__") or name.startswith("__set")
        if not mutates and any(map(_is_double, (*args, *kwargs.values()))):
            args = tuple(map(_widen, args))
            kwargs = {key: _widen(item) for key, item in kwargs.items()}
        return func(*args, **kwargs)


def _is_double(item: Any) -> bool:
    return isinstance(item, Tensor) and item.dtype == torch.float64


def _widen(item: Any) -> Any:
    return item.double() if isinstance(item, Tensor) and item.is_floating_point() else item
