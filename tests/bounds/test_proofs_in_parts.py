"""Proofs in many dimensions, for payoffs that have a structure or only seem to."""

import numpy as np
import pytest
import torch
from scipy import special, stats

import powerpersuade as pp
from benchmarks import smooth
from powerpersuade._solver import proving
from tests.oracles import best_on_a_line


def cube(dim):
    return pp.Prior.uniform([0] * dim, 1)


def cubic(means):
    return 3 * means**2 - 2 * means**3


def assert_bounds(solution, optimum, below=0.0, above=1e-7):
    assert solution.proved and optimum - below <= solution.upper_bound < optimum + above


@pytest.mark.parametrize("dim", [2, 8, 30])
def test_a_linear_payoff(dim):
    solution = pp.solve(cube(dim), lambda m: m @ torch.arange(1.0, dim + 1).double(), prove=True)
    assert_bounds(solution, dim * (dim + 1) / 4)
    assert solution.status == "gap closed"


@pytest.mark.parametrize("dim", [2, 6])
def test_a_sum_over_the_coordinates(dim):
    solution = pp.solve(cube(dim), lambda m: cubic(m).sum(1), reveal=True, prove=True)
    assert_bounds(solution, dim * 539 / 1024, above=1e-6)


def test_entropy_over_many_categories():
    prior = np.arange(1, 13) / 78
    solution = pp.solve(pp.Prior.categorical(prior), lambda b: -(b * b.log()).sum(1), prove=True)
    assert_bounds(solution, special.entr(prior).sum())


@pytest.mark.parametrize("dim", [4, 12])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_quadratic_on_samples(dim, sign):
    rng = np.random.default_rng(0)
    states, root = rng.normal(size=(200, dim)), torch.tensor(rng.normal(size=(dim, dim)))

    def payoff(means):
        return sign * torch.einsum("ki,ij,kj->k", means - 0.3, root @ root.T, means - 0.3)

    solution = pp.solve(pp.Prior.from_samples(states), payoff, 3, prove=True)
    best_means = states if sign > 0 else states.mean(0, keepdims=True)
    assert_bounds(solution, float(payoff(torch.tensor(best_means)).mean()), above=1e-6)


def test_a_concave_payoff_on_samples_in_four_dimensions():
    states = np.random.default_rng(0).random((300, 4))
    solution = pp.solve(pp.Prior.from_samples(states), lambda m: -(3 * m).logsumexp(1), prove=True)
    assert_bounds(solution, -special.logsumexp(3 * states.mean(0)))


@pytest.mark.parametrize("dim", [2, 3, 7])
def test_one_score_and_a_linear_term(dim):
    def payoff(means):
        return (12 * (means.mean(1) - 0.6)).sigmoid() + 0.3 * means[:, 0]

    grid = np.linspace(0, 1, 1501)
    weights = stats.irwinhall(dim).pdf(dim * grid)
    optimum = best_on_a_line(grid, weights / weights.sum(), special.expit(12 * (grid - 0.6)))
    solution = pp.solve(cube(dim), payoff, prove=True)
    assert_bounds(solution, optimum + 0.15, 1e-6, 1e-6)
    assert solution.status == "gap closed"


@pytest.mark.parametrize("states", [np.eye(12), np.random.default_rng(0).normal(size=(14, 6))])
def test_one_score_of_a_few_atoms(states):
    weights = np.random.default_rng(1).normal(size=states.shape[1])
    weights /= (states @ weights).std()
    solution = pp.solve(
        pp.Prior.from_samples(states),
        lambda m: (4 * m @ m.new_tensor(weights) - 3).sigmoid() + m[:, 0],
        prove=True,
    )
    scores = states @ weights
    grid = np.union1d(scores, np.linspace(scores.min(), scores.max(), 3000))
    optimum = best_on_a_line(grid, np.isin(grid, scores) / len(states), special.expit(4 * grid - 3))
    assert_bounds(solution, optimum + states[:, 0].mean(), 1e-9, 2e-6)


@pytest.mark.slow
def test_two_coordinates_of_a_larger_cube():
    solution = pp.solve(cube(5), lambda m: m[:, 1] * m[:, 4], prove=True)
    assert_bounds(solution, 7 / 24, above=1e-6)


@pytest.fixture
def no_second_search(monkeypatch):
    """The bound must hold a needle whether or not a policy is found that uses it."""
    monkeypatch.setattr(proving, "hold_contest", lambda *_: None)


def needle(means, tip):
    return (-(means - means.new_tensor(tip)).square().sum(1) / 1e-10).exp()


@pytest.mark.parametrize(
    "seeming",
    [
        lambda m: m.sum(1),
        lambda m: -(m - 0.5).square().sum(1) / 9,
        lambda m: cubic(m).sum(1) / 9,
        lambda m: cubic(m.mean(1)) / 9,
    ],
    ids=["linear", "quadratic", "sum", "score"],
)
def test_a_needle_that_breaks_the_structure(seeming, no_second_search):
    tip = [0.4137, 0.5521]
    solution = pp.solve(cube(2), lambda m: seeming(m) + needle(m, tip), prove=True)
    point = torch.tensor([tip], dtype=torch.float64)
    assert solution.proved and solution.price(point) >= seeming(point) + 1


@pytest.mark.parametrize(
    "payoff",
    [
        lambda m: (cubic(m) / 9 + (-((m - 0.7) / 1e-7).square()).exp()).sum(1),
        lambda m: cubic(m.mean(1)) / 9 + 4 * needle(m.mean(1, keepdim=True), [0.7]) ** 100,
    ],
    ids=["sum", "score"],
)
def test_a_needle_that_keeps_the_structure(payoff, no_second_search):
    solution = pp.solve(cube(3), payoff, prove=True)
    point = torch.full((1, 3), 0.7, dtype=torch.float64)
    assert solution.proved and solution.price(point) >= payoff(point) > 3


def test_the_payoff_is_called_only_inside_the_hull():
    """A sum over categories is enclosed off the simplex, but never called there."""

    def payoff(beliefs):
        torch.distributions.Dirichlet(torch.ones(9)).log_prob(beliefs)  # which checks them
        return beliefs.sqrt().sum(1)

    assert_bounds(pp.solve(pp.Prior.categorical([1] * 9), payoff, prove=True), 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["saddle", "two gates", "wavy"])
def test_a_fan(name):
    prior, payoff, floor = smooth.FANS[name]
    assert_bounds(pp.solve(prior(), payoff, prove=True), floor, 1e-7, 1e-5)
