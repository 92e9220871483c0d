"""Notice a chunk whose dates do not follow on from those of the chunk before."""

from operator import itemgetter

import numpy as np

from .._arrays import Array
from .._messages import warn
from .sequences import Sequences
from .time.frequency import count_steps
from .time.times import Times, read_times

_N_DATES = 16  # at each end of a chunk, which are enough to show the commonest spacing


def follow_dates(earlier: Array | None, chunk: Sequences) -> Array | None:
    """Warn of an overlap or a gap after the `earlier` dates. Return the latest ones.

    Dates are kept in an array of shape (2, n): in UTC, and by the wall clock.
    """
    if (ends := _first_and_last_dates(chunk)) is None:
        return None
    first, last = ends

    # A missing letter marks a gap, or the start of another sequence.
    if earlier is None or chunk.letters.first_known() > 0:
        return last
    if first[0, 0] <= earlier[0, -1]:
        warn(
            f"The chunk starts at {_text(first[1, 0])}, but the letters up to "
            f"{_text(earlier[1, -1])} are counted already, so some count twice. Pass "
            "only the later ones. To start another sequence, pass [None, *chunk]."
        )
        return last

    if _skips_a_step(earlier, first):
        warn(
            f"The chunk starts at {_text(first[1, 0])}, which leaves a gap after "
            f"{_text(earlier[1, -1])}, but its letters are read as following straight "
            "on. To mark the gap, pass [None, *chunk]. To keep this reading, pass "
            "chunk.to_numpy()."
        )
    return np.hstack([earlier, last])[:, -_N_DATES:]


def _first_and_last_dates(chunk: Sequences) -> tuple[Array, Array] | None:
    """Take the dates of a single sequence from its times, or else from its index."""
    if chunk.many:
        return None
    ends = slice(_N_DATES), slice(-_N_DATES, None)

    if chunk.times is not None:
        if chunk.frequency is None or chunk.times.kind != "dates":
            return None
        parts = [chunk.times[end] for end in ends]
    else:
        dates = None if chunk.row_labels is None else chunk.row_labels.dates()
        if dates is None:
            return None
        try:
            parts = [read_times(dates.map_arrays(itemgetter(end))) for end in ends]
        except (TypeError, ValueError):  # reading the chunk has warned of such an index
            return None

    first, last = (
        np.array([x.distinct.instants[x.ranks], x.wall_clock], dtype="M8[us]")
        for x in parts
    )
    return first, last


def _skips_a_step(earlier: Array, later: Array) -> bool:
    dates = Times(*np.hstack([earlier, later]))
    n_uses = np.ones(len(dates.instants) - 1)
    try:
        _, steps = count_steps(dates[:-1], dates[1:], n_uses, "auto")
    except ValueError:  # uneven dates have no step to skip
        return False
    return bool(steps[earlier.shape[1] - 1] > 1)


def _text(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto"))
