"""Ways to leave a local optimum, and to drop signals that add nothing."""

from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from ..._ascent.barrier import Program, minimise
from ..._ascent.merging import cheap_pairs
from ..._ascent.polish import Polisher
from ..._bounds.peaks import Peaks
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, TINY
from ..._planes import lift, means_of, voronoi_planes
from ..._problem.landscape import Iterate
from ..._problem.objective import Objective

# Chances, as thresholds on one uniform draw. A mix, since no one kind suits every payoff.
SPREAD_ON_CELLS = 0.3
SPREAD_ON_POINTS = 0.7
STRIPS = 0.85
CUT_TOWARDS_PEAK = 0.3
CUT_ANYHOW = 0.65
JITTER = 1e-3  # parts sites that were drawn on one atom
CUT_SLOPE = 1e-3, 0.3  # a cut is steep enough to place, and too gentle to move other cells
WORTHWHILE = 0.1  # of the best: a peak that promises less waits for a later round
COVERED = 1e-11  # an excess that no further tangent is worth
CLOSE_MEANS = 24  # a signal is tried for a merger with so many of the nearest


class Moves:
    def __init__(self, polish: Polisher, rng: np.random.Generator) -> None:
        self.polish = polish
        self.rng = rng
        self.objective = polish.landscape.objective

    def restart(self, count: int) -> Array:
        """Fresh planes: spread tangents if Φ is convex enough, or Voronoi cells, or strips."""
        space = self.objective.space
        kind = self.rng.random()
        spread_chance = SPREAD_ON_CELLS if space.exact else SPREAD_ON_POINTS
        if kind < spread_chance:
            planes = self.spread(count)
            if len(planes) == count:
                return planes
        sites = space.draw(count, self.rng) + JITTER * self.rng.normal(size=(count, space.dim))
        if kind > STRIPS:
            direction = self._direction()
            sites = np.outer(sites @ direction, direction)
        return self.polish.aligned(voronoi_planes(sites))

    def spread(self, count: int) -> Array:
        """Up to `count` tangents, added where Φ is far above the others, as in k-means++."""
        points = self.objective.space.draw(max(512, 8 * count), self.rng)
        values, tangents = self.objective.tangents(points)
        lifted = lift(points)
        chosen = [0]
        excess = values - lifted @ tangents[0]
        while len(chosen) < count and excess.max() > max(COVERED, -10 * excess.min()):
            chances = np.maximum(excess, 0)
            options = self.rng.choice(len(points), 3, p=chances / chances.sum())
            left = np.minimum(excess, values - tangents[options] @ lifted.T)
            best = left.sum(1).argmin()
            chosen.append(options[best])
            excess = left[best]
        return tangents[chosen]

    def grow(self, iterate: Iterate, peaks: Peaks, count: int, *, greedy: bool) -> Array:
        """Add up to `count` planes where the payoff exceeds the price."""
        tops = self._promising(iterate, peaks, count, greedy)
        extra = self.objective.tangents(tops.points)[1]
        style = 0.0 if greedy else self.rng.random()
        for row, owner in enumerate(tops.owners):
            mean = iterate.means[owner]
            towards = tops.points[row] - mean
            # A tangent that covers the mean too would only replace its cell.
            covers = (extra[row] - iterate.tangents[owner]) @ lift(mean) > 0
            if style > CUT_ANYHOW or not towards.any():
                extra[row] = self._halved(iterate, owner, self._direction(), 0.0, tops.excess[row])
            elif covers or style > CUT_TOWARDS_PEAK:
                share = 0.0
                if not greedy:
                    share = self.rng.choice([0, self.rng.random()])
                extra[row] = self._halved(iterate, owner, towards, share, tops.excess[row])
        return np.vstack([iterate.planes, extra])

    def _promising(self, iterate: Iterate, peaks: Peaks, count: int, greedy: bool) -> Peaks:
        """Up to `count` peaks in different cells, ranked by excess times mass, or partly by lot."""
        tops = peaks.best_of_each_plane()
        worth = np.maximum(tops.excess, TINY) * iterate.masses[tops.owners]
        if not greedy:
            worth = worth**0.5 * self.rng.exponential(size=len(worth))
        worthwhile = np.count_nonzero(worth >= WORTHWHILE * worth.max())
        return tops.select(np.argsort(-worth)[: min(count, worthwhile)])

    def pinned(self, iterate: Iterate, peak: Array) -> Array:
        """The tangents and one more plane, whose cell has its mean on a peak too sharp to climb.

        Of the planes through the peak, the one that makes E[P] least has such a cell.
        """
        landscape = self.polish.landscape
        dim = len(peak)
        base = np.vstack([iterate.tangents, np.append(0 * peak, self.objective.values(peak[None]))])
        basis = np.zeros((*base.shape, dim))
        basis[-1] = np.vstack([np.eye(dim), -peak])
        program = Program(base, basis.reshape(-1, dim), np.zeros((0, dim)), np.zeros(0))
        rise = base[-1, -1] - (iterate.tangents @ lift(peak)).max()
        tilt = rise * peak / (peak @ peak + 1 / 4) * 2
        tilt, _ = minimise(program, tilt, landscape.measure, 0.0, NEGLIGIBLE, landscape.clock)
        return program.planes(tilt)

    def _halved(
        self, iterate: Iterate, cell: int, normal: Array, share: float, excess: float
    ) -> Array:
        """A plane that cuts the cell at mean + share · normal, and hardly disturbs the others."""
        through = iterate.means[cell] + share * normal
        steepness = np.clip(CUT_SLOPE[1] * max(excess, 0) ** 0.5, *CUT_SLOPE)
        slope = normal / np.linalg.norm(normal) * steepness
        return iterate.planes[cell] + np.append(slope, -slope @ through)

    def _direction(self) -> Array:
        direction = self.rng.normal(size=self.objective.space.dim)
        return direction / np.linalg.norm(direction)

    def shake(self, iterate: Iterate) -> Array:
        """Tilt each plane about its own mean."""
        slopes = iterate.planes[:, :-1]
        apart = np.linalg.norm(slopes[:, None] - slopes, axis=2)
        np.fill_diagonal(apart, np.inf)
        size = np.minimum(apart.min(1, keepdims=True), 3) * 10 ** self.rng.uniform(-1, 0)
        tilts = size * self.rng.normal(size=slopes.shape) / slopes.shape[1] ** 0.5
        return iterate.planes + np.column_stack([tilts, -(tilts * iterate.means).sum(1)])

    def swap(self, iterate: Iterate) -> Array:
        """Exchange two planes, and so the masses that they must have."""
        order = np.arange(len(iterate))
        pair = self.rng.choice(order, 2, replace=False)
        order[pair] = pair[::-1]
        return iterate.planes[order]


def merged(
    objective: Objective, iterate: Iterate, most_loss: float, most: int | None = None
) -> Array:
    """Join up to `most` separate pairs of signals that each lose little, cheapest first."""
    moments = iterate.split.moments
    first, second = _close_pairs(iterate.means)
    union = moments[first] + moments[second]
    earned = (moments * iterate.tangents).sum(1)
    together = union[:, -1] * objective.values(objective.domain.retract(means_of(union)))
    losses = earned[first] + earned[second] - together
    planes = iterate.planes.copy()
    dropped = []
    for one, other in islice(cheap_pairs(first, second, losses, most_loss), most):
        masses = iterate.masses[[one, other]]
        planes[one] = masses @ planes[[one, other]] / masses.sum()
        dropped.append(other)
    return np.delete(planes, dropped, axis=0)


def _close_pairs(means: Array) -> tuple[Array, Array]:
    count = len(means)
    nearest = KDTree(means).query(means, np.arange(min(CLOSE_MEANS, count)) + 1)[1]
    pairs = np.sort([np.arange(count).repeat(nearest.shape[1]), nearest.ravel()], axis=0)
    first, second = np.divmod(np.unique(pairs[0] * count + pairs[1]), count)
    return first[first < second], second[first < second]
