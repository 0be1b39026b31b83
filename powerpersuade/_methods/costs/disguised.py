"""Solve rational inattention that is written as a plain function of the belief.

Such a payoff is ψ(b) − cost · Σ b log b, where ψ is the highest of some planes. The cost shows in
the curvature near a face. The planes are read from the payoff, or else learnt from its tangents.
"""

import math
from collections.abc import Generator
from enum import Enum, auto
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from ..._inputs import Array
from ..._judge.evidence import Climbed, Skimmed
from ..._numbers import TINY
from ..._payoffs.game import Game
from ..._planes import envelope, product, raised
from ..._problem.atom_table import AtomTable
from ..._problem.problem import NOISE_MARGIN, Problem
from ..._solution.price import Price
from ..base import Draft, Ending, Progress, Step, Steps
from ..beliefs.method import MAX_ATOMS, price_above_peaks
from .information import Inattention
from .signals import Signals
from .tables import maximised_tables

TRIALS = 65  # second differences for the cost
NEAR_FACE = 1e-4  # a probability so small makes the entropy's curvature dwarf any other
SAME_COST = 1e-2  # relative: how far half of the trials may differ
MISFIT = 1e-8  # of the spread: what ψ may differ by from its planes, beside the payoff's rounding
OVERSHOOT = 1e-4  # of the spread: what an error in the cost may lift a tangent above a curved ψ
OFF_FACE = 1e-6  # of the uniform belief is mixed in for a tangent, since log 0 has none
STEP = 1e-6  # of a difference towards a corner
SURVEY_ENTRIES, MOST_SURVEYED = 2**22, 2**13  # a batch of beliefs has at most so many of each
CLEAN_SURVEYS = 3  # batches in a row with no new plane, after which all are taken to be known
NEW_PLANES = 128  # tangents that are taken before the rest of a batch is looked at again
MOST_PLANES = 2048  # solving for so many takes about a second
WAY_STATIONS = 0.0, 0.01, 0.1, 0.5, 1.0  # a cost of starting to learn shows only near the prior
MOST_INVALID = 0.1  # of the tangents may rise above ψ, for crossing a kink
MAX_ROUNDS = 40


class _Knowledge(Enum):
    """Of the planes."""

    READ = auto()  # from the payoff's own table
    SURVEYED = auto()  # from tangents, until no belief showed another
    PARTIAL = auto()


class _Answer(NamedTuple):
    signals: Signals
    joint: Array
    prices: Array


class _NotInattention(Exception):
    pass


def may_be_inattention(problem: Problem) -> bool:
    return problem.space.is_simplex and problem.space.dim > 1 and not problem.game_term


def solve_as_inattention(problem: Problem) -> Steps:
    try:
        return (yield from _Learner(problem).run())
    except _NotInattention:
        return Ending.NOT_MINE


class _Learner:
    """Beliefs and planes have an entry for each atom, in the user's units."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.objective = objective = problem.objective
        self.atoms = AtomTable.of(problem.space)
        self.size = len(self.atoms)
        self.rng = np.random.default_rng(0)
        self.cost = self._measured_cost()
        self.misfit = objective.scale * (MISFIT + NOISE_MARGIN * objective.noise)
        self.overshoot = self.misfit + OVERSHOOT * objective.scale
        self.at_corners = self._convex_part(np.eye(self.size))
        self.planes = np.zeros((0, self.size))

    def run(self) -> Steps:
        knowledge = self._learn()
        has_few_atoms = self.size <= MAX_ATOMS
        if has_few_atoms and knowledge is _Knowledge.PARTIAL:  # climbs are better at a curved ψ
            return Ending.NOT_MINE
        signals, joint, prices = yield from self._rounds(knowledge)
        fits = self._fits(joint[joint.any(1)])
        if has_few_atoms and not fits:
            return Ending.NOT_MINE
        if has_few_atoms:
            yield Climbed(price_above_peaks(self.problem, joint[joint.any(1)], prices))
        elif knowledge is _Knowledge.READ and fits:
            yield Climbed(self._price(prices))
        else:  # an action may be best at too few beliefs for a survey to meet
            yield Skimmed(self._price(prices))
        ending = yield from signals.offers(joint, lambda some: self._solved(signals, some).joint)
        is_limited = not signals.is_within_limit(joint)
        return Ending.DONE if has_few_atoms and not is_limited else ending

    def _learn(self) -> _Knowledge:
        if self._read_planes():
            return _Knowledge.READ
        return _Knowledge.SURVEYED if self._survey() else _Knowledge.PARTIAL

    def _fits(self, joint: Array) -> bool:
        """Whether ψ is still the planes on the way from the prior to each signal and corner."""
        prior = self.atoms.masses
        ends = np.vstack(
            [joint / joint.sum(1, keepdims=True), np.eye(MAX_ATOMS, self.size)[: self.size]]
        )
        beliefs = np.vstack([prior + share * (ends - prior) for share in WAY_STATIONS])
        errors = self._convex_part(beliefs) - _highest(self.planes, beliefs)
        return bool(np.abs(errors).max() <= self.misfit)

    def _states(self, beliefs: Array) -> Array:
        states = np.zeros((len(beliefs), self.problem.space.atoms.dim))
        states[:, self.atoms.columns[:-1]] = beliefs
        return states

    def _convex_part(self, beliefs: Array) -> Array:
        """ψ."""
        return self.objective.finite_at(self._states(beliefs)) + self.cost * _negentropy(beliefs)

    def _measured_cost(self) -> float:
        """Probability is moved to and from a state that has little, where ψ is all but affine."""
        beliefs = self.rng.dirichlet(np.ones(self.size), TRIALS)
        rows, slight = np.arange(TRIALS), self.rng.integers(self.size, size=TRIALS)
        beliefs[rows, slight] = 0
        beliefs /= beliefs.sum(1, keepdims=True)
        corners = np.eye(self.size)[slight]
        # A curved ψ adds an error in proportion to the probability, which this takes out.
        near, far = (self._costs(beliefs, corners, share) for share in (NEAR_FACE, 2 * NEAR_FACE))
        low, cost, high = np.quantile(2 * near - far, [0.25, 0.5, 0.75])
        if not high - low < SAME_COST * cost:
            raise _NotInattention
        return float(cost)

    def _costs(self, beliefs: Array, corners: Array, share: float) -> Array:
        """Second differences of Φ over those of the entropy, this far towards each corner."""
        shares = share * np.array([0.5, 1.0, 1.5])[:, None, None]
        stencil = (beliefs + shares * (corners - beliefs)).reshape(-1, self.size)
        bends = [
            np.diff(values.reshape(3, TRIALS), 2, axis=0)[0]
            for values in (self.objective.finite_at(self._states(stencil)), _negentropy(stencil))
        ]
        return -bends[0] / bends[1]

    def _read_planes(self) -> bool:
        """ψ may be a multiple of the highest row of a table, plus any plane."""
        beliefs = np.vstack([self._random_beliefs(), self._even_beliefs(2)])
        bends = self._convex_part(beliefs) - beliefs @ self.at_corners
        for table in maximised_tables(self.objective.caller, self._states(np.eye(self.size))):
            regrets = table - table.max(0)
            own = _highest(regrets, beliefs)
            multiple = max(own @ bends / (own @ own + TINY), 0.0)
            if np.abs(bends - multiple * own).max() <= self.misfit < np.abs(bends).max():
                self.planes = self.at_corners + multiple * regrets
                return True
        return False

    def _random_beliefs(self) -> Array:
        """On any number of states, from two to all, and as even as can be or not."""
        count = min(SURVEY_ENTRIES // self.size, MOST_SURVEYED)
        draws = self.rng.random((count, self.size))
        chances = (1 / self.size) ** self.rng.random((count, 1))
        is_possible = draws <= np.maximum(chances, np.partition(draws, 1)[:, 1:2])
        evenness = self.rng.random((count, 1))
        weights = is_possible * self.rng.exponential(size=draws.shape) ** (2 * evenness)
        weights[::2] *= self.atoms.masses
        return weights / weights.sum(1, keepdims=True)

    def _even_beliefs(self, count: int) -> Array:
        """On every set of so many states, or on a random batch of those if they are many."""
        batch = SURVEY_ENTRIES // self.size
        if math.comb(self.size, count) <= batch:
            sets = np.array(list(combinations(range(self.size), count)))
        else:
            sets = self.rng.integers(self.size, size=(batch, count))
        return np.eye(self.size)[sets].mean(1)

    def _survey(self) -> bool:
        """Returns whether it has run out of new planes."""
        self.objective.require_gradient()
        self._cover(np.vstack([self.atoms.masses, np.eye(self.size)]))
        if self.size <= MAX_ATOMS:
            self._cover(np.vstack([self._even_beliefs(2), self._even_beliefs(3)]))
        clean = 0
        while clean < CLEAN_SURVEYS and len(self.planes) < MOST_PLANES:
            clean = 0 if self._cover(self._random_beliefs()) else clean + 1
        return clean == CLEAN_SURVEYS

    def _cover(self, beliefs: Array, most: float = MOST_PLANES) -> bool:
        """Add the tangents where ψ is above the planes. Returns whether it was anywhere."""
        beliefs = (1 - OFF_FACE) * beliefs + OFF_FACE / self.size
        values = self._convex_part(beliefs)
        shortfalls = values - _highest(self.planes, beliefs)
        known = len(self.planes)
        while len(self.planes) < most and (shortfalls > self.misfit).any():
            self.problem.clock.spend(1)
            rows = self.rng.permutation(np.flatnonzero(shortfalls > self.misfit))[:NEW_PLANES]
            tangents = self._tangents(beliefs[rows], values[rows])
            heights = product(tangents, beliefs.T)
            is_valid = (heights - values).max(1) <= self.overshoot
            if np.count_nonzero(~is_valid) > 1 + MOST_INVALID * len(rows):
                raise _NotInattention
            for row, tangent, own in zip(
                rows[is_valid], tangents[is_valid], heights[is_valid], strict=True
            ):
                if shortfalls[row] > self.misfit:
                    self.planes = np.vstack([self.planes, tangent])
                    shortfalls = np.minimum(shortfalls, values - own)
            shortfalls[rows] = 0
        return len(self.planes) > known

    def _tangents(self, beliefs: Array, values: Array) -> Array:
        if not self.objective.autograd:
            corners = np.eye(self.size)
            moved = [self._convex_part(belief + STEP * (corners - belief)) for belief in beliefs]
            return values[:, None] + (np.array(moved) - values[:, None]) / STEP
        slopes = self.objective.caller.values_and_gradients(self._states(beliefs))[1]
        slopes = slopes[:, self.atoms.columns[:-1]] + self.cost * np.log(beliefs)
        return slopes + (values - np.vecdot(slopes, beliefs))[:, None]

    def _rounds(self, knowledge: _Knowledge) -> Generator[Step, None, _Answer]:
        """Solve for the planes so far, and look for more at the belief that each would have."""
        last_bound = -np.inf
        for _ in range(MAX_ROUNDS):
            answer = self._solved(self._signals(), np.arange(len(self.planes)))
            signals, joint, prices = answer
            bound = float(self.atoms.masses @ prices)
            yield Draft(np.inf, partial(signals.hurried, joint))  # its prices are not yet checked
            yield Progress(signals.value(joint), bound, int(joint.any(1).sum()))
            # A curved ψ has ever more planes, which at last gain nothing.
            if knowledge is _Knowledge.READ or bound < last_bound + self.misfit:
                break
            last_bound = bound
            tilted = softmax((self.planes - prices) / self.cost, axis=1)
            if len(self.planes) >= MOST_PLANES:
                self.planes = self.planes[joint.any(1)]
                tilted = tilted[np.argsort(-joint.sum(1))[: MOST_PLANES // 2]]
            if not self._cover(tilted, np.inf):
                break
        return answer

    def _signals(self) -> Signals:
        """For the game in which both earn the planes."""
        planes = np.pad(self._states(self.planes), ((0, 0), (0, 1)))
        game = Game(planes, planes)
        return Signals(self.problem, game, self.atoms, self.objective.scale)

    def _solved(self, signals: Signals, actions: Array) -> _Answer:
        """For some of that game's actions."""
        free = Inattention(signals, actions, self.cost, np.zeros(self.size))
        *_, choice = free.steps()
        return _Answer(signals, free.plainest(choice), choice.prices)

    def _price(self, heights: Array) -> Price:
        slopes = self._states(heights[None])
        return Price(
            raised(np.pad(slopes, ((0, 0), (0, 1))), heights @ self.atoms.masses + self.misfit)
        )


def _negentropy(beliefs: Array) -> Array:
    return xlogy(beliefs, beliefs).sum(1)


def _highest(planes: Array, beliefs: Array) -> Array:
    if not len(planes):
        return np.full(len(beliefs), -np.inf)
    return envelope(np.pad(planes, ((0, 0), (0, 1))), beliefs)[0]
