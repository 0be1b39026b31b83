"""`solve` with thousands of cells, beside the paper's recipe with as many sites."""

from functools import partial
from typing import Any, NamedTuple

import torch

import powerpersuade as pp

from . import rivals, smooth
from .solving import train
from .timing import timed

STEPS, RATE, STATES = 500, 0.01, 256**2
DENSE_STEPS = 3  # that are timed: all 500 would take half an hour with 4096 sites


class Row(NamedTuple):
    problem: smooth.Smooth
    aim: str
    options: dict[str, Any]


def _rows(problems: dict[str, smooth.Smooth], aim: str, **options: Any) -> dict[str, Row]:
    return {name: Row(problem, aim, options) for name, problem in problems.items()}


ROWS = {
    **_rows(smooth.FANS, "2e-6 in 0.5"),
    **_rows({"logit": smooth.LOGIT}, "3e-5 in 2"),
    **_rows({"logit, revealing": smooth.LOGIT}, "1e-5 in 2", reveal=True),
    **_rows(smooth.DENSITIES, "2e-4 in 3"),
    **_rows({"logit, 3-cube": smooth.LOGIT_3D}, "2e-4 in 5"),
    **_rows({"logit, 5-cube": smooth.LOGIT_5D}, "0.018"),
    **_rows(smooth.ONE_SCORE, "closed in 1"),
    **_rows(smooth.TWO_SCORES, "2e-4 in 3"),
    **{
        f"logit, at most {count}": Row(smooth.LOGIT, "", {"n_signals": count})
        for count in (128, 256, 512, 1024, 2048, 4096)
    },
}
QUICK = ["two gates"]


def solve(name: str) -> pp.Solution:
    problem, _, options = ROWS[name]
    return pp.solve(problem.prior(), problem.payoff, progress=False, **options)


def measure(name: str, steps: int = STEPS) -> dict[str, Any]:
    problem, aim, _ = ROWS[name]
    seconds, solution = timed(partial(solve, name))
    cells = len(solution.masses)
    model = pp.LaguerrePersuasion(problem.prior(), problem.payoff, cells, seed=0)
    dense = _dense_step(model)
    compiled = timed(partial(train, model, model.parameters(), RATE, steps))[0]
    return {
        "case": name,
        "aim": aim,
        "seconds": seconds,
        "cells": cells,
        "gap": solution.gap,
        "dense": steps * dense,
        "compiled": compiled,
        "lead": solution.value - model.solution(randomize=False).value,
    }


def _dense_step(model: pp.LaguerrePersuasion) -> float:
    """The least seconds for a step of the recipe in plain torch."""
    moments = rivals.matmul_transposed(model.prior.sample(STATES, seed=0, dtype=torch.float32))

    def step() -> None:
        rivals.loss(moments(model.sites, model.weights, model.eps), model.payoff).backward()

    return min(timed(step)[0] for _ in range(DENSE_STEPS))
