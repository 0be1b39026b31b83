"""A distribution on the line, as cells that can be cut anywhere: atoms, or bars of a histogram.

A *place* t counts cells from the left, so that t = 2.25 is a quarter of the way through the third.
Unlike a state, a place can split an atom. Unlike a probability, it keeps its digits in a far tail.
"""

import numpy as np
from scipy.special import softmax

from .._inputs import Array
from .line import GAUSS_POINTS, intervals, soft_shares
from .line_moments import LineMoments, Sides

LEAST_BARS = 2**12  # coarser bars are divided, so that two points integrate each one
CHUNK_PAIRS = 2**20  # of an atom and a plane, scored at once


class Strip:
    def __init__(self, left: Array, right: Array, masses: Array) -> None:
        used = masses > 0
        if not used.all():
            left, right, masses = left[used], right[used], masses[used]
        self.left = left
        self.right = right
        self.masses = masses
        self.size = len(self.masses)
        self.atomic = bool((left == right).all())
        self.low, self.high = float(self.left[0]), float(self.right[-1])
        self._moments = LineMoments(self.left, self.right, self.masses)

    @classmethod
    def of_atoms(cls, states: Array, masses: Array) -> "Strip":
        if (masses == masses[0]).all():  # sorting is several times quicker than ranking
            states, counts = np.unique(states, return_counts=True)
            return cls(states, states, counts * masses[0])
        states, labels = np.unique(states, return_inverse=True)
        return cls(states, states, np.bincount(labels, masses))

    @classmethod
    def of_bars(cls, edges: Array, masses: Array) -> "Strip":
        parts = -(-LEAST_BARS // np.count_nonzero(masses))
        edges = np.interp(np.arange(parts * len(masses) + 1) / parts, np.arange(len(edges)), edges)
        return cls(edges[:-1], edges[1:], masses.repeat(parts) / parts)

    def _cell(self, places: Array, side: int = 1) -> tuple[Array, Array]:
        """The cell just to this side of each place, and the share of it that lies below."""
        cells = np.floor(places) if side > 0 else np.ceil(places) - 1
        cells = cells.clip(0, self.size - 1).astype(int)
        return cells, places - cells

    def state(self, places: Array, side: int = 1) -> Array:
        return self._moments.state(*self._cell(places, side))

    def place_of_state(self, states: Array) -> Array:
        """Just past all the mass at or below each state."""
        cells = np.searchsorted(self.left, states, side="right") - 1
        ahead = states - self.left[cells]
        width = self.right[cells] - self.left[cells]
        share = np.divide(
            ahead, width, out=np.ones(len(cells)), where=(ahead >= 0) & (ahead < width)
        )
        return np.where(cells < 0, 0, cells + share)

    def place_of_mass(self, below: Array, above: Array | None = None) -> Array:
        """Where so much mass lies below. What lies `above` serves in the upper half, if given."""
        places = np.arange(self.size + 1)
        borders = self._moments.borders
        from_below = np.interp(below, borders.below[:, 1], places)
        if above is None:
            return from_below
        from_above = np.interp(-above, -borders.above[:, 1], places)
        return np.where(below < above, from_below, from_above)

    def sides(self, places: Array) -> Sides:
        """The moments (M, m) below and above each place."""
        return self._moments.sides(*self._cell(places))

    def between(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The masses and means between places, which broadcast. An empty stretch has mass 0."""
        first, masses = self.sides(starts).up_to(self.sides(ends))
        masses = np.where(ends > starts, masses, 0).clip(0)
        means = np.divide(first, masses, out=np.zeros_like(first), where=masses > 0)
        return masses, np.minimum(np.maximum(means, self.state(starts)), self.state(ends, -1))

    def clearances(self, places: Array) -> Array:
        """On atoms: the gap that each place lies in, or the narrower beside an atom it splits."""
        gaps = np.diff(self.left, prepend=-np.inf, append=np.inf)
        return np.minimum(gaps[np.floor(places).astype(int)], gaps[np.ceil(places).astype(int)])

    def mean_square(self) -> float:
        squares = self.left**2 + self.left * self.right + self.right**2
        return float((self.masses * squares).sum() / 3)

    def hat_weights(self, grid: Array) -> Array:
        """Weights under which the sum of a function's values is the integral of its chords."""
        places = self.place_of_state(grid)
        places[[0, -1]] = 0, self.size
        masses, means = self.between(places[:-1], places[1:])
        upper = masses * np.clip((means - grid[:-1]) / np.diff(grid), 0, 1)
        return np.append(masses - upper, 0) + np.append(0, upper)

    def nodes(self, start: float, end: float) -> tuple[Array, Array]:
        """States and masses that integrate over a stretch, each (cells, points)."""
        places = np.clip(np.arange(np.floor(start), np.ceil(end) + 1), start, end)
        return self.within_cells(places[:-1], places[1:])

    def within_cells(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The same for stretches that each lie in one cell."""
        cells, share = self._cell(starts)
        points = np.array([0.5]) if self.atomic else GAUSS_POINTS
        shares = share[..., None] + (ends - starts)[..., None] * points
        states = self.left[cells, None] + shares * (self.right[cells] - self.left[cells])[..., None]
        masses = (self.masses[cells] * (ends - starts) / len(points))[..., None]
        return states, np.broadcast_to(masses, states.shape)

    def cells(self, planes: Array) -> tuple[Array, Array]:
        """The mass and the mean where each plane is highest."""
        winners, cuts = intervals(planes, self.low - 1, self.high + 1)
        places = self.place_of_state(cuts)
        masses, means = np.zeros((2, len(planes)))
        masses[winners], means[winners] = self.between(places[:-1], places[1:])
        return masses, means

    def shares(self, planes: Array, eps: float) -> tuple[Array, Array, Array]:
        """How planes split the strip: a signal, a state and a mass for each point of each."""
        if self.atomic:
            return self._shares_of_atoms(planes, eps)
        edges = np.unique(np.concatenate([self.left, self.right]))
        density = np.zeros(len(edges) - 1)
        density[np.searchsorted(edges, self.left)] = self.masses / (self.right - self.left)
        return soft_shares(edges, density, planes, eps)[1:]

    def _shares_of_atoms(self, planes: Array, eps: float) -> tuple[Array, Array, Array]:
        parts = []
        for rows in np.array_split(
            np.arange(self.size), 1 + self.size * len(planes) // CHUNK_PAIRS
        ):
            scores = self.left[rows, None] * planes[:, 0] + planes[:, 1]
            if eps:
                shares = softmax(scores / eps, axis=1)
            else:
                shares = np.arange(len(planes)) == scores.argmax(1)[:, None]
            at, signals = np.nonzero(shares)
            atoms = rows[at]
            parts.append((signals, self.left[atoms], self.masses[atoms] * shares[at, signals]))
        signals, states, masses = map(np.concatenate, zip(*parts, strict=True))
        return signals, states, masses
