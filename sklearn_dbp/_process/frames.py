"""Transition probabilities as a labelled data frame, in and out."""

import math
import re
from itertools import product
from typing import Any

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING, label_text, positions_by_text, word_texts
from .._input.lag_checks import lag_numbers
from .._input.readers import is_collection, read
from .._input.readers.column import Frame, RowLabels
from .._input.readers.pandas import import_pandas
from .._input.reading import read_alphabet
from .._messages import quote, warn

_AUTOMATIC_NAME = re.compile(r"column_\d+")


def to_frame(transitions: Array, alphabet: Array, word_length: int) -> Any:
    pd = import_pandas()
    letters = pd.Index(alphabet, name="next")

    names = [f"lag_{lag}" for lag in range(word_length, 0, -1)]
    if word_length > 1:
        words = pd.MultiIndex.from_product([letters] * word_length, names=names)
    else:
        words = letters.rename("lag_1") if names else pd.Index(["(any)"])
    return pd.DataFrame(transitions.copy(), words, letters)


def arrange_by_labels(
    probabilities: Any, alphabet: Array | None
) -> tuple[Any, Array | None]:
    """Put a frame's rows and columns in the order of the alphabet, and return both."""
    is_plain = isinstance(probabilities, list | tuple | np.ndarray)
    if is_plain or not is_collection(probabilities):
        return probabilities, alphabet
    frame = read(probabilities, "probabilities")
    if not isinstance(frame, Frame) or not frame.names:
        return probabilities, alphabet

    numbers = np.column_stack([column.plain_values() for column in frame.columns()])
    if all(_AUTOMATIC_NAME.fullmatch(str(name)) for name in frame.names):
        return numbers, alphabet

    header = read_alphabet(frame.names, "The header of probabilities").decode()
    if frame.row_labels is not None and len(numbers) > 1:
        numbers = numbers[_row_order(_oldest_first(frame.row_labels), header)]
    if alphabet is None:
        return numbers, header
    return _in_alphabet_order(numbers, header, alphabet), alphabet


def _in_alphabet_order(numbers: Array, header: Array, alphabet: Array) -> Array:
    """Rearrange a table whose rows and columns both follow its `header`."""
    order = positions_by_text(alphabet, header)
    if len(alphabet) != len(header) or MISSING in order:
        if ((order != MISSING) & (order != np.arange(len(order)))).any():
            raise ValueError(
                f"The header {quote(header)} matches alphabet={quote(alphabet)} only "
                "in part, and in another order. Make the labels agree, or pass "
                "probabilities.to_numpy() to take the columns in order."
            )
        return numbers

    n_axes = round(math.log(numbers.size, max(len(order), 2)))
    if len(order) ** n_axes != numbers.size:  # the shape is refused later
        return numbers

    # With an axis for each lag, each of them moves as the columns do.
    by_lag = numbers.reshape((len(order),) * n_axes)
    return by_lag[np.ix_(*[order] * n_axes)].reshape(numbers.shape)


def _oldest_first(index: RowLabels) -> list[tuple[Any, ...]]:
    """Return the rows' labels, with the levels sorted if they are named as lags."""
    words = index.as_tuples()
    lags = lag_numbers(index.names())
    if len(set(lags)) < len(index.names()):
        return words
    order = np.argsort(lags)[::-1].tolist()
    return [tuple(word[level] for level in order) for word in words]


def _row_order(given: list[tuple[Any, ...]], letters: Array) -> Any:
    """Find the row of each word. Labels match by their text, as after a CSV file."""
    length = len(given[0])
    if length == 1 and len(letters) > 1:  # each word may be one piece of text
        length = max(1, round(math.log(len(given), len(letters))))
    if len(letters) ** length > 2 * len(given) + 1000:
        return slice(None)  # the shape is refused later

    words = list(product(letters.tolist(), repeat=length))
    rows = {" ".join(map(label_text, labels)): row for row, labels in enumerate(given)}
    texts = [" ".join(map(label_text, word)) for word in words]
    for spelling in texts, word_texts(words, letters):
        if len(words) == len(given) and all(text in rows for text in spelling):
            return [rows[text] for text in spelling]

    if given == [(row,) for row in range(len(given))]:
        return slice(None)
    if 0 < len(absent := [text for text in texts if text not in rows]) < len(texts):
        raise ValueError(
            f"probabilities has no row for {quote(absent)}. Give it one row for each "
            f"word of the letters {quote(letters)}, or pass its to_numpy()."
        )
    warn(
        f"The rows of probabilities, {quote(list(rows), 4)}, are not words of its "
        f"columns, {quote(letters)}, so they are taken in order. Label them with the "
        "words, or pass its to_numpy()."
    )
    return slice(None)
