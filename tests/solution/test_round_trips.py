"""Each kind of solution survives a file and a pickle, and the fixtures open for good."""

import json
import pickle
import pickletools

import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

import powerpersuade as pp

from .test_saving import DATA, public_fields

UNIT, SQUARE = pp.Prior.uniform(0, 1), pp.Prior.uniform([0, 0], 1)


def squared(means):
    return means.square().sum(1)


def entropy(beliefs):
    return -torch.xlogy(beliefs, beliefs).sum(1)


def example(name, **options):
    found = pp.examples.get(name)
    return found.prior, found.payoff, options


def trial(**options):
    judge = pd.DataFrame({"innocent": [1, 0], "guilty": [0, 1]}, ["acquit", "convict"])
    prior = pp.Prior.categorical({"innocent": 0.7, "guilty": 0.3})
    return prior, pp.FiniteActions.from_table(judge, [0, 1]), options


def costly_trial():
    prior, game, options = trial()
    return prior, game - 2 * pp.MutualInformation(prior), options


PROBLEMS = {
    "revealing": lambda: example("censorship", reveal=True, prove=True),
    "stand-ins": lambda: example("censorship"),
    "fan": lambda: example("product"),
    "score": lambda: (pp.Prior.uniform([0] * 4, 1), lambda m: (3 * m.sum(1) - 7).sigmoid(), {}),
    "projecting": lambda: example("correlated_normal", reveal=True),
    "beliefs": lambda: example("inattention"),
    "names": trial,
    "cost": costly_trial,
    "constrained": lambda: trial(at_least=[(entropy, 0.5)]),
    "lottery": lambda: (UNIT, squared, {"at_least": [(lambda m: -squared(m), -0.3)]}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_round_trips(name, tmp_path):
    prior, payoff, options = PROBLEMS[name]()
    solution, states = pp.solve(prior, payoff, **options), prior.sample(500)
    solution.save(tmp_path / "saved.json")
    for copy in pp.Solution.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(solution)):
        assert public_fields(copy) == public_fields(solution) and str(copy) == str(solution)
        assert repr(copy.regions) == repr(solution.regions)
        assert copy.multipliers.equal(solution.multipliers)
        assert copy.posterior_mean(states, seed=1).equal(solution.posterior_mean(states, seed=1))
        torch.testing.assert_close(copy.price(states), solution.price(states))
        assert copy.expect(payoff).item() == pytest.approx(solution.value, abs=1e-3)
        copy.plot(Figure().subplots()).figure.savefig(tmp_path / "drawn.png")


def test_a_price_that_is_the_payoff_is_not_saved(tmp_path):
    solution = pp.solve(SQUARE, lambda m: (3 * m).logsumexp(1), reveal=True)
    assert solution.price([[0, 0]]).item() == pytest.approx(0.6931472)
    solution.save(tmp_path / "saved.json")
    with pytest.raises(ValueError, match="price cannot be given"):
        pp.Solution.load(tmp_path / "saved.json").price([[0, 0]])


def test_the_revealing_fixture():
    solution = pp.Solution.load(DATA / "v2-revealing.json")  # 3m² − 2m³ on [0, 1]
    assert solution.proved and solution.value == pytest.approx(539 / 1024)
    assert [region.kind for region in solution.regions] == ["reveal", "pool"]
    assert solution.posterior_mean([0.1, 0.9]).flatten().tolist() == pytest.approx([0.1, 5 / 8])
    assert solution.price([0.1]).item() == pytest.approx(0.028, abs=1e-4)


def test_the_constrained_fixture():
    solution = pp.Solution.load(DATA / "v2-constrained.json")  # the prosecutor, entropy ≥ 0.5
    assert solution.expect(entropy).item() == pytest.approx(0.5, abs=1e-7)
    assert solution.table()["action"] == ["convict", "acquit"] and solution.multipliers > 0
    assert solution.assign(["guilty", "innocent"])[:, 0] @ torch.tensor([0.3, 0.7]).double() == (
        pytest.approx(solution.value)
    )


@pytest.mark.parametrize(
    "change", [{"proved": "yes"}, {"regions": [{"kind": "other"}]}, {"action_names": ["one"]}]
)
def test_damage_is_refused(change, tmp_path):
    document = json.loads((DATA / "v2-constrained.json").read_text("utf-8"))
    (tmp_path / "file").write_text(json.dumps(document | change))
    with pytest.raises(ValueError, match="damaged"):
        pp.Solution.load(tmp_path / "file")


def test_the_lottery_fixture():
    """m² on [0, 1], capped at 0.28: reveal all with probability 0.36, or else nothing."""
    solution = pp.Solution.load(DATA / "v3-lottery.json")
    assert solution.value == pytest.approx(0.28) == solution.expect(squared).item()
    beliefs = solution.posterior_mean(torch.full((20_000,), 0.125), seed=0)
    assert set(beliefs.flatten().tolist()) == {0.125, 0.5}
    assert (beliefs == 0.125).double().mean().item() == pytest.approx(0.36, abs=0.02)
    assert solution.price([0.3]).item() == pytest.approx(0.28)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "other"}, "kind of policy 'other'"),
        ({"chances": [0.5, 0.6]}, "chances are not probabilities"),
        ({"parts": [1, 2]}, "expected an object"),
        ({"kind": "diagram"}, "'sites' is missing"),
        ({"kind": "diagram", "sites": [[0]], "weights": [0], "eps": 0, "centre": [0]}, "1 signals"),
    ],
)
def test_a_damaged_policy_is_refused(change, message, tmp_path):
    document = json.loads((DATA / "v3-lottery.json").read_text("utf-8"))
    document["policy"] |= change
    (tmp_path / "file").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        pp.Solution.load(tmp_path / "file")


@pytest.mark.parametrize("fans", [[[0, 99999]], [[]], [[-1]], [[0.5]], [3], [["a"]], "fan"])
def test_a_damaged_fan_is_refused(fans, tmp_path):
    document = json.loads((DATA / "v3-lottery.json").read_text("utf-8"))
    document["shape"]["fans"] = fans
    (tmp_path / "file").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"damaged.*fan"):
        pp.Solution.load(tmp_path / "file")


def test_a_pickle_names_no_other_class_of_ours():
    pickled = pickle.dumps(pp.Solution.load(DATA / "v3-lottery.json"), protocol=2)
    named = [name for code, name, _ in pickletools.genops(pickled) if code.name == "GLOBAL"]
    ours = [name for name in named if name.startswith("powerpersuade")]
    assert ours == ["powerpersuade._solution.solution Solution"]
