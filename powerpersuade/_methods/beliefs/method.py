"""Mix candidate beliefs into the prior by a linear program, and add those that its duals lack."""

from contextlib import suppress
from itertools import combinations

import numpy as np

from ..._ascent.linear import Unsolved
from ..._bounds.hull import price_through
from ..._inputs import Array
from ..._numbers import EMPTY, NEGLIGIBLE
from ..._payoffs.finite_actions import games_in
from ..._planes import lift
from ..._problem.problem import Outcome, Problem
from ..._solution import status
from ..base import Method
from ..shares import merged, proposal_of
from .mixing import Mixer
from .pricing import BeliefPayoff, climb, polished
from .regions import ActionRegions

MAX_ATOMS = 40
AIM = 5e-3  # of the tolerance: the method is exact, so it goes on to more digits
PROBES = 2**14
STARTS = 32  # climbs a round, besides those from the beliefs in use
OFF_FACE = 1e-4  # a climb starts this far inside, since a face would hold it
MAX_ROUNDS, PATIENCE = 200, 24
SMOOTHING = 0.5  # of the best prices in the next ones, which steadies them
DISTINCT = 0.05  # beliefs that are closer in total variation start as one


def has_few_atoms(problem: Problem) -> bool:
    space = problem.space
    return space.atomic and space.dim > 1 and not problem.game and space.atoms.size <= MAX_ATOMS


class BeliefMethod(Method):
    """Values are in standard units, and prices are heights at the atoms."""

    def run(self) -> str:
        self.objective.require_gradient()
        self.payoff, self.masses = BeliefPayoff(self.objective), self.space.atoms.masses
        games = games_in(self.problem.payoff)
        self.regions = ActionRegions(self.objective, games[0]) if games else None
        self.probes = self._probes()
        self.heights = self.payoff(self.probes)
        self.joint, self.value = self.masses[None], float(self.payoff(self.masses[None])[0])
        self.prices = np.full(len(self.masses), self.heights.max())
        self.bound = np.inf
        with suppress(Unsolved):
            self._generate()
        return status.STALLED

    def _probes(self) -> Array:
        """The prior, the corners, points on each edge, and random beliefs on faces of any size."""
        size, rng = len(self.masses), np.random.default_rng(0)
        corners = np.eye(size)
        first, second = corners[np.array(list(combinations(range(size), 2))).T]
        steps = np.linspace(0, 1, 3 + 2**12 // len(first))[1:-1, None, None]
        draws = rng.gamma(2.0 ** rng.uniform(-4, 2, (PROBES, 1)), size=(PROBES, size)) + EMPTY
        draws[::2] *= self.masses
        parts = self.masses[None], corners, (steps * first + (1 - steps) * second).reshape(-1, size)
        hints = [] if self.problem.hints is None else [self._beliefs_at(self.problem.hints)]
        return np.vstack([*parts, draws / draws.sum(1, keepdims=True), *hints])

    def _beliefs_at(self, points: Array) -> Array:
        from scipy.optimize import nnls  # slow to import

        atoms = lift(self.space.frame.inward(self.space.atoms.states)).T
        found = np.array([nnls(atoms, point)[0] for point in lift(points)])
        return found / found.sum(1, keepdims=True)

    def _generate(self) -> None:
        aim = max(AIM * self.problem.tolerance, 100 * self.objective.noise)
        mixer, peaks = Mixer(self.payoff, self.masses), self.probes[: len(self.masses) + 1]
        lowest, stale, wait, rest = np.inf, 0, 0, 0
        for number in range(MAX_ROUNDS):
            self.problem.clock.spend(1)
            joint, prices = mixer.mix(peaks)
            self._offer(joint, aim)
            if number > 1 and not stale % 2:
                prices = SMOOTHING * self.prices + (1 - SMOOTHING) * prices
            peaks = self._price(prices, _beliefs(self.joint), min(40 + 20 * stale, 160))
            # On a smooth payoff, climbing in all signals at once is far quicker than the program.
            if not self.regions and (wait := wait - 1) < 0:
                before = self.bound - self.value
                joint, prices = polished(self.payoff, self._with(peaks), 120)
                self._offer(joint, aim)
                peaks = np.vstack([self._price(prices, _beliefs(self.joint), 60), peaks])
                wait = rest = 0 if self.bound - self.value < before / 2 else min(2 * rest + 1, 8)
            if self.bound - self.value <= aim:
                peaks = np.vstack([peaks, self._make_sure()])
            self.problem.report_standard(self.value, self.bound, len(self.joint))
            gap = self.bound - self.value
            lowest, stale = (gap, 0) if gap < lowest * (1 - 1 / PATIENCE) else (lowest, stale + 1)
            if gap <= aim:
                return
            if stale >= PATIENCE:
                break
        self._make_sure()

    def _make_sure(self) -> Array:
        """Longer climbs, from more starts."""
        return self._price(self.prices, _beliefs(self.joint), 300, 3 * STARTS)

    def _with(self, peaks: Array) -> Array:
        """The best policy, and a little of each peak that differs from its beliefs."""
        peaks = peaks[np.argsort(np.einsum("kn,n", peaks, self.prices) - self.payoff(peaks))]
        beliefs = np.vstack([_beliefs(self.joint), peaks])
        apart = np.abs(beliefs[:, None] - beliefs).sum(2) + np.triu(
            np.full((len(beliefs),) * 2, np.inf)
        )
        new = peaks[apart.min(1)[len(self.joint) :] > DISTINCT][: len(self.masses)]
        joint = np.vstack([self.joint, new * DISTINCT / len(self.masses)])
        return joint * self.masses / joint.sum(0)

    def _offer(self, joint: Array, aim: float) -> None:
        joint = merged(
            joint * self.masses / (joint.sum(0) + EMPTY**2), self.payoff.earned, aim / joint.size
        )
        value = float(self.payoff.earned(joint).sum())
        if value - self.value > aim / joint.size * (len(joint) - len(self.joint)):
            self.joint, self.value = joint, value

    def _price(self, prices: Array, beliefs: Array, steps: int, count: int = STARTS) -> Array:
        """The peaks of Φ above these prices. They join the probes, and set the bound."""
        rng = self.problem.rng
        order = np.argsort(np.einsum("kn,n", self.probes, prices) - self.heights)
        # The best probe of each kind, by its two likeliest atoms, so that the climbs differ.
        leading = np.sort(np.argsort(-self.probes[order[:2000]], axis=1)[:, :2], axis=1)
        kinds = np.sort(np.unique(leading, axis=0, return_index=True)[1])
        picks = [
            order[kinds[:count]],
            order[rng.integers(2000, size=count // 4)],
            rng.integers(len(order), size=count // 4),
        ]
        starts = np.vstack([beliefs, self.probes[np.concatenate(picks)]])
        peaks = climb(
            self.payoff,
            prices,
            (1 - OFF_FACE) * starts + OFF_FACE / len(prices),
            8 if self.regions else steps,
        )
        if self.regions:
            peaks = np.vstack([peaks, self.regions.peaks(prices)])
        peaks = np.vstack([peaks, beliefs, self.probes[order[kinds[:count]]]])
        self.probes = np.vstack([self.probes, peaks])
        self.heights = np.append(self.heights, self.payoff(peaks))
        # A peak that was just found may also rise above the best prices so far.
        both = [
            p + (self.heights - np.einsum("kn,n", self.probes, p)).max()
            for p in (prices, self.prices)
        ]
        self.prices = min(both, key=lambda heights: heights @ self.masses)
        self.bound = float(self.prices @ self.masses)
        return peaks

    def outcome(self, hurry: bool) -> Outcome | None:
        if not np.isfinite(getattr(self, "bound", np.inf)):
            return None
        problem, objective, joint = self.problem, self.objective, self.joint
        if len(joint) > problem.limit:
            joint = merged(joint, self.payoff.earned, 0.0, problem.limit)
            joint = joint if hurry else polished(self.payoff, joint, 200)[0]
        shares = joint / joint.sum(0)
        rounded = np.where(shares > NEGLIGIBLE, shares, 0)
        rounded = (rounded / rounded.sum(0) * self.masses)[rounded.any(1)]
        if self.payoff.earned(rounded).sum() > self.payoff.earned(joint).sum() - 10 * NEGLIGIBLE:
            joint = rounded
        proposal = proposal_of(self.space, joint.T)
        allowed = problem.masses is None and (problem.randomize or not proposal.rule.eps)
        price = price_through(self.space.frame.inward(self.space.atoms.states), self.prices)
        return Outcome(
            proposal if allowed else None, objective.price_of(price), problem.closing_gap
        )


def _beliefs(joint: Array) -> Array:
    return joint / joint.sum(1, keepdims=True)
