"""The controls of `solve`, the baselines, and the solution that a module stands for."""

import numpy as np
import pytest
import torch

import powerpersuade as pp

EXAMPLE = pp.examples.get("monopolist")
PROBLEM = EXAMPLE.prior, EXAMPLE.payoff
LONG = pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1], -0.75)  # it takes many rounds


def test_the_same_seed_gives_the_same_result():
    example = pp.examples.get("quantisation")
    first, second = (pp.solve(example.prior, example.payoff, 3, seed=3) for _ in range(2))
    assert first.sites.equal(second.sites) and first.history == second.history


@pytest.mark.parametrize("backend", ["dense", "separable"])
def test_each_back_end_solves(backend):
    assert pp.solve(*PROBLEM, backend=backend).value == pytest.approx(EXAMPLE.value, abs=1e-6)


def test_callback_and_history():
    seen = []
    solution = pp.solve(*LONG, callback=lambda step: seen.append(step) or step.round == 2)
    assert solution.status == "interrupted" and [step.round for step in seen] == [0, 1, 2]
    assert [step.value for step in solution.history[:3]] == [step.value for step in seen]
    assert solution.history[-1][1:3] == (solution.value, solution.upper_bound)


def test_a_time_limit_of_zero_still_gives_a_policy_and_a_true_bound():
    solution = pp.solve(*PROBLEM, time_limit=0)
    assert solution.status == "time limit" and "time_limit" in solution.message
    assert solution.value <= EXAMPLE.value <= solution.upper_bound


@pytest.mark.parametrize("calls", [40, 200])
def test_ctrl_c_returns_the_best_so_far(calls):
    count = iter(range(10**9))

    def payoff(means):
        if next(count) == calls:
            raise KeyboardInterrupt
        return LONG[1](means)

    solution = pp.solve(LONG[0], payoff)
    assert solution.status == "interrupted"
    assert solution.value == pytest.approx(float(solution.masses @ LONG[1](solution.means)))
    assert solution.value <= 0.462 <= solution.upper_bound + 4e-5


def test_warm_starts():
    best = pp.solve(*PROBLEM)
    model = pp.LaguerrePersuasion(*PROBLEM, sites=best.sites, weights=best.weights)
    for init in best, model, best.means:
        first = pp.solve(*PROBLEM, init=init, callback=lambda step: True).history[0]
        assert first.value == pytest.approx(EXAMPLE.value, abs=1e-6)


def test_the_progress_bar_shows_only_when_asked_or_watched(capsys):
    pp.solve(*PROBLEM)
    assert capsys.readouterr() == ("", "")
    pp.solve(*PROBLEM, progress=True)
    assert "solve" in capsys.readouterr().err


@pytest.mark.slow
def test_a_partition_can_be_required():
    example = pp.examples.get("staircase")
    solution = pp.solve(example.prior, example.payoff, randomize=False)
    assert solution.eps == 0 and solution.value == pytest.approx(2, abs=1e-4)


def test_lloyd_finds_the_quarters():
    solution = pp.lloyd(pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1]), 4)
    assert solution.value == pytest.approx(11 / 36, abs=1e-6)
    np.testing.assert_allclose(solution.sites, solution.means, atol=1e-6)
    assert solution.status == "not searched" and solution.upper_bound > 0.31527


@pytest.mark.parametrize(
    "rule", [lambda y: (y.sum(1) > 1).long(), lambda y: np.where(y @ np.ones(2) > 1, "hi", "lo")]
)
def test_evaluate(rule):
    example = pp.examples.get("product")
    assert pp.evaluate(example.prior, example.payoff, rule) == pytest.approx(5 / 18, abs=1e-5)


def test_a_modules_solution_is_exact_on_a_coarse_grid():
    # The boundary is y₁ = 0.3, which no edge of a 7 × 7 grid follows.
    model = pp.LaguerrePersuasion(
        pp.Prior.uniform([0, 0], 1, 7),
        lambda m: m[:, 0] ** 2,
        sites=[[0.5, 0.5], [9, 9], [0.1, 0.5]],
        dtype=torch.float64,
    )
    solution = model.solution()
    assert solution.masses.tolist() == pytest.approx([0.7, 0.3], abs=1e-14)
    assert solution.value == pytest.approx(0.7 * 0.65**2 + 0.3 * 0.15**2, abs=1e-14)
    assert solution.upper_bound >= 1 / 3


def test_a_modules_solution_randomises_where_that_pays():
    example = pp.examples.get("bi_pooling")
    model = pp.LaguerrePersuasion(example.prior, example.payoff, sites=[0.25, 0.75], eps=0.17)
    assert model.solution(randomize=False).value == pytest.approx(-25 / 16)
    assert model.solution().eps == 0.17
    assert model.solution().value == pytest.approx(-model().item(), abs=1e-4)
