"""The README's training loop beside plain torch, and what `Monopolist` adds to a step."""

from functools import partial
from typing import Any

from torch import Tensor

import powerpersuade as pp

from . import rivals
from .problems import Case, payoff
from .solving import train
from .timing import race

PRICES, RATE = [1, 1.25], 0.02
SHOPS = {"unit demand": None, "bundles": -0.3}  # and their surcharges


def _model(objective: Any) -> pp.LaguerrePersuasion:
    return pp.LaguerrePersuasion(pp.Prior.uniform([0, 0], 2), objective, seed=0)


def ours(steps: int) -> float:
    model = _model(pp.Monopolist(PRICES))
    train(model, model.parameters(), RATE, steps)
    return model().item()


def plain(steps: int) -> float:
    """From the same sites, with the payoff's own torch form."""
    model = _model(pp.Monopolist(PRICES))
    moments = rivals.matmul_transposed(2 * Case(256, 12, model.eps).states())

    def loss() -> Tensor:
        return rivals.loss(moments(model.sites, model.weights, model.eps), model.payoff)

    train(loss, model.parameters(), RATE, steps)
    return loss().item()


def _step(model: pp.LaguerrePersuasion) -> None:
    model.zero_grad()
    model().backward()


def measure(steps: int, budget: float) -> dict[str, Any]:
    """Median seconds, and the loss at the end of each loop."""
    loops = {"ours": partial(ours, steps), "plain torch": partial(plain, steps)}
    losses = {name: loop() for name, loop in loops.items()}
    payoffs = {name: pp.Monopolist(PRICES, surcharge) for name, surcharge in SHOPS.items()}
    models = {name: _model(one) for name, one in {"squared norm": payoff, **payoffs}.items()}
    single = {name: partial(_step, model) for name, model in models.items()}
    return {
        "losses": losses,
        "loops": _medians(loops, budget),
        "steps": _medians(single, budget),
    }


def _medians(contenders: dict[str, Any], budget: float) -> dict[str, float]:
    times_of = race(contenders, lambda: None, budget)
    return {name: times["median"] for name, times in times_of.items()}
