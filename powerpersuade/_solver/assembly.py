"""Put a `Solution` together from the best policy and the lowest bound."""

from typing import Any

import numpy as np
import torch

from .._bounds.expectation import why_inexact
from .._calling import Caller
from .._geometry.space import Space
from .._inputs import Array, Names
from .._payoffs.finite_actions import FiniteActions
from .._planes import lift
from .._priors.prior import Prior
from .._priors.support import Cloud
from .._problem.appraisal import Appraisal
from .._problem.extremes import revealed_value, silent_value
from .._problem.problem import Problem
from .._solution import status
from .._solution.price import Price
from .._solution.rule import Rule
from .._solution.solution import Round, Solution
from .contest import Contest
from .shape import shape_of

CURVE_POINTS = 401
DRAWN_ATOMS = 2000


def assemble(
    prior: Prior, contest: Contest, history: tuple[Round, ...] = (), **extra: Any
) -> Solution:
    problem, found, proposal = contest.problem, contest.found, contest.proposal
    space, objective, rule = problem.space, problem.objective, proposal.rule
    bound = max(
        contest.bound, found.value
    )  # rounding may put a closed bound a hair below the value
    reason = contest.reason
    if not contest.stopped:
        reason = (
            status.CLOSED
            if contest.closed
            else status.STALLED
            if reason == status.CLOSED
            else reason
        )
    price = contest.price and contest.price.raised(bound - contest.bound)
    shape = shape_of(contest, _names(prior, problem.payoff))
    reveals = proposal.revealing is not None and proposal.revealing.told.all()
    full = (
        found.value
        if reveals
        else revealed_value(objective, space.points if problem.reveal else 2**16)
    )
    past = [step._replace(upper_bound=max(step.upper_bound, bound)) for step in history]
    fields = {
        "upper_bound": bound,
        "status": reason,
        "proved": bool(contest.checked and price and not why_inexact(space, price)),
        "no_information": silent_value(space, objective.caller),
        "full_information": min(full, found.value) if problem.reveal and not extra else full,
        "history": (*past, Round(len(past), found.value, bound, len(found.masses))),
        "_doubt": contest.doubt,
        "_regions": shape.regions,
        "_stand_ins": shape.stand_ins,
        "_sentence": shape.sentence,
        "_revealing": proposal.revealing,
        "_curve": _curve(problem, found.means) if space.dim == 1 else None,
        "_follower": objective.at_states if price and price.follows else None,
    }
    return _solution(prior, space, problem.payoff, rule, found, price, fields | extra)


def certain_solution(prior: Prior, problem: Problem) -> Solution:
    """For a prior with one state, where every policy earns the same."""
    space, centre = problem.space, problem.space.frame.centre
    value = silent_value(space, Caller(problem.payoff, centre[None], space.device))
    masses = np.ones(1) if problem.masses is None else problem.masses
    means = np.tile(centre, (len(masses), 1))
    found = Appraisal(masses > 0, masses, means, np.full(len(masses), value), value, 0.0)
    fields = dict.fromkeys(("upper_bound", "no_information", "full_information"), value) | {
        "status": status.CLOSED,
        "proved": problem.prove or bool(problem.game),
        "history": (Round(0, value, value, len(masses)),),
    }
    rule = Rule(means.copy(), np.log(masses), float(len(masses) > 1), centre)
    price = Price.zero(len(centre)).raised(value)
    return _solution(prior, space, problem.payoff, rule, found, price, fields)


def _names(prior: Prior, payoff: object) -> Names:
    return prior.names or (payoff._state_names if isinstance(payoff, FiniteActions) else None)


def _rows(cloud: Cloud) -> Array:
    return np.column_stack([cloud.states, cloud.masses])


def _curve(problem: Problem, means: Array) -> Array:
    """Rows (mean, Φ) along a line, so that a picture needs no payoff."""
    space = problem.space
    ends = space.frame.inward(space.outline() if len(means.T) == 1 else space.law.extremes())
    points = np.linspace(ends.min(), ends.max(), CURVE_POINTS)[:, None]
    states = np.vstack([space.frame.outward(points), means[:: 1 + len(means) // 64]])
    states = np.unique(states.clip(space.law.low, space.law.high), axis=0)
    rows = np.column_stack([states, problem.objective.at_states(states)])
    return rows[np.isfinite(rows[:, -1])]


def _solution(
    prior: Prior,
    space: Space,
    payoff: object,
    rule: Rule,
    found: Appraisal,
    price: Price | None,
    fields: dict[str, Any],
) -> Solution:
    actions, welfare = fields.pop("actions", None), None
    if isinstance(payoff, FiniteActions):
        actions = payoff.action(found.means) if actions is None else actions
        receiver = payoff._arrays()[0]
        welfare = float(found.masses @ np.vecdot(receiver[actions.numpy()], lift(found.means)))
        fields |= {"_action_names": payoff._action_names, "_receiver": receiver}
    few = space.atomic and space.atoms.size <= DRAWN_ATOMS
    return Solution(
        value=found.value,
        value_error=found.error,
        masses=torch.from_numpy(found.masses.copy()),
        means=torch.from_numpy(found.means),
        payoffs=torch.from_numpy(found.payoffs),
        sites=torch.from_numpy(rule.sites),
        weights=torch.from_numpy(rule.weights),
        eps=float(rule.eps),
        actions=actions,
        receiver_welfare=welfare,
        names=_names(prior, payoff),
        _centre=rule.centre,
        _lottery=rule.lottery,
        _price=price.planes_about(rule.centre - space.frame.centre)
        if price and price.is_planar
        else None,
        _terms=None if price is None or price.is_planar else (space.frame.centre, price),
        _posteriors=_rows(found.posteriors) if found.posteriors else None,
        _outline=space.outline(),
        _states=space.examples(),
        _atoms=_rows(space.atoms) if few else None,
        _beliefs=space.is_simplex,
        **fields,
    )
