"""Find what lies behind the gaps in some histories, whatever form those came in."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, joined_ranges, row_blocks
from ..._parameters import MAX_WORD_LENGTH
from ..labels.alphabet import MISSING, outside
from ..labels.coding import Coded, concatenate, encode
from ..ordering import NEW_SEQUENCE
from ..sequences import Letters
from ..tables import Histories, warn_of_unknown_letters

# Known letters beyond a word's own. If a history shows no complete word within so many,
# the older ones are taken as unknown.
SPARE_LETTERS = 16


@dataclass(frozen=True, eq=False)
class Gaps:
    """The histories of some `rows`, as their known letters, newest first.

    ``blanks[j, i]`` steps went unseen after ``letters[j, i]``, so that a gap's length
    costs nothing. A gap counts as far as the longest word.
    """

    rows: Array
    letters: Coded  # padded with MISSING beyond the oldest
    blanks: Array
    is_cut: Array  # whether a history has more letters than these

    @classmethod
    def after(cls, last: Coded, lengths: Array) -> "Gaps":
        """Take words of shape (depth, n), each followed by a gap of its length."""
        blanks = np.zeros(last.shape, dtype=np.int16)
        blanks[0] = lengths
        return cls(np.arange(len(lengths)), last, blanks, np.ones(len(lengths), bool))

    @classmethod
    def in_letters(cls, letters: Letters, depth: int, width: int) -> "Gaps":
        """Keep `width` letters before each place with a gap in its last `depth`."""
        coded = letters.coded()
        starts = np.append(0, letters.breaks[letters.skipped == NEW_SEQUENCE])
        steps = letters.places(longest_gap=MAX_WORD_LENGTH)

        # Only the places soon after a blank need a look.
        is_blank = np.diff(steps, prepend=-1) > 1
        is_blank[1:] |= coded.codes[:-1] == MISSING
        is_blank[starts[starts < len(coded)]] = False
        n_so_far = np.cumsum(is_blank)
        places = np.flatnonzero(n_so_far > np.pad(n_so_far, (depth, 0))[: len(coded)])
        firsts = starts[np.searchsorted(starts, places, side="right") - 1]
        found = _behind(coded, steps, firsts, places, steps[places], depth, width)
        return replace(found, rows=places[found.rows])

    @classmethod
    def in_runs(cls, entries: Coded, sizes: Array, depth: int, width: int) -> "Gaps":
        """Do the same for histories that lie end to end, each with its oldest first."""
        ends = np.cumsum(sizes)
        steps = np.arange(len(entries))
        return _behind(entries, steps, ends - sizes, ends, ends, depth, width)

    @classmethod
    def in_table(
        cls,
        histories: Histories,
        lags: Coded,
        lengths: Array,
        width: int,
        letters: Array | None = None,
    ) -> "Gaps":
        """Look behind the `lags`, in just the rows whose `lengths` show a gap in them.

        Any letter outside a fitted model's `letters` counts as missing.
        """
        is_blank = np.equal(lags.codes, MISSING, order="C")  # for a quick reduction
        rows = np.flatnonzero(is_blank.any(axis=0))
        if histories.frame.whole_lists is None:
            rows = rows[lengths[rows] > is_blank[:, rows].argmax(axis=0)]

        parts = [cls.in_runs(lags[0, :0], rows[:0], len(lags), width)]
        for block in row_blocks(len(rows), len(histories.columns)):
            own = rows[block]
            entries, sizes = _read_entries(histories, own, lags)
            if letters is not None:
                entries = _hide_unknown(entries, sizes, letters, lags, histories)
            found = cls.in_runs(entries, sizes, len(lags), width)
            parts.append(replace(found, rows=own[found.rows]))

        return cls(
            rows=np.concatenate([part.rows for part in parts]),
            letters=concatenate([part.letters for part in parts], axis=1),
            blanks=np.hstack([part.blanks for part in parts]),
            is_cut=np.concatenate([part.is_cut for part in parts]),
        )

    def __getitem__(self, chosen: Array) -> "Gaps":
        return Gaps(
            rows=self.rows[chosen],
            letters=self.letters[:, chosen],
            blanks=self.blanks[:, chosen],
            is_cut=self.is_cut[chosen],
        )

    def back_to_a_word(self, depth: int) -> "Gaps":
        """Drop all before the latest complete word, which it can no longer affect."""
        width = min(len(self.blanks), depth + SPARE_LETTERS)
        codes = self.letters.codes[:width].copy()

        n_joined = np.zeros(len(self.rows), dtype=np.intp)
        for lag in range(width):
            codes[lag, n_joined >= depth] = MISSING
            is_broken = (self.blanks[lag] > 0) & (n_joined < depth)
            n_joined = np.where(is_broken, 1, n_joined + 1)

        is_known = codes != MISSING
        kept = slice(max(np.count_nonzero(is_known.any(axis=1)), 1))
        blanks = self.blanks[:width] * is_known
        has_more = (self.letters.codes != MISSING).sum(axis=0) > is_known.sum(axis=0)
        letters = Coded(codes[kept], self.letters.labels)
        return Gaps(self.rows, letters, blanks[kept], self.is_cut | has_more)

    def distinct(self) -> tuple["Gaps", Array]:
        """Return the distinct histories, and which of them each row has."""
        table = np.vstack([self.letters.codes, self.blanks, self.is_cut]).T.copy()
        keys = table.view(f"V{table.shape[1] * table.itemsize}").ravel()
        _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return self[examples], numbers

    def as_lags(self) -> Array:
        """Write each gap out: (n_lags, n_rows), the newest first."""
        known, rows = np.nonzero(self.letters.codes != MISSING)
        places = np.cumsum(self.blanks + 1, axis=0, dtype=np.intp)[known, rows] - 1
        shape = places.max(initial=0) + 1, len(self.rows)
        lags = np.full(shape, MISSING, dtype=self.letters.codes.dtype)
        lags[places, rows] = self.letters.codes[known, rows]
        return lags


def _behind(
    entries: Coded,
    steps: Array,
    firsts: Array,
    ends: Array,
    nows: Array,
    depth: int,
    width: int,
) -> Gaps:
    """A history holds the `entries` from its first to its end, seen from its now."""
    known = np.flatnonzero(entries.codes != MISSING)
    known_steps = steps[known]
    oldest = np.searchsorted(known, firsts)
    latest = np.searchsorted(known, ends) - 1

    # With no gap, the word's letters take as many steps as there are of them.
    rows = np.flatnonzero(latest >= oldest)
    opening = np.maximum(latest[rows] - depth + 1, oldest[rows])
    rows = rows[nows[rows] - known_steps[opening] > latest[rows] - opening + 1]

    places = latest[rows] - np.arange(width)[:, None]
    is_kept = places >= oldest[rows]
    places *= is_kept
    codes = np.where(is_kept, entries.codes[known][places], MISSING)
    blanks = -np.diff(known_steps[places], axis=0, prepend=nows[None, rows]) - 1
    return Gaps(
        rows=rows,
        letters=Coded(codes.astype(entries.codes.dtype), entries.labels),
        blanks=(np.minimum(blanks, MAX_WORD_LENGTH) * is_kept).astype(np.int16),
        is_cut=latest[rows] - width >= oldest[rows],
    )


def _read_entries(
    histories: Histories, rows: Array, lags: Coded
) -> tuple[Coded, Array]:
    """Lay some rows end to end, oldest first. A list counts beyond where it was cut."""
    if (lists := histories.frame.whole_lists) is not None:
        assert lists.lengths is not None
        sizes = lists.lengths[rows]
        way = slice(None, None, -1 if histories.newest_first else 1)
        starts = (np.cumsum(lists.lengths) - lists.lengths)[rows]
        places = joined_ranges(starts[way], sizes[way])[way]
        return encode(lists.map_arrays(lambda array: array[places]).letters()), sizes

    # The columns beyond the word may be no letters, as dates are.
    lags = lags[:, rows]
    if len(lags) < len(histories.columns):
        with suppress(TypeError, ValueError):
            lags = histories.take(rows).latest(len(histories.columns))
    entries = Coded(lags.codes[::-1].T.ravel(), lags.labels)
    return entries, np.full(len(rows), len(lags))


def _hide_unknown(
    entries: Coded, sizes: Array, letters: Array, lags: Coded, histories: Histories
) -> Coded:
    """Warn of those beyond the checked `lags` that lengthen a row's latest gap."""
    codes = entries.codes_in(letters)
    unknown = np.flatnonzero((codes == MISSING) & (entries.codes != MISSING))
    if len(unknown):
        ends = np.cumsum(sizes).repeat(sizes)[unknown]
        n_known = np.cumsum(codes != MISSING)
        matters = (n_known[ends - 1] == n_known[unknown]) & (ends - unknown > len(lags))
        labels = outside(entries[unknown[matters]].used_labels(), letters)
        warn_of_unknown_letters(labels, letters, histories.advice)
    return Coded(codes, letters)
