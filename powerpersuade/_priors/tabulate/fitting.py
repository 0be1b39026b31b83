"""Fit panels to a density on the line, by adaptive Gauss quadrature.

A few thousand calls of the density give a polynomial on each panel. The mesh is graded towards
the ends of the support and along the tails, and a panel is halved until its polynomial settles.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from ..._inputs import Array
from ..._numbers import TINY, ULP
from .moments import ACCURACY, USE_SAMPLES, Moments, check, no_mean
from .panels import LOST_MASS, NODES, ORDER, SETTLED, WEIGHTS, Panels, panel_nodes

TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T
GRAIN = 1e-18  # of the spread: the thinnest panel, which only a pole at 0 can reach
LEAST_FLOATS = 256  # across a panel; with fewer, rounding would move its Gauss points
HUDDLED = 1e-12  # of the standard deviation: quantiles this close give no scale
MAX_PANELS = 2**13
MOST_DOUBLINGS = 32  # panels that are added to a tail at once
FARTHEST = 1e100  # spreads; the square is still a float64
PATIENCE = 10.0  # seconds of calls, after which a density is refused as too slow
STEP = 1e-9  # of a panel: just inside its ends, where a jump could hide from the Gauss points

Density = Callable[[Array], Array]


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
    if np.isinf(ends).any():
        if not np.isfinite(own.mean).all() and panels.diverges(1):
            raise no_mean()
        if not np.isfinite(own.variance).all() and panels.diverges(2):
            panels = replace(panels, heavy=True)
    return panels, max(abs(total - 1), check(Moments.of(mean, variance), own, spread))


def _spreads(rows: list[Array], own: Moments) -> list[float]:
    """A scale for each component from its quantiles, or from what else is known if they huddle."""
    deviation = 0.0
    if len(rows) == 1:
        deviation = np.sqrt(np.nan_to_num(own.variance, posinf=0).clip(0).item())
    fallback = deviation or np.abs(rows[0][0]) or 1.0
    spreads = [np.ptp(row) / 4 for row in rows]
    return [spread if spread > HUDDLED * deviation else fallback for spread in spreads]


def _possible_poles(density: Density, landmarks: Array, ends: Array) -> Array:
    """The finite ends of each support, and each centre of symmetry with an infinite density."""
    middles = landmarks[:, landmarks.shape[1] // 2]
    with np.errstate(all="ignore"):
        middles = middles[np.isposinf(density(middles))]
    return np.unique([*ends[np.isfinite(ends)], *middles])


class _Mesh:
    def __init__(self, density: Density, landmarks: Array, ends: Array, own: Moments) -> None:
        self.density = density
        self.deadline = time.monotonic() + PATIENCE
        self.low, self.high = ends[:, 0].min(), ends[:, 1].max()
        rows = [np.unique(row[np.isfinite(row)]) for row in landmarks]
        if not all(map(len, rows)):
            raise ValueError("distribution gives no finite quantile; check its parameters")
        spreads = _spreads(rows, own)
        marks = np.concatenate(rows)
        self.centre = float(np.median(marks))
        self.spread = max(np.ptp(marks) / 4, *spreads)
        self.grain = min(spreads) * GRAIN
        edges = [marks]
        for row, spread in zip(rows, spreads, strict=True):  # each component's own tails
            steps = spread * 2.0 ** np.arange(-2, np.log2(self.spread / spread) + 3)
            edges += [row[0] - steps, row[-1] + steps]
        self.edges = np.concatenate(edges)
        self.poles = [self._grade(at) for at in _possible_poles(density, landmarks, ends)]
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
        states = panel_nodes(starts, ends, np.append(NODES, rim))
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
        if np.isinf(self.low):
            self._extend_tail(-1)
        if np.isinf(self.high):
            self._extend_tail(1)

    def _extend_tail(self, side: int) -> None:
        """`side` is −1 or 1, so that `[::side]` turns left-to-right into outwards, and back."""
        batch = 2
        while True:
            outermost = self.edges[::side][-1]
            reach = abs(outermost - self.centre)
            if not reach < FARTHEST * self.spread:
                return
            outwards = self.centre + side * reach * 2.0 ** np.arange(1, batch + 1)
            edges = np.append(outermost, outwards)[::side]
            series, errors = (part[::side] for part in self._fit(edges[:-1], edges[1:]))
            spent = series[:, 0] * self._weights(outwards) < ULP
            count = batch
            if spent.any():  # stop at the first panel that adds nothing
                count = int(spent.argmax()) + 1
            self.edges = _joined(self.edges, outwards[:count], side)
            self.series = _joined(self.series, series[:count], side)
            self.errors = _joined(self.errors, errors[:count], side)
            if spent.any():
                return
            batch = min(2 * batch, MOST_DOUBLINGS)

    def refine(self) -> None:
        """Halve the rough panels, but for those at a pole or too thin to halve."""
        while len(self.series) < MAX_PANELS:
            starts, ends = self.edges[:-1], self.edges[1:]
            middles = (starts + ends) / 2
            masses = np.abs(self.series[:, 0])
            weights = self._weights(middles)
            rough = self.errors * (1 + weights / max(masses @ weights, TINY)) > SETTLED
            rough &= ends - starts > np.maximum(self.grain, LEAST_FLOATS * np.spacing(np.abs(ends)))
            for pole, least in self.poles:
                rough &= np.abs(middles - pole) > 4 * least
            if not rough.any():
                return
            self.edges = np.sort(np.append(self.edges, middles[rough]))
            pieces = np.where(rough, 2, 1)
            fresh = rough.repeat(pieces)
            self.series = self.series.repeat(pieces, axis=0)
            self.errors = self.errors.repeat(pieces)
            self.series[fresh], self.errors[fresh] = self._fit(
                self.edges[:-1][fresh], self.edges[1:][fresh]
            )

    def with_poles(self, rescale: bool) -> Array:
        """The series, with the mass at each pole taken from its neighbours' power law.

        That is only the leading term. `rescale` makes up the rest, where the mean can confirm it.
        """
        series = self.series.copy()
        count = len(self.series)
        steep = []
        for pole, _ in self.poles:
            at = int(np.searchsorted(self.edges, pole))
            for panel, side in (at, 1), (at - 1, -1):
                if 0 <= panel < count and 0 <= panel + 2 * side < count:
                    near, far = series[panel + side, 0], series[panel + 2 * side, 0]
                    if (1 + ACCURACY) * far / 2 < near < far:
                        series[panel] = np.eye(ORDER)[0] * near**2 / (far - near)
                        steep.append(panel)
        missing = 0.5 - series[:, 0].sum()
        held = series[steep, 0].sum()
        if rescale and abs(missing) < held / 2:
            series[steep] *= 1 + missing / held
        return series


def _joined(rows: Array, outwards: Array, side: int) -> Array:
    """Rows from left to right, with more on one side that are listed outwards."""
    if side < 0:
        return np.concatenate([outwards[::-1], rows])
    return np.concatenate([rows, outwards])
