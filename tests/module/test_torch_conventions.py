"""The module in other people's training loops."""

import copy
import io
import pickle

import pytest
import torch
from torch import nn
from torch.func import functional_call, grad, hessian, jvp, vmap

import powerpersuade as pp

from ..oracles import (
    assert_agree,
    grid_states,
    loss_and_gradients,
    plain_loss,
    plain_loss_and_gradients,
    wavy,
)

PRIOR = pp.Prior.uniform([0, 0], [1, 1], 40)
STATES = grid_states([0, 0], [1, 1], (40, 40))


def make(backend, **options):
    defaults = {"n_signals": 5, "eps": 0.01, "seed": 1, "dtype": torch.float64}
    return pp.LaguerrePersuasion(PRIOR, wavy, backend=backend, **defaults | options)


def of_sites(model):
    """The loss as a function of the sites: ours, and the plain formula."""
    weights = model.weights.detach()
    return (
        lambda sites: functional_call(model, {"sites": sites}, ()),
        lambda sites: plain_loss(STATES, sites, weights, model.eps, model.eta),
    )


@pytest.mark.parametrize(
    "optimiser",
    [
        lambda p: torch.optim.Adam(p, lr=0.02),
        lambda p: torch.optim.SGD(p, lr=0.3, momentum=0.8),
        lambda p: torch.optim.LBFGS(p, max_iter=2, line_search_fn="strong_wolfe"),
    ],
    ids=["Adam", "SGD", "LBFGS"],
)
def test_optimisers_with_a_scheduler(backend, optimiser):
    example = pp.examples.get("product")
    model = pp.LaguerrePersuasion(
        PRIOR, example.payoff, sites=[[0.3, 0.6], [0.7, 0.5]], eps=0.01, backend=backend
    )
    steps = optimiser(model.parameters())
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(steps, 120)

    def closure():
        steps.zero_grad()
        loss = model()
        loss.backward()
        return loss

    for _ in range(120):
        steps.step(closure)
        schedule.step()
    assert model.solution().value == pytest.approx(example.values[2], abs=1e-4)


def test_parameters_and_repr(backend):
    model = make(backend, dtype=None)
    assert dict(model.named_parameters()).keys() == {"sites", "weights"}
    assert model().dtype == torch.float32 and model().shape == ()
    assert model.eval()() == model.train()()
    assert "n_signals=5" in repr(model) and model.backend in repr(model)


def test_state_dict_carries_eps_and_no_grid(backend):
    model, other = make(backend), make(backend, seed=2, eps=0.5)
    loss, file = model(), io.BytesIO()
    other()
    torch.save(model.state_dict(), file)
    file.seek(0)
    other.load_state_dict(torch.load(file, weights_only=True))
    assert other.eps == 0.01 and other() == loss
    assert sum(value.numel() for value in model.state_dict().values()) == 10 + 5 + 1


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_are_equal_and_independent(backend, clone):
    model = make(backend)
    before = loss_and_gradients(model)
    twin = clone(model)
    assert_agree(loss_and_gradients(twin), before, 1e-14)
    twin.eps = 0.3
    twin.sites.data += 0.1
    assert model() == before[0] != twin()


def test_casting_up_leaves_no_float32_rounding(backend):
    model = make(backend, dtype=torch.float32, eps=1e-3)
    model()
    model.double()
    assert_agree(loss_and_gradients(model), plain_loss_and_gradients(model, STATES), 1e-10)
    assert model.to(torch.float32)().dtype == torch.float32 and model.eps == 1e-3


@pytest.mark.parametrize("eta", [0, 0.01])
def test_autocast_computes_in_float32(backend, eta):
    model = make(backend, dtype=torch.float32, eta=eta)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        loss = model()
    found = loss, *torch.autograd.grad(loss, [model.sites, model.weights])
    assert_agree(found, plain_loss_and_gradients(model, STATES), 1e-4)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_computes_in_float32(backend, dtype):
    model = make(backend).to(dtype)
    found, expected = loss_and_gradients(model), plain_loss_and_gradients(model, STATES)
    assert_agree(found[:1], expected[:1], 1e-5)
    assert_agree(found[1:], expected[1:], 1e-2)  # gradients have their parameter's dtype


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_first_call_without_grad_does_not_spoil_training(backend, mode):
    model = make(backend, dtype=torch.float32)
    model.double()
    with mode():
        model.eps = 0.02
        loss = model()
    expected = plain_loss_and_gradients(model, STATES)
    assert_agree([loss, *loss_and_gradients(model)[1:]], expected, 1e-9)


def test_backward_twice_and_after_eps_changed(backend):
    model = make(backend)
    expected, loss = plain_loss_and_gradients(model, STATES), model()
    model.eps = 0.2
    model()
    for _ in range(2):
        found = torch.autograd.grad(loss, [model.sites, model.weights], retain_graph=True)
        assert_agree(found, expected[1:], 1e-9)


@pytest.mark.parametrize(
    "transform",
    [
        lambda f, x: grad(f)(x),
        lambda f, x: jvp(f, (x,), (x.cos(),))[1],
        lambda f, x: hessian(f)(x),
        lambda f, x: torch.autograd.functional.hessian(f, x),
        lambda f, x: torch.autograd.functional.jacobian(f, x, vectorize=True),
        lambda f, x: vmap(f)(torch.stack([x, 1 - x, x / 2])),
        lambda f, x: vmap(grad(f))(torch.stack([x, 1 - x])),
    ],
    ids=["grad", "jvp", "hessian", "double-backward", "batched-backward", "vmap", "vmap-grad"],
)
def test_function_transforms(backend, transform):
    model = make(backend)
    ours, plain = (transform(f, model.sites.detach()) for f in of_sites(model))
    assert_agree([ours], [plain], 1e-8)


def test_transforms_on_a_chunked_dense_kernel(monkeypatch):
    monkeypatch.setattr("powerpersuade._kernels.dense.CHUNK_PAIRS", 2000)
    model = make("dense")
    batch = torch.stack([model.sites, 1 - model.sites]).detach()
    ours, plain = (vmap(hessian(f))(batch) for f in of_sites(model))
    assert_agree([ours], [plain], 1e-8)


@pytest.mark.slow
def test_compile_follows_eps(backend):
    torch.compiler.reset()
    model = make(backend, eta=0.01)
    compiled = torch.compile(model, backend="aot_eager", fullgraph=backend == "dense")
    for model.eps in 0.01, 0.003:
        assert_agree(loss_and_gradients(compiled), plain_loss_and_gradients(model, STATES), 1e-9)


@pytest.mark.slow
@pytest.mark.keops  # it needs the same compiler
def test_compile_with_inductor():
    torch.compiler.reset()
    model = make("dense")
    found = loss_and_gradients(torch.compile(model, fullgraph=True))
    assert_agree(found, plain_loss_and_gradients(model, STATES), 1e-9)


def test_prices_and_information_train_together():
    # With no information, price ½ earns ¼. No signal does better, since R ≤ q/4 is linear.
    payoff = pp.Monopolist(nn.Parameter(torch.tensor([0.9])))
    model = pp.LaguerrePersuasion(pp.Prior.uniform(0, 2, 256), payoff, 3, seed=0)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
    for _ in range(400):
        optimiser.zero_grad()
        model().backward()
        optimiser.step()
    assert "payoff.prices" in model.state_dict()
    assert payoff.prices.item() == pytest.approx(0.5, abs=0.01)
    assert -model().item() == pytest.approx(0.25, abs=1e-3)


def test_a_float32_network_serves_as_payoff():
    network = nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Linear(8, 1))
    model = pp.LaguerrePersuasion(PRIOR, network, 4)
    model().backward()
    assert network[0].weight.grad.abs().max() > 0
    solution = pp.solve(PRIOR, network, 3)
    expected = solution.masses.float() @ network(solution.means.float())[:, 0]
    assert solution.value == pytest.approx(expected.item(), abs=1e-6)
    assert network[0].weight.dtype == torch.float32


@pytest.mark.parametrize("eta", [0, 0.01])
def test_a_batch_gives_the_loss_on_that_batch(backend, eta):
    model, batch = make(backend, eta=eta), PRIOR.sample(500)
    assert_agree(loss_and_gradients(model, batch), plain_loss_and_gradients(model, batch), 1e-9)


def test_stochastic_ascent_finds_the_optimum():
    example = pp.examples.get("normal")
    model = pp.LaguerrePersuasion(example.prior, example.payoff, 4, seed=0)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.03)
    for _ in range(300):
        optimiser.zero_grad()
        model(example.prior.sample(4096)).backward()
        optimiser.step()
    assert model.solution().value == pytest.approx(example.values[4], abs=2e-3)
