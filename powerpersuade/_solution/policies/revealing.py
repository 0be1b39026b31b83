"""A diagram some of whose signals also tell the state, or linear statistics of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..._numbers import EMPTY
from ..._priors.support import Cloud
from ..._priors.tabulate.moments import Moments, calibrated
from ..regions import ALL_REVEALED, REVEAL, Region, Shape, counted, pools
from ..saving.section import Document, Section
from .base import Appraisal, ArrayPayoff, Columns, Policy
from .diagram import Diagram

KEPT = 2**14  # posterior means that a solution keeps, for `expect`
TITLE = "a policy that reveals,"


@dataclass(frozen=True, eq=False)
class RevealingDiagram(Policy):
    """Signal i also tells those `statistics` of the state that row i of `told` marks."""

    KIND = "revealing"

    diagram: Diagram
    statistics: Array  # (r, d)
    directions: Array  # (r, d): how far the posterior mean moves with each
    told: Array  # (n, r), boolean

    @classmethod
    def of_cells(cls, diagram: Diagram, flags: Array) -> "RevealingDiagram":
        """The flagged signals tell the state itself."""
        dim = len(diagram.centre)
        return cls(diagram, np.eye(dim), np.eye(dim), np.repeat(flags[:, None], dim, axis=1))

    @classmethod
    def everything(cls, space: Space) -> "RevealingDiagram":
        return cls.of_cells(Diagram.silent(space), np.ones(1, dtype=bool))

    @property
    def revealed(self) -> Array:
        return self.told.sum(1)

    def statistics_of(self, signal: int) -> Array:
        return self.statistics[self.told[signal]]

    def directions_of(self, signal: int) -> Array:
        return self.directions[self.told[signal]]

    def moved(self, columns: Columns) -> "RevealingDiagram":
        statistics, directions = map(columns.slopes, (self.statistics, self.directions))
        return RevealingDiagram(self.diagram.moved(columns), statistics, directions, self.told)

    def posterior(self, states: Tensor, signals: Tensor, means: Tensor) -> Tensor:
        told = states.new_tensor(self.told)[signals]
        news = (states - means) @ states.new_tensor(self.statistics.T) * told
        moved = means + news @ states.new_tensor(self.directions)
        return torch.where(told.sum(1, keepdim=True) == states.shape[1], states, moved)

    def select(self, rows: Array) -> "RevealingDiagram":
        return replace(self, diagram=self.diagram.select(rows), told=self.told[rows])

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        """What pooling earns, plus ∫ Φ − m Φ(b) over each cell that reveals."""
        pooling = self.diagram.measure(space, payoff)
        policy = self.select(np.flatnonzero(pooling.used))
        gains, error = space.integrate(partial(policy._gains, space, payoff, pooling.means))
        return pooling._replace(
            payoffs=pooling.payoffs + gains / pooling.masses,
            error=pooling.error + error,
            posteriors=policy._posteriors(space, pooling),
        )

    def _news(self, means: Array, cloud: Cloud) -> Iterator[tuple[Array, Array, Array]]:
        """For the revealing signals in each state: the signal, the posterior mean and the mass."""
        reveals = self.revealed > 0
        for rows, signals, shares in self.diagram.sparse_assign(cloud.states):
            kept = (shares > EMPTY) & reveals[signals]
            rows, signals = rows[kept], signals[kept]
            parts = cloud.states[rows], signals, means[signals]
            moved = self.posterior(*map(torch.from_numpy, parts))
            yield signals, moved.numpy(), cloud.masses[rows] * shares[kept]

    def _gains(self, space: Space, payoff: ArrayPayoff, means: Array, cloud: Cloud) -> Array:
        """Against pooling on the same points, so that their error in a cell's mass cancels."""
        sums = np.zeros((len(self), cloud.dim + 2))
        for signals, states, masses in self._news(means, cloud):
            if len(signals):
                columns = *(states - means[signals]).T, 1, payoff(states)
                sums += np.column_stack(
                    [np.bincount(signals, masses * column, len(self)) for column in columns]
                )
        masses = sums[:, -2]
        if not space.atomic and len(self) > 1:  # the means of these very points
            means = means + sums[:, :-2] / np.where(masses > 0, masses, 1)[:, None]
        return sums[:, -1] - masses * payoff(means)

    def _posteriors(self, space: Space, pooling: Appraisal) -> Cloud:
        reveals = self.told.any(1)
        sample = space.atoms if space.atomic else space.refined.nodes(KEPT)
        news = zip(*self._news(pooling.means, sample), strict=True)
        _, states, masses = map(np.concatenate, news)
        if len(masses) and not space.atomic:  # give the kept points the mean that the others have
            mean = np.average(pooling.means[reveals], axis=0, weights=pooling.masses[reveals])
            shares = calibrated(Cloud.of(states, masses), Moments.of(mean)).masses
            masses = shares * pooling.masses[reveals].sum()
        return Cloud(
            np.vstack([pooling.means[~reveals], states]),
            np.append(pooling.masses[~reveals], masses),
        )

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        reveals = self.told.any(1)
        if len(self.diagram.centre) == 1:
            return self._on_a_line(space, appraisal)
        if reveals.all():
            return ALL_REVEALED
        mass = float(appraisal.masses[reveals].sum())
        others = pools(appraisal.masses[~reveals])
        sentence = (
            f"reveal {mass:.1%} of the states; pool the rest in {counted(len(others), 'signal')}"
        )
        return Shape((*others, Region(REVEAL, mass, None, None)), sentence)

    def _on_a_line(self, space: Space, appraisal: Appraisal) -> Shape:
        revealing = set(appraisal.means[self.told.any(1), 0].tolist())
        stretches = [
            stretch._replace(kind=REVEAL) if revealing.issuperset(stretch.means) else stretch
            for stretch in self.diagram.stretches_under(space, appraisal)
        ]
        return Shape.on_a_line(space, stretches)

    def title(self, *, with_eps: bool) -> str:
        return TITLE

    def write(self) -> Document:
        return self.diagram.write() | {
            "kind": self.KIND,
            "statistics": self.statistics,
            "directions": self.directions,
            "told": self.told,
        }

    @classmethod
    def read(cls, saved: Section) -> "RevealingDiagram":
        diagram = Diagram.read(saved)
        statistics = saved.array("statistics", None, saved.dim)
        directions = saved.array("directions", *statistics.shape)
        told = saved.array("told", len(diagram), len(statistics)).astype(bool)
        return cls(diagram, statistics, directions, told)
