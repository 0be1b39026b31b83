"""Games with finitely many actions, against the linear program."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import powerpersuade as pp

from ..oracles import assert_earns, best_obeyed, grid_states
from .random_problems import market, sampled_game, table_game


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


def assert_obeyed(solution, states, masses, receiver, sender):
    best = best_obeyed(states, masses, receiver, sender)
    assert [solution.value, solution.upper_bound] == pytest.approx([best, best], abs=1e-8, rel=1e-8)
    moments = (solution.assign(states).numpy() * masses[:, None]).T @ np.pad(
        states, ((0, 0), (0, 1)), constant_values=1
    )
    taken = solution.actions.numpy()
    assert ((moments * receiver[taken]).sum(1) >= (moments @ receiver.T).max(1) - 1e-10).all()
    assert (moments * sender[taken]).sum() == pytest.approx(best, abs=1e-8, rel=1e-8)
    assert solution.status == "gap closed" and solution.proved


def planes(table):
    return np.pad(table, ((0, 0), (0, 1)))


@pytest.mark.parametrize("seeds", np.split(np.arange(210), 6), ids=lambda seeds: str(seeds[0]))
def test_tables_with_ties(seeds):
    for seed in seeds:
        masses, receiver, sender = table_game(seed)
        corners, unit = np.eye(len(masses)), 10.0 ** (9 * (seed % 3 - 1))
        if seed % 11:
            problem = (
                pp.Prior.categorical(masses),
                pp.FiniteActions.from_table(receiver * unit, sender),
            )
        else:
            problem = (
                pp.Prior.from_samples(corners, masses),
                pp.FiniteActions(planes(receiver), planes(sender)),
            )
        assert_obeyed(pp.solve(*problem), corners, masses, planes(receiver), planes(sender))


@pytest.mark.parametrize(
    ("seeds", "counts"), [([*range(30), 190, 196, 236], (5, 30, 200)), ([4], (2500,))]
)
def test_samples_with_ties(seeds, counts):
    for seed in seeds:
        states, masses, *game = sampled_game(seed, counts)
        solution = pp.solve(pp.Prior.from_samples(states, masses), pp.FiniteActions(*game))
        assert_obeyed(solution, states, masses, *game)


def test_a_hundred_actions():
    rng = np.random.default_rng(1)
    states, sites = rng.random((1000, 2)), rng.random((100, 2))
    game = pp.FiniteActions(
        np.column_stack([2 * sites, -(sites**2).sum(1)]), rng.normal(size=(100, 3))
    )
    solution = pp.solve(pp.Prior.from_samples(states), game)
    assert solution.gap < 1e-7
    assert_earns(solution, states, np.full(1000, 1e-3), game)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_ties_on_a_continuous_prior(seed):
    rng, dim = np.random.default_rng(seed), 1 + seed % 2
    receiver, sender = rng.integers(-2, 3, (2, 5, dim + 1)).astype(float)
    states = grid_states([-1] * dim, [1] * dim, [round(400 ** (1 / dim))] * dim).numpy()
    best = best_obeyed(states, np.full(400, 1 / 400), receiver, sender)
    solution = pp.solve(pp.Prior.uniform([-1] * dim, 1), pp.FiniteActions(receiver, sender))
    assert best - 1e-5 < solution.value < best + 0.02 and solution.status == "gap closed"


def test_price_discrimination():
    prior, surplus, _ = market(30)
    assert pp.solve(prior, surplus).value == pytest.approx(7.5, abs=1e-9)


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_limit_against_every_choice_of_actions(seed):
    masses, receiver, sender = table_game(seed, most=5)
    prior, game = pp.Prior.categorical(masses), pp.FiniteActions.from_table(receiver, sender)
    corners, values = np.eye(len(masses)), []
    for pair in itertools.combinations(range(len(sender)), 2):
        fined = planes(sender) - 1e7 * ~np.isin(np.arange(len(sender)), pair)[:, None]
        values.append(best_obeyed(corners, masses, planes(receiver), fined))
    solution = pp.solve(prior, game, 2)
    assert len(solution.masses) <= 2 and solution.value == pytest.approx(max(values), abs=1e-6)
    assert pp.solve(prior, game, randomize=False).eps == 0


JUDGE = pd.DataFrame({"innocent": [1, 0], "guilty": [0, 1]}, ["acquit", "convict"])
COURT = pp.Prior.categorical({"guilty": 0.3, "innocent": 0.7})


def test_given_masses_and_partitions():
    game = pp.FiniteActions.from_table(JUDGE, [0, 1])
    solution = pp.solve(COURT, game, masses=[0.5, 0.3, 0.2])
    assert solution.value == pytest.approx(0.5) and solution.masses.tolist() == pytest.approx(
        [0.5, 0.3, 0.2]
    )
    assert pp.solve(COURT, game, randomize=False).value == pytest.approx(0.3)


@pytest.mark.parametrize(
    "sender",
    [
        {"convict": 1, "acquit": 0},
        pd.DataFrame({"guilty": [1, 0], "innocent": [1, 0]}, ["convict", "acquit"]),
        pl.DataFrame({"action": ["convict", "acquit"], "guilty": [1, 0], "innocent": [1, 0]}),
    ],
)
def test_names_are_matched_and_carried(sender):
    game = pp.FiniteActions.from_table(JUDGE, sender)
    solution = pp.solve(COURT, game)
    assert solution.value == pytest.approx(0.6) == solution.expect(game).item()
    assert solution.table()["action"] == ["acquit", "convict"] and solution.names == (
        "guilty",
        "innocent",
    )
    assert solution.assign(["innocent", "guilty"]).flatten().tolist() == pytest.approx(
        [4 / 7, 3 / 7, 0, 1]
    )
    for summary in str(solution), solution._repr_html_():
        assert all(
            word in summary for word in ("P(signal | state)", "convict", "P(guilty)", "0.428571")
        )
    assert pp.full_information(COURT, game) == pytest.approx(0.3)
    model = pp.LaguerrePersuasion(COURT, game, sites=np.eye(2), eps=0.01)
    assert model().item() == pytest.approx(-0.3) and model.solution().value == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pp.FiniteActions.from_table(JUDGE, {"convict": 1, "free": 0}), "'free'.*'acquit'"),
        (
            lambda: pp.FiniteActions.from_table(JUDGE.set_axis(["a", "guilty"], axis=1), [0, 1]),
            "'a'.*'innocent'",
        ),
        (lambda: pp.FiniteActions.from_table(np.eye(3), [0, 1, 2]), "dimension 2 .* 3 states"),
        (lambda: pp.FiniteActions(np.eye(2), [0, 1]), "from_table"),
    ],
)
def test_a_mismatch_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        pp.solve(COURT, make())
