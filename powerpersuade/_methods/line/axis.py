"""Solve for one statistic: its plan, with or without a limit on the signals, and its price."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._bounds.games import strict_payoff
from ..._geometry.line_moments import sags
from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._problem.problem import MAX_SIGNALS, Problem
from ..._solution.price import Price
from .optimum import ROUGH_AIM, LineOptimum, even_places
from .plans import BI_POOL, POOL, REVEAL, UNMIXED, Plan, Planner, allowing
from .signals import with_stand_ins
from .straight import straightened

AIM = 2e-3  # of the problem's: the method is exact, so it goes on to more digits
HASTY_AIM = 0.1  # the same for one of many searches, whose further digits nobody sees
MEAN_ERROR, TABLE_MEAN_ERROR = 1e-10, 1e-7  # how well a mean is known: exactly, or from a table
COARSE_MEAN_ERROR = 2e-6  # from the coarse table, whose wider bars shift a mean more
PAIR_WORK = 2**23  # places squared times signals, in the dynamic program
MAX_PLACES = 1100
ATOM_PROBES = 2**13  # for a parabola on atoms, from each of two spacings
CHORD_PROBES = 2**15  # from each of two spacings
CHORD_STRIDES = 1, 8, 64, 512, 4096  # short chords find kinks, and long ones a slight bend
ROUNDINGS = 64  # of the payoff, by which it may miss a chord and still count as straight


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
        self._game = strict_payoff(problem.objective, problem.game) if problem.game else None

    def payoff(self, states: Array) -> Array:
        if self._game:
            return self._game(states) - self.level
        return self.problem.objective.exact_values(np.outer(states, self.axis)) - self.level

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.strip, self.payoff, self.mean_error, self.problem.clock.check)

    @cached_property
    def _quadratic(self) -> Array | None:
        """The coefficients of z², z and 1, if Φ is a parabola."""
        if self._game or self._parabola(9) is None:  # most payoffs fail on a few points
            return None
        if self.strip.atomic:
            return self._parabola(ATOM_PROBES)
        return self._parabola(2**17 if len(self.axis) <= 3 else 2**12)

    @property
    def is_parabola(self) -> bool:
        """That curves up."""
        return self._quadratic is not None and self._quadratic[0] > self.aim / 8

    @cached_property
    def is_convex(self) -> bool:
        """Whether Φ is below every chord that is tried, and worth revealing."""
        if self._game or self.is_silent:
            return False
        if self.is_parabola:
            return True
        states = np.unique(self._probes(CHORD_PROBES))
        heights = self.payoff(states)
        rounding = ROUNDINGS * self.problem.objective.noise * (1 + np.abs(states) + np.abs(heights))
        for stride in CHORD_STRIDES:
            allowed = np.maximum(rounding[: -2 * stride], rounding[2 * stride :])
            if (sags(states, heights, stride) < -allowed).any():
                return False
        return True

    def _probes(self, count: int) -> Array:
        strip = self.strip
        by_cell = strip.state(np.linspace(0, strip.size, count))
        return np.concatenate([by_cell, self.hints, np.linspace(strip.low, strip.high, count)])

    @property
    def is_silent(self) -> bool:
        return self.plan.signals == 1 and self.plan.kinds[0] == POOL

    def rounds(self) -> Iterator[None]:
        """Find the best plan with no limit. It, the price and the bound improve with each round."""
        if self._solve_quadratic():
            yield
            return
        optimum = LineOptimum(self.planner, self.aim, self.hints)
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
        if self._quadratic is None:
            return False
        # On atoms it has had few probes, so it serves only for k-means, whose gap is mostly open.
        has_limit = self.problem.n_signals and self.strip.size > MAX_SIGNALS
        if self.strip.atomic and not (has_limit and self.is_parabola):
            return False
        if self.strip.atomic and self._passes_at_an_atom(self._quadratic):
            return False
        bend, slope, level = self._quadratic
        self.price = Price(np.append(slope * self.axis, level)[None])
        self.bound = level
        if self.is_parabola:
            self.price = self.price._replace(squares=self.axis[:, None] * bend**0.5)
            self.bound += bend * self.strip.mean_square()
            self.plan = self.plan._replace(kinds=np.array([REVEAL]))
        self.plan = self.plan._replace(value=self.bound)
        return True

    def _passes_at_an_atom(self, parabola: Array) -> bool:
        """Whether Φ is above it there, by more than `_parabola` allows."""
        states = self.strip.left
        excess = self.payoff(states) - np.polyval(parabola, states)
        allowed = max(self.aim / 8, NEGLIGIBLE * abs(parabola[0]))
        return bool((excess > allowed * (1 + states**2)).any())

    def _parabola(self, count: int) -> Array | None:
        """The coefficients of z², z and 1, if they fit Φ at about so many points."""
        states = self._probes(count)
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
        if self.problem.randomize:
            cuts = planner.polished(plan._replace(cuts=plan.cuts.round()), UNMIXED).cuts
            plain = planner.best_through(cuts, UNMIXED)
            return plain if plain.value > plan.value - loss else plan
        places = np.union1d(
            even_places(strip, MAX_PLACES // 3), plan.cuts.round() if strip.atomic else plan.cuts
        )
        return planner.polished(planner.best_through(places, UNMIXED), UNMIXED)

    def straightened(self, plan: Plan) -> Plan:
        """With a pool in the place of each straight piece that it reveals."""
        if REVEAL not in plan.kinds or self.is_parabola:
            return plan
        return straightened(self.planner, plan, ROUNDINGS * self.problem.objective.noise, self.aim)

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
