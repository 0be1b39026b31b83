"""The judge believes no method."""

import numpy as np
import pytest

import powerpersuade as pp
from benchmarks.receivers import firms_on_a_cube
from benchmarks.whole_program import firms
from powerpersuade._judge import several as judging
from powerpersuade._judge.evidence import Multipliers
from powerpersuade._methods.obedience.several import method, on_atoms
from powerpersuade._payoffs.game import RowWeights
from powerpersuade._solver.several import search

BOTH = 3  # the profile in which both firms invest


def plant(monkeypatch, offers):
    """Before the method's own."""

    def advise(problem):
        yield from offers(problem)
        return (yield from method.advise(problem))

    monkeypatch.setattr(search, "advise", advise)


@pytest.mark.parametrize("excess", [0.5, 1e-8])
@pytest.mark.parametrize("private", [True, False])
def test_advice_that_is_not_obeyed_is_dropped(excess, private, monkeypatch):
    """Both may be told to invest in 9/22 of the bad states. In private, only one in 9/10."""
    joint = np.zeros((4, 2))  # the program lists the good state first
    joint[BOTH, 0] = 1
    joint[:, 1] = [0, 0.45, 0.45, excess] if private else [0, 0, 0, 9 / 22 + excess]
    joint[0, 1] = max(1 - joint[:, 1].sum(), 0)
    plant(monkeypatch, lambda problem: on_atoms.policies_for(problem, joint / 2, RowWeights.none()))
    solution = firms(2)._replace(private=private).solve()
    assert solution.value == pytest.approx(29 / 40 if private else 31 / 44, abs=1e-12)


@pytest.mark.parametrize(
    ("rows", "weights", "reason"),
    [
        ([[1, 0]], [-1], "negative"),
        ([[1, 2]], [1], "not for this payoff"),
        ([[1, 4]], [1], "not for this payoff"),
        ([[1, 0], [1, 0]], [1, 1], "not for this payoff"),
    ],
)
def test_false_multipliers_are_dropped(rows, weights, reason, monkeypatch, complaints):
    false = RowWeights(np.array(rows), np.array(weights, dtype=float))
    plant(monkeypatch, lambda problem: [Multipliers(false)])
    assert firms(2).solve().upper_bound == pytest.approx(29 / 40)
    assert reason in complaints.taken()


def test_an_obstacle_that_is_none_stops_nothing(monkeypatch):
    weights = RowWeights(np.array([[1, 0], [3, 2]]), np.full(2, 1e6))
    plant(monkeypatch, lambda problem: [judging.Obstacle(weights)])
    assert firms(2).solve().value == pytest.approx(29 / 40)


def test_the_status_is_about_the_value_that_is_reported(monkeypatch):
    """The lowest bound's charge comes off the value, so another bound cannot close the gap."""

    def doubt(judge, best, estimate):
        return 1e-3 if estimate is judge.lowest else 0.0

    monkeypatch.setattr(judging.SeveralJudge, "_doubt", doubt)
    solution = firms(2).solve()
    assert solution.gap == pytest.approx(1e-3) and solution.status == "no more progress"


def test_a_bound_below_an_obeyed_policy_is_dropped(monkeypatch, complaints):
    highest = judging.expected_highest
    monkeypatch.setattr(judging, "expected_highest", lambda *given: (highest(*given)[0] - 1e-6, 0))
    solution = pp.solve(pp.Prior.uniform(0, 1), firms_on_a_cube(2, 1))
    assert solution.status == "no more progress" and solution.gap > 0.5
    assert "too low" in complaints.taken()
