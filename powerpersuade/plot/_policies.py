"""Pictures of which signal is sent in which state."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path

from .._geometry.cells.clipping import clip_cells
from .._geometry.cells.shapes import Polygon
from .._inputs import Array, as_states
from .._module import LaguerrePersuasion
from .._solution.solution import Solution
from . import _advice, _beliefs, _fans, _line, _projection
from . import _canvas as canvas
from ._scene import Drawable, Scene

LEVELS = 24  # lines across a picture, along which a revealed statistic is constant


def cells(
    policy: Drawable,
    ax: Axes | None = None,
    *,
    states: Any = None,
    dims: tuple[Any, Any] | None = None,
) -> Axes:
    """The cells of a solution or a module, with their means and the sites that lie inside.

    Regions that reveal are hatched, and atoms are dots. A fan is shaded, with a few of its cells
    and the curve of its means. A randomised solution is drawn as in `assignments`.
    On a line, a solution gets two panels: `ax` shrinks to show the payoff and the price, and new
    axes below show the posterior mean. Heavy tails are left out. Above two dimensions, draws from
    the prior are projected on the two directions in which the means vary most. Over
    categories it is the concave envelope for two, the simplex for three, else P(signal | state).
    For `Receivers` it is that table, or else the cells, each named by its profile of advice.

    Parameters
    ----------
    states : (m, d), optional
        Points to show as well, such as the rows of a table.
    dims : pair, optional
        Two coordinates to project on instead, by number or by name.
    """
    scene = Scene.of(policy)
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
    return _draw(Scene.of(policy), canvas.axes_or_new(ax), None, None)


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


def _draw(scene: Scene, ax: Axes, states: Array | None, dims: tuple[Any, Any] | None) -> Axes:
    backdrop = scene.backdrop
    dim = scene.means.shape[1]
    if dim > 2 or backdrop.draws is not None:
        _projection.draw(scene, ax, backdrop.draws if states is None else states, dims)
    else:
        if dim == 1:
            _line.shares(scene.policy, backdrop.view, ax)
            ax.set_ylim(0, 1)
        else:
            _plane(scene, ax)
        if states is not None:
            across, up = _placed(states, 0.03).T
            ax.scatter(across, up, s=4, color="0.25", linewidths=0, zorder=3)
        canvas.frame(ax, backdrop.view, scene.names, "probability of each signal")
        scene.mark_pools(ax, _placed(scene.means, 0.5))
        canvas.note_tails(ax, backdrop.bulk is not None)
    canvas.legend(ax)
    return ax


def _placed(points: Array, height: float) -> Array:
    return (
        points if points.shape[1] == 2 else np.column_stack([points, np.full(len(points), height)])
    )


def _plane(scene: Scene, ax: Axes) -> None:
    has_polygons = scene.policy.is_its_diagram
    if has_polygons:
        _polygons(scene, ax)
    elif scene.backdrop.atoms is None:
        colours = scene.blend(canvas.pixels(scene.backdrop.view))
        canvas.image(ax, scene.backdrop, colours)
    if scene.backdrop.atoms is not None:
        _mark_atoms(scene, scene.backdrop.atoms, ax)
    _fans.trace_means(scene.fans, scene.means, ax)
    shows_cells = scene.backdrop.atoms is None or has_polygons
    if (
        shows_cells
        and scene.has_sites
        and len(scene.policy) <= canvas.MARKED
        and not scene.told.any()
    ):
        _mark_sites(scene, ax)


def _mark_atoms(scene: Scene, atoms: Array, ax: Axes) -> None:
    states = atoms[:, :2].copy()
    style: dict[str, Any] = {"edgecolors": "0.2", "linewidths": canvas.THIN / 2}
    style["clip_on"] = scene.backdrop.bulk is not None
    sizes = canvas.areas(atoms[:, 2])
    colours = scene.blend(states)
    ax.scatter(states[:, 0], states[:, 1], sizes, colours, zorder=2, label="state", **style)


def _mark_sites(scene: Scene, ax: Axes) -> None:
    sites = scene.policy.diagram.sites
    low, high = scene.backdrop.view
    inside = ((sites >= low) & (sites <= high)).all(1)
    size = 30 if len(sites) <= 20 else 8
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": canvas.THIN}
    ax.scatter(sites[inside, 0], sites[inside, 1], s=size, zorder=3, label="site", **style)


def _polygons(scene: Scene, ax: Axes) -> None:
    diagram = scene.policy.diagram
    outline = scene.backdrop.outline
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


def _cell_style(scene: Scene, told: int, signals: list[int]) -> dict[str, Any]:
    """For cells that each reveal, or stand in for revealing, so many statistics."""
    width = canvas.THIN if len(signals) <= canvas.MARKED else 0
    if told >= 2:
        return {**canvas.REVEALED, "label": "reveal", "linewidths": 0}
    if told == 1:
        if scene.policy.revealed.any():  # its level lines take the place of a hatch
            return {**canvas.PROJECTED, "label": "project", "linewidths": width, "hatch": None}
        return {**canvas.PROJECTED, "label": "project", "linewidths": 0}
    colours = scene.colours[signals]
    alpha = None if scene.backdrop.atoms is None else canvas.FAINT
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
