"""Problems at the edge of what the methods can do. What is claimed of them must still be true."""

import copy

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.optimize import brentq

import powerpersuade as pp

UNIT, SQUARE = pp.Prior.uniform(0, 1), pp.Prior.uniform([0, 0], 1)
Game, table, categorical = pp.FiniteActions, pp.FiniteActions.from_table, pp.Prior.categorical

# With the optimum. The favoured action's signal is diluted until the receiver is indifferent.
EXTREME_GAMES = {
    "a fine in a thin region": (
        SQUARE,
        Game([[0, 0, 0], [1, 0, -0.75], [-1, 0, 1e-4]], [0, 1, -1e8]),
        0.5,
    ),
    "a fine and a prize that the probes miss": (
        UNIT,
        Game([[0, 0], [1, -0.9999], [-1, 0.3]], [0, 1, -1e8]),
        2e-4,
    ),
    "a fine on an action that is never taken": (
        categorical([0.7, 0.3]),
        table([[1, 0], [0, 1], [-1, -1]], [0, 1, -1e15]),
        0.6,
    ),
    "a prize in a rare state": (
        categorical([0.7, 0.3, 1e-13]),
        table(np.eye(3), [0, 1, 1e13]),
        3.6,
    ),
    "a prize in a thin region": (UNIT, Game([[0, 0], [1, -(1 - 2e-8)]], [0, 1e8]), 4),
    "a forbidden action": (
        categorical([0.5, 0.3, 0.2]),
        table([[1, 0, 0], [0, 1, -1e9]], [0, 1]),
        0.6,
    ),
    "a forbidden action on the square": (
        SQUARE,
        Game([[0, 0, 0], [0.3, 0, -0.27], [0, 0, -1e12]], [0, 1, 0]),
        0.2,
    ),
    "a forbidden first action": (UNIT, Game([[0, -1e15], [0, 0], [1, -0.7]], [0, 0, 1]), 0.6),
}


@pytest.mark.parametrize("name", EXTREME_GAMES)
def test_extreme_games(name):
    prior, game, optimum = EXTREME_GAMES[name]
    solution = pp.solve(prior, game)
    assert solution.value == pytest.approx(optimum, rel=1e-6)
    assert optimum * (1 - 1e-8) <= solution.upper_bound <= optimum * (1 + 1e-6)
    assert solution.status == "gap closed" and solution.proved


@pytest.mark.parametrize(
    "name", ["a fine in a thin region", "a fine on an action that is never taken"]
)
def test_the_corners_of_a_frontier(name):
    prior, game, _ = EXTREME_GAMES[name]
    other = copy.deepcopy(game)
    other.sender = torch.tensor([1.0, 0, 0], dtype=torch.float64)
    for corner in pp.frontier(prior, game, other).solutions:
        stakes = corner.masses @ corner.payoffs.abs()
        assert corner.status != "gap closed" or corner.gap <= 1e-2 * stakes + 1e-9


@pytest.mark.parametrize("fine", [1e3, 1e15])
def test_a_forbidden_action_does_not_make_two_receivers_one(fine):
    """The second convicts from 0.9, so 0.32 for her uses up most of the guilty."""
    first, second = (table([[w, 0], [0, 1], [-fine, -fine]], [0, 1, 0]) for w in (1, 9))
    solution = pp.solve(categorical([0.7, 0.3]), first, at_least=[(second, 0.32)])
    optimum = 0.32 + 2 * (0.3 - 0.9 * 0.32)
    assert solution.value <= optimum + 1e-7 <= solution.upper_bound + 2e-7
    assert solution.masses @ second(solution.means) >= 0.32 - 1e-7


def test_a_tie_to_ten_digits_on_a_line(complaints):
    game = Game([[-1, 0.6], [0, -1e-11], [1, -0.6]], [0, 1, 0])
    assert game([0.6]) == 1 and pp.solve(UNIT, game).upper_bound >= 0.8 - 1e-7
    complaints.taken()  # multipliers are for exact ties, so they may be dropped here


@pytest.mark.parametrize(("dim", "shift"), [(1, 0), (2, 0), (1, 1000)])
def test_a_prize_that_is_just_out_of_reach(dim, shift):
    game = Game([[0] * (dim + 1), [1] * dim + [-dim * (1 + shift)]], [0, 1])
    solution = pp.solve(pp.Prior.uniform([shift] * dim, shift + 1), game)
    assert solution.value == pytest.approx(0, abs=1e-9) and solution.status == "gap closed"


def test_signals_drawn_by_lot_can_be_best_for_given_masses():
    game = Game([[-1, 0.5], [0, 0], [1, -0.5]], [0, 1, 0])  # it pays only at the prior's mean
    assert pp.solve(UNIT, game, masses=[1, 2], time_limit=0).value == pytest.approx(1)


@pytest.mark.parametrize("fine", [1e4, 1e8, 1e11])
@pytest.mark.parametrize("edge", [0.1, 0.24], ids=["narrow", "wide"])
def test_a_fine_that_the_best_policy_does_not_pay(edge, fine):
    """Without it, the best policy has the means ¼ and ¾, on the two peaks, and earns 1."""

    def payoff(m):
        peaks = 1 - 50 * ((m - 0.25) * (m - 0.75)) ** 2
        return peaks - fine * ((m - 0.5).abs() - (0.5 - edge)).relu() ** 2

    solution = pp.solve(UNIT, payoff)
    assert solution.upper_bound >= 1 - 1e-9
    assert solution.status != "gap closed" or solution.gap < 1e-4
    assert fine > 1e8 or solution.value > 1 - 1e-4


def test_a_fine_in_two_dimensions():
    seller = pp.Monopolist([1, 1.25])
    prior = pp.Prior.uniform([0, 0], 2)
    solution = pp.solve(prior, lambda m: seller(m) - 1e6 * (0.3 - m.sum(1)).relu() ** 3)
    assert solution.value == pytest.approx(0.2647754, abs=1e-6) and solution.gap < 1e-5


class Bonus(pp.FiniteActions):
    def forward(self, means):
        return super().forward(means) + means[:, 0] ** 2


class Renamed(pp.FiniteActions):
    label = "the same game"


def hooked(*tables):
    game = Game(*tables)
    game.register_forward_hook(lambda _, means, values: values + means[0][:, 0] ** 2)
    return game


@pytest.mark.parametrize("make", [Bonus, hooked])
def test_a_game_that_computes_something_else_is_a_plain_payoff(make):
    solution = pp.solve(UNIT, make([[0, 0], [1, -0.75]], [0, 1]))
    # Reveal the lower half, and pool the upper at ¾.
    optimum = 1 / 24 + (1 + 9 / 16) / 2
    assert solution.value == pytest.approx(optimum, abs=1e-5) and solution.upper_bound >= optimum
    assert not solution.proved and solution.actions is None


def test_a_subclass_that_changes_nothing_is_still_a_game():
    solution = pp.solve(UNIT, Renamed([[0, 0], [1, -0.75]], [0, 1]))
    assert solution.proved and solution.value == pytest.approx(0.5)


@pytest.mark.parametrize(("slope", "level"), [(2, 1), (1, -0.5), (1e-3, 1e3)])
def test_a_gap_that_is_all_rounding_is_closed(slope, level):
    solution = pp.solve(UNIT, lambda m: slope * m + level, prove=True)
    assert solution.status == "gap closed" and solution.proved
    assert solution.upper_bound == pytest.approx(slope / 2 + level, abs=1e-9)


def test_the_signal_limit_is_blamed_only_where_it_is_reached():
    example = pp.examples.get("bi_pooling")  # no partition does better than one signal
    solution = pp.solve(example.prior, example.payoff, 4, randomize=False)
    assert len(solution.masses) < 4 and solution.status == "no more progress"
    prior, game = categorical([0.7, 0.3]), table(np.eye(2), [0, 1])
    assert pp.solve(prior, game, randomize=False).status == "no more progress"
    assert pp.solve(prior, game, 1).status == "signal limit"


@pytest.mark.slow
def test_the_remedy_names_revealing_where_that_earns_more():
    prior = pp.Prior.from_distribution(stats.multivariate_normal(np.zeros(5)))
    solution = pp.solve(prior, lambda m: 1 - 1 / (1 + torch.exp(2 * m - 3).sum(1)), 3)
    assert solution.value < solution.full_information and "reveal=True" in solution.message
    assert "reveal=True" not in pp.solve(UNIT, pp.examples.get("censorship").payoff, 8).message


@pytest.mark.slow
def test_a_law_of_rank_one_that_has_no_table():
    """A Dirichlet with two states is a Beta. The top share whose mean is ½ is told to act."""
    beta = stats.beta(2, 5)
    cut = brentq(lambda c: 2 / 7 * stats.beta(3, 5).sf(c) / beta.sf(c) - 0.5, 0, 0.5)
    prior = pp.Prior.from_distribution(stats.dirichlet([2, 5]))
    solution = pp.solve(prior, Game([[0, 0, 0], [1, 0, -0.5]], [0, 1]))
    assert solution.value == pytest.approx(beta.sf(cut), abs=1e-3) and not solution.proved
    assert solution.upper_bound >= beta.sf(cut) - 1e-5
    smooth = pp.solve(prior, lambda m: m[:, 0] ** 2, reveal=True, tolerance=1e-2)
    assert smooth.value == pytest.approx(beta.moment(2), abs=1e-3)


@pytest.mark.slow
def test_a_fine_excuses_no_gap_on_points():
    game = Game([[0] * 5, [1, 0, 0, 0, -0.75], [-1, 0, 0, 0, 0.02]], [0, 1e-4, -100])
    cube = pp.Prior.uniform([0] * 4, 1)
    assert pp.solve(cube, game).value == pytest.approx(5e-5, rel=2e-3)
    assert pp.solve(cube, game, 1, time_limit=5).status != "gap closed"
