"""Follow what the index of a Series or a frame says of its letters, or refuse it."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._messages import quote
from .groups import Groups
from .layouts import Layout
from .ordering import find_gaps
from .sequences import Letters, Sequences
from .time.frequency import count_weekends
from .time.times import RankedTimes, Times, read_times

_N_DATES = 16  # at each end of a chunk, which are enough to show the commonest spacing


def read_index(
    layout: Layout, groups: Groups | None, has_times: bool
) -> RankedTimes | None:
    """Return the dates that label a column of letters, unless times are given."""
    index = layout.row_labels
    if index is None:
        return None

    if not layout.many and groups is None and (levels := index.panel_levels()):
        raise ValueError(
            f"The sequence's index has the levels {quote(levels)}, as a panel's does. "
            "To split it, pass a level, as in groups=sequence.index.get_level_values(0)"
            ". To read it as one sequence, pass sequence.to_numpy()."
        )
    if layout.many and not has_times and index.is_a_time_axis():
        raise ValueError(
            "The rows of sequence are labelled by times, but a table is read across, "
            "with a sequence in each row. If each column is a series, pass sequence.T. "
            "If each row is one, pass sequence.to_numpy()."
        )

    dates = None if has_times or layout.many else index.dates()
    try:
        return None if dates is None else read_times(dates)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The sequence's index opens with a date, but cannot order the letters: "
            f"{error} To read them in their given order, pass sequence.to_numpy()."
        ) from None


def with_gaps_in_dates(letters: Letters, dates: RankedTimes) -> Letters:
    """Make each skipped date a missing letter, where the dates keep to a calendar."""
    starts = letters.breaks
    is_repeat = np.diff(dates.ranks) == 0
    is_repeat[starts - 1] = False
    if is_repeat.any():
        raise ValueError(
            f"The sequence's index repeats {dates.wall_clock[is_repeat.argmax()]}. If "
            "those rows belong to different sequences, pass groups=. If they follow "
            "one another, pass step=None."
        )

    # Events have no step, and on trading days Monday follows Friday.
    try:
        breaks, skipped, pairs = find_gaps(dates, starts, "auto")
    except ValueError:
        return letters
    n_skipped, n_kept = count_weekends(pairs.earlier, pairs.later, pairs.n_uses)
    is_irregular = 2 * pairs.n_uses[pairs.steps > 1].sum() > pairs.n_uses.sum()
    if is_irregular or (n_skipped >= 1 and n_kept == 0):
        return letters
    return replace(letters, breaks=breaks, skipped=skipped)


def follow_dates(earlier: Array | None, chunk: Sequences) -> tuple[int, Array | None]:
    """Return the steps that a chunk skips after the `earlier` dates, and the latest.

    Dates are kept in an array of shape (2, n): in UTC, and by the wall clock.
    """
    dates = chunk.dates if chunk.frequency is None else chunk.times
    if chunk.many or dates is None or dates.kind != "dates":
        return 0, None
    first, last = (
        np.array([x.distinct.instants[x.ranks], x.wall_clock], dtype="M8[us]")
        for x in (dates[:_N_DATES], dates[-_N_DATES:])
    )

    # A missing letter marks a gap, or the start of another sequence.
    if earlier is None or chunk.letters.first_known() > 0:
        return 0, last
    if first[0, 0] <= earlier[0, -1]:
        raise ValueError(
            f"The chunk starts at {_text(first[1, 0])}, but the letters up to "
            f"{_text(earlier[1, -1])} are counted already. Pass only the later ones. "
            "To start another sequence, pass [None, *chunk]."
        )

    # The dates on both sides of the join show the step, as they would in one Series.
    both = np.hstack([earlier, first])
    joined = RankedTimes(np.arange(both.shape[1]), Times(*both))
    none = np.empty(0, dtype=np.intp)
    letters = with_gaps_in_dates(Letters(joined.ranks, none, none), joined)
    n_skipped = int(letters.skipped[letters.breaks == earlier.shape[1]].sum())
    return n_skipped, np.hstack([earlier, last])[:, -_N_DATES:]


def _text(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto"))
