"""Ways to leave a local optimum, and to drop signals that add nothing."""

import numpy as np

from ..._ascent.barrier import Program, minimise
from ..._ascent.polish import Polisher
from ..._bounds.certificate import WORTHWHILE
from ..._bounds.peaks import Peaks
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, TINY
from ..._planes import lift, means_of, voronoi_planes
from ..._problem.landscape import Iterate

# Chances, as thresholds on one uniform draw. A mix, since no one kind suits every payoff.
SPREAD_ON_CELLS, SPREAD_ON_POINTS, STRIPS = 0.3, 0.7, 0.85  # of a restart
CUT_TOWARDS_PEAK, CUT_ANYHOW = 0.3, 0.65  # of a new plane; below both, it is a tangent
JITTER = 1e-3  # parts sites that were drawn on one atom
CUT_SLOPE = 1e-3, 0.3  # a cut is steep enough to place, and too gentle to move other cells
COVERED = 1e-11  # an excess that no further tangent is worth


class Moves:
    def __init__(self, polish: Polisher, rng: np.random.Generator) -> None:
        self.polish, self.rng = polish, rng
        self.objective = polish.landscape.objective

    def restart(self, count: int) -> Array:
        """Fresh planes: spread tangents if Φ is convex enough, or Voronoi cells, or strips."""
        rng, space = self.rng, self.objective.space
        kind = rng.random()
        if kind < (SPREAD_ON_CELLS if space.exact else SPREAD_ON_POINTS):
            planes = self.spread(count)
            if len(planes) == count:
                return planes
        sites = space.draw(count, rng) + JITTER * rng.normal(size=(count, space.dim))
        if kind > STRIPS:
            direction = self._direction()
            sites = np.outer(sites @ direction, direction)
        return self.polish.aligned(voronoi_planes(sites))

    def spread(self, count: int) -> Array:
        """Up to `count` tangents, added where Φ is far above the others, as in k-means++."""
        points = self.objective.space.draw(max(512, 8 * count), self.rng)
        values, tangents = self.objective.tangents(points)
        lifted = lift(points)
        chosen, excess = [0], values - lifted @ tangents[0]
        while len(chosen) < count and excess.max() > max(COVERED, -10 * excess.min()):
            chances = np.maximum(excess, 0)
            options = self.rng.choice(len(points), 3, p=chances / chances.sum())
            left = np.minimum(excess, values - tangents[options] @ lifted.T)
            chosen.append(options[left.sum(1).argmin()])
            excess = left[left.sum(1).argmin()]
        return tangents[chosen]

    def grow(self, policy: Iterate, peaks: Peaks, count: int, *, greedy: bool) -> Array:
        """Add up to `count` planes where the payoff exceeds the price."""
        tops = peaks.best_of_each_plane()
        worth = np.maximum(tops.excess, TINY) * policy.masses[tops.owners]
        if not greedy:
            worth = worth**0.5 * self.rng.exponential(size=len(worth))
        rows = np.argsort(-worth)[: min(count, np.count_nonzero(worth >= WORTHWHILE * worth.max()))]
        tops = tops.select(rows)
        extra = self.objective.tangents(tops.points)[1]
        style = 0.0 if greedy else self.rng.random()
        for row, (point, excess, owner) in enumerate(
            zip(tops.points, tops.excess, tops.owners, strict=True)
        ):
            towards = point - policy.means[owner]
            # A tangent that covers the mean too would only replace its cell.
            covers = (extra[row] - policy.tangents[owner]) @ lift(policy.means[owner]) > 0
            if style > CUT_ANYHOW or not towards.any():
                extra[row] = self._halved(policy, owner, self._direction(), 0.0, excess)
            elif covers or style > CUT_TOWARDS_PEAK:
                share = 0.0 if greedy else self.rng.choice([0, self.rng.random()])
                extra[row] = self._halved(policy, owner, towards, share, excess)
        return np.vstack([policy.planes, extra])

    def pinned(self, policy: Iterate, peak: Array) -> Array:
        """The tangents and one more plane, whose cell has its mean on a peak too sharp to climb.

        Of the planes through the peak, the one that makes E[P] least has such a cell.
        """
        landscape, dim = self.polish.landscape, len(peak)
        base = np.vstack([policy.tangents, np.append(0 * peak, self.objective.values(peak[None]))])
        basis = np.zeros((*base.shape, dim))
        basis[-1] = np.vstack([np.eye(dim), -peak])
        program = Program(base, basis.reshape(-1, dim), np.zeros((0, dim)), np.zeros(0))
        rise = base[-1, -1] - (policy.tangents @ lift(peak)).max()
        tilt = rise * peak / (peak @ peak + 1 / 4) * 2
        return program.planes(
            minimise(program, tilt, landscape.measure, 0.0, NEGLIGIBLE, landscape.clock)[0]
        )

    def _halved(
        self, policy: Iterate, cell: int, normal: Array, share: float, excess: float
    ) -> Array:
        """A plane that cuts the cell at mean + share · normal, and hardly disturbs the others."""
        through = policy.means[cell] + share * normal
        slope = (
            normal
            / np.linalg.norm(normal)
            * np.clip(CUT_SLOPE[1] * max(excess, 0) ** 0.5, *CUT_SLOPE)
        )
        return policy.planes[cell] + np.append(slope, -slope @ through)

    def _direction(self) -> Array:
        direction = self.rng.normal(size=self.objective.space.dim)
        return direction / np.linalg.norm(direction)

    def shake(self, policy: Iterate) -> Array:
        """Tilt each plane about its own mean."""
        slopes = policy.planes[:, :-1]
        apart = np.linalg.norm(slopes[:, None] - slopes, axis=2) + np.diag(
            np.full(len(slopes), np.inf)
        )
        size = np.minimum(apart.min(1, keepdims=True), 3) * 10 ** self.rng.uniform(-1, 0)
        tilts = size * self.rng.normal(size=slopes.shape) / slopes.shape[1] ** 0.5
        return policy.planes + np.column_stack([tilts, -(tilts * policy.means).sum(1)])

    def swap(self, policy: Iterate) -> Array:
        """Exchange two planes, and so the masses that they must have."""
        order = np.arange(len(policy))
        pair = self.rng.choice(order, 2, replace=False)
        order[pair] = pair[::-1]
        return policy.planes[order]

    def merged(self, policy: Iterate, most_loss: float, most: int) -> Array:
        """Join up to `most` separate pairs of signals, cheapest first."""
        moments = policy.split.moments
        first, second = np.triu_indices(len(policy), 1)
        if len(policy) > 24:  # only cells with close means can be joined cheaply
            apart = np.square(policy.means[first] - policy.means[second]).sum(1)
            close = np.argsort(apart)[: 12 * len(policy)]
            first, second = first[close], second[close]
        union = moments[first] + moments[second]
        earned = (moments * policy.tangents).sum(1)
        losses = (
            earned[first] + earned[second] - union[:, -1] * self.objective.values(means_of(union))
        )
        planes, free = policy.planes.copy(), np.ones(len(policy), dtype=bool)
        dropped: list[int] = []
        for pair in np.argsort(losses):
            if losses[pair] > most_loss or len(dropped) == most:
                break
            both = [first[pair], second[pair]]
            if free[both].all():
                planes[both[0]] = policy.masses[both] @ planes[both] / union[pair, -1]
                free[both] = False
                dropped.append(both[1])
        return np.delete(planes, dropped, axis=0)
