"""What people write is proved, a proved bound is never wrong, and a failure says what to do."""

import numpy as np
import pytest
import torch
from scipy import special, stats
from scipy.optimize import linprog
from torch import distributions, nn

import powerpersuade as pp
from benchmarks.paper.columns import columns
from powerpersuade._bounds.proof import boxes, proof
from powerpersuade._bounds.proof.faces import Faces
from tests.oracles import best_on_a_line, best_with_means, inattention

UNIT = pp.Prior.uniform(0, 1)


def step(means):
    return (10 * (means - 0.6)).sigmoid()


def best_on_unit(function):
    """By a linear program on a grid, which is right to about 1e-6."""
    grid = np.linspace(0, 1, 1001)
    weights = np.convolve(np.full(1000, 1e-3), [0.5, 0.5])
    return best_on_a_line(grid, weights, function(grid))


def with_step(term):
    return lambda y: special.expit(10 * (y - 0.6)) + term(y) / 5


def binary_entropy(y):
    return special.entr(y) + special.entr(1 - y)


@pytest.mark.parametrize(
    ("payoff", "optimum"),
    [
        (lambda m: m, 0.5),
        (lambda m: torch.full((len(m),), 3.0), 3),
        (lambda m: 0 * m, 0),
        (lambda m: -m * m.log(), np.log(2) / 2),
        (lambda m: m * m.log2(), -1 / 4 / np.log(2)),
        (lambda m: m * (m / 0.3).log(), -1 / 4 - np.log(0.3) / 2),
        (lambda m: (m >= 0.75).float() * 0.3 + m, float(np.float32(0.3)) / 2 + 0.5),
        (lambda m: -(m**m), -(0.5**0.5)),
        (lambda m: m[:, 0] ** 2 if (m >= 0).all() else -m[:, 0], 1 / 3),
    ],
)
def test_closed_forms(payoff, optimum):
    solution = pp.solve(UNIT, payoff, prove=True)
    assert solution.proved and solution.status == "gap closed"
    assert optimum <= solution.upper_bound < optimum + 1e-7


@pytest.mark.parametrize(
    ("payoff", "plain"),
    [
        (
            lambda m: step(m) - (m * m.log() + (1 - m) * (1 - m).log()) / 5,
            with_step(binary_entropy),
        ),
        (lambda m: step(m) + distributions.Bernoulli(m).entropy() / 5, with_step(binary_entropy)),
        (lambda m: step(m) - (m * m.log()).nan_to_num() / 5, with_step(special.entr)),
        (distributions.Normal(0.625, 0.125).cdf, stats.norm(0.625, 0.125).cdf),
        (distributions.Gamma(5.0, 8.0).cdf, stats.gamma(5, scale=1 / 8).cdf),
        (
            lambda m: (2 * m.logit() - 1).sigmoid(),
            lambda y: special.expit(2 * special.logit(y) - 1),
        ),
        (
            lambda m: torch.special.log_ndtr(2 * torch.special.ndtri(m) - 1).exp(),
            lambda y: special.ndtr(2 * special.ndtri(y) - 1),
        ),
    ],
)
def test_ordinary_forms(payoff, plain):
    solution = pp.solve(UNIT, payoff, prove=True)
    assert solution.proved and solution.gap < 1e-7
    assert solution.upper_bound == pytest.approx(best_on_unit(plain), abs=2e-6)


@pytest.mark.parametrize(
    "negentropy",
    [
        lambda b: (b * b.log()).sum(1),
        lambda b: (b * (b + 1e-14).log()).sum(1),
        lambda b: torch.einsum("ks,ks->k", b, b.log()),
        lambda b: -distributions.Categorical(b).entropy(),
    ],
)
def test_entropy_over_categories(negentropy):
    prior = np.array([0.2, 0.3, 0.5])
    solution = pp.solve(
        pp.Prior.categorical(prior), lambda b: b.amax(1) - 0.3 * negentropy(b), prove=True
    )
    optimum = inattention(prior, np.eye(3), 0.3) + 0.3 * special.entr(prior).sum()
    assert solution.proved and optimum - 1e-10 < solution.upper_bound < optimum + 1e-7


def test_a_multinomial_logit_whose_best_beliefs_are_on_faces():
    utilities = torch.tensor(np.random.default_rng(0).normal(size=(4, 4)))

    def payoff(beliefs):
        return (4 * beliefs @ utilities).softmax(1) @ beliefs.new_tensor([1, 0.3, 0.6, 0])

    prior = np.array([0.1, 0.2, 0.3, 0.4])
    solution = pp.solve(pp.Prior.categorical(prior), payoff, prove=True)
    beliefs = torch.tensor(np.random.default_rng(0).dirichlet([0.2] * 4, 100_000))
    assert solution.proved and solution.status == "gap closed"
    assert (solution.price(beliefs) >= payoff(beliefs)).all()
    some = torch.cat([beliefs[:300], solution.means])
    floor = best_with_means(np.eye(4), prior, some.numpy(), payoff(some).numpy())
    assert solution.upper_bound == pytest.approx(floor, abs=1e-6)


def test_boxes_outside_the_simplex_do_not_loosen_the_bound():
    """There the ranges are cut to [0, 1], and an enclosure may say anything."""
    weights = torch.tensor(np.random.default_rng(3).normal(size=(5, 4, 2))[4] * 3)

    def payoff(beliefs):
        scores = (beliefs - 0.25) @ weights
        bumps = (1 + scores**2).log() + (-((3 * (scores - 0.3)) ** 2)).exp()
        return bumps.sum(1) + 0.3 * (beliefs * beliefs.log()).sum(1)

    solution = pp.solve(pp.Prior.categorical([1] * 4), payoff, prove=True)
    assert solution.proved and solution.status == "gap closed"
    beliefs = torch.tensor(np.random.default_rng(0).dirichlet([0.3] * 4, 100_000))
    assert (solution.price(beliefs) >= payoff(beliefs)).all()
    assert solution.upper_bound == pytest.approx(solution.price(np.eye(4)).mean().item(), abs=1e-12)


def test_faces_take_off_no_more_than_a_linear_program():
    rng = np.random.default_rng(0)
    faces = Faces(rng.normal(size=(7, 3)), rng.uniform(0.2, 1, 7))
    centres, slopes = rng.normal(size=(2, 200, 3)) / 2
    radii = rng.uniform(0.01, 0.5, (200, 3))
    bounds, are_inside = faces.highest(centres, radii, slopes)
    rooms = faces.limits - centres @ faces.normals.T
    programs = [
        linprog(-slope, faces.normals * radius, room, bounds=(-1, 1))
        for slope, radius, room in zip(slopes, radii, rooms, strict=True)
    ]
    best = np.array([-program.fun if program.success else -np.inf for program in programs])
    assert (bounds >= best - 1e-9).all() and (are_inside == (rooms >= 0).all(1)).all()
    assert (bounds < np.abs(slopes).sum(1) - 1e-3).sum() > 50


@pytest.mark.slow
@pytest.mark.parametrize(
    "column", [columns()[k] for k in (1, 8, 17, 20)], ids=lambda column: column.label
)
def test_the_papers_columns(column):
    solution = pp.solve(column.prior, column.payoff, prove=True)
    assert solution.proved and solution.gap < 1e-6 and "The bound is proved" in str(solution)
    assert solution.upper_bound == pytest.approx(column.best_known, abs=1e-6)


def test_a_small_network():
    network = nn.Sequential(
        *(nn.Linear(1, 16), nn.BatchNorm1d(16), nn.Tanh()),
        *(nn.Linear(16, 16), nn.LayerNorm(16), nn.ReLU(), nn.Linear(16, 1)),
    ).eval()
    solution, means = (
        pp.solve(pp.Prior.uniform(-3, 3), network, prove=True),
        torch.linspace(-3, 3, 9999)[:, None],
    )
    assert solution.proved and (solution.price(means) >= network(means)[:, 0] - 1e-6).all()


@pytest.mark.parametrize(
    ("dim", "width"),
    [(1, 1e-7), (2, 1e-4), *(pytest.param(dim, 1e-7, marks=pytest.mark.slow) for dim in (2, 3))],
)
def test_a_needle_is_found(dim, width):
    tip = torch.tensor([[0.4137, 0.5521, 0.47][:dim]], dtype=torch.float64)

    def payoff(means):
        return (-(means - tip).square().sum(1) / width**2).exp() - 0.05 * (
            means - 0.5
        ).square().sum(1)

    solution = pp.solve(pp.Prior.uniform([0] * dim, 1), payoff, prove=True)
    assert solution.proved and solution.value > 0.7 and solution.price(tip) >= payoff(tip)


def test_a_prize_at_one_number_is_not_lost_between_two_boxes():
    for place in np.linspace(0.1, 0.7, 2**20 + 1)[[300_001, 500_001, 700_001]]:

        def payoff(means, place=place):
            return (means == place).double() - (means - 0.3) ** 2 / 9

        solution = pp.solve(pp.Prior.uniform(0.1, 0.7), payoff, prove=True)
        assert not solution.proved or solution.upper_bound > 0.4


def caught(means):
    try:
        return means[:, 0] * (1 if means.min() > 0.5 else 1.0)
    except Exception:
        return means[:, 0]


def kde():
    return pp.Prior.from_distribution(stats.gaussian_kde([0.0, 1, 3]))


@pytest.mark.parametrize(
    ("prior", "payoff", "reason", "remedy"),
    [
        (UNIT, lambda m: np.sin(5 * m[:, 0]), "NumPy", "torch's operators"),
        (
            UNIT,
            lambda m: m + torch.tensor([0 * row[0] for row in m[:1].detach()]),
            "NumPy",
            "stack",
        ),
        (UNIT, lambda m: (1 + m).digamma(), "rule for the operator digamma", "elementary"),
        (UNIT, lambda m: m[:, 0] * m.new_tensor([1, 2])[(m[:, 0] > 2).long()], "branches", "where"),
        (UNIT, lambda m: m + 0 * len(f"{m}"), "prints", "leave that out"),
        (UNIT, caught, "branches", "torch.where"),
        (UNIT, lambda m: m + 0 * torch.rand_like(m), "random", "once outside"),
        (
            UNIT,
            lambda m: torch.sparse.mm(m.new_ones(1, 1).to_sparse(), m.T)[0],
            "sparse",
            "to_dense",
        ),
        (UNIT, lambda m: (m * torch.tensor(1 + 1j)).abs(), "complex", "imaginary parts"),
        (UNIT, lambda m: -m.sqrt() * m.log(), "bounded near the mean [0.]", "xlogy"),
        (pp.Prior.from_density(np.exp, 0, 1), torch.sin, "estimated", "formula for its cdf"),
        (kde(), torch.sin, "tails", "formula for its cdf"),
    ],
)
def test_what_cannot_be_proved_says_why(prior, payoff, reason, remedy):
    solution = pp.solve(prior, payoff, prove=True)
    assert not solution.proved and "numerical" in solution.message and solution.gap < 1e-4
    assert reason in solution.message and remedy in solution.message


def monopolist(**options):
    return pp.solve(pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25]), **options)


MONOPOLIST = columns()[1].best_known


def test_a_long_proof_can_be_stopped(monkeypatch):
    monkeypatch.setattr(proof, "SECOND", 1)  # so that it tells of each batch
    plain = monopolist()
    stopped = monopolist(prove=True, callback=lambda step: step.round > len(plain.history))
    monkeypatch.setattr(proof, "MOST_WORK", 1)
    spent = monopolist(prove=True)
    late = monopolist(prove=True, time_limit=0)
    for solution, reason in (stopped, "interrupted"), (spent, "budget"), (late, "time_limit ran"):
        assert not solution.proved and reason in solution.message
    assert stopped.upper_bound == spent.upper_bound == plain.upper_bound


def test_a_proof_that_is_stopped_late_keeps_its_last_sweep(monkeypatch):
    monkeypatch.setattr(proof, "SECOND", 1)
    plain = monopolist()

    def is_far_enough(step):
        return step.round > len(plain.history) and step.upper_bound < step.value + 5e-8

    solution = monopolist(prove=True, callback=is_far_enough)
    assert solution.proved and solution.status == "interrupted"
    assert MONOPOLIST - 1e-7 < solution.upper_bound < MONOPOLIST + 1e-6


def test_a_proof_that_runs_out_of_work_is_loose_but_true(monkeypatch):
    monkeypatch.setattr(proof.Proof, "_allowed_work", lambda proof, slack: 0)
    solution = monopolist(prove=True)
    assert solution.proved and MONOPOLIST + 1e-5 < solution.upper_bound < MONOPOLIST + 1e-3


def test_boxes_that_memory_cannot_keep_are_made_again(monkeypatch):
    monkeypatch.setattr(boxes, "SHELF_NUMBERS", 0)
    solution = pp.solve(UNIT, lambda m: 3 * m**2 - 2 * m**3, prove=True)
    assert solution.proved and 539 / 1024 <= solution.upper_bound < 539 / 1024 + 1e-7
