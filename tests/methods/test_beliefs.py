"""Any payoff on few atoms."""

import numpy as np
import pytest
import torch

import powerpersuade as pp

from ..oracles import assert_earns, best_with_means, inattention

NEGATIVE_ENTROPIES = {
    "xlogy": lambda m: torch.xlogy(m, m).sum(1),
    "NaN at 0": lambda m: (m * m.log()).sum(1),
    "NumPy": lambda m: np.sum(m * np.log(m), axis=1),
}


def attention(prior, utilities, cost, style="xlogy"):
    def payoff(m):
        table = utilities if style == "NumPy" else m.new_tensor(utilities)
        best = np.max(m @ table.T, axis=1) if style == "NumPy" else (m @ table.T).amax(1)
        return best - cost * (NEGATIVE_ENTROPIES[style](m) - prior @ np.log(prior))

    return payoff


@pytest.mark.parametrize(("prior", "value"), [([1] * 8, 0.4430429), (range(1, 7), 0.5505265)])
def test_rational_inattention(prior, value):
    prior = np.array(prior) / sum(prior)
    payoff = attention(prior, np.eye(len(prior)), 0.3)
    solution = pp.solve(pp.Prior.categorical(prior), payoff)
    assert solution.value == pytest.approx(value, abs=1e-7) and solution.gap < 1e-7
    assert_earns(solution, np.eye(len(prior)), prior, payoff)


@pytest.mark.parametrize("style", NEGATIVE_ENTROPIES)
@pytest.mark.parametrize("size", [2, 3, 12])
def test_random_inattention(size, style):
    rng = np.random.default_rng(size + len(style))
    prior, utilities = rng.dirichlet([3] * size), rng.random((size + 1, size))
    solution = pp.solve(pp.Prior.categorical(prior), attention(prior, utilities, 0.1, style))
    assert solution.value == pytest.approx(inattention(prior, utilities, 0.1), abs=1e-7)
    assert solution.status == "gap closed"


def test_prospects_are_pooled_in_pairs():
    """Rayo and Segal: the best means lie on segments between two prospects."""
    states, masses = np.random.default_rng(0).random((8, 2)), np.full(8, 1 / 8)
    steps = np.linspace(0, 1, 41)[:, None, None]
    first, second = states[np.array(np.triu_indices(8, 1))]
    means = (steps * first + (1 - steps) * second).reshape(-1, 2)
    solution = pp.solve(pp.Prior.from_samples(states), lambda m: m.prod(1))
    assert 0 <= solution.value - best_with_means(states, masses, means, means.prod(1)) < 2e-5
    assert solution.gap < 1e-7 and (solution.assign(states) > 1e-4).sum(0).max() == 2
    assert_earns(solution, states, masses, lambda m: m.prod(1))


def test_an_optimum_on_a_face():
    # The first two states are pooled, and the third revealed: √(m₁m₂) has no gradient at either.
    solution = pp.solve(
        pp.Prior.categorical([1, 1, 2]), lambda m: (m[:, 0] * m[:, 1]).sqrt() + m[:, 2] ** 2
    )
    assert solution.value == pytest.approx(0.75, abs=1e-7)


def test_many_dimensions_with_more_atoms():
    states = np.random.default_rng(0).normal(size=(30, 12))
    solution = pp.solve(pp.Prior.from_samples(states), lambda m: m.logsumexp(1))
    assert solution.price(states).mean().item() == pytest.approx(solution.upper_bound)
    assert solution.value == pytest.approx(solution.full_information) and solution.gap < 1e-9


@pytest.mark.slow
def test_the_options_still_hold():
    prior = np.full(4, 1 / 4)
    problem = pp.Prior.categorical(prior), attention(prior, np.eye(4), 0.3)
    two = pp.solve(*problem, 2, callback=lambda step: step.round > 12)
    assert len(two.masses) == 2 and two.value >= inattention(prior, np.eye(4)[:2], 0.3) - 1e-7
    hurried = pp.solve(*problem, time_limit=0, init=two)
    assert hurried.status == "time limit" and hurried.upper_bound >= inattention(
        prior, np.eye(4), 0.3
    )
