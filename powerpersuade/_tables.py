"""Read tables and labelled vectors: pandas, polars, pyarrow, dicts and record arrays."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ._labels import matching

Labels = list[Any]

PLAIN = Tensor, np.ndarray, list, tuple, dict, int, float, str
COUNT_NAMES = "count", "counts", "proportion", "len"  # what the libraries call such a column


class Table(NamedTuple):
    labels: Labels  # of the columns
    columns: list[Any]  # each (m,), not yet checked
    rows: Labels | None  # their labels, where the table has any


class Vector(NamedTuple):
    name: Any
    values: Any
    rows: Labels | None


def collected(value: Any) -> Any:
    """A lazy frame or a stream as a table in memory. Whatever reads one twice must begin so."""
    if _is_plain(value):
        return value
    if pyarrow := sys.modules.get("pyarrow"):
        if isinstance(value, pyarrow.RecordBatchReader):
            return value.read_all()
        if isinstance(value, pyarrow.RecordBatch):
            return pyarrow.Table.from_batches([value])
        if isinstance(value, pyarrow.Array) and not value.type.num_fields:
            return pyarrow.chunked_array([value])
    import narwhals.stable.v2 as narwhals  # most problems never need it

    if narwhals.dependencies.is_pandas_like_dataframe(value):
        return value
    frame = narwhals.from_native(value, pass_through=True)
    return frame.collect().to_native() if isinstance(frame, narwhals.LazyFrame) else value


def _is_plain(value: Any) -> bool:
    return value is None or isinstance(value, PLAIN)


def _wrapped(value: Any) -> Any:
    """A narwhals frame or series, or None."""
    if _is_plain(value):
        return None
    import narwhals.stable.v2 as narwhals

    if narwhals.dependencies.is_pandas_like_dataframe(value):  # whose labels may repeat
        value = value.set_axis(range(value.shape[1]), axis=1)
    wrapped = narwhals.from_native(collected(value), pass_through=True, allow_series=True)
    return wrapped if isinstance(wrapped, narwhals.DataFrame | narwhals.Series) else None


def _values(series: Any) -> Any:
    """pyarrow would turn a null in a dictionary column into one of its values."""
    native = series.to_native()
    if hasattr(getattr(native, "type", None), "index_type"):
        return native.cast(native.type.value_type).to_numpy()
    return series.to_numpy()


def _index(wrapped: Any) -> Labels | None:
    import narwhals.stable.v2 as narwhals

    index = narwhals.maybe_get_index(wrapped)
    return None if index is None else index.tolist()


def vector_of(value: Any) -> Vector | None:
    """A Series, or a dict of numbers."""
    if isinstance(value, Vector):
        return value
    if isinstance(value, Mapping):
        if not value or any(np.ndim(item) or isinstance(item, Mapping) for item in value.values()):
            return None
        return Vector(None, list(value.values()), list(value))
    series = _wrapped(value)
    if series is None or hasattr(series, "columns"):
        return None
    return Vector(series.name or None, _values(series), _index(series))


def items_of(value: Any) -> list[Any] | None:
    """Of a Series, as Python's objects, which keep a time zone where NumPy's would not."""
    series = _wrapped(value)
    return None if series is None or hasattr(series, "columns") else series.to_list()


def table_of(value: Any, name: str = "table") -> Table | None:
    if isinstance(value, Table):
        return value
    if isinstance(value, np.ndarray) and value.dtype.names:
        return Table(list(value.dtype.names), [value[key] for key in value.dtype.names], None)
    if not isinstance(value, Mapping):
        return _of_frame(value)
    if vector_of(value):
        return None
    return _of_columns(value, name)


def _of_frame(value: Any) -> Table | None:
    frame = _wrapped(value)
    if not hasattr(frame, "columns"):
        return None
    columns = list(map(_values, frame.iter_columns()))
    index = _index(frame)
    if index is None:
        return Table(frame.columns, columns, None)
    return Table(list(value.columns), columns, index)  # pandas, whose labels `_wrapped` replaced


def _of_columns(columns: Mapping[Any, Any], name: str) -> Table:
    """Columns that have row labels are lined up by them."""
    vectors = [vector_of(column) or Vector(None, column, None) for column in columns.values()]
    index = next((vector.rows for vector in vectors if vector.rows), None)
    lined = []
    for label, vector in zip(columns, vectors, strict=True):
        order = matching(vector.rows, index, f"{name} column {label!r}", "the first column")
        if order is None:
            lined.append(vector.values)
        else:
            lined.append([vector.values[k] for k in order])
    return Table(list(columns), lined, index)


def row_labels(value: Any) -> Labels | None:
    if labelled := table_of(value) or vector_of(value):
        return labelled.rows
    return None


def with_row_labels(value: Any) -> Any:
    """A table whose first column is text, with that column as the labels of its rows."""
    table = table_of(value)
    if (
        not table
        or len(table.columns) < 2
        or not all(isinstance(item, str) for item in table.columns[0])
    ):
        return value
    return Table(table.labels[1:], table.columns[1:], list(table.columns[0]))


def as_counts(value: Any) -> Any:
    """A table that holds one number for each label, as a vector. Anything else as it is.

    It has one column, or labels beside their counts as polars' `value_counts` gives, or one row.
    """
    value = collected(value)
    if getattr(getattr(value, "type", None), "num_fields", 0) == 2:  # pyarrow's pairs
        labels, counts = (field.to_pylist() for field in value.flatten())
        return Vector(None, counts, labels)
    table = table_of(value)
    if not table:
        return value
    first, *others = table.columns
    if not others:
        return Vector(None, first, table.rows)
    is_counted = table.labels[-1] in COUNT_NAMES or all(isinstance(item, str) for item in first)
    if len(others) == 1 and is_counted:
        frame = _wrapped(value)
        labels = first if frame is None else frame[:, 0].to_list()
        return Vector(None, others[0], list(labels))
    if all(len(column) == 1 for column in table.columns):
        return Vector(None, [column[0] for column in table.columns], table.labels)
    return value
