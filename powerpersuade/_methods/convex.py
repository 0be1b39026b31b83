"""A convex payoff wants everything revealed. A convex quadratic with few signals wants k-means."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._ascent.kmeans import KMeans
from .._bounds.confirm import confirmed
from .._bounds.hull import price_through
from .._inputs import Array
from .._judge.evidence import Probed
from .._planes import lift, voronoi_planes
from .._problem.problem import Problem
from .._solution.policies.base import Policy
from .._solution.policies.diagram import Diagram
from .._solution.policies.revealing import RevealingDiagram
from .._solution.policies.stand_in import StandIn
from .._solution.price import Price
from .base import Draft, Ending, Progress, Steps


def may_be_convex(problem: Problem) -> bool:
    return problem.space.dim > 1 and not problem.game


def solve_convex(problem: Problem) -> Steps:
    space = problem.space
    objective = problem.objective
    is_convex, parabola = problem.convexity
    if not is_convex:
        if parabola and not space.law.bounded:  # the part that curves up is a finite bound
            yield Probed(confirmed(objective, objective.price_of(parabola)))
        return Ending.NOT_MINE
    if price := _price(problem):
        yield Probed(price)
    if problem.masses is not None:
        return Ending.NOT_MINE
    return (yield from _reveal(problem))


def _reveal(problem: Problem) -> Steps:
    """As much as the user's limits allow."""
    space = problem.space
    parabola = problem.convexity.parabola
    if problem.reveal:
        yield RevealingDiagram.everything(space)
    elif _has_a_signal_for_each_atom(problem):
        points = space.frame.inward(space.atoms.states)
        moments = lift(points) / len(points)
        yield told_as(problem, Diagram.of_planes(space, voronoi_planes(points), 0.0, moments))
    elif space.atomic and parabola and parabola.squares is not None:
        return (yield from _cluster(problem, parabola.squares, parabola.planes[0, -1]))
    return Ending.DONE


def told_as(problem: Problem, diagram: Diagram) -> Policy:
    """Under a convex payoff and no limit of the user's, a diagram stands in for revealing."""
    if not problem.n_signals and may_be_convex(problem) and problem.convexity.is_convex:
        return StandIn(diagram, np.full(len(diagram), problem.space.dim))
    return diagram


def _has_a_signal_for_each_atom(problem: Problem) -> bool:
    return problem.space.atomic and problem.space.atoms.size <= problem.search_limit


def _price(problem: Problem) -> Price | None:
    """Φ itself, in the most useful form. A search among diagrams will find a better one if None."""
    space = problem.space
    objective = problem.objective
    if parabola := problem.convexity.parabola:
        return objective.price_of(parabola)
    if _has_a_signal_for_each_atom(problem):
        points = space.frame.inward(space.atoms.states)
        return objective.price_of(price_through(points, objective.exact_values(points)))
    if problem.reveal or not space.law.bounded:
        return Price.zero(len(space.frame.centre))._replace(follows=True)
    return None


def _cluster(problem: Problem, squares: Array, level: float) -> Steps:
    """Φ is |z @ squares|² + level, plus a linear term that no policy changes."""
    atoms = problem.space.atoms
    points = problem.space.frame.inward(atoms.states) @ squares
    most = float(atoms.masses @ np.vecdot(points, points)) + level
    start = None if problem.start is None else _means_under(problem, problem.start) @ squares
    problem.clock.spend(1)
    runs = KMeans(points, atoms.masses, problem.rng).improvements(
        problem.search_limit, start, thorough=bool(problem.n_signals)
    )
    for best in runs:
        yield Draft(most - best.cost, partial(_nearest_site, problem, squares, best.sites))
        yield Progress.of_standard(problem.objective, most - best.cost, most, len(best.sites))
        problem.clock.spend(1)
    yield from _nearest_site(problem, squares, best.sites)
    return Ending.AT_LIMIT


def _means_under(problem: Problem, diagram: Diagram) -> Array:
    space = problem.space
    moments = space.whole.split(diagram.standard_planes(space), diagram.eps).moments
    moments = moments[moments[:, -1] > 0]
    return moments[:, :-1] / np.maximum(moments[:, -1:], space.least_mass)


def _nearest_site(problem: Problem, squares: Array, sites: Array) -> Iterator[Policy]:
    planes = voronoi_planes(sites)
    planes = np.column_stack([planes[:, :-1] @ squares.T, planes[:, -1]])
    yield told_as(problem, Diagram.of_planes(problem.space, planes, 0.0))
