"""Games with finitely many actions, against the linear program."""

import numpy as np
import pytest
import torch

import powerpersuade as pp

from ..oracles import best_obeyed


@pytest.mark.parametrize("seed", range(12))
def test_random_games(seed):
    rng = np.random.default_rng(seed)
    dim, actions, count = rng.integers(1, 5), rng.integers(2, 7), rng.choice([3, 20, 150])
    states, masses = rng.normal(size=(count, dim)), rng.dirichlet(np.ones(count))
    receiver, sender = rng.normal(size=(2, actions, dim + 1))
    sender[:, :-1] *= seed % 2
    game = pp.FiniteActions(receiver, sender if seed % 2 else sender[:, -1])
    solution = pp.solve(pp.Prior.from_samples(states, masses), game)
    best = best_obeyed(states, masses, receiver, sender)
    assert solution.value == pytest.approx(best, abs=1e-4)
    assert best - 1e-8 <= solution.upper_bound <= best + 1e-4

    joint = solution.assign(states).numpy() * masses[:, None]
    moments, taken = joint.T @ np.column_stack([states, np.ones(count)]), solution.actions.numpy()
    theirs = (moments * receiver[taken]).sum(1)
    assert (theirs >= (moments @ receiver.T).max(1) - 1e-11).all()
    assert solution.receiver_welfare == pytest.approx(theirs.sum())
    assert solution.value == pytest.approx((moments * sender[taken]).sum())


@pytest.mark.parametrize("sender", [[0, 1], [1, 0]])
def test_ties_go_to_the_sender(sender):
    game = pp.FiniteActions([[0, 0], [1, -0.5]], sender)
    assert game([[0.4], [0.5], [0.6]]).tolist() == [sender[0], 1, sender[1]]


def test_a_threshold_on_a_gaussian():
    # Pool the top share p, whose mean φ(z) / p is 1.
    from scipy.optimize import brentq
    from scipy.stats import norm

    cut = brentq(lambda z: norm.pdf(z) / norm.sf(z) - 1, -3, 3)
    prior = pp.Prior.from_distribution(norm())
    solution = pp.solve(prior, pp.FiniteActions([[0, 0], [1, -1]], [0, 1]))
    assert solution.value == pytest.approx(norm.sf(cut), abs=1e-5)
    assert solution.table()["action"] == [0, 1] and "welfare" in str(solution)


def test_one_signal_serves_for_two_ways_to_refuse():
    # The triangle with legs 0.9 has the mean (0.7, 0.7).
    game = pp.FiniteActions([[0, 0, 0], [-1, 0, 0.7], [0, -1, 0.7]], [1, 0, 0])
    solution = pp.solve(pp.Prior.uniform([0, 0], 1), game)
    assert solution.payoffs.tolist() == [0, 1] and solution.value == pytest.approx(0.405, abs=1e-6)


def test_randomised_signals_are_drawn_with_their_probabilities():
    example = pp.examples.get("prosecutor")
    solution = pp.solve(example.prior, example.payoff)
    convicted = solution.actions[solution.signal(torch.zeros(50_000), seed=1)]
    assert convicted.double().mean().item() == pytest.approx(3 / 7, abs=0.01)
    assert solution.actions[solution.signal(torch.ones(1000))].all()


def test_as_the_modules_payoff():
    example = pp.examples.get("threshold")
    model = pp.LaguerrePersuasion(example.prior, example.payoff, sites=[0.3, 0.6], eps=0.02)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.003)
    for model.eps in np.geomspace(0.02, 1e-3, 300):
        optimiser.zero_grad()
        model().backward()
        optimiser.step()
    solution = model.solution()
    assert 0.44 < solution.value <= 0.5 and solution.upper_bound == pytest.approx(0.5, abs=1e-5)
