"""Sparse counts of what followed each context, and the tree of their suffixes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, find, joined_ranges, tally
from .._input.labels.alphabet import MISSING


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell ``i`` says that ``classes[outcomes[i]]`` followed context ``rows[i]``.

    It did so with total weight ``weights[i] > 0``. The cells are sorted by row, then
    by outcome, and the last row has one.
    """

    classes: Array
    rows: Array
    outcomes: Array
    weights: Array

    @property
    def n_contexts(self) -> int:
        return int(self.rows[-1]) + 1 if len(self.rows) else 0

    @cached_property
    def totals(self) -> Array:
        """The weight of each context."""
        return np.bincount(self.rows, self.weights, self.n_contexts)

    @cached_property
    def _extents(self) -> tuple[Array, Array]:
        """Each row's first cell and number of cells. The last entries serve row -1."""
        sizes = np.bincount(self.rows, minlength=self.n_contexts + 1)
        return sizes.cumsum() - sizes, sizes

    def cells_of(self, rows: Array) -> tuple[Array, Array]:
        """Return the cells of these rows, after the position in `rows` of each."""
        firsts, sizes = (each.take(rows) for each in self._extents)
        return np.arange(len(rows)).repeat(sizes), joined_ranges(firsts, sizes)

    def weight_of(self, rows: Array, outcomes: Array) -> Array:
        """Return the weight of one cell in each row, each of which must exist."""
        owners, cells = self.cells_of(rows)
        return self.weights[cells[self.outcomes[cells] == outcomes[owners]]]

    def dense(self, rows: Array) -> Array:
        """Return the given rows as an array. Row -1 is all zeros."""
        owners, cells = self.cells_of(rows)
        counts = np.zeros((len(rows), len(self.classes)))
        counts[owners, self.outcomes[cells]] = self.weights[cells]
        return counts

    def pooled(self, parents: Array, weights: Array) -> "Cells":
        """Add up these `weights` of the cells, over the rows that share a parent."""
        if len(parents) and parents[-1] == len(parents) - 1:
            return Cells(self.classes, self.rows, self.outcomes, weights)  # none shares
        n_classes = len(self.classes)
        keys = (parents * n_classes).take(self.rows)
        keys += self.outcomes
        n_parents = int(parents[-1]) + 1 if len(parents) else 0
        keys, totals = tally(keys, n_parents * n_classes, weights)
        rows = keys // n_classes
        outcomes = (keys - rows * n_classes).astype(self.outcomes.dtype)
        return Cells(self.classes, rows, outcomes, totals)


@dataclass(frozen=True, eq=False)
class Level:
    """The suffixes of one length that the data hold, in sorted order.

    Each is its parent, one level up, with one older letter. That letter is MISSING
    where a known suffix has ended, and in all the levels below.
    """

    cells: Cells
    parents: Array
    oldest: Array
    examples: Array  # for each, one of the longest contexts that end in it
    n_letters: int

    @property
    def is_complete(self) -> Array:
        return self.oldest != MISSING

    @cached_property
    def _keys(self) -> Array:
        return self._key(self.parents, self.oldest)

    def _key(self, parents: Array, oldest: Array) -> Array:
        return parents * (self.n_letters + 1) + oldest + 1

    def children(self, parents: Array, oldest: Array) -> Array:
        """Return the row of each parent's child, or -1 if either was never seen."""
        return find(self._keys, self._key(parents, oldest))


def build_levels(contexts: Array, cells: Cells, n_letters: int) -> list[Level]:
    """Sum sorted contexts over their oldest letter, again and again, to the root."""
    depth, n_contexts = contexts.shape
    # How many of the latest letters each context shares with the one before it.
    shared = np.zeros(n_contexts, dtype=np.int16)
    alike = np.arange(n_contexts) > 0
    for lag in contexts:
        alike[1:] &= lag[1:] == lag[:-1]
        shared += alike
    shared[:1] = -1
    levels, examples = [], np.arange(n_contexts)
    in_order = examples
    for length in range(depth, 0, -1):
        oldest = contexts[length - 1].take(examples)
        starts = shared < length - 1
        if starts.all():  # long words are mostly distinct: share the arrays
            parents = in_order[: len(examples)]
            levels.append(Level(cells, parents, oldest, examples, n_letters))
            continue
        parents = np.cumsum(starts) - 1
        levels.append(Level(cells, parents, oldest, examples, n_letters))
        cells = cells.pooled(parents, cells.weights)
        examples, shared = examples[starts], shared[starts]
    root = np.zeros(len(examples), dtype=np.intp)
    return [Level(cells, root, root, examples, n_letters), *reversed(levels)]


def descend(levels: Sequence[Level], suffixes: Array) -> Iterator[Array]:
    """Yield each suffix's row in each level from the root down, or -1."""
    rows = np.full(suffixes.shape[1], levels[0].cells.n_contexts - 1)
    yield rows
    for level, oldest in zip(levels[1:], suffixes, strict=False):
        rows = level.children(rows, oldest)
        yield rows
