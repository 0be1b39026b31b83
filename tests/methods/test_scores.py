"""Payoffs of one or two linear scores, against the problem of those scores' own law."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import optimize, stats

import powerpersuade as pp
from benchmarks import smooth

from ..oracles import assert_earns, assert_simulates, best_on_a_line

SQUARE = pp.Prior.uniform([0, 0], 1)


def step(scores):
    return (8 * (scores - 0.6)).sigmoid()


def in_one_line(solution):
    return " ".join(str(solution).split())


def best_for(scores, masses, low, high, count=2001):
    """Of `step`, for a law of the score that is spread over a grid with its mean kept."""
    grid = np.linspace(low, high, count)
    places = (scores - low) / (grid[1] - grid[0])
    below = places.astype(int).clip(0, count - 2)
    upper = masses * (places - below)
    weights = np.bincount(below, masses - upper, count) + np.bincount(below + 1, upper, count)
    return best_on_a_line(grid, weights / weights.sum(), step(torch.tensor(grid)).numpy())


@pytest.mark.parametrize("dim", [4, 2, 20])
def test_the_average_of_a_cube(dim):
    scores = np.linspace(0, 1, 20_001)
    optimum = best_for(scores, stats.irwinhall(dim).pdf(dim * scores), 0, 1)
    prior = pp.Prior.uniform([0] * dim, 1)

    def payoff(means):
        return step(means.mean(1))

    solution = pp.solve(prior, payoff)
    assert solution.status == "gap closed" and solution.gap < 1e-6
    assert solution.value - 3e-7 < optimum < solution.upper_bound + 3e-7
    assert "tell nothing else" in in_one_line(solution)
    assert_simulates(solution, prior, payoff, 20_000)


@pytest.mark.parametrize(("rows", "dim"), [(2000, 6), (60, 3), (20_000, 20)])
def test_a_table_with_a_linear_term_beside_the_score(rows, dim):
    rng = np.random.default_rng(rows)
    states, masses = rng.lognormal(-1, 0.7, (rows, dim)), rng.dirichlet(np.ones(rows))
    weights, tilt = torch.tensor(rng.dirichlet(np.ones(dim))), torch.tensor(rng.normal(size=dim))
    scores = states @ weights.numpy()
    optimum = best_for(scores, masses, scores.min(), scores.max(), 4001)
    optimum += masses @ states @ tilt.numpy()

    def payoff(means):
        return step(means @ weights) + means @ tilt

    solution = pp.solve(pp.Prior.from_samples(states, masses), payoff)
    assert solution.gap < 1e-5 and solution.value - 1e-6 < optimum < solution.upper_bound + 1e-6
    assert_earns(solution, states, masses, payoff)


def test_the_score_is_told_in_the_users_names():
    rows = pd.DataFrame(np.random.default_rng(0).random((3000, 3)), columns=["a", "b", "c"])
    solution = pp.solve(pp.Prior.from_samples(rows), lambda m: step(0.6 * m[:, 0] + 0.8 * m[:, 2]))
    assert "of 0.6 a + 0.8 c, reveal up to" in in_one_line(solution)
    assert [region.kind for region in solution.regions] == ["project", "pool"]
    np.testing.assert_allclose(solution.regions[0].statistics, [[0.6, 0, 0.8]], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "radius"), [(3, 0.1), (12, 0.12), (20, 0.2)])
def test_a_bump_off_the_score_is_not_lost(dim, radius):
    peak = torch.tensor([0.75, 0.25] + [0.5] * (dim - 2)).double()

    def payoff(means):
        return step(means.mean(1)) + (1 - (means - peak).square().sum(1) / radius**2).relu() ** 2

    quadrant = step(torch.tensor(0.5)).item() + 1 / 4  # tells whether y₁ > ½ and y₂ < ½
    solution = pp.solve(
        pp.Prior.uniform([0] * dim, 1), payoff, callback=lambda round: round.round > 5
    )
    assert solution.upper_bound >= quadrant and solution.status != "gap closed"


# On the square, the scores above CUT have the mean 0.6.
CUT = optimize.brentq(lambda s: 0.5 - 4 / 3 * s**3 - 0.6 * (1 - 2 * s**2), 0, 0.5)
POOLED = 1 - 2 * CUT**2


def jump(means):
    return means.mean(1) * (means.mean(1) >= 0.6)


@pytest.mark.parametrize("kind", ["square", "polygon", "table"])
def test_a_jump_in_the_score(kind):
    """The most states whose mean score is 0.6 are pooled."""
    if kind == "table":
        states = np.random.default_rng(0).random((2000, 3))
        scores = np.sort(states.mean(1))[::-1]
        mass = np.count_nonzero((scores - 0.6).cumsum() >= 0) / 2000
        prior, error = pp.Prior.from_samples(states), 1 / 2000
    else:
        mass, error = POOLED, 1e-5
        prior = SQUARE
        if kind == "polygon":  # of scores with the same law
            prior = pp.Prior.polytope([[0, 0], [2, -1], [1, 1], [-1, 2]])
    solution = pp.solve(prior, jump)
    assert solution.value == pytest.approx(0.6 * mass, abs=error) and solution.gap < 1e-5


@pytest.mark.slow
def test_a_jump_on_a_roughly_tabulated_score():
    prior = pp.Prior.from_density(lambda y: 1 + 0 * y[:, 0], [0, 0], 1)
    assert pp.solve(prior, jump).value == pytest.approx(0.6 * POOLED, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("law", [torch.distributions.LogNormal, torch.distributions.Laplace])
def test_an_unbounded_prior(law):
    coordinates = law(torch.zeros(3).double(), torch.ones(3).double())
    prior = pp.Prior.from_distribution(torch.distributions.Independent(coordinates, 1))

    def payoff(means):
        return step(means.mean(1) / 3)

    solution = pp.solve(prior, payoff)
    assert solution.gap < 1e-3
    assert_simulates(solution, prior, payoff)


def test_revealing_keeps_the_words_for_the_score():
    prior = pp.Prior.uniform([0] * 3, 1)
    solution = pp.solve(prior, lambda m: step(m.mean(1)), reveal=True, tolerance=1e-9)
    assert [region.kind for region in solution.regions] == ["project", "pool"]


def test_two_coordinates_of_a_cube():
    solution = pp.solve(pp.Prior.uniform([0] * 6, 1), lambda m: m[:, 1] * m[:, 4])
    assert solution.value <= 7 / 24 <= solution.upper_bound and solution.gap < 2e-6
    assert [region.kind for region in solution.regions] == ["fan"]


@pytest.mark.slow
def test_two_scores_of_a_cube():
    """The product of two averages is best served by revealing their sum."""
    prior = pp.Prior.uniform([0] * 6, 1)

    def payoff(means):
        return means[:, :3].mean(1) * means[:, 3:].mean(1)

    solution, optimum = pp.solve(prior, payoff), 1 / 4 + 1 / 72
    assert solution.value - solution.value_error - 1e-6 <= optimum and solution.gap < 2e-4
    assert optimum <= solution.upper_bound + solution.value_error + 1e-6
    assert_simulates(solution, prior, payoff)


@pytest.mark.slow
def test_two_scores_of_a_table():
    states = np.random.default_rng(0).beta(2, 2, (5000, 6))
    solution = pp.solve(pp.Prior.from_samples(states), smooth.two_scores)
    assert solution.gap < 2e-4
    assert_earns(solution, states, np.full(5000, 1 / 5000), smooth.two_scores)
    assert solution.price(states).mean().item() == pytest.approx(solution.upper_bound)
    mixes = torch.tensor(np.random.default_rng(1).dirichlet([0.02] * 100, 50_000) @ states[:100])
    assert (solution.price(mixes) - smooth.two_scores(mixes)).min() >= -1e-9


@pytest.mark.slow
def test_a_price_that_touches_the_payoff_on_whole_lines_is_proved():
    states = np.random.default_rng(0).random((500, 2))
    optimum = best_for(states.mean(1), np.full(500, 1 / 500), 0, 1)
    solution = pp.solve(pp.Prior.from_samples(states), lambda m: step(m.mean(1)), prove=True)
    assert solution.proved and optimum - 1e-6 < solution.upper_bound < optimum + 1e-6
