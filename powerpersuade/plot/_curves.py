"""Pictures of the payoff, the price function and the course of a search."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from .._calling import Caller
from .._inputs import Array, Names
from .._payoffs.base import Payoff, check_payoff
from .._payoffs.matching import matched
from .._priors.prior import Prior
from .._problem.setting import problem_space
from .._solution.context import Backdrop
from .._solution.solution import Solution
from . import _canvas as canvas
from . import _line

UNIT = np.array([[0.0], [1.0]])  # the range of a belief in the second of two categories


def payoff(prior: Prior, payoff: Payoff, ax: Axes | None = None) -> Axes:
    """Φ over the possible means: a curve in one dimension or for two categories, a map in two."""
    with problem_space(prior, payoff) as (space, payoff):
        backdrop = Backdrop.of_space(space)
    means, values = _tabulate(payoff, backdrop, "the payoff")
    ax = canvas.axes_or_new(ax)
    if _is_curve(backdrop):
        ax.plot(means[:, -1], values, color=canvas.BLUE)
    else:
        shown = canvas.image(ax, backdrop, values, cmap="cividis")
        ax.figure.colorbar(shown, ax=ax, label="payoff Φ", shrink=canvas.BAR_LENGTH)
    _frame(ax, backdrop, prior.names, "payoff Φ")
    return ax


def price(solution: Solution, payoff: Payoff, ax: Axes | None = None) -> Axes:
    """The price function P against Φ. At an optimum they touch at every mean.

    In two dimensions the map shows P − Φ, and is darkest where they touch.
    """
    if not math.isfinite(solution.upper_bound):
        raise ValueError("solution has no price function, because it has no useful upper bound")
    backdrop = solution._backdrop
    payoff = matched(check_payoff(payoff), solution._dim, solution.names)
    means, values = _tabulate(payoff, backdrop, "the price function")
    prices = solution.price(means).numpy()
    ax = canvas.axes_or_new(ax)
    places = solution.means.numpy()
    if _is_curve(backdrop):
        _line.payoff_and_price(means[:, -1], values, prices, ax)
        places = np.column_stack([places[:, -1], solution.payoffs])
    else:
        excess = np.maximum(prices - values, 0)
        shown = canvas.image(ax, backdrop, excess, cmap="cividis", norm=PowerNorm(0.5))
        ax.figure.colorbar(shown, ax=ax, label="price P − payoff Φ", shrink=canvas.BAR_LENGTH)
    _frame(ax, backdrop, solution.names, "value")
    if len(places) <= canvas.MARKED:
        canvas.mark_means(ax, places)
    canvas.legend(ax)
    return ax


def _is_curve(backdrop: Backdrop) -> bool:
    return backdrop.beliefs or backdrop.outline.shape[1] == 1


def _frame(ax: Axes, backdrop: Backdrop, names: Names, height: str) -> None:
    if backdrop.beliefs:
        canvas.frame(ax, UNIT, (f"P({names[1] if names else 'state 1'})",), height)
    else:
        canvas.frame(ax, backdrop.view, names, height)
    canvas.note_tails(ax, backdrop.bulk is not None)


def convergence(solution: Solution, ax: Axes | None = None) -> Axes:
    """The best value and the bound after each round of the search."""
    ax = canvas.axes_or_new(ax)
    rounds, values, bounds, _ = np.array(solution.history).T
    ax.plot(rounds, values, "o-", color=canvas.BLUE, markersize=3, label="value")
    if np.isfinite(bounds).any():
        ax.plot(rounds, bounds, "s--", color=canvas.RED, markersize=3, label="upper bound")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="round", ylabel="expected payoff")
    canvas.legend(ax)
    return ax


def _tabulate(payoff: Payoff, backdrop: Backdrop, what: str) -> tuple[Array, Array]:
    """Φ at each pixel, and NaN outside the outline, where it may be undefined."""
    canvas.require_flat(backdrop.outline, what)
    means = canvas.pixels(backdrop.view)
    if backdrop.beliefs:
        means = np.hstack([1 - canvas.pixels(UNIT), canvas.pixels(UNIT)])
    inside = slice(None) if _is_curve(backdrop) else Path(backdrop.outline).contains_points(means)
    values = np.full(len(means), np.nan)
    values[inside] = Caller(payoff, means[inside][:3]).unchecked(means[inside])
    return means, values


def outcomes(points: Array, ax: Axes | None) -> Axes:
    """A frontier's set, from its corners."""
    ax = canvas.axes_or_new(ax)
    ax.fill(points[:, 0], points[:, 1], facecolor=canvas.PALETTE[0], alpha=canvas.FAINT)
    ring = np.vstack([points, points[:1]])
    ax.plot(ring[:, 0], ring[:, 1], "o-", color=canvas.BLUE, markersize=4)
    ax.set(xlabel="expected first payoff", ylabel="expected second payoff")
    return ax
