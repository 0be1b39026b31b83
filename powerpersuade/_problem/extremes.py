"""The value of saying nothing, and of saying everything."""

import numpy as np

from .._calling import Caller
from .._geometry.space import Space
from .._payoffs.base import Payoff
from .._planes import means_of
from .game import is_quick_to_reveal, revealing_planes
from .objective import Objective


def prior_mean(space: Space) -> np.ndarray:
    """(1, d)."""
    if space.exact is None:
        return space.frame.centre[None]
    moments = next(space.appraisers(0.0)).split(np.zeros((1, space.dim + 1))).moments
    return space.frame.outward(means_of(moments))


def mean_caller(space: Space, payoff: Payoff) -> Caller:
    """For a payoff that is not probed, and may be undefined far from the prior's mean."""
    return Caller(payoff, prior_mean(space).repeat(3, axis=0), space.device)


def silent_value(space: Space, caller: Caller) -> float:
    return float(caller.values(prior_mean(space))[0])


def revealed_value(objective: Objective, count: int) -> float:
    """E Φ(y) on about `count` points. NaN if Φ is undefined at some state."""
    space = objective.space
    caller = objective.caller
    if space.exact and objective.game and is_quick_to_reveal(objective.game, space):
        planes = revealing_planes(objective.game, space.frame)
        moments = next(space.appraisers(0.0)).split(planes).moments
        moments = moments[moments[:, -1] > 0]
        return float(moments[:, -1] @ caller.values(space.frame.outward(means_of(moments))))
    if space.corners is not None and objective.game:
        sender = objective.game.sender
        replies = objective.game.replies_in(space.corners)
        return float(space.atoms.masses @ (sender[replies, space.corners] + sender[replies, -1]))
    nodes = space.atoms if space.atomic else space.refined.nodes(count)
    with np.errstate(invalid="ignore"):
        return float((nodes.masses * objective.at_states(nodes.states)).sum())
