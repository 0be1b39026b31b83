"""A game on a line, where each action has an interval, found on the user's own numbers."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._numbers import NEGLIGIBLE, ROUNDING
from .._payoffs.game import Game
from .._payoffs.ties import DOUBLE_TIE
from .._planes import lift
from .._priors.frame import Frame
from .._problem.game import standard_planes
from .._problem.objective import Objective
from .._solution.price import Price


class LineAction(NamedTuple):
    """The means at which it may be taken, in standard coordinates, and what it pays there."""

    low: float
    high: float
    slope: float
    level: float

    def widened(self, amount: float) -> "LineAction":
        return self._replace(low=self.low - amount, high=self.high + amount)


def _stretches(space: Space, game: Game) -> Iterator[tuple[int, float, float]]:
    """Those within the prior's table."""
    strip = space.strip_along(np.ones(1))
    return stretches_between(space.frame, game, strip.low, strip.high)


def stretches_between(
    frame: Frame, game: Game, low: float, high: float
) -> Iterator[tuple[int, float, float]]:
    """On a line: each action that is ever best, ties included, and where, in standard units."""
    extent = lift(np.abs(frame.centre) + np.abs(frame.backward[0]))
    for action in range(len(game.sender)):
        # Differences before all else, so that no third action costs these two digits.
        gaps = game.advantages(action)
        slopes, offsets = standard_planes(gaps, frame).T
        rounding = ROUNDING * np.abs(gaps) @ extent
        rising = slopes > rounding
        falling = slopes < -rounding
        start = (-offsets[rising] / slopes[rising]).max(initial=low)
        end = (-offsets[falling] / slopes[falling]).min(initial=high)
        if start > end:  # it may still tie to ten digits, at one point
            start = end = float(np.clip((start + end) / 2, low, high))
        point = np.clip(0.0, start, end)  # the one with the most digits
        ties = DOUBLE_TIE * np.abs(gaps) @ lift(np.abs(frame.outward(np.array([point]))))
        if (slopes * point + offsets >= -ties - rounding * (1 + abs(point))).all():
            yield action, start, end


def thresholds(objective: Objective) -> Array:
    """On a line: each change of action and a point on either side, in standard coordinates."""
    game = objective.game_term
    ends = [ends for _, *ends in _stretches(objective.space, game)] if game else []
    return np.add.outer(np.unique(ends), [-NEGLIGIBLE, 0, NEGLIGIBLE]).ravel()


def excess_on_a_line(space: Space, game: Game, price: Price) -> float:
    """The most by which Φ exceeds a price of one plane and some curves.

    Where action a is taken, v_a − P is piecewise linear, and so highest at a knot or an end.
    """
    backward = space.frame.backward
    sender = standard_planes(game.sender, space.frame)
    knots = np.zeros(0)
    for curve in price.curves:
        knots = np.append(knots, curve.knots / (backward @ curve.axes))
    excess = 0.0
    for action, start, end in _stretches(space, game):
        points = np.append(knots[(knots > start) & (knots < end)], [start, end])
        gains = sender[action, 0] * points + sender[action, 1]
        excess = max(excess, (gains - price.at(points[:, None] @ backward)).max())
    return float(excess)


def actions_on_a_line(frame: Frame, game: Game, low: float, high: float) -> list[LineAction]:
    """Those that are ever best. A range that reaches an end of the prior goes well beyond it."""
    sender = standard_planes(game.sender, frame).tolist()
    beyond = high - low
    return [
        LineAction(start - beyond * (start <= low), end + beyond * (end >= high), *sender[action])
        for action, start, end in stretches_between(frame, game, low, high)
    ]


def payoff_of_actions(actions: Sequence[LineAction]) -> Callable[[Array], Array]:
    def payoff(points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        for low, high, slope, level in actions:
            at = np.flatnonzero((points >= low) & (points <= high))
            values[at] = np.maximum(values[at], slope * points[at] + level)
        return values

    return payoff


def strict_payoff(objective: Objective, game: Game) -> Callable[[Array], Array]:
    """On a line: Φ in standard units, without the slack that it allows a tie for rounding."""
    strip = objective.space.strip_along(np.ones(1))
    actions = []
    for action in actions_on_a_line(objective.frame, game, strip.low, strip.high):
        slope, level = ([action.slope, action.level] - objective.trend) / objective.scale
        actions.append(action._replace(slope=slope, level=level).widened(ROUNDING))
    payoff = payoff_of_actions(actions)
    return lambda points: payoff(points.clip(strip.low, strip.high))
