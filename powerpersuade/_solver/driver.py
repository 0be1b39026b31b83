"""The one owner of the clock, Ctrl-C and progress. It carries a method's offers to the judge."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol, TypeVar

from .._judge.evidence import Evidence
from .._judge.sensitivity import Sensitivity
from .._methods.base import Draft, Ending, Offer, Progress, Steps
from .._problem.clock import Clock, OutOfTime
from .._solution import status
from .._solution.policies.base import Policy
from .progress import Watcher

T = TypeVar("T")


class AnyJudge(Protocol):
    sensitivities: list[Sensitivity]

    @property
    def closed(self) -> bool: ...

    def offer(self, policy: Policy) -> None: ...

    def weigh(self, evidence: Evidence) -> None: ...


class Driver:
    """Once it has stopped, only the work that a result needs is done, and no clock limits that."""

    def __init__(self, clock: Clock, watcher: Watcher | None = None) -> None:
        self.clock = clock
        self.watcher = watcher
        self.stop: str | None = None  # the status, once the search is cut short

    def run(self, steps: Steps, judge: AnyJudge) -> Ending:
        """Until the method ends, the gap closes, or the search is stopped."""
        draft: Draft | None = None  # the best so far
        unjudged: list[Offer] = []
        with self.stoppable(), closing(steps):
            while not self.stop:
                try:
                    step = next(steps)
                except StopIteration as end:
                    return end.value
                if isinstance(step, Progress):
                    self.show(step)
                elif isinstance(step, Draft):
                    draft = _better(draft, step)
                else:
                    unjudged = [step]  # in case Ctrl-C comes while the judge has it
                    hand_in(unjudged, judge)
                    unjudged = []
                    if judge.closed:
                        return Ending.DONE
        self.finish(lambda: hand_in(unjudged, judge))
        if draft:
            self.finish(lambda: hand_in(draft.offers(), judge))
        return Ending.DONE

    def show(self, progress: Progress) -> None:
        """End a round. The user's callback may stop the search here."""
        if self.watcher and self.watcher.note(*progress):
            self._halt(status.INTERRUPTED)

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """For a search inside another, whose rounds are not the user's."""
        watcher, self.watcher = self.watcher, None
        try:
            yield
        finally:
            self.watcher = watcher

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """The clock or Ctrl-C ends the block, and sets `stop`. A second Ctrl-C is passed on."""
        try:
            yield
        except OutOfTime:
            self._halt(status.TIME)
        except KeyboardInterrupt:
            if self.stop == status.INTERRUPTED:
                raise
            self._halt(status.INTERRUPTED)

    @contextmanager
    def despite_ctrl_c(self) -> Iterator[None]:
        """For a search without which there is no result at all. A second Ctrl-C still ends it."""
        if self.stop != status.INTERRUPTED:
            yield
            return
        self.stop = None
        try:
            yield
        finally:
            again, self.stop = self.stop, status.INTERRUPTED
        if again:
            raise KeyboardInterrupt

    def finish(self, work: Callable[[], T]) -> T:
        """Work that a result cannot do without. If the search is stopped in it, it starts again."""
        while True:
            with self.stoppable():
                return work()

    def _halt(self, reason: str) -> None:
        self.stop = reason
        self.clock.lift_deadline()


def _better(held: Draft | None, new: Draft) -> Draft:
    return held if held and held.claim > new.claim else new


def hand_in(offers: Iterable[Offer], judge: AnyJudge) -> None:
    for offer in offers:
        if isinstance(offer, Evidence):
            judge.weigh(offer)
        elif isinstance(offer, Sensitivity):
            judge.sensitivities.append(offer)
        else:
            judge.offer(offer)
