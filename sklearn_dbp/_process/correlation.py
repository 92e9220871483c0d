"""How often letters that lie a given distance apart agree."""

import numpy as np

from .._arrays import Array, row_blocks
from .._limits import CALL_OVERHEAD, require_time


def autocovariances(transitions: Array, stationary: Array, longest: int) -> Array:
    """Sum the letters' autocovariances, for each lag from 0 to `longest`."""
    n_words, n_letters = transitions.shape
    shares = stationary @ transitions

    # Each lag after the first is a matrix product, where 64 operations cost about one.
    per_lag = transitions.size * (2 + n_letters / 64) + CALL_OVERHEAD
    require_time(
        max(longest - 1, 0) * per_lag,
        f"A lag of {longest:,} with {n_words:,} words and {n_letters:,} letters",
        "Pass shorter lags, or estimate them from sample().",
    )

    covariances = np.zeros(longest + 1)
    covariances[0] = shares @ (1 - shares)
    if n_words < n_letters:  # the letters are independent
        return covariances

    # The axes are the middle of a word, its oldest letter, and the letter that follows.
    by_middle = transitions.reshape(n_letters, -1, n_letters).transpose(1, 0, 2)
    for letters in row_blocks(n_letters, n_words // 16):
        # How much likelier than usual each letter is, some steps after each word.
        excess = transitions[:, letters] - shares[letters]
        by_latest = stationary.reshape(-1, n_letters)[:, letters]

        # The covariance sums that excess over the words that end in the same letter.
        for lag in range(1, longest + 1):
            ahead = excess.reshape(-1, n_letters, excess.shape[1])
            covariances[lag] += np.einsum("wk,wkk->", by_latest, ahead[:, letters])
            if lag < longest:
                excess = (by_middle @ ahead).transpose(1, 0, 2).reshape(n_words, -1)
    return covariances
