"""Read pandas objects, and give lags back under their index."""

import datetime
import re
import sys
from dataclasses import dataclass, replace
from importlib import import_module
from operator import itemgetter
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._bins import Bin
from ..labels.alphabet import outside
from ..labels.coding import Coded
from . import arrow
from .column import Column, Frame, is_date

_CALENDAR_LEVEL = re.compile(
    r"(year|season|quarter|month|week|day|date|hour|minute|time)s?", re.IGNORECASE
)
_TURN = re.compile(r"(game|match|round|step|wave|visit)(e?s)?", re.IGNORECASE)


def read(pd: Any, data: Any, name: str) -> Column | Frame | None:
    if isinstance(data, pd.MultiIndex):
        data = data.to_frame(index=False, allow_duplicates=True)
    if isinstance(data, pd.DataFrame):
        return Frame(
            shape=data.shape,
            column=lambda position: _read_column(pd, data.iloc[:, position], name),
            native=data,
            take_rows=data.iloc.__getitem__,
            names=list(data.columns),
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

    # pandas codes text far faster than NumPy does.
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
        if len(index) == 0 or not is_date(index[0]):
            return None
        return _read_column(self.pd, index, "index")

    def panel_levels(self) -> list[Any]:
        index = self.source.index
        names = self.names()
        if len(names) == 1 or all(_CALENDAR_LEVEL.fullmatch(str(x)) for x in names):
            return []

        varying = [codes for codes in index.codes if (codes != codes[:1]).any()]
        # Levels that all change on every row are two names for one clock.
        repeats = any(np.bincount(codes + 1).max() > 1 for codes in varying)
        return names if len(varying) > 1 and repeats else []

    def is_a_time_axis(self) -> bool:
        rows = self.source.index
        columns = getattr(self.source, "columns", None)
        if (
            columns is None
            or min(self.source.shape) < 2
            or not rows.is_unique
            or _holds_times(columns)
        ):
            return False

        # A pivot names both axes. Rows that are years may each hold a sequence of days.
        is_pivoted = columns.name is not None and len(rows) > len(columns)
        return is_date(rows[0]) or (is_pivoted and _holds_times(rows))

    def align(self, other: Any, name: str) -> Any:
        if not isinstance(other, self.pd.Series | self.pd.DataFrame):
            return other

        ours, theirs = self.source.index, other.index
        alike = len(ours) == len(theirs) and ours.nlevels == theirs.nlevels
        if not alike or ours.equals(theirs) or not ours.isin(theirs).all():
            return other
        if not (ours.is_unique and theirs.is_unique):
            raise ValueError(
                f"{name} has the index of sequence in another order, and its labels "
                "repeat, so the rows cannot be matched. Take both from one table, or "
                f"pass {name}.to_numpy() to match them by position."
            )
        return other.reindex(ours)

    def as_rows(self, other: Any, name: str) -> Any:
        if not isinstance(other, self.pd.Series | self.pd.DataFrame):
            return other

        # An index that just counts from 0 has no labels, unless it is a frame's.
        ours, theirs = self.source.index, other.index
        counts = theirs.name is None and theirs.equals(self.pd.RangeIndex(len(theirs)))
        if counts and (other.ndim == 1 or len(other) != len(ours)):
            return other
        if ours.equals(theirs):
            return self.pd.DataFrame(other)

        is_found = ours.isin(theirs) & (ours.nlevels == theirs.nlevels)
        if is_found.all() and theirs.is_unique:
            return self.pd.DataFrame(other).reindex(ours)
        is_by_row = theirs.name is not None and theirs.name == ours.name
        if not counts and (is_by_row or (other.ndim == 2 and is_found.any())):
            raise ValueError(
                f"{name} has an index that does not hold each label of X just once. "
                "Give it a row for each, or pass its to_numpy() to match by position."
            )
        return other

    def take(self, rows: Array) -> Any:
        return self.source.index.take(rows)

    def index_groups(self, groups: Any, rows: Array, columns: list[Column]) -> Any:
        pd = self.pd
        if isinstance(groups, pd.Index):
            return groups.take(rows)

        # pandas' own columns keep their dtypes, so that a join on the index matches.
        if isinstance(groups, pd.Series | pd.DataFrame):
            table = pd.DataFrame(groups.iloc[rows])
            levels = [level for _, level in table.items()]
            names = [groups.name] if groups.ndim == 1 else list(groups.columns)
        else:
            levels = [_labels(pd, x.map_arrays(itemgetter(rows))) for x in columns]
            names = [column.name for column in columns]

        if len(levels) == 1:
            return pd.Index(levels[0], tupleize_cols=False).rename(names[0])
        return pd.MultiIndex.from_arrays(levels, names=names)

    def write_lags(self, lags: Coded, index: Any, room_for_missing: bool) -> Any:
        pd = self.pd
        names = [f"lag_{lag}" for lag in range(len(lags), 0, -1)]
        decoded = self._decode(lags, room_for_missing)
        columns = {
            name: pd.Series(values, index, values.dtype, copy=False)
            for name, values in zip(names, decoded, strict=True)
        }
        # Left uncopied, 100 columns make pandas warn of fragments when one is added.
        return pd.DataFrame(columns, copy=len(columns) > 50)

    def write_outcomes(self, outcomes: Coded, index: Any) -> Any:
        (values,) = self._decode(outcomes.reshape(1, -1), room_for_missing=False)
        name = self._letters.name if self._letters.ndim == 1 else None
        return self.pd.Series(values, index, values.dtype, name, copy=False)

    @property
    def _letters(self) -> Any:
        """The source, with a table of one column taken as that column."""
        is_one_column = self.source.ndim == 2 and self.source.shape[1] == 1
        return self.source.iloc[:, 0] if is_one_column else self.source

    def _decode(self, letters: Coded, room_for_missing: bool) -> list[Any]:
        """Turn each row of codes into a column of the source's own labels."""
        dtype = getattr(self._letters, "dtypes", None)
        if isinstance(dtype, self.pd.CategoricalDtype):
            return _categorical_columns(self.pd, letters, dtype)
        if letters.labels.dtype.kind == "U":
            return _text_columns(self.pd, letters)
        return list(letters.decode(room_for_missing))


def _labels(pd: Any, column: Column) -> Any:
    if column.zone is None or column.levels is not None:
        return column.to_objects().tolist()
    return pd.DatetimeIndex(column.values, tz="UTC").tz_convert(column.zone)


def _categorical_columns(pd: Any, letters: Coded, dtype: Any) -> list[Any]:
    categories = dtype.categories.to_numpy(object)
    if isinstance(letters.labels[0], Bin):
        categories = np.array([Bin(x) for x in categories], dtype=object)
        dtype = pd.CategoricalDtype(pd.Index(categories, object), dtype.ordered)
    elif outside(letters.labels, categories).size:  # read in another form, as bytes are
        categories = letters.labels
        dtype = pd.CategoricalDtype(categories)

    codes = letters.codes_in(categories)
    return [pd.Categorical.from_codes(column, dtype=dtype) for column in codes]


def _text_columns(pd: Any, letters: Coded) -> list[Any]:
    """Spell out text in the type that pandas gives it, and not by way of objects."""
    text = pd.Series(np.array([np.nan, *letters.labels.tolist()], dtype=object))
    if getattr(text.dtype, "storage", "") != "pyarrow":
        lookup = text.to_numpy() if text.dtype == object else text.array
        return [lookup.take(codes + 1) for codes in letters.codes]

    lookup = text.array.__arrow_array__()
    return [pd.array(lookup.take(codes + 1), text.dtype) for codes in letters.codes]


def _holds_times(axis: Any) -> bool:
    """Whether an axis is named after a unit of time, or holds dates or hours."""
    if _CALENDAR_LEVEL.fullmatch(str(axis.name)) or _TURN.fullmatch(str(axis.name)):
        return True
    if axis.name is None and axis[:25].tolist() == list(range(24)):
        return True

    first = axis[0]
    if isinstance(first, str) and re.match(r"\d\d?:\d\d", first):
        return True
    return is_date(first) or isinstance(first, datetime.time | datetime.timedelta)
