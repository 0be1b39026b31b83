"""Call a user's payoff on float64 arrays, however it is written."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._calling import WidenToDouble
from .._inputs import Array, to_numpy
from .._payoffs.base import Payoff, not_finite, one_value_each

CHUNK = 2**15


class Caller:
    """Finds out once, on the `trial` means, whether the payoff takes tensors and has a gradient."""

    def __init__(self, payoff: Payoff, trial: Array, device: torch.device | str = "cpu") -> None:
        self.payoff, self.device = payoff, _device_of(payoff) or device
        self.widen = isinstance(payoff, nn.Module) and any(
            tensor.is_floating_point() and tensor.dtype != torch.float64
            for tensor in (*payoff.parameters(), *payoff.buffers())
        )
        self.takes_tensors, self.differentiable = True, False
        self.precision = 2.0**-52
        self._choose(trial)

    def _choose(self, trial: Array) -> None:
        errors = []
        styles = [(True, self.widen, True), (True, True, True), (True, True, False)]
        for style in [*styles, (False, False, False)]:
            self.takes_tensors, self.widen, self.differentiable = style
            try:
                with warnings.catch_warnings():
                    if self.takes_tensors:
                        warnings.simplefilter("error", DeprecationWarning)  # NumPy on a tensor
                    result = self._call(trial, self.differentiable)[1]
            except (
                TypeError,
                AttributeError,
                RuntimeError,
                ValueError,
                DeprecationWarning,
            ) as error:
                errors.append(error)
                continue
            self.differentiable = isinstance(result, Tensor) and result.requires_grad
            if str(getattr(result, "dtype", "")).endswith("float32"):
                self.precision = 2.0**-23
            return
        # A failure on NumPy input says little about a payoff that was written for torch.
        raise errors[-1 if "numpy()" in str(errors[0]) else 0]

    def _call(self, means: Array, track: bool) -> tuple[Any, Any]:
        if not self.takes_tensors:
            with np.errstate(all="ignore"):
                return means, self.payoff(means.copy())
        points = torch.tensor(means, device=self.device, requires_grad=track)
        with torch.set_grad_enabled(track), WidenToDouble() if self.widen else nullcontext():
            # A clone, so that a payoff may change its argument in place.
            return points, self.payoff(points.clone() if track else points)

    def unchecked(self, means: Array) -> Array:
        chunks = [means[start : start + CHUNK] for start in range(0, len(means), CHUNK)]
        return np.concatenate([_values(self._call(chunk, False)[1], chunk) for chunk in chunks])

    def values(self, means: Array) -> Array:
        return _finite(self.unchecked(means), means)

    def values_and_gradients(self, means: Array) -> tuple[Array, Array]:
        """Needs `differentiable`. The gradients may be NaN, as that of |b| is at 0."""
        points, result = self._call(means, True)
        values = _finite(_values(result, means), means)
        if not result.requires_grad:
            return values, np.zeros_like(means)
        gradients = torch.autograd.grad(
            result, points, torch.ones_like(result), retain_graph=True, materialize_grads=True
        )
        return values, to_numpy(gradients[0])


def _values(result: Any, means: Array) -> Array:
    if result is None:
        raise TypeError("payoff returned None; it must return a value for each mean")
    array = to_numpy(result) if isinstance(result, Tensor) else np.asarray(result, dtype=float)
    return one_value_each(array, len(means))


def _finite(values: Array, means: Array) -> Array:
    finite = np.isfinite(values)
    if not finite.all():
        raise not_finite(values[finite.argmin()], means[finite.argmin()].tolist())
    return values


def _device_of(payoff: Callable[..., Any]) -> torch.device | None:
    if isinstance(payoff, nn.Module):
        return next((tensor.device for tensor in payoff.parameters()), None)
    return None
