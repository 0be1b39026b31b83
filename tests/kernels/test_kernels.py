"""Every back end against the plain formulas."""

import numpy as np
import pytest
import torch
from torch.func import functional_call

import powerpersuade as pp
from powerpersuade._kernels import compiled

from ..oracles import (
    assert_agree,
    grid_states,
    loss_and_gradients,
    plain_loss_and_gradients,
    soft_cells,
    wavy,
)

F64 = torch.float64


def on_cube(shape, count, backend, dtype=F64, **options):
    """A module with random weights, and its states."""
    low, high = [0] * len(shape), [1] * len(shape)
    options.setdefault("sites", torch.rand(count, len(shape), dtype=F64))
    options.setdefault("weights", 0.1 / count * torch.randn(count, dtype=F64))
    prior = pp.Prior.uniform(low, high, shape)
    model = pp.LaguerrePersuasion(prior, wavy, backend=backend, dtype=dtype, **options)
    return model, grid_states(low, high, shape)


def assert_plain(model, states, relative=1e-6, masses=None):
    expected = plain_loss_and_gradients(model, states, masses)
    assert_agree(loss_and_gradients(model), expected, relative)


@pytest.mark.parametrize("eta", [0, 0.01])
@pytest.mark.parametrize("eps", [2e-5, 5e-4, 0.05])
@pytest.mark.parametrize(("shape", "count"), [((256, 256), 5), ((100, 100), 300), ((64, 200), 40)])
def test_loss_and_gradients(backend, shape, count, eps, eta):
    assert_plain(*on_cube(shape, count, backend, eps=eps, eta=eta))


@pytest.mark.parametrize("eps", [2e-4, 0.02])
@pytest.mark.parametrize("shape", [(1000,), (30, 21, 26)])
def test_other_dimensions(backend, shape, eps):
    assert_plain(*on_cube(shape, 20, backend, eps=eps, eta=0.001))


@pytest.mark.parametrize("eps", [1e-4, 4e-3])
def test_float32_is_close(backend, eps):
    assert_plain(*on_cube((128, 128), 30, backend, torch.float32, eps=eps), relative=2e-3)


def test_clustered_samples_while_sites_move_and_eps_anneals(cloud_backend):
    centres = torch.rand(7, 2, dtype=F64)
    states = centres[torch.randint(7, (12000,))] + 0.04 * torch.randn(12000, 2, dtype=F64)
    masses = torch.rand(12000, dtype=F64)
    prior = pp.Prior.from_samples(states, masses)
    model = pp.LaguerrePersuasion(prior, wavy, 60, backend=cloud_backend, dtype=F64)
    for eps in 0.05, 3e-3, 2e-4, 2e-5:
        model.eps = eps
        model.sites.data += 0.03 * torch.randn_like(model.sites)
        assert_plain(model, states, masses=masses)
        assert model.cells().masses.sum().item() == pytest.approx(1, abs=1e-12)


def test_density_with_empty_regions(backend):
    masses = torch.rand(90, 70, dtype=F64)
    masses[:45], masses[:, 20:50] = 0, 0  # two islands
    prior = pp.Prior.from_density(masses, 0, 1)
    model = pp.LaguerrePersuasion(prior, wavy, 25, eps=3e-4, backend=backend, dtype=F64)
    assert_plain(model, grid_states([0, 0], [1, 1], (90, 70)), masses=masses.flatten())


def test_crowded_and_remote_sites(backend):
    sites = torch.cat([0.5 + 0.01 * torch.randn(40, 2), 3 * torch.randn(10, 2)]).double()
    assert_plain(*on_cube((150, 150), 50, backend, sites=sites, eps=5e-5))


def test_gradcheck(backend):
    model, _ = on_cube((20, 24), 4, backend, eps=0.01, eta=0.01)

    def loss(sites, weights):
        return functional_call(model, {"sites": sites, "weights": weights}, ())

    assert torch.autograd.gradcheck(loss, (model.sites, model.weights), check_forward_ad=True)
    assert torch.autograd.gradgradcheck(loss, (model.sites, model.weights))


def test_cells_and_assign(backend):
    model, states = on_cube((50, 50), 6, backend, eps=0.01)
    chi, _, _, masses, means = soft_cells(states, model.sites, model.weights, 0.01)
    found = model.cells()
    assert_agree([found.masses, found.means, model.assign(states)], [masses, means, chi], 1e-10)


@pytest.mark.parametrize("dtype", [torch.float32, F64])
@pytest.mark.parametrize("eps", [1e-6, 0.01])
def test_empty_cells_and_equal_sites_stay_finite(backend, dtype, eps):
    sites = [[0.3, 0.3], [0.3, 0.3], [0.8, 0.6], [500, -900], [0.5, 0.5]]
    model, _ = on_cube((64, 64), 5, backend, dtype, sites=sites, weights=[0, 0, 0, 0, -50], eps=eps)
    assert all(part.isfinite().all() for part in loss_and_gradients(model))
    masses = model.cells().masses
    assert masses.sum().item() == pytest.approx(1, abs=1e-5)
    assert masses[0].item() == pytest.approx(masses[1].item())
    assert masses[3:].tolist() == [0, 0]


def test_backward_recomputes_what_it_could_not_keep(monkeypatch):
    monkeypatch.setattr("powerpersuade._kernels.blocked.KEPT_NUMBERS", 0)
    assert_plain(*on_cube((100, 100), 200, "separable", eps=1e-4))


@pytest.mark.parametrize("dtype", [torch.float32, F64])
@pytest.mark.parametrize("seed", range(20))
def test_auto_on_random_shapes(seed, dtype):
    rng = np.random.default_rng(seed)
    dim, count = rng.choice([1, 2, 3, 4, 7, 16, 17]), rng.integers(2, 60)
    options = {"eps": dim * 10 ** rng.uniform(-3.5, -1), "dtype": dtype}
    if seed % 2 and dim < 7:
        shape = tuple(rng.integers(2, int(20_000 ** (1 / dim)), dim).tolist())
        model, states = on_cube(shape, count, "auto", **options)
    else:
        states = torch.rand(rng.integers(50, 9000), dim, dtype=F64)
        model = pp.LaguerrePersuasion(pp.Prior.from_samples(states), wavy, count, **options)
    assert_plain(model, states, 1e-8 if dtype == F64 else 2e-3)


@pytest.mark.parametrize("eta", [0, 0.1])
@pytest.mark.parametrize("name", ["sites", "weights"])
def test_a_parameter_that_became_nan_is_named(backend, name, eta):
    model, states = on_cube((40, 40), 5, backend, eps=1e-4, eta=eta)
    getattr(model, name).data[3] = torch.nan
    for use in model, model.cells, lambda: model(states), lambda: model.assign(states):
        with pytest.raises(ValueError, match=f"{name} must be finite, but has nan in row 3"):
            use()


def test_auto_picks_separable_on_a_cpu_grid_if_nothing_was_compiled(monkeypatch):
    monkeypatch.setattr("powerpersuade._kernels.compiled.library", lambda: None)
    assert on_cube((32, 32), 3, "auto")[0].backend == "separable"


@pytest.fixture(params=[(16, 1), (32, 2), (64, 3)], ids=["any CPU", "AVX2", "AVX-512"])
def each_cpu(request):
    """The compiled kernel with vectors of at most so many bytes, on so many threads."""
    if (native := compiled.library()) is None:
        pytest.skip("the compiled kernel was not built")
    before = torch.get_num_threads()
    native.use_vectors(request.param[0])
    torch.set_num_threads(request.param[1])
    yield
    native.use_vectors(64)
    torch.set_num_threads(before)


@pytest.mark.parametrize(("dtype", "relative"), [(F64, 1e-9), (torch.float32, 2e-3)])
def test_every_compiled_path(each_cpu, dtype, relative):
    for shape, count in ((90, 75), 7), ((70, 70), 150), ((18, 20, 22), 9):
        assert_plain(*on_cube(shape, count, "auto", dtype, eps=2e-3, eta=1e-3), relative)
    for dim, count in (1, 3), (3, 13), (4, 4), (21, 6):
        states = torch.rand(9001, dim, dtype=F64)
        model = pp.LaguerrePersuasion(
            pp.Prior.from_samples(states), wavy, count, eta=1e-3, dtype=dtype
        )
        expected = plain_loss_and_gradients(model, states)
        for batch in (), (states,), (states.T.contiguous().T.to(dtype),):
            assert_agree(loss_and_gradients(model, *batch), expected, relative)


def test_rounded_matrix_products_change_nothing():
    model, states = on_cube((64, 64), 30, "dense", torch.float32, eps=3e-4)
    torch.set_float32_matmul_precision("medium")
    try:
        found = loss_and_gradients(model)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert_agree(found, plain_loss_and_gradients(model, states), 1e-3)
