"""`solve` against the paper's recipe: 500 Adam steps on the fastest dense loss, 12 sites, 256²."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from torch import Tensor

import powerpersuade as pp

from . import rivals
from .paper.columns import Column
from .problems import Case
from .timing import timed


def train(loss: Callable[[], Tensor], leaves: Iterable[Tensor], rate: float, steps: int) -> None:
    optimiser = torch.optim.Adam(leaves, lr=rate)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()


def recipe(column: Column, seed: int, steps: int, device: str) -> tuple[Tensor, Tensor]:
    """Sites and weights, trained on the unit square and returned in units of quality."""
    low, width, revenue = column.q_low, column.q_high - column.q_low, column.payoff.to(device)
    moments = rivals.matmul_transposed(Case(256, 12, 1 / 256).states().to(device))
    sites = torch.rand(12, 2, generator=torch.Generator().manual_seed(seed)).to(device)
    weights = torch.zeros(12, device=device)

    def loss() -> Tensor:
        return rivals.loss(moments(sites, weights, 1 / 256), lambda m: revenue(low + width * m))

    train(loss, [sites.requires_grad_(), weights.requires_grad_()], 0.01, steps)
    return low + width * sites.detach(), width**2 * weights.detach()


def measure(column: Column, seed: int, steps: int, device: str) -> dict[str, Any]:
    """Seconds, and how far the exact value of each result is below the optimum."""
    problem = column.prior, column.payoff
    ours, solution = timed(partial(pp.solve, *problem, seed=seed, device=device, progress=False))
    theirs, (sites, weights) = timed(partial(recipe, column, seed, steps, device))
    model = pp.LaguerrePersuasion(*problem, sites=sites, weights=weights)
    return {
        "column": column.label,
        "solve": {"seconds": ours, "short": column.best_known - solution.value},
        "recipe": {"seconds": theirs, "short": column.best_known - model.solution().value},
    }
