"""The fast path for a long run of a few letters: a bin for every possible window."""

import numpy as np

from ..._arrays import Array
from ..._input.labels.alphabet import MISSING
from ..counts import Counts
from ..words import KeySpace

_MOST_BINS = 2**24
_BLOCK_SIZE = 2**16  # windows whose keys stay in the cache


def is_worthwhile(n_letters: int, n_labels: int, width: int) -> bool:
    """Whether there are enough letters to repay reading the bins."""
    most = min(_MOST_BINS, 4 * n_letters)
    return n_letters >= _BLOCK_SIZE and 1 < n_labels**width <= most


class WindowBins:
    """Counts of the windows of `width` letters that have no gap."""

    def __init__(self, labels: Array, width: int, n_letters: int) -> None:
        self.labels = labels
        self.width = width
        # Small counters keep more of the bins in the cache. The last is for gaps.
        self.bins = np.zeros(len(labels) ** width + 1, np.min_scalar_type(n_letters))

    def add(self, codes: Array) -> Array:
        """Count the windows of `codes`. Return where those with a gap start."""
        n_windows = len(codes) - self.width + 1
        one = self.bins.dtype.type(1)

        with_gaps = []
        for start in range(0, n_windows, _BLOCK_SIZE):
            block = codes[start : start + _BLOCK_SIZE + self.width - 1]
            keys = _window_numbers(block, len(self.labels), self.width)
            if block.min() == MISSING:
                # In base 1 a window's number is the sum of its digits.
                is_missing = (block == MISSING).view(np.int8)
                has_gap = _window_numbers(is_missing, 1, self.width) > 0
                keys[has_gap] = len(self.bins) - 1
                with_gaps.append(start + np.flatnonzero(has_gap))
            np.add.at(self.bins, keys, one)
        return np.concatenate([np.empty(0, dtype=np.intp), *with_gaps])

    def counts(self) -> Counts:
        # A window's outcome is its most significant digit.
        n_labels = len(self.labels)
        by_word = np.ascontiguousarray(self.bins[:-1].reshape(n_labels, -1).T)
        seen = by_word > 0
        sizes = np.count_nonzero(seen, axis=1)

        words = np.flatnonzero(sizes)
        contexts = KeySpace([n_labels] * (self.width - 1), gaps=False).unpack(words)
        outcomes = np.tile(np.arange(n_labels, dtype=contexts.dtype), (len(seen), 1))
        return Counts(
            classes=self.labels,
            rows=np.arange(len(words)).repeat(sizes[words]),
            outcomes=outcomes[seen],
            weights=by_word[seen].astype(float),
            letters=self.labels,
            contexts=contexts,
        )


def _window_numbers(digits: Array, base: int, width: int) -> Array:
    """Read each window as a number, with its newest letter the most significant.

    Two half windows make a whole one, so this takes about log2(width) passes.
    """
    if width == 1:
        return digits.astype(np.int32)

    half = width // 2
    halves = _window_numbers(digits, base, half)
    numbers = halves[half:] * base**half
    numbers += halves[:-half]

    if width % 2:
        numbers = numbers[:-1]
        numbers += np.multiply(digits[width - 1 :], base ** (width - 1), dtype=np.int32)
    return numbers
