"""`solve`, with its defaults, on problems whose answers are known."""

import math

import numpy as np
import pytest
import torch
from sklearn import datasets
from sklearn.cluster import KMeans

import powerpersuade as pp

from ..oracles import policy_value

CASES = [
    ("monopolist", None, 1e-6),
    ("one_product", None, 1e-6),
    ("censorship", None, 1e-4),
    ("censorship", 2, 1e-6),
    ("censorship", 8, 1e-6),
    ("bi_pooling", None, 1e-4),
    ("threshold", None, 1e-4),
    ("staircase", None, 1e-4),
    ("prosecutor", None, 1e-4),
    *(("normal", count, 1e-4) for count in (2, 4, 8)),
    ("product", None, 1e-4),
    ("product", 2, 1e-6),
    ("product", 3, 1e-6),
    *(("quantisation", count, 1e-6) for count in (2, 3, 4)),
    ("three_peaks", None, 1e-4),
    ("concave", None, 1e-6),
    ("three_thresholds", None, 1e-4),
    ("correlated_normal", 4, 1e-2),
    ("price_discrimination", None, 1e-7),
    ("inattention", None, 1e-6),
    ("logistic_censorship", None, 1e-5),
]
RANDOMISED = {"bi_pooling", "staircase", "prosecutor", "price_discrimination", "inattention"}


@pytest.mark.parametrize(("name", "limit", "tolerance"), CASES)
def test_example(name, limit, tolerance):
    example = pp.examples.get(name)
    solution = pp.solve(example.prior, example.payoff, limit)
    expected = example.values[limit] if limit else example.value
    assert solution.value == pytest.approx(expected, abs=tolerance)
    assert solution.upper_bound >= example.value - 1e-7
    assert (solution.eps > 0) == (name in RANDOMISED)
    if limit:
        assert len(solution.masses) == limit
        assert solution.status == "signal limit" and "no failure" in solution.message
    # Fresh draws, sent through the policy, have the masses and means that it reports.
    states = example.prior.sample(200_000)
    chance = solution.assign(states) / len(states)
    np.testing.assert_allclose(chance.sum(0), solution.masses, atol=5e-3)
    moments = solution.masses[:, None] * solution.means
    np.testing.assert_allclose(chance.T @ states, moments, atol=7e-3)
    assert float(solution.masses @ example.payoff(solution.means)) == pytest.approx(solution.value)


def test_every_example_is_tried():
    assert {name for name, *_ in CASES} == set(pp.examples.names())


def test_the_cut_for_one_product():
    example = pp.examples.get("one_product")
    normals, limits = pp.solve(example.prior, example.payoff).inequalities(0)
    assert (limits / normals[:, 0]).item() == pytest.approx(2 * math.sqrt(2) - 2, abs=1e-5)


def test_a_concave_payoff_gets_one_signal():
    solution = pp.solve(pp.Prior.uniform([0, 0], 1), lambda m: (m + 0.1).log().sum(1))
    assert solution.means.tolist() == [pytest.approx([0.5, 0.5])]


def test_exact_cells_in_three_dimensions():
    solution = pp.solve(pp.Prior.uniform([0] * 3, [1, 2, 3]), lambda m: m[:, 2] ** 2, 3)
    assert solution.value == pytest.approx((0.5**2 + 1.5**2 + 2.5**2) / 3, abs=1e-9)
    assert solution.value_error == 0


@pytest.mark.parametrize(("table", "count"), [("load_iris", 4), ("load_wine", 5)])
def test_k_means_matches_scikit_learn(table, count):
    states = getattr(datasets, table)().data  # wine's columns differ in scale a thousandfold
    best = KMeans(count, n_init=50, random_state=0).fit(states).inertia_ / len(states)
    prior = pp.Prior.from_samples(states)
    solution = pp.solve(prior, lambda m: m.square().sum(1), count)
    value = policy_value(solution, torch.tensor(states), lambda m: m.square().sum(1))[0]
    assert np.square(states).sum(1).mean() - value <= best * (1 + 1e-9)
    assert solution.value == pytest.approx(value, rel=1e-12)
