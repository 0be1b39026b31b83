"""Put a `Solution` together from a rule and a price function."""

import math

import numpy as np
import torch

from .._bounds.certificate import raised
from .._calling import Caller
from .._geometry.space import Space
from .._inputs import Array, to_numpy
from .._payoffs.base import Payoff
from .._payoffs.finite_actions import FiniteActions
from .._planes import lift
from .._priors.prior import Prior
from .._problem.appraisal import Appraisal, appraise, expected_price
from .._problem.extremes import revealed_value, silent_value
from .._problem.objective import Objective
from .._solution import status
from .._solution.rule import Rule
from .._solution.solution import Round, Solution

LEEWAY = 1.01  # a gap that a method just closed must survive being measured again
USEFUL_GAP = 0.05  # of the spread, above one dimension on an unbounded prior


def assemble(
    prior: Prior,
    objective: Objective,
    rule: Rule,
    price: Array,
    reason: str,
    tolerance: float,
    history: tuple[Round, ...] = (),
    *,
    keep_order: bool = False,
) -> Solution:
    """`price` and `tolerance` are in standard units. Signals are sorted by mean unless told."""
    space, payoff = objective.space, objective.caller.function
    found = appraise(objective, rule)
    rule = rule.select(found.used)
    if not keep_order:
        rounded = space.frame.inward(found.means).round(5) if space.exact else found.means
        order = np.lexsort(rounded.T[::-1])
        rule = rule.select(order)  # on atoms, a tie may now fall another way
        found = appraise(objective, rule) if space.atomic else _sorted(found, order)
        rule = rule.select(found.used)
    planes = objective.price_of(price)
    expected = expected_price(space, planes)
    bound = max(expected, found.value)  # rounding may put a closed bound a hair below the value
    planes = raised(planes, bound - expected)
    gap = bound - found.value
    if gap <= LEEWAY * tolerance * objective.scale + 3 * found.error:
        reason = status.CLOSED if reason not in (status.TIME, status.INTERRUPTED) else reason
    elif reason == status.CLOSED:  # it closed on the points of the search, but not on fresh ones
        reason = status.STALLED
    # Without bounds on the states, a large excess inside the sample means a larger one beyond it.
    useful = space.law.bounded or isinstance(payoff, FiniteActions)
    useful |= gap < (10 if space.dim == 1 else USEFUL_GAP) * objective.scale
    bound = bound if useful else math.inf
    reason = status.STALLED if reason == status.CLOSED and not useful else reason
    past = [step._replace(upper_bound=max(step.upper_bound, bound)) for step in history]
    return _solution(
        prior,
        space,
        payoff,
        rule,
        found,
        upper_bound=bound,
        price=space.frame.planes_outward(planes) if useful else None,
        reason=reason,
        history=(*past, Round(len(past), found.value, bound, len(found.masses))),
        baselines=(
            silent_value(space, objective.caller),
            revealed_value(space, objective.caller, 2**16),
        ),
    )


def certain_solution(
    prior: Prior, space: Space, payoff: Payoff, masses: Array | None = None
) -> Solution:
    """For a prior with one state, where every policy earns the same."""
    centre = space.frame.centre
    value = silent_value(space, Caller(payoff, centre[None], space.device))
    masses = np.ones(1) if masses is None else masses
    means = np.tile(centre, (len(masses), 1))
    found = Appraisal(masses > 0, masses, means, np.full(len(masses), value), value, 0.0)
    return _solution(
        prior,
        space,
        payoff,
        Rule(means.copy(), np.log(masses), float(len(masses) > 1), centre),
        found,
        upper_bound=value,
        price=np.append(0 * centre, value)[None],
        reason=status.CLOSED,
        history=(Round(0, value, value, len(masses)),),
        baselines=(value, value),
    )


def _sorted(found: Appraisal, order: Array) -> Appraisal:
    masses, means, payoffs = (part[order] for part in (found.masses, found.means, found.payoffs))
    return found._replace(
        used=np.full(len(order), True), masses=masses, means=means, payoffs=payoffs
    )


def _solution(
    prior: Prior,
    space: Space,
    payoff: object,
    rule: Rule,
    found: Appraisal,
    *,
    upper_bound: float,
    price: Array | None,
    reason: str,
    history: tuple[Round, ...],
    baselines: tuple[float, float],
) -> Solution:
    actions, welfare = None, None
    if isinstance(payoff, FiniteActions):
        actions = payoff.action(found.means)
        utilities = (to_numpy(payoff.receiver)[actions.numpy()] * lift(found.means)).sum(1)
        welfare = float(found.masses @ utilities)
    return Solution(
        value=found.value,
        value_error=found.error,
        upper_bound=upper_bound,
        status=reason,
        masses=torch.from_numpy(found.masses.copy()),
        means=torch.from_numpy(found.means),
        payoffs=torch.from_numpy(found.payoffs),
        sites=torch.from_numpy(rule.sites),
        weights=torch.from_numpy(rule.weights),
        eps=float(rule.eps),
        actions=actions,
        receiver_welfare=welfare,
        no_information=baselines[0],
        full_information=baselines[1],
        names=prior.names,
        history=history,
        _centre=rule.centre,
        _price=None
        if price is None
        else raised(price, price[:, :-1] @ (rule.centre - space.frame.centre)),
        _outline=space.outline(),
        _states=space.examples(),
    )
