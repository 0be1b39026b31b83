"""The pairs of expected payoffs that some policy gives."""

import warnings
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import torch

from ... import _inputs as inputs
from ..._judge.ledger import Ledger
from ..._judge.margins import ShareOfSpread
from ..._judge.one_state import outcomes_on_one_state, tie_on_one_state, verdict_on_one_state
from ..._payoffs.base import Payoff, check_payoff
from ..._payoffs.several.receivers import Receivers
from ..._priors.prior import Prior, check_prior
from ..._problem.clock import Clock
from ..._problem.problem import Problem
from ..._problem.setting import prepared, prior_space, problem_space
from ..._problem.several import SeveralProblem
from ..._solution.frontier import Frontier
from ..assembly import assemble
from ..driver import Driver
from ..progress import Watcher
from ..several.assembly import assemble_corners, with_audience
from ..several.request import further, game_for, payoff_for
from ..several.tradeoffs import SeveralTradeoffs
from ..tradeoffs import Tradeoffs, Trial
from .hull import Hull, Trials

TOLERANCE = 2e-3


def frontier(
    prior: Prior,
    first: Payoff | Receivers,
    second: Payoff | Receivers,
    *,
    tolerance: float = TOLERANCE,
    seed: int = 0,
    progress: bool | str = "auto",
    time_limit: float | None = None,
) -> Frontier:
    """All pairs (E first, E second) that some policy gives. They form a convex set.

    Each edge of the hull so far is pushed outwards, by solving for the weighted sum of the payoffs
    along its normal, until none moves. For two `FiniteActions` with one receiver, ties go the way
    of that normal, and on atoms the corners are exact. Ctrl-C warns and returns the hull so far.

    Parameters
    ----------
    prior : Prior
    first, second : callable, nn.Module or Receivers
        Payoffs, as for `solve`. Two `Receivers` must have the same utilities.
    tolerance : float
        How far an edge of a curved set may lie inside it, as a share of the set's width or height.
    seed, progress, time_limit
        As for `solve`.
    """
    search = _Search(
        inputs.as_positive(tolerance, "tolerance"),
        inputs.as_generator(seed),
        Watcher(progress, None, "frontier"),
        Clock.of(time_limit),
    )
    if not isinstance(first, Receivers):
        return _of_payoffs(prior, first, second, search)
    second = further(check_prior(prior), first, second, "second")
    if not first._is_alone:
        return _of_receivers(prior, first, second, search)
    plain = _of_payoffs(prior, payoff_for(prior, first), payoff_for(prior, second), search)
    return Frontier(plain.points, tuple(with_audience(one, first) for one in plain.solutions))


class _Search(NamedTuple):
    tolerance: float
    rng: np.random.Generator
    watcher: Watcher
    clock: Clock

    def corners(self, tradeoffs: Trials) -> list[int]:
        """The numbers of the trials that are corners."""
        hull = Hull(tradeoffs, self.tolerance, self.watcher)
        with closing(self.watcher):
            if not hull.grow():
                warnings.warn(
                    "frontier stopped early: more can be reached than these points show",
                    stacklevel=4,
                )
        return tradeoffs.driver.finish(hull.corners)


def _of_receivers(prior: Prior, first: Receivers, second: Receivers, search: _Search) -> Frontier:
    with prior_space(prior) as space:
        game = game_for(prior, first)
        problem = SeveralProblem(space, game, search.tolerance / 2, False, search.rng, search.clock)
        driver = Driver(problem.clock)
        tradeoffs = SeveralTradeoffs(problem, game_for(prior, second).sender, driver)
        numbers = search.corners(tradeoffs)
        corners = [tradeoffs.trials[number] for number in numbers]
        solutions = driver.finish(lambda: assemble_corners(prior, first, corners, driver))
        return Frontier(torch.from_numpy(tradeoffs.earned[numbers]), solutions)


def _of_payoffs(prior: Prior, first: Any, second: Any, search: _Search) -> Frontier:
    with problem_space(prior, first) as (space, first):
        second = prepared(check_payoff(second, "second"), prior, space)
        space.points = 2**16  # enough for a frontier's tolerance
        problem = Problem(space, first, reveal=True, rng=search.rng, clock=search.clock)
        if space.dim == 0:
            return _of_one_state(prior, problem, second)
        driver = Driver(problem.clock)
        ledger = driver.finish(lambda: Ledger(problem, [second]))
        tradeoffs = Tradeoffs(ledger, driver)
        corners = [tradeoffs.trials[number] for number in search.corners(tradeoffs)]
        return driver.finish(lambda: _of_corners(prior, ledger, corners, search.tolerance))


def _of_one_state(prior: Prior, problem: Problem, second: Payoff) -> Frontier:
    outcomes = outcomes_on_one_state(problem, [second])
    if np.ptp(outcomes, axis=0).any():
        raise tie_on_one_state("the frontier")
    solution = assemble(prior, problem, verdict_on_one_state(problem))
    return Frontier(torch.from_numpy(outcomes[:1]), (solution,))


def _of_corners(prior: Prior, ledger: Ledger, corners: list[Trial], tolerance: float) -> Frontier:
    points = np.array([trial.account.earned for trial in corners]) + ledger.origins
    solutions = []
    for trial in corners:
        judge = trial.judge.held_to(ShareOfSpread(tolerance))
        solutions.append(assemble(prior, judge.problem, judge.verdict(trial.stop)))
    return Frontier(torch.from_numpy(points), tuple(solutions))
