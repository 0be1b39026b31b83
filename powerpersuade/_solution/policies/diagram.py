"""A Laguerre diagram: a partition, or the softmax of its scores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..._geometry.line import intervals
from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..._numbers import EMPTY, ROUNDING, TINY
from ..._planes import group_moments, score_tables, scores, site_planes
from ..._priors.support import Cloud
from ..regions import BI_POOL, POOL, REVEAL, Shape, Stretch
from ..saving.section import Document, Section, require
from .base import Appraisal, ArrayPayoff, Columns, Policy
from .pooling import UNUSED, Estimates, beliefs_under, outward, pooled

LEAST_SPREAD = 0.1  # of the prior's: sites stay apart even where the means nearly coincide
LEAST_SLOPE = 1e-3  # of the offsets: keeps the weights finite where the planes are parallel
UNDERFLOW = 750.0  # a logit this far behind has a share of 0
SHARED = 0.01  # of the lighter signal's mass: two signals that overlap by more share an interval


@dataclass(frozen=True, eq=False)
class Diagram(Policy):
    """Signal i scores g_i − |y − x_i|². Scores are taken about `centre`, to keep digits."""

    KIND = "diagram"

    sites: Array
    weights: Array
    eps: float
    centre: Array

    @classmethod
    def silent(cls, space: Space) -> "Diagram":
        return cls(space.frame.centre[None].copy(), np.zeros(1), 0.0, space.frame.centre)

    @classmethod
    def on_one_state(cls, state: Array, chances: Array) -> "Diagram":
        """Sends each signal with its chance."""
        eps = 1.0 if len(chances) > 1 else 0.0
        return cls(np.tile(state, (len(chances), 1)), np.log(chances), eps, state)

    @classmethod
    def of_planes(
        cls, space: Space, planes: Array, eps: float, moments: Array | None = None
    ) -> "Diagram":
        """From planes in standard coordinates, and their moments if those are at hand.

        Planes can be scaled, and shifted by a common plane, without changing the policy. That
        freedom is used to give the sites the centre and the spread of the means.
        """
        frame = space.frame
        if moments is None:
            moments = (space.exact or space.cloud(2**12)).split(planes).moments
        masses = np.maximum(moments[:, -1], TINY)
        planes = frame.planes_outward(planes - masses @ planes)
        means = (moments[:, :-1] / masses[:, None]) @ frame.backward
        spread = np.sqrt(masses @ np.square(means).sum(1))
        spread = max(spread, LEAST_SPREAD * np.linalg.norm(frame.backward))
        steepness = np.sqrt(masses @ np.square(planes[:, :-1]).sum(1))
        steepness = max(steepness, LEAST_SLOPE * np.abs(planes[:, -1]).max() / spread)
        factor = 2 * spread / steepness if planes.any() else 1.0
        sites = frame.centre + factor / 2 * planes[:, :-1]
        weights = factor * planes[:, -1] + np.square(sites - frame.centre).sum(1)
        return cls(sites, weights - masses @ weights, factor * eps, frame.centre)

    @property
    def diagram(self) -> "Diagram":  # type: ignore[override]
        return self

    def planes(self) -> Array:
        """Scores of y − centre."""
        sites = torch.from_numpy(self.sites - self.centre)
        return site_planes(sites, torch.from_numpy(self.weights)).numpy()

    def standard_planes(self, space: Space) -> Array:
        return space.frame.planes_inward(replace(self, centre=space.frame.centre).planes())

    @property
    def is_random(self) -> bool:
        return bool(self.eps)

    def assign(self, states: Tensor) -> Tensor:
        """In a partition, a tie goes to the first signal."""
        values = scores(self.planes(), self.centre, states)
        if self.eps:
            return ((values - values.amax(1, keepdim=True)) / self.eps).softmax(1)
        return torch.zeros_like(values).scatter_(1, values.max(1, keepdim=True).indices, 1)

    def select(self, rows: Array) -> "Diagram":
        return replace(self, sites=self.sites[rows], weights=self.weights[rows])

    def moved(self, columns: Columns) -> "Diagram":
        (centre,) = columns.points(self.centre[None])
        return replace(self, sites=columns.points(self.sites), centre=centre)

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        if space.is_simplex:
            used, masses, means = self.beliefs(space, space.least_mass * UNUSED)
            return Appraisal(used, masses, means, payoff(means))
        if space.atomic and not self.eps:
            return self._partition_of_atoms(space, payoff)
        return pooled(space, payoff, *self.estimates(space))

    def _partition_of_atoms(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        """Each mean is summed again about itself, so that no far state costs it a tie."""
        cloud = space.law.support.cloud()
        labels = np.empty(cloud.size, dtype=int)
        for rows, signals, _ in self.sparse_assign(cloud.states):
            labels[rows] = signals
        masses = np.bincount(labels, cloud.masses, len(self))
        shares = cloud.masses / masses[labels]
        means = np.empty((len(self), cloud.dim))
        for axis, states in enumerate(np.ascontiguousarray(cloud.states.T)):
            rough = np.bincount(labels, shares * states, len(self))
            misses = shares * (states - rough[labels])
            exact = rough + np.bincount(labels, misses, len(self))
            spreads = np.bincount(labels, np.abs(misses), len(self))
            means[:, axis] = exact * (np.abs(exact) > EMPTY * spreads)  # what cancels is 0
        used = masses > 0
        means = means[used].clip(space.law.low, space.law.high)
        return Appraisal(used, masses[used], means, payoff(means))

    def estimates(self, space: Space) -> Estimates:
        if space.atomic:
            return Estimates([self._moments_on_atoms(space)])
        planes = self.standard_planes(space)
        runs = [
            outward(space, measure.split(planes, self.eps).moments)
            for measure in space.appraisers(self.eps)
        ]
        if space.refined is space.law:
            return Estimates(runs)
        coarse = space.exact if space.exact and len(runs) == 1 else space.cloud(2**18, 1)
        return Estimates(runs, outward(space, coarse.split(planes, self.eps).moments))

    def beliefs(self, space: Space, least_mass: float) -> tuple[Array, Array, Array]:
        """Over categories: which signals are heavier than this, and their masses and means."""
        atoms = space.atoms
        joint = self.assign(torch.from_numpy(atoms.states)).numpy().T * atoms.masses
        masses = joint.sum(1)
        used = masses > least_mass
        return used, masses[used], beliefs_under(joint[used], space)

    def _moments_on_atoms(self, space: Space) -> Array:
        cloud = space.law.support.cloud()
        total = np.zeros((len(self), cloud.dim + 1))
        for rows, signals, shares in self.sparse_assign(cloud.states):
            points = cloud.states[rows] - space.frame.centre
            total += group_moments(points, shares * cloud.masses[rows], signals, len(self))
        return total

    def sparse_assign(self, states: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The entries of `assign` that are not 0, some at a time: the row, signal and share.

        Where a state is near a tie, `assign` itself decides, so that it falls as for the user.
        """
        if len(self) == 1:
            yield np.arange(len(states)), np.zeros(len(states), dtype=int), np.ones(len(states))
            return
        planes = self.planes()
        points = states - self.centre
        sizes = np.abs(planes) @ np.append(np.abs(points).max(0, initial=0), 1)
        slack = UNDERFLOW * self.eps + ROUNDING * sizes.max()
        for rows, rivals, table in score_tables(planes, points, slack):
            values = table.numpy()
            winners = values.argmax(1)
            tops = values[np.arange(len(rows)), winners]
            values[np.arange(len(rows)), winners] = -np.inf
            is_clear = tops - table.amax(1).numpy() > slack
            yield rows[is_clear], rivals[winners[is_clear]], np.ones(is_clear.sum())
            if not is_clear.all():
                rows = rows[~is_clear]
                shares = self.select(rivals).assign(torch.from_numpy(states[rows])).numpy()
                at, signals = np.nonzero(shares)
                yield rows[at], rivals[signals], shares[at, signals]

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        if len(self.centre) > 1:
            return Shape()
        return Shape.on_a_line(space, self.stretches_under(space, appraisal))

    def stretches_under(self, space: Space, appraisal: Appraisal) -> list[Stretch]:
        """The regions of a prior on a line."""
        means = appraisal.means[:, 0]
        if space.atomic:
            return self._stretches_on(space.atoms, appraisal.masses, means)[0]
        return self.stretches(appraisal.masses, means, np.append(space.law.low, space.law.high))

    def stretches(self, masses: Array, means: Array, ends: Array) -> list[Stretch]:
        """The regions of a line with no atoms, between its two `ends`. `means` is (n,)."""
        if not self.eps:
            winners, centred = intervals(self.planes(), *(ends - self.centre))
            cuts = (centred + self.centre).tolist()
            return [
                Stretch(POOL, float(masses[k]), low, high, (float(means[k]),))
                for k, low, high in zip(winners, cuts, cuts[1:], strict=False)
            ]
        grid = Cloud.of(np.linspace(ends[0], ends[1], 2**12)[:, None])
        stretches, cuts = self._stretches_on(grid, masses, means)
        cuts = [float(ends[0]), *cuts, float(ends[1])]
        return [
            _stretch(stretch.mass, low, high, stretch.means)
            for stretch, low, high in zip(stretches, cuts, cuts[1:], strict=False)
        ]

    def _stretches_on(
        self, cloud: Cloud, masses: Array, means: Array
    ) -> tuple[list[Stretch], list[float]]:
        """Group the signals that overlap on these points. Also returns the cuts between groups."""
        order = np.argsort(means, kind="stable")
        rank = np.argsort(cloud.states[:, 0])
        states = cloud.states[rank]
        joint = self.assign(torch.from_numpy(states)).numpy()[:, order] * cloud.masses[rank, None]
        stretches, cuts = [], []
        first = 0
        for last in range(len(order)):
            left = joint[:, first : last + 1].sum(1)
            right = joint[:, last + 1 :].sum(1)
            if right.any():
                # The mass on the wrong side of each cut, which may split one atom.
                wrong = right.cumsum() - right + left[::-1].cumsum()[::-1] - left
                if wrong.min() > SHARED * min(left.sum(), joint[:, last + 1].sum()):
                    continue
                cuts.append(float(states[wrong.argmin(), 0]))
            else:
                cuts.append(float(states[-1, 0]))
            held = states[left >= SHARED * left.max(), 0].tolist()
            signals = order[first : last + 1]
            mass = float(masses[signals].sum())
            stretches.append(_stretch(mass, held[0], held[-1], tuple(means[signals].tolist())))
            first = last + 1
        return stretches, cuts[:-1]

    def title(self, *, with_eps: bool) -> str:
        if not self.eps:
            return "a partition"
        if with_eps:
            return f"a randomised policy (eps = {self.eps:.3g})"
        return "a randomised policy"

    def write(self) -> Document:
        return {
            "kind": self.KIND,
            "sites": self.sites,
            "weights": self.weights,
            "eps": float(self.eps),
            "centre": self.centre,
        }

    @classmethod
    def read(cls, saved: Section) -> "Diagram":
        sites = saved.array("sites", None, saved.dim)
        eps = saved.number("eps")
        require(eps >= 0, "eps is negative")
        return cls(sites, saved.array("weights", len(sites)), eps, saved.array("centre", saved.dim))


def _stretch(mass: float, low: float, high: float, means: tuple[float, ...]) -> Stretch:
    if len(means) > 1:
        return Stretch(BI_POOL, mass, low, high, means)
    return Stretch(POOL if low < high else REVEAL, mass, low, high, means)
