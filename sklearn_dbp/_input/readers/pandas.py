"""Read pandas objects, and give lags back under their index."""

import datetime
import re
import sys
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._bins import Bin
from ..labels.alphabet import outside
from ..labels.coding import Coded
from . import arrow
from .column import Column, Frame

_CALENDAR_LEVEL = re.compile(
    r"(year|season|quarter|month|week|day|date|hour|minute|time)s?", re.IGNORECASE
)


def read(pd: Any, data: Any, name: str) -> Column | Frame | None:
    if isinstance(data, pd.MultiIndex):
        data = data.to_frame(index=False, allow_duplicates=True)
    if isinstance(data, pd.DataFrame):
        return Frame(
            data.shape,
            lambda position: _read_column(pd, data.iloc[:, position], name),
            data,
            data.iloc.__getitem__,
            list(data.columns),
            row_labels=_Index(pd, data),
        )
    if isinstance(data, pd.Series):
        return replace(_read_column(pd, data, name), row_labels=_Index(pd, data))
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return _read_column(pd, data, name)
    return None


def with_names(X: Array, names: Any) -> Any:
    """Give an array the column names that an estimator expects, if pandas is in use."""
    pd = sys.modules.get("pandas")
    return X if names is None or pd is None else pd.DataFrame(X, columns=names)


def import_pandas() -> Any:
    try:
        return import_module("pandas")
    except ImportError as error:
        raise ImportError(
            "to_frame needs pandas. Install it with `pip install pandas`."
        ) from error


def _read_column(pd: Any, column: Any, name: str) -> Column:
    values = _read_values(pd, getattr(column, "array", column), name)
    return replace(values, name=getattr(column, "name", None))


def _read_values(pd: Any, array: Any, name: str) -> Column:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = list(dtype.categories)
        return Column(
            array.codes, levels, categorical=True, ordered=bool(dtype.ordered)
        )
    if isinstance(dtype, pd.DatetimeTZDtype):
        wall_clock = array.tz_localize(None).to_numpy()
        instants = array.tz_convert(None).to_numpy()
        return Column(instants, wall_clock=wall_clock, zone=str(dtype.tz))
    if isinstance(dtype, pd.ArrowDtype) or getattr(dtype, "storage", "") == "pyarrow":
        return arrow.read_array(sys.modules["pyarrow"], array.__arrow_array__(), name)
    if isinstance(dtype, np.dtype) or type(array) is pd.arrays.NumpyExtensionArray:
        values = np.asarray(array)
        if values.dtype != object or pd.api.types.infer_dtype(values) != "string":
            return Column(values)
    codes, levels = array.factorize()
    return Column(codes, levels.tolist())


@dataclass(frozen=True, eq=False)
class _Index:
    """The `RowLabels` of a Series or a DataFrame."""

    pd: Any
    source: Any

    def as_tuples(self) -> list[tuple[Any, ...]]:
        return [x if isinstance(x, tuple) else (x,) for x in self.source.index]

    def names(self) -> list[Any]:
        return list(self.source.index.names)

    def dates(self) -> Column | None:
        index = self.source.index
        if len(index) == 0 or not _looks_like_date(index[0]):
            return None
        return _read_column(self.pd, index, "index")

    def panel_levels(self) -> list[Any]:
        index, names = self.source.index, self.names()
        if len(names) == 1 or all(_CALENDAR_LEVEL.fullmatch(str(x)) for x in names):
            return []
        varying = [codes for codes in index.codes if (codes != codes[:1]).any()]
        # Levels that all change on every row are two names for one clock.
        repeats = any(np.bincount(codes + 1).max() > 1 for codes in varying)
        return names if len(varying) > 1 and repeats else []

    def is_shuffle_of(self, other: Any) -> bool:
        ours, theirs = self.source.index, other.source.index
        alike = len(ours) == len(theirs) and ours.nlevels == theirs.nlevels
        return alike and not ours.equals(theirs) and ours.isin(theirs).all()

    def label_lags(self, windows: Coded, rows: Array) -> tuple[Any, Any]:
        pd, source = self.pd, self.source
        if source.ndim == 2 and source.shape[1] == 1:
            source = source.iloc[:, 0]
        index = source.index.take(rows)
        columns = self._columns(windows, getattr(source, "dtypes", None))
        *lags, outcomes = (pd.Series(x, index, x.dtype, copy=False) for x in columns)
        names = [f"lag_{lag}" for lag in range(len(lags), 0, -1)]
        outcomes.name = source.name if source.ndim == 1 else None
        # Left uncopied, 100 columns make pandas warn of fragments when one is added.
        X = pd.DataFrame(dict(zip(names, lags, strict=True)), copy=len(lags) > 50)
        return X, outcomes

    def _columns(self, windows: Coded, dtype: Any) -> list[Any]:
        pd, labels = self.pd, windows.labels
        is_bins = isinstance(labels[0], Bin)
        if isinstance(dtype, pd.CategoricalDtype):
            categories = dtype.categories.to_numpy(object)
            if is_bins:
                categories = np.array([Bin(x) for x in categories], dtype=object)
                dtype = pd.CategoricalDtype(pd.Index(categories, object), dtype.ordered)
            elif outside(labels, categories).size:  # read in another form, as bytes are
                dtype, categories = pd.CategoricalDtype(labels), labels
            codes = windows.codes_in(categories)
            return [pd.Categorical.from_codes(lag, dtype=dtype) for lag in codes]
        if labels.dtype.kind == "U":
            return _text_columns(pd, windows)
        return [*windows[:-1].decode(), windows[-1].decode()]


def _text_columns(pd: Any, windows: Coded) -> list[Any]:
    """Spell out text in the type that pandas gives it, and not by way of objects."""
    text = pd.Series(np.array([np.nan, *windows.labels.tolist()], dtype=object))
    if getattr(text.dtype, "storage", "") != "pyarrow":
        lookup = text.to_numpy() if text.dtype == object else text.array
        return [lookup.take(codes + 1) for codes in windows.codes]
    lookup = text.array.__arrow_array__()
    return [pd.array(lookup.take(codes + 1), text.dtype) for codes in windows.codes]


def _looks_like_date(value: Any) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"\d{4}-[01]\d(-\d\d.*)?", value) is not None
    return isinstance(value, datetime.date) or hasattr(value, "start_time")
