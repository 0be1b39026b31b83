"""Guess independent statistics over which a payoff is a sum. The bound has the last word.

They are the coordinates, if those are independent. Under a normal prior any orthogonal axes serve:
the one that all of Φ's slopes differ along, or the eigenvectors of a quadratic form (Tamura).
"""

import numpy as np

from ..._inputs import Array
from ..._planes import lift
from ..._problem.problem import Problem

PROBES = 256


def additive_axes(problem: Problem) -> Array | None:
    """A row for each statistic, in standard coordinates."""
    objective, dim = problem.objective, problem.space.dim
    points = objective.probes[: max(PROBES, 4 * dim)]
    options = [np.eye(dim)]
    if problem.space.is_normal:
        slopes = objective.tangents(points)[1][:, :-1]
        form = np.linalg.lstsq(lift(points), slopes)[0][:-1]
        options = [
            np.linalg.eigh(form + form.T)[1].T,
            np.linalg.svd(slopes - slopes.mean(0))[2],
            *options,
        ]
    values = objective.values(np.vstack([points, np.zeros(dim)]))
    misfits = []
    for axes in options:
        parts = sum(objective.values(np.outer(points @ axis, axis)) - values[-1] for axis in axes)
        misfits.append(np.abs(values[:-1] - values[-1] - parts).max())
    axes = options[int(np.argmin(misfits))]
    if min(misfits) > problem.reachable_aim:
        return None
    statistics = axes @ problem.space.frame.forward.T  # let each rise with its largest term
    return axes * np.sign(statistics[np.arange(dim), np.abs(statistics).argmax(1), None])
