"""Read the ``X`` and ``y`` of a tabular fit or prediction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._arrays import Array, joined_ranges
from .._messages import Advice, quote, warn
from .._parameters import check_option
from .labels.alphabet import MISSING, outside
from .labels.checks import continuous_message, fractional, refuse_infinity
from .labels.coding import Coded, encode
from .lag_checks import (
    ONE_HOT,
    ROWS_TO_COMPARE,
    check_names,
    check_overlap,
    find_outcome,
    is_one_hot,
    is_periodic,
    lag_numbers,
    order_by_names,
)
from .readers import as_frame, read
from .readers.column import Column, Frame

_ROWS_TO_INSPECT = 256
_USE_A_SEQUENCE = (
    "To fit a sequence, call fit_sequence(sequence), or make X and y with "
    "make_lags(sequence)."
)


def is_newest_first(lag_order: Any) -> bool:
    check_option(lag_order, "lag_order", ("oldest_first", "newest_first"))
    return bool(lag_order == "newest_first")


def read_rows(X: Any) -> Frame:
    """Read an ``X`` whose rows are all of one length."""
    data = as_frame(read(list(X) if isinstance(X, str) else X, "X"))
    if isinstance(data, Column):
        raise ValueError(
            f"X has shape {(data.n_rows,)}, but must be a 2-D table with a history in "
            f"each row, all of one length. {_USE_A_SEQUENCE} Reshape your data as "
            "[history] if it is a single history."
        )

    for size, noun in zip(data.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"Found X with 0 {noun}(s) (shape={data.shape}) while a minimum of 1 "
                "is required."
            )
    return data


def read_histories(
    X: Any, width: int | None, newest_first: bool, most: int | None = None
) -> Frame:
    """Read rows to predict from. Each history in a list is padded or cut to `width`.

    With no `width`, they are padded to the longest, but to at most `most` entries.
    """
    data = read(list(X) if isinstance(X, str) else X, "X")
    if isinstance(data, Frame) or data.lengths is None or data.n_rows == 0:
        return read_rows(data)

    lengths = data.lengths
    longest = max(int(lengths.max()), 1)
    if (lengths == (width or longest)).all():
        return replace(read_rows(data), list_lengths=lengths)

    # One long list must not widen them all, but its cut part still tells its length.
    n_blanks = None
    if width is None and most is not None and longest > most:
        n_blanks = _count_oldest_blanks(data, newest_first)
    width = width or min(longest, most or longest)

    # Both the padding and the cut are on the old side.
    n_kept = np.minimum(lengths, width)
    sources = np.cumsum(lengths) - (lengths if newest_first else n_kept)
    targets = np.arange(len(lengths)) * width + (0 if newest_first else width - n_kept)
    kept = data.map_arrays(lambda array: array[joined_ranges(sources, n_kept)])
    rows = np.full(len(lengths) * width, None)
    rows[joined_ranges(targets, n_kept)] = kept.to_objects()

    frame = read_rows(rows.reshape(-1, width))
    whole = data if longest > width else None
    return replace(frame, list_lengths=lengths, list_blanks=n_blanks, whole_lists=whole)


def _count_oldest_blanks(lists: Column, newest_first: bool) -> Array:
    """Count the missing values at the old end of each list."""
    assert lists.lengths is not None
    way = slice(None, None, -1 if newest_first else 1)
    lengths = lists.lengths[way]
    firsts = np.cumsum(lengths) - lengths

    known = np.append(np.flatnonzero(~lists.where_missing()[way]), len(lists))
    return np.minimum(known[np.searchsorted(known, firsts)] - firsts, lengths)[way]


def find_columns(frame: Frame, wanted: Sequence[Any]) -> list[int]:
    """Find columns by name or, failing that, by position."""
    names = frame.names or []
    n_columns = frame.shape[1]

    found = []
    for each in wanted:
        if isinstance(each, int | np.integer) and -n_columns <= each < n_columns:
            found.append(int(each) % n_columns)
        elif isinstance(each, str) and names.count(each) == 1:
            found.append(names.index(each))
        else:
            columns = f"the columns {quote(names, 20)}" if names else "no column names"
            raise ValueError(
                f"The column {each!r} is not in X, which has {n_columns} feature(s) "
                f"and {columns}. Pass the name or the position of one column."
            )

    if len(set(found)) < len(found):
        raise ValueError(
            f"The columns {quote(list(wanted))} are not distinct. Give each column one "
            "role, and copy it if it must have two."
        )
    return found


@dataclass(frozen=True, eq=False)
class Histories:
    """The lag columns of an ``X``. Only those asked for are ever coded."""

    frame: Frame
    newest_first: bool
    advice: Advice
    other_columns: Sequence[int] = ()
    order: tuple[int, ...] | None = None  # in which to take them, if not as they stand

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[int]:
        lags = [j for j in range(self.frame.shape[1]) if j not in self.other_columns]
        return lags if self.order is None else [lags[j] for j in self.order]

    def by_names(self) -> "Histories":
        """Take the lags in the order that their names give, if they give one."""
        if (names := self.frame.names) is None:
            return self
        order = order_by_names([names[j] for j in self.columns], self.newest_first)
        return replace(self, order=order)

    def as_fitted(self, order: tuple[int, ...] | None) -> "Histories":
        """Take the lags as a fit on the same columns did."""
        if order is not None and self.frame.list_lengths is not None:
            raise ValueError(
                "The fit took its lags in the order of their names, so a list could be "
                "a row like those, or a history. Pass a table with the same columns, "
                "or sort the columns by lag and fit again."
            )
        return replace(self, order=order)

    def take(self, rows: slice | Array) -> "Histories":
        """Select rows before any column is read, which may code all of its values."""
        return replace(self, frame=read_rows(self.frame.take_rows(rows)))

    def latest(self, depth: int) -> Coded:
        """Return up to `depth` lags, of shape (n_lags, n_rows), the newest first."""
        columns = self.columns
        chosen = columns[:depth] if self.newest_first else columns[::-1][:depth][::-1]
        coded = encode(self.frame.letters(chosen))
        refuse_infinity(coded.labels, "X")
        codes = coded.codes.T
        return Coded(codes if self.newest_first else codes[::-1], coded.labels)

    def lengths(self) -> Array:
        """Count each row's lags as far back as its oldest letter, known or unseen."""
        columns = self.columns
        if not columns:
            return np.zeros(len(self), dtype=np.intp)
        if self.frame.list_blanks is not None:
            return np.maximum(self.n_given() - self.frame.list_blanks, 0)

        # Most rows are full, which their oldest column shows.
        oldest = columns[-1:] if self.newest_first else columns[:1]
        lengths = np.full(len(self), len(columns))
        rows = np.flatnonzero(self.frame.where_missing(oldest))
        if len(rows):
            is_letter = ~self.take(rows).frame.where_missing(columns)
            is_letter = is_letter[:, ::-1] if self.newest_first else is_letter
            lengths[rows] -= is_letter.argmax(axis=1)
            lengths[rows[~is_letter.any(axis=1)]] = 0
        return lengths

    def n_given(self) -> Array:
        """Count each row's lags as they were given, before any list was padded."""
        frame = self.frame
        if frame.list_lengths is None:
            return np.full(len(self), len(self.columns))

        # A list that is cut to the width of the fit is read as such a row would be.
        given = frame.list_lengths
        if frame.list_blanks is None:
            given = np.minimum(given, frame.shape[1])
        return given - len(self.other_columns)

    def check_list_lengths(self) -> None:
        """Refuse lists whose padding could put a letter in another column's place."""
        lengths = self.frame.list_lengths
        width = self.frame.shape[1]
        n_others = len(self.other_columns)
        if lengths is None or n_others == 0 or (lengths == width).all():
            return

        # Lists of one wrong length may simply lack the other columns.
        newest_end = (
            range(n_others) if self.newest_first else range(width - n_others, width)
        )
        stay_in_place = set(self.other_columns) == set(newest_end)
        if not stay_in_place or not n_others <= lengths.min() < lengths.max() <= width:
            raise ValueError(
                f"X has {lengths[lengths != width][0]} features in a row, but {width} "
                f"are expected, as {n_others} of them hold covariates, a group or a "
                "time. Give each row all its columns, with None for the lags that it "
                "lacks."
            )

    def check_padding(self, lags: Array) -> None:
        """Warn of a table with a sequence in each row, whose short ones end in blanks.

        `lags` are its codes, the newest first.
        """
        is_table = self.frame.list_lengths is None and not self.newest_first
        head = slice(_ROWS_TO_INSPECT)
        latest = lags[:1, head]
        if not is_table or latest.size < 2 or np.mean(latest == MISSING) <= 0.5:
            return
        if lag_numbers(self.frame.names or []):
            return

        # True lags have letters after their gaps too, or all stop at one time.
        is_letter = ~read_rows(self.frame.take_rows(head)).where_missing(self.columns)
        ends_early = is_letter[:, 0] & ~is_letter[:, -1]
        resumes = is_letter[:, 1:] & ~is_letter[:, :-1]
        are_ragged = len(np.unique(is_letter[ends_early].sum(axis=1))) > 1
        if ends_early.mean() > 0.5 and are_ragged and not resumes.any():
            warn(
                "Most rows of X end in missing letters, which are read as a gap before "
                "the letter to predict. If each row is a sequence that is padded at "
                "its end, pass "
                f"make_next_lags(X, n_lags={len(self.columns)}). If the gaps are real, "
                "pass the rows as lists."
            )

    def check_order(self, depth: int, y: Coded | None = None) -> None:
        columns = self.columns
        names = self.frame.names
        lag_names = [] if names is None else [names[j] for j in columns]
        if check_names(lag_names, depth, self.newest_first):
            return

        # With no names to go by, look at the first rows.
        if len(columns) > 1 and len(self) > 10:
            head = slice(_ROWS_TO_INSPECT)
            X = encode(self.frame.letters(columns, head))
            if is_one_hot(X):
                return warn(ONE_HOT)
            outcomes = None if y is None else y[head]
            check_overlap(X, outcomes, self.newest_first, self.advice)

    def check_for_outcome(self, lags: Coded, y: Coded) -> None:
        """Warn if one of the `lags`, as `latest` gives them, is a copy of `y`."""
        lag = find_outcome(lags, y)
        # A single column that equals y shows nothing but persistence.
        if lag is None or len(self.columns) == 1:
            return

        newest_first = self.columns if self.newest_first else self.columns[::-1]
        compared = newest_first[: max(len(lags), 2)]
        head = encode(self.frame.letters(compared, slice(ROWS_TO_COMPARE)))
        if is_periodic(head.codes.T, lag):
            return

        position = newest_first[lag]
        name = position if self.frame.names is None else self.frame.names[position]
        warn(
            f"The column {name!r} of X equals y in every row, so the model is told "
            "the answer. Drop that column: X must hold only the letters before y."
        )

    def require_columns(self, depth: int) -> None:
        if depth > len(self.columns):
            raise ValueError(
                f"X has {len(self.columns)} feature(s) that are lags, too few for "
                f"word_length={depth}. Make more lags, as with make_lags(sequence, "
                f"n_lags={depth}), or use a shorter word."
            )

    def coded_in(self, letters: Array, depth: int) -> Array:
        """Code `depth` lags in a fitted model's `letters`, for prediction."""
        lags = self.latest(depth)
        warn_of_unknown_letters(outside(lags.labels, letters), letters, self.advice)

        codes = lags.codes_in(letters)
        if len(codes) < depth:
            widths = ((0, depth - len(codes)), (0, 0))
            return np.pad(codes, widths, constant_values=MISSING)
        return codes


def warn_of_unknown_letters(
    unknown: Array, letters: Array, advice: Advice, name: str = "X"
) -> None:
    if len(unknown):
        warn(
            f"{name} holds the letters {quote(unknown)}, which were not seen in "
            f"training and count as missing. The known letters are {quote(letters)}. "
            f"Correct the labels.{advice.declare('they are right')}"
        )


def warn_of_continuous_lags(lags: Coded) -> None:
    """A few fractions, such as scaled 0s and 1s, make perfectly good letters."""
    values = fractional(lags.labels)
    if len(values) > min(10, max(2, lags.codes.size // 2)):
        warn(continuous_message(values, "X"))


def read_outcomes(y: Any) -> tuple[Coded, Array | None]:
    """Return the letters of ``y``, and their order if it declares one."""
    if y is None:
        raise ValueError(
            f"Fitting requires y to be passed, but the target y is None. "
            f"{_USE_A_SEQUENCE}"
        )

    data = as_frame(read(y, "y"))
    if isinstance(data, Frame) and data.shape[1] == 1:
        warn(
            "A column-vector y was passed when a 1d array was expected. Flatten it, "
            "as with ravel().",
            DataConversionWarning,
        )
        data = data.column(0)
    if isinstance(data, Frame) or data.lengths is not None:
        raise ValueError(
            "y has several values in a row, but y should be a 1d array. Pass one "
            "letter for each row of X."
        )

    coded = encode(data.letters())
    if coded.codes.min(initial=0) == MISSING:
        raise ValueError(
            f"y is missing (NaN or None) at row {np.argmin(coded.codes)}, so that row "
            "has no known letter to learn from. Drop such rows, as make_lags does."
        )
    return coded, data.letter_order()


def check_row_count(n_rows: int, outcomes: Coded) -> None:
    if n_rows != len(outcomes):
        raise ValueError(
            f"X has {n_rows} rows, but y has {len(outcomes)}. Pass one letter for each "
            "row of X. A join adds rows if the index repeats labels, so call "
            "reset_index(drop=True) on such a table before make_lags."
        )
