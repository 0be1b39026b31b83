"""Enclosures of the elementary functions, and of those that are built from them."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from .forms import INF, LEFT_DOMAIN, ROUNDINGS, Form, NotProved, aligned, curved, tightened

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
        x = _on(x, start) if start > -INF else x
        ends = f(x.low), f(x.high)
        low, high = _ordered(*ends)
        if turn is not None:
            extreme = f(x.low.clamp(min=turn).minimum(x.high))
            low, high = low.minimum(extreme), high.maximum(extreme)
        return curved(x, ends, _ordered(slope(x.low), slope(x.high)), (low, high), bend)

    return rule


def s_shaped(f: Function, slope: Function, bend: int = 1, reach: float = INF) -> Rule:
    """For a rising f that bends one way below 0 and the other way above, within ±`reach`."""

    def rule(x: Form) -> Form:
        x = _on(x, -reach, reach) if reach < INF else x
        ends, middle = (f(x.low), f(x.high)), slope(x.low.clamp(min=0).minimum(x.high))
        least, most = _ordered(slope(x.low), slope(x.high))
        bends = bend * ((x.high <= 0).double() - (x.low > 0).double())
        return curved(x, ends, (least.minimum(middle), most.maximum(middle)), ends, bends)

    return rule


def _sine_range(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    least, most = _ordered(low.sin(), high.sin())
    holds = [
        ~(((low - at) / math.tau).ceil() > ((high - at) / math.tau).floor())
        for at in (-math.pi / 2, math.pi / 2)
    ]
    return least.masked_fill(holds[0], -1), most.masked_fill(holds[1], 1)


def sin(x: Form) -> Form:
    values, slopes = (
        _sine_range(x.low, x.high),
        _sine_range(x.low + math.pi / 2, x.high + math.pi / 2),
    )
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


exp = bent(torch.exp, torch.exp, 1)
relu = bent(torch.relu, lambda a: (a > 0).double(), 1)
absolute = bent(torch.abs, lambda a: 2 * (a > 0).double() - 1, 1, turn=0.0)
x_log_x = bent(lambda a: torch.xlogy(a, a), lambda a: a.log() + 1, 1, 0.0, turn=1 / math.e)
sigmoid = s_shaped(torch.sigmoid, lambda a: a.sigmoid() * (-a).sigmoid())
tanh = s_shaped(torch.tanh, lambda a: a.cosh() ** -2)
erf = s_shaped(torch.erf, lambda a: 2 / math.pi**0.5 * (-a * a).exp())
erfc_negated = s_shaped(lambda a: -a.erfc(), lambda a: 2 / math.pi**0.5 * (-a * a).exp())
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
        if isinstance(x, Form) and (x.low < 0).any():
            raise NotProved("the payoff raises a number that may be negative to a varying power")
        return exp(exponent * (log(x) if isinstance(x, Form) else _positive(x).log()))
    if isinstance(exponent, Tensor):
        result = Form.constant(0 * exponent, x)
        for one in exponent.unique().tolist():
            result = result + power(x, one) * (exponent == one)
        return result
    if exponent in (0, 1):
        return x if exponent else Form.constant(torch.ones_like(x.low), x)
    if exponent < 0:
        return reciprocal(power(x, -exponent))
    f, slope = (lambda a: a**exponent), (lambda a: exponent * (a + 0.0) ** (exponent - 1))
    if exponent % 1:
        return bent(f, slope, 1 if exponent > 1 else -1, 0.0)(x)
    return s_shaped(f, slope, -1)(x) if exponent % 2 else bent(f, slope, 1, turn=0.0)(x)


def _positive(base: Any) -> Tensor:
    base = torch.as_tensor(base, dtype=torch.float64, device="cpu")
    if not (base > 0).all():
        raise NotProved("the payoff raises a number that is not positive to a varying power")
    return base


def maximum(first: Any, second: Any) -> Form:
    like = first if isinstance(first, Form) else second
    a, b = aligned(*(x if isinstance(x, Form) else Form.constant(x, like) for x in (first, second)))
    blend = b + relu(a - b)
    above, below = a.low >= b.high, a.high <= b.low  # then the other's error must not enter
    options = zip(
        (a.linear, a.error), (b.linear, b.error), (blend.linear, blend.error), strict=True
    )
    linear, error = (torch.where(above, x, torch.where(below, y, both)) for x, y, both in options)
    cancelled = ROUNDINGS * (a.linear.abs() + b.linear.abs()).sum(0)  # in b + (a − b)
    error = error + cancelled.where(~(above | below), 0)
    return tightened(linear, error, a.low.maximum(b.low), a.high.maximum(b.high))


def minimum(first: Any, second: Any) -> Form:
    return -maximum(-first, -second)


def clamp(x: Any, low: Any = None, high: Any = None) -> Form:
    if low is not None:
        x = maximum(x, low) if any(isinstance(a, Form) for a in (x, low)) else x.clamp(min=low)
    return x if high is None else minimum(x, high)


def axes_of(x: Form, dims: Any) -> list[int]:
    """Counted from the end, and last first."""
    count = len(x.shape)
    dims = [dims] if isinstance(dims, int) else dims or range(count)
    return sorted({dim % count - count for dim in dims}, reverse=True)


def folded(
    join: Callable[[Form, Form], Form], x: Form, dims: Any = None, keep: bool = False
) -> Form:
    axes = axes_of(x, dims)
    for axis in axes:
        x = reduce(join, x.parts(axis)).map(lambda a, axis=axis: a.unsqueeze(axis))  # type: ignore[misc]
    return x if keep else x.map(lambda a: a.squeeze(axes))


def in_order(x: Form, dim: int, descending: bool) -> Form:
    """By a network of comparisons, so that no order need be known."""
    (axis,) = axes_of(x, dim)
    parts = x.parts(axis)
    for turn in range(len(parts)):
        for k in range(turn % 2, len(parts) - 1, 2):
            parts[k : k + 2] = minimum(*parts[k : k + 2]), maximum(*parts[k : k + 2])
    columns = zip(*(part.channels() for part in parts[:: -1 if descending else 1]), strict=True)
    return Form.of_channels([torch.stack(column, axis) for column in columns])


def norm(x: Form, order: float = 2, dims: Any = None, keep: bool = False) -> Form:
    if math.isinf(order):
        return folded(maximum if order > 0 else minimum, absolute(x), dims, keep)
    if order <= 0:
        raise NotProved(f"there is no interval rule for a norm of order {order}")
    return power(
        power(absolute(x) if order % 2 else x, order).sum(axes_of(x, dims), keep), 1 / order
    )


def logsumexp(x: Form, dims: Sequence[int] | int, keep: bool = False) -> Form:
    axes = axes_of(x, dims)
    shift = x.high.amax(axes, keepdim=True).nan_to_num(0, 0, 0)
    result = log(exp(x - shift).sum(axes, True)) + shift
    ends = x.low.logsumexp(axes, True), x.high.logsumexp(axes, True)  # these cannot overflow
    result = tightened(result.linear, result.error, *ends)
    return result if keep else result.map(lambda a: a.squeeze(axes))


def log_softmax(x: Form, dim: int) -> Form:
    result = x - logsumexp(x, dim, True)
    return result.within(result.low, torch.zeros_like(result.low))


def matmul(first: Any, second: Any) -> Form:
    """Of matrices, or batches of them."""
    if isinstance(first, Form) and isinstance(second, Form):
        return (first.map(lambda a: a.unsqueeze(-1)) * second.map(lambda a: a.unsqueeze(-3))).sum(
            [-2]
        )
    if isinstance(second, Form):
        return matmul(second.map(lambda a: a.mT), first.mT).map(lambda a: a.mT)
    second = second.double()
    up, down = second.clamp(min=0), second.clamp(max=0)
    low, high = first.low @ up + first.high @ down, first.high @ up + first.low @ down
    return tightened(first.linear @ second, first.error @ second.abs(), low, high)
