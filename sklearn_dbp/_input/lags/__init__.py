"""Turn sequences into the rows that a classifier is fitted on, or predicts from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, stable_order
from ..._limits import require_memory
from ..._messages import NO_ALPHABET, warn
from ..._parameters import DEFAULT_N_LAGS, check_flag, check_integer
from ..labels.alphabet import MISSING
from ..labels.checks import (
    continuous_message,
    fractional,
    refuse_infinity,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from ..labels.coding import Coded
from ..reading import read_sequences
from ..sequences import NO_KNOWN_LETTER, Letters, Sequences
from .coming import coming_lags, read_endings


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

    See Also
    --------
    make_next_lags : Gives the row from which to predict the letter still to come.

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
    _require_room(len(sequences), n_lags)

    # A window is a letter's lags, oldest first, and then the letter itself.
    rows = _row_order(sequences)
    windows = _checked_letters(sequences).windows(n_lags, rows)[::-1]
    needed = windows.codes.min(axis=0) if drop_incomplete else windows.codes[-1]
    kept = needed != MISSING
    if not kept.any():
        raise ValueError(
            f"No row is complete with n_lags={n_lags}. Use fewer lags, or pass "
            "drop_incomplete=False."
        )
    if not kept.all():
        windows = windows[:, kept]
        rows = rows[kept]
    indices = sequences.input_positions().take(rows).astype(np.intp, copy=False)

    if (row_labels := sequences.row_labels) is None:
        X = _as_array(windows[:-1], room_for_missing=False)
        y = windows[-1].decode()
    else:
        # With a sequence in each row, a letter takes its row's label.
        in_rows = sequences.many and sequences.groups is None
        index = row_labels.take(sequences.numbers()[rows] if in_rows else indices)
        X = row_labels.write_lags(windows[:-1], index, room_for_missing=False)
        y = row_labels.write_outcomes(windows[-1], index)
    return (X, y, indices) if return_indices else (X, y)


def make_next_lags(
    sequence: Any,
    n_lags: int = DEFAULT_N_LAGS,
    *,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
    at: Any = None,
    absorbing: Any = None,
) -> Any:
    """Make one row for each sequence, from which to predict its next letter.

    It is the row that :func:`make_lags` will give once that letter has come, with the
    same columns and dtypes. By default each row is for the step after its own
    sequence's last known letter, so the rows of a panel may be for different times.

    Parameters
    ----------
    sequence : array-like or str
        The letters, in any form that :func:`make_lags` takes.
    n_lags : int, default=10
        How many letters each row holds. Pass the number that the model was fitted on.
    time, step, groups, missing : optional
        As for :func:`make_lags`.
    at : time, default=None
        The time to predict for all the sequences, in any form that `time` takes. The
        steps since a sequence's last letter are then missing. Letters at that time or
        later are ignored, as a backtest needs. A sequence that has no letter within
        `n_lags` of it gets a blank row, as a new one does, and there is a warning.
    absorbing : label or list of labels, default=None
        Letters that end a journey, such as "gone". If a sequence's last known letter
        is one, it is repeated up to `at`, so that the row still shows the end. By
        default, they are the letters that end many sequences and are never followed.

    Returns
    -------
    X : ndarray or DataFrame of shape (n_sequences, n_lags)
        The histories, oldest letter first, with NaN for missing ones. Groups come in
        the order in which they first appear, and one with no known letter has a row of
        NaN. pandas input gives a DataFrame, whose index holds each group's label or,
        with a sequence in each row, that row's label.

    See Also
    --------
    make_lags : Gives the rows on which to fit.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_dbp import make_next_lags
    >>> games = pd.DataFrame({"team": list("ababab"), "result": [*"WLLLW", None]})
    >>> make_next_lags(games.result, n_lags=3, groups=games.team)
         lag_3 lag_2 lag_1
    team
    a        W     L     W
    b      NaN     L     L
    >>> weeks = [1, 1, 2, 2, 3, 3]
    >>> make_next_lags(games.result, n_lags=3, groups=games.team, time=weeks, at=4)
         lag_3 lag_2 lag_1
    team
    a        W     L     W
    b        L     L   NaN
    """
    n_lags = check_integer(n_lags, "n_lags", minimum=1)
    sequences = read_sequences(sequence, time, step, groups, missing)
    _require_room(len(sequences.lengths), n_lags)
    letters = _checked_letters(sequences)
    ends = read_endings(absorbing, sequences, letters.coded().labels)

    order = sequences.by_first_appearance()
    lags = coming_lags(replace(sequences, letters=letters), n_lags, at, step, ends)
    lags = lags[::-1, order]

    # A sequence's first row lacks lags, so the dtypes of make_lags have room for NaN.
    if (row_labels := sequences.row_labels) is None:
        return _as_array(lags, room_for_missing=True)
    if sequences.groups is not None:
        rows = sequences.input_positions()[sequences.firsts[order]]
        named = row_labels.align(groups, "groups")
        index = row_labels.index_groups(named, rows, sequences.groups.columns)
    else:
        index = row_labels.take(order) if sequences.many else None
    return row_labels.write_lags(lags, index, room_for_missing=True)


def _require_room(n_rows: int, n_lags: int) -> None:
    require_memory(
        12 * n_rows * (n_lags + 4),
        f"X, with {n_rows:,} rows of {n_lags:,} lags,",
        "Use fewer lags, or call fit_sequence, which builds no X.",
    )


def _checked_letters(sequences: Sequences) -> Letters:
    """Code the letters, and refuse or point out labels that cannot be meant."""
    letters = sequences.letters.coded()
    if len(letters.labels) == 0:
        raise ValueError(NO_KNOWN_LETTER)

    refuse_infinity(letters.labels, "sequence")
    if (values := fractional(letters.labels)).size > 2:
        warn(continuous_message(values, "sequence"))
    else:
        warn_of_identifiers(letters, "sequence")
    warn_of_doubtful_labels(letters.labels, NO_ALPHABET, sequences.letters.absent)
    return replace(sequences.letters, values=letters)


def _as_array(lags: Coded, room_for_missing: bool) -> Array:
    by_row = Coded(np.ascontiguousarray(lags.codes.T), lags.labels)
    return by_row.decode(room_for_missing)


def _row_order(sequences: Sequences) -> Array:
    """Give each group back its own places in the input, filled in time order.

    A panel sorted by date thus stays so, which ``TimeSeriesSplit`` relies on.
    """
    rows = np.arange(len(sequences))
    if sequences.order is None:
        return rows

    # Mark each place of the input with its group. Small integers sort quickly.
    n_groups = len(sequences.lengths)
    members = np.empty(len(rows), dtype=np.min_scalar_type(n_groups))
    numbers = np.arange(n_groups, dtype=members.dtype)
    members[sequences.order] = numbers.repeat(sequences.lengths)

    order = np.empty(len(rows), dtype=np.min_scalar_type(len(rows)))
    order[stable_order(members, n_groups)] = rows
    return order.astype(np.intp)
