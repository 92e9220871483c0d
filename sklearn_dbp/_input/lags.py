"""Turn sequences into the ``X, y`` of a classifier."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, stable_order
from .._limits import require_memory
from .._messages import NO_ALPHABET, warn
from .._parameters import DEFAULT_N_LAGS, check_flag, check_integer
from .labels.alphabet import MISSING
from .labels.checks import (
    continuous_message,
    fractional,
    refuse_infinity,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from .labels.coding import Coded
from .reading import read_sequences
from .sequences import NO_KNOWN_LETTER, Sequences


def make_lags(
    sequence: Any,
    n_lags: int = DEFAULT_N_LAGS,
    *,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
    drop_incomplete: bool = False,
    return_indices: bool = False,
) -> tuple[Any, ...]:
    """Make one row for each known letter, holding the letters before it.

    The rows of one sequence come in time order. Each group's rows take the places that
    the group had in the input, so a table that was sorted by date stays so.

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
        or "month". None only sorts, and tied times keep their input order.
    groups : array-like, default=None
        The sequence that each letter of a single column belongs to: one column, or
        several.
    missing : label or list of labels, default=None
        Labels that stand for a missing letter, such as "N" in DNA. An empty list
        says that none does, which silences the warning about such labels.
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
    sequences = read_sequences(sequence, time, step, groups, missing)
    require_memory(
        12 * len(sequences) * (n_lags + 4),
        f"X, with {len(sequences):,} rows of {n_lags:,} lags,",
        "Use fewer lags, or call fit_sequence, which builds no X.",
    )
    letters = sequences.letters.coded()
    _check_letters(letters, sequences.letters.absent)

    rows = _row_order(sequences)
    codes = replace(sequences.letters, values=letters).windows(n_lags, rows).codes[::-1]
    keep = (codes.min(axis=0) if drop_incomplete else codes[-1]) != MISSING
    if not keep.any():
        raise ValueError(
            f"No row is complete with n_lags={n_lags}. Use fewer lags, or pass "
            "drop_incomplete=False."
        )
    if not keep.all():
        codes, rows = codes[:, keep], rows[keep]
    indices = sequences.input_positions().take(rows).astype(np.intp, copy=False)

    if sequences.row_labels is None:
        windows = Coded(np.ascontiguousarray(codes.T), letters.labels)
        X, y = windows[:, :-1].decode(), windows[:, -1].decode()
    else:
        # With a sequence in each row, a letter takes its row's label.
        in_rows = sequences.many and sequences.groups is None
        owners = sequences.numbers()[rows] if in_rows else indices
        X, y = sequences.row_labels.label_lags(Coded(codes, letters.labels), owners)
    return (X, y, indices) if return_indices else (X, y)


def _check_letters(letters: Coded, absent: Array | None) -> None:
    if len(letters.labels) == 0:
        raise ValueError(NO_KNOWN_LETTER)
    refuse_infinity(letters.labels, "sequence")
    if (values := fractional(letters.labels)).size > 2:
        warn(continuous_message(values, "sequence"))
    else:
        warn_of_identifiers(letters, "sequence")
    warn_of_doubtful_labels(letters.labels, NO_ALPHABET, absent)


def _row_order(sequences: Sequences) -> Array:
    """Give each group back its own places in the input, filled in time order.

    A panel sorted by date thus stays so, which ``TimeSeriesSplit`` relies on.
    """
    rows = np.arange(len(sequences))
    if sequences.order is None:
        return rows
    n_groups = len(sequences.lengths)
    owners = np.empty(len(rows), dtype=np.min_scalar_type(n_groups))
    numbers = np.arange(n_groups, dtype=owners.dtype)
    owners[sequences.order] = numbers.repeat(sequences.lengths)
    order = np.empty(len(rows), dtype=np.min_scalar_type(len(rows)))
    order[stable_order(owners, n_groups)] = rows
    return order.astype(np.intp)
