"""Where a search for peaks is known to miss them, so that its bound cannot be reported as it is."""

import math
from typing import NamedTuple

import numpy as np

from .._priors.support import mesh
from .._problem.objective import FINE_GRID, Objective
from .._problem.problem import Problem
from .._solution.price import Price

GRID_STEPS = 4  # by which a peak on a jump, or in a corner of two, may be off the grid's points
STRUCTURED_FORM = (
    "Write the receiver's choice as FiniteActions, and add the other terms with + and -, as in "
    "game - 0.3 * pp.MutualInformation(prior)"
)
JUMPS = f"the payoff jumps, and a search can miss a peak that lies on a jump. {STRUCTURED_FORM}"
HIDDEN = (
    f"the payoff has a branch that would pay more, and no probe has taken it. {STRUCTURED_FORM}"
)
MANY_BELIEFS = "a search among beliefs over this many states can miss a peak"


class Doubt(NamedTuple):
    reason: str
    allowance: float = math.inf  # by which the price must be raised


def of_branches(problem: Problem) -> Doubt | None:
    """A fine grid meets every branch that matters, so this is for where there is none."""
    space = problem.space
    has_grid = space.dim == 1 or (space.dim in FINE_GRID and not space.is_simplex)
    return Doubt(HIDDEN) if not has_grid and problem.has_hidden_prize else None


def of_jumps(problem: Problem, price: Price) -> Doubt | None:
    """On a line, a grid finds each side of a jump. Elsewhere it must be followed."""
    space = problem.space
    if space.is_line or not problem.has_jumps:
        return None
    if space.atomic or space.dim not in FINE_GRID:
        return Doubt(JUMPS)
    return Doubt(JUMPS, _excess_near_grid(problem.objective, price))


def of_many_beliefs(problem: Problem) -> Doubt | None:
    space = problem.space
    if not space.is_simplex or space.dim in FINE_GRID:
        return None
    return Doubt(MANY_BELIEFS if problem.game_term else f"{MANY_BELIEFS}. {STRUCTURED_FORM}")


def _excess_near_grid(objective: Objective, price: Price) -> float:
    """Φ − P on a fine grid, carried on for a few steps at its slope away from any jump."""
    domain = objective.domain
    size = FINE_GRID[domain.dim]
    points = domain.retract(mesh(list(np.linspace(domain.low, domain.high, size).T)))
    states = objective.states(points)
    excess = objective.finite_at(states) - price.at(states - objective.frame.centre)
    excess = excess.reshape((size,) * domain.dim)
    reach = excess.copy()
    for axis in range(domain.dim):
        steps = np.moveaxis(np.abs(np.diff(excess, axis=axis)), axis, 0)
        gentler = np.minimum(steps[:-1], steps[1:])
        gentler = np.concatenate([gentler[:1], gentler, gentler[-1:]])
        reach += GRID_STEPS * np.moveaxis(gentler, 0, axis)
    return max(float(reach.max()), 0.0)
