"""What "auto" uses on a CPU, if the install had a compiler to build cpp/ with.

It takes any prior and any ε, one small block at a time. Where most sites matter everywhere, samples
are swept without truncating, and a grid is handed to the separable kernel's matrix products.
"""

import ctypes
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._priors.support import Grid, Support
from .blocks import Blocks, Tiles, blocks_of
from .native_library import check, load
from .separable import SeparableKernel
from .sparse import Pass, SparseKernel
from .truncation import compact_groups

TREE_DIM = 16  # in more dimensions, a block's box rules no site out
SWEEP_DIM = 3  # in more, sweeping all samples may beat the tree
BLOCK = 128  # as in dense.h
TILE = 4  # as in dense.h
LARGE_LEAF = 256  # states in a block of the tree
SMALL_LEAF = 64
SMALL_CELL = 128  # cells with fewer states call for the small blocks
THREAD_NUMBERS = 2**15  # fewer are not worth another thread to copy
THREAD_PAIRS = 2**16  # fewer (state, site) pairs are not worth another thread
CROWD = 32  # on a grid, matrix products win where a block keeps more sites than this


def library() -> Any:
    return load()


class Source(ctypes.Structure):
    """The `Source` of native.cpp, which keeps its tree or table alive."""

    _fields_ = [("tree", ctypes.c_void_p), ("table", ctypes.c_void_p)]

    def __init__(self, states: "_Tree | Table") -> None:
        if isinstance(states, _Tree):
            super().__init__(tree=ctypes.addressof(states))
        else:
            super().__init__(table=ctypes.addressof(states))
        self.states = states
        self.address = ctypes.addressof(self)
        self.size = states.blocks * states.size
        self.width = states.dim + 1

    def threads(self, sites: int) -> int:
        return min(torch.get_num_threads(), 1 + self.size * sites // THREAD_PAIRS)

    def accumulate(self, planes: Tensor, cotangent: Tensor | None) -> Tensor:
        count = len(planes)
        out = np.zeros((count, self.width))
        status = library().accumulate(
            self.address,
            self._bytes(planes, count),
            None if cotangent is None else self._bytes(cotangent, count),
            out.ctypes.data,
            count,
            self.threads(count),
        )
        check(status)
        return torch.from_numpy(out)

    def _bytes(self, rows: Tensor, count: int) -> bytes:
        """A copy of this shape, so that nothing a caller passes can be read out of bounds."""
        return rows.double().numpy().reshape(count, self.width).tobytes()


class Table(ctypes.Structure):
    """The `Table` of dense.h, from rows of states. `squares` is their E|y − centre|²."""

    _fields_ = [
        *((name, ctypes.c_int64) for name in ("dim", "blocks", "wide")),
        ("states", ctypes.c_void_p),
    ]
    size = BLOCK

    def __init__(
        self, rows: Tensor, masses: Array | None, centre: Array, dtype: torch.dtype
    ) -> None:
        if rows.dtype != torch.float32:
            rows = rows.double()
        rows = rows.contiguous()
        count, dim = rows.shape
        blocks = -(-count // BLOCK)
        self.array = rows.new_empty((blocks, (dim // TILE + 1) * TILE + 1, BLOCK), dtype=dtype)
        super().__init__(dim, blocks, dtype == torch.float64, self.array.data_ptr())
        squares = (ctypes.c_double * 1)()
        threads = min(torch.get_num_threads(), 1 + rows.numel() // THREAD_NUMBERS)
        status = library().fill(
            ctypes.addressof(self),
            rows.data_ptr(),
            rows.dtype == torch.float64,
            None if masses is None else np.float64(masses).tobytes(),
            np.float64(centre).tobytes(),
            count,
            squares,
            threads,
        )
        check(status)
        self.squares = squares[0]


class CompiledKernel(SparseKernel):
    def __init__(self, support: Support, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(support, device, dtype)
        self._trees: dict[int, Source] = {}
        self._states = support.size
        self._dim = support.dim
        self._on_grid = isinstance(support, Grid) and support.dim > 1

    @cached_property
    def separable(self) -> SeparableKernel:
        assert isinstance(self.support, Grid)
        return SeparableKernel(self.support, self.device, self.dtype)

    @cached_property
    def _table(self) -> Source:
        cloud = self.support.cloud()
        return Source(
            Table(torch.from_numpy(cloud.states), cloud.masses, np.zeros(cloud.dim), self.dtype)
        )

    def source(self, planes: Any, count: int) -> Source | None:
        """What to sum over for the `count` planes at this memory; None for the separable kernel."""
        if self._dim > TREE_DIM:
            return self._table
        size = LARGE_LEAF if self._states >= SMALL_CELL * count else SMALL_LEAF
        if size not in self._trees:
            blocks = blocks_of(self.support, size, self.device)
            self._trees[size] = Source(_Tree(blocks, self.dtype, self.cut))
        source = self._trees[size]
        if self._on_grid:
            if count > CROWD:
                kept = library().crowding(source.tree, planes, count)
                if kept > max(CROWD, count / 2):
                    return None
        elif self._dim > SWEEP_DIM:
            kept = library().crowding(source.tree, planes, count)
            if kept > count / 3:
                return self._table
        return source

    def run(self, planes: Tensor) -> Pass:
        memory = planes.double().numpy().reshape(len(planes), self._dim + 1).tobytes()
        source = self.source(memory, len(planes))
        if source is None:
            return self.separable.run(planes)
        return _CompiledPass(source, planes)


class _CompiledPass:
    def __init__(self, source: Source, planes: Tensor) -> None:
        self.source = source
        self.planes = planes
        self.moments = source.accumulate(planes, None)

    def product(self, cotangent: Tensor) -> Tensor:
        return self.source.accumulate(self.planes, cotangent)


class _Tree(ctypes.Structure):
    """The `Tree` of tree.h, which also keeps its arrays alive."""

    _fields_ = [
        *((name, ctypes.c_int64) for name in ("dim", "blocks", "wide", "size", "rows")),
        ("cut", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in ("boxes", "moments", "states")),
    ]

    def __init__(self, blocks: Blocks, dtype: torch.dtype, cut: float) -> None:
        centres = blocks.boxes.centres[:, :-1].numpy()
        radii = blocks.boxes.radii.numpy()
        order = compact_groups(centres, 1)[0][:, 0]
        nodes = _nodes(centres[order], radii[order], blocks.moments.numpy()[order])
        tile_rows = _tile_rows(blocks)
        states = _local_states(blocks, torch.from_numpy(order), tile_rows or blocks.size, dtype)
        self.arrays = *map(torch.from_numpy, nodes), states
        count, width, columns, rows = states.shape
        super().__init__(dim=width - 1, blocks=count, size=columns * rows, cut=cut)
        self.wide = dtype == torch.float64
        self.boxes, self.moments, self.states = (array.data_ptr() for array in self.arrays)
        if tile_rows:
            self.rows = rows


def _tile_rows(blocks: Blocks) -> int:
    """The rows of a tile, or 0 if a block is better taken as a plain list of states."""
    if isinstance(blocks, Tiles) and 4 <= blocks.masses.shape[2] < blocks.size:
        return blocks.masses.shape[2]
    return 0


def _nodes(centres: Array, radii: Array, moments: Array) -> tuple[Array, Array]:
    """Each node's box and moments, from those of the blocks, a level at a time."""
    count, dim = centres.shape
    boxes = np.empty((2 * count - 1, 2, dim))
    sums = np.empty((2 * count - 1, dim + 1))
    # A last row lets `reduceat` take `count` as an end.
    rows = centres - radii, centres + radii, moments
    lows, highs, moments = (np.vstack([part, part[:1]]) for part in rows)
    level = np.array([[0, 0, count]])  # node, first block, last block
    while len(level):
        ends = level[:, 1:].ravel()
        low = np.minimum.reduceat(lows, ends)[::2]
        high = np.maximum.reduceat(highs, ends)[::2]
        boxes[level[:, 0]] = np.stack([low + high, high - low], axis=1) / 2
        sums[level[:, 0]] = np.add.reduceat(moments, ends)[::2]
        node, first, last = level[level[:, 2] - level[:, 1] > 1].T
        half = (last - first) // 2
        children = [node + 1, first, first + half, node + 2 * half, first + half, last]
        level = np.column_stack(children).reshape(-1, 3)
    return boxes, sums


def _local_states(blocks: Blocks, order: Tensor, rows: int, dtype: torch.dtype) -> Tensor:
    """States scaled to their block's box, and masses to its mass: (blocks, d + 1, columns, rows).

    Rows are filled up to whole vectors with states of no mass.
    """
    shape = len(order), blocks.moments.shape[1], blocks.size // rows, rows + -rows % 8
    local = torch.zeros(shape, dtype=dtype, device="cpu")
    for ids, part in zip(order.split(512), local[..., :rows].split(512), strict=True):
        states, masses = blocks.take(ids)
        radii = blocks.boxes.radii[ids, :, None]
        centred = (states - blocks.boxes.centres[ids, :, None])[:, :-1]
        part[:, :-1] = (centred / torch.where(radii > 0, radii, 1)).unflatten(2, (-1, rows))
        part[:, -1] = (masses / masses.sum(1, keepdim=True)).unflatten(1, (-1, rows))
    return local
