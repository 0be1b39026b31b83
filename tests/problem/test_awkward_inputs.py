"""Inputs that are untidy but must give the right answer."""

import gc

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import torch

import powerpersuade as pp

from ..oracles import assert_agree, loss_and_gradients, plain_loss_and_gradients, wavy

TABLE = np.random.default_rng(0).integers(0, 9, (30, 2))
MONOPOLIST = pp.examples.get("monopolist")


def squared(means):
    return (means**2).sum(1)


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda a: tuple(map(tuple, a)),
        lambda a: a.astype(np.uint8),
        read_only,
        lambda a: a[::-1].copy()[::-1],
        lambda a: a.astype(">f4"),
        lambda a: torch.tensor(a.T.copy()).T,
        lambda a: torch.tensor(a.repeat(2, 0), dtype=torch.float64, requires_grad=True)[::2],
        lambda a: pd.DataFrame(a, columns=["a", "b"]).astype("Int64"),
    ],
)
@pytest.mark.filterwarnings("ignore:a Prior copies")
def test_any_container(cloud_backend, form):
    states, sites = form(TABLE), form(TABLE[:4])
    model = pp.LaguerrePersuasion(
        pp.Prior.from_samples(states),
        wavy,
        sites=sites,
        eps=np.float32(2),
        backend=cloud_backend,
        dtype=torch.float64,
    )
    expected = plain_loss_and_gradients(model, torch.tensor(TABLE).double())
    assert_agree(loss_and_gradients(model), expected, 1e-9)
    assert model(states).item() == pytest.approx(expected[0].item())
    model.sites.data += 1
    assert (
        pp.Prior.from_samples(sites).sample(50).max() == TABLE[:4].max()
    )  # the caller's is intact


def test_named_columns_are_matched_up():
    table = pd.DataFrame(TABLE, columns=["risk", "yield"])
    solution = pp.solve(pp.Prior.from_samples(table), lambda m: m[:, 0] ** 2, 2)
    expected = solution.signal(TABLE)
    assert solution.signal(table[["yield", "risk"]].assign(note="text")).equal(expected)
    assert solution.signal(table.iloc[3][::-1]).item() == expected[3]
    assert "mean risk" in pd.DataFrame(solution.table())
    assert pp.Prior.from_samples(table["yield"]).names == ("yield",)
    with pytest.raises(ValueError, match="columns .*'other'.* has .*'yield'"):
        solution.signal(table.set_axis(["risk", "other"], axis=1))


@pytest.mark.parametrize("masses", [[25, 75], np.float32([0.25, 0.75]), pd.Series([1, 3])])
def test_masses_are_normalised(masses):
    assert pp.full_information(pp.Prior.from_samples([0.0, 2.0], masses), squared) == 3


@pytest.mark.parametrize(
    ("prior", "value"),
    [
        (lambda: pp.Prior.from_density([[1, 1], [0, 0]], 0, 2), 1 / 4 + 5 / 4),
        (lambda: pp.Prior.from_density([1, 0, 0, 1], 0, 4), (1 / 4 + 49 / 4) / 2),
        (lambda: pp.Prior.from_samples([0, 0, 0, 2, 2, 2, 1e9], [1] * 6 + [0]), 2),
        (lambda: pp.Prior.from_samples([[0, 3], [2, 3]]), 2 + 9),
        (lambda: pp.Prior.from_samples([[1, 2]] * 5), 5),
        (lambda: pp.Prior.from_samples([[1, 2]]), 5),
    ],
    ids=["half empty", "islands", "duplicates", "constant column", "all equal", "one state"],
)
def test_degenerate_priors(prior, value):
    solution = pp.solve(prior(), squared, 2)
    assert solution.value == pytest.approx(value, abs=1e-8) and solution.sites.isfinite().all()
    model = pp.LaguerrePersuasion(prior(), squared, 9)
    assert all(part.isfinite().all() for part in loss_and_gradients(model))


@pytest.mark.parametrize(
    ("scale", "shift", "times", "plus"),
    [(1, 1000, 1, 0), (100, 0, 1, 0), ([1000, 1], 0, 1, 0), (1, 0, 1e6, 0), (1, 0, 1, 1e6)],
)
def test_units_do_not_matter(scale, shift, times, plus):
    scale = torch.tensor(scale, dtype=torch.float64).expand(2)
    solution = pp.solve(
        pp.Prior.uniform(0 * scale + shift, 2 * scale + shift),
        lambda m: MONOPOLIST.payoff((m - shift) / scale) * times + plus,
    )
    plain, states = pp.solve(MONOPOLIST.prior, MONOPOLIST.payoff), MONOPOLIST.prior.sample(5000)
    assert (solution.value - plus) / times == pytest.approx(MONOPOLIST.value, abs=1e-6)
    assert (solution.signal(states * scale + shift) == plain.signal(states)).double().mean() > 0.995


def test_float32_far_from_the_origin(backend):
    prior = pp.Prior.uniform([1000, 1000], 1001, 100)
    sites = [[1000.25, 1000.5], [1000.75, 1000.5]]
    model = pp.LaguerrePersuasion(prior, wavy, sites=sites, eps=1e-6, backend=backend)
    assert model.cells().masses.tolist() == pytest.approx([0.5, 0.5], abs=1e-5)


@pytest.mark.parametrize("resolution", [1, (1, 5), 100])
def test_one_signal_or_one_state(backend, resolution):
    prior = pp.Prior.uniform([0, 0], [2, 4], resolution)
    model = pp.LaguerrePersuasion(prior, squared, 1, backend=backend)
    loss, of_sites, _ = loss_and_gradients(model)
    assert loss.item() == pytest.approx(-5) and of_sites.abs().max() < 1e-5
    assert pp.solve(prior, squared, 1).value == pytest.approx(5)


def test_more_signals_than_states():
    solution = pp.solve(pp.Prior.from_samples([1, 2, 3]), squared, 10)
    assert solution.means.tolist() == [[1], [2], [3]] and solution.signal([3, 1]).tolist() == [2, 0]


@pytest.mark.parametrize(
    "prior", [pp.Prior.uniform([0, 0], 1), pp.Prior.polytope([[0, 0], [1, 0], [0, 1]])]
)
def test_the_payoff_is_called_only_inside_the_domain(prior):
    limit = prior.sample(1000).sum(1).max().ceil()

    def payoff(means):
        assert (means >= 0).all() and (means <= 1).all() and (means.sum(1) <= limit + 1e-12).all()
        return (means[:, 0].sqrt() - means[:, 1].sqrt()) ** 2

    assert pp.solve(prior, payoff, 3).value > 0.05
    model = pp.LaguerrePersuasion(prior, payoff, sites=[[0.2, 0.2], [-50, -50]])
    assert all(part.isfinite().all() for part in loss_and_gradients(model))


@pytest.mark.parametrize(
    "payoff",
    [
        lambda m: np.prod(m, axis=1),
        lambda m: np.multiply(m[:, 0], m[:, 1]),
        lambda m: [a * b for a, b in m.tolist()],
        lambda m: m.prod(1, keepdim=True),
    ],
)
def test_numpy_and_column_payoffs(payoff):
    assert pp.solve(pp.Prior.uniform([0, 0], 1), payoff, 2).value == pytest.approx(5 / 18, abs=1e-6)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode, torch.enable_grad])
def test_global_state_is_left_alone(mode):
    def state():
        seeds = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        modes = torch.is_grad_enabled(), torch.is_inference_mode_enabled(), np.geterr()
        return seeds, modes, torch.get_default_dtype(), torch.get_num_threads(), style()

    def style():
        return {key: value for key, value in matplotlib.rcParams.items() if key != "backend"}

    with mode():
        before = state()
        problem = pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25])
        solution = pp.solve(*problem)
        solution.plot(matplotlib.figure.Figure().subplots())
        model = pp.LaguerrePersuasion(*problem, 4, seed=0, dtype=torch.float64)
        model.fit_weights()
        assert model.solution().upper_bound > MONOPOLIST.value
        assert state() == before
    assert solution.value == pytest.approx(MONOPOLIST.value, abs=1e-6)


@pytest.mark.slow
def test_annealing_keeps_memory_flat_and_compiles_nothing(backend):
    from powerpersuade._kernels.keops_runtime import _compiled

    def held():
        gc.collect()
        return sum(item.numel() for item in gc.get_objects() if type(item) is torch.Tensor)

    prior = pp.Prior.uniform([0, 0], 1, 32)
    model = pp.LaguerrePersuasion(prior, wavy, 6, backend=backend, dtype=torch.float64)
    model().backward()
    before, kernels = held(), len(_compiled)
    for model.eps in np.geomspace(1, 1e-6, 1000):
        model().backward()
    assert held() < before + 20 * 32**2 and len(_compiled) == kernels
