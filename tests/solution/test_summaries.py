"""A summary tells the policy that is returned, and fits a screen."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import powerpersuade as pp
from powerpersuade._geometry.space import Space
from powerpersuade._solution.policies.revealing import RevealingDiagram

UNIT = pp.Prior.uniform(0, 1)


def kinds(solution):
    return [region.kind for region in solution.regions]


@pytest.mark.parametrize("reveal", [False, True])
@pytest.mark.parametrize(
    ("prior", "payoff", "value", "signals"),
    [
        (pp.Prior.from_distribution(stats.t(3)), lambda m: m.abs(), 2 * 3**0.5 / np.pi, 2),
        (pp.Prior.uniform([0, 0], 1), lambda m: m.amax(1), 2 / 3, 2),
        (UNIT, lambda m: sum((m - k / 13).relu() for k in range(1, 13)), 325 / 169, 13),
    ],
)
def test_straight_pieces_are_pooled_and_told_so(prior, payoff, value, signals, reveal):
    solution = pp.solve(prior, payoff, reveal=reveal)
    assert solution.value == pytest.approx(value, abs=1e-5)
    if prior.dim == 1 or not reveal:
        assert kinds(solution) == ["pool"] * signals and "reveal" not in str(solution)


def test_a_straight_piece_beside_a_curve():
    solution = pp.solve(UNIT, lambda m: (m - 0.4).relu() ** 2, reveal=True)
    assert kinds(solution) == ["pool", "reveal"] and solution.value == pytest.approx(0.6**3 / 3)
    assert solution.regions[0].interval[1] == pytest.approx(0.4, abs=0.01)


def test_a_few_wide_pools_are_not_told_as_revealing():
    solution = pp.solve(UNIT, lambda m: m**2, tolerance=0.3)
    assert 1 < len(solution.masses) < 5 and set(kinds(solution)) == {"pool"}


def test_the_table_marks_a_signal_that_reveals():
    example = pp.examples.get("censorship")
    assert pp.solve(UNIT, example.payoff, reveal=True).table()["reveals"] == [True, False]
    assert "reveals" not in pp.solve(UNIT, example.payoff, 2).table()


def test_one_pool_beside_a_revealed_area_is_one_signal():
    square = pp.Prior.uniform([0, 0], 1)
    halves = pp.lloyd(square, lambda m: m[:, 0], 2)._policy.diagram
    policy = RevealingDiagram.of_cells(halves, np.array([True, False]))
    space = Space(square._law, "cpu")
    shape = policy.describe(space, policy.measure(space, lambda m: m[:, 0]), None)
    assert shape.sentence.endswith("pool the rest in 1 signal")


def test_a_wide_table_shows_the_columns_that_move():
    rows = np.random.default_rng(0).random((200, 20))
    table = pd.DataFrame(rows, columns=[f"mean feature {k}" for k in range(20)])
    solution = pp.solve(pp.Prior.from_samples(table), lambda m: m[:, 13] ** 2, 3)
    for summary in str(solution), solution._repr_html_():
        assert "E[mean feature 13]" in summary and "mean mean" not in summary
    assert max(map(len, str(solution).splitlines())) <= 88
    assert len(solution.table()) == 23


def test_a_table_of_long_names_goes_on_below():
    names = [f"a state with a long name, {k}" for k in range(6)]
    prior = pp.Prior.categorical(dict.fromkeys(names, 1))
    summary = str(pp.solve(prior, pp.FiniteActions.from_table(np.eye(6), np.eye(6))))
    assert max(map(len, summary.splitlines())) <= 88
    assert all(f"P({name})" in summary for name in names)


def test_means_far_from_zero_are_told_apart():
    times = pp.Prior.from_samples(1.7e9 + np.array([0, 2, 20, 22]))
    summary = str(pp.solve(times, lambda m: (m - 1.7e9) ** 2, 2))
    assert "  1700000001  " in summary and "  1700000021  " in summary
