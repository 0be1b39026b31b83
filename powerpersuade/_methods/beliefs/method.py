"""Mix candidate beliefs into the prior by a linear program, and add those that its duals lack."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from itertools import combinations

import numpy as np

from ..._ascent.merging import merged
from ..._bounds.hull import price_through
from ..._inputs import Array
from ..._judge.evidence import Climbed, Skimmed
from ..._linear import Unsolved
from ..._numbers import EMPTY, NEGLIGIBLE
from ..._planes import lift
from ..._problem.problem import NOISE_MARGIN, Problem
from ..._solution.policies.table import Table
from ..._solution.price import Price
from ..base import Draft, Ending, Offer, Progress, Step, Steps
from .mixing import Mixer
from .pricing import BeliefPayoff, climb, polished
from .regions import ActionRegions

MAX_ATOMS = 40
AIM = 5e-3  # of the problem's: the method is exact, so it goes on to more digits
PROBES = 2**14
# Of the way from the prior to a corner. No random belief comes so near the prior, where a cost of
# starting to learn has its peaks.
SLIGHT_NEWS = np.geomspace(1e-5, 0.1, 13)
LEADING = 2000  # of the probes, among which climbs start
STARTS = 32  # climbs a round, besides those from the beliefs in use
OFF_FACE = 1e-4  # a climb starts this far inside, since a face would hold it
MAX_ROUNDS, PATIENCE = 200, 24
LONGEST_REST = 8  # rounds without a polish, after those that did not halve the gap
SMOOTHING = 0.5  # of the best prices in the next ones, which steadies them
DISTINCT = 0.05  # beliefs that are closer in total variation start as one
UNPLACED = 1e-24  # keeps an atom that the program left out from dividing by 0
ROUNDING_LOSS = 1e-8  # what setting the slightest shares to 0 may cost


def has_few_atoms(problem: Problem) -> bool:
    space = problem.space
    return space.atomic and space.dim > 1 and not problem.game and space.atoms.size <= MAX_ATOMS


def solve_over_beliefs(problem: Problem) -> Steps:
    problem.objective.require_gradient()
    generation = _Generation(problem)
    with suppress(Unsolved):
        yield from generation.rounds()
    if not generation.is_sure:
        generation.make_sure()
    kind = Climbed if generation.is_thorough else Skimmed
    yield kind(generation.price())
    if problem.masses is None:
        joint = generation.joint
        if len(joint) > problem.limit:
            joint = polished(generation.payoff, generation.within_limit(joint), 200)[0]
        yield generation.table(joint)
        has_jumps = problem.game_term is not None or problem.has_jumps
        if problem.randomize and has_jumps:  # the search among diagrams is blinder still
            return Ending.AT_LIMIT
    return Ending.DONE


def price_above_peaks(problem: Problem, joint: Array, prices: Array) -> Price:
    """Another method's prices of the atoms, in the user's units, raised over what climbs find."""
    generation = _Generation(problem)
    payoff = generation.payoff
    generation.joint = joint
    generation.prices = (prices - payoff.trend) / problem.objective.scale
    generation.make_sure()
    return generation.price()


class _Generation:
    """Values are in standard units, and prices are heights at the atoms.

    A `joint` is the law of signal and atom, (signals, atoms).
    """

    def __init__(self, problem: Problem) -> None:
        objective = problem.objective
        self.problem = problem
        self.aim = max(AIM * problem.aim, NOISE_MARGIN * objective.noise)
        self.payoff = BeliefPayoff(objective)
        self.masses = problem.space.atoms.masses
        self.points = problem.space.frame.inward(problem.space.atoms.states)
        game = problem.game_term
        self.regions = ActionRegions(objective, game) if game else None
        self.probes = self._first_probes()
        vertices = self.regions.vertices() if self.regions else self.probes[:0]
        self.is_thorough = vertices is not None
        if vertices is not None:
            self.probes = np.vstack([self.probes, vertices])
        self.heights = self.payoff(self.probes)
        self.joint = self.masses[None]
        self.value = float(self.payoff(self.joint)[0])
        self.prices = np.full(len(self.masses), self.heights.max())
        self.is_sure = False  # whether the longest climbs have left the gap closed

    @property
    def gap(self) -> float:
        return float(self.prices @ self.masses) - self.value

    def _first_probes(self) -> Array:
        """The prior, the corners, points between any two of those, and random beliefs on faces."""
        size = len(self.masses)
        rng = np.random.default_rng(0)
        corners = np.eye(size)
        first, second = corners[np.array(list(combinations(range(size), 2))).T]
        steps = np.linspace(0, 1, 3 + 2**12 // len(first))[1:-1, None, None]
        edges = (steps * first + (1 - steps) * second).reshape(-1, size)
        draws = rng.gamma(2.0 ** rng.uniform(-4, 2, (PROBES, 1)), size=(PROBES, size)) + EMPTY
        draws[::2] *= self.masses
        nearby = self.masses + SLIGHT_NEWS[:, None, None] * (corners - self.masses)
        parts = [self.masses[None], corners, edges, _beliefs(draws), nearby.reshape(-1, size)]
        if self.problem.hints is not None:
            parts.append(self._beliefs_at(self.problem.hints))
        return np.vstack(parts)

    def _beliefs_at(self, points: Array) -> Array:
        from scipy.optimize import nnls  # slow to import

        return _beliefs(np.array([nnls(lift(self.points).T, point)[0] for point in lift(points)]))

    def rounds(self) -> Iterator[Step]:
        mixer = Mixer(self.payoff, self.masses)
        peaks = self.probes[: len(self.masses) + 1]
        least_gap = np.inf
        stale = rest = next_polish = 0
        for number in range(MAX_ROUNDS):
            self.problem.clock.spend(1)
            joint, prices = mixer.mix(peaks)
            yield from self._offer(joint)
            peaks = self._price(self._steadied(prices, number, stale), min(40 + 20 * stale, 160))
            if self.regions is None and number >= next_polish:
                before = self.gap
                peaks = yield from self._polish(peaks)
                rest = 0 if self.gap < before / 2 else min(2 * rest + 1, LONGEST_REST)
                next_polish = number + 1 + rest
            if self.gap <= self.aim:
                peaks = np.vstack([peaks, self.make_sure()])
            yield self._progress()
            stale += 1
            if self.gap < least_gap * (1 - 1 / PATIENCE):
                least_gap = self.gap
                stale = 0
            if self.gap <= self.aim or stale >= PATIENCE:
                return

    def _steadied(self, prices: Array, number: int, stale: int) -> Array:
        """Drawn towards the best so far; but not at first, nor twice running without progress."""
        if number < 2 or stale % 2:
            return prices
        return SMOOTHING * self.prices + (1 - SMOOTHING) * prices

    def _polish(self, peaks: Array) -> Generator[Step, None, Array]:
        """On a smooth payoff, climbing in all signals at once is far quicker than the program."""
        joint, prices = polished(self.payoff, self._with(peaks), 120)
        yield from self._offer(joint)
        return np.vstack([self._price(prices, 60), peaks])

    def _progress(self) -> Progress:
        bound = self.value + self.gap
        return Progress.of_standard(self.problem.objective, self.value, bound, len(self.joint))

    def make_sure(self) -> Array:
        """Longer climbs, from more starts."""
        peaks = self._price(self.prices, 300, 3 * STARTS)
        self.is_sure = self.gap <= self.aim
        return peaks

    def _with(self, peaks: Array) -> Array:
        """The best policy, and a little of each peak that differs from its beliefs."""
        peaks = peaks[np.argsort(np.einsum("kn,n", peaks, self.prices) - self.payoff(peaks))]
        beliefs = np.vstack([_beliefs(self.joint), peaks])
        apart = np.abs(beliefs[:, None] - beliefs).sum(2)
        apart[np.triu_indices(len(beliefs))] = np.inf  # each is compared with those before it
        new = peaks[apart.min(1)[len(self.joint) :] > DISTINCT][: len(self.masses)]
        joint = np.vstack([self.joint, new * DISTINCT / len(self.masses)])
        return joint * self.masses / joint.sum(0)

    def _offer(self, joint: Array) -> Iterator[Step]:
        joint = joint * self.masses / (joint.sum(0) + UNPLACED)
        joint = merged(joint, self.payoff.earned, self.aim / joint.size)
        value = float(self.payoff.earned(joint).sum())
        if value - self.value > self.aim / joint.size * (len(joint) - len(self.joint)):
            self.joint, self.value = joint, value
            yield Draft(value, partial(self._offers_if_stopped, joint))

    def _offers_if_stopped(self, joint: Array) -> Iterator[Offer]:
        yield self.table(self.within_limit(joint))
        self.make_sure()  # the short climbs of a round do not earn a bound
        yield Skimmed(self.price())

    def _price(self, prices: Array, steps: int, count: int = STARTS) -> Array:
        """The peaks of Φ above these prices. They join the probes, and set the best prices."""
        rng = self.problem.rng
        beliefs = _beliefs(self.joint)
        order = np.argsort(np.einsum("kn,n", self.probes, prices) - self.heights)
        # The best probe of each kind, by its two likeliest atoms, so that the climbs differ.
        likeliest = np.sort(np.argsort(-self.probes[order[:LEADING]], axis=1)[:, :2], axis=1)
        best = order[np.sort(np.unique(likeliest, axis=0, return_index=True)[1])[:count]]
        good = order[rng.integers(LEADING, size=count // 4)]
        others = rng.integers(len(order), size=count // 4)
        starts = np.vstack([beliefs, self.probes[np.concatenate([best, good, others])]])
        starts = (1 - OFF_FACE) * starts + OFF_FACE / len(prices)
        if self.regions:  # a climb stops at a jump, so the search of each region does the work
            peaks = np.vstack([climb(self.payoff, prices, starts, 8), self.regions.peaks(prices)])
        else:
            peaks = climb(self.payoff, prices, starts, steps)
        peaks = np.vstack([peaks, beliefs, self.probes[best]])
        heights = np.append(self.heights, self.payoff(peaks))
        self.probes, self.heights = np.vstack([self.probes, peaks]), heights
        # A peak that was just found may also rise above the best prices so far.
        both = [self._above_probes(prices), self._above_probes(self.prices)]
        self.prices = min(both, key=lambda heights: heights @ self.masses)
        return peaks

    def _above_probes(self, prices: Array) -> Array:
        return prices + (self.heights - np.einsum("kn,n", self.probes, prices)).max()

    def price(self) -> Price:
        return self.problem.objective.price_of(price_through(self.points, self.prices))

    def within_limit(self, joint: Array) -> Array:
        if len(joint) <= self.problem.limit:
            return joint
        return merged(joint, self.payoff.earned, 0.0, self.problem.limit)

    def table(self, joint: Array) -> Table:
        """Without the slightest shares, unless they matter."""
        shares = joint / joint.sum(0)
        shares = np.where(shares > NEGLIGIBLE, shares, 0)
        rounded = (shares / shares.sum(0) * self.masses)[shares.any(1)]
        if self.payoff.earned(rounded).sum() > self.payoff.earned(joint).sum() - ROUNDING_LOSS:
            joint = rounded
        return Table.of_shares(self.problem.space, joint.T)


def _beliefs(joint: Array) -> Array:
    return joint / joint.sum(1, keepdims=True)
