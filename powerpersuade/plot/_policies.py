"""Pictures of which signal is sent in which state."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._geometry.clipping import clip_cells
from .._geometry.line import intervals
from .._geometry.shapes import Polygon
from .._geometry.space import Space
from .._inputs import Array, Names, as_count, as_states, to_numpy
from .._module import LaguerrePersuasion
from .._solution.report import axis_names
from .._solution.rule import Rule, chunks
from .._solution.solution import Solution
from . import _canvas as canvas

Policy = Solution | LaguerrePersuasion


class _Scene(NamedTuple):
    rule: Rule
    means: Array  # NaN for an empty cell
    outline: Array
    names: Names
    states: Array | None  # for a projection

    @classmethod
    def of(cls, policy: Policy) -> "_Scene":
        if isinstance(policy, Solution):
            return cls(
                policy._rule(), policy.means.numpy(), policy._outline, policy.names, policy._states
            )
        if not isinstance(policy, LaguerrePersuasion):
            raise TypeError(f"policy must be a Solution or a LaguerrePersuasion, not {policy!r}")
        with torch.no_grad():
            masses, means = map(to_numpy, policy.cells())
        space = Space(policy.prior._law, torch.device("cpu"))
        rule = Rule(to_numpy(policy.sites), to_numpy(policy.weights), policy.eps, policy._centre)
        means = np.where(masses[:, None] > 1e-4 / len(masses), means, np.nan)
        return cls(rule, means, space.outline(), policy.prior.names, space.examples())

    def blend(self, states: Array) -> Array:
        """The colours of the signals, mixed by their probabilities in each state."""
        palette = torch.from_numpy(canvas.colours(len(self.means)))
        parts = chunks(torch.from_numpy(states), len(palette))
        return torch.cat([self.rule.assign(part) @ palette for part in parts]).clamp(0, 1).numpy()


def cells(
    policy: Policy,
    ax: Axes | None = None,
    *,
    states: Any = None,
    dims: tuple[int, int] | None = None,
) -> Axes:
    """The cells of a solution or a module, with their means and the sites that lie inside.

    A randomised solution is drawn as in `assignments`. Above two dimensions, draws from the prior
    are projected on two coordinates.

    Parameters
    ----------
    states : (m, d), optional
        Points to show as well, such as the rows of a table.
    dims : (int, int), optional
        The coordinates of a projection: by default the two that the signal tells most about.
    """
    scene = _Scene.of(policy)
    if isinstance(policy, LaguerrePersuasion):
        scene = scene._replace(rule=scene.rule._replace(eps=0.0))
    points = None if states is None else as_states(states, scene.means.shape[1], scene.names)
    return _draw(scene, canvas.axes_or_new(ax), points, dims)


def assignments(policy: Policy, ax: Axes | None = None) -> Axes:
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
        (_line if dim == 1 else _plane)(scene, ax)
        if states is not None:
            across, up = _placed(states, 0.03).T
            ax.scatter(across, up, s=4, color="0.25", linewidths=0, zorder=3)
        palette = canvas.colours(len(scene.means))
        canvas.mark_means(ax, _placed(scene.means, 0.5), palette, numbered=True)
        canvas.frame(ax, scene.outline, scene.names, "probability of each signal")
    canvas.legend(ax)
    return ax


def _placed(points: Array, height: float) -> Array:
    return (
        points if points.shape[1] == 2 else np.column_stack([points, np.full(len(points), height)])
    )


def _line(scene: _Scene, ax: Axes) -> None:
    rule, palette = scene.rule, canvas.colours(len(scene.means))
    if rule.eps:
        states = canvas.pixels(scene.outline)
        ax.stackplot(
            states[:, 0],
            rule.assign(torch.from_numpy(states)).numpy().T,
            colors=palette,
            linewidth=0,
        )
    else:
        winners, cuts = intervals(rule.planes(), *(scene.outline[:, 0] - rule.centre))
        edge = 0.8 if len(winners) <= 20 else 0
        ax.bar(
            cuts[:-1] + rule.centre,
            1,
            np.diff(cuts),
            align="edge",
            color=palette[winners],
            edgecolor="0.2",
            linewidth=edge,
        )
    ax.set_ylim(0, 1)


def _plane(scene: _Scene, ax: Axes) -> None:
    rule, outline = scene.rule, scene.outline
    palette = canvas.colours(len(scene.means))
    if rule.eps:
        canvas.image(ax, outline, scene.blend(canvas.pixels(outline)))
    else:
        domain = Polygon(list(map(tuple, (outline - rule.centre).tolist())), [-1] * len(outline))
        shapes = clip_cells(domain, rule.planes())
        drawn = [k for k, shape in enumerate(shapes) if shape.points]
        corners = [np.array(shapes[k].points) + rule.centre for k in drawn]
        ax.add_collection(
            PolyCollection(corners, facecolors=palette[drawn], edgecolors="0.2", linewidths=0.6)
        )
    inside = ((rule.sites >= outline.min(0)) & (rule.sites <= outline.max(0))).all(1)
    size = 30 if len(palette) <= 20 else 8
    ax.scatter(
        rule.sites[inside, 0],
        rule.sites[inside, 1],
        s=size,
        facecolors="none",
        edgecolors="black",
        linewidths=0.8,
        zorder=3,
        label="site",
    )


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
    canvas.mark_means(
        ax, scene.means[:, [first, second]], canvas.colours(len(scene.means)), numbered=True
    )
    labels = axis_names(scene.names, dim)
    ax.set_xlabel(labels[first], **canvas.LITERAL)
    ax.set_ylabel(labels[second], **canvas.LITERAL)
