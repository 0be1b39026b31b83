"""The outer loop: move, polish, prune and keep the better, until the certificate says to stop."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._ascent.polish import NEAR, Polisher
from ..._bounds.certificate import Bound, Certifier
from ..._inputs import Array
from ..._problem.landscape import Iterate, better
from ..._solution import status
from . import exchange
from .moves import Moves

PATIENCE = 60  # rounds in a row without real progress
PATIENCE_ON_POINTS = 150
PATIENT_WORK = 6e3  # or this much work, in the measures' rough milliseconds
REPEATS = 6  # under a limit, fresh starts that must agree with the best before the search ends
HASTY = 0.1  # with less effort than this, none goes into the bound
FAN = 12  # more cells with a small gap stand for a continuum, which the dual cannot help
TOTAL_WORK = 3e4
SIGNAL_COST = 0.3  # what a signal must earn to stay, as a share of the tolerance
# Real progress is this share of the gap, which counts up to MAX_GAP; less where it cannot close.
PROGRESS, LIMITED_PROGRESS, MAX_GAP = 3e-3, 1e-4, 0.1
# Chances of the moves, as thresholds on one uniform draw; between them, cells are added.
RESTART, RESTART_AT_LIMIT, REPLACE, SHAKE = 0.2, 0.45, 0.75, 0.9
SWAP = 0.8  # with given masses: from a half up to this, two cells swap; above it, all shake
SLIGHT = 0.1  # of a gap or a tolerance: too little to act on
SHRINKING = 0.7  # a round on the dual must cut the gap to this share


class Search:
    """`best` and `bound` are valid whenever `run` is interrupted."""

    def __init__(
        self,
        polish: Polisher,
        certifier: Certifier,
        best: Iterate,
        limit: int,
        rng: np.random.Generator,
        report: Callable[[Iterate, float], None],
    ) -> None:
        self.polish, self.certifier, self.limit = polish, certifier, limit
        self.rng, self.report, self.moves = rng, report, Moves(polish, rng)
        self.landscape, self.tolerance = polish.landscape, polish.tolerance
        self.fixed_masses = self.landscape.masses is not None
        self.best, self.estimate = best, certifier.estimate(best)
        self.lowest = self.estimate  # the best provisional bound
        self.bound: Bound | None = None  # the best certified one
        self._tightened: Iterate | None = None
        self._repeats = 0  # fresh starts that led to the best value again
        self._exchanged = -np.inf  # the value after the last work on the dual

    @property
    def gap(self) -> float:
        return min(self.lowest.value, self.bound.value if self.bound else np.inf) - self.best.value

    @property
    def nearly_closed(self) -> bool:
        """Whether the gap is about what a continuum of signals too slight to keep would add."""
        return self.gap < self.tolerance * max(2, len(self.best))

    def run(self, starts: list[Array], effort: float = 1.0, peaks: Iterable[Array] = ()) -> str:
        for planes in starts:
            self.attempt(planes)
        for peak in peaks:
            self.attempt(self.moves.pinned(self.best, peak))
        if self.closed():
            return status.CLOSED
        on_points = self.landscape.objective.space.exact is None
        patience = effort * (PATIENCE_ON_POINTS if on_points else PATIENCE)
        clock, failures = self.landscape.clock, 0
        deadline, last_progress = clock.work + effort * TOTAL_WORK, clock.work
        while self.limit > 1 and failures < patience:
            tired = self.nearly_closed or clock.work > last_progress + effort * PATIENT_WORK
            if clock.work > deadline and failures or tired and failures >= 3:
                break
            value, gap = self.best.value, self.gap
            planes, fresh = self._move(failures)
            again = abs(self.attempt(planes) - value) < self.tolerance
            self._repeats = (
                self._repeats + (fresh and again) if self.best.value < value + self.tolerance else 0
            )
            if failures == 1 and self._tightened is not self.best and effort > HASTY:
                self._tighten()
            if failures == 2 and not self.nearly_closed and effort > HASTY:
                self._exchange()
            if self.closed():
                return status.CLOSED
            limited = len(self.best) >= self.limit or self.fixed_masses
            if limited and self._repeats >= REPEATS and failures >= 2 * REPEATS:
                break
            if self.best.value - value > max(
                self.tolerance, (LIMITED_PROGRESS if limited else PROGRESS) * min(gap, MAX_GAP)
            ):
                failures, last_progress = 0, clock.work
            else:
                failures += 1
        return status.LIMIT if len(self.best) >= self.limit else status.STALLED

    def _move(self, failures: int) -> tuple[Array, bool]:
        """Planes to climb from, and whether they owe nothing to the best so far."""
        best, moves, luck = self.best, self.moves, self.rng.random()
        if self.fixed_masses:
            if luck < 0.5 or not np.ptp(best.planes[:, :-1], axis=0).any():
                return moves.restart(self.limit), True
            return moves.swap(best) if luck < SWAP else moves.shake(best), False
        room = self.limit - len(best)
        if failures == 0 and room:
            return moves.grow(best, self.estimate.peaks, min(room, len(best)), greedy=True), False
        if luck < (RESTART if room else RESTART_AT_LIMIT):
            count = self.rng.integers(2, max(2 * len(best), 8) + 1) if room else self.limit
            return moves.restart(min(int(count), self.limit)), True
        if luck > SHAKE and len(best) > 1:
            return moves.shake(best), False
        count = self.rng.integers(1, 2 + min(room, len(best)) // 3)
        planes = moves.grow(best, self.estimate.peaks, int(count), greedy=False)
        if luck > REPLACE and len(best) > 1:
            planes = np.delete(planes, self.rng.integers(len(best)), axis=0)
        return planes, False

    def attempt(self, planes: Array) -> float:
        """Returns the value that it climbed to."""
        trial = self.polish(planes, self.best.value)
        while trial is not None and len(trial) > self.limit and trial.value > self.best.value:
            fewer = self.moves.merged(trial, np.inf, len(trial) - self.limit)
            trial = self.polish(fewer, self.best.value)
        self.offer(trial)
        self.report(self.best, self.best.value + self.gap)
        return -np.inf if trial is None else trial.value

    def offer(self, trial: Iterate | None) -> None:
        """Keep the trial if it earns more, after paying for its signals and for randomising."""
        if (
            trial is None
            or len(trial) > self.limit
            or trial.value < self.best.value - self.tolerance * len(self.best)
        ):
            return
        estimate = self._estimate(trial)  # signals too slight to keep still tighten the bound
        pruned = self._pruned(trial)
        if self._worth(pruned) > self._worth(self.best):
            self.estimate = estimate if pruned is trial else self._estimate(pruned)
            self.best = pruned

    def _estimate(self, policy: Iterate) -> Bound:
        estimate = self.certifier.estimate(policy)
        self.lowest = min(self.lowest, estimate, key=lambda bound: bound.value)
        return estimate

    def _worth(self, policy: Iterate) -> float:
        return policy.value - self.tolerance * (SIGNAL_COST * len(policy) + 0.5 * bool(policy.eps))

    def _pruned(self, policy: Iterate) -> Iterate:
        most = len(policy)
        while len(policy) > 1 and most and not self.fixed_masses:
            # Polishing wins back much of what a merge loses, which is cheap to try on a few cells.
            allowance = SIGNAL_COST * self.tolerance * (30 if len(policy) <= 12 else 1)
            planes = self.moves.merged(policy, allowance, most)
            if len(planes) == len(policy):
                break
            fewer = better(self.landscape.at(planes, policy.eps), self.polish(planes, policy.value))
            if fewer is not None and self._worth(fewer) >= self._worth(policy):
                policy = fewer
            else:
                most = (len(policy) - len(planes)) // 2
        return policy

    def _tighten(self) -> None:
        """Before looking further afield, see whether the gap is only the bound's fault."""
        self._enrich()
        if (
            len(self.best) < self.limit
            and not self.fixed_masses
            and self.landscape.objective.space.exact
        ):
            self.landscape.clock.spend(300)
            enough = self.best.value + self.tolerance
            self._keep(self.certifier.best(self.lowest.planes, self.best.means, enough))
        self._tightened = self.best

    def _enrich(self) -> None:
        """Add signals past those that pay, since their tangents lower the bound."""
        rich, estimate = self.best, self.estimate
        while len(rich) < self.limit and not self.fixed_masses and not self.nearly_closed:
            gap, room = estimate.value - self.best.value, min(self.limit - len(rich), len(rich))
            richer = self.polish(
                self.moves.grow(rich, estimate.peaks, room, greedy=True), rich.value
            )
            if richer is None or richer.value <= rich.value or len(richer) <= len(rich):
                return
            rich, estimate = richer, self._estimate(richer)
            if self._worth(rich) > self._worth(self.best):
                self.offer(rich)
            if estimate.value - self.best.value > gap and len(rich) > 2 * len(self.best):
                return

    def _exchange(self) -> None:
        """Work on the dual, for as long as that shrinks the gap fast."""
        best, landscape = self.best, self.landscape
        if (
            self.fixed_masses
            or len(best) >= self.limit
            or best.planes.size > exchange.MAX_UNKNOWNS / 2
        ):
            return
        if len(best) > FAN and self.gap < NEAR:
            return
        if (
            landscape.measure.cost(len(best)) > 15
            or best.value < self._exchanged + SLIGHT * self.gap
        ):
            return
        rounds = exchange.Exchange(landscape, self.certifier, best, self.polish.blur).rounds()
        deadline, gap, misses, top = landscape.clock.work + PATIENT_WORK, np.inf, 0, None
        for bound, policy in rounds:
            landscape.clock.spend(400)
            self._keep(bound)
            top = better(policy, top, SLIGHT * self.tolerance)
            latest = bound.value - max(best.value, top.value if top else -np.inf)
            misses, gap = misses + 1 if latest > SHRINKING * gap else 0, min(gap, latest)
            if gap < SIGNAL_COST * self.tolerance or misses == 5 or landscape.clock.work > deadline:
                break
        if top is not None:
            self.offer(top)
            self.attempt(top.planes)
        self._exchanged = self.best.value

    def _keep(self, bound: Bound) -> None:
        if self.bound is None or bound.value < self.bound.value:
            self.bound = bound

    def closed(self) -> bool:
        """Check a provisional bound that looks closed with the thorough search."""
        if self.lowest.value - self.best.value <= self.tolerance and not self._certified():
            self._keep(self.certifier.certify(self.lowest.planes, self.best.means))
            # Any peak that it found is now among the probes, and guides the next move.
            self.estimate = self.certifier.estimate(self.best)
            self.lowest = self.estimate._replace(
                value=max(self.estimate.value, self.best.value + 2 * self.tolerance)
            )
        return self._certified()

    def _certified(self) -> bool:
        return self.bound is not None and self.bound.value - self.best.value <= self.tolerance
