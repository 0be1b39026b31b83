"""Cut a line into stretches that pool, bi-pool or reveal, and choose the cuts by shortest paths."""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._geometry.line_moments import summed_outwards
from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import ULP

POOL, REVEAL, BI_POOL = range(3)
# Which of those kinds are allowed, as a column.
POOLS, UNMIXED = np.array([[True], [False], [False]]), np.array([[True], [True], [False]])
# Radii of the stencil round each cut, as shares of its stretches. They first grow, so that a mean
# just off a cliff gets back on it by the least move.
RADII = np.concatenate([32.0 ** np.arange(-7, -1), 4.0 ** -np.arange(1, 14)])
STENCIL = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4
REVEAL_FEE = 8.0  # so many pools are a plainer answer than revealing, if they earn the same
INSIDE = 1e-6  # of its width: a bi-pool this near to two pools has no finite softmax
CHUNK_PAIRS = 2**16  # of a start and an end, valued at once

Function = Callable[[Array], Array]


class Plan(NamedTuple):
    cuts: Array  # (k + 1,) places
    kinds: Array  # (k,)
    pairs: Array  # (k, 2): the two means of each bi-pool
    value: float

    @classmethod
    def of_pools(cls, cuts: Array) -> "Plan":
        """For a plan that is final, so that only the judge needs its value."""
        count = len(cuts) - 1
        return cls(cuts, np.full(count, POOL), np.zeros((count, 2)), np.nan)

    @property
    def signals(self) -> int:
        return len(self.kinds) + int((self.kinds == BI_POOL).sum())


class Planner:
    """`pairs` are the means that a bi-pool may have. A stretch must earn `fee` to be worth having.

    Φ is taken at its worst within `mean_error` of a mean, so that rounding cannot push one off a
    cliff. `poll` is called now and then, and may raise.
    """

    def __init__(
        self, strip: Strip, payoff: Function, mean_error: float, poll: Callable[[], None]
    ) -> None:
        self.poll = poll
        self.strip = strip
        self.payoff = payoff
        self.mean_error = mean_error
        self.randomize = True
        self.nodes, masses = strip.nodes(0, strip.size)
        self.heights = self._of_array(self.nodes)
        earned = (masses * self.heights).sum(1)
        middle = int(strip.place_of_mass(np.array(0.5)).clip(0, strip.size - 1))
        self.revealed = summed_outwards(earned, middle)
        self.noise = 4 * ULP * float(np.abs(earned).sum())
        self.pairs = np.zeros((0, 2))
        self.fee = 0.0
        self.reveal_fee = REVEAL_FEE

    def without_randomising(self) -> "Planner":
        plain = copy.copy(self)
        plain.randomize = False
        plain.pairs = self.pairs[:0]
        return plain

    def _of_array(self, states: Array) -> Array:
        return self.payoff(states.ravel()).reshape(states.shape)

    def _safely(self, means: Array, widths: Array) -> Array:
        if not self.mean_error:
            return self.payoff(means)
        errors = np.multiply.outer([-1, 1], self.mean_error * widths)
        both = np.clip(means + errors, self.strip.low, self.strip.high)
        return self._of_array(both).min(0)

    def pooling(self, starts: Array, ends: Array) -> Array:
        """What pooling earns between places, which broadcast; −∞ where they are out of order."""
        masses, means = self.strip.between(starts, ends)
        widths = np.minimum(self.strip.state(ends, -1) - self.strip.state(starts), 1)
        earned = np.where(ends < starts, -np.inf, 0.0)
        used = masses > 0
        earned[used] = masses[used] * self._safely(means[used], widths[used])
        return earned

    def revealing(self, starts: Array, ends: Array) -> Array:
        def upto(places: Array) -> Array:
            cells = np.floor(places).clip(0, self.strip.size - 1)
            states, masses = self.strip.within_cells(cells, places)
            return self.revealed[cells.astype(int)] + (masses * self._of_array(states)).sum(-1)

        return np.where(ends < starts, -np.inf, upto(ends) - upto(starts))

    def bi_pooling(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """What the best pair earns, and its number."""
        strip = self.strip
        shape = np.broadcast_shapes(starts.shape, ends.shape)
        best = np.full(shape, -np.inf)
        which = np.zeros(shape, dtype=int)
        if not len(self.pairs):
            return best, which
        masses, means = strip.between(starts, ends)
        below, above = (side[..., 1] for side in strip.sides(starts))
        lowest, highest = strip.state(starts), strip.state(ends, -1)
        values = self._of_array(self.pairs)
        for number, ((low, high), (of_low, of_high)) in enumerate(
            zip(self.pairs, values, strict=True)
        ):
            at = np.nonzero((lowest < low) & (low < means) & (means < high) & (high < highest))
            start, before, after = (np.broadcast_to(a, shape)[at] for a in (starts, below, above))
            lower = masses[at] * (high - means[at]) / (high - low)
            # No signal of that mass can have a lower mean than the states at the very bottom.
            least = strip.between(start, strip.place_of_mass(before + lower, after - lower))[1]
            earned = lower * of_low + (masses[at] - lower) * of_high
            gains = (least < low - INSIDE * (high - low)) & (earned > best[at])
            at = tuple(axis[gains] for axis in at)
            best[at] = earned[gains]
            which[at] = number
        return best, which

    def _best(self, starts: Array, ends: Array, allowed: Array) -> tuple[Array, Array, Array]:
        """The most that each stretch earns less its fee, the kind, and the pair."""
        shared, which = self.bi_pooling(starts, ends)
        options = np.full((3, *shared.shape), -np.inf)
        options[BI_POOL] = shared - 2 * self.fee
        if allowed[REVEAL].any():
            options[REVEAL] = self.revealing(starts, ends) - self.fee * self.reveal_fee
        options[POOL] = self.pooling(starts, ends)
        options = np.where(allowed, options, -np.inf)
        return options.max(0) - self.fee * (ends > starts), options.argmax(0), which

    def plan(self, cuts: Array, allowed: Array) -> Plan:
        """With the best kind for each stretch, of those `allowed`, (3, stretches or 1)."""
        earned, kinds, which = self._best(cuts[:-1], cuts[1:], allowed)
        used = np.diff(cuts) > 0
        pairs = np.zeros((len(kinds), 2))
        if len(self.pairs):
            pairs = self.pairs[which]
        return Plan(np.unique(cuts), kinds[used], pairs[used], float(earned.sum()))

    def best_through(self, places: Array, allowed: Array) -> Plan:
        """The best plan whose cuts are among these sorted places."""
        totals = np.zeros(len(places))
        before = np.zeros(len(places), dtype=int)
        for ends in self._chunks(len(places)):
            arcs = self._best(places[None, : ends[-1]], places[ends, None], allowed[..., None])[0]
            for end, earned in zip(ends, arcs, strict=True):
                options = totals[:end] + earned[:end]
                before[end] = options.argmax()
                totals[end] = options[before[end]]
        path = [len(places) - 1]
        while path[-1]:
            path.append(before[path[-1]])
        return self.plan(places[path[::-1]], allowed)

    def best_with(self, places: Array, signals: int) -> Plan:
        """The same with at most so many signals, and no more than help."""
        paths = _Paths.empty(min(signals, 2 * len(places)), len(places))
        for ends in self._chunks(len(places)):
            pairs = places[None, : ends[-1] + 1], places[ends, None]
            arcs = [self.pooling(*pairs)]
            if len(self.pairs):
                arcs.append(self.bi_pooling(*pairs)[0])
            paths.extend(ends, arcs)
        totals, starts, lengths = paths
        finals = totals[:, -1]
        count = int(np.argmax(finals >= finals.max() - self.noise))
        path = [len(places) - 1]
        kinds = []
        while path[-1]:
            end = path[-1]
            path.append(starts[count, end])
            kinds.append(BI_POOL if lengths[count, end] == 2 else POOL)
            count -= lengths[count, end]
        return self.plan(places[path[::-1]], allowing(np.array(kinds[::-1])))

    def _chunks(self, count: int) -> Iterator[Array]:
        """The numbers of the places but the first, some at a time."""
        size = max(1, CHUNK_PAIRS // count)
        for first in range(1, count, size):
            self.poll()
            yield np.arange(first, min(first + size, count))

    def best_among(self, options: Array, allowed: Array) -> Array:
        """The best place for each cut, of its row of options."""
        self.poll()
        earned = self._best(options[:-1, :, None], options[1:, None], allowed[..., None, None])[0]
        return options[np.arange(len(options)), _best_chain(earned)]

    def polished(self, plan: Plan, allowed: Array | None = None, radii: Array = RADII) -> Plan:
        """Move all cuts at once to the best of the places near each, in ever finer steps."""
        cuts = plan.cuts
        if allowed is None:
            allowed = allowing(plan.kinds)
        if len(cuts) <= 2:
            return self.plan(cuts, allowed)
        for radius in radii:
            cuts = self.best_among(self._places_near(cuts, radius), allowed)
        return self.plan(cuts, allowed)

    def _places_near(self, cuts: Array, radius: float) -> Array:
        """The options for each cut, (cuts, options)."""
        lengths = np.diff(cuts)
        shorter = np.minimum(lengths[:-1], lengths[1:])
        if self.strip.atomic:
            shorter = shorter + 1  # the next atom is always within reach
        places = cuts[:, None] + radius * np.pad(shorter, 1)[:, None] * STENCIL
        if self.strip.atomic and self.randomize:
            places = np.column_stack([places, np.floor(cuts), np.ceil(cuts)])
        elif self.strip.atomic:
            places = places.round()
        return places.clip(0, self.strip.size)


def allowing(kinds: Array) -> Array:
    """These kinds, and a pool in the place of any."""
    return (np.arange(3)[:, None] == kinds) | (np.arange(3)[:, None] == POOL)


class _Paths(NamedTuple):
    """The best path to each place with each number of signals, as arrays (signals + 1, places)."""

    totals: Array  # what it earns
    starts: Array  # of its last stretch
    lengths: Array  # the number of signals in that stretch

    @classmethod
    def empty(cls, signals: int, places: int) -> "_Paths":
        totals = np.full((signals + 1, places), -np.inf)
        totals[:, 0] = 0
        return cls(totals, np.zeros(totals.shape, dtype=int), np.ones(totals.shape, dtype=int))

    def extend(self, ends: Array, arcs: list[Array]) -> None:
        """To the next places. `arcs[j]`, (end, start), is what j + 1 signals earn in a stretch."""
        for count in range(1, len(self.totals)):
            for length, arc in enumerate(arcs[:count], start=1):
                options = arc + self.totals[count - length, : arc.shape[1]]
                best = options.argmax(1)
                earned = options[np.arange(len(ends)), best]
                gains = earned > self.totals[count, ends]
                self.totals[count, ends[gains]] = earned[gains]
                self.starts[count, ends[gains]] = best[gains]
                self.lengths[count, ends[gains]] = length


def _best_chain(earned: Array) -> list[int]:
    """One option for each cut, given what each stretch earns by its ends' options, (k, s, s)."""
    gains = earned - np.nan_to_num(earned[:, :1, :1], neginf=0)  # small numbers keep their digits
    totals = np.zeros(earned.shape[1])
    before = []
    for gain in gains:
        options = totals[:, None] + gain
        totals = options.max(0)
        before.append(options.argmax(0))
    path = [int(totals.argmax())]
    for choices in before[::-1]:
        path.append(choices[path[-1]])
    return path[::-1]
