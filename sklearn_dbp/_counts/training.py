"""Count checked data, afresh or on top of earlier counts, and settle the classes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import rel_entr

from .._arrays import Array
from .._input.index_labels import follow_dates
from .._input.labels.alphabet import MISSING, same_labels, union
from .._input.labels.checks import (
    check_outcomes,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from .._input.labels.coding import Coded
from .._input.lags.endings import Reach, positions_in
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
from .endings import Endings, never_followed
from .gaps import GapCounts
from .pairing import count_lag_pairs, with_pairing
from .rows import Exogenous, Rows
from .starts import StartCounts, is_common
from .words import is_complete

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
    starts: StartCounts
    gaps: GapCounts
    letter_order: Array | None = None  # of an ordered categorical, for display
    last_dates: Array | None = None  # from `follow_dates`, to check the next chunk
    lag_pairs: Counts | None = None  # from `count_lag_pairs`
    reach: Reach = field(default_factory=Reach)
    column_order: tuple[int, ...] | None = None  # as in `ReadingSettings`

    @cached_property
    def paired_counts(self) -> Counts:
        """The counts, with the class that each letter has been found to have."""
        if self.counts.depth == 0:
            return self.counts
        return with_pairing(self.counts, self.lag_pairs)

    @cached_property
    def split_counts(self) -> Counts:
        """Those counts, with any contexts that are learnt apart for gaps."""
        return self.starts.split(self.paired_counts)

    @cached_property
    def endings(self) -> Endings:
        return Endings.find(self.paired_counts, self.gaps, self.reach)

    @cached_property
    def is_mostly_gaps(self) -> bool:
        """Whether ten times as many letters followed a gap as followed a letter."""
        n_gaps = self.gaps.weights.sum()
        if self.counts.depth == 0 or not is_common(n_gaps):
            return False
        return (
            n_gaps / 10 > self.counts.totals[self.counts.contexts[0] != MISSING].sum()
        )

    def note_gaps(self, exog: Exogenous, gaps: Gaps) -> Exogenous:
        """Add the `gaps` of some rows to predict, or have those rows be blank ones."""
        lengths = np.array(exog.history_lengths)
        is_longer = gaps.blanks[0] > self.gaps.longest
        if is_longer.any() and self._hides_closures:
            lengths[gaps.rows[is_longer]] = 0
            exog = replace(exog, history_lengths=lengths)
            gaps = gaps[~is_longer]
        return exog.with_gaps(gaps, self.counts.letters, len(lengths))

    @cached_property
    def _hides_closures(self) -> bool:
        """Whether a table's blank rows may follow closures that are longer than it.

        That is believed if no journey ends, and the BIC finds them unlike the others.
        """
        counts = self.split_counts
        blank = counts.dense(counts.find_rows(np.full((counts.depth, 1), MISSING)))[0]
        usual = counts.class_totals
        gain = rel_entr(blank, blank.sum() * usual / usual.sum()).sum()
        cost = (len(blank) - 1) / 2 * np.log1p(blank.sum())
        are_unlike = is_common(blank.sum()) and gain > cost
        return bool(are_unlike) and len(self.endings.codes) == 0

    def hidden_gap_shares(self, suffixes: Array, n_blanks: Array) -> Array:
        """Return how likely each history that looks like a start is to follow a gap."""
        shares = np.zeros(suffixes.shape[1])
        rows = np.flatnonzero(~is_complete(suffixes))
        if len(rows) and self.split_counts.has_gap_contexts:
            own = suffixes[:, rows], n_blanks[rows]
            shares[rows] = self.starts.gap_shares(self.split_counts, *own)
        return shares

    def shorten(self, depth: int) -> "Training":
        if depth == self.counts.depth:
            return self
        return replace(
            self,
            counts=self.paired_counts.shorten(depth),
            starts=self.starts.shorten(depth),
            gaps=self.gaps.shorten(depth),
        )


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
    starts = StartCounts.from_rows(rows)
    starts = starts if earlier is None else earlier.starts.add(starts)
    training = _on_top_of(
        earlier, counts, starts, settings, last, rows.letter_order, None
    )
    if counts.depth == 0:
        return training

    assert rows.exog.history_lengths is not None
    found = Gaps.in_table(
        histories, rows.lags[:1], rows.exog.history_lengths, counts.depth
    )
    gaps = training.gaps.add_rows(found, rows.outcomes, rows.weights)
    if histories.frame.whole_lists is None:
        gaps = replace(gaps, longest=min(gaps.longest, len(histories.columns) - 1))
    lag_pairs = count_lag_pairs(histories, rows, counts)
    return replace(
        training,
        reach=_add_reach(earlier, _reach_of_rows(rows, counts)),
        gaps=gaps,
        lag_pairs=_add_pairs(earlier, counts, lag_pairs),
    )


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

    n_skipped, dates = follow_dates(earlier.last_dates if earlier else None, sequences)
    if n_skipped:
        blank = Coded(np.full(1, MISSING, dtype=np.int8), NO_LETTERS.labels)
        letters = letters.after(blank, n_skipped - 1)

    before = NO_LETTERS if earlier is None else earlier.last_letters
    counts = count_letters(letters, depth, before, settings.n_jobs)
    if earlier is None and counts.n_contexts == 0:
        return None
    check_outcomes(counts.classes, alphabet, "sequence", advice)

    if sequences.n_started > 1:  # of many sequences, none is the one to continue
        last = NO_LETTERS
    else:
        last = letters_before(letters, len(letters), depth, before)

    # A later chunk continues a sequence, so it adds no starts.
    gaps = earlier.gaps if earlier else GapCounts.empty(depth)
    gaps = _add_gaps(gaps, letters, counts)
    starts = earlier.starts if earlier else StartCounts.from_sequences(sequences, depth)
    starts = replace(starts, gap_lengths=gaps.by_length())
    training = _on_top_of(
        earlier, counts, starts, settings, last, sequences.letter_order, letters.absent
    )
    return replace(
        training,
        last_dates=dates,
        gaps=gaps,
        reach=_add_reach(earlier, _reach_of_sequences(sequences, counts)),
        lag_pairs=_add_pairs(earlier, counts, None),
    )


def _add_reach(earlier: Training | None, reach: Reach) -> Reach:
    return reach if earlier is None else earlier.reach.add(reach)


def _reach_of_rows(rows: Rows, counts: Counts) -> Reach:
    """A row lies as far on as its history is long, as far as its lags can show."""
    positions = rows.exog.history_lengths
    assert positions is not None
    wanted = never_followed(counts)
    if len(wanted) == 0:
        return Reach({}, int(positions.max()))
    return Reach.measure(rows.outcomes, positions, wanted)


def _reach_of_sequences(sequences: Sequences, counts: Counts) -> Reach:
    if sequences.n_started == 1 or len(wanted := never_followed(counts)) == 0:
        return Reach()
    return Reach.measure(sequences.letters.coded(), positions_in(sequences), wanted)


def _add_gaps(gaps: GapCounts, letters: Letters, counts: Counts) -> GapCounts:
    """Search the letters, unless their `counts` show that none is missing."""
    are_starts = letters.skipped == NEW_SEQUENCE
    is_whole = letters.weights is None and counts.weights.sum() == len(letters)
    first = len(letters) - len(gaps.words)
    if is_whole and gaps.n_blanks == 0 and are_starts.all() and first >= 0:
        gaps = gaps.at_end_of(letters.cut(first, len(letters)))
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


def _on_top_of(
    earlier: Training | None,
    counts: Counts,
    starts: StartCounts,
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
        starts=starts,
        gaps=earlier.gaps if earlier else GapCounts.empty(counts.depth),
        letter_order=letter_order,
        column_order=settings.column_order,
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
    order = earlier.column_order if earlier else None
    return replace(settings, alphabet=alphabet, column_order=order)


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
