"""The best cuts in a game, among any number of places.

Each action is taken on a range of means, and pays a linear amount there. The pools that end at a
place and lead to one action therefore start in a range of places, and the best is a range maximum.
Neighbours with one action can be joined, so each action is tried once, in rising order.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...._bounds.games import LineAction, payoff_of_actions
from ...._geometry.strip import Strip
from ...._inputs import Array
from ...._numbers import TINY

LONG_SUMS = 1e-11  # relative: what a running sum over a million places can lose


def game_cuts(
    strip: Strip,
    places: Array,
    actions: Sequence[LineAction],
    signals: int | None,
    poll: Callable[[], None],
) -> Array:
    """No pool has a mean outside the ranges of all actions, unless nothing else can be had."""
    program = _Program(strip, places, sorted(actions), poll)
    cuts = program.traced_back(program.best_totals(None))
    if signals is None or len(cuts) - 1 <= signals:
        return cuts
    return program.traced_back(program.best_totals(signals))


class _Program(NamedTuple):
    strip: Strip
    places: Array
    actions: list[LineAction]
    poll: Callable[[], None]

    def best_totals(self, signals: int | None) -> Array:
        """The most that is earned up to each place. Row c is with c pools; with no limit, any."""
        masses, means = self.strip.between(self.places[:-1], self.places[1:])
        totals = np.full((1 if signals is None else signals + 1, len(self.places)), -np.inf)
        totals[:, 0] = 0
        before, after = (totals, totals) if signals is None else (totals[:-1], totals[1:])
        for action in self.actions:
            self.poll()
            paid = _running(masses * (action.slope * means + action.level))
            firsts = _first_starts(_running(masses * (means - action.low)))
            lasts = _last_starts(_running(masses * (means - action.high)))
            np.maximum(after, paid + _range_maxima(before - paid, firsts, lasts), out=after)
        return totals

    def traced_back(self, totals: Array) -> Array:
        """From the last pool to the first. Of starts that earn the same, the earliest is taken."""
        payoff = payoff_of_actions(self.actions)
        path = [len(self.places) - 1]
        while end := path[-1]:
            self.poll()
            before = totals[max(len(totals) - 1 - len(path), 0), :end]
            masses, means = self.strip.between(self.places[:end], self.places[end : end + 1])
            pools = np.maximum(masses, TINY) * payoff(means)
            options = before + pools
            best = options.argmax()
            rounding = LONG_SUMS * (abs(before[best]) + abs(pools[best]))
            path.append(int(np.argmax(options >= options[best] - rounding)))
        return self.places[path[::-1]]


def _running(amounts: Array) -> Array:
    return np.append(0, amounts.cumsum())


def _first_starts(surplus: Array) -> Array:
    """For each end, the first start that leaves a surplus of at least 0.

    The running surplus over a threshold falls and then rises, and that start is on the way down.
    """
    return np.searchsorted(-surplus[: surplus.argmin() + 1], -surplus)


def _last_starts(surplus: Array) -> Array:
    """For each end, the last start that leaves a surplus of at most 0."""
    lasts = np.searchsorted(-surplus[: surplus.argmin() + 1], -surplus, side="right") - 1
    return np.minimum(lasts, np.arange(len(surplus)) - 1)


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
