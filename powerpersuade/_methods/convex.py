"""A convex payoff wants everything revealed. A convex quadratic with few signals wants k-means."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._ascent.kmeans import KMeans
from .._bounds.confirm import confirmed
from .._bounds.hull import price_through
from .._bounds.peaks import FINE
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._planes import lift, voronoi_planes
from .._priors.support import mesh
from .._problem.appraisal import rule_of, silence
from .._problem.objective import scatter
from .._problem.problem import SEARCHED_SIGNALS, Outcome, Problem, Proposal
from .._solution import status
from .._solution.price import Price
from .._solution.rule import Revealing, Rule
from .base import Method

CHORDS = 2**15


def may_be_convex(problem: Problem) -> bool:
    return problem.space.dim > 1 and not problem.game


class ConvexMethod(Method):
    def run(self) -> str:
        problem, objective, space = self.problem, self.objective, self.space
        objective.require_gradient()
        self.sites: Array | None = None
        self.form = self._quadratic()
        if not all(self._is_convex_on(*chord) for chord in self._chords()):
            if self.form and not space.law.bounded:  # the part that curves up is a finite bound
                upward = confirmed(objective, objective.price_of(self.form))
                self.found = Outcome(None, upward, problem.closing_gap)
            return status.STALLED
        few = space.atomic and space.atoms.size <= (problem.n_signals or SEARCHED_SIGNALS)
        points = space.frame.inward(space.atoms.states) if few else None
        price = objective.price_of(self.form) if self.form else None
        if not price and points is not None:
            price = objective.price_of(price_through(points, objective.exact_values(points)))
        elif not price and (problem.reveal or not space.law.bounded):
            price = Price.zero(len(space.frame.centre))._replace(follows=True)
        self.found = Outcome(None, price, problem.closing_gap, reveals_all=not problem.n_signals)
        if problem.masses is not None:
            return status.STALLED
        if problem.reveal:
            told = Revealing.whole(np.ones(1, dtype=bool), len(space.frame.centre))
            self.found = self.found._replace(proposal=Proposal(silence(space), revealing=told))
        elif points is not None:
            rule = rule_of(space, voronoi_planes(points), 0.0, lift(points) / len(points))
            self.found = self.found._replace(proposal=Proposal(rule))
        elif space.atomic and self.form and self.form.squares is not None:
            self._cluster(self.form.squares)
            return status.LIMIT
        return status.STALLED

    def _quadratic(self) -> Price | None:
        """If Φ is a quadratic at the probes, that with its downward curves left out."""
        objective = self.objective
        points = objective.probes
        values, tangents = objective.tangents(points)
        fit = np.linalg.lstsq(lift(points), tangents[:, :-1])[0]
        self.matrix = (fit[:-1] + fit[:-1].T) / 4
        self.plane = np.append(fit[-1], 0)
        self.plane[-1] = np.median(self._misfit(points, values))
        if not self._is_slight(np.abs(self._misfit(points, values)), values):
            return None
        sizes, axes = np.linalg.eigh(self.matrix)
        kept = sizes > 1024 * objective.noise * np.abs(sizes).max()
        return Price(
            self.plane[None], squares=axes[:, kept] * sizes[kept] ** 0.5 if kept.any() else None
        )

    def _misfit(self, points: Array, values: Array) -> Array:
        slopes = np.einsum("kd,de->ke", points, self.matrix) + self.plane[:-1]
        return values - np.vecdot(slopes, points) - self.plane[-1]

    def _is_slight(self, errors: Array, values: Array) -> bool:
        return bool(
            (errors <= max(NEGLIGIBLE, 100 * self.objective.noise) * (1 + np.abs(values))).all()
        )

    def _chords(self) -> Iterator[tuple[Array, Array]]:
        """The ends of chords: a few long ones first, since most payoffs fail on those."""
        space, probes, rng = self.space, self.objective.probes, np.random.default_rng(1)
        yield probes, np.roll(probes, 1, axis=0)
        if self.problem.hints is not None:
            for share in 2.0 ** -np.arange(2, 30, 4):
                arm = share * space.domain.reach
                yield self.problem.hints * (1 - share) - arm, self.problem.hints * (1 - share) + arm
        if space.atomic and self.form and self.problem.n_signals:
            return  # the gap cannot close, so a missed bump would mislead nobody about the policy
        starts = scatter(space, CHORDS, rng) * (
            rng.uniform(1, 3, (CHORDS, 1)) if space.is_normal else 1
        )
        yield (
            starts,
            starts + 2.0 ** -rng.uniform(0, 8, (CHORDS, 1)) * (np.roll(starts, 1, axis=0) - starts),
        )
        if space.dim in FINE:
            domain = space.domain
            grid = mesh(list(np.linspace(domain.low, domain.high, FINE[space.dim]).T))
            step = (
                (domain.high - domain.low) / (FINE[space.dim] - 1) * rng.choice([-1, 1], grid.shape)
            )
            yield domain.retract(grid - step), domain.retract(grid + step)

    def _is_convex_on(self, starts: Array, ends: Array) -> bool:
        points = np.stack([starts, (starts + ends) / 2, ends])
        first, middle, last = (self.objective.values(part) for part in points)
        if self.form and not self._is_slight(np.abs(self._misfit(points[1], middle)), middle):
            self.form = None
        return self._is_slight(middle - (first + last) / 2, np.abs(first) + np.abs(last))

    def _cluster(self, squares: Array) -> None:
        problem, atoms = self.problem, self.space.atoms
        points = self.space.frame.inward(atoms.states) @ squares
        means = KMeans(points, atoms.masses, problem.rng)
        start = None
        if problem.start is not None:
            moments = self.space.whole.split(*problem.start).moments
            start = (moments[:, :-1] / np.maximum(moments[:, -1:], self.space.least_mass))[
                moments[:, -1] > 0
            ] @ squares
        most = float(atoms.masses @ np.vecdot(points, points)) + self.plane[-1]
        count = problem.n_signals or SEARCHED_SIGNALS
        problem.clock.spend(1)
        for best in means.improvements(count, start, thorough=bool(problem.n_signals)):
            self.sites = best.sites
            problem.report_standard(most - best.cost, most, len(best.sites))
            problem.clock.spend(1)

    @classmethod
    def bound_for(cls, problem: Problem, rule: Rule) -> Outcome | None:
        return super().bound_for(
            replace(problem, masses=np.ones(1)), rule
        )  # it then seeks no policy

    def outcome(self, hurry: bool) -> Outcome | None:
        if self.found is None or self.sites is None:
            return self.found
        assert self.form and self.form.squares is not None
        planes = voronoi_planes(self.sites)
        planes = np.column_stack([planes[:, :-1] @ self.form.squares.T, planes[:, -1]])
        return self.found._replace(proposal=Proposal(rule_of(self.space, planes, 0.0)))
