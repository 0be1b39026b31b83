"""Run the methods in turn, value what each gives, and keep the best policy and lowest bound."""

import math

import numpy as np

from .._bounds.confirm import covering_tails
from .._bounds.expectation import expected_price
from .._methods.base import Method
from .._methods.table import fallback_for, methods_for
from .._numbers import EMPTY
from .._problem.appraisal import Appraisal, appraise, silence
from .._problem.clock import OutOfTime
from .._problem.problem import Outcome, Problem, Proposal
from .._solution import status
from .._solution.price import Price
from .._solution.rule import Revealing

LEEWAY = 1.01  # a gap that a method just closed must survive being measured again


class Contest:
    """`proposal` has no empty signal, and `found` is its appraisal."""

    proposal: Proposal
    found: Appraisal

    def __init__(self, problem: Problem, *, keep_order: bool = False) -> None:
        self.problem, self.keep_order = problem, keep_order or problem.masses is not None
        self.value, self.bound, self.tolerance = -math.inf, math.inf, math.inf
        self.price: Price | None = None
        self.checked = self.reveals_all = self.priced = False
        self.reason = status.STALLED
        self.doubt = ""  # why a proof that was asked for failed
        self.parts: list[tuple[float, Contest]] = []  # where the policy is a mix of these

    @property
    def closed(self) -> bool:
        if self.value == -math.inf or self.price is None:
            return False
        return self.bound - self.value <= LEEWAY * self.tolerance + 3 * self.found.error

    @property
    def stopped(self) -> bool:
        return self.reason in (status.TIME, status.INTERRUPTED)

    def run(self) -> "Contest":
        problem = self.problem
        for kind in methods_for(problem):
            self._run(kind)
            if self.stopped or self.closed or self.reason == status.LIMIT:
                break
        if self.value == -math.inf or not self.priced:
            self.enter(fallback_for(problem)(problem).outcome(hurry=True))
        if problem.reveal and not problem.game and not self.closed:
            self._reveal_cells()
        return self

    def _run(self, kind: type[Method]) -> None:
        method = None
        try:
            method = kind(self.problem)
            self.reason = method.run()
        except OutOfTime:
            self.reason = status.TIME
        except KeyboardInterrupt:
            self.reason = status.INTERRUPTED
        try:
            self.enter(method.outcome(hurry=self.stopped) if method else None)
        except KeyboardInterrupt:  # once more, so that the best so far is not lost
            if self.stopped:
                raise
            self.reason = status.INTERRUPTED
            self.enter(method.outcome(hurry=True) if method else None)

    def enter(self, outcome: Outcome | None) -> None:
        if outcome is None:
            return
        self.tolerance = min(self.tolerance, outcome.tolerance)
        self.reveals_all |= outcome.reveals_all
        if outcome.proposal is not None:
            self.offer(outcome.proposal)
        if outcome.price is not None:
            self.offer_price(outcome.price, checked=outcome.checked)

    def offer(self, proposal: Proposal) -> None:
        objective, space = self.problem.objective, self.problem.space
        found = appraise(objective, proposal)
        if not found.value > self.value + EMPTY * objective.scale:
            return
        proposal = proposal.select(found.used)
        if not self.keep_order:
            rounded = (
                space.frame.inward(found.means).round(5)
                if space.exact and space.dim > 1
                else found.means
            )
            order = np.lexsort(rounded.T[::-1])
            proposal, found = proposal.select(order), found.select(order)
            if space.atomic and not proposal.rule.eps:  # a tie may now fall another way
                found = appraise(objective, proposal)
                proposal = proposal.select(found.used)
        self.proposal, self.found, self.value = proposal, found, found.value

    def offer_price(self, price: Price | None, *, checked: bool = False) -> None:
        objective, space = self.problem.objective, self.problem.space
        self.priced = True
        if price and space.dim > 1 and not (space.law.bounded or checked or price.follows):
            price = covering_tails(objective, price)
        bound = float(expected_price(objective, price)) if price else math.inf
        if bound < self.bound:
            self.price, self.bound, self.checked = price, bound, checked

    def raise_price(self, excess: float) -> None:
        """By an excess that is proved."""
        assert self.price
        self.price, self.bound, self.checked = self.price.raised(excess), self.bound + excess, True

    def _reveal_cells(self) -> None:
        """Let each cell reveal if it earns more so, or else all of the states."""
        space, before = self.problem.space, self.found
        rule, dim = self.proposal.rule, len(space.frame.centre)
        self.offer(Proposal(silence(space), revealing=Revealing.whole(np.ones(1, dtype=bool), dim)))
        if before.posteriors is None and len(rule.sites) > 1:
            everything = Proposal(rule, revealing=Revealing.whole(before.masses > 0, dim))
            told = appraise(self.problem.objective, everything)
            flags = np.zeros(len(rule.sites), dtype=bool)
            flags[told.used] = (
                told.payoffs > before.payoffs[told.used] + EMPTY**0.5 * self.problem.objective.scale
            )
            if flags.any() and not flags.all():
                self.offer(Proposal(rule, revealing=Revealing.whole(flags, dim)))
