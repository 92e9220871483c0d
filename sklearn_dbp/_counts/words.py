"""Operations on words, held as codes of shape (length, n_words), newest letter first.

In that layout a suffix is a leading slice, and once the words are sorted, those
that share a suffix are neighbours.
"""

import numpy as np

from .._arrays import Array, number_keys
from .._input.alphabet import MISSING
from .keys import KeySpace

# A start that was seen less often is predicted as any other short history is.
FEWEST_STARTS = 20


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
    return np.count_nonzero(suffixes != MISSING, axis=0)


def is_complete(suffixes: Array) -> Array:
    if len(suffixes) == 0:
        return np.ones(suffixes.shape[1], dtype=bool)
    return suffixes[-1] != MISSING


def starts_of_runs(sorted_words: Array) -> Array:
    """Mark each word that differs from the one before it."""
    starts = np.ones(sorted_words.shape[1], dtype=bool)
    (sorted_words[:, 1:] != sorted_words[:, :-1]).any(axis=0, out=starts[1:])
    return starts


def distinct_histories(histories: Array, n_letters: int) -> tuple[Array, Array]:
    """Return the distinct histories, and which of them each row has."""
    space = KeySpace([n_letters] * len(histories))
    keys, inverse = number_keys(space.pack(histories, histories.shape[1]), space.size)
    return space.unpack(keys), inverse


def word_numbers(words: Array, n_letters: int) -> Array:
    """Return the place of each complete word in the sorted list of all K**m."""
    return n_letters ** np.arange(len(words), dtype=np.int64) @ words


def numbered_words(numbers: Array, n_letters: int, length: int) -> Array:
    """Return the words that have these `word_numbers`."""
    places = n_letters ** np.arange(length, dtype=np.int64)
    return numbers // places[:, None] % n_letters
