"""A row that matters is found, however rare."""

import numpy as np
import pytest

import powerpersuade as pp


def squared(means):
    return means.square().sum(1)


def best_with_outlier(bulk, outlier, groups, power=2):
    """The outlier alone, and an even bulk in equal groups."""
    pooled = sum(len(part) * part.mean() ** power for part in np.array_split(bulk, groups))
    return (pooled + outlier**power) / (len(bulk) + 1)


@pytest.mark.parametrize("use", [pp.solve, pp.lloyd])
@pytest.mark.parametrize("dim", [1, 2])
def test_one_row_in_fifty_thousand(use, dim):
    bulk = np.linspace(0, 1, 50000)
    states = np.column_stack([np.r_[bulk, 300], np.arange(50001) % 2 * 1e-5])[:, :dim]
    solution = use(pp.Prior.from_samples(states), squared, 4)
    assert solution.value == pytest.approx(best_with_outlier(bulk, 300, 3), abs=1e-6)


@pytest.mark.slow
def test_a_payoff_that_is_no_square():
    states = np.vstack([np.random.default_rng(0).random((30000, 2)), [0.5, 40]])
    solution = pp.solve(pp.Prior.from_samples(states), lambda m: m[:, 1] ** 4, 2)
    assert solution.value >= 40**4 / 30001 and solution.masses.min() == pytest.approx(1 / 30001)


@pytest.mark.parametrize("outlier", [1e7, 1e10])
def test_an_outlier_leaves_signals_for_the_rest(outlier):
    solution = pp.lloyd(pp.Prior.from_samples(np.r_[np.linspace(0, 1, 99), outlier]), squared, 4)
    assert (100 * solution.masses).tolist() == pytest.approx([33, 33, 33, 1])


@pytest.mark.parametrize("use", [pp.solve, pp.lloyd])
def test_a_mass_below_rounding(use):
    prior = pp.Prior.from_samples([0, 1, 1e8], [0.5, 0.5, 1e-15])
    assert use(prior, squared, 3).value == pytest.approx(10.5)


def test_solve_keeps_signals_for_the_bulk_too():
    bulk = np.linspace(0, 1, 99)
    solution = pp.solve(pp.Prior.from_samples(np.r_[bulk, 1e5]), squared, 4)
    assert (100 * solution.masses).tolist() == pytest.approx([33, 33, 33, 1])
