"""Read the ``X``, ``y`` and ``sample_weight`` of a tabular fit or prediction."""

from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._messages import quote, warn
from .._parameters import check_option, finite_numbers
from .._typing import Array
from .alphabet import MISSING, outside
from .coding import Coded, encode
from .containers import as_values, is_frame, is_pandas
from .diagnostics import continuous_message, fractional, refuse_infinity
from .lag_order import check_names, check_overlap

_ROWS_TO_INSPECT = 256
_USE_A_SEQUENCE = (
    "To fit a sequence, call fit_sequence(sequence), or make X and y with "
    "make_lags(sequence)."
)


def is_newest_first(lag_order: Any) -> bool:
    check_option(lag_order, "lag_order", ("oldest_first", "newest_first"))
    return bool(lag_order == "newest_first")


class LagTable:
    """An ``X`` whose shape is checked. Only the columns asked for are ever coded."""

    def __init__(self, X: Any) -> None:
        self.names = list(X.columns) if is_frame(X) else None
        if isinstance(X, str):
            X = list(X)
        self.data: Any = X if is_frame(X) else as_values(X, "X")
        shape = self.data.shape
        if len(shape) != 2:
            raise ValueError(
                f"X has shape {shape}, but must be a 2-D table with a history in each "
                f"row, all of one length. {_USE_A_SEQUENCE} Reshape your data as "
                "[history] if it is a single history."
            )
        for size, noun in zip(shape, ("sample", "feature"), strict=True):
            if size == 0:
                raise ValueError(
                    f"Found X with 0 {noun}(s) (shape={shape}) while a minimum of 1 "
                    "is required."
                )
        self.n_rows: int = shape[0]
        self.n_columns: int = shape[1]

    def _encode(self, rows: slice, columns: slice) -> Coded:
        data = self.data.iloc if is_pandas(self.data) else self.data
        part = data[rows, columns]
        return encode(as_values(part, "X") if is_frame(part) else part)

    def latest(self, depth: int, newest_first: bool) -> Coded:
        """Return up to `depth` lags, of shape (n_lags, n_rows), the newest first."""
        depth = min(depth, self.n_columns)
        if depth == 0:  # a Polars frame with no columns forgets its rows
            return encode(np.empty((0, self.n_rows)))
        start = 0 if newest_first else self.n_columns - depth
        coded = self._encode(slice(None), slice(start, start + depth))
        refuse_infinity(coded.labels, "X")
        return Coded(
            coded.codes.T if newest_first else coded.codes.T[::-1], coded.labels
        )

    def check_order(self, newest_first: bool, y: Coded | None = None) -> None:
        if self.n_columns < 2 or check_names(self.names or [], newest_first):
            return
        if self.n_rows > 10:
            head = slice(_ROWS_TO_INSPECT)
            X = self._encode(head, slice(None))
            check_overlap(X, None if y is None else y[head], newest_first)

    def require_columns(self, depth: int) -> None:
        if depth > self.n_columns:
            raise ValueError(
                f"X has {self.n_columns} feature(s), too few for word_length={depth}. "
                f"Make more lags, as with make_lags(sequence, n_lags={depth}), or use "
                "a shorter word."
            )

    def histories(self, depth: int, newest_first: bool, letters: Array) -> Array:
        """Code `depth` lags in a fitted model's `letters`, for prediction."""
        lags = self.latest(depth, newest_first)
        warn_of_unknown_letters(outside(lags.labels, letters), letters)
        codes = lags.codes_in(letters)
        if len(codes) < depth:
            widths = ((0, depth - len(codes)), (0, 0))
            return np.pad(codes, widths, constant_values=MISSING)
        return codes


def warn_of_unknown_letters(unknown: Array, letters: Array) -> None:
    if len(unknown):
        warn(
            f"X holds the letters {quote(unknown)}, which were not seen in training "
            f"and count as missing. The known letters are {quote(letters)}. Correct "
            "the labels, or declare them in alphabet=."
        )


def warn_of_continuous_lags(lags: Coded) -> None:
    """A few fractions, such as scaled 0s and 1s, make perfectly good letters."""
    values = fractional(lags.labels)
    if len(values) > min(10, max(2, lags.codes.size // 2)):
        warn(continuous_message(values, "X"))


def read_outcomes(y: Any) -> Coded:
    if y is None:
        raise ValueError(
            f"Fitting requires y to be passed, but the target y is None. "
            f"{_USE_A_SEQUENCE}"
        )
    coded = encode(as_values(y, "y"))
    if coded.shape[1:] == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. Flatten it, "
            "as with ravel().",
            DataConversionWarning,
        )
        coded = coded.reshape(-1)
    if len(coded.shape) != 1:
        raise ValueError(
            f"y has shape {coded.shape}, but y should be a 1d array. Pass one letter "
            "for each row of X."
        )
    if coded.codes.min(initial=0) == MISSING:
        raise ValueError(
            f"y is missing (NaN or None) at row {np.argmin(coded.codes)}, so that row "
            "has no known letter to learn from. Drop such rows, as make_lags does."
        )
    return coded


def check_row_count(n_rows: int, outcomes: Coded) -> None:
    if n_rows != len(outcomes):
        raise ValueError(
            f"X has {n_rows} rows, but y has {len(outcomes)}. Pass one letter for each "
            "row of X."
        )


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.asanyarray(sample_weight)
    numbers = finite_numbers(weights * 1.0 if weights.dtype == bool else weights)
    if numbers is None or (numbers < 0).any():
        raise ValueError(
            "sample_weight counts copies of each row. Pass finite numbers that are "
            "not negative."
        )
    if numbers.shape not in ((), (n_rows,)):
        raise ValueError(
            f"sample_weight has shape {numbers.shape}, but X has {n_rows} rows. Pass "
            "one weight for each row."
        )
    return np.broadcast_to(numbers, n_rows)
