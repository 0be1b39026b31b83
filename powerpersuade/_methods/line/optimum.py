"""The best plan on a line and its price: solve on a grid, polish, and refine the grid to suit."""

from collections.abc import Iterator

import numpy as np

from ..._bounds.growth import cheapest_cover
from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, ULP
from ..._solution.price import Curve
from .envelope import Envelope, lowest_price
from .plans import POOL, RADII, Function, Plan, Planner

GRID = 400  # points from each of three spacings: even in mass, in state and in cells
PROBES = 2**16
MAX_ROUNDS = 8
MAX_PEAKS, MAX_CUTS = 256, 400
ZOOM, ZOOMS = np.linspace(-1, 1, 9), 18  # each narrows a peak's bracket fourfold
CLOSEST = 1e-4  # of the first grid's spacing: closer points would cost the Newton system its digits
RINGS = np.array([0, -1, 1, -8, 8, -64, 64, -512, 512]) * 8 * CLOSEST
MAX_CHORDS = 2**14
ANY = np.ones((3, 1), dtype=bool)


class LineOptimum:
    """`plan`, `price` and `bound` are the best so far. All is in standard units."""

    def __init__(
        self, strip: Strip, payoff: Function, aim: float, doubt: float, hints: Array
    ) -> None:
        self.strip, self.payoff = strip, payoff
        self.planner = planner = Planner(strip, payoff, doubt)
        self.aim = max(aim, 30 * planner.noise)
        planner.fee = self.aim / 256
        self.places = even_places(strip, GRID)
        even = np.linspace(strip.low, strip.high, GRID)
        self.first = _apart(np.unique(np.concatenate([strip.state(self.places), even])))
        hints = hints[(hints >= strip.low) & (hints <= strip.high)]
        # Probes as dense as the first grid is, besides the strip's own nodes.
        steps = np.linspace(0, len(self.first) - 1, PROBES)
        fine = np.interp(steps, np.arange(len(self.first)), self.first)
        extra = np.concatenate([fine, np.linspace(strip.low, strip.high, PROBES), hints])
        self.probes, rows = np.unique(np.append(extra, planner.nodes), return_index=True)
        self.heights = np.append(payoff(extra), planner.heights)[rows]
        self.grid = self._with(
            self.first, hints[np.argsort(-payoff(hints))] if len(hints) else hints
        )
        self.plan = planner.plan(np.array([0.0, strip.size]), ANY)
        self.price: Curve | None = None
        self.bound = np.inf

    def rounds(self) -> Iterator[None]:
        gap = np.inf
        for _ in range(MAX_ROUNDS):
            found = lowest_price(self.strip, self.grid, self.payoff(self.grid))
            rough = Curve(np.ones(1), self.grid, found.prices)
            peaks, excess = self._peaks(rough)
            plan, cuts = self._plan(found, peaks)
            self.plan = max(self.plan, plan, key=lambda one: one.value)
            self._keep(self._fitted(found))
            yield
            before, gap = gap, self.bound - self.plan.value
            if gap <= self.aim + 10 * self.planner.doubt or before / 2 < gap < 32 * self.aim:
                return
            means = self.strip.between(plan.cuts[:-1], plan.cuts[1:])[1][plan.kinds == POOL]
            ends = self.strip.state(np.append(plan.cuts, cuts))
            above = peaks[excess > self.aim / 64]
            centres = np.concatenate([above, means, self.planner.pairs.ravel(), ends])
            rings = centres + np.multiply.outer(RINGS, self._spacing(centres))
            self.grid = self._with(self.grid, np.append(rings, self.found_peaks))

    def _spacing(self, states: Array) -> Array:
        return np.diff(self.first)[np.searchsorted(self.first[1:-1], states)]

    def _with(self, grid: Array, points: Array) -> Array:
        """The grid and these points. Of any two that are too close, the earlier new one stays."""
        low, high = self.strip.low, self.strip.high
        points = np.concatenate([[low, high], points[(points > low) & (points < high)], grid])
        if self.strip.atomic and self.strip.size <= 4 * GRID:
            points = np.concatenate(
                [points[:2], self.first[np.isin(self.first, self.strip.left)], points[2:]]
            )
        states, ranks = np.unique(points, return_index=True)
        while True:
            least = np.maximum(
                CLOSEST * self._spacing(states[1:] / 2 + states[:-1] / 2),
                2**8 * ULP * np.maximum(np.abs(states[1:]), 1),
            )
            close = np.flatnonzero(np.diff(states) < least)
            losers = close + (ranks[close] < ranks[close + 1])
            losers = losers[ranks[losers] > 1]
            if not len(losers):
                return states
            states, ranks = np.delete(states, losers), np.delete(ranks, losers)

    def _excess(self, price: Curve, states: Array, heights: Array) -> Array:
        """Φ − P, less what rounding explains."""
        return heights - price.at(states) - 8 * ULP * np.abs(heights)

    def _peaks(self, price: Curve) -> tuple[Array, Array]:
        """Local maxima of Φ − P, highest first. Each is sought to the last digit, for cliffs."""
        excess = self._excess(price, self.probes, self.heights)
        left, right = np.diff(excess, prepend=-np.inf), np.diff(excess, append=-np.inf)
        tops = np.flatnonzero((left > 0) & (right <= 0))
        inner = np.nan_to_num(left - right, posinf=0)
        hopes = (excess + 4 * inner)[tops]
        # A narrow peak may show only as a bump on a slope.
        bends = (
            np.abs(np.diff(np.diff(self.heights) / np.diff(self.probes))) * np.diff(self.probes)[1:]
        )
        tops = np.union1d(
            tops[np.argsort(-hopes)[:MAX_PEAKS]], 1 + np.argpartition(-bends, 32)[:32]
        )
        points = self.probes[tops]
        gaps = np.diff(self.probes, prepend=self.probes[0], append=self.probes[-1])
        radii, rows = np.maximum(gaps[tops], gaps[tops + 1]), np.arange(len(tops))
        for _ in range(ZOOMS):
            tries = np.clip(
                points[:, None] + radii[:, None] * ZOOM, self.strip.low, self.strip.high
            )
            found = self._excess(price, tries.ravel(), self.payoff(tries.ravel())).reshape(
                tries.shape
            )
            points, radii, best = tries[rows, found.argmax(1)], radii / 4, found.max(1)
        order = np.argsort(-best)
        return points[order], best[order]

    def _plan(self, found: Envelope, peaks: Array) -> tuple[Plan, Array]:
        """Read the cuts and the bi-pools off the grid's answer. Also returns those cuts."""
        strip, planner = self.strip, self.planner
        used = np.flatnonzero(found.masses)
        # Means between the same two bends of P share a stretch, as do bends that follow each other.
        groups = np.where(found.pooled, np.cumsum(~found.pooled), -1)[used]
        starts = np.flatnonzero(np.diff(groups, prepend=-2))
        masses = np.add.reduceat(found.masses[used], starts)
        below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
        cuts = strip.place_of_mass(below, above)
        if len(cuts) > MAX_CUTS:
            cuts = cuts[np.sort(np.argsort(-np.maximum(masses[1:], masses[:-1]))[:MAX_CUTS])]
        pairs = []
        for rows in np.split(used, starts)[1:]:
            states = self.grid[rows]
            mean = np.average(states, weights=found.masses[rows])
            after = int(np.searchsorted(states, mean).clip(1, None))
            if found.pooled[rows[0]] and after < len(rows) and rows[after] - rows[after - 1] > 1:
                pairs.append(self._contacts(found, rows[after - 1 : after + 1], peaks))
        planner.pairs = np.array(pairs).reshape(-1, 2)
        places = np.unique(np.concatenate([[0, strip.size], cuts]))
        plan = planner.polished(planner.plan(places, ANY), ANY, RADII[:8])
        plan = planner.best_through(plan.cuts, ANY)
        return planner.best_through(planner.polished(plan, ANY).cuts, ANY), cuts

    def _contacts(self, found: Envelope, rows: Array, peaks: Array) -> Array:
        """Two grid points where P touches Φ, moved to the peaks beside them and off cliffs."""
        states = self.grid[rows]
        nearest = peaks[np.abs(peaks - states[:, None]).argmin(1)]
        beside = (nearest >= self.grid[rows - 1]) & (nearest <= self.grid[rows + 1])
        states = np.where(beside, nearest, states)
        tries = states[:, None] + self.planner.doubt * np.array([-2, 0, 2])
        values = self.payoff(tries.clip(self.strip.low, self.strip.high).ravel()).reshape(2, 3)
        tilt = values[:, 2] - values[:, 0]
        return states + 2 * self.planner.doubt * np.sign(tilt) * (
            np.abs(tilt) > self.planner.doubt**0.5
        )

    def _fitted(self, found: Envelope) -> Curve:
        """The grid's P, with shorter chords where it follows Φ, made convex to the last digit."""
        from scipy.optimize import isotonic_regression  # slow to import

        grid, strip = self.grid, self.strip
        follows = ~found.pooled & (found.masses > 0)
        cells = np.flatnonzero(follows[:-1] & follows[1:])
        knots, heights = grid, found.prices
        if len(cells):
            starts, ends = (strip.place_of_state(grid[cells + k]) for k in (0, 1))
            masses, means = strip.between(starts, ends)
            sag = masses * (np.interp(means, grid, heights) - self.payoff(means)).clip(0)
            shares = np.cbrt(sag)
            counts = shares * min(
                (4 * shares.sum() / self.aim) ** 0.5, MAX_CHORDS / (shares.sum() or 1)
            )
            extra = counts.astype(int)
            owner = np.repeat(np.arange(len(cells)), extra)
            steps = (np.arange(len(owner)) + 1 - (extra.cumsum() - extra)[owner]) / (
                extra[owner] + 1
            )
            states = strip.state(starts[owner] + steps * (ends - starts)[owner])
            knots, rows = np.unique(np.append(grid, states), return_index=True)
            lower = (
                np.minimum(self.payoff(states), np.interp(states, grid, heights))
                if len(states)
                else states
            )
            heights = np.append(heights, lower)[rows]
        corners = isotonic_regression(
            np.diff(heights) / np.diff(knots), weights=np.diff(knots)
        ).blocks
        return Curve(np.ones(1), knots[corners], heights[corners])

    def _keep(self, price: Curve) -> None:
        """Raise the price over every probe and peak, and keep it if it is the lowest."""
        peaks, excess = self._peaks(price)
        self.found_peaks = peaks[excess > self.aim / 64]
        states = np.append(self.probes, peaks)
        excess = np.append(self._excess(price, self.probes, self.heights), excess)
        middle = float(self.strip.state(self.strip.place_of_mass(np.array(0.5))))

        def raised(knots: Array, heights: Array) -> tuple[float, Curve]:
            far = knots[1:][knots[1:] < max(self.strip.high - middle, middle - self.strip.low)]
            grid = np.union1d(
                price.knots, np.clip(middle + np.append(far, -far), self.strip.low, self.strip.high)
            )
            total = Curve(
                price.axes,
                grid,
                price.at(grid) + Curve(price.axes, knots, heights).at(np.abs(grid - middle)),
            )
            return float(self.strip.hat_weights(grid) @ total.heights), total

        bound, price = cheapest_cover(np.abs(states - middle), excess, raised)
        if bound < self.bound:
            self.bound, self.price = bound, price


def even_places(strip: Strip, count: int) -> Array:
    """Places spread evenly by mass and by cell, and every atom if there are few."""
    places = np.append(
        strip.place_of_mass(np.linspace(0, 1, count)), np.linspace(0, strip.size, count)
    )
    places = np.append(places, [0, strip.size])
    if not strip.atomic:
        return np.unique(places)
    if strip.size <= 4 * count:
        return np.arange(strip.size + 1.0)
    lonely = np.argsort(-np.diff(strip.left))[: count // 4]  # on both sides of the widest gaps
    return np.unique(np.concatenate([places.round(), lonely, lonely + 1]))


def _apart(states: Array) -> Array:
    """Without the points that lie next to the one before, by the measure of their neighbours."""
    gaps = np.diff(states)
    around = np.minimum(np.append(gaps[1:], gaps[-1]), np.append(gaps[0], gaps[:-1]))
    crowded = 1 + np.flatnonzero(
        gaps <= np.maximum(NEGLIGIBLE * around, 2**8 * ULP * np.abs(states[1:]))
    )
    return np.delete(states, np.minimum(crowded, len(states) - 2))
