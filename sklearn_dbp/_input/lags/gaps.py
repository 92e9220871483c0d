"""Find the last known letter of each history whose latest letter is missing."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, joined_ranges
from ..._parameters import MAX_WORD_LENGTH
from ..labels.alphabet import MISSING, outside, union
from ..labels.coding import Coded, concatenate, encode
from ..ordering import NEW_SEQUENCE
from ..sequences import Letters
from ..tables import Histories, warn_of_unknown_letters


@dataclass(frozen=True, eq=False)
class Gaps:
    """The rows that come straight after a gap, and show the letter before it."""

    rows: Array
    last: Coded  # that letter
    lengths: Array  # the number of blanks since it

    @classmethod
    def in_lags(cls, lags: Coded) -> "Gaps":
        """Take lags of shape (n_lags, n_rows), the newest first."""
        lengths = (lags.codes != MISSING).argmax(axis=0)  # 0 if all are blank
        rows = np.flatnonzero(lengths)
        return cls(rows, lags[lengths[rows], rows], lengths[rows])

    @classmethod
    def in_letters(cls, letters: Letters) -> "Gaps":
        """The rows are the places of the known letters that end a gap."""
        coded = letters.coded()
        firsts, ends, lengths = letters.stretches()
        after_gap = np.flatnonzero(lengths < NEW_SEQUENCE)
        last = coded[ends[after_gap - 1] - 1]
        return cls(firsts[after_gap], last, lengths[after_gap].astype(np.int64))

    @classmethod
    def before_each(cls, letters: Letters, known: Array) -> "Gaps":
        """Do as `in_letters`, for a fitted model to which only some are `known`.

        Any other letter is a blank in a history, but is still a row to be scored.
        """
        codes = letters.coded().codes_in(known)
        places = np.where(codes == MISSING, -1, np.arange(len(codes)))
        before = np.append(-1, np.maximum.accumulate(places))[:-1]

        # A new sequence counts as a gap that is too long to carry a letter across.
        steps = letters.places(longest_gap=MAX_WORD_LENGTH)
        lengths = steps - steps[before] - 1
        rows = np.flatnonzero((before >= 0) & (lengths > 0) & (lengths < MAX_WORD_LENGTH))
        return cls(rows, Coded(codes[before[rows]], known), lengths[rows])

    @classmethod
    def in_table(
        cls, histories: Histories, lags: Coded, letters: Array | None = None
    ) -> "Gaps":
        """Look further back than the `lags`, in just the rows that need it.

        Any letter outside a fitted model's `letters` counts as missing.
        """
        rows = np.flatnonzero(lags.codes[0] == MISSING)
        if len(rows) and histories.frame.whole_lists is not None:
            assert letters is not None
            return _in_lists(histories, rows, letters, n_checked=len(lags))

        # Each of the `lags` settles most of the rows that are left.
        found = [cls(rows[:0], lags[0, :0], rows[:0])]
        for length in range(1, len(lags) if len(rows) else 0):
            part, rows = _split(rows, lags[length, rows], length)
            found.append(part)

        # The columns beyond the word may be no letters, as dates are.
        if len(rows) and len(lags) < len(histories.columns):
            with suppress(TypeError, ValueError):
                found += _further_back(histories, rows, len(lags), letters)

        return cls(
            rows=np.concatenate([part.rows for part in found]),
            last=concatenate([part.last for part in found]),
            lengths=np.concatenate([part.lengths for part in found]),
        )


def _split(rows: Array, lag: Coded, length: int) -> tuple[Gaps, Array]:
    """Return the gaps that this `lag` of some `rows` ends, and the rows still blank."""
    is_known = lag.codes != MISSING
    known = rows[is_known]
    return Gaps(known, lag[is_known], np.full(len(known), length)), rows[~is_known]


def _further_back(
    histories: Histories, rows: Array, first: int, letters: Array | None
) -> list[Gaps]:
    """Read the lags from the `first` on, each in just the `rows` still blank."""
    columns = histories.columns[:: 1 if histories.newest_first else -1]

    # To read a data frame's column may be to code all of it, so take the rows first.
    frame = histories.frame
    places = rows
    if frame.block is None:
        frame = histories.take(rows).frame
        places = np.arange(len(rows))

    found = []
    skipped = []
    blank = np.arange(len(rows))
    for length in range(first, len(columns)):
        lag = encode(frame.letters(columns[length : length + 1], places[blank]))[:, 0]

        # If all are blank, they may be a panel's first rows, which one look can show.
        are_blank = length == first and len(lag.labels) == 0
        if are_blank and frame.where_missing(sorted(columns[first:]), places).all():
            break

        if letters is not None:
            skipped.append(outside(lag.labels, letters))
            lag = Coded(lag.codes_in(letters), letters)
        part, blank = _split(blank, lag, length)
        found.append(replace(part, rows=rows[part.rows]))
        if len(blank) == 0:
            break

    if letters is not None and skipped:
        warn_of_unknown_letters(union(skipped), letters, histories.advice)
    return found


def _in_lists(
    histories: Histories, rows: Array, letters: Array, n_checked: int
) -> Gaps:
    """Search some lists as they were given, since a gap may reach beyond their cut."""
    lists = histories.frame.whole_lists
    assert lists is not None
    assert lists.lengths is not None
    sizes = lists.lengths[rows]
    starts = (np.cumsum(lists.lengths) - lists.lengths)[rows]

    # Lay them end to end, each with its newest entry first.
    owners = np.arange(len(rows)).repeat(sizes)
    lags = joined_ranges(np.zeros_like(sizes), sizes)
    offsets = lags if histories.newest_first else sizes[owners] - 1 - lags
    places = starts[owners] + offsets
    entries = encode(lists.map_arrays(lambda array: array[places]).letters())

    codes = entries.codes_in(letters)
    known = np.flatnonzero(codes != MISSING)
    found, firsts = np.unique(owners[known], return_index=True)
    lasts = known[firsts]

    unknown = outside(entries[lags >= n_checked].used_labels(), letters)
    warn_of_unknown_letters(unknown, letters, histories.advice)
    return Gaps(rows[found], Coded(codes[lasts], letters), lags[lasts])
