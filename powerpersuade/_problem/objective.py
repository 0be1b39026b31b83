"""The payoff in standard coordinates and units, with its first two derivatives."""

import math
import warnings
from functools import cached_property
from typing import TypeGuard

import numpy as np

from .._calling import CHUNK, TRIAL_MEANS, Caller
from .._geometry.domain import Domain
from .._geometry.space import Space
from .._inputs import Array
from .._numbers import NEGLIGIBLE, ULP
from .._payoffs.base import Payoff, no_gradient
from .._payoffs.finite_actions import game_of
from .._payoffs.game import Game
from .._payoffs.weighted import Weighted, costs_information, game_term
from .._planes import lift
from .._solution.price import Price
from .game import standard_planes

INSET = 1e-12  # points are pulled in by this share, since Φ may be undefined on the boundary
RESOLVED = 1e3  # the spread is at least so many roundings of the payoff
# Steps of differences, as shares of the domain: of exact slopes, of differenced ones, and the most.
FINE_STEP, COARSE_STEP, MAX_STEP, MAX_SECOND_STEP = 1e-6, 1e-3, 0.01, 0.03
NOISY = 1e-12  # with more noise than this, differences of differences need a longer step
NUDGE = 1e-5  # a step function keeps its value over this share of the domain
SLOPE_ERROR = 0.05  # autograd and differences that are further apart contradict each other
RANGE_TO_SPREAD = 16  # about a step's height over its mean distance from the best plane
SPREAD_ACTIONS = 256  # are enough to tell a game's spread
FEW = 0.1  # the share of the probes that kinks can explain
PROBES = 1024
BATCH_EFFECT, BATCH_ROUNDING = 1e-4, 1e-5  # of the range and the size: more than float32 explains
# A game's probes only set its units, and each costs as much as its table has entries. The same
# holds less a cost of information, where a cap takes a dozen objectives.
LARGE_GAME, FEW_PROBES = 2**12, 32
FINE_GRID = {1: 2**17 + 1, 2: 513, 3: 73}  # probes an axis, by the dimension


class Objective:
    """(Φ − trend) / scale. The affine `trend` has the same mean under every policy.

    No point outside the domain is ever passed to the payoff.
    """

    def __init__(self, space: Space, payoff: Payoff, game: Game | None = None) -> None:
        self.space = space
        self.game = game or game_of(payoff)
        self.game_term = self.game or game_term(payoff)
        self.frame = space.frame
        count = PROBES
        is_large = self.game_term is not None and self.game_term.sender.size > LARGE_GAME
        if is_large or costs_information(payoff):
            count = FEW_PROBES
        self.probes = scatter(space, count, np.random.default_rng(0))
        states = self.states(self.probes)
        self.caller = Caller(payoff, states[:TRIAL_MEANS], space.device)
        values = self.caller.values(states)
        if not self.game:
            _check_rows_apart(self.caller, states, values)
        self._level = float(np.median(values))
        self.trend: Array = np.zeros(space.dim + 1)
        if self.game or count > 2 * space.dim:  # fewer probes would all be on the trend
            self.trend = np.linalg.lstsq(lift(self.probes), values - self._level)[0]
        rest = values - self._level - lift(self.probes) @ self.trend
        self.trend[-1] += self._level
        rounding = self.caller.precision * np.abs(values).max()
        if isinstance(payoff, Weighted):  # its terms may cancel
            rounding = payoff.rounding(states)
        self.scale = float(max(np.abs(rest).mean(), np.ptp(rest) / 100, RESOLVED * rounding) or 1.0)
        shift = np.abs(self.frame.centre) @ np.abs(self.frame.forward).max(1)
        self.state_noise = float(ULP * (1 + shift))  # the rounding of a state, in standard units
        self.noise = float(rounding / self.scale + self.state_noise)
        self.autograd = self.caller.differentiable
        self.probe_values = values  # in the user's units
        self._is_autograd_checked = False

    @property
    def domain(self) -> Domain:
        return self.space.domain

    @cached_property
    def spread(self) -> float:
        """How far Φ is from affine. A game's probes may all meet one action; its table tells."""
        game = self.game_term
        if game is None:
            return self.scale
        some = np.unique(np.linspace(0, len(game.sender) - 1, SPREAD_ACTIONS).astype(int))
        sender = standard_planes(game.sender[some], self.frame)
        differences = np.ptp(sender, axis=0)
        return max(self.scale, float(differences[-1] + differences[:-1].max()) / RANGE_TO_SPREAD)

    @cached_property
    def rest(self) -> "Objective":
        """Of a sum, the terms beside its game. Any other payoff is all rest."""
        payoff = self.caller.function
        return Objective(self.space, payoff.rest) if self._is_game_and_more(payoff) else self

    def _is_game_and_more(self, payoff: Payoff) -> TypeGuard[Weighted]:
        return isinstance(payoff, Weighted) and self.game_term is not None

    def beside_game(self, states: Array) -> Array:
        """What those terms pay, in the user's units."""
        if self.game:
            return np.zeros(len(states))
        return self._with_limits(self._rest_caller, states, finite=True)

    @cached_property
    def _rest_caller(self) -> Caller:
        payoff = self.caller.function
        if not self._is_game_and_more(payoff):
            return self.caller
        return Caller(
            payoff.rest, self.states(self.probes[:TRIAL_MEANS]), self.space.device, gradients=False
        )

    def check_autograd(self) -> None:
        """Distrust it where differences contradict it."""
        if self.autograd and not self._is_autograd_checked:
            self.autograd = self._autograd_is_right()
        self._is_autograd_checked = True

    def require_gradient(self) -> None:
        """The same, and refuse a step function."""
        self.check_autograd()
        if self.is_step_function:
            raise no_gradient()

    def _autograd_is_right(self) -> bool:
        points = self.probes[:64]
        try:
            exact = self._slopes(points)[1]
        except RuntimeError as error:  # as for heaviside and //
            if "not implemented" not in str(error):
                raise
            return False
        rough = self._differences(points)[1]
        allowed = SLOPE_ERROR * np.abs(rough).sum(1) + COARSE_STEP + 10 * self.noise / FINE_STEP
        return bool((np.abs(exact - rough).sum(1) > allowed).mean() < FEW)

    @cached_property
    def is_step_function(self) -> bool:
        if isinstance(self.caller.function, Weighted):  # a sum is searched as it is
            return False
        values = self.probe_values
        unusual = np.flatnonzero(np.abs(values - self._level) > NEGLIGIBLE * np.ptp(values))[:256]
        if not len(unusual):
            return False
        nudged = self.caller.values(self.states(self.probes[unusual] * (1 - NUDGE)))
        is_flat = (nudged != values[unusual]).mean() < FEW
        return bool(is_flat and len(np.unique(values)) < len(values) / 4)

    def states(self, points: Array) -> Array:
        law = self.space.law
        states = self.frame.outward(points * (1 - INSET))
        if not law.bounded:
            return states
        return np.clip(states, np.nextafter(law.low, law.high), np.nextafter(law.high, law.low))

    def values(self, points: Array) -> Array:
        if len(points) > CHUNK:
            return np.concatenate(
                [self.values(points[k : k + CHUNK]) for k in range(0, len(points), CHUNK)]
            )
        return self._standard(self.caller.values(self.states(points)), points)

    def at_states(self, states: Array, *, finite: bool = False) -> Array:
        """Φ in the user's units. Where it is NaN, as 0 log 0 is, the limit from inside.

        With `finite`, an infinite value is replaced in that way too, and what is left is refused.
        """
        return self._with_limits(self.caller, states, finite=finite)

    def _with_limits(self, caller: Caller, states: Array, *, finite: bool) -> Array:
        values = caller.unchecked(states)
        broken = ~np.isfinite(values) if finite else np.isnan(values)
        if broken.any():
            inside = self.states(self.frame.inward(states[broken]))
            values[broken] = caller.values(inside) if finite else caller.unchecked(inside)
        return values

    def finite_at(self, states: Array) -> Array:
        return self.at_states(states, finite=True)

    def exact_values(self, points: Array) -> Array:
        """`values`, with a point on the boundary left there if Φ is finite at it."""
        law = self.space.law
        states = self.frame.outward(points)
        if law.bounded:
            states = np.clip(states, law.low, law.high)
        return self._standard(self.at_states(states, finite=True), points)

    def _standard(self, values: Array, points: Array) -> Array:
        return (values - self.trend[-1] - np.einsum("kd,d", points, self.trend[:-1])) / self.scale

    def tangents(self, points: Array) -> tuple[Array, Array]:
        """Values (k,) and tangent planes (k, d + 1)."""
        values, slopes = self._slopes(points)
        return values, _planes(points, values, slopes)

    def second_order(self, points: Array) -> tuple[Array, Array, Array]:
        """Values, tangent planes, and Hessians (k, d, d) by differences of the slopes."""
        count, dim = points.shape
        share = FINE_STEP if self.autograd else COARSE_STEP
        if self.noise > NOISY and not self.autograd:
            share = max(share, min(MAX_SECOND_STEP, 100 * math.sqrt(self.noise)))
        steps = share * self.domain.reach
        inner = points * (1 - share)
        stencil = np.concatenate([points[None], inner[None], inner + np.diag(steps)[:, None]])
        values, slopes = self._slopes(stencil.reshape(-1, dim))
        slopes = slopes.reshape(dim + 2, count, dim)
        hessians = ((slopes[2:] - slopes[1]) / steps[:, None, None]).transpose(1, 0, 2)
        planes = _planes(points, values[:count], slopes[0])
        return values[:count], planes, (hessians + hessians.transpose(0, 2, 1)) / 2

    def _slopes(self, points: Array) -> tuple[Array, Array]:
        if not self.autograd:
            return self._differences(points)
        values, gradients = self.caller.values_and_gradients(self.states(points))
        broken = np.any(~np.isfinite(gradients), axis=1)
        gradients = np.where(broken[:, None], 0, gradients)
        slopes = (gradients @ self.frame.backward.T - self.trend[:-1]) / self.scale
        if broken.any():
            slopes[broken] = self._differences(points[broken])[1]
        return self._standard(values, points), slopes

    def _differences(self, points: Array) -> tuple[Array, Array]:
        """Central differences; next to the boundary, round a point pulled in far enough."""
        count, dim = points.shape
        share = min(MAX_STEP, self.noise ** (1 / 3))
        steps = share * self.domain.reach
        centres = points * (1 - share)
        if self.domain.can_retract:
            centres = self.domain.retract(points / (1 - share)) * (1 - share)
        moves = np.diag(steps)[:, None]
        values = self.values(
            np.concatenate([points[None], centres + moves, centres - moves]).reshape(-1, dim)
        )
        ahead, behind = values[count:].reshape(2, dim, count)
        return values[:count], (ahead - behind).T / (2 * steps)

    def value_of(self, standard: float) -> float:
        """An expected payoff in the user's units."""
        return float(standard * self.scale + self.trend @ self.space.mean)

    def price_of(self, price: Price) -> Price:
        """From standard units and coordinates to the user's units, as a function of y − centre."""
        frame = self.frame
        price = price.carried(frame.forward, frame.backward, self.scale)
        return price._replace(planes=price.planes + frame.planes_outward(self.trend[None]))


def _check_rows_apart(caller: Caller, states: Array, values: Array) -> None:
    few = caller.values(states[:TRIAL_MEANS])
    allowed = BATCH_EFFECT * np.ptp(values) + BATCH_ROUNDING * np.abs(values).max()
    if np.abs(few - values[:TRIAL_MEANS]).max() > allowed:
        warnings.warn(
            "the payoff gave other values for the same means in another batch, so the result "
            "means little. Each value must depend on its own row alone: use the prior's mean and "
            "not m.mean(), draw no random numbers, and put a network in eval mode",
            stacklevel=1,
        )


def _planes(points: Array, values: Array, slopes: Array) -> Array:
    return np.column_stack([slopes, values - (slopes * points).sum(1)])


def scatter(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Possible posterior means: states, and mixtures of two states and the prior mean."""
    first, second = space.draw(2 * count, rng).reshape(2, count, -1)
    shares = rng.dirichlet([2, 1, 0.5], count)
    if not space.atomic:
        shares[::2] = 1, 0, 0
    return shares[:, :1] * first + shares[:, 1:2] * second
