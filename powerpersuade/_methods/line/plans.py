"""Cut a line into stretches that pool, bi-pool or reveal, and choose the cuts by shortest paths."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import ULP

POOL, REVEAL, BI_POOL = range(3)
# Radii of the stencil round each cut, as shares of its stretches. They first grow, so that a mean
# just off a cliff gets back on it by the least move.
RADII = np.concatenate([32.0 ** np.arange(-7, -1), 4.0 ** -np.arange(1, 14)])
STENCIL = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4
REVEAL_FEE = 8.0  # so many pools are a plainer answer than revealing, if they earn the same
INSIDE = 1e-6  # of its width: a bi-pool this near to two pools has no finite softmax

Function = Callable[[Array], Array]


class Plan(NamedTuple):
    cuts: Array  # (k + 1,) places
    kinds: Array  # (k,)
    pairs: Array  # (k, 2): the two means of each bi-pool
    value: float

    @property
    def signals(self) -> int:
        return len(self.kinds) + int((self.kinds == BI_POOL).sum())


class Planner:
    """`pairs` are the means that a bi-pool may have. A stretch must earn `fee` to be worth having.

    Φ is taken at its worst within `doubt` of a mean, so that rounding cannot push one off a cliff.
    """

    def __init__(self, strip: Strip, payoff: Function, doubt: float) -> None:
        self.strip, self.payoff, self.doubt, self.randomize = strip, payoff, doubt, True
        self.nodes, masses = strip.nodes(0, strip.size)
        self.heights = self._of_array(self.nodes)
        earned = (masses * self.heights).sum(1)
        # From the middle outwards, so that a huge value in a tail takes no digits from the rest.
        middle = int(strip.place_of_mass(np.array(0.5)).clip(0, strip.size - 1))
        self.revealed = np.concatenate(
            [-earned[:middle][::-1].cumsum()[::-1], [0], earned[middle:].cumsum()]
        )
        self.noise = 4 * ULP * float(np.abs(earned).sum())
        self.pairs, self.fee = np.zeros((0, 2)), 0.0
        self.reveal_fee = REVEAL_FEE

    def without_randomising(self) -> "Planner":
        plain = copy.copy(self)
        plain.randomize, plain.pairs = False, self.pairs[:0]
        return plain

    def _of_array(self, states: Array) -> Array:
        return self.payoff(states.ravel()).reshape(states.shape)

    def _safely(self, means: Array, widths: Array) -> Array:
        both = np.clip(
            means + np.multiply.outer([-1, 1], self.doubt * widths), self.strip.low, self.strip.high
        )
        return self._of_array(both).min(0)

    def pooling(self, starts: Array, ends: Array) -> Array:
        """What pooling earns between places, which broadcast; −∞ where they are out of order."""
        masses, means = self.strip.between(starts, ends)
        widths = np.minimum(self.strip.state(ends, -1) - self.strip.state(starts), 1)
        earned, used = np.where(ends < starts, -np.inf, 0.0), masses > 0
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
        best, which = np.full(shape, -np.inf), np.zeros(shape, dtype=int)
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
            best[at], which[at] = earned[gains], number
        return best, which

    def _best(self, starts: Array, ends: Array, allowed: Array) -> tuple[Array, Array, Array]:
        """The most that each stretch earns less its fee, the kind, and the pair."""
        shared, which = self.bi_pooling(starts, ends)
        told = (
            self.revealing(starts, ends) if allowed[REVEAL].any() else np.full_like(shared, -np.inf)
        )
        options = np.stack(
            [self.pooling(starts, ends), told - self.fee * self.reveal_fee, shared - 2 * self.fee]
        )
        options = np.where(allowed, options, -np.inf)
        return options.max(0) - self.fee * (ends > starts), options.argmax(0), which

    def plan(self, cuts: Array, allowed: Array) -> Plan:
        """With the best kind for each stretch, of those `allowed`, (3, stretches or 1)."""
        earned, kinds, which = self._best(cuts[:-1], cuts[1:], allowed)
        used = np.diff(cuts) > 0
        pairs = self.pairs[which] if len(self.pairs) else np.zeros((len(kinds), 2))
        return Plan(np.unique(cuts), kinds[used], pairs[used], float(earned.sum()))

    def best_through(self, places: Array, allowed: Array) -> Plan:
        """The best plan whose cuts are among these sorted places."""
        earned = self._best(places[:, None], places[None], allowed[..., None])[0]
        totals, before = np.zeros(len(places)), np.zeros(len(places), dtype=int)
        for end in range(1, len(places)):
            options = totals[:end] + earned[:end, end]
            before[end], totals[end] = options.argmax(), options.max()
        path = [len(places) - 1]
        while path[-1]:
            path.append(before[path[-1]])
        return self.plan(places[path[::-1]], allowed)

    def best_with(self, places: Array, signals: int) -> Plan:
        """The same with at most so many signals, and no more than help."""
        arcs = [self.pooling(places[None], places[:, None])]  # (end, start)
        arcs += [self.bi_pooling(places[None], places[:, None])[0]] if len(self.pairs) else []
        totals, steps, ends = [np.where(places > 0, -np.inf, 0.0)], [], np.arange(len(places))
        for _ in range(signals):
            options = [arc + total for arc, total in zip(arcs, totals[::-1], strict=False)]
            starts = np.stack([option.argmax(1) for option in options])
            values = np.stack(
                [option[ends, start] for option, start in zip(options, starts, strict=True)]
            )
            totals.append(values.max(0))
            steps.append((starts[values.argmax(0), ends], values.argmax(0)))
        finals = np.array([total[-1] for total in totals])
        count, path = int(np.argmax(finals >= finals.max() - self.noise)), [len(places) - 1]
        shared: list[int] = []
        while count:
            start, extra = (part[path[-1]] for part in steps[count - 1])
            path, shared, count = [*path, start], [extra, *shared], count - 1 - extra
        return self.plan(places[path[::-1]], allowing(np.where(shared, BI_POOL, POOL)))

    def polished(self, plan: Plan, allowed: Array | None = None, radii: Array = RADII) -> Plan:
        """Move all cuts at once to the best of the places near each, in ever finer steps."""
        cuts = plan.cuts
        allowed = allowing(plan.kinds) if allowed is None else allowed
        for radius in radii if len(cuts) > 2 else []:
            lengths = np.diff(cuts)
            reach = np.pad(np.minimum(lengths[:-1], lengths[1:]) + self.strip.atomic, 1)
            places = cuts[:, None] + radius * reach[:, None] * STENCIL
            if self.strip.atomic:
                whole = np.column_stack([np.floor(cuts), np.ceil(cuts)])
                places = np.hstack([places, whole]) if self.randomize else places.round()
            places = places.clip(0, self.strip.size)
            earned = self._best(places[:-1, :, None], places[1:, None], allowed[..., None, None])[0]
            cuts = places[np.arange(len(cuts)), _best_chain(earned)]
        return self.plan(cuts, allowed)


def allowing(kinds: Array) -> Array:
    """These kinds, and a pool in the place of any."""
    return (np.arange(3)[:, None] == kinds) | (np.arange(3)[:, None] == POOL)


def _best_chain(earned: Array) -> list[int]:
    """One option for each cut, given what each stretch earns by its ends' options, (k, s, s)."""
    gains = earned - np.nan_to_num(earned[:, :1, :1], neginf=0)  # small numbers keep their digits
    totals, before = np.zeros(earned.shape[1]), []
    for gain in gains:
        options = totals[:, None] + gain
        totals = options.max(0)
        before.append(options.argmax(0))
    path = [int(totals.argmax())]
    for choices in before[::-1]:
        path.append(choices[path[-1]])
    return path[::-1]
