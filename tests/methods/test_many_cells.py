"""Smooth payoffs whose optimum is a continuum, which thin cells stand in for."""

import math

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.spatial import ConvexHull, HalfspaceIntersection

import powerpersuade as pp
from benchmarks import smooth

from ..oracles import assert_simulates, best_with_means, grid_states
from .random_problems import smooth_payoff

SQUARE = pp.Prior.uniform([0, 0], 1)


def value_of_cells(solution, payoff):
    """On the unit cube, with each cell cut out by itself from its inequalities."""
    dim = solution.means.shape[1]
    walls = np.block([[-np.eye(dim), np.zeros((dim, 1))], [np.eye(dim), -np.ones((dim, 1))]])
    masses, means = [], []
    for signal, inside in enumerate(solution.means.numpy()):
        normals, limits = solution.inequalities(signal)
        sides = np.vstack([np.column_stack([normals, -limits]), walls])
        corners = HalfspaceIntersection(sides, inside).intersections
        bases = corners[ConvexHull(corners).simplices] - inside
        volumes = np.abs(np.linalg.det(bases)) / math.factorial(dim)
        masses.append(volumes.sum())
        means.append(inside + volumes @ bases.sum(1) / (dim + 1) / volumes.sum())
    return float(torch.tensor(masses) @ payoff(torch.tensor(np.array(means))))


def assert_bounds(solution, payoff, side, error, density=None):
    """On the unit cube: P is above Φ, and its sum over a grid is the bound."""
    dim = solution.means.shape[1]
    states = grid_states([0] * dim, [1] * dim, [side] * dim)
    masses = torch.ones(len(states)).double() if density is None else density(states)
    bound = masses @ solution.price(states) / masses.sum()
    assert bound.item() == pytest.approx(solution.upper_bound, abs=error)
    probes = (1.1 * torch.rand(50_000, dim).double() - 0.05).clamp(0, 1)  # also on the faces
    assert (solution.price(probes) - payoff(probes)).min() >= -1e-8


def assert_holds(solution, payoff, side, error):
    assert value_of_cells(solution, payoff) == pytest.approx(solution.value, abs=1e-8)
    assert_bounds(solution, payoff, side, error)


def kinds(solution):
    return [region.kind for region in solution.regions]


@pytest.mark.parametrize("name", ["two gates", "product", "saddle", "gate", "wavy"])
def test_fans_close(name):
    prior, payoff, floor = smooth.FANS[name]
    solution = pp.solve(prior(), payoff)
    assert solution.status == "gap closed" and solution.gap < 2e-6
    assert solution.upper_bound >= floor - 5e-8  # the floors have seven digits
    assert "fan" in kinds(solution) and len(solution.regions) < 10
    assert sum(region.mass for region in solution.regions) == pytest.approx(1)
    assert_holds(solution, payoff, 301, 1e-5)


def test_a_fan_that_runs_into_a_wall():
    solution = pp.solve(smooth.pentagon(), smooth.gate)
    assert solution.status == "gap closed" and solution.gap < 2e-6
    assert_simulates(solution, smooth.pentagon(), smooth.gate, 30_000)


def test_the_fan_of_a_product_is_the_diagonal_in_any_units():
    """Revealing y₁/3 + y₂/200 is best, and earns 7/24 on the unit square."""
    scales = torch.tensor([3.0, 200.0]).double()
    solution = pp.solve(pp.Prior.uniform([0, 0], scales), lambda m: 1e3 * m.prod(1))
    optimum = 6e5 * 7 / 24
    assert optimum * (1 - 5e-6) < solution.value < optimum < solution.upper_bound
    assert kinds(solution) == ["fan"] and "along the curve" in str(solution)
    assert (solution.means / scales).diff().abs().max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_payoffs_against_a_linear_program(seed):
    payoff = smooth_payoff(seed, 2)
    states, means = grid_states([0, 0], [1, 1], [10, 10]), grid_states([0, 0], [1, 1], [15, 15])
    masses = np.full(100, 0.01)
    earned = best_with_means(states.numpy(), masses, means.numpy(), payoff(means).numpy())
    solution = pp.solve(SQUARE, payoff, tolerance=1e-4)
    assert solution.value >= earned - 1e-5 and solution.gap < 5e-5
    assert_holds(solution, payoff, 301, 3e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("reveal", "gap"), [(False, 3e-5), (True, 1e-5)])
def test_the_logit_reveals_a_corner_beside_a_fan(reveal, gap):
    solution = pp.solve(SQUARE, smooth.logit, reveal=reveal)
    assert solution.gap < gap and solution.upper_bound >= smooth.LOGIT.floor
    assert kinds(solution)[:2] == ["reveal", "fan"] and "pool" in kinds(solution)
    corner = torch.tensor([[0.0513, 0.0827]]).double()
    error = (solution.posterior_mean(corner) - corner).abs().max()
    assert (error < 1e-12) == reveal and error < 0.05
    assert_simulates(solution, SQUARE, smooth.logit)


@pytest.mark.slow
def test_a_density():
    prior, payoff, _ = smooth.DENSITIES["logit on a hill"]
    solution = pp.solve(prior(), payoff)
    assert solution.gap < 2e-4

    def density(states):
        return (-6 * (states - 0.4).square().sum(1)).exp()

    assert_bounds(solution, payoff, 301, 2e-5, density)
    assert_simulates(solution, prior(), payoff)


@pytest.mark.slow
def test_a_normal_prior():
    """With Φ = f(u) − v² for independent u and v, it is best to reveal u if f is convex."""
    prior = pp.Prior.from_distribution(stats.multivariate_normal([0, 0]))

    def payoff(means):
        along, across = means.sum(1) / 2**0.5, means.diff()[:, 0] / 2**0.5
        return (1 + along**2).sqrt() - across**2

    optimum = stats.norm.expect(lambda u: (1 + u**2) ** 0.5)
    solution = pp.solve(prior, payoff)
    assert optimum - 2e-4 < solution.value < optimum + solution.value_error + 1e-6
    assert optimum - 1e-5 < solution.upper_bound < optimum + 2e-4


@pytest.mark.slow
def test_the_cube():
    solution = pp.solve(pp.Prior.uniform([0, 0, 0], 1), smooth.logit)
    assert solution.gap < 2e-4 and solution.value > smooth.LOGIT_3D.floor
    assert_holds(solution, smooth.logit, 40, 3e-4)


@pytest.mark.slow
def test_five_dimensions():
    prior, payoff, floor = smooth.LOGIT_5D
    solution = pp.solve(prior(), payoff)
    assert solution.gap < 0.018 and solution.value > floor and len(solution.masses) > 100
    assert_simulates(solution, prior(), payoff)
    probes = (1.2 * torch.rand(100_000, 5).double() - 0.1).clamp(0, 1)
    assert (solution.price(probes) - payoff(probes)).min() >= 0


@pytest.mark.parametrize("count", [100, 65, 300])
def test_a_limit_on_the_signals_is_used_well(count):
    """A fine quantiser of y₁ + y₂ loses (∫ f^⅓)³ / 12n² of its variance, and Φ is a quarter."""
    solution = pp.solve(SQUARE, smooth.product, count, tolerance=1e-7)
    least_loss = 1.5**3 / 12 / count**2 / 4
    assert len(solution.masses) == count and solution.status == "signal limit"
    assert 0.9 * least_loss < 7 / 24 - solution.value < 1.3 * least_loss
    assert solution.upper_bound >= 7 / 24


def test_every_signal_adds_something():
    solution = pp.solve(SQUARE, smooth.two_gates)
    masses, means, payoffs = solution.masses, solution.means, solution.payoffs
    first, second = torch.triu_indices(len(masses), len(masses), 1)
    joint = masses[first] + masses[second]
    merged = (masses[first, None] * means[first] + masses[second, None] * means[second]).T / joint
    apart = (masses * payoffs)[first] + (masses * payoffs)[second]
    assert (apart - joint * smooth.two_gates(merged.T)).min() > 1e-12


def test_a_warm_start_with_many_cells_is_refined():
    coarse = pp.solve(SQUARE, smooth.gate, 100)
    fine = pp.solve(SQUARE, smooth.gate, init=coarse)
    assert fine.status == "gap closed" and fine.upper_bound >= smooth.FANS["gate"].floor - 5e-8
    assert min(step.value for step in fine.history) >= coarse.value - 1e-9


def test_a_start_is_kept_when_no_time_is_left():
    start = pp.solve(SQUARE, smooth.two_gates)
    again = pp.solve(SQUARE, smooth.two_gates, init=start, time_limit=0)
    assert again.value == pytest.approx(start.value, abs=1e-9)


def test_fans_end_where_they_meet():
    solution = pp.solve(pp.Prior.uniform([-1, -1], 1), lambda m: m.prod(1).square())
    assert kinds(solution) == ["fan"] * 4
    assert [region.mass for region in solution.regions] == pytest.approx([1 / 4] * 4, abs=0.02)


@pytest.mark.slow
def test_a_heavy_cell_is_no_part_of_a_fan():
    def payoff(means):
        bump = (-(means - means.new_tensor([0.8, 0.15])).square().sum(1) / 0.006**2).exp()
        return (12 * (means.mean(1) - 0.6)).sigmoid() + 2 * bump

    solution = pp.solve(SQUARE, payoff, tolerance=1e-4)
    pools = [region.mass for region in solution.regions if region.kind == "pool"]
    assert "fan" in kinds(solution) and max(pools) == solution.masses.max() > 0.3


@pytest.mark.slow
def test_a_fan_is_proved():
    solution = pp.solve(SQUARE, smooth.product, prove=True)
    assert solution.proved and 7 / 24 <= solution.upper_bound < 7 / 24 + 1e-5


def test_too_many_signals_are_refused():
    with pytest.raises(ValueError, match="4096"):
        pp.solve(SQUARE, smooth.product, 4097)
