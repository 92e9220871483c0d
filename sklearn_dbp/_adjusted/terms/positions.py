"""Where in their sequences the words came, for a row whose own position is unknown.

Words and positions go together, as in a journey. So such a row is averaged over the
training rows that had the same word, and not over all of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array, indicators
from ..._pickling import record

# Positions are binned by so many leading bits, to keep the table small. The first 16
# are exact, and a later bin is at most an eighth of its position wide.
_N_BITS = 4


@record("word_positions")
@dataclass(frozen=True, eq=False)
class WordPositions:
    positions: Array  # the mean of each bin, in order
    shares: Array  # of each context's rows, of shape (n_contexts, n_bins)

    @classmethod
    def learn(
        cls, contexts: Array, positions: Array, weights: Array
    ) -> "WordPositions":
        """Take each training row's context, position and weight."""
        fractions, exponents = np.frexp(positions)
        rounded = np.ldexp(np.floor(fractions * 2**_N_BITS), exponents)
        distinct, bins = np.unique(rounded, return_inverse=True)
        means = np.bincount(bins, weights * positions) / np.bincount(bins, weights)

        members = indicators(contexts, contexts.max() + 1, weights)
        totals = (members.T @ indicators(bins, len(distinct))).toarray()
        return cls(positions=means, shares=totals / totals.sum(axis=1, keepdims=True))

    def weights(self, words: Any, earliest: Array) -> Array:
        """Weigh the bins for some histories, each from its `earliest` position on.

        `words` holds each history's weights on the contexts.
        """
        is_late = self.positions > earliest[:, None] - 0.5
        weights = (words @ self.shares) * is_late

        # If the word never came so late, the nearest position is the earliest.
        empty = np.flatnonzero(weights.sum(axis=1) == 0)
        nearest = np.abs(self.positions - earliest[empty, None]).argmin(axis=1)
        weights[empty, nearest] = 1
        return weights / weights.sum(axis=1, keepdims=True)
