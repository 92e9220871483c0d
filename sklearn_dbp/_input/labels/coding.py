"""Turn a NumPy array of labels into small integer codes, with no loop over letters."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Array
from ..._pickling import record
from .alphabet import (
    MISSING,
    is_missing,
    outside,
    plain_label,
    positions,
    same_labels,
    sort_labels,
    union,
)

_BLOCK_SIZE = 2**16  # entries whose temporaries stay in the cache
_SAMPLE_SIZE = 2**10  # entries that usually show every label


def code_dtype(n_labels: int) -> np.dtype[Any]:
    return np.min_scalar_type(-n_labels - 1)


@record("letters")
@dataclass(frozen=True, eq=False)
class Coded:
    """An array of letters, each a position in the sorted `labels` or MISSING."""

    codes: Array
    labels: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> "Coded":
        return Coded(self.codes[index], self.labels)

    def reshape(self, *shape: int) -> "Coded":
        return Coded(self.codes.reshape(shape), self.labels)

    def windows(self, depth: int) -> "Coded":
        """View each letter above the `depth` before it, the newest first."""
        return Coded(sliding_window_view(self.codes, depth + 1).T[::-1], self.labels)

    def codes_in(self, alphabet: Array) -> Array:
        """Recode for `alphabet`. Letters that it lacks become missing."""
        dtype = code_dtype(len(alphabet))
        if same_labels(self.labels, alphabet):
            return self.codes.astype(dtype, copy=False)
        lookup = np.append(positions(self.labels, alphabet), MISSING)
        return _look_up(lookup.astype(dtype), self.codes)

    def used_labels(self) -> Array:
        flat = self.codes.ravel(order="K")
        used = np.zeros(len(self.labels) + 1, dtype=bool)
        used[flat[:_SAMPLE_SIZE]] = True
        if used[:-1].all():
            return self.labels

        if _are_many_bytes(flat):  # a search for one byte runs at the speed of memory
            raw = flat.tobytes()
            is_used = [code in raw for code in range(len(self.labels))]
            return self.labels[np.array(is_used)]

        used[flat] = True
        return self.labels[used[:-1]]

    def without(self, absent: Array | None) -> "Coded":
        """Make the letters with these labels missing."""
        if absent is None:
            return self
        if self.labels.dtype.kind == absent.dtype.kind == "f":
            absent = absent.astype(self.labels.dtype)  # -99.9 differs as a float32
        kept = outside(self.labels, absent)
        return Coded(self.codes_in(kept), kept)

    def compact(self) -> "Coded":
        """Drop the labels that no letter has."""
        used = self.used_labels()
        return Coded(self.codes_in(used), used)

    def decode(self, room_for_missing: bool = False) -> Array:
        """Return the labels, with NaN for missing letters.

        With `room_for_missing`, the dtype could hold NaN even if none is missing.
        """
        if not room_for_missing and self.codes.min(initial=0) != MISSING:
            return self.labels[self.codes]

        lookup = np.array([*self.labels.tolist(), np.nan], dtype=object)
        # Floats would merge neighbouring integers beyond 2**53.
        if self.labels.dtype.kind in "biuf" and all(abs(lookup[:-1]) <= 2**53):
            lookup = lookup.astype(np.float64)
        return lookup[self.codes]


Values: TypeAlias = Array | Coded
"""Letters that may be coded already. Plain arrays wait, so they can be cut first."""


def _are_many_bytes(codes: Array) -> bool:
    return codes.itemsize == 1 and codes.size > _BLOCK_SIZE


def _look_up(lookup: Array, codes: Array) -> Array:
    are_bytes = _are_many_bytes(codes) and lookup.itemsize == 1
    if not (are_bytes and codes.flags.c_contiguous):
        return lookup[codes]

    # Translating bytes spares NumPy from widening each to an index. -1 is byte 255.
    table = np.append(np.resize(lookup, 255), lookup[-1]).tobytes()
    translated = bytearray(codes.data).translate(table)
    return np.frombuffer(translated, lookup.dtype).reshape(codes.shape)


def concatenate(parts: Sequence[Coded], axis: int = 0) -> Coded:
    labels = union([part.labels for part in parts])
    return Coded(np.concatenate([p.codes_in(labels) for p in parts], axis), labels)


def encode(values: Values) -> Coded:
    if isinstance(values, Coded):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return _encode_known(np.asarray(values.data), ~np.ma.getmaskarray(values))

    kind = values.dtype.kind
    if values.size == 0:
        return Coded(np.empty(values.shape, np.int8), np.empty(0))
    if kind in "biu":
        return _encode_integers(values)
    if kind == "f":
        return _encode_floats(values)
    if kind in "US":
        return _encode_text(values)
    if kind in "OT":
        return from_distinct(*factorize(values.astype(object, copy=False)))

    if kind == "c":
        raise ValueError("Complex data not supported. Pass integers or strings.")
    raise TypeError(
        f"Values of dtype {values.dtype} cannot be letters. Labels must be integers, "
        "booleans or strings. Dates belong in time=."
    )


def factorize(objects: Array) -> tuple[Array, list[Any]]:
    """Number Python objects by first appearance, in a loop that runs in C."""
    flat = objects.ravel()
    # Each NaN hashes apart from the others. pandas.NA refuses the comparison.
    with suppress(TypeError, ValueError):
        flat = np.where(flat == flat, flat, None)  # type: ignore[call-overload]

    numbers: dict[Any, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(numbers.__getitem__, flat), np.intp, len(flat))
    except TypeError as error:
        raise TypeError(
            f"A label must be an integer, a boolean or a string ({error}). Check "
            "that the rows have equal lengths and hold one letter in each place."
        ) from None
    return codes.reshape(objects.shape), list(numbers)


def from_distinct(codes: Array, distinct: Sequence[Any]) -> Coded:
    """Build from positions in `distinct`, which may hold NaN and unused values."""
    plain = [None if is_missing(x) else plain_label(x) for x in distinct]
    labels = sort_labels(label for label in plain if label is not None)
    lookup = positions(np.array([*plain, None], dtype=object), labels)
    lookup = lookup.astype(code_dtype(len(labels)))
    return Coded(_look_up(lookup, codes), labels).compact()


def _encode_known(values: Array, known: Array) -> Coded:
    coded = encode(values[known])
    codes = np.full(values.shape, MISSING, dtype=coded.codes.dtype)
    codes[known] = coded.codes
    return Coded(codes, coded.labels)


def _encode_integers(values: Array) -> Coded:
    numbers = values.view(np.uint8) if values.dtype == bool else values
    low, high = numbers.min(), numbers.max()
    span = int(high) - int(low) + 1
    if span > min(2**15, 256 + values.size):
        return _encode_by_search(values)

    # The casts may wrap round, but the difference fits, so it comes out right.
    dtype = code_dtype(span)
    narrow = numbers.itemsize == dtype.itemsize == 1
    codes = numbers.view(dtype) if narrow else numbers.astype(dtype)
    if low != 0:
        codes = codes - low.astype(dtype)

    # The least and the greatest are in use, but those between may not be.
    coded = Coded(codes, np.array(range(int(low), int(high) + 1), dtype=values.dtype))
    return coded if span <= 2 else coded.compact()


def _encode_floats(values: Array) -> Coded:
    """Most floats here are small integers that a NaN has widened."""
    whole = np.empty_like(values, dtype=np.int8)
    missing = None
    n_rows = max(1, _BLOCK_SIZE * len(values) // values.size)

    # Cast a block at a time. Anything but NaN that changes needs the general path.
    for start in range(0, len(values), n_rows):
        rows = slice(start, start + n_rows)
        with np.errstate(invalid="ignore"):
            whole[rows] = values[rows]
        changed = whole[rows] != values[rows]
        if changed.any():
            if not np.array_equal(changed, np.isnan(values[rows])):
                return _encode_any_floats(values)
            if missing is None:
                missing = np.zeros_like(values, dtype=bool)
            missing[rows] = changed

    coded = _encode_integers(whole)
    if missing is not None:
        # Minus True has every bit set, so "or" turns those codes into -1.
        coded = Coded(coded.codes | -missing.view(np.int8), coded.labels).compact()
    return Coded(coded.codes, coded.labels.astype(values.dtype))


def _encode_any_floats(values: Array) -> Coded:
    missing = np.isnan(values)
    if missing.any():
        return _encode_known(values, ~missing)
    return _encode_by_search(values)


def _encode_text(values: Array) -> Coded:
    if values.dtype in (np.dtype("U1"), np.dtype("S1")):
        # One character is one integer, its code point, and they sort alike.
        points = _encode_integers(values.view(f"u{values.itemsize}"))
        coded = Coded(points.codes, points.labels.view(values.dtype))
    else:
        coded = _encode_by_search(values)
    if values.dtype.kind == "S":
        return Coded(coded.codes, np.char.decode(coded.labels))
    return coded


def _encode_by_search(values: Array) -> Coded:
    """Guess the labels from a sample, so that only the rest need sorting."""
    labels = np.unique(values.flat[:_SAMPLE_SIZE])
    codes = np.searchsorted(labels, values)
    unmatched = labels.take(codes, mode="clip") != values
    if unmatched.any():
        labels = np.union1d(labels, values[unmatched])
        codes = np.searchsorted(labels, values)
    return Coded(codes.astype(code_dtype(len(labels))), labels)
