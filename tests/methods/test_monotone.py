"""Grades: signals that are intervals in rising order."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import powerpersuade as pp
from powerpersuade._methods.line import method
from powerpersuade._methods.line.intervals import search
from powerpersuade._solution.policies.diagram import Diagram

UNIT = pp.Prior.uniform(0, 1)
CURVE = {"F": 0.1, "D": 0.2, "C": 0.4, "B": 0.2, "A": 0.1}
STAIRS = pp.examples.get("staircase").payoff


def square(means):
    return means**2


def best_by_trying_every_pool(states, masses, payoff, signals=None):
    states, labels = np.unique(states, return_inverse=True)
    masses = np.bincount(labels, masses) / masses.sum()
    below, moments = np.append(0, masses.cumsum()), np.append(0, (masses * states).cumsum())
    totals = np.full(((signals or 0) + 1, len(states) + 1), -np.inf)
    totals[:, 0] = 0
    before, after = (totals[:-1], totals[1:]) if signals else (totals, totals)
    for end in range(1, len(states) + 1):
        pooled = below[end] - below[:end]
        means = ((moments[end] - moments[:end]) / pooled).clip(states[:end], states[end - 1])
        after[:, end] = (before[:, :end] + pooled * payoff(means)).max(1)
    return totals[-1, -1]


def random_rows(rng, count):
    clusters = 0.1 * rng.normal(size=count) + rng.choice(rng.normal(size=5), count)
    states = [rng.normal(size=count), clusters, rng.standard_t(2, count).round(2)][rng.integers(3)]
    return states, [np.ones(count), rng.lognormal(size=count)][rng.integers(2)]


def random_steps(rng):
    """A game, and the same as a function."""
    thresholds, prizes = np.sort(rng.normal(size=3)), rng.normal(size=4)
    receiver = np.column_stack([np.arange(4), -np.append(0, thresholds.cumsum())])
    return pp.FiniteActions(receiver, prizes), lambda m: prizes[np.searchsorted(thresholds, m)]


def are_intervals(solution, states):
    return solution.eps == 0 and (solution.signal(np.sort(states)).diff() >= 0).all()


def test_grading_on_a_curve():
    solution = pp.solve(UNIT, square, masses=CURVE, monotone=True)
    assert solution.means[:, 0].tolist() == pytest.approx([0.05, 0.2, 0.5, 0.8, 0.95], abs=1e-9)
    assert solution.signal_names == tuple(CURVE)
    assert solution.signal([0.05, 0.5, 0.95]).tolist() == [0, 2, 4]
    assert solution.upper_bound == pytest.approx(1 / 3)


@pytest.mark.parametrize("payoff", [square, lambda m: -(m**2), STAIRS, lambda m: 1.0 * (m > 0.4)])
@pytest.mark.parametrize("time_limit", [None, 0])
def test_masses_fix_the_cuts_whatever_the_payoff(payoff, time_limit):
    prior = pp.Prior.from_distribution(stats.beta(2, 5))
    solution = pp.solve(prior, payoff, masses=[6, 1, 3], monotone=True, time_limit=time_limit)
    cuts = [region.interval[1] for region in solution.regions[:-1]]
    assert cuts == pytest.approx(stats.beta(2, 5).ppf([0.6, 0.7]), abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_curve_splits_equal_rows_only_where_it_must(seed):
    rng = np.random.default_rng(seed)
    scores = rng.integers(2 + 3 * seed, size=200).astype(float)
    solution = pp.solve(pp.Prior.from_samples(scores), square, masses=CURVE, monotone=True)
    groups = np.split(np.sort(scores), [20, 60, 140, 180])
    assert solution.means[:, 0].tolist() == pytest.approx([group.mean() for group in groups])
    assert solution.masses.tolist() == pytest.approx(list(CURVE.values()))
    distinct = pp.Prior.from_samples(scores + rng.random(200))
    assert pp.solve(distinct, square, masses=CURVE, monotone=True).eps == 0


@pytest.mark.parametrize("seed", range(24))
def test_any_payoff_on_a_small_table(seed):
    rng = np.random.default_rng(seed)
    states, masses = random_rows(rng, rng.choice([3, 12, 150]))
    waves = rng.uniform(1, 9)
    smooth = [lambda m: np.sin(waves * m), np.abs][seed // 12]
    payoff, plain = random_steps(rng) if seed % 3 == 0 else (smooth, smooth)
    signals = [None, 2, 5, None][seed % 4]
    reveal = seed % 4 == 3
    prior = pp.Prior.from_samples(states, masses)
    solution = pp.solve(prior, payoff, signals, monotone=True, reveal=reveal)
    best = best_by_trying_every_pool(states, masses, plain, signals)
    assert solution.value == pytest.approx(best, abs=1e-10) and are_intervals(solution, states)
    assert solution.upper_bound >= best - 1e-9 and len(solution.masses) <= (signals or np.inf)


@pytest.mark.parametrize("seed", range(9))
def test_programs_that_do_not_try_every_pool(seed, monkeypatch):
    monkeypatch.setattr(search, "EVERY_ATOM", 0)
    monkeypatch.setattr(search, "GRID", 100)
    rng = np.random.default_rng(seed)
    states, masses = random_rows(rng, 1500)
    smooth = [np.square, lambda m: np.logaddexp(0, 3 * m), lambda m: np.sin(3 * m)][seed % 3]
    payoff, plain = random_steps(rng) if seed >= 6 else (smooth, smooth)
    signals = int(rng.choice([3, 7, 20]))
    solution = pp.solve(pp.Prior.from_samples(states, masses), payoff, signals, monotone=True)
    best = best_by_trying_every_pool(states, masses, plain, signals)
    assert solution.value == pytest.approx(best, abs=1e-10)


@pytest.mark.parametrize("monotone", [True, False])
def test_k_means_on_a_long_table(monotone):
    states = np.random.default_rng(0).lognormal(size=6000)
    solution = pp.solve(pp.Prior.from_samples(states), square, 12, monotone=monotone)
    best = best_by_trying_every_pool(states, np.ones(6000), np.square, 12)
    assert solution.value == pytest.approx(best, abs=1e-11)
    assert solution.upper_bound == pytest.approx(np.mean(states**2), abs=1e-9)


@pytest.mark.parametrize("bend", [-1, 1])
def test_a_spike_on_one_row_of_a_long_table_is_below_the_bound(bend):
    states = np.random.default_rng(0).normal(size=20000)
    row = np.sort(states)[7001]
    solution = pp.solve(
        pp.Prior.from_samples(states), lambda m: 1e6 * ((m - row).abs() < 1e-9) + bend * m**2, 3
    )
    revealing = 1e6 / 20000 + bend * np.mean(states**2)
    assert solution.upper_bound >= revealing - 1e-9


@pytest.mark.parametrize("threshold", [0, 1, 3])
def test_a_mean_that_is_exactly_on_a_threshold_counts(threshold):
    rng = np.random.default_rng(threshold)
    game = pp.FiniteActions([[0, 0], [1, -threshold]], [0, 1])
    for _ in range(8):
        top = rng.integers(1, 6, 4)
        states = threshold + np.concatenate([top, -top, [-9, -9, -11]])
        solution = pp.solve(pp.Prior.from_samples(states), game, monotone=True)
        assert solution.value == pytest.approx(float(Fraction(8, 11)))


@pytest.mark.parametrize("outlier", [-1e12, -1e9, -1e6])
def test_an_outlier_changes_no_threshold(outlier):
    for states in np.arange(4.0), np.random.default_rng(0).normal(1, 1, 300):
        means = np.sort(states)[::-1].cumsum() / (1 + np.arange(len(states)))
        prior = pp.Prior.from_samples(np.append(states, outlier))
        solution = pp.solve(prior, pp.FiniteActions([[0, 0], [1, -2]], [0, 1]), monotone=True)
        assert solution.value == pytest.approx((means >= 2).sum() / (len(states) + 1))


@pytest.mark.parametrize("outliers", [[1e9], [-1e7, 1e11], [1e6]])
@pytest.mark.parametrize("count", [300, 5000])
def test_outliers_leave_the_other_grades_alone(count, outliers):
    states = np.random.default_rng(0).normal(size=count)
    prior = pp.Prior.from_samples(np.append(states, outliers))
    grades = pp.solve(prior, square, 4 + len(outliers)).signal(states).numpy()
    explained = pd.Series(states).groupby(grades).transform("mean").pow(2).mean()
    best = best_by_trying_every_pool(states, np.ones(count), np.square, 4)
    assert explained == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: np.array([0, 1, 2, 1e9]),
        lambda rng: np.append(rng.normal(size=10000), 1e6),
        lambda rng: rng.lognormal(0, 5, 999),
        lambda rng: 10 ** rng.uniform(-30, 0, 1000),
        lambda rng: 10 ** rng.uniform(-30, 0, 999),
        lambda rng: 1.7e9 + rng.integers(30, size=500),
    ],
)
def test_a_curve_on_awkward_scores(draw):
    scores = np.sort(draw(np.random.default_rng(0)))
    solution = pp.solve(pp.Prior.from_samples(scores), square, masses=CURVE, monotone=True)
    shares = solution.assign(scores).numpy()
    assert shares.mean(0) == pytest.approx(list(CURVE.values()), abs=1e-6)
    assert (np.diff(shares @ np.arange(5)) > -1e-9).all()


@pytest.mark.parametrize(("step", "value"), [(torch.ge, 0.75), (torch.gt, 0.5)])
def test_a_mean_on_a_plain_jump_counts_as_the_payoff_says(step, value):
    prior = pp.Prior.from_samples([0, 1, 2, 3])
    assert pp.solve(prior, lambda m: step(m, 2).double(), monotone=True).value == value


def test_intervals_earn_less_than_a_bi_pool_and_the_status_says_so():
    solution = pp.solve(UNIT, STAIRS, monotone=True)
    assert solution.value == pytest.approx(2) and solution.upper_bound == pytest.approx(25 / 12)
    assert solution.status == "monotone limit" and "monotone=True" in solution.message


def test_a_game_on_a_continuum():
    game = pp.FiniteActions([[0, 0], [1, -0.3], [2, -1.1]], [0, 1, 2])
    solution = pp.solve(UNIT, game, monotone=True)  # [0, 0.6] has mean 0.3, and the rest 0.8
    assert solution.value == pytest.approx(1.4, abs=1e-8)


@pytest.mark.parametrize("threshold", [0.61, 0.7, 0.83])
def test_a_threshold_is_met_to_many_digits(threshold):
    game = pp.FiniteActions([[0, 0], [1, -threshold]], [0, 1])
    assert pp.solve(UNIT, game, monotone=True).value == pytest.approx(2 - 2 * threshold, abs=1e-8)


def test_two_peaks_on_a_continuum():
    example = pp.examples.get("bi_pooling")
    grid = (np.arange(2000) + 0.5) / 2000
    plain = lambda m: example.payoff(m[:, None])  # noqa: E731
    best = best_by_trying_every_pool(grid, np.ones(2000), plain)
    solution = pp.solve(UNIT, example.payoff, monotone=True)
    assert best - 1e-9 <= solution.value <= best + 1e-5 < solution.upper_bound


def test_revealing_and_a_proof():
    example = pp.examples.get("censorship")
    solution = pp.solve(UNIT, example.payoff, monotone=True, reveal=True, prove=True)
    assert solution.value == pytest.approx(539 / 1024, abs=1e-9) and solution.proved
    assert [region.kind for region in solution.regions] == ["reveal", "pool"]


def test_under_a_constraint():
    cap = [(lambda m: -((m - 0.5) ** 2), -0.04)]  # a cut at c explains c (1 − c) / 4
    solution = pp.solve(UNIT, lambda m: m**3, 2, monotone=True, at_least=cap)
    assert solution.value == pytest.approx(0.8 * 0.4**3 + 0.2 * 0.9**3, abs=1e-5)
    assert are_intervals(solution, np.linspace(0, 1, 99))


@pytest.mark.parametrize("eps", [0.0, 1.0])
def test_the_judge_takes_no_policy_that_is_out_of_order(eps, monkeypatch):
    prior = pp.Prior.from_samples([0, 1, 2, 3])
    backwards = Diagram(np.array([[2.5], [0.5]]), np.zeros(2), eps, np.array([1.5]))
    monkeypatch.setattr(method, "_interval_policies", lambda *_: [backwards])
    solution = pp.solve(prior, lambda m: -(m**2), masses=[1, 1], monotone=True)
    assert solution.means[:, 0].tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        (pp.Prior.uniform([0, 0], 1), {}, "one dimension, but this one has 2"),
        (pp.Prior.categorical([1, 1]), {}, r"from_samples\(values, masses\)"),
        (pp.Prior.from_samples([0, 1]), {"randomize": True}, "cannot go with randomize=True"),
    ],
)
def test_refusals(prior, options, message):
    with pytest.raises(ValueError, match=message):
        pp.solve(prior, lambda m: m[:, 0] ** 2, monotone=True, **options)


def test_receivers_are_refused():
    receivers = pp.Receivers([np.zeros((2, 2, 2))] * 2, np.zeros((2, 2)))
    with pytest.raises(ValueError, match="monotone=True cannot go with Receivers"):
        pp.solve(UNIT, receivers, monotone=True)


@pytest.mark.parametrize(
    ("prior", "make"), itertools.product([UNIT, pp.Prior.from_samples([7])], [dict, pd.Series])
)
def test_names_are_kept_and_shown_as_text(prior, make, tmp_path):
    names = ("<b>low", "high")
    solution = pp.solve(prior, square, masses=make(dict(zip(names, [3, 1], strict=True))))
    solution.save(tmp_path / "grades.json")
    for one in pp.Solution.load(tmp_path / "grades.json"), pickle.loads(pickle.dumps(solution)):
        assert one.signal_names == names and one.table()["name"] == list(names)
        assert torch.allclose(one.masses, torch.tensor([0.75, 0.25]).double())
        assert "<b>low" in str(one) and "&lt;b&gt;low" in one._repr_html_()


@pytest.mark.parametrize("masses", [[1, 3], pd.Series([1, 3]), pd.Series([1, 3], ["A", "A"])])
def test_masses_without_labels_of_their_own_give_no_names(masses):
    assert pp.solve(UNIT, square, masses=masses, monotone=True).signal_names is None


def test_a_word_is_not_taken_for_true():
    with pytest.raises(TypeError, match="True or False, not 'decreasing'"):
        pp.solve(UNIT, square, monotone="decreasing")
