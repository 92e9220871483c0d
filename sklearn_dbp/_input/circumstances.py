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
from .column import Column, Frame
from .readers import as_frame, read
from .sequences import Sequences
from .stamps import Times
from .time_checks import warn_of_shuffled_index

_KINDS = {"M": "dates", "m": "durations"}


@dataclass(frozen=True, eq=False)
class Moments:
    """Times as plain numbers: in days, unless they were numbers already."""

    values: Array
    kind: str = "numbers"

    @classmethod
    def of(cls, times: Times) -> "Moments":
        stamps = times.stamps.wall_clock
        if stamps.dtype.kind not in "Mm":
            return cls(stamps.astype(np.float64)[times.ranks])
        if np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
            stamps = stamps.astype(f"{stamps.dtype.kind}8[D]")
        spans = stamps - np.zeros((), stamps.dtype)
        return cls(
            (spans / np.timedelta64(1, "D"))[times.ranks], _KINDS[stamps.dtype.kind]
        )


@dataclass(frozen=True, eq=False)
class Circumstances:
    """An entry for each row, in whichever of the three are known."""

    covariates: dict[str, Values] = field(default_factory=dict)
    groups: Array | None = None  # numbered from 0, with -1 for a typical one
    moments: Moments | None = None

    @classmethod
    def of(cls, sequences: Sequences, places: Array) -> "Circumstances":
        """Give the letters at these places their sequence's number, and their time.

        Without times, a letter's place in its own sequence stands in.
        """
        owners = np.searchsorted(sequences.firsts, places, side="right") - 1
        if sequences.times is None:
            moments = Moments((places - sequences.firsts[owners]).astype(np.float64))
        else:
            moments = Moments.of(sequences.times[places])
        return cls({}, owners if sequences.many else None, moments)

    def __getitem__(self, rows: Any) -> "Circumstances":
        moments = self.moments
        return Circumstances(
            {name: values[rows] for name, values in self.covariates.items()},
            None if self.groups is None else self.groups[rows],
            None if moments is None else Moments(moments.values[rows], moments.kind),
        )

    def arrays(self) -> list[Array]:
        """Return the columns that tell rows apart."""
        values = self.covariates.values()
        columns = [x.codes if isinstance(x, Coded) else x for x in values]
        times = None if self.moments is None else self.moments.values
        return [*columns, *(x for x in (self.groups, times) if x is not None)]


TYPICAL = Circumstances()


def covariate_columns(covariates: Any, sequences: Sequences) -> list[Column]:
    """Read a row of covariates for each letter, or spread each sequence's out."""
    if covariates is None:
        return []
    data, n_letters = as_frame(read(covariates, "covariates")), len(sequences)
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
