"""A policy for one statistic, and the joint law of several that are independent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._geometry.space import Space
from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import TINY
from ..._priors.law import sobol
from ..._priors.support import mesh
from ..regions import Stretch
from .base import ArrayPayoff
from .revealing import KEPT

GROUPS = 2**10  # of a line's revealed states, each kept as two points
WIDEST_GAPS = 64  # between revealed states, which may be pools; no group spans one


class Line(NamedTuple):
    """Weighted values of one statistic."""

    states: Array
    masses: Array


class Cells(NamedTuple):
    """How a factor splits a line: its signals' masses and means, and the points that it reveals."""

    masses: Array
    means: Array
    revealed: Line
    senders: Array  # the signal at each revealed point


class Factor(NamedTuple):
    """A policy for one statistic z · axis, which is independent of those of the other factors."""

    axis: Array  # (d,), of length 1
    planes: Array  # (n, 2)
    eps: float
    told: Array  # (n,): which signals reveal the statistic
    stretches: list[Stretch]  # its shape, or the shape that its thin pools stand in for

    def cells(self, space: Space, *, coarse: bool = False) -> Cells:
        strip = space.strip_along(self.axis, coarse=coarse)
        count = len(self.planes)
        if not self.told.any() and (count == 1 or (strip.atomic and not self.eps)):
            masses, means = strip.cells(self.planes)
            return Cells(masses, means, Line(np.zeros(0), np.zeros(0)), np.zeros(0, dtype=int))
        signals, states, weights = strip.shares(self.planes, self.eps)
        masses = np.bincount(signals, weights, count)
        means = np.bincount(signals, weights * states, count) / (masses + TINY)
        reveals = self.told[signals]
        return Cells(masses, means, Line(states[reveals], weights[reveals]), signals[reveals])

    def is_tabulated(self, space: Space) -> bool:
        return space.strip_along(self.axis, coarse=True) is not space.strip_along(self.axis)

    def gains(self, cells: Cells, payoff: ArrayPayoff) -> Array:
        """∫ Φ − m Φ(b) for each signal. `payoff` takes standard coordinates."""
        count = len(cells.means)
        values = payoff(np.outer(np.append(cells.means, cells.revealed.states), self.axis))
        rises = values[count:] - values[cells.senders]
        return np.bincount(cells.senders, cells.revealed.masses * rises, count)

    def posteriors(self, cells: Cells) -> Line:
        kept = thinned(cells.revealed)
        return Line(
            np.append(cells.means[~self.told], kept.states),
            np.append(cells.masses[~self.told], kept.masses),
        )


def combinations(columns: Sequence[Array]) -> Array:
    """`mesh`, for more axes than NumPy's arrays can have."""
    varied = [k for k, column in enumerate(columns) if len(column) > 1] or [0]
    part = mesh([columns[k] for k in varied])
    whole = np.tile([column[0] for column in columns], (len(part), 1))
    whole[:, varied] = part
    return whole


def joint_points(space: Space, lines: list[Line]) -> tuple[Array, Array]:
    """Points and masses for independent statistics: every combination if they are few."""
    if np.prod([float(len(line.states)) for line in lines]) > KEPT:
        return _evenly_spread(space, lines), np.full(KEPT, 1 / KEPT)
    masses = combinations([line.masses for line in lines]).prod(1)
    return combinations([line.states for line in lines]), masses


def _evenly_spread(space: Space, lines: list[Line]) -> Array:
    strips = [Strip.of_atoms(*line) for line in lines]
    varied = [k for k, strip in enumerate(strips) if strip.size > 1]
    points = np.tile([line.masses @ line.states for line in lines], (KEPT, 1))
    centre = points[0, varied]
    for k, ranks in zip(varied, (sobol(KEPT, len(varied), 0).T * KEPT).astype(int), strict=True):
        places = strips[k].place_of_mass(np.linspace(0, 1, KEPT + 1))
        points[:, k] = strips[k].between(places[:-1], places[1:])[1][ranks]
    if space.is_normal:  # no state is out of bounds, so the covariance can be made exact
        variances = [lines[k].masses @ (lines[k].states - points[:, k].mean()) ** 2 for k in varied]
        spreads = np.sqrt(variances)
        left, _, right = np.linalg.svd((points[:, varied] - centre) / spreads, full_matrices=False)
        points[:, varied] = centre + left @ right * KEPT**0.5 * spreads
    return points


def thinned(line: Line) -> Line:
    """Groups of neighbours as two points each, with their mean and variance."""
    if len(line.states) <= 2 * GROUPS:
        return line
    order = np.argsort(line.states, kind="stable")
    states = line.states[order]
    masses = line.masses[order]
    gaps = np.argsort(np.diff(states))[-WIDEST_GAPS:] + 1
    starts = np.union1d(np.arange(0, len(states), len(states) // GROUPS), gaps)
    owners = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(states)))
    totals = np.bincount(owners, masses) + TINY
    means = np.bincount(owners, masses * states) / totals
    spreads = np.sqrt(np.bincount(owners, masses * (states - means[owners]) ** 2) / totals)
    both = np.append(means - spreads, means + spreads).clip(states[0], states[-1])
    return Line(both, np.tile(totals / 2, 2))
