"""Count what followed each gap, by the letter before it and by its length."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, tally
from .._input.labels.alphabet import MISSING
from .._input.labels.coding import Coded, concatenate
from .._input.lags.gaps import Gaps
from .._input.sequences import Letters
from .._parameters import MAX_WORD_LENGTH
from .._pickling import record
from . import counting
from .counting import NO_LETTERS


@record("gap_counts")
@dataclass(frozen=True, eq=False)
class GapCounts:
    """In cell i, ``outcomes[i]`` came ``lengths[i]`` blanks after ``last[i]``.

    The cells are distinct, and sorted by the length, the last letter and the outcome.
    """

    last: Coded
    lengths: Array
    outcomes: Coded
    weights: Array
    longest: int  # the longest gap that the training rows could have shown

    # Where a stream stands: its last known letter, if any, and the blanks since.
    tail: Coded = NO_LETTERS
    n_blanks: int = 0

    @classmethod
    def empty(cls, longest: int = MAX_WORD_LENGTH - 1) -> "GapCounts":
        no_lengths = np.empty(0, dtype=np.int64)
        return cls(NO_LETTERS, no_lengths, NO_LETTERS, np.empty(0), longest)

    def add_rows(
        self, gaps: Gaps, outcomes: Coded, weights: Array | None
    ) -> "GapCounts":
        """The `outcomes` and `weights` are those of all the rows."""
        if len(gaps.rows) == 0:
            return self

        last = concatenate([self.last, gaps.last])
        lengths = np.append(self.lengths, np.minimum(gaps.lengths, MAX_WORD_LENGTH))
        outcomes = concatenate([self.outcomes, outcomes[gaps.rows]])
        weights = np.ones(len(gaps.rows)) if weights is None else weights[gaps.rows]

        shape = lengths.max() + 1, len(last.labels), len(outcomes.labels)
        keys = np.ravel_multi_index((lengths, last.codes, outcomes.codes), shape)
        keys, totals = tally(keys, np.prod(shape), np.append(self.weights, weights))
        lengths, letters, classes = np.unravel_index(keys, shape)
        return replace(
            self,
            last=Coded(letters.astype(last.codes.dtype), last.labels),
            lengths=lengths,
            outcomes=Coded(classes.astype(outcomes.codes.dtype), outcomes.labels),
            weights=totals,
        )

    def add_letters(self, letters: Letters) -> "GapCounts":
        """Count the gaps in letters that continue the stream, a chunk at a time."""
        counts = self
        for start in range(0, len(letters), counting.CHUNK_SIZE):
            n_skipped = int(letters.skipped[letters.breaks == start].sum())
            chunk = letters.cut(start, start + counting.CHUNK_SIZE)
            chunk = chunk.after(counts.tail, counts.n_blanks + n_skipped)

            gaps = Gaps.in_letters(chunk)
            counts = counts.add_rows(gaps, chunk.coded(), chunk.weights)
            counts = counts.at_end_of(chunk)
        return counts

    def at_end_of(self, letters: Letters) -> "GapCounts":
        """Have the stream stand after these `letters`."""
        coded = letters.coded()
        is_known = coded.codes != MISSING
        if not is_known.any():
            return replace(self, tail=NO_LETTERS, n_blanks=0)

        last = len(coded) - 1 - int(is_known[::-1].argmax())
        tail = coded[last : last + 1].compact()
        return replace(self, tail=tail, n_blanks=letters.n_steps_after(last))

    def by_length(self) -> Array:
        """Return an array whose entry n is the weight of the gaps of n steps."""
        return np.bincount(self.lengths, self.weights, minlength=1)
