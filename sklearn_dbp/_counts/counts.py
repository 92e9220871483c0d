"""The counts that every estimator shares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from .._arrays import Array, factorize_keys, find, tally
from .._input.labels.alphabet import MISSING, outside, positions, same_labels, union
from .._input.labels.coding import Coded
from .._pickling import record
from .cells import Cells, Level, build_levels, descend
from .words import (
    KeySpace,
    is_after_gap,
    is_complete,
    known_lengths,
    known_suffixes,
    starts_of_runs,
)


@record("counts")
@dataclass(frozen=True, eq=False)
class Counts(Cells):
    """How often each class followed each context, for the contexts that were seen.

    A context is a complete word, or the known suffix of an incomplete one, padded
    with MISSING. `contexts` holds them sorted, in the layout of `words.py`, as codes
    of `letters`. Only `StartCounts.split` pads some with GAP instead.
    """

    letters: Array
    contexts: Array

    # What `pairing.py` has learnt: each letter's class, unless the labels suggest it,
    # and whether the data show the classes to be the letters at all.
    pairing: Array | None = None
    is_paired: bool = True

    @classmethod
    def from_rows(
        cls, histories: Coded, outcomes: Coded, weights: Array | None = None
    ) -> "Counts":
        """Count rows, skipping those whose outcome is missing."""
        letters = histories.labels
        classes = outcomes.labels

        # Pack each row into one key, and count the keys.
        lowest = min(outcomes.codes.min(initial=0), histories.codes.min(initial=0))
        sizes = [len(letters)] * len(histories) + [len(classes)]
        space = KeySpace(sizes, gaps=lowest == MISSING or not len(outcomes))
        keys = space.pack([*histories.codes, outcomes.codes], len(outcomes))
        keys, totals = tally(keys, space.size, weights)

        # Gaps are dealt with now, when there are far fewer rows to look at.
        cells = space.unpack(keys)
        if cells[-1].min(initial=0) == MISSING:
            known = cells[-1] != MISSING
            cells = cells.compress(known, axis=1)
            totals = totals[known]

        # Words that differ only beyond a gap are one context, so count them again.
        words = cells[:-1]
        following = cells[-1].copy()
        suffixes = known_suffixes(words)
        if suffixes is not words:
            return cls.from_rows(
                Coded(suffixes, letters), Coded(following, classes), totals
            )

        starts = starts_of_runs(words)
        return cls(
            classes=classes,
            rows=np.cumsum(starts) - 1,
            outcomes=following,
            weights=totals,
            letters=letters,
            contexts=words.take(np.flatnonzero(starts), axis=1),
        )

    @classmethod
    def merge(cls, parts: Sequence["Counts"]) -> "Counts":
        """Add up counts of one depth. Their labels may differ."""
        if len(parts) == 1:
            return parts[0]

        letters = union([part.letters for part in parts])
        classes = union([part.classes for part in parts])

        # The largest goes last, so that it is copied only once.
        by_size = sorted(parts, key=lambda part: len(part.weights))
        return reduce(_insert, (part.relabel(letters, classes) for part in by_size))

    @property
    def depth(self) -> int:
        return self.contexts.shape[0]

    @cached_property
    def levels(self) -> list[Level]:
        """The counts after the suffixes of each length, from 0 to `depth`."""
        cells = Cells(self.classes, self.rows, self.outcomes, self.weights)
        return build_levels(self.contexts, cells, len(self.letters))

    @cached_property
    def classes_of_letters(self) -> Array:
        """A lookup, with MISSING for GAP, for MISSING and for what is no class."""
        classes = self.pairing_by_labels() if self.pairing is None else self.pairing
        return np.append(classes, [MISSING, MISSING])

    @property
    def shown_classes(self) -> Array:
        """The same, but all MISSING unless the data show that pairing."""
        lookup = self.classes_of_letters
        return lookup if self.is_paired else np.full_like(lookup, MISSING)

    def pairing_by_labels(self) -> Array:
        """Pair equal labels. As many of each go by their order, as recoding keeps."""
        if len(self.letters) == len(self.classes):
            return np.arange(len(self.classes))
        return positions(self.letters, self.classes)

    @property
    def has_own_labels(self) -> bool:
        """Whether each class has the label of the letter that it stands for."""
        return self.pairing is None and same_labels(self.letters, self.classes)

    def relabel(self, letters: Array, classes: Array) -> "Counts":
        """Move to other sorted labels, which must include all those in use."""
        if letters is self.letters and classes is self.classes:
            return self
        return replace(
            self,
            classes=classes,
            outcomes=Coded(self.outcomes, self.classes).codes_in(classes),
            letters=letters,
            contexts=Coded(self.contexts, self.letters).codes_in(letters),
        )

    def with_classes(self, classes: Array) -> "Counts":
        """Fix the classes. They are the letters too, unless X has others."""
        if outside(self.letters, classes).size:
            used = Coded(self.contexts, self.letters).used_labels()
            if outside(used, classes).size:
                return self.relabel(used, classes)
        return self.relabel(classes, classes)

    def shorten(self, depth: int) -> "Counts":
        """Sum over all but the latest `depth` letters."""
        if depth == self.depth:
            return self

        level = self.levels[depth]
        contexts = self.contexts[:depth]
        if level.cells.n_contexts < self.n_contexts:
            contexts = contexts.take(level.examples, axis=1)

        return replace(
            self,
            rows=level.cells.rows,
            outcomes=level.cells.outcomes,
            weights=level.cells.weights,
            contexts=contexts,
        )

    def complete_words(self) -> "Counts":
        """Leave out the rows whose word is incomplete."""
        complete = is_complete(self.contexts)
        kept = complete[self.rows]
        return replace(
            self,
            contexts=self.contexts[:, complete],
            rows=(np.cumsum(complete) - 1)[self.rows[kept]],
            outcomes=self.outcomes[kept],
            weights=self.weights[kept],
        )

    @cached_property
    def single_lags(self) -> list[Cells]:
        """The counts after each lag's letter alone, the newest lag first.

        A row is a letter's code plus one, so that a missing letter has row 0.
        """
        n_classes = len(self.classes)
        n_possible = (len(self.letters) + 1) * n_classes

        found = []
        for lag in self.contexts:
            firsts = (np.maximum(lag, MISSING) + 1).astype(np.intp) * n_classes
            keys, weights = tally(
                firsts.take(self.rows) + self.outcomes, n_possible, self.weights
            )
            rows, outcomes = np.divmod(keys, n_classes)
            found.append(Cells(self.classes, rows, outcomes, weights))
        return found

    def lag_pairs(self) -> "Counts":
        """Count how often each first lag followed each second one."""
        n_letters = len(self.letters)
        known = np.flatnonzero(self.contexts[0] != MISSING)
        first, second = self.contexts[:2].take(known, axis=1)
        keys = (second.astype(np.intp) + 1) * n_letters + first
        keys, weights = tally(keys, (n_letters + 1) * n_letters, self.totals[known])

        seconds, rows = factorize_keys(keys // max(n_letters, 1), n_letters + 1)
        return Counts(
            classes=self.letters,
            rows=rows,
            outcomes=(keys - seconds[rows] * n_letters).astype(first.dtype),
            weights=weights,
            letters=self.letters,
            contexts=(seconds[None] - 1).astype(first.dtype),
        )

    def has_complete_word(self, length: int) -> bool:
        return bool(is_complete(self.contexts[:length]).any())

    def n_complete_words(self) -> Array:
        """Count the distinct complete words of each length from 1 to `depth`."""
        return np.array([np.count_nonzero(x.is_complete) for x in self.levels[1:]])

    @cached_property
    def word_rows(self) -> Array:
        """The rows of the complete words, sorted by their oldest letter first."""
        rows = np.flatnonzero(is_complete(self.contexts))
        return rows[np.lexsort(self.contexts[:, rows])] if self.depth else rows

    def word_labels(self, rows: Array) -> Array:
        """Spell out complete words, of shape (n_rows, depth), oldest letter first."""
        return self.letters[self.contexts[::-1, rows].T]

    @cached_property
    def keys(self) -> Array:
        """A sortable key for each context."""
        return self._pack(self.contexts)

    def _pack(self, words: Array) -> Array:
        return KeySpace([len(self.letters)] * self.depth).pack(words, words.shape[1])

    @cached_property
    def has_gap_contexts(self) -> bool:
        return bool(is_after_gap(self.contexts).any())

    def find_rows(self, words: Array) -> Array:
        """Return the row of each context, or -1 for one that was never seen."""
        if self.has_gap_contexts or is_after_gap(words).any():  # keys have no GAP
            *_, rows = descend(self.levels, words)
            return rows
        return find(self.keys, self._pack(words))

    @cached_property
    def class_totals(self) -> Array:
        return np.bincount(self.outcomes, self.weights, len(self.classes))

    def totals_of(self, words: Array) -> Array:
        """Return the weight of each context, which is 0 if it was never seen."""
        rows = self.find_rows(words)
        return np.where(rows >= 0, self.totals[rows], 0)

    def following(self, suffixes: Array, keeps_own: Array | None = None) -> Array:
        """Count what followed all the rows that end in each known suffix.

        A short suffix that `keeps_own` has just the rows of its own context.
        """
        lengths = known_lengths(suffixes)
        counts = self.dense(self.find_rows(suffixes))

        # Any other takes the counts of its own level.
        short = np.flatnonzero(lengths < self.depth)
        short = short if keeps_own is None else short[~keeps_own[short]]
        if len(short):
            path = descend(self.levels, suffixes[: lengths[short].max(), short])
            for length, rows in enumerate(path):
                if (ends := lengths[short] == length).any():
                    counts[short[ends]] = self.levels[length].cells.dense(rows[ends])
        return counts


def _insert(few: Counts, many: Counts) -> Counts:
    """Add counts that have the same labels, keeping both in their sorted order."""
    # First the contexts, which renumbers the rows of both.
    is_new, places, rows_of_few, rows_of_many = _interleave(few.keys, many.keys)
    contexts = np.insert(many.contexts, places, few.contexts[:, is_new], axis=1)
    rows = rows_of_many.take(many.rows)

    # Then the cells. New ones go in with no weight, and all the few add theirs.
    n_classes = len(many.classes)
    cells_of_few = rows_of_few.take(few.rows) * n_classes + few.outcomes
    is_new, places = _places(cells_of_few, rows * n_classes + many.outcomes)
    rows = np.insert(rows, places[is_new], cells_of_few[is_new] // n_classes)
    outcomes = np.insert(many.outcomes, places[is_new], few.outcomes[is_new])
    weights = np.insert(many.weights, places[is_new], 0)
    weights[places + np.cumsum(is_new) - is_new] += few.weights

    return replace(
        many, rows=rows, outcomes=outcomes, weights=weights, contexts=contexts
    )


def _places(few: Array, many: Array) -> tuple[Array, Array]:
    """Return which of the sorted `few` are not in `many`, and where each belongs."""
    places = np.searchsorted(many, few)
    return places == np.searchsorted(many, few, side="right"), places


def _interleave(few: Array, many: Array) -> tuple[Array, Array, Array, Array]:
    """Return which keys are new, their places, and every key's row once joined."""
    is_new, places = _places(few, many)
    n_before = np.cumsum(np.bincount(places[is_new], minlength=len(many) + 1))[:-1]
    rows_of_few = places + np.cumsum(is_new) - is_new
    return is_new, places[is_new], rows_of_few, np.arange(len(many)) + n_before
