"""A distribution gives a prior with its mean and variance, or a refusal that names the cause."""

import math
import pickle

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete
from torch import distributions as td
from torch import tensor

import powerpersuade as pp

AFFINE, NORMAL = td.AffineTransform(1.0, 2.0), stats.Normal()
VON_MISES = integrate.quad(lambda y: y * y * np.exp(2 * np.cos(y)), -np.pi, np.pi)[0] / (
    2 * np.pi * special.i0(2)
)


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-abs(x)) / 2


class Liar(OnlyDensity):
    def _stats(self):
        return 0.1, 2, None, None


def mix(weights, parts):
    return td.MixtureSameFamily(td.Categorical(tensor(weights)), parts)


def moved(base, transform=AFFINE):
    return td.TransformedDistribution(base, transform)


def assert_moments(distribution, mean, variance):
    prior = pp.Prior.from_distribution(distribution)
    found = pp.no_information(prior, lambda m: m[:, 0])
    assert abs(found - mean) <= 1e-3 * (math.sqrt(variance) if variance < math.inf else mean)
    if variance < math.inf:
        spread = pp.full_information(prior, lambda m: (m[:, 0] - mean) ** 2)
        assert spread == pytest.approx(variance, rel=1e-3)


CASES = {
    "shifted poisson": (stats.poisson(3, loc=0.1), 3.1, 3),
    "shifted bernoulli": (stats.bernoulli(0.5, loc=0.9), 1.4, 0.25),
    "wide binomial": (stats.binom(10**9, 0.5), 5e8, 2.5e8),
    "poisson binomial": (stats.poisson_binom([0.1, 0.5]), 0.6, 0.34),
    "listed": (stats.rv_discrete(values=([0.5, 2], [0.2, 0.8]))(loc=1), 2.7, 0.36),
    "pole": (stats.gamma(0.01), 0.01, 0.01),
    "two poles": (stats.beta(0.01, 0.05), 1 / 6, 5 / 36 / 1.06),
    "inner pole": (stats.dgamma(0.1, loc=3), 3, 0.11),
    "no variance": (stats.pareto(1.1), 11, math.inf),
    "barely a variance": (stats.pareto(2.1), 21 / 11, 2.1 / 1.21 / 0.1),
    "wide lognormal": (stats.lognorm(3), math.exp(4.5), math.exp(18) - math.exp(9)),
    "far and narrow": (stats.expon(1e8, 1e-3), 1e8 + 1e-3, 1e-6),
    "slow quantiles": (stats.exponnorm(1.5), 1.5, 3.25),
    "periodic": (stats.vonmises(2, loc=1), 1, VON_MISES),
    "only a density": (OnlyDensity()(), 0, 2),
    "kernel estimate": (stats.gaussian_kde([0.0, 1, 3]), 4 / 3, 14 / 9 + 7 / 3 * 3**-0.4),
    "new normal": (2 * NORMAL + 1, 1, 4),
    "new truncated": (stats.truncate(NORMAL, 0, 1), *stats.truncnorm(0, 1).stats()),
    "new square": (NORMAL**2, 1, 2),
    "new mixture": (
        stats.Mixture([NORMAL, stats.Normal(mu=5e5)], weights=[1 - 1e-6, 1e-6]),
        *(0.5, 250000.75),
    ),
    "batch": (stats.lognorm([1, 0.5]), math.exp(0.5), math.exp(2) - math.e),
    "discrete batch": (stats.poisson([1, 2], loc=0.5), 1.5, 1),
    "multivariate t": (stats.multivariate_t([1, 0], df=5), 1, 5 / 3),
    "sparse dirichlet": (stats.dirichlet([1e-3] * 3), 1 / 3, 2 / 9 / 1.003),
    "a pair of arrays": (stats.normal_inverse_gamma(1, 1, 5, 1), 1, 0.25),
    "rare component": (mix([1 - 1e-6, 1e-6], td.Normal(tensor([0, 5e5]), 1)), 0.5, 250000.75),
    "float32": (td.Binomial(1e6, tensor(0.5)), 5e5, 250000),
    "affine beta": (moved(td.Beta(2.0, 2.0)), 2, 0.2),
    "affine uniform": (moved(td.Uniform(0.0, 1.0)), 2, 1 / 3),
    "mirrored": (moved(td.Exponential(1.0), td.AffineTransform(1.0, -2.0)), -1, 4),
    "affine poisson": (moved(td.Poisson(3.0)), 7, 12),
    "uniforms": (mix([0.5, 0.5], td.Uniform(tensor([0.0, 3]), tensor([1.0, 4]))), 2, 7 / 3),
    "gumbel": (td.Gumbel(1.0, 2.0), 1 + 2 * np.euler_gamma, 4 * np.pi**2 / 6),
    "categories": (td.Categorical(tensor([0.2, 0, 0.8])), 1.6, 0.64),
    "torch draws": (td.Wishart(tensor(9.0), torch.eye(2)), 9, 18),
}


@pytest.mark.filterwarnings("ignore:full_information rests on")
@pytest.mark.parametrize("name", CASES)
def test_awkward_distributions(name):
    assert_moments(*CASES[name])


SLOW = "levy_stable", "studentized_range", "ksone", "kstwo", "vonmises", "vonmises_line", "kappa4"
FAMILIES = [
    row for row in distcont + distdiscrete if isinstance(row[0], str) and row[0] not in SLOW
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "shapes"), FAMILIES[::5], ids=[row[0] for row in FAMILIES[::5]])
def test_scipys_families(name, shapes):
    distribution = getattr(stats, name)(*shapes, loc=0.3)
    mean, variance = distribution.stats()
    if np.isfinite(mean):
        assert_moments(distribution, mean, variance)
    else:
        with pytest.raises(ValueError, match="no finite mean"):
            pp.Prior.from_distribution(distribution)


@pytest.mark.parametrize(
    ("distribution", "cause"),
    [
        (moved(td.Cauchy(0.0, 1.0)), "no finite mean"),
        (moved(td.Independent(td.Cauchy(torch.zeros(2), 1.0), 1)), "no finite mean"),
        (stats.ncf(1.35, 1.35, 0.02), "no finite mean"),
        (stats.pareto(1.01), "tail too heavy"),
        (stats.poisson(1e14), "past the limit"),
        (stats.norm(0, -1), "invalid parameters"),
        (stats.norm(1e15, 1), "variance is 1 but its table"),
        (Liar()(), "mean is 0.1 but its table"),
        (td.RelaxedBernoulli(tensor(0.05), tensor(0.5)), "peak too narrow"),
        (
            mix([1 - 1e-6, 1e-6], td.Independent(td.Normal(tensor([[0, 0], [5e5, 3]]), 1), 1)),
            "but its table gives",
        ),
    ],
)
def test_refusals(distribution, cause):
    with pytest.raises(ValueError, match=cause):
        pp.Prior.from_distribution(distribution)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pole", "no variance", "rare component", "batch", "torch draws"])
def test_the_stated_error_covers_the_real_one(name):
    distribution, mean, _ = CASES[name]
    prior = pickle.loads(pickle.dumps(pp.Prior.from_distribution(distribution)))
    solution = pp.solve(prior, lambda m: m[:, 0], 1)
    assert abs(solution.value - mean) <= solution.value_error + 1e-7 * mean < 0.02 * mean
    assert solution.status != "gap closed" or math.isfinite(solution.upper_bound)


def test_a_corner_of_noise_does_not_defeat_the_hull():
    corners = np.indices([2] * 6).reshape(6, -1).T + np.random.default_rng(0).normal(
        0, 1e-14, (64, 6)
    )
    prior = pp.Prior.polytope(corners)
    assert pp.full_information(prior, lambda m: m.square().sum(1)) == pytest.approx(2, abs=1e-3)


def test_a_list_of_distributions_is_their_product():
    parts = [
        stats.gamma(3),
        torch.distributions.Normal(1.0, 2.0),
        stats.poisson(4),
        stats.uniform(),
    ]
    prior = pp.Prior.from_distribution(parts)
    assert pp.no_information(prior, lambda m: m.prod(1)) == pytest.approx(3 * 1 * 4 / 2, rel=1e-4)
    assert pp.full_information(prior, lambda m: m.sum(1) ** 2) == pytest.approx(
        8.5**2 + 3 + 4 + 4 + 1 / 12, rel=1e-4
    )
    box = pp.Prior.from_distribution({"a": stats.uniform(0, 2), "b": stats.uniform(0, 2)})
    assert box.names == ("a", "b")
    assert pp.solve(box, pp.Monopolist([1, 1.25])).value == pytest.approx(0.2647754, abs=1e-6)


@pytest.mark.parametrize(
    ("parts", "message"),
    [([], "is empty"), ([stats.norm(), stats.norm([0, 1])], "1 of the list has 2 dimensions")],
)
def test_lists_that_are_no_product(parts, message):
    with pytest.raises(ValueError, match=message):
        pp.Prior.from_distribution(parts)
