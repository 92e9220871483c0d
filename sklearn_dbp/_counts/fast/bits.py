"""The fast path for a long run of two letters with no gaps: eight letters a step."""

import numpy as np

from ..._arrays import Array

MAX_WIDTH = 15  # wider windows need more bins than the cache holds
_BLOCK_SIZE = 2**15  # windows that stay in the cache beside the bins


def is_worthwhile(n_letters: int, width: int) -> bool:
    """Whether there are enough letters to repay summing the bins."""
    return width <= MAX_WIDTH and n_letters >= 2 ** (width + 7)


def count_windows(bits: Array, width: int) -> tuple[Array, Array, int]:
    """Count the windows of `width` bits that start in the first whole bytes.

    Returns every possible window, of shape (width, 2**width) with the newest bit
    first, how often each occurs, and how many windows were counted.
    """
    # The eight windows that start in one byte lie within width + 7 bits. So read the
    # four bytes from each byte on as one number, with the oldest bit lowest.
    wide = width + 7
    packed = np.packbits(bits.view(np.uint8), bitorder="little")
    n_bytes = max(len(bits) // 8 - 3, 0)
    numbers = np.ndarray(n_bytes, dtype="<u4", buffer=packed, strides=(1,))

    # Count those wide windows.
    bins = np.zeros(2**wide, dtype=np.uint32)  # a chunk cannot overflow these
    for start in range(0, n_bytes, _BLOCK_SIZE):
        windows = numbers[start : start + _BLOCK_SIZE].astype(np.intp)
        windows &= 2**wide - 1  # keep the lowest `wide` bits
        np.add.at(bins, windows, np.uint32(1))

    # Sum each of the eight out of the bins.
    totals = bins
    for _ in range(7):
        bins = bins[::2] + bins[1::2]  # drop the oldest bit: the next offset
        half = len(totals) // 2
        totals = totals[:half] + totals[half:] + bins  # drop the newest from the rest

    # Shifting right by k and keeping the last bit reads bit k of each number.
    every_window = np.arange(2**width) >> np.arange(width)[::-1, None] & 1
    return every_window.astype(np.int8), totals, 8 * n_bytes
