"""Time, which the user may limit, and work, which limits the search the same way on every run."""

import math
import time
from typing import Any

from .._inputs import as_positive
from .._kernels.keops_runtime import seconds_compiling


class OutOfTime(Exception):
    pass


def _now() -> float:
    return time.monotonic() - seconds_compiling()  # a cold cache must not use up the time


class Clock:
    def __init__(self, seconds: float | None = None) -> None:
        self.deadline = math.inf if seconds is None else _now() + seconds
        self.work = 0.0  # in a measure's rough milliseconds

    @classmethod
    def of(cls, time_limit: Any) -> "Clock":
        if time_limit is None:
            return cls()
        return cls(as_positive(time_limit, "time_limit", or_zero=True))

    def lift_deadline(self) -> None:
        self.deadline = math.inf

    def spend(self, work: float) -> None:
        self.work += work
        self.check()

    def check(self) -> None:
        if _now() > self.deadline:
            raise OutOfTime
