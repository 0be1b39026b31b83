"""`evaluate`: what a given rule, or a solution's policy, earns on a prior."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from .. import _inputs as inputs
from .._calling import call_once
from .._geometry.space import Space
from .._inputs import Array
from .._judge.margins import MEAN_ERRORS
from .._labels import listed, places
from .._numbers import NEGLIGIBLE
from .._payoffs.base import Payoff
from .._payoffs.finite_actions import same_choices
from .._planes import group_moments, means_of
from .._priors.prior import Prior
from .._problem.appraisal import appraise
from .._problem.extremes import mean_caller, silent_value
from .._problem.objective import Objective
from .._problem.setting import problem_space
from .._solution.policies.base import Appraisal, Columns, Policy
from .._solution.policies.refitted import Refitted
from .._solution.solution import Solution

POINTS, POINTS_ABOVE_3D = 2**22, 2**20  # of the quadrature for a rule
LINE_MEAN_ERROR, MEAN_ERROR = 1e-6, 3e-4  # of the spread: what a table leaves, on a line and above


def evaluate(prior: Prior, payoff: Payoff, rule: Callable[[Any], Any] | Solution) -> float:
    """What the sender earns by announcing `rule(state)`, if the receiver knows this prior.

    Each signal's mean is that under `prior`, not the one that a solution was fitted with. So on
    held-out rows, a mean that sat on a receiver's threshold may fall short of it.

    Parameters
    ----------
    prior : Prior
    payoff : callable
        Φ, of means with the prior's coordinates in the prior's order.
    rule : Solution or callable
        A solution's policy is valued as `solve` values it: exactly on samples, even if it
        randomises. Its columns are found among the prior's by name. A callable takes states (m, d)
        to labels (m,), in torch or NumPy. That is exact for samples too, and otherwise a quadrature
        on about four million points, or one million above three dimensions. The `signal` of a
        solution that randomises is valued as that solution, with its columns by position.
    """
    rule = _without_draws(rule)
    if not (isinstance(rule, Solution) or callable(rule)):
        raise TypeError(
            f"rule must be a Solution or a callable from states (m, d) to labels (m,), not {rule!r}"
        )
    with problem_space(prior, payoff) as (space, payoff):
        if isinstance(rule, Solution):
            return _of_solution(prior, space, payoff, rule)
        return _of_rule(space, payoff, rule)


def _without_draws(rule: Any) -> Any:
    """The solution in the place of its `signal`, if that would give one lucky sample of it."""
    owner = getattr(rule, "__self__", None)
    if not isinstance(owner, Solution) or rule != owner.signal:
        return rule
    if owner._policy.is_random and not owner._policy.revealed.any():
        return replace(owner, names=None)
    return rule


def _of_solution(prior: Prior, space: Space, payoff: Payoff, solution: Solution) -> float:
    columns = Columns(_places(prior, solution), space.frame.centre)
    if space.dim == 0:
        return silent_value(space, mean_caller(space, payoff))
    objective = Objective(space, payoff)
    is_leading = np.array_equal(columns.places, np.arange(solution._dim))
    if not (is_leading or _follows_names(objective)):
        warnings.warn(
            f"the prior has {listed(prior.names or ())}, and the solution was fitted with "
            f"{listed(solution.names or ())}. Its policy is matched by name, but the payoff gets "
            "the prior's order; if it was written for the other, put those columns first",
            stacklevel=3,
        )
    moved = solution._policy.moved(columns)
    _check_statistics(space, moved)
    means = columns._replace(centre=np.full(prior.dim, np.nan)).points(solution.means.numpy())
    advice = _advice(objective, solution, columns)
    policy = Refitted(moved, solution.masses.numpy(), means, advice)
    appraisal = appraise(objective, policy)
    if objective.game_term and appraisal.error and appraisal.posteriors is None:
        return _beside_thresholds(objective, policy, appraisal)
    return appraisal.value


def _beside_thresholds(objective: Objective, policy: Refitted, found: Appraisal) -> float:
    """For means that are only estimates, and may have fallen on the wrong side of a threshold."""
    space = objective.space
    assert objective.game_term and found.actions is not None
    errors = (LINE_MEAN_ERROR if space.dim == 1 else MEAN_ERROR) * space.frame.spreads
    if found.mean_errors is not None:
        errors = errors + MEAN_ERRORS * found.mean_errors
    fitted = policy.fitted_within(errors, found)
    if np.array_equal(objective.game_term.replies(fitted), found.actions):
        return found.value
    warnings.warn(
        "a mean is so near a threshold that the error of integrating this prior decides the "
        "action. It is taken to be where it was fitted; to be sure, fit with a margin",
        stacklevel=4,
    )
    return float(found.masses @ objective.finite_at(fitted))


def _places(prior: Prior, solution: Solution) -> Array:
    """The prior's coordinate for each of the solution's."""
    are_beliefs = solution._backdrop.beliefs and prior._law.corners is not None
    if are_beliefs and (prior.names or solution.names):
        found = places(prior.names or range(prior.dim), solution.names or range(solution._dim))
    else:
        found = places(prior.names, solution.names) if prior.names and solution.names else None
    if found and len(set(found)) == len(found) and not (are_beliefs and len(found) < prior.dim):
        return np.array(found)
    if prior.names and solution.names:
        remedy = "give both the same states, with a count of 0 where one does not occur"
        raise ValueError(
            f"the solution was fitted with {listed(solution.names)}, but the prior has "
            f"{listed(prior.names)}; {remedy if are_beliefs else 'it needs each of those columns'}"
        )
    if prior.dim != solution._dim:
        raise ValueError(
            f"the solution has dimension {solution._dim} but the prior has {prior.dim}; give both "
            "the same columns, or name them in both"
        )
    return np.arange(prior.dim)


def _follows_names(objective: Objective) -> bool:
    return bool(objective.game and objective.game.state_names)


def _advice(objective: Objective, solution: Solution, columns: Columns) -> Array | None:
    """For the receiver that was solved for, since under constraints a tie may go either way."""
    planes, game = solution._receiver.planes, objective.game_term
    if game is None or planes is None or solution.actions is None or solution._audience:
        return None
    solved = np.column_stack([columns.slopes(planes[:, :-1]), planes[:, -1]])
    return solution.actions.numpy() if same_choices(game.receiver, solved) else None


def _check_statistics(space: Space, policy: Policy) -> None:
    """What a revealed statistic says of the others depends on the prior, and is known for few."""
    for signal in np.flatnonzero((policy.revealed > 0) & (policy.revealed < len(space.law.low))):
        if not _are_independent(space, policy, int(signal)):
            raise ValueError(
                "this policy reveals some statistics of the state exactly, and under this prior "
                "they would tell more than it knows of, or on a table the whole row; solve without "
                "reveal=True, or with n_signals, and evaluate that"
            )


def _are_independent(space: Space, policy: Policy, signal: int) -> bool:
    """Whether the rest of the state is independent of each, beyond the mean that it moves."""
    statistics, directions = policy.statistics_of(signal), policy.directions_of(signal)
    if space.has_marginals:
        return bool((np.count_nonzero([statistics, directions], axis=2) == 1).all())
    if not space.is_normal:
        return False
    covariances = statistics @ space.frame.backward.T @ space.frame.backward  # with the state
    regression = covariances / np.vecdot(covariances, statistics)[:, None]
    return bool(np.abs((regression - directions) @ space.frame.forward).max() < NEGLIGIBLE)


def _of_rule(space: Space, payoff: Payoff, rule: Callable[[Any], Any]) -> float:
    dim = len(space.law.low)
    count = POINTS if dim <= 3 else POINTS_ABOVE_3D
    if space.atomic:
        count = space.law.support.size
    # Quasi-random points: a regular grid would misplace a whole axis-parallel boundary.
    nodes = space.refined.nodes(count, seed=int(dim > 1))
    names, labels = np.unique(_labels(rule, nodes.states), return_inverse=True)
    centre = space.frame.centre
    moments = group_moments(nodes.states - centre, nodes.masses, labels, len(names))
    means = np.clip(centre + means_of(moments), nodes.states.min(0), nodes.states.max(0))
    return float((moments[:, -1] * mean_caller(space, payoff).values(means)).sum())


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
