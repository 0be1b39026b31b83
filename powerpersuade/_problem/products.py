"""Measure a policy that treats independent statistics one at a time, on their own lines."""

from collections.abc import Sequence

import numpy as np

from .._geometry.space import Space
from .._geometry.strip import Strip
from .._inputs import Array
from .._numbers import TINY
from .._priors.law import sobol
from .._priors.support import Cloud, mesh
from .objective import Objective
from .problem import Factor, Proposal
from .revealing import KEPT

GROUPS = 2**10  # of a line's revealed states, each kept as two points


def product_moments(space: Space, factors: Sequence[Factor]) -> tuple[Array, Array | None]:
    """In standard coordinates: on the finer tables, and on the coarser if there are any."""
    coarse = [space.strip_along(factor.axis, coarse=True) for factor in factors]
    fine = _moments(factors, [factor.strip for factor in factors])
    same = all(strip is factor.strip for strip, factor in zip(coarse, factors, strict=True))
    return fine, None if same else _moments(factors, coarse)


def _moments(factors: Sequence[Factor], strips: Sequence[Strip]) -> Array:
    lines = [_cells(factor, strip)[:2] for factor, strip in zip(factors, strips, strict=True)]
    masses = _combined([line[0] for line in lines]).prod(1)
    means = _combined([line[1] for line in lines]) @ np.array([f.axis for f in factors])
    return np.column_stack([means * masses[:, None], masses])


def _combined(columns: list[Array]) -> Array:
    """`mesh`, for more axes than NumPy's arrays can have."""
    varied = [k for k, column in enumerate(columns) if len(column) > 1] or [0]
    part = mesh([columns[k] for k in varied])
    whole = np.tile([column[0] for column in columns], (len(part), 1))
    whole[:, varied] = part
    return whole


def _cells(factor: Factor, strip: Strip) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """The masses and means of a line's signals, and its points: signal, state and mass."""
    count = len(factor.planes)
    if count == 1 and not factor.told[0]:
        whole = strip.between(np.zeros(1), np.full(1, strip.size))
        return *whole, (np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))
    signals, states, weights = points = strip.shares(factor.planes, factor.eps)
    masses = np.bincount(signals, weights, count)
    return masses, np.bincount(signals, weights * states, count) / (masses + TINY), points


def product_news(
    objective: Objective, proposal: Proposal, used: Array, cells: Cloud
) -> tuple[Array, float, Cloud]:
    """As `cell_news`. Each line is integrated alone, and what is not additive goes to the error."""
    space, factors = objective.space, proposal.factors
    axes = np.array([factor.axis for factor in factors])

    def payoff(points: Array) -> Array:
        return objective.at_states(space.frame.outward(points), finite=True)

    gains, lines, error = [], [], 0.0
    for factor in factors:
        totals = []
        for strip in dict.fromkeys([space.strip_along(factor.axis, coarse=True), factor.strip]):
            masses, means, (signals, states, weights) = _cells(factor, strip)
            told = factor.told[signals]
            values = payoff(np.outer(np.append(means, states[told]), factor.axis))
            rises = values[len(means) :] - values[signals[told]]
            gain = np.bincount(signals[told], weights[told] * rises, len(means))
            totals.append(gain.sum())
        gains.append(gain / (masses + TINY))
        error += np.ptp(totals)
        states, weights = _thinned(states[told], weights[told])
        lines.append(
            (np.append(means[~factor.told], states), np.append(masses[~factor.told], weights))
        )
    points, weights = _joint(lines, whiten=space.is_normal)
    if len(factors) > 1:
        some = points[:: 1 + len(points) // 2**10]
        parts = sum(
            payoff(np.outer(column, axis)) for column, axis in zip(some.T, axes, strict=True)
        )
        error += np.abs(payoff(some @ axes) - parts + (len(axes) - 1) * payoff(0 * axes[:1])).mean()
    posteriors = Cloud(space.frame.outward(points @ axes), weights)
    return _combined(gains).sum(1)[used] * cells.masses, float(error), posteriors


def _thinned(states: Array, masses: Array) -> tuple[Array, Array]:
    """Groups of neighbours as two points each, with their mean and variance."""
    if len(states) <= 2 * GROUPS:
        return states, masses
    order = np.argsort(states, kind="stable")
    states, masses = states[order], masses[order]
    gaps = np.argsort(np.diff(states))[-64:] + 1  # a group must not span a pool
    starts = np.union1d(np.arange(0, len(states), len(states) // GROUPS), gaps)
    owners = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(states)))
    totals = np.bincount(owners, masses) + TINY
    means = np.bincount(owners, masses * states) / totals
    spreads = np.sqrt(np.bincount(owners, masses * (states - means[owners]) ** 2) / totals)
    both = np.append(means - spreads, means + spreads).clip(states[0], states[-1])
    return both, np.tile(totals / 2, 2)


def _joint(lines: list[tuple[Array, Array]], *, whiten: bool) -> tuple[Array, Array]:
    """Weighted points of independent statistics: every combination if they are few."""
    if np.prod([float(len(states)) for states, _ in lines]) <= KEPT:
        masses = _combined([line[1] for line in lines]).prod(1)
        return _combined([line[0] for line in lines]), masses
    strips = [Strip.of_atoms(*line) for line in lines]
    varied = [k for k, strip in enumerate(strips) if strip.size > 1]
    points = np.tile([masses @ states for states, masses in lines], (KEPT, 1))
    centre = points[0, varied]
    for k, ranks in zip(varied, (sobol(KEPT, len(varied), 0).T * KEPT).astype(int), strict=True):
        places = strips[k].place_of_mass(np.linspace(0, 1, KEPT + 1))
        points[:, k] = strips[k].between(places[:-1], places[1:])[1][ranks]
    if whiten:  # where no state is out of bounds, the covariance can be made exact
        spreads = [np.sqrt(lines[k][1] @ (lines[k][0] - points[:, k].mean()) ** 2) for k in varied]
        left, _, right = np.linalg.svd((points[:, varied] - centre) / spreads, full_matrices=False)
        points[:, varied] = centre + left @ right * KEPT**0.5 * spreads
    return points, np.full(KEPT, 1 / KEPT)
