"""Payoffs that separate or are convex, found in a plain callable."""

import math

import numpy as np
import pytest
from scipy import stats

import powerpersuade as pp

from ..oracles import assert_simulates

SQUARE, PLANE = (
    pp.Prior.uniform([0, 0], 1),
    pp.Prior.from_distribution(stats.multivariate_normal([0, 0])),
)


def censored(means):
    return (3 * means**2 - 2 * means**3).sum(1)


def normal(seed, dim):
    rng = np.random.default_rng(seed)
    mean, root = rng.normal(size=dim), rng.normal(size=(dim, dim)) / dim**0.5
    return (
        pp.Prior.from_distribution(stats.multivariate_normal(mean, root @ root.T)),
        mean,
        root,
        rng,
    )


@pytest.mark.parametrize("dim", [2, 4, 10])
def test_a_normal_prior_with_a_quadratic_payoff(dim):
    prior, mean, root, rng = normal(dim, dim)
    form = rng.normal(size=(dim, dim)) + np.diag([3, -3, *[0] * (dim - 2)])
    sizes = np.linalg.eigvalsh(root.T @ (form + form.T) @ root / 2)

    def payoff(means):
        return ((means @ means.new_tensor(form)) * means).sum(1)

    solution = pp.solve(prior, payoff, reveal=True)
    assert solution.value == pytest.approx(mean @ form @ mean + sizes.clip(0).sum(), abs=1e-6)
    ((kind, _, interval, statistics),) = solution.regions
    assert (kind, interval, statistics.shape) == ("project", None, ((sizes > 0).sum(), dim))
    assert solution.status == "gap closed" and solution.gap < 1e-5
    assert solution.expect(payoff).item() == pytest.approx(solution.value, abs=1e-6)
    assert_simulates(solution, prior, payoff)


@pytest.mark.parametrize("reveal", [False, True])
def test_a_normal_prior_with_a_payoff_of_one_score(reveal):
    prior, mean, root, rng = normal(1, 3)
    score = rng.normal(size=3)
    score /= np.linalg.norm(score @ root)

    def payoff(means):  # in NumPy
        return 1 / (1 + np.exp(-4 * ((np.asarray(means) - mean) @ score - 1)))

    solution = pp.solve(prior, payoff, reveal=reveal)
    assert solution.value == pytest.approx(0.209592, abs=2e-6) and solution.status == "gap closed"
    assert sorted(region.kind for region in solution.regions) == ["pool", "project"]
    assert_simulates(solution, prior, payoff)


@pytest.mark.parametrize(
    ("prior", "payoff", "value"),
    [
        (SQUARE, censored, 2 * 539 / 1024),
        (pp.Prior.uniform([0] * 5, 1), lambda m: m.square().sum(1), 5 / 3),
        (
            SQUARE,
            lambda m: censored(m[:, :1]) - 1296 * ((m[:, 1] - 1 / 3) * (m[:, 1] - 2 / 3)) ** 2,
            539 / 1024,
        ),
        (
            pp.Prior.from_distribution(stats.beta([2, 2], 2)),
            lambda m: ((m - 0.6) / 0.08).sigmoid().sum(1),
            0.8116534,
        ),
        (
            pp.Prior.from_distribution(stats.gamma([2, 3])),
            lambda m: m[:, 0] ** 2 + m[:, 1].log(),
            6 + math.log(3),
        ),
    ],
)
def test_independent_coordinates_with_an_additive_payoff(prior, payoff, value):
    solution = pp.solve(prior, payoff, reveal=True)
    assert solution.value == pytest.approx(value, abs=1e-6) and solution.status == "gap closed"
    assert_simulates(solution, prior, payoff)


@pytest.mark.parametrize(
    ("prior", "payoff", "value"),
    [
        (SQUARE, lambda m: m.amax(1), 2 / 3),
        (pp.Prior.uniform([0] * 4, 1), lambda m: m.sum(1).exp(), (math.e - 1) ** 4),
        (pp.Prior.polytope([[0, 0], [1, 0], [0, 1]]), lambda m: m.sum(1) ** 2, 1 / 2),
        (PLANE, lambda m: m.square().sum(1) ** 2, 8),
    ],
)
def test_a_convex_payoff_reveals_all(prior, payoff, value):
    solution, states = pp.solve(prior, payoff, reveal=True), prior.sample(100)
    assert solution.value == pytest.approx(value, abs=1e-6 + 2 * solution.value_error)
    assert solution.status == "gap closed" and [region.kind for region in solution.regions] == [
        "reveal"
    ]
    assert solution.posterior_mean(states).equal(states)
    assert (solution.price(states) >= payoff(states) - 1e-9).all()


@pytest.mark.parametrize("base", [censored, lambda m: m.sum(1).exp()], ids=["additive", "convex"])
def test_a_bump_is_not_taken_for_structure(base):
    def payoff(means):
        return (
            base(means) + (-(means - means.new_tensor([0.371, 0.683])).square().sum(1) / 2e-5).exp()
        )

    plain = pp.solve(SQUARE, base, reveal=True)
    solution = pp.solve(SQUARE, payoff, reveal=True, callback=lambda step: step.round > 3)
    assert solution.upper_bound > plain.value + 0.1


@pytest.mark.slow
def test_some_cells_reveal_and_others_pool():
    def payoff(means):
        return (8 * means.norm(dim=1) - 8).sigmoid()

    solution = pp.solve(SQUARE, payoff, reveal=True, callback=lambda step: step.n_signals > 30)
    assert {region.kind for region in solution.regions} == {"pool", "reveal"}
    assert solution.value > pp.full_information(SQUARE, payoff) + 5e-3
    assert_simulates(solution, SQUARE, payoff)


@pytest.mark.slow
def test_a_finite_bound_wherever_the_growth_allows():
    def payoff(means):
        return means.square().sum(1) + (3 * means.prod(1)).sin()

    stop = {"callback": lambda step: step.round > 1}
    solution, far = pp.solve(PLANE, payoff, 3, **stop), 2 * PLANE.sample(20_000)
    assert 2 <= solution.upper_bound < 10 and (solution.price(far) >= payoff(far)).all()
    wild = pp.solve(PLANE, lambda m: m.square().sum(1).exp(), 2, **stop)
    assert wild.upper_bound == math.inf and "No useful upper bound" in wild.message
