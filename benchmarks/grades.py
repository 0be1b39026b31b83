"""`monotone=True` on a long column, against two exact programs for k-means on a line."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ckwrap
import kmeans1d
import numpy as np

import powerpersuade as pp

from .timing import timed

RUNS, PATIENCE = 5, 10.0  # all sides are run in turn until they have had so many runs or seconds
CASES = [(10**power, signals) for power in (4, 5, 6) for signals in (2, 5, 20)] + [(10**5, 100)]
QUICK = [(10**4, 5)]


def scores(count: int) -> Any:
    """Skewed, with several modes, so that Lloyd's steps would stop short."""
    rng = np.random.default_rng(0)
    return rng.lognormal(0, 0.5, count) + 2 * rng.integers(4, size=count)


def ours(states: Any, signals: int) -> pp.Solution:
    return pp.solve(
        pp.Prior.from_samples(states), np.square, signals, monotone=True, progress=False
    )


def explained(states: Any, labels: Any) -> float:
    """One judge for all sides, in pairwise sums."""
    groups = [states[np.asarray(labels) == label] for label in np.unique(labels)]
    return sum(len(group) * group.mean() ** 2 for group in groups) / len(states)


def measure(count: int, signals: int) -> dict[str, Any]:
    states = scores(count)
    sides: dict[str, Callable[[], Any]] = {
        "ours": partial(ours, states, signals),
        "kmeans1d": lambda: kmeans1d.cluster(states, signals).clusters,
        "ckwrap": lambda: ckwrap.ckmeans(states, signals).labels,
    }
    runs: list[dict[str, tuple[float, Any]]] = []
    while len(runs) < RUNS and sum(t for run in runs for t, _ in run.values()) < PATIENCE:
        runs.append({name: timed(side) for name, side in sides.items()})
    labels = {name: result for name, (_, result) in runs[0].items()}
    labels["ours"] = labels["ours"].signal(states).numpy()
    values = {name: explained(states, own) for name, own in labels.items()}
    return {
        "rows": count,
        "signals": signals,
        "seconds": {name: float(np.median([run[name][0] for run in runs])) for name in sides},
        "lead": values["ours"] - max(values["kmeans1d"], values["ckwrap"]),
    }
