"""A module's compiled `Monopolist` against the same payoff in torch."""

import pytest
import torch

import powerpersuade as pp
from powerpersuade._kernels import compiled
from powerpersuade._module.native_revenue import native_revenues

from ..oracles import assert_agree

pytestmark = pytest.mark.skipif(compiled.library() is None, reason="no compiled kernel")
MARKETS = [([1, 1.25], None), ([0.6], None), ([0.4, 1, 0.7], None), ([0.3, 0.9, 0.5, 1.2], None)]
MARKETS += [([1, 0.7], surcharge) for surcharge in (-1.6, -0.85, -0.7, -0.3, 0, 0.2, 1.5)]


def with_slopes(payoff, qualities):
    qualities = qualities.clone().requires_grad_()
    values = payoff(qualities)
    return values.detach(), torch.autograd.grad(values.sum(), qualities)[0]


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-12), (torch.float32, 1e-4)])
@pytest.mark.parametrize(("prices", "surcharge"), MARKETS)
def test_values_and_slopes(prices, surcharge, dtype, error):
    shop = pp.Monopolist(prices, surcharge)
    qualities = (2.7 * torch.rand(2000, len(prices)) - 0.2).to(dtype)
    found = with_slopes(lambda means: native_revenues(shop, means), qualities)
    assert_agree(found, with_slopes(shop, qualities.double()), error)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_slopes_where_all_offers_tie(count):
    """Along the diagonal, revenue is p (1 − (p/q)^n); by symmetry each product has a share."""
    shop, qualities = pp.Monopolist([1.0] * count), torch.full((1, count), 2.0).double()
    for payoff in shop, lambda means: native_revenues(shop, means):
        value, slopes = with_slopes(payoff, qualities)
        assert value.item() == pytest.approx(1 - 0.5**count)
        assert slopes[0].tolist() == pytest.approx([0.5 ** (count + 1)] * count)


@pytest.mark.parametrize("surcharge", [None, -0.3])
def test_second_derivatives_of_the_loss(surcharge):
    shop = pp.Monopolist([1, 0.7], surcharge)
    products = []
    for payoff in shop, lambda means: shop(means):
        prior = pp.Prior.uniform([0, 0], 2, 32)
        model = pp.LaguerrePersuasion(prior, payoff, 5, eps=0.1, seed=0, dtype=torch.float64)
        (slopes,) = torch.autograd.grad(model(), model.sites, create_graph=True)
        products.append(torch.autograd.grad(slopes.square().sum(), [model.sites, model.weights]))
    assert_agree(*products, 1e-10)


def test_hooks_and_new_prices_are_heeded():
    shop = pp.Monopolist([1, 1.25])
    model = pp.LaguerrePersuasion(pp.Prior.uniform([0, 0], 2, 32), shop, seed=0)
    before = model().item()
    with shop.register_forward_hook(lambda module, inputs, values: 2 * values):
        assert model().item() == pytest.approx(2 * before, rel=1e-5)
    shop.prices.fill_(5)
    assert model().item() == 0
    shop.prices[0] = torch.nan
    with pytest.raises(ValueError, match="NaN"):
        model()
