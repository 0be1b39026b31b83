"""Solve for one statistic: its plan, with or without a limit on the signals, and its price."""

from collections.abc import Iterator

import numpy as np

from ..._bounds.games import strict_payoff
from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._problem.problem import Problem
from ..._solution.policies.factors import Factor
from ..._solution.price import Price
from .optimum import ROUGH_AIM, LineOptimum, even_places
from .plans import BI_POOL, POOL, REVEAL, Plan, Planner, allowing
from .signals import logits_of, stretches_of, with_stand_ins

AIM = 2e-3  # of the problem's: the method is exact, so it goes on to more digits
HASTY_AIM = 0.1  # the same for one of many searches, whose further digits nobody sees
MEAN_ERROR, TABLE_MEAN_ERROR = 1e-10, 1e-7  # how well a mean is known: exactly, or from a table
COARSE_MEAN_ERROR = 2e-6  # from the coarse table, whose wider bars shift a mean more
PAIR_WORK = 2**23  # places squared times signals, in the dynamic program
MAX_PLACES = 1100


class Axis:
    """Φ along one direction through the prior's mean, less its value there."""

    def __init__(self, problem: Problem, axis: Array, level: float, hints: Array) -> None:
        self.problem = problem
        self.axis = axis
        self.level = level
        self.hints = hints
        space = problem.space
        share = HASTY_AIM if problem.is_hasty else AIM
        self.aim = max(share * problem.aim / space.dim, 10 * problem.objective.noise)
        self.strip: Strip = space.strip_along(axis)
        coarse = space.strip_along(axis, coarse=True)
        self.mean_error = MEAN_ERROR if coarse is self.strip else TABLE_MEAN_ERROR
        if self.aim > ROUGH_AIM and coarse is not self.strip and not problem.game:
            self.strip = coarse
            self.mean_error = COARSE_MEAN_ERROR
        self.mean_error = max(self.mean_error, problem.mean_error)
        self.whole = np.array([0.0, self.strip.size])
        self.plan = Plan(self.whole, np.array([POOL]), np.zeros((1, 2)), 0.0)
        self.price: Price | None = None
        self.bound = np.inf
        self._planner: Planner | None = None
        self._game = strict_payoff(problem.objective, problem.game) if problem.game else None

    def payoff(self, states: Array) -> Array:
        if self._game:
            return self._game(states) - self.level
        return self.problem.objective.exact_values(np.outer(states, self.axis)) - self.level

    @property
    def planner(self) -> Planner:
        self._planner = self._planner or Planner(self.strip, self.payoff, self.mean_error)
        return self._planner

    @property
    def is_silent(self) -> bool:
        return self.plan.signals == 1 and self.plan.kinds[0] == POOL

    def rounds(self) -> Iterator[None]:
        """Find the best plan with no limit. It, the price and the bound improve with each round."""
        if not self._game and self._solve_quadratic():
            yield
            return
        optimum = LineOptimum(self.strip, self.payoff, self.aim, self.mean_error, self.hints)
        self._planner = optimum.planner
        if self._game:  # it never needs to reveal
            optimum.planner.reveal_fee = 1 / self.aim
        for _ in optimum.rounds():
            if optimum.price:
                curve = optimum.price._replace(axes=self.axis)
                self.price = Price.zero(len(self.axis))._replace(curves=(curve,))
            self.plan = optimum.plan
            self.bound = optimum.bound
            yield

    def _solve_quadratic(self) -> bool:
        """A parabola is revealed if it curves up, and else pooled."""
        probes = 2**17 if len(self.axis) <= 3 else 2**12
        if self.strip.atomic or self._parabola(9) is None:  # most payoffs fail on a few points
            return False
        parabola = self._parabola(probes)
        if parabola is None:
            return False
        bend, slope, level = parabola
        self.price = Price(np.append(slope * self.axis, level)[None])
        self.bound = level
        if bend > self.aim / 8:
            nodes, masses = self.strip.nodes(*self.whole)
            self.price = self.price._replace(squares=self.axis[:, None] * bend**0.5)
            self.bound += bend * float((masses * nodes**2).sum())
            self.plan = self.plan._replace(kinds=np.array([REVEAL]))
        self.plan = self.plan._replace(value=self.bound)
        return True

    def _parabola(self, count: int) -> Array | None:
        """The coefficients of z², z and 1, if they fit Φ at about so many points."""
        strip = self.strip
        by_cell = strip.state(np.linspace(0, strip.size, count))
        states = np.concatenate([by_cell, self.hints, np.linspace(strip.low, strip.high, count)])
        sizes = 1 + states**2  # so that a far tail does not outweigh the rest
        values = self.payoff(states) / sizes
        powers = np.column_stack([states**2, states, np.ones(len(states))]) / sizes[:, None]
        fit = np.linalg.lstsq(powers.T @ powers, powers.T @ values)[0]
        misfit = values - np.einsum("kp,p", powers, fit)
        if np.abs(misfit).max() > max(self.aim / 8, NEGLIGIBLE * abs(fit[0])):
            return None
        return fit + [0, 0, misfit.max()]

    def unrandomised(self, loss: float) -> Plan:
        """The plan, without randomising where that is not allowed or gains less than `loss`."""
        plan = self.plan
        strip = self.strip
        splits = strip.atomic and (plan.cuts != plan.cuts.round()).any()
        if not splits and (self.problem.randomize or BI_POOL not in plan.kinds):
            return plan
        planner = self.planner.without_randomising()
        kinds = np.array([[True], [True], [False]])
        if self.problem.randomize:
            cuts = planner.polished(plan._replace(cuts=plan.cuts.round()), kinds).cuts
            plain = planner.best_through(cuts, kinds)
            return plain if plain.value > plan.value - loss else plan
        places = np.union1d(
            even_places(strip, MAX_PLACES // 3), plan.cuts.round() if strip.atomic else plan.cuts
        )
        return planner.polished(planner.best_through(places, kinds), kinds)

    def limited(self, signals: int) -> Plan:
        """The best plan with at most so many signals."""
        strip = self.strip
        planner = self.planner
        if not self.problem.randomize:
            planner = planner.without_randomising()
        planner.fee = 0.0
        plan = self.unrandomised(0.0)
        spread = with_stand_ins(planner, plan, planner.noise, signals)
        options = []
        if spread.signals <= signals:
            options.append(planner.plan(spread.cuts, allowing(spread.kinds)))
        count = int(min((PAIR_WORK / signals) ** 0.5, MAX_PLACES))
        if count > signals or not options:
            even = strip.place_of_state(np.linspace(strip.low, strip.high, count // 4))
            finer = with_stand_ins(planner, plan, planner.noise, min(2 * signals, count // 2)).cuts
            places = np.unique(np.concatenate([even_places(strip, count // 3), even, finer]))
            if strip.atomic and self.problem.randomize and strip.size < count // 2:
                places = np.union1d(places, np.linspace(0, strip.size, count // 2))
            options.append(planner.best_with(places, signals))
        options = [planner.polished(option) for option in options]
        return max(options, key=lambda option: option.value - planner.noise * option.signals)

    def factor(self, plan: Plan, shape: Plan) -> Factor:
        """`shape` is the plan that this one stands in for."""
        logits, soft, told = logits_of(self.strip, plan)
        return Factor(self.axis, logits, float(soft), told, stretches_of(self.strip, shape))
