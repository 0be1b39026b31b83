"""E[P] for a proof: exact, or else surely too high."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._geometry.scores import appraisers_along, coordinates_in, spread_score
from ..._geometry.space import MOST_EXACT_DIMENSIONS, Space
from ..._inputs import Array
from ..._numbers import ROUNDING
from ..._planes import axes_of, envelope
from ..._problem.problem import Problem
from ..._solution.price import Price
from ..enclosure.refusals import NotProved
from ..expectation import LOST_MASS, SAME_SLOPE, expected_price, why_inexact
from .by_cdf import mean_by_cdf, require_agreement
from .tails import Marginal, marginals_of

STEPS = 2**19  # of the law of a score
NOT_A_SUM = (
    "on several coordinates with cdfs, only a sum of payoffs of one coordinate each can be "
    "integrated exactly; draw from the prior, and pass the draws to Prior.from_samples"
)
USE_EXACT_PRIOR = (
    "use a distribution with a formula for its cdf in one dimension, an array density in up to "
    "two, a box or polytope in up to three, or samples"
)


def integrator_for(problem: Problem, price: Price) -> Callable[[Price], float]:
    """For prices of this form, raised or with more curves. Raises `NotProved` if there is none."""
    space = problem.space
    reason = why_inexact(space, price)
    if not reason:
        return partial(expected_price, problem.objective)
    if marginals := marginals_of(space):
        if links_of(price).sum() > len(marginals):
            raise NotProved(NOT_A_SUM)
        return partial(_by_cdfs, problem, marginals)
    if space.is_uniform_box and price.is_planar:
        axes = _few_axes(space.frame.planes_inward(price.planes))
        if axes is not None:
            return partial(_along_axes, space, axes)
    raise NotProved(f"{reason}; {USE_EXACT_PRIOR}")


def links_of(price: Price) -> Array:
    """(d, d): the coordinates that some term of the price joins."""
    slopes = price.planes[:, :-1]
    uses = [(slopes != slopes[0]).any(0), *(curve.axes != 0 for curve in price.curves)]
    if price.squares is not None:
        uses.extend(price.squares.T != 0)
    terms = np.array(uses, dtype=float)
    return terms.T @ terms + np.eye(slopes.shape[1]) > 0


def _by_cdfs(problem: Problem, marginals: list[Marginal], price: Price) -> float:
    dim = len(marginals)
    level = float(price.at(np.zeros((1, dim)))[0])
    means = [_along(problem, marginal, price, k) for k, marginal in enumerate(marginals)]
    return sum(means) - (dim - 1) * level


def _along(problem: Problem, marginal: Marginal, price: Price, coordinate: int) -> float:
    """The mean of the price on the line through the centre along one coordinate."""
    law = problem.space.law
    axis = np.eye(len(law.low))[coordinate]
    own = tuple(curve for curve in price.curves if curve.axes[coordinate])
    others = [curve for curve in price.curves if not curve.axes[coordinate]]
    constant = sum(float(curve.at(np.zeros(1))[0]) for curve in others)  # all along this line
    price = price._replace(curves=own).raised(constant)
    landmarks = [np.zeros(0), *(curve.knots / curve.axes[coordinate] for curve in own)]
    table = law if len(axis) == 1 else law.marginal(coordinate)
    if table:  # a normal in several dimensions has none
        require_agreement(marginal, table)
        landmarks.append(table.support.cloud().states[:, 0] - marginal.tails[0].centre)
    return mean_by_cdf(
        marginal,
        lambda offsets: price.at(np.outer(offsets, axis)),
        np.concatenate(landmarks),
        problem.objective.scale + abs(problem.objective.trend[coordinate]),
        problem.clock,
    )


def _few_axes(planes: Array) -> Array | None:
    """Up to three coordinates, or else one score, if the planes differ along no more."""
    axes = axes_of(planes[:, :-1], SAME_SLOPE)
    coordinates = coordinates_in(axes)
    if len(coordinates) <= MOST_EXACT_DIMENSIONS:
        return np.eye(axes.shape[1])[coordinates]
    return axes if len(axes) == 1 else None


def _along_axes(space: Space, axes: Array, price: Price) -> float:
    """On a uniform box. The most that any slope off the axes can add is added."""
    planes = space.frame.planes_inward(price.planes)
    middle = planes[planes[:, -1].argmax()]  # its mean is its offset
    leads = planes - middle
    flat = np.column_stack([leads[:, :-1] @ axes.T, leads[:, -1]])
    off_axes = np.abs(leads[:, :-1] - flat[:, :-1] @ axes) @ space.domain.high
    mean = _of_one_score(space, axes[0], flat) if len(axes) == 1 else _of_cells(space, axes, leads)
    return float(middle[-1] + mean + off_axes.max())


def _of_one_score(space: Space, axis: Array, lines: Array) -> float:
    scores, masses = spread_score(space, axis, STEPS)
    heights = envelope(lines, scores[:, None])[0]
    return (masses * heights).sum() + ROUNDING * space.dim * np.abs(heights).max()


def _of_cells(space: Space, axes: Array, planes: Array) -> float:
    appraisers = appraisers_along(space, axes, 0.0)
    assert appraisers
    (split,) = (measure.split(planes) for measure in appraisers.runs)
    is_whole = abs(split.moments[:, -1].sum() - 1) <= LOST_MASS
    return split.potential(planes) if is_whole else math.inf
