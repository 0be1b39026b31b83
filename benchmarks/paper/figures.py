"""The paper's figures. It gives no formulas for the first three payoffs; these fit its text."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

import powerpersuade as pp

from .columns import Column

SQUARE = pp.Prior.uniform([0, 0], 1)


def bumps(
    peaks: list[list[float]], width: float, height: float = 1.0
) -> Callable[[Tensor], Tensor]:
    """A Gaussian bump at each peak, of which the highest counts."""

    def payoff(means: Tensor) -> Tensor:
        nearest = (means[:, None] - means.new_tensor(peaks)).square().sum(2).amin(1)
        return height * (-nearest / width**2).exp()

    return payoff


def adam(model: pp.LaguerrePersuasion, rates: np.ndarray) -> Iterator[int]:
    """Take a step at each learning rate, and yield its number."""
    optimiser = torch.optim.Adam(model.parameters())
    for step, optimiser.param_groups[0]["lr"] in enumerate(rates.tolist(), start=1):
        optimiser.zero_grad()
        model().backward()
        optimiser.step()
        yield step


def trained(model: pp.LaguerrePersuasion, rate: float, steps: int) -> pp.LaguerrePersuasion:
    for _ in adam(model, np.geomspace(rate, rate / 20, steps)):
        pass
    return model


def _row(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(2.7 * count, 3), layout="constrained")
    return figure, list(figure.subplots(1, count))


def _titled(ax: Axes, title: str) -> None:
    ax.get_legend().remove()
    ax.set_title(title)


def eps_sweep() -> Figure:
    """The paper's 25, 5, 1 and 0.2 are read as ε itself in units of 1/128, not as blur lengths."""
    prior = pp.Prior.uniform([0, 0], 1, 128)
    payoff = bumps([[0.2, 0.3], [0.3, 0.8], [0.75, 0.2], [0.8, 0.7]], 0.25)
    figure, (first, *axes) = _row(5)
    pp.plot.payoff(prior, payoff, first)
    for ax, units in zip(axes, [25, 5, 1, 0.2], strict=True):
        model = pp.LaguerrePersuasion(prior, payoff, 4, eps=units / 128, seed=0)
        _titled(pp.plot.assignments(trained(model, 0.02, 300), ax), f"ε = {units}/128")
    return figure


def eta_sweep() -> Figure:
    """The better of two starts, with one site and with three."""
    payoff = bumps([[0.5, 0.25], [0.25, 0.75], [0.75, 0.75]], 0.15, 0.03)
    figure, (first, *axes) = _row(6)
    pp.plot.payoff(SQUARE, payoff, first)
    for ax, eta in zip(axes, [1e-1, 1e-2, 1e-3, 1e-4, 1e-5], strict=True):
        options = {"eps": 2e-4, "eta": eta, "dtype": torch.float64}
        starts = [[[0.5, 0.5]], [[0.5, 0.3], [0.3, 0.7], [0.7, 0.7]]]
        models = [pp.LaguerrePersuasion(SQUARE, payoff, sites=s, **options) for s in starts]
        best = min((trained(model, 0.01, 1500) for model in models), key=lambda m: m().item())
        _titled(pp.plot.cells(best, ax), f"η = {eta:g}")
    return figure


def vanishing_cells() -> Figure:
    example = pp.examples.get("concave")
    figure, (first, *axes) = _row(6)
    pp.plot.payoff(example.prior, example.payoff, first)
    model = pp.LaguerrePersuasion(example.prior, example.payoff, seed=0)
    for step in adam(model, np.full(16, 0.04)):
        if step.bit_count() == 1:
            _titled(pp.plot.cells(model, axes[step.bit_length() - 1]), f"step {step}")
    return figure


def revenues(solutions: dict[Column, pp.Solution]) -> Figure:
    """Each revenue surface above its optimal diagram."""
    count = len(solutions)
    figure = Figure(figsize=(2.7 * count, 5.5), layout="constrained")
    for place, (column, solution) in enumerate(solutions.items(), start=1):
        q1, q2 = np.meshgrid(*[np.linspace(column.q_low, column.q_high, 50)] * 2)
        ax = figure.add_subplot(2, count, place, projection="3d")
        ax.plot_surface(q1, q2, column.payoff(np.stack([q1, q2], -1)).numpy(), cmap="cividis")
        ax.set(xlabel="q₁", ylabel="q₂", title=f"revenue, {column.label}")
        ax.locator_params(nbins=3)
        ax.view_init(25, -125)
        ax = solution.plot(figure.add_subplot(2, count, count + place))
        ax.set(xlabel="q₁", ylabel="q₂")
        _titled(ax, f"earns {solution.value:.4f}")
    return figure


def lloyd_diagrams() -> Figure:
    figure, axes = _row(5)
    example = pp.examples.get("monopolist")
    for ax, count in zip(axes, [1, 2, 4, 5, 7], strict=True):
        _titled(pp.lloyd(example.prior, example.payoff, count).plot(ax), f"n = {count}")
    return figure


def cells_and_fan() -> Figure:
    """The README's first two problems."""
    figure = Figure(figsize=(7.6, 3.9), layout="constrained")
    qualities = pp.Prior.uniform([0, 0], 2)
    payoffs = pp.Monopolist([1, 1.25]), lambda m: (6 * (m - 1.2)).sigmoid().prod(1)
    for ax, payoff in zip(figure.subplots(1, 2), payoffs, strict=True):
        pp.solve(qualities, payoff, progress=False).plot(ax).locator_params(nbins=4)
    return figure
