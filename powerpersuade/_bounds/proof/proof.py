"""Raise a price until it is proved to be above the payoff, by as little as the work allows."""

from collections.abc import Iterator

import numpy as np

from ..._inputs import Array
from ..._numbers import ROUNDING
from ..._problem.problem import Problem
from ..._solution.price import Price
from ..enclosure.refusals import NotProved
from ..enclosure.structure import Structure
from .boxes import BoxSearch
from .charts import Atlas
from .formulas import Formula
from .gauge import Gauge
from .integrals import integrator_for
from .plans import Plan, plans, structure_of
from .prices import prepared
from .quadratic import quadratic_excess
from .tails import marginals_of

LOOSEST = 1e-3  # of the payoff's spread: the slack of the first sweep
FINEST = 2e-3  # of the gap that counts as closed: that of the last
TIGHTER = 4  # each sweep than the one before, which about halves each side of a box
SECOND = 2**25  # the work of about one
# The work that may be spent: on any proof, and on one that is within the tolerance; on one that
# leaves the status as it was; and on more digits.
MOST_WORK, STATUS_WORK, SPARE_WORK = 60 * SECOND, 8 * SECOND, 1.5 * SECOND
EARLY_WORK, HOPELESS = 8 * SECOND, 1e-3  # after that, this share of the domain must be closed
NO_FORMULA = (
    "the price is the convex payoff itself, which leaves nothing to check it against; "
    "leave out reveal=True on a bounded prior, or use fewer dimensions"
)
TOO_MANY_BOXES = (
    "it ran out of its budget of boxes; write the payoff with fewer steps, in up to three linear "
    "scores, or as a sum over the coordinates"
)
TOO_MANY_FACES = (
    "the payoff is above the price somewhere round the states, whose hull has too many faces to "
    "tell if that is inside; use fewer coordinates"
)


class Proof:
    """`price` is of y − centre. `tolerance` is the gap that counts as closed, `gap` its own."""

    def __init__(self, problem: Problem, price: Price, tolerance: float, gap: float) -> None:
        if price.follows or price.hull is not None:
            raise NotProved(NO_FORMULA)
        self.price = price
        self.problem = problem
        self.tolerance = tolerance
        self.widest = max(tolerance, gap) / 2  # the slack that at most about doubles the gap
        # And one that keeps a closed gap closed, or an open one much as it is.
        self.harmless = (tolerance - gap) / 2 if gap < tolerance else gap / 8
        self.cover: Price | None = None  # a price that is proved to be above Φ
        self.is_tight = False  # whether it was raised by no more than `widest` in vain
        self.peak: Array | None = None  # in standard coordinates, where Φ is clearly above `price`

    def steps(self) -> Iterator[float]:
        """Do the work, and now and then say by how much the price has been raised."""
        problem = self.problem
        self.price = prepared(problem, self.price, 2 * self.widest)
        integrator_for(problem, self.price)  # if there is none, say so at once
        formula = Formula(problem.objective)
        atlas = Atlas(problem.space, marginals_of(problem.space))
        gauge = Gauge(problem, formula, atlas, self.price)
        structure = structure_of(formula, atlas)
        if self._closes_as_quadratic(gauge, structure):
            return
        for plan in plans(gauge, structure):
            try:
                return (yield from self._sweeps(gauge, plan))
            except NotProved as reason:
                if self.cover:  # by an earlier sweep
                    return
                last_reason = str(reason)
        raise NotProved(last_reason)

    def _closes_as_quadratic(self, gauge: Gauge, structure: Structure) -> bool:
        if structure.is_linear or not structure.is_quadratic:
            return False
        if len(self.price.planes) > 1 or self.price.curves or gauge.atlas.marginals:
            return False
        if np.any(gauge.atlas.blur > ROUNDING * gauge.atlas.sizes):  # states lie off the flat
            return False
        excess = quadratic_excess(gauge, gauge.atlas.whole())
        if excess <= max(self.harmless / TIGHTER**2, FINEST * self.tolerance):
            self.cover, self.is_tight = self.price.raised(excess), True
        return self.is_tight

    def _sweeps(self, gauge: Gauge, plan: Plan) -> Iterator[float]:
        """Each is a whole proof, and tighter than the last."""
        finest = max(FINEST * self.tolerance, min(gauge.formula.noise, self.widest))
        terms = _Terms(gauge, plan, finest)
        slack = max(LOOSEST * self.problem.objective.scale, finest)
        last_report = gauge.work
        while True:
            start = gauge.work
            for _ in terms.sweep(slack):
                self._note_peak(terms)
                if gauge.work > MOST_WORK or self._is_hopeless(gauge, terms):
                    raise NotProved(TOO_MANY_BOXES)
                if gauge.work > last_report + SECOND:
                    last_report = gauge.work
                    yield terms.seen() + slack
            if terms.is_roomy and terms.seen() > terms.gain() + self.widest:
                raise NotProved(TOO_MANY_FACES)
            self.cover = terms.covering(self.price)
            self.is_tight = slack <= self.widest
            # A sweep has up to TIGHTER^(r / 2) times the boxes of the last, but mostly about twice.
            if slack <= finest or gauge.work + 2 * (gauge.work - start) > self._allowed_work(slack):
                return
            slack = max(slack / TIGHTER, finest)

    def _allowed_work(self, slack: float) -> float:
        """In all, for a tighter proof than that with this slack."""
        if slack > self.widest:
            return MOST_WORK
        return STATUS_WORK if slack > self.harmless else SPARE_WORK

    def _is_hopeless(self, gauge: Gauge, terms: "_Terms") -> bool:
        is_first = self.cover is None and len(terms.searches) == 1
        return is_first and gauge.work > EARLY_WORK and terms.searches[0].closed_share < HOPELESS

    def _note_peak(self, terms: "_Terms") -> None:
        if terms.gain() > self.tolerance / 4:
            self.peak = self.problem.space.frame.inward(terms.summit()[None])[0]


class _Terms:
    """With g = Φ − P and the prior's mean c: g(m) = g(c) + Σ [g(m on one chart, else c) − g(c)]."""

    def __init__(self, gauge: Gauge, plan: Plan, least_slack: float) -> None:
        self.centre = gauge.centre
        self.is_roomy = any(chart.is_roomy for chart in plan)
        self.base = 0.0  # at most g(c); with one term, any number will do
        if len(plan) > 1:
            (value,), (error,) = gauge.at_points(gauge.centre[None])
            if not np.isfinite(error):
                raise NotProved("the payoff cannot be bounded at the prior's mean")
            self.base = float(value - error)
        self.searches = [BoxSearch(gauge, one, self.base, least_slack / len(plan)) for one in plan]

    def sweep(self, slack: float) -> Iterator[None]:
        for search in self.searches:
            yield from search.sweep(slack / len(self.searches))

    def _total(self, of_each: list[float]) -> float:
        return float(sum(of_each) - (len(of_each) - 1) * self.base)

    def seen(self) -> float:
        """The excess that no sweep can bring the bound below, tails aside."""
        return self._total([search.seen[0] for search in self.searches])

    def gain(self) -> float:
        """The excess at the `summit`, weighted. Off a box, the terms' best may not go together."""
        if self.is_roomy and len(self.searches) > 1:
            return 0.0
        return self.base + sum(search.gain for search in self.searches)

    def summit(self) -> Array:
        summit = self.centre
        for search in self.searches:
            summit = np.where(search.summit != self.centre, search.summit, summit)
        return summit

    def covering(self, price: Price) -> Price:
        """Raised by the excess in the cores, and with a curve for what more each tail needs."""
        curves = list(price.curves)
        for search in self.searches:
            if marginal := search.chart.marginal:
                lower = len(marginal.tails[0].radii) - 1
                more = np.split(search.excess[1:] - search.excess[0], [lower])
                for tail, of_rings in zip(marginal.tails, more, strict=True):
                    curves += filter(None, [tail.cover(search.chart.basis[0], of_rings)])
        excess = self._total([search.excess[0] for search in self.searches])
        return price._replace(curves=tuple(curves)).raised(excess)
