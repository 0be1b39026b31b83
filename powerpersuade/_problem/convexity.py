"""Probe a payoff for being convex, and for being a quadratic."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._planes import lift
from .._priors.support import mesh
from .._solution.price import Price
from .objective import FINE_GRID, Objective, scatter

CHORDS = 2**15
FLAT = 1024  # times the noise, of the largest eigenvalue: a smaller one is 0


class Convexity(NamedTuple):
    is_convex: bool  # on every chord that was tried
    parabola: Price | None  # if Φ is a quadratic: that without its downward curves; standard units


class _Quadratic(NamedTuple):
    matrix: Array
    plane: Array

    @classmethod
    def fitted(cls, objective: Objective) -> "_Quadratic":
        points = objective.probes
        values, tangents = objective.tangents(points)
        fit = np.linalg.lstsq(lift(points), tangents[:, :-1])[0]
        through_origin = cls((fit[:-1] + fit[:-1].T) / 4, np.append(fit[-1], 0))
        level = np.median(values - through_origin.at(points))
        return through_origin._replace(plane=np.append(fit[-1], level))

    def at(self, points: Array) -> Array:
        slopes = np.einsum("kd,de->ke", points, self.matrix) + self.plane[:-1]
        return np.vecdot(slopes, points) + self.plane[-1]

    def fits(self, objective: Objective, points: Array, values: Array) -> bool:
        return _is_slight(objective, np.abs(values - self.at(points)), values)

    def upward_part(self, objective: Objective) -> Price:
        sizes, axes = np.linalg.eigh(self.matrix)
        kept = sizes > FLAT * objective.noise * np.abs(sizes).max()
        if not kept.any():
            return Price(self.plane[None])
        return Price(self.plane[None], squares=axes[:, kept] * sizes[kept] ** 0.5)


def convexity_of(
    objective: Objective, hints: Array | None, *, quick_if_quadratic: bool
) -> Convexity:
    objective.require_gradient()
    quadratic = _Quadratic.fitted(objective)
    is_quadratic = quadratic.fits(objective, objective.probes, objective.values(objective.probes))
    chords = _first_chords(objective, hints)
    is_convex, is_quadratic = _try_chords(objective, chords, quadratic, is_quadratic)
    if is_convex and not (is_quadratic and quick_if_quadratic):
        chords = _many_chords(objective)
        is_convex, is_quadratic = _try_chords(objective, chords, quadratic, is_quadratic)
    return Convexity(is_convex, quadratic.upward_part(objective) if is_quadratic else None)


def _try_chords(
    objective: Objective,
    chords: Iterator[tuple[Array, Array]],
    quadratic: _Quadratic,
    is_quadratic: bool,
) -> tuple[bool, bool]:
    """Whether Φ is below all these chords, and whether the quadratic still fits it."""
    for starts, ends in chords:
        middles = (starts + ends) / 2
        first, middle, last = map(objective.values, (starts, middles, ends))
        is_quadratic = is_quadratic and quadratic.fits(objective, middles, middle)
        if not _is_slight(objective, middle - (first + last) / 2, np.abs(first) + np.abs(last)):
            return False, is_quadratic
    return True, is_quadratic


def _is_slight(objective: Objective, errors: Array, values: Array) -> bool:
    return bool((errors <= max(NEGLIGIBLE, 100 * objective.noise) * (1 + np.abs(values))).all())


def _first_chords(objective: Objective, hints: Array | None) -> Iterator[tuple[Array, Array]]:
    """The ends of a few long chords, on which most payoffs fail, and of some across each hint."""
    yield objective.probes, np.roll(objective.probes, 1, axis=0)
    if hints is not None:
        for share in 2.0 ** -np.arange(2, 30, 4):
            arm = share * objective.domain.reach
            yield hints * (1 - share) - arm, hints * (1 - share) + arm


def _many_chords(objective: Objective) -> Iterator[tuple[Array, Array]]:
    """Scattered chords of all lengths, and short ones across each point of a fine grid."""
    space = objective.space
    rng = np.random.default_rng(1)
    starts = scatter(space, CHORDS, rng)
    if space.is_normal:  # into the tails too
        starts *= rng.uniform(1, 3, (CHORDS, 1))
    shares = 2.0 ** -rng.uniform(0, 8, (CHORDS, 1))
    yield starts, starts + shares * (np.roll(starts, 1, axis=0) - starts)
    if space.is_simplex:  # from the middles of edges, which random beliefs do not come near
        corners = space.frame.inward(space.atoms.states)
        middles = corners[rng.integers(len(corners), size=(2, CHORDS // 2))].mean(0)
        yield middles, middles + shares[::2] * (starts[::2] - middles)
    if space.dim in FINE_GRID:
        domain = space.domain
        size = FINE_GRID[space.dim]
        grid = mesh(list(np.linspace(domain.low, domain.high, size).T))
        step = (domain.high - domain.low) / (size - 1) * rng.choice([-1, 1], grid.shape)
        yield domain.retract(grid - step), domain.retract(grid + step)
