"""The rule that turns states into signals, and what a signal reveals besides."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._planes import site_planes
from .._priors.support import Cloud


class Rule(NamedTuple):
    """A Laguerre diagram. Scores are computed about `centre`, so that they keep their digits.

    With a `lottery`, one of several diagrams is drawn first, whatever the state.
    """

    sites: Array
    weights: Array
    eps: float
    centre: Array
    lottery: Array | None = None  # (n, 3): each signal's diagram, and that one's chance and ε

    def select(self, rows: Array) -> "Rule":
        lottery = None if self.lottery is None else self.lottery[rows]
        return self._replace(sites=self.sites[rows], weights=self.weights[rows], lottery=lottery)

    @property
    def is_random(self) -> bool:
        return bool(self.eps) or self.lottery is not None

    def diagrams(self) -> list[tuple[Array, float, "Rule"]]:
        """Each diagram's signals, its chance, and the diagram."""
        if self.lottery is None:
            return [(np.arange(len(self.sites)), 1.0, self)]
        groups = [np.flatnonzero(self.lottery[:, 0] == k) for k in np.unique(self.lottery[:, 0])]
        facts = [(rows, *self.lottery[rows[0], 1:]) for rows in groups]
        return [(r, p, self.select(r)._replace(eps=eps, lottery=None)) for r, p, eps in facts]

    def planes(self) -> Array:
        """Scores of y − centre."""
        sites = torch.from_numpy(self.sites - self.centre)
        return site_planes(sites, torch.from_numpy(self.weights)).numpy()

    def assign(self, states: Tensor) -> Tensor:
        """(m, n). In a partition, a tie goes to the first signal."""
        if self.lottery is not None:
            shares = states.new_zeros(len(states), len(self.sites))
            for rows, chance, diagram in self.diagrams():
                shares[:, rows.tolist()] = chance * diagram.assign(states)
            return shares
        values = scores(self.planes(), self.centre, states)
        if self.eps:
            return ((values - values.amax(1, keepdim=True)) / self.eps).softmax(1)
        return torch.zeros_like(values).scatter_(1, values.max(1, keepdim=True).indices, 1)

    def totals(self, cloud: Cloud, columns: Array) -> Array:
        """∫ f χ_i dν for each column f of values at the states."""
        total = torch.zeros(len(self.sites), columns.shape[1], dtype=torch.float64, device="cpu")
        weighted = columns * cloud.masses[:, None]
        parts = (chunks(torch.from_numpy(a), len(self.sites)) for a in (cloud.states, weighted))
        for states, values in zip(*parts, strict=True):
            total += self.assign(states).T @ values
        return total.numpy()


class Revealing(NamedTuple):
    """Signal i also tells those `statistics` of the state that row i of `told` marks."""

    statistics: Array  # (r, d)
    directions: Array  # (r, d): how far the posterior mean moves with each
    told: Array  # (n, r), boolean

    @classmethod
    def whole(cls, flags: Array, dim: int) -> "Revealing":
        """The flagged signals tell the state itself."""
        return cls(np.eye(dim), np.eye(dim), np.repeat(flags[:, None], dim, axis=1))

    def posterior(self, states: Tensor, signals: Tensor, means: Tensor) -> Tensor:
        """`means` are those of the `signals`."""
        told = states.new_tensor(self.told)[signals]
        news = (states - means) @ states.new_tensor(self.statistics.T) * told
        moved = means + news @ states.new_tensor(self.directions)
        return torch.where(told.sum(1, keepdim=True) == states.shape[1], states, moved)


def chunks(rows: Tensor, width: int) -> tuple[Tensor, ...]:
    return rows.split(max(1, 2**18 // width))


def scores(planes: Array, centre: Array, states: Tensor) -> Tensor:
    """(m, n), summed one axis at a time, so that a state's scores do not depend on its batch."""
    rows, centred = states.new_tensor(planes), states - states.new_tensor(centre)
    total = rows[:, -1].repeat(len(states), 1)
    for axis in range(len(centre)):
        total += centred[:, axis, None] * rows[:, axis]
    return total
