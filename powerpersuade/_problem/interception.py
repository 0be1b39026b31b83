"""See the operations of a plain payoff as it runs, in torch or NumPy, and change their results."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from .._calling import MISFITS, Caller
from .._inputs import Array

Hook = Callable[[str, Any, Any], Any]  # (operation, first argument, result) -> the result to use
REDUCTIONS = {"maximum": "max", "minimum": "min"}  # NumPy's, by their names in torch


def intercepted(caller: Caller, means: Array, hook: Hook) -> Array | None:
    """The payoff's values, or None if it fails. What leaves torch or NumPy is not seen."""
    try:
        if not caller.takes_tensors:
            return caller.in_one_call(_hooked_array(means, hook))
        with _HookedTorch(hook):
            return caller.in_one_call(means)
    except (*MISFITS, AssertionError, IndexError):
        return None


class _HookedTorch(torch.overrides.TorchFunctionMode):
    def __init__(self, hook: Hook) -> None:
        super().__init__()
        self.hook = hook

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        name = getattr(func, "__name__", "").strip("_")
        return self.hook(name, args[0], result) if args else result


def _hooked_array(means: Array, hook: Hook) -> Array:
    """One whose results are hooked too."""

    def hooked(result: Any) -> Any:
        return result.view(Hooked) if isinstance(result, np.ndarray) else result

    class Hooked(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
            plain = [np.asarray(one) if isinstance(one, Hooked) else one for one in inputs]
            if "out" in options:
                options["out"] = tuple(map(np.asarray, options["out"]))
            name = ufunc.__name__
            if method == "reduce":
                name = REDUCTIONS.get(name, name)
            return hooked(hook(name, plain[0], getattr(ufunc, method)(*plain, **options)))

        def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
            return hooked(super().__array_function__(func, types, args, kwargs))

        def argmax(self, *args: Any, **options: Any) -> Any:
            plain = np.asarray(self)
            return hooked(hook("argmax", plain, plain.argmax(*args, **options)))

        def argmin(self, *args: Any, **options: Any) -> Any:
            plain = np.asarray(self)
            return hooked(hook("argmin", plain, plain.argmin(*args, **options)))

    return hooked(means)
