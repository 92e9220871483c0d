"""Letters with their histories, before they are counted."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING
from .._input.labels.checks import check_outcomes
from .._input.labels.coding import Coded, Values
from .._input.lags.gaps import Gaps
from .._input.sequences import Sequences
from .._input.settings import ReadingSettings
from .._input.tables import (
    Histories,
    check_row_count,
    read_outcomes,
    warn_of_continuous_lags,
)
from .._input.time.index import TimeCoordinates
from .._input.weights import (
    read_row_weights,
    warn_of_class_weights,
    warn_of_scaled_weights,
)
from .._limits import require_memory
from .words import distinct_histories, is_complete, known_suffixes

# Beside its lags, a row needs about twenty 8-byte numbers while it is worked on.
_BYTES_PER_ROW = 170


@dataclass(frozen=True, eq=False)
class Exogenous:
    """The exogenous variables: what is known of each row beside its letters."""

    covariates: dict[str, Values] = field(default_factory=dict)
    groups: Array | None = None  # numbered from 0, with -1 for a typical one
    time: TimeCoordinates | None = None
    # How many steps back the history's oldest letter lies. That tells a gap from the
    # start of a sequence, which the known suffix cannot.
    history_lengths: Array | None = None
    n_blanks: Array | None = None  # the missing letters that it shows before that one
    # The distinct histories that have a gap, and which of them each row has, or -1.
    gaps: Gaps | None = None
    gap_numbers: Array | None = None

    @classmethod
    def from_histories(cls, histories: Histories) -> "Exogenous":
        lengths = histories.lengths()
        return cls(history_lengths=lengths, n_blanks=histories.n_given() - lengths)

    def __getitem__(self, rows: Any) -> "Exogenous":
        def take(values: Any) -> Any:
            return None if values is None else values[rows]

        return Exogenous(
            covariates={name: values[rows] for name, values in self.covariates.items()},
            groups=take(self.groups),
            time=take(self.time),
            history_lengths=take(self.history_lengths),
            n_blanks=take(self.n_blanks),
            gaps=self.gaps,
            gap_numbers=take(self.gap_numbers),
        )

    def with_gaps(self, gaps: Gaps, letters: Array, n_rows: int) -> "Exogenous":
        """Note the `gaps`, in the codes of a fitted model's `letters`."""
        if len(gaps.rows) == 0:
            return self

        coded = Coded(gaps.letters.codes_in(letters), letters)
        gaps = replace(gaps, letters=coded)[np.flatnonzero(coded.codes[0] != MISSING)]
        numbers = np.full(n_rows, -1, dtype=np.int32)
        distinct, numbers[gaps.rows] = gaps.distinct()
        return replace(self, gaps=distinct, gap_numbers=numbers)

    def with_gap_in(self, lags: Array) -> Array:
        """Return the rows that have a gap in these `lags`.

        Those of a forecast's later steps have moved on, and may have left it behind.
        """
        if self.gap_numbers is None:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero((self.gap_numbers >= 0) & (lags <= MISSING).any(axis=0))

    def gaps_of(self, rows: Array) -> Gaps:
        assert self.gaps is not None
        assert self.gap_numbers is not None
        return self.gaps[self.gap_numbers[rows]]

    def gaps_in(self, lags: Array) -> tuple[Array, Array, Array]:
        """Return the rows after a gap, their last known letters, and its lengths."""
        if len(rows := self.with_gap_in(lags[:1])) == 0:
            return rows, rows, rows
        gaps = self.gaps_of(rows)
        return rows, gaps.letters.codes[0], gaps.blanks[0]

    def last_known(self, lags: Array) -> Array:
        """Return each row's last known letter, or a blank. There must be a lag."""
        rows, last, _ = self.gaps_in(lags)
        letters = lags[0].copy()
        letters[rows] = last
        return letters

    def for_steps(self, n_rows: int, steps: int) -> "Exogenous":
        """Repeat each row for its coming `steps`, in which its history grows."""
        rows, n_steps = np.divmod(np.arange(n_rows * steps), steps)
        ahead = self[rows]
        if ahead.history_lengths is None:
            return ahead
        return replace(ahead, history_lengths=ahead.history_lengths + n_steps)

    def history_keys(self, depth: int) -> list[Array]:
        """Return what sets histories with the same `depth` lags apart, with no time."""
        assert self.history_lengths is not None
        lengths = np.minimum(self.history_lengths, depth + 1)
        keys = lengths, self.n_blanks, self.gap_numbers
        return [key for key in keys if key is not None]

    def arrays(self) -> list[Array]:
        """Return the columns of the covariates, the group and the time."""
        values = self.covariates.values()
        columns = [x.codes if isinstance(x, Coded) else x for x in values]
        if self.groups is not None:
            columns.append(self.groups)
        if self.time is not None:
            columns += self.time.arrays()
        return columns


NO_EXOG = Exogenous()


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row is a known letter, the `lags` before it, and its exogenous variables."""

    lags: Coded  # of shape (depth, n_rows), the newest first
    outcomes: Coded
    weights: Array | None = None
    letter_order: Array | None = None  # of an ordered categorical, for display
    places: Any = None  # in the reading order, if the rows came from sequences
    exog: Exogenous = NO_EXOG

    @classmethod
    def from_table(
        cls,
        histories: Histories,
        y: Any,
        sample_weight: Any,
        depth: int,
        settings: ReadingSettings,
        advise: bool = True,
    ) -> "Rows":
        outcomes, letter_order = read_outcomes(y)
        check_row_count(len(histories), outcomes)
        weights = read_row_weights(sample_weight, len(histories))

        lags = histories.latest(depth)
        histories.require_columns(depth)
        check_outcomes(outcomes.labels, settings.alphabet, "y", settings.advice)

        if advise:
            warn_of_scaled_weights(weights)
            warn_of_class_weights(weights, outcomes)
            warn_of_continuous_lags(lags)
            histories.check_for_outcome(lags, outcomes)
            histories.check_order(depth, outcomes)

        return cls(
            lags=lags,
            outcomes=outcomes,
            weights=weights,
            letter_order=letter_order,
            exog=Exogenous(history_lengths=histories.lengths()),
        )

    @classmethod
    def from_sequences(
        cls, sequences: Sequences, depth: int, places: Array | None = None
    ) -> "Rows":
        """Make a row of each known letter of some weight, or of those at `places`."""
        letters = sequences.letters
        letters = letters if places is None else letters.take(places)
        require_memory(
            len(letters) * (_BYTES_PER_ROW + 3 * depth),
            f"Holding {len(letters):,} letters, each with {depth:,} lags,",
            "Pass a part of the data, or use a shorter word.",
        )

        windows = letters.windows(depth)
        rows = cls(
            lags=windows[1:],
            outcomes=windows[0],
            weights=letters.weights,
            letter_order=sequences.letter_order,
            places=np.arange(len(letters)) if places is None else places,
        )
        return rows.counted()

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, chosen: Any) -> "Rows":
        return Rows(
            lags=self.lags[:, chosen],
            outcomes=self.outcomes[chosen],
            weights=None if self.weights is None else self.weights[chosen],
            letter_order=self.letter_order,
            places=None if self.places is None else self.places[chosen],
            exog=self.exog[chosen],
        )

    @cached_property
    def suffixes(self) -> Coded:
        """The lags as far back as the latest missing one, which is all a word sees."""
        return Coded(known_suffixes(self.lags.codes), self.lags.labels)

    def with_exog(self, **changes: Any) -> "Rows":
        return replace(self, exog=replace(self.exog, **changes))

    def counted(self) -> "Rows":
        """Leave out the rows that count for nothing."""
        kept = self.outcomes.codes != MISSING
        if self.weights is not None:
            kept &= self.weights > 0
        return self if kept.all() else self[kept]

    def complete(self) -> "Rows":
        """Keep the rows that follow a complete word."""
        kept = is_complete(self.suffixes.codes)
        if not kept.any():
            raise ValueError(
                f"No letter follows a complete word of length {len(self.lags)}. "
                "Use a shorter word or longer sequences, and check time and step."
            )
        return self[kept]

    def recoded(self, letters: Array, classes: Array) -> "Rows":
        lags = Coded(self.lags.codes_in(letters), letters)
        outcomes = Coded(self.outcomes.codes_in(classes), classes)
        return replace(self, lags=lags, outcomes=outcomes)

    def contexts(self, length: int) -> Array:
        """Number the rows by their latest `length` letters."""
        _, numbers = distinct_histories(
            self.suffixes.codes[:length], len(self.lags.labels)
        )
        return numbers
