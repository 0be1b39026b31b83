"""Watch a plain payoff take a maximum, to read the table of actions that it holds.

What is read is only a guess. Whoever uses it must check it against the payoff's values.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from ..._calling import MISFITS, Caller
from ..._inputs import Array, to_numpy

SIGNS = {"max": 1, "amax": 1, "maximum": 1, "min": -1, "amin": -1, "minimum": -1}


class _TorchWatch(torch.overrides.TorchFunctionMode):
    def __init__(self, seen: list[Array]) -> None:
        super().__init__()
        self.seen = seen

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        sign = SIGNS.get(getattr(func, "__name__", ""))
        if sign and args and args[0].ndim == 2:
            self.seen.append(sign * to_numpy(args[0]))
        return func(*args, **(kwargs or {}))


def _watched_array(means: Array, seen: list[Array]) -> Array:
    """One whose results are watched too."""

    class Watched(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
            plain = [np.asarray(one) if isinstance(one, Watched) else one for one in inputs]
            if "out" in options:
                options["out"] = tuple(map(np.asarray, options["out"]))
            if method == "reduce" and ufunc.__name__ in SIGNS and plain[0].ndim == 2:
                seen.append(SIGNS[ufunc.__name__] * plain[0])
            result = getattr(ufunc, method)(*plain, **options)
            return result.view(Watched) if isinstance(result, np.ndarray) else result

    return means.view(Watched)


def maximised_tables(caller: Caller, corners: Array) -> Iterator[Array]:
    """Each array that is maximised over, as (actions, corners). A minimum is negated."""
    seen: list[Array] = []
    with suppress(*MISFITS), _TorchWatch(seen):
        caller.unchecked(corners if caller.takes_tensors else _watched_array(corners, seen))
    for table in seen:
        for way in table.T, table:
            if way.shape[1] == len(corners) and np.isfinite(way).all():
                yield way
