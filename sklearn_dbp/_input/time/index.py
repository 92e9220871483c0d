"""Measure times against those of a fit, for its doubts, scores and forecasts alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array, rows_of_each
from ..._pickling import record
from .events import look_up_steps
from .frequency import Frequency
from .times import RankedTimes


@dataclass(frozen=True, eq=False)
class TimeCoordinates:
    """Three readings of each row's time, each of shape (n_rows,). NaN is unknown."""

    values: Array  # numbers, or days on the wall clock: for the calendar, and labels
    elapsed: Array  # in typical steps since the first time: for a trend
    steps: Array  # for a cycle. It differs only in irregular times
    is_dated: bool = False
    step_errors: Array | None = None  # if some steps are estimates
    is_lower_bound: Array | None = None  # if some rows may lie later

    @classmethod
    def from_positions(cls, positions: Array) -> "TimeCoordinates":
        steps = positions.astype(np.float64)
        return cls(values=steps, elapsed=steps, steps=steps)

    @classmethod
    def after_training(cls, n_rows: int) -> "TimeCoordinates":
        """Return times of which nothing is known but that they come after the rest."""
        unknown = np.full(n_rows, np.nan)
        return cls(values=unknown, elapsed=np.full(n_rows, np.inf), steps=unknown)

    def __getitem__(self, rows: Array | slice) -> "TimeCoordinates":
        arrays = self._by_name()
        return replace(self, **{name: each[rows] for name, each in arrays.items()})

    def arrays(self) -> list[Array]:
        return list(self._by_name().values())

    def _by_name(self) -> dict[str, Any]:
        return {k: x for k, x in vars(self).items() if isinstance(x, np.ndarray)}

    def known_where(self, is_known: Array) -> "TimeCoordinates":
        """Keep these rows' times, and put the others anywhere after training."""
        others = self.after_training(1)
        return replace(
            self,
            values=np.where(is_known, self.values, others.values),
            elapsed=np.where(is_known, self.elapsed, others.elapsed),
            steps=np.where(is_known, self.steps, others.steps),
        )

    def earlier(self, n_steps: Array, frequency: Frequency) -> "TimeCoordinates":
        """Go back by steps of the usual length, whatever closures lay between."""
        return replace(
            self,
            values=self.values - n_steps * frequency.in_days,
            elapsed=self.elapsed - n_steps,
            steps=self.steps - n_steps,
        )

    def phases(self, period: float) -> Array:
        """Return the share of a cycle in steps that has passed, or NaN if unknown.

        A wave that is an angle a out of phase gains 2 cos(a) - 1 of what the right one
        would. So from a sixth of a turn, it does worse than no wave at all.
        """
        phases = self.steps % period / period
        if self.step_errors is not None:
            phases[self.step_errors > period / 6] = np.nan
        return phases


def as_floats(times: Array) -> Array:
    """Return numbers as they are, and dates or durations in days."""
    if times.dtype.kind not in "Mm":
        return times.astype(np.float64)
    if np.datetime_data(times.dtype)[0] in ("Y", "M"):
        times = times.astype(f"{times.dtype.kind}8[D]")
    return (times - np.zeros((), times.dtype)) / np.timedelta64(1, "D")


def as_dates(days: Array) -> Array:
    """Undo `as_floats` to the millisecond, which is enough for a label."""
    return np.round(days * 86_400_000).astype(np.int64).astype("M8[ms]")


@record("time_index")
@dataclass(frozen=True, eq=False)
class TimeIndex:
    """The times of the training rows, against which later times are measured."""

    kind: str  # "numbers", "dates" or "durations"
    frequency: Frequency
    origin: Array  # the first time, of shape (1,)
    ends: Array  # each group's last time, of shape (n_groups,)
    # For irregular times, arrays of shape (2, n) that pair elapsed times with steps:
    # one for each group, or one that they all share.
    events: tuple[Array, ...] = ()
    is_positional: bool = False  # whether positions stood in for the times
    spans: Array | None = None  # the steps that each group lasted, if its time restarts

    def check_kind(self, times: RankedTimes) -> None:
        if times.kind != self.kind:
            raise ValueError(
                f"time holds {times.kind}, but the model was fitted on {self.kind}. "
                "Pass the same kind."
            )

    def locate(self, times: RankedTimes, groups: Array | None) -> TimeCoordinates:
        values = as_floats(times.distinct.wall_clock)[times.ranks]
        elapsed, steps, errors = self._measure(times, groups)
        return TimeCoordinates(
            values=values,
            elapsed=elapsed,
            steps=steps,
            is_dated=self.kind == "dates",
            step_errors=errors,
        )

    def _measure(
        self, times: RankedTimes, groups: Array | None
    ) -> tuple[Array, Array, Array | None]:
        distinct = self.frequency.read(times.distinct)
        elapsed = self.frequency.between(self.origin, distinct)[times.ranks]
        if not self.events:
            return elapsed, elapsed, None
        if len(self.events) == 1:
            return elapsed, *look_up_steps(elapsed, self.events[0])

        steps = np.full(len(elapsed), np.nan)  # a new group's steps are unknown
        errors = np.zeros(len(elapsed))
        if groups is not None:
            for rows in rows_of_each(groups):
                if (group := groups[rows[0]]) >= 0:
                    table = self.events[group]
                    steps[rows], errors[rows] = look_up_steps(elapsed[rows], table)
        return elapsed, steps, errors

    def at_positions(self, positions: Array) -> TimeCoordinates:
        """Do as `locate`, where positions stood in for the times."""
        values = positions.astype(np.float64)
        elapsed = values - self.origin
        return TimeCoordinates(values=values, elapsed=elapsed, steps=elapsed)

    def ends_of(self, groups: Array | None, n_rows: int) -> Array:
        """Return the last time of each row's group or, for -1, the last of all."""
        ends = np.append(self.ends, self.ends.max())
        return ends[-1:].repeat(n_rows) if groups is None else ends[groups]

    @property
    def restarts(self) -> bool:
        """Whether time starts afresh in each sequence, as it is a position in many."""
        return self.is_positional and len(self.ends) > 1

    @property
    def has_shared_calendar(self) -> bool:
        """Whether many sequences count their steps on one list of times."""
        return len(self.events) == 1 < len(self.ends)

    @property
    def is_on_a_grid(self) -> bool:
        """Whether a step is a fixed span of time, and not just the next letter."""
        return not self.events and not self.frequency.skips_weekends

    def epoch_offset(self) -> float:
        """Return the steps from 0 or 1970 to the origin, by which a phase is named."""
        return float(np.add(*self.frequency.from_epoch(self.origin))[0])
