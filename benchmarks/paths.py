"""The paths beside the headline step: the penalty, batches, and samples in many dimensions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from . import steps
from .problems import Case
from .timing import race

PLAIN = "matmul", "matmul transposed"
ETA = 1e-4
# Each case, and how many times faster than its peer it is meant to be.
CASES = {
    steps.FEW: 10,
    steps.MANY: 300,
    replace(steps.FEW, eta=ETA): 1 / 1.5,
    replace(steps.MANY, eta=ETA): 1 / 1.5,
    Case(4096, 12, 1 / 256, 2, samples=True, batch=True): 1.2,
    Case(65536, 12, 1 / 256, 2, samples=True, batch=True): 3,
    Case(65536, 32, 0.02, 10, samples=True, batch=True): 2,
    Case(65536, 32, 0.02, 10, samples=True): 3,
    Case(65536, 64, 0.125, 64, samples=True): 1.2,
}
QUICK_CASES = {Case(512, 4, 0.01, samples=True, batch=True): 1, Case(32, 4, 0.01, eta=ETA): 1 / 1.5}


def peers(case: Case) -> dict[str, tuple[str, Case]]:
    if case.eta:
        return {"auto with η = 0": ("auto", replace(case, eta=0.0))}
    return {name: (name, case) for name in PLAIN}


def measure(case: Case, aim: float, device: str, budget: float) -> dict[str, Any]:
    start = case.start().to(device)
    sites = nn.Parameter(start.clone())
    entrants = {"auto": ("auto", case), **peers(case)}
    runs: dict[str, Callable[[], Any]] = {
        key: steps.contender(*who, sites) for key, who in entrants.items()
    }
    expected = steps.contender("dense", case, nn.Parameter(start.double()), torch.float64)()
    steps.check("auto", case, runs["auto"](), expected)
    for run in runs.values():
        run()
    times = race(runs, lambda: sites.data.copy_(start + 0.002 * torch.randn_like(start)), budget)
    medians = {key: entry["median"] for key, entry in times.items()}
    peer = min(peers(case), key=medians.__getitem__)
    return {
        "case": str(case),
        "ours": medians["auto"],
        "peer": peer,
        "theirs": medians[peer],
        "aim": aim,
    }
