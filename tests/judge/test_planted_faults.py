"""A method that lies, in each way that it can. The judge must claim nothing false for it."""

import math

import numpy as np
import pytest
import torch

import powerpersuade as pp
from powerpersuade._bounds.proof.proof import Proof
from powerpersuade._geometry import solid
from powerpersuade._judge.evidence import Enclosed, Multipliers, Piecewise, Probed, StatePrices
from powerpersuade._methods import finishing, table
from powerpersuade._methods.base import Draft, Ending, Progress
from powerpersuade._payoffs.game import RowWeights
from powerpersuade._solution.policies.diagram import Diagram
from powerpersuade._solution.policies.revealing import RevealingDiagram
from powerpersuade._solution.policies.table import Table
from powerpersuade._solution.price import Curve, Price
from powerpersuade._solver import contest

from ..dropped_evidence import lower_bounds
from ..oracles import costly_persuasion

UNIT = pp.Prior.uniform(0, 1)
COURT = pp.Prior.categorical([0.7, 0.3]), pp.FiniteActions.from_table(np.eye(2), [0, 1])
COSTLY_COURT = COURT[0], COURT[1] - 2 * pp.MutualInformation(COURT[0])
THRESHOLD = UNIT, pp.FiniteActions([[0, 0], [1, -0.75]], [0, 1])


def squared(means):
    """On the unit interval the optimum is 1/3, and n equal cells earn 1/3 − 1/(12 n²)."""
    return means[:, 0] ** 2


def cells(count, eps=0.0):
    sites = (np.arange(count)[:, None] + 0.5) / count
    return Diagram(sites, np.zeros(count), eps, np.array([0.5]))


def line(slope, level):
    """A price of y − ½."""
    return Price(np.array([[slope, level]], dtype=float))


@pytest.fixture
def plant(monkeypatch):
    """Makes the only method one that gives these steps. A function is called on the problem."""

    def plant(*steps):
        def method(problem):
            for step in steps:
                yield step(problem) if callable(step) else step
            return Ending.DONE

        monkeypatch.setattr(contest, "METHODS", [(lambda problem: True, method)])

    return plant


def test_an_honest_method_is_believed(plant):
    plant(cells(200), Probed(line(1, 0.25)._replace(squares=np.ones((1, 1)))))
    solution = pp.solve(UNIT, squared, tolerance=1e-3)
    assert solution.value == pytest.approx(1 / 3 - 1 / 12 / 200**2, abs=1e-12)
    assert solution.upper_bound == pytest.approx(1 / 3, abs=1e-12)
    assert solution.status == "gap closed" and not solution.proved


@pytest.mark.parametrize("order", [1, -1], ids=["policy first", "price first"])
@pytest.mark.parametrize(
    "price",
    [
        line(1, 0.25 - 1e-6)._replace(squares=np.ones((1, 1))),  # Φ itself, a hair too low
        line(1, 5 / 16),  # the chord through both means, which only other points show wrong
        line(0, 0.32),  # its mean is above the value, but it is below Φ at the upper mean
    ],
)
def test_a_price_that_is_too_low(price, order, plant, complaints):
    plant(*[cells(2), Probed(price)][::order])
    solution = pp.solve(UNIT, squared, time_limit=60)
    assert "too low" in complaints.taken()
    assert solution.value == pytest.approx(5 / 16) and solution.upper_bound >= 1 / 3
    assert solution.status == "no more progress"


def test_a_policy_that_is_refused_still_tests_the_price(plant, complaints):
    plant(Probed(line(1, 0.25)), cells(3), cells(1))
    solution = pp.solve(UNIT, squared, 1)
    assert "too low" in complaints.taken() and solution.upper_bound >= 1 / 3


def test_with_every_price_dropped_there_is_no_bound(plant, complaints, monkeypatch, tmp_path):
    plant(cells(2))
    monkeypatch.setattr(finishing, "quick_evidence", lambda *_: Probed(line(0, 0)))
    pp.solve(UNIT, squared, prove=True).save(tmp_path / "saved")
    solution = pp.Solution.load(tmp_path / "saved")
    assert complaints.taken() and solution.upper_bound == math.inf and not solution.proved
    assert "below the payoff" in solution.message and "truncate" not in solution.message


def test_a_proof_finds_what_no_policy_shows(plant, complaints):
    def needle(means):  # pooling the top 3/5 at 0.7 earns 0.6
        return (-(((means[:, 0] - 0.7) / 1e-6) ** 2)).exp() - 1e-3 * (means[:, 0] - 0.5) ** 2

    plant(cells(1), Probed(line(0, 0)))
    assert pp.solve(UNIT, needle).status == "gap closed"  # all that probes can say
    solution = pp.solve(UNIT, needle, prove=True)
    assert solution.proved and solution.upper_bound >= 0.6 and solution.status != "gap closed"


def test_a_policy_that_overclaims(plant):
    def boast(problem):
        revealing = Table.of_shares(problem.space, np.eye(2))
        return Table(revealing.diagram, np.full((2, 2), 0.5))  # as if both signals convicted

    plant(Progress(1.0, 1.0, 2), boast)
    solution = pp.solve(*COURT)
    assert solution.value == pytest.approx(0.3) and solution.status == "no more progress"


def test_a_draft_that_overclaims(plant):
    plant(Draft(100.0, lambda: [cells(2)]), Progress(100.0, 100.0, 2))
    solution = pp.solve(UNIT, squared, callback=lambda step: True)
    assert solution.value == pytest.approx(5 / 16) and solution.upper_bound >= 1 / 3


@pytest.mark.parametrize(
    ("options", "breaker", "value"),
    [
        ({"n_signals": 2}, cells(3), 5 / 16),
        ({"masses": [1, 1]}, cells(3), 5 / 16),
        ({"masses": [1, 3]}, cells(2), 1 / 4 * (1 / 8) ** 2 + 3 / 4 * (5 / 8) ** 2),
        ({"randomize": False}, cells(8, eps=1e-3), 5 / 16),
        ({}, RevealingDiagram.of_cells(cells(1), np.array([True])), 5 / 16),
    ],
    ids=["n_signals", "count of masses", "masses", "randomize", "reveal"],
)
def test_a_policy_that_breaks_a_limit(options, breaker, value, plant):
    plant(breaker, cells(2), breaker)
    solution = pp.solve(UNIT, squared, **options)
    assert solution.value == pytest.approx(value, abs=1e-9) and solution.eps == 0


def multipliers(rows, weights):
    return Multipliers(RowWeights(np.array(rows), np.array(weights, dtype=float)))


def kink(problem):
    """Φ itself, nearly: a step, which is above Φ and not convex."""
    knots = np.array([-0.5, 0.24, 0.25, 0.25 + 1e-15, 0.5])  # no three in a row show the kink
    curve = Curve(problem.space.frame.forward[0], knots * 12**0.5, np.array([0.0, 0, 1, 1, 1]))
    return line(0, 0)._replace(curves=(curve,))


def proof_for_a_kink(problem):
    proof = Proof(problem, kink(problem), 1e-5, 0)
    proof.cover = proof.price
    return Enclosed(proof)


@pytest.mark.parametrize("evidence", [Piecewise, Probed])
def test_a_price_that_is_not_convex_is_raised_until_it_is(evidence, plant):
    plant(lambda problem: evidence(kink(problem)))  # its own mean is about ¼
    assert pp.solve(*THRESHOLD).upper_bound >= 0.5


@pytest.mark.parametrize(
    ("evidence", "complaint"),
    [
        (multipliers([[0, 1], [1, 0]], [-1, 4]), "negative"),
        (multipliers([[1, 0]], [np.nan]), "negative"),
        (multipliers([[2, 0]], [1]), "not for this payoff"),
        (Probed(line(np.nan, 0)), "not a function"),
        (proof_for_a_kink, "took the price to be convex"),
        (Piecewise(Price(np.zeros((2, 2)))), "not a plane plus curves"),
        (lambda problem: Enclosed(Proof(problem, line(0, 0), 1e-5, 0)), "did not come to"),
    ],
)
def test_evidence_that_does_not_check(evidence, complaint, plant, complaints):
    plant(evidence)
    solution = pp.solve(*THRESHOLD)
    assert complaint in complaints.taken()
    assert solution.upper_bound >= 0.5 and solution.status != "gap closed"


@pytest.mark.parametrize("evidence", [multipliers([[1, 0]], [1]), Piecewise(line(0, 0))])
def test_evidence_for_games_proves_nothing_of_other_payoffs(evidence, plant, complaints):
    plant(evidence)
    assert not pp.solve(UNIT, squared).proved and "dropped" in complaints.taken()


@pytest.mark.parametrize("seed", range(5))
def test_any_multipliers_give_a_true_bound(seed, plant):
    plant(multipliers([[0, 1], [1, 0]], np.random.default_rng(seed).exponential(size=2)))
    solution = pp.solve(*COURT)
    assert solution.proved and solution.upper_bound >= 0.6


@pytest.mark.parametrize("seed", range(5))
def test_any_state_prices_give_a_true_bound(seed, plant):
    rng = np.random.default_rng(seed)
    weighted = RowWeights(np.array([[0, 1], [1, 0]]), rng.exponential(size=2))
    plant(StatePrices(weighted, rng.normal(size=2) - 5))
    solution = pp.solve(*COSTLY_COURT)
    optimum = costly_persuasion(np.array([0.7, 0.3]), np.eye(2), np.array([[0, 0], [1, 1]]), 2)
    assert solution.proved and optimum <= solution.upper_bound < math.inf


@pytest.mark.parametrize(
    ("problem", "weight"),
    [(COSTLY_COURT, -1.0), (COURT, 1.0), ((COURT[0], -COSTLY_COURT[1]), 1.0)],
    ids=["a negative multiplier", "no cost", "a reward"],
)
def test_state_prices_that_do_not_check(problem, weight, plant, complaints):
    plant(StatePrices(RowWeights(np.array([[1, 0]]), np.array([weight])), np.zeros(2)))
    pp.solve(*problem)
    assert "evidence was dropped" in complaints.taken()


def test_a_piecewise_price_is_raised_by_its_exact_excess(plant):
    plant(Piecewise(line(1, 0)))  # Φ is 1 from ¾, where this is ¼
    solution = pp.solve(*THRESHOLD)
    assert solution.proved and solution.upper_bound == pytest.approx(0.75)


def test_a_probed_price_is_no_proof_even_in_a_game(plant):
    plant(Probed(line(0, 1)))
    assert not pp.solve(*THRESHOLD).proved


# A problem for each row of the table of methods, which that method alone closes.
CLOSED_BY = [
    lambda: pp.solve(UNIT, pp.examples.get("censorship").payoff, monotone=True),
    lambda: pp.solve(
        pp.Prior.from_samples(np.random.default_rng(0).random((9000, 4))),
        pp.FiniteActions([[0, 0, 0, 0, 0], [1, 1, 1, 1, -2.4]], [0, 1]),
    ),
    lambda: pp.solve(*COURT),
    lambda: pp.solve(*COSTLY_COURT),
    lambda: pp.solve(COURT[0], COURT[1] - (lambda b: b.square().sum(1))),
    lambda: pp.solve(UNIT, pp.examples.get("censorship").payoff),
    lambda: pp.solve(
        pp.Prior.uniform([0, 0], 1), pp.FiniteActions([[0, 0, 0], [1, 1, -1.4]], [0, 1])
    ),
    lambda: pp.solve(
        pp.Prior.uniform([0, 0], 1),
        pp.FiniteActions([[0, 0, 0], [1, 1, -1.2]], [0, 1]) - (lambda m: m.square().sum(1)),
    ),
    lambda: pp.solve(pp.Prior.categorical([1] * 8), pp.examples.get("inattention").payoff),
    lambda: pp.solve(pp.Prior.uniform([0, 0], 1), lambda m: m.sin().sum(1)),
    lambda: pp.solve(pp.Prior.from_samples(np.eye(3)), lambda m: m.logsumexp(1)),
    lambda: pp.solve(
        pp.Prior.categorical([1, 1, 2]), lambda m: m.amax(1) + torch.special.entr(m).sum(1) / 3
    ),
    lambda: pp.solve(pp.Prior.uniform([0, 0], 1), lambda m: (8 * m.sum(1) - 10).sigmoid()),
    lambda: pp.solve(pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25])),
]


@pytest.mark.parametrize("row", range(len(table.METHODS)))
def test_each_method_is_caught_if_its_bound_is_a_little_low(row, monkeypatch, complaints):
    monkeypatch.setattr(contest, "METHODS", [table.METHODS[row]])
    assert CLOSED_BY[row]().status == "gap closed" and not complaints.taken()
    lower_bounds(monkeypatch, 1e-6)
    assert CLOSED_BY[row]().status != "gap closed" and "too low" in complaints.taken()


def test_cells_that_miss_some_of_the_prior_give_no_bound(monkeypatch):
    volumes = solid._volumes
    monkeypatch.setattr(
        solid, "_volumes", lambda cells, n: volumes(cells, n) * (1 - 1e-6 * (n > 1))
    )
    game = pp.FiniteActions([[0, 0, 0], [1, 0, -0.75]], [0, 1])
    solution = pp.solve(pp.Prior.uniform([0, 0], 1), game, time_limit=1)
    assert solution.upper_bound >= 0.5 and solution.status != "gap closed"
