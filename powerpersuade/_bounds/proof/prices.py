"""Any convex price will do for a proof. These put one in the form that is easiest to prove."""

import numpy as np

from ..._geometry.space import MOST_EXACT_DIMENSIONS
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._planes import axes_of
from ..._problem.objective import Objective
from ..._problem.problem import Problem
from ..._solution.price import Price
from ..hull import price_through

PROBES = 64  # beyond one for each dimension, at which the payoff's slopes are compared
SLOPE_NOISE = 100  # roundings
FEW_ATOMS = 64  # on more, the methods themselves give a payoff of scores a price of those scores


def prepared(problem: Problem, price: Price, most_loss: float) -> Price:
    """No true price has a mean that is `most_loss` below this one's."""
    # The rings of the tails take the place of a curve of a length.
    curves = tuple(curve.convex_minorant() for curve in price.curves if curve.axes.ndim == 1)
    price = price._replace(curves=curves)
    space = problem.space
    if space.dim == 1 or problem.game_term:
        return price
    problem.objective.check_autograd()
    if space.atomic and space.atoms.size <= FEW_ATOMS:
        of_scores = _of_scores(problem.objective, price)
        if of_scores and _is_plausible(problem, of_scores, price, most_loss):
            return of_scores
    return _tangent_off_the_flat(problem.objective, price)


def payoff_slopes(objective: Objective) -> Array:
    """At some probes, in standard coordinates and units, with the trend."""
    probes = objective.probes[: PROBES + objective.space.dim]
    return objective.tangents(probes)[1][:, :-1] + objective.trend[:-1] / objective.scale


def span_of(objective: Objective, directions: Array) -> Array:
    """Orthonormal axes, without those that the payoff's rounding explains."""
    noise = max(NEGLIGIBLE, SLOPE_NOISE * objective.caller.precision)
    return axes_of(np.vstack([directions, -directions]), noise)


def are_few(axes: Array) -> bool:
    return 0 < len(axes) < min(axes.shape[1], MOST_EXACT_DIMENSIONS + 1)


def _of_scores(objective: Objective, price: Price) -> Price | None:
    """For Φ of a few scores plus a linear term: the highest such price that no atom pays more."""
    slopes = payoff_slopes(objective)
    axes = span_of(objective, slopes - slopes[0])
    if not are_few(axes):
        return None
    frame, states = objective.frame, objective.space.atoms.states
    linear = objective.scale * (slopes[0] - slopes[0] @ axes.T @ axes)
    points = frame.inward(states)
    flat = price_through(points @ axes.T, price.at(states - frame.centre) - points @ linear)
    planes = np.column_stack([flat.planes[:, :-1] @ axes + linear, flat.planes[:, -1]])
    return Price(frame.planes_outward(planes)) if flat.is_planar else None


def _is_plausible(problem: Problem, new: Price, old: Price, most_loss: float) -> bool:
    """The scores are a guess from probes, which a peak elsewhere may have escaped."""
    objective = problem.objective
    centre, atoms = objective.frame.centre, problem.space.atoms
    if atoms.masses @ (old.at(atoms.states - centre) - new.at(atoms.states - centre)) > most_loss:
        return False
    if problem.hints is None:
        return True
    peaks = objective.states(problem.hints)
    return bool((objective.finite_at(peaks) - new.at(peaks - centre) <= most_loss).all())


def _tangent_off_the_flat(objective: Objective, price: Price) -> Price:
    """Off the flat that the states span, a plane may have any slope.

    With the payoff's own, it can be above a concave payoff on the whole box round them.
    """
    frame = objective.frame
    if frame.rank == len(frame.centre) or not objective.autograd or len(price.planes) > 1:
        return price
    (gradient,) = objective.caller.values_and_gradients(frame.centre[None], checked=False)[1]
    difference = np.nan_to_num(gradient - price.planes[0, :-1], posinf=0, neginf=0)
    off_flat = difference - frame.forward @ (frame.backward @ difference)
    return price._replace(planes=price.planes + np.append(off_flat, 0))
