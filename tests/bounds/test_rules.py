"""Interval rules enclose the truth."""

import numpy as np
import pytest
import torch
from torch.nn import functional

import powerpersuade as pp
from powerpersuade._bounds.enclosure import compositions, functions, rules
from powerpersuade._bounds.enclosure.forms import Form
from powerpersuade._bounds.enclosure.refusals import NotProved
from powerpersuade._bounds.enclosure.sealing import enclose
from powerpersuade._bounds.enclosure.structure import Structure, blocks_of

MATRIX = torch.tensor([[0.3, -1.2, 0.5], [2.0, 0.1, -0.7], [-0.4, 0.9, 0.0]], dtype=torch.float64)


def written_in_place(x):
    out = torch.zeros(len(x), 3, dtype=x.dtype)
    out[:, 0] = x[:, 1]
    out[:, 1:] += x[:, :2].square()
    x.T[0].mul_(2)
    out[:, [2]] = x[:, :1] * out[:, 2:]
    return out + x.clone().zero_() + x.clone().fill_(2)


def masked(x):
    out = x.clone()
    out[x > 0.4] = 3.0
    out[x[:, 0] < -1] = -2.0
    return out


def loss(name, **options):
    function = getattr(functional, name)
    return lambda x: function(x, x.roll(1, 1).sigmoid(), reduction="none", **options)


# Each takes (k, 3) to (k, 3), or to fewer columns.
UNARY = """abs acos acosh asin asinh atan atanh ceil cos cosh erf erfc erfinv exp exp2 expm1 floor
frac isfinite isinf isnan lgamma log log10 log1p log2 logit nan_to_num neg reciprocal relu round
rsqrt sgn sigmoid sign sin sinh sqrt square tan tanh trunc"""
BINARY = """add sub rsub mul div floor_divide remainder maximum minimum fmax fmin hypot xlogy
logaddexp heaviside gt ge lt le eq ne"""
LAYERS = """celu elu gelu hardsigmoid hardswish hardtanh leaky_relu logsigmoid mish selu silu
softplus softshrink softsign normalize"""
LOSSES = "mse_loss huber_loss smooth_l1_loss binary_cross_entropy_with_logits"
OPERATIONS = {
    **{name: getattr(torch, name) for name in UNARY.split()},
    **{name: getattr(torch.special, name) for name in "entr ndtr ndtri log_ndtr".split()},
    **{name: getattr(functional, name) for name in LAYERS.split()},
    **{name: loss(name) for name in LOSSES.split()},
    **{name: lambda x, name=name: getattr(x, name)(1)[0] for name in "cummax cummin sort".split()},
    **{f"power {p}": lambda x, p=p: x**p for p in (-2, -1, -0.5, 0, 0.3, 1, 1.5, 3, 4)},
    **{
        name: lambda x, name=name: getattr(torch, name)(x, x.roll(1, 1) - 0.2)
        for name in BINARY.split()
    },
    "pow": lambda x: x.abs() ** (x.roll(1, 1) - 0.2),
    **{
        name: lambda x, name=name: getattr(x, name)(1, keepdim=True)
        for name in "sum nansum mean var std prod amax amin logsumexp".split()
    },
    **{f"norm {p}": lambda x, p=p: x.norm(p, 1, True) for p in (1, 2, 3, torch.inf)},
    "powers": lambda x: x ** x.new_tensor([2, 3, 0.5]) + 2**x,
    "constants": lambda x: (
        1
        - x / 3
        + 2 / (x + 9)
        + MATRIX[0]
        - x * MATRIX[1]
        + torch.div(x, 0.7, rounding_mode="floor")
    ),
    "entropy": lambda x: x * x.log() + torch.special.entr(x) + torch.xlogy(x, x),
    "fused": lambda x: x.addcmul(x, x.flip(1), value=2).addcdiv(x, x.exp()).lerp(x, 0.3),
    "clamps": lambda x: (
        x.clamp(-0.5, 0.7) + x.clamp_min(0.1) + x.clamp_max(0.2) + x.clamp(max=x.flip(1))
    ),
    "where": lambda x: (
        torch.where((x > 0.3) & ~(x > 1) | (x < -1), x.sin(), 2.0) + x.masked_fill(x < 0, 3)
    ),
    "truth": lambda x: (x > 0).all(1, True) * x + (x > 0).any(1, True) + (x > 0.5).float(),
    "extremes": lambda x: (
        x.max(1, True).values - x.min(1, True).values + x.sort(descending=True).values
    ),
    "top": lambda x: x.topk(2).values.cumsum(1),
    "softmax": lambda x: x.softmax(1) + x.log_softmax(1),
    "products": lambda x: (
        x @ MATRIX
        + (MATRIX @ x.T).T
        + (x @ MATRIX[0])[:, None]
        + torch.addmv(x[:, 0], x, MATRIX[1])[:, None]
    ),
    "layers": lambda x: (
        functional.linear(x, MATRIX, MATRIX[0]) + torch.einsum("ki,ij,kj->k", x, MATRIX, x)[:, None]
    ),
    "batched": lambda x: torch.baddbmm(x[:, None], x[:, None], x[:, :, None] * x[:, None])[:, 0],
    "copies": lambda x: (
        torch.cat([x[:, [2, 0]], torch.ones_like(x[:, :1])], 1) + torch.stack(x.unbind(1), 1)
    ),
    "selections": lambda x: (
        functional.pad(x.index_select(1, torch.tensor([1, 1])), (1, 0), value=2.0)
        + x.repeat(1, 2).gather(1, torch.tensor([4, 0, 2]).expand(len(x), 3))
    ),
    "triangles": lambda x: (
        (x[:, None] * x[..., None]).triu().sum(1) + x[:, None].expand(-1, 3, 3).tril().sum(2)
    ),
    "in place": written_in_place,
    "masked": masked,
    "x log x, rescaled": lambda x: -x * (x / 0.3).log2() + (1 - x) * (torch.log1p(-x) - 2),
    "x log x, guarded": lambda x: x * (x + 1e-3).log() + x * x.clamp(min=0.1).log(),
    "x log x, in views": lambda x: torch.einsum("ki,kj->kij", x, (2 * x).log()).flatten(1),
    "x log y": lambda x: x.roll(1, 1) * x.log() + torch.special.xlog1py(x, x.flip(1)),
    "odds": lambda x: x.exp() / (1 + x.exp()) + (2 * x - 1) / (x * MATRIX[0] + (1 - x)),
    "limits": lambda x: x.log().nan_to_num(2, 3, 4) + (1 / x).nan_to_num(-1, 5, -5),
    "rounded": lambda x: x.round(decimals=1) + torch.logit(x, 0.1),
    "gamma": lambda x: torch.igamma(MATRIX[1].abs(), x) - torch.igammac(x.new_tensor(3), x),
    "odd constants": lambda x: (
        torch.xlogy(x, 0.3) + functional.celu(x, -1.0) + x.sub(torch.tensor([3]).byte(), alpha=0.1)
    ),
    "running": lambda x: x.cumprod(1),
    "ranks": lambda x: x.median(1, True).values - x.kthvalue(3, 1).values[:, None],
    "distances": lambda x: torch.cdist(x, MATRIX, 1) + torch.cdist(x, MATRIX + 9),
    "few distances": lambda x: torch.cdist(x[:, None], MATRIX[None])[:, 0],
    "cut off": lambda x: functional.threshold(x, 0.3, -1) + functional.prelu(x, MATRIX[0]),
    "gelu by tanh": lambda x: functional.gelu(x, approximate="tanh"),
    "layer norm": lambda x: functional.layer_norm(x, [3], MATRIX[0], MATRIX[1], eps=0.01),
    "batch norm": lambda x: functional.batch_norm(x, MATRIX[0], MATRIX[1].abs(), *MATRIX[1:]),
    "cross entropy": lambda x: loss("binary_cross_entropy")(x.nan_to_num().clamp(0, 1)),
    "solved": lambda x: torch.linalg.solve_triangular(MATRIX + 1, x.T, upper=False).T,
    "diagonals": lambda x: torch.diag_embed(x) @ MATRIX[0],
}


def form_of(centres, radii):
    linear = torch.cat([centres[None], torch.eye(3)[:, None] * radii])
    return Form(linear, 0 * radii, centres - radii, centres + radii)


def assert_encloses(function, rng):
    """The range, and the plane with its error, hold the values at random points of random boxes."""
    centres = torch.tensor(rng.normal(size=(200, 3)) * rng.choice([0.3, 1, 4], (200, 1)))
    radii = torch.tensor(10 ** rng.uniform(-6, 0.5, (200, 3)))
    centres[:20], centres[20:30] = radii[:20], 0  # boxes that end at 0, and round it
    form = enclose(function, centres, form_of(centres, radii)).form
    checked = 0
    for _ in range(12):
        places = torch.tensor(rng.uniform(-1.3, 1.3, (200, 3))).clamp(-1, 1)
        values = function(centres + places * radii).double()
        places, values = places.repeat_interleave(values.numel() // 200, 0), values.flatten()
        slack, seen = 1e-9 * (1 + values.abs()), values.isfinite() & (values.abs() < 1e9)
        plane = form.linear[0] + (form.linear[1:] * places.T).sum(0)
        wrong = (
            (values < form.low - slack)
            | (values > form.high + slack)
            | ((values - plane).abs() > form.error + slack)
        )
        assert not (wrong & seen).any()
        checked += seen.sum()
    return checked


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_rule(name):
    assert assert_encloses(OPERATIONS[name], np.random.default_rng(0)) > 200


@pytest.mark.parametrize("name", OPERATIONS)
def test_what_a_rule_makes_of_nan_and_infinity(name):
    """A later step may turn either into a number, and then that must be enclosed."""

    def function(x):
        result = OPERATIONS[name](x.log()).double()
        return result.atan().nan_to_num(7)

    assert assert_encloses(function, np.random.default_rng(1)) > 200
    outside = lambda x: OPERATIONS[name](x).double().atan().nan_to_num(7)  # noqa: E731
    assert assert_encloses(outside, np.random.default_rng(2)) > 200


@pytest.mark.parametrize(
    ("function", "end"),
    [(lambda x: x / 49 >= 1, 49), (lambda x: x.log10() >= 3, 1000), (lambda x: x.float() * 0.3, 1)],
)
def test_the_end_of_a_range_is_rounded_as_torch_rounds_it(function, end):
    ends = torch.full((1, 3), float(end), dtype=torch.float64)
    form = enclose(function, ends, form_of(ends - 0.5, ends / end / 2)).form
    assert (form.high >= function(ends).double()).all()


def test_every_rule_is_tried(monkeypatch):
    used = set()
    for table in rules.RULES, compositions.COMPOSITIONS:
        for name, rule in table.items():
            monkeypatch.setitem(
                table, name, lambda *a, n=name, r=rule, **k: used.add(n) or r(*a, **k)
            )
    point = torch.ones(30, 3, dtype=torch.float64)
    for function in [*OPERATIONS.values(), lambda x: x[0].dot(x[1]) + x]:
        enclose(function, point, form_of(point, point / 9))
    assert used == {*rules.RULES, *compositions.COMPOSITIONS}


@pytest.mark.parametrize(
    "name",
    """abs acos asinh atan cos cosh erf erfinv exp log reciprocal relu sigmoid sinh special_log_ndtr
    special_ndtri sqrt tanh""".split(),
)
def test_the_slopes_that_a_rule_relies_on(name, monkeypatch):
    ranges, real = [], functions.curved
    monkeypatch.setattr(
        functions,
        "curved",
        lambda x, ends, slopes, *rest: ranges.append(slopes) or real(x, ends, slopes, *rest),
    )
    low, high = (torch.randn(2, 500, dtype=torch.float64) * 2).sort(0).values
    rules.RULES[name](Form(torch.stack([low + high, high - low]) / 2, 0 * low, low, high))
    points = (low + torch.rand(500) * (high - low)).requires_grad_()
    values = getattr(torch.ops.aten, name)(points)
    slopes = torch.autograd.grad(values.sum(), points)[0] * (-1 if name == "acos" else 1)
    seen = values.isfinite() & ((low * high > 0) | (name != "reciprocal"))
    assert (
        seen.any()
        and ((slopes >= ranges[0][0] - 1e-9) & (slopes <= ranges[0][1] + 1e-9))[seen].all()
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_compositions(seed):
    rng, checked = np.random.default_rng(seed), 0
    for _ in range(30):
        first, second, third = (OPERATIONS[name] for name in rng.choice(list(OPERATIONS), 3))

        def function(x, steps=(first, second, third)):
            for step in steps:
                result = step(x.clone()).double()
                x = result if result.shape == x.shape else x - result[:, :1]
            return x

        try:
            checked += assert_encloses(function, rng)
        except NotProved as reason:
            assert "whole numbers" in str(reason) or "not be positive" in str(reason)
    assert checked > 10_000


@pytest.mark.parametrize(
    "payoff", [pp.Monopolist([1]), pp.Monopolist([1, 0.5, 0.7]), pp.Monopolist([1, 0.7], -0.8)]
)
def test_monopolists_are_enclosed(payoff):
    for function in payoff, payoff.buyer_surplus:
        assert assert_encloses(
            lambda x, f=function: f(x[:, : len(payoff.prices)]), np.random.default_rng(0)
        )


def structure_of(function):
    structure = Structure(3)
    point = torch.ones(1, 3, dtype=torch.float64)
    enclose(function, point, form_of(point, point / 2), structure)
    return structure


@pytest.mark.parametrize(
    ("function", "blocks", "degree"),
    [
        (lambda x: (x @ MATRIX).cumsum(1).mean(1) / 3 - x[:, 0], 3, 1),
        (lambda x: torch.einsum("ki,ki->k", x, x), 3, 2),
        (lambda x: (x @ MATRIX * x).sum(1), 1, 2),
        (lambda x: x[:, 0] * x[:, 2] + x[:, 1] ** 2, 2, 2),
        (lambda x: (x * x * x).sum(1), 3, None),
        (lambda x: torch.stack([x, 1 - x, x.sin()]).amax(0).sum(1), 3, None),
        (lambda x: x.clamp(min=0).square().sum(1) + x.square().sum(1), 3, None),
        (lambda x: x.sum(1) + 1e-300 * (x[:, :2].sum(1) - 9).relu(), 2, None),
        (lambda x: x.sort(1).values[:, 0], 1, None),
    ],
)
def test_the_structure_of_a_formula(function, blocks, degree):
    structure = structure_of(function)
    assert len(blocks_of(structure.links)) == blocks
    assert (structure.is_linear, structure.is_quadratic) == (degree == 1, degree is not None)


@pytest.mark.parametrize("name", OPERATIONS)
def test_no_rule_hides_a_structure(name):
    """Mixed differences vanish between blocks, and third differences for a quadratic."""

    def function(x):
        return OPERATIONS[name](x.clone()).double().sum(1)

    structure = structure_of(function)
    start, step = torch.rand(2, 100, 3, dtype=torch.float64)
    start, step = 0.5 + start / 2, step / 6
    differences = [function(start + step) - function(start)]
    for block in blocks_of(structure.links):
        part = step * torch.from_numpy(np.isin(range(3), block))
        differences[0] -= function(start + part) - function(start)
    line = torch.stack([function(start + k * step) for k in range(4)])
    differences += [line.diff(2, 0)] * structure.is_linear
    differences += [line.diff(3, 0)] * structure.is_quadratic
    assert all(not (difference.abs() > 1e-9).any() for difference in differences)
