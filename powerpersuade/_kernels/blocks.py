"""States laid out in compact blocks of one size: tiles of a grid, or clusters of samples."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._planes import lift
from .._priors.support import Cloud, Grid, Support, mesh
from .truncation import Boxes, compact_groups


class Blocks(ABC):
    """Short blocks are filled up with states of no mass. All tensors are float64."""

    boxes: Boxes
    size: int  # states in a block
    moments: Tensor  # (blocks, d + 1), all that a block with one site needs

    @abstractmethod
    def take(self, ids: Tensor) -> tuple[Tensor, Tensor]:
        """The states (y, 1), (b, d + 1, size), and the masses, (b, size), of some blocks."""


class Clusters(Blocks):
    def __init__(self, cloud: Cloud, size: int, device: torch.device) -> None:
        groups, real = compact_groups(cloud.states, size)
        states = cloud.states[groups]  # (blocks, size, d)
        self.size = size
        self.boxes = Boxes(states.min(1), states.max(1), device)
        self.states = torch.tensor(lift(states), device=device).transpose(1, 2).contiguous()
        self.masses = torch.tensor(cloud.masses[groups] * real, device=device)
        self.moments = (self.states @ self.masses[..., None])[..., 0]

    def take(self, ids: Tensor) -> tuple[Tensor, Tensor]:
        return self.states[ids], self.masses[ids]


class Tiles(Blocks):
    """A tile's states are its rows (every axis but the last) times its columns (the last axis)."""

    def __init__(self, grid: Grid, edge: int, device: torch.device) -> None:
        lines = [_cut(axis, edge) for axis in grid.axes]  # each (tiles, length)
        masses = _tile_masses(grid.masses, [line.shape for line in lines])
        used = masses.any((1, 2))
        where = mesh([np.arange(len(line)) for line in lines])[used]  # (tiles, d)
        spans = [line[index] for line, index in zip(lines, where.T, strict=True)]
        low, high = (np.column_stack([span[:, end] for span in spans]) for end in (0, -1))
        rows = np.ones((len(where), grid.dim + 1, masses.shape[1]))
        for axis, place in enumerate(np.indices([span.shape[1] for span in spans[:-1]])):
            rows[:, axis] = spans[axis][:, place.ravel()]
        rows[:, -2] = 0
        self.size = masses[0].size
        self.boxes = Boxes(low, high, device)
        self.even: float | None = None  # every state's mass, if they share one
        if np.ptp(masses) == 0:
            self.even = float(masses.max())
        self.rows = torch.tensor(rows, device=device)  # (tiles, d + 1, R): (y, 1) with y_d = 0
        self.columns = torch.tensor(spans[-1], device=device)[:, None]  # (tiles, 1, C)
        self.masses = torch.as_tensor(masses[used], device=device).mT.contiguous()  # (tiles, C, R)
        self.moments = (self.rows @ self.masses.sum(1)[..., None])[..., 0]
        self.moments[:, -2] = (self.masses.sum(2) * self.columns[:, 0]).sum(1)

    def take(self, ids: Tensor) -> tuple[Tensor, Tensor]:
        states = self.rows[ids][:, :, None].repeat(1, 1, self.columns.shape[2], 1)
        states[:, -2] = self.columns[ids].mT
        return states.flatten(2), self.masses[ids].flatten(1)


def blocks_of(support: Support, size: int, device: torch.device) -> Blocks:
    """Blocks of about `size` states."""
    with torch.inference_mode(False):  # they outlive the call that first needs them
        if isinstance(support, Grid):
            return Tiles(support, max(2, round(size ** (1 / support.dim))), device)
        return Clusters(support, max(2, min(size, support.size)), device)


def _cut(axis: Array, edge: int) -> Array:
    """Cut an axis into equal pieces no longer than `edge`, repeating its end to fill the last."""
    pieces = -(-len(axis) // edge)
    return np.pad(axis, (0, -len(axis) % pieces), mode="edge").reshape(pieces, -1)


def _tile_masses(masses: Array, shapes: list[tuple[int, ...]]) -> Array:
    dim = masses.ndim
    fill = [(0, a * b - size) for (a, b), size in zip(shapes, masses.shape, strict=True)]
    split = np.pad(masses, fill).reshape(np.concatenate(shapes))
    tiled = split.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2))
    return tiled.reshape(int(np.prod(tiled.shape[:dim])), -1, shapes[-1][1])
