"""Centroidal Voronoi diagrams: the best partitions for the payoff |b|²."""

import numpy as np

from .._ascent.kmeans import KMeans
from .._ascent.polish import CloudPolisher, ExactPolisher, Polisher
from .._geometry.space import Space
from .._numbers import NEGLIGIBLE
from .._problem.clock import Clock
from .._problem.landscape import Iterate, Landscape, better
from .._problem.objective import Objective
from .._solution.policies.diagram import Diagram
from .laguerre.moves import Moves

STARTS = 10
ON_POINTS = 1e-7  # the tolerance where the value is a step function of the planes


def centroidal_diagram(space: Space, count: int, rng: np.random.Generator) -> Diagram:
    """The most compact of several local optima."""
    if space.atomic:
        cloud = space.law.support.cloud()
        means = KMeans(cloud.states, cloud.masses, rng)
        *_, last = means.improvements(count)
        return Diagram(last.sites, np.zeros(len(last.sites)), 0.0, means.origin)
    centre = space.frame.centre
    objective = Objective(space, lambda means: (means - means.new_tensor(centre)).square().sum(1))
    polish: Polisher
    if space.exact:
        polish = ExactPolisher(Landscape(space.exact, objective, Clock()), NEGLIGIBLE)
    else:
        points = space.cloud(2**15)
        landscape = Landscape(points, objective, Clock())
        polish = CloudPolisher(landscape, points, ON_POINTS, atomic=False, randomize=False)
    best: Iterate | None = None
    for _ in range(STARTS):
        best = better(best, polish(Moves(polish, rng).spread(count)), NEGLIGIBLE)
    if best is None:
        raise RuntimeError("Lloyd's algorithm found no usable diagram; try another seed")
    return Diagram(space.frame.outward(best.means), np.zeros(len(best)), 0.0, centre)
