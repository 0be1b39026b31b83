"""A search that is cut short, anywhere, returns the best policy that it has held."""

import itertools

import numpy as np
import pytest

import powerpersuade as pp
from powerpersuade._linear import highs
from powerpersuade._methods.line import method as line_method
from powerpersuade._methods.obedience.atoms import choices, method, program, tables
from powerpersuade._methods.obedience.barrier import follower, regions
from powerpersuade._problem import clock
from powerpersuade._solver import constraints, lagrangian

STATES = np.random.default_rng(0).normal(size=(300, 2))
TABLES = np.eye(6), np.eye(6)  # both want the state to be guessed


def example(name, **options):
    found = pp.examples.get(name)
    return found.prior, found.payoff, options, found.value


def squared(means):
    return means.square().sum(1)


# Each with its options, and the optimum without limits or a number below that.
PROBLEMS = {
    "line": lambda: example("censorship"),
    "search": lambda: example("product", n_signals=3),
    "fan": lambda: example("product"),
    "score": lambda: (
        pp.Prior.uniform([0, 0, 0], 1),
        lambda m: m.sum(1).square() - m.sum(1).pow(4) / 100,
        {},
        1.5**2 - 1.5**4 / 100,
    ),
    "masses": lambda: example("product", masses=[1, 2]),
    "randomising": lambda: example("three_peaks"),
    "beliefs": lambda: (
        pp.Prior.categorical([1, 1, 2]),
        lambda m: (m[:, 0] * m[:, 1]).sqrt() + m[:, 2] ** 2,
        {},
        0.75,
    ),
    "inattention": lambda: example("inattention"),
    "barrier": lambda: example("three_thresholds"),
    "proof": lambda: example("one_product", prove=True),
    "k-means": lambda: (
        pp.Prior.from_samples(STATES),
        squared,
        {"n_signals": 5},
        np.square(STATES).sum(1).mean(),
    ),
    "constrained": lambda: (
        pp.Prior.uniform(0, 1),
        squared,
        {"at_least": [(lambda m: m[:, 0], 0.4)]},
        1 / 3,
    ),
}


def assert_holds_its_best(solution, payoff, optimum):
    assert solution.value == pytest.approx(float(solution.masses @ payoff(solution.means)))
    assert solution.value >= max(step.value for step in solution.history) - 1e-5
    assert solution.upper_bound >= optimum - 1e-7


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_clock(name, monkeypatch):
    prior, payoff, options, optimum = PROBLEMS[name]()
    statuses = set()
    for ticks in 0, 2, 5, 40, 150:
        monkeypatch.setattr(clock, "_now", itertools.count().__next__)
        solution = pp.solve(prior, payoff, time_limit=ticks, **options)
        statuses.add(solution.status)
        assert_holds_its_best(solution, payoff, optimum)
    assert "time limit" in statuses


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "barrier"])
def test_ctrl_c(name):
    prior, payoff, options, optimum = PROBLEMS[name]()
    calls = itertools.count()
    last = -1

    def interrupted(means):
        if next(calls) == last:
            raise KeyboardInterrupt
        return payoff(means)

    pp.solve(prior, interrupted, **options)
    for last in np.linspace(8, next(calls) - 1, 5).astype(int):  # noqa: B007
        calls = itertools.count()
        solution = pp.solve(prior, interrupted, **options)
        assert solution.status == "interrupted"
        assert_holds_its_best(solution, payoff, optimum)


def test_a_second_ctrl_c_gets_through():
    calls = itertools.count()

    def payoff(means):
        if next(calls) > 20:
            raise KeyboardInterrupt
        return means.prod(1)

    with pytest.raises(KeyboardInterrupt):
        pp.solve(pp.Prior.uniform([0, 0], 1), payoff)


def test_a_choice_of_actions_is_kept_when_time_runs_out(monkeypatch):
    def slowly(chooser):
        search(chooser)
        chooser.result = None  # as if HiGHS were still running
        raise clock.OutOfTime

    problem = pp.Prior.categorical(np.ones(6)), pp.FiniteActions.from_table(*TABLES)
    search = choices.Chooser.search
    monkeypatch.setattr(choices.Chooser, "search", slowly)
    monkeypatch.setattr(method, "pooled_down", lambda game, atoms, joint, most: joint.sum(0)[None])
    hurried = pp.solve(*problem, 2)
    assert hurried.status == "time limit" and hurried.value == pytest.approx(2 / 6)


def interrupt(monkeypatch, owner, name, call=0):
    """Ctrl-C comes at the start of that call, and at no other."""
    calls, function = itertools.count(), getattr(owner, name)

    def interrupted(*args, **options):
        if next(calls) == call:
            raise KeyboardInterrupt
        return function(*args, **options)

    monkeypatch.setattr(owner, name, interrupted)


def test_ctrl_c_after_a_program_is_solved(monkeypatch):
    interrupt(monkeypatch, tables.TableMaker, "plainest")
    solution = pp.solve(*example("prosecutor")[:2])
    assert solution.status == "interrupted" and solution.value == pytest.approx(0.6)


def test_ctrl_c_between_the_programs_for_a_large_sample(monkeypatch):
    states = np.random.default_rng(0).random((5000, 2))
    game = pp.FiniteActions([[0, 0, 0], [1, 1, -1.4]], [0, 1])  # the best is about 0.405
    interrupt(monkeypatch, program.Obedience, "rounds", call=1)
    solution = pp.solve(pp.Prior.from_samples(states), game)
    assert solution.status == "interrupted" and 0.38 < solution.value < 0.43


@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [
        ("barrier", regions.Regions, "of"),
        ("constrained", constraints, "Ledger"),
        ("constrained", lagrangian.Lagrangian, "_least_shortfall"),
        ("constrained", lagrangian.Lagrangian, "_master"),
    ],
)
def test_ctrl_c_outside_the_payoff(name, owner, function, monkeypatch):
    prior, payoff, options, optimum = PROBLEMS[name]()
    interrupt(monkeypatch, owner, function)
    solution = pp.solve(prior, payoff, **options)
    assert solution.status == "interrupted"
    assert_holds_its_best(solution, payoff, optimum)


@pytest.mark.parametrize("call", [0, 1], ids=["in the first search", "in the search for the level"])
def test_ctrl_c_before_any_policy_meets_the_level(call, monkeypatch):
    interrupt(monkeypatch, line_method, "_axes", call)
    solution = pp.solve(*example("censorship")[:2], at_least=[(squared, 0.32)])
    assert solution.status == "interrupted" and solution.expect(squared) >= 0.32 - 1e-7


def test_no_time_to_meet_the_level():
    with pytest.raises(ValueError, match="time limit.*before any policy met at_least"):
        pp.solve(*example("censorship")[:2], at_least=[(squared, 0.32)], time_limit=0)


def ordered_game():
    grid = (np.arange(60) + 0.5) / 60
    game = pp.FiniteActions.from_table(-np.abs(grid[:, None] - grid), (grid - 0.5) ** 2)
    return pp.Prior.categorical(np.ones(60)), game


@pytest.mark.parametrize("options", [{}, {"n_signals": 2}, {"masses": [1, 1]}], ids=str)
def test_ctrl_c_while_highs_runs(options, monkeypatch):
    monkeypatch.setattr(program, "ALL_AT_ONCE", 0)
    interrupt(monkeypatch, highs.futures, "wait", call=2)
    solution = pp.solve(*ordered_game(), **options)
    assert solution.status == "interrupted" and solution.upper_bound >= 0.1458
    assert solution.value > (0.04 if options else 1 / 12)  # the last is full information's


def test_ctrl_c_on_the_way_to_all_the_points(monkeypatch):
    interrupt(monkeypatch, follower.Follower, "finished")
    game = pp.FiniteActions([[0] * 5, [1, 0, 0, 0, -0.75]], [0, 1])
    solution = pp.solve(pp.Prior.uniform([0] * 4, 1), game)
    assert solution.status == "interrupted" and 0.47 < solution.value < 0.5 < solution.upper_bound
