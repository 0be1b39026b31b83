"""Seeded random problems, and the changes that must not matter."""

import numpy as np
import pytest
import torch

import powerpersuade as pp

from ..oracles import assert_agree, grid_states, loss_and_gradients, wavy


@pytest.fixture(params=range(6))
def problem(request, backend):
    """A builder of one random module, in any units, and the numbers behind it."""
    rng = np.random.default_rng(request.param)
    count = rng.integers(2, 80)
    base = {
        "density": rng.random(rng.integers(5, 90, 2)) ** 3,
        "sites": rng.random((count, 2)),
        "weights": rng.normal(size=count) * 0.1 / count,
        "eps": 10 ** rng.uniform(-4, -1),
    }

    def build(scale=1.0, shift=0.0, **changes):
        p = base | changes
        return pp.LaguerrePersuasion(
            pp.Prior.from_density(p["density"], shift, shift + scale),
            lambda means: wavy((means - shift) / scale),
            sites=p["sites"] * scale + shift,
            weights=p["weights"] * scale**2,
            eps=p["eps"] * scale**2,
            backend=backend,
            dtype=torch.float64,
        )

    return build, base


def test_shifting_all_weights(problem):
    build, base = problem
    shifted = loss_and_gradients(build(weights=base["weights"] + 3))
    assert_agree(shifted, loss_and_gradients(build()), 1e-7)
    assert abs(shifted[2].sum()) < 1e-9


def test_permuting_signals(problem):
    build, base = problem
    order = torch.randperm(len(base["sites"]))
    loss, of_sites, of_weights = loss_and_gradients(build())
    permuted = build(sites=base["sites"][order], weights=base["weights"][order])
    assert_agree(loss_and_gradients(permuted), [loss, of_sites[order], of_weights[order]], 1e-8)


def test_changing_units(problem):
    build, _ = problem
    loss, of_sites, of_weights = loss_and_gradients(build(scale=100.0, shift=1000.0))
    assert_agree([loss, of_sites * 100, of_weights * 100**2], loss_and_gradients(build()), 1e-7)


def test_means_average_to_the_prior_mean(problem):
    build, base = problem
    density = torch.tensor(base["density"])
    expected = density.flatten() @ grid_states([0, 0], [1, 1], density.shape) / density.sum()
    masses, means = build().cells()
    assert_agree([masses.sum(), masses @ means], [torch.ones(()), expected], 1e-11)
