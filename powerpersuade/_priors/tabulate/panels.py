"""A density on the line as a polynomial on each panel, to be cut into a table of any size."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..._inputs import Array
from .moments import ACCURACY

ORDER = 10
NODES, WEIGHTS = legendre.leggauss(ORDER)
LEVELS = np.array([0.001, 0.02, 0.2, 0.5, 0.8, 0.98, 0.999])  # quantiles that serve as landmarks
SETTLED = 1e-10  # a panel's error, as a share of the mass and of the variance
TAIL_MASS = 1e-15  # beyond this, a tail is lumped into one cell
LOST_MASS = 1e-5  # a density that misses 1 by more has a part that the panels did not see
TAIL_END = 256  # the end of a tail lies within this factor of its farthest state


@dataclass(frozen=True, eq=False)
class Panels:
    edges: Array  # (p + 1,)
    series: Array  # (p, ORDER): Legendre coefficients of the mass per unit of [−1, 1]
    heavy: bool = False  # whether the variance is infinite

    def points(self) -> tuple[Array, Array]:
        """Gauss points and their masses, each (p, ORDER)."""
        masses = np.maximum(self.series @ legendre.legvander(NODES, ORDER - 1).T, 0) * WEIGHTS
        return panel_nodes(self.edges[:-1], self.edges[1:]), masses / masses.sum()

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
        parts = masses * sizes**power
        far = sizes > sizes[masses > 0].max() / TAIL_END
        return bool(masses[far].sum() < LOST_MASS and parts[far].sum() > ACCURACY * parts.sum())

    def table(self, cells: int) -> tuple[Array, Array]:
        """Edges and masses of about so many cells, placed to keep the masses and the moments."""
        states, masses = self.points()
        mean, variance, spread = self.moments()
        totals = masses.sum(1)
        first, last = np.flatnonzero(inside_tails(totals))[[0, -1]]
        inner = slice(first, last + 1)
        starts = self.edges[inner]
        widths = np.diff(self.edges)[inner]
        # Cutting a panel in n leaves an error of about need / n², which these shares make least.
        need = totals[inner] * widths * (1 / spread + (widths + np.abs(starts - mean)) / variance)
        shares = sum(part / part.sum() for part in (np.cbrt(need), np.sqrt(totals[inner]))) / 2
        edges, parts = self._cut(inner, np.maximum(cells * shares, 1).astype(int))

        low, high = edges[[0, -1]]
        low_widths, low_masses = _lumped(
            low - states[:first], masses[:first], spread, self.heavy, low - self.edges[0]
        )
        high_widths, high_masses = _lumped(
            states[last + 1 :] - high, masses[last + 1 :], spread, self.heavy, self.edges[-1] - high
        )
        return (
            np.concatenate([low - low_widths[::-1], edges, high + high_widths]),
            np.concatenate([low_masses[::-1], parts, high_masses]),
        )

    def _cut(self, panels: slice, counts: Array) -> tuple[Array, Array]:
        """The edges and masses from cutting each of these panels into so many equal cells."""
        starts = self.edges[panels]
        widths = np.diff(self.edges)[panels]
        owner = np.repeat(np.arange(len(counts)), counts)
        place = (np.arange(len(owner)) - (counts.cumsum() - counts)[owner]) / counts[owner]
        integral = legendre.legint(self.series[panels].T)[:, owner]
        ends = 2 * np.stack([place, place + 1 / counts[owner]]) - 1
        below, above = (legendre.legval(end, integral, tensor=False) for end in ends)
        edges = np.append(starts[owner] + place * widths[owner], self.edges[panels.stop])
        return edges, np.maximum(above - below, 0) / (2 * self.series[:, 0].sum())


def panel_nodes(starts: Array, ends: Array, nodes: Array = NODES) -> Array:
    """Points of [−1, 1], carried to each panel: (p, nodes)."""
    return starts[:, None] + (ends - starts)[:, None] * (nodes + 1) / 2


def inside_tails(masses: Array) -> Array:
    """Which of some masses in order are left, once `TAIL_MASS` is dropped from each end."""
    return (masses.cumsum() > TAIL_MASS) & (masses[::-1].cumsum()[::-1] > TAIL_MASS)


def _lumped(
    distances: Array, masses: Array, spread: float, heavy: bool, room: float
) -> tuple[Array, Array]:
    """The widths and masses of two nested cells that have a far tail's mass, mean and variance."""
    total = masses.sum()
    first = (masses * distances).sum()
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
