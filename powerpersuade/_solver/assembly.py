"""Put a `Solution` together from the judge's verdict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array, Names
from .._judge.judge import Verdict
from .._planes import group_moments, lift
from .._priors.prior import Prior
from .._problem.appraisal import Appraised
from .._problem.extremes import revealed_value, silent_value
from .._problem.game import QUICK_CELLS
from .._problem.problem import Problem
from .._solution.context import Backdrop, Receiver, Round
from .._solution.policies.base import Appraisal
from .._solution.regions import Shape
from .._solution.solution import Solution

CURVE_POINTS = 401
QUICK_POINTS = 2**16  # for the value of full information, where it is only there to compare with
LEAST_POINTS = 2**10  # the same in a game with very many actions


def assemble(
    prior: Prior,
    problem: Problem,
    verdict: Verdict,
    history: Sequence[Round] = (),
    multipliers: Sequence[float] = (),
) -> Solution:
    policy, appraisal = verdict.best
    space = problem.space
    names = _names(prior, problem)
    actions = None if verdict.actions is None else torch.from_numpy(verdict.actions)
    no_information, full_information = _extremes(problem, verdict, bool(multipliers))
    return Solution(
        **verdict_fields(verdict, history),
        **signal_fields(verdict.best),
        multipliers=torch.tensor(multipliers, dtype=torch.float64, device="cpu"),
        actions=actions,
        receiver_welfare=_welfare(problem, appraisal, actions),
        no_information=no_information,
        full_information=full_information,
        names=names,
        _shape=policy.describe(space, appraisal, names) if space.dim else Shape(),
        _receiver=_receiver(problem, verdict),
        _backdrop=_backdrop(problem, appraisal),
    )


def verdict_fields(verdict: Verdict, history: Sequence[Round]) -> dict[str, Any]:
    """Those of a `Solution` that say what has been shown."""
    return {
        "value": verdict.value,
        "value_error": verdict.best.appraisal.error,
        "upper_bound": verdict.bound.value,
        "proved": verdict.bound.proved,
        "status": verdict.status,
        "history": _history(history, verdict),
        "_price": verdict.bound.price,
        "_why_unproved": verdict.why_unproved,
        "_why_unbounded": verdict.why_unbounded,
    }


def signal_fields(entry: Appraised) -> dict[str, Any]:
    """Those that hold the policy and what its signals bring."""
    policy, appraisal = entry
    return {
        "masses": torch.from_numpy(appraisal.masses),
        "means": torch.from_numpy(appraisal.means),
        "payoffs": torch.from_numpy(appraisal.payoffs),
        "_policy": policy,
        "_posteriors": appraisal.posteriors.rows() if appraisal.posteriors else None,
    }


def _names(prior: Prior, problem: Problem) -> Names:
    if problem.game_term and not prior.names:
        return problem.game_term.state_names
    return prior.names


def _welfare(problem: Problem, appraisal: Appraisal, actions: Tensor | None) -> float | None:
    if problem.game_term is None or actions is None:
        return None
    taken = problem.game_term.receiver[actions.numpy()]
    return float(appraisal.masses @ np.vecdot(taken, lift(appraisal.means)))


def _receiver(problem: Problem, verdict: Verdict) -> Receiver:
    game = problem.game_term
    if game is None:
        return Receiver()
    if verdict.obedience is None or verdict.actions is None:
        return Receiver(game.receiver, game.action_names)
    appraisal = verdict.best.appraisal
    moments = group_moments(appraisal.means, appraisal.masses, verdict.actions, len(game.sender))
    return Receiver(game.receiver, game.action_names, game.slopes(verdict.obedience, moments))


def _extremes(problem: Problem, verdict: Verdict, is_constrained: bool) -> tuple[float, float]:
    """The values of no information and of full information."""
    space = problem.space
    if space.dim == 0:
        return verdict.value, verdict.value
    silent = silent_value(space, problem.objective.caller)
    if (verdict.best.policy.revealed >= space.dim).all():
        return silent, verdict.value
    if not problem.reveal:
        actions = len(problem.game.sender) if problem.game else 1
        count = max(QUICK_POINTS // (1 + actions // QUICK_CELLS), LEAST_POINTS)
        return silent, revealed_value(problem.objective, count)
    full = revealed_value(problem.objective, space.points)
    # It was in the running, on other points. So a slight lead is the error of these.
    error = verdict.best.appraisal.error + problem.aim * problem.objective.scale
    if not is_constrained and full <= verdict.value + error:
        return silent, min(full, verdict.value)
    return silent, full


def _history(history: Sequence[Round], verdict: Verdict) -> tuple[Round, ...]:
    """A provisional bound that the final one has shown to be too low is raised to it."""
    bound = verdict.bound.value
    past = [step._replace(upper_bound=max(step.upper_bound, bound)) for step in history]
    return *past, Round(len(past), verdict.value, bound, len(verdict.best.policy))


def _backdrop(problem: Problem, appraisal: Appraisal) -> Backdrop:
    backdrop = Backdrop.of_space(problem.space, appraisal.means, appraisal.masses)
    if problem.space.dim != 1:
        return backdrop
    return backdrop._replace(curve=_curve(problem, backdrop, appraisal.means))


def _curve(problem: Problem, backdrop: Backdrop, means: Array) -> Array:
    """Rows (mean, Φ) along a line, so that a picture needs no payoff."""
    space = problem.space
    ends = space.frame.inward(backdrop.view if len(means.T) == 1 else space.law.extremes())
    points = np.linspace(ends.min(), ends.max(), CURVE_POINTS)[:, None]
    states = np.vstack([space.frame.outward(points), means[:: 1 + len(means) // 64]])
    states = np.unique(states.clip(space.law.low, space.law.high), axis=0)
    rows = np.column_stack([states, problem.objective.at_states(states)])
    return rows[np.isfinite(rows[:, -1])]
