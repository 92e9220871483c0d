"""The probability of each letter after each word, with its count and interval."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import GAP
from .._input.labels.alphabet import MISSING, display_order, label_text, word_texts
from .._input.readers.column import object_array
from .._limits import require_memory, require_time
from .._messages import quote
from .._posterior.dirichlet import WordTables
from .._posterior.marginals import QUANTILE_COST, BetaMarginals, equal_tailed
from .._posterior.tree.posterior import TreePosterior
from .summary import MAX_ROWS, Summary, cut_note

HEADER = ("word", "next", "count", "estimate", "2.5%", "97.5%")


class _Start(str):
    """Text that sorts before any label, so that words of numbers still sort with it."""

    def __lt__(self, other: Any) -> bool:
        return other is not self

    def __gt__(self, other: Any) -> bool:
        return False

    def __reduce__(self) -> Any:
        return str, (str(self),)


START = _Start("(start)")  # opens a word that a start or a gap cuts short


@dataclass(frozen=True, eq=False)
class Transitions:
    """Words, newest letter first and padded if short, and a way to describe some."""

    counts: Counts
    words: Array
    totals: Array
    # From the positions of some words, to their counts, estimates, lows and highs.
    describe: Callable[[Array], tuple[Array, ...]]
    letter_order: Array | None

    @classmethod
    def from_words(
        cls, posterior: WordTables, letter_order: Array | None, level: float = 0.95
    ) -> "Transitions":
        counts = posterior.counts
        return cls(
            counts=counts,
            words=posterior.words,
            totals=counts.totals[counts.word_rows],
            describe=partial(_describe_words, posterior, level),
            letter_order=letter_order,
        )

    @classmethod
    def from_leaves(
        cls, tree: TreePosterior, letter_order: Array | None, level: float = 0.95
    ) -> "Transitions":
        """List the best tree's leaves that have rows. GAP marks where a start ends."""
        leaves = list(enumerate(tree.best_leaves()))
        for depth, (words, rows) in enumerate(tree.best_short_leaves(), start=1):
            marked = np.pad(words, ((0, 1), (0, 0)), constant_values=GAP)
            leaves.append((depth, (marked, rows)))

        longest = max(depth for depth, _ in leaves)
        parts = []
        for depth, (words, rows) in leaves:
            totals = np.append(tree.counts.levels[depth].cells.totals, 0)[rows]
            padded = np.pad(
                words, ((0, longest - depth), (0, 0)), constant_values=MISSING
            )
            parts.append((padded, np.full(len(rows), depth), rows, totals))
        words, depths, rows, totals = map(np.hstack, zip(*parts, strict=True))

        # A single sequence has one start, which says nothing.
        shown = totals > (words == GAP).any(axis=0)
        return cls(
            counts=tree.counts,
            words=words[:, shown],
            totals=totals[shown],
            describe=partial(_describe_leaves, tree, depths[shown], rows[shown], level),
            letter_order=letter_order,
        )

    @property
    def class_order(self) -> Array:
        return display_order(self.counts.classes, self.letter_order)

    def commonest(self, n_words: int) -> Array:
        """Choose the commonest words, and list them in the order of their letters."""
        return self.sorted(np.argsort(-self.totals, kind="stable")[:n_words])

    def sorted(self, chosen: Array, by_latest: bool = False) -> Array:
        """Sort words by their oldest letter first, or by their latest."""
        order = display_order(self.counts.letters, self.letter_order)
        ranks = np.append(np.argsort(order), [-2, -1])
        keys = ranks[self.words[:, chosen]]
        keys = keys[::-1] if by_latest else keys
        return chosen[np.lexsort(keys)] if len(keys) else chosen

    def find(self, words: Any) -> Array:
        """Return the positions of words, each given as a list of letters."""
        every = self.labels(np.arange(len(self.totals)))
        known = {word: position for position, word in enumerate(every)}

        def is_letter(x: Any) -> bool:
            """A string may be one letter, or a word of characters."""
            return not isinstance(x, Iterable) or (isinstance(x, str) and (x,) in known)

        wanted = [(x,) if is_letter(x) else tuple(x) for x in words]
        if not wanted or (absent := [word for word in wanted if word not in known]):
            raise ValueError(
                f"words={quote(wanted and absent)} are not among the model's words. "
                f"Pass some such as {quote(self.labels(self.commonest(2)))}."
            )
        return np.array([known[word] for word in dict.fromkeys(wanted)])

    def labels(self, chosen: Array) -> list[tuple[Any, ...]]:
        """Spell out words, oldest letter first."""
        letters = [*self.counts.letters.tolist(), START, None]
        words = self.words[::-1, chosen].T.tolist()
        return [tuple(letters[x] for x in word if x != MISSING) for word in words]

    def label_array(self, chosen: Array) -> Array:
        """Spell out complete words as the rows of an array, oldest letter first."""
        return self.counts.letters[self.words[::-1, chosen].T]

    def shown(self) -> tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]:
        """Return the rows to print, and a note if there are more."""
        # With many letters, the likeliest few after several words tell the most.
        classes = self.counts.classes
        n_each = len(classes) if len(classes) <= MAX_ROWS // 4 else 5
        chosen = self.commonest(MAX_ROWS // n_each)
        words = self.labels(chosen)
        letters = [[x for x in word if x is not START] for word in words]
        texts = word_texts(letters, self.counts.letters)
        for j, word in enumerate(words):
            if len(letters[j]) < len(word):
                texts[j] = f"{START} {texts[j]}" if letters[j] else START

        rows = []
        for word, observed, *proba in zip(texts, *self.describe(chosen), strict=True):
            likeliest = np.argsort(-proba[0], kind="stable")[:n_each]
            for j in self.class_order[np.isin(self.class_order, likeliest)]:
                cells = (f"{each[j]:.3f}" for each in proba)
                count = f"{observed[j]:,.10g}"
                rows.append((word, label_text(classes[j]), count, *cells))

        n_rows = len(self.totals) * len(classes)
        return tuple(rows), cut_note(len(rows), n_rows, "commonest")

    def numbers(self) -> dict[str, Any]:
        classes = self.counts.classes
        order = self.class_order
        size = len(self.totals) * len(classes)
        remedy = "Use a shorter word."
        require_memory(200 * size, f"A frame of {size:,} rows", remedy)
        require_time(QUANTILE_COST * size, f"A frame of {size:,} intervals", remedy)

        chosen = self.commonest(len(self.totals))
        words = object_array(self.labels(chosen)).repeat(len(classes))
        columns = (each[:, order].ravel() for each in self.describe(chosen))
        values = words, np.tile(classes[order], len(chosen)), *columns
        return dict(zip(HEADER, values, strict=True))

    def summary(self, title: str, notes: list[str]) -> Summary:
        rows, cut = self.shown()
        return Summary(
            title=title,
            header=HEADER,
            rows=rows,
            notes=(*cut, *notes),
            n_label_columns=2,
            numbers=self.numbers,
        )


def _describe_words(
    posterior: WordTables, level: float, chosen: Array
) -> tuple[Array, ...]:
    counts = posterior.counts
    rows = counts.word_rows[chosen]
    words = counts.contexts[:, rows]
    intervals = equal_tailed(posterior.marginals(words), level)
    return counts.dense(rows), posterior.probabilities(words), *intervals


def _describe_leaves(
    tree: TreePosterior, depths: Array, rows: Array, level: float, chosen: Array
) -> tuple[Array, ...]:
    observed = np.empty((len(chosen), len(tree.alpha)))
    for depth in np.unique(depths[chosen]):
        own = depths[chosen] == depth
        observed[own] = tree.counts.levels[depth].cells.dense(rows[chosen[own]])

    mass = observed + tree.alpha
    intervals = equal_tailed(BetaMarginals(mass), level)
    return observed, mass / mass.sum(axis=1, keepdims=True), *intervals
