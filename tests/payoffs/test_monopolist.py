"""The monopolist's revenue, and the paper's problems."""

import numpy as np
import pytest
import torch
from scipy.stats import qmc

import powerpersuade as pp
from benchmarks.paper.columns import columns

from ..oracles import simulated_revenue

CLOSED = [column for column in columns() if column.best_known == column.upper_bound]
FANS = [column for column in columns() if column not in CLOSED]


@pytest.mark.parametrize(
    ("prices", "surcharge"),
    [([1, 1.25], None), ([0.6], None), ([0.4, 1, 0.7], None), ([0.3, 0.9, 0.5, 1.2, 0.6], None)]
    + [([1, 0.7], delta) for delta in (-1.6, -0.85, -0.7, -0.3, 0, 0.2, 1.5)],
)
def test_revenue_is_that_of_simulated_buyers(prices, surcharge):
    valuations = qmc.Sobol(len(prices), rng=0).random(2**16)
    qualities = np.random.default_rng(0).uniform(0, 2.5, (25, len(prices)))
    expected = [simulated_revenue(q, np.array(prices), surcharge, valuations) for q in qualities]
    np.testing.assert_allclose(pp.Monopolist(prices, surcharge)(qualities), expected, atol=2e-3)


@pytest.mark.parametrize("surcharge", [None, -0.8, -0.2, 0.3])
def test_gradients_in_qualities_and_prices(surcharge):
    qualities = (2.5 * torch.rand(20, 2).double()).requires_grad_()
    prices = torch.tensor([1, 0.7], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda q, p: pp.Monopolist(p, surcharge)(q), (qualities, prices)
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("surcharge", "expected"), [(None, 0.5), (-1, 0.5), (0, 0.5)])
def test_tied_offers_count_each_buyer_once(surcharge, expected, dtype):
    qualities = torch.tensor([[0, 2], [2, 0], [0, 0]], dtype=dtype, requires_grad=True)
    revenue = pp.Monopolist([1, 1], surcharge)(qualities)
    assert revenue.tolist() == pytest.approx([expected, expected, 0], abs=1e-6)
    assert torch.autograd.grad(revenue.sum(), qualities)[0].isfinite().all()


@pytest.mark.parametrize("column", CLOSED, ids=lambda column: column.label)
def test_the_gap_closes_on_the_papers_columns(column):
    solution = pp.solve(column.prior, column.payoff, seed=CLOSED.index(column))
    assert solution.value == pytest.approx(column.best_known, abs=1e-6)
    assert 0 <= solution.gap <= 1e-5 and solution.status == "gap closed"


@pytest.mark.slow
@pytest.mark.parametrize("column", [FANS[0], FANS[-1]], ids=lambda column: column.label)
def test_fans_of_thin_cells(column):
    solution = pp.solve(column.prior, column.payoff)
    assert column.best_known - 2e-6 <= solution.value <= column.upper_bound
    assert solution.status == "gap closed" and len(solution.masses) <= 64


def test_no_redundant_signal():
    assert len(pp.solve(pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.75])).masses) == 4


@pytest.mark.parametrize("column", columns()[::3], ids=lambda column: column.label)
def test_no_and_full_information(column):
    problem = column.prior, column.payoff
    assert pp.no_information(*problem) == pytest.approx(column.printed_no_information, abs=1e-4)
    assert pp.full_information(*problem) == pytest.approx(column.full_information, abs=2e-5)


def test_a_third_product_that_never_sells_changes_nothing():
    solution = pp.solve(pp.Prior.uniform([0, 0, 0], 2), pp.Monopolist([1, 2.5, 1.25]))
    assert solution.value == pytest.approx(pp.examples.get("monopolist").value, abs=1e-6)


@pytest.mark.parametrize(
    ("prices", "surcharge"),
    [
        ([0.6], None),
        ([1, 1.25], None),
        ([0.4, 1, 0.7], None),
        *(([1, 0.7], d) for d in (-1.6, -0.8, -0.3, 0, 0.4)),
    ],
)
def test_buyer_surplus_is_that_of_simulated_buyers(prices, surcharge):
    qualities = np.random.default_rng(0).uniform(0, 2.5, (25, 1, len(prices)))
    gains = qualities * qmc.Sobol(len(prices), rng=0).random(2**14) - prices
    best = gains.max(2) if surcharge is None else np.maximum(gains.max(2), gains.sum(2) - surcharge)
    found = pp.Monopolist(prices, surcharge).buyer_surplus(qualities[:, 0])
    np.testing.assert_allclose(found, best.clip(0).mean(1), atol=5e-5)
