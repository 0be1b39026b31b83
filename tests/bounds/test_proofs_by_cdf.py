"""Proofs for distributions with a cdf, tails included."""

import copy
import pickle

import numpy as np
import pytest
import torch
from scipy import integrate, optimize, special, stats
from torch import distributions as td

import powerpersuade as pp

NORMAL = pp.Prior.from_distribution(stats.norm())
THRESHOLD = pp.FiniteActions([[0, 0], [1, -0.75]], [0, 1])


def step(means):
    return (4 * (means - 1)).sigmoid()


def integral(law, function, low, high):
    return integrate.quad(lambda y: function(y) * law.pdf(y), low, high, epsabs=1e-13)[0]


def upper_pool(law, cut):
    return law.sf(cut), integral(law, lambda y: y, cut, law.support()[1]) / law.sf(cut)


def censorship(law, steepness, middle):
    """The optimum under a logistic payoff, which reveals below a cut and pools the rest."""

    def payoff(y):
        return special.expit(steepness * (y - middle))

    def loss(cut):
        mass, mean = upper_pool(law, cut)
        return -integral(law, payoff, law.support()[0], cut) - mass * payoff(mean)

    return -optimize.minimize_scalar(
        loss, bounds=(law.ppf(1e-6), middle), options={"xatol": 1e-8}
    ).fun


def assert_proved(solution, optimum, gap=2e-6):
    assert solution.proved and solution.status == "gap closed" and solution.gap < gap
    assert optimum - 1e-11 < solution.upper_bound < optimum + gap


@pytest.mark.parametrize(
    ("law", "steepness", "middle"),
    [
        (stats.beta(2, 2), 12.5, 0.6),
        (stats.beta(0.5, 3), 12.5, 0.6),
        (stats.norm(), 4, 1),
        (stats.norm(1000, 3), 1, 1004),
        (stats.lognorm(0.5), 4, 1.5),
        (stats.t(3), 4, 1),
    ],
)
def test_censorship(law, steepness, middle):
    prior = pp.Prior.from_distribution(law)
    solution = pp.solve(prior, lambda m: (steepness * (m - middle)).sigmoid(), prove=True)
    assert_proved(solution, censorship(law, steepness, middle))


def number(value):
    return torch.tensor(value, dtype=torch.float64)


MIXTURE = td.MixtureSameFamily(td.Categorical(number([1, 3])), td.Normal(number([-1, 1]), 0.5))
MIRRORED = td.TransformedDistribution(td.Exponential(2.0), td.AffineTransform(1.0, -2.0))


@pytest.mark.parametrize(
    ("distribution", "moments"),
    [
        *(
            (one, (one.mean, one.variance))
            for one in [
                td.Beta(*number([2, 5])),
                td.Binomial(200, number(0.3)),
                td.Chi2(number(3)),
                td.Exponential(number(2)),
                td.FisherSnedecor(*number([5, 30])),
                td.Gamma(*number([0.5, 2])),
                td.Geometric(number(0.3)),
                td.Gumbel(*number([1, 2])),
                td.HalfNormal(number(2)),
                td.InverseGamma(*number([9, 2])),
                td.Kumaraswamy(*number([2, 3])),
                td.Laplace(*number([1, 2])),
                td.LogNormal(*number([0.3, 0.4])),
                td.NegativeBinomial(*number([4, 0.3])),
                td.Normal(*number([1, 2])),
                td.Pareto(*number([2, 9])),
                td.Poisson(number(3)),
                td.StudentT(*number([9, 1, 2])),
                td.Weibull(*number([2, 1.5])),
                MIXTURE,
            ]
        ),
        (MIRRORED, (0, 1)),
        (stats.Normal(mu=1, sigma=2), (1, 4)),
        (
            stats.Mixture([stats.Normal(mu=-1), stats.Normal(mu=1)], weights=[0.25, 0.75]),
            (0.5, 1.75),
        ),
        (stats.poisson(3, loc=0.5), (3.5, 3)),
        (stats.yulesimon(9), (9 / 8, 81 / 64 / 7)),  # its cdf is not flat between the integers
    ],
    ids=lambda item: type(item).__name__,
)
def test_each_family_has_its_own_cdf(distribution, moments):
    """Revealing all earns the variance."""
    mean, variance = map(float, moments)
    prior = pp.Prior.from_distribution(distribution)
    solution = pp.solve(prior, lambda m: (m - mean) ** 2 / variance, reveal=True, prove=True)
    assert solution.proved and 1 - 1e-11 < solution.upper_bound < 1 + 2e-6


@pytest.mark.parametrize(
    ("law", "payoff", "optimum"),
    [
        (stats.norm(3, 2), lambda m: m, 3),
        (stats.norm(), lambda m: (m - 1).relu(), stats.norm.pdf(1) - stats.norm.sf(1)),
        (stats.norm(), lambda m: -(-m).exp(), -1),
        (stats.lognorm(1), torch.sqrt, np.exp(1 / 4)),
        (stats.lognorm(0.5), lambda m: m * m.log(), np.exp(1 / 8) / 4),
        (stats.pareto(1.5), torch.log, np.log(3)),
        (stats.beta(2, 0.3), torch.square, 2 * 3 / (2.3 * 3.3)),
    ],
)
def test_closed_forms(law, payoff, optimum):
    assert_proved(pp.solve(pp.Prior.from_distribution(law), payoff, prove=True), optimum)


def test_odds_that_overflow_far_out():
    solution = pp.solve(NORMAL, lambda m: (4 * m - 4).exp() / (1 + (4 * m - 4).exp()), prove=True)
    assert_proved(solution, censorship(stats.norm(), 4, 1))


@pytest.mark.parametrize("law", [stats.beta(2, 2), stats.norm(), stats.lognorm(1, scale=0.3)])
def test_a_game(law):
    cut = optimize.brentq(lambda cut: upper_pool(law, cut)[1] - 0.75, law.ppf(1e-6), 0.75)
    solution = pp.solve(pp.Prior.from_distribution(law), THRESHOLD, prove=True)
    assert_proved(solution, law.sf(cut))


@pytest.mark.parametrize(("law", "level"), [(stats.poisson(3), 6), (stats.binom(100, 0.5), 62)])
def test_a_game_on_a_lattice(law, level):
    """She acts on the top states, and on as much of the next as keeps the mean at the level."""
    states = np.arange(200)[::-1]
    masses = law.pmf(states)
    room = (masses * (states - level)).cumsum()
    last = np.flatnonzero(room < 0)[0]
    optimum = masses[:last].sum() + room[last - 1] / (level - states[last])
    game = pp.FiniteActions([[0, 0], [1, -level]], [0, 1])
    assert_proved(pp.solve(pp.Prior.from_distribution(law), game, prove=True), optimum)


def test_a_value_that_a_proof_refutes_closes_no_gap():
    """The table of the prior is too coarse seven deviations out. The optimum is 1."""
    solution = pp.solve(NORMAL, pp.FiniteActions([[0, 0], [1, -7]], [0, 2.90133e11]), prove=True)
    assert solution.proved and solution.upper_bound >= 1 and solution.status != "gap closed"


def test_a_game_and_a_term_on_a_line():
    """Where she acts at the mean 3/4, the rest is pooled at 1/4."""
    solution = pp.solve(
        pp.Prior.uniform(0, 1), THRESHOLD + (lambda m: -0.3 * m[:, 0] ** 2), prove=True
    )
    assert_proved(solution, 0.5 - 0.3 * (0.75**2 + 0.25**2) / 2)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    "payoff_on",
    [
        lambda side: lambda m: step(m) + 1e25 * (1e3 * (side * m - 10)).clamp(0, 1),
        lambda side: pp.FiniteActions([[0, 0], [side, -10.001]], [0, 1e25]),
    ],
    ids=["ramp", "game"],
)
def test_a_prize_beyond_the_table_counts(payoff_on, side):
    solution = pp.solve(NORMAL, payoff_on(side), prove=True)
    assert solution.proved and solution.upper_bound > 1e25 * stats.norm.sf(10.001) > 10


def test_the_price_is_above_the_payoff_far_out():
    def payoff(means):
        return step(means) + (means - 45).relu() ** 3 + (-means - 1e6).relu() ** 2

    solution = pp.solve(NORMAL, payoff, prove=True)
    assert_proved(solution, censorship(stats.norm(), 4, 1))
    states = torch.logspace(-2, 29, 5000, dtype=torch.float64)[:, None]
    states = torch.cat([states, -states])
    assert (solution.price(states) >= payoff(states)[:, 0]).all()


@pytest.mark.parametrize(
    ("law", "payoff"),
    [
        (stats.lognorm(0.1), torch.exp),
        (stats.norm(), lambda m: step(m) + ((m - 40).relu() ** 3).expm1()),
        (stats.t(3), lambda m: step(m) + 1e-30 * m**4),
        (stats.t(3), lambda m: step(m) + (m - 1e12).relu() ** 3),
    ],
)
def test_an_infinite_optimum_is_not_proved_finite(law, payoff):
    solution = pp.solve(pp.Prior.from_distribution(law), payoff, prove=True)
    assert not solution.proved and "truncate the prior" in solution.message


class Logistic(stats.rv_continuous):
    def _pdf(self, y):
        return stats.logistic.pdf(y)

    def _cdf(self, y):
        return stats.logistic.cdf(y)


class WithTail(Logistic):
    def _sf(self, y):
        return stats.logistic.sf(y)


class Inconsistent(WithTail):
    def _pdf(self, y):
        return stats.logistic.pdf(y, scale=1.1)


@pytest.mark.parametrize(
    ("family", "reason"), [(Logistic, "rounded to 0 or 1"), (Inconsistent, "disagrees")]
)
def test_a_cdf_that_cannot_be_trusted(family, reason):
    solution = pp.solve(pp.Prior.from_distribution(family()()), step, prove=True)
    assert not solution.proved and reason in solution.message


def test_a_pickle_keeps_a_cdf_of_scipys_and_no_code_of_the_users():
    assert pp.solve(pickle.loads(pickle.dumps(NORMAL)), step, prove=True).proved
    prior = pp.Prior.from_distribution(WithTail()())
    solution = pp.solve(copy.deepcopy(prior), step, prove=True)
    assert_proved(solution, censorship(stats.logistic(), 4, 1))
    assert b"WithTail" not in pickle.dumps(prior)
    solution = pp.solve(pickle.loads(pickle.dumps(prior)), step, prove=True)
    assert not solution.proved and "build the prior again" in solution.message


def test_a_proved_price_is_saved_with_its_tails(tmp_path):
    solution = pp.solve(NORMAL, lambda m: m**4, prove=True)
    solution.save(tmp_path / "saved")
    loaded = pp.Solution.load(tmp_path / "saved")
    states = torch.tensor([[0.3], [-20], [1e9]], dtype=torch.float64)
    assert loaded.proved and 3 <= loaded.upper_bound < 3 + 1e-5
    assert (loaded.price(states) >= states[:, 0] ** 4).all()


@pytest.mark.slow
def test_correlated_coordinates_are_refused():
    prior = pp.Prior.from_distribution(stats.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]]))
    solution = pp.solve(prior, lambda m: step(m).prod(1), 2, prove=True)
    assert not solution.proved and "or samples" in solution.message


def test_a_constraint():
    """A floor on the variance of the mean is met by revealing, at a cost of 1 for 1."""
    solution = pp.solve(NORMAL, lambda m: -(m**2), at_least=[(torch.square, 0.3)], prove=True)
    assert solution.proved and -0.3 - 1e-9 < solution.upper_bound < -0.3 + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "laws"),
    [
        (td.Normal(number([0, 0.5]), number([1, 2])), [stats.norm(), stats.norm(0.5, 2)]),
        (stats.gamma([0.5, 0.8]), [stats.gamma(0.5), stats.gamma(0.8)]),
    ],
)
def test_a_sum_over_independent_coordinates(distribution, laws):
    prior = pp.Prior.from_distribution(distribution)
    solution = pp.solve(prior, lambda m: step(m).sum(1), reveal=True, prove=True)
    assert_proved(solution, sum(censorship(law, 4, 1) for law in laws))
