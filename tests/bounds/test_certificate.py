"""The bound is never below what some policy earns."""

import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import powerpersuade as pp
from powerpersuade._bounds.expectation import expected_price
from powerpersuade._geometry.space import Space
from powerpersuade._problem.objective import Objective
from powerpersuade._solution.price import Price

from ..oracles import best_with_means, grid_states


def random_payoff(kind, dim, seed):
    rng = np.random.default_rng(seed)
    slopes, offsets = torch.tensor(rng.normal(size=(dim, 6))), torch.tensor(rng.normal(size=6))
    if kind == "smooth":
        return lambda m: (4 * m @ slopes + offsets).sin() @ offsets
    return lambda m: ((m - 0.5) @ slopes + 0.2 * offsets).abs() @ offsets.roll(1)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "seed"), [(1, 0), (1, 1), (1, 2), (2, 3), (2, 4)])
@pytest.mark.parametrize("kind", ["smooth", "kinked"])
def test_against_a_linear_program(kind, dim, seed):
    # A policy on the centres of grid cells is a policy for the uniform prior too.
    side, payoff = {1: 100, 2: 10}[dim], random_payoff(kind, dim, seed)
    states = grid_states([0] * dim, [1] * dim, [side] * dim)
    means = grid_states([0] * dim, [1] * dim, [3 * side // 2] * dim)
    earned = best_with_means(
        states.numpy(), np.full(100, 0.01), means.numpy(), payoff(means).numpy()
    )
    prior = pp.Prior.uniform([0] * dim, 1)
    solution = pp.solve(prior, payoff, 16)
    assert solution.upper_bound >= earned - 1e-9 and solution.value >= earned - 2e-3
    assert pp.LaguerrePersuasion(prior, payoff, 3).solution().upper_bound >= earned - 1e-9
    probes = torch.rand(200_000, dim, dtype=torch.float64)
    assert (solution.price(probes) - payoff(probes)).min() >= -1e-8
    fine = grid_states([0] * dim, [1] * dim, [int(250_000 ** (1 / dim))] * dim)
    assert solution.price(fine).mean().item() == pytest.approx(solution.upper_bound, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("peak", [[0.7313], [0.371, 0.683]])
def test_a_narrow_peak_is_found(peak):
    def payoff(means):
        return (-(means - means.new_tensor(peak)).square().sum(1) / 0.004**2).exp()

    # The most mass that can have its mean at the peak, where it earns 1.
    states = grid_states([0] * len(peak), [1] * len(peak), [50] * len(peak)).numpy()
    pooled = linprog(
        -np.ones(len(states)), A_eq=(states - peak).T, b_eq=0 * states[0], bounds=(0, 1)
    )
    prior, earned = pp.Prior.uniform([0] * len(peak), 1), pooled.x.mean()
    assert pp.LaguerrePersuasion(prior, payoff, 1).solution().upper_bound >= earned
    assert pp.solve(prior, payoff, 2).value >= earned


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_revealing_a_small_table_is_certified(dim):
    states = torch.randn(25, dim, dtype=torch.float64)
    solution = pp.solve(pp.Prior.from_samples(states), lambda m: m.exp().sum(1))
    assert solution.value == pytest.approx(states.exp().sum(1).mean().item(), abs=1e-5)
    assert solution.status == "gap closed"


def test_the_bound_is_called_numerical():
    assert "numerical" in str(pp.solve(pp.Prior.uniform(0, 2), pp.Monopolist([1])))


@pytest.mark.parametrize("dim", [2, 4])
def test_a_steep_plane_hides_no_other_slope(dim):
    """E |y₂ − ½| = ¼, and the third plane wins nowhere."""
    planes = np.zeros((3, dim + 1))
    planes[:2, 1] = 1, -1
    planes[2, [0, -1]] = 1e13, -1e13
    objective = Objective(Space(pp.Prior.uniform([0] * dim, 1)._law, "cpu"), lambda m: m[:, 1] ** 2)
    assert expected_price(objective, Price(planes)) == pytest.approx(1 / 4, abs=1e-3)
