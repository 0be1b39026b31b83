"""Each way to build a prior, against closed-form moments."""

import math

import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions as td

import powerpersuade as pp

TRIANGLE = [[0, 0], [1, 0], [0, 1], [0.2, 0.2]]
COVARIANCE = [[2.0, 0.5], [0.5, 1.0]]


def from_law(make):
    return lambda: pp.Prior.from_distribution(make())


# A builder, then the mean and the second moment of the first coordinate.
PRIORS = {
    "interval": (lambda: pp.Prior.uniform(1, 3), 2, 13 / 3),
    "box in 5-D": (lambda: pp.Prior.uniform([0] * 5, 1), 1 / 2, 1 / 3),
    "triangle": (lambda: pp.Prior.polytope(TRIANGLE), 1 / 3, 1 / 6),
    "flat simplex": (lambda: pp.Prior.polytope(np.eye(3)), 1 / 3, 1 / 6),
    "simplex in 4-D": (lambda: pp.Prior.polytope([[0] * 4, *np.eye(4)]), 1 / 5, 1 / 15),
    "torch density": (lambda: pp.Prior.from_density(lambda y: y.prod(1), [0, 0], 1), 2 / 3, 1 / 2),
    "numpy density": (lambda: pp.Prior.from_density(lambda y: np.square(y), 0, 1), 3 / 4, 3 / 5),
    "array density": (lambda: pp.Prior.from_density([[1, 0], [1, 2]], 0, 2), 5 / 4, 11 / 6),
    "samples": (lambda: pp.Prior.from_samples([1, 2, 4], [2, 1, 1]), 2, 11 / 2),
    "torch gamma": (from_law(lambda: td.Gamma(2.0, 1.0)), 2, 6),
    "torch beta": (from_law(lambda: td.Beta(0.5, 0.5)), 1 / 2, 3 / 8),
    "torch poisson": (from_law(lambda: td.Poisson(3.0)), 3, 12),
    "torch dirichlet": (from_law(lambda: td.Dirichlet(torch.tensor([2.0, 1, 1]))), 1 / 2, 3 / 10),
    "torch batch": (from_law(lambda: td.Exponential(torch.tensor([2.0, 1.0]))), 1 / 2, 1 / 2),
    "scipy lognormal": (from_law(lambda: stats.lognorm(0.5)), math.exp(1 / 8), math.exp(1 / 2)),
    "scipy t": (from_law(lambda: stats.t(8)), 0, 4 / 3),
    "scipy binomial": (from_law(lambda: stats.binom(4, 0.5)), 2, 5),
    "scipy normal": (from_law(lambda: stats.multivariate_normal([1, 0], COVARIANCE)), 1, 3),
}


@pytest.mark.parametrize("name", PRIORS)
def test_moments(name):
    build, mean, second = PRIORS[name]
    prior = build()
    assert pp.no_information(prior, lambda m: m[:, 0]) == pytest.approx(mean, abs=1e-3)
    assert pp.full_information(prior, lambda m: m[:, 0] ** 2) == pytest.approx(second, rel=2e-3)
    draws = prior.sample(100_000)
    assert draws.shape == (100_000, prior.dim)
    assert draws[:, 0].square().mean().item() == pytest.approx(second, rel=0.03)
    masses, means = pp.LaguerrePersuasion(prior, lambda m: m[:, 0], 5).cells()
    assert (masses @ means)[0].item() == pytest.approx(mean, abs=2e-3)


def test_a_polytope_is_exact():
    # Halving the triangle along its axis gives y₁ − y₂ the means ±⅓.
    solution = pp.solve(pp.Prior.polytope(TRIANGLE), lambda m: (m[:, 0] - m[:, 1]) ** 2, 2)
    assert solution.value == pytest.approx(1 / 9, abs=1e-9) and solution.value_error == 0


def test_an_inexact_value_has_an_honest_error():
    prior = pp.Prior.from_distribution(stats.multivariate_normal([0, 0], COVARIANCE))
    solution = pp.solve(prior, lambda m: m[:, 0] ** 2, 2)
    assert 0 < solution.value_error < 1e-2 and "±" in str(solution)
    assert solution.value == pytest.approx(4 / math.pi, abs=1e-3)
    assert solution.value <= 4 / math.pi + solution.value_error


def test_sampling_follows_its_seed():
    prior = pp.Prior.uniform([0, 0], 1)
    assert prior.sample(5, seed=1).equal(prior.sample(5, seed=1))
    assert not prior.sample(5).equal(prior.sample(5))


def test_a_law_without_a_mean_is_refused():
    with pytest.raises(ValueError, match="mean"):
        pp.Prior.from_distribution(stats.cauchy())
