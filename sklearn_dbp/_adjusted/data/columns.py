"""Find the covariates, the group and the time among the columns of ``X``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._input.covariates import named_covariates
from ..._input.groups import Groups, read_groups
from ..._input.labels.coding import Values
from ..._input.readers import is_collection
from ..._input.readers.column import Column, Frame, is_date
from ..._input.sequences import Sequences
from ..._input.tables import find_columns, read_rows
from ..._input.time.times import RankedTimes, read_times
from ..._input.time.zones import Zone
from ..._messages import quote
from ..._pickling import record


@record("side_columns")
@dataclass(frozen=True)
class SideColumns:
    """The names or positions of the columns that are no lags."""

    covariates: tuple[Any, ...]
    group: tuple[Any, ...]
    time: tuple[Any, ...]
    zone: Zone | None = None  # of the training times
    level_orders: tuple[Array | None, ...] = ()  # of ordered covariates, for display

    @classmethod
    def check(cls, covariates: Any, group: Any, time: Any) -> "SideColumns":
        found = cls(
            covariates=_listed(covariates, "covariates"),
            group=_listed(group, "group"),
            time=_listed(time, "time"),
        )
        if len(found.time) > 1:
            raise ValueError(f"time={time!r} is not valid. Name one column of X.")
        return found

    @property
    def all(self) -> tuple[Any, ...]:
        return (*self.covariates, *self.group, *self.time)

    def in_order(self, covariates: list[Column]) -> list[Column]:
        """Put named columns in the order in which the estimator names them."""
        by_name = {column.name: column for column in covariates}
        if len(by_name) < len(covariates) or by_name.keys() != set(self.covariates):
            return covariates
        return [by_name[name] for name in self.covariates]

    def matching(self, covariates: list[Column], sequences: Sequences) -> "SideColumns":
        """Say where ``X`` will hold what ``fit_sequence`` was given."""
        if self.covariates and len(self.covariates) != len(covariates):
            raise ValueError(
                f"The estimator names the covariates {quote(self.covariates)}, but "
                f"fit_sequence was given {len(covariates)}. Pass them as covariates=."
            )

        def names(given: list[Any], declared: tuple[Any, ...]) -> tuple[Any, ...]:
            are_named = all(isinstance(name, str) for name in given)
            if declared and not (are_named and set(given) == set(declared)):
                return declared
            return tuple(given) if are_named else ()

        groups = [] if sequences.groups is None else sequences.groups.columns
        time_name = None if sequences.times is None else sequences.times.name
        return SideColumns(
            covariates=names([column.name for column in covariates], self.covariates),
            group=names([column.name for column in groups], self.group),
            time=names([time_name], self.time),
            zone=Zone.from_times(sequences.times),
        )

    def those_in(self, frame: Frame) -> "SideColumns":
        """Drop a group or a time that is named but absent: it is taken as typical."""
        names = frame.names or []

        def present(wanted: tuple[Any, ...]) -> tuple[Any, ...]:
            has_all = all(name in names for name in wanted if isinstance(name, str))
            return wanted if has_all else ()

        return replace(self, group=present(self.group), time=present(self.time))

    def with_dates_in(self, frame: Frame) -> "SideColumns":
        """Take a column of dates for the time, which had no name to find it by."""
        head = read_rows(frame.take_rows(slice(1)))
        taken = find_columns(frame, self.all)
        free = (j for j in range(head.shape[1]) if j not in taken)
        dated = [j for j in free if is_date(head.column(j).to_objects()[0])]
        if len(dated) > 1:
            raise ValueError(
                f"X has dates in the columns {dated}. Pass one column of times, and "
                f"name it in the estimator's time= before fitting."
            )
        return replace(self, time=tuple(dated))

    def read(
        self, frame: Frame
    ) -> tuple[dict[str, Values], Groups | None, RankedTimes | None]:
        """Return the covariates, the groups and the times."""

        def columns(wanted: tuple[Any, ...]) -> list[Column]:
            return [frame.column(j) for j in find_columns(frame, wanted)]

        groups = None
        if self.group:
            chosen = columns(self.group)
            shape = len(frame), len(chosen)
            part = replace(frame, shape=shape, column=chosen.__getitem__)
            groups = read_groups(part, len(frame), "The group column")

        return named_covariates(columns(self.covariates)), groups, self.read_time(frame)

    def read_time(self, frame: Frame) -> RankedTimes | None:
        places = find_columns(frame, self.time)
        return read_times(frame.column(places[0])) if places else None


def _listed(columns: Any, name: str) -> tuple[Any, ...]:
    if columns is None:
        return ()

    listed = tuple(columns) if is_collection(columns) else (columns,)
    kinds = str | int | np.integer
    is_valid = all(isinstance(x, kinds) and not isinstance(x, bool) for x in listed)
    if not is_valid or len(set(listed)) < len(listed):
        raise ValueError(
            f"{name}={quote(listed)} is not valid. Pass distinct names or positions of "
            "columns of X. The data themselves go to fit or fit_sequence."
        )
    return listed
