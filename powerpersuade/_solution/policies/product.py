"""A policy that treats independent statistics one at a time, and is measured on their lines."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..._numbers import NEGLIGIBLE, TINY
from ..._priors.support import Cloud
from .. import regions
from ..regions import BI_POOL, POOL, PROJECT, REVEAL, SHOWN_SIGNALS, Region, Shape, Stretch
from ..saving.section import Document
from .base import Appraisal, ArrayPayoff, Columns, Policy
from .diagram import Diagram
from .factors import Cells, Factor, combinations, joint_points
from .pooling import outward, pooled
from .revealing import RevealingDiagram

TOLD_STATISTICS = 3  # the sentence counts the others
ADDITIVE_PROBES = 2**10


@dataclass(frozen=True, eq=False)
class Product(Policy):
    """A signal is a combination of one from each factor.

    It is applied and saved as `joint`, the one diagram that does the same. `numbers` says which
    combination each signal is, counting with the last factor's signal fastest.
    """

    factors: tuple[Factor, ...]
    joint: Diagram | RevealingDiagram
    numbers: Array

    @classmethod
    def of_factors(cls, space: Space, factors: tuple[Factor, ...]) -> "Product":
        planes = np.zeros((1, space.dim + 1))
        for factor in factors:
            own = np.column_stack([np.outer(factor.planes[:, 0], factor.axis), factor.planes[:, 1]])
            planes = (planes[:, None] + own).reshape(-1, planes.shape[1])
        axes = np.array([factor.axis for factor in factors])
        moments = _moments([factor.cells(space) for factor in factors], axes)
        diagram = Diagram.of_planes(space, planes, max(factor.eps for factor in factors), moments)
        told = combinations([factor.told for factor in factors])
        if not told.any():
            return cls(factors, diagram, np.arange(len(planes)))
        statistics = axes @ space.frame.forward.T
        joint = RevealingDiagram(diagram, statistics, axes @ space.frame.backward, told)
        return cls(factors, joint, np.arange(len(planes)))

    @property
    def diagram(self) -> Diagram:  # type: ignore[override]
        return self.joint.diagram

    @property
    def _axes(self) -> Array:
        return np.array([factor.axis for factor in self.factors])

    @property
    def revealed(self) -> Array:
        return self.joint.revealed

    def statistics_of(self, signal: int) -> Array:
        return self.joint.statistics_of(signal)

    def posterior(self, states: Tensor, signals: Tensor, means: Tensor) -> Tensor:
        return self.joint.posterior(states, signals, means)

    def moved(self, columns: Columns) -> Policy:
        return self.joint.moved(columns)

    def select(self, rows: Array) -> "Product":
        return Product(self.factors, self.joint.select(rows), self.numbers[rows])

    def title(self, *, with_eps: bool) -> str:
        return self.joint.title(with_eps=with_eps)

    def write(self) -> Document:
        return self.joint.write()

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        if space.atomic:
            return self.joint.measure(space, payoff)
        fine = [factor.cells(space) for factor in self.factors]
        coarse = None
        if any(factor.is_tabulated(space) for factor in self.factors):
            coarse = [factor.cells(space, coarse=True) for factor in self.factors]
        runs = [self._own_moments(space, fine)]
        pooling = pooled(space, payoff, runs, self._own_moments(space, coarse) if coarse else None)
        if not self.revealed.any():
            return pooling
        return self._with_news(space, payoff, pooling, fine, coarse)

    def _own_moments(self, space: Space, cells: list[Cells]) -> Array:
        return outward(space, _moments(cells, self._axes))[self.numbers]

    def _with_news(
        self,
        space: Space,
        payoff: ArrayPayoff,
        pooling: Appraisal,
        fine: list[Cells],
        coarse: list[Cells] | None,
    ) -> Appraisal:
        """Each line is integrated alone, and what is not additive goes to the error."""

        def standard(points: Array) -> Array:
            return payoff(space.frame.outward(points))

        rises, lines = [], []
        error = pooling.error
        for number, (factor, cells) in enumerate(zip(self.factors, fine, strict=True)):
            gains = factor.gains(cells, standard)
            rises.append(gains / (cells.masses + TINY))
            lines.append(factor.posteriors(cells))
            if coarse:
                error += abs(gains.sum() - factor.gains(coarse[number], standard).sum())
        points, masses = joint_points(space, lines)
        if len(self.factors) > 1:
            error += self._misfit(standard, points[:: 1 + len(points) // ADDITIVE_PROBES])
        return pooling._replace(
            payoffs=pooling.payoffs + combinations(rises).sum(1)[self.numbers][pooling.used],
            error=float(error),
            posteriors=Cloud(space.frame.outward(points @ self._axes), masses),
        )

    def _misfit(self, payoff: ArrayPayoff, statistics: Array) -> float:
        """How far Φ is from a sum over the factors, on average."""
        axes = self._axes
        level = payoff(np.zeros_like(axes[:1]))
        pairs = zip(statistics.T, axes, strict=True)
        parts = sum(payoff(np.outer(column, axis)) - level for column, axis in pairs)
        return float(np.abs(payoff(statistics @ axes) - level - parts).mean())

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        centre = space.frame.centre
        if len(centre) == 1:
            unit = space.frame.backward.item()
            stretches = [stretch.placed(centre[0], unit) for stretch in self.factors[0].stretches]
            shape = Shape.on_a_line(space, stretches)
        elif space.is_simplex:
            shape = self.joint.describe(space, appraisal, names)
        else:
            shape = self._by_statistics(space, regions.axis_names(names, len(centre)))
        return shape._replace(stand_ins=self._stand_ins(space, appraisal.means))

    def _stand_ins(self, space: Space, means: Array) -> Array | None:
        """How many statistics each signal tells so finely as to reveal them."""
        if self.revealed.any() or (space.atomic and len(self) <= SHOWN_SIGNALS):
            return None
        counts = np.zeros(len(self), dtype=int)
        for factor in self.factors:
            along = space.frame.inward(means) @ factor.axis
            for kind, _, low, high, _ in factor.stretches:
                if kind == REVEAL:
                    counts += (along >= low - NEGLIGIBLE) & (along <= high + NEGLIGIBLE)
        return counts if counts.any() else None

    def _by_statistics(self, space: Space, names: list[str]) -> Shape:
        statistics = self._axes @ space.frame.forward.T
        lengths = np.linalg.norm(statistics, axis=1)
        statistics /= lengths[:, None]
        choices = itertools.product(*(factor.stretches for factor in self.factors))
        parts = tuple(_region(stretches, statistics) for stretches in choices)
        if len(parts) == 1 and parts[0].kind != PROJECT:
            return Shape(parts, f"{parts[0].kind} all")
        clauses = []
        for factor, row, length in zip(self.factors, statistics, lengths, strict=True):
            origin = row @ space.frame.centre
            stretches = [stretch.placed(origin, 1 / length) for stretch in factor.stretches]
            name = regions.combination(row, names, space.frame.spreads)
            clauses.append(_clause(name, stretches, 1 / length))
        return Shape(parts, _sentence(clauses))


def _moments(cells: list[Cells], axes: Array) -> Array:
    """Of every combination of signals, in standard coordinates."""
    masses = combinations([line.masses for line in cells]).prod(1)
    means = combinations([line.means for line in cells]) @ axes
    return np.column_stack([means * masses[:, None], masses])


def _region(stretches: tuple[Stretch, ...], statistics: Array) -> Region:
    kinds = np.array([stretch.kind for stretch in stretches])
    mass = math.prod(stretch.mass for stretch in stretches)
    if (kinds == REVEAL).all():
        return Region(REVEAL, mass, None, None)
    if (kinds == REVEAL).any():
        return Region(PROJECT, mass, None, torch.from_numpy(statistics[kinds == REVEAL]))
    return Region(BI_POOL if (kinds == BI_POOL).any() else POOL, mass, None, None)


def _clause(name: str, stretches: list[Stretch], spread: float) -> str:
    """What is told of one statistic; empty if nothing is."""
    kinds = [stretch.kind for stretch in stretches]
    if kinds == [POOL]:
        return ""
    if kinds == [REVEAL]:
        return f"reveal {name}"
    return f"of {name}, {regions.sentence(stretches, spread).replace(';', ',')}"


def _sentence(clauses: list[str]) -> str:
    informative = list(filter(None, clauses))
    words = informative[:TOLD_STATISTICS]
    if len(informative) > TOLD_STATISTICS:
        words.append(
            f"and so for {regions.counted(len(informative) - TOLD_STATISTICS, 'more statistic')}"
        )
    if len(informative) < len(clauses):
        words.append("tell nothing else")
    return "; ".join(words)
