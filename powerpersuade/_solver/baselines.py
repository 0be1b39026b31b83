"""Values to compare an optimum with, and the solution that a module stands for."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from .. import _inputs as inputs
from .._calling import call_on_points
from .._geometry.space import Space
from .._inputs import Array
from .._module import LaguerrePersuasion
from .._payoffs.base import Payoff
from .._payoffs.finite_actions import FiniteActions
from .._planes import group_moments, means_of
from .._priors.prior import Prior
from .._solution import status
from .._solution.rule import Rule
from .._solution.solution import Solution
from .appraisal import appraise
from .assembly import assemble, certain_solution
from .caller import Caller
from .centroidal import centroidal_sites
from .certificate import Certifier
from .clock import Clock
from .extremes import prior_mean, revealed_value, silent_value
from .finite import FiniteSolver
from .objective import Objective
from .peaks import PeakFinder
from .request import MAX_SIGNALS, TOLERANCE, Request
from .setting import problem_space


def no_information(prior: Prior, payoff: Payoff) -> float:
    """Φ(E y): what the sender earns by saying nothing."""
    with problem_space(prior, payoff) as space:
        return silent_value(space, _caller(space, payoff))


def full_information(prior: Prior, payoff: Payoff) -> float:
    """E Φ(y): what the sender earns by revealing the state.

    It is exact for samples, and otherwise a quadrature on about a million points.
    """
    with problem_space(prior, payoff) as space:
        caller = _caller(space, payoff)
        value = revealed_value(space, caller, 2**20)
        if np.isnan(value):  # the checked call raises an error that says where
            caller.values(space.refined.nodes(2**26 if space.atomic else 2**20).states)
        return value


def evaluate(prior: Prior, payoff: Payoff, rule: Callable[[Any], Any]) -> float:
    """What the sender earns by announcing `rule(state)`.

    `rule` takes states (m, d) to labels (m,), in torch or NumPy. The result is exact for samples,
    and otherwise a quadrature on about four million points (one million above three dimensions).
    """
    if not callable(rule):
        raise TypeError(f"rule must be a callable from states (m, d) to labels (m,), not {rule!r}")
    with problem_space(prior, payoff) as space:
        count = space.law.support.size if space.atomic else 2**22 if prior.dim <= 3 else 2**20
        # Quasi-random points: a regular grid would misplace a whole axis-parallel boundary.
        nodes = space.refined.nodes(count, seed=int(prior.dim > 1))
        names, labels = np.unique(_labels(rule, nodes.states), return_inverse=True)
        centre = space.frame.centre
        moments = group_moments(nodes.states - centre, nodes.masses, labels, len(names))
        means = np.clip(centre + means_of(moments), nodes.states.min(0), nodes.states.max(0))
        return float((moments[:, -1] * _caller(space, payoff).values(means)).sum())


def _labels(rule: Callable[[Any], Any], states: Array) -> Array:
    labels = call_on_points(rule, states)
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

    The cells ignore the payoff. They are the most compact of ten runs of Lloyd's algorithm, and
    their orientation, which the value depends on, may change with the seed.
    """
    count = inputs.as_count(n_signals, "n_signals", most=MAX_SIGNALS)
    rng = inputs.as_generator(seed)
    with problem_space(prior, payoff) as space:
        if space.dim == 0:
            return certain_solution(prior, space, payoff)
        sites = centroidal_sites(space, count, rng)
        rule = Rule(sites, np.zeros(len(sites)), 0.0, space.frame.centre)
        return _certified(prior, Objective(space, payoff), rule, keep_order=False)


def solution_of(model: LaguerrePersuasion, randomize: bool | None) -> Solution:
    prior, device = model.prior, model.sites.device if model.sites.is_cuda else "cpu"
    sites, weights = (
        inputs.as_array(model.sites, "sites"),
        inputs.as_array(model.weights, "weights"),
    )
    with problem_space(prior, model.payoff, device) as space:
        if space.dim == 0:
            return certain_solution(prior, space, model.payoff)
        objective = Objective(space, model.payoff)
        hard, soft = (Rule(sites, weights, eps, space.frame.centre) for eps in (0.0, model.eps))
        if randomize is None:
            # The module's own estimate says cheaply whether the softmax is worth measuring.
            needed = appraise(objective, hard).value + 0.02 * objective.scale
            randomize = (
                _soft_estimate(model, objective) > needed
                and appraise(objective, soft).value > needed
            )
        return _certified(prior, objective, soft if randomize else hard, keep_order=True)


def _soft_estimate(model: LaguerrePersuasion, objective: Objective) -> float:
    with torch.no_grad():
        masses, means = map(inputs.to_numpy, model.cells())
    points = objective.domain.retract(objective.frame.inward(means))
    return objective.value_of(float(masses @ objective.values(points)))


def _certified(prior: Prior, objective: Objective, rule: Rule, *, keep_order: bool) -> Solution:
    """The solution for a given rule, with the best bound that needs no search."""
    space = objective.space
    if isinstance(objective.caller.payoff, FiniteActions):
        rng = np.random.default_rng(0)
        request = Request(
            MAX_SIGNALS, None, None, True, TOLERANCE, "auto", rng, Clock(), lambda *_: None
        )
        solver = FiniteSolver(objective, request)
        solver.run()
        price = solver.outcome(hurry=False).price
    else:
        found = appraise(objective, rule)
        means = objective.domain.retract(space.frame.inward(found.means))
        values, planes = objective.tangents(means)
        certifier = Certifier(PeakFinder(objective), space.exact or space.whole)
        price = certifier.best(planes, means, float(found.masses @ values) + TOLERANCE).planes
    return assemble(prior, objective, rule, price, status.GIVEN, TOLERANCE, keep_order=keep_order)


def _caller(space: Space, payoff: Payoff) -> Caller:
    return Caller(payoff, prior_mean(space).repeat(3, axis=0), space.device)
