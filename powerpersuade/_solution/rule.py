"""The rule that turns states into signals."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._inputs import Array
from .._planes import lift_tensor, site_planes
from .._priors.support import Cloud


class Rule(NamedTuple):
    """A Laguerre diagram. Scores are computed about `centre`, so that they keep their digits."""

    sites: Array
    weights: Array
    eps: float
    centre: Array

    def select(self, rows: Array) -> "Rule":
        return self._replace(sites=self.sites[rows], weights=self.weights[rows])

    def planes(self) -> Array:
        """Scores of y − centre."""
        sites = torch.from_numpy(self.sites - self.centre)
        return site_planes(sites, torch.from_numpy(self.weights)).numpy()

    def assign(self, states: Tensor) -> Tensor:
        """(m, n). In a partition, a tie goes to the first signal."""
        values = scores(self.planes(), self.centre, states)
        if self.eps:
            return ((values - values.amax(1, keepdim=True)) / self.eps).softmax(1)
        return torch.zeros_like(values).scatter_(1, values.max(1, keepdim=True).indices, 1)

    def moments(self, cloud: Cloud, origin: Array) -> Array:
        """∫ (y − origin, 1) χ_i dν."""
        total = torch.zeros(len(self.sites), cloud.dim + 1, dtype=torch.float64, device="cpu")
        parts = (
            chunks(torch.from_numpy(part), len(self.sites)) for part in (cloud.states, cloud.masses)
        )
        for states, masses in zip(*parts, strict=True):
            lifted = lift_tensor(states - torch.from_numpy(origin))
            total += self.assign(states).T @ (lifted * masses[:, None])
        return total.numpy()


def chunks(rows: Tensor, width: int) -> tuple[Tensor, ...]:
    return rows.split(max(1, 2**18 // width))


def scores(planes: Array, centre: Array, states: Tensor) -> Tensor:
    """(m, n), summed one axis at a time, so that a state's scores do not depend on its batch."""
    rows, centred = states.new_tensor(planes), states - states.new_tensor(centre)
    total = rows[:, -1].repeat(len(states), 1)
    for axis in range(len(centre)):
        total += centred[:, axis, None] * rows[:, axis]
    return total
