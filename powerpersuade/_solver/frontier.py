"""The pairs of expected payoffs that some policy gives."""

import math
import warnings
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import torch

from .. import _inputs as inputs
from .._inputs import Array
from .._judge.ledger import Ledger
from .._judge.margins import ShareOfSpread
from .._judge.one_state import outcomes_on_one_state, tie_on_one_state, verdict_on_one_state
from .._numbers import NEGLIGIBLE
from .._payoffs.base import Payoff, check_payoff
from .._priors.prior import Prior
from .._problem.clock import Clock
from .._problem.problem import Problem
from .._problem.setting import prepared, problem_space
from .._solution.frontier import Frontier
from .assembly import assemble
from .driver import Driver
from .progress import Watcher
from .tradeoffs import Tradeoffs, Trial

TOLERANCE = 2e-3
MAX_TRIALS = 2000
THINNEST = 1e-3  # of a payoff's spread: the least width or height that the set is taken to have


def frontier(
    prior: Prior,
    first: Payoff,
    second: Payoff,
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
    first, second : callable or nn.Module
        Payoffs, as for `solve`.
    tolerance : float
        How far an edge of a curved set may lie inside it, as a share of the set's width or height.
    seed, progress, time_limit
        As for `solve`.
    """
    with problem_space(prior, first) as (space, first):
        second = prepared(check_payoff(second, "second"), prior, space)
        tolerance = inputs.as_positive(tolerance, "tolerance")
        space.points = 2**16  # enough for a frontier's tolerance
        watcher = Watcher(progress, None, "frontier")
        problem = Problem(
            space, first, reveal=True, rng=inputs.as_generator(seed), clock=Clock.of(time_limit)
        )
        if space.dim == 0:
            return _of_one_state(prior, problem, second)
        driver = Driver(problem.clock)
        with closing(watcher):
            ledger = driver.finish(lambda: Ledger(problem, [second]))
            hull = _Hull(Tradeoffs(ledger, driver), tolerance, watcher)
            if not hull.grow():
                warnings.warn(
                    "frontier stopped early: more can be reached than these points show",
                    stacklevel=2,
                )
        return driver.finish(lambda: _of_corners(prior, ledger, hull.corners(), tolerance))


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


class _Hull:
    def __init__(self, tradeoffs: Tradeoffs, tolerance: float, watcher: Watcher) -> None:
        self.tradeoffs = tradeoffs
        self.trials = tradeoffs.trials
        self.watcher = watcher
        self.tolerance = NEGLIGIBLE if tradeoffs.is_linear else tolerance
        self.sizes = tradeoffs.spreads

    def grow(self) -> bool:
        """Returns whether it came to its end."""
        driver = self.tradeoffs.driver
        driver.finish(lambda: self._push(np.array([1.0, 0.0])))
        with driver.stoppable():
            for weights in self._directions():
                if driver.stop or len(self.trials) >= MAX_TRIALS:
                    return False
                self._push(weights)
        return not driver.stop

    def _directions(self) -> Iterator[Array]:
        yield from np.array([[0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])
        while (normal := self._widest()) is not None:
            yield normal

    def _push(self, weights: Array) -> None:
        self.tradeoffs.solve(weights, self.tolerance / 2 * np.abs(weights) @ self.sizes)
        self.watcher.tell(f"{len(self.corners())} corners")

    def corners(self) -> list[Trial]:
        """Counter-clockwise, without the points that lie on an edge."""
        points = self.tradeoffs.earned / self.sizes
        order = sorted(
            range(len(points)), key=lambda k: tuple(np.round(points[k] / (8 * NEGLIGIBLE)))
        )
        ring: list[int] = []
        for side in order, order[::-1]:
            chain: list[int] = []
            for k in side:
                while len(chain) > 1 and _bulge(*points[[*chain[-2:], k]]) <= NEGLIGIBLE:
                    chain.pop()
                chain.append(k)
            ring += chain[:-1]
        if len(ring) < 3 and np.ptp(points, axis=0).max() <= NEGLIGIBLE:
            ring = order[:1]
        return [self.trials[k] for k in ring]

    def _widest(self) -> Array | None:
        """The normal of the edge that the lines of support so far leave the most room beyond."""
        earned = self.tradeoffs.earned
        self.sizes = np.maximum(np.ptp(earned, axis=0), THINNEST * self.tradeoffs.spreads)
        ways = np.array([trial.weights * self.sizes for trial in self.trials])
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        reach = (ways @ (earned / self.sizes).T).max(1)
        angles = np.arctan2(ways[:, 1], ways[:, 0])
        corners = np.array([trial.account.earned for trial in self.corners()]) / self.sizes
        if len(corners) == 1:
            return None
        widest = None
        most = self.tolerance
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / math.dist(start, end)
            turns = (angles - math.atan2(normal[1], normal[0])) % math.tau
            if min(turns.min(), math.tau - turns.max()) <= NEGLIGIBLE:  # it has been pushed already
                continue
            beside = [turns.argmin(), turns.argmax()]
            room = np.linalg.solve(ways[beside], reach[beside]) @ normal - start @ normal
            if room > most:
                widest = normal / self.sizes
                most = room
        return widest


def _bulge(start: Array, middle: Array, end: Array) -> float:
    """How far the middle lies to the right of the line from start to end."""
    (a, b), (c, d) = middle - start, end - start
    return (a * d - b * c) / (math.hypot(c, d) or 1)
