"""Operations on words, held as codes of shape (length, n_words), newest letter first.

In that layout a suffix is a leading slice, and once the words are sorted, those
that share a suffix are neighbours.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, factorize_keys
from .._input.labels.alphabet import MISSING
from .._input.labels.coding import code_dtype

# It pads a word that a gap cuts short, where MISSING pads a sequence's start.
GAP = -2
_BLOCK_SIZE = 2**16  # rows whose keys stay in the cache
_FEW_ROWS = 2**10  # below this, the number of NumPy calls is the cost


def known_suffixes(words: Array) -> Array:
    """Blank out whatever is older than a missing letter."""
    hidden = words == MISSING
    if not (hidden[:-1] & ~hidden[1:]).any():
        return words

    for lag in range(1, len(words)):
        hidden[lag] |= hidden[lag - 1]
    # Minus True has every bit set, so "or" turns those codes into -1.
    return words | -hidden.view(np.int8)


def known_lengths(suffixes: Array) -> Array:
    return np.count_nonzero(suffixes > MISSING, axis=0)


def is_complete(suffixes: Array) -> Array:
    if len(suffixes) == 0:
        return np.ones(suffixes.shape[1], dtype=bool)
    return suffixes[-1] > MISSING


def follows_gap(suffixes: Array, history_lengths: Array | None) -> Array:
    """Mark the incomplete suffixes whose histories have a letter further back."""
    if history_lengths is None:
        return np.zeros(suffixes.shape[1], dtype=bool)
    return ~is_complete(suffixes) & (history_lengths > known_lengths(suffixes))


def mark_gaps(suffixes: Array, after_gap: Any) -> Array:
    """Pad the suffixes that come `after_gap` with GAP, in place of MISSING."""
    if not np.any(after_gap):
        return suffixes
    return suffixes - ((suffixes == MISSING) & after_gap)


def is_after_gap(suffixes: Array) -> Array:
    """Say which suffixes `mark_gaps` has marked."""
    return (suffixes[-1:] == GAP).any(axis=0)


def starts_of_runs(sorted_words: Array) -> Array:
    """Mark each word that differs from the one before it."""
    starts = np.ones(sorted_words.shape[1], dtype=bool)
    (sorted_words[:, 1:] != sorted_words[:, :-1]).any(axis=0, out=starts[1:])
    return starts


def distinct_histories(histories: Array, n_letters: int) -> tuple[Array, Array]:
    """Return the distinct histories, and which of them each row has."""
    if histories.min(initial=0) == GAP:  # a key has no digit for it
        distinct, inverse = distinct_histories(histories + np.int16(1), n_letters + 1)
        return (distinct - 1).astype(histories.dtype), inverse

    space = KeySpace([n_letters] * len(histories))
    keys, inverse = factorize_keys(
        space.pack(histories, histories.shape[1]), space.size
    )
    return space.unpack(keys), inverse


def word_numbers(words: Array, n_letters: int) -> Array:
    """Return the place of each complete word in the sorted list of all K**m."""
    return n_letters ** np.arange(len(words), dtype=np.int64) @ words


def numbered_words(numbers: Array, n_letters: int, length: int) -> Array:
    """Return the words that have these `word_numbers`."""
    places = n_letters ** np.arange(length, dtype=np.int64)
    return numbers // places[:, None] % n_letters


class KeySpace:
    """Sortable keys for columns of codes, whose alphabets have the given sizes.

    A key is the columns read as the digits of one number, the first column the most
    significant, with 0 for a missing letter. When that number would overflow 63 bits,
    the key is the digits themselves as a byte string, which sorts the same way.

    Without `gaps` no digit is kept for a missing letter, so there are far fewer keys.
    """

    def __init__(self, alphabet_sizes: Sequence[int], gaps: bool = True) -> None:
        self._shift = int(gaps)  # a digit is its code plus this
        self.bases = [size + self._shift for size in alphabet_sizes]
        self.size = math.prod(self.bases)
        self.is_numeric = self.size < 2**63

        self._code_dtype = code_dtype(max(alphabet_sizes, default=0))
        self._digit_dtype = np.dtype(f">u{self._code_dtype.itemsize}")
        self._key_dtype = np.int32 if self.size < 2**31 else np.int64

    def _place_values(self) -> Array:
        return np.cumprod([1, *self.bases[:0:-1]])[::-1][: len(self.bases)]

    def pack(self, columns: Sequence[Array] | Array, n_rows: int) -> Array:
        if not self.is_numeric:
            return self._pack_as_bytes(columns, n_rows)
        if not self.bases:
            return np.zeros(n_rows, dtype=self._key_dtype)
        if n_rows > _FEW_ROWS:
            return self._pack_in_blocks(columns, n_rows)

        keys = self._place_values() @ (np.array(columns) + self._shift)
        return keys.astype(self._key_dtype)

    def _pack_as_bytes(self, columns: Sequence[Array] | Array, n_rows: int) -> Array:
        """Big-endian digits, seen as one string of bytes, sort as the columns do."""
        digits = np.empty((n_rows, len(self.bases)), dtype=self._digit_dtype)
        for place, column in enumerate(columns):
            digits[:, place] = column + self._shift
        return digits.view(f"S{digits.shape[1] * digits.itemsize}").ravel()

    def _pack_in_blocks(self, columns: Sequence[Array] | Array, n_rows: int) -> Array:
        """Use Horner's rule: within each bundle of columns, and then across them."""
        keys: Array = np.zeros(n_rows, dtype=self._key_dtype)
        bundles = list(self._bundles())
        offset = self._shift * int(self._place_values().sum())

        for start in range(0, n_rows, _BLOCK_SIZE):
            rows = slice(start, start + _BLOCK_SIZE)
            block = keys[rows]
            for places, size in bundles:
                digit = columns[places[0]][rows]
                for place in places[1:]:
                    digit = digit * self.bases[place]
                    digit += columns[place][rows]
                block *= size
                block += digit
            block += offset  # shifts every digit at once
        return keys

    def _bundles(self) -> Iterator[tuple[range, int]]:
        """Group columns whose digits fit in one byte, where sums are quickest."""
        first = 0
        size = 1
        for place, base in enumerate(self.bases):
            if place > first and size * base > 127:
                yield range(first, place), size
                first = place
                size = 1
            size *= base
        yield range(first, len(self.bases)), size

    def unpack(self, keys: Array) -> Array:
        """Return the codes of `keys`, of shape (n_columns, n_keys)."""
        if not self.is_numeric:
            digits = keys.view(self._digit_dtype).reshape(len(keys), len(self.bases))
            return digits.T.astype(self._code_dtype, order="C") - self._shift

        if len(keys) <= _FEW_ROWS:
            bases = np.array(self.bases, dtype=np.int64)[:, None]
            digits = keys // self._place_values()[:, None] % bases
            return digits.astype(self._code_dtype) - self._shift

        codes = np.empty((len(self.bases), len(keys)), dtype=self._code_dtype)
        keys = keys.astype(self._key_dtype, copy=False)
        for place in reversed(range(len(self.bases))):
            rest = keys // self.bases[place]
            codes[place] = keys - rest * self.bases[place]  # far quicker than %
            keys = rest
        return codes - self._shift
