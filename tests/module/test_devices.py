"""The meta device, on which a step can read no number and mix no devices."""

import pytest
import torch

import powerpersuade as pp

from ..oracles import (
    assert_agree,
    grid_states,
    loss_and_gradients,
    plain_loss_and_gradients,
    wavy,
)

PRIOR = pp.Prior.uniform([0, 0], [1, 1], 100)
STATES = grid_states([0, 0], [1, 1], (100, 100))
PAYOFFS = {
    "function": lambda: wavy,
    "unit demand": lambda: pp.Monopolist([0.3, 0.4]),
    "bundle": lambda: pp.Monopolist([0.3, 0.4], -0.1),
    "finite": lambda: pp.FiniteActions([[0, 0, 0], [1, 1, -1.2]], [0, 1]),
}


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_a_step_on_meta_reads_no_number_and_mixes_no_device(backend, payoff):
    model = pp.LaguerrePersuasion(PRIOR, PAYOFFS[payoff](), eta=0.1, backend=backend).to("meta")
    model.eps = 0.01
    (model() + model(PRIOR.sample(10, device="meta"))).backward()
    results = [model.sites.grad, model.weights.grad, *model.cells(), model.assign(STATES)]
    assert all(tensor.is_meta for tensor in [*results, *model.buffers()])


def test_no_tensor_is_made_on_the_default_device(backend):
    """The data is on the CPU and the default elsewhere, as with a module on a GPU."""
    model = pp.LaguerrePersuasion(
        PRIOR, wavy, 80, eps=2e-4, eta=0.01, backend=backend, dtype=torch.float64
    )
    with torch.device("meta"):
        model.fit_weights()
        found = loss_and_gradients(model)
    assert_agree(found, plain_loss_and_gradients(model, STATES), 1e-6)


@pytest.mark.parametrize("name", ["monopolist", "prosecutor", "bi_pooling"])
def test_solve_ignores_the_default_device(name):
    example = pp.examples.get(name)
    with torch.device("meta"):
        solution = pp.solve(example.prior, example.payoff, device="cpu")
        signals = solution.signal(solution.means.tolist())
    assert solution.value == pytest.approx(example.value, abs=1e-4) and signals.is_cpu


@pytest.mark.skipif(torch.cuda.is_available(), reason="torch sees a GPU")
def test_cuda_without_a_gpu_is_a_clear_error():
    with pytest.raises(ValueError, match="device .* no CUDA GPU"):
        pp.solve(PRIOR, wavy, device="cuda")
