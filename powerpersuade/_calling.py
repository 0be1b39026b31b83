"""Call a user's function on float64 arrays, whichever library and dtype it was written for."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import torch
from torch import Tensor, nn

from ._inputs import Array, to_numpy
from ._numbers import ULP

CHUNK = 2**15  # means in one call, which bounds the memory of the payoff's own arrays
TRIAL_MEANS = 7  # for a first call: an odd few, so that no other axis is taken for the batch
CHUNK_ENTRIES = 2**20  # the same in many dimensions
# What a function raises on being handed the wrong kind of array.
MISFITS = TypeError, AttributeError, RuntimeError, ValueError, IndexError
BY_NAME = "invalid data type 'str'", "only integers, slices", "too many indices for tensor"
ONE_NUMBER = "Boolean value of Tensor", "only one element tensors", "cannot be converted to Scalar"


class _Way(NamedTuple):
    """A way to call a function."""

    takes_tensors: bool
    widen: bool
    tracks: bool


class Caller:
    """Finds out once, on the `trial` points, whether a function takes tensors and has a gradient.

    `trial_result` is what it returned there. The function always gets a copy of the points.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        trial: Array,
        device: torch.device | str = "cpu",
        *,
        gradients: bool = True,
    ) -> None:
        self.function = function
        self.device = _device_of(function) or device
        self.widen = any(map(_is_narrow, _held_tensors(function)))
        self.takes_tensors = True
        self.tracks = False
        try:
            result = self._choose(trial, gradients)
        except RuntimeError as error:  # it may hold tensors on the other device
            if "device" not in str(error) or not torch.cuda.is_available():
                raise
            self.device = "cpu" if torch.device(self.device).type == "cuda" else "cuda"
            result = self._choose(trial, gradients)
        self.trial_result = result
        self.differentiable = isinstance(result, Tensor) and result.requires_grad
        self.precision = _precision_of(result)

    def _choose(self, trial: Array, gradients: bool) -> Any:
        """Settle on the first way of calling that works, and return its result."""
        ways = [
            _Way(takes_tensors=True, widen=self.widen, tracks=True),
            _Way(takes_tensors=True, widen=True, tracks=True),
            _Way(takes_tensors=True, widen=True, tracks=False),
            _Way(takes_tensors=False, widen=False, tracks=False),
        ]
        errors = []
        for way in ways:
            if way.tracks and not gradients:
                continue
            self.takes_tensors, self.widen, self.tracks = way
            # On a tracked tensor, NumPy fails by itself.
            is_watched = way.takes_tensors and not way.tracks
            try:
                with _WithoutNumPy() if is_watched else nullcontext():
                    return self._call(trial, self.tracks)[1]
            except MISFITS as error:
                errors.append(error)
        # A failure on NumPy input says little about a function that was written for torch.
        failure = errors[-1] if _is_for_numpy(errors[0]) else errors[0]
        explain_failure(failure, trial.shape[1])
        raise failure

    def _widening(self) -> AbstractContextManager[Any]:
        return WidenToDouble() if self.widen else nullcontext()

    def _call(self, means: Array, track: bool) -> tuple[Any, Any]:
        if not self.takes_tensors:
            with np.errstate(all="ignore"):
                return means, self.function(means.copy())
        points = torch.tensor(means, device=self.device, requires_grad=track)
        with torch.set_grad_enabled(track), self._widening():
            if track:  # a clone, so that a payoff may change its argument in place
                return points, self.function(points.clone())
            return points, self.function(points)

    def on_tensor(self, means: Tensor) -> Tensor:
        """The values, (k,), inside whatever graph or trace the caller has begun."""
        if not self.takes_tensors:
            return means.new_tensor(self.unchecked(to_numpy(means)))
        with self._widening():
            means = means.to(self.device)
            if not self.tracks:
                means = means.detach()
            result = self.function(means)
        if not isinstance(result, Tensor):
            result = means.new_tensor(np.asarray(result, dtype=float))
        return one_value_each(result, len(means))

    def unchecked(self, means: Array) -> Array:
        if not len(means):
            return np.zeros(0)
        size = min(CHUNK, CHUNK_ENTRIES // means.shape[1])
        chunks = [means[start : start + size] for start in range(0, len(means), size)]
        return np.concatenate(list(map(self.in_one_call, chunks)))

    def in_one_call(self, means: Array) -> Array:
        return _values(self._call(means, False)[1], means)

    def values(self, means: Array) -> Array:
        return _finite(self.unchecked(means), means)

    def values_and_gradients(self, means: Array, *, checked: bool = True) -> tuple[Array, Array]:
        """Needs `differentiable`. The gradients may be NaN, as that of |b| is at 0."""
        points, result = self._call(means, True)
        values = _values(result, means)
        if checked:
            values = _finite(values, means)
        if not result.requires_grad:
            return values, np.zeros_like(means)
        gradients = torch.autograd.grad(
            result, points, torch.ones_like(result), materialize_grads=True
        )
        return values, to_numpy(gradients[0])


class _MeantForNumPy(TypeError):
    pass


class _WithoutNumPy(torch.overrides.TorchFunctionMode):
    """Refuses NumPy's ufuncs on a tensor, which would work, but with a warning at each call."""

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        if func is Tensor.__array_wrap__:
            raise _MeantForNumPy
        return func(*args, **(kwargs or {}))


def _lacks_attribute(error: Exception) -> TypeGuard[AttributeError]:
    return isinstance(error, AttributeError) and isinstance(error.obj, Tensor | np.ndarray)


def _is_for_numpy(error: Exception) -> bool:
    """Whether a failure on a tensor shows that the function was written for arrays."""
    if _lacks_attribute(error):
        return hasattr(np.ndarray, error.name or "")
    return "numpy()" in str(error) or isinstance(error, _MeantForNumPy)


def explain_failure(error: Exception, dim: int) -> None:
    """Say so if the error comes from treating a batch as a table, or as one number."""
    indexing = (
        f"The function gets a plain tensor, (k, {dim}), with a row for each point and no names. "
        "Its columns are in the order of prior.names: write m[:, 0], or "
        "m[:, prior.names.index('name')]"
    )
    if any(sign in str(error) for sign in BY_NAME):
        raise ValueError(f"an index failed ({error}). {indexing}") from error
    if isinstance(error, IndexError) or _lacks_attribute(error):
        error.add_note(indexing)
    if any(sign in str(error) for sign in ONE_NUMBER):
        raise ValueError(
            "the function gets a whole batch, (k, d), and must return a value for each row. "
            "Python's max, min, if and math take one number: write "
            "torch.clamp(m[:, 0] - 0.5, min=0), torch.where or torch.exp instead"
        ) from error


def call_once(function: Callable[..., Any], points: Array) -> Any:
    """The result as it comes, for a density or a rule."""
    return Caller(function, points, gradients=False).trial_result


def one_value_each(values: Any, count: int) -> Any:
    """A payoff's result as (k,), from (k,) or (k, 1)."""
    shape = tuple(values.shape)
    if not shape and count == 1:  # as `squeeze` leaves one row
        return values[None]
    if shape not in ((count,), (count, 1)):
        raise ValueError(
            f"payoff returned shape {shape} for {count} means; expected ({count},), a value each. "
            "It gets all means at once, a row each: for one coordinate write means[:, 0] or "
            "beliefs[:, 1], and for a sum, .sum(1)"
        )
    if len(shape) == 2:
        return values[:, 0]
    return values


def not_finite(value: float, mean: list[float]) -> ValueError:
    kind = "NaN" if np.isnan(value) else value
    return ValueError(f"payoff returned {kind} at the mean {mean}; it must be finite there")


def _values(result: Any, means: Array) -> Array:
    if result is None:
        raise TypeError("payoff returned None; it must return a value for each mean")
    if isinstance(result, Tensor):
        return one_value_each(to_numpy(result), len(means))
    if isinstance(result, np.ma.MaskedArray):
        result = np.ma.filled(result.astype(float), np.nan)
    return one_value_each(np.array(result, dtype=float), len(means))


def _finite(values: Array, means: Array) -> Array:
    finite = np.isfinite(values)
    if not finite.all():
        raise not_finite(values[finite.argmin()], means[finite.argmin()].tolist())
    return values


def _precision_of(result: Any) -> float:
    if str(getattr(result, "dtype", "")).endswith("float32"):
        return torch.finfo(torch.float32).eps
    return ULP


def _held_tensors(function: Callable[..., Any]) -> list[Tensor]:
    if isinstance(function, nn.Module):
        return [*function.parameters(), *function.buffers()]
    return []


def _device_of(function: Callable[..., Any]) -> torch.device | None:
    return next((tensor.device for tensor in _held_tensors(function)), None)


def _is_narrow(tensor: Tensor) -> bool:
    return tensor.is_floating_point() and tensor.dtype != torch.float64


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
    if isinstance(item, Tensor) and item.is_floating_point():
        return item.double()
    return item
