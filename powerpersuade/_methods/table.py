"""Which method solves which problem."""

from collections.abc import Callable

from .._payoffs.finite_actions import FiniteActions
from .._problem.problem import Problem
from .base import Method
from .laguerre.method import LaguerreSearch
from .obedience.by_barrier import BarrierMethod

METHODS: list[tuple[Callable[[Problem], bool], type[Method]]] = [
    (lambda problem: isinstance(problem.payoff, FiniteActions), BarrierMethod),
    (lambda problem: True, LaguerreSearch),
]


def method_for(problem: Problem) -> type[Method]:
    """The first that fits."""
    return next(method for fits, method in METHODS if fits(problem))
