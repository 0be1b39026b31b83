"""Pictures of which signal is sent in which state."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path

from .._geometry.cells.clipping import clip_cells
from .._geometry.cells.shapes import Polygon
from .._geometry.space import Space
from .._inputs import Array, Names, as_count, as_states, to_numpy
from .._module import LaguerrePersuasion
from .._planes import chunks
from .._solution import report
from .._solution.policies.base import Policy
from .._solution.policies.diagram import Diagram
from .._solution.regions import axis_names
from .._solution.solution import Solution
from . import _advice, _beliefs, _fans, _line
from . import _canvas as canvas

Drawable = Solution | LaguerrePersuasion
MARKED = 256  # with more signals, their marks would hide the cells
LEVELS = 24  # lines across a picture, along which a revealed statistic is constant
GREY = 0.75  # of a state that is revealed
EMPTY_CELL = 1e-4  # of an average cell's mass: a lighter cell of a module has no mark


class _Scene(NamedTuple):
    policy: Policy
    masses: Array
    means: Array  # NaN for an empty cell
    told: Array  # how many statistics each signal reveals, or stands in for revealing
    outline: Array
    names: Names
    states: Array | None  # for a projection
    atoms: Array | None = None  # rows (state, mass)
    fans: tuple[Array, ...] = ()  # the signals of each, in order
    has_sites: bool = True  # that are worth marking

    @classmethod
    def of(cls, shown: Drawable) -> "_Scene":
        if isinstance(shown, Solution):
            return cls._of_solution(shown)
        if isinstance(shown, LaguerrePersuasion):
            return cls._of_module(shown)
        raise TypeError(f"policy must be a Solution or a LaguerrePersuasion, not {shown!r}")

    @classmethod
    def _of_solution(cls, solution: Solution) -> "_Scene":
        backdrop = solution._backdrop
        return cls(
            solution._policy,
            solution.masses.numpy(),
            solution.means.numpy(),
            report.statistics_told(solution),
            backdrop.outline,
            solution.names,
            backdrop.draws,
            backdrop.atoms,
            solution._shape.fans,
            has_sites=solution._audience is None,
        )

    @classmethod
    def _of_module(cls, model: LaguerrePersuasion) -> "_Scene":
        with torch.no_grad():
            masses, means = map(to_numpy, model.cells())
        space = Space(model.prior._law, torch.device("cpu"))
        diagram = Diagram(to_numpy(model.sites), to_numpy(model.weights), model.eps, model._centre)
        means = np.where(masses[:, None] > EMPTY_CELL / len(masses), means, np.nan)
        names = model.prior.names
        outline = space.outline()
        return cls(diagram, masses, means, diagram.revealed, outline, names, space.examples())

    @property
    def colours(self) -> Array:
        """Of each signal. Beside a fan, the few pools get the first colours."""
        colours = canvas.colours(len(self.means))
        return colours[(self.told == 0).cumsum() - 1] if self.fans else colours

    def blend(self, states: Array) -> Array:
        """The colours of the signals, mixed by their probabilities in each state."""
        plain = np.where(self.told[:, None] > 0, GREY, self.colours)
        palette = torch.from_numpy(_fans.with_gradients(plain, self.fans, self.masses))
        parts = chunks(torch.from_numpy(states), len(palette))
        return torch.cat([self.policy.assign(part) @ palette for part in parts]).clamp(0, 1).numpy()


def cells(
    policy: Drawable,
    ax: Axes | None = None,
    *,
    states: Any = None,
    dims: tuple[int, int] | None = None,
) -> Axes:
    """The cells of a solution or a module, with their means and the sites that lie inside.

    Regions that reveal are hatched, and atoms are dots. A fan is shaded, with a few of its cells
    and the curve of its means. A randomised solution is drawn as in `assignments`.
    On a line, a solution also shows the payoff, the price and the posterior mean of
    each state. Above two dimensions, draws from the prior are projected on two coordinates. Over
    categories it is the concave envelope for two, the simplex for three, else P(signal | state).
    For `Receivers` it is that table, or else the cells, each named by its profile of advice.

    Parameters
    ----------
    states : (m, d), optional
        Points to show as well, such as the rows of a table.
    dims : (int, int), optional
        The coordinates of a projection: by default the two that the signal tells most about.
    """
    scene = _Scene.of(policy)
    if isinstance(policy, LaguerrePersuasion):
        scene = scene._replace(policy=replace(scene.policy.diagram, eps=0.0))
    points = None if states is None else as_states(states, scene.means.shape[1], scene.names)
    ax = canvas.axes_or_new(ax)
    if isinstance(policy, Solution) and policy._audience:
        if policy._backdrop.beliefs and points is None and dims is None:
            return _advice.table(policy, policy._audience, ax)
        return _advice.name_cells(policy, policy._audience, _draw(scene, ax, points, dims))
    if isinstance(policy, Solution) and points is None and dims is None:
        if policy._backdrop.beliefs:
            return _beliefs.draw(policy, ax)
        if policy._backdrop.curve is not None and scene.means.shape[1] == 1:
            _line.draw(policy, policy._backdrop.curve, ax)
            return ax
    return _draw(scene, ax, points, dims)


def assignments(policy: Drawable, ax: Axes | None = None) -> Axes:
    """The soft assignment χ at the policy's eps: each state mixes the colours of its signals."""
    return _draw(_Scene.of(policy), canvas.axes_or_new(ax), None, None)


def animate(
    model: LaguerrePersuasion, snapshots: Sequence[Mapping[str, Any]], ax: Axes | None = None
) -> FuncAnimation:
    """An animation of training, with a frame of `assignments` for each snapshot.

    Collect `copy.deepcopy(model.state_dict())` as you train. Show the result in Jupyter with
    `IPython.display.HTML(animation.to_jshtml())`, or write it with `animation.save("run.gif")`.
    """
    if not len(snapshots):
        raise ValueError(
            "snapshots is empty; collect copy.deepcopy(model.state_dict()) as you train"
        )
    stand_in, axes = copy.deepcopy(model), canvas.axes_or_new(ax)

    def show(index: int) -> list[Any]:
        stand_in.load_state_dict(snapshots[index])
        axes.clear()
        assignments(stand_in, axes).set_title(f"frame {index}", loc="left", fontsize="medium")
        return []

    figure: Any = axes.get_figure(root=True)
    return FuncAnimation(figure, show, frames=len(snapshots), interval=150)


def _draw(scene: _Scene, ax: Axes, states: Array | None, dims: tuple[int, int] | None) -> Axes:
    dim = scene.means.shape[1]
    if dim > 2:
        _projection(scene, ax, scene.states if states is None else states, dims)
    else:
        if dim == 1:
            _line.shares(scene.policy, scene.outline, ax)
            ax.set_ylim(0, 1)
        else:
            _plane(scene, ax)
        if states is not None:
            across, up = _placed(states, 0.03).T
            ax.scatter(across, up, s=4, color="0.25", linewidths=0, zorder=3)
        _mark_pools(scene, ax, _placed(scene.means, 0.5))
        canvas.frame(ax, scene.outline, scene.names, "probability of each signal")
    canvas.legend(ax)
    return ax


def _placed(points: Array, height: float) -> Array:
    return (
        points if points.shape[1] == 2 else np.column_stack([points, np.full(len(points), height)])
    )


def _mark_pools(scene: _Scene, ax: Axes, means: Array) -> None:
    pools = scene.told == 0
    if 0 < pools.sum() <= MARKED:
        shown = np.where(pools[:, None], means, np.nan)
        canvas.mark_means(ax, shown, scene.colours, numbered=True)


def _plane(scene: _Scene, ax: Axes) -> None:
    has_polygons = scene.policy.is_its_diagram
    if has_polygons:
        _polygons(scene, ax)
    elif scene.atoms is None:
        canvas.image(ax, scene.outline, scene.blend(canvas.pixels(scene.outline)))
    if scene.atoms is not None:
        _mark_atoms(scene, scene.atoms, ax)
    _fans.trace_means(scene.fans, scene.means, ax)
    shows_cells = scene.atoms is None or has_polygons
    if shows_cells and scene.has_sites and len(scene.policy) <= MARKED and not scene.told.any():
        _mark_sites(scene, ax)


def _mark_atoms(scene: _Scene, atoms: Array, ax: Axes) -> None:
    states = atoms[:, :2].copy()
    style: dict[str, Any] = {"edgecolors": "0.2", "linewidths": canvas.THIN / 2, "clip_on": False}
    sizes = canvas.areas(atoms[:, 2])
    colours = scene.blend(states)
    ax.scatter(states[:, 0], states[:, 1], sizes, colours, zorder=2, label="state", **style)


def _mark_sites(scene: _Scene, ax: Axes) -> None:
    sites = scene.policy.diagram.sites
    inside = ((sites >= scene.outline.min(0)) & (sites <= scene.outline.max(0))).all(1)
    size = 30 if len(sites) <= 20 else 8
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": canvas.THIN}
    ax.scatter(sites[inside, 0], sites[inside, 1], s=size, zorder=3, label="site", **style)


def _polygons(scene: _Scene, ax: Axes) -> None:
    diagram = scene.policy.diagram
    outline = scene.outline
    domain = Polygon(list(map(tuple, (outline - diagram.centre).tolist())), [-1] * len(outline))
    shapes = clip_cells(domain, diagram.planes())
    cells = {k: np.array(one.points) + diagram.centre for k, one in enumerate(shapes) if one.points}
    if scene.fans:
        _fans.shade(scene.fans, cells, scene.masses, ax)
    others = np.setdiff1d(list(cells), np.concatenate([[], *scene.fans]))
    for told in np.unique(scene.told[others]):
        drawn = others[scene.told[others] == told].tolist()
        style = _cell_style(scene, told, drawn)
        ax.add_collection(PolyCollection([cells[signal] for signal in drawn], **style))
    for signal in np.flatnonzero(scene.policy.revealed == 1).tolist():
        if signal in cells:
            _levels(scene.policy.statistics_of(signal)[0], cells[signal], outline, ax)


def _cell_style(scene: _Scene, told: int, signals: list[int]) -> dict[str, Any]:
    """For cells that each reveal, or stand in for revealing, so many statistics."""
    width = canvas.THIN if len(signals) <= MARKED else 0
    if told >= 2:
        return {**canvas.REVEALED, "label": "reveal", "linewidths": 0}
    if told == 1:
        is_stand_in = not scene.policy.revealed.any()
        return {**canvas.PROJECTED, "label": "project", "linewidths": 0 if is_stand_in else width}
    colours = scene.colours[signals]
    alpha = None if scene.atoms is None else canvas.FAINT
    return {"facecolors": colours, "edgecolors": "0.2", "linewidths": width, "alpha": alpha}


def _levels(statistic: Array, cell: Array, outline: Array, ax: Axes) -> None:
    """The states on one line get the same message."""
    heights, along = outline @ statistic, np.array([-statistic[1], statistic[0]])
    ends = np.outer([(outline @ along).min(), (outline @ along).max()], along)
    starts = np.outer(np.linspace(heights.min(), heights.max(), LEVELS), statistic)
    lines = LineCollection(
        list((starts[:, None] + ends) / (statistic @ statistic)), colors="0.3", lw=canvas.THIN
    )
    lines.set_clip_path(Path(cell), ax.transData)
    ax.add_collection(lines, autolim=False)


def _projection(
    scene: _Scene, ax: Axes, states: Array | None, dims: tuple[int, int] | None
) -> None:
    dim = scene.means.shape[1]
    if dims is None:
        spread = np.ptp(scene.outline, axis=0) if states is None else states.std(0)
        told = np.nanstd(scene.means, axis=0) / np.where(spread > 0, spread, np.inf)
        dims = tuple(np.sort(np.argsort(-told)[:2]))
    first, second = (as_count(axis, "dims", least=0, most=dim - 1) for axis in dims)
    if states is not None:
        ax.scatter(
            states[:, first], states[:, second], s=12, color=scene.blend(states), linewidths=0
        )
    if states is not None and scene.policy.revealed.any():
        points = torch.from_numpy(states)
        signals = scene.policy.assign(points).argmax(1)
        moved = scene.policy.posterior(points, signals, torch.from_numpy(scene.means)[signals])
        ax.scatter(moved[:, first], moved[:, second], s=2, color="black", label="posterior mean")
    _mark_pools(scene, ax, scene.means[:, [first, second]])
    labels = axis_names(scene.names, dim)
    ax.set_xlabel(labels[first], **canvas.LITERAL)
    ax.set_ylabel(labels[second], **canvas.LITERAL)
