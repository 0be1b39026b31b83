"""Values to compare an optimum with."""

import warnings

import numpy as np

from .. import _inputs as inputs
from .._bounds.expectation import rests_on_tails
from .._judge.one_state import verdict_on_one_state
from .._methods.centroidal import centroidal_diagram
from .._payoffs.base import Payoff
from .._payoffs.several.receivers import Receivers
from .._priors.prior import Prior
from .._problem.extremes import mean_caller, revealed_value, silent_value
from .._problem.objective import Objective
from .._problem.problem import Problem
from .._problem.setting import problem_space
from .._solution.solution import Solution
from .assembly import assemble
from .given import given_solution
from .several import baselines as several
from .several.request import payoff_for

MAX_CENTROIDS = 1024  # each of several starts is polished to the end


def no_information(prior: Prior, payoff: Payoff | Receivers) -> float:
    """Φ(E y): what the sender earns by saying nothing.

    For `Receivers` it is the sender's best equilibrium: correlated in private, and pure in public.
    """
    if isinstance(payoff, Receivers) and not payoff._is_alone:
        return several.no_information(prior, payoff)
    payoff = _as_payoff(prior, payoff)
    with problem_space(prior, payoff) as (space, payoff):
        return silent_value(space, mean_caller(space, payoff))


def full_information(prior: Prior, payoff: Payoff | Receivers) -> float:
    """E Φ(y): what the sender earns by revealing the state.

    It is exact for samples, and otherwise a quadrature on about a million points. `Receivers`
    play the sender's best equilibrium in each state, as in `no_information`, and on fewer points.
    """
    if isinstance(payoff, Receivers) and not payoff._is_alone:
        return several.full_information(prior, payoff)
    payoff = _as_payoff(prior, payoff)
    with problem_space(prior, payoff) as (space, payoff):
        if space.dim == 0:
            return silent_value(space, mean_caller(space, payoff))
        objective = Objective(space, payoff)
        value = revealed_value(objective, 2**20)
        if np.isnan(value):  # the checked call raises an error that says where
            objective.caller.values(space.refined.nodes(2**26 if space.atomic else 2**20).states)
        if not space.law.bounded and rests_on_tails(objective):
            warnings.warn(
                "full_information rests on the prior's far tails, where the payoff grows too fast "
                "to integrate: the true value may be much larger, or infinite",
                RuntimeWarning,
                stacklevel=2,
            )
        return value


def _as_payoff(prior: Prior, payoff: Payoff | Receivers) -> Payoff:
    if isinstance(payoff, Receivers):
        return payoff_for(prior, payoff)
    return payoff


def lloyd(prior: Prior, payoff: Payoff, n_signals: int, seed: int = 0) -> Solution:
    """The policy of a centroidal Voronoi diagram, in which each site is the mean of its cell.

    The cells ignore the payoff. They are the most compact of many runs of Lloyd's algorithm, and
    their orientation, which the value depends on, may change with the seed.
    """
    count = inputs.as_count(n_signals, "n_signals", most=MAX_CENTROIDS)
    rng = inputs.as_generator(seed)
    with problem_space(prior, payoff) as (space, payoff):
        problem = Problem(space, payoff)
        if space.dim == 0:
            return assemble(prior, problem, verdict_on_one_state(problem))
        diagram = centroidal_diagram(space, count, rng)
        return given_solution(prior, problem, diagram, keep_order=False)
