"""On a line, a game's payoff is known piece by piece, and a price can be held above it exactly."""

from collections.abc import Callable, Iterator

import numpy as np

from .._inputs import Array
from .._numbers import NEGLIGIBLE, ROUNDING
from .._payoffs.finite_actions import games_in
from .._problem.game import standard_utilities
from .._problem.problem import Problem
from .._solution.price import Price


def _stretches(receiver: Array, low: float, high: float) -> Iterator[tuple[int, float, float]]:
    """Each action that is ever best, ties included, and where."""
    for action, own in enumerate(receiver):
        slopes, offsets = (own - receiver).T
        flat = np.abs(slopes) <= ROUNDING * np.abs(offsets)
        cuts = -offsets[~flat] / slopes[~flat]
        start = cuts[slopes[~flat] > 0].max(initial=low)
        end = cuts[slopes[~flat] < 0].min(initial=high)
        if (
            start <= end + ROUNDING * (1 + abs(end))
            and (offsets[flat] >= -ROUNDING * np.abs(own).sum()).all()
        ):
            yield action, start, end


def thresholds(problem: Problem) -> Array:
    """Points on both sides of each change of action, in standard coordinates."""
    strip, found = problem.space.strip_along(np.ones(1)), []
    for game in games_in(problem.payoff):
        receiver = standard_utilities(game, problem.space.frame)[0]
        found += [ends for _, *ends in _stretches(receiver, strip.low, strip.high)]
    return np.add.outer(np.unique(found), [-NEGLIGIBLE, NEGLIGIBLE]).ravel()


def raised_over_game(problem: Problem, price: Price) -> Price:
    """v_a − P is concave where action a is taken, and so highest at a knot or an end."""
    assert problem.game
    frame, strip = problem.space.frame, problem.space.strip_along(np.ones(1))
    receiver, sender = standard_utilities(problem.game, frame)
    knots, excess = np.concatenate([np.zeros(0), *(curve.knots for curve in price.curves)]), 0.0
    for action, start, end in _stretches(receiver, strip.low, strip.high):
        points = np.append(knots[(knots > start) & (knots < end)], [start, end])
        gains = sender[action, 0] * points + sender[action, 1]
        excess = max(excess, (gains - price.at(points[:, None] @ frame.backward)).max())
    return price.raised(excess)


def strict_payoff(problem: Problem) -> Callable[[Array], Array]:
    """The game's Φ in standard units, without the slack that it allows a tie for rounding."""
    assert problem.game
    objective, strip = problem.objective, problem.space.strip_along(np.ones(1))
    receiver, sender = standard_utilities(problem.game, objective.frame)
    sender = (sender - objective.trend) / objective.scale
    stretches = list(_stretches(receiver, strip.low, strip.high))

    def payoff(points: Array) -> Array:
        points, values = points.clip(strip.low, strip.high), np.full(len(points), -np.inf)
        for action, start, end in stretches:
            at = np.flatnonzero((points >= start - ROUNDING) & (points <= end + ROUNDING))
            values[at] = np.maximum(values[at], sender[action, 0] * points[at] + sender[action, 1])
        return values

    return payoff
