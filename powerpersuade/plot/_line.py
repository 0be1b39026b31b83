"""The picture of a policy on a line: its regions, the payoff, the price and the posterior mean."""

import math
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes

from .._geometry.line import intervals
from .._inputs import Array
from .._solution import report
from .._solution.policies.base import Policy
from .._solution.regions import BI_POOL, REVEAL
from .._solution.solution import Solution
from . import _canvas as canvas

SHOWN = 0.02  # a signal is drawn at the states where it has this probability
FEW_ATOMS = 60


def shares(policy: Policy, outline: Array, ax: Axes, **style: Any) -> None:
    """The probability of each signal, over the whole height of the axes."""
    palette = canvas.colours(len(policy))
    style["transform"] = ax.get_xaxis_transform()
    if not policy.is_its_diagram:
        states = canvas.pixels(outline)
        chances = policy.assign(torch.from_numpy(states)).numpy().T
        ax.stackplot(states[:, 0], chances, colors=palette, linewidth=0, **style)
        return
    diagram = policy.diagram
    winners, cuts = intervals(diagram.planes(), *(outline[:, 0] - diagram.centre))
    _bars(ax, cuts[:-1] + diagram.centre, np.diff(cuts), color=palette[winners], **style)


def _bars(ax: Axes, starts: Array, widths: Array, **style: Any) -> None:
    edge = canvas.THIN if len(starts) <= 20 else 0
    ax.bar(starts, 1, widths, align="edge", linewidth=edge, **{"edgecolor": "0.2", **style})


def draw(solution: Solution, curve: Array, ax: Axes) -> None:
    atoms = solution._backdrop.atoms
    outline = solution._backdrop.outline
    pools = report.statistics_told(solution) == 0
    reveals = not pools.all()
    if atoms is None and reveals:
        _regions(solution, ax)
    elif atoms is None:
        shares(solution._policy, outline, ax, alpha=canvas.FAINT)
    _payoff_and_price(solution, curve, ax)
    points = np.column_stack([solution.means[:, 0], solution.payoffs])[pools]
    if not reveals:
        canvas.mark_means(ax, points, canvas.colours(len(points)), numbered=True)
    elif len(points):
        canvas.mark_means(ax, points)
    twin = ax.twinx()
    _posteriors(solution, twin, reveals)
    canvas.frame(ax, outline, solution.names, "value")
    if atoms is not None:
        ax.set_xlim(outline[:, 0] + np.ptp(outline) * np.array([-1, 1]) / 25)
    ax.figure.sca(ax)
    canvas.legend(ax, twin)


def _payoff_and_price(solution: Solution, curve: Array, ax: Axes) -> None:
    states, heights = curve.T
    ax.plot(states, heights, color=canvas.BLUE, label="payoff Φ")
    if math.isfinite(solution.upper_bound):
        prices = solution.price(states).numpy()
        ax.plot(states, prices, "--", color=canvas.RED, label="price P")
        heights = np.append(heights, prices)
    margin = (np.ptp(heights) or 1) / 20
    ax.set_ylim(heights.min() - margin, heights.max() + margin)


def _regions(solution: Solution, ax: Axes) -> None:
    ends = np.array([region.interval for region in solution.regions])
    ends = ends.clip(*solution._backdrop.outline[:, 0])
    kinds = np.array([region.kind for region in solution.regions])
    for kind in dict.fromkeys(kinds):
        starts, stops = ends[kinds == kind].T
        colour = canvas.colours(3)[2 * (kind == BI_POOL)]
        style = canvas.REVEALED if kind == REVEAL else {"color": colour, "alpha": canvas.FAINT}
        _bars(ax, starts, stops - starts, transform=ax.get_xaxis_transform(), label=kind, **style)


def _posteriors(solution: Solution, ax: Axes, reveals: bool) -> None:
    """What the receiver believes in each state. Atoms are dots, as large as their mass."""
    atoms = solution._backdrop.atoms
    outline = solution._backdrop.outline
    states = canvas.pixels(outline) if atoms is None else atoms[:, :1]
    chances = solution.assign(states)
    at, signals = (chances >= SHOWN).nonzero().T
    points = torch.from_numpy(states)[at]
    means = solution._policy.posterior(points, signals, solution.means[signals])
    sizes = np.ones(len(at))
    colours = np.zeros((len(at), 3))
    if atoms is not None:
        sizes = chances[at, signals].numpy() * canvas.areas(atoms[:, -1])[at.numpy()]
        colours = colours if reveals else canvas.colours(len(solution.masses))[signals.numpy()]
    edge = canvas.THIN if atoms is not None and len(atoms) <= FEW_ATOMS else 0
    ax.scatter(
        states[at.numpy(), 0], means[:, 0], sizes, colours, edgecolors="black", linewidths=edge
    )
    ax.plot([], [], "-" if atoms is None else "o", color="black", label="posterior mean")
    ax.set_ylim(outline[:, 0] + np.ptp(outline) * np.array([-1, 1]) / 20)
    ax.set_ylabel("posterior mean")
