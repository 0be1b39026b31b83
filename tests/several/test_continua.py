"""Continuous priors and samples."""

import numpy as np
import pytest
from scipy import stats

import powerpersuade as pp
from benchmarks.receivers import firms_on_a_cube
from benchmarks.whole_program import Tables

from .games import best, worst_regret


def lifted(states):
    return np.column_stack([states, np.ones(len(states))])


def random_planes(counts, dim, seed):
    """The sender's and then each receiver's. They cross near the middle of the unit cube."""
    planes = np.random.default_rng(seed).normal(size=(1 + len(counts), *counts, dim + 1))
    planes[..., -1] = (planes[..., -1] - planes[..., :-1].sum(-1)) / 2
    return planes


def on_points(planes, states, private):
    sender, *utilities = planes @ lifted(states).T
    return Tables(utilities, sender, np.full(len(states), 1 / len(states)), private)


def check_policy(planes, solution, states, private, error):
    moments = solution.assign(states).numpy().T @ lifted(states) / len(states)
    actions = solution.actions.numpy()
    assert worst_regret(planes[1:], actions, moments, private) < error
    assert (planes[0][tuple(actions.T)] * moments).sum() == pytest.approx(solution.value, abs=error)
    assert solution.status == "gap closed"


def adopters(directions, thresholds):
    """Each adopts if her score's mean reaches her threshold. The sender counts them."""
    adopts = np.indices((2,) * len(thresholds))
    rows = np.column_stack([directions, -np.array(thresholds)])
    return [own[..., None] * row for own, row in zip(adopts, rows, strict=True)], adopts.sum(0)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_independent_receivers_are_each_told_a_threshold(dim):
    """On [0, 1], the top 2 (1 − t) has the mean t."""
    receivers = pp.Receivers(*adopters(np.eye(dim)[[0, -1, 0]], [0.6, 0.7, 0.9]))
    solution = pp.solve(pp.Prior.uniform([0] * dim, 1), receivers)
    assert solution.value == pytest.approx(1.6, abs=1e-7) and solution.proved
    assert solution.upper_bound == pytest.approx(1.6, abs=1e-7)
    assert solution.full_information == pytest.approx(0.8, abs=5e-3)


@pytest.mark.parametrize("dim", [1, 4])
def test_a_normal_prior_in_other_units(dim):
    """Above its mean, it has the mean σ √(2/π)."""
    law = stats.multivariate_normal(np.full(dim, 500), 20**2 * np.eye(dim))
    threshold = 500 + 20 * (2 / np.pi) ** 0.5
    receivers = pp.Receivers(*adopters(np.eye(dim)[[0, -1]], [threshold] * 2))
    solution = pp.solve(pp.Prior.from_distribution(law), receivers, prove=True)
    assert abs(solution.value - 1) <= solution.value_error + 1e-5 < 1e-3
    assert solution.upper_bound > 1 - 1e-6 and solution.status == "gap closed"
    assert not solution.proved and "The proof failed" in solution.message


@pytest.mark.parametrize("private", [True, False])
@pytest.mark.parametrize(("dim", "seed"), [(1, 0), (1, 1), (1, 2), (2, 3), (2, 4)])
def test_against_the_program_on_a_grid(dim, seed, private):
    """Advice that depends only on the grid's cell is feasible, and loses little."""
    planes = random_planes((3, 2), dim, seed)
    count = 400 if dim == 1 else 24
    grid = (np.indices((count,) * dim).reshape(dim, -1).T + 0.5) / count
    coarse = best(on_points(planes, grid, private))
    solution = pp.solve(
        pp.Prior.uniform([0] * dim, 1), pp.Receivers(planes[1:], planes[0], private=private)
    )
    assert coarse - 1e-5 <= solution.value <= solution.upper_bound < coarse + 3 / count**2
    assert solution.upper_bound >= coarse - 1e-9 and solution.proved
    states = stats.qmc.Sobol(dim, rng=0).random(2**16)
    check_policy(planes, solution, states, private, 1e-3)


@pytest.mark.parametrize("private", [True, False])
@pytest.mark.parametrize(
    ("count", "dim"), [(1, 2), (3, 2), (40, 1), (200, 3), (60, 70), (2500, 1), (2500, 2)]
)
def test_samples(count, dim, private):
    planes = random_planes((2, 3), dim, seed=3)
    states = np.random.default_rng(count).random((count, dim))
    value = best(on_points(planes, states, private))
    receivers = pp.Receivers(planes[1:], planes[0], private=private)
    if value is None:
        with pytest.raises(ValueError, match="no public signal"):
            pp.solve(pp.Prior.from_samples(states), receivers)
        return
    solution = pp.solve(pp.Prior.from_samples(states), receivers)
    assert solution.value == pytest.approx(value, abs=1e-7) and solution.proved
    assert solution.upper_bound == pytest.approx(value, abs=1e-7)
    check_policy(planes, solution, states, private, 1e-8)


@pytest.mark.parametrize("dim", [1, 2])
def test_an_action_that_is_best_only_at_the_edge(dim):
    solution = pp.solve(
        pp.Prior.uniform([0] * dim, 1), pp.Receivers(*adopters(np.ones((2, dim)), [dim] * 2))
    )
    assert solution.value < 1e-8 and 0 <= solution.upper_bound < 1e-5


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("fine", [1e6, 1e12])
def test_a_threat_that_is_never_carried_out(fine, dim):
    """The first is fined if the second adopts alone, who never would, even in a sliver."""
    utilities, _ = adopters(np.eye(dim)[[0, -1]], [0.6, 1.5])
    utilities[0][0, 1, -1] -= fine
    solution = pp.solve(
        pp.Prior.uniform([0] * dim, 1), pp.Receivers(utilities, np.indices((2, 2))[0])
    )
    assert 0.79 < solution.value <= 0.8 + 1e-9 <= solution.upper_bound + 2e-9


@pytest.mark.parametrize("batch", range(3))
def test_whole_numbers_on_a_line(batch):
    """Ties abound, also at the ends, where no price is the best and the gap may stay open."""
    grid = (np.arange(100)[:, None] + 0.5) / 100
    for seed in range(10 * batch, 10 * batch + 10):
        planes = np.random.default_rng(seed).integers(-2, 3, (3, 2, 3, 2)) * 1.0
        private = seed % 2 == 0
        coarse = best(on_points(planes, grid, private))
        if coarse is not None:
            receivers = pp.Receivers(planes[1:], planes[0], private=private)
            solution = pp.solve(pp.Prior.uniform(0, 1), receivers)
            assert solution.upper_bound > coarse - 1e-9 and -1e-6 < solution.value - coarse < 1e-2


def test_profiles_that_tie_share_a_stretch_evenly():
    solution = pp.solve(pp.Prior.uniform(0, 1), firms_on_a_cube(2, 1))
    shares = solution.assign([0.52, 0.58, 0.64]).numpy()
    np.testing.assert_allclose(shares, [[0, 0.5, 0.5, 0]] * 3, atol=1e-4)


@pytest.mark.parametrize("dim", [1, 2])
def test_at_least_and_what_cannot_be_had(dim):
    prior = pp.Prior.uniform([0] * dim, 1)
    utilities, count = adopters(np.eye(dim)[[0, -1]], [0.6, 0.7])
    first = np.indices((2, 2))[0]
    capped = [(pp.Receivers(utilities, -first), -0.5)]
    solution = pp.solve(prior, pp.Receivers(utilities, count), at_least=capped)
    assert solution.value == pytest.approx(0.5 + 0.6, abs=1e-6)
    assert solution.multipliers.tolist() == pytest.approx([1], abs=1e-3)
    with pytest.raises(ValueError, match=r"the most that can be had is 0\.(8|79999)"):
        pp.solve(
            prior, pp.Receivers(utilities, count), at_least=[(pp.Receivers(utilities, first), 1)]
        )
    match = np.eye(2)[..., None] * np.eye(dim + 1)[-1]
    with pytest.raises(ValueError, match="no public signal"):
        pp.solve(prior, pp.Receivers([match, -match], count, private=False))


def test_a_frontier_on_a_line():
    """From a threshold t above ½, any share up to 2 (1 − t) may adopt."""
    utilities, _ = adopters(np.ones((2, 1)), [0.6, 0.7])
    pair = [pp.Receivers(utilities, own) for own in np.indices((2, 2))]
    points = pp.frontier(pp.Prior.uniform(0, 1), *pair).points
    np.testing.assert_allclose(points, [[0, 0], [0.8, 0], [0.8, 0.6], [0, 0.6]], atol=1e-3)
