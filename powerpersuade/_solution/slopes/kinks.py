"""The slope of the optimal value where a mean sits on a kink or a jump, and must move with it.

With q the slope of the price at a mean b, its share of the slope in θ is d/dθ max [Φ − q · b] near
b. Let the pieces of Φ that meet there have weights α ≥ 0 that sum to 1, and the margins s of its
jumps have multipliers κ, such that Σ α ∇Φ + Σ κ ∇s = q. Then that is Σ α ∂Φ/∂θ + Σ κ ∂s/∂θ.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._calling import TRIAL_MEANS, Caller
from ..._inputs import Array, to_numpy
from ..._numbers import NEGLIGIBLE, TINY
from .moves import Moves
from .watching import Shifted, Watch

# Lengths are shares of a move. A kink counts if it is within reach / RATIO.
REACH, STALLED_REACH = 4e-3, 4e-2  # a search that has not converged leaves a mean further off
RATIO = 4  # of a long step to a short one: a jump, a kink and a curve grow by its powers 0, 1, 2
RADII = 1e-3, 1e-2, 0.1, 1.0  # of reach / RATIO: the least that serves gives the most digits
PRICE_STEP = 1e-5
SCREENS = 4  # moves along which each mean is looked at first
MOVES_A_DIMENSION = 4  # more at a kink, so that each piece that meets there is likely seen
ROUNDINGS = 64  # that a payoff and its gradient may carry
MOST_DIMENSIONS = 64  # in more, the pieces that meet at a mean are too many to sample
MOST_KINKS = 4096  # means that are looked at closely
LEAST_KINK, LEAST_JUMP = 1e-4, 1e-6  # of the payoff's scale: a change in slope, and in value
GOOD_FIT, WORST_FIT = 1e-4, 2e-2  # of the slopes: what the equation above may miss by
SAME_SLOPE = 1e-3  # relative, for the slopes on the two sides of the parameters
BRACKET_ERROR = 1e-11  # of the payoff's scale: what a bracket leaves in Φ − P
ZOOMS, PIECES = 8, 20  # to bracket a jump far more closely than a shift of the parameters moves it

HIDDEN = (
    "its place depends on a tracked tensor in a way that cannot be followed. Write it as a "
    "comparison, such as m >= p, or pass a FiniteActions as it is"
)
UNFITTED = "the price function does not tell how the mean would follow it"
TWO_SLOPES = "another kink or jump parts from it there, so the value has a slope on each side"
TOO_STEEP = "the payoff is too steep there to tell its pieces apart. Write the ramp as a jump"
ON_A_TIE = "it is also on a tie of a receiver whose utilities are tracked"
TOO_MANY = "too many means or dimensions are involved"


class Support(NamedTuple):
    """What makes the policy optimal."""

    price: Callable[[Array], Array] | None  # P, at some points
    why_none: str
    ties: Callable[[int], Array]  # for a mean, the normals of the receiver's ties that it is on
    planes: Array  # for each mean, the slopes of what its action pays
    is_receiver_tracked: bool
    is_stalled: bool


class _Unknown(Exception):
    """The slope cannot be told."""


class _Refusal(torch.autograd.Function):
    """Is 0, and raises if a gradient is asked of it."""

    @staticmethod
    def forward(ctx: Any, message: str, *tracked: Tensor) -> Tensor:
        ctx.message = message
        return torch.zeros((), dtype=torch.float64, device="cpu")

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        raise RuntimeError(ctx.message)


class Kinks:
    def __init__(self, caller: Caller, moves: Moves, masses: Array, support: Support) -> None:
        self.caller = caller
        self.moves = moves
        self.means = moves.means
        self.masses = masses
        self.support = support
        self.reach = STALLED_REACH if support.is_stalled else REACH
        self.scale = 0.0

    @cached_property
    def sloped(self) -> Caller:
        """For gradients in the mean."""
        return Caller(self.caller.function, self.means[:TRIAL_MEANS], self.caller.device)

    def correction(self, tracked: list[Tensor]) -> Tensor:
        """Is 0, and has the gradient that a fixed policy leaves out, in these tensors."""
        total = torch.zeros((), dtype=torch.float64, device="cpu")
        rows = self.near_kinks()
        for row in rows[:MOST_KINKS]:
            site = _Site(self, row)
            try:
                if site.is_moved():
                    if len(rows) > MOST_KINKS or self.means.shape[1] > MOST_DIMENSIONS:
                        raise _Unknown(TOO_MANY)
                    total = total + self.masses[row] * site.correction()
            except _Unknown as reason:
                return _Refusal.apply(site.refusal(str(reason)), *tracked)
        return total

    def near_kinks(self) -> Array:
        """The means at which Φ bends down more sharply than a smooth one does, heaviest first."""
        if not len(self.means):
            return np.zeros(0, dtype=int)
        moves = self.moves.draw(np.arange(len(self.means)), SCREENS)
        centres = self.caller.unchecked(self.means)[:, None]
        steps = self.reach * np.array([1, -1, 1 / RATIO, -1 / RATIO])
        with np.errstate(invalid="ignore"):
            rises = [self.values(self.means[:, None] + step * moves) - centres for step in steps]
            rises = np.nan_to_num(rises, nan=0.0, posinf=0.0, neginf=0.0)
        far, near = rises[0] + rises[1], rises[2] + rises[3]
        slopes = np.median(np.abs(rises[:2]).max((0, 2))) / self.reach
        self.scale = float(np.ptp(centres) + min(slopes, np.abs(centres).max()))
        rounding = ROUNDINGS * self.caller.precision * np.abs(centres)
        least = LEAST_KINK * self.scale * self.reach + rounding
        is_near = ((near < 0) & (RATIO**2 * near - far < -least)).any(1)
        return np.flatnonzero(is_near)[np.argsort(-self.masses[is_near])]

    def values(self, points: Array) -> Array:
        return self.caller.unchecked(points.reshape(-1, points.shape[-1])).reshape(
            points.shape[:-1]
        )


class _Ring:
    """The payoff at a mean, which comes first, and at points round it."""

    def __init__(self, kinks: Kinks, mean: Array, moves: Array, radius: float) -> None:
        self.radius = radius
        self.points = np.vstack([mean, mean + radius * moves, mean - radius * moves])
        caller = kinks.caller
        tensor = torch.tensor(self.points, device=caller.device)
        with Watch(len(tensor)) as watch:
            self.values = caller.on_tensor(tensor).double().cpu()
        self.tracked = watch.tracked
        rises = to_numpy(self.values - self.values[0])
        further = kinks.values(mean + RATIO * (self.points - mean)) - self.values[0].item()
        # Across a jump, a longer step makes about the same difference.
        is_large = np.abs(rises) > LEAST_JUMP * kinks.scale
        self.is_across = is_large & (np.abs(further - rises) < np.abs(rises) / 2)
        self.margins = self._margins_of_jumps(watch)

    def _margins_of_jumps(self, watch: Watch) -> list[Tensor]:
        """Of the decisions whose change makes a jump, each (points,). Their far sides are marked.

        Beside a steep slope, a low jump may show only along the shorter moves.
        """
        margins = []
        for switch in watch.switches:
            changes = (switch.outcomes != switch.outcomes[0]).cpu().numpy()
            is_a_jump = 2 * changes[self.is_across].sum(0) > changes.sum(0)
            margins += [switch.margins[:, k].double().cpu() for k in np.flatnonzero(is_a_jump)]
            self.is_across |= changes[:, is_a_jump].any(1)
        return margins


class _Fit(NamedTuple):
    misfit: float
    correction: Tensor


class _Site:
    """One mean that is near a kink or a jump."""

    def __init__(self, kinks: Kinks, row: int) -> None:
        self.kinks = kinks
        self.row = row
        self.mean = kinks.means[row]
        count = MOVES_A_DIMENSION * min(len(self.mean), MOST_DIMENSIONS) + SCREENS
        self.moves = kinks.moves.draw(np.array([row]), count)[0]
        self.rings = [self._ring(radius) for radius in RADII]
        self.near = self.rings[-1]
        self.jump = next(filter(self._holds_a_jump, self.rings), None)

    def _ring(self, radius: float) -> _Ring:
        return _Ring(self.kinks, self.mean, self.moves, radius * self.kinks.reach / RATIO)

    def _holds_a_jump(self, ring: _Ring) -> bool:
        """From afar, a steep ramp looks like one."""
        if not ring.is_across.any():
            return False
        rises = np.abs(to_numpy(ring.values - ring.values[0]))
        return bool(np.ptp(self._bracket(ring)[1]) > rises[ring.is_across].min() / RATIO)

    def refusal(self, reason: str) -> str:
        kind = "jump" if self.jump else "kink"
        mean = ", ".join(f"{number:.6g}" for number in self.mean[:8])
        return (
            f"expect cannot give the slope of the optimal value: the mean [{mean}] sits on a "
            f"{kind} of the payoff that moves with its parameters, and {reason}. Take differences "
            "of two solves. For the slope with the policy held fixed, use masses @ payoff(means)"
        )

    def is_moved(self) -> bool:
        """Whether some tracked tensor moves the kink or the jump."""
        if self.jump is None:
            if self.rings[0].is_across.any() and self.near.values.requires_grad:
                raise _Unknown(TOO_STEEP)
            return self._is_kink_moved()
        if any(margin.requires_grad for margin in self.jump.margins):
            return True
        if self._is_jump_moved():
            raise _Unknown(HIDDEN)
        return self._is_kink_moved()

    def _is_kink_moved(self) -> bool:
        """At any radius, since a second kink may lie within the wider ones."""
        if not self.near.values.requires_grad:
            return False
        pairs = zip(self.rings, RADII, strict=True)
        return any(self._is_sudden((ring, self._ring(RATIO * radius))) for ring, radius in pairs)

    def _is_sudden(self, rings: tuple[_Ring, _Ring]) -> bool:
        """Whether ∂Φ/∂θ changes by as much over the short way as over the long one.

        The two changes are extended to a step of 0. That leaves all of a kink's, none of a smooth
        payoff's, and at most a third where only the curvature jumps.
        """
        weights = np.random.default_rng(0).normal(size=len(self.near.points))
        weights *= ~(rings[0].is_across | rings[1].is_across)
        weights[0] -= weights.sum()
        leaves = rings[0].tracked

        def slopes(ring: _Ring, factors: Array) -> tuple[Tensor, ...]:
            seed = torch.from_numpy(factors)
            return torch.autograd.grad(
                ring.values, leaves, seed, retain_graph=True, materialize_grads=True
            )

        every = slopes(rings[0], weights), slopes(rings[1], weights), slopes(rings[0], abs(weights))
        for short, long, size in zip(*every, strict=True):
            rounding = max(NEGLIGIBLE, ROUNDINGS * torch.finfo(size.dtype).eps) * size.norm()
            if (RATIO * short - long).norm() / (RATIO - 1) > long.norm() / 2 + rounding:
                return True
        return False

    def _is_jump_moved(self) -> bool:
        """Whether it leaves its bracket when the tracked tensors are shifted."""
        assert self.jump
        ends, values = self._bracket(self.jump)
        for sign in 1.0, -1.0:
            with Shifted(sign):
                shifted = self.kinks.caller.unchecked(ends)
            if np.ptp(shifted) < np.ptp(values) / 2:
                return True
        return False

    def _bracket(self, ring: _Ring) -> tuple[Array, Array]:
        """Two points a hair apart across the jump, the mean's side first, and Φ there."""
        caller = self.kinks.caller
        point = int(ring.is_across.argmax())
        ends = np.stack([2 * self.mean - self.near.points[point], self.near.points[point]])
        for _ in range(ZOOMS):
            points = np.linspace(ends[0], ends[1], PIECES + 1)
            rises = np.diff(caller.unchecked(points))
            piece = np.abs(rises - np.median(rises)).argmax()
            ends = points[piece : piece + 2]
        return ends, caller.unchecked(ends)

    def _has_two_slopes(self, price: Callable[[Array], Array]) -> bool:
        """Whether Φ − P at the jump bends in the parameters, as when a kink parts from the jump."""
        assert self.jump
        if len(self.jump.margins) > 1:  # a chord would not stay on the mean's side of them all
            return False
        edges = []
        for sign in -1.0, 0.0, 1.0:
            with Shifted(sign):
                ends, values = self._bracket(self.jump)
            edges.append((ends[0], values[0], np.ptp(values)))
        points, payoffs, heights = map(np.array, zip(*edges, strict=True))
        if heights.min() < heights.max() / 2:  # the shift has carried the jump out of reach
            return False
        prices = price(points) - points @ self.kinks.support.planes[self.row]
        before, after = np.diff(payoffs - prices)
        sizes = np.abs(np.diff(payoffs)).sum() + np.abs(np.diff(prices)).sum()
        return bool(abs(after - before) > SAME_SLOPE * sizes + BRACKET_ERROR * self.kinks.scale)

    def correction(self) -> Tensor:
        support = self.kinks.support
        if support.price is None:
            raise _Unknown(support.why_none)
        if support.is_receiver_tracked and len(support.ties(self.row)):
            raise _Unknown(ON_A_TIE)
        if self.jump and self._has_two_slopes(support.price):
            raise _Unknown(TWO_SLOPES)
        steps = PRICE_STEP * self.moves
        rises = support.price(self.mean + steps) - support.price(self.mean - steps)
        wanted = rises / (2 * PRICE_STEP) - self.moves @ support.planes[self.row]
        fits = [self._fit(ring, wanted) for ring in self.rings]
        least = min(fit.misfit for fit in fits)
        if not least < WORST_FIT:
            raise _Unknown(UNFITTED)
        return next(fit.correction for fit in fits if fit.misfit <= max(2 * least, GOOD_FIT))

    def _fit(self, ring: _Ring, wanted: Array) -> _Fit:
        """`wanted` is q along each move. So are the other slopes here."""
        from scipy.optimize import nnls  # slow to import

        own = np.flatnonzero(~ring.is_across)
        pieces = self._gradients(ring.points[own]) @ self.moves.T - wanted
        normals = self._normals(ring)
        size = np.linalg.norm(wanted) + np.linalg.norm(pieces, axis=1).max() + TINY
        if not np.isfinite(size):
            return _Fit(np.inf, ring.values.new_zeros(()))
        # The multipliers are free, so their directions go. The last row sums the weights.
        inverse = np.linalg.pinv(normals.T, rcond=GOOD_FIT)
        left = (pieces.T - normals.T @ (inverse @ pieces.T)) / size
        weights = nnls(np.vstack([left, np.ones(len(own))]), np.eye(len(left) + 1)[-1])[0]
        weights /= weights.sum()
        multipliers = -inverse @ (weights @ pieces)
        total = ring.values[own] @ torch.from_numpy(weights) - ring.values[0]
        for margin, multiplier in zip(ring.margins, multipliers, strict=False):
            total = total + multiplier * margin[0] / self._length(margin, ring)
        return _Fit(float(np.linalg.norm(left @ weights)), total - total.detach())

    def _normals(self, ring: _Ring) -> Array:
        """Of the jumps and then of the receiver's ties, with length 1: (normals, moves)."""
        rows = [self._along_moves(margin, ring) for margin in ring.margins]
        normals = np.vstack([*rows, self.kinks.support.ties(self.row) @ self.moves.T])
        return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)

    def _along_moves(self, margin: Tensor, ring: _Ring) -> Array:
        ahead, behind = np.split(to_numpy(margin[1:]), 2)
        return (ahead - behind) / (2 * ring.radius)

    def _length(self, margin: Tensor, ring: _Ring) -> float:
        return float(np.linalg.norm(self._along_moves(margin, ring))) + TINY

    def _gradients(self, points: Array) -> Array:
        sloped = self.kinks.sloped
        if sloped.differentiable:
            return sloped.values_and_gradients(points, checked=False)[1]
        return np.full_like(points, 0.0 if sloped.tracks else np.nan)
