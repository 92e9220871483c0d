"""Read the rows of an adjusted fit, with their covariates, groups and times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array, factorize_keys
from ..._counts.counts import Counts
from ..._counts.rows import Exogenous, Rows
from ..._input.covariates import covariate_columns, named_covariates, warn_of_leak
from ..._input.groups import factorize_groups
from ..._input.lags.gaps import Gaps
from ..._input.sequences import Sequences
from ..._input.tables import Histories, find_columns
from ..._input.time.index import TimeIndex
from ..._input.time.row_order import count_blanks
from ..._input.time.steps import index_sequences, index_table
from ..._input.time.zones import Zone
from ..._parameters import DEFAULT_N_LAGS
from .columns import SideColumns


@dataclass(frozen=True, eq=False)
class Dataset:
    """The rows themselves, since counts alone cannot fit a mixed model."""

    rows: Rows  # of positive weight, and coded as the counts are
    columns: SideColumns  # where a later X will hold the exogenous variables
    group_labels: Array
    group_copies: Array  # how many identical but separate groups each stands for
    time_index: TimeIndex | None

    def __post_init__(self) -> None:
        for name, values in self.rows.exog.covariates.items():
            warn_of_leak(name, values, self.rows.outcomes.codes)

    @classmethod
    def from_table(
        cls,
        histories: Histories,
        rows: Rows,
        columns: SideColumns,
        counts: Counts,
        n_lags: int,
        periods: Array | None,
    ) -> "Dataset":
        """If there is a time column, keep up to `n_lags` lags beyond the word."""
        covariates, groups, times = columns.read(histories.frame)
        labels, numbers = (None, None) if groups is None else factorize_groups(groups)

        if depth := len(rows.lags):
            gaps = Gaps.in_table(histories, rows.lags[:1], histories.lengths(), 1)
            rows = replace(
                rows, exog=rows.exog.with_gaps(gaps, counts.letters, len(rows))
            )

        # The running shares need more lags than the word, and so does counting the
        # blanks, by which the times are indexed.
        if times is not None:
            depth = max(depth, n_lags)
            rows = replace(rows, lags=histories.latest(max(depth, DEFAULT_N_LAGS)))

        # Rows of no weight go before the times are read, lest they set the step.
        rows = replace(rows, places=np.arange(len(rows)))
        rows = rows.with_exog(covariates=covariates, groups=numbers)
        rows, labels, _ = _drop_empty_groups(rows.counted(), labels)

        index = None
        if times is not None:
            times = times[rows.places]
            n_blanks = count_blanks(rows.lags)
            index, coordinates = index_table(times, rows.exog.groups, n_blanks, periods)
            rows = replace(rows.with_exog(time=coordinates), lags=rows.lags[:depth])

        places = find_columns(histories.frame, columns.covariates)
        orders = tuple(histories.frame.column(j).letter_order() for j in places)
        return cls(
            rows=rows.recoded(counts.letters, counts.classes),
            columns=replace(columns, zone=Zone.from_times(times), level_orders=orders),
            group_labels=labels,
            group_copies=np.ones(len(labels)),
            time_index=index,
        )

    @classmethod
    def from_sequences(
        cls,
        sequences: Sequences,
        covariates: Any,
        columns: SideColumns,
        counts: Counts,
        n_lags: int,
    ) -> "Dataset":
        given = columns.in_order(covariate_columns(covariates, sequences))
        orders = tuple(column.letter_order() for column in given)
        columns = replace(columns.matching(given, sequences), level_orders=orders)

        n_lags = min(n_lags, sequences.longest_span() - 1)
        rows = Rows.from_sequences(sequences, max(counts.depth, n_lags))
        numbers, positions = sequences.locate(rows.places)
        gaps = Gaps.in_letters(sequences.letters, 1, 1)
        exog = rows.exog.with_gaps(gaps, counts.letters, len(sequences))
        rows = replace(rows, exog=exog[rows.places])

        # The covariates and the groups are in the order of the input.
        in_input = sequences.input_positions()[rows.places]
        values = {name: x[in_input] for name, x in named_covariates(given).items()}
        labels = sequences.names() if sequences.many else None
        if sequences.groups is not None:
            labels, numbers = factorize_groups(sequences.groups)
            numbers = numbers[in_input]
        rows = rows.with_exog(
            covariates=values,
            groups=numbers if sequences.many else None,
            history_lengths=sequences.history_lengths()[rows.places],
        )
        rows, labels, kept = _drop_empty_groups(rows, labels)

        times = None if sequences.times is None else sequences.times[rows.places]
        index, coordinates = index_sequences(
            times, rows.exog.groups, positions, sequences.frequency
        )
        rows = rows.with_exog(time=coordinates)
        if index.restarts:
            index = replace(index, spans=_spans(rows.exog, len(kept)))

        copies = sequences.copies
        return cls(
            rows=rows.recoded(counts.letters, counts.classes),
            columns=columns,
            group_labels=labels,
            group_copies=np.ones(len(kept)) if copies is None else copies[kept],
            time_index=index,
        )


def _spans(exog: Exogenous, n_groups: int) -> Array:
    """Count each group's steps from its first letter to its last, both included."""
    assert exog.groups is not None
    assert exog.history_lengths is not None
    spans = np.zeros(n_groups, dtype=np.intp)
    np.maximum.at(spans, exog.groups, exog.history_lengths + 1)
    return spans


def _drop_empty_groups(rows: Rows, labels: Array | None) -> tuple[Rows, Array, Array]:
    """Return the rows renumbered, and the labels and old numbers of their groups."""
    if labels is None or rows.exog.groups is None:
        return rows, np.empty(0, dtype=object), np.empty(0, dtype=np.intp)
    kept, numbers = factorize_keys(rows.exog.groups, len(labels))
    return rows.with_exog(groups=numbers), labels[kept], kept
