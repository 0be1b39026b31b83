"""A game less the mutual information, or plus another concave term."""

import itertools

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.optimize import minimize_scalar

import powerpersuade as pp
from powerpersuade._problem import clock

from ..oracles import (
    assert_earns,
    assert_simulates,
    best_obeyed,
    best_with_means,
    costly_persuasion,
    inattention,
    total_variation_persuasion,
)


def random_game(seed):
    """Every third has whole numbers, and so ties, and actions that are best only on a face."""
    rng = np.random.default_rng(seed)
    actions, states = rng.integers(2, 6), rng.integers(2, 13)
    receiver, sender = rng.normal(size=(2, actions, states))
    if seed % 3 == 0:
        receiver, sender = receiver.round(), sender.round()
    return rng.dirichlet([2] * states), receiver, sender, 10 ** rng.uniform(-1.3, 0.7)


def parts(masses, receiver, sender):
    prior = pp.Prior.categorical(masses)
    return prior, pp.FiniteActions.from_table(receiver, sender), pp.MutualInformation(prior)


def solved(masses, receiver, sender, cost, **options):
    prior, game, information = parts(masses, receiver, sender)
    return pp.solve(prior, game - cost * information, **options)


def assert_optimal(solution, optimum, error=1e-7):
    assert solution.value == pytest.approx(optimum, abs=error) and solution.status == "gap closed"
    assert solution.upper_bound == pytest.approx(optimum, abs=error)


@pytest.mark.parametrize(("count", "value"), [(7, 0.5052570), (10, 0.4868690)])
def test_a_threshold(count, value):
    receiver = np.outer([0, 1], np.linspace(-2, 1, count))
    assert_optimal(solved([1] * count, receiver, [0, 1], 0.5), value)


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_random_games(first):
    for seed in range(first, first + 20):
        masses, receiver, sender, cost = random_game(seed)
        solution = solved(masses, receiver, sender, cost)
        assert_optimal(solution, costly_persuasion(masses, receiver, sender, cost))
        assert solution.proved and solution.gap < 1e-8
        prior, game, information = parts(masses, receiver, sender)
        assert_earns(solution, np.eye(len(masses)), masses, game - cost * information)


def test_rows_are_added_as_they_are_broken():
    rng = np.random.default_rng(0)
    masses, (receiver, sender) = np.full(5, 0.2), rng.normal(size=(2, 24, 5))
    assert_optimal(
        solved(masses, receiver, sender, 1e-9), best_obeyed_table(masses, receiver, sender)
    )


def best_obeyed_table(masses, *tables):
    return best_obeyed(np.eye(len(masses)), masses, *(np.pad(t, ((0, 0), (0, 1))) for t in tables))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_fines_and_states_that_hardly_occur(unit):
    masses, receiver, sender, cost = random_game(1)
    optimum = costly_persuasion(masses, receiver, sender, cost)
    receiver, sender = (np.pad(t, ((0, 1), (0, 2)), constant_values=1) for t in (receiver, sender))
    receiver[-1] = -1e12
    solution = solved([*masses, 0, 1e-13], receiver / unit, sender * unit, cost * unit)
    assert_optimal(solution, optimum * unit, 1e-7 * unit)


@pytest.mark.parametrize(("count", "value"), [(50, -0.0292642), (200, -0.0289854)])
def test_inattention_on_a_grid(count, value):
    grid = np.linspace(0, 1, count)
    utilities = -np.square(grid[:, None] - grid)
    solution = solved([1] * count, utilities, utilities, 0.02)
    assert_optimal(solution, value)
    assert solution.proved and len(solution.masses) < 12


@pytest.mark.parametrize("shape", [(40, 7), (7, 40), (300, 300)])
@pytest.mark.parametrize("cost", [0.1, 0.003])
def test_random_inattention(shape, cost):
    rng = np.random.default_rng(0)
    masses, utilities = rng.dirichlet([2] * shape[1]), rng.random(shape)
    assert_optimal(solved(masses, utilities, utilities, cost), inattention(masses, utilities, cost))


def test_the_prosecutor_under_a_cap():
    prior, game, information = parts([0.7, 0.3], np.eye(2), [0, 1])
    solution = pp.solve(prior, game, at_least=[(-information, -0.1)])
    assert_optimal(solution, 0.4965345)
    assert sorted(solution.means[:, 1].tolist()) == pytest.approx([0.1027533, 0.5], abs=1e-6)


@pytest.mark.parametrize("seed", range(1, 13))
def test_random_caps(seed):
    """By duality, the value is the least over c of the value at that cost, plus c times the cap."""
    masses, receiver, sender, cost = random_game(seed)
    prior, game, information = parts(masses, receiver, sender)
    cap = solved(masses, receiver, sender, cost).expect(information).item() + 1e-3
    solution = pp.solve(prior, game, at_least=[(-information, -cap)])
    joint = solution.assign(np.eye(len(masses))).numpy() * masses[:, None]
    used = stats.entropy(joint.ravel(), np.outer(masses, joint.sum(0)).ravel())
    price = max(solution.multipliers.item(), 1e-2)
    ceiling = costly_persuasion(masses, receiver, sender, price) + price * cap
    if not solution.multipliers.item():
        ceiling = best_obeyed_table(masses, receiver, sender)
    assert used <= cap + 1e-8 and solution.proved
    assert_optimal(solution, ceiling)


def test_the_frontier_of_a_game_and_its_information():
    prior, game, information = parts([0.7, 0.3], np.eye(2), [0, 1])
    points = pp.frontier(prior, game, information).points.numpy()
    assert points[:, 1].max() == pytest.approx(stats.entropy([0.7, 0.3]))
    for cost in 0.5, 2, 8:
        optimum = costly_persuasion(np.array([0.7, 0.3]), np.eye(2), np.outer([0, 1], [1, 1]), cost)
        assert -1e-9 <= optimum - (points @ [1, -cost]).max() < 2e-3 * (1 + cost)


def test_a_limit_on_the_signals():
    rng = np.random.default_rng(0)
    masses, utilities = np.full(6, 1 / 6), rng.random((6, 6))
    pairs = itertools.combinations(range(6), 2)
    optimum = max(inattention(masses, utilities[list(pair)], 0.02) for pair in pairs)
    solution = solved(masses, utilities, utilities, 0.02, n_signals=2)
    assert solution.value == pytest.approx(optimum, abs=1e-7) and solution.status == "signal limit"


@pytest.mark.parametrize("term", ["information", "variation"])
def test_the_clock(term, monkeypatch):
    masses, receiver, sender, cost = random_game(4)
    prior, game, information = parts(masses, receiver, sender)
    payoff, oracle = game - cost * information, costly_persuasion
    if term == "variation":
        payoff, oracle = game - total_variation(masses, cost), total_variation_persuasion
    optimum = oracle(masses, receiver, sender, cost)
    for ticks in 0, 3, 14, 22, 60:
        monkeypatch.setattr(clock, "_now", itertools.count().__next__)
        solution = pp.solve(prior, payoff, time_limit=ticks)
        assert solution.value - 1e-7 <= optimum <= solution.upper_bound + 1e-7
        assert solution.status == "time limit" or ticks > 3


def total_variation(masses, cost):
    return lambda b: cost * (b - torch.from_numpy(masses)).abs().sum(1)


@pytest.mark.parametrize("seed", range(12))
def test_a_concave_term_with_kinks(seed):
    masses, receiver, sender, cost = random_game(seed)
    prior, game, _ = parts(masses, receiver, sender)
    solution = pp.solve(prior, game - total_variation(masses, cost))
    assert_optimal(solution, total_variation_persuasion(masses, receiver, sender, cost), 1e-6)


@pytest.mark.parametrize("library", [torch, np])
@pytest.mark.parametrize("seed", range(1, 6))
def test_a_smooth_concave_term(seed, library):
    """It is the information again, written so that nothing can tell."""
    masses, receiver, sender, cost = random_game(seed)
    prior, game, _ = parts(masses, receiver, sender)
    odds = library.asarray(masses)
    solution = pp.solve(prior, game - (lambda b: cost * (b * library.log(b / odds)).sum(1)))
    assert_optimal(solution, costly_persuasion(masses, receiver, sender, cost), 1e-6)


def pooled_above(bar, cost):
    """On [0, 1] at a cost for (m − ½)²: a signal at the bar, and another as low as pays."""

    def loss(mass):
        low = (0.5 - mass * bar) / (1 - mass)
        return cost * (mass * (bar - 0.5) ** 2 + (1 - mass) * (low - 0.5) ** 2) - mass

    most = 2 * (1 - bar)
    return -min(minimize_scalar(loss, bounds=(0, most), options={"xatol": 1e-12}).fun, loss(most))


@pytest.mark.parametrize("cost", [1, 60])
@pytest.mark.parametrize("dim", [1, 2])
def test_a_continuous_prior(dim, cost):
    prior = pp.Prior.uniform([0] * dim, 1)
    game = pp.FiniteActions([[0] * (dim + 1), [1, *[0] * (dim - 1), -0.6]], [0, 1])
    payoff = game - (lambda m: cost * (m - 0.5).square().sum(1))
    solution = pp.solve(prior, payoff)
    optimum = pooled_above(0.6, cost)
    assert optimum - 1e-8 <= solution.upper_bound <= optimum + 1e-5
    assert solution.value == pytest.approx(optimum, abs=1e-4)
    assert_simulates(solution, prior, payoff)


def test_a_partition_under_a_concave_term():
    """The corner whose mean has the sum 1.3 is a partition, so the answer is no worse."""
    prior = pp.Prior.uniform([0, 0], 1)
    payoff = pp.FiniteActions([[0, 0, 0], [1, 1, -1.3]], [0, 1]) - (
        lambda m: 5 * (m - 0.5).square().sum(1)
    )
    solution = pp.solve(prior, payoff, randomize=False, callback=lambda step: step.round > 3)
    assert solution.eps == 0 and solution.value >= pp.evaluate(
        prior, payoff, lambda y: y.sum(1) > 0.96
    )


def test_samples():
    states = np.random.default_rng(0).random((12, 2))
    game = pp.FiniteActions([[0, 0, 0], [1, 0, -0.7]], [0, 1])
    payoff = game - (lambda m: 4 * (m - 0.5).square().sum(1))
    grid = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 41)] * 2), -1).reshape(-1, 2)
    masses = np.full(12, 1 / 12)
    on_grid = best_with_means(states, masses, grid, payoff(grid).numpy())
    solution = pp.solve(pp.Prior.from_samples(states), payoff)
    assert 0 <= solution.value - on_grid < 2e-3 and solution.gap < 1e-8
    assert_earns(solution, states, masses, payoff)


def test_information_that_is_rewarded():
    """The best beliefs are then vertices: the corners, and where the threshold cuts an edge."""
    scores = np.array([-2, -1, -0.5, 0.4, 1, 3])
    prior, game, information = parts([1] * 6, np.outer([0, 1], scores), [0, 1])
    corners = np.eye(6)
    cuts = [
        (scores[j] * corners[i] - scores[i] * corners[j]) / (scores[j] - scores[i])
        for i, j in itertools.product(range(3), range(3, 6))
    ]
    beliefs = np.vstack([corners, cuts])
    payoff = game + 0.6 * information
    optimum = best_with_means(corners, np.full(6, 1 / 6), beliefs, payoff(beliefs).numpy())
    assert_optimal(pp.solve(prior, payoff), optimum)
