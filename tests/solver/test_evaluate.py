"""A solution's policy, scored on its own prior and on others."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import powerpersuade as pp

RNG = np.random.default_rng(0)
TRAIN, TEST = (pd.DataFrame(RNG.random((300, 2)), columns=["a", "b"]) for _ in range(2))
STAIRS = pp.FiniteActions([[0, 0, 0], [1, 1, -0.9], [2, 2, -2.3]], [0, 1, 3])
TRIAL = pp.FiniteActions.from_table({"innocent": [1, 0], "guilty": [0, 1]}, [0, 1])
S = pp.Prior.from_samples


def tilted(means):
    return means[:, 0] ** 2 + 0.3 * means[:, 0] * means[:, 1]


def by_hand(solution, rows, payoff):
    shares = solution.assign(rows).numpy()
    shares = shares[:, shares.any(0)]
    means = shares.T @ np.asarray(rows) / shares.sum(0)[:, None]
    return shares.mean(0) @ np.asarray(payoff(means))


@pytest.mark.parametrize(
    ("payoff", "options"),
    [
        (tilted, {"n_signals": 4}),
        (STAIRS, {}),
        (STAIRS, {"at_least": [(pp.FiniteActions(STAIRS.receiver, [0, 1, 0]), 0.5)]}),
    ],
)
def test_held_out_rows(payoff, options, tmp_path):
    solution = pp.solve(S(TRAIN), payoff, **options)
    solution.save(tmp_path / "fit.json")
    for fit in solution, pp.Solution.load(tmp_path / "fit.json"), solution.signal:
        assert pp.evaluate(S(TRAIN), payoff, fit) == pytest.approx(solution.value, abs=1e-12)
        assert pp.evaluate(S(TEST), payoff, fit) == pytest.approx(by_hand(solution, TEST, payoff))


@pytest.mark.parametrize(
    "name", ["prosecutor", "staircase", "price_discrimination", "normal", "three_thresholds"]
)
def test_its_own_prior_gives_its_value(name):
    example = pp.examples.get(name)
    solution = pp.solve(example.prior, example.payoff, reveal=True)
    earned = pp.evaluate(example.prior, example.payoff, solution)
    assert earned == pytest.approx(solution.value, abs=1e-7 + solution.value_error)


def test_a_randomised_policy_on_other_odds():
    solution = pp.solve(pp.Prior.categorical({"innocent": 0.7, "guilty": 0.3}), TRIAL)
    harder = pp.Prior.categorical({"guilty": 0.2, "innocent": 0.8})
    easier = pp.Prior.categorical({"guilty": 0.5, "innocent": 0.5})
    assert pp.evaluate(harder, TRIAL, solution) == 0
    assert pp.evaluate(easier, TRIAL, solution) == pytest.approx(0.5 + 0.5 * 3 / 7)


def test_censorship_on_another_distribution():
    example = pp.examples.get("censorship")  # it reveals below 1/4
    solution = pp.solve(example.prior, example.payoff, reveal=True)
    rising = pp.Prior.from_distribution(stats.beta(2, 1))
    assert pp.evaluate(rising, lambda m: m**2, solution) == pytest.approx(
        0.5 / 4**4 + 15 / 16 * 0.49
    )


def test_grades_of_a_score_are_judged_by_another_column():
    grades = pp.solve(S(TRAIN["b"]), lambda m: m**2, 3, monotone=True)
    rows = TEST.assign(a=1e6 + TEST["a"] + TEST["b"])
    groups = (rows["a"] - 1e6).groupby(grades.signal(rows).numpy())
    expected = groups.size() @ groups.mean() ** 2 / len(rows)
    earned = pp.evaluate(S(rows[["b", "a"]]), lambda m: (m[:, 1] - 1e6) ** 2, grades)
    assert earned == pytest.approx(expected)
    with pytest.warns(UserWarning, match="put those columns first"):
        pp.evaluate(S(rows), lambda m: m[:, 0], grades)


def buyer(threshold, others=0):
    return pp.FiniteActions([[0] * (others + 2), [1, *[0] * others, -threshold]], [0, 1])


@pytest.mark.parametrize("seed", range(6))
def test_a_tie_at_zero_survives_a_further_column(seed):
    rows = pd.DataFrame(np.random.default_rng(seed).normal(-0.5, 1, (200, 2)), columns=["a", "b"])
    solution = pp.solve(S(rows["a"]), buyer(0))
    assert solution.value > 0.5
    assert pp.evaluate(S(rows), buyer(0, 1), solution) == pytest.approx(solution.value)


def test_an_estimated_mean_on_a_threshold_is_pointed_out():
    solution = pp.solve(pp.Prior.from_distribution({"a": stats.norm()}), buyer(0.5))
    wider = pp.Prior.from_distribution({"a": stats.norm(), "b": stats.norm()})
    with pytest.warns(UserWarning, match="fit with a margin"):
        assert pp.evaluate(wider, buyer(0.5, 1), solution) == pytest.approx(0.6978, abs=1e-3)


@pytest.mark.parametrize("monotone", [False, True])
def test_an_outlier_brings_no_fitted_mean_back(monotone):
    solution = pp.solve(S(TRAIN["a"]), buyer(0.75), monotone=monotone)
    lower = np.append(0.995 * TRAIN["a"][1:], -1e9)
    assert pp.evaluate(S(lower), buyer(0.75), solution) == 0


def test_columns_in_another_order_are_matched_with_a_warning():
    solution = pp.solve(S(TRAIN), tilted, 3)
    with pytest.warns(UserWarning, match="the payoff gets the prior's order"):
        earned = pp.evaluate(S(TEST[["b", "a"]]), lambda m: tilted(m[:, [1, 0]]), solution)
    assert earned == pytest.approx(by_hand(solution, TEST, tilted))


def test_one_row():
    assert pp.evaluate(S(TEST[:1]), tilted, pp.solve(S(TRAIN), tilted, 3)) == pytest.approx(
        tilted(TEST[:1].to_numpy())[0]
    )


def test_a_revealed_statistic_is_scored_only_where_its_posterior_is_known():
    normal = pp.Prior.from_distribution(stats.multivariate_normal([0, 0]))
    solution = pp.solve(normal, lambda m: m.prod(1), reveal=True)  # it reveals y1 + y2
    wider = pp.Prior.from_distribution(stats.multivariate_normal([1, 2], 4))
    assert pp.evaluate(wider, lambda m: m.prod(1), solution) == pytest.approx(2 + 2, abs=1e-3)
    for other in S(TEST), pp.Prior.from_distribution(stats.multivariate_normal([0, 0], [1, 9])):
        with pytest.raises(ValueError, match="solve without reveal=True"):
            pp.evaluate(other, lambda m: m.prod(1), solution)


@pytest.mark.parametrize(
    ("fitted", "other", "message"),
    [
        (S(TRAIN), S(TEST.rename(columns={"b": "c"})), "needs each of those columns"),
        (S(TRAIN), pp.Prior.uniform([0] * 3, 1), "dimension 2 but the prior has 3"),
        (
            pp.Prior.categorical({"a": 1, "b": 1}),
            pp.Prior.categorical({"a": 1, "b": 1, "c": 1}),
            "a count of 0",
        ),
    ],
)
def test_priors_that_do_not_fit(fitted, other, message):
    with pytest.raises(ValueError, match=message):
        pp.evaluate(other, tilted, pp.lloyd(fitted, tilted, 2))
