"""E[P], which is the bound once P ≥ Φ."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc, gammaln

from .._geometry.scores import Appraisers, appraisers_along, coordinates_in
from .._geometry.space import Space
from .._geometry.strip import Strip
from .._inputs import Array
from .._numbers import EMPTY
from .._planes import axes_of
from .._priors.support import Cloud
from .._problem.objective import Objective
from .._solution.price import Curve, Price

TAIL_SHARE = 1e-3  # of an integral: if a table's last cells bend it more, it may diverge
TOP_MASS, TOP_SHARE = 1e-4, 0.3  # the same for the highest points of a sample
LOST_MASS = 1e-7  # cells that miss or repeat more of the prior were not clipped rightly
SAME_SLOPE = 1e-12  # of the most that slopes differ along any axis: less is rounding
OFF_AXES = 1e-9  # of the payoff's spread: the most that may be left out with such slopes
SAME_AXIS = 1e-6  # what a change of coordinates and back may do to a unit vector, at worst


def expected_price(objective: Objective, price: Price) -> float:
    """With its error added, where it is only estimated. Infinite if the tails may make it so."""
    space = objective.space
    if space.atomic:
        return _on_atoms(objective, price)
    total = _of_planes(objective, space.frame.planes_inward(price.planes))
    for curve in price.curves:
        total += _of_curve(space, curve._replace(axes=space.frame.backward @ curve.axes))
    if price.squares is not None:
        total += _of_squares(space, price.squares)
    if price.follows:
        total += _sampled(space, objective.at_states)
    return total if math.isfinite(total) else math.inf


def _on_atoms(objective: Objective, price: Price) -> float:
    atoms = objective.space.atoms
    points = atoms.states - objective.frame.centre
    heights = price._replace(hull=None).at(points)
    if price.hull is not None:  # its points are the atoms
        heights += price.hull[:, -1]
    if price.follows:
        heights += objective.at_states(atoms.states)
    return float((atoms.masses * heights).sum())  # a long dot product would wake NumPy's threads


def _of_planes(objective: Objective, planes: Array) -> float:
    space = objective.space
    if len(planes) == 1 and space.refined is space.law:
        return float(planes[0] @ space.mean) + space.law.error * np.abs(planes[0, :-1]).sum()
    return sum(expected_highest(space, planes, _along_few_axes(objective, planes)))


def expected_highest(
    space: Space, planes: Array, appraisers: Appraisers | None = None
) -> tuple[float, float]:
    """E max of these planes of z, and the error of that."""
    appraisers = appraisers or _appraisers(space)
    splits = [measure.split(planes) for measure in appraisers.runs]
    if any(abs(split.moments[:, -1].sum() - 1) > LOST_MASS for split in splits):
        return math.inf, 0.0
    runs = [split.potential(planes) for split in splits]
    if len(runs) > 1:
        return float(np.mean(runs)), float(3 * np.std(runs, ddof=1) / len(runs) ** 0.5)
    if appraisers.coarse is None:
        return runs[0], 0.0
    return runs[0], abs(appraisers.coarse.split(planes).potential(planes) - runs[0])


def _along_few_axes(objective: Objective, planes: Array) -> Appraisers | None:
    """None if a slope off those axes matters, as it may beside a very steep plane."""
    space = objective.space
    if space.exact and objective.game:  # its few cells are quick to measure as they are
        return None
    axes = axes_of(planes[:, :-1], SAME_SLOPE)
    used = axes * np.isin(np.arange(space.dim), coordinates_in(axes)) if len(axes) else axes
    differences = planes[:, :-1] - planes[0, :-1]
    left_out = np.abs(differences - differences @ used.T @ used).sum(1).max()
    return appraisers_along(space, axes, 0.0) if left_out <= OFF_AXES * objective.scale else None


def _appraisers(space: Space) -> Appraisers:
    is_a_table = space.exact and space.refined is not space.law
    return Appraisers(space.appraisers(0.0), space.exact if is_a_table else None)


def _of_curve(space: Space, curve: Curve) -> float:
    """`curve` is of the standard coordinates."""
    if curve.axes.ndim > 1:
        return of_radius(space, curve)
    if not _has_strip(space, curve.axes):
        return math.inf
    strip = space.strip_along(curve.axes)
    if not space.law.bounded and outgrows(strip, curve.at):
        return math.inf
    knots = np.unique(np.append(curve.knots.clip(strip.low, strip.high), [strip.low, strip.high]))
    return float(strip.hat_weights(knots) @ curve.at(knots))


def _has_strip(space: Space, axis: Array) -> bool:
    """Whether `strip_along` gives the law of z · axis."""
    if space.is_normal:
        return bool(abs(np.linalg.norm(axis) - 1) < SAME_AXIS)
    coordinate = np.eye(space.dim)[axis.argmax()]
    has_own_table = space.is_line or space.has_marginals
    return has_own_table and bool(np.abs(axis - coordinate).max() < SAME_AXIS)


def of_radius(space: Space, curve: Curve) -> float:
    """E curve(|z|)."""
    if not space.is_normal:
        return _sampled(
            space, lambda y: curve.at(np.linalg.norm(space.frame.inward(y), axis=1)), quick=True
        )
    half = space.dim / 2
    knots = curve.knots[:-1]
    mean = 2**0.5 * np.exp(gammaln(half + 0.5) - gammaln(half))
    beyond = mean * gammaincc(half + 0.5, knots**2 / 2) - knots * gammaincc(half, knots**2 / 2)
    parts = np.diff(np.diff(curve.heights) / np.diff(curve.knots), prepend=0) * beyond
    if parts[-1] > TAIL_SHARE * parts.sum() + EMPTY:
        return math.inf
    return curve.heights[0] + parts.sum()


def _of_squares(space: Space, squares: Array) -> float:
    if space.law.heavy:
        return math.inf
    inward = space.frame.backward @ squares
    if space.is_normal:
        return float(np.square(inward).sum())
    if space.has_marginals or space.is_line:
        strips = map(space.strip_along, np.eye(space.dim))
        nodes = [strip.nodes(0, strip.size) for strip in strips]
        return float(np.square(inward).sum(1) @ [(masses * x**2).sum() for x, masses in nodes])
    return _sampled(space, lambda y: np.square((y - space.frame.centre) @ squares).sum(1))


def _sampled(space: Space, function: Callable[[Array], Array], *, quick: bool = False) -> float:
    def total(cloud: Cloud) -> Array:
        parts = cloud.masses * function(cloud.states)
        if not space.law.bounded and is_top_heavy(parts, space.law.heavy):
            return np.array(np.inf)
        return parts.sum()

    with np.errstate(invalid="ignore"):
        mean, error = (total(space.law.support.cloud()), 0.0) if quick else space.integrate(total)
    return float(mean + error)


def is_top_heavy(parts: Array, heavy: bool) -> bool:
    """Whether so few terms make up so much of a sum that more points would raise it."""
    sizes = np.abs(parts - np.median(parts))
    top = 1 + int(TOP_MASS * len(parts))
    return np.partition(sizes, -top)[-top:].sum() > TOP_SHARE / (1 + 2 * heavy) * sizes.sum()


def outgrows(strip: Strip, function: Callable[[Array], Array]) -> bool:
    """Whether a function bends so much in a table's far tails that its mean is in doubt."""
    states, masses = (part.ravel() for part in strip.nodes(0, strip.size))
    values = function(states)
    bent = 0.0
    for side in 1, -1:
        x, f, outer = states[::side], values[::side], masses[::side].cumsum()
        edge, inner = np.searchsorted(outer, [EMPTY, 100 * EMPTY])
        if x[edge] != x[inner]:
            straight = f[edge] + (f[inner] - f[edge]) / (x[inner] - x[edge]) * (x[:edge] - x[edge])
            bent += masses[::side][:edge] @ (f[:edge] - straight).clip(0)
    middle = values[np.searchsorted(masses.cumsum(), 0.5)]
    return not bent <= TAIL_SHARE * (masses @ np.abs(values - middle)) + EMPTY * abs(middle)


def rests_on_tails(objective: Objective) -> bool:
    """Whether E Φ(y) is in doubt for either reason."""
    space = objective.space
    if not space.is_line:
        cloud = space.law.support.cloud()
        return is_top_heavy(cloud.masses * objective.at_states(cloud.states), space.law.heavy)
    strip = space.strip_along(np.ones(1))
    return outgrows(strip, lambda z: np.abs(objective.at_states(space.frame.outward(z[:, None]))))


def why_inexact(space: Space, price: Price) -> str:
    """Why E[P] is not known exactly, for the user; empty if it is."""
    law = space.law
    if not (law.bounded and law.complete):
        return "the prior's tails are cut off in its table"
    if law.error or space.refined is not law or not _is_integrated_exactly(space, price):
        return "integrals over this prior are estimated"
    return ""


def _is_integrated_exactly(space: Space, price: Price) -> bool:
    if space.atomic:
        return True
    by_cells = space.exact or (len(price.planes) == 1 and space.is_uniform_box)
    by_lines = price.is_planar or space.is_line or space.has_marginals
    return bool(by_cells and by_lines)
