"""Summaries and pictures."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import pyplot
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy import stats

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


def test_a_fan_is_drawn_as_one_region_with_the_curve_of_its_means(ax):
    fan = pp.solve(pp.Prior.uniform([0, 0], 1), lambda m: m.prod(1))
    fan.plot(ax)
    (curve,) = (line for line in ax.lines if line.get_label() == "means of a fan")
    x, y = curve.get_data()
    assert len(x) == len(fan.masses) > 100 and (np.diff(x + y) > 0).all()
    assert np.abs(x - y).max() < 0.01
    shade = next(item for item in ax.collections if item.get_label() == "fan")
    assert len(shade.get_facecolor()) == 1
    assert sum(len(item.get_paths()) for item in ax.collections if item is not shade) < 30


def test_intervals_are_drawn_as_bars(ax):
    example = pp.examples.get("threshold")
    pp.solve(example.prior, example.payoff).plot(ax)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_randomised_policy_is_drawn_as_shares(ax):
    example = pp.examples.get("staircase")
    solution = pp.solve(example.prior, example.payoff)
    solution.plot(ax)
    assert sum(isinstance(item, PolyCollection) for item in ax.collections) == len(solution.masses)


def test_a_projection_keeps_two_coordinates_that_decide_alone(ax):
    solution = pp.solve(pp.Prior.uniform([0] * 3, 1), lambda m: m[:, 0] * m[:, 2], 2)
    solution.plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y1", "y3")


def test_a_projection_parts_the_signals_of_a_wide_table(ax):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(500, 12)) @ rng.normal(size=(12, 12)) * 10.0 ** rng.integers(4, size=12)
    score = torch.tensor(1 / rows.std(0))
    solution = pp.solve(pp.Prior.from_samples(rows), lambda m: (m @ score) ** 2, 3)
    pp.plot.cells(solution, ax, states=rows)
    across = ax.collections[0].get_offsets()[:, 0]
    assert abs(np.corrcoef(across, rows @ score.numpy())[0, 1]) > 1 - 1e-9
    assert solution.signal(rows)[np.argsort(across)].diff().count_nonzero() == 2
    assert " y" in ax.get_xlabel() and ax.get_xlabel().endswith("…")
    assert pp.plot.cells(solution, dims=(0, "y5")).get_ylabel() == "y5"


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_heavy_tail_does_not_set_the_axes(is_saved, ax, tmp_path):
    law = stats.pareto(1.5)
    solution = pp.solve(pp.Prior.from_distribution(law), lambda m: (2 * (m - 4)).sigmoid())
    if is_saved:
        solution.save(tmp_path / "solution.json")
        solution = pp.Solution.load(tmp_path / "solution.json")
    upper, lower = solution.plot(ax).figure.axes
    assert law.ppf(0.9) < upper.get_xlim()[1] == lower.get_xlim()[1] < law.ppf(0.99)
    assert -0.5 < upper.get_ylim()[0] < 0 and 1 < upper.get_ylim()[1] < 2
    assert lower.get_position().y1 < upper.get_position().y0
    assert lower.get_ylabel() == "posterior mean"


def test_an_outlier_does_not_set_the_axes(ax):
    rows = np.vstack([np.random.default_rng(0).normal(size=(300, 2)), [[80, 60]]])
    pp.solve(pp.Prior.from_samples(rows), lambda m: m.square().sum(1), 4).plot(ax)
    assert 2 < ax.get_xlim()[1] < 5 and 2 < ax.get_ylim()[1] < 5


def test_panels_share_axes_that_were_placed_by_hand():
    ax = Figure().add_axes((0.2, 0.2, 0.6, 0.6))
    upper, lower = solved("threshold").plot(ax).figure.axes
    assert (lower.get_position().y0, upper.get_position().y1) == pytest.approx((0.2, 0.8))


def test_grades_are_marked_by_name(ax):
    masses = {"fail": 1, r"$\nosuch$": 3}
    pp.solve(pp.Prior.uniform(0, 1), lambda m: m**2, masses=masses, monotone=True).plot(ax)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == list(masses)


def test_the_payoff_of_two_categories_is_a_curve(ax):
    pp.plot.payoff(pp.Prior.categorical({"a": 1, "b": 1}), lambda m: m[:, 1] ** 2, ax)
    beliefs, heights = ax.lines[0].get_data()
    assert ax.get_xlabel() == "P(b)" and heights == pytest.approx(beliefs**2)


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


def solved(name, **options):
    example = pp.examples.get(name)
    return pp.solve(example.prior, example.payoff, **options)


def test_two_states_are_drawn_with_their_concave_envelope(ax):
    prior = pp.Prior.categorical({"innocent": 0.7, r"$\guilty$": 0.3})
    pp.solve(prior, pp.FiniteActions.from_table([[1, 0], [0, 1]], [0, 1])).plot(ax)
    ax.figure.canvas.draw()
    envelope = next(line for line in ax.lines if line.get_label() == "concave envelope")
    assert np.interp([0.1, 0.3, 0.8], *envelope.get_data()) == pytest.approx([0.2, 0.6, 1], 1e-2)
    assert marked(ax, "prior")[0].tolist() == pytest.approx([0.3, 0.6])


def test_three_states_are_drawn_on_the_simplex(ax):
    pp.solve(pp.Prior.categorical([1, 1, 2]), lambda m: m.square().sum(1)).plot(ax)
    corners = sorted(marked(ax, "belief").round(6).tolist())
    np.testing.assert_allclose(corners, [[0, 0], [0.5, 3**0.5 / 2], [1, 0]], atol=1e-5)


def test_more_states_are_drawn_as_a_table(ax):
    solved("inattention").plot(ax)
    odds = np.exp(1 / 0.3)  # of the right guess against each wrong one
    shown = np.sort(ax.images[0].get_array())
    np.testing.assert_allclose(shown, [np.r_[[1] * 7, odds] / (7 + odds)] * 8, atol=1e-4)


@pytest.mark.parametrize("reveal", [False, True])
def test_censorship_is_drawn_as_two_regions(reveal, ax):
    solved("censorship", reveal=reveal).plot(ax)
    assert [bars.get_label() for bars in ax.containers] == ["reveal", "pool"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([1 / 4, 3 / 4], abs=1e-4)


def test_atoms_are_drawn_as_atoms(ax):
    solved("prosecutor").plot(ax)
    dots = ax.figure.axes[1].collections[0].get_offsets()
    assert not ax.patches
    np.testing.assert_allclose(dots, [[0, 0], [0, 0.5], [1, 0.5]], atol=1e-6)
