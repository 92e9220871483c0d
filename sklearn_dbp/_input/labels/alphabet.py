"""Sets of labels: what counts as one, their order, and how they are written.

A set of labels is a sorted array of numbers or of text. Only bins, or a mix with the
numbers first, have dtype object. ``True``, ``1`` and ``1.0`` are one label.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._bins import Bin, bin_key, is_interval

MISSING = -1
"""The code of a missing letter. As an index, it picks a lookup's last entry."""


def is_missing(label: Any) -> bool:
    # pandas is optional, so its NA is known by name.
    if label is None or label is np.ma.masked or type(label).__name__ == "NAType":
        return True
    return bool(label != label)


def plain_label(label: Any) -> Any:
    """Return the bool, int, float or str that stands for `label`."""
    if isinstance(label, np.number | np.bool_ | np.str_ | np.bytes_):
        label = label.item()
    if type(label) in (bool, int, float, str, Bin):
        return label

    if isinstance(label, str):  # a subclass, such as a StrEnum
        return str.__str__(label)
    if isinstance(label, bytes):
        return label.decode()
    if isinstance(label, int):
        return int(label)
    if isinstance(label, Real | Decimal):
        return float(label)
    if is_interval(label):
        return Bin(label)

    raise TypeError(
        f"{label!r} ({type(label).__name__}) cannot be a letter. Labels must be "
        "integers, booleans or strings. Dates belong in time=."
    )


def label_array(labels: list[Any]) -> Array:
    """Put plain labels in an array without changing any, as NumPy alone might."""
    array = np.array(labels)
    unchanged = array.tolist() == labels and not _has_bins(labels)
    return array if unchanged else np.array(labels, dtype=object)


def _has_bins(labels: Iterable[Any]) -> bool:
    return Bin in set(map(type, labels))


def sort_labels(labels: Iterable[Any]) -> Array:
    """Return the set of the given plain labels."""
    labels = list(labels)
    if _has_bins(labels):  # one interval has several spellings: keep the first
        labels = list({bin_key(label): label for label in labels[::-1]}.values())
    return label_array(sorted(set(labels), key=lambda x: (isinstance(x, str), x)))


def _comparable(first: Array, second: Array) -> bool:
    """Whether NumPy compares the two exactly, without Python objects."""
    return first.dtype.kind == second.dtype.kind != "O"


def same_labels(first: Array, second: Array) -> bool:
    same_size = len(first) == len(second)
    return first is second or (same_size and first.tolist() == second.tolist())


def union(label_sets: Sequence[Array]) -> Array:
    filled = [labels for labels in label_sets if len(labels)] or [label_sets[0]]
    if all(same_labels(labels, filled[0]) for labels in filled):
        return filled[0]
    if all(_comparable(labels, filled[0]) for labels in filled):
        return np.unique(np.concatenate(filled))
    return sort_labels(label for labels in filled for label in labels.tolist())


def positions(labels: Array, alphabet: Array) -> Array:
    """Find each label in `alphabet`, which may be in any order, or give MISSING."""
    # A large alphabet repays sorting, where NumPy can compare the labels.
    if len(alphabet) > 64 and _comparable(labels, alphabet):
        order = np.argsort(alphabet, kind="stable")
        found = order.take(np.searchsorted(alphabet[order], labels), mode="clip")
        return np.where(alphabet[found] == labels, found, MISSING)

    wanted = labels.tolist()
    known = alphabet.tolist()
    if _has_bins(wanted) or _has_bins(known):
        wanted = list(map(bin_key, wanted))
        known = list(map(bin_key, known))

    index = {label: position for position, label in enumerate(known)}
    return np.array([index.get(x, MISSING) for x in wanted], dtype=np.intp)


def positions_by_text(labels: Array, alphabet: Array) -> Array:
    """Do as `positions`, but let "1" stand for 1 and 1 for "1", as in a CSV file."""
    index = {label_text(x): position for position, x in enumerate(alphabet.tolist())}
    by_text = [index.get(label_text(x), MISSING) for x in labels.tolist()]
    exact = positions(labels, alphabet)
    return np.where(exact == MISSING, np.array(by_text, dtype=np.intp), exact)


def outside(labels: Array, alphabet: Array) -> Array:
    """Return the labels that `alphabet` lacks."""
    return labels[positions(labels, alphabet) == MISSING]


def label_text(label: Any) -> str:
    """Write a label for people. A gap turns integers into floats, so 1.0 is "1"."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def word_texts(words: Any, alphabet: Array, separator: str | None = None) -> list[str]:
    """Write each row of labels, run together if every letter is one character."""
    texts = [label_text(label) for label in alphabet]
    if all(len(text) == 1 for text in texts):
        separator = ""
    elif separator is None:
        separator = " → " if any(" " in text for text in texts) else " "
    return [separator.join(map(label_text, word)) or "(any)" for word in words]


def display_order(labels: Array, order: Array | None) -> Array:
    """Order the sorted labels as an ordered categorical does, with any others last."""
    places = np.arange(len(labels)) if order is None else positions(labels, order)
    places = np.where(places == MISSING, np.inf, places)
    return np.argsort(places, kind="stable")
