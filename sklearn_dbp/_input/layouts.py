"""Tell one sequence from many, and lay their letters end to end."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from .._messages import quote
from .._typing import Array
from .alphabet import MISSING
from .coding import Coded, Values, encode
from .containers import (
    as_array,
    as_list,
    as_values,
    is_collection,
    is_frame,
    is_pandas_column,
    is_polars_column,
    only_column,
)


def flatten(sequence: Any) -> tuple[Values, Array | None]:
    """Return all the letters, and the lengths of the sequences if given as many."""
    sequence = only_column(sequence)
    if isinstance(sequence, str | bytes):
        return _characters(sequence), None
    if isinstance(sequence, Iterator):
        sequence = list(sequence)
    if _holds_sequences(sequence):
        parts = list(sequence)
        values, lengths = _join(parts)
        if (lengths == 1).all():
            return values, None
        if (lengths != lengths[0]).any():
            return values, lengths
        table = values.reshape(len(parts), -1)
    else:
        table = as_values(sequence, "sequence")
    if len(table.shape) == 1 or table.shape[1:] == (1,):
        return table.reshape(-1), None
    if len(table.shape) != 2:
        raise ValueError(
            f"sequence has shape {table.shape}. Pass one sequence, or a table with "
            "one sequence in each row."
        )
    names = list(sequence.columns) if is_frame(sequence) else range(table.shape[1])
    _refuse_unlike_columns(encode(table[:200, :1000]), names)
    return table.reshape(-1), np.full(table.shape[0], table.shape[1])


def _characters(text: str | bytes) -> Coded:
    text = text.decode() if isinstance(text, bytes) else text
    if text.isascii():
        letters = encode(np.frombuffer(text.encode(), dtype="S1"))
    else:
        letters = encode(np.frombuffer(text.encode("utf-32-le"), dtype="<U1"))
    found = [x for x in letters.labels.tolist() if x in " ,;|" or not x.isprintable()]
    # As in "W-L-L-W". The letters "+-+-+" merely alternate.
    if not found and re.fullmatch(r"\w(\W)\w(\1\w)+", text[:99]):
        found.append(text[1])
    if found:
        raise ValueError(
            f"The string holds {quote(found)}, and each character of a string is a "
            "letter. Split it into labels first, as with text.split() or "
            "text.split(','). If these characters are letters, pass list(text)."
        )
    return letters


def _holds_sequences(data: Any) -> bool:
    if is_polars_column(data):
        return data.dtype.is_nested()
    if isinstance(data, np.ndarray) or is_pandas_column(data):
        if getattr(data, "ndim", 1) != 1 or data.dtype.kind != "O":
            return False
    elif not isinstance(data, list | tuple):
        return False
    return len(data) > 0 and is_collection(getattr(data, "iloc", data)[0])


def _join(parts: list[Any]) -> tuple[Values, Array]:
    if set(map(type, parts)) == {np.ndarray}:
        layouts = {(part.dtype.kind, part.ndim) for part in parts}
        if layouts == {(parts[0].dtype.kind, 1)}:
            return np.concatenate(parts), np.array(list(map(len, parts)))
    for part in parts:
        if not is_collection(part):
            raise ValueError(
                f"sequence mixes sequences with the single label {part!r}. Pass a "
                "list of labels, or a list of lists of labels."
            )
    lists = [as_list(only_column(part)) for part in parts]
    values = as_array(list(chain.from_iterable(lists)), "sequence")
    if values.ndim != 1:
        raise ValueError(
            "sequence is nested three deep. Pass one sequence, or a list of sequences."
        )
    return values, np.array(list(map(len, lists)))


def _refuse_unlike_columns(table: Coded, names: Any) -> None:
    """Catch a table of variables, such as year and winner, given as sequences."""
    if len(table.labels) == 0:
        return
    known = table.codes != MISSING
    is_text = np.array([isinstance(label, str) for label in table.labels])[table.codes]
    has_text, has_numbers = (known & is_text).any(0), (known & ~is_text).any(0)
    text, numbers = has_text & ~has_numbers, has_numbers & ~has_text
    remedy = (
        "A table is read as one sequence in each row. For a single sequence, pass "
        "its column, with time= and groups= for the others. For many, drop "
        "that column, or pass them end to end with groups=."
    )
    if text.any() and numbers.any():
        raise ValueError(
            f"The columns of sequence differ in kind: {names[np.argmax(numbers)]!r} "
            f"holds numbers and {names[np.argmax(text)]!r} holds text. {remedy}"
        )
    # An ID, year or date has a label of its own on many rows, where letters recur.
    holds = np.zeros((len(table.labels) + 1, table.shape[1]), dtype=bool)
    holds[table.codes, np.arange(table.shape[1])] = True
    holds = holds[:-1]
    n_own = holds[holds.sum(axis=1) == 1].sum(axis=0)
    column = int(np.argmax(n_own))
    n_labels = holds.sum(axis=0)
    fewest = n_labels[n_labels > 0].min()
    mostly_own = n_own[column] >= max(8, 3 * fewest, 0.75 * n_labels[column])
    # A data frame is so often a table of variables that a few rows are enough.
    one_each = n_own[column] == len(table) > max(2, fewest) and isinstance(names, list)
    if mostly_own or one_each:
        raise ValueError(
            f"The columns of sequence differ in kind: {names[column]!r} looks like an "
            f"ID or a time, with labels that no other column has. {remedy}"
        )
