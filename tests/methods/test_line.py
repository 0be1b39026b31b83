"""One dimension: pools, bi-pools and revealed intervals, against a fine linear program."""

import itertools

import numpy as np
import pytest
import torch
from scipy import stats

import powerpersuade as pp

from ..oracles import assert_simulates, best_on_a_line
from .random_problems import line_payoff, line_prior

UNIT, GRID = pp.Prior.uniform(0, 1), np.arange(2001) / 2000
BETA = pp.Prior.from_distribution(stats.beta(2, 2))


def logistic(means):
    return torch.sigmoid((means[:, 0] - 0.6) / 0.08)


@pytest.mark.parametrize("seed", [*range(20), 1083, 1122])  # two with twin points at the mean
def test_random_problems(seed):
    payoff, (prior, weights) = line_payoff(seed), line_prior(seed, GRID)
    best = best_on_a_line(GRID, weights, payoff(torch.tensor(GRID)[:, None]).numpy())
    solution = pp.solve(prior, payoff, reveal=bool(seed % 3))
    assert solution.value == pytest.approx(best, abs=3e-6) and solution.status == "gap closed"
    assert solution.gap < (1e-7 if seed % 3 else 2e-6) and len(str(solution).splitlines()) < 20
    assert sum(region.mass for region in solution.regions) == pytest.approx(1)
    probes = torch.rand(20_000, 1, dtype=torch.float64)
    assert (solution.price(probes) - payoff(probes)).min() > -1e-9
    assert_simulates(solution, prior, payoff, 20_000)


@pytest.mark.parametrize(
    ("prior", "payoff", "value", "kinds"),
    [
        (UNIT, lambda m: m**2, 1 / 3, "reveal"),
        (BETA, logistic, 0.4058267, "reveal pool"),
        (
            pp.Prior.from_distribution(stats.norm()),
            lambda m: (4 * m - 4).sigmoid(),
            0.209592,
            "reveal pool",
        ),
        (UNIT, lambda m: m**2 + 0.02 * (25 * m).sin(), 0.3465368, "pool pool pool pool reveal"),
        (UNIT, lambda m: -1296 * (m - 1 / 3) ** 2 * (m - 2 / 3) ** 2, 0, "bi-pool"),
        (UNIT, lambda m: (m - 0.3).relu(), 0.245, "pool pool"),
        (pp.Prior.from_distribution(stats.lognorm(1)), lambda m: -m.log(), 0, "reveal"),
    ],
)
@pytest.mark.parametrize("reveal", [False, True])
def test_known_shapes(prior, payoff, value, kinds, reveal):
    solution = pp.solve(prior, payoff, reveal=reveal)
    assert solution.value == pytest.approx(value, abs=1e-6 if reveal else 1e-5)
    assert solution.status == "gap closed" and solution.upper_bound > value - 1e-6
    assert [region.kind for region in solution.regions] == kinds.split()


def test_censorship_in_a_sentence():
    finite, told = pp.solve(BETA, logistic), pp.solve(BETA, logistic, reveal=True)
    for solution in finite, told:
        assert "reveal below 0.460; pool the rest at 0.665" in str(solution)
        assert solution.regions[0].interval == pytest.approx((0, 0.4600439), abs=1e-6)
    assert told.posterior_mean([0.2, 0.5]).flatten().tolist() == pytest.approx(
        [0.2, 0.6653365], abs=1e-6
    )
    assert float(finite.masses @ logistic(finite.means)) == pytest.approx(finite.value, abs=1e-12)
    assert told.expect(logistic).item() == pytest.approx(told.value, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_against_every_partition_of_a_sample(seed):
    states, payoff = np.sort(np.random.default_rng(seed).random(14)), line_payoff(seed)

    def earned(cuts):
        parts = np.split(states, cuts)
        return (
            payoff(torch.tensor([[part.mean()] for part in parts])).numpy()
            @ [len(p) for p in parts]
            / 14
        )

    best = max(
        earned(cuts) for count in range(3) for cuts in itertools.combinations(range(1, 14), count)
    )
    prior = pp.Prior.from_samples(states)
    solution = pp.solve(prior, payoff, 3, randomize=False)
    assert solution.value >= best - 1e-12 and solution.eps == 0 and len(solution.masses) <= 3
    assert pp.solve(prior, payoff, 3).value >= best - 1e-12


def test_a_limit_leaves_room_for_a_bi_pool():
    example = pp.examples.get("bi_pooling")
    assert pp.solve(example.prior, example.payoff, 2).value == pytest.approx(0, abs=1e-9)
    assert pp.solve(example.prior, example.payoff, randomize=False).eps == 0


def test_many_signals_are_spaced_evenly():
    assert pp.solve(UNIT, lambda m: m**2, 300).value == pytest.approx(
        1 / 3 - 1 / 12 / 300**2, abs=1e-11
    )


@pytest.mark.parametrize(
    ("scale", "shift", "times", "plus"), [(1e-3, 1000, 1, 0), (100, 0, 1e6, 1e6)]
)
def test_units_do_not_matter(scale, shift, times, plus):
    payoff = pp.examples.get("censorship").payoff
    solution = pp.solve(
        pp.Prior.uniform(shift, shift + scale),
        lambda m: times * payoff((m - shift) / scale) + plus,
        reveal=True,
    )
    assert (solution.value - plus) / times == pytest.approx(539 / 1024, abs=1e-7)
    assert (solution.regions[0].interval[1] - shift) / scale == pytest.approx(0.25, abs=1e-3)


def test_a_payoff_that_outgrows_the_tail_has_no_bound():
    prior = pp.Prior.from_distribution(stats.t(2))
    solution = pp.solve(prior, lambda m: m**2)
    assert (
        solution.upper_bound == np.inf
        and solution.status != "gap closed"
        and "truncate" in solution.message
    )
    with pytest.warns(RuntimeWarning, match="far tails"):
        pp.full_information(prior, lambda m: m**2)
    assert pp.solve(prior, torch.abs).upper_bound == pytest.approx(2**0.5, abs=1e-5)


@pytest.mark.parametrize("option", [{"n_signals": 3}, {"masses": [1, 2]}])
def test_revealing_takes_no_limit(option):
    with pytest.raises(ValueError, match=f"continuum of signals.*{next(iter(option))}"):
        pp.solve(UNIT, logistic, reveal=True, **option)
