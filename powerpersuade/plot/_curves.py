"""Pictures of the payoff, the price function and the course of a search."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from .._calling import Caller
from .._inputs import Array
from .._payoffs.base import Payoff, check_payoff
from .._priors.prior import Prior
from .._problem.setting import problem_space
from .._solution.solution import Solution
from . import _canvas as canvas


def payoff(prior: Prior, payoff: Payoff, ax: Axes | None = None) -> Axes:
    """Φ over the possible means: a curve in one dimension, a map in two."""
    with problem_space(prior, payoff) as (space, payoff):
        outline = space.outline()
    dim = canvas.require_flat(outline, "the payoff")
    means, values = _tabulate(payoff, outline)
    ax = canvas.axes_or_new(ax)
    if dim == 1:
        ax.plot(means[:, 0], values, color=canvas.BLUE)
    else:
        ax.figure.colorbar(
            canvas.image(ax, outline, values, cmap="cividis"),
            ax=ax,
            label="payoff Φ",
            shrink=canvas.BAR_LENGTH,
        )
    canvas.frame(ax, outline, prior.names, "payoff Φ")
    return ax


def price(solution: Solution, payoff: Payoff, ax: Axes | None = None) -> Axes:
    """The price function P against Φ. At an optimum they touch at every mean.

    In two dimensions the map shows P − Φ, and is darkest where they touch.
    """
    if not math.isfinite(solution.upper_bound):
        raise ValueError("solution has no price function, because it has no useful upper bound")
    outline = solution._backdrop.outline
    dim = canvas.require_flat(outline, "the price function")
    means, values = _tabulate(check_payoff(payoff), outline)
    prices, ax = solution.price(means).numpy(), canvas.axes_or_new(ax)
    if dim == 1:
        ax.plot(means[:, 0], values, color=canvas.BLUE, label="payoff Φ")
        ax.plot(means[:, 0], prices, "--", color=canvas.RED, label="price P")
        canvas.mark_means(ax, np.column_stack([solution.means.numpy(), solution.payoffs.numpy()]))
    else:
        shown = canvas.image(
            ax, outline, np.maximum(prices - values, 0), cmap="cividis", norm=PowerNorm(0.5)
        )
        ax.figure.colorbar(shown, ax=ax, label="price P − payoff Φ", shrink=canvas.BAR_LENGTH)
        canvas.mark_means(ax, solution.means.numpy())
    canvas.frame(ax, outline, solution.names, "value")
    canvas.legend(ax)
    return ax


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


def _tabulate(payoff: Payoff, outline: Array) -> tuple[Array, Array]:
    """Φ at each pixel, and NaN outside the outline, where it may be undefined."""
    means = canvas.pixels(outline)
    inside = Path(outline).contains_points(means) if outline.shape[1] == 2 else slice(None)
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
