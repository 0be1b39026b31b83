"""When a search that is getting nowhere should give up. It counts work, not seconds."""

from ..._problem.clock import Clock

ROUNDS = 60  # in a row without real progress
ROUNDS_ON_POINTS = 150  # where a round is less thorough
PATIENT_WORK = 6e3  # or this much work, in the measures' rough milliseconds
TOTAL_WORK = 3e4
LAST_TRIES = 3  # failures in a row that a tired search still waits for


class Patience:
    def __init__(self, clock: Clock, effort: float, rounds: int) -> None:
        self.clock = clock
        self.effort = effort
        self.most_failures = effort * rounds
        self.deadline = clock.work + effort * TOTAL_WORK
        self.last_progress = clock.work
        self.failures = 0  # in a row

    def note(self, *, progress: bool) -> None:
        if progress:
            self.failures = 0
            self.last_progress = self.clock.work
        else:
            self.failures += 1

    def is_spent(self, *, nearly_closed: bool) -> bool:
        if self.failures >= self.most_failures:
            return True
        if self.failures and self.clock.work > self.deadline:
            return True
        is_tired = (
            nearly_closed or self.clock.work > self.last_progress + self.effort * PATIENT_WORK
        )
        return is_tired and self.failures >= LAST_TRIES
