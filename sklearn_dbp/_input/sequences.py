"""One or many sequences in reading order, with their breaks, groups and times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, find, row_blocks
from .._messages import quote
from .._parameters import MAX_WORD_LENGTH
from .groups import Groups
from .labels.alphabet import MISSING
from .labels.coding import Coded, Values, concatenate, encode
from .ordering import NEW_SEQUENCE, TimePairs
from .readers.column import Column, RowLabels, object_array
from .time.frequency import Frequency
from .time.times import RankedTimes

NO_KNOWN_LETTER = (
    "The sequence has no known letter: it is empty, or every value is missing. "
    "Check the column and how it was read."
)


@dataclass(frozen=True, eq=False)
class Letters:
    """Letters end to end. Gaps are listed, not filled, so their length costs nothing.

    ``skipped[i]`` letters are missing just before position ``breaks[i]``. Letters
    with the labels in `absent` are missing too.
    """

    values: Values
    breaks: Array
    skipped: Array
    absent: Array | None = None
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def cut(self, start: int, stop: int) -> "Letters":
        inside = slice(*np.searchsorted(self.breaks, [start + 1, stop]))
        return Letters(
            values=self.values[start:stop],
            breaks=self.breaks[inside] - start,
            skipped=self.skipped[inside],
            absent=self.absent,
            weights=None if self.weights is None else self.weights[start:stop],
        )

    def take(self, places: Array) -> "Letters":
        """Keep the letters at these sorted places, with gaps for the others."""
        skipped = np.diff(places, prepend=places[0] - 1) - 1
        nearby = find(self.breaks, places)
        skipped[nearby >= 0] = self.skipped[nearby[nearby >= 0]]

        breaks = np.flatnonzero(skipped[1:]) + 1
        return Letters(
            values=self.values[places],
            breaks=breaks,
            skipped=skipped[breaks],
            absent=self.absent,
            weights=None if self.weights is None else self.weights[places],
        )

    def after(self, earlier: Coded, n_skipped: int) -> "Letters":
        """Put some letters of no weight before these, with `n_skipped` in between."""
        weights = self.weights
        if weights is not None:
            weights = np.append(np.zeros(len(earlier)), weights)

        breaks = np.append(0, self.breaks) + len(earlier)
        skipped = np.append(min(n_skipped, NEW_SEQUENCE), self.skipped)
        return Letters(
            values=concatenate([earlier, self.coded()]),
            breaks=breaks[skipped > 0],
            skipped=skipped[skipped > 0],
            weights=weights,
        )

    def n_steps_after(self, place: int) -> int:
        """Count the steps from one letter to the last, up to NEW_SEQUENCE."""
        n_skipped = self.skipped[self.breaks > place].sum(dtype=np.float64)
        return min(len(self) - 1 - place + int(n_skipped), NEW_SEQUENCE)

    def coded(self) -> Coded:
        return encode(self.values).without(self.absent)

    def first_known(self) -> int:
        """Return the place of the first known letter, or the length if none is."""
        # It seldom lies beyond the first block.
        for block in row_blocks(len(self), width=2**8):
            is_known = self.cut(block.start, block.stop).coded().codes != MISSING
            if is_known.any():
                return block.start + int(is_known.argmax())
        return len(self)

    def stretches(self) -> tuple[Array, Array, Array]:
        """Return where each run of known letters begins and ends, and the gap before.

        The gap before a sequence's first run is at least NEW_SEQUENCE.
        """
        is_known = self.coded().codes != MISSING
        continues = np.concatenate([[False], is_known[1:] & is_known[:-1], [False]])
        continues[self.breaks] = False
        firsts = np.flatnonzero(is_known & ~continues[:-1])
        ends = np.flatnonzero(is_known & ~continues[1:]) + 1

        # A gap holds missing letters, and the steps that its breaks skip.
        following = np.searchsorted(firsts, self.breaks)
        skipped = np.bincount(following, self.skipped, len(firsts) + 1)[:-1]
        gaps = firsts - np.append(-float(NEW_SEQUENCE), ends)[:-1] + skipped
        return firsts, ends, gaps

    def steps_skipped(self, longest_gap: int) -> Array:
        """Return how many letters are missing just before each one, up to a limit."""
        skipped = np.zeros(len(self), dtype=np.int64)
        skipped[self.breaks] = np.minimum(self.skipped, longest_gap)
        return skipped

    def places(self, longest_gap: int) -> Array:
        """Return where each letter stands once the gaps are filled in."""
        places = self.steps_skipped(longest_gap)
        places[1:] += 1
        return places.cumsum(out=places)

    def coded_with_gaps(self, longest_gap: int) -> Coded:
        """Code the letters, with up to `longest_gap` missing ones at each break."""
        coded = self.coded()
        return Coded(self.with_gaps(coded.codes, longest_gap, MISSING), coded.labels)

    def with_gaps(self, each: Array, longest_gap: int, filler: int) -> Array:
        """Spread out an array with an entry for each letter, and fill in the gaps."""
        if len(self.breaks) == 0:
            return each

        places = np.repeat(self.breaks, np.minimum(self.skipped, longest_gap))
        is_letter = np.ones(len(each) + len(places), dtype=bool)
        is_letter[places + np.arange(len(places))] = False

        broadcast = np.full(len(is_letter), filler, dtype=each.dtype)
        broadcast[is_letter] = each
        return broadcast

    def windows(self, depth: int, chosen: Any = slice(None)) -> Coded:
        """Return each `chosen` letter above the `depth` before it, the newest first."""
        if len(self) == 0:
            return encode(np.empty((depth + 1, 0)))

        filled = self.coded_with_gaps(depth)
        places = self.places(depth)[chosen]
        padded = np.pad(filled.codes, (depth, 0), constant_values=MISSING)

        codes = np.empty((depth + 1, len(places)), dtype=padded.dtype)
        for lag, every in enumerate(Coded(padded, filled.labels).windows(depth).codes):
            every.take(places, out=codes[lag], mode="clip")  # "clip" skips a buffer
        return Coded(codes, filled.labels)


@dataclass(frozen=True, eq=False)
class Sequences:
    """The letters in reading order, and all else that is known of them."""

    letters: Letters
    lengths: Array  # of each sequence, empty ones included
    many: bool  # whether they were given as several
    order: Array | None = None  # each letter's place in the input, if any has moved
    times: RankedTimes | None = None  # in reading order
    groups: Groups | None = None  # in the order of the input
    source: Column | None = None  # which may declare categories
    row_labels: RowLabels | None = None
    copies: Array | None = None  # of each sequence, if the weights were given so
    time_pairs: TimePairs | None = None  # unless the times only sort
    dates: RankedTimes | None = None  # of its index, in reading order, if no times came

    def __len__(self) -> int:
        return len(self.letters)

    @property
    def frequency(self) -> Frequency | None:
        return None if self.time_pairs is None else self.time_pairs.frequency

    @cached_property
    def firsts(self) -> Array:
        """Where each sequence starts."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def letter_order(self) -> Array | None:
        return None if self.source is None else self.source.letter_order()

    def numbers(self) -> Array:
        """Return which sequence each letter is in."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    def positions(self) -> Array:
        """Return each letter's place in its own sequence."""
        return np.arange(len(self)) - self.firsts.repeat(self.lengths)

    def locate(self, places: Array) -> tuple[Array, Array]:
        """Return the sequence of the letters at these places, and their positions."""
        numbers = np.searchsorted(self.firsts, places, side="right") - 1
        return numbers, places - self.firsts[numbers]

    def history_lengths(self) -> Array:
        """Count the steps to each letter from its sequence's first known one.

        A gap counts only as far as the longest word could see.
        """
        steps = self.letters.places(longest_gap=MAX_WORD_LENGTH)
        known = np.flatnonzero(self.letters.coded().codes != MISSING)
        firsts = np.append(steps[known], 0)[np.searchsorted(known, self.firsts)]
        return steps - firsts.repeat(self.lengths)

    def longest_span(self) -> int:
        """Return the length of the longest sequence, with room for the longest gap."""
        skipped = self.letters.skipped
        gaps = np.minimum(skipped[skipped != NEW_SEQUENCE], MAX_WORD_LENGTH)
        return int(self.lengths.max(initial=1) + gaps.max(initial=0))

    def input_positions(self) -> Array:
        return np.arange(len(self)) if self.order is None else self.order

    def by_first_appearance(self) -> Array:
        """List the sequences in the order in which the input first shows them."""
        if self.groups is None or self.order is None:
            return np.arange(len(self.lengths))
        return np.argsort(np.minimum.reduceat(self.order, self.firsts))

    def rows_in(self, index: RowLabels | None) -> Array:
        """Find each sequence in a container that has a row for each.

        Groups go by its `index`, if that names them, and else by first appearance.
        """
        if self.groups is None or index is None:
            return np.argsort(self.by_first_appearance())

        labels = [x[0] if len(x) == 1 else x for x in index.as_tuples()]
        places = {label: row for row, label in enumerate(labels)}
        rows = np.array([places.get(name, -1) for name in self.names()])
        is_default = index.names() == [None] and labels == [*range(len(labels))]
        if is_default or rows.max() < 0:
            return np.argsort(self.by_first_appearance())

        if rows.min() < 0:
            raise ValueError(
                "The index names some of the groups, but not "
                f"{quote(self.names()[rows < 0])}. Give it a row for each group, or "
                "pass its to_numpy() to take the groups in the order in which they "
                "first appear."
            )
        return rows

    def broadcast(self, each: Array) -> Array:
        """Give every letter its sequence's entry, in the order of the input."""
        by_letter = np.empty(len(self), dtype=each.dtype)
        by_letter[self.input_positions()] = each.repeat(self.lengths)
        return by_letter

    def names(self) -> Array:
        """Return each sequence's group, or its row's label, or else its number."""
        if self.groups is None or len(self) == 0:
            if self.many and self.row_labels is not None:
                labels = self.row_labels.as_tuples()
                return object_array([x[0] if len(x) == 1 else x for x in labels])
            return np.arange(len(self.lengths))
        return self.groups.labels_at(self.input_positions()[self.firsts])

    @property
    def n_started(self) -> int:
        """The number of sequences that have a letter."""
        return 1 + int(np.count_nonzero(self.letters.skipped == NEW_SEQUENCE))
