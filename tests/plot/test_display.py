"""Summaries and pictures."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import pyplot
from matplotlib.collections import PolyCollection

import powerpersuade as pp

EXAMPLE = pp.examples.get("monopolist")


@pytest.fixture(scope="module")
def solution():
    return pp.solve(EXAMPLE.prior, EXAMPLE.payoff)


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


def marked(ax, label):
    return next(item for item in ax.collections if item.get_label() == label).get_offsets()


def test_summaries(solution):
    for summary in str(solution), solution._repr_html_():
        for part in "0.2647754", "gap closed", "no information", "0.2407 (gain +0.0240":
            assert part in summary
    table = pd.DataFrame(solution.table())
    assert table["mass"] @ table["payoff"] == pytest.approx(EXAMPLE.value, abs=1e-6)


def test_inequalities_describe_the_cells(solution):
    states = EXAMPLE.prior.sample(3000)
    for signal in range(len(solution.masses)):
        normals, limits = solution.inequalities(signal)
        assert (states @ normals.T <= limits).all(1).equal(solution.signal(states) == signal)


def test_labels_stay_text(ax):
    names = ["<script>x</script>", r"$\nosuch$"]
    prior = pp.Prior.from_samples(pd.DataFrame([[0, 0], [1, 0], [0, 1]], columns=names))
    solution = pp.solve(prior, lambda m: m[:, 0] ** 2)
    assert "<script>" not in solution._repr_html_() and "&lt;script" in solution._repr_html_()
    solution.plot(ax).figure.canvas.draw()  # as mathematics, the second name would not parse
    assert [ax.get_xlabel(), ax.get_ylabel()] == names


def test_drawn_cells_have_the_signals_masses(solution, ax):
    assert solution.plot(ax) is ax
    cells = next(item for item in ax.collections if isinstance(item, PolyCollection))
    corners = [path.vertices.T for path in cells.get_paths()]
    areas = [abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in corners]
    np.testing.assert_allclose(np.array(areas) / 4, solution.masses, atol=1e-9)
    np.testing.assert_allclose(marked(ax, "mean"), solution.means)


def test_intervals_are_drawn_as_bars(ax):
    example = pp.examples.get("threshold")
    pp.solve(example.prior, example.payoff).plot(ax)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_randomised_policy_is_drawn_as_shares(ax):
    example = pp.examples.get("staircase")
    solution = pp.solve(example.prior, example.payoff)
    solution.plot(ax)
    assert sum(isinstance(item, PolyCollection) for item in ax.collections) == len(solution.masses)


def test_a_projection_picks_the_telling_axes(ax):
    solution = pp.solve(pp.Prior.uniform([0] * 3, 1), lambda m: m[:, 0] * m[:, 2], 2)
    solution.plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y1", "y3")


def test_the_payoff_map_is_the_right_way_up(ax):
    pp.plot.payoff(pp.Prior.uniform([0, 0], [1, 4]), lambda m: m[:, 1], ax)
    image = ax.images[0]
    assert image.origin == "lower" and list(image.get_extent()) == pytest.approx([0, 1, 0, 4])
    assert image.get_array()[-1, 0] == pytest.approx(4, abs=0.01)


def test_the_price_touches_the_payoff(solution, ax):
    pp.plot.price(solution, EXAMPLE.payoff, ax)
    assert ax.images[0].get_array().min() < 1e-5 < 0.01 < ax.images[0].get_array().max()


def test_convergence_ends_at_the_result(solution, ax):
    ends = [line.get_ydata()[-1] for line in pp.plot.convergence(solution, ax).lines]
    assert ends == [solution.value, solution.upper_bound]


def test_animation_shows_each_snapshot_and_leaves_the_model(ax):
    model, snapshots = pp.LaguerrePersuasion(EXAMPLE.prior, EXAMPLE.payoff, 3), []
    for _ in range(2):
        snapshots.append(copy.deepcopy(model.state_dict()))
        model.sites.data = 2 * torch.rand(3, 2)
    sites = model.sites.clone()
    assert pp.plot.animate(model, snapshots, ax).to_jshtml().count("data:image/png") == 2
    np.testing.assert_allclose(marked(ax, "site"), snapshots[1]["sites"])
    assert model.sites.equal(sites)
