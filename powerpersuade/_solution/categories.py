"""Tell categories that are given by their labels from beliefs over them."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from torch import Tensor

from .._inputs import Names
from .._labels import listed, places
from .._tables import items_of, table_of

BELIEF_SUM = 1e-6  # numbers that sum to 1 so closely may be meant as a belief


def as_corners(value: Any, dim: int, names: Names) -> Any:
    """Labels as corners of the simplex, and beliefs as they are. Unnamed states count from 0."""
    items = _flat(value)
    if not items:
        return value
    known = names or tuple(map(str, range(dim)))
    distinct = list(dict.fromkeys(items))
    found = places(known, distinct)
    is_vector = len(items) == dim and all(isinstance(item, Real | np.bool_) for item in items)
    if is_vector and min(items) >= 0 and math.isclose(sum(items), 1, rel_tol=BELIEF_SUM):
        is_corner_in_floats = max(items) == 1 and isinstance(items[0], float | np.floating)
        if names and found and not (is_corner_in_floats or isinstance(value, Tensor)):
            raise ValueError(
                f"states is {listed(items)}, which may be {dim} states by their labels or one "
                "belief; give labels as text, such as '1', or a belief as a row, [[...]]"
            )
        return value
    if found:
        corners = dict(zip(distinct, found, strict=True))
        return 1.0 * (np.array([corners[item] for item in items])[:, None] == np.arange(dim))
    has_labels = is_vector and names and any(places(known, [item]) for item in distinct)
    has_rows = all(isinstance(item, tuple) for item in distinct)
    if has_rows or (is_vector and not has_labels):
        return value
    unknown = next(item for item in distinct if not places(known, [item]))
    raise ValueError(f"states has {unknown!r}, but the prior's states are {listed(known)}")


def _flat(value: Any) -> list[Any] | None:
    """The items of a label, or of a plain list of them. None for a table or a labelled belief."""
    if isinstance(value, Mapping) or table_of(value):
        return None
    if isinstance(value, Tensor):
        return None if value.ndim > 1 or value.requires_grad else value.reshape(-1).tolist()
    if isinstance(value, np.ndarray):
        return None if value.ndim > 1 else list(value.reshape(-1))
    items = list(value) if isinstance(value, list | tuple | range) else items_of(value)
    if items is None:
        items = [value]
    return items if all(map(_may_be_label, items)) else None


def _may_be_label(item: Any) -> bool:
    return isinstance(item, str | bytes | tuple) or not hasattr(item, "__len__")
