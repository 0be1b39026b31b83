"""Costs and jumps that are written as plain functions. No bound may be below the optimum."""

import itertools
import math

import numpy as np
import pytest
import torch
from scipy import stats

import powerpersuade as pp
from powerpersuade._problem import clock

from ..oracles import costly_persuasion, inattention
from .test_costs import parts, pooled_above, random_game

UNIT = pp.Prior.uniform(0, 1)


def written(style, utilities, cost):
    """Inattention under a flat prior. Nothing can be read from a sort."""
    count = utilities.shape[1]
    table = torch.from_numpy(utilities)
    return {
        "torch": lambda b: (b @ table.T).amax(1) - cost * b.xlogy(count * b).sum(1),
        "losses": lambda b: (
            -2 * (-table @ b.T / 2).min(0).values - cost * b.xlogy(count * b).sum(1)
        ),
        "NumPy": lambda b: np.max(b @ utilities.T, axis=1) - cost * (b * np.log(count * b)).sum(1),
        "sorted": lambda b: (b @ table.T).sort().values[:, -1] - cost * b.xlogy(count * b).sum(1),
    }[style]


@pytest.mark.parametrize("style", ["torch", "losses", "NumPy", "sorted"])
@pytest.mark.parametrize(("count", "value"), [(50, -0.0292642), (200, -0.0289854)])
def test_inattention_on_a_grid(count, value, style):
    grid = np.linspace(0, 1, count)
    payoff = written(style, -np.square(grid[:, None] - grid), 0.02)
    solution = pp.solve(pp.Prior.categorical([1] * count), payoff)
    assert solution.value == pytest.approx(value, abs=1e-7) and solution.upper_bound > value - 1e-7
    assert (solution.status == "gap closed") == (style != "sorted")
    assert ("MutualInformation" in solution.message) == (style == "sorted")


@pytest.mark.parametrize("style", ["torch", "NumPy", "sorted"])
def test_an_action_that_few_beliefs_want(style):
    """It is a bet on five given states, and ruinous unless all others are ruled out."""
    bet = np.where(np.arange(60) < 5, 0.9, -50)
    utilities = np.vstack([np.eye(60), bet])
    optimum = inattention(np.full(60, 1 / 60), utilities, 0.3)
    assert optimum > inattention(np.full(60, 1 / 60), np.eye(60), 0.3) + 1e-4
    solution = pp.solve(pp.Prior.categorical([1] * 60), written(style, utilities, 0.3))
    assert solution.upper_bound >= optimum - 1e-8
    assert solution.value == pytest.approx(optimum, abs=1e-7) or style == "sorted"


def test_a_continuum_of_actions():
    grid = np.linspace(0, 1, 50)
    prior = pp.Prior.categorical([1] * 50)
    states, information = torch.from_numpy(grid), pp.MutualInformation(prior)
    solution = pp.solve(prior, lambda b: (b @ states) ** 2 - b @ states**2 - 0.02 * information(b))
    utilities = -np.square(np.linspace(0, 1, 2001)[:, None] - grid)
    fine = pp.solve(prior, pp.FiniteActions.from_table(utilities, utilities) - 0.02 * information)
    assert solution.value == pytest.approx(fine.value, abs=1e-7)
    assert solution.upper_bound >= fine.value


@pytest.mark.parametrize("count", [12, 200])
@pytest.mark.parametrize("style", ["torch", "sorted"])
def test_inattention_that_is_cut_short(style, count, monkeypatch):
    utilities = np.random.default_rng(0).random((count, count))
    optimum = inattention(np.full(count, 1 / count), utilities, 0.05)
    for ticks in 0, 4, 12:
        monkeypatch.setattr(clock, "_now", itertools.count().__next__)
        payoff = written(style, utilities, 0.05)
        solution = pp.solve(pp.Prior.categorical([1] * count), payoff, time_limit=ticks)
        assert solution.upper_bound >= optimum - 1e-8
        assert solution.status == "gap closed" or "MutualInformation" in solution.message


@pytest.mark.parametrize(("count", "value"), [(7, 0.5052570), (10, 0.4868690)])
def test_a_threshold(count, value):
    scores = torch.linspace(-2, 1, count, dtype=torch.float64)

    def payoff(beliefs):
        return (beliefs @ scores >= 0).double() - 0.5 * beliefs.xlogy(count * beliefs).sum(1)

    solution = pp.solve(pp.Prior.categorical([1] * count), payoff, tolerance=1e-2)
    assert solution.value <= value <= solution.upper_bound and solution.status != "gap closed"
    assert "jumps" in solution.message and "MutualInformation" in solution.message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_games(seed):
    masses, receiver, sender, cost = random_game(seed)
    prior, game, information = parts(masses, receiver, sender)
    solution = pp.solve(prior, lambda b: game(b) - cost * information(b), tolerance=1e-2)
    assert solution.upper_bound >= costly_persuasion(masses, receiver, sender, cost) - 1e-7


@pytest.mark.parametrize("style", ["game", "indices", "NumPy"])
def test_an_action_that_no_probe_meets(style):
    receiver = np.random.default_rng(1).normal(size=(10, 40))
    receiver[0] -= 1.5
    sender = np.eye(10)[0]
    prior, game, information = parts([1] * 40, receiver, sender)
    table, prizes = torch.from_numpy(receiver), torch.from_numpy(sender)
    payoff = {
        "game": lambda b: game(b) - 0.1 * information(b),
        "indices": lambda b: prizes[(b @ table.T).max(1).indices] - 0.1 * information(b),
        "NumPy": lambda b: (
            sender[np.argmax(b @ receiver.T, axis=1)] - 0.1 * np.sum(b * np.log(40 * b), axis=1)
        ),
    }[style]
    solution = pp.solve(prior, payoff)
    assert solution.upper_bound >= pp.solve(prior, game - 0.1 * information).value > 0.1
    assert "branch" in solution.message


def test_a_corner_of_the_samples_that_no_probe_meets():
    states = np.random.default_rng(0).random((2000, 8))
    prior = pp.Prior.from_samples(states)

    def payoff(means):
        return (means >= 0.648).all(1).double() - 0.3 * (means - 0.5).square().sum(1)

    feasible = pp.evaluate(prior, payoff, lambda y: y.sum(1) > 5.1)
    assert pp.solve(prior, payoff).upper_bound >= feasible > 0.07


@pytest.mark.parametrize("count", [6, 50])
def test_a_cost_of_starting_to_learn(count):
    """Far from the prior it is inattention less 0.4. Learning a little earns more than nothing."""
    prior = pp.Prior.categorical([1] * count)
    information = pp.MutualInformation(prior)

    def payoff(beliefs):
        learnt = information(beliefs)
        return beliefs.amax(1) - 0.3 * learnt - 0.4 * (1 - (-learnt / 0.001).exp())

    hints = 1 / count + np.geomspace(1e-6, 1e-2, 30)[:, None] * (np.eye(count)[0] - 1 / count)
    floor = payoff(torch.from_numpy(hints)).max().item()  # by symmetry, such beliefs average out
    assert pp.solve(prior, payoff, tolerance=1e-4).upper_bound >= floor > 1 / count


def test_learnt_prices_are_no_bound_if_the_search_is_stopped():
    """No learnt plane shows that information costs little near the prior."""
    prior = pp.Prior.categorical([1] * 4)
    information = pp.MutualInformation(prior)

    def payoff(beliefs):
        learnt = information(beliefs)
        return beliefs.amax(1) - 0.3 * learnt - 0.6 * (1 - (-learnt / 1e-4).exp())

    hints = 0.25 + np.geomspace(1e-6, 1e-2, 30)[:, None] * (np.eye(4)[0] - 0.25)
    floor = payoff(torch.from_numpy(hints)).max().item()  # by symmetry, such beliefs average out
    assert pp.solve(prior, payoff, callback=lambda step: True).upper_bound >= floor > 0.25


def test_a_guard_is_no_hidden_branch():
    def payoff(beliefs):
        return beliefs.amax(1) + 0.3 * torch.distributions.Categorical(beliefs).entropy()

    solution = pp.solve(pp.Prior.categorical([1] * 8), payoff)
    assert solution.upper_bound == pytest.approx(0.4430429 + 0.3 * math.log(8), abs=1e-6)


def test_a_term_that_is_concave_but_on_one_edge():
    """Pooling the first two states, and saying nothing else, is a floor."""
    prior, game, information = parts([1] * 15, np.eye(15)[:2], [0, 0])
    payoff = game - 0.2 * information + (lambda b: 1000 * (b[:, :2].amin(1) - 0.49).relu())
    floor = 10 * 2 / 15 - 0.2 * stats.entropy([2, 13])
    assert pp.solve(prior, payoff, callback=lambda step: True).upper_bound >= floor


@pytest.mark.slow
def test_a_jump_on_a_square_has_a_loose_bound():
    def payoff(means):
        cost = (means - 0.5).square().sum(1) + (means - 0.5).prod(1) ** 2
        return (means[:, 0] >= 0.6).double() - cost

    solution = pp.solve(pp.Prior.uniform([0, 0], 1), payoff, callback=lambda step: step.round > 2)
    assert pooled_above(0.6, 1) <= solution.upper_bound < math.inf and "loose" in solution.message


@pytest.mark.parametrize(
    ("prior", "payoff", "options", "value"),
    [
        (UNIT, lambda m: (m >= 0.7).double(), {}, 0.6),
        (UNIT, lambda m: m >= 0.5, {}, 1),
        (UNIT, lambda m: m // 0.7, {}, 0.6),
        (UNIT, lambda m: m > 0.7, {"n_signals": 2}, 0.6),
        (UNIT, lambda m: np.where(m >= 0.7, 1, 0), {"reveal": True}, 0.6),
        (UNIT, lambda m: (m >= 1 / 3) + 2.0 * (m >= 2 / 3), {}, 25 / 12),
        (UNIT, lambda m: 1.0 * (m >= 0.7), {"at_least": [(lambda m: 1.0 * (m < 0.3), 0.1)]}, 0.6),
        (pp.Prior.categorical([0.7, 0.3]), lambda b: (b[:, 1] >= 0.5).double(), {}, 0.6),
        (pp.Prior.uniform([0, 0], 1), lambda m: (m >= 0.7).double().sum(1), {}, 1.2),
        (
            pp.Prior.from_distribution(stats.expon()),
            lambda m: (m >= 2).double(),
            {},
            math.exp(-1),
        ),
    ],
)
def test_a_bare_step(prior, payoff, options, value):
    solution = pp.solve(prior, payoff, **options)
    assert solution.value == pytest.approx(value, abs=1e-6) and solution.status == "gap closed"
    assert solution.upper_bound >= value - 1e-7
