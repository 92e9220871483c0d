"""Put the letters of one or many sequences in reading order, and mark the breaks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._messages import warn
from .._typing import Array
from .alphabet import MISSING
from .coding import Coded, Values, encode
from .containers import is_pandas
from .groups import split_groups
from .layouts import flatten
from .stamps import Stamps, looks_like_date, read_stamps
from .steps import count_steps, is_auto, warn_of_doubtful_gaps

NEW_SEQUENCE = 2**62
"""The length of the gap before a sequence's start: longer than any word."""

_NO_STARTS = np.empty(0, dtype=np.intp)

NO_KNOWN_LETTER = (
    "The sequence has no known letter: it is empty, or every value is missing. "
    "Check the column and how it was read."
)


@dataclass(frozen=True, eq=False)
class Sequences:
    """Letters end to end. Gaps are listed, not filled, so their length costs nothing.

    ``skipped[i]`` letters are missing just before position ``breaks[i]``. `order`
    holds each letter's position in the input, or is None if nothing has moved, and
    `times` holds the times in the order of the input, if there are any.
    """

    values: Values
    breaks: Array
    skipped: Array
    order: Array | None = None
    times: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def starts(self) -> Array:
        """Where the second and later sequences start."""
        return self.breaks[self.skipped == NEW_SEQUENCE]

    def sequence_numbers(self) -> Array:
        """Return which sequence each letter is in."""
        return np.searchsorted(self.starts, np.arange(len(self)), side="right")

    def steps_skipped(self, longest_gap: int) -> Array:
        """Return how many letters are missing just before each one, up to a limit."""
        skipped = np.zeros(len(self), dtype=np.int64)
        skipped[self.breaks] = np.minimum(self.skipped, longest_gap)
        return skipped

    def cut(self, start: int, stop: int) -> "Sequences":
        inside = slice(*np.searchsorted(self.breaks, [start + 1, stop]))
        return Sequences(
            self.values[start:stop], self.breaks[inside] - start, self.skipped[inside]
        )

    def spelled_out(self, longest_gap: int) -> Coded:
        """Code the letters, with up to `longest_gap` missing ones at each break."""
        coded = encode(self.values)
        if len(self.breaks) == 0:
            return coded
        places = np.repeat(self.breaks, np.minimum(self.skipped, longest_gap))
        is_letter = np.ones(len(coded) + len(places), dtype=bool)
        is_letter[places + np.arange(len(places))] = False
        codes = np.full(len(is_letter), MISSING, dtype=coded.codes.dtype)
        codes[is_letter] = coded.codes
        return Coded(codes, coded.labels)


def read_sequences(
    sequence: Any, time: Any = None, step: Any = "auto", groups: Any = None
) -> Sequences:
    if time is None and not (step is None or is_auto(step)):
        raise ValueError(f"step={step!r} has no effect with time=None. Pass time too.")
    _warn_of_shuffled_index(sequence, time=time, groups=groups)
    values, lengths = flatten(sequence)
    order, starts = None, _NO_STARTS
    if lengths is not None:
        if groups is not None:
            raise ValueError(
                "groups splits a single column, but sequence already holds "
                f"{len(lengths)} sequences. Leave groups out, or pass one column."
            )
        starts = np.cumsum(lengths[lengths > 0])[:-1]
    elif groups is not None:
        order, starts = split_groups(groups, len(values))

    times = None
    if time is not None:
        stamps = _one_stamp_each(read_stamps(time), len(values), lengths)
        order, breaks, skipped = _follow_time(stamps, step, order, starts)
        times = stamps.wall_clock
    else:
        breaks, skipped = starts, np.full(len(starts), NEW_SEQUENCE)
        if lengths is None and step is not None:
            warn_of_unused_dates(sequence, order, starts)
    values = values if order is None else values[order]
    return Sequences(values, breaks, skipped, order, times)


def _one_stamp_each(stamps: Stamps, n_letters: int, lengths: Array | None) -> Stamps:
    n_stamps = len(stamps.instants)
    if n_stamps == n_letters:
        return stamps
    if lengths is not None and (lengths == n_stamps).all():  # one for each column
        return stamps[np.tile(np.arange(n_stamps), len(lengths))]
    raise ValueError(
        f"time has {n_stamps} entries, but the sequence has {n_letters} letters. Pass "
        "one time for each letter, or for each column of a table."
    )


def _follow_time(
    stamps: Stamps, step: Any, order: Array | None, starts: Array, advise: bool = True
) -> tuple[Array | None, Array, Array]:
    """Sort each sequence by time. Return the order, the breaks and their lengths."""
    stamps = stamps if order is None else stamps[order]
    is_start = np.zeros(len(stamps.instants), dtype=bool)
    is_start[starts] = True
    follows = ~is_start[1:]
    if (follows & (stamps.instants[1:] < stamps.instants[:-1])).any():
        by_time = np.lexsort((stamps.instants, np.cumsum(is_start)))
        stamps, order = stamps[by_time], by_time if order is None else order[by_time]
    earlier, later = stamps[:-1][follows], stamps[1:][follows]
    if (repeated := later.wall_clock[later.instants == earlier.instants]).size:
        raise ValueError(
            f"time repeats {repeated[0]} within one sequence. Drop or combine the "
            "repeated rows, or pass groups= if they belong to different sequences."
        )
    skipped = np.where(is_start, NEW_SEQUENCE, 0)
    if step is not None:
        steps = count_steps(earlier, later, step)
        if advise:
            warn_of_doubtful_gaps(earlier.wall_clock, later.wall_clock, steps, step)
        skipped[1:][follows] = np.minimum(steps, np.uint64(NEW_SEQUENCE)) - np.uint64(1)
    breaks = np.flatnonzero(skipped)
    return order, breaks, skipped[breaks]


def warn_of_unused_dates(
    sequence: Any, order: Array | None = None, starts: Array = _NO_STARTS
) -> None:
    """Warn if a Series' own dates disagree with reading it straight through."""
    index = sequence.index if is_pandas(sequence) else []
    if len(index) == 0 or not looks_like_date(index[0]):
        return
    try:
        stamps = read_stamps(index)
        by_time, breaks, _ = _follow_time(stamps, "auto", order, starts, advise=False)
    except (TypeError, ValueError):
        fault = "has repeated, missing or uneven dates"
    else:
        if by_time is order and len(breaks) == len(starts):
            return
        fault = "has gaps" if by_time is order else "is not sorted"
    warn(
        f"The sequence's date index {fault}, but the letters are read in their given "
        "order with no gaps. To follow the dates, pass time=sequence.index, or sort "
        "and reindex the sequence. To keep this reading, pass sequence.to_numpy()."
    )


def _warn_of_shuffled_index(sequence: Any, **companions: Any) -> None:
    for name, companion in companions.items():
        if not (is_pandas(sequence) and is_pandas(companion)):
            continue
        ours, theirs = sequence.index, companion.index
        differ = len(ours) == len(theirs) and not ours.equals(theirs)
        if differ and ours.nlevels == theirs.nlevels and ours.isin(theirs).all():
            warn(
                f"{name} has the index of sequence in another order, but they are "
                f"matched by position. Pass {name}.loc[sequence.index]."
            )
