"""The sizes of problem on which a training step is measured."""

from dataclasses import dataclass

import torch
from torch import Tensor

import powerpersuade as pp


@dataclass(frozen=True)
class Case:
    """A grid with `side` cells an axis on the unit cube, or `side` random samples in it."""

    side: int
    sites: int
    eps: float
    dim: int = 2
    samples: bool = False
    batch: bool = False  # whether the samples come anew in each step
    eta: float = 0.0

    @property
    def size(self) -> int:
        return self.side if self.samples else self.side**self.dim

    def __str__(self) -> str:
        grid = f"{self.side}{'²' if self.dim == 2 else '³'}"
        states = f"{self.side} samples in {self.dim}-D" if self.samples else grid
        states = f"a batch of {states}" if self.batch else states
        eps = "1/256" if self.eps == 1 / 256 else f"{self.eps:g}"
        return f"{states}, {self.sites} sites, ε = {eps}" + f", η = {self.eta:g}" * bool(self.eta)

    def states(self) -> Tensor:
        if self.samples:
            return self._uniform(self.side, seed=1)
        axis = (torch.arange(self.side) + 0.5) / self.side
        return torch.cartesian_prod(*[axis] * self.dim)

    def prior(self) -> pp.Prior:
        if self.samples:
            return pp.Prior.from_samples(self.states())
        return pp.Prior.uniform([0] * self.dim, 1, self.side)

    def start(self) -> Tensor:
        return self._uniform(self.sites, seed=0)

    def _uniform(self, count: int, seed: int) -> Tensor:
        return torch.rand(count, self.dim, generator=torch.Generator().manual_seed(seed))


def payoff(means: Tensor) -> Tensor:
    return means.square().sum(1)
