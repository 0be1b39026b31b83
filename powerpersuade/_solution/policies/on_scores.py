"""A diagram whose signals depend on a few linear scores of the state alone."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ..._geometry.scores import appraisers_along
from ..._geometry.space import Space
from ..._inputs import Array, Names
from .. import regions
from ..regions import PROJECT, REVEAL, Region, Shape
from .base import Appraisal, ArrayPayoff, Policy
from .diagram import Diagram
from .pooling import outward, pooled


@dataclass(frozen=True, eq=False)
class OnScores(Policy):
    """It is applied, measured and saved as `diagram`. `flat` is the same on the scores, to tell."""

    diagram: Diagram
    flat: Policy
    flat_space: Space
    statistics: Array  # (d, r): the scores are y @ statistics
    axes: Array  # (r, d): their directions in standard coordinates

    def select(self, rows: Array) -> "OnScores":
        return replace(self, diagram=self.diagram.select(rows), flat=self.flat.select(rows))

    def sorted_signals(self, keys: Array) -> Array:
        """By their scores, which rise with the slopes of the planes."""
        return super().sorted_signals(self.flat.diagram.sites)

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        eps = self.diagram.eps
        appraisers = appraisers_along(space, self.axes, eps)
        if appraisers is None:
            return self.diagram.measure(space, payoff)
        planes = self.diagram.standard_planes(space)
        runs = [outward(space, measure.split(planes, eps).moments) for measure in appraisers.runs]
        if appraisers.coarse is None:
            return pooled(space, payoff, runs)
        return pooled(
            space, payoff, runs, outward(space, appraisers.coarse.split(planes, eps).moments)
        )

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        if space.is_simplex:
            return self.diagram.describe(space, appraisal, names)
        on_scores = appraisal._replace(means=appraisal.means @ self.statistics)
        shape = self.flat.describe(self.flat_space, on_scores, None)
        if shape.regions is None:
            return shape
        labels = regions.axis_names(names, len(self.statistics))
        scores = " and ".join(
            regions.combination(column, labels, space.frame.spreads) for column in self.statistics.T
        )
        if [region.kind for region in shape.regions] == [REVEAL]:
            sentence = f"reveal {scores}; tell nothing else"
        else:
            sentence = f"of {scores}, {shape.sentence.replace(';', ',')}; tell nothing else"
        return shape._replace(regions=tuple(map(self._region, shape.regions)), sentence=sentence)

    def _region(self, flat: Region) -> Region:
        """To reveal the scores is to project the state."""
        if flat.kind != REVEAL:
            return Region(flat.kind, flat.mass, None, None)
        return Region(PROJECT, flat.mass, None, torch.from_numpy(np.array(self.statistics.T)))
