"""Games of extreme scale or size, and in many dimensions."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import powerpersuade as pp
from powerpersuade._bounds import obedience

from ..oracles import assert_earns, best_obeyed, exactly_obeyed, grid_states
from .random_problems import extreme_game

categorical, table = pp.Prior.categorical, pp.FiniteActions.from_table


def assert_exact(seed, most):
    masses, receiver, meant, sender = extreme_game(seed, most)
    solution = pp.solve(categorical(masses), table(receiver, sender))
    best = pytest.approx(exactly_obeyed(masses, meant, sender), rel=1e-7, abs=1e-13)
    joint = solution.assign(np.eye(len(masses))).numpy().T * masses / masses.sum()
    assert solution.value == best and solution.upper_bound == best, seed
    assert (joint * sender[solution.actions.numpy()]).sum() == best, seed
    assert solution.status == "gap closed" and solution.proved, seed


@pytest.mark.parametrize("first", [0, 40, 80, 120])
def test_against_fractions(first):
    for seed in range(first, first + 40):
        assert_exact(seed, most=5)


def test_shares_that_are_lost_beside_one():
    assert_exact(7098, most=5)


def test_against_fractions_after_highs():
    for seed in range(2000, 2016):
        assert_exact(seed, most=8)


def test_a_bound_in_floats_is_still_a_bound(monkeypatch):
    monkeypatch.setattr(obedience, "EXACT_TERMS", 0)
    for seed in range(40):
        masses, receiver, meant, sender = extreme_game(seed)
        best = exactly_obeyed(masses, meant, sender)
        bound = pp.solve(categorical(masses), table(receiver, sender)).upper_bound
        assert bound >= best - 1e-15 * abs(best), seed


def test_a_rare_state_tips_a_tie():
    """The middle action needs equal odds of the first two states, and none of the third."""
    receiver = [[1, -1, 1], [0, 0, 0], [-1, 1, 1]]
    sender = [[0, 0, 0], [1, 1, 1e14], [0, 0, 0]]
    solution = pp.solve(categorical([0.5, 0.5, 1e-14]), table(receiver, sender))
    assert solution.value == pytest.approx(1) and solution.status == "gap closed"
    # In tenths the table's own rounding is as large as that state, so nobody can tell.
    solution = pp.solve(categorical([0.5, 0.5, 1e-14]), table(np.array(receiver) / 10, sender))
    assert solution.value == pytest.approx(1) and solution.upper_bound > 1.01
    assert solution.status == "no more progress" and "float64" in solution.message


def medians(count):
    grid = (np.arange(count) + 0.5) / count
    return categorical(np.ones(count)), -np.abs(grid[:, None] - grid), (grid - 0.5) ** 2


@pytest.mark.parametrize("fine", [0, 1e12])
def test_two_hundred_ordered_actions(fine):
    """Each state of the outer quarters is paired with one that is half the line away."""
    prior, receiver, sender = medians(200)
    receiver[90:110] -= fine  # the optimum does not use these
    order = np.random.default_rng(0).permutation(200)
    solution = pp.solve(prior, table(receiver[order], sender[order]))
    assert solution.value == pytest.approx(np.append(sender[:50], sender[150:]).mean(), rel=1e-9)
    assert solution.status == "gap closed" and solution.proved


def test_limits_on_a_table_too_large_to_search():
    prior, receiver, sender = medians(150)
    game = table(receiver, sender)
    few = pp.solve(prior, game, 2)
    assert len(few.masses) == 2 and few.value >= 0.8 / 16  # the two halves earn 1 / 16
    assert_earns(few, np.eye(150), np.full(150, 1 / 150), game)
    given = pp.solve(prior, game, masses=[1, 1])
    assert given.masses.tolist() == pytest.approx([0.5, 0.5]) and given.value >= 1 / 16 - 1e-3


def test_a_table_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="past the limit of 1048576"):
        pp.solve(categorical(np.ones(1024)), table(np.eye(1025, 1024), np.arange(1025)))


def test_a_partition_of_a_sample_on_a_line():
    states = np.sort(np.random.default_rng(0).beta(2, 4, 3000))
    game = pp.FiniteActions([[0, 0], [-1, 0.35], [-2, 0.55]], [0, 1, 1.6])
    sums = np.append(0, states.cumsum())
    first, second = np.triu_indices(3001, 1)
    is_obeyed = sums[first] <= 0.2 * first
    is_obeyed &= sums[second] - sums[first] <= 0.35 * (second - first)
    best = (1.6 * first + second - first)[is_obeyed].max() / 3000
    solution = pp.solve(pp.Prior.from_samples(states), game, randomize=False)
    assert solution.eps == 0 and solution.value >= best - 1e-9


def any_of(dim, threshold):
    """Action i pays her m_i less the threshold, or she takes none. He earns 1 from any."""
    receiver = np.vstack([np.zeros(dim + 1), np.c_[np.eye(dim), np.full(dim, -threshold)]])
    return pp.FiniteActions(receiver, np.arange(dim + 1) > 0)


@pytest.mark.parametrize(
    ("dim", "threshold"), [(4, 0.75), (4, 0.9), pytest.param(10, 0.95, marks=pytest.mark.slow)]
)
def test_naming_the_highest_coordinate(dim, threshold):
    """She is told which is highest, if that is above a cut; else nothing."""

    def mean_above(cut):
        return dim / (dim + 1) * (1 - cut ** (dim + 1)) / (1 - cut**dim)

    cut = 0 if mean_above(0) > threshold else brentq(lambda c: mean_above(c) - threshold, 0, 0.999)
    solution = pp.solve(pp.Prior.uniform([0] * dim, 1), any_of(dim, threshold))
    assert solution.value == pytest.approx(1 - cut**dim, abs=2e-3)
    assert solution.upper_bound >= 1 - cut**dim - 2e-5 and solution.status == "gap closed"


@pytest.mark.slow
@pytest.mark.parametrize("fine", [0, 1e8])
def test_a_threshold_on_a_score_of_a_normal(fine):
    cut = brentq(lambda z: stats.norm.pdf(z) / stats.norm.sf(z) - 1, -3, 3)
    score = np.arange(1, 7) / math.sqrt(91)
    game = pp.FiniteActions([[0] * 7, [*score, -1], [*-score, -3]], [0, 1, -fine])
    solution = pp.solve(pp.Prior.from_distribution(stats.multivariate_normal(np.zeros(6))), game)
    assert solution.value == pytest.approx(stats.norm.sf(cut), abs=2e-3)
    assert solution.upper_bound >= stats.norm.sf(cut) - 2e-5 and solution.status == "gap closed"


@pytest.mark.slow
def test_a_large_sample_in_many_dimensions():
    rng = np.random.default_rng(0)
    states, masses = rng.normal(size=(9000, 6)), np.full(9000, 1 / 9000)
    receiver, sender = rng.normal(size=(2, 3, 7))
    game = pp.FiniteActions(receiver, sender)
    solution = pp.solve(pp.Prior.from_samples(states), game)
    best = best_obeyed(states, masses, receiver, sender)
    assert best - 1e-5 <= solution.value <= best + 1e-9 <= solution.upper_bound + 2e-9
    assert solution.status == "gap closed" and solution.proved
    assert_earns(solution, states, masses, game)


def test_cells_in_a_cube_where_two_cuts_nearly_coincide():
    """The idle action's plane ends up through the line where two others meet."""
    rng = np.random.default_rng(194)
    receiver, sender = rng.normal(size=(2, rng.integers(2, 7), 4))
    receiver[:, -1] *= 0.3
    states = grid_states([-1] * 3, [1] * 3, [9] * 3).numpy()
    on_a_grid = best_obeyed(states, np.full(729, 1 / 729), receiver, sender)
    solution = pp.solve(pp.Prior.uniform([-1] * 3, 1), pp.FiniteActions(receiver, sender))
    assert on_a_grid < solution.value < on_a_grid + 0.01 and solution.status == "gap closed"


def test_the_quick_bound_for_many_actions():
    """With no time it is one plane, which must be above what any action pays in any state."""
    receiver, sender = np.random.default_rng(0).normal(size=(2, 200, 3))
    prior = pp.Prior.uniform([-1, 2], [1, 3])
    solution = pp.solve(prior, pp.FiniteActions(receiver, sender), time_limit=0)
    states = np.vstack([grid_states([-1, 2], [1, 3], [20, 20]), [[-1, 2], [-1, 3], [1, 2], [1, 3]]])
    most = (np.c_[states, np.ones(len(states))] @ sender.T).max(1)
    assert (solution.price(states).numpy() >= most).all()
    assert most[:400].mean() <= solution.upper_bound < math.inf
