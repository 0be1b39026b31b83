"""Operators that have no rule of their own, written in those that do.

Each takes its operator's arguments, and is traced in its place. It may leave out the later results,
such as positions, of which nothing is then known. NotImplemented hands the call to the rule.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from .refusals import BATCH, NotProved, no_rule

NO_REDUCTION, MEAN = 0, 1  # torch's codes for what a loss does with its terms
LEAST_LOG = -100  # where binary cross entropy cuts its logarithms off


def _count(x: Tensor, dim: Any) -> int:
    dims = [dim] if isinstance(dim, int) else dim or range(x.ndim)
    return math.prod(x.shape[one] for one in dims)


def _mean(x: Tensor, dim: Any = None, keepdim: bool = False, dtype: Any = None) -> Tensor:
    return x.sum(dim, keepdim) / _count(x, dim)


def _variance(x: Tensor, dim: Any = None, correction: Any = None, keepdim: bool = False) -> Tensor:
    squares = (x - _mean(x, dim, True)).square().sum(dim, keepdim)
    return squares / (_count(x, dim) - (1 if correction is None else correction))


def _norm(
    x: Tensor, order: float = 2, dim: Any = None, keepdim: bool = False, dtype: Any = None
) -> Tensor:
    if order == math.inf:
        return x.abs().amax(dim or (), keepdim)
    if order <= 0:
        raise NotProved(no_rule(f"a norm of order {order}"))
    sizes = x.abs() if order % 2 else x  # an even power needs no sign removed
    return sizes.pow(order).sum(dim, keepdim).pow(1 / order)


def _distances(first: Tensor, second: Tensor, order: float = 2, mode: Any = None) -> Tensor:
    return _norm(first[..., :, None, :] - second[..., None, :, :], order, [-1])


def _extreme(pairwise: Callable[..., Tensor], along: Callable[..., Tensor]) -> Callable[..., Any]:
    def composition(x: Tensor, other: Any = (), keepdim: bool = False) -> Tensor:
        if isinstance(other, Tensor):
            return pairwise(x, other)
        return along(x, other, keepdim)

    return composition


def _top(x: Tensor, count: int, dim: int = -1, largest: bool = True, ordered: bool = True) -> Any:
    if not ordered:
        raise NotProved("topk with sorted=False gives no fixed order; pass sorted=True")
    return x.sort(dim, largest).values.narrow(dim, 0, count)


def _kth(x: Tensor, rank: int, dim: int = -1, keepdim: bool = False) -> Tensor:
    values = x.sort(dim).values.narrow(dim, rank - 1, 1)
    return values if keepdim else values.squeeze(dim)


def _as_flags(x: Tensor) -> Tensor:
    return (x != 0).double()


def _plus(multiply: Callable[[Tensor, Tensor], Tensor]) -> Callable[..., Tensor]:
    def composition(base: Tensor, a: Tensor, b: Tensor, beta: Any = 1, alpha: Any = 1) -> Tensor:
        terms = multiply(a, b) if alpha == 1 else alpha * multiply(a, b)
        return terms.add(base, alpha=beta) if beta else terms  # 0 ignores even NaN

    return composition


def termwise_product(first: Tensor, second: Tensor) -> Tensor:
    """Of two matrices, or batches of them, that both depend on the means."""
    return (first[..., None] * second[..., None, :, :]).sum(-2)


def _solved(
    matrix: Tensor, sides: Tensor, *, upper: bool, left: bool = True, unitriangular: bool = False
) -> Tensor:
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    triangle = matrix.triu(1) if upper else matrix.tril(-1)
    inverse = torch.linalg.inv(triangle + (identity if unitriangular else identity * matrix))
    return inverse @ sides if left else sides @ inverse


def _filled(x: Tensor, indices: Any, values: Tensor, accumulate: bool = False) -> Tensor:
    """x[mask] = number."""
    mask = indices[0]
    if accumulate:
        raise NotProved(no_rule("index_put with accumulate=True"))
    if len(indices) > 1 or mask.dtype != torch.bool or values.ndim:
        return NotImplemented
    return torch.where(mask.reshape(*mask.shape, *[1] * (x.ndim - mask.ndim)), values, x)


def _padded(x: Tensor, widths: list[int], value: float = 0) -> Tensor:
    for axis, pair in enumerate(zip(widths[::2], widths[1::2], strict=True)):
        dim = x.ndim - 1 - axis
        before, after = (x.new_full((*x.shape[:dim], n, *x.shape[dim + 1 :]), value) for n in pair)
        x = torch.cat([before, x, after], dim)
    return x


def _logit(x: Tensor, eps: float | None = None) -> Tensor:
    if eps is not None and eps >= 0:
        x = x.clamp(eps, 1 - eps)
    return x.log() - (-x).log1p()


def _ignoring_nan(join: Callable[[Tensor, Tensor], Tensor]) -> Callable[..., Tensor]:
    def composition(a: Tensor, b: Tensor) -> Tensor:
        return join(torch.where(a.isnan(), b, a), torch.where(b.isnan(), a, b))

    return composition


def _gelu(x: Tensor, approximate: str = "none") -> Tensor:
    if approximate == "tanh":
        return x * (1 + ((2 / math.pi) ** 0.5 * (x + 0.044715 * x**3)).tanh()) / 2
    return x * (1 + (x / 2**0.5).erf()) / 2


def _leaky(x: Tensor, slope: Any = 0.01) -> Tensor:
    return x * slope + x.relu() * (1 - slope)


def _scaled_and_shifted(x: Tensor, weight: Tensor | None, bias: Tensor | None) -> Tensor:
    if weight is not None:
        x = x * weight
    return x if bias is None else x + bias


def _layer_norm(x: Tensor, shape: list[int], weight: Any, bias: Any, eps: float) -> Tensor:
    dims = list(range(-len(shape), 0))
    deviations = x - _mean(x, dims, True)
    scores = deviations * (_mean(deviations.square(), dims, True) + eps).rsqrt()
    most = _count(x, dims) ** 0.5  # it holds anyway, but an enclosure does not know
    return _scaled_and_shifted(scores.clamp(-most, most), weight, bias)


def _batch_norm(
    x: Tensor, weight: Any, bias: Any, mean: Any, variance: Any, training: bool, _: Any, eps: float
) -> Tensor:
    if training:
        raise NotProved(BATCH)
    scores = (x.movedim(1, -1) - mean) * (variance + eps).rsqrt()
    return _scaled_and_shifted(scores, weight, bias).movedim(-1, 1)


def _reduced(terms: Tensor, reduction: int, weight: Tensor | None = None) -> Tensor:
    terms = _scaled_and_shifted(terms, weight, None)
    if reduction == NO_REDUCTION:
        return terms
    return _mean(terms) if reduction == MEAN else terms.sum()


def _huber(x: Tensor, target: Tensor, reduction: int = MEAN, delta: float = 1.0) -> Tensor:
    distances = (x - target).abs()
    return _reduced((distances.square() - (distances - delta).relu().square()) / 2, reduction)


def _cross_entropy(x: Tensor, target: Tensor, weight: Any = None, reduction: int = MEAN) -> Tensor:
    least = math.exp(LEAST_LOG)
    yes, no = x.clamp(min=least).log(), (1 - x).clamp(min=least).log()
    return _reduced(-(target * yes + (1 - target) * no), reduction, weight)


def _cross_entropy_of_logits(
    x: Tensor, target: Tensor, weight: Any = None, of_yes: Any = None, reduction: int = MEAN
) -> Tensor:
    yes = _scaled_and_shifted(functional.logsigmoid(x), of_yes, None)
    no = functional.logsigmoid(-x)
    return _reduced(-(target * yes + (1 - target) * no), reduction, weight)


COMPOSITIONS: dict[str, Callable[..., Any]] = {
    # arithmetic
    "addcmul": lambda x, a, b, value=1: x + value * (a * b),
    "addcdiv": lambda x, a, b, value=1: x + value * (a / b),
    "lerp": lambda start, end, share: start + share * (end - start),
    "hypot": lambda a, b: (a.square() + b.square()).sqrt(),
    "floor_divide": lambda a, b: (a / b).floor(),
    "remainder": lambda a, b: a - b * (a / b).floor(),
    "frac": lambda x: x - x.trunc(),
    "sgn": torch.sign,
    "heaviside": lambda x, at_zero: torch.where(x == 0, at_zero, (x > 0).double()),
    "fmax": _ignoring_nan(torch.maximum),
    "fmin": _ignoring_nan(torch.minimum),
    "isinf": lambda x: x.abs() == math.inf,
    # logarithms
    "logit": _logit,
    "logaddexp": lambda a, b: torch.stack(torch.broadcast_tensors(a, b)).logsumexp(0),
    "special_xlog1py": lambda x, y: torch.xlogy(x, 1 + y),
    "igammac": lambda shape, x: 1 - torch.igamma(shape, x),
    "_softmax": lambda x, dim, half: x.log_softmax(dim).exp(),
    # layers and losses
    "silu": lambda x: x * x.sigmoid(),
    "gelu": _gelu,
    "mish": lambda x: x * (-functional.logsigmoid(-x)).tanh(),
    "celu": lambda x, alpha=1.0: torch.ops.aten.elu(x, alpha, 1, 1 / alpha),
    "leaky_relu": _leaky,
    "_prelu_kernel": _leaky,
    "hardsigmoid": lambda x: (x + 3).clamp(0, 6) / 6,
    "hardswish": lambda x: x * (x + 3).clamp(0, 6) / 6,
    "softshrink": lambda x, size=0.5: (x - size).relu() - (-x - size).relu(),
    "threshold": lambda x, level, value: torch.where(x <= level, value, x),
    "native_layer_norm": _layer_norm,
    "native_batch_norm": _batch_norm,
    "mse_loss": lambda x, target, reduction=MEAN: _reduced((x - target).square(), reduction),
    "huber_loss": _huber,
    "smooth_l1_loss": lambda x, y, reduction=MEAN, beta=1.0: _huber(x, y, reduction, beta) / beta,
    "binary_cross_entropy": _cross_entropy,
    "binary_cross_entropy_with_logits": _cross_entropy_of_logits,
    # reductions
    "mean": _mean,
    "var": _variance,
    "std": lambda *args, **options: _variance(*args, **options).sqrt(),
    "nansum": lambda x, dim=None, keepdim=False, dtype=None: x.nan_to_num(
        0, math.inf, -math.inf
    ).sum(dim, keepdim),
    "max": _extreme(torch.maximum, torch.amax),
    "min": _extreme(torch.minimum, torch.amin),
    "all": lambda x, dim=(), keepdim=False: _as_flags(x).amin(dim, keepdim),
    "any": lambda x, dim=(), keepdim=False: _as_flags(x).amax(dim, keepdim),
    "topk": _top,
    "kthvalue": _kth,
    "median": lambda x, dim, keepdim=False: _kth(x, (x.shape[dim] + 1) // 2, dim, keepdim),
    "linalg_vector_norm": _norm,
    "_cdist_forward": _distances,
    "_euclidean_dist": _distances,
    # matrix products
    "mv": lambda matrix, vector: matrix.mm(vector[:, None])[:, 0],
    "dot": lambda a, b: (a * b).sum(),
    "addmm": _plus(torch.mm),
    "baddbmm": _plus(torch.bmm),
    "addmv": _plus(torch.mv),
    "linalg_solve_triangular": _solved,
    # copies
    "index_put": _filled,
    "constant_pad_nd": _padded,
}
