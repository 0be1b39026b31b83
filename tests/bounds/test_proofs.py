"""Interval rules enclose the truth, and a proved bound is never wrong."""

import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn
from torch.nn import functional

import powerpersuade as pp
from benchmarks.paper.columns import columns
from powerpersuade._bounds.proof import boxes, functions, rules, tracing
from powerpersuade._bounds.proof.forms import Form, NotProved

UNIT, SQUARE = pp.Prior.uniform(0, 1), pp.Prior.uniform([0, 0], 1)
MATRIX = torch.tensor([[0.3, -1.2, 0.5], [2.0, 0.1, -0.7], [-0.4, 0.9, 0.0]], dtype=torch.float64)


def written_in_place(x):
    out = torch.zeros(len(x), 3, dtype=x.dtype)
    out[:, 0] = x[:, 1]
    out[:, 1:] += x[:, :2].square()
    x.T[0].mul_(2)
    out[:, [2]] = x[:, :1] * out[:, 2:]
    return out + x.clone().zero_() + x.clone().fill_(2)


# Each takes (k, 3) to (k, 3), or to fewer columns.
UNARY = """abs acos acosh asin asinh atan atanh ceil cos cosh erf erfc exp exp2 expm1 floor log
log10 log1p log2 neg reciprocal relu rsqrt sigmoid sign sin sinh sqrt square tan tanh"""
BINARY = "add sub rsub mul div maximum minimum hypot xlogy logaddexp gt ge lt le eq ne"
OPERATIONS = {
    **{name: getattr(torch, name) for name in UNARY.split()},
    **{
        name: getattr(functional, name)
        for name in "elu gelu hardtanh leaky_relu logsigmoid silu softplus".split()
    },
    **{f"power {p}": lambda x, p=p: x**p for p in (-2, -1, -0.5, 0, 0.3, 1, 1.5, 3, 4)},
    **{
        name: lambda x, name=name: getattr(torch, name)(x, x.roll(1, 1) - 0.2)
        for name in BINARY.split()
    },
    "pow": lambda x: x.abs() ** (x.roll(1, 1) - 0.2),
    **{
        name: lambda x, name=name: getattr(x, name)(1, keepdim=True)
        for name in "sum mean var std prod amax amin logsumexp".split()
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
}


def assert_encloses(function, rng):
    """The range, and the plane with its error, hold the values at random points of random boxes."""
    centres = torch.tensor(rng.normal(size=(200, 3)) * rng.choice([0.3, 1, 4], (200, 1)))
    radii = torch.tensor(10 ** rng.uniform(-6, 0.5, (200, 3)))
    centres[:20], centres[20:30] = radii[:20], 0  # boxes that end at 0, and round it
    linear = torch.cat([centres[None], torch.eye(3)[:, None] * radii])
    form = tracing.enclose(
        function, centres, Form(linear, 0 * radii, centres - radii, centres + radii)
    )[1]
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


def test_every_rule_is_tried(monkeypatch):
    used = set()
    for name, rule in rules.RULES.items():
        monkeypatch.setitem(
            rules.RULES, name, lambda *a, n=name, r=rule, **k: used.add(n) or r(*a, **k)
        )
    point = torch.ones(2, 3, dtype=torch.float64)
    for function in OPERATIONS.values():
        tracing.enclose(
            function, point, Form(torch.stack([point, point / 9]), 0 * point, point / 2, 2 * point)
        )
    assert used == set(rules.RULES)


@pytest.mark.parametrize(
    "name",
    "abs acos asinh atan cos cosh erf exp log reciprocal relu sigmoid sinh sqrt tanh".split(),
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
    values = getattr(torch, name)(points)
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
            assert "may be NaN" in str(reason)
    assert checked > 10_000


@pytest.mark.parametrize(
    "payoff", [pp.Monopolist([1]), pp.Monopolist([1, 0.5, 0.7]), pp.Monopolist([1, 0.7], -0.8)]
)
def test_monopolists_are_enclosed(payoff):
    for function in payoff, payoff.buyer_surplus:
        assert assert_encloses(
            lambda x, f=function: f(x[:, : len(payoff.prices)]), np.random.default_rng(0)
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "column", [columns()[k] for k in (1, 8, 17, 20)], ids=lambda column: column.label
)
def test_the_papers_columns(column):
    solution = pp.solve(column.prior, column.payoff, prove=True)
    assert solution.proved and solution.gap < 1e-6 and "The bound is proved" in str(solution)
    assert solution.upper_bound == pytest.approx(column.best_known, abs=1e-6)


def test_a_small_network():
    network = nn.Sequential(
        nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 16), nn.ReLU(), nn.Linear(16, 1)
    )
    solution, means = (
        pp.solve(pp.Prior.uniform(-3, 3), network, prove=True),
        torch.linspace(-3, 3, 9999)[:, None],
    )
    assert solution.proved and (solution.price(means) >= network(means)[:, 0] - 1e-6).all()


@pytest.mark.parametrize(
    ("dim", "width"),
    [(1, 1e-7), (2, 1e-4), *(pytest.param(dim, 1e-7, marks=pytest.mark.slow) for dim in (2, 3))],
)
def test_a_needle_is_found(dim, width):
    tip = torch.tensor([[0.4137, 0.5521, 0.47][:dim]], dtype=torch.float64)

    def payoff(means):
        return (-(means - tip).square().sum(1) / width**2).exp() - 0.05 * (
            means - 0.5
        ).square().sum(1)

    solution = pp.solve(pp.Prior.uniform([0] * dim, 1), payoff, prove=True)
    assert solution.proved and solution.value > 0.7 and solution.price(tip) >= payoff(tip)


def caught(means):
    try:
        return means[:, 0] * (1 if means.min() > -1 else 2)
    except Exception:
        return means[:, 0]


@pytest.mark.parametrize(
    ("prior", "payoff", "reason"),
    [
        (UNIT, lambda m: np.sin(5 * m[:, 0]), "NumPy"),
        (UNIT, lambda m: m[:, 0] + torch.from_numpy(0 * m.detach().numpy()[:, 0]), "NumPy"),
        (UNIT, lambda m: m[:, 0] + torch.tensor([0 * row[0] for row in m[:1].detach()]), "NumPy"),
        (UNIT, lambda m: (1 + m).lgamma(), "no interval rule for the operator lgamma"),
        (UNIT, lambda m: m[:, 0] ** 2 if (m >= 0).all() else -m[:, 0], "branches"),
        (UNIT, lambda m: m[:, 0] * m.new_tensor([1, 2])[(m[:, 0] > 2).long()], "branches"),
        (UNIT, caught, "branches"),
        (UNIT, lambda m: m + 0 * torch.rand_like(m), "random"),
        (pp.Prior.from_distribution(stats.norm()), torch.sin, "tails"),
        (pp.Prior.from_distribution(stats.poisson(3)), torch.sin, "tails"),
        (pp.Prior.from_density(np.exp, 0, 1), torch.sin, "estimated"),
    ],
)
def test_what_cannot_be_proved_says_why(prior, payoff, reason):
    solution = pp.solve(prior, payoff, prove=True)
    assert not solution.proved and reason in solution.message and "numerical" in solution.message
    assert solution.gap < 1e-4


def test_a_long_proof_can_be_stopped(monkeypatch):
    monkeypatch.setattr(boxes, "PHASE", 2**8)
    example = pp.examples.get("monopolist")
    plain = pp.solve(example.prior, example.payoff)
    stopped = pp.solve(
        example.prior,
        example.payoff,
        prove=True,
        callback=lambda step: step.round > len(plain.history),
    )
    monkeypatch.setattr(boxes, "PHASES", 2)
    spent = pp.solve(example.prior, example.payoff, prove=True)
    late = pp.solve(example.prior, example.payoff, prove=True, time_limit=0)
    for solution, reason in (
        (stopped, "interrupted"),
        (spent, "budget"),
        (late, "time_limit ran out"),
    ):
        assert not solution.proved and reason in solution.message
    assert stopped.upper_bound == spent.upper_bound == plain.upper_bound


def test_a_proof_allows_for_the_widest_slack_that_closed_a_box(monkeypatch):
    """A proof that was loosened may catch up, and be allowed less slack again."""
    slacks = []
    open_halves = boxes.BoxProof._open_halves

    def watched(proof, some, slack):
        slacks.append(slack)
        return open_halves(proof, some, slack)

    monkeypatch.setattr(boxes, "PHASE", 2**12)
    monkeypatch.setattr(boxes, "FIRST_SLACK", 1.0)
    monkeypatch.setattr(boxes, "HOPELESS", 0.0)
    monkeypatch.setattr(boxes.BoxProof, "_open_halves", watched)
    monkeypatch.setattr(
        boxes.BoxProof, "_most_slack", lambda proof, phase, closed: 1.0 if phase < 7 else 1e-4
    )
    solution = pp.solve(pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25]), prove=True)
    assert solution.proved and solution.gap >= max(slacks) > 1e-4
