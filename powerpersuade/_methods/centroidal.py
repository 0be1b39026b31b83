"""Centroidal Voronoi diagrams: the best partitions for the payoff |b|²."""

import numpy as np

from .._ascent.polish import CloudPolisher, ExactPolisher, Polisher
from .._geometry.space import Space
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._problem.clock import Clock
from .._problem.objective import Objective
from .._problem.policy import Landscape, Policy, better
from .laguerre.moves import Moves

STARTS = 10
ON_POINTS = 1e-7  # the tolerance where the value is a step function of the planes


def centroidal_sites(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Sites in the user's coordinates: the most compact of several local optima."""
    centre = space.frame.centre
    objective = Objective(space, lambda means: (means - means.new_tensor(centre)).square().sum(1))
    polish: Polisher
    if space.exact:
        polish = ExactPolisher(Landscape(space.exact, objective, Clock()), NEGLIGIBLE)
    else:
        cloud = space.whole if space.atomic else space.cloud(2**15)
        land = Landscape(cloud, objective, Clock())
        polish = CloudPolisher(land, cloud, ON_POINTS, atomic=space.atomic, randomize=False)
    best: Policy | None = None
    for _ in range(STARTS):
        best = better(best, polish(Moves(polish, rng).spread(count)), NEGLIGIBLE)
    if best is None:
        raise RuntimeError("Lloyd's algorithm found no usable diagram; try another seed")
    return space.frame.outward(best.means)
