"""Solve a game less a multiple of the mutual information exactly.

The receiver's obedience is first left out, which is rational inattention and far quicker. If the
answer is obeyed anyway, as it is when both want the same, that is all.
"""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._judge.evidence import StatePrices
from ..._judge.sensitivity import Sensitivity
from ..._payoffs.game import RowWeights
from ..._payoffs.weighted import Weighted, costs_information
from ..._problem.atom_table import AtomTable
from ..._problem.problem import Problem
from ..base import Draft, Offer, Progress, Step, Steps, result_of
from .advice import AIM, Advice, Adviser, unit_of
from .free_choice import Choice, FreeChoice
from .interior import Expansion
from .newton import Rows
from .signals import LEAST_MASSES, Signals


class Inattention:
    """A `FreeChoice` among some of a game's actions. Each also pays `slopes` in each state."""

    def __init__(self, signals: Signals, actions: Array, cost: float, slopes: Array) -> None:
        atoms = signals.atoms
        gains = atoms.heights(signals.game.sender[np.ix_(actions, atoms.columns)]) + slopes
        self.signals = signals
        self.actions = actions
        self.free = FreeChoice(gains, atoms.masses, cost)

    def steps(self) -> Iterator[Choice]:
        for choice in self.free.steps(AIM * self.signals.unit):
            yield choice
            self.signals.problem.clock.spend(1)

    def joint(self, choice: Choice, least_mass: float) -> Array:
        joint = np.zeros((len(self.signals.game.sender), len(self.signals.atoms)))
        is_kept, rows = self.free.joint(choice.chances, least_mass)
        joint[self.actions[is_kept]] = rows
        return joint

    def plainest(self, choice: Choice) -> Array:
        return self.signals.plainest(partial(self.joint, choice), choice.value)


class Entropy:
    """Σ joint · (slopes − cost · log belief). Its Hessian is a diagonal and a row an action."""

    patience = 50  # beside a huge fine, a multiplier takes some twenty steps to grow

    def __init__(self, cost: float, slopes: Array) -> None:
        self.cost = cost
        self.slopes = slopes

    def expand(self, joint: Array) -> Expansion:
        masses = joint.sum(1)
        slopes = self.slopes - self.cost * np.log(joint / masses[:, None])
        ones = Rows(np.ones_like(joint), np.arange(len(joint)))
        return Expansion(slopes, self.cost / joint, ones, -masses / self.cost)


class Optimum(NamedTuple):
    joint: Array  # (actions, states), without traces
    promise: float
    evidence: StatePrices


def has_costly_information(problem: Problem) -> bool:
    return problem.space.is_simplex and costs_information(problem.payoff)


def solve_costly_information(problem: Problem) -> Steps:
    return _Costly(problem).run()


class _Costly:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.payoff, Weighted) and problem.payoff.entropic
        self.problem = problem
        self.cost, slopes, _ = problem.payoff.entropic
        self.game = problem.payoff.game_or_idle(len(slopes))
        self.atoms = AtomTable.of(problem.space)
        self.slopes = slopes[self.atoms.columns[:-1]]
        self.unit = unit_of(self.game, self.atoms, floor=self.cost)
        entropy = Entropy(self.cost / self.unit, self.slopes / self.unit)
        self.adviser = Adviser(self.game, self.atoms, entropy, self.unit, problem.clock)
        self.signals = Signals(problem, self.game, self.atoms, self.unit)

    def run(self) -> Steps:
        optimum = yield from self._solved(np.arange(len(self.game.sender)))
        yield Sensitivity(optimum.promise, optimum.evidence.weighted)
        yield optimum.evidence
        return (yield from self.signals.offers(optimum.joint, self._best_among))

    def _best_among(self, actions: Array) -> Array:
        return result_of(self._solved(actions)).joint

    def _solved(self, actions: Array) -> Generator[Step, None, Optimum]:
        free = Inattention(self.signals, actions, self.cost, self.slopes)
        for choice in free.steps():
            yield Draft(np.inf, partial(self._offers_of_choice, free, choice))
        joint = free.plainest(choice)
        value = self.signals.value(joint)
        yield Progress(value, choice.value + choice.gap, int(joint.any(1).sum()))
        unconstrained = StatePrices(RowWeights.none(), choice.prices)
        if value >= choice.value - 2 * self.signals.slight_loss:
            return Optimum(joint, choice.value, unconstrained)
        for advice in self.adviser.rounds(actions):
            yield Draft(np.inf, partial(self._offers_of_advice, advice, unconstrained, joint))
        joint = self.signals.of_advice(self.adviser, advice)
        evidence = StatePrices(advice.multipliers, advice.prices)
        return Optimum(joint, self.signals.promise(advice.joint), evidence)

    def _offers_of_choice(self, free: Inattention, choice: Choice) -> Iterator[Offer]:
        yield StatePrices(RowWeights.none(), choice.prices)
        yield from self.signals.hurried(free.joint(choice, LEAST_MASSES[0]))

    def _offers_of_advice(
        self, advice: Advice, unconstrained: StatePrices, free: Array
    ) -> Iterator[Offer]:
        yield unconstrained
        yield StatePrices(advice.multipliers, advice.prices)
        yield from self.signals.hurried(free)
        yield from self.signals.hurried(self.adviser.mended(advice.joint, LEAST_MASSES[0]))
