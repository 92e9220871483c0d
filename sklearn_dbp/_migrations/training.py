"""Supply the counts of starts, gaps and pairs of lags that a release did not keep."""

from dataclasses import replace

import numpy as np

from .._counts.counts import Counts
from .._counts.gaps import GapCounts
from .._counts.starts import StartCounts, is_common
from .._counts.training import Training
from .._counts.words import GAP
from .._input.labels.alphabet import MISSING
from .._input.labels.coding import Coded
from .._input.lags.gaps import Gaps

_MOST_CELLS = 2**16  # of the gaps that stand in for the uncounted ones


def complete_training(
    training: Training, n_columns: int | None, n_groups: int, is_merged: bool
) -> Training:
    """`is_merged` says that the model predicted starts and gaps from one context."""
    counts = training.counts
    if training.starts is None:
        starts = _assume_starts(training, n_groups, is_merged)
        training = replace(training, starts=StartCounts(starts, np.zeros(1)))
    if counts.depth == 0:
        return training

    # With no pairs of lags, a y with other labels would pass for some other outcome.
    if n_columns is not None and training.lag_pairs is None:
        if counts.depth > 1:
            training = replace(training, lag_pairs=counts.lag_pairs())
        elif len(counts.letters) == len(counts.classes) and not counts.has_own_labels:
            pairs = replace(counts, classes=counts.letters)
            training = replace(training, lag_pairs=pairs)

    gaps = _with_uncounted_gaps(training)
    known = np.flatnonzero(training.last_letters.codes != MISSING)
    if len(known) and len(gaps.tail) == 0:
        n_blanks = len(training.last_letters) - 1 - int(known[-1])
        gaps = replace(gaps, tail=training.last_letters[known[-1:]], n_blanks=n_blanks)
    return replace(training, gaps=gaps)


def _assume_starts(training: Training, n_groups: int, is_merged: bool) -> Counts:
    """Give the starts their share of each short history. The gaps get the rest."""
    counts = training.counts
    n_short = counts.totals_of(np.full((counts.depth, 1), MISSING))[0]

    # Gaps stand in for missing starts, so they can serve as the one context for both.
    if len(training.last_letters) or (is_merged and n_short > 2 * n_groups):
        return counts.complete_words()

    share = 1 - training.gaps.weights.sum() / (n_short or 1)
    if share <= 0:
        return counts.complete_words()
    return replace(counts, weights=counts.weights * share)


def _with_uncounted_gaps(training: Training) -> GapCounts:
    """Count what the context after a gap holds, whatever letter and length it had."""
    counts = training.split_counts
    followed = counts.dense(counts.find_rows(np.full((counts.depth, 1), GAP)))[0]
    n_uncounted = followed.sum() - training.gaps.weights.sum()
    by_letter = counts.single_lags[0].totals[1:]
    if not is_common(n_uncounted) or not by_letter.any():
        return training.gaps

    # Take the three as independent, and keep to the commonest letters if they are many.
    by_length = training.starts.gap_lengths
    by_length = by_length if by_length.any() else np.array([0, 1.0])
    lengths = np.flatnonzero(by_length)
    classes = np.flatnonzero(followed)
    n_letters = max(_MOST_CELLS // (len(lengths) * len(classes)), 2)
    letters = np.argsort(-by_letter, kind="stable")[:n_letters]
    grid = np.meshgrid(letters, lengths, classes)
    letters, lengths, classes = (each.ravel() for each in grid)
    weights = by_letter[letters] * by_length[lengths] * followed[classes]

    words = np.full((counts.depth, len(letters)), MISSING, dtype=counts.contexts.dtype)
    words[0] = letters
    return training.gaps.add_rows(
        Gaps.after(Coded(words, counts.letters), lengths),
        outcomes=Coded(classes.astype(counts.outcomes.dtype), counts.classes),
        weights=weights * (n_uncounted / weights.sum()),
    )
