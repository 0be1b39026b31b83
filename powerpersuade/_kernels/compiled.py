"""What "auto" uses on a CPU, if the install had a compiler to build native.cpp with.

It takes any prior and any ε, one small block at a time. Where many sites overlap on a grid,
matrix products are faster, and it hands the work to the separable kernel.
"""

import ctypes
from contextlib import suppress
from functools import cache, cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._priors.support import Grid, Support
from .blocks import Blocks, Tiles, blocks_of
from .separable import SeparableKernel
from .sparse import Pass, SparseKernel
from .truncation import compact_groups

MAX_DIM = 16
THREAD_STATES = 2**12  # fewer are not worth another thread
CROWD = 32  # matrix products win where a block keeps more sites than this, and over half of all


@cache
def library() -> Any:
    """The `accumulate` of native.cpp, or None where it was not built or cannot be loaded."""
    spec = find_spec(f"{__package__}.native")
    if spec is None:
        return None
    try:
        native = ctypes.CDLL(spec.origin)
    except OSError:
        return None
    with suppress(AttributeError, OSError):  # without OpenMP in torch, it runs on one thread
        native.use_threads(ctypes.CDLL(torch._C.__file__).GOMP_parallel)
    native.accumulate.argtypes = [ctypes.c_void_p] * 4 + [ctypes.c_int64] * 2
    native.accumulate.restype = ctypes.c_int64
    return native.accumulate


class CompiledKernel(SparseKernel):
    def __init__(self, support: Support, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(support, device, dtype)
        self._trees: dict[int, _Tree] = {}

    @cached_property
    def separable(self) -> SeparableKernel | None:
        if isinstance(self.support, Grid) and self.support.dim > 1:
            return SeparableKernel(self.support, self.device, self.dtype)
        return None

    def run(self, planes: Tensor) -> Pass:
        size = 256 if self.support.size >= 128 * len(planes) else 64
        if size not in self._trees:
            blocks = blocks_of(self.support, size, self.device)
            self._trees[size] = _Tree(blocks, self.dtype, self.cut)
        tree = self._trees[size]
        if len(planes) > CROWD and self.separable:
            kept = tree.accumulate(planes.numpy(), None, None) / tree.blocks
            if kept > max(CROWD, len(planes) / 2):
                return self.separable.run(planes)
        return _CompiledPass(tree, planes.numpy())


class _CompiledPass:
    def __init__(self, tree: "_Tree", planes: Array) -> None:
        self.tree, self.planes = tree, planes
        self.moments = self._sum(None)

    def product(self, cotangent: Tensor) -> Tensor:
        return self._sum(cotangent.numpy())

    def _sum(self, cotangent: Array | None) -> Tensor:
        out = np.zeros(self.planes.shape)
        self.tree.accumulate(self.planes, cotangent, _address(out))
        return torch.from_numpy(out)


class _Tree(ctypes.Structure):
    """The `Tree` of native.cpp, which also keeps its arrays alive."""

    _fields_ = [
        *((name, ctypes.c_int64) for name in ("dim", "blocks", "wide", "size", "rows")),
        ("cut", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in ("boxes", "moments", "states")),
    ]

    def __init__(self, blocks: Blocks, dtype: torch.dtype, cut: float) -> None:
        centres, radii = blocks.boxes.centres[:, :-1].numpy(), blocks.boxes.radii.numpy()
        order = compact_groups(centres, 1)[0][:, 0]
        nodes = _nodes(centres[order], radii[order], blocks.moments.numpy()[order])
        rows = blocks.masses.shape[2] if isinstance(blocks, Tiles) else 0
        tiled = 4 <= rows < blocks.size
        states = _local_states(
            blocks, torch.from_numpy(order), rows if tiled else blocks.size, dtype
        )
        self.arrays = *map(torch.from_numpy, nodes), states
        count, width, columns, rows = states.shape
        sizes = width - 1, count, dtype == torch.float64, columns * rows, rows if tiled else 0
        super().__init__(*sizes, cut, *(array.data_ptr() for array in self.arrays))

    def accumulate(self, planes: Array, cotangent: Array | None, out: Any) -> int:
        shape = len(planes), self.dim + 1
        # Copies of these shapes, so that nothing a caller passes can be read out of bounds.
        given = (
            a if a is None else np.float64(a).reshape(shape).tobytes() for a in (planes, cotangent)
        )
        threads = min(torch.get_num_threads(), 1 + self.blocks * self.size // THREAD_STATES)
        pairs = library()(ctypes.addressof(self), *given, out, len(planes), threads)
        if pairs < 0:
            raise MemoryError("the compiled kernel ran out of memory")
        return pairs


def _nodes(centres: Array, radii: Array, moments: Array) -> tuple[Array, Array]:
    """Each node's box and moments, from those of the blocks, a level at a time."""
    count, dim = centres.shape
    boxes, sums = np.empty((2 * count - 1, 2, dim)), np.empty((2 * count - 1, dim + 1))
    # A last row lets `reduceat` take `count` as an end.
    rows = centres - radii, centres + radii, moments
    lows, highs, moments = (np.vstack([part, part[:1]]) for part in rows)
    level = np.array([[0, 0, count]])  # node, first block, last block
    while len(level):
        ends = level[:, 1:].ravel()
        low, high = np.minimum.reduceat(lows, ends)[::2], np.maximum.reduceat(highs, ends)[::2]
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


def _address(array: Array) -> Any:
    return ctypes.byref(ctypes.c_char.from_buffer(array.data))  # far quicker than `array.ctypes`
