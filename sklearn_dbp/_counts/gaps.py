"""Count what followed each gap, by its length and by the letters before it."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, factorize_rows
from .._input.labels.alphabet import MISSING
from .._input.labels.coding import Coded, concatenate
from .._input.lags.gaps import Gaps
from .._input.sequences import Letters
from .._parameters import MAX_WORD_LENGTH
from .._pickling import record
from . import counting
from .counting import NO_LETTERS
from .words import distinct_histories


@record("gap_counts")
@dataclass(frozen=True, eq=False)
class GapCounts:
    """In cell i, ``outcomes[i]`` came ``lengths[i]`` blanks after ``words[:, i]``.

    A word has its last letter first. It has as many more as a table with one lag for
    each of its places would show, so that any `X` gives the counts of its sequences.
    The cells are distinct, and sorted by the length, the word and the outcome.
    """

    words: Coded
    lengths: Array
    outcomes: Coded
    weights: Array

    # Where a stream stands: its last unbroken letters, if any, and the blanks since.
    tail: Coded = NO_LETTERS
    n_blanks: int = 0

    longest: int = MAX_WORD_LENGTH  # that could show. In a table, others are starts

    @classmethod
    def empty(cls, depth: int) -> "GapCounts":
        words = NO_LETTERS.reshape(max(depth, 1), 0)
        return cls(words, np.empty(0, dtype=np.int64), NO_LETTERS, np.empty(0))

    @property
    def last(self) -> Coded:
        return self.words[0]

    def add_rows(
        self, gaps: Gaps, outcomes: Coded, weights: Array | None
    ) -> "GapCounts":
        """The `outcomes` and `weights` are those of all the rows."""
        is_counted = (gaps.blanks[0] > 0) & (outcomes.codes[gaps.rows] != MISSING)
        if weights is not None:
            is_counted &= weights[gaps.rows] > 0
        if not is_counted.any():
            return self

        gaps = gaps[is_counted]
        codes = gaps.letters.codes.copy()
        codes[1:][np.logical_or.accumulate(gaps.blanks[1:] > 0)] = MISSING
        weights = np.ones(len(gaps.rows)) if weights is None else weights[gaps.rows]
        joined = replace(
            self,
            words=concatenate([self.words, Coded(codes, gaps.letters.labels)], axis=1),
            lengths=np.append(self.lengths, gaps.blanks[0]),
            outcomes=concatenate([self.outcomes, outcomes[gaps.rows]]),
            weights=np.append(self.weights, weights),
        )
        return joined.shorten(len(self.words))

    def shorten(self, depth: int) -> "GapCounts":
        """Keep what `depth` lags would show, and pool the cells that are then alike."""
        codes = self.words.codes[: max(depth, 1)].copy()
        if len(self.weights) == 0:
            return replace(self, words=Coded(codes, self.words.labels))

        codes[1:][np.arange(1, len(codes))[:, None] + self.lengths >= depth] = MISSING
        _, words = distinct_histories(codes, len(self.words.labels))
        keys = [self.lengths, words, self.outcomes.codes]
        examples, numbers = factorize_rows(keys, len(words))
        return replace(
            self,
            words=Coded(codes[:, examples], self.words.labels),
            lengths=self.lengths[examples],
            outcomes=self.outcomes[examples],
            weights=np.bincount(numbers, self.weights).astype(np.float64),
        )

    def add_letters(self, letters: Letters) -> "GapCounts":
        """Count the gaps in letters that continue the stream, a chunk at a time."""
        counts = self
        for start in range(0, len(letters), counting.CHUNK_SIZE):
            n_skipped = int(letters.skipped[letters.breaks == start].sum())
            chunk = letters.cut(start, start + counting.CHUNK_SIZE)
            chunk = chunk.after(counts.tail, counts.n_blanks + n_skipped)

            gaps = Gaps.in_letters(chunk, 1, len(self.words))
            counts = counts.add_rows(gaps, chunk.coded(), chunk.weights)
            counts = counts.at_end_of(chunk)
        return counts

    def at_end_of(self, letters: Letters) -> "GapCounts":
        """Have the stream stand after these `letters`."""
        is_known = letters.coded().codes != MISSING
        if not is_known.any():
            return replace(self, tail=NO_LETTERS, n_blanks=0)

        end = len(letters) - int(is_known[::-1].argmax())
        tail = letters.cut(max(end - len(self.words), 0), end).coded_with_gaps(1)
        tail = tail[np.flatnonzero(tail.codes == MISSING).max(initial=-1) + 1 :]
        return replace(
            self, tail=tail.compact(), n_blanks=letters.n_steps_after(end - 1)
        )

    def by_length(self) -> Array:
        """Return an array whose entry n is the weight of the gaps of n steps."""
        return np.bincount(self.lengths, self.weights, minlength=1)
