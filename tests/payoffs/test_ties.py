"""What a receiver does at a mean."""

from fractions import Fraction

import numpy as np
import pytest
import torch

import powerpersuade as pp

from ..oracles import in_fractions

table = pp.FiniteActions.from_table


@pytest.mark.parametrize("unit", [1, 2.0**-40, 2.0**50])
def test_entries_that_differ_by_rounding_tie(unit):
    game = table(unit * np.array([[0.1 + 0.2] * 2, [0.3] * 2]), [0, 1])
    assert game.action([[0.5, 0.5], [1, 0]]).tolist() == [1, 1]
    solution = pp.solve(pp.Prior.categorical([1, 1]), game)
    assert solution.value == solution.full_information == 1 and solution.status == "gap closed"


@pytest.mark.parametrize("shift", [0, 1e11, 1e15])
def test_a_shared_constant_makes_no_tie(shift):
    game = table(shift + np.eye(2), [0, 1])
    assert game([[0.51, 0.49], [0.5, 0.5]]).tolist() == [0, 1]


@pytest.mark.parametrize("count", [1, 5000], ids=["all pairs", "shortlist"])
def test_a_wide_tie_with_one_rival_does_not_excuse_a_loss_to_another(count):
    game = table([[1e12, -1e12, 3], [0, 0, 1], [0, 0, 2]], [0, 9, 1])
    assert game(torch.tensor([[0.25, 0.25, 0.5]] * count, dtype=torch.float64)).unique() == 1


@pytest.mark.parametrize("seed", range(4))
def test_replies_against_fractions(seed):
    rng = np.random.default_rng(seed)
    receiver, sender = rng.integers(-2, 3, (2, 12, 4)).astype(float)
    receiver[rng.integers(12), rng.integers(4)] = -1e15
    means = rng.integers(-4, 5, (300, 3)) / 4
    lifted = in_fractions(np.column_stack([means, np.ones(300)]))
    hers, his = (lifted @ in_fractions(planes).T for planes in (receiver, sender))
    expected = np.where(hers == hers.max(1, keepdims=True), his, Fraction(-99)).max(1)
    game = pp.FiniteActions(receiver, sender)
    assert game(means).tolist() == expected.tolist()
    assert torch.func.vmap(game)(torch.tensor(means)).tolist() == expected.tolist()


@pytest.mark.parametrize("fine", [-np.inf, -1e308])
@pytest.mark.parametrize("side", [0, 1], ids=["receiver", "sender"])
def test_a_fine_that_is_too_large_is_refused_with_what_to_write(fine, side):
    tables = np.array([np.eye(2), np.eye(2)])
    tables[side, 1, 0] = fine
    with pytest.raises(ValueError, match="row 1.*such as -1e12"):
        pp.solve(pp.Prior.categorical([1, 1]), table(*tables))


def test_a_tie_between_a_slope_and_a_constant():
    game = pp.FiniteActions([[0, 0, 0], [0.3, 0.3, -(0.1 + 0.2)]], [0, 1])
    assert pp.full_information(pp.Prior.categorical([1, 1]), game) == 1


def test_many_actions_under_vmap():
    grid = torch.arange(60.0, dtype=torch.float64)
    game = table(-((grid[:, None] - grid) ** 2), grid)
    beliefs = (torch.eye(60)[:-1] + torch.eye(60)[1:]).double() / 2  # each is a tie
    assert torch.func.vmap(game)(beliefs).tolist() == grid[1:].tolist()
