"""Give each row of a fit its step, in which cycles are counted.

A step is a row's distance on a grid, its place on a calendar that sequences share, or
its position in its own sequence. The letters play no part in that choice. The majority
of the rows makes it, so that a few missing or odd ones cannot.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, factorize_rows, rows_of_each
from .events import ROUNDING
from .frequency import Frequency, describe_dates_as_integers, typical_frequency
from .index import TimeCoordinates, TimeIndex
from .times import RankedTimes, rank_times

_CALENDAR_PERIODS = (7, 365)  # a week and a year, which nobody means in business days


def index_sequences(
    times: RankedTimes | None,
    groups: Array | None,
    positions: Array,
    frequency: Frequency | None,
) -> tuple[TimeIndex, TimeCoordinates]:
    """Index letters in reading order, given their `positions` in their own sequences.

    With no `frequency`, the times only sort the letters, so a holiday is no gap.
    """
    groups = np.zeros(len(positions), np.intp) if groups is None else groups
    if times is None:
        index, coordinates = _on_a_grid(rank_times(positions), groups, Frequency(1))
        return replace(index, is_positional=True), coordinates
    if frequency is not None:
        return _on_a_grid(times, groups, frequency)

    later = 1 + np.flatnonzero(np.diff(groups) == 0)
    frequency = _frequency_between(times, later - 1, later)
    index, coordinates = _on_a_grid(times, groups, frequency)
    if len(index.ends) == 1:
        return _with_own_steps(index, coordinates, groups, positions)

    if _keeps_pace(coordinates.elapsed, positions, later):
        steps = coordinates.elapsed - _holidays_before(index, times, groups)
        return _with_shared_steps(index, coordinates, steps)
    if _share_times(times.ranks, groups, positions, later):
        return _with_shared_steps(index, coordinates, times.ranks)
    return _with_own_steps(index, coordinates, groups, positions)


def index_table(
    times: RankedTimes, groups: Array | None, n_blanks: Array, periods: Array | None
) -> tuple[TimeIndex, TimeCoordinates]:
    """Index the rows of ``X``, for seasons of these `periods`.

    `n_blanks` counts the missing letters just before each row. They are all that ``X``
    keeps of the ``step`` that it was made with.
    """
    groups = np.zeros(len(times), np.intp) if groups is None else groups

    # Take one row for each group and time, in order.
    rows, numbers = factorize_rows([groups, times.ranks], len(times))
    continues = np.diff(groups[rows], prepend=-1) == 0
    later = np.flatnonzero(continues)
    if times.kind == "numbers":
        values = times.wall_clock[rows]
        _check_for_dates(values[later - 1], values[later], periods)

    # A spacing over missing letters says nothing of the step, so use any others.
    is_gap = n_blanks[rows[later]] > 0
    direct = later if is_gap.all() else later[~is_gap]
    frequency = _frequency_between(times, rows[direct - 1], rows[direct])
    if periods is not None and np.isin(periods.round(), _CALENDAR_PERIODS).any():
        frequency = replace(frequency, skips_weekends=False)
    index, coordinates = _on_a_grid(times, groups, frequency)

    spacings = np.diff(coordinates.elapsed[rows])[later - 1]
    is_regular = (np.abs(spacings - 1) < ROUNDING) | is_gap
    if len(later) == 0 or is_regular.mean() > 0.5:
        return index, coordinates

    counted = np.cumsum(1 + n_blanks[rows])
    positions = counted - counted[~continues][np.cumsum(~continues) - 1]
    if _share_times(times.ranks[rows], groups[rows], positions, later):
        return _with_shared_steps(index, coordinates, times.ranks)
    return _with_own_steps(index, coordinates, groups, positions[numbers])


def _check_for_dates(earlier: Array, later: Array, periods: Array | None) -> None:
    """Dates that are read as numbers lose any season, but still serve for drift."""
    problem = describe_dates_as_integers(earlier, later)
    if problem and (periods is None or len(periods)):
        raise ValueError(
            f"{problem}, or subtract the first of them if they are plain numbers."
        )


def _frequency_between(times: RankedTimes, earlier: Array, later: Array) -> Frequency:
    """Find the typical step between pairs of rows, leaving out those that tie."""
    starts = times.ranks[earlier]
    ends = times.ranks[later]
    differs = starts != ends
    return typical_frequency(
        times.distinct[starts[differs]], times.distinct[ends[differs]]
    )


def _keeps_pace(readings: Array, positions: Array, later: Array) -> bool:
    """Whether a clock rises by one with each letter, at most of the `later` rows."""
    slips = np.diff(readings - positions)[later - 1]
    return bool(2 * np.count_nonzero(np.abs(slips) < ROUNDING) >= len(later))


def _share_times(ranks: Array, groups: Array, positions: Array, later: Array) -> bool:
    """Whether the sequences have letters at the same times, regular or not."""
    # Sequences that lie end to end keep pace with the ranks too, but share few times.
    examples, _ = factorize_rows([groups, ranks], len(ranks))
    n_sequences = np.bincount(ranks[examples])
    is_shared = n_sequences[ranks] > 1
    return is_shared.mean() > 0.5 and _keeps_pace(ranks, positions, later)


def _holidays_before(index: TimeIndex, times: RankedTimes, groups: Array) -> Array:
    """Count the earlier steps of the grid that every running sequence skipped."""
    elapsed = index.frequency.between(
        index.origin, index.frequency.read(times.distinct)
    )
    used, slots = np.unique(np.floor(elapsed + ROUNDING), return_inverse=True)
    slots = slots[times.ranks]
    n_empty = used - np.arange(len(used))

    # Where no sequence is running, the next one starts from its own place on the grid.
    firsts = slots[np.diff(groups, prepend=-1) != 0]
    lasts = slots[np.diff(groups, append=-1) != 0]
    n_started = np.bincount(firsts + 1, minlength=len(used) + 1)
    n_ended = np.bincount(lasts + 1, minlength=len(used) + 1)
    is_idle = np.cumsum(n_started - n_ended)[:-1] == 0
    restarts = np.maximum.accumulate(np.where(is_idle, np.arange(len(used)), 0))
    return (n_empty - n_empty[restarts])[slots]


def _on_a_grid(
    times: RankedTimes, groups: Array, frequency: Frequency
) -> tuple[TimeIndex, TimeCoordinates]:
    lasts = np.zeros(groups.max() + 1, dtype=times.ranks.dtype)
    np.maximum.at(lasts, groups, times.ranks)

    distinct = frequency.read(times.distinct)
    index = TimeIndex(
        kind=times.kind,
        frequency=frequency,
        origin=distinct[[times.ranks.min()]],
        ends=distinct[lasts],
    )
    return index, index.locate(times, groups)


def _with_shared_steps(
    index: TimeIndex, coordinates: TimeCoordinates, steps: Array
) -> tuple[TimeIndex, TimeCoordinates]:
    return _with_own_steps(index, coordinates, np.zeros(len(steps), np.intp), steps)


def _with_own_steps(
    index: TimeIndex, coordinates: TimeCoordinates, groups: Array, steps: Array
) -> tuple[TimeIndex, TimeCoordinates]:
    """Keep each sequence's table of times and steps, unless the grid says as much."""
    if np.ptp(steps - coordinates.elapsed) < ROUNDING:
        return index, coordinates

    pairs = np.array([coordinates.elapsed, steps])
    events = []
    for rows in rows_of_each(groups):
        _, firsts = np.unique(pairs[0, rows], return_index=True)
        table = pairs[:, rows[firsts]]
        table[1, -1] = steps[rows].max()  # go on from the last of any tied times
        events.append(table)

    return replace(index, events=tuple(events)), replace(coordinates, steps=pairs[1])


def steps_of_new_letters(
    index: TimeIndex, located: TimeCoordinates, times: RankedTimes, positions: Array
) -> TimeCoordinates:
    """Count the steps of sequences to score, for an `index` that is no plain grid.

    They go on from each sequence's first letter or, on a shared calendar, from its
    latest letter within that calendar.
    """
    is_anchor = positions == 0
    counted = positions
    if index.has_shared_calendar and len(positions):
        known = index.events[0][0]
        is_anchor |= (known[0] <= located.elapsed) & (located.elapsed <= known[-1])
        groups = np.cumsum(positions == 0) - 1
        counted = index_sequences(times, groups, positions, None)[1].steps

    anchors = np.maximum.accumulate(np.where(is_anchor, np.arange(len(positions)), 0))
    anchored = located[anchors]
    steps = np.nan_to_num(anchored.steps) + counted - counted[anchors]
    return replace(located, steps=steps, step_errors=anchored.step_errors)
