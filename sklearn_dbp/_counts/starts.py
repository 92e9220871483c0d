"""Say whether a short history starts a sequence or follows a gap.

Both have a word that is cut short, and `Counts` pools them under one context. The
starts are also counted by themselves, so the rest must have followed a gap. To predict,
the contexts after a gap are then padded with GAP, where a start's have MISSING.

A history with a letter before its missing one follows a gap. Any other looks like a
start, but its blanks may be the end of a longer gap. The training rows settle it:

    P(no start) = look-alikes / (look-alikes + starts)

The look-alikes are the rows that were no start, times the rate at which such a row
would open as the history does.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, factorize_keys, find, joined_ranges, tally
from .._input.ordering import NEW_SEQUENCE
from .._input.sequences import Sequences
from .._pickling import record
from .counting import count_letters
from .counts import Counts
from .rows import Rows
from .words import follows_gap, is_complete, mark_gaps

# A start or a gap that fewer rows followed is predicted from all that end as it does.
# So many rows give a probability to about 0.1.
FEWEST_SHORT_ROWS = 20
_ROUNDING = 1e-9  # of a count, which is a sum of weights that may be fractions


def is_common(n_rows: Array) -> Array:
    """Whether a start or a gap that so many rows followed is predicted by itself."""
    return n_rows >= FEWEST_SHORT_ROWS


def own_share(n_rows: Array) -> Array:
    """Rise from 0 for a lone start, which teaches nothing, to 1 for a common one."""
    return np.clip((n_rows - 1) / (FEWEST_SHORT_ROWS - 1), 0, 1)


def later_shares(n_starts: Array, n_later: Array, rates: Array) -> Array:
    """Return P(no start), if `n_later` rows look like starts at these `rates`."""
    n_alike = n_later * rates
    return n_alike / np.where(n_alike > 0, n_alike + n_starts, 1)


@record("start_counts")
@dataclass(frozen=True, eq=False)
class StartCounts:
    counts: Counts  # of the rows with no gap before them. Complete words are ignored
    gap_lengths: Array  # entry n is the weight of the gaps of n steps, where known

    @classmethod
    def from_rows(cls, rows: Rows) -> "StartCounts":
        """Count a table's. A gap that is longer than its lags looks like a start."""
        short = rows[np.flatnonzero(~is_complete(rows.suffixes.codes))]
        starts = short[~follows_gap(short.suffixes.codes, short.exog.history_lengths)]
        counts = Counts.from_rows(starts.lags, starts.outcomes, starts.weights)
        return cls(counts, gap_lengths=np.zeros(1))

    @classmethod
    def from_sequences(cls, sequences: Sequences, depth: int) -> "StartCounts":
        letters = sequences.letters
        if sequences.n_started == 1:  # it may be too long to code at once
            first = letters.first_known()
            letters = letters.cut(first, first + max(depth, 1))
        firsts, ends, gaps = letters.stretches()

        is_start = gaps >= NEW_SEQUENCE
        sizes = np.minimum(ends - firsts, max(depth, 1))
        places = joined_ranges(firsts[is_start], sizes[is_start])
        return cls(count_letters(letters.take(places), depth), gap_lengths=np.zeros(1))

    @classmethod
    def none_in(cls, counts: Counts) -> "StartCounts":
        return cls(counts.complete_words(), gap_lengths=np.zeros(1))

    def add(self, other: "StartCounts") -> "StartCounts":
        """Add the starts of more rows, which show no lengths of gaps."""
        return replace(self, counts=Counts.merge([self.counts, other.counts]))

    def shorten(self, depth: int) -> "StartCounts":
        return replace(self, counts=self.counts.shorten(depth))

    def hiding_rates(self, n_blanks: Array, n_rows: float | None = None) -> Array:
        """Return the share of `n_rows` that follow a gap of at least so many blanks.

        By default the rows are all those that follow a gap. A history with no blanks
        can hide none.
        """
        at_least = np.append(np.cumsum(self.gap_lengths[::-1])[::-1], 0)
        rates = at_least.take(n_blanks, mode="clip") / (n_rows or at_least[0] or 1)
        return rates * (n_blanks > 0)

    def gap_shares(self, counts: Counts, suffixes: Array, n_blanks: Array) -> Array:
        """Return P(no start) for short `suffixes`, given the `split` counts."""
        n_starts = counts.totals_of(suffixes)
        n_gaps = counts.totals_of(mark_gaps(suffixes, True))

        # Gaps stand in for too few starts, as a stream marks a new sequence by one.
        # But a first letter has nothing else to go by, so it keeps any that came.
        stands_in = ~is_common(n_starts) & ((n_starts == 0) | (suffixes[0] >= 0))

        rates = np.where(stands_in, 1, self.hiding_rates(n_blanks))
        return later_shares(n_starts, n_gaps, rates)

    def split(self, counts: Counts) -> Counts:
        """Give the rows after a gap their own contexts, among all the `counts`."""
        is_short = ~is_complete(counts.contexts)
        if not is_common(counts.totals[is_short]).any():
            return counts

        after_gap = self._weights_after_gaps(counts)
        if not after_gap.any():
            return counts

        # GAP sorts before MISSING, so a gap's context goes just before the start's.
        n_classes = len(counts.classes)
        rows = np.append(2 * counts.rows, 2 * counts.rows + 1)
        keys = rows * n_classes + np.tile(counts.outcomes, 2)
        weights = np.append(after_gap, counts.weights - after_gap)
        keys, weights = tally(keys, 2 * counts.n_contexts * n_classes, weights)

        rows, outcomes = np.divmod(keys, n_classes)
        kept, rows = factorize_keys(rows, 2 * counts.n_contexts)
        return replace(
            counts,
            rows=rows,
            outcomes=outcomes.astype(counts.outcomes.dtype),
            weights=weights,
            contexts=mark_gaps(counts.contexts[:, kept // 2], kept % 2 == 0),
        )

    def _weights_after_gaps(self, counts: Counts) -> Array:
        """Return the weight that each cell of `counts` gives to a gap's context."""
        starts = self.counts.relabel(counts.letters, counts.classes)
        n_classes = len(counts.classes)
        start_rows = counts.find_rows(starts.contexts)[starts.rows]
        cells = find(
            counts.rows * n_classes + counts.outcomes,
            start_rows * n_classes + starts.outcomes,
        )
        at_start = np.bincount(cells, starts.weights, len(counts.weights))

        # A lone start can teach nothing, and is not worth a context of its own.
        n_starts = np.bincount(counts.rows, at_start)
        n_starts[n_starts <= 1] = 0
        at_start[n_starts[counts.rows] == 0] = 0

        # Nor is a split worth making, if neither part would be used.
        is_split = is_common(np.maximum(n_starts, counts.totals - n_starts))
        is_split &= ~is_complete(counts.contexts)
        after_gap = (counts.weights - at_start) * is_split[counts.rows]
        return np.where(after_gap > _ROUNDING * counts.weights, after_gap, 0)
