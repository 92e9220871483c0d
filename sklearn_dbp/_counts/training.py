"""Count checked data, afresh or on top of earlier counts, and settle the classes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .._arrays import Array
from .._input.chunk_dates import follow_dates
from .._input.labels.alphabet import same_labels, union
from .._input.labels.checks import (
    check_outcomes,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from .._input.labels.coding import Coded
from .._input.lags.gaps import Gaps
from .._input.ordering import NEW_SEQUENCE
from .._input.reading import read_alphabet
from .._input.sequences import NO_KNOWN_LETTER, Letters, Sequences
from .._input.settings import ReadingSettings
from .._input.tables import Histories
from .._input.weights import warn_of_class_weights, warn_of_scaled_weights
from .._messages import NO_ALPHABET, quote
from .._pickling import record
from . import counting
from .counting import NO_LETTERS, count_letters, count_rows, letters_before
from .counts import Counts
from .gaps import GapCounts
from .pairing import count_lag_pairs, with_pairing
from .rows import Rows
from .starts import StartCounts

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
    last_dates: Array | None = None  # from `follow_dates`, to check the next chunk
    starts: StartCounts | None = None  # if the model tells them from gaps
    gaps: GapCounts = field(default_factory=GapCounts.empty)
    lag_pairs: Counts | None = None  # from `count_lag_pairs`

    @cached_property
    def paired_counts(self) -> Counts:
        """The counts, with the class that each letter has been found to have."""
        if self.counts.depth == 0:
            return self.counts
        return with_pairing(self.counts, self.lag_pairs)

    @cached_property
    def split_counts(self) -> Counts:
        """Those counts, with any contexts that are learnt apart for gaps."""
        counts = self.paired_counts
        return counts if self.starts is None else self.starts.split(counts)

    def shorten(self, depth: int) -> "Training":
        starts = None if self.starts is None else self.starts.shorten(depth)
        return replace(self, counts=self.paired_counts.shorten(depth), starts=starts)


def train_on_rows(
    histories: Histories, rows: Rows, settings: ReadingSettings
) -> Training:
    """Count all the rows that there are."""
    training = add_rows(histories, rows, settings, None)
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
    histories: Histories,
    rows: Rows,
    settings: ReadingSettings,
    earlier: Training | None,
) -> Training:
    """Count the `rows` of a table, whose `histories` may go further back."""
    counts = count_rows(rows.lags, rows.outcomes, rows.weights, settings.n_jobs)
    last = NO_LETTERS if earlier is None else earlier.last_letters
    training = _on_top_of(earlier, counts, settings, last, rows.letter_order, None)

    if counts.depth:
        gaps = earlier.gaps if earlier else GapCounts.empty(len(histories.columns) - 1)
        found = Gaps.in_table(histories, rows.lags)
        lag_pairs = count_lag_pairs(histories, rows, counts)
        training = replace(
            training,
            gaps=gaps.add_rows(found, rows.outcomes, rows.weights),
            lag_pairs=_add_pairs(earlier, counts, lag_pairs),
        )
    if not settings.counts_starts:
        return training

    starts = StartCounts.from_rows(rows)
    if earlier is not None:
        starts = _starts_so_far(earlier).add(starts)
    return replace(training, starts=starts)


def add_letters(
    sequences: Sequences,
    depth: int,
    settings: ReadingSettings,
    earlier: Training | None,
) -> Training | None:
    """Continue the `earlier` sequence. Return None while there is no known letter."""
    letters = sequences.letters
    alphabet = settings.alphabet
    advice = settings.advice
    if len(letters) == 0:
        return earlier
    if len(letters) > _LETTERS_TO_INSPECT:  # refuse the wrong column at once
        head = letters.cut(0, 1000).coded()
        check_outcomes(head.used_labels(), alphabet, "sequence", advice)

    # Code the letters once for both the words and the gaps, unless they are too many.
    if len(letters) <= counting.CHUNK_SIZE:
        letters = replace(letters, values=letters.coded())

    before = NO_LETTERS if earlier is None else earlier.last_letters
    counts = count_letters(letters, depth, before, settings.n_jobs)
    if earlier is None and counts.n_contexts == 0:
        return None
    check_outcomes(counts.classes, alphabet, "sequence", advice)

    if sequences.n_started > 1:  # of many sequences, none is the one to continue
        last = NO_LETTERS
    else:
        last = letters_before(letters, len(letters), depth, before)
    training = _on_top_of(
        earlier, counts, settings, last, sequences.letter_order, letters.absent
    )

    earlier_dates = None if earlier is None else earlier.last_dates
    training = replace(training, last_dates=follow_dates(earlier_dates, sequences))
    if depth == 0 and not settings.counts_starts:
        return training

    gaps = _add_gaps(earlier.gaps if earlier else GapCounts.empty(), letters, counts)
    training = replace(training, gaps=gaps, lag_pairs=_add_pairs(earlier, counts, None))
    if not settings.counts_starts:
        return training

    # A later chunk continues a sequence, so it adds no starts.
    if earlier is None:
        starts = StartCounts.from_sequences(sequences, depth)
    else:
        starts = _starts_so_far(earlier)
    return replace(training, starts=replace(starts, gap_lengths=gaps.by_length()))


def _add_gaps(gaps: GapCounts, letters: Letters, counts: Counts) -> GapCounts:
    """Search the letters, unless their `counts` show that none is missing."""
    are_starts = letters.skipped == NEW_SEQUENCE
    is_whole = letters.weights is None and counts.weights.sum() == len(letters)
    if is_whole and gaps.n_blanks == 0 and are_starts.all():
        gaps = gaps.at_end_of(letters.cut(len(letters) - 1, len(letters)))
    else:
        gaps = gaps.add_letters(letters)
    return gaps.at_end_of(letters.cut(0, 0)) if are_starts.any() else gaps


def _add_pairs(
    earlier: Training | None, counts: Counts, lag_pairs: Counts | None
) -> Counts | None:
    """Where only one part has lag pairs, the other's are its steps to the classes."""
    if earlier is None or (earlier.lag_pairs is None and lag_pairs is None):
        return lag_pairs
    parts = earlier.lag_pairs or earlier.counts, lag_pairs or counts
    return Counts.merge([part.shorten(1) for part in parts])


def _starts_so_far(earlier: Training) -> StartCounts:
    """A stream may have begun with other settings."""
    is_one_sequence = len(earlier.last_letters) > 0
    return earlier.starts or StartCounts.assume(earlier.counts, is_one_sequence)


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

    # A stream hears of its labels only when they change.
    if earlier is None or not same_labels(_labels(counts), _labels(earlier.counts)):
        if not same_labels(counts.letters, counts.classes):
            warn_of_doubtful_labels(counts.letters, settings.advice, absent)
        if alphabet is None:
            warn_of_doubtful_labels(counts.classes, settings.advice, absent)

    return Training(
        counts=counts,
        alphabet=alphabet,
        newest_first=settings.newest_first,
        last_letters=last_letters,
        letter_order=letter_order,
    )


def _labels(counts: Counts) -> Array:
    return union([counts.letters, counts.classes])


def checked_rows(sequences: Sequences, depth: int) -> Rows:
    """Check the letters as a fit would, for a caller that has no settings."""
    settings = ReadingSettings(advice=NO_ALPHABET)
    labels = train_on_sequences(sequences, 0, settings).counts.classes
    return Rows.from_sequences(sequences, depth).recoded(labels, labels)


def resume(
    settings: ReadingSettings, depth: int, earlier: Training | None, classes: Any = None
) -> ReadingSettings:
    """Settle the alphabet, and check that new counts can be added to the `earlier`."""
    alphabet = _agreed_alphabet(
        settings.alphabet,
        None if classes is None else read_alphabet(classes, "classes").labels,
        None if earlier is None else earlier.alphabet,
    )

    if earlier is not None and depth != earlier.counts.depth:
        raise ValueError(
            f"The counts so far are of words of length {earlier.counts.depth}, but "
            f"the settings now need {depth}. Restore the settings, or call fit or "
            "fit_sequence to start afresh."
        )
    if earlier is not None and alphabet is not None:
        check_outcomes(
            earlier.counts.classes, alphabet, "The earlier data", settings.advice
        )
    return replace(settings, alphabet=alphabet)


def _agreed_alphabet(*declared: Array | None) -> Array | None:
    given = [labels for labels in declared if labels is not None]
    for other in given[1:]:
        if not same_labels(given[0], other):
            raise ValueError(
                f"The classes are declared both as {quote(given[0])} and as "
                f"{quote(other)}. Give alphabet and classes the same labels in every "
                "call, or call fit to start afresh."
            )
    return given[0] if given else None
