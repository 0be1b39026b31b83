"""The CUDA path: on a GPU where there is one, and else on the pretend device of tests/rehearsal."""

import os
import subprocess
import sys
import warnings
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pytest
import torch
from matplotlib.figure import Figure

import powerpersuade as pp
from powerpersuade._kernels import choice, keops_runtime

from ..oracles import (
    assert_agree,
    grid_states,
    loss_and_gradients,
    plain_loss_and_gradients,
    soft_cells,
    wavy,
)
from .test_devices import PAYOFFS

ROOT = Path(__file__).parents[2]
PRIOR, STATES = pp.Prior.uniform([0, 0], 1, 48), grid_states([0, 0], [1, 1], (48, 48))
fake_cuda = sys.modules.get("fake_cuda")
cuda = pytest.mark.cuda
rehearsed = pytest.mark.skipif(not fake_cuda, reason="only the rehearsal counts")


def rehearse(*command, flags=()):
    script = ["bash", ROOT / "tests" / "rehearsal" / "run", *flags, sys.executable, *command]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
    done = subprocess.run(script, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    return done.stdout


@pytest.mark.slow
@pytest.mark.keops
@pytest.mark.nvcc
def test_the_cuda_tests_pass_in_rehearsal():
    summary = rehearse("-m", "pytest", "-q", "-m", "cuda", "-p", "no:cacheprovider", __file__)
    assert " passed" in summary and "skipped" not in summary


@pytest.mark.slow
@pytest.mark.keops
@pytest.mark.nvcc
def test_auto_does_without_a_keops_that_cannot_compile():
    code = (
        "import fake_cuda, warnings, powerpersuade as pp; fake_cuda.install()\n"
        "with warnings.catch_warnings(record=True) as seen:\n"
        "    warnings.simplefilter('always')\n"
        "    for _ in range(2):\n"
        "        model = pp.LaguerrePersuasion(pp.Prior.uniform([0, 0], 2, 32),"
        " pp.Monopolist([1, 1]), device='cuda'); model().backward()\n"
        "print(model.backend, sum('not using KeOps' in str(one.message) for one in seen))"
    )
    assert rehearse("-c", code, flags=["--no-nvrtc-header"]) == "separable 1\n"


@contextmanager
def no_waits():
    if fake_cuda:
        fake_cuda.reset()
        yield
        assert not fake_cuda.waits
        return
    torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        torch.cuda.set_sync_debug_mode("default")


@cuda
@rehearsed
@pytest.mark.parametrize(
    ("name", "count", "eps", "launches", "waits"),
    [("auto", 12, 1 / 256, 70, 0), ("auto", 1024, 1e-4, 120, 2), ("dense", 1024, 1e-4, 120, 0)],
)
def test_launches_and_waits(name, count, eps, launches, waits):
    model = pp.LaguerrePersuasion(
        pp.Prior.uniform([0, 0], 1),
        lambda m: m.square().sum(1),
        sites=torch.rand(count, 2),
        eps=eps,
        backend=name,
        device="cuda",
    )
    with torch.no_grad():
        model() if name == "auto" else None  # it lays out its blocks
        model.sites += 0.01
    fake_cuda.reset()
    model().backward()
    print(fake_cuda.launches.total(), "launches,", fake_cuda.waits.total(), "waits")
    assert fake_cuda.launches.total() <= launches and fake_cuda.waits.total() <= waits
    assert (model.backend, fake_cuda.keops_launches()) == (
        ("keops", 4) if name == "auto" else (name, 0)
    )


@cuda
@pytest.mark.parametrize(("dtype", "relative"), [(torch.float64, 1e-6), (torch.float32, 2e-3)])
@pytest.mark.parametrize(("count", "eps", "eta"), [(12, 4e-3, 0), (5, 1e-4, 1e-3), (100, 2e-4, 0)])
def test_cuda_agrees_with_the_plain_formulas(backend, count, eps, eta, dtype, relative):
    model = pp.LaguerrePersuasion(PRIOR, wavy, count, eps=eps, eta=eta, backend=backend).to(
        "cuda", dtype
    )
    assert_agree(loss_and_gradients(model), plain_loss_and_gradients(model, STATES), relative)


@cuda
def test_tf32_changes_nothing(backend):
    model = pp.LaguerrePersuasion(PRIOR, wavy, 40, eps=3e-4, backend=backend, device="cuda")
    torch.set_float32_matmul_precision("high")
    try:
        with fake_cuda.tf32() if fake_cuda else nullcontext():
            found = loss_and_gradients(model), loss_and_gradients(model, STATES.float().cuda())
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
    for one in found:
        assert_agree(one, plain_loss_and_gradients(model, STATES), 1e-3)


@cuda
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_a_dense_cuda_step_never_waits_for_the_device(payoff):
    model = pp.LaguerrePersuasion(PRIOR, PAYOFFS[payoff](), eta=0.1, backend="dense", device="cuda")
    batch = PRIOR.sample(64, device="cuda")
    with no_waits():
        model.eps = 0.01
        (model() + model(batch)).backward()
    assert model.sites.grad.is_cuda


@cuda
@pytest.mark.parametrize("count", [1, 3])
def test_no_monopolist_waits(count):
    payoff = pp.Monopolist([0.5] * count).to("cuda")
    means = torch.rand(9, count, device="cuda").requires_grad_()
    with no_waits():
        payoff(means).sum().backward()
    assert means.grad.is_cuda


@cuda
def test_cuda_fit_weights(backend):
    model = pp.LaguerrePersuasion(PRIOR.to("cuda"), wavy, 20, eps=2e-3, backend=backend).double()
    model.fit_weights()
    masses = soft_cells(STATES, model.sites.cpu(), model.weights.cpu(), 2e-3)[3]
    assert model.sites.is_cuda and (20 * masses - 1).abs().max() < 1e-6


@cuda
@pytest.mark.parametrize("name", ["monopolist", "prosecutor", "bi_pooling", "censorship"])
def test_cuda_solve(name):
    example = pp.examples.get(name)
    solution = pp.solve(
        example.prior, example.payoff, device="cuda", backend="dense", reveal=True, prove=True
    )
    assert solution.value == pytest.approx(example.value, abs=1e-4)
    assert solution.proved, solution.message
    states = example.prior.sample(5, device="cuda")
    assert all(
        use(states).is_cuda for use in (solution.signal, solution.posterior_mean, solution.price)
    )


@cuda
def test_callables_that_hold_cuda_tensors():
    ones = torch.ones(2, dtype=torch.float64, device="cuda")

    def total(points):
        return (points * ones).sum(1)

    prior = pp.Prior.from_density(total, [0, 0], 1, 16)
    assert pp.evaluate(prior, total, lambda y: total(y) > 1) == pytest.approx(7 / 6, abs=1e-3)
    assert pp.plot.payoff(prior, total, Figure().subplots()).images
    held = pp.Monopolist([1, 1.25]).to("cuda")  # it has buffers, but no parameters
    solution = pp.solve(pp.Prior.uniform([0, 0], 2), held)
    assert solution.expect(held).item() == pytest.approx(0.2647754, abs=1e-6)
    assert pp.plot.price(solution, held, Figure().subplots()).images


@cuda
def test_a_seed_gives_one_result_under_deterministic_algorithms(backend):
    torch.use_deterministic_algorithms(True, warn_only=not fake_cuda)
    try:
        models = [
            pp.LaguerrePersuasion(PRIOR, wavy, 40, seed=1, backend=backend, device="cuda")
            for _ in "ab"
        ]
        assert_agree(*([part.cpu() for part in loss_and_gradients(model)] for model in models), 0)
    finally:
        torch.use_deterministic_algorithms(False)


@cuda
def test_auto_goes_on_if_a_kernel_fails_to_compile(monkeypatch):
    def fail(*_, **__):
        raise keops_runtime.CompileError("no kernel; a remedy")

    monkeypatch.setattr("powerpersuade._kernels.keops._KeopsPass._reduce", fail)
    monkeypatch.setattr(choice, "_failures", [])
    model = pp.LaguerrePersuasion(PRIOR, wavy, device="cuda")
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert_agree(loss_and_gradients(model), plain_loss_and_gradients(model, STATES), 2e-3)
    assert model.backend == "separable" and ["no kernel" in str(one.message) for one in seen] == [
        True
    ]


@cuda
def test_nccl_gets_cuda_tensors_from_a_module_on_the_cpu(monkeypatch):
    sent = []
    monkeypatch.setattr(torch.distributed, "ProcessGroup", str)
    monkeypatch.setattr(torch.distributed, "get_backend", lambda group: group)
    monkeypatch.setattr(torch.distributed, "get_global_rank", lambda *_: 0)
    for name in "all_reduce", "broadcast":
        monkeypatch.setattr(torch.distributed, name, lambda tensor, *_, **__: sent.append(tensor))
    pp.LaguerrePersuasion(PRIOR, wavy, backend="dense", group="nccl").to("cuda")().backward()
    assert sent and all(tensor.is_cuda for tensor in sent)
