"""The best plan on a line and its price: solve on a grid, polish, and refine the grid to suit."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._bounds.growth import cheapest_cover
from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, ULP
from ..._solution.price import Curve
from .envelope import Envelope, lowest_price
from .plans import POOL, RADII, Plan, Planner

GRID = 400  # points from each of three spacings: even in mass, in state and in cells
PROBES = 2**16
MAX_ROUNDS = 8
ROUGH_AIM = 1e-5  # for a wider one, as a frontier has, the grid's cuts and a coarse table may do
MAX_PEAKS = 256
MAX_CUTS = 400
BUMPS = 32  # the sharpest bends of Φ, where a peak is always sought
ZOOM = np.linspace(-1, 1, 17)
ZOOMS = 12
LEVEL = 1e-4  # of the aim: a zoom that varies less has found its peak
CLOSEST = 1e-4  # of the first grid's spacing: closer points would cost the Newton system its digits
RINGS = np.array([0, -1, 1, -8, 8, -64, 64, -512, 512]) * 8 * CLOSEST
MAX_CHORDS = 2**14
RESOLUTION = 2**8 * ULP  # relative: closer states differ by little more than rounding
ANY = np.ones((3, 1), dtype=bool)


class LineOptimum:
    """`plan`, `price` and `bound` are the best so far. All is in standard units."""

    def __init__(self, planner: Planner, aim: float, hints: Array) -> None:
        self.planner = planner
        self.strip = strip = planner.strip
        self.payoff = payoff = planner.payoff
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
        if len(hints):
            hints = hints[np.argsort(-payoff(hints))]
        self.grid = self._with(self.first, hints)
        self.plan = planner.plan(np.array([0.0, strip.size]), ANY)
        self.price: Curve | None = None
        self.bound = np.inf

    def rounds(self) -> Iterator[None]:
        gap = np.inf
        for _ in range(MAX_ROUNDS):
            envelope = lowest_price(self.strip, self.grid, self.payoff(self.grid))
            peaks, excess = self._peaks(Curve(np.ones(1), self.grid, envelope.prices))
            cuts = self._cuts(envelope)
            self.planner.pairs = self._pairs(envelope, peaks)
            plan = self._plan_near(cuts, float(self.strip.hat_weights(self.grid) @ envelope.prices))
            self.plan = max(self.plan, plan, key=lambda one: one.value)
            fitted = self._fitted(envelope)
            fitted_peaks, fitted_excess = self._peaks(fitted)
            self._keep(fitted, fitted_peaks, fitted_excess)
            yield
            before, gap = gap, self.bound - self.plan.value
            if gap <= self.aim + 10 * self.planner.mean_error or before / 2 < gap < 32 * self.aim:
                return
            slight = self.aim / 64
            rings = self._rings(plan, cuts, peaks[excess > slight])
            self.grid = self._with(
                self.grid, np.append(rings, fitted_peaks[fitted_excess > slight])
            )

    def _rings(self, plan: Plan, cuts: Array, peaks: Array) -> Array:
        """New grid points round the peaks, the plan's means and cuts, and these other cuts."""
        means = self.strip.between(plan.cuts[:-1], plan.cuts[1:])[1][plan.kinds == POOL]
        ends = self.strip.state(np.append(plan.cuts, cuts))
        centres = np.concatenate([peaks, means, self.planner.pairs.ravel(), ends])
        return centres + np.multiply.outer(RINGS, self._spacing(centres))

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
                RESOLUTION * np.maximum(np.abs(states[1:]), 1),
            )
            close = np.flatnonzero(np.diff(states) < least)
            losers = np.where(ranks[close] < ranks[close + 1], close + 1, close)
            losers = losers[ranks[losers] > 1]
            if not len(losers):
                return states
            states, ranks = np.delete(states, losers), np.delete(ranks, losers)

    def _excess(self, price: Curve, states: Array, heights: Array) -> Array:
        """Φ − P, less what rounding explains."""
        return heights - price.at(states) - 8 * ULP * np.abs(heights)

    def _peaks(self, price: Curve) -> tuple[Array, Array]:
        """Local maxima of Φ − P, highest first. At a cliff, one is sought to the last digit."""
        tops = self._promising_probes(price)
        points = self.probes[tops]
        last = len(self.probes) - 1
        before, after = (self.probes[(tops + side).clip(0, last)] for side in (-1, 1))
        radii = np.maximum(points - before, after - points)
        highest = np.zeros(len(tops))
        live = np.arange(len(tops))
        for _ in range(ZOOMS):
            tries = points[live, None] + radii[live, None] * ZOOM
            states = tries.clip(self.strip.low, self.strip.high).ravel()
            excess = self._excess(price, states, self.payoff(states)).reshape(tries.shape)
            points[live] = states.reshape(tries.shape)[np.arange(len(live)), excess.argmax(1)]
            highest[live] = excess.max(1)
            radii *= ZOOM[1] - ZOOM[0]
            live = live[np.ptp(excess, axis=1) > LEVEL * self.aim]
            if not len(live):
                break
        order = np.argsort(-highest)
        return points[order], highest[order]

    def _promising_probes(self, price: Curve) -> Array:
        """The rows of the probes beside which Φ − P may have one of its highest peaks."""
        excess = self.heights - np.interp(self.probes, price.knots, price.heights)
        rises = np.diff(excess, prepend=-np.inf, append=-np.inf)
        tops = np.flatnonzero((rises[:-1] > 0) & (rises[1:] <= 0))
        hopes = excess[tops] + 4 * np.nan_to_num(rises[tops] - rises[tops + 1], posinf=0)
        return np.union1d(tops[np.argsort(-hopes)[:MAX_PEAKS]], self._bumps)

    @cached_property
    def _bumps(self) -> Array:
        """A narrow peak may show only as a bump on a slope."""
        widths = np.diff(self.probes)
        bends = np.abs(np.diff(np.diff(self.heights) / widths)) * widths[1:]
        return 1 + np.argpartition(-bends, BUMPS)[:BUMPS]

    def _cuts(self, envelope: Envelope) -> Array:
        """The places between the stretches of the grid's answer, or between its heaviest."""
        used, starts = _stretches(envelope)
        masses = np.add.reduceat(envelope.masses[used], starts)
        below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
        cuts = self.strip.place_of_mass(below, above)
        if len(cuts) > MAX_CUTS:
            cuts = cuts[np.sort(np.argsort(-np.maximum(masses[1:], masses[:-1]))[:MAX_CUTS])]
        return cuts

    def _pairs(self, envelope: Envelope, peaks: Array) -> Array:
        """The two means of each bi-pool in the grid's answer, (k, 2)."""
        used, starts = _stretches(envelope)
        pairs = []
        for rows in np.split(used, starts)[1:]:
            states = self.grid[rows]
            mean = np.average(states, weights=envelope.masses[rows])
            after = int(np.searchsorted(states, mean).clip(1, None))
            if envelope.pooled[rows[0]] and after < len(rows) and rows[after] - rows[after - 1] > 1:
                pairs.append(self._contacts(rows[after - 1 : after + 1], peaks))
        return np.array(pairs).reshape(-1, 2)

    def _contacts(self, rows: Array, peaks: Array) -> Array:
        """Two grid points where P touches Φ, moved to the peaks beside them and off cliffs."""
        states = self.grid[rows]
        nearest = peaks[np.abs(peaks - states[:, None]).argmin(1)]
        beside = (nearest >= self.grid[rows - 1]) & (nearest <= self.grid[rows + 1])
        states = np.where(beside, nearest, states)
        error = self.planner.mean_error
        tries = states[:, None] + error * np.array([-2, 0, 2])
        values = self.payoff(tries.clip(self.strip.low, self.strip.high).ravel()).reshape(2, 3)
        rise = values[:, 2] - values[:, 0]
        # A slope rises by about the error and a cliff by about 1. Part them at the geometric mean.
        on_cliff = np.abs(rise) > np.sqrt(error)
        return np.where(on_cliff, states + 2 * error * np.sign(rise), states)

    def _plan_near(self, cuts: Array, bound: float) -> Plan:
        """Polish the cuts and drop those that do not pay, first roughly and then in full."""
        planner = self.planner
        plan = planner.plan(np.unique(np.concatenate([[0, self.strip.size], cuts])), ANY)
        if self.aim > ROUGH_AIM and bound - plan.value < self.aim / 2:
            return planner.best_through(plan.cuts, ANY)
        for radii in RADII[:8], RADII:
            plan = planner.best_through(planner.polished(plan, ANY, radii).cuts, ANY)
        return plan

    def _fitted(self, envelope: Envelope) -> Curve:
        """The grid's P, with shorter chords where it follows Φ, made convex to the last digit."""
        knots, heights = self.grid, envelope.prices
        states = self._chord_ends(envelope)
        if len(states):
            lower = np.minimum(self.payoff(states), np.interp(states, knots, heights))
            knots, rows = np.unique(np.append(knots, states), return_index=True)
            heights = np.append(heights, lower)[rows]
        return Curve(np.ones(1), knots, heights).convex_minorant()

    def _chord_ends(self, envelope: Envelope) -> Array:
        """New knots in the cells where P follows Φ. Each gets them by the cube root of its sag."""
        grid = self.grid
        strip = self.strip
        follows = ~envelope.pooled & (envelope.masses > 0)
        cells = np.flatnonzero(follows[:-1] & follows[1:])
        if not len(cells):
            return np.zeros(0)
        starts = strip.place_of_state(grid[cells])
        ends = strip.place_of_state(grid[cells + 1])
        masses, means = strip.between(starts, ends)
        sag = masses * (np.interp(means, grid, envelope.prices) - self.payoff(means)).clip(0)
        shares = np.cbrt(sag)
        total = shares.sum()
        if not total:
            return np.zeros(0)
        counts = (shares * min((4 * total / self.aim) ** 0.5, MAX_CHORDS / total)).astype(int)
        owners = np.repeat(np.arange(len(cells)), counts)
        ranks = np.arange(len(owners)) + 1 - (counts.cumsum() - counts)[owners]  # 1, 2, … in each
        return strip.state(starts[owners] + ranks / (counts[owners] + 1) * (ends - starts)[owners])

    def _keep(self, price: Curve, peaks: Array, peak_excess: Array) -> None:
        """Raise the price over every probe and peak, and keep it if it is the lowest."""
        strip = self.strip
        states = np.append(self.probes, peaks)
        excess = np.append(self._excess(price, self.probes, self.heights), peak_excess)
        middle = float(strip.state(strip.place_of_mass(np.array(0.5))))

        def raised(radii: Array, heights: Array) -> tuple[float, Curve]:
            inside = radii[1:][radii[1:] < max(strip.high - middle, middle - strip.low)]
            bends = np.clip(middle + np.append(inside, -inside), strip.low, strip.high)
            knots = np.union1d(price.knots, bends)
            cover = Curve(price.axes, radii, heights).at(np.abs(knots - middle))
            total = Curve(price.axes, knots, price.at(knots) + cover)
            return float(strip.hat_weights(knots) @ total.heights), total

        bound, price = cheapest_cover(np.abs(states - middle), excess, raised)
        if bound < self.bound:
            self.bound = bound
            self.price = price


def _stretches(envelope: Envelope) -> tuple[Array, Array]:
    """The grid points that are means, and where in that list each stretch starts."""
    used = np.flatnonzero(envelope.masses)
    # Means between the same two bends of P share a stretch, as do bends that follow each other.
    groups = np.where(envelope.pooled, np.cumsum(~envelope.pooled), -1)[used]
    return used, np.flatnonzero(np.diff(groups, prepend=-2))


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
        gaps <= np.maximum(NEGLIGIBLE * around, RESOLUTION * np.abs(states[1:]))
    )
    return np.delete(states, np.minimum(crowded, len(states) - 2))
