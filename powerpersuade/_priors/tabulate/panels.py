"""Integrate a density on the line by adaptive Gauss panels, and cut it into a table of any size.

A few thousand calls of the density give a polynomial on each panel. The mesh is graded towards
the ends of the support and along the tails, and a panel is halved until its polynomial settles.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from ..._inputs import Array
from ..._numbers import EMPTY, TINY, ULP
from .moments import ACCURACY, USE_SAMPLES, Moments, check, no_mean

ORDER = 10
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T
LEVELS = np.array([0.001, 0.02, 0.2, 0.5, 0.8, 0.98, 0.999])  # quantiles that serve as landmarks
SETTLED = 1e-10  # a panel's error, as a share of the mass and of the variance
GRAIN = 1e-18  # of the spread: the thinnest panel, which only a pole at 0 can reach
MAX_PANELS = 2**13
FARTHEST = 1e100  # spreads; the square is still a float64
PATIENCE = 10.0  # seconds of calls, after which a density is refused as too slow
TAIL_MASS = 1e-15  # beyond this, a tail is lumped into one cell
LOST_MASS = 1e-5  # a density that misses 1 by more has a part that the panels did not see
STEP = 1e-9  # of a panel: just inside its ends, where a jump could hide from the Gauss points

Density = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Panels:
    edges: Array  # (p + 1,)
    series: Array  # (p, ORDER): Legendre coefficients of the mass per unit of [−1, 1]
    heavy: bool = False  # whether the variance is infinite

    def points(self) -> tuple[Array, Array]:
        """Gauss points and their masses, each (p, ORDER)."""
        masses = np.maximum(self.series @ legendre.legvander(NODES, ORDER - 1).T, 0) * WEIGHTS
        return _nodes(self.edges[:-1], self.edges[1:]), masses / masses.sum()

    def moments(self) -> tuple[float, float, float]:
        """The mean, the variance and the mean absolute deviation."""
        states, masses = self.points()
        anchor = states.flat[masses.argmax()]
        mean = anchor + (masses * (states - anchor)).sum()
        return mean, (masses * (states - mean) ** 2).sum(), (masses * np.abs(states - mean)).sum()

    def diverges(self, power: int) -> bool:
        """Whether this moment still grows where the tails were cut, or the density underflowed."""
        states, masses = self.points()
        sizes = np.abs(states - states.flat[np.searchsorted(masses.ravel().cumsum(), 0.5)])
        parts, last = masses * sizes**power, sizes > sizes[masses > 0].max() / 2**8
        return bool(masses[last].sum() < LOST_MASS and parts[last].sum() > ACCURACY * parts.sum())

    def table(self, cells: int) -> tuple[Array, Array]:
        """Edges and masses of about so many cells, placed to keep the masses and the moments."""
        states, masses = self.points()
        mean, variance, spread = self.moments()
        totals, heavy = masses.sum(1), self.heavy
        inner = (totals.cumsum() > TAIL_MASS) & (totals[::-1].cumsum()[::-1] > TAIL_MASS)
        first, last = np.flatnonzero(inner)[[0, -1]]
        starts, widths = self.edges[:-1][inner], np.diff(self.edges)[inner]
        # Cutting a panel in n leaves an error of about need / n², which these shares make least.
        need = totals[inner] * widths * (1 / spread + (widths + np.abs(starts - mean)) / variance)
        shares = sum(part / part.sum() for part in (np.cbrt(need), np.sqrt(totals[inner]))) / 2
        counts = np.maximum(cells * shares, 1).astype(int)
        owner = np.repeat(np.arange(len(counts)), counts)
        place = (np.arange(len(owner)) - (counts.cumsum() - counts)[owner]) / counts[owner]
        integral = legendre.legint(self.series[inner].T)[:, owner]
        ends = 2 * np.stack([place, place + 1 / counts[owner]]) - 1
        below, above = (legendre.legval(end, integral, tensor=False) for end in ends)
        edges = np.append(starts[owner] + place * widths[owner], self.edges[last + 1])
        parts = np.maximum(above - below, 0) / (2 * self.series[:, 0].sum())
        low = _lumped(
            edges[0] - states[:first], masses[:first], spread, heavy, edges[0] - self.edges[0]
        )
        high = _lumped(
            states[last + 1 :] - edges[-1],
            masses[last + 1 :],
            spread,
            heavy,
            self.edges[-1] - edges[-1],
        )
        return (
            np.concatenate([edges[0] - low[0][::-1], edges, edges[-1] + high[0]]),
            np.concatenate([low[1][::-1], parts, high[1]]),
        )


def _lumped(
    distances: Array, masses: Array, spread: float, heavy: bool, room: float
) -> tuple[Array, Array]:
    """The widths and masses of two nested cells that have a far tail's mass, mean and variance."""
    total, first = masses.sum(), (masses * distances).sum()
    second = (masses * distances**2).sum()
    if total and room < spread:  # the end of the support is near, and belongs in the table
        return np.array([room]), np.array([total])
    if second < SETTLED * spread**2:
        return np.zeros(0), np.zeros(0)
    near = first / total
    if heavy:
        return np.array([2 * near]), np.array([total])  # there is no variance to keep
    # A mix of the uniforms on [0, near] and [0, far].
    far = max((3 * second - total * near**2) / first - near, 2 * near)
    return np.array([near, far]), np.array([total - first / far, first / far])


def panels_of(
    density: Density, landmarks: Array, ends: Array, own: Moments
) -> tuple[Panels, float]:
    """The panels and their relative error.

    `landmarks` has a row of quantiles for each component of a mixture, and `ends` its support.
    """
    if np.isinf(own.mean).any():
        raise no_mean()
    mesh = _Mesh(density, landmarks, ends, own)
    mesh.extend()
    mesh.refine()
    panels = Panels(mesh.edges, mesh.with_poles(rescale=bool(np.isfinite(own.mean).all())))
    total = 2 * panels.series[:, 0].sum()
    if not abs(total - 1) < LOST_MASS:
        raise ValueError(
            f"distribution's density integrates to {total:.6g}, not 1: it has an atom or a peak "
            f"too narrow to tabulate, or is not normalised; {USE_SAMPLES}"
        )
    mean, variance, spread = panels.moments()
    known, endless = np.isfinite(own).ravel(), np.isinf(ends).any()
    if endless and not known[0] and panels.diverges(1):
        raise no_mean()
    panels = replace(panels, heavy=bool(endless and not known[1] and panels.diverges(2)))
    return panels, max(abs(total - 1), check(Moments.of(mean, variance), own, spread))


def _nodes(starts: Array, ends: Array, nodes: Array = NODES) -> Array:
    return starts[:, None] + (ends - starts)[:, None] * (nodes + 1) / 2


class _Mesh:
    def __init__(self, density: Density, landmarks: Array, ends: Array, own: Moments) -> None:
        self.density, self.deadline = density, time.monotonic() + PATIENCE
        self.low, self.high = ends[:, 0].min(), ends[:, 1].max()
        rows = [np.unique(row[np.isfinite(row)]) for row in landmarks]
        if not all(map(len, rows)):
            raise ValueError("distribution gives no finite quantile; check its parameters")
        least = (
            np.sqrt(np.nan_to_num(own.variance, posinf=0).clip(0).item()) if len(rows) == 1 else 0
        )
        spreads = [np.ptp(row) / 4 for row in rows]
        spreads = [s if s > EMPTY * least else least or np.abs(rows[0][0]) or 1.0 for s in spreads]
        marks = np.concatenate(rows)
        self.centre, self.spread = float(np.median(marks)), max(np.ptp(marks) / 4, *spreads)
        self.grain = min(spreads) * GRAIN
        edges = [marks]
        for row, spread in zip(rows, spreads, strict=True):  # each component's own tails
            steps = spread * 2.0 ** np.arange(-2, np.log2(self.spread / spread) + 3)
            edges += [row[0] - steps, row[-1] + steps]
        self.edges = np.concatenate(edges)
        # The density may have a pole at an end of a support, or at a centre of symmetry.
        middles = landmarks[:, landmarks.shape[1] // 2]
        with np.errstate(all="ignore"):
            middles = middles[np.isposinf(density(middles))]
        self.poles = [self._grade(at) for at in np.unique([*ends[np.isfinite(ends)], *middles])]
        self.edges = np.unique(self.edges[(self.edges >= self.low) & (self.edges <= self.high)])
        self.series, self.errors = self._fit(self.edges[:-1], self.edges[1:])

    def _grade(self, pole: float) -> tuple[float, float]:
        """Halve the panels towards a point, down to where rounding would blur their ratios."""
        least = max(self.grain, np.sqrt(np.spacing(abs(pole)) * self.grain / GRAIN))
        least = 2.0 ** np.ceil(np.log2(least))
        steps = least * 2.0 ** np.arange(max(3, np.log2(self.spread / least)))
        clear = self.edges[np.abs(self.edges - pole) > 4 * least]
        self.edges = np.concatenate([clear, [pole], pole - steps, pole + steps])
        return pole, least

    def _fit(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Each panel's series, and a guess at the error in its mass."""
        rim = np.array([STEP - 1, 1 - STEP])
        states = _nodes(starts, ends, np.append(NODES, rim))
        batches = np.array_split(states, min(len(states), 8))  # so that slowness is seen in time
        values = np.concatenate([self._call(part.ravel()) for part in batches])
        values = values.reshape(states.shape) * (ends - starts)[:, None] / 2
        series = values[:, :ORDER] @ TO_LEGENDRE
        missed = np.abs(values[:, ORDER:] - series @ legendre.legvander(rim, ORDER - 1).T)
        return series, np.abs(series[:, -2:]).sum(1) + missed.sum(1) * WEIGHTS[0]

    def _call(self, states: Array) -> Array:
        if time.monotonic() > self.deadline:
            raise ValueError(
                f"distribution's density is too slow to tabulate in {PATIENCE:g} seconds; "
                "pass draws from it to Prior.from_samples"
            )
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.density(states), nan=0, posinf=0, neginf=0).clip(0)

    def _weights(self, edges: Array) -> Array:
        return 1 + ((edges - self.centre) / self.spread) ** 2

    def extend(self) -> None:
        """Double the panels along each tail, until they add nothing to the variance."""
        for side, end in (-1, self.low), (1, self.high):
            batch = 2
            while np.isinf(end) and (
                (reach := abs(self.edges[min(0, -side)] - self.centre)) < FARTHEST * self.spread
            ):
                new = self.centre + side * reach * 2.0 ** np.arange(1, batch + 1)
                edges = np.append(self.edges[min(0, -side)], new)[::side]
                parts = new[::side], *self._fit(edges[:-1], edges[1:])
                spent = parts[1][::side, 0] * self._weights(new) < ULP
                count = spent.argmax() + 1 if spent.any() else batch
                self.edges, self.series, self.errors = (
                    np.concatenate([old, part[::side][:count][::side]][::side])
                    for old, part in zip((self.edges, self.series, self.errors), parts, strict=True)
                )
                if spent.any():
                    break
                batch = min(2 * batch, 32)

    def refine(self) -> None:
        while len(self.series) < MAX_PANELS:
            starts, ends = self.edges[:-1], self.edges[1:]
            masses, weights = np.abs(self.series[:, 0]), self._weights((starts + ends) / 2)
            rough = self.errors * (1 + weights / max(masses @ weights, TINY)) > SETTLED
            rough &= ends - starts > np.maximum(self.grain, 2**8 * np.spacing(np.abs(ends)))
            for pole, least in self.poles:
                rough &= np.abs((starts + ends) / 2 - pole) > 4 * least
            if not rough.any():
                return
            self.edges = np.sort(np.append(self.edges, (starts + ends)[rough] / 2))
            fresh = np.repeat(rough, 1 + rough)
            self.series, self.errors = (a.repeat(1 + rough, 0) for a in (self.series, self.errors))
            self.series[fresh], self.errors[fresh] = self._fit(
                self.edges[:-1][fresh], self.edges[1:][fresh]
            )

    def with_poles(self, rescale: bool) -> Array:
        """The series, with the mass at each pole taken from its neighbours' power law.

        That is only the leading term. `rescale` makes up the rest, where the mean can confirm it.
        """
        series, count, steep = self.series.copy(), len(self.series), []
        for pole, _ in self.poles:
            at = int(np.searchsorted(self.edges, pole))
            for own, side in (at, 1), (at - 1, -1):
                if 0 <= own < count and 0 <= own + 2 * side < count:
                    near, far = series[own + side, 0], series[own + 2 * side, 0]
                    if (1 + ACCURACY) * far / 2 < near < far:
                        series[own] = np.eye(ORDER)[0] * near**2 / (far - near)
                        steep.append(own)
        missing, held = 0.5 - series[:, 0].sum(), series[steep, 0].sum()
        if rescale and abs(missing) < held / 2:
            series[steep] *= 1 + missing / held
        return series
