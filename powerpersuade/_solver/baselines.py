"""Values to compare an optimum with."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from .. import _inputs as inputs
from .._bounds.expectation import rests_on_tails
from .._calling import Caller, call_once
from .._geometry.space import Space
from .._inputs import Array
from .._judge.one_state import verdict_on_one_state
from .._methods.centroidal import centroidal_diagram
from .._payoffs.base import Payoff
from .._payoffs.several.receivers import Receivers
from .._planes import group_moments, means_of
from .._priors.prior import Prior
from .._problem.extremes import prior_mean, revealed_value, silent_value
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
        return silent_value(space, _caller(space, payoff))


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
            return silent_value(space, _caller(space, payoff))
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


def evaluate(prior: Prior, payoff: Payoff, rule: Callable[[Any], Any]) -> float:
    """What the sender earns by announcing `rule(state)`.

    `rule` takes states (m, d) to labels (m,), in torch or NumPy. The result is exact for samples,
    and otherwise a quadrature on about four million points (one million above three dimensions).
    """
    if not callable(rule):
        raise TypeError(f"rule must be a callable from states (m, d) to labels (m,), not {rule!r}")
    with problem_space(prior, payoff) as (space, payoff):
        count = 2**22 if prior.dim <= 3 else 2**20
        if space.atomic:
            count = space.law.support.size
        # Quasi-random points: a regular grid would misplace a whole axis-parallel boundary.
        nodes = space.refined.nodes(count, seed=int(prior.dim > 1))
        names, labels = np.unique(_labels(rule, nodes.states), return_inverse=True)
        centre = space.frame.centre
        moments = group_moments(nodes.states - centre, nodes.masses, labels, len(names))
        means = np.clip(centre + means_of(moments), nodes.states.min(0), nodes.states.max(0))
        return float((moments[:, -1] * _caller(space, payoff).values(means)).sum())


def _labels(rule: Callable[[Any], Any], states: Array) -> Array:
    labels = call_once(rule, states)
    labels = (
        labels.detach().cpu().numpy() if isinstance(labels, torch.Tensor) else np.asarray(labels)
    )
    if labels.shape not in ((len(states),), (len(states), 1)):
        raise ValueError(
            f"rule returned shape {labels.shape} for {len(states)} states; expected a label each"
        )
    if labels.dtype.kind == "f":
        inputs.as_array(labels, "rule's result")
    return labels.ravel()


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


def _caller(space: Space, payoff: Payoff) -> Caller:
    return Caller(payoff, prior_mean(space).repeat(3, axis=0), space.device)
