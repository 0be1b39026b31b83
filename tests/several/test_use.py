"""Names, refusals, stopping, saving and pictures."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import pyplot

import powerpersuade as pp
from benchmarks.receivers import firms_on_a_cube
from benchmarks.whole_program import auction, firms
from powerpersuade._linear import highs

from .games import named_firms, pennies, worst_regret

DATA = Path(__file__).parents[1] / "data"
ECONOMY = pp.Prior.categorical({"good": 0.5, "bad": 0.5})
EVEN = pp.Prior.categorical([1, 1])
UTILITIES, SENDER = firms(2)[:2]
PROBLEMS = {
    "named": lambda: (ECONOMY, named_firms()),
    "plans": lambda: (ECONOMY, named_firms(private=False, knows={"north": ["no", "yes"]})),
    "line": lambda: (pp.Prior.uniform(0, 1), firms_on_a_cube(2, 1)),
    "square": lambda: (pp.Prior.uniform([0, 0], 1), firms_on_a_cube(3, 2)),
    "cube": lambda: (pp.Prior.uniform([0, 0, 0], 1), firms_on_a_cube(2, 3)),
    "samples": lambda: (
        pp.Prior.from_samples(np.arange(40).reshape(20, 2) % 7 / 7),
        firms_on_a_cube(2, 2),
    ),
    "alone": lambda: (pp.Prior.uniform(0, 1), pp.Receivers([[[0, 0], [1, -0.7]]], [0, 1])),
}


def test_the_result_is_in_the_users_names():
    solution = pp.solve(pp.Prior.categorical({"good": 0.25, "bad": 0.75}), named_firms())
    table = pd.DataFrame(solution.table())
    both = table[(table.north == "invest") & (table.south == "invest")]
    assert both["mean good"].tolist() == [1] and both.mass.tolist() == pytest.approx([0.25])
    for shown in repr(solution), solution._repr_html_():
        assert "north earns" in shown and "Who is told what" in shown and "in private" in shown
    assert solution.assign(["good"]).tolist() == [[0, 0, 0, 1]]


def test_what_a_receiver_knows_follows_the_states():
    """She sees the state, so only the other can be misled; he meets her in the good state alone."""
    for knows in {"north": {"good": 1, "bad": 0}}, [["b", "g"], None]:
        assert pp.solve(ECONOMY, named_firms(knows=knows)).value == pytest.approx(1 + 0.45 / 2)


def test_plans_do_not_depend_on_the_order_of_the_states():
    """She sees the state, so she never invests in the bad one."""

    def game(states, sender):
        def profits(profile, state):
            return {
                firm: invests * (1 if state == "good" else -1) for firm, invests in profile.items()
            }

        knows = {"north": {"good": "up", "bad": "down"}}
        actions = {"north": [0, 1], "south": [0, 1]}
        return pp.Receivers.from_function(
            actions, states, profits, sender, private=False, knows=knows
        )

    first = game(["bad", "good"], lambda profile, state: profile["south"])
    misled = game(["good", "bad"], lambda profile, state: profile["north"] * (state == "bad"))
    with pytest.raises(ValueError, match="the most that can be had is 0;"):
        pp.solve(ECONOMY, first, at_least=[(misled, 0.4)])


def test_one_receivers_frame_is_matched_by_its_labels():
    judge = pd.DataFrame({"innocent": [1, 0], "guilty": [0, 1]}, index=["acquit", "convict"])
    prior = pp.Prior.categorical({"guilty": 0.3, "innocent": 0.7})
    solution = pp.solve(prior, pp.Receivers.from_table({"judge": judge}, [0, 1]))
    assert solution.value == pytest.approx(0.6)
    assert set(solution.table()["judge"]) == {"acquit", "convict"}


def test_names_stay_text():
    odd = "<b>$x_$\n"
    receivers = pp.Receivers.from_table({odd: UTILITIES[0], "mass": UTILITIES[1]}, SENDER)
    solution = pp.solve(ECONOMY, receivers)
    assert "<b>$" not in solution._repr_html_() and odd not in repr(solution)
    assert sum(solution.table()["mass"]) == pytest.approx(1)
    solution.plot().figure.canvas.draw()
    pyplot.close("all")


def from_function(utilities, actions=None, states=(0, 1)):
    actions = actions or {"a": [0, 1], "b": [0, 1]}
    return pp.Receivers.from_function(actions, states, utilities, lambda profile, state: 0)


def idle(states="xy", **actions):
    """No array tells its receivers, actions or states apart."""
    actions = {name: list(menu) for name, menu in (actions or {"a": "LR", "b": "LR"}).items()}
    return from_function(lambda profile, state: dict.fromkeys(profile, 0), actions, list(states))


def table(utilities=UTILITIES, sender=SENDER, **options):
    return pp.Receivers.from_table(utilities, sender, **options)


def solve(**options):
    return pp.solve(ECONOMY, table(), **options)


HUGE = np.broadcast_to(0.0, (2,) * 30 + (2,))
WIDE = np.broadcast_to(0.0, (1000, 1000, 1000))
REFUSALS = {
    r"\(2, 3, 2\) but .* \(2, 2, 2\)": lambda: table([UTILITIES[0], np.zeros((2, 3, 2))]),
    r"sender has shape \(3,\) but .* \(2, 2, 2\)": lambda: table(sender=[0, 1, 2]),
    r"3 arrays of shape \(2, 2, 2\)": lambda: table([UTILITIES[0]] * 3),
    r"\(3,\) but the states have \(2,\)": lambda: table(knows=[[0, 1, 2], None]),
    "knows has 1 entries": lambda: table(knows=[[0, 1]]),
    "knows names .'west'": lambda: named_firms(knows={"west": [0, 1]}),
    "must be finite": lambda: table(sender=SENDER * np.nan),
    "private must be": lambda: table(private="no"),
    "utilities is empty": lambda: table([]),
    "1073741824 profiles .* 1048576": lambda: table([HUGE] * 30, HUGE),
    "would hold": lambda: table([WIDE] * 2, WIDE),
    "past the limit": lambda: from_function(pytest.fail, dict.fromkeys(range(99), (0, 1))),
    "expected a dict with a number for each": lambda: from_function(lambda p, s: {"a": 1}),
    r"\['b'\] must be finite": lambda: from_function(lambda p, s: {"a": 1, "b": np.nan}),
    "states has a label twice": lambda: from_function(pytest.fail, states=[1, 1]),
    r"dimension 3 but .* \(2, 2, 2\)": lambda: pp.solve(pp.Prior.categorical([1] * 3), table()),
    "same labels": lambda: pp.solve(pp.Prior.categorical({"up": 1, "down": 1}), named_firms()),
    "need Prior.categorical": lambda: pp.solve(pp.Prior.uniform([0, 0], 1), table()),
    "cannot be added to": lambda: table() - pp.MutualInformation(ECONOMY),
    "about 10.18 profiles": lambda: from_function(pytest.fail, dict.fromkeys("ab", range(10**9))),
    r"\['b'\] is None": lambda: from_function(lambda p, s: {"a": 1, "b": None}),
    r"receivers \['b', 'a'\]; expected": lambda: pp.frontier(EVEN, idle(), idle(b="LR", a="LR")),
    r"gives 'a' the actions \['R', 'L'\]": lambda: pp.solve(EVEN, idle()).expect(
        idle(a="RL", b="LR")
    ),
    "lists other states": lambda: pp.frontier(EVEN, idle(), idle(states="yx")),
    "would not obey the solution's": lambda: pp.solve(ECONOMY, named_firms()).expect(
        named_firms(private=False, knows={"north": [0, 1]})
    ),
    "reveal=True cannot go with Receivers": lambda: solve(reveal=True),
    "n_signals cannot": lambda: solve(n_signals=2),
    "masses cannot": lambda: solve(masses=[1, 1]),
    "randomize=False cannot": lambda: solve(randomize=False),
    "has other utilities": lambda: solve(at_least=[(table(firms(2, 0.1).utilities), 0)]),
    "differs in private": lambda: pp.frontier(ECONOMY, table(), table(private=False)),
    "differs in knows": lambda: pp.frontier(ECONOMY, table(), table(knows=[[0, 1], None])),
    "must be Receivers": lambda: solve(at_least=[(lambda m: m[:, 0], 0)]),
    "second cannot be Receivers": lambda: pp.frontier(ECONOMY, lambda m: m[:, 0], table()),
    "not a function of one posterior mean": lambda: pp.LaguerrePersuasion(ECONOMY, table()),
    "payoff cannot be Receivers": lambda: pp.lloyd(ECONOMY, table(), 2),
    "would not obey": lambda: solve().expect(table(firms(2, -0.3).utilities)),
    "requires a gradient": lambda: solve().expect(table(sender=torch.ones(2, 2).requires_grad_())),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_time_at_all(name):
    prior, receivers = PROBLEMS[name]()
    optimum = pp.solve(prior, receivers).value
    solution = pp.solve(prior, receivers, time_limit=0)
    assert solution.value <= optimum + 1e-9 <= solution.upper_bound + 2e-9
    assert solution.expect(receivers).item() == pytest.approx(solution.value)
    assert solution.status == "time limit"


def test_a_stopped_search_goes_on_until_it_is_obeyed():
    assert pennies(private=True).solve(time_limit=0).value == pytest.approx(0.5)
    with pytest.raises(ValueError, match="no public signal"):
        pennies(private=False).solve(time_limit=0)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_stopped_search_goes_no_further(dim):
    """Silence does not meet the level, and the first advice that does is not yet the best."""
    prior, receivers = pp.Prior.uniform([0] * dim, 1), firms_on_a_cube(2, dim)
    optimum = pp.solve(prior, receivers).value
    solution = pp.solve(prior, receivers, at_least=[(receivers, 0.2)], time_limit=0)
    assert 0.2 <= solution.value < optimum - 1e-6 and solution.status == "time limit"


@pytest.mark.parametrize("call", [1, 3, 6])
def test_ctrl_c(call, monkeypatch):
    run, calls = highs.LinearProgram._run, []

    def interrupted(program):
        calls.append(program)
        if len(calls) == call:
            raise KeyboardInterrupt
        return run(program)

    monkeypatch.setattr(highs.LinearProgram, "_run", interrupted)
    game = auction(21)
    solution = game.solve()
    assert solution.status == "interrupted"
    assert solution.value <= -0.1449731 + 1e-7 <= solution.upper_bound + 2e-7
    joint = (solution.masses[:, None] * solution.means).numpy()
    assert worst_regret(game.utilities, solution.actions.numpy(), joint, private=True) < 1e-9


@pytest.mark.parametrize("name", ["line", "square"])
def test_the_callback_stops_it_with_what_it_has(name):
    solution = pp.solve(*PROBLEMS[name](), callback=lambda step: step.round == 1)
    assert solution.status == "interrupted" and len(solution.history) == 3
    assert solution.value >= solution.history[1].value - 1e-12 > solution.no_information


@pytest.mark.parametrize("name", PROBLEMS)
def test_saving_and_drawing(name, tmp_path):
    prior, receivers = PROBLEMS[name]()
    solution = pp.solve(prior, receivers)
    solution.save(tmp_path / "file")
    states = prior.sample(50, seed=0)
    for copy in pp.Solution.load(tmp_path / "file"), pickle.loads(pickle.dumps(solution)):
        assert repr(copy) == repr(solution) and copy.table() == solution.table()
        assert torch.equal(copy.assign(states), solution.assign(states))
        assert torch.equal(copy.receiver_welfare, solution.receiver_welfare)
        assert copy.expect(receivers).item() == pytest.approx(solution.value)
        ax = copy.plot()
        labels = ax.get_legend().get_texts() if ax.get_legend() else ax.get_xticklabels()
        assert len(labels) == len(solution.masses) and labels[0].get_text().startswith("0: (")
    pyplot.close("all")


def test_the_fixtures():
    named = pp.Solution.load(DATA / "v3-receivers.json")
    assert named.value == pytest.approx(29 / 20) == named.expect(named_firms()).item()
    assert named.table()["south"] == ["wait", "invest", "wait", "invest"]
    blend = pp.Solution.load(DATA / "v3-blend.json")
    advice = blend.actions[blend.signal([[0.1, 0.1], [0.9, 0.1], [0.9, 0.9]], seed=0)]
    assert advice.tolist() == [[0, 0], [1, 0], [1, 1]]


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["actions", 0], [0]),
        (["actions", 0, 0], -1),
        (["receiver_welfare"], 1),
        (["audience", "names"], []),
        (["audience", "action_names"], [["a"], ["b"]]),
        (["audience", "action_names"], [[1, 2], [3, 4]]),
        (["policy", "layers"], []),
        (["policy", "layers", 0, "shares", 0, 0], 2),
    ],
)
def test_a_damaged_file_is_refused(path, value, tmp_path):
    part = document = json.loads((DATA / "v3-blend.json").read_text("utf-8"))
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    (tmp_path / "file").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        pp.Solution.load(tmp_path / "file")
