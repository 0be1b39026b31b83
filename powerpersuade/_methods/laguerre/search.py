"""The outer loop: move, polish, prune and keep the better, until the certificate says to stop."""

from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._ascent.polish import NEAR, Polisher
from ..._bounds.certificate import FEW_MORE_PLANES, Bound, Certifier
from ..._inputs import Array
from ..._problem.landscape import Iterate, better
from ..._problem.problem import HASTY
from ..base import Draft, Offer, Progress, Step
from . import exchange
from .moves import Moves, merged
from .patience import PATIENT_WORK, ROUNDS, ROUNDS_ON_POINTS, Patience

REPEATS = 6  # under a limit, fresh starts that must agree with the best before the search ends
FAN = 12  # more cells with a small gap stand for a continuum, which the dual cannot help
SIGNAL_COST = 0.3  # what a signal must earn to stay, as a share of the aim
RANDOMISING_COST = 0.5  # the same for a softmax
# Real progress is this share of the gap, which counts up to MAX_GAP; less where it cannot close.
PROGRESS, LIMITED_PROGRESS, MAX_GAP = 3e-3, 1e-4, 0.1
# Chances of the moves, as thresholds on one uniform draw; between them, cells are added.
RESTART, RESTART_AT_LIMIT, REPLACE, SHAKE = 0.2, 0.45, 0.75, 0.9
RESTART_WITH_MASSES, SWAP = 0.5, 0.8  # with given masses; between them two cells swap
SLIGHT = 0.1  # of a gap or an aim: too little to act on
SHRINKING, MOST_MISSES = 0.7, 5  # a round on the dual must cut the gap to this share, or it misses
WON_BACK = 30  # so many times what a merge loses may come back by polishing; tried on few cells
# Rough milliseconds: of tightening a bound, of a round on the dual, and the dearest split for one.
TIGHTENING_COST, EXCHANGE_COST, MOST_SPLIT_COST = 300, 400, 15


class Move(NamedTuple):
    planes: Array  # to climb from
    is_fresh: bool = False  # whether they owe nothing to the best so far


class Search:
    """All is in standard units. `offers_if_stopped` is what the drafts of an iterate build."""

    def __init__(
        self,
        polish: Polisher,
        certifier: Certifier,
        best: Iterate,
        limit: int,
        rng: np.random.Generator,
        offers_if_stopped: Callable[[Iterate], Iterable[Offer]],
    ) -> None:
        self.polish = polish
        self.certifier = certifier
        self.limit = limit
        self.rng = rng
        self.offers_if_stopped = offers_if_stopped
        self.moves = Moves(polish, rng)
        self.landscape = polish.landscape
        self.aim = polish.tolerance
        self.best = best
        self.estimate = certifier.estimate(best)  # the provisional bound from its tangents
        self.lowest = self.estimate  # the best provisional bound
        self.certified: Bound | None = None  # the best bound from a thorough search
        self._tightened: Iterate | None = None
        self._repeats = 0  # fresh starts that led to the best value again
        self._exchanged = -np.inf  # the value after the last work on the dual

    @property
    def bounds(self) -> list[Bound]:
        return [self.lowest, self.certified] if self.certified else [self.lowest]

    @property
    def gap(self) -> float:
        return min(bound.value for bound in self.bounds) - self.best.value

    @property
    def is_closed(self) -> bool:
        return self.certified is not None and self.certified.value - self.best.value <= self.aim

    @property
    def nearly_closed(self) -> bool:
        """Whether the gap is about what a continuum of signals too slight to keep would add."""
        return self.gap < self.aim * max(2, len(self.best))

    def _can_grow(self, iterate: Iterate) -> bool:
        return len(iterate) < self.limit and self.landscape.masses is None

    def draft(self, iterate: Iterate) -> Draft:
        return Draft(self._worth(iterate), partial(self.offers_if_stopped, iterate))

    def begin(self, starts: list[Array], peaks: list[Array]) -> Iterator[Step]:
        for planes in starts:
            yield from self.attempt(planes)
        for peak in peaks:
            yield from self.attempt(self.moves.pinned(self.best, peak))
        self.certify_if_closed()

    def rounds(self, effort: float) -> Iterator[Step]:
        if self.limit == 1:
            return
        rounds = ROUNDS if self.landscape.objective.space.exact else ROUNDS_ON_POINTS
        patience = Patience(self.landscape.clock, effort, rounds)
        while not self.is_closed and not patience.is_spent(nearly_closed=self.nearly_closed):
            value = self.best.value
            gap = self.gap
            yield from self._try(self._move(patience.failures))
            if effort >= HASTY:
                yield from self._work_on_the_bound(patience.failures)
            self.certify_if_closed()
            if self._only_repeats_itself(patience.failures):
                return
            patience.note(progress=self.best.value - value > self._real_progress(gap))

    def _try(self, move: Move) -> Iterator[Step]:
        before = self.best.value
        reached = yield from self.attempt(move.planes)
        if self.best.value >= before + self.aim:
            self._repeats = 0
        elif move.is_fresh and abs(reached - before) < self.aim:
            self._repeats += 1

    def _work_on_the_bound(self, failures: int) -> Iterator[Step]:
        """Before looking further afield, see whether the gap is only the bound's fault."""
        if failures == 1 and self._tightened is not self.best:
            self._tighten()
        if failures == 2 and self._suits_the_dual():
            yield from self._exchange()

    def _only_repeats_itself(self, failures: int) -> bool:
        agreed = self._repeats >= REPEATS and failures >= 2 * REPEATS
        return agreed and not self._can_grow(self.best)

    def _real_progress(self, gap: float) -> float:
        share = PROGRESS if self._can_grow(self.best) else LIMITED_PROGRESS
        return max(self.aim, share * min(gap, MAX_GAP))

    def _move(self, failures: int) -> Move:
        luck = self.rng.random()
        if self.landscape.masses is not None:
            return self._move_with_masses(luck)
        room = self.limit - len(self.best)
        if room and not failures:
            count = min(room, len(self.best))
            return Move(self.moves.grow(self.best, self.estimate.peaks, count, greedy=True))
        if luck < (RESTART if room else RESTART_AT_LIMIT):
            return self._restart(room)
        return self._disturb(room, luck)

    def _move_with_masses(self, luck: float) -> Move:
        is_blank = not np.ptp(self.best.planes[:, :-1], axis=0).any()
        if luck < RESTART_WITH_MASSES or is_blank:
            return Move(self.moves.restart(self.limit), is_fresh=True)
        if luck < SWAP:
            return Move(self.moves.swap(self.best))
        return Move(self.moves.shake(self.best))

    def _restart(self, room: int) -> Move:
        count = self.limit
        if room:
            count = min(count, int(self.rng.integers(2, max(2 * len(self.best), 8) + 1)))
        return Move(self.moves.restart(count), is_fresh=True)

    def _disturb(self, room: int, luck: float) -> Move:
        """Shake all cells, or add some and perhaps drop one."""
        best = self.best
        if luck > SHAKE and len(best) > 1:
            return Move(self.moves.shake(best))
        count = int(self.rng.integers(1, 2 + min(room, len(best)) // 3))
        planes = self.moves.grow(best, self.estimate.peaks, count, greedy=False)
        if luck > REPLACE and len(best) > 1:
            planes = np.delete(planes, self.rng.integers(len(best)), axis=0)
        return Move(planes)

    def attempt(self, planes: Array) -> Generator[Step, None, float]:
        """One round. Returns the value that it climbed to."""
        trial = self.polish(planes, self.best.value)
        while trial is not None and len(trial) > self.limit and trial.value > self.best.value:
            fewer = merged(self.landscape.objective, trial, np.inf, len(trial) - self.limit)
            trial = self.polish(fewer, self.best.value)
        yield from self.offer(trial)
        value = self.best.value
        yield Progress.of_standard(
            self.landscape.objective, value, value + self.gap, len(self.best)
        )
        return -np.inf if trial is None else trial.value

    def offer(self, trial: Iterate | None) -> Iterator[Step]:
        """Keep the trial if it earns more, after paying for its signals and for randomising."""
        if trial is None or len(trial) > self.limit:
            return
        if trial.value < self.best.value - self.aim * len(self.best):
            return
        yield self.draft(trial)
        estimate = self._estimate(trial)  # signals too slight to keep still tighten the bound
        pruned = self._pruned(trial)
        if self._worth(pruned) > self._worth(self.best):
            yield self.draft(pruned)
            self.estimate = estimate if pruned is trial else self._estimate(pruned)
            self.best = pruned

    def _estimate(self, iterate: Iterate) -> Bound:
        estimate = self.certifier.estimate(iterate)
        self.lowest = min(self.lowest, estimate, key=lambda bound: bound.value)
        return estimate

    def _worth(self, iterate: Iterate) -> float:
        costs = SIGNAL_COST * len(iterate) + (RANDOMISING_COST if iterate.eps else 0.0)
        return iterate.value - self.aim * costs

    def _pruned(self, iterate: Iterate) -> Iterate:
        merges = len(iterate) if self.landscape.masses is None else 0
        while len(iterate) > 1 and merges:
            allowance = SIGNAL_COST * self.aim * (WON_BACK if len(iterate) <= FAN else 1)
            planes = merged(self.landscape.objective, iterate, allowance, merges)
            if len(planes) == len(iterate):
                break
            unpolished = self.landscape.at(planes, iterate.eps)
            fewer = better(unpolished, self.polish(planes, iterate.value))
            if fewer is not None and self._worth(fewer) >= self._worth(iterate):
                iterate = fewer
            else:
                merges = (len(iterate) - len(planes)) // 2
        return iterate

    def _tighten(self) -> None:
        if self._can_grow(self.best) and self.landscape.objective.space.exact:
            self.landscape.clock.spend(TIGHTENING_COST)
            self._keep(self.lowest_bound(self.certifier, self.lowest.planes, self.best))
        self._tightened = self.best

    def lowest_bound(self, certifier: Certifier, planes: Array, iterate: Iterate) -> Bound:
        return certifier.best(planes, iterate.means, iterate.value, self.aim, FEW_MORE_PLANES)

    def _suits_the_dual(self) -> bool:
        best = self.best
        if self.nearly_closed or not self._can_grow(best):
            return False
        is_large = best.planes.size > exchange.MAX_UNKNOWNS / 2
        is_slow = self.landscape.measure.cost(len(best)) > MOST_SPLIT_COST
        is_fan = len(best) > FAN and self.gap < NEAR
        was_tried = best.value < self._exchanged + SLIGHT * self.gap
        return not (is_large or is_slow or is_fan or was_tried)

    def _exchange(self) -> Iterator[Step]:
        """Work on the dual, for as long as that shrinks the gap fast."""
        clock = self.landscape.clock
        dual = exchange.Exchange(self.landscape, self.certifier, self.best, self.polish.blur)
        deadline = clock.work + PATIENT_WORK
        gap = np.inf
        misses = 0
        top: Iterate | None = None
        for bound, iterate in dual.rounds():
            self._keep(bound)
            top = better(iterate, top, SLIGHT * self.aim)
            if top and len(top) <= self.limit:
                yield self.draft(top)
            clock.spend(EXCHANGE_COST)
            latest = bound.value - max(self.best.value, (top or self.best).value)
            misses = misses + 1 if latest > SHRINKING * gap else 0
            gap = min(gap, latest)
            if gap < SIGNAL_COST * self.aim or misses == MOST_MISSES or clock.work > deadline:
                break
        yield from self._take_from_the_dual(top)

    def _take_from_the_dual(self, iterate: Iterate | None) -> Iterator[Step]:
        if iterate is not None:
            yield from self.offer(iterate)
            yield from self.attempt(iterate.planes)
        self._exchanged = self.best.value

    def _keep(self, bound: Bound) -> None:
        if self.certified is None or bound.value < self.certified.value:
            self.certified = bound

    def certify_if_closed(self) -> None:
        """Check a provisional bound that looks closed with the thorough search."""
        if self.is_closed or self.lowest.value - self.best.value > self.aim:
            return
        self._keep(self.certifier.certify(self.lowest.planes, self.best.means))
        # Any peak that it found is now among the probes, and guides the next move.
        self.estimate = self.certifier.estimate(self.best)
        still_open = max(self.estimate.value, self.best.value + 2 * self.aim)
        self.lowest = self.estimate._replace(value=still_open)
