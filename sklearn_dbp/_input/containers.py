"""Unwrap lists, NumPy, pandas and Polars containers without altering a label.

Neither pandas nor Polars is imported here: whoever passes their objects has done so.
"""

import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._messages import quote
from .._typing import Array
from .alphabet import MISSING
from .coding import Coded, Values, concatenate, encode, from_distinct


def _is_instance(data: Any, library: str, *class_names: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(
        data, tuple(getattr(module, name) for name in class_names)
    )


def is_pandas(data: Any) -> bool:
    return _is_instance(data, "pandas", "Series", "DataFrame")


def is_pandas_column(data: Any) -> bool:
    return _is_instance(data, "pandas", "Series", "Index") or _is_instance(
        data, "pandas.api.extensions", "ExtensionArray"
    )


def is_polars_column(data: Any) -> bool:
    return _is_instance(data, "polars", "Series")


def is_frame(data: Any) -> bool:
    return _is_instance(data, "pandas", "DataFrame") or _is_instance(
        data, "polars", "DataFrame"
    )


def is_collection(item: Any) -> bool:
    """Whether `item` holds letters, rather than being one."""
    return (
        isinstance(item, Iterable)
        and not isinstance(item, str | bytes)
        and getattr(item, "ndim", 1) > 0
    )


def frame_columns(frame: Any) -> list[Any]:
    if is_pandas(frame):
        return [column for _, column in frame.items()]
    return frame.get_columns()


def only_column(data: Any) -> Any:
    """Return the column of a data frame that has just one, or else `data`."""
    return frame_columns(data)[0] if is_frame(data) and data.shape[1] == 1 else data


def as_list(data: Any) -> list[Any]:
    """List the entries of a container, with None for the masked ones."""
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(data, method):
            return getattr(data, method)()
    return list(data)


def as_array(data: Any, name: str) -> Array:
    """Convert to NumPy, keeping Python objects as they are.

    Left to guess, NumPy would make text of the 1 and the NaN in ``["a", 1, nan]``.
    """
    if isinstance(data, np.ma.MaskedArray):
        return data
    if issparse(data):
        raise TypeError(
            f"{name} is a sparse matrix, but letters must be dense and not one-hot "
            "encoded. Pass the labels themselves."
        )
    if hasattr(data, "__array__"):
        return np.asarray(data)
    if isinstance(data, range):
        return np.arange(data.start, data.stop, data.step)
    if isinstance(data, Mapping | Set) or not is_collection(data):
        raise TypeError(
            f"{name} has type {type(data).__name__}. Pass a list, an array, a Series "
            "or a data frame, with the values in order."
        )
    items = as_list(data)
    types = set(map(type, items))
    if np.ma.MaskedArray in types or type(np.ma.masked) in types:
        items = [x.tolist() if isinstance(x, np.ma.MaskedArray) else x for x in items]
    return np.array(items, dtype=object)


def as_values(data: Any, name: str) -> Values:
    """Unwrap a container of letters of any shape."""
    if is_frame(data):
        return _frame_values(data, name)
    if is_pandas_column(data):
        if isinstance(data.dtype, np.dtype):
            return np.asarray(data)
        codes, distinct = data.factorize()
        return from_distinct(codes, list(distinct))
    if is_polars_column(data):
        return _polars_values(data)
    return as_array(data, name)


def _frame_values(frame: Any, name: str) -> Values:
    if 0 in frame.shape:
        return np.empty(frame.shape)
    columns = [encode(as_values(column, name)) for column in frame_columns(frame)]
    stacked = concatenate([column.reshape(1, -1) for column in columns])
    return Coded(stacked.codes.T, stacked.labels)


def _polars_values(column: Any) -> Values:
    polars = sys.modules["polars"]
    if column.dtype in (polars.String, polars.Categorical, polars.Enum):
        text = column.cast(polars.String)
        distinct = text.drop_nulls().unique()
        codes = text.cast(polars.Enum(distinct)).to_physical().cast(polars.Int64)
        return from_distinct(codes.fill_null(MISSING).to_numpy(), distinct.to_list())
    exact = column.dtype.is_integer() or column.dtype == polars.Boolean
    if exact and column.has_nulls():
        filled = column.fill_null(strategy="zero").to_numpy()
        return np.ma.MaskedArray(filled, column.is_null().to_numpy())
    return column.to_numpy()


def read_alphabet(alphabet: Any, name: str = "alphabet") -> Coded:
    """Read declared letters, keeping both their given and their sorted order."""
    if isinstance(alphabet, str | Set):
        alphabet = list(alphabet)
    coded = encode(as_values(alphabet, name))
    if len(coded.shape) != 1 or len(coded) == 0 or MISSING in coded.codes:
        raise ValueError(
            f"{name}={alphabet!r} is not valid. Pass a flat list of at least one "
            "label, with no missing value."
        )
    if len(coded.labels) < len(coded):
        repeated = coded.labels[np.bincount(coded.codes) > 1]
        raise ValueError(f"{name} repeats {quote(repeated)}. List each label once.")
    return coded
