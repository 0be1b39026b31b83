"""Rational inattention: the best choice of actions at a price for information, with no obedience.

With K = exp(gains / cost), the chances m of the actions maximise Σ_s prior_s log (Kᵀ m)_s, and an
action's share of a state is in proportion to m K. Blahut and Arimoto's iteration climbs that sum
slowly where actions are alike. A primal-dual interior method takes some twenty steps in any case.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from ..._inputs import Array
from ..._numbers import ULP
from ..._planes import product
from .newton import CENTRING_POWER, longest_step

MAX_STEPS = 100
UNDERFLOW = -100.0  # a lower logit counts as never, since denormal numbers are slow
SETTLED = ULP / 10  # of chances · slacks: a further step would change nothing
LEAST_GAP = 8 * ULP  # in nats: what is left is rounding


class Choice(NamedTuple):
    chances: Array  # of each action; one that is not taken keeps a trace
    prices: Array  # of each state: Σ_s exp((gains − prices) / cost) ≤ 1 for every action
    value: float  # at least, with these chances
    gap: float  # from there to the mean of the prices


class _Point(NamedTuple):
    """Sought: K weights + slacks = 1, weights · Kᵀ chances = prior, and chances · slacks = 0."""

    chances: Array
    slacks: Array
    weights: Array

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(own + length * change for own, change in zip(self, step, strict=True)))


class FreeChoice:
    """Maximises Σ joint · gains − cost · Σ joint log belief. `gains` is (actions, states)."""

    def __init__(self, gains: Array, masses: Array, cost: float) -> None:
        self.masses = masses
        self.cost = cost
        self.best_gains = gains.max(0)
        with np.errstate(over="ignore"):
            logits = (gains - self.best_gains) / cost
        self.odds = np.exp(logits.clip(UNDERFLOW))
        self.odds[logits < UNDERFLOW] = 0

    def steps(self, aim: float) -> Iterator[Choice]:
        """Until the gap is within the aim, or is all rounding."""
        chances = np.full(len(self.odds), 1 / len(self.odds))
        weights = self.masses / self._totals(chances)
        weights /= 2 * self._demands(weights).max()
        point = _Point(chances, 1 - self._demands(weights), weights)
        for _ in range(MAX_STEPS):
            choice = self._choice(point)
            yield choice
            is_settled = point.chances @ point.slacks < SETTLED
            if choice.gap <= max(aim, LEAST_GAP * self.cost) or is_settled:
                return
            point = self._next(point)

    def joint(self, chances: Array, least_mass: float) -> tuple[Array, Array]:
        """Which actions are no lighter, or needed in some state; and their rows of the law."""
        is_kept = chances >= least_mass
        is_left_out = self._totals(chances * is_kept) == 0
        is_kept[self.odds[:, is_left_out].argmax(0)] = True
        joint = self.odds[is_kept] * chances[is_kept, None]
        return is_kept, joint * (self.masses / joint.sum(0))

    def _totals(self, chances: Array) -> Array:
        return product(chances, self.odds)

    def _demands(self, weights: Array) -> Array:
        return product(self.odds, weights)

    def _choice(self, point: _Point) -> Choice:
        chances = point.chances / point.chances.sum()
        weights = point.weights / self._demands(point.weights).max()
        gap = self.cost * float(self.masses @ np.log(self.masses / weights / self._totals(chances)))
        prices = self.best_gains - self.cost * np.log(weights)
        return Choice(chances, prices, float(self.masses @ prices) - gap, gap)

    def _next(self, point: _Point) -> _Point:
        """Mehrotra's predictor and corrector."""
        chances, slacks, weights = point
        totals = self._totals(chances)
        newton = _Newton(self.odds, point, totals)
        unmet = 1 - self._demands(weights) - slacks
        guess = newton.step(unmet, self.masses - weights * totals, -chances * slacks)
        length = longest_step(point, guess, to_the_edge=True)
        reached = point.moved(guess, length)
        gap = chances @ slacks
        centre = gap / len(chances) * (reached.chances @ reached.slacks / gap) ** CENTRING_POWER
        crossed = length * guess.weights * self._totals(guess.chances)
        step = newton.step(
            unmet,
            self.masses - weights * totals - crossed,
            centre - chances * slacks - length * guess.chances * guess.slacks,
        )
        return point.moved(step, longest_step(point, step))


class _Newton:
    """The three equations, reduced to the chances or the weights, whichever are fewer."""

    def __init__(self, odds: Array, point: _Point, totals: Array) -> None:
        self.odds = odds
        self.point = point
        self.totals = totals
        self.by_state = point.weights / totals
        self.by_action = point.chances / point.slacks
        self.has_few_actions = len(odds) <= len(totals)
        if self.has_few_actions:
            self.factor = _factor(odds * np.sqrt(self.by_state), 1 / self.by_action)
        else:
            self.factor = _factor(odds.T * np.sqrt(self.by_action), 1 / self.by_state)

    def step(self, unmet: Array, unspent: Array, off_centre: Array) -> _Point:
        """The arguments are what each of the three equations lacks."""
        chances, slacks, weights = self.point
        pull = off_centre / chances - unmet
        if self.has_few_actions:
            move = self._solved(pull + product(self.odds, unspent / self.totals))
            shift = unspent / self.totals - self.by_state * product(move, self.odds)
        else:
            shift = self._solved(unspent / weights - product(self.by_action * pull, self.odds))
            move = self.by_action * (pull + product(self.odds, shift))
        return _Point(move, (off_centre - slacks * move) / chances, shift)

    def _solved(self, side: Array) -> Array:
        lower = self.factor
        half = torch.linalg.solve_triangular(lower, torch.from_numpy(side)[:, None], upper=False)
        return torch.linalg.solve_triangular(lower.T, half, upper=True)[:, 0].numpy()


def _factor(root: Array, diagonal: Array) -> torch.Tensor:
    """Cholesky's, of root rootᵀ + diagonal. A ridge covers the rounding where rows are alike."""
    matrix = torch.from_numpy(product(root, root.T))
    matrix.diagonal().add_(torch.from_numpy(diagonal))
    ridge = 4 * ULP
    while True:
        matrix.diagonal().mul_(1 + ridge)
        lower, failure = torch.linalg.cholesky_ex(matrix)
        if not failure or ridge > 1:
            return lower
        ridge *= 16
