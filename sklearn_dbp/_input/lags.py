"""Turn sequences into the ``X, y`` of a tabular classifier."""

import sys
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._messages import warn
from .._parameters import DEFAULT_N_LAGS, check_flag, check_integer
from .._typing import Array
from .alphabet import MISSING, outside
from .coding import Coded
from .containers import is_pandas, only_column
from .diagnostics import (
    continuous_message,
    fractional,
    refuse_infinity,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from .layouts import flatten
from .sequences import NO_KNOWN_LETTER, Sequences, read_sequences


def make_lags(
    sequence: Any,
    n_lags: int = DEFAULT_N_LAGS,
    *,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    drop_incomplete: bool = False,
    return_indices: bool = False,
) -> tuple[Any, ...]:
    """Make one row for each known letter, holding the letters before it.

    Parameters
    ----------
    sequence : array-like or str
        One sequence: a 1-D array-like, a single column, or a string of characters.
        Or many: a list of sequences, or a table with one in each row. NaN, None,
        nulls and masked entries are missing letters.
    n_lags : int, default=10
        How many earlier letters each row holds.
    time : array-like of integers or dates, default=None
        The time of each letter, or of each column of a table. Each sequence is
        sorted by it, and a skipped step is a missing letter.
    step : "auto", None, int, timedelta or str, default="auto"
        The spacing of `time`. "auto" takes the commonest one, calendar months and
        years included. Dates take a timedelta or a text such as "day", "2 weeks"
        or "month". None only sorts.
    groups : array-like, default=None
        The sequence that each letter of a single column belongs to.
    drop_incomplete : bool, default=False
        Whether to leave out the rows with a missing lag.
    return_indices : bool, default=False
        Whether to return `indices` too.

    Returns
    -------
    X : ndarray or DataFrame of shape (n_rows, n_lags)
        The histories, oldest letter first, with NaN for missing ones. pandas input
        gives a DataFrame with the input's index and columns ``lag_10 ... lag_1``.
    y : ndarray or Series of shape (n_rows,)
        The letter that followed each history.
    indices : ndarray of shape (n_rows,)
        The position of each `y` in the input, counted row by row for many
        sequences. Only if `return_indices`.

    Examples
    --------
    >>> from sklearn_dbp import make_lags
    >>> X, y = make_lags([0, 1, 1, 0], n_lags=2, time=[2001, 2002, 2003, 2005])
    >>> X
    array([[nan, nan],
           [nan,  0.],
           [ 0.,  1.],
           [ 1., nan]])
    >>> y
    array([0, 1, 1, 0])
    """
    n_lags = check_integer(n_lags, "n_lags", minimum=1)
    check_flag(drop_incomplete, "drop_incomplete")
    check_flag(return_indices, "return_indices")
    sequences = read_sequences(sequence, time, step, groups)
    letters = sequences.spelled_out(longest_gap=n_lags)
    _check_letters(letters)

    rows = _row_order(sequences)
    shift = np.cumsum(sequences.steps_skipped(longest_gap=n_lags))
    padded = np.pad(letters.codes, (n_lags, 0), constant_values=MISSING)
    windows = sliding_window_view(padded, n_lags + 1)[rows + shift[rows]]
    keep = (windows if drop_incomplete else windows[:, -1:]).min(axis=1) != MISSING
    if not keep.any():
        raise ValueError(
            f"No row is complete with n_lags={n_lags}. Use fewer lags, or pass "
            "drop_incomplete=False."
        )
    table = Coded(windows[keep], letters.labels)
    indices = (rows if sequences.order is None else sequences.order[rows])[keep]

    if is_pandas(sequence):
        X, y = _to_pandas(table, only_column(sequence), indices)
    else:
        X, y = table[:, :-1].decode(), table[:, -1].decode()
    return (X, y, indices) if return_indices else (X, y)


def _check_letters(letters: Coded) -> None:
    if len(letters.labels) == 0:
        raise ValueError(NO_KNOWN_LETTER)
    refuse_infinity(letters.labels, "sequence")
    if (values := fractional(letters.labels)).size > 2:
        warn(continuous_message(values, "sequence"))
    else:
        warn_of_identifiers(letters, "sequence")
    warn_of_doubtful_labels(letters.labels)


def _row_order(sequences: Sequences) -> Array:
    """Give each group back its own places in the input, filled in time order.

    A panel sorted by date thus stays so, which ``TimeSeriesSplit`` relies on.
    """
    if sequences.order is None:
        return np.arange(len(sequences))
    group = sequences.sequence_numbers()
    places = sequences.order[np.lexsort((sequences.order, group))]
    return np.argsort(places)


def _to_pandas(table: Coded, source: Any, indices: Array) -> tuple[Any, Any]:
    pandas = sys.modules["pandas"]
    is_column = source.ndim == 1
    # With a sequence in each row, a letter takes its row's label.
    if (lengths := flatten(source)[1]) is not None:
        indices = np.searchsorted(np.cumsum(lengths), indices, side="right")
    names = [f"lag_{lag}" for lag in range(table.shape[1] - 1, 0, -1)]
    if is_column and isinstance(source.dtype, pandas.CategoricalDtype):
        dtype, categories = source.dtype, source.dtype.categories.to_numpy(object)
        if outside(table.labels, categories).size:  # intervals, which are read as text
            dtype, categories = pandas.CategoricalDtype(table.labels), table.labels
        *columns, outcomes = (
            pandas.Categorical.from_codes(codes, dtype=dtype)
            for codes in table.codes_in(categories).T
        )
        lags: Any = dict(zip(names, columns, strict=True))
    else:
        lags, outcomes = table[:, :-1].decode(), table[:, -1].decode()
    index = source.index[indices]
    return (
        pandas.DataFrame(lags, index=index, columns=names),
        pandas.Series(outcomes, index=index, name=source.name if is_column else None),
    )
