"""The table of counts that every estimator shares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input.alphabet import MISSING, outside
from .._input.coding import Coded, concatenate
from .._pickling import record
from .._typing import Array
from .keys import KeySpace, find, tally
from .words import is_complete, known_lengths, known_suffixes, starts_of_runs


@record("counts")
@dataclass(frozen=True, eq=False)
class Counts:
    """How often each class followed each context, for the contexts that were seen.

    A context is a complete word, or the known suffix of an incomplete one, padded
    with MISSING. `contexts` holds them sorted, in the layout of `words.py`, as codes
    of `letters`. The table is sparse: cell ``i`` says that ``classes[outcomes[i]]``
    followed context ``rows[i]`` with total weight ``weights[i] > 0``.
    """

    letters: Array
    classes: Array
    contexts: Array
    rows: Array
    outcomes: Array
    weights: Array

    @classmethod
    def from_rows(
        cls, histories: Coded, outcomes: Coded, weights: Array | None = None
    ) -> "Counts":
        """Count rows, skipping those whose outcome is missing."""
        letters, classes = histories.labels, outcomes.labels
        gaps = MISSING in (
            outcomes.codes.min(initial=0),
            histories.codes.min(initial=0),
        )
        space = KeySpace(
            [len(letters)] * len(histories) + [len(classes)], gaps or not len(outcomes)
        )
        keys = space.pack([*histories.codes, outcomes.codes], len(outcomes))
        keys, totals = tally(keys, space.size, weights)
        # Gaps are dealt with now, when there are far fewer rows to look at.
        cells = space.unpack(keys)
        if cells[-1].min(initial=0) == MISSING:
            known = cells[-1] != MISSING
            cells, totals = cells.compress(known, axis=1), totals[known]
        words, following = cells[:-1], cells[-1].copy()
        suffixes = known_suffixes(words)
        if suffixes is not words:
            return cls.from_rows(
                Coded(suffixes, letters), Coded(following, classes), totals
            )
        starts = starts_of_runs(words)
        contexts = words.take(np.flatnonzero(starts), axis=1)
        return cls(letters, classes, contexts, np.cumsum(starts) - 1, following, totals)

    @classmethod
    def merge(cls, parts: Sequence["Counts"]) -> "Counts":
        """Add up counts of one depth. Their labels may differ."""
        if len(parts) == 1:
            return parts[0]
        histories = [Coded(p.contexts.take(p.rows, axis=1), p.letters) for p in parts]
        return cls.from_rows(
            concatenate(histories, axis=1),
            concatenate([Coded(part.outcomes, part.classes) for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    @property
    def depth(self) -> int:
        return self.contexts.shape[0]

    @property
    def n_contexts(self) -> int:
        return self.contexts.shape[1]

    @cached_property
    def totals(self) -> Array:
        """The weight of each context."""
        return np.bincount(self.rows, self.weights, self.n_contexts)

    def relabel(self, letters: Array, classes: Array) -> "Counts":
        """Move to other sorted labels, which must include all those in use."""
        return replace(
            self,
            letters=letters,
            classes=classes,
            contexts=Coded(self.contexts, self.letters).codes_in(letters),
            outcomes=Coded(self.outcomes, self.classes).codes_in(classes),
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
        return self if depth == self.depth else self.shorten_with_map(depth)[0]

    def shorten_with_map(self, depth: int) -> tuple["Counts", Array]:
        """Shorten, and tell which shorter context each of these became."""
        suffixes = self.contexts[:depth]
        starts = starts_of_runs(suffixes)
        parents = np.cumsum(starts) - 1
        if starts.all():  # long words are mostly distinct: share the arrays
            return replace(self, contexts=suffixes), parents
        contexts = suffixes.take(np.flatnonzero(starts), axis=1)
        n_classes = len(self.classes)
        cells = (parents * n_classes).take(self.rows) + self.outcomes
        cells, weights = tally(cells, contexts.shape[1] * n_classes, self.weights)
        rows = cells // n_classes
        outcomes = (cells - rows * n_classes).astype(self.outcomes.dtype)
        return Counts(
            self.letters, self.classes, contexts, rows, outcomes, weights
        ), parents

    @cached_property
    def single_lags(self) -> list["Counts"]:
        """The counts after each lag's letter alone, the newest lag first."""
        outcomes = Coded(self.outcomes, self.classes)
        lags = (Coded(lag.take(self.rows)[None], self.letters) for lag in self.contexts)
        return [Counts.from_rows(lag, outcomes, self.weights) for lag in lags]

    def has_complete_word(self, length: int) -> bool:
        return bool(is_complete(self.contexts[:length]).any())

    def n_complete_words(self) -> Array:
        """Count the distinct complete words of each length from 1 to `depth`."""
        starts = np.ones(self.contexts.shape, dtype=bool)
        np.not_equal(self.contexts[:, 1:], self.contexts[:, :-1], out=starts[:, 1:])
        for lag in range(1, self.depth):
            starts[lag] |= starts[lag - 1]
        return np.count_nonzero(starts & (self.contexts != MISSING), axis=1)

    @cached_property
    def word_rows(self) -> Array:
        """The rows of the complete words, sorted by their oldest letter first."""
        rows = np.flatnonzero(is_complete(self.contexts))
        return rows[np.lexsort(self.contexts[:, rows])] if self.depth else rows

    def word_labels(self, rows: Array) -> Array:
        """Spell out complete words, of shape (n_rows, depth), oldest letter first."""
        return self.letters[self.contexts[::-1, rows].T]

    @cached_property
    def _keys(self) -> Array:
        return self._pack(self.contexts)

    def _pack(self, words: Array) -> Array:
        return KeySpace([len(self.letters)] * self.depth).pack(words, words.shape[1])

    def find_rows(self, words: Array) -> Array:
        """Return the row of each context, or -1 for one that was never seen."""
        return find(self._keys, self._pack(words))

    def dense(self, rows: Array) -> Array:
        """Return the given rows as an array. Row -1 is all zeros."""
        first = np.searchsorted(self.rows, rows)
        sizes = np.searchsorted(self.rows, rows, side="right") - first
        cells = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(
            sizes.sum()
        )
        table = np.zeros((len(rows), len(self.classes)))
        table[np.repeat(np.arange(len(rows)), sizes), self.outcomes[cells]] = (
            self.weights[cells]
        )
        return table

    def following(self, suffixes: Array) -> Array:
        """Count what followed all the rows that end in each known suffix."""
        table = np.empty((suffixes.shape[1], len(self.classes)))
        lengths = known_lengths(suffixes)
        level = self
        for length in np.unique(lengths)[::-1]:
            level = level.shorten(length)
            chosen = lengths == length
            table[chosen] = level.dense(level.find_rows(suffixes[:length, chosen]))
        return table
