"""A blend: partitions whose cells are dealt out among the same signals, in fixed shares."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array
from ..._planes import chunks, scores
from ..saving.section import Document, Section, require
from .base import Appraisal, ArrayPayoff, Columns, Policy
from .diagram import Diagram
from .pooling import Estimates, pooled

SHARE_ERROR = 1e-6  # lets an editor round the shares to seven digits


class Layer(NamedTuple):
    cells: Diagram  # a partition
    shares: Array  # (cells, n): what this layer adds to the probability of each signal in a cell

    def assign(self, states: Tensor) -> Tensor:
        planes, centre = self.cells.planes(), self.cells.centre
        parts = chunks(states, len(planes))
        cells = torch.cat([scores(planes, centre, part).max(1).indices for part in parts])
        return states.new_tensor(self.shares)[cells]


@dataclass(frozen=True, eq=False)
class Blend(Policy):
    """Its `diagram` is only shown. The policy follows it but for ties and for thin seams."""

    KIND = "blend"

    layers: tuple[Layer, ...]
    diagram: Diagram
    advice: Array | None = None

    @property
    def is_random(self) -> bool:
        return any((layer.shares % 1).any() for layer in self.layers)

    @property
    def is_its_diagram(self) -> bool:
        return False

    def assign(self, states: Tensor) -> Tensor:
        total = self.layers[0].assign(states)
        for layer in self.layers[1:]:
            total += layer.assign(states)
        return total

    def select(self, rows: Array) -> "Blend":
        """What the other signals had in a cell goes to those that it keeps, or to the first."""
        layers = []
        for cells, shares in self.layers:
            kept = shares[:, rows]
            lost = np.delete(shares, rows, axis=1).sum(1)
            kept[np.arange(len(kept)), kept.argmax(1)] += lost
            layers.append(Layer(cells, kept))
        advice = None if self.advice is None else self.advice[rows]
        return replace(self, layers=tuple(layers), diagram=self.diagram.select(rows), advice=advice)

    def moved(self, columns: Columns) -> "Blend":
        layers = tuple(Layer(cells.moved(columns), shares) for cells, shares in self.layers)
        return Blend(layers, self.diagram.moved(columns))

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        runs, coarse = [], []
        for cells, shares in self.layers:
            estimates = cells.estimates(space)
            runs.append(shares.T @ np.array(estimates.runs))
            if estimates.coarse is not None:
                coarse.append(shares.T @ estimates.coarse)
        whole = Estimates(list(np.sum(runs, axis=0)), np.sum(coarse, axis=0) if coarse else None)
        return pooled(space, payoff, *whole)

    def title(self, *, with_eps: bool) -> str:
        return "a randomised policy" if self.is_random else "a partition"

    def write(self) -> Document:
        layers = [{"cells": cells.write(), "shares": shares} for cells, shares in self.layers]
        return {"kind": self.KIND, "layers": layers, "diagram": self.diagram.write()}

    @classmethod
    def read(cls, saved: Section) -> "Blend":
        diagram = Diagram.read(saved.section("diagram"))
        layers = []
        for layer in saved.sections("layers"):
            cells = Diagram.read(layer.section("cells"))
            layers.append(Layer(cells, layer.array("shares", len(cells), len(diagram))))
        totals = [layer.shares.sum(1) for layer in layers]
        least, most = sum(map(np.min, totals)), sum(map(np.max, totals))
        are_shares = all(layer.shares.min() >= 0 for layer in layers)
        sums_to_one = max(abs(least - 1), abs(most - 1)) < SHARE_ERROR
        require(are_shares and sums_to_one, "shares are not probabilities")
        return cls(tuple(layers), diagram)
