"""Checked reading of a saved document, and the plain values that one is made of."""

import math
from typing import Any

import numpy as np
from torch import Tensor

from ..._inputs import Array, as_array

Document = dict[str, Any]


class Section:
    """An object in the document of a solution in `dim` dimensions.

    A value of the wrong type or shape raises a ValueError, and a missing one a KeyError.
    """

    def __init__(self, content: Any, dim: int) -> None:
        require(isinstance(content, dict), f"expected an object, not {type(content).__name__}")
        self.content: Document = content
        self.dim = dim

    def has(self, key: str) -> bool:
        return self.content[key] is not None

    def typed(self, key: str, kind: type) -> Any:
        require(isinstance(self.content[key], kind), f"{key} must be a {kind.__name__}")
        return self.content[key]

    def listed(self, key: str) -> Any:
        """A file has lists where a pickle has arrays."""
        require(isinstance(self.content[key], list | np.ndarray), f"{key} must be a list")
        return self.content[key]

    def array(self, key: str, *shape: int | None) -> Array:
        """Finite numbers. An axis whose size is given as None may have any but 0."""
        values = as_array(self.content[key], key)
        fits = values.ndim == len(shape) and all(
            wanted in (None, size) for wanted, size in zip(shape, values.shape, strict=True)
        )
        expected = str(shape).replace("None", "any")
        require(fits and values.size > 0, f"{key} has shape {values.shape}, not {expected}")
        return values

    def optional_array(self, key: str, *shape: int | None) -> Array | None:
        return self.array(key, *shape) if self.has(key) else None

    def number(self, key: str) -> float:
        return float(self.array(key))

    def number_or(self, key: str, absent: Any) -> Any:
        return self.number(key) if self.has(key) else absent

    def names(self, key: str) -> tuple[str, ...] | None:
        if not self.has(key):
            return None
        names = self.typed(key, list)
        require(all(isinstance(name, str) for name in names), f"{key} must be strings")
        return tuple(names)

    def section(self, key: str) -> "Section":
        return Section(self.typed(key, dict), self.dim)

    def sections(self, key: str) -> list["Section"]:
        return [Section(item, self.dim) for item in self.typed(key, list)]


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def plain(value: Any) -> Any:
    """Only arrays and what JSON can hold. It has no infinity or NaN, so those become null."""
    if isinstance(value, Tensor):
        return value.numpy()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
