"""Measure Φ − P on boxes and at points."""

from typing import NamedTuple

import numpy as np
import torch

from ..._inputs import Array
from ..._numbers import ULP
from ..._planes import envelope
from ..._problem.problem import Problem
from ..._solution.price import Price
from .charts import Atlas, Chart
from .formulas import Formula, point_form

ALLOWED_ROUNDINGS = 2**10  # of the values that are compared, which a bound allows for
ALLOWED_BLURS = 16  # the same for the rounding of a mean, which each step of the payoff may repeat
BATCH_NUMBERS, MOST_BOXES = 2**23, 2**14  # in a batch, which bounds the memory
# Work is counted in the numbers of forms. These are what other steps cost in that unit.
CALL_WORK, BOX_WORK, MOST_PLANE_WORK = 20_000, 40, 400


class Reading(NamedTuple):
    """Of Φ − P, for each box. In the box it is at most level + slopes · t, and at most `top`."""

    level: Array
    slopes: Array  # (k, r)
    top: Array
    at_centre: Array  # the least that `level` can fall to, as the box shrinks to its centre
    rounding: Array  # which comes on top of all these
    means: Array  # possible ones, at or near the centres
    at_means: Array


class Gauge:
    def __init__(self, problem: Problem, formula: Formula, atlas: Atlas, price: Price) -> None:
        self.clock = problem.clock
        self.centre = problem.space.frame.centre
        self.formula = formula
        self.atlas = atlas
        self.price = price
        self.work = 0
        self.entries = len(self.centre)  # of the payoff's tensors, for each mean
        self._note_size(
            formula.enclose(self.centre[None], point_form(self.centre[None])).entries, 1
        )

    def batch(self, symbols: int) -> int:
        """How many boxes to read at once, if their forms have so many slopes."""
        return int(np.clip(BATCH_NUMBERS // (self.entries * (symbols + 4)), 1, MOST_BOXES))

    def _note_size(self, entries: int, count: int) -> None:
        self.entries = max(self.entries, entries // count)

    def read(self, chart: Chart, boxes: Array) -> Reading:
        self.clock.spend(1)
        given = chart.form(boxes)
        centres, arms = given.linear[0].numpy(), given.linear[1:].numpy()
        means = self.atlas.possible(chart, centres)
        values, form, entries, calls = self.formula.enclose(means, given)
        linear, error, low, high = (
            part.numpy() for part in (form.linear, form.error, form.low, form.high)
        )
        is_centre = (means == centres).all(1)
        self.formula.require_enclosed(values.numpy()[is_centre], low[is_centre], high[is_centre])
        self._note_size(entries, len(boxes))
        self.work += entries * (len(arms) + 4) + calls * CALL_WORK
        self.work += len(boxes) * (BOX_WORK + min(len(self.price.planes), MOST_PLANE_WORK))

        heights, gradients = self._tangents(centres)
        tilts = np.einsum("rkd,kd->kr", arms, gradients)
        swing = np.abs(tilts).sum(1)
        blur = np.vecdot(np.abs(gradients), given.error.numpy())
        slopes, spare = np.split(linear[1:].T - tilts, [len(chart.basis)], axis=1)
        of_spare = np.abs(spare).sum(1)
        at_means = values.numpy() - heights
        at_means[~is_centre] = values.numpy()[~is_centre] - self.heights(means[~is_centre])
        with np.errstate(invalid="ignore", over="ignore"):
            return Reading(
                level=linear[0] + error + of_spare + blur - heights,
                slopes=slopes,
                top=high + swing + blur - heights,
                at_centre=np.fmax(linear[0] - error + of_spare, low) - heights,
                rounding=ALLOWED_ROUNDINGS * ULP * (np.abs(heights) + swing) + ALLOWED_BLURS * blur,
                means=means,
                at_means=np.where(np.isfinite(at_means), at_means, -np.inf),
            )

    def at_points(self, points: Array) -> tuple[Array, Array]:
        """The values and their errors. They are by the formula, so any points will do."""
        values, errors = [], []
        size = self.batch(0)
        for part in np.split(points, range(size, len(points), size)):
            self.clock.spend(1)
            form = self.formula.enclose(self.centre + 0 * part, point_form(part)).form
            heights = self.heights(part)
            low, high = form.low.numpy(), form.high.numpy()
            with np.errstate(invalid="ignore"):
                values.append((low + high) / 2 - heights)
                errors.append(high - low + 8 * ULP * (np.abs(heights) + np.abs(high)))
        return np.concatenate(values), np.concatenate(errors)

    def heights(self, means: Array) -> Array:
        return self.price.at(means - self.centre) if len(means) else np.zeros(0)

    def _tangents(self, means: Array) -> tuple[Array, Array]:
        """P and a slope of it. P is convex, so it lies above that plane everywhere."""
        points = means - self.centre
        heights, owners = envelope(self.price.planes, points)
        slopes = self.price.planes[owners, :-1]
        if self.price.is_planar:
            return heights, slopes
        variable = torch.from_numpy(points).requires_grad_()
        terms = self.price.terms(variable)
        (gradients,) = torch.autograd.grad(terms.sum(), variable)
        return heights + terms.detach().numpy(), slopes + gradients.numpy()
