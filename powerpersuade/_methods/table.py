"""Which method solves which problem. Those that fit run in this order, until the gap closes."""

from collections.abc import Callable

from .._problem.problem import Problem
from .base import Method
from .beliefs.method import has_few_atoms, solve_over_beliefs
from .convex import may_be_convex, solve_convex
from .costs.concave import (
    may_be_game_and_concave_on_atoms,
    may_be_other_game_and_concave,
    solve_by_regions,
)
from .costs.disguised import may_be_inattention, solve_as_inattention
from .costs.information import has_costly_information, solve_costly_information
from .laguerre.method import search_diagrams
from .line.method import is_line, is_monotone, may_separate, solve_by_lines
from .obedience.atoms.method import is_game_on_atoms, solve_by_program
from .obedience.barrier.method import is_game_on_many_points, is_other_game, solve_by_barrier
from .scores.method import may_have_few_scores, solve_by_scores

Row = tuple[Callable[[Problem], bool], Method]

# Each of these offers evidence before a policy, so it can also bound a policy that was given.
STRUCTURED: list[Row] = [
    (is_game_on_many_points, solve_by_barrier),
    (is_game_on_atoms, solve_by_program),
    (has_costly_information, solve_costly_information),
    (may_be_game_and_concave_on_atoms, solve_by_regions),
    (is_line, solve_by_lines),
    (is_other_game, solve_by_barrier),
    (may_be_other_game_and_concave, solve_by_regions),
    (may_be_inattention, solve_as_inattention),
    (may_separate, solve_by_lines),
    (may_be_convex, solve_convex),
    (has_few_atoms, solve_over_beliefs),
]
METHODS: list[Row] = [
    (is_monotone, solve_by_lines),
    *STRUCTURED,
    (may_have_few_scores, solve_by_scores),
    (lambda problem: problem.game is None, search_diagrams),
]


def fitting(rows: list[Row], problem: Problem) -> list[Method]:
    return [method for fits, method in rows if fits(problem)]
