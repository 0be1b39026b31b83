"""The shape of a policy: where it pools and where it reveals, as data and in a sentence."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._geometry.line import intervals
from .._inputs import Array
from .._priors.support import Cloud
from .rule import Rule

POOL, REVEAL, BI_POOL, PROJECT = KINDS = "pool", "reveal", "bi-pool", "project"
SHARED = 0.01  # of the lighter signal's mass: two signals that overlap by more share an interval
TOLD_CLAUSES = 7  # a longer sentence leaves out its middle


class Region(NamedTuple):
    """A part of the states, and what the receiver is told there.

    Attributes
    ----------
    kind : str
        "pool": only that the state is here. "reveal": the state. "bi-pool": one of two signals
        that share the region. "project": the value of each row of `statistics` times the state.
    mass : float
    interval : (low, high) in one dimension, else None
    statistics : (r, d) for "project", else None
    """

    kind: str
    mass: float
    interval: tuple[float, float] | None
    statistics: Tensor | None


class Stretch(NamedTuple):
    """A region on a line, with the means that it leads to if it pools."""

    kind: str
    mass: float
    low: float
    high: float
    means: tuple[float, ...]

    def region(self) -> Region:
        return Region(self.kind, self.mass, (self.low, self.high), None)

    def placed(self, origin: float, unit: float) -> "Stretch":
        low, high, *means = (float(origin + unit * x) for x in (self.low, self.high, *self.means))
        return Stretch(self.kind, self.mass, low, high, tuple(means))


def stretches_of(
    rule: Rule, masses: Array, means: Array, ends: Array, atoms: Cloud | None
) -> list[Stretch]:
    """For any finite policy on a line. `means` is (n,)."""
    order = np.argsort(means, kind="stable")
    if atoms is None and not rule.is_random:
        winners, cuts = intervals(rule.planes(), *(ends - rule.centre))
        cuts = (cuts + rule.centre).tolist()
        return [
            Stretch(POOL, float(masses[k]), low, high, (float(means[k]),))
            for k, low, high in zip(winners, cuts, cuts[1:], strict=False)
        ]
    cloud = atoms or Cloud.of(np.linspace(ends[0], ends[1], 2**12)[:, None])
    rank = np.argsort(cloud.states[:, 0])
    states = cloud.states[rank]
    joint = rule.assign(torch.from_numpy(states)).numpy()[:, order] * cloud.masses[rank, None]
    found: list[Stretch] = []
    first = 0
    for last in range(len(order)):
        left, right = joint[:, first : last + 1].sum(1), joint[:, last + 1 :].sum(1)
        # Mass on the wrong side of the best cut, which may split one atom.
        wrong = right.cumsum() - right + left[::-1].cumsum()[::-1] - left
        if right.any() and wrong.min() > SHARED * min(left.sum(), joint[:, last + 1].sum()):
            continue
        held, signals = states[left >= SHARED * left.max(), 0], order[first : last + 1]
        low, high = held[0], held[-1]
        if atoms is None:
            low = found[-1].high if found else ends[0]
            high = states[wrong.argmin(), 0] if right.any() else ends[1]
        kind = BI_POOL if len(signals) > 1 else POOL if low < high else REVEAL
        told = tuple(means[signals].tolist())
        found.append(Stretch(kind, float(masses[signals].sum()), float(low), float(high), told))
        first = last + 1
    return found


def sentence(stretches: Sequence[Stretch], spread: float) -> str:
    """Such as "reveal below 0.460; pool the rest at 0.665". `spread` sets the digits."""
    digits = max(0, math.ceil(-math.log10(spread)) + 2)

    def number(value: float) -> str:
        return f"{round(value, digits) + 0.0:.{digits}f}" if digits <= 8 else f"{value:.4g}"

    clauses = []
    for place, stretch in enumerate(stretches):
        low, high = number(stretch.low), number(stretch.high)
        where = f"from {low} to {high}" if stretch.low < stretch.high else f"state {low}"
        if len(stretches) == 1:
            where = "all"
        elif place == len(stretches) - 1:
            where = "the rest"
        elif place == 0 and stretch.low < stretch.high:
            where = f"{'below' if stretch.high == stretches[1].low else 'up to'} {high}"
        means = "" if stretch.kind == REVEAL else f" at {' and '.join(map(number, stretch.means))}"
        clauses.append(f"{stretch.kind} {where}{means}")
    if len(clauses) > TOLD_CLAUSES:
        clauses[3:-2] = [f"{len(clauses) - 5} more regions"]
    return "; ".join(clauses)


def combination(row: Array, names: Sequence[str]) -> str:
    """A linear statistic in words, such as "0.6 y1 - 0.8 y2"."""
    sizes = np.abs(row)
    shown = sorted(np.argsort(-sizes)[: min(4, np.count_nonzero(sizes > sizes.max() / 10**4))])
    if len(shown) == 1 and row[shown[0]] == 1:
        return names[shown[0]]
    text = " + ".join(f"{row[k]:.3g} {names[k]}" for k in shown).replace("+ -", "- ")
    return text + " + …" * int(np.count_nonzero(sizes > sizes.max() / 10**4) > len(shown))
