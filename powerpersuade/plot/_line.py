"""A policy on a line, in two panels: the payoff and the price above, the posterior mean below."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._geometry.line import intervals
from .._inputs import Array
from .._solution import report
from .._solution.policies.base import Policy
from .._solution.regions import BI_POOL, REVEAL, SHOWN_SIGNALS
from .._solution.solution import Solution
from . import _canvas as canvas

SHOWN = 0.02  # a signal is drawn at the states where it has this probability
FEW_ATOMS = 60
PANELS = 3, 2  # their heights
PALE = 0.18  # the alpha of the regions behind the payoff
HEADROOM = 0.5  # of the payoff's range: the price may rise so far above it, and is then cut off
THICKEST = 9  # the area of a dot on the line of a signal that is sent for sure


def shares(policy: Policy, view: Array, ax: Axes, **style: Any) -> None:
    """The probability of each signal, over the whole height of the axes."""
    palette = canvas.colours(len(policy))
    style["transform"] = ax.get_xaxis_transform()
    if not policy.is_its_diagram:
        states = canvas.pixels(view)
        chances = policy.assign(torch.from_numpy(states)).numpy().T
        ax.stackplot(states[:, 0], chances, colors=palette, linewidth=0, **style)
        return
    winners, cuts = _cells(policy, view)
    _bars(ax, cuts[:-1], np.diff(cuts), color=palette[winners], **style)


def _cells(policy: Policy, view: Array) -> tuple[Array, Array]:
    diagram = policy.diagram
    winners, cuts = intervals(diagram.planes(), *(view[:, 0] - diagram.centre))
    return winners, cuts + diagram.centre


def _bars(ax: Axes, starts: Array, widths: Array, **style: Any) -> None:
    edge = canvas.THIN if len(starts) <= SHOWN_SIGNALS else 0
    ax.bar(starts, 1, widths, align="edge", linewidth=edge, **{"edgecolor": "0.2", **style})


def draw(solution: Solution, curve: Array, ax: Axes) -> None:
    """`ax` becomes the upper panel."""
    backdrop = solution._backdrop
    view = backdrop.view
    lower = _panel_below(ax)
    pools = report.statistics_told(solution) == 0
    if backdrop.atoms is None or len(backdrop.atoms) > FEW_ATOMS:
        for panel, alpha in (ax, PALE), (lower, canvas.FAINT):
            if pools.all():
                shares(solution._policy, view, panel, alpha=alpha)
            else:
                _regions(solution, panel, alpha)
    limits = view[:, 0] if backdrop.atoms is None else canvas.padded(view[:, 0])
    states, heights = curve[(curve[:, 0] >= view[0]) & (curve[:, 0] <= view[1])].T
    prices = solution.price(states).numpy() if len(states) else states
    payoff_and_price(states, heights, prices, ax)
    _posteriors(solution, lower, bool(pools.all()))
    canvas.frame(lower, view, solution.names, "posterior mean")
    lower.set(xlim=limits, ylim=canvas.padded(view[:, 0]))
    ax.set_ylabel("value")
    ax.set_xlabel(lower.get_xlabel(), visible=False, **canvas.LITERAL)  # the panels share it
    _mark_pools(solution, pools, ax)
    means = solution.means.numpy()[pools]
    beyond = int(((means < view[0]) | (means > view[1])).sum())
    canvas.note_tails(lower, backdrop.bulk is not None, beyond)
    canvas.legend(ax, columns=5)
    ax.figure.sca(ax)


def _panel_below(ax: Axes) -> Axes:
    """Share the place that the axes have between them and new ones."""
    ax.tick_params(labelbottom=False)
    if place := ax.get_subplotspec():
        panels = place.subgridspec(2, 1, height_ratios=PANELS, hspace=0.06)
        ax.set_subplotspec(panels[0])
        return ax.figure.add_subplot(panels[1], sharex=ax)
    left, bottom, width, height = ax.get_position().bounds
    below = height * PANELS[1] / sum(PANELS)
    ax.set_position((left, bottom + below, width, height - below))
    return ax.figure.add_axes((left, bottom, width, 0.93 * below), sharex=ax)


def payoff_and_price(states: Array, heights: Array, prices: Array, ax: Axes) -> None:
    """Φ sets the height of the axes. A price that is infinite is left out."""
    known = heights[np.isfinite(heights)]
    if not len(known):
        return
    ax.plot(states, heights, color=canvas.BLUE, linewidth=2, label="payoff Φ")
    top = known.max()
    if np.isfinite(prices).all():
        ax.plot(states, prices, "--", color=canvas.RED, label="price P")
        top = np.clip(prices.max(), top, top + HEADROOM * np.ptp(known))
    ax.set_ylim(canvas.padded(np.array([known.min(), top]), 0.1))


def _mark_pools(solution: Solution, pools: Array, ax: Axes) -> None:
    points = np.column_stack([solution.means[:, 0], solution.payoffs])
    if pools.all():
        if len(points) <= canvas.MARKED:
            colours = canvas.colours(len(points))
            canvas.mark_means(ax, points, colours, names=report.short_labels(solution))
    elif pools.any():
        canvas.mark_means(ax, points[pools])


def _regions(solution: Solution, ax: Axes, alpha: float) -> None:
    ends = np.array([region.interval for region in solution.regions])
    ends = ends.clip(*solution._backdrop.view[:, 0])
    kinds = np.array([region.kind for region in solution.regions])
    for kind in dict.fromkeys(kinds):
        starts, stops = ends[kinds == kind].T
        colour = canvas.colours(3)[2 * (kind == BI_POOL)]
        style = {"color": colour, "alpha": alpha}
        if kind == REVEAL:
            style = canvas.REVEALED | {"alpha": 2 * alpha}
        _bars(ax, starts, stops - starts, transform=ax.get_xaxis_transform(), label=kind, **style)


def _posteriors(solution: Solution, ax: Axes, pools_all: bool) -> None:
    """What the receiver believes in each state. Atoms are dots, as large as their mass."""
    atoms, view = solution._backdrop.atoms, solution._backdrop.view
    has_few_atoms = atoms is not None and len(atoms) <= FEW_ATOMS
    if solution._policy.is_its_diagram and not has_few_atoms:
        _steps(solution, ax)
        return
    states = canvas.pixels(view)
    sizes = np.full(len(states), THICKEST)
    if atoms is not None and has_few_atoms:
        states, sizes = atoms[:, :1], canvas.areas(atoms[:, -1])
    chances = solution.assign(states)
    at, signals = (chances >= SHOWN).nonzero().T
    means = solution._policy.posterior(
        torch.from_numpy(states)[at], signals, solution.means[signals]
    )
    style: dict[str, Any] = {"color": "black", "linewidths": 0, "rasterized": not has_few_atoms}
    if has_few_atoms and pools_all:
        colours = canvas.colours(len(solution.masses))[signals.numpy()]
        style = {"color": colours, "edgecolors": "black", "linewidths": canvas.THIN}
    areas = chances[at, signals].numpy() * sizes[at.numpy()]
    ax.scatter(states[at.numpy(), 0], means[:, 0], areas, **style)


def _steps(solution: Solution, ax: Axes) -> None:
    """Level over a pool, and the diagonal where the state is revealed."""
    winners, cuts = _cells(solution._policy, solution._backdrop.view)
    ends = np.column_stack([cuts[:-1], cuts[1:]])
    reveals = report.statistics_told(solution)[winners, None] > 0
    heights = np.where(reveals, ends, solution.means.numpy()[winners])
    segments = list(np.stack([ends, heights], axis=2))
    style: dict[str, Any] = {"colors": "black", "linewidths": 2, "capstyle": "round"}
    ax.add_collection(LineCollection(segments, label="posterior mean", **style))
