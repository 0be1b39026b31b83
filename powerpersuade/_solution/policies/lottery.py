"""A lottery: one of several policies is drawn first, whatever the state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..._priors.support import Cloud
from .. import policies
from ..regions import Region, Shape, pools
from ..saving.section import Document, Section, require
from . import revealing
from .base import Appraisal, ArrayPayoff, Columns, Policy
from .diagram import Diagram

SAME_SHAPE = 1e-3  # in mass: policies whose regions are this close are told as one
CHANCE_ERROR = 1e-6  # lets an editor round the chances to seven digits


@dataclass(frozen=True, eq=False)
class Lottery(Policy):
    """Its signals are those of the first part, then those of the second, and so on."""

    KIND = "lottery"

    chances: Array
    parts: tuple[Policy, ...]

    def __post_init__(self) -> None:
        sums_to_one = abs(self.chances.sum() - 1) < CHANCE_ERROR
        require(self.chances.min() > 0 and sums_to_one, "chances are not probabilities")

    @cached_property
    def diagram(self) -> Diagram:  # type: ignore[override]
        """All the parts' sites and weights side by side, with the largest ε."""
        diagrams = [part.diagram for part in self.parts]
        return Diagram(
            np.vstack([diagram.sites for diagram in diagrams]),
            np.concatenate([diagram.weights for diagram in diagrams]),
            max(diagram.eps for diagram in diagrams),
            diagrams[0].centre,
        )

    @cached_property
    def _owners(self) -> Array:
        """The part that each signal belongs to."""
        return np.repeat(np.arange(len(self.parts)), [len(part) for part in self.parts])

    def _each(self) -> Iterator[tuple[float, Policy, int]]:
        """Each part's chance, the part, and the number of its first signal."""
        first = 0
        for chance, part in zip(self.chances.tolist(), self.parts, strict=True):
            yield chance, part, first
            first += len(part)

    @property
    def is_random(self) -> bool:
        return True

    def assign(self, states: Tensor) -> Tensor:
        return torch.cat([chance * part.assign(states) for chance, part, _ in self._each()], dim=1)

    @property
    def revealed(self) -> Array:
        return np.concatenate([part.revealed for part in self.parts])

    def _part_with(self, signal: int) -> tuple[Policy, int]:
        """The part that sends it, and its number there."""
        _, part, first = list(self._each())[self._owners[signal]]
        return part, signal - first

    def statistics_of(self, signal: int) -> Array:
        part, own = self._part_with(signal)
        return part.statistics_of(own)

    def directions_of(self, signal: int) -> Array:
        part, own = self._part_with(signal)
        return part.directions_of(own)

    def moved(self, columns: Columns) -> "Lottery":
        return Lottery(self.chances, tuple(part.moved(columns) for part in self.parts))

    def posterior(self, states: Tensor, signals: Tensor, means: Tensor) -> Tensor:
        moved = means.clone()
        for _, part, first in self._each():
            own = (signals >= first) & (signals < first + len(part))
            moved[own] = part.posterior(states[own], signals[own] - first, means[own])
        return moved

    def select(self, rows: Array) -> "Lottery":
        """Each part's signals must stay together, and it must keep one."""
        parts = [
            part.select(rows[self._owners[rows] == number] - first)
            for number, (_, part, first) in enumerate(self._each())
        ]
        return Lottery(self.chances, tuple(parts))

    def sorted_signals(self, keys: Array) -> Array:
        return super().sorted_signals(np.column_stack([self._owners, keys]))

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        each = [part.measure(space, payoff) for part in self.parts]
        masses = [chance * one.masses for chance, one in zip(self.chances, each, strict=True)]
        return Appraisal(
            used=np.concatenate([one.used for one in each]),
            masses=np.concatenate(masses),
            means=np.vstack([one.means for one in each]),
            payoffs=np.concatenate([one.payoffs for one in each]),
            error=float(self.chances @ [one.error for one in each]),
            mass_error=max(one.mass_error for one in each),
            posteriors=self._posteriors(each),
        )

    def _posteriors(self, each: list[Appraisal]) -> Cloud | None:
        if not self.revealed.any():
            return None
        clouds = [one.posteriors or Cloud(one.means, one.masses) for one in each]
        masses = [chance * one.masses for chance, one in zip(self.chances, clouds, strict=True)]
        return Cloud(np.vstack([cloud.states for cloud in clouds]), np.concatenate(masses))

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        shapes = []
        fans: list[Array] = []
        stand_ins = np.zeros(len(self))
        for chance, part, first in self._each():
            signals = first + np.arange(len(part))
            own = appraisal.select(signals)._replace(masses=appraisal.masses[signals] / chance)
            shape = part.describe(space, own, names)
            shapes.append(shape._replace(regions=shape.regions or pools(own.masses)))
            if shape.stand_ins is not None:
                stand_ins[signals] = shape.stand_ins
            fans += [first + fan for fan in shape.fans]
        shape = self._mixed(shapes)._replace(fans=tuple(fans))
        return shape._replace(stand_ins=stand_ins if stand_ins.any() else None)

    def _mixed(self, shapes: list[Shape]) -> Shape:
        if shapes[0].sentence and all(_are_alike(shapes[0], shape) for shape in shapes):
            return shapes[0]
        regions: list[Region] = []
        clauses = []
        for chance, shape in zip(self.chances.tolist(), shapes, strict=True):
            regions += [region._replace(mass=region.mass * chance) for region in _regions(shape)]
            if shape.sentence:
                clauses.append(f"with probability {chance:.3g}, {shape.sentence.replace(';', ',')}")
        regions.sort(key=lambda region: region.interval or ())
        return Shape(tuple(regions), "; ".join(clauses))

    def title(self, *, with_eps: bool) -> str:
        if self.revealed.any():
            return revealing.TITLE
        return f"a mix of {len(self.parts)} policies"

    def write(self) -> Document:
        parts = [part.write() for part in self.parts]
        return {"kind": self.KIND, "chances": self.chances, "parts": parts}

    @classmethod
    def read(cls, saved: Section) -> "Lottery":
        parts = tuple(map(policies.read_policy, saved.sections("parts")))
        return cls(saved.array("chances", len(parts)), parts)


def _regions(shape: Shape) -> Sequence[Region]:
    return shape.regions or ()


def _are_alike(first: Shape, second: Shape) -> bool:
    if len(_regions(first)) != len(_regions(second)):
        return False
    return all(
        one.kind == other.kind and abs(one.mass - other.mass) < SAME_SHAPE
        for one, other in zip(_regions(first), _regions(second), strict=True)
    )
