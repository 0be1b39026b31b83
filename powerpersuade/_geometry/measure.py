"""The interface between the geometry and the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._inputs import Array
from .._numbers import ROOT_TINY

CALL_COST = 0.15  # rough milliseconds of NumPy's overhead in one exact split


@dataclass(eq=False)
class Split:
    """How planes θ split a prior. With W(θ) = E max_i θ_i(y), the moments are ∇W.

    At ε > 0 the maximum is a log-sum-exp, and W = θ · moments + `entropy`.
    """

    moments: Array  # (n, d + 1)
    overlaps: Callable[[], Array]  # (n, n, d + 1, d + 1), minus the blocks of ∇²W off the diagonal
    entropy: float = 0.0  # ε times the entropy of the signal given the state
    vertices: Array | None = None  # the corners of the cells

    @cached_property
    def hessian(self) -> Array:
        """∇²W, which is also ∂moments/∂θ: a Laplacian with matrix weights."""
        blocks = self.overlaps()
        count, width = self.moments.shape
        blocks = (blocks + blocks.transpose(1, 0, 2, 3)) / -2
        own = np.arange(count)
        blocks[own, own] = 0
        blocks[own, own] = -blocks.sum(1)
        return blocks.transpose(0, 2, 1, 3).reshape(count * width, count * width)

    def potential(self, planes: Array) -> float:
        return float((planes * self.moments).sum()) + self.entropy


class Measure(Protocol):
    def split(self, planes: Array, eps: float = 0.0) -> Split: ...

    def cost(self, count: int) -> float:
        """Rough milliseconds for a split and its Hessian. Budgets use it, so that they repeat."""


def facet_overlaps(planes: Array, cells: Array, neighbours: Array, products: Array) -> Array:
    """Add up ∫ (y, 1)(y, 1)ᵀ dν over the pieces of each facet, and divide by |a_i − a_j|."""
    count, width = planes.shape
    inner = neighbours >= 0
    cells, neighbours = cells[inner], neighbours[inner]
    apart = np.sqrt(np.square(planes[cells, :-1] - planes[neighbours, :-1]).sum(1))
    blocks = np.zeros((count, count, width, width))
    pieces = products[inner] / np.maximum(apart, ROOT_TINY)[:, None, None]
    np.add.at(blocks, (cells, neighbours), pieces)
    return blocks
