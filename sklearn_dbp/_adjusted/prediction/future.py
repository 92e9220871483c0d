"""Read the future values of the exogenous variables: the time, group and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._counts.rows import Exogenous
from ..._forecasting.history import History
from ..._input.covariates import (
    covariate_columns,
    end_to_end,
    read_covariate,
    read_covariate_table,
)
from ..._input.groups import find_groups
from ..._input.labels.checks import match_labels
from ..._input.labels.coding import Coded, Values, encode
from ..._input.readers import as_collection, as_frame, is_collection, read, read_column
from ..._input.readers.column import Column, Frame, object_array
from ..._input.sequences import Sequences
from ..._input.time.times import RankedTimes, read_times
from ..._messages import quote
from ..terms.adjustments import Adjustments
from ..terms.covariates import Covariate
from .timing import Timing

_NO_COVARIATES = (
    "covariates are given, but the model was fitted on none. Leave them out, or fit "
    "with them."
)


@dataclass(frozen=True, eq=False)
class FutureExog:
    """Checks new exogenous variables against those that a model was fitted on."""

    adjustments: Adjustments
    groups: Array  # their labels
    timing: Timing | None  # if the model has times

    def ahead(
        self,
        steps: int,
        history: History | None,
        time: Any,
        group: Any,
        covariates: Any,
    ) -> Exogenous:
        """Return an entry for each of the coming `steps`.

        They follow a `history`, or start a new sequence if that is None.
        """
        values = self._covariates(covariates, steps)
        groups = self._group(group, steps)
        times = self._times(time, steps)
        if self.timing is None or steps == 0:
            return Exogenous(values, groups)

        if times is not None and len(times) == steps:
            return Exogenous(values, groups, self.timing.at_each(times, groups))
        if times is None and history is None and self.timing.index.restarts:
            return Exogenous(values, groups, self.timing.from_start(steps))

        own = None if groups is None else groups[:1]
        lengths = np.array([0 if history is None else history.length])

        # A history's own dates say when it ends, and so when its next step comes.
        date = None if history is None else history.last_date()
        if times is None and date is not None and date.kind == self.timing.index.kind:
            onward = self.timing.ahead(date, own, lengths, steps + 1)
            return Exogenous(values, groups, None if onward is None else onward[1:])
        return Exogenous(values, groups, self.timing.ahead(times, own, lengths, steps))

    def fixed(self, time: Any, group: Any, covariates: Any) -> Exogenous:
        """Return one entry, for a word that may lie anywhere in a sequence."""
        step = self.ahead(1, None, time, group, covariates)
        if time is not None or self.timing is None:
            return step
        return replace(step, time=self.timing.anywhere())

    def for_sequences(self, sequences: Sequences, covariates: Any) -> Exogenous:
        """Return an entry for each letter, in the order in which they are read."""
        in_input = sequences.input_positions()
        given = self._match(covariate_columns(covariates, sequences))
        values = {x.name: read_covariate(each, x.name)[in_input] for x, each in given}

        groups = None
        if sequences.groups is not None and len(self.groups) > 1:
            groups = find_groups(sequences.groups, self.groups)[in_input]

        if self.timing is None:
            return Exogenous(values, groups)
        return Exogenous(values, groups, self.timing.for_sequences(sequences, groups))

    def planned(self, given: Any, frame: Frame, steps: int) -> dict[str, Values]:
        """Return the values of some covariates, each of shape (n_rows, steps)."""
        fitted = {x.name: x for x in self.adjustments.covariates}
        if not isinstance(given, Mapping):
            raise TypeError(
                f"covariates has type {type(given).__name__}. Pass a mapping from a "
                "covariate's name to its values, such as {'price': [9, 9, 7]}."
            )
        if given and not fitted:
            raise ValueError(_NO_COVARIATES)
        if unknown := [name for name in given if name not in fitted]:
            raise ValueError(
                f"covariates names {quote(unknown)}, but the model was fitted on "
                f"{quote(list(fitted))}. Pass some of those."
            )
        return {k: _broadcast(fitted[k], x, frame, steps) for k, x in given.items()}

    def _times(self, time: Any, steps: int) -> RankedTimes | None:
        if time is not None and self.timing is None:
            raise ValueError(
                "time is given, but the model was fitted on no times. Name their "
                "column in the estimator's time=, or call fit_sequence."
            )
        if time is None or steps == 0:
            return None
        return read_times(_one_or_each(time, "time", steps))

    def _group(self, group: Any, steps: int) -> Array | None:
        if group is None:
            return None
        if len(self.groups) == 0:
            raise ValueError(
                f"group={group!r} is given, but the model was fitted on no groups. "
                f"Leave it out, or fit with groups."
            )

        label = tuple(group) if is_collection(group) else group
        (place,) = match_labels(object_array([label]), self.groups, "group")
        if place < 0:
            raise ValueError(
                f"group={group!r} is not among the fitted groups, "
                f"{quote(self.groups)}. Pass one of them, or None for a new group."
            )
        return np.full(steps, place)

    def _covariates(self, given: Any, steps: int) -> dict[str, Values]:
        found = {}
        for covariate, column in self._match(self._columns_of(given, steps)):
            _check_length(column, f"The covariate {covariate.name!r}", steps)
            values = read_covariate(column, covariate.name)
            _refuse_the_unseen(covariate, values)
            found[covariate.name] = values[np.arange(steps) % len(column)]
        return found

    def _columns_of(self, given: Any, steps: int) -> list[Column]:
        if given is None:
            return []

        if names := getattr(given, "_fields", None):  # a named tuple
            given = dict(zip(names, given, strict=True))
        if isinstance(given, Mapping):
            columns = {
                k: _one_or_each(x, f"The covariate {k!r}", steps)
                for k, x in given.items()
            }
            return [replace(column, name=str(name)) for name, column in columns.items()]

        data = read_covariate_table(as_collection(given))
        if isinstance(data, Frame):
            return data.columns()

        # A frame's row has the covariates' names as its labels.
        labels = [] if data.row_labels is None else data.row_labels.as_tuples()
        names = [label[0] for label in labels]
        values = data.to_objects()
        if {x.name for x in self.adjustments.covariates} & set(names):
            return self._columns_of(dict(zip(names, values, strict=True)), steps)
        if len(self.adjustments.covariates) > 1:  # a value of each
            return [read_column([value], "covariates") for value in values]
        return [data]

    def _match(self, columns: list[Column]) -> list[tuple[Covariate, Column]]:
        """Pair each covariate with its column: by name, unless either has none."""
        fitted = self.adjustments.covariates
        needed = [x.name for x in fitted]
        names = [x.name for x in columns]
        if columns and not fitted:
            raise ValueError(_NO_COVARIATES)
        if fitted and not columns:
            example = ", ".join(f"{name!r}: ..." for name in needed[:3])
            raise MissingCovariatesError(
                f"The model was fitted on the covariates {quote(needed)}. Pass them as "
                f"covariates={{{example}}}, or as a frame."
            )

        if sorted(needed) == sorted(map(str, names)):
            return [(x, columns[[*map(str, names)].index(x.name)]) for x in fitted]
        is_unnamed = needed == [f"x{j}" for j in range(len(needed))]
        if len(needed) == len(names) and (is_unnamed or str not in map(type, names)):
            return list(zip(fitted, columns, strict=True))

        raise ValueError(
            f"covariates holds {quote(names)}, but the model was fitted on "
            f"{quote(needed)}. Pass just those."
        )


class MissingCovariatesError(ValueError, TypeError):
    """It is a TypeError too, as an argument is missing."""


def _broadcast(covariate: Covariate, given: Any, frame: Frame, steps: int) -> Values:
    """Read a value, a list for the steps, or a table for the rows and the steps."""
    name = f"The covariate {covariate.name!r}"
    shape = len(frame), steps
    if frame.row_labels is not None:
        given = frame.row_labels.as_rows(given, name)
    data = as_frame(read(as_collection(given), name))
    is_table = isinstance(data, Frame)
    n_rows, n_steps = data.shape if isinstance(data, Frame) else (1, len(data))

    is_ragged = isinstance(data, Column) and data.lengths is not None
    if is_ragged or n_rows not in (1, shape[0]) or n_steps not in (1, shape[1]):
        found = f"shape {(n_rows, n_steps) if is_table else (n_steps,)}"
        raise ValueError(
            f"{name} has {'lists of unequal lengths' if is_ragged else found}, which "
            f"does not broadcast to (n_rows, steps) = {shape}. Pass one value, a list "
            f"of {shape[1]:,} for the steps, a column of shape ({shape[0]}, 1) for the "
            "rows, or a whole table."
        )

    values = read_covariate(end_to_end(data), covariate.name)
    _refuse_the_unseen(covariate, values)
    places = np.arange(n_rows * n_steps).reshape(n_rows, n_steps)
    return values[np.broadcast_to(places, shape)]


def _one_or_each(value: Any, name: str, steps: int) -> Column:
    column = read_column(as_collection(value), name)
    _check_length(column, name, steps)
    return column


def _check_length(column: Column, name: str, steps: int) -> None:
    if len(column) not in (1, steps):
        each = f", or one for each of the {steps:,} steps" * (steps > 1)
        raise ValueError(f"{name} has {len(column):,} values. Pass one{each}.")


def _refuse_the_unseen(covariate: Covariate, values: Values) -> None:
    """Refuse a new category or a missing value, which in a forecast is a mistake."""
    name = f"The covariate {covariate.name!r}"
    gaps = values.codes < 0 if isinstance(values, Coded) else np.isnan(values)
    if gaps.any() and not covariate.has_gaps and np.isfinite(covariate.scale):
        raise ValueError(
            f"{name} is missing, as it never was in training. Pass a value."
        )

    if covariate.levels is None:
        return
    labels = encode(values).used_labels()
    if (is_new := match_labels(labels, covariate.levels, name) < 0).any():
        raise ValueError(
            f"{name} holds {quote(labels[is_new])}, which the model has not seen. Pass "
            f"one of {quote(covariate.levels)}."
        )
