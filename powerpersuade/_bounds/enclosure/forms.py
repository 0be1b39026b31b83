"""Affine enclosures: what a quantity can be while t ranges over the box [−1, 1]^d.

The quantity is within `error` of centre + slopes · t, and between `low` and `high`.
Keeping the slopes lets them cancel against those of P, so that the slack falls with the square of a
box's width. The plain range serves where a slope is infinite, or the box is wide.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

INF = torch.inf
LARGEST = torch.finfo(torch.float64).max
ROUNDINGS = 4 * torch.finfo(torch.float64).eps  # relative: what one step may lose
SINGLE_ROUNDINGS = torch.finfo(torch.float32).eps  # the same for a constant and a result

# While a rule runs: masks of where it may give NaN, from which the tracer marks its result.
LEFT_DOMAIN: ContextVar[list[Tensor]] = ContextVar("left_domain")


def may_be_nan(mask: Tensor) -> None:
    LEFT_DOMAIN.get([]).append(mask)


class Rescaled(NamedTuple):
    """A quantity that is exactly factor × base + offset.

    Enclosures alone cannot show that two quantities vanish or overflow together. This can.
    """

    base: "Form"
    factor: Tensor | float
    offset: Tensor | float


@dataclass(eq=False)
class Form:
    linear: Tensor  # (1 + d, …): the centre, then the slopes
    error: Tensor
    low: Tensor
    high: Tensor
    _: KW_ONLY
    source: Rescaled | None = None
    log_of: "Form | None" = None

    @property
    def rescaled(self) -> Rescaled:
        return self.source or Rescaled(self, 1.0, 0.0)

    @classmethod
    def constant(cls, value: Any, like: "Form") -> "Form":
        value = torch.as_tensor(value, dtype=torch.float64, device="cpu")
        return cls.between(value, value, like)

    @classmethod
    def between(cls, low: Tensor, high: Tensor, like: "Form") -> "Form":
        linear = low.new_zeros(len(like.linear), *low.shape)
        return tightened(linear, torch.full_like(low, INF), low, high)

    @property
    def shape(self) -> torch.Size:
        return self.low.shape

    def channels(self) -> list[Tensor]:
        return [*self.linear, self.error, self.low, self.high]

    @classmethod
    def of_channels(cls, channels: list[Tensor]) -> "Form":
        return cls(torch.stack(channels[:-3]), *channels[-3:])

    def map(self, move: Callable[[Tensor], Tensor]) -> "Form":
        """Rearrange it. `move` must count axes from the end."""
        return Form(*map(move, (self.linear, self.error, self.low, self.high)))

    def spread_to(self, shape: torch.Size) -> "Form":
        if shape == self.shape:
            return self
        linear = channels_spread_to(self.linear, shape)
        return Form(linear, *(a.expand(shape) for a in (self.error, self.low, self.high)))

    def radius(self) -> Tensor:
        return self.linear[1:].abs().sum(0) + self.error

    def __neg__(self) -> "Form":
        base, factor, offset = self.rescaled
        source = Rescaled(base, -factor, -offset)
        return Form(-self.linear, self.error, -self.high, -self.low, source=source)

    def __add__(self, other: Any) -> "Form":
        if not isinstance(other, Form):
            return self._shifted(other)
        first, second = self.rescaled, other.rescaled
        a, b = aligned(self, other)
        total = tightened(a.linear + b.linear, a.error + b.error, a.low + b.low, a.high + b.high)
        if first.base is second.base:
            factor, offset = first.factor + second.factor, first.offset + second.offset
            total.source = Rescaled(first.base, factor, offset)
        return total

    def _shifted(self, number: Any) -> "Form":
        own, number = _beside(self, number)
        if not number.isfinite().all():
            return own + Form.constant(number, own)
        linear = own.linear.clone()
        linear[0] += number
        base, factor, offset = self.rescaled
        source = Rescaled(base, factor, offset + number)
        return Form(linear, own.error, own.low + number, own.high + number, source=source)

    def _scaled(self, number: Any) -> "Form":
        own, number = _beside(self, number)
        if not number.isfinite().all():
            return own * Form.constant(number, own)
        ends = _times(own.low, number), _times(own.high, number)
        base, factor, offset = self.rescaled
        return Form(
            own.linear * number,
            _times(own.error, number.abs()),
            torch.minimum(*ends),
            torch.maximum(*ends),
            source=Rescaled(base, factor * number, offset * number),
        )

    def __mul__(self, other: Any) -> "Form":
        if not isinstance(other, Form):
            return self._scaled(other)
        a, b = aligned(self, other)
        linear = a.linear * b.linear[0]
        linear[1:] += b.linear[1:] * a.linear[0]
        error = a.linear[0].abs() * b.error + b.linear[0].abs() * a.error + a.radius() * b.radius()
        corners = torch.stack([_times(x, y) for x in (a.low, a.high) for y in (b.low, b.high)])
        return tightened(linear, error, corners.amin(0), corners.amax(0))

    def __sub__(self, other: Any) -> "Form":
        return self + -other

    def __rsub__(self, other: Any) -> "Form":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def within(self, low: Tensor, high: Tensor) -> "Form":
        """With a range that is known in another way."""
        return tightened(self.linear, self.error, self.low.fmax(low), self.high.fmin(high))

    def ending_at(self, first: Tensor, second: Tensor) -> "Form":
        """With ends that were rounded just as torch rounds them, so that no jump there is lost."""
        low, high = first.minimum(second), first.maximum(second)
        low, high = low.where(low.isfinite(), self.low), high.where(high.isfinite(), self.high)
        return replace(self, low=low, high=high)

    def infinite(self) -> Tensor:
        """Where it may be."""
        return ~(self.high - self.low).isfinite()

    def sum(self, axes: list[int], keep: bool = False) -> "Form":
        total = self.map(lambda part: part.sum(axes, keepdim=keep))
        return tightened(total.linear, total.error, total.low, total.high)

    def parts(self, axis: int) -> list["Form"]:
        return [self.narrow(axis, start, 1) for start in range(self.shape[axis])]

    def narrow(self, axis: int, start: int, length: int) -> "Form":
        return self.map(lambda part: part.narrow(axis, start, length))


def channels_spread_to(channels: Tensor, shape: torch.Size) -> Tensor:
    """Broadcast all axes but the first."""
    new_axes = [None] * (len(shape) + 1 - channels.ndim)
    return channels[(slice(None), *new_axes)].expand(-1, *shape)


def joined(forms: list[Form], axis: int) -> Form:
    """Side by side along an axis, which is counted from the end."""
    fields = zip(*((f.linear, f.error, f.low, f.high) for f in forms), strict=True)
    return Form(*(torch.cat(parts, axis) for parts in fields))


def _beside(form: Form, number: Any) -> tuple[Form, Tensor]:
    number = torch.as_tensor(number, dtype=torch.float64, device="cpu")
    return form.spread_to(torch.broadcast_tensors(form.low, number)[0].shape), number


def any_form(*items: Any) -> bool:
    return any(isinstance(item, Form) for item in items)


def as_form(value: Any, *beside: Any) -> Form:
    """A constant becomes a form over the same box as the first form `beside` it."""
    if isinstance(value, Form):
        return value
    return Form.constant(value, next(item for item in beside if isinstance(item, Form)))


def aligned(*forms: Form) -> list[Form]:
    shape = torch.broadcast_tensors(*(form.low for form in forms))[0].shape
    return [form.spread_to(shape) for form in forms]


def _times(first: Tensor, second: Tensor) -> Tensor:
    """An infinite end stands for finite values, which 0 cancels."""
    return (first * second).nan_to_num_(0, INF, -INF)


def tightened(linear: Tensor, error: Tensor, low: Tensor, high: Tensor) -> Form:
    """Let each of the two enclosures improve the other. NaN means that nothing is known."""
    radius = linear[1:].abs().sum(0) + error
    blur = ROUNDINGS * (radius + linear[0].abs())  # a huge centre and radius cancel to noise
    error = error + blur
    radius = radius + blur
    least = linear[0] - radius
    most = linear[0] + radius
    low = torch.fmax(low, least.nan_to_num(-INF, -INF, -INF))
    high = torch.fmin(high, most.nan_to_num(INF, INF, -INF))
    half = (high - low) / 2
    useful = (error <= half) & (most - least < INF)
    if useful.all():
        return Form(linear, error, low, high)
    low = low.clamp(max=LARGEST)  # what has overflowed may still be finite
    high = high.clamp(min=-LARGEST)
    half = ((high - low) / 2).clamp(min=0)
    linear = torch.where(useful, linear, 0)
    linear[0] = torch.where(useful, linear[0], (low + half).nan_to_num(0, 0, 0))
    error = torch.where(useful, error, torch.where(low.isfinite(), half, INF))
    return Form(linear, error, low, high)


def in_single_precision(x: Form) -> Form:
    """With float32's rounding. Ends that are whole numbers, as a mask's are, have none."""

    def rounding(end: Tensor) -> Tensor:
        return (SINGLE_ROUNDINGS * end.abs()).where(end != end.round(), 0)

    below, above = rounding(x.low), rounding(x.high)
    inside = SINGLE_ROUNDINGS * torch.maximum(-x.low, x.high)
    error = x.error + torch.where(x.low < x.high, inside, below)
    return Form(x.linear, error, x.low - below, x.high + above, source=x.rescaled)


def narrower(first: Form, second: Form) -> Form:
    """The best of two enclosures of one quantity."""
    a, b = aligned(first, second)
    is_first = a.error <= b.error
    linear = torch.where(is_first, a.linear, b.linear)
    return tightened(linear, a.error.fmin(b.error), a.low.fmax(b.low), a.high.fmin(b.high))


def curved(
    x: Form,
    ends: tuple[Tensor, Tensor],
    slopes: tuple[Tensor, Tensor],
    values: tuple[Tensor, Tensor],
    bend: Tensor | int = 0,
) -> Form:
    """f(x) for a continuous f, from its values at the `ends` of x, and the ranges of f' and f.

    f stays within a gap of its chord that the least and the greatest slope set. It is only below
    the chord where `bend` is 1, which says that f is convex, and only above where it is −1.
    """
    width = x.high - x.low
    chord = ((ends[1] - ends[0]) / width).nan_to_num(0, INF, -INF).clamp(*slopes)
    gap = width / (1 / (chord - slopes[0]).abs() + 1 / (slopes[1] - chord).abs())
    gap = gap.where(width > 0, 0)
    linear = x.linear * chord
    linear[0] = ends[0] + chord * (x.linear[0] - x.low) - bend * gap / 2
    error = chord.abs() * x.error + gap * (1 - bend * bend / 2) + ROUNDINGS * ends[0].abs()
    return tightened(linear, error, *values)


def chosen(condition: Form, first: Form, second: Form) -> Form:
    """`first` where the condition is surely 1, `second` where surely 0, else what holds both."""
    condition, a, b = aligned(condition, first, second)
    surely_first = condition.low > 0
    surely_second = condition.high < 1

    def pick(of_first: Tensor, of_second: Tensor, of_either: Tensor) -> Tensor:
        return torch.where(surely_first, of_first, torch.where(surely_second, of_second, of_either))

    apart = (a.linear - b.linear).abs().sum(0) / 2 + torch.maximum(a.error, b.error)
    return tightened(
        pick(a.linear, b.linear, (a.linear + b.linear) / 2),
        pick(a.error, b.error, apart),
        pick(a.low, b.low, torch.minimum(a.low, b.low)),
        pick(a.high, b.high, torch.maximum(a.high, b.high)),
    )


def widened(form: Form, mask: Tensor, low: float, high: float) -> Form:
    """Where the mask holds, it may also lie in this range."""
    if not mask.any():
        return form
    zeros = torch.zeros_like(form.low)
    perhaps = Form.between(zeros, mask.double(), form)
    return chosen(perhaps, Form.between(zeros + low, zeros + high, form), form)
