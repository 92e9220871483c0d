"""Read covariates, and notice values that are probably not what they seem."""

import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array, factorize_rows
from .._messages import quote, warn
from .labels.alphabet import is_missing
from .labels.coding import Coded, Values, encode
from .lag_checks import FEWEST_ROWS
from .readers import as_frame, read
from .readers.column import Column, Frame, aligned, is_date, object_array
from .sequences import Sequences

_MOST_LEVELS = 500  # more are ids, which a random intercept takes far faster
_CODES = (99, 999, 9999, 99999, 999999, 99.9, 999.9, 9999.9, 32767, 32768)


def read_covariate_table(covariates: Any) -> Column | Frame:
    """Read any container, and keep the field names of rows that are named tuples."""
    data = as_frame(read(covariates, "covariates"))
    first = covariates[0] if isinstance(covariates, list) and covariates else None
    if isinstance(data, Frame) and (names := getattr(first, "_fields", None)):
        values = (object_array([getattr(row, x) for row in covariates]) for x in names)
        columns = [Column(v, name=x) for v, x in zip(values, names, strict=True)]
        return replace(data, column=columns.__getitem__, names=list(names))
    return data


def covariate_columns(covariates: Any, sequences: Sequences) -> list[Column]:
    """Read a row of covariates for each letter, or repeat each sequence's row."""
    if covariates is None:
        return []

    data = read_covariate_table(aligned(covariates, sequences.row_labels, "covariates"))
    n_letters = len(sequences)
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
    rows = sequences.broadcast(sequences.rows_in(data.row_labels))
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
    if not np.array_equal(sequences.lengths, np.full(len(data), data.shape[1])):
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
    given = [column.name for column in columns]
    names = [x if isinstance(x, str) else f"x{j}" for j, x in enumerate(given)]
    uses = Counter(names)
    names = [x if uses[x] == 1 else f"{x} (x{j})" for j, x in enumerate(names)]
    return dict(zip(names, map(read_covariate, columns, names), strict=True))


def read_covariate(column: Column, name: str) -> Values:
    """Return floats with NaN for the missing, or else coded categories."""
    first = column.values[:1].tolist() if column.levels is None else column.levels[:1]
    has_dates = any(is_date(x) and not isinstance(x, str) for x in first)
    if has_dates or column.values.dtype.kind in "Mm" or column.lengths is not None:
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
        objects = np.asarray(column.levels, object)
        levels = [np.nan if is_missing(x) else x for x in objects]
        are_numbers = all(isinstance(x, Real | np.bool_ | Decimal) for x in levels)
        if column.categorical or not are_numbers:
            return encode(column.letters())
        numbers = np.array([*levels, np.nan], dtype=np.float64)[column.values]

    if np.isinf(numbers).any():
        raise ValueError(
            f"The covariate {name!r} holds infinity. Replace it with NaN or a number."
        )
    return numbers


def warn_of_codes(name: str, distinct: Array) -> None:
    """Point out an end value that lies far beyond the whole range of the others."""
    if len(distinct) < 6:  # too few to show a range
        return

    for end, rest in (distinct[0], distinct[1:-1]), (distinct[-1], distinct[1:-1]):
        gap = np.abs(rest[[0, -1]] - end).min()
        # A long tail makes a gap of 100 ranges once in some hundreds of samples.
        if gap > (0.5 if np.isclose(abs(end), _CODES).any() else 100) * np.ptp(rest):
            warn(
                f"The covariate {name!r} holds {end:g}, far from its other values, "
                f"which run from about {rest[0]:.3g} to {rest[-1]:.3g}. It can decide "
                "the slope alone. If it stands for a missing value, replace it with "
                "NaN."
            )


def check_levels(name: str, levels: Array) -> None:
    n_numbers = sum(map(_is_number_as_text, levels[:200].tolist()))
    # A few numbers may well be the codes of categories.
    as_text = n_numbers > max(8, 0.8 * len(levels[:200]))

    if len(levels) > _MOST_LEVELS:
        remedy = (
            "If it holds numbers, convert them."
            if as_text
            else "Or pool the rare ones."
        )
        raise ValueError(
            f"The covariate {name!r} has {len(levels):,} categories, over the limit of "
            f"{_MOST_LEVELS}. If it is an id, name it in group=, or pass it to "
            f"fit_sequence as groups=. {remedy}"
        )
    if as_text:
        warn(
            f"The covariate {name!r} holds numbers written as text, such as "
            f"{quote(levels, 3)}, and each is a category. Convert them to numbers. To "
            "keep the categories, make those numbers a categorical column."
        )


def _is_number_as_text(label: Any) -> bool:
    """As spreadsheets write them too: 1,200.50, (3), 4-, 5% or $6. Not a range."""
    around = r"[-+\u2212\u2013()%$£€\s]*"
    pattern = rf"{around}[.,]?\d+([.,'\s]\d+)*([eE].?\d+)?{around}"
    return isinstance(label, str) and bool(re.fullmatch(pattern, label))


def warn_of_leak(name: str, values: Values, outcomes: Array) -> None:
    """Warn if a covariate has one value for each class, and no others."""
    column = values.codes if isinstance(values, Coded) else values
    examples, classes = factorize_rows([outcomes], len(outcomes))
    by_class = column[examples]

    differs = len(np.unique(by_class)) == len(examples) > 1
    follows = np.array_equal(by_class[classes], column, equal_nan=True)
    if differs and follows and len(column) >= FEWEST_ROWS:
        warn(
            f"The covariate {name!r} gives away the letter in every row. Leave it out: "
            "a covariate must be known before the letter that it helps to predict."
        )
