"""Enclosures of the elementary functions, and of those that are built from them."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor
from torch.special import erfcx as erfcx_of
from torch.special import log_ndtr as log_ndtr_of
from torch.special import ndtri as ndtri_of

from .forms import (
    INF,
    ROUNDINGS,
    Form,
    aligned,
    any_form,
    as_form,
    curved,
    joined,
    may_be_nan,
    narrower,
    tightened,
    widened,
)
from .refusals import VARYING_POWER, NotProved

LEAST_LGAMMA = 1.4616321449683623  # where lgamma turns

Function = Callable[[Tensor], Tensor]
Rule = Callable[[Form], Form]


def _ordered(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    return torch.minimum(first, second), torch.maximum(first, second)


def _on(x: Form, low: float, high: float = INF) -> Form:
    """The part of x on which a function is defined. Elsewhere its value is NaN."""
    may_be_nan((x.low < low) | (x.high > high))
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


def s_shaped(
    f: Function,
    slope: Function,
    bend: int = 1,
    domain: tuple[float, float] | None = None,
) -> Rule:
    """For a rising f that bends one way below the middle of its domain, and the other way above."""
    turn = sum(domain) / 2 if domain else 0.0

    def rule(x: Form) -> Form:
        if domain:
            x = _on(x, *domain)
        ends = f(x.low), f(x.high)
        middle = slope(x.low.clamp(min=turn).minimum(x.high))
        least, most = _ordered(slope(x.low), slope(x.high))
        bends = bend * ((x.high <= turn).double() - (x.low > turn).double())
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
    may_be_nan(x.infinite())
    values = _sine_range(x.low, x.high)
    slopes = _sine_range(x.low + math.pi / 2, x.high + math.pi / 2)
    bends = (values[1] <= 0).double() - (values[0] > 0).double()
    return curved(x, (x.low.sin(), x.high.sin()), slopes, values, bends)


def reciprocal(x: Form) -> Form:
    ends = 1 / (x.low + 0.0), torch.where(x.high == 0, -INF, 1 / x.high)
    pole = ((x.low < 0) & (x.high > 0)) | (x.low == x.high) & (x.low == 0)
    least, most = _ordered(-ends[0].square(), -ends[1].square())
    ends = ends[0].masked_fill(pole, INF), ends[1].masked_fill(pole, -INF)
    may_be_nan((x.low <= 0) & (x.high >= 0))  # it may become 0 / 0
    return curved(x, ends, (least, most), ends[::-1], x.low.sign() + (x.low == 0))


def log(x: Form) -> Form:
    result = bent(torch.log, lambda a: 1 / a.abs(), -1, 0.0)(x)
    result.log_of = x
    return result


def log_to_base(f: Function, base: float) -> Rule:
    return lambda x: (log(x) * (1 / math.log(base))).ending_at(f(x.low), f(x.high))


def log1p(x: Form) -> Form:
    result = bent(torch.log1p, lambda a: 1 / (1 + a), -1, -1.0)(x)
    result.log_of = x + 1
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
asin = s_shaped(torch.asin, lambda a: (1 - a * a).rsqrt(), -1, (-1.0, 1.0))
erfinv = s_shaped(torch.erfinv, lambda a: 1 / _erf_slope(a.erfinv()), -1, (-1.0, 1.0))
ndtri = s_shaped(ndtri_of, lambda a: 2**1.5 / _erf_slope(ndtri_of(a) / 2**0.5), -1, (0.0, 1.0))
log_ndtr = bent(log_ndtr_of, lambda a: (2 / math.pi) ** 0.5 / erfcx_of(-a / 2**0.5), -1)


def entr(x: Form) -> Form:
    return widened(-x_log_x(x), x.low < 0, -INF, -INF)


def lgamma(x: Form) -> Form:
    if_positive = bent(torch.lgamma, torch.digamma, 1, 0.0, turn=LEAST_LGAMMA)(x)
    return widened(if_positive, x.low < 0, -INF, INF)


def gamma_cdf(shape: Tensor, x: Form) -> Form:
    """Its slope is the density, which has one mode."""
    shape = shape.double()
    x = _on(x, 0.0).spread_to(torch.broadcast_shapes(shape.shape, x.shape))

    def density(a: Tensor) -> Tensor:
        return (torch.xlogy(shape - 1, a) - a - shape.lgamma()).exp()

    ends = torch.igamma(shape, x.low), torch.igamma(shape, x.high)
    least = density(x.low).minimum(density(x.high))
    most = density(x.low.maximum(shape - 1).minimum(x.high))
    return curved(x, ends, (least, most), ends)


def product(first: Any, second: Any) -> Form:
    if not isinstance(first, Form):
        return second * first
    if first is second:
        return power(first, 2)
    result = first * second
    if isinstance(second, Form):
        for factor, other in (first, second), (second, first):
            logarithm, scale, shift = other.rescaled
            if logarithm.log_of:
                again = _times_log(factor, logarithm.log_of, logarithm) * scale + factor * shift
                result = narrower(result, again)
    return result


def _times_log(z: Form, x: Form, log_x: Form) -> Form:
    """z log x, as λ x log x + (z − λx) log x. That is finite at x = 0 if z is a multiple of x."""
    of_z, of_x = z.rescaled, x.rescaled
    if of_z.base is not of_x.base:  # any λ will do, and this one leaves least
        z, x = aligned(z, x)
        ratio = ((z.linear * x.linear).sum(0) / x.linear.square().sum(0)).nan_to_num(0, 0, 0)
        return x_log_x(x) * ratio + (z - x * ratio) * log_x
    ratio = torch.as_tensor(of_z.factor, dtype=torch.float64) / of_x.factor
    cancelled = ratio * of_x.offset
    rest = of_z.offset - cancelled
    rest = rest.masked_fill(rest.abs() < ROUNDINGS * cancelled.abs(), 0)
    return x_log_x(x) * ratio + log_x * rest


def quotient(first: Any, second: Any) -> Form:
    if not isinstance(second, Form):
        second = torch.as_tensor(second, dtype=torch.float64, device="cpu")
        return (first * (1 / second)).ending_at(first.low / second, first.high / second)
    result = reciprocal(second) * first
    if isinstance(first, Form) and first.rescaled.base is second.rescaled.base:
        return result.within(*_range_of_odds(first, second))
    return result


def _range_of_odds(first: Form, second: Form) -> tuple[Tensor, Tensor]:
    """(at + b) / (ct + d) is monotone in t away from its pole, even where t overflows."""
    base, a, b = first.rescaled
    _, c, d = second.rescaled
    ends = [
        torch.where(t.abs() > 1, (a + b / t) / (c + d / t), (a * t + b) / (c * t + d))
        for t in (base.low, base.high)
    ]
    low, high = _ordered(*ends)
    has_no_pole = (c * base.low + d).sign() * (c * base.high + d).sign() > 0
    return low.where(has_no_pole, -INF), high.where(has_no_pole, INF)


def power(x: Any, exponent: Any) -> Form:
    if isinstance(exponent, Form):
        return exp(product(exponent, _log_of_base(x)))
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
        return widened(bent(f, slope, bend, start=0.0)(x), x.low == -INF, INF, INF)  # as in C
    if exponent % 2:
        return s_shaped(f, slope, -1)(x)
    return bent(f, slope, 1, turn=0.0)(x)


def _log_of_base(base: Any) -> Form | Tensor:
    if isinstance(base, Form):
        if (base.low < 0).any():
            raise NotProved(VARYING_POWER)
        return log(base)
    base = torch.as_tensor(base, dtype=torch.float64, device="cpu")
    if not (base > 0).all():
        raise NotProved(VARYING_POWER)
    return base.log()


def maximum(first: Any, second: Any) -> Form:
    a, b = aligned(as_form(first, second), as_form(second, first))
    # Where one surely wins, the other's error must not enter.
    above = a.low >= b.high
    below = a.high <= b.low
    if above.all():
        return a
    blend = b + relu(a - b)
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


def _squeezed(x: Form, axes: list[int], keep: bool) -> Form:
    """Drop the axes that a reduction has left at length 1, unless they are to be kept."""
    if keep:
        return x
    return x.map(lambda a: a.squeeze(axes))


def folded(
    join: Callable[[Form, Form], Form], x: Form, dims: Any = None, keep: bool = False
) -> Form:
    axes = axes_of(x, dims)
    for axis in axes:
        while x.shape[axis] > 1:
            x = _joined_in_pairs(join, x, axis)
    return _squeezed(x, axes, keep)


def _joined_in_pairs(join: Callable[[Form, Form], Form], x: Form, axis: int) -> Form:
    half, odd = divmod(x.shape[axis], 2)
    pairs = join(x.narrow(axis, 0, half), x.narrow(axis, half, half))
    return joined([pairs, x.narrow(axis, 2 * half, 1)], axis) if odd else pairs


def running(join: Callable[[Form, Form], Form], x: Form, dim: int) -> Form:
    (axis,) = axes_of(x, dim)
    return joined(list(accumulate(x.parts(axis), join)), axis)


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
    return joined(parts, axis)


def logsumexp(x: Form, dims: Sequence[int] | int, keep: bool = False) -> Form:
    axes = axes_of(x, dims)
    shared, leads = _shared_and_leads(x, axes)
    result = shared + _log_of_sum(leads, axes)
    ends = x.low.logsumexp(axes, True), x.high.logsumexp(axes, True)
    return _squeezed(result.within(*ends), axes, keep)


def log_softmax(x: Form, dim: int) -> Form:
    axes = axes_of(x, dim)
    leads = _shared_and_leads(x, axes)[1]
    result = leads - _log_of_sum(leads, axes)
    low = x.low - x.high.logsumexp(axes, True)
    return result.within(low, (x.high - x.low.logsumexp(axes, True)).clamp(max=0))


def _shared_and_leads(x: Form, axes: list[int]) -> tuple[Form, Form]:
    """Scores as a plane that all share, and the rest. Only the rest need go through exp."""
    centres = x.linear[0]
    shares = (centres - centres.logsumexp(axes, True)).exp()
    plane = (x.linear * shares).sum(axes, keepdim=True)
    return _of_plane(plane, torch.zeros_like(plane[0])), _of_plane(x.linear - plane, x.error)


def _of_plane(linear: Tensor, error: Tensor) -> Form:
    anything = torch.full_like(error, INF)
    return tightened(linear, error, -anything, anything)


def _log_of_sum(x: Form, axes: list[int]) -> Form:
    shift = x.high.amax(axes, keepdim=True).nan_to_num(0, 0, 0)
    result = log(exp(x - shift).sum(axes, True)) + shift
    return result.within(x.low.logsumexp(axes, True), x.high.logsumexp(axes, True))  # no overflow


def matmul(first: Any, second: Any) -> Form:
    """Of matrices, or batches of them, of which one is constant."""
    if isinstance(second, Form):
        return matmul(second.map(lambda a: a.mT), first.mT).map(lambda a: a.mT)
    second = second.double()
    up = second.clamp(min=0)
    down = second.clamp(max=0)
    low = first.low @ up + first.high @ down
    high = first.high @ up + first.low @ down
    return tightened(first.linear @ second, first.error @ second.abs(), low, high)
