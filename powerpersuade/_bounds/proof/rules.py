"""The table of interval rules: a row for each of torch's operators, with its own arguments.

Any argument that depends on the means comes as a `Form`. Views need no row, since they share their
enclosure with the tensor that they view.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch.utils._pytree import tree_leaves

from . import functions as f
from .forms import INF, Form, NotProved, any_form, as_form, chosen

BRANCH = "the payoff branches on the values of the means"
HALF_PI = math.pi / 2


def _sum(first: Any, second: Any, alpha: Any = 1) -> Form:
    if alpha != 1:
        second = second * alpha
    if isinstance(first, Form):
        return first + second
    return second + first


def _times(first: Any, second: Any) -> Any:
    if not any_form(first, second):
        return first * second
    return f.product(first, second)


def _over(first: Any, second: Any, rounding_mode: str | None = None) -> Any:
    if not any_form(first, second):
        return first / second
    ratio = f.quotient(first, second)
    if rounding_mode:
        return f.stepped(getattr(torch, rounding_mode))(ratio)
    return ratio


def _lerp(start: Any, end: Any, share: Any) -> Form:
    span = _sum(end, start, -1) if isinstance(start, Form) else end - start
    return _sum(start, _times(share, span))


def _exceeds(first: Any, second: Any, *, strictly: bool) -> Form:
    lead = _sum(first, second, -1)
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


def _unknown(like: Form) -> Form:
    """For positions, such as those that `max` returns beside its values."""
    return Form.between(torch.zeros_like(like.low), torch.full_like(like.low, INF), like)


def _extreme(join: Callable[[Any, Any], Form]) -> Callable[..., Any]:
    def rule(x: Any, other: Any = None, keepdim: bool = False) -> Any:
        if other is None:
            return f.folded(join, x)
        if not isinstance(other, int):
            return join(x, other)
        values = f.folded(join, x, other, keepdim)
        return values, _unknown(values)

    return rule


def _sorted(x: Form, dim: int = -1, descending: bool = False, stable: Any = None) -> Any:
    return f.in_order(x, dim, descending), _unknown(x)


def _top(x: Form, count: int, dim: int = -1, largest: bool = True, in_order: bool = True) -> Any:
    if not in_order:
        raise NotProved("there is no interval rule for topk with sorted=False")
    (axis,) = f.axes_of(x, dim)
    return tuple(part.map(lambda a: a.narrow(axis, 0, count)) for part in _sorted(x, dim, largest))


def _mean(x: Form, dims: Any = None, keepdim: bool = False, dtype: Any = None) -> Form:
    axes = f.axes_of(x, dims)
    return x.sum(axes, keepdim) * (1 / math.prod(x.shape[axis] for axis in axes))


def _variance(x: Form, dims: Any = None, correction: Any = None, keepdim: bool = False) -> Form:
    count = math.prod(x.shape[axis] for axis in f.axes_of(x, dims))
    squares = _mean(f.power(x - _mean(x, dims, True), 2), dims, keepdim)
    if correction is None:
        correction = 1
    return squares * (count / (count - correction))


def _running(x: Form, dim: int, dtype: Any = None) -> Form:
    (axis,) = f.axes_of(x, dim)
    return x.map(lambda a: a.cumsum(axis))


def _column(x: Any) -> Any:
    if isinstance(x, Form):
        return x.map(lambda a: a.unsqueeze(-1))
    return x[:, None]


def _matrix_vector(matrix: Any, vector: Any) -> Form:
    return f.matmul(matrix, _column(vector)).map(lambda a: a.squeeze(-1))


def _plus(multiply: Callable[[Any, Any], Any]) -> Callable[..., Form]:
    def rule(base: Any, first: Any, second: Any, beta: Any = 1, alpha: Any = 1) -> Form:
        if any_form(first, second):
            return _sum(base * beta, multiply(first, second), alpha)
        return _sum(base * beta, first @ second, alpha)

    return rule


def _softplus(x: Form, beta: float = 1, threshold: float = 20) -> Form:
    """Past the threshold torch returns x itself, which is lower by at most e^−threshold."""
    scaled = x * beta
    return _where(_exceeds(scaled, threshold, strictly=True), x, f.softplus(scaled) * (1 / beta))


def _gelu(x: Form, approximate: str = "none") -> Form:
    if approximate != "none":
        raise NotProved('there is no interval rule for gelu with approximate="tanh"')
    return x * (f.erf(x * 0.5**0.5) + 1) * 0.5


def _elu(x: Form, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Form:
    return (f.relu(x) + (f.exp(f.minimum(x, 0) * input_scale) - 1) * alpha) * scale


def _x_log_y(x: Any, y: Any) -> Form:
    """It is 0 where x is, whatever y is."""
    if x is y:
        return f.x_log_x(x)
    if not isinstance(y, Form):
        return f.product(x, torch.as_tensor(y).log())
    result = f.product(x, f.log(y))
    if (y.low > 0).all():
        return result
    return _where(_equal(as_form(x, y), 0) * (y.low <= 0), 0, result)


def _cast(x: Form, dtype: Any = None, **_: Any) -> Form:
    if dtype == torch.bool:
        return _truth(x)
    if dtype is None or dtype in (torch.float32, torch.float64):
        return x
    if dtype.is_floating_point or dtype.is_complex:
        raise NotProved(f"the payoff computes in {dtype}")
    return f.stepped(torch.trunc)(x)


def _padded(x: Form, widths: list[int], value: float = 0) -> Form:
    fills = Form.constant(value, x).channels()
    pad = torch.nn.functional.pad
    return Form.of_channels(
        [pad(a, widths, value=float(b)) for a, b in zip(x.channels(), fills, strict=True)]
    )


def _channels(argument: Any, beside: list[Any]) -> list[Any]:
    """What stands for the argument in each channel: a tensor, or a list if it is one."""
    if isinstance(argument, list | tuple):
        each = [as_form(item, *beside).channels() for item in argument]
        return [list(channel) for channel in zip(*each, strict=True)]
    return as_form(argument, *beside).channels()


def _moving(name: str, *data: int) -> Callable[..., Form]:
    """For an operator that only moves the numbers in the arguments at these places."""

    def rule(*args: Any, **options: Any) -> Form:
        others = [arg for place, arg in enumerate(args) if place not in data]
        if any_form(*tree_leaves((others, options))):
            raise NotProved(f"{BRANCH}, by indexing with them")
        leaves = tree_leaves(args)
        channels = {place: _channels(args[place], leaves) for place in data}
        operator = getattr(torch.ops.aten, name)
        moved = []
        for k in range(len(channels[data[0]])):
            given = list(args)
            for place in data:
                given[place] = channels[place][k]
            moved.append(operator(*given, **options))
        return Form.of_channels(moved)

    return rule


RULES: dict[str, Callable[..., Any]] = {
    # arithmetic
    "add": _sum,
    "sub": lambda a, b, alpha=1: _sum(a, b, -alpha),
    "rsub": lambda a, b, alpha=1: _sum(b, a, -alpha),
    "neg": lambda x: -x,
    "mul": f.product,
    "div": _over,
    "reciprocal": f.reciprocal,
    "addcmul": lambda x, a, b, value=1: _sum(x, _times(a, b), value),
    "addcdiv": lambda x, a, b, value=1: _sum(x, _over(a, b), value),
    "lerp": _lerp,
    "pow": f.power,
    "sqrt": lambda x: f.power(x, 0.5),
    "rsqrt": lambda x: f.power(x, -0.5),
    "hypot": lambda a, b: f.power(_sum(_times(a, a), _times(b, b)), 0.5),
    # elementary functions
    "exp": f.exp,
    "exp2": lambda x: f.exp(x * math.log(2)),
    "expm1": f.bent(torch.expm1, torch.exp, 1),
    "log": f.log,
    "log2": lambda x: f.log(x) * (1 / math.log(2)),
    "log10": lambda x: f.log(x) * (1 / math.log(10)),
    "log1p": f.bent(torch.log1p, lambda a: 1 / (1 + a), -1, -1.0),
    "xlogy": _x_log_y,
    "special_entr": lambda x: -f.x_log_x(x),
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
    "atanh": f.s_shaped(torch.atanh, lambda a: 1 / (1 - a * a), -1, reach=1.0),
    "erf": f.erf,
    "erfc": lambda x: -f.erfc_negated(x),
    "sigmoid": f.sigmoid,
    "log_sigmoid_forward": lambda x: (-f.softplus(-x), _unknown(x)),
    "softplus": _softplus,
    "silu": lambda x: x * f.sigmoid(x),
    "gelu": _gelu,
    "elu": _elu,
    # kinks and jumps
    "abs": f.absolute,
    "relu": f.relu,
    "leaky_relu": lambda x, slope=0.01: x * slope + f.relu(x) * (1 - slope),
    "clamp": lambda x, min=None, max=None: f.clamp(x, min, max),
    "clamp_min": f.maximum,
    "clamp_max": f.minimum,
    "hardtanh": lambda x, low=-1, high=1: f.clamp(x, low, high),
    "maximum": f.maximum,
    "minimum": f.minimum,
    "floor": f.stepped(torch.floor),
    "ceil": f.stepped(torch.ceil),
    "sign": f.stepped(torch.sign),
    "gt": lambda a, b: _exceeds(a, b, strictly=True),
    "ge": lambda a, b: _exceeds(a, b, strictly=False),
    "lt": lambda a, b: _exceeds(b, a, strictly=True),
    "le": lambda a, b: _exceeds(b, a, strictly=False),
    "eq": _equal,
    "ne": lambda a, b: 1 - _equal(a, b),
    "logical_and": lambda a, b: f.minimum(_truth(a), _truth(b)),
    "logical_or": lambda a, b: f.maximum(_truth(a), _truth(b)),
    "logical_not": lambda x: _equal(x, 0),
    "where": _where,
    "masked_fill": lambda x, mask, value: _where(mask, value, x),
    # reductions
    "sum": lambda x, dims=None, keepdim=False, dtype=None: x.sum(f.axes_of(x, dims), keepdim),
    "mean": _mean,
    "var": _variance,
    "std": lambda *args, **options: f.power(f.relu(_variance(*args, **options)), 0.5),
    "cumsum": _running,
    "prod": lambda x, dim=None, keepdim=False, dtype=None: f.folded(f.product, x, dim, keepdim),
    "amax": lambda x, dims=None, keepdim=False: f.folded(f.maximum, x, dims, keepdim),
    "amin": lambda x, dims=None, keepdim=False: f.folded(f.minimum, x, dims, keepdim),
    "max": _extreme(f.maximum),
    "min": _extreme(f.minimum),
    "all": lambda x, dims=None, keepdim=False: f.folded(f.minimum, _truth(x), dims, keepdim),
    "any": lambda x, dims=None, keepdim=False: f.folded(f.maximum, _truth(x), dims, keepdim),
    "sort": _sorted,
    "topk": _top,
    "linalg_vector_norm": lambda x, order=2, dims=None, keepdim=False, dtype=None: f.norm(
        x, order, dims, keepdim
    ),
    "logsumexp": f.logsumexp,
    "logaddexp": lambda a, b: _sum(a, f.softplus(_sum(b, a, -1))),
    "_softmax": lambda x, dim, half: f.exp(f.log_softmax(x, dim)),
    "_log_softmax": lambda x, dim, half: f.log_softmax(x, dim),
    # matrix products
    "mm": f.matmul,
    "bmm": f.matmul,
    "mv": _matrix_vector,
    "addmm": _plus(f.matmul),
    "baddbmm": _plus(f.matmul),
    "addmv": _plus(_matrix_vector),
    # copies
    "_to_copy": _cast,
    "clone": lambda x, memory_format=None: x,
    "copy": lambda target, source, non_blocking=False: as_form(source, target),
    "fill": lambda target, value: as_form(value, target),
    "zero": lambda target: as_form(0, target),
    "constant_pad_nd": _padded,
    "index_put": _moving("index_put", 0, 2),
    **{
        name: _moving(name, 0)
        for name in ("cat", "stack", "flip", "roll", "repeat", "tril", "triu")
    },
    **{name: _moving(name, 0) for name in ("index", "index_select", "gather")},
}
# These can turn NaN into a number, which no enclosure of the defined values would hold.
_COMPARISONS = {"gt", "ge", "lt", "le", "eq", "ne", "sign", "sort", "topk", "all", "any"}


def hides_nan(name: str, args: Any, options: dict[str, Any]) -> bool:
    if name == "pow":  # NaN⁰ and 1^NaN are 1, and a root of −∞ is ∞
        base, exponent = args
        if not isinstance(exponent, int | float) or exponent == 0:
            return True
        return bool(exponent % 1 and base.low.isneginf().any())
    if name == "_to_copy":
        return not (options.get("dtype") or torch.float64).is_floating_point
    return name in _COMPARISONS or name.startswith("logical_")


# On booleans only. The tracer sees to that.
BITWISE = {f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "not")}
