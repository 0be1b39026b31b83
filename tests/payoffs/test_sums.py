"""The mutual information, and sums and multiples of payoffs."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
from scipy import stats

import powerpersuade as pp

ODDS = {"low": 0.5, "middle": 0.3, "high": 0.2}
PRIOR = pp.Prior.categorical(ODDS)
INFORMATION = pp.MutualInformation(PRIOR)
GAME = pp.FiniteActions.from_table([[0, 0, 0], [-2, -1, 3]], [0, 1])
BELIEFS = torch.tensor([[0.1, 0.2, 0.7], [1, 0, 0], [0.5, 0.3, 0.2]], dtype=torch.float64)
DIVERGENCES = torch.tensor([stats.entropy(b, list(ODDS.values())) for b in BELIEFS.numpy()])
TAKEN = torch.tensor([1.0, 0, 0], dtype=torch.float64)


def test_the_mutual_information_is_the_divergence_from_the_prior():
    torch.testing.assert_close(INFORMATION(BELIEFS), DIVERGENCES)
    named = INFORMATION({"high": [0.7], "low": [0.1], "middle": [0.2]})
    assert named.item() == pytest.approx(DIVERGENCES[0].item())
    beliefs = BELIEFS.clone().requires_grad_()
    INFORMATION(beliefs).sum().backward()
    assert beliefs.grad.isfinite().all()
    torch.testing.assert_close(beliefs.grad[0], 1 + (BELIEFS[0] / BELIEFS[2]).log())


@pytest.mark.parametrize(
    ("payoff", "values"),
    [
        (GAME - 0.3 * INFORMATION, TAKEN - 0.3 * DIVERGENCES),
        (2 - (GAME + INFORMATION * 3) / 4, 2 - (TAKEN + 3 * DIVERGENCES) / 4),
        (np.float32(2) * -INFORMATION - 1, -2 * DIVERGENCES - 1),
        (torch.tensor(2.0) * GAME + GAME, 3 * TAKEN),
        (sum([GAME, INFORMATION, INFORMATION]), TAKEN + 2 * DIVERGENCES),
        ((lambda b: b[:, :1]) - GAME, BELIEFS[:, 0] - TAKEN),
        (GAME + (lambda b: np.sum(b**2, axis=1)), TAKEN + BELIEFS.square().sum(1)),
    ],
)
def test_arithmetic(payoff, values):
    torch.testing.assert_close(payoff(BELIEFS), values)
    assert pp.no_information(PRIOR, payoff) == pytest.approx(values[2].item(), abs=1e-12)


def test_a_multiple_of_a_game_is_a_game():
    court = pp.Prior.categorical([0.7, 0.3])
    trial = pp.FiniteActions.from_table(np.eye(2), [0, 1])
    solution = pp.solve(court, 5 * trial + 1)
    assert solution.value == pytest.approx(4, abs=1e-12) and solution.proved
    assert pp.solve(court, -trial).value == 0 and (-trial)([0.5, 0.5]) == 0  # ties go his way


def test_games_with_two_receivers():
    """They act from 0.6 and from 0.8. Splitting the top t of the states so earns 19t − 22.5t²."""
    first, second = (pp.FiniteActions([[0, 0], [1, -bar]], [0, 1]) for bar in (0.6, 0.8))
    solution = pp.solve(pp.Prior.uniform(0, 1), first + 9 * second)
    assert solution.value == pytest.approx(19**2 / 90, abs=1e-6) and solution.proved


def test_a_monopolist_in_other_units():
    solution = pp.solve(pp.Prior.uniform([0, 0], 2), 100 * pp.Monopolist([1, 2]) - 1)
    assert solution.value == pytest.approx(100 * (3 - 8**0.5) - 1, abs=1e-5)


def test_states_are_matched_by_name():
    shuffled = pp.MutualInformation(pp.Prior.categorical(dict(reversed(ODDS.items()))))
    assert (INFORMATION + shuffled)(BELIEFS).tolist() == pytest.approx(2 * DIVERGENCES.numpy())
    assert pp.full_information(PRIOR, GAME - shuffled) == pytest.approx(
        0.2 - stats.entropy(list(ODDS.values()))
    )


def test_a_weight_that_trains_is_followed():
    price = torch.nn.Parameter(torch.tensor(0.25))
    payoff = 2 * (GAME - price * INFORMATION)
    assert list(payoff.parameters()) == [price]
    price.data.fill_(0.5)
    torch.testing.assert_close(payoff(BELIEFS), 2 * TAKEN - DIVERGENCES)
    for twin in pickle.loads(pickle.dumps(payoff)), copy.deepcopy(payoff):
        torch.testing.assert_close(twin(BELIEFS), 2 * TAKEN - DIVERGENCES)


def test_the_module_smooths_the_game_in_a_sum():
    def loss_and_gradient(payoff):
        model = pp.LaguerrePersuasion(PRIOR, payoff, 3, eps=0.5, seed=0, dtype=torch.float64)
        loss = model()
        return torch.cat([loss[None], torch.autograd.grad(loss, model.weights)[0]])

    parts = loss_and_gradient(GAME), loss_and_gradient(INFORMATION)
    assert parts[0][1:].any()
    torch.testing.assert_close(loss_and_gradient(GAME - 2 * INFORMATION), parts[0] - 2 * parts[1])


def test_the_module_leaves_fixed_tables_their_digits():
    information = pp.MutualInformation(PRIOR)
    payoff = GAME - torch.nn.Parameter(torch.tensor(0.25)) * information
    assert pp.LaguerrePersuasion(PRIOR, payoff, 2, dtype=torch.float32)().dtype == torch.float32
    assert information.probabilities.tolist() == list(ODDS.values())


def test_an_altered_cost_is_a_plain_payoff():
    class Squared(pp.MutualInformation):
        def forward(self, means):
            return super().forward(means) ** 2

    solution = pp.solve(PRIOR, GAME - Squared(PRIOR))
    earned = solution.masses @ (GAME(solution.means) - INFORMATION(solution.means) ** 2)
    assert solution.value == pytest.approx(earned.item()) and not solution.proved


REFUSALS = {
    "Prior.categorical": lambda: pp.MutualInformation(pp.Prior.uniform(0, 1)),
    "prior must be a Prior": lambda: pp.MutualInformation([0.5, 0.5]),
    "over 3 states": lambda: pp.solve(pp.Prior.categorical([1, 1]), -INFORMATION),
    "same labels": lambda: pp.solve(pp.Prior.categorical(dict.fromkeys("abc", 1)), -INFORMATION),
    "returned -inf": lambda: pp.solve(
        PRIOR, -pp.MutualInformation(pp.Prior.categorical([1, 1, 0]))
    ),
    "unsupported operand": lambda: GAME * INFORMATION,
    "must be one number": lambda: np.ones(2) * GAME,
    "number beside a payoff": lambda: math.nan * GAME,
    "divided by 0": lambda: GAME / 0,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError, ZeroDivisionError), match=message):
        REFUSALS[message]()
