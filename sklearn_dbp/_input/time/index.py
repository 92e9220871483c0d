"""Give each row its step, once, for fits, diagnostics, scores and forecasts to share.

On a regular grid, a row's step is its distance from the first time. Where times only
sort the letters (``step=None``), it is the letter's position in its own sequence.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, number_tuples
from ..._pickling import record
from ..labels.alphabet import MISSING
from ..labels.coding import Coded
from .frequency import Frequency, typical_frequency
from .row_order import letters_skipped, overlaps
from .stamps import Times, rank_times

# One gap, such as a test fold leaves, can overlap by chance. This many seldom all do.
_FEWEST_OVERLAPS = 10


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Three readings of each row's time, each of shape (n_rows,)."""

    values: Array  # numbers, or days on the wall clock: for the calendar, and labels
    elapsed: Array  # in typical steps since the first time: for a trend
    steps: Array  # for a cycle. It differs only in irregular times, and may be NaN
    is_dated: bool = False

    @classmethod
    def of_positions(cls, positions: Array) -> "Timestamps":
        steps = positions.astype(np.float64)
        return cls(steps, steps, steps)

    def __getitem__(self, rows: Array) -> "Timestamps":
        readings = self.values[rows], self.elapsed[rows], self.steps[rows]
        return Timestamps(*readings, self.is_dated)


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

    def locate(self, times: Times, groups: Array | None) -> Timestamps:
        if times.kind != self.kind:
            raise ValueError(
                f"time holds {times.kind}, but the model was fitted on {self.kind}. "
                "Pass the same kind."
            )
        values = as_floats(times.stamps.wall_clock)[times.ranks]
        elapsed, steps = self._measure(times, groups)
        return Timestamps(values, elapsed, steps, self.kind == "dates")

    def _measure(self, times: Times, groups: Array | None) -> tuple[Array, Array]:
        distinct = self.frequency.read(times.stamps)
        elapsed = self.frequency.between(self.origin, distinct)[times.ranks]
        if not self.events:
            return elapsed, elapsed
        if len(self.events) == 1:
            return elapsed, _interpolate(elapsed, *self.events[0])
        steps = np.full(len(elapsed), np.nan)  # a new group's steps are unknown
        if groups is not None:
            for rows in _rows_of_each(groups):
                if (group := groups[rows[0]]) >= 0:
                    steps[rows] = _interpolate(elapsed[rows], *self.events[group])
        return elapsed, steps

    def end_of(self, group: int | None) -> Array:
        """Return a group's last time, or the last of all."""
        is_known = group is not None and group < len(self.ends)
        return self.ends[group] if is_known else self.ends.max()

    @property
    def restarts(self) -> bool:
        """Whether time starts afresh in each sequence, as it is a position in many."""
        return self.is_positional and len(self.ends) > 1

    @property
    def is_on_a_grid(self) -> bool:
        """Whether a step is a fixed span of time, and not just the next letter."""
        return not self.events and not self.frequency.skips_weekends

    def epoch_offset(self) -> float:
        """Return the steps from 0 or 1970 to the origin, by which a phase is named."""
        return float(np.add(*self.frequency.from_epoch(self.origin))[0])


def index_sequences(
    times: Times | None,
    groups: Array | None,
    positions: Array,
    frequency: Frequency | None,
) -> tuple[TimeIndex, Timestamps]:
    """Index letters in reading order, given their `positions` in their own sequences.

    With no `frequency`, the times only sort the letters.
    """
    owners = np.zeros(len(positions), np.intp) if groups is None else groups
    if times is None:
        index, timestamps = _on_a_grid(rank_times(positions), owners, Frequency(1))
        return replace(index, is_positional=True), timestamps
    if frequency is not None:
        return _on_a_grid(times, owners, frequency)
    later = 1 + np.flatnonzero((np.diff(owners) == 0) & (np.diff(times.ranks) > 0))
    pairs = times.stamps[times.ranks[later - 1]], times.stamps[times.ranks[later]]
    frequency = typical_frequency(*pairs, np.ones(len(later), dtype=bool))
    return _by_position(times, owners, positions, frequency)


def index_table(
    times: Times, groups: Array | None, lags: Coded, outcomes: Coded
) -> tuple[TimeIndex, Timestamps]:
    """Index the rows of ``X``. Its lags show whether a skipped time was a gap."""
    owners = np.zeros(len(times), np.intp) if groups is None else groups
    # One row for each group and time, in order.
    rows, numbers = number_tuples([owners, times.ranks], len(times))
    lags, outcomes = lags[:, rows], outcomes[rows]
    continues = np.diff(owners[rows], prepend=-1) == 0
    later = np.flatnonzero(continues)
    pairs = [times.stamps[times.ranks[rows[each]]] for each in (later - 1, later)]
    is_direct = (lags.codes[:1, later] != MISSING).any(axis=0)
    frequency = typical_frequency(pairs[0], pairs[1], is_direct)
    n_steps = frequency.between(*map(frequency.read, pairs))
    skips = later[is_direct & ~np.isclose(n_steps, 1)]
    if (
        len(skips) < _FEWEST_OVERLAPS
        or not overlaps(lags, outcomes, skips - 1, skips).all()
    ):
        return _on_a_grid(times, owners, frequency)
    # The lags run on where the times skip, so they were made with step=None.
    counted = np.cumsum(1 + letters_skipped(lags))
    positions = counted - counted[~continues][np.cumsum(~continues) - 1]
    return _by_position(times, owners, positions[numbers], frequency)


def _on_a_grid(
    times: Times, groups: Array, frequency: Frequency
) -> tuple[TimeIndex, Timestamps]:
    lasts = np.zeros(groups.max() + 1, dtype=times.ranks.dtype)
    np.maximum.at(lasts, groups, times.ranks)
    distinct = frequency.read(times.stamps)
    origin = distinct[[times.ranks.min()]]
    index = TimeIndex(times.kind, frequency, origin, distinct[lasts])
    return index, index.locate(times, groups)


def _by_position(
    times: Times, groups: Array, positions: Array, frequency: Frequency
) -> tuple[TimeIndex, Timestamps]:
    """Count letters, but keep a common phase if the sequences share their times."""
    index, timestamps = _on_a_grid(times, groups, frequency)

    def keeps_pace(readings: Array) -> bool:
        offsets, of_groups = readings - positions, np.empty(len(index.ends))
        of_groups[groups] = offsets
        return np.allclose(offsets, of_groups[groups], rtol=0, atol=1e-3)

    if keeps_pace(timestamps.elapsed):
        return index, timestamps
    # Sequences that lie end to end can meet at one time, but share no more.
    overlap = len(times.stamps.instants) <= len(times) - len(index.ends)
    if overlap and keeps_pace(times.ranks):
        positions, groups = times.ranks, np.zeros_like(groups)
    pairs = np.array([timestamps.elapsed, positions])
    members = _rows_of_each(groups)
    of_groups = (pairs[:, rows] for rows in members)
    events = tuple(x[:, np.unique(x[0], return_index=True)[1]] for x in of_groups)
    for each, rows in zip(events, members, strict=True):
        each[1, -1] = positions[rows].max()  # go on from the last of any tied times
    return replace(index, events=events), replace(timestamps, steps=pairs[1])


def _rows_of_each(groups: Array) -> list[Array]:
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _interpolate(elapsed: Array, known: Array, steps: Array) -> Array:
    """Look times up among the `known` ones. Past either end, go at the typical rate."""
    inside = np.clip(elapsed, known[0], known[-1])
    return np.interp(inside, known, steps) + (elapsed - inside)
