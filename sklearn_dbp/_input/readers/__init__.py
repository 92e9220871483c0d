"""Read any container, once, into a plain `Column` or `Frame`.

Only this folder tells one library from another. None of them is imported here, since
whoever passes their objects has already done so.
"""

import sys
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._parameters import check_integers
from . import arrow, numpy, pandas, polars
from .column import Column, Frame, object_array, refuse_compound

_READERS = {"pandas": pandas.read, "polars": polars.read, "pyarrow": arrow.read}


def read(data: Any, name: str) -> Column | Frame:
    """Read any container. `name` is the argument that it was passed as."""
    found = data if isinstance(data, Column | Frame) else _read_container(data, name)
    return found if isinstance(found, Frame) else _unnest(found, name)


def read_column(data: Any, name: str, may_hold_lists: bool = False) -> Column:
    """Read a single column, which may come as a table of one."""
    found = read(data, name)
    if isinstance(found, Frame):
        if found.shape[1] != 1:
            raise ValueError(f"{name} has shape {found.shape}. Pass a single column.")
        found = _unnest(replace(found.column(0), row_labels=found.row_labels), name)

    if found.lengths is None or may_hold_lists:
        return found
    if (found.lengths != 1).any():
        raise ValueError(f"{name} holds lists. Pass a single, flat list of values.")
    return replace(found, lengths=None)


def as_frame(data: Column | Frame) -> Column | Frame:
    """See sequences of one length as a table."""
    if isinstance(data, Frame) or data.lengths is None or len(data.lengths) == 0:
        return data
    if (data.lengths != data.lengths[0]).any():
        return data

    shape = len(data.lengths), int(data.lengths[0])
    block = replace(data, lengths=None).map_arrays(lambda array: array.reshape(shape))
    return replace(numpy.frame_of(block), row_labels=data.row_labels)


def row_slicer(data: Any) -> tuple[int, Any]:
    """Return the number of rows of any ``X``, and a function that cuts some out."""
    if issparse(data):
        return data.shape[0], data.tocsr().__getitem__
    if isinstance(data, list | tuple | np.ndarray):
        return len(data), data.__getitem__

    found = _read_container(data, "X")
    if isinstance(found, Frame):
        return len(found), found.take_rows
    return len(data), getattr(data, "iloc", data).__getitem__


def is_collection(item: Any) -> bool:
    """Whether `item` holds letters, rather than being one."""
    # An Arrow table holds rows, though it has no __iter__.
    has_items = isinstance(item, Iterable) or hasattr(item, "column_names")
    is_scalar = isinstance(item, str | bytes) or getattr(item, "ndim", 1) == 0
    return has_items and not is_scalar


def as_collection(item: Any) -> Any:
    """Put a single value in a list or, if it is Arrow's, in an array of its type."""
    pa = sys.modules.get("pyarrow")
    if pa is not None and isinstance(item, pa.Scalar):
        return pa.repeat(item, 1)
    if isinstance(item, np.ndarray):
        return np.atleast_1d(item)
    return item if is_collection(item) else [item]


def _read_container(data: Any, name: str) -> Column | Frame:
    if not isinstance(data, list | np.ndarray):
        for library, reader in _READERS.items():
            module = sys.modules.get(library)
            if module is not None and (found := reader(module, data, name)) is not None:
                return found

    if issparse(data):
        raise TypeError(
            f"{name} is a sparse matrix, but letters must be dense and not one-hot "
            "encoded. Pass the labels themselves."
        )
    if hasattr(data, "__array__"):
        return numpy.read(data, name)
    if isinstance(data, range):
        return Column(check_integers(data, name))

    if isinstance(data, Mapping | Set) or not is_collection(data):
        raise TypeError(
            f"{name} has type {type(data).__name__}. Pass a list, an array, a Series "
            "or a data frame, with the values in order."
        )
    # Left to guess, NumPy would make text of the 1 and the NaN in ["a", 1, nan].
    return Column(object_array(data if isinstance(data, list) else list(data)))


def _unnest(column: Column, name: str) -> Column:
    """Open a column of Python objects, if they are themselves sequences."""
    if column.lengths is not None or column.values.dtype != object:
        return column
    first = next((item for item in column.values[:100] if item is not None), None)
    if not is_collection(first):
        return column
    return replace(_join(column.values.tolist(), name), row_labels=column.row_labels)


def _join(parts: list[Any], name: str) -> Column:
    """Lay sequences end to end."""
    kinds = set(map(type, parts))
    if kinds == {np.ndarray}:
        layouts = {(part.dtype.kind, part.ndim) for part in parts}
        if layouts == {(parts[0].dtype.kind, 1)}:
            return Column(np.concatenate(parts), lengths=np.array([*map(len, parts)]))

    if not kinds <= {list, tuple}:
        parts = [_part_as_list(part, name) for part in parts]
    values = object_array(list(chain.from_iterable(parts)))
    if len(values) and is_collection(values[0]):
        raise ValueError(
            f"{name} is nested three deep. Pass one sequence, or a list of sequences."
        )
    return Column(values, lengths=np.array([*map(len, parts)]))


def _part_as_list(part: Any, name: str) -> list[Any]:
    if isinstance(part, Mapping):
        raise refuse_compound(name, list(part))
    if part is None:
        return []
    if not is_collection(part):
        raise ValueError(
            f"{name} mixes sequences with the single label {part!r}. Pass a list of "
            "labels, or a list of lists of labels."
        )
    return read_column(part, f"An entry of {name}").to_objects().tolist()
