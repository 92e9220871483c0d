"""The plain forms into which every container is read."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..._arrays import Array, factorize_values
from ..labels.alphabet import MISSING, is_missing, label_array, plain_label
from ..labels.coding import Coded, Values, concatenate, encode, factorize, from_distinct


class RowLabels(Protocol):
    """The index of a container that has one."""

    def as_tuples(self) -> list[tuple[Any, ...]]:
        """Return each row's label, with an entry for each level."""

    def names(self) -> list[Any]:
        """Return the name of each level."""

    def dates(self) -> "Column | None":
        """Return the labels, if they are dates."""

    def panel_levels(self) -> list[Any]:
        """Name the levels of an index that looks like several sequences'."""

    def is_a_time_axis(self) -> bool:
        """Whether a table's rows are its times, and its columns are not."""

    def align(self, other: Any, name: str) -> Any:
        """Put a container that has these labels in another order into this one."""

    def as_rows(self, other: Any, name: str) -> Any:
        """Make a container that is indexed by these labels a table of these rows."""

    def take(self, rows: Array) -> Any:
        """Return an index, in the container's own kind, of these rows' labels."""

    def index_groups(self, groups: Any, rows: Array, columns: list["Column"]) -> Any:
        """Return such an index of some `rows` of `groups`, whose `columns` are read."""

    def write_lags(self, lags: Coded, index: Any, room_for_missing: bool) -> Any:
        """Write ``X`` in the container's own kind. The oldest of `lags` is first."""

    def write_outcomes(self, outcomes: Coded, index: Any) -> Any:
        """Write ``y`` in the container's own kind."""


@dataclass(frozen=True, eq=False)
class Column:
    """Values in order. Nothing here tells which library held them.

    If the container had coded its values, `values` holds positions in `levels`, with
    -1 for a missing one. Otherwise it holds the values, of which `missing` may mark
    some; NaN, NaT and None are missing too.
    """

    values: Array
    levels: Sequence[Any] | None = None
    missing: Array | None = None
    name: Any = None
    categorical: bool = False  # whether `levels` were declared as categories
    ordered: bool = False  # whether the order of `levels` means something
    wall_clock: Array | None = None  # local times, when `values` is in UTC
    zone: str | None = None  # the name of their zone
    lengths: Array | None = None  # if `values` holds several sequences end to end
    row_labels: RowLabels | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_rows(self) -> int:
        return len(self.values if self.lengths is None else self.lengths)

    def map_arrays(self, change: Callable[[Array], Array]) -> "Column":
        """Select or reshape the entries."""
        return replace(
            self,
            values=change(self.values),
            missing=None if self.missing is None else change(self.missing),
            wall_clock=None if self.wall_clock is None else change(self.wall_clock),
            row_labels=None,
        )

    def letters(self) -> Values:
        """Read the values as letters. A plain array is left to be coded in parts."""
        if self.levels is not None:
            return from_distinct(self.values, self.levels)
        if self.missing is not None:
            return np.ma.MaskedArray(self.values, self.missing)
        return self.values

    def categories(self) -> Array | None:
        """Return the declared letters, used or not, if there are any."""
        if not self.categorical or self.levels is None:
            return None
        return label_array([plain_label(x) for x in self.levels if not is_missing(x)])

    def letter_order(self) -> Array | None:
        return self.categories() if self.ordered else None

    def where_missing(self) -> Array:
        if self.levels is not None:
            if set(map(type, self.levels)) <= {str, int}:
                return self.values < 0
            is_missing_level = np.array([*map(is_missing, self.levels), True])
            return is_missing_level[self.values]

        if self.values.dtype.kind in "OT":
            return self.with_levels().where_missing()
        if self.values.dtype.kind in "fMm":
            absent = np.isnan(self.values)
            return absent if self.missing is None else absent | self.missing
        if self.missing is None:
            return np.zeros(self.values.shape, dtype=bool)
        return self.missing

    def with_levels(self) -> "Column":
        """Code the values, whatever they are, so that each is looked at once."""
        if self.levels is not None:
            return self

        levels: Any
        if self.values.dtype.kind in "OT":
            codes, levels = factorize(self.values.astype(object, copy=False))
        else:
            levels, codes = factorize_values(self.values)

        if self.missing is not None:
            codes = np.where(self.missing, MISSING, codes)
        return replace(self, values=codes, levels=levels, missing=None, wall_clock=None)

    def plain_values(self) -> Array:
        """Return the values in a NumPy dtype if they share one, or else as objects."""
        if self.levels is None and self.missing is None and self.values.dtype != object:
            return self.values
        objects = self.to_objects()
        return label_array(objects.tolist()) if objects.ndim == 1 else objects

    def to_objects(self) -> Array:
        """Return Python objects, with None for those marked as missing."""
        if self.levels is not None:
            return object_array([*self.levels, None])[self.values]

        if self.values.dtype.kind in "Mm":  # astype would make integers of nanoseconds
            objects = object_array(list(self.values.flat)).reshape(self.values.shape)
        else:
            objects = self.values.astype(object)
        if self.missing is not None:
            objects[self.missing] = None
        return objects


@dataclass(frozen=True, eq=False)
class Frame:
    """Columns side by side. Each is read only when it is asked for."""

    shape: tuple[int, int]
    column: Callable[[int], Column]
    native: Any  # for scikit-learn, which checks the names, and for other estimators
    take_rows: Callable[[slice | Array], Any]  # gives a part of `native`
    names: list[Any] | None = None
    block: Column | None = None  # all the values, if they are one 2-D array
    row_labels: RowLabels | None = None
    list_lengths: Array | None = None  # if each row was a list, and may now be padded
    list_blanks: Array | None = None  # at each list's old end, if that may be cut off
    whole_lists: Column | None = None  # end to end, if some have been cut

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def n_rows(self) -> int:
        return self.shape[0]

    def columns(self) -> list[Column]:
        return [self.column(position) for position in range(self.shape[1])]

    def where_missing(self, columns: Sequence[int], rows: Any = slice(None)) -> Array:
        """Mark the missing values in some rows of some columns, whatever those hold."""
        if self.block is None:
            return np.column_stack(
                [self.column(j).where_missing()[rows] for j in columns]
            )
        return self._part_of_block(columns, rows).where_missing()

    def _part_of_block(self, columns: Sequence[int], rows: Any) -> Column:
        assert self.block is not None
        chosen = _as_slice(columns)  # a slice is a view, where a list would copy

        def select(array: Array) -> Array:
            if isinstance(rows, slice):
                return array[rows, chosen]
            if len(columns) > 1 and array.flags.c_contiguous:  # whole rows copy quickly
                return array.take(rows, axis=0)[:, chosen]
            return array[:, chosen][rows]

        return self.block.map_arrays(select)

    def letters(self, columns: Sequence[int], rows: Any = slice(None)) -> Values:
        """Read some rows of some columns as letters."""
        if self.block is not None:
            return self._part_of_block(columns, rows).letters()
        if len(columns) == 0 or len(self) == 0:
            return np.empty((len(range(len(self))[rows]), len(columns)))

        parts = [self.column(j).map_arrays(lambda array: array[rows]) for j in columns]
        if any(part.lengths is not None for part in parts):
            raise TypeError(
                "A column holds a list in each row. Put one letter in each place, or "
                "pass that column alone as many sequences."
            )

        stacked = concatenate([encode(part.letters()).reshape(1, -1) for part in parts])
        return Coded(stacked.codes.T, stacked.labels)


def aligned(other: Any, index: RowLabels | None, name: str) -> Any:
    """Match another argument to the letters by their `index`, if they have one."""
    return other if index is None else index.align(other, name)


def object_array(items: Sequence[Any]) -> Array:
    """Hold the items as they are, even tuples."""
    return np.fromiter(items, dtype=object, count=len(items))


def is_date(value: Any) -> bool:
    """Whether a value is a date, a pandas period, or text that opens as an ISO date."""
    if isinstance(value, str):
        return re.fullmatch(r"\d{4}-[01]\d(-\d\d.*)?", value) is not None
    is_period = hasattr(type(value), "start_time")
    return is_period or isinstance(value, datetime.date | np.datetime64)


def refuse_compound(name: Any, fields: Sequence[Any]) -> TypeError:
    return TypeError(
        f"{name} holds records with the fields {list(fields)}, where single values "
        "belong. Pass one of the fields. For groups, pass them as the columns of a "
        "table."
    )


def _as_slice(columns: Sequence[int]) -> Any:
    if len(columns) and list(columns) == list(range(columns[0], columns[-1] + 1)):
        return slice(columns[0], columns[-1] + 1)
    return list(columns)
