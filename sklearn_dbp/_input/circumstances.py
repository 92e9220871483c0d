"""What is known of each row beside its letters: covariates, group and time."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import quote, warn
from .alphabet import is_missing
from .coding import Coded, Values, encode
from .column import Column, Frame, object_array
from .readers import as_frame, read
from .sequences import Sequences
from .time_checks import warn_of_shuffled_index
from .time_index import Timestamps


@dataclass(frozen=True, eq=False)
class Circumstances:
    """An entry for each row, in whichever of the three are known."""

    covariates: dict[str, Values] = field(default_factory=dict)
    groups: Array | None = None  # numbered from 0, with -1 for a typical one
    timestamps: Timestamps | None = None

    def __getitem__(self, rows: Any) -> "Circumstances":
        return Circumstances(
            {name: values[rows] for name, values in self.covariates.items()},
            None if self.groups is None else self.groups[rows],
            None if self.timestamps is None else self.timestamps[rows],
        )

    def arrays(self) -> list[Array]:
        """Return the columns that tell rows apart."""
        values = self.covariates.values()
        columns = [x.codes if isinstance(x, Coded) else x for x in values]
        if self.groups is not None:
            columns.append(self.groups)
        if (times := self.timestamps) is not None:
            columns += [times.values, times.elapsed, times.steps]
        return columns


TYPICAL = Circumstances()


def read_covariate_table(covariates: Any) -> Column | Frame:
    """Read any container, and keep the field names of rows that are named tuples."""
    data = as_frame(read(covariates, "covariates"))
    first = covariates[0] if isinstance(covariates, list) and covariates else None
    if isinstance(data, Frame) and (names := getattr(first, "_fields", None)):
        columns = [
            Column(object_array([getattr(row, name) for row in covariates]), name=name)
            for name in names
        ]
        return replace(data, column=columns.__getitem__, names=list(names))
    return data


def covariate_columns(covariates: Any, sequences: Sequences) -> list[Column]:
    """Read a row of covariates for each letter, or spread each sequence's out."""
    if covariates is None:
        return []
    data, n_letters = read_covariate_table(covariates), len(sequences)
    warn_of_shuffled_index(sequences.row_labels, data.row_labels, "covariates")
    columns = data.columns() if isinstance(data, Frame) else [data]
    if data.n_rows == n_letters:
        return columns
    if not sequences.many or data.n_rows != len(sequences.lengths):
        raise ValueError(
            f"covariates has {data.n_rows} rows, but there are {n_letters} letters. "
            "Pass a column or a table with one row for each letter, in the same order, "
            "or with one for each sequence."
        )
    if has_entry_for_each_letter(data, sequences, "covariates"):
        return [end_to_end(data)]
    rows = sequences.spread(sequences.rows_in(data.row_labels))
    return [column.map_arrays(lambda array: array[rows]) for column in columns]


def has_entry_for_each_letter(
    data: Column | Frame, sequences: Sequences, name: str
) -> bool:
    """Whether `data` are laid out as a list or a table of sequences is."""
    if not sequences.many or sequences.groups is not None:
        return False
    if isinstance(data, Column):
        return data.lengths is not None and np.array_equal(
            data.lengths, sequences.lengths
        )
    if (
        len(data) != len(sequences.lengths)
        or (sequences.lengths != data.shape[1]).any()
    ):
        return False
    # One variable at several times, such as age_1 and age_2, or several variables?
    stems = {re.sub(r"\d+", "", str(each)) for each in data.names or [""]}
    if len(stems) == 1 and any(map(str.isalpha, min(stems).removeprefix("column_"))):
        warn(
            f"{name} has the shape of the sequences, and the columns "
            f"{quote(data.names or [], 3)}, so it is read as one variable at each "
            f"time. If each column is a variable, give them names that differ in more "
            f"than a number. To keep this reading, pass its to_numpy()."
        )
    return len(stems) == 1


def end_to_end(data: Column | Frame) -> Column:
    if isinstance(data, Column):
        return replace(data, lengths=None, row_labels=None)
    return Column(np.column_stack([x.to_objects() for x in data.columns()]).ravel())


def named_covariates(columns: list[Column]) -> dict[str, Values]:
    names = [
        x.name if isinstance(x.name, str) else f"x{j}" for j, x in enumerate(columns)
    ]
    uses = Counter(names)
    names = [x if uses[x] == 1 else f"{x} (x{j})" for j, x in enumerate(names)]
    return {
        name: read_covariate(x, name) for name, x in zip(names, columns, strict=True)
    }


def read_covariate(column: Column, name: str) -> Values:
    """Return floats with NaN for the missing, or else coded categories."""
    if column.values.dtype.kind in "Mm" or column.lengths is not None:
        raise TypeError(
            f"The covariate {name!r} holds dates or lists. Pass numbers or categories, "
            "with dates as the time."
        )
    if column.levels is None and column.values.dtype.kind in "biuf":
        numbers = column.values.astype(np.float64)
        if column.missing is not None:
            numbers[column.missing] = np.nan
    else:
        column = column.with_levels()
        levels = [
            np.nan if is_missing(x) else x for x in np.asarray(column.levels, object)
        ]
        are_numbers = all(isinstance(x, Real | np.bool_ | Decimal) for x in levels)
        if column.categorical or not are_numbers:
            return encode(column.letters())
        numbers = np.array([*levels, np.nan], dtype=np.float64)[column.values]
    if np.isinf(numbers).any():
        raise ValueError(
            f"The covariate {name!r} holds infinity. Replace it with NaN or a number."
        )
    return numbers
