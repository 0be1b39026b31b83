"""The pairs of expected payoffs that some policy gives."""

import math
import warnings
from contextlib import closing

import numpy as np
import torch

from .. import _inputs as inputs
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._payoffs.base import Payoff, check_payoff
from .._payoffs.finite_actions import matched
from .._priors.prior import Prior
from .._problem.clock import Clock
from .._problem.problem import Problem
from .._problem.setting import problem_space
from .._solution.frontier import Frontier
from .assembly import assemble, certain_solution
from .progress import Progress
from .tradeoffs import Tradeoffs, Trial

TOLERANCE = 2e-3
MAX_TRIALS = 2000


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
        second = matched(check_payoff(second, "second"), prior.dim, prior.names)
        tolerance = inputs.as_positive(tolerance, "tolerance")
        space.points = 2**16  # enough for a frontier's tolerance
        watcher = Progress(progress, None, "frontier")
        problem = Problem(
            space, first, reveal=True, rng=inputs.as_generator(seed), clock=Clock.of(time_limit)
        )
        if space.dim == 0:
            both = [
                certain_solution(prior, problem.with_payoff(payoff)) for payoff in (first, second)
            ]
            return Frontier(
                torch.tensor([[one.value for one in both]], dtype=torch.float64, device="cpu"),
                (both[0],),
            )
        with closing(watcher):
            corners = _Hull(Tradeoffs(problem, [second]), tolerance, watcher).run()
        points = torch.from_numpy(np.array([trial.point.earned for trial in corners]))
        return Frontier(points, tuple(assemble(prior, trial.contest) for trial in corners))


class _Hull:
    def __init__(self, tradeoffs: Tradeoffs, tolerance: float, watcher: Progress) -> None:
        self.tradeoffs, self.trials, self.watcher = tradeoffs, tradeoffs.trials, watcher
        self.tolerance = NEGLIGIBLE if tradeoffs.is_linear else tolerance
        self.sizes = tradeoffs.spreads

    def run(self) -> list[Trial]:
        pending = [np.array(way, dtype=float) for way in ((1, 0), (0, 1), (-1, 0), (0, -1))]
        finished = False
        try:
            while pending and len(self.trials) < MAX_TRIALS:
                weights = pending.pop(0)
                trial = self.tradeoffs.solve(
                    weights, self.tolerance / 2 * np.abs(weights) @ self.sizes
                )
                self.watcher.tell(f"{len(self._corners())} corners")
                if trial.contest.stopped:
                    break
                pending = pending or self._widest()
            finished = not (pending or trial.contest.stopped)
        except KeyboardInterrupt:
            if not self.trials:
                raise
        if not finished:
            warnings.warn(
                "frontier stopped early: more can be reached than these points show", stacklevel=3
            )
        return self._corners()

    def _points(self) -> Array:
        return np.array([trial.point.earned for trial in self.trials])

    def _corners(self) -> list[Trial]:
        """Counter-clockwise, without the points that lie on an edge."""
        points = self._points() / self.sizes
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

    def _widest(self) -> list[Array]:
        """The normal of the edge that the lines of support so far leave the most room beyond."""
        self.sizes = np.maximum(np.ptp(self._points(), axis=0), self.tradeoffs.spreads / 1000)
        points = self._points() / self.sizes
        ways = np.array([trial.weights * self.sizes for trial in self.trials])
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        reach, angles = (ways @ points.T).max(1), np.arctan2(ways[:, 1], ways[:, 0])
        corners = np.array([trial.point.earned for trial in self._corners()]) / self.sizes
        best: list[Array] = []
        most = self.tolerance
        for start, end in (
            zip(corners, np.roll(corners, -1, axis=0), strict=True) if len(corners) > 1 else []
        ):
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / math.dist(start, end)
            turns = (angles - math.atan2(normal[1], normal[0])) % math.tau
            beside = [turns.argmin(), turns.argmax()]
            if min(turns.min(), math.tau - turns.max()) > NEGLIGIBLE:
                room = np.linalg.solve(ways[beside], reach[beside]) @ normal - start @ normal
                best, most = ([normal / self.sizes], room) if room > most else (best, most)
        return best


def _bulge(start: Array, middle: Array, end: Array) -> float:
    """How far the middle lies to the right of the line from start to end."""
    (a, b), (c, d) = middle - start, end - start
    return (a * d - b * c) / (math.hypot(c, d) or 1)
