"""Solve one independent statistic at a time: in one dimension, or where Φ is a sum over them."""

import copy
import math
from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._bounds.confirm import confirmed
from ..._bounds.games import thresholds
from ..._inputs import Array
from ..._judge.evidence import Evidence, Piecewise, Probed
from ..._problem.problem import Problem
from ..._solution.policies.product import Product
from ..._solution.price import Price
from ..._solution.regions import SHOWN_SIGNALS
from ..base import Draft, Ending, Offer, Progress, Steps
from .axis import Axis
from .intervals.masses import curve_policies
from .intervals.search import best_intervals, finds_convex_cuts
from .plans import REVEAL, Plan
from .sensitivity import sensitivity_on_a_line
from .signals import are_thin, factor_of, with_stand_ins
from .structure import additive_axes

STAND_IN_LOSS = 0.5  # of the aim
PROVED_LOSS = 0.01  # the same under `prove`, where the gap is the point
PARTITION_LOSS = 0.1  # of the aim: what splitting an atom of a large sample must gain
SMALL_SAMPLE = 256  # atoms; in so few, any gain is worth splitting one
MAX_PRODUCT = 2**14  # signals
ROOT_ERROR = 1e-3  # so that the cube root of 4096 is not rounded down to 15


class Choice(NamedTuple):
    plan: Plan
    shape: Plan  # the plan that it stands in for


def is_monotone(problem: Problem) -> bool:
    return problem.monotone


def is_line(problem: Problem) -> bool:
    """On atoms, a game's own program does all but find the best intervals."""
    is_programs = problem.game and problem.space.atomic and problem.randomize
    return problem.space.is_line and not is_programs


def may_separate(problem: Problem) -> bool:
    space = problem.space
    return space.dim > 1 and not problem.game and (space.is_normal or space.has_marginals)


def solve_by_lines(problem: Problem) -> Steps:
    if not problem.game:
        problem.objective.check_autograd()
    directions = np.ones((1, 1)) if problem.space.dim == 1 else additive_axes(problem)
    if directions is None:
        return Ending.NOT_MINE
    axes = _axes(problem, directions)
    for axis in axes:
        problem.clock.spend(1)
        for _ in axis.rounds():
            progress = _progress(problem, axes)
            yield Draft(progress.value, partial(_offers, problem, list(map(copy.copy, axes))))
            if axis is axes[-1]:
                yield progress
            problem.clock.spend(1)
    guess = _summed_price(problem, axes)
    price = _confirmed(problem, guess)
    yield _evidence(problem, price)
    if _wants_intervals(problem, axes[0]):
        for interval_policy in _interval_policies(problem, axes[0]):
            yield from _with_sensitivity(problem, price, interval_policy)
        return Ending.AT_LIMIT
    policy = _policy(problem, axes)
    if policy is None:
        return Ending.DONE
    yield from _with_sensitivity(problem, price, policy)
    misfit = (price.planes[0, -1] - guess.planes[0, -1]) / problem.objective.scale
    if misfit > problem.reachable_aim:  # Φ is not the sum that it seemed to be
        return Ending.NOT_MINE
    return _ending(problem, policy)


def _with_sensitivity(problem: Problem, price: Price, policy: Product) -> Iterator[Offer]:
    if problem.game_term and not policy.revealed.any():
        yield from filter(None, [sensitivity_on_a_line(problem, price, policy)])
    yield policy


def _wants_intervals(problem: Problem, axis: Axis) -> bool:
    """Whether nothing else is allowed, or nothing else can be better."""
    if problem.space.dim > 1:
        return False
    if problem.masses is not None:
        return problem.monotone
    if problem.n_signals and finds_convex_cuts(axis, problem.n_signals):
        return True
    return not problem.randomize


def _interval_policies(problem: Problem, axis: Axis) -> Iterator[Product]:
    if problem.masses is not None:
        yield from curve_policies(problem.space, problem.masses)
        return
    for plan in best_intervals(axis, problem.n_signals):
        choices = [Choice(plan, plan)] if problem.n_signals else _finite(problem, [axis], [plan])
        yield _product(problem, [axis], choices)


def _axes(problem: Problem, directions: Array) -> list[Axis]:
    dim = problem.space.dim
    level = float(problem.objective.values(np.zeros((1, dim)))[0])
    hints = np.zeros((0, dim)) if problem.hints is None else problem.hints
    if dim == 1:
        hints = np.vstack([hints, thresholds(problem.objective)[:, None]])
    return [Axis(problem, direction, level, hints @ direction) for direction in directions]


def _progress(problem: Problem, axes: list[Axis]) -> Progress:
    value = axes[0].level + sum(axis.plan.value for axis in axes)
    bound = axes[0].level + sum(axis.bound for axis in axes)
    signals = math.prod(axis.plan.signals for axis in axes)
    return Progress.of_standard(problem.objective, value, bound, signals)


def _offers(problem: Problem, axes: list[Axis]) -> Iterator[Offer]:
    """A statistic that has not had its turn is pooled, and leaves the sum without a price."""
    if all(axis.price for axis in axes):
        yield _evidence(problem, _confirmed(problem, _summed_price(problem, axes)))
    if (policy := _policy(problem, axes)) is not None:
        yield policy


def _ending(problem: Problem, policy: Product) -> Ending:
    if problem.game:  # the barrier can choose among the actions
        return Ending.DONE
    if problem.n_signals or 2 * len(policy) > problem.limit:
        return Ending.AT_LIMIT
    return Ending.DONE


def _summed_price(problem: Problem, axes: list[Axis]) -> Price:
    prices = [axis.price for axis in axes if axis.price]
    return problem.objective.price_of(reduce(_added, prices).raised(axes[0].level))


def _added(first: Price, second: Price) -> Price:
    squares = [price.squares for price in (first, second) if price.squares is not None]
    return Price(
        first.planes + second.planes,
        first.curves + second.curves,
        np.hstack(squares) if squares else None,
    )


def _confirmed(problem: Problem, price: Price) -> Price:
    """Each line has been probed. With several, the states off those lines have not."""
    if problem.space.dim == 1:
        return price
    return confirmed(problem.objective, price, problem.hints)


def _evidence(problem: Problem, price: Price) -> Evidence:
    return Piecewise(price) if problem.game else Probed(price)


def _policy(problem: Problem, axes: list[Axis]) -> Product | None:
    """None where the user's limits call for a search."""
    if problem.masses is not None:
        return None
    if problem.n_signals:
        choices = _limited(problem.n_signals, axes)
    else:
        choices = _unlimited(problem, axes)
    return None if choices is None else _product(problem, axes, choices)


def _product(problem: Problem, axes: list[Axis], choices: list[Choice]) -> Product:
    factors = tuple(
        factor_of(axis.strip, axis.axis, *choice)
        for axis, choice in zip(axes, choices, strict=True)
    )
    return Product.of_factors(problem.space, factors)


def _limited(signals: int, axes: list[Axis]) -> list[Choice] | None:
    """All signals go to the one statistic that needs any. Several would have to share them."""
    if sum(not axis.is_silent for axis in axes) > 1:
        return None
    plans = [
        axis.plan if axis.is_silent and len(axes) > 1 else axis.limited(signals) for axis in axes
    ]
    return [Choice(plan, plan) for plan in plans]


def _unlimited(problem: Problem, axes: list[Axis]) -> list[Choice] | None:
    shapes = [axis.unrandomised(max(_partition_loss(problem), axis.aim / 64)) for axis in axes]
    if math.prod(shape.signals for shape in shapes) > MAX_PRODUCT:
        return None
    return _finite(problem, axes, shapes)


def _finite(problem: Problem, axes: list[Axis], shapes: list[Plan]) -> list[Choice]:
    """Thin pools in the place of revealing, unless that is allowed. Wide ones are told as pools."""
    plainer = [axis.straightened(shape) for axis, shape in zip(axes, shapes, strict=True)]
    if math.prod(shape.signals for shape in plainer) <= problem.limit:
        shapes = plainer
    plans = shapes if problem.reveal else _with_stand_ins(problem, axes, shapes)
    if math.prod(plan.signals for plan in plans) > SHOWN_SIGNALS:
        return list(map(Choice, plans, shapes))
    return [
        Choice(plan, shape if are_thin(axis.strip, plan, shape) else plan)
        for axis, plan, shape in zip(axes, plans, shapes, strict=True)
    ]


def _partition_loss(problem: Problem) -> float:
    """What may be given up so as not to randomise."""
    is_small = problem.space.atomic and problem.space.atoms.size <= SMALL_SAMPLE
    if is_small or problem.reveal or problem.prove:
        return 0.0
    return PARTITION_LOSS * problem.aim


def _with_stand_ins(problem: Problem, axes: list[Axis], shapes: list[Plan]) -> list[Plan]:
    """The statistics that are revealed share the signals and the loss evenly."""
    plans = list(shapes)
    waiting = [k for k, plan in enumerate(plans) if REVEAL in plan.kinds]
    total_loss = problem.aim * (PROVED_LOSS if problem.prove else STAND_IN_LOSS)
    loss = total_loss / max(len(waiting), 1)
    if problem.monotone and problem.space.atomic and waiting:  # each atom gets a signal, if it can
        loss = axes[0].planner.noise
    while waiting:
        taken = math.prod(plan.signals for k, plan in enumerate(plans) if k not in waiting)
        most = int((problem.limit / taken) ** (1 / len(waiting)) + ROOT_ERROR)
        k = waiting.pop()
        plans[k] = with_stand_ins(axes[k].planner, plans[k], loss, most)
    return plans
