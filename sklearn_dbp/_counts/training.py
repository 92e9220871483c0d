"""Count checked data, afresh or on top of earlier counts, and settle the classes."""

from dataclasses import dataclass

from .._arrays import Array
from .._input.alphabet import same_labels, union
from .._input.coding import Coded
from .._input.diagnostics import (
    check_outcomes,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from .._input.reading import ReadingSettings
from .._input.sequences import NO_KNOWN_LETTER, Sequences
from .._input.weights import warn_of_class_weights, warn_of_scaled_weights
from .._messages import NO_ALPHABET
from .._pickling import record
from .counting import NO_LETTERS, count_letters, count_rows, letters_before
from .counts import Counts
from .rows import Rows

_LETTERS_TO_INSPECT = 2**14
_NO_WEIGHT = "sample_weight is zero for every row. Give some row a weight."


@record("training")
@dataclass(frozen=True, eq=False)
class Training:
    """All that is kept of the data: enough to predict, and to carry on counting."""

    counts: Counts
    alphabet: Array | None
    newest_first: bool
    last_letters: Coded
    letter_order: Array | None = None  # of an ordered categorical, for display


def train_on_rows(rows: Rows, settings: ReadingSettings) -> Training:
    """Count all the rows that there are."""
    training = add_rows(rows, settings, None)
    if training.counts.n_contexts == 0:
        raise ValueError(_NO_WEIGHT)
    if settings.alphabet is None:
        warn_of_identifiers(rows.outcomes[:_LETTERS_TO_INSPECT], "y")
    return training


def train_on_sequences(
    sequences: Sequences, depth: int, settings: ReadingSettings
) -> Training:
    """Count all the sequences that there are."""
    warn_of_scaled_weights(sequences.letters.weights)
    if sequences.letters.weights is not None and sequences.copies is None:
        head = sequences.letters.cut(0, _LETTERS_TO_INSPECT)
        warn_of_class_weights(head.weights, head.coded())
    training = add_letters(sequences, depth, settings, None)
    if training is None:
        weights = sequences.letters.weights
        has_weight = weights is None or len(weights) == 0 or weights.any()
        raise ValueError(NO_KNOWN_LETTER if has_weight else _NO_WEIGHT)
    if settings.alphabet is None and len(training.counts.classes) > 2:
        head = sequences.letters.cut(0, _LETTERS_TO_INSPECT)
        warn_of_identifiers(head.coded(), "sequence")
    return training


def add_rows(
    rows: Rows, settings: ReadingSettings, earlier: Training | None
) -> Training:
    counts = count_rows(rows.lags, rows.outcomes, rows.weights, settings.n_jobs)
    last = NO_LETTERS if earlier is None else earlier.last_letters
    return _on_top_of(earlier, counts, settings, last, rows.letter_order, None)


def add_letters(
    sequences: Sequences,
    depth: int,
    settings: ReadingSettings,
    earlier: Training | None,
) -> Training | None:
    """Continue the `earlier` sequence. Return None while there is no known letter."""
    letters, alphabet, advice = sequences.letters, settings.alphabet, settings.advice
    if len(letters) == 0:
        return earlier
    if len(letters) > _LETTERS_TO_INSPECT:  # refuse the wrong column at once
        head = letters.cut(0, 1000).coded()
        check_outcomes(head.used_labels(), alphabet, "sequence", advice)
    before = NO_LETTERS if earlier is None else earlier.last_letters
    counts = count_letters(letters, depth, before, settings.n_jobs)
    if earlier is None and counts.n_contexts == 0:
        return None
    check_outcomes(counts.classes, alphabet, "sequence", advice)
    if sequences.n_started > 1:  # of many sequences, none is the one to continue
        last = NO_LETTERS
    else:
        last = letters_before(letters, len(letters), depth, before)
    order = sequences.letter_order
    return _on_top_of(earlier, counts, settings, last, order, letters.absent)


def _on_top_of(
    earlier: Training | None,
    counts: Counts,
    settings: ReadingSettings,
    last_letters: Coded,
    letter_order: Array | None,
    absent: Array | None,
) -> Training:
    """Add new counts to the earlier ones, settle the classes, and check the labels."""
    if earlier is not None:
        counts = Counts.merge([earlier.counts, counts])
        letter_order = earlier.letter_order if letter_order is None else letter_order
    alphabet = settings.alphabet
    counts = counts.with_classes(counts.classes if alphabet is None else alphabet)
    if earlier is None or not same_labels(_labels(counts), _labels(earlier.counts)):
        if not same_labels(counts.letters, counts.classes):
            warn_of_doubtful_labels(counts.letters, settings.advice, absent)
        if alphabet is None:
            warn_of_doubtful_labels(counts.classes, settings.advice, absent)
    return Training(counts, alphabet, settings.newest_first, last_letters, letter_order)


def _labels(counts: Counts) -> Array:
    return union([counts.letters, counts.classes])


def checked_rows(sequences: Sequences, depth: int) -> Rows:
    """Check the letters as a fit would, for a caller that has no settings."""
    settings = ReadingSettings(advice=NO_ALPHABET)
    labels = train_on_sequences(sequences, 0, settings).counts.classes
    return Rows.of_sequences(sequences, depth).recoded(labels, labels)
