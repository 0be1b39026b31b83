"""From a few cells to thousands: halve those that lose most, until little is lost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._bounds.certificate import Certifier, Survey
from ..._inputs import Array
from ..._planes import lift
from ..._problem.landscape import Iterate, Landscape
from .bends import Bends
from .halving import gains_of_halving, halved, settled
from .moves import merged

WORTH_HALVING, NEAR_THE_TOP = 0.3, 0.9  # a cell must gain this share of that quantile of the gains
SPARE = 1.2  # the last round aims to win back this much more than it must
WON_BACK = 0.3  # of what a round promised: with less, the cells are not those of a smooth Φ
SETTLED = 0.02  # of the loss: a step that promises less is not taken
POLISHED, POLISHING_STEPS = 1e-3, 12  # the same at the user's limit, and the most steps there
HARD_STEPS, SOFT_STEPS = 6, 10  # at most, after each change
# An excess is a peak of its own if it is this many times the loss of its cell. The corner of a
# triangle has up to eight times.
OWN_PEAK = 12
NEW_CELLS = 0.25  # at peaks, for each cell that there is
PEAKS_A_CELL = 64  # that are looked at for each of those, since most lie side by side
BLUR = 2.0  # on points, ε is at most this many times the loss
COOLING, COOLING_STAGES = 3.0, 4  # at the end: ε falls by this factor, so many times
MERGERS = 4  # rounds, in each of which a signal joins one other at most
MERGER_STEPS = 2  # of Newton's method, to win back what the merged planes' misfit loses
USELESS = 0.01  # of the loss for each cell: a signal that adds less is merged with another


class Budget(NamedTuple):
    cells: int  # at most
    enough_cells: float  # a round for the few more would not pay
    deadline: float  # in the clock's work


class Refinement:
    """All is in standard units. On points the cells are soft, and harden as they shrink."""

    def __init__(
        self, landscape: Landscape, certifier: Certifier, bends: Bends, budget: Budget
    ) -> None:
        self.landscape = landscape
        self.certifier = certifier
        self.bends = bends
        self.budget = budget
        self.is_stuck = False  # whether halving has stopped paying
        self._may_add_peaks = True

    @property
    def iterate(self) -> Iterate:
        return self.bends.iterate

    @property
    def room(self) -> int:
        return self.budget.cells - len(self.iterate)

    @property
    def loss(self) -> float:
        """Where halving does not pay, the curvatures say nothing of what is lost."""
        return 0.0 if self.is_stuck else self.bends.loss

    def rounds(self, enough: float) -> Iterator[Bends]:
        """Until the loss is down to `enough`, or the cells or the work run out."""
        while self.can_go_on(enough):
            if self._may_add_peaks and len(self.iterate) < self.budget.cells / 2:
                self._add_peaks()
            self._halve(enough)
            yield self.bends

    def can_go_on(self, enough: float) -> bool:
        has_work = self.landscape.clock.work < self.budget.deadline
        return has_work and len(self.iterate) < self.budget.enough_cells and self.loss > enough

    def settle(self) -> None:
        self._keep_if_better(self._settled(self.iterate))

    def polish(self) -> None:
        """Where no more cells are allowed, all that is left is to place them better."""
        tolerance = POLISHED * self.bends.loss
        self._keep_if_better(settled(self.landscape, self.iterate, tolerance, POLISHING_STEPS))

    def cool(self) -> None:
        """A smaller ε gains what the blur has cost."""
        for _ in range(COOLING_STAGES):
            warmer = self.iterate
            self._keep_if_better(
                self._settled(self.landscape.at(warmer.planes, warmer.eps / COOLING))
            )
            if self.iterate.value - warmer.value <= WON_BACK * self.bends.loss:
                return

    def prune(self, aim: float) -> None:
        """Merge the signals that add next to nothing."""
        loss = max(self.loss, aim)
        least_value = self.iterate.value - SETTLED * loss
        for _ in range(MERGERS):
            iterate = self.iterate
            planes = merged(self.landscape.objective, iterate, USELESS * loss / len(iterate))
            if len(planes) == len(iterate):
                return
            fewer = self.landscape.at(planes, iterate.eps)
            if fewer is not None and fewer.value < least_value:
                fewer = settled(self.landscape, fewer, SETTLED * loss, MERGER_STEPS).iterate
            if fewer is None or fewer.value < least_value:
                return
            self.bends = Bends.of(self.landscape, fewer)

    def _halve(self, enough: float) -> None:
        gains = gains_of_halving(self.bends)
        order = np.argsort(-gains)
        worthwhile = np.count_nonzero(gains > WORTH_HALVING * np.quantile(gains, NEAR_THE_TOP))
        needed = 1 + int(np.searchsorted(gains[order].cumsum(), SPARE * (self.bends.loss - enough)))
        cells = order[: min(worthwhile, needed, self.room)]
        promise = float(gains[cells].sum())
        before = self.iterate
        eps = min(before.eps, BLUR * (self.bends.loss - promise))
        self._keep_if_better(self._settled(halved(self.landscape, self.bends, cells, eps)))
        has_grown = len(self.iterate) > len(before)
        self.is_stuck = not has_grown or self.iterate.value - before.value < WON_BACK * promise

    def _add_peaks(self) -> None:
        """Tangents where Φ rises above the planes for a reason that no mean's curvature shows.

        They cut the ends off other cells, which thin ones suffer from. So this ends once it wins
        little.
        """
        iterate = self.iterate
        survey = self.certifier.survey(iterate.planes, iterate.split, iterate.means)
        tangents = self._tangents_at_peaks(survey, 1 + int(NEW_CELLS * len(iterate)))
        if len(tangents):
            trial = self.landscape.at(np.vstack([iterate.planes, tangents]), iterate.eps)
            self._keep_if_better(self._settled(trial))
            gain = self.iterate.value - iterate.value
            self._may_add_peaks = gain > SETTLED * self.bends.loss

    def _tangents_at_peaks(self, survey: Survey, most: int) -> Array:
        """At the highest, but for those that an earlier tangent has half covered."""
        peaks = survey.peaks
        masses = self.iterate.masses
        losses = self.bends.losses
        least = np.maximum(OWN_PEAK * losses, np.median(losses * masses) / masses)
        peaks = peaks.select(np.flatnonzero(peaks.excess > least[peaks.owners]))
        peaks = peaks.select(np.argsort(-peaks.excess)[: PEAKS_A_CELL * most])
        peaks, tangents = survey.tangents(self.landscape.objective, peaks)
        is_open = np.full(len(tangents), True)
        chosen: list[int] = []
        while is_open.any() and len(chosen) < most:
            chosen.append(int(is_open.argmax()))
            is_open &= peaks.values - lift(peaks.points) @ tangents[chosen[-1]] > peaks.excess / 2
        return tangents[chosen]

    def _settled(self, iterate: Iterate | None) -> Bends | None:
        if iterate is None:
            return None
        steps = SOFT_STEPS if iterate.eps else HARD_STEPS
        return settled(self.landscape, iterate, SETTLED * self.bends.loss, steps)

    def _keep_if_better(self, bends: Bends | None) -> None:
        if bends is not None and bends.iterate.value > self.iterate.value:
            self.bends = bends
