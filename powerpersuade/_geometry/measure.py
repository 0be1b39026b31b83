"""The interface between the geometry and the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._inputs import Array
from .._numbers import ROOT_TINY
from .._planes import summed_by_label
from .cells.surface import Surface

CALL_COST = 0.15  # rough milliseconds of NumPy's overhead in one exact split


class Facets(NamedTuple):
    """For each pair of neighbours, once: minus their block of ∇²W."""

    first: Array  # (f,)
    second: Array
    blocks: Array  # (f, d + 1, d + 1)

    @classmethod
    def of_pieces(cls, planes: Array, first: Array, second: Array, products: Array) -> "Facets":
        """Add up ∫ (y, 1)(y, 1)ᵀ dν over the pieces of each facet, and divide by |a_i − a_j|."""
        keys, facets = np.unique(first * len(planes) + second, return_inverse=True)
        first, second = np.divmod(keys, len(planes))
        apart = np.sqrt(np.square(planes[first, :-1] - planes[second, :-1]).sum(1))
        blocks = summed_by_label(products, facets, len(keys))
        return cls(first, second, blocks / np.maximum(apart, ROOT_TINY)[:, None, None])

    def overlaps(self, count: int) -> Array:
        blocks = np.zeros((count, count, *self.blocks.shape[1:]))
        blocks[self.first, self.second] = blocks[self.second, self.first] = self.blocks
        return blocks

    def laplacian(self, count: int) -> sparse.bsr_array:
        """∇²W."""
        own = np.arange(count)
        rows = np.concatenate([self.first, self.second, own])
        columns = np.concatenate([self.second, self.first, own])
        both_ways = np.concatenate([self.blocks, self.blocks])
        diagonal = summed_by_label(both_ways, rows[: len(both_ways)], count)
        order = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[order], np.arange(count + 1))
        blocks = np.concatenate([-both_ways, diagonal])[order]
        size = count * blocks.shape[1]
        return sparse.bsr_array((blocks, columns[order], starts), shape=(size, size))


@dataclass(eq=False)
class Split(ABC):
    """How planes θ split a prior. With W(θ) = E max_i θ_i(y), the moments are ∇W.

    At ε > 0 the maximum is a log-sum-exp, and W = θ · moments + `entropy`.
    """

    moments: Array  # (n, d + 1)
    entropy = 0.0  # ε times the entropy of the signal given the state

    @abstractmethod
    def overlaps(self) -> Array:
        """(n, n, d + 1, d + 1): minus the blocks of ∇²W off the diagonal."""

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

    @property
    def vertices(self) -> Array | None:
        """The corners of the cells, if they are known."""
        return None

    def potential(self, planes: Array) -> float:
        return float((planes * self.moments).sum()) + self.entropy


@dataclass(eq=False)
class DenseSplit(Split):
    """Of soft cells, any two of which may overlap, or of intervals."""

    find_overlaps: Callable[[], Array]
    entropy: float = 0.0
    cuts: Array | None = None  # between intervals

    def overlaps(self) -> Array:
        return self.find_overlaps()

    @property
    def vertices(self) -> Array | None:
        return None if self.cuts is None else self.cuts[:, None]


@dataclass(eq=False)
class CellSplit(Split):
    """Of polygons or polyhedra. All that it knows takes time and memory in proportion to them."""

    surface: Surface
    find_facets: Callable[[], Facets]
    find_squares: Callable[[], Array]  # ∫ y yᵀ dν over each cell, (n, d, d)

    @cached_property
    def facets(self) -> Facets:
        return self.find_facets()

    @cached_property
    def sparse_hessian(self) -> sparse.bsr_array:
        return self.facets.laplacian(len(self.moments))

    def overlaps(self) -> Array:
        return self.facets.overlaps(len(self.moments))

    @property
    def vertices(self) -> Array:
        return self.surface.corners.reshape(-1, self.surface.corners.shape[2])


class Measure(Protocol):
    def split(self, planes: Array, eps: float = 0.0) -> Split: ...

    def cost(self, count: int) -> float:
        """Rough milliseconds for a split and its Hessian. Budgets use it, so that they repeat."""
