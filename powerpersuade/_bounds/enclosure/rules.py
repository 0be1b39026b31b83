"""The table of interval rules: a row for each of torch's basic operators, with its own arguments.

Any argument that depends on the means comes as a `Form`. Views need no row, since they share their
enclosure with the tensor that they view. Other operators are made of these in `compositions.py`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..._private_torch import tree_leaves
from . import functions as f
from .forms import INF, Form, any_form, as_form, chosen, widened
from .refusals import BRANCH, NotProved

HALF_PI = math.pi / 2
Rules = dict[str, Callable[..., Form]]


def _sum(first: Any, second: Any, alpha: Any = 1) -> Form:
    if alpha != 1:
        second = second * alpha
    if isinstance(first, Form):
        return first + second
    return second + first


def _over(first: Any, second: Any, rounding_mode: str | None = None) -> Form:
    ratio = f.quotient(first, second)
    if rounding_mode:
        return f.stepped(getattr(torch, rounding_mode))(ratio)
    return ratio


def _exceeds(first: Any, second: Any, *, strictly: bool) -> Form:
    lead = first * 0 if first is second else _sum(first, second, -1)
    compare = torch.gt if strictly else torch.ge
    return Form.between(compare(lead.low, 0).double(), compare(lead.high, 0).double(), lead)


def _equal(first: Any, second: Any) -> Form:
    return f.minimum(
        _exceeds(first, second, strictly=False), _exceeds(second, first, strictly=False)
    )


def _truth(x: Any) -> Any:
    if not isinstance(x, Form):
        return (x != 0).double()
    return 1 - _equal(x, 0)


def _where(condition: Any, *options: Any) -> Form:
    return chosen(*(as_form(x, condition, *options) for x in (condition, *options)))


def _running_sum(x: Form, dim: int, dtype: Any = None) -> Form:
    (axis,) = f.axes_of(x, dim)
    return x.map(lambda a: a.cumsum(axis))


def _finite(x: Form, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Form:
    """`nan_to_num`, but for NaN itself, which `marks.py` sees to."""
    result = x
    for end, infinity, stand_in in (x.high, INF, posinf), (x.low, -INF, neginf):
        if stand_in is not None:
            result = widened(result, end == infinity, stand_in, stand_in)
    return result


def _softplus(x: Form, beta: float = 1, threshold: float = 20) -> Form:
    """Past the threshold torch returns x itself, which is lower by at most e^−threshold."""
    scaled = x * beta
    return _where(_exceeds(scaled, threshold, strictly=True), x, f.softplus(scaled) * (1 / beta))


def _elu(x: Form, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Form:
    return (f.relu(x) + (f.exp(f.minimum(x, 0) * input_scale) - 1) * alpha) * scale


def _x_log_y(x: Any, y: Any) -> Form:
    """It is 0 where x is, whatever y is."""
    if x is y:
        return f.x_log_x(x)
    if not isinstance(y, Form):
        return f.product(x, torch.as_tensor(y, dtype=torch.float64).log())
    result = f.product(x, f.log(y))
    if (y.low > 0).all():
        return result
    return _where(_equal(as_form(x, y), 0) * (y.low <= 0), 0, result)


def _cast(x: Form, dtype: Any = None, **_: Any) -> Form:
    if dtype == torch.bool:
        return _truth(x)
    if dtype is None or dtype.is_floating_point:
        return x
    return f.stepped(torch.trunc)(x)


# Those whose result at each place depends on their arguments at that place alone.
POINTWISE: Rules = {
    # arithmetic
    "add": _sum,
    "sub": lambda a, b, alpha=1: _sum(a, b, -alpha),
    "rsub": lambda a, b, alpha=1: _sum(b, a, -alpha),
    "neg": lambda x: -x,
    "mul": f.product,
    "div": _over,
    "reciprocal": f.reciprocal,
    "pow": f.power,
    "sqrt": lambda x: f.power(x, 0.5),
    "rsqrt": lambda x: f.power(x, -0.5),
    # elementary functions
    "exp": f.exp,
    "exp2": lambda x: f.exp(x * math.log(2)),
    "expm1": f.bent(torch.expm1, torch.exp, 1),
    "log": f.log,
    "log2": f.log_to_base(torch.log2, 2),
    "log10": f.log_to_base(torch.log10, 10),
    "log1p": f.log1p,
    "xlogy": _x_log_y,
    "special_entr": f.entr,
    "sin": f.sin,
    "cos": lambda x: f.sin(x + HALF_PI),
    "tan": lambda x: f.quotient(f.sin(x), f.sin(x + HALF_PI)),
    "asin": f.asin,
    "acos": lambda x: HALF_PI - f.asin(x),
    "atan": f.s_shaped(torch.atan, lambda a: 1 / (1 + a * a)),
    "sinh": f.s_shaped(torch.sinh, torch.cosh, -1),
    "cosh": f.bent(torch.cosh, torch.sinh, 1, turn=0.0),
    "tanh": f.tanh,
    "asinh": f.s_shaped(torch.asinh, lambda a: 1 / a.hypot(a.new_ones(()))),
    "acosh": f.bent(torch.acosh, lambda a: (a - 1).rsqrt() * (a + 1).rsqrt(), -1, 1.0),
    "atanh": f.s_shaped(torch.atanh, lambda a: 1 / (1 - a * a), -1, (-1.0, 1.0)),
    "sigmoid": f.sigmoid,
    "log_sigmoid_forward": lambda x: -f.softplus(-x),
    "softplus": _softplus,
    "elu": _elu,
    # those of distributions
    "erf": f.erf,
    "erfc": lambda x: -f.erfc_negated(x),
    "erfinv": f.erfinv,
    "special_ndtri": f.ndtri,
    "special_log_ndtr": f.log_ndtr,
    "lgamma": f.lgamma,
    "igamma": f.gamma_cdf,
    # kinks and jumps
    "abs": f.absolute,
    "relu": f.relu,
    "clamp": lambda x, min=None, max=None: f.clamp(x, min, max),
    "clamp_min": f.maximum,
    "clamp_max": f.minimum,
    "hardtanh": lambda x, low=-1, high=1: f.clamp(x, low, high),
    "maximum": f.maximum,
    "minimum": f.minimum,
    "floor": f.stepped(torch.floor),
    "ceil": f.stepped(torch.ceil),
    "trunc": f.stepped(torch.trunc),
    "round": lambda x, decimals=0: f.stepped(partial(torch.round, decimals=decimals))(x),
    "sign": f.stepped(torch.sign),
    "gt": lambda a, b: _exceeds(a, b, strictly=True),
    "ge": lambda a, b: _exceeds(a, b, strictly=False),
    "lt": lambda a, b: _exceeds(b, a, strictly=True),
    "le": lambda a, b: _exceeds(b, a, strictly=False),
    "eq": _equal,
    "ne": lambda a, b: 1 - _equal(a, b),
    "isnan": lambda x: x * 0,
    "nan_to_num": _finite,
    "logical_and": lambda a, b: f.minimum(_truth(a), _truth(b)),
    "logical_or": lambda a, b: f.maximum(_truth(a), _truth(b)),
    "logical_not": lambda x: _equal(x, 0),
    "where": _where,
    "masked_fill": lambda x, mask, value: _where(mask, value, x),
    # copies
    "_to_copy": _cast,
    "clone": lambda x, memory_format=None: x,
    "copy": lambda target, source, non_blocking=False: as_form(source, target),
    "fill": lambda target, value: as_form(value, target),
    "zero": lambda target: as_form(0, target),
}
# Those that mix the entries of their first argument along the dimensions that come next.
ALONG: Rules = {
    "sum": lambda x, dim=None, keepdim=False, dtype=None: x.sum(f.axes_of(x, dim), keepdim),
    "prod": lambda x, dim=None, keepdim=False, dtype=None: f.folded(f.product, x, dim, keepdim),
    "amax": lambda x, dim=None, keepdim=False: f.folded(f.maximum, x, dim, keepdim),
    "amin": lambda x, dim=None, keepdim=False: f.folded(f.minimum, x, dim, keepdim),
    "cumsum": _running_sum,
    "cumprod": lambda x, dim, dtype=None: f.running(f.product, x, dim),
    "cummax": partial(f.running, f.maximum),
    "cummin": partial(f.running, f.minimum),
    "sort": lambda x, dim=-1, descending=False, stable=None: f.in_order(x, dim, descending),
    "logsumexp": f.logsumexp,
    "_log_softmax": lambda x, dim, half: f.log_softmax(x, dim),
}
PRODUCTS: Rules = {"mm": f.matmul, "bmm": f.matmul}
# Those that only move numbers, with the places of the arguments that hold them.
MOVES = {
    **dict.fromkeys(("cat", "stack", "flip", "roll", "repeat", "tril", "triu"), (0,)),
    **dict.fromkeys(("index", "index_select", "gather", "diag_embed"), (0,)),
    "index_put": (0, 2),
}


def moved(
    name: str, args: Any, options: dict[str, Any], channels_of: Callable[[Any], list[Tensor]]
) -> list[Tensor]:
    """The operator on each channel of the arguments that hold its numbers."""

    def split(argument: Any) -> list[Any]:
        if isinstance(argument, list):
            return list(map(list, zip(*map(channels_of, argument), strict=True)))
        return channels_of(argument)

    places = MOVES[name]
    results = []
    for channel in zip(*(split(args[place]) for place in places), strict=True):
        given = list(args)
        for place, numbers in zip(places, channel, strict=True):
            given[place] = numbers
        results.append(getattr(torch.ops.aten, name)(*given, **options))
    return results


def _move(name: str, *args: Any, **options: Any) -> Form:
    others = [arg for place, arg in enumerate(args) if place not in MOVES[name]]
    if any_form(*tree_leaves((others, options))):
        raise NotProved(BRANCH)
    leaves = tree_leaves(args)
    channels = moved(name, args, options, lambda item: as_form(item, *leaves).channels())
    return Form.of_channels(channels)


RULES: Rules = POINTWISE | ALONG | PRODUCTS | {name: partial(_move, name) for name in MOVES}

# On booleans only. The tracer sees to that.
BITWISE = {f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "not")}
