"""Which method solves which problem. Those that fit run in this order, until the gap closes."""

from collections.abc import Callable

from .._problem.problem import Problem
from .base import Method
from .beliefs.method import BeliefMethod, has_few_atoms
from .convex import ConvexMethod, may_be_convex
from .laguerre.method import LaguerreSearch
from .line.method import LineMethod, is_line, may_separate
from .obedience.by_barrier import BarrierMethod
from .obedience.by_program import ProgramMethod, is_game_on_atoms

METHODS: list[tuple[Callable[[Problem], bool], type[Method]]] = [
    (is_game_on_atoms, ProgramMethod),
    (is_line, LineMethod),
    (lambda problem: bool(problem.game), BarrierMethod),
    (may_separate, LineMethod),
    (may_be_convex, ConvexMethod),
    (has_few_atoms, BeliefMethod),
    (lambda problem: not problem.game, LaguerreSearch),
]


def methods_for(problem: Problem) -> list[type[Method]]:
    return [method for fits, method in METHODS if fits(problem)]


def fallback_for(problem: Problem) -> type[Method]:
    """The method that has a policy and a price before it has run."""
    return BarrierMethod if problem.game else LaguerreSearch
