"""Time contenders in turn, so that a noisy machine treats them alike."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
import torch

T = TypeVar("T")
ROUNDS = 5


def timed(work: Callable[[], T]) -> tuple[float, T]:
    _synchronise()
    start = time.perf_counter()
    result = work()
    _synchronise()
    return time.perf_counter() - start, result


def _synchronise() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()


def race(
    contenders: Mapping[str, Callable[[], object]], between: Callable[[], object], budget: float
) -> dict[str, dict[str, float]]:
    """Medians and quartiles in seconds, from about `budget` seconds each. `between` is untimed."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, work in contenders.items():
            spent = 0.0
            while spent < budget / ROUNDS:
                between()
                times[name].append(timed(work)[0])
                spent += times[name][-1]
    return {name: spread(values) for name, values in times.items()}


def spread(seconds: list[float]) -> dict[str, float]:
    low, median, high = np.quantile(seconds, [0.25, 0.5, 0.75]).tolist()
    return {"median": median, "low": low, "high": high, "runs": len(seconds)}
