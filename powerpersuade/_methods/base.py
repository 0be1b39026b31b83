"""The interface of a method: a generator of policies and evidence. It gives no verdict."""

from collections.abc import Callable, Generator, Iterable
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from .._judge.evidence import Evidence
from .._judge.sensitivity import Sensitivity
from .._problem.objective import Objective
from .._problem.problem import Problem
from .._solution.policies.base import Policy

T = TypeVar("T")
Offer = Policy | Evidence | Sensitivity  # judged at once


class Draft(NamedTuple):
    """What a method would offer if it were stopped now. It is built only if that happens.

    A method gives one whenever it holds something better, since it may be stopped anywhere.
    """

    claim: float  # the method's own figure for the value, which only ranks its drafts
    offers: Callable[[], Iterable[Offer]]


class Progress(NamedTuple):
    """The end of a round, in the user's units. It is only shown."""

    value: float
    bound: float
    signals: int

    @classmethod
    def of_standard(
        cls, objective: Objective, value: float, bound: float, signals: int
    ) -> "Progress":
        return cls(objective.value_of(value), objective.value_of(bound), signals)


class Ending(Enum):
    NOT_MINE = auto()  # the problem lacks the structure that the method needs
    DONE = auto()  # it has done what it can; if a gap is left, the next method may narrow it
    AT_LIMIT = auto()  # a gap that is left is due to a limit, so no other method need try


Step = Offer | Draft | Progress
Steps = Generator[Step, None, Ending]
Method = Callable[[Problem], Steps]


def result_of(steps: Generator[Step, None, T]) -> T:
    """Of a search inside a method, whose own steps are not for the driver."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
