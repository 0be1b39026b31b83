"""The kinds of evidence that no policy earns more than some bound, and the check of each."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._bounds.confirm import covering_tails
from .._bounds.expectation import expected_price, why_inexact
from .._bounds.games import excess_on_a_line, obedience_price
from .._bounds.proof.boxes import BoxProof
from .._problem.problem import Problem
from .._solution.price import Price, PriceFunction


class Unfounded(Exception):
    """The evidence does not check."""


class UpperBound(NamedTuple):
    value: float  # E[P]
    price: PriceFunction | None  # None if the value is infinite
    proved: bool


NO_BOUND = UpperBound(math.inf, None, proved=False)


class Evidence(ABC):
    """Its prices are functions of y − centre, in the user's units."""

    @abstractmethod
    def check(self, problem: Problem) -> UpperBound:
        """The bound that it earns. Raises `Unfounded` if it earns none."""


@dataclass(frozen=True, eq=False)
class Probed(Evidence):
    """A price above which a numerical search found no point of Φ. It is never a proof."""

    price: Price

    def check(self, problem: Problem) -> UpperBound:
        _require_convex(self.price)
        space = problem.space
        price: Price | None = self.price
        if not (space.is_line or space.law.bounded or self.price.follows):
            price = covering_tails(problem.objective, self.price)
        if price is None:
            return NO_BOUND
        return _integrated(problem, price)._replace(proved=False)


@dataclass(frozen=True, eq=False)
class Multipliers(Evidence):
    """For a game: λ_ab ≥ 0, the worth of the receiver's preferring action a to b. Any will do."""

    table: sparse.coo_array  # (actions, actions)

    def check(self, problem: Problem) -> UpperBound:
        game = problem.game
        if game is None or self.table.shape != (len(game.receiver),) * 2:
            raise Unfounded("the multipliers are not for this payoff")
        if not (self.table.data >= 0).all():
            raise Unfounded("a multiplier is negative")
        price = obedience_price(problem.space, game, self.table)
        _require_convex(price)
        return _integrated(problem, price)


@dataclass(frozen=True, eq=False)
class Piecewise(Evidence):
    """For a game on a line: a plane plus curves. It is raised by the exact excess of Φ over it."""

    price: Price

    def check(self, problem: Problem) -> UpperBound:
        price = self.price
        if problem.game is None or not problem.space.is_line:
            raise Unfounded("the payoff is not a game on a line")
        if len(price.planes) > 1 or not price._replace(curves=()).is_planar:
            raise Unfounded("the price is not a plane plus curves")
        _require_convex(price)
        excess = excess_on_a_line(problem.space, problem.game, price)
        return _integrated(problem, price.raised(excess))


@dataclass(frozen=True, eq=False)
class Enclosed(Evidence):
    """A proof by interval arithmetic. The price is raised by the excess that it proves."""

    proof: BoxProof

    def check(self, problem: Problem) -> UpperBound:
        proof = self.proof
        if proof.problem.payoff is not problem.payoff or proof.problem.space is not problem.space:
            raise Unfounded("the proof is about another problem")
        if proof.excess is None:
            raise Unfounded("the proof did not come to its end")
        _require_convex(proof.price)
        return _integrated(problem, proof.price.raised(proof.excess))


def _require_convex(price: Price) -> None:
    """Jensen's inequality needs it. All terms but the curves are convex by their form."""
    if np.isnan(price.planes).any() or not all(curve.is_convex() for curve in price.curves):
        raise Unfounded("the price is not a convex function")


def _integrated(problem: Problem, price: Price) -> UpperBound:
    """For a price that is above Φ. That is a proof if its integral is exact."""
    objective = problem.objective
    value = expected_price(objective, price)
    if not math.isfinite(value):
        return NO_BOUND
    payoff = objective.at_states if price.follows else None
    function = PriceFunction(objective.frame.centre, price, payoff)
    return UpperBound(float(value), function, proved=not why_inexact(problem.space, price))
