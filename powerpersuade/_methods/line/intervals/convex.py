"""The best cuts under a convex payoff, by branch and bound over blocks of states.

Spreading each block to its two ends can only help the sender. So a dynamic program on those ends
bounds what she earns with a given cut in a given block. Blocks that cannot beat the best cuts so
far are left alone, and the others are divided. The work hardly grows with the number of atoms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._geometry.line_moments import LineMoments, Sides
from ...._geometry.strip import Strip
from ...._inputs import Array
from ..plans import Function

FIRST_BLOCKS, BLOCKS_A_SIGNAL = 96, 8  # enough that the first bound rules most blocks out
PARTS = 8  # into which a block is divided: each round then cuts the bound's excess 64 times
MOST_BARS = 2**18  # blocks of a continuum; so many are left only where rounding hides all gains
CROWDED = 0.1  # in standard units: a middle half that is narrower shows that outliers set those
RADIX = 4  # each pass over a table fills in so many times more rows
FEW_ENTRIES = 2**12  # a smaller table is quicker to fill all at once

Entries = Callable[[Array, Array], Array]


class _Windows(NamedTuple):
    """The first and last place that each cut may have, the line's two ends included."""

    firsts: Array
    lasts: Array

    def mirrored(self, size: int) -> "_Windows":
        return _Windows(size - self.lasts[::-1], size - self.firsts[::-1])


class _Atoms:
    """Atoms in rising order. Place p lies just before atom p."""

    def __init__(self, states: Array, masses: Array, payoff: Function) -> None:
        self.states = states
        self.masses = masses
        self.payoff = payoff
        self._sums = LineMoments(states, states, masses).borders

    def mirrored(self) -> "_Atoms":
        return _Atoms(-self.states[::-1], self.masses[::-1], lambda means: self.payoff(-means))

    def pooling(self, starts: Array, ends: Array) -> Array:
        moments, masses = self._sides(starts).up_to(self._sides(ends))
        means = np.divide(moments, masses, out=np.zeros_like(moments), where=masses > 0)
        lowest = self.states.take(starts, mode="clip")
        highest = self.states.take(ends - 1, mode="clip")
        return masses * self.payoff(np.minimum(np.maximum(means, lowest), highest))

    def _sides(self, places: Array) -> Sides:
        return Sides(self._sums.below.take(places, axis=0), self._sums.above.take(places, axis=0))


def convex_cuts(
    strip: Strip, payoff: Function, signals: int, noise: float, poll: Callable[[], None]
) -> Array:
    """At most `signals` + 1 places. No others earn more by over `noise` times the payoff's size."""
    borders = _first_borders(strip, FIRST_BLOCKS + BLOCKS_A_SIGNAL * signals)
    windows = _Windows(np.zeros(signals + 1), np.full(signals + 1, float(strip.size)))
    windows.firsts[-1], windows.lasts[0] = strip.size, 0
    best, most = borders[[0, -1]], -np.inf
    while True:
        spread = _spread(strip, borders, payoff)
        ranges = _Windows(*(2 * np.searchsorted(borders, ends) for ends in windows))
        hopes, path = _hopes(spread, ranges, poll)
        cuts = _places_of(strip, borders, path)
        masses, means = strip.between(cuts[:-1], cuts[1:])
        earned = masses * payoff(means)
        if earned.sum() >= most:
            best, most = cuts, earned.sum()
        to_beat = most + noise * (1 + np.abs(earned).sum())
        live = [
            _live_blocks(own, first, to_beat)
            for own, first in zip(hopes[1:-1], ranges.firsts[1:-1], strict=True)
        ]
        if not live or not all(map(len, live)):
            return best
        windows = _windows_round(live, borders)
        finer = _divided(strip, borders, np.unique(np.concatenate(live)))
        if len(finer) == len(borders) or (len(finer) > MOST_BARS and not strip.atomic):
            return best
        borders = finer


def with_narrower_gaps(strip: Strip, signals: int) -> Strip:
    """For a parabola: atoms with the same best cuts, whose outliers leave the rest their digits.

    If pooling the two atoms beside a gap loses more than some cuts do in all, the gap holds a cut.
    It still does when it is narrowed to where that is only just so.
    """
    if not strip.atomic or not 1 < signals < strip.size:
        return strip
    if np.ptp(strip.state(strip.place_of_mass(np.array([0.25, 0.75])))) > CROWDED:
        return strip
    gaps, masses = np.diff(strip.left), strip.masses
    starts = np.append(0, 1 + np.sort(np.argsort(-gaps)[: signals - 1]))
    pools = np.repeat(np.arange(signals), np.diff(starts, append=strip.size))
    within = strip.left - strip.left[starts][pools]
    means = np.bincount(pools, masses * within) / np.bincount(pools, masses)
    lost = (masses * (within - means[pools]) ** 2).sum()
    sure = 2 * np.sqrt(lost * (1 / masses[:-1] + 1 / masses[1:]))
    states = np.append(0, np.minimum(gaps, sure).cumsum())
    states -= np.average(states, weights=masses)
    states /= np.sqrt(np.average(states**2, weights=masses))
    return Strip(states, states, masses)


def _first_borders(strip: Strip, count: int) -> Array:
    """A block's excess is about its mass times its width, so even out the root of that."""
    if strip.atomic and strip.size <= count:
        return np.arange(strip.size + 1.0)
    widths = np.diff(strip.left, append=strip.high)
    below = np.append(0, np.sqrt(strip.masses * widths).cumsum())
    inner = np.searchsorted(below, np.linspace(0, below[-1], count + 1)[1:-1])
    return np.unique(np.concatenate([[0.0], inner, [strip.size]]))


def _spread(strip: Strip, borders: Array, payoff: Function) -> _Atoms:
    """Two atoms for each block, with its mass and mean. Block b has the places 2b to 2b + 2."""
    starts, ends = borders[:-1], borders[1:]
    masses, means = strip.between(starts, ends)
    lows, highs = strip.state(starts), strip.state(ends, -1)
    upper = masses * np.divide(means - lows, highs - lows, out=0 * lows, where=highs > lows)
    states = np.column_stack([lows, highs]).ravel()
    return _Atoms(states, np.column_stack([masses - upper, upper]).ravel(), payoff)


def _places_of(strip: Strip, borders: Array, path: Array) -> Array:
    """On the strip, for places among the spread atoms."""
    cuts = (borders[path // 2] + borders[(path + 1) // 2]) / 2
    return np.unique(np.ceil(cuts) if strip.atomic else cuts)


def _hopes(atoms: _Atoms, windows: _Windows, poll: Callable[[], None]) -> tuple[list[Array], Array]:
    """For each cut, the most that is earned with it at each of its places; and the best cuts."""
    ahead, starts = _best_paths(atoms, windows, poll)
    behind, _ = _best_paths(atoms.mirrored(), windows.mirrored(len(atoms.states)), poll)
    path = [windows.firsts[-1]]
    for choices, first in zip(starts[::-1], windows.firsts[:0:-1], strict=True):
        path.append(choices[path[-1] - first])
    hopes = [left + right[::-1] for left, right in zip(ahead, behind[::-1], strict=True)]
    return hopes, np.array(path[::-1])


def _best_paths(
    atoms: _Atoms, windows: _Windows, poll: Callable[[], None]
) -> tuple[list[Array], list[Array]]:
    """For each cut at each of its places: the most earned up to there, and the cut before it."""
    totals = [np.zeros(1)]
    choices = []
    for cut in range(1, len(windows.firsts)):
        poll()
        first, last = windows.firsts[cut - 1], windows.lasts[cut - 1]

        def entries(ends: Array, starts: Array, first: int = first) -> Array:
            return totals[-1].take(starts - first) + atoms.pooling(starts, ends)

        ends = np.arange(windows.firsts[cut], windows.lasts[cut] + 1)
        earned, starts = _row_maxima(entries, ends, first, last)
        totals.append(earned)
        choices.append(starts)
    return totals, choices


def _row_maxima(entries: Entries, ends: Array, first: int, last: int) -> tuple[Array, Array]:
    """For each end, the highest entry over the starts up to it, and that start.

    Under a convex payoff the best start rises with the end (Monge's property). So a few ends are
    solved first, and each of the others only between the answers of its two neighbours.
    """
    count = len(ends)
    earned = np.empty(count)
    starts = np.empty(count, dtype=int)
    stride = 1
    while stride * RADIX < count and count * (last - first + 1) > stride * FEW_ENTRIES:
        stride *= RADIX
    rows = np.append(np.arange(0, count - 1, stride), count - 1)
    lows, highs = np.full(len(rows), first), np.full(len(rows), last)
    while True:
        highs = np.maximum(np.minimum(highs, ends[rows]), lows)
        earned[rows], starts[rows] = _maxima_between(entries, ends[rows], lows, highs)
        if stride == 1:
            return earned, starts
        solved, stride = stride, stride // RADIX
        rows = np.arange(0, count - 1, stride)
        rows = rows[rows % solved > 0]
        before = rows - rows % solved
        lows, highs = starts[before], starts[np.minimum(before + solved, count - 1)]


def _maxima_between(
    entries: Entries, ends: Array, lows: Array, highs: Array
) -> tuple[Array, Array]:
    lengths = highs - lows + 1
    offsets = lengths.cumsum() - lengths
    starts = np.arange(lengths.sum()) + (lows - offsets).repeat(lengths)
    values = entries(ends.repeat(lengths), starts)
    tops = np.maximum.reduceat(values, offsets)
    at_top = np.where(values == tops.repeat(lengths), starts, highs.max())
    return tops, np.minimum.reduceat(at_top, offsets)


def _live_blocks(hopes: Array, first: int, to_beat: float) -> Array:
    """Those in a cut's window at one of whose three places it may earn more."""
    is_hopeful = hopes > to_beat
    return first // 2 + np.flatnonzero(is_hopeful[:-1:2] | is_hopeful[1::2] | is_hopeful[2::2])


def _windows_round(live: list[Array], borders: Array) -> _Windows:
    firsts = np.array([0, *(borders[blocks[0]] for blocks in live), borders[-1]])
    lasts = np.array([0, *(borders[blocks[-1] + 1] for blocks in live), borders[-1]])
    # Rounding may leave them slightly out of order, and the program needs them to rise.
    return _Windows(np.minimum.accumulate(firsts[::-1])[::-1], np.maximum.accumulate(lasts))


def _divided(strip: Strip, borders: Array, blocks: Array) -> Array:
    inner = np.linspace(borders[blocks], borders[blocks + 1], PARTS + 1)[1:-1]
    return np.union1d(borders, inner.round() if strip.atomic else inner)
