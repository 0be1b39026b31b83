"""Enclosures of the elementary functions, and of those that are built from them."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from .forms import (
    INF,
    LEFT_DOMAIN,
    ROUNDINGS,
    Form,
    NotProved,
    aligned,
    any_form,
    as_form,
    curved,
    tightened,
)

Function = Callable[[Tensor], Tensor]
Rule = Callable[[Form], Form]


def _ordered(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    return torch.minimum(first, second), torch.maximum(first, second)


def _on(x: Form, low: float, high: float = INF) -> Form:
    """The part of x on which a function is defined. Elsewhere its value is NaN."""
    if (x.low < low).any() or (x.high > high).any():
        LEFT_DOMAIN.set(True)
    return Form(x.linear, x.error, x.low.clamp(low, high), x.high.clamp(low, high))


def bent(
    f: Function, slope: Function, bend: int, start: float = -INF, turn: float | None = None
) -> Rule:
    """For f convex (1) or concave (−1) from `start` on, and monotone but for a `turn`."""

    def rule(x: Form) -> Form:
        if start > -INF:
            x = _on(x, start)
        ends = f(x.low), f(x.high)
        low, high = _ordered(*ends)
        if turn is not None:
            extreme = f(x.low.clamp(min=turn).minimum(x.high))
            low = low.minimum(extreme)
            high = high.maximum(extreme)
        return curved(x, ends, _ordered(slope(x.low), slope(x.high)), (low, high), bend)

    return rule


def s_shaped(f: Function, slope: Function, bend: int = 1, reach: float = INF) -> Rule:
    """For a rising f that bends one way below 0 and the other way above, within ±`reach`."""

    def rule(x: Form) -> Form:
        if reach < INF:
            x = _on(x, -reach, reach)
        ends = f(x.low), f(x.high)
        middle = slope(x.low.clamp(min=0).minimum(x.high))
        least, most = _ordered(slope(x.low), slope(x.high))
        bends = bend * ((x.high <= 0).double() - (x.low > 0).double())
        return curved(x, ends, (least.minimum(middle), most.maximum(middle)), ends, bends)

    return rule


def _sine_range(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    least, most = _ordered(low.sin(), high.sin())
    has_trough = _holds_angle(low, high, -math.pi / 2)
    has_crest = _holds_angle(low, high, math.pi / 2)
    return least.masked_fill(has_trough, -1), most.masked_fill(has_crest, 1)


def _holds_angle(low: Tensor, high: Tensor, angle: float) -> Tensor:
    """Whether [low, high] holds the angle, up to whole turns. True where an end is NaN."""
    return ~(((low - angle) / math.tau).ceil() > ((high - angle) / math.tau).floor())


def sin(x: Form) -> Form:
    values = _sine_range(x.low, x.high)
    slopes = _sine_range(x.low + math.pi / 2, x.high + math.pi / 2)
    bends = (values[1] <= 0).double() - (values[0] > 0).double()
    return curved(x, (x.low.sin(), x.high.sin()), slopes, values, bends)


def reciprocal(x: Form) -> Form:
    ends = 1 / (x.low + 0.0), torch.where(x.high == 0, -INF, 1 / x.high)
    pole = ((x.low < 0) & (x.high > 0)) | (x.low == x.high) & (x.low == 0)
    least, most = _ordered(-ends[0].square(), -ends[1].square())
    ends = ends[0].masked_fill(pole, INF), ends[1].masked_fill(pole, -INF)
    if ((x.low <= 0) & (x.high >= 0)).any():  # it may become 0 / 0
        LEFT_DOMAIN.set(True)
    return curved(x, ends, (least, most), ends[::-1], x.low.sign() + (x.low == 0))


def log(x: Form) -> Form:
    result = bent(torch.log, lambda a: 1 / a.abs(), -1, 0.0)(x)
    result.log_of = x
    return result


def stepped(f: Function) -> Rule:
    """For a rising f that jumps."""
    return lambda x: Form.between(f(x.low), f(x.high), x)


def _erf_slope(a: Tensor) -> Tensor:
    return 2 / math.pi**0.5 * (-a * a).exp()


exp = bent(torch.exp, torch.exp, 1)
relu = bent(torch.relu, lambda a: (a > 0).double(), 1)
absolute = bent(torch.abs, lambda a: 2 * (a > 0).double() - 1, 1, turn=0.0)
x_log_x = bent(lambda a: torch.xlogy(a, a), lambda a: a.log() + 1, 1, 0.0, turn=1 / math.e)
sigmoid = s_shaped(torch.sigmoid, lambda a: a.sigmoid() * (-a).sigmoid())
tanh = s_shaped(torch.tanh, lambda a: a.cosh() ** -2)
erf = s_shaped(torch.erf, _erf_slope)
erfc_negated = s_shaped(lambda a: -a.erfc(), _erf_slope)
softplus = bent(lambda a: torch.logaddexp(a, torch.zeros_like(a)), torch.sigmoid, 1)
asin = s_shaped(torch.asin, lambda a: (1 - a * a).rsqrt(), -1, reach=1.0)


def product(first: Any, second: Any) -> Form:
    if not isinstance(first, Form):
        return second * first
    if first is second:
        return power(first, 2)
    for x, other in (first, second), (second, first):
        if isinstance(other, Form) and other.log_of is x and other.log_of:
            return x_log_x(other.log_of)
    return first * second


def quotient(first: Any, second: Any) -> Form:
    if isinstance(second, Form):
        return reciprocal(second) * first
    return first * (1 / torch.as_tensor(second, dtype=torch.float64, device="cpu"))


def power(x: Any, exponent: Any) -> Form:
    if isinstance(exponent, Form):
        return exp(exponent * _log_of_base(x))
    if isinstance(exponent, Tensor):
        result = Form.constant(0 * exponent, x)
        for one in exponent.unique().tolist():
            result = result + _fixed_power(x, one) * (exponent == one)
        return result
    return _fixed_power(x, exponent)


def _fixed_power(x: Form, exponent: float) -> Form:
    if exponent == 0:
        return Form.constant(torch.ones_like(x.low), x)
    if exponent == 1:
        return x
    if exponent < 0:
        return reciprocal(_fixed_power(x, -exponent))

    def f(a: Tensor) -> Tensor:
        return a**exponent

    def slope(a: Tensor) -> Tensor:
        return exponent * (a + 0.0) ** (exponent - 1)  # adding 0 turns −0 into 0

    if exponent % 1:
        bend = 1 if exponent > 1 else -1
        return bent(f, slope, bend, start=0.0)(x)
    if exponent % 2:
        return s_shaped(f, slope, -1)(x)
    return bent(f, slope, 1, turn=0.0)(x)


def _log_of_base(base: Any) -> Form | Tensor:
    if isinstance(base, Form):
        if (base.low < 0).any():
            raise NotProved("the payoff raises a number that may be negative to a varying power")
        return log(base)
    base = torch.as_tensor(base, dtype=torch.float64, device="cpu")
    if not (base > 0).all():
        raise NotProved("the payoff raises a number that is not positive to a varying power")
    return base.log()


def maximum(first: Any, second: Any) -> Form:
    a, b = aligned(as_form(first, second), as_form(second, first))
    blend = b + relu(a - b)
    # Where one surely wins, the other's error must not enter.
    above = a.low >= b.high
    below = a.high <= b.low
    linear = torch.where(above, a.linear, torch.where(below, b.linear, blend.linear))
    error = torch.where(above, a.error, torch.where(below, b.error, blend.error))
    cancelled = ROUNDINGS * (a.linear.abs() + b.linear.abs()).sum(0)  # in b + (a − b)
    error = error + cancelled.where(~(above | below), 0)
    return tightened(linear, error, a.low.maximum(b.low), a.high.maximum(b.high))


def minimum(first: Any, second: Any) -> Form:
    return -maximum(-first, -second)


def clamp(x: Any, low: Any = None, high: Any = None) -> Form:
    if low is not None:
        x = maximum(x, low) if any_form(x, low) else x.clamp(min=low)
    if high is not None:
        x = minimum(x, high)
    return x


def axes_of(x: Form, dims: Any) -> list[int]:
    """Counted from the end, and last first."""
    count = len(x.shape)
    if isinstance(dims, int):
        dims = [dims]
    return sorted({dim % count - count for dim in dims or range(count)}, reverse=True)


def _reduced(x: Form, axes: list[int], keep: bool) -> Form:
    """Drop the axes that a reduction has left at length 1, unless they are to be kept."""
    if keep:
        return x
    return x.map(lambda a: a.squeeze(axes))


def folded(
    join: Callable[[Form, Form], Form], x: Form, dims: Any = None, keep: bool = False
) -> Form:
    axes = axes_of(x, dims)
    for axis in axes:
        x = reduce(join, x.parts(axis)).map(lambda a, axis=axis: a.unsqueeze(axis))  # type: ignore[misc]
    return _reduced(x, axes, keep)


def in_order(x: Form, dim: int, descending: bool) -> Form:
    """By a network of comparisons, so that no order need be known."""
    (axis,) = axes_of(x, dim)
    parts = x.parts(axis)
    for turn in range(len(parts)):
        for k in range(turn % 2, len(parts) - 1, 2):
            pair = parts[k : k + 2]
            parts[k : k + 2] = minimum(*pair), maximum(*pair)
    if descending:
        parts.reverse()
    columns = zip(*(part.channels() for part in parts), strict=True)
    return Form.of_channels([torch.stack(column, axis) for column in columns])


def norm(x: Form, order: float = 2, dims: Any = None, keep: bool = False) -> Form:
    if order == INF:
        return folded(maximum, absolute(x), dims, keep)
    if order == -INF:
        return folded(minimum, absolute(x), dims, keep)
    if order <= 0:
        raise NotProved(f"there is no interval rule for a norm of order {order}")
    if order % 2:  # an even power needs no sign removed
        x = absolute(x)
    total = power(x, order).sum(axes_of(x, dims), keep)
    return power(total, 1 / order)


def logsumexp(x: Form, dims: Sequence[int] | int, keep: bool = False) -> Form:
    axes = axes_of(x, dims)
    shift = x.high.amax(axes, keepdim=True).nan_to_num(0, 0, 0)
    result = log(exp(x - shift).sum(axes, True)) + shift
    ends = x.low.logsumexp(axes, True), x.high.logsumexp(axes, True)  # these cannot overflow
    result = tightened(result.linear, result.error, *ends)
    return _reduced(result, axes, keep)


def log_softmax(x: Form, dim: int) -> Form:
    result = x - logsumexp(x, dim, True)
    return result.within(result.low, torch.zeros_like(result.low))


def matmul(first: Any, second: Any) -> Form:
    """Of matrices, or batches of them."""
    if isinstance(first, Form) and isinstance(second, Form):
        terms = first.map(lambda a: a.unsqueeze(-1)) * second.map(lambda a: a.unsqueeze(-3))
        return terms.sum([-2])
    if isinstance(second, Form):
        return matmul(second.map(lambda a: a.mT), first.mT).map(lambda a: a.mT)
    second = second.double()
    up = second.clamp(min=0)
    down = second.clamp(max=0)
    low = first.low @ up + first.high @ down
    high = first.high @ up + first.low @ down
    return tightened(first.linear @ second, first.error @ second.abs(), low, high)
