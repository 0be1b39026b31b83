"""The best cuts in a game, among any number of places.

Each action is taken on a range of means, and pays a linear amount there. The pools that end at a
place and lead to one action therefore start in a range of places, and the best is a range maximum.
Neighbours with one action can be joined, so each action is tried once, in rising order.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...._bounds.games import LineAction
from ...._geometry.line_moments import summed_outwards
from ...._inputs import Array

SAME_VALUE = 1e-11  # relative: starts that earn so nearly the same are equally good
CANCELLED = 4e-13  # of its terms: a sum over a pool that is smaller is 0, as the judge finds too


class _Pools(NamedTuple):
    """Those that lead to one action. Each array has an entry for each place."""

    paid: Array  # a running sum of what the action pays
    over_low: Array  # the same of how far the states are above the action's lowest mean
    over_high: Array

    def starts(self, ends: Array) -> tuple[Array, Array]:
        """The first and the last for each end.

        A running surplus over a threshold falls and then rises, and both are on the way down.
        """
        falling = [-sums[: sums.argmin() + 1] for sums in (self.over_low, self.over_high)]
        firsts = np.searchsorted(falling[0], -self.over_low[ends])
        lasts = np.searchsorted(falling[1], -self.over_high[ends], side="right") - 1
        return firsts, np.minimum(lasts, ends - 1)


class GameLine(NamedTuple):
    """Cells in rising order, between which a cut may go. Place p lies just before cell p."""

    masses: Array
    means: Array
    actions: Sequence[LineAction]
    poll: Callable[[], None]

    def best_cuts(self, signals: int | None) -> Array:
        """No pool has a mean outside the ranges of all actions, unless nothing else can be had."""
        cuts = self._traced_back(self._best_totals(None))
        if signals is None or len(cuts) - 1 <= signals:
            return cuts
        return self._traced_back(self._best_totals(signals))

    def _pools(self, action: LineAction) -> _Pools:
        self.poll()
        over_low = self.masses * (self.means - action.low)
        over_high = self.masses * (self.means - action.high)
        low, high = np.searchsorted(self.means, [action.low, action.high])
        return _Pools(
            summed_outwards(
                self.masses * (action.slope * self.means + action.level), (low + high) // 2
            ),
            summed_outwards(over_low + CANCELLED * np.abs(over_low), low),
            summed_outwards(over_high - CANCELLED * np.abs(over_high), high),
        )

    def _best_totals(self, signals: int | None) -> Array:
        """The most that is earned up to each place. Row c is with c pools; with no limit, any."""
        ends = np.arange(len(self.masses) + 1)
        totals = np.full((1 if signals is None else signals + 1, len(ends)), -np.inf)
        totals[:, 0] = 0
        before, after = (totals, totals) if signals is None else (totals[:-1], totals[1:])
        for pools in map(self._pools, sorted(self.actions)):
            best = _range_maxima(before - pools.paid, *pools.starts(ends))
            np.maximum(after, pools.paid + best, out=after)
        return totals

    def _traced_back(self, totals: Array) -> Array:
        """From the last pool to the first. Of starts that earn the same, the earliest is taken."""
        path = [len(self.masses)]
        while end := path[-1]:
            before = totals[max(len(totals) - 1 - len(path), 0), :end]
            earned = np.full(end, -np.inf)
            for pools in map(self._pools, self.actions):
                (first,), (last,) = pools.starts(np.array([end]))
                own = np.s_[first : last + 1]
                earned[own] = np.maximum(earned[own], pools.paid[end] - pools.paid[own])
            options = before + earned
            best = options.argmax()
            rounding = SAME_VALUE * (abs(before[best]) + abs(earned[best]))
            path.append(int(np.argmax(options >= options[best] - rounding)))
        return np.array(path[::-1])


def _range_maxima(values: Array, firsts: Array, lasts: Array) -> Array:
    """Of each row from each first to its last. Two windows of a power of 2 cover each range."""
    maxima = np.full((len(values), len(firsts)), -np.inf)
    lengths = lasts - firsts + 1
    width = 1
    while width <= lengths.max():
        at = np.flatnonzero((lengths >= width) & (lengths < 2 * width))
        maxima[:, at] = np.maximum(values[:, firsts[at]], values[:, lasts[at] - width + 1])
        values = np.maximum(values[:, :-width], values[:, width:])
        width *= 2
    return maxima
