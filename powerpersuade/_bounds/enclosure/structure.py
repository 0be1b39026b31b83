"""What a payoff's formula shows of its shape: which coordinates it joins, and its degree."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._inputs import Array
from .marks import Call, Known
from .rules import MOVES, PRODUCTS

# The kinds of mark after NaN: of degree two or more; of three or more; no sum of terms in one
# coordinate each; and one for each coordinate that it depends on.
CURVED, BEYOND_QUADRATIC, JOINED, COORDINATES = 1, 2, 3, slice(4, None)
LINEAR = {"add", "sub", "rsub", "neg", "sum", "cumsum", "clone", "copy", "fill", "zero"}


class Structure:
    """It hears of each call in one trace. It may miss a structure, but never claims a false one."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.links = np.eye(dim, dtype=bool)  # coordinates that meet in a step that is not linear
        self.is_linear = self.is_quadratic = False

    def first_marks(self, count: int) -> Tensor:
        """Those of so many means."""
        marks = torch.zeros(COORDINATES.start + self.dim, count, self.dim, dtype=torch.bool)
        marks[COORDINATES] = torch.eye(self.dim, dtype=torch.bool)[:, None]
        return marks

    def note(self, call: Call, marks: Tensor) -> None:
        """Add to the marks of the call's result."""
        if _is_linear(call):
            return
        marks[BEYOND_QUADRATIC] |= marks[CURVED] if _is_product(call) else True
        marks[CURVED] = True
        marks[JOINED] |= marks[COORDINATES].sum(0) > 1
        uses = marks[COORDINATES].reshape(self.dim, -1).numpy()
        coordinates, entries = uses.nonzero()
        self.links[uses.argmax(0)[entries], coordinates] = True

    def close(self, result: Known) -> None:
        if not result.marks[JOINED].any():  # any links were in steps on the side, such as checks
            self.links = np.eye(self.dim, dtype=bool)
        self.is_linear = not result.marks[CURVED].any()
        self.is_quadratic = not result.marks[BEYOND_QUADRATIC].any()


def blocks_of(links: Array) -> list[Array]:
    """The sets of coordinates that the links join. The function is a sum of one term for each."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    count, labels = connected_components(links, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _is_linear(call: Call) -> bool:
    name = call.name
    if name == "mul":
        return len(call.varying) == 1
    if name == "div":
        return not isinstance(call.args[1], Known) and not call.options.get("rounding_mode")
    if name == "pow":
        return _is_number(call.args[1], 1)
    if name == "_to_copy":
        return (call.options.get("dtype") or torch.float64).is_floating_point
    return name in LINEAR or name in MOVES or name in PRODUCTS


def _is_product(call: Call) -> bool:
    return call.name == "mul" or (call.name == "pow" and _is_number(call.args[1], 2))


def _is_number(item: Any, number: int) -> bool:
    return isinstance(item, int | float) and item == number
