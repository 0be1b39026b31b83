"""`fit_weights` against geomloss alone and POT, with one judge of the error in the masses."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import ot
import torch
from torch import Tensor

import powerpersuade as pp

from .problems import Case, payoff
from .timing import timed

CASES = [Case(64, 100, 2e-3), Case(256, 1000, 1e-4)]
QUICK_CASES = [Case(32, 12, 0.01)]
GOALS = (0.04, 1e-6)

Attempts = Iterator[tuple[float, Tensor]]  # seconds from the start, and the weights by then


def measure(case: Case, device: str, patience: float, keops: bool) -> list[dict[str, Any]]:
    """For each method, its first attempt that meets each goal, or else its last."""
    target = 0.5 + torch.rand(case.sites, generator=torch.Generator().manual_seed(2)).double()
    target = (target / target.sum()).to(device)
    methods: dict[str, Callable[..., Attempts]] = {"fit_weights, auto": partial(_ours, "auto")}
    if keops:
        methods |= {"fit_weights, keops": partial(_ours, "keops"), "geomloss": _geomloss}
    rows = []
    for name, attempts in (methods | {"POT": _pot}).items():
        goals = list(GOALS)
        for seconds, weights in attempts(case, target):
            error = _error(case, weights, target)
            row = {"case": str(case), "method": name, "seconds": seconds, "error": error}
            if error <= goals[0]:
                rows.append(row)
                goals = [goal for goal in goals if goal < error]
            if not goals or seconds > patience:
                break
        if row not in rows:
            rows.append(row)
    return rows


def _model(case: Case, backend: str, device: torch.device) -> pp.LaguerrePersuasion:
    options = {"eps": case.eps, "backend": backend, "device": device, "dtype": torch.float64}
    return pp.LaguerrePersuasion(case.prior(), payoff, sites=case.start(), **options)


def _error(case: Case, weights: Tensor, target: Tensor) -> float:
    judge = _model(case, "dense", target.device)
    with torch.no_grad():
        judge.weights.copy_(weights)
        return float((judge.cells().masses / target - 1).abs().max())


def _ours(backend: str, case: Case, target: Tensor) -> Attempts:
    models = [_model(case, backend, target.device) for _ in range(6)]
    seconds = [timed(partial(model.fit_weights, target))[0] for model in models]
    yield float(np.median(seconds[1:])), models[-1].weights.detach()


def _geomloss(case: Case, target: Tensor) -> Attempts:
    """It has no stopping test, so each attempt starts afresh with a slower schedule."""
    from geomloss import SamplesLoss

    states, sites = case.states().to(target.device), case.start().to(target.device)
    masses = torch.full_like(states[:, 0], 1 / len(states))

    def solve(scaling: float) -> Tensor:
        options = {"backend": "multiscale", "debias": False, "potentials": True}
        solver = SamplesLoss("sinkhorn", blur=(case.eps / 2) ** 0.5, scaling=scaling, **options)
        potential = solver(target.float(), sites, masses, states)[0]
        return 2 * potential.flatten() + case.eps * target.log()

    solve(0.5)  # compiles
    for scaling in 0.5, 0.9, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999:
        yield timed(partial(solve, scaling))


def _pot(case: Case, target: Tensor) -> Attempts:
    """Plain Sinkhorn in float64, its fastest method here, carried on from where it stopped."""
    states, sites = case.states().to(target), case.start().to(target)
    masses = torch.full_like(states[:, 0], 1 / len(states))
    total, costs = timed(partial(ot.dist, states, sites))
    start, count = None, 50
    while True:
        options = {"numItermax": count, "stopThr": 0, "log": True, "warmstart": start}
        with warnings.catch_warnings(action="ignore"):  # "did not converge"
            seconds, (_, log) = timed(
                partial(ot.sinkhorn, masses, target, costs, case.eps, **options)
            )
        total, start, count = total + seconds, (log["u"].log(), log["v"].log()), count * 3 // 2
        yield total, case.eps * start[1]
