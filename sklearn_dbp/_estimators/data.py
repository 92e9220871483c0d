"""Read a fit's arguments once, into all that any number of models need of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array, number_keys
from .._counts.rows import Rows
from .._counts.training import Training, train_on_rows, train_on_sequences
from .._input.circumstances import Circumstances, covariate_columns, named_covariates
from .._input.column import Frame
from .._input.groups import number_groups
from .._input.reading import ReadingSettings, read_sequences
from .._input.sequences import Sequences
from .._input.side_columns import SideColumns


@dataclass(frozen=True, eq=False)
class Call:
    """A fit as the user asked for it, for an estimator that reads its own data."""

    method: str
    data: tuple[Any, ...]
    options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Details:
    """The rows themselves, for a model that counts alone cannot fit."""

    rows: Rows  # of some weight, and coded as the counts are
    columns: SideColumns  # where a later X will hold their circumstances
    step: Any = "auto"
    group_labels: Array = field(default_factory=lambda: np.empty(0, dtype=object))
    group_copies: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Data:
    """Counts, and whatever else the fit had. A stream has nothing else."""

    training: Training
    call: Call | None = None
    details: Details | None = None
    sequences: Sequences | None = None
    table: Rows | None = None  # the rows of X and y, in their given order

    @classmethod
    def of_table(
        cls, frame: Frame, rows: Rows, settings: ReadingSettings, call: Call
    ) -> "Data":
        training, columns = train_on_rows(rows, settings), settings.side_columns
        if columns is None:
            return cls(training, call, table=rows)
        if columns.time and settings.n_lags_in_time > len(rows.lags):
            rows = replace(
                rows, lags=settings.histories(frame).latest(settings.n_lags_in_time)
            )
        columns = columns.with_zone_of(frame)
        circumstances, groups = columns.read(frame)
        labels = None
        if groups is not None:
            labels, numbers = number_groups(groups)
            circumstances = replace(circumstances, groups=numbers)
        rows = replace(rows, circumstances=circumstances).weighty()
        return cls(
            training, call, _details(training, rows, columns, "auto", labels, None)
        )

    @classmethod
    def of_sequences(
        cls, sequence: Any, depth: int, settings: ReadingSettings, **options: Any
    ) -> "Data":
        """Take the `options` of ``fit_sequence``."""
        sequence, options = _kept(sequence), {k: _kept(v) for k, v in options.items()}
        call = Call("fit_sequence", (sequence,), dict(options))
        covariates = options.pop("covariates", None)
        sequences = read_sequences(sequence, **options)
        if settings.side_columns is None:
            return cls(
                train_on_sequences(sequences, depth, settings), call, None, sequences
            )

        given = settings.side_columns.in_order(covariate_columns(covariates, sequences))
        columns = settings.side_columns.matching(given, sequences)
        training = train_on_sequences(sequences, depth, settings)
        n_lags = min(settings.n_lags_in_time, sequences.longest_span() - 1)
        rows = Rows.of_sequences(sequences, max(depth, n_lags))
        circumstances = Circumstances.of(sequences, rows.places)
        in_input = sequences.input_positions()[rows.places]
        values = {name: x[in_input] for name, x in named_covariates(given).items()}
        labels = sequences.names() if sequences.many else None
        numbers = circumstances.groups
        if sequences.groups is not None:
            labels, numbers = number_groups(sequences.groups)
            numbers = numbers[in_input]
        rows = replace(
            rows, circumstances=Circumstances(values, numbers, circumstances.moments)
        )
        details = _details(
            training, rows, columns, options["step"], labels, sequences.copies
        )
        return cls(training, call, details, sequences)

    def shorten(self, depth: int) -> "Data":
        counts = self.training.counts.shorten(depth)
        return replace(self, training=replace(self.training, counts=counts))


def _details(
    training: Training,
    rows: Rows,
    columns: SideColumns,
    step: Any,
    labels: Array | None,
    copies: Array | None,
) -> Details:
    """Keep only the groups that have a row."""
    rows = rows.recoded(training.counts.letters, training.counts.classes)
    if labels is None or rows.circumstances.groups is None:
        return Details(rows, columns, step)
    present, numbers = number_keys(rows.circumstances.groups, len(labels))
    rows = replace(rows, circumstances=replace(rows.circumstances, groups=numbers))
    copies = np.ones(len(present)) if copies is None else copies[present]
    return Details(rows, columns, step, labels[present], copies)


def _kept(argument: Any) -> Any:
    """An iterator would be spent by its first reader."""
    return list(argument) if isinstance(argument, Iterator) else argument
