"""What users pickled with a release must load for good. The folders of data/ name the commit."""

import copy
import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

import powerpersuade as pp

from .oracles import assert_agree, grid_states, loss_and_gradients, plain_loss_and_gradients

DATA = Path(__file__).with_name("data") / "5afc909"
SECOND = DATA.with_name("c7dd493")
RELEASES = pytest.mark.parametrize("release", [DATA, SECOND], ids=lambda folder: folder.name)
# What each solution in that folder said, at the release that saved it.
ANSWERS = json.loads(gzip.decompress((SECOND / "answers.json.gz").read_bytes()))
SITES = [[0.5, 0.5], [1.5, 0.4], [0.6, 1.6]]
STATES = grid_states([0, 0], [2, 2], (16, 16))
# The mean of the first coordinate.
PRIOR_MEANS = {
    **{"polytope": 1 / 3, "array density": 5 / 8, "callable density": 3 / 4, "box in 4-D": 1 / 2},
    **{"shard": 1 / 4, "torch normal": 1, "torch gamma": 2, "torch batch": 1 / 2},
    **{"torch draws": 2 / 3, "dirichlet": 1 / 2, "normal in 2-D": 1, "scipy beta": 2 / 5},
    **{"scipy batch": 2, "scipy draws": 1, "poisson": 3, "poisson batch": 2},
}


def unpickled(name):
    return pickle.loads((DATA / name).read_bytes())


def unzipped(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


@RELEASES
def test_a_pickled_module(release):
    model = torch.load(release / "module.pt", weights_only=False)
    assert (model.sites.tolist(), model.eps, model.eta) == (SITES, 0.02, 0.01)
    assert_agree(loss_and_gradients(model), plain_loss_and_gradients(model, STATES), 1e-9)
    assert model(STATES).item() == pytest.approx(copy.deepcopy(model)().item())
    assert model.solution().upper_bound >= 0.2647753


def test_a_pickled_module_with_a_game():
    model = torch.load(DATA / "game_module.pt", weights_only=False)
    assert model().isfinite() and model.prior.names == ("guilt",)
    assert pp.solve(model.prior, model.payoff).value == pytest.approx(0.6, abs=1e-6)


@RELEASES
def test_a_state_dict(release):
    prior, payoff = pp.Prior.uniform([0, 0], 2, 16), pp.Monopolist([3, 3])
    model = pp.LaguerrePersuasion(prior, payoff, 3, dtype=torch.float64)
    model.load_state_dict(torch.load(release / "state_dict.pt", weights_only=True))
    assert (model.sites.tolist(), model.eps, payoff.prices.tolist()) == (SITES, 0.02, [1, 1.25])
    assert_agree(loss_and_gradients(model), plain_loss_and_gradients(model, STATES), 1e-9)


def test_a_pickled_partition(tmp_path):
    solution = unpickled("partition.pickle")  # m₁m₂ on the square, two signals
    solution.save(tmp_path / "again.json")
    for one in solution, pp.Solution.load(tmp_path / "again.json"):
        assert one.value == pytest.approx(5 / 18) and "signal limit" in str(one)
        assert one.signal([[0.2, 0.7], [0.4, 0.7]]).tolist() == [0, 1]
        assert one.price([[1, 1]]).item() >= 1 - 1e-9 and one.history[-1].n_signals == 2
        assert one.plot(Figure().subplots()).collections


def test_a_pickled_randomised_policy():
    solution = unpickled("randomised.pickle")  # the prosecutor
    chances = solution.assign(pd.DataFrame({"guilt": [0, 1]}))
    assert chances.flatten().tolist() == pytest.approx([4 / 7, 3 / 7, 0, 1], abs=1e-5)
    assert solution.table()["action"] == [0, 1] and "guilt" in solution._repr_html_()


@pytest.mark.parametrize(
    ("release", "name"),
    [(folder, name) for folder in (DATA, SECOND) for name in unzipped(folder / "priors.pickle.gz")],
    ids=lambda part: getattr(part, "name", part),
)
def test_pickled_priors(release, name):
    """Their tables are small, and so only roughly right."""
    prior = unzipped(release / "priors.pickle.gz")[name]
    mean = pytest.approx(PRIOR_MEANS[name], rel=0.03)
    assert pp.full_information(prior, lambda m: m[:, 0]) == mean
    assert prior.sample(20_000)[:, 0].mean().item() == mean
    assert pp.lloyd(prior, lambda m: m[:, 0], 1).value == mean


def test_released_solutions_have_the_newer_members():
    for one in unpickled("randomised.pickle"), pp.Solution.load(DATA.parent / "v1-randomised.json"):
        assert not one.proved and not len(one.multipliers)
        assert one.posterior_mean([1]).item() == pytest.approx(0.5, abs=1e-5)
        assert one.expect(lambda m: m[:, 0] ** 2).item() == pytest.approx(0.6 / 4, abs=1e-5)
        assert sum(region.mass for region in one.regions) == pytest.approx(1)
    assert [region.kind for region in unpickled("partition.pickle").regions] == ["pool"] * 2


def assert_answers(solution, expected):
    def assert_same(found, key):
        np.testing.assert_allclose(found, expected[key], rtol=1e-12, atol=1e-12, err_msg=key)

    states = torch.tensor(expected["states"], dtype=torch.float64)
    assert solution.signal(states, seed=1).tolist() == expected["signals"]
    assert_same(solution.posterior_mean(states, seed=1), "posterior_means")
    np.testing.assert_allclose(solution.price(states), expected["prices"], rtol=1e-9, atol=1e-12)
    assert_same(solution.expect(lambda m: m.square().sum(1)), "second_moment")
    for key in "sites", "weights", "eps", "multipliers":
        assert_same(getattr(solution, key), key)
    regions = json.dumps(solution.regions, default=torch.Tensor.tolist)
    assert json.loads(regions) == expected["regions"]
    assert str(solution) == expected["summary"]


@pytest.mark.parametrize("name", [name for name in ANSWERS if name != "frontier"])
@pytest.mark.parametrize("form", ["json", "pickle"])
def test_each_kind_of_solution_says_what_it_said(name, form, tmp_path):
    path = tmp_path / "solution"
    path.write_bytes(gzip.decompress((SECOND / f"{name}.{form}.gz").read_bytes()))
    solution = pp.Solution.load(path) if form == "json" else pickle.loads(path.read_bytes())
    solution.save(path)
    for one in solution, pp.Solution.load(path), pickle.loads(pickle.dumps(solution)):
        assert_answers(one, ANSWERS[name])
    assert solution.plot(Figure().subplots()).get_xlabel()


def test_a_pickled_frontier():
    outcomes = unzipped(SECOND / "frontier.pickle.gz")  # three buyers' values, 1, 2 and 3
    np.testing.assert_allclose(outcomes.points, [[0, 4 / 3], [2 / 3, 4 / 3], [0, 2]], atol=1e-9)
    for solution, expected in zip(outcomes.solutions, ANSWERS["frontier"], strict=True):
        assert_answers(solution, expected)
    assert outcomes.plot(Figure().subplots()).lines


def test_a_pickled_module_with_a_named_game():
    model = torch.load(SECOND / "game_module.pt", weights_only=False)  # the prosecutor
    assert model().item() == pytest.approx(-0.3)
    assert pp.solve(model.prior, model.payoff).table()["action"] == ["convict", "acquit"]
