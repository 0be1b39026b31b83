"""Time, which the user may limit, and work, which limits the search the same way on every run."""

import math
import time


class OutOfTime(Exception):
    pass


class Clock:
    def __init__(self, seconds: float | None = None) -> None:
        self.deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.work = 0.0  # in a measure's rough milliseconds

    def spend(self, work: float) -> None:
        self.work += work
        if time.monotonic() > self.deadline:
            raise OutOfTime
