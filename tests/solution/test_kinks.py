"""The slope of the optimal value where a mean sits on a kink or a jump."""

import numpy as np
import pytest
import torch
from scipy import stats
from torch.autograd import forward_ad

import powerpersuade as pp

UNIT, SQUARE = pp.Prior.uniform(0, 1), pp.Prior.uniform([0, 0], 1)
STATES = pp.Prior.categorical([0.5, 0.3, 0.2])
SCORES = torch.tensor([0, 0.4, 1], dtype=torch.float64)
INFORMATION = pp.MutualInformation(STATES)


def slope(prior, payoff_at, at, **options):
    parameter = torch.tensor(at, dtype=torch.float64, requires_grad=True)
    solution = pp.solve(prior, payoff_at(parameter), **options)
    earned = solution.expect(payoff_at(parameter))
    assert earned.item() == pytest.approx(solution.value, abs=1e-6)
    return torch.autograd.grad(earned, parameter)[0].item()


def by_solving_twice(prior, payoff_at, at, step=1e-4, **options):
    ends = torch.tensor([at - step, at + step], dtype=torch.float64)
    low, high = (pp.solve(prior, payoff_at(end), **options).value for end in ends)
    return (high - low) / (2 * step)


def capped(p):
    return lambda m: (m / p).clamp(max=1) ** 3


def threshold(p):
    return pp.FiniteActions.from_table(torch.stack([0 * SCORES, SCORES - p]), [0, 1])


@pytest.mark.parametrize(
    ("payoff_at", "expected"),
    [
        (lambda p: lambda m: p * (m >= p) + 0.1 * m, -0.8),
        (lambda p: lambda m: ((m - p + 0.2) / 0.2).clamp(0, 1), -2),
        (capped, -1.70679),
        (lambda p: lambda m: (m >= p).double(), -2),
        (lambda p: lambda m: (m / p).floor(), -2),
        (lambda p: lambda m: (1000 * (m - p) + 1).clamp(0, 1), -2),
        (lambda p: lambda m: (1 - 1e5 * (m - p).abs()).relu(), -2),
        (lambda p: lambda m: 1.0 * (m >= 0.6) - 1.0 * (m >= p), 0),
        (lambda p: lambda m: p * (m >= 0.7), 0.6),
        (lambda p: lambda m: p * torch.cat([0.7 + 0 * m, m], 1).argmax(1), 0.6),
    ],
)
def test_known_slopes(payoff_at, expected):
    assert slope(UNIT, payoff_at, 0.7) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("seed", range(18))
def test_random_kinks_and_jumps(seed):
    rng = np.random.default_rng(seed)
    kinks, jumps = torch.tensor(rng.uniform(0.05, 0.95, (2, 4)))
    bends, speeds, drifts = torch.tensor(rng.normal(size=(3, 4)))
    heights = torch.tensor(0.3 * rng.random(4) * (rng.random(4) < 0.4))
    priors = (
        UNIT,
        pp.Prior.from_distribution(stats.beta(2, 3)),
        pp.Prior.from_samples(rng.random(30)),
    )

    def payoff_at(p):
        def payoff(m):
            ramps = (bends + p * drifts) * (m - kinks - p * speeds).relu()
            steps = heights * (m >= jumps + p * drifts)
            return (ramps + steps).sum(1) + (3 * m[:, 0] + p).sin() / 3

        return payoff

    problem = priors[seed % 3], payoff_at, 0.0
    assert slope(*problem) == pytest.approx(by_solving_twice(*problem, reveal=True), abs=2e-3)


CASES = {
    "revealing": (UNIT, capped, {"reveal": True}),
    "where": (UNIT, lambda p: lambda m: torch.where(m < p, (m / p) ** 2, 1.0), {}),
    "beliefs": (STATES, lambda p: lambda b: capped(p)(b @ SCORES) + 0.3 * b[:, 1] ** 2, {}),
    "a prosecutor": (pp.Prior.categorical([7, 3]), lambda p: lambda b: 1.0 * (b[:, 1] >= p), {}),
    "two jumps": (SQUARE, lambda p: lambda m: (m >= p).double().sum(1), {}),
    "a score": (SQUARE, lambda p: lambda m: capped(p)(m.mean(1)), {}),
    "a price of information": (STATES, lambda p: threshold(0.6) - p * INFORMATION, {}),
    "a receiver and a cost": (STATES, lambda p: 2 * threshold(p) - INFORMATION, {}),
    "a receiver and a cap": (STATES, threshold, {"at_least": [(-INFORMATION, -0.1)]}),
    "a receiver and a square": (STATES, lambda p: threshold(p) - (lambda b: (b * b).sum(1)), {}),
    "a game and a kink": (
        STATES,
        lambda p: threshold(0.6) - (lambda b: 3 * (b[:, 0] - p).relu() + (b * b).sum(1)),
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_solving_twice(name):
    prior, payoff_at, options = CASES[name]
    expected = by_solving_twice(prior, payoff_at, 0.7, 1e-3, **options)
    assert abs(expected) > 0.01
    assert slope(prior, payoff_at, 0.7, **options) == pytest.approx(expected, abs=1e-3)


def test_a_kink_that_stays_needs_no_price():
    """With two signals the gap is open. The payoff is p times another, and so is the value."""
    value = pp.solve(UNIT, capped(0.7), 2).value
    assert slope(UNIT, lambda p: lambda m: p * capped(0.7)(m), 2.0, n_signals=2) == pytest.approx(
        value
    )


@pytest.mark.parametrize(
    ("payoff_at", "options", "message"),
    [
        (capped, {"n_signals": 2}, "kink.*gap is not closed"),
        (capped, {"at_least": [(lambda m: -(m**2), -0.3)]}, "kink.*at_least"),
        (lambda p: lambda m: p * (m >= p.item()), {}, "jump.*cannot be followed"),
        (
            lambda p: lambda m: 1.0 * (m >= p) - 3 * (m - 0.7).relu(),
            {},
            "jump.*a slope on each side",
        ),
    ],
)
def test_a_slope_that_cannot_be_told(payoff_at, options, message):
    with pytest.raises(RuntimeError, match=rf"mean \[0\.7\] sits on a {message}"):
        slope(UNIT, payoff_at, 0.7, **options)


def test_a_jump_on_a_tracked_receivers_threshold():
    def payoff_at(p):
        receiver = torch.stack([torch.zeros(2, dtype=p.dtype), torch.stack([p**0, -p])])
        return pp.FiniteActions(receiver, [0, 1]) - (lambda m: 0.3 * (m >= p))

    with pytest.warns(match="no gradient"), pytest.raises(RuntimeError, match="also on a tie"):
        slope(UNIT, payoff_at, 0.7)


def test_forward_mode_is_refused_at_a_kink():
    solution = pp.solve(UNIT, capped(0.7))
    with forward_ad.dual_level(), pytest.raises(RuntimeError, match="reverse mode"):
        dual = forward_ad.make_dual(torch.tensor(0.7).double(), torch.tensor(1.0).double())
        solution.expect(capped(dual))


@pytest.mark.parametrize("reveal", [True, False])
@pytest.mark.parametrize("vertices", [[[0, 0], [1, 0], [0, 1]], np.eye(3)], ids=["solid", "flat"])
def test_the_payoff_is_called_inside_a_triangle(vertices, reveal):
    def payoff_at(p):
        def payoff(means):
            assert (means.sum(1) <= 1 + 1e-9).all()
            return p * means.square().sum(1)

        return payoff

    prior = pp.Prior.polytope(vertices)
    expected = len(vertices[0]) / 6
    assert slope(prior, payoff_at, 1.0, reveal=reveal, tolerance=1e-3) == pytest.approx(
        expected, abs=1e-3
    )
