"""Check and convert what users pass in. Every error names the argument and the cause."""

import math
import operator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ._labels import is_default, matching, places, text_of
from ._tables import Table, collected, row_labels, table_of, vector_of

Array = NDArray[Any]
Names = tuple[str, ...] | None


def to_numpy(value: Tensor) -> Array:
    return value.detach().to("cpu", torch.float64).numpy()


def as_array(value: Any, name: str, for_minus_infinity: str = "") -> Array:
    """A finite float64 copy of a tensor, array, list, Series or table.

    `for_minus_infinity` is advice on what to write in its place.
    """
    array = _convert(value, name)
    bad = ~np.isfinite(array)
    if not bad.any():
        return array
    message = f"{name} must be finite, but has {array[bad][0]}"
    if array.ndim:
        message += f" in row {np.argwhere(bad)[0][0]}"
    if for_minus_infinity and array[bad][0] == -np.inf:
        message += f". {for_minus_infinity}"
    raise ValueError(message)


def _convert(value: Any, name: str) -> Array:
    if table := table_of(value, name):
        return _stacked(table, name)
    if vector := vector_of(value):
        value = vector.values
    value = _unpacked(value, name)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        row = np.argwhere(np.atleast_1d(value.mask))[0][0]
        raise ValueError(f"{name} is masked in row {row}; leave out or fill what the mask hides")
    return _as_reals(value, name)


def _unpacked(value: Any, name: str) -> Any:
    """Tensors, sparse matrices and lists of rows, in a form that NumPy reads rightly."""
    if isinstance(value, Tensor):
        dense = value.detach().to_dense()
        if dense.is_complex():  # kept so, to be refused
            return dense.cpu().numpy()
        return to_numpy(dense)
    if hasattr(value, "toarray"):  # a sparse matrix
        return value.toarray()
    if _is_filled_list(value):
        if any(isinstance(item, Tensor | np.ma.MaskedArray) for item in value):
            return [_convert(item, name) for item in value]
        if vector_of(value[0]):
            return [lined_up(row, value[0], f"a row of {name}", "the first") for row in value]
    return value


def _is_filled_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0


def _as_reals(value: Any, name: str) -> Array:
    try:
        raw = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths") from error
    if raw.dtype.kind == "O" and not any(isinstance(item, str) for item in raw.flat):
        raw = np.array([_as_float(item, name) for item in raw.flat]).reshape(raw.shape)
    if raw.dtype.kind in "OSUT":
        raise ValueError(f"{name} must hold real numbers, but holds text")
    if raw.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but holds {raw.dtype}")
    return np.array(raw, dtype=np.float64, order="C")


def _stacked(table: Table, name: str) -> Array:
    if not table.labels:
        raise ValueError(f"{name} has no columns")
    pairs = zip(table.labels, table.columns, strict=True)
    columns = [np.atleast_1d(_convert(column, f"{name} column {key!r}")) for key, column in pairs]
    shapes = [column.shape for column in columns]
    if len(set(shapes)) > 1 or len(shapes[0]) > 1:
        raise ValueError(f"{name} must have columns of one length, but their shapes are {shapes}")
    return np.stack(columns, axis=1)


def _as_float(item: Any, name: str) -> float:
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return math.nan
    try:
        return float(item)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must hold real numbers, but holds a {type(item).__name__}"
        ) from None


def lined_up(value: Any, like: Any, name: str, other: str) -> Array:
    """`as_array`, with its rows in the order of those of `like`, where both label theirs."""
    value = collected(value)
    array = as_array(value, name)
    labels = row_labels(value)
    order = labels and matching(labels, row_labels(like), name, other)
    return array[order] if order else array


def as_vector(value: Any, name: str) -> Array:
    array = np.atleast_1d(as_array(value, name))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a list of numbers, but has shape {array.shape}")
    return array


def as_points(value: Any, name: str) -> Array:
    """An (m, d) array with at least one row; (m,) means d = 1."""
    array = as_array(value, name)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must have shape (m, d) or (m,) with m ≥ 1, not {array.shape}")
    return array.reshape(len(array), -1)


def column_names(value: Any) -> Names:
    """The labels of a table's columns or the name of a Series, unless they are defaults."""
    table = table_of(value)
    if table and not is_default(table.labels):
        return tuple(map(text_of, table.labels))
    vector = vector_of(value)
    if vector and isinstance(vector.name, str):
        return (vector.name,)
    return None


def row_names(value: Any) -> Names:
    """The keys of a dict or the index of a Series, unless they only count from 0."""
    labels = row_labels(value)
    return None if labels is None or is_default(labels) else tuple(map(text_of, labels))


def as_states(value: Any, dim: int, names: Names, name: str = "states") -> Array:
    """Points in a known space, (m, dim). Named columns are matched up by name."""
    if _is_filled_list(value) and all(map(vector_of, value)):  # labelled rows
        return np.concatenate([as_states(row, dim, names, name) for row in value])
    table = table_of(value, name) or _single_row(value, dim, names)
    if table:
        value = _stacked(_in_column_order(table, dim, names, name), name)
    return _shaped(as_array(value, name), dim, name)


def _single_row(value: Any, dim: int, names: Names) -> Table | None:
    """A labelled vector as a table, if it is one state and not a column of states."""
    vector = vector_of(value)
    if not vector or not vector.rows:
        return None
    if dim > 1 or (names and names[0] in vector.rows):
        return Table(vector.rows, [[item] for item in vector.values], None)
    return None


def _in_column_order(table: Table, dim: int, names: Names, name: str) -> Table:
    """The prior's columns, picked by name; by position where either side has no names."""
    given = list(map(text_of, table.labels))
    wanted = list(names or map(str, range(dim)))
    if given == wanted:
        return table
    order = places(given, wanted)
    if order and len(set(order)) == len(order):
        return Table(wanted, [table.columns[place] for place in order], None)
    if names and not is_default(table.labels):
        raise ValueError(f"{name} has columns {given} but the prior has {wanted}")
    return table


def as_state_tensor(value: Any, dim: int, names: Names, like: Tensor) -> Tensor:
    """`as_states` in float64 on the device of `like`. A tensor keeps its autograd graph."""
    if not isinstance(value, Tensor):
        return torch.as_tensor(as_states(value, dim, names), device=like.device)
    if is_readable(value):
        as_array(value, "states")
    return _shaped(value, dim, "states").to(like.device, torch.float64)


def _shaped(points: Any, dim: int, name: str) -> Any:
    if points.ndim <= 1 and (dim == 1 or tuple(points.shape) == (dim,)):
        return points.reshape(-1, dim)
    if points.ndim != 2 or points.shape[1] != dim:
        raise ValueError(
            f"{name} has shape {tuple(points.shape)} but the prior has dimension {dim}: "
            f"expected (m, {dim})"
        )
    return points


def is_readable(tensor: Tensor) -> bool:
    """Whether looking at the numbers is free: no device to wait for, no trace to break."""
    return not is_traced() and tensor.is_cpu


def is_traced() -> bool:
    """Whether compile or a functorch transform is at work, so that no shape may depend on data."""
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def normalised(masses: Array) -> Array:
    """Masses that sum to 1, even if their sum would overflow."""
    masses = np.ldexp(masses, -np.frexp(masses.max())[1])
    return masses / masses.sum()


def check_masses(masses: Array, name: str) -> None:
    if (masses < 0).any():
        row = np.argwhere(masses < 0)[0][0]
        raise ValueError(f"{name} must not be negative, but has {masses.min()} (see row {row})")
    if not masses.any():
        raise ValueError(f"{name} is zero everywhere; some mass must be positive")


def as_masses(value: Any, count: int, counted: str) -> Array:
    """One non-negative mass for each of `count` things. Not yet normalised."""
    masses = as_vector(value, "masses")
    if len(masses) != count:
        raise ValueError(f"masses has {len(masses)} entries but there are {count} {counted}")
    check_masses(masses, "masses")
    return masses


def as_target_masses(value: Any, count: int, counted: str) -> Array:
    """Probabilities for signals: positive, and summing to 1."""
    masses = as_masses(value, count, counted)
    if not masses.all():
        raise ValueError(f"masses must be positive, but row {masses.argmin()} is 0; leave it out")
    return normalised(masses)


def as_number(value: Any, name: str) -> float:
    array = as_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return float(array.item())


def as_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = as_number(value, name)
    if or_zero and number < 0:
        raise ValueError(f"{name} must be at least 0, not {number}")
    if not or_zero and number <= 0:
        raise ValueError(f"{name} must be positive, not {number}")
    return number


def as_count(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    if count > most:
        raise ValueError(f"{name} is {count}, past the limit of {most}; use {most} or fewer")
    return count


def as_generator(seed: Any) -> np.random.Generator:
    """A private generator. With no seed it follows `torch.manual_seed`."""
    if seed is None:
        seed = int(torch.randint(2**62, (), device="cpu"))
    return np.random.default_rng(as_count(seed, "seed", least=0))


def as_device(value: Any) -> torch.device:
    try:
        device = torch.device(value)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"device {value!r} is not a torch device: {error}") from None
    if device.type == "cuda" and not torch.cuda.is_available():
        raise ValueError(f"device is {value!r} but torch sees no CUDA GPU; use device='cpu'")
    return device
