"""Weights for given masses, in the module and in `solve`."""

import numpy as np
import ot
import pytest
import torch

import powerpersuade as pp

from ..oracles import grid_states, policy_value, soft_cells, wavy

F64 = torch.float64


def plain_masses(model, states):
    sites, weights = model.sites.detach().double(), model.weights.detach().double()
    parts = states.split(2048)
    totals = [len(part) * soft_cells(part, sites, weights, model.eps)[3] for part in parts]
    return sum(totals) / len(states)


@pytest.mark.parametrize(("count", "eps"), [(12, 1 / 256**2), (1000, 1e-4)])
def test_unequal_masses_are_reached(backend, count, eps):
    model = pp.LaguerrePersuasion(
        pp.Prior.uniform([0, 0], [1, 1]),
        wavy,
        sites=torch.rand(count, 2),
        eps=eps,
        backend=backend,
        dtype=F64,
    )
    masses = 0.2 + torch.rand(count, dtype=F64)
    model.fit_weights(masses)
    found = plain_masses(model, grid_states([0, 0], [1, 1], (256, 256)))
    assert (found * masses.sum() / masses - 1).abs().max() < 1e-6


def test_the_plan_is_pots(cloud_backend):
    states, sites, masses = (
        torch.randn(400, 2).double(),
        torch.randn(6, 2).double(),
        np.arange(1, 7),
    )
    model = pp.LaguerrePersuasion(
        pp.Prior.from_samples(states), wavy, sites=sites, eps=0.3, backend=cloud_backend, dtype=F64
    )
    model.fit_weights(masses)
    costs = ot.dist(states.numpy(), sites.numpy())
    plan = ot.sinkhorn(np.full(400, 1 / 400), masses / 21, costs, 0.3, "sinkhorn_log", 5000, 1e-12)
    np.testing.assert_allclose(model.assign(states).detach() / 400, plan, atol=1e-9)


@pytest.mark.parametrize(
    "sites", [[[0.5, 0.5]], [[0.2, 0.2], [0.2, 0.2], [0.9, 0.1]], [[9, 9], [9.1, 9], [-5, 0]]]
)
def test_single_equal_and_remote_sites(backend, sites):
    prior = pp.Prior.uniform([0, 0], [1, 1], 50)
    model = pp.LaguerrePersuasion(prior, wavy, sites=sites, eps=1e-3, backend=backend, dtype=F64)
    with torch.no_grad():
        model.fit_weights()
        assert not torch.is_grad_enabled()
    found = plain_masses(model, grid_states([0, 0], [1, 1], (50, 50)))
    assert (found * len(sites) - 1).abs().max() < 1e-6


def test_a_residual_is_reported():
    model = pp.LaguerrePersuasion(pp.Prior.from_samples([0, 1, 2]), wavy, sites=[0, 2.5], eps=1e-9)
    with pytest.warns(RuntimeWarning, match="residual.*double"):
        model.fit_weights([0.4, 0.6])


@pytest.mark.keops
def test_solve_on_keops_starts_from_sinkhorn(monkeypatch):
    from powerpersuade._transport import entropic

    starts, real = [], entropic.sinkhorn_weights
    monkeypatch.setattr(
        entropic, "sinkhorn_weights", lambda *args: starts.append(real(*args)) or starts[-1]
    )
    example = pp.examples.get("monopolist")
    solution = pp.solve(example.prior, example.payoff, backend="keops")
    assert solution.value == pytest.approx(example.value, abs=1e-6)
    assert np.isfinite(starts[0]).all()


def test_grading_on_a_curve_puts_the_masses_in_the_best_order():
    # For m³ on [0, 1] the best cells are intervals, so try every order.
    def earned(order):
        cuts = np.cumsum([0, *order])
        return np.diff(cuts) @ ((cuts[1:] + cuts[:-1]) / 2) ** 3

    orders = [(a, b, 1 - a - b) for a in (0.1, 0.3, 0.6) for b in (0.1, 0.3, 0.6) if a != b]
    solution = pp.solve(pp.Prior.uniform(0, 1), lambda m: m[:, 0] ** 3, masses=[10, 60, 30])
    assert solution.value == pytest.approx(max(map(earned, orders)), abs=1e-8)
    assert solution.masses.tolist() == pytest.approx([0.1, 0.6, 0.3], abs=1e-8)


def test_given_masses_in_the_plane():
    # The top eighth of y₁ + y₂ is a triangle with legs ½, and so has the mean (5/6, 5/6).
    example = pp.examples.get("product")
    solution = pp.solve(example.prior, example.payoff, masses=[1, 7])
    assert solution.value == pytest.approx((5 / 6) ** 2 / 8 + 7 / 8 * (19 / 42) ** 2, abs=1e-7)
    states = torch.quasirandom.SobolEngine(2, scramble=True, seed=0).draw(2**16, dtype=F64)
    masses = policy_value(solution, states, example.payoff)[1]
    assert solution.eps == 0 and masses.tolist() == pytest.approx([1 / 8, 7 / 8], abs=5e-4)


def test_given_masses_on_a_table():
    states = torch.randn(200, 2, dtype=F64)
    solution = pp.solve(pp.Prior.from_samples(states), wavy, masses=[0.1, 0.2, 0.7])
    value, masses = policy_value(solution, states, wavy)
    assert masses.tolist() == pytest.approx([0.1, 0.2, 0.7], abs=1e-7)
    assert solution.value == pytest.approx(value, abs=1e-10)
