"""The interface of a method."""

from abc import ABC, abstractmethod

from .._problem.problem import Outcome, Problem
from .._solution.rule import Rule


class Method(ABC):
    """Takes a problem, and gives a policy and a price function. The solver measures both."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.objective, self.space = problem, problem.objective, problem.space
        self.found: Outcome | None = None

    @abstractmethod
    def run(self) -> str:
        """Work until done, and return the status. The clock or Ctrl-C may stop it at any point.

        After "no more progress" with a gap left, the next method that fits gets its turn.
        """

    def outcome(self, hurry: bool) -> Outcome | None:
        """The best so far, whether or not `run` came to its end."""
        return self.found

    @classmethod
    def bound_for(cls, problem: Problem, rule: Rule) -> Outcome | None:
        """A price for a policy that was given, not searched for."""
        method = cls(problem)
        method.run()
        return method.outcome(hurry=False)
