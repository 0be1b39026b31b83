"""The picture of a policy on a line: its regions, the payoff, the price and the posterior mean."""

import math
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes

from .._geometry.line import intervals
from .._inputs import Array
from .._solution import report
from .._solution.regions import BI_POOL, REVEAL
from .._solution.rule import Rule
from .._solution.solution import Solution
from . import _canvas as canvas

SHOWN = 0.02  # a signal is drawn at the states where it has this probability
FEW_ATOMS = 60


def shares(rule: Rule, outline: Array, ax: Axes, **style: Any) -> None:
    """The probability of each signal, over the whole height of the axes."""
    palette, style = (
        canvas.colours(len(rule.sites)),
        {"transform": ax.get_xaxis_transform(), **style},
    )
    if rule.is_random:
        states = canvas.pixels(outline)
        chances = rule.assign(torch.from_numpy(states)).numpy().T
        ax.stackplot(states[:, 0], chances, colors=palette, linewidth=0, **style)
        return
    winners, cuts = intervals(rule.planes(), *(outline[:, 0] - rule.centre))
    _bars(ax, cuts[:-1] + rule.centre, np.diff(cuts), color=palette[winners], **style)


def _bars(ax: Axes, starts: Array, widths: Array, **style: Any) -> None:
    edge = canvas.THIN if len(starts) <= 20 else 0
    ax.bar(starts, 1, widths, align="edge", linewidth=edge, **{"edgecolor": "0.2", **style})


def draw(solution: Solution, curve: Array, ax: Axes) -> None:
    atoms, outline = solution._atoms, solution._outline
    reveals = solution._revealing is not None or report.stands_in(solution)
    if atoms is None and reveals:
        _regions(solution, ax)
    elif atoms is None:
        shares(solution._rule(), outline, ax, alpha=canvas.FAINT)
    states, heights = curve.T
    ax.plot(states, heights, color=canvas.BLUE, label="payoff Φ")
    if math.isfinite(solution.upper_bound):
        prices = solution.price(states).numpy()
        ax.plot(states, prices, "--", color=canvas.RED, label="price P")
        heights = np.append(heights, prices)
    margin = (np.ptp(heights) or 1) / 20
    ax.set_ylim(heights.min() - margin, heights.max() + margin)
    told = solution._stand_ins if solution._revealing is None else solution._revealing.told.any(1)
    pools = (
        np.flatnonzero(told == 0)
        if reveals and told is not None
        else np.arange(len(solution.masses))
    )
    points = np.column_stack([solution.means[:, 0], solution.payoffs])[pools]
    if len(pools):
        canvas.mark_means(
            ax, points, "white" if reveals else canvas.colours(len(pools)), numbered=not reveals
        )
    twin = ax.twinx()
    _posteriors(solution, twin, reveals)
    canvas.frame(ax, outline, solution.names, "value")
    if atoms is not None:
        ax.set_xlim(outline[:, 0] + np.ptp(outline) * np.array([-1, 1]) / 25)
    ax.figure.sca(ax)
    canvas.legend(ax, twin)


def _regions(solution: Solution, ax: Axes) -> None:
    ends = np.array([region.interval for region in solution.regions]).clip(*solution._outline[:, 0])
    kinds = np.array([region.kind for region in solution.regions])
    for kind in dict.fromkeys(kinds):
        starts, stops = ends[kinds == kind].T
        colour = canvas.colours(3)[2 * (kind == BI_POOL)]
        style = canvas.REVEALED if kind == REVEAL else {"color": colour, "alpha": canvas.FAINT}
        _bars(ax, starts, stops - starts, transform=ax.get_xaxis_transform(), label=kind, **style)


def _posteriors(solution: Solution, ax: Axes, reveals: bool) -> None:
    """What the receiver believes in each state. Atoms are dots, as large as their mass."""
    atoms = solution._atoms
    states = canvas.pixels(solution._outline) if atoms is None else atoms[:, :1]
    chances = solution.assign(states)
    at, signals = (chances >= SHOWN).nonzero().T
    means = solution.means[signals]
    if solution._revealing is not None:
        means = solution._revealing.posterior(torch.from_numpy(states)[at], signals, means)
    sizes, colours = np.full(len(at), 1.0), np.zeros((len(at), 3))
    if atoms is not None:
        sizes = chances[at, signals].numpy() * canvas.areas(atoms[:, -1])[at.numpy()]
        colours = colours if reveals else canvas.colours(len(solution.masses))[signals.numpy()]
    edge = canvas.THIN * (atoms is not None and len(atoms) <= FEW_ATOMS)
    ax.scatter(
        states[at.numpy(), 0], means[:, 0], sizes, colours, edgecolors="black", linewidths=edge
    )
    ax.plot([], [], "-" if atoms is None else "o", color="black", label="posterior mean")
    ax.set_ylim(solution._outline[:, 0] + np.ptp(solution._outline) * np.array([-1, 1]) / 20)
    ax.set_ylabel("posterior mean")
