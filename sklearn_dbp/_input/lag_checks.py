"""Notice an ``X`` whose columns are not the latest letters, in the stated order."""

import re
from typing import Any

import numpy as np

from .._arrays import Array, factorize_rows
from .._messages import Advice, quote, warn
from .labels.alphabet import MISSING
from .labels.coding import Coded

# A flag is no lag, and a number of four digits is a year.
_LAG_NAME = re.compile(
    r"(?:(?<!f)lag(?:ged)?|shift|prev(?:ious)?|minus|(?<![a-z])(?:t ?-|tm|l))"
    r"[ _.(-]*(\d{1,3})(?!\d)",
    flags=re.IGNORECASE,
)
FEWEST_ROWS = 30  # in fewer, columns can add up or match y by chance
ROWS_TO_COMPARE = 1024
ONE_HOT = (
    "X looks one-hot encoded, but each column is read as one earlier letter, so the "
    "word length would count indicator columns. Pass the lags as labels, as make_lags "
    "gives them, with no get_dummies or OneHotEncoder before this estimator."
)


def lag_numbers(names: list[Any]) -> list[int]:
    """Return the lag of each name that tells one."""
    return [int(found[1]) for name in names if (found := _LAG_NAME.search(str(name)))]


def order_by_names(names: list[Any], newest_first: bool) -> tuple[int, ...] | None:
    """Return the order in which to take the lags, if their names give another one."""
    lags = lag_numbers(names)
    if len(set(lags)) < len(names):
        return None
    order = np.argsort(lags)[:: 1 if newest_first else -1].tolist()
    return None if order == sorted(order) else tuple(order)


def check_names(names: list[Any], depth: int, newest_first: bool) -> bool:
    """Check the names, in the order of reading. Return whether they tell that order."""
    if _has_dummy_names(names):
        raise ValueError(f"{ONE_HOT} If they are lags, pass X.to_numpy().")

    lags = lag_numbers(names)
    if len(lags) == len(names) == 1 and "lag" in str(names[0]).lower():
        _warn_of_skipped_lags(names, lags, depth)
    if len(lags) < 2 or len(set(lags)) < len(lags):
        return False

    newest = str(names[0 if newest_first else -1])
    if not _LAG_NAME.search(newest) and not re.search(r"(?<![a-z])t\b", newest):
        raise ValueError(
            f"The column {newest!r} would be read as the latest letter, but is not "
            "named as a lag. If it is a covariate, leave it out, or name it in the "
            "covariates of an AdjustedDeBruijnClassifier. If it is a letter, pass "
            "X.to_numpy()."
        )
    if len(lags) < len(names) and ((np.diff(lags) > 0) != newest_first).any():
        raise ValueError(
            f"The columns {quote(names, 12)} are not in the order that lag_order "
            "states, and some are not named as lags. Sort them by lag, or pass "
            "X.to_numpy() to keep their order."
        )

    _warn_of_skipped_lags(names, sorted(lags), depth)
    return True


def _warn_of_skipped_lags(names: list[Any], lags: list[int], depth: int) -> None:
    used = lags[:depth]
    expected = range(1, min(max(used, default=0), 99))
    if skipped := [lag for lag in expected if lag not in used]:
        named = next(str(name) for name in names if _LAG_NAME.search(str(name)))
        found = _LAG_NAME.search(named)
        assert found is not None
        before, after = named[: found.start(1)], named[found.end(1) :]
        absent = [f"{before}{lag}{after}" for lag in skipped]

        warn(
            f"The columns {quote(names, 5)} leave out {quote(absent, 5)}, but they are "
            "read as the latest letters with none between. Add the missing lags, or "
            "pass X.to_numpy() if they are left out on purpose."
        )


def check_overlap(
    X: Coded, y: Coded | None, newest_first: bool, advice: Advice
) -> None:
    """Warn if each row is plainly the one before it, shifted the wrong way."""
    codes = X.codes[:, ::-1] if newest_first else X.codes
    forward = _agree(codes[1:, :-1], codes[:-1, 1:]).all(axis=1)
    backward = _agree(codes[1:, 1:], codes[:-1, :-1]).all(axis=1)

    n_against = np.count_nonzero(backward & ~forward)
    n_for = int(np.count_nonzero(forward & ~backward))
    if n_against < max(10, 10 * n_for) or backward.mean() < 0.5:
        return

    # Rows that are listed latest first shift backward too, but then y gives it away.
    if y is not None and (y.codes_in(X.labels)[1:] == codes[:-1, -1]).mean() > 0.95:
        return
    likely = "oldest_first" if newest_first else "newest_first"
    setting = f"lag_order={likely!r}"
    warn(
        f"Consecutive rows of X show that the lags run {likely.replace('_', ' ')}. "
        f"Pass {setting}{advice.where(setting)}, or reverse the columns."
    )


def _agree(first: Any, second: Any) -> Any:
    return (first == second) | (first == MISSING) | (second == MISSING)


def _has_dummy_names(names: list[Any]) -> bool:
    """Whether lags recur with a category after them, as in lag_1_dry and lag_1_wet."""
    found = [_LAG_NAME.search(str(name)) for name in names]
    stems = [x.string[: x.end()] for x in found if x and x.string[x.end() :][:1] == "_"]
    return len(set(stems)) < len(stems)


def is_one_hot(X: Coded) -> bool:
    """Whether the rows of 0s and 1s have one sum, yet are no shifts of one another.

    True lags have a constant sum only if they are periodic. Then each row, less its
    first column, is how another row begins.
    """
    if len(X) < FEWEST_ROWS or X.labels.tolist() != [0, 1] or X.codes.min() < 0:
        return False

    sums = X.codes.sum(axis=1)
    is_full = sums == sums.max()  # a missing letter may have no indicator
    if is_full.mean() < 0.8:
        return False

    parts = np.vstack([X.codes[:, :-1], X.codes[is_full, 1:]])
    numbers = factorize_rows(list(parts.T), len(parts))[1]
    return bool(np.isin(numbers[len(X) :], numbers[: len(X)]).mean() < 0.8)


def find_outcome(lags: Coded, y: Coded) -> int | None:
    """Return the first of the `lags`, of shape (n_lags, n_rows), that equals `y`."""
    if len(y) < FEWEST_ROWS or len(y.labels) < 2:
        return None

    letters = y.codes_in(lags.labels)
    head = slice(ROWS_TO_COMPARE)
    for lag in np.flatnonzero((lags.codes[:, head] == letters[head]).all(axis=1)):
        if letters.min() != MISSING and (lags.codes[lag] == letters).all():
            return int(lag)
    return None


def is_periodic(lags: Array, lag: int) -> bool:
    """Whether the rows recur, and the other `lags` determine this one.

    Then it is no mistake that it equals y. Letters that never change have a period too.
    """
    n_rows = lags.shape[1]
    without, numbers = factorize_rows(list(np.delete(lags, lag, axis=0)), n_rows)
    examples, _ = factorize_rows([numbers, lags[lag]], n_rows)
    return len(without) == len(examples) <= n_rows / 2
