"""Raise any price function until no probe finds Φ above it, far into an unbounded prior too."""

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._problem.objective import Objective
from .._solution.price import Curve, Price
from .expectation import of_radius, rests_on_tails
from .growth import RATIO, cheapest_cover
from .peaks import PeakFinder

FAR = 9.0  # standard deviations past the typical radius, where a normal has no mass left
RINGS, RAYS, TURNS = 48, 128, 24  # radii, directions at each, and steps towards the worst one
ROUNDINGS = 64  # of Φ, which an excess must pass to count
TOUCHING = 1e-4  # in standard units: a price that is further above every probe can be lowered


class Excess(Objective):
    """Φ − P in standard units, for a price of y − centre in the user's."""

    def __init__(self, objective: Objective, price: Price) -> None:
        vars(self).update(vars(objective))
        self.price = price
        self.autograd = False

    def values(self, points: Array) -> Array:
        states = self.states(points)
        with np.errstate(invalid="ignore", over="ignore"):
            values = self.at_states(states)
            rounding = ROUNDINGS * self.caller.precision * np.abs(values)
            excess = (values - self.price.at(states - self.frame.centre) - rounding) / self.scale
        return np.nan_to_num(excess, nan=np.inf, posinf=np.inf)


def confirmed(objective: Objective, price: Price, hints: Array | None = None) -> Price:
    """Raised by the largest excess that a search of the domain finds."""
    zero = np.zeros((1, objective.space.dim + 1))
    finder = PeakFinder(Excess(objective, price), hints)
    excess = finder.search(zero, finder.glance(zero, zero[:, 1:]))[1]
    return price.raised(max(excess, 0) * objective.scale)


def covering_tails(objective: Objective, price: Price) -> Price | None:
    """With a term in the distance from the centre that covers Φ far out; None if none can."""
    space = objective.space
    excess = Excess(objective, price)
    points = np.concatenate([objective.probes, _far_points(space, excess)])
    heights = excess.values(points)
    if heights.max() == np.inf:
        return None
    touches = heights[: len(objective.probes)].max() > -TOUCHING
    if touches and heights.max() < NEGLIGIBLE:
        return price

    radii = np.linalg.norm(points, axis=1)
    still_rising = heights.max() > 2 * heights[radii < radii.max() / RATIO].max(initial=0)
    if still_rising and rests_on_tails(objective):
        return None

    def cost(knots: Array, cover: Array) -> tuple[float, Curve]:
        curve = Curve(space.frame.forward, knots, cover * objective.scale)
        return of_radius(space, curve), curve

    mean, curve = cheapest_cover(radii, heights, cost)
    if mean == np.inf:
        return None
    lowered = curve.heights[0] < 0
    price = price._replace(curves=(*price.curves, curve))
    return confirmed(objective, price) if lowered else price


def _far_points(space: Space, excess: Excess) -> Array:
    """On rings out to the end of the prior's range: random points, and the worst on each."""
    rng = np.random.default_rng(0)
    drawn = space.frame.inward(space.law.support.cloud().states)
    if not (space.is_normal or space.has_marginals):
        return drawn
    ends = np.array([[-np.inf, np.inf]] * space.dim)
    reach = space.dim**0.5 + FAR
    if not space.is_normal:
        ends = np.array([[s.low, s.high] for s in map(space.strip_along, np.eye(space.dim))])
        reach = np.abs(ends).max()
    radii = np.geomspace(0.5, reach, RINGS)[:, None, None]
    best = np.zeros((RINGS, 1, space.dim))
    points = [drawn]
    for turn in range(TURNS):
        rays = best / radii + rng.normal(size=(RINGS, RAYS, space.dim)) / (
            2 ** (turn / 3) * space.dim**0.5
        )
        tries = np.clip(radii * rays / np.linalg.norm(rays, axis=2, keepdims=True), *ends.T)
        if turn:
            tries = np.concatenate([best, tries], axis=1)
        heights = excess.values(tries.reshape(-1, space.dim)).reshape(RINGS, -1)
        best = tries[np.arange(RINGS), heights.argmax(1), None]
        points.append(best[:, 0])
    return np.concatenate(points)
