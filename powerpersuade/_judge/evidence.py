"""The kinds of evidence that no policy earns more than some bound, and the check of each."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .._bounds.confirm import covering_tails
from .._bounds.expectation import expected_price, why_inexact
from .._bounds.games import excess_on_a_line
from .._bounds.information import gibbs_price
from .._bounds.obedience import bound_on_atoms, obedience_price
from .._bounds.proof.integrals import integrator_for
from .._bounds.proof.proof import Proof
from .._geometry.space import Space
from .._inputs import Array
from .._numbers import ROUNDING
from .._payoffs.game import AnyGame, RowWeights
from .._payoffs.weighted import Weighted, costs_information
from .._problem.problem import Problem
from .._solution.price import Price, PriceFunction
from . import doubts
from .doubts import Doubt

G = TypeVar("G", bound=AnyGame)


class Unfounded(Exception):
    """The evidence does not check."""


class UpperBound(NamedTuple):
    value: float  # E[P]
    price: PriceFunction | None  # None if the value is infinite
    proved: bool
    doubt: Doubt | None = None  # then it steers the search, and only `allowed_for` is reported

    def allowed_for(self) -> "UpperBound":
        """Raised by what its doubt asks for. The reason stays with it."""
        if self.doubt is None or self.price is None:
            return self
        reason, allowance = self.doubt
        price = self.price.raised(allowance) if math.isfinite(allowance) else None
        return UpperBound(self.value + allowance, price, False, Doubt(reason, 0.0))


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
        space = problem.space
        price = _convex(self.price)
        if not (space.is_line or space.law.bounded or price.follows):
            covered = covering_tails(problem.objective, price)
            if covered is None:
                return NO_BOUND
            price = covered
        bound = _integrated(problem, price)
        if bound.price is None:
            return bound
        return bound._replace(proved=False, doubt=self._doubt(problem, price))

    def _doubt(self, problem: Problem, price: Price) -> Doubt | None:
        return doubts.of_branches(problem)


@dataclass(frozen=True, eq=False)
class Climbed(Probed):
    """The same, where the search has climbed to the peaks. That needs a payoff without jumps."""

    def _doubt(self, problem: Problem, price: Price) -> Doubt | None:
        return super()._doubt(problem, price) or doubts.of_jumps(problem, price)


@dataclass(frozen=True, eq=False)
class Skimmed(Climbed):
    """The same, where the climbs were too few to meet every peak over many categories."""

    def _doubt(self, problem: Problem, price: Price) -> Doubt | None:
        return doubts.of_many_beliefs(problem) or super()._doubt(problem, price)


@dataclass(frozen=True, eq=False)
class Withheld(Evidence):
    """No price was sought, since it could not have been trusted."""

    doubt: Doubt

    def check(self, problem: Problem) -> UpperBound:
        return NO_BOUND._replace(doubt=self.doubt)


@dataclass(frozen=True, eq=False)
class Multipliers(Evidence):
    """For a game: λ ≥ 0 on some of its obedience rows. Any will do."""

    weighted: RowWeights

    @classmethod
    def zero(cls) -> "Multipliers":
        """They ask no obedience, so they price a state at the most that any action pays there."""
        return cls(RowWeights.none())

    def check(self, problem: Problem) -> UpperBound:
        game = weighed(problem.game, self.weighted)
        try:
            with np.errstate(over="raise", invalid="raise"):
                if problem.space.atomic:
                    return summed(problem.space, game, self.weighted)
                return _integrated(problem, obedience_price(problem.space, game, self.weighted))
        except (OverflowError, FloatingPointError):  # float64 cannot hold this price
            return NO_BOUND


@dataclass(frozen=True, eq=False)
class StatePrices(Evidence):
    """For a game less the mutual information: λ ≥ 0, and a price for each atom. Any will do."""

    weighted: RowWeights
    prices: Array

    def check(self, problem: Problem) -> UpperBound:
        space, payoff = problem.space, problem.payoff
        if not (isinstance(payoff, Weighted) and payoff.entropic and space.is_simplex):
            raise Unfounded("the payoff is not a game less the mutual information")
        if not costs_information(payoff) or self.prices.shape != space.atoms.masses.shape:
            raise Unfounded("the prices are not for this payoff")
        game = weighed(payoff.game_or_idle(space.atoms.dim), self.weighted)
        try:
            with np.errstate(over="raise", invalid="raise"):
                price = gibbs_price(space, game, payoff.entropic, self.weighted, self.prices)
        except FloatingPointError:  # float64 cannot hold this price
            return NO_BOUND
        return _integrated(problem, price)


@dataclass(frozen=True, eq=False)
class Piecewise(Evidence):
    """For a game on a line: a plane plus curves. It is raised by the exact excess of Φ over it."""

    price: Price

    def check(self, problem: Problem) -> UpperBound:
        price = _convex(self.price)
        if problem.game is None or not problem.space.is_line:
            raise Unfounded("the payoff is not a game on a line")
        if len(price.planes) > 1 or not price._replace(curves=()).is_planar:
            raise Unfounded("the price is not a plane plus curves")
        excess = excess_on_a_line(problem.space, problem.game, price)
        return _integrated(problem, price.raised(excess))


@dataclass(frozen=True, eq=False)
class Enclosed(Evidence):
    """A proof by interval arithmetic. Raises `NotProved` if its price has no sure integral."""

    proof: Proof

    def check(self, problem: Problem) -> UpperBound:
        proof = self.proof
        if proof.problem.payoff is not problem.payoff or proof.problem.space is not problem.space:
            raise Unfounded("the proof is about another problem")
        if proof.cover is None:
            raise Unfounded("the proof did not come to its end")
        if not _is_convex(proof.cover):
            raise Unfounded("the proof took the price to be convex")
        value = integrator_for(problem, proof.cover)(proof.cover)
        if not math.isfinite(value):
            return NO_BOUND
        return UpperBound(value, PriceFunction(problem.space.frame.centre, proof.cover), True)


def weighed(game: G | None, multipliers: RowWeights) -> G:
    """The game, if these are multipliers for it."""
    if game is None or not game.has_rows(multipliers.rows):
        raise Unfounded("the multipliers are not for this payoff")
    if not (multipliers.weights >= 0).all():
        raise Unfounded("a multiplier is negative")
    return game


def _convex(price: Price) -> Price:
    """Jensen's inequality needs that. The curves are raised if need be; all else is by its form."""
    are_curves = all((np.diff(curve.knots) > 0).all() for curve in price.curves)
    numbers = [price.planes, *(curve.heights for curve in price.curves)]
    if not are_curves or any(np.isnan(part).any() for part in numbers):
        raise Unfounded("the price is not a function")
    return price._replace(curves=tuple(curve.convex_cover() for curve in price.curves))


def _is_convex(price: Price) -> bool:
    for curve, cover in zip(price.curves, _convex(price).curves, strict=True):
        if (cover.at(curve.knots) - curve.heights).max() > ROUNDING * np.abs(curve.heights).max():
            return False
    return True


def summed(space: Space, game: AnyGame, multipliers: RowWeights) -> UpperBound:
    value, price = bound_on_atoms(space, game, multipliers)
    if not math.isfinite(value):
        return NO_BOUND
    return UpperBound(value, price, proved=not why_inexact(space, price.price))


def _integrated(problem: Problem, price: Price) -> UpperBound:
    """For a price that is above Φ. That is a proof if its integral is exact."""
    objective = problem.objective
    value = expected_price(objective, price)
    if not math.isfinite(value):
        return NO_BOUND
    payoff = objective.at_states if price.follows else None
    function = PriceFunction(objective.frame.centre, price, payoff)
    return UpperBound(float(value), function, proved=not why_inexact(problem.space, price))
