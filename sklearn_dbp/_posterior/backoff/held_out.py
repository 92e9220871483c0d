"""Training rows, each to be predicted from all the others.

Leaving a row out only takes one from its counts, so nothing is ever refitted.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, stratified_sample
from ..._counts.cells import Cells, descend
from ..._counts.counts import Counts
from . import constants

# A few dozen weights need no more held-out rows than this, or than fill these arrays.
_MOST_ROWS = 2**13
_MOST_BY_CLASS = 2**21
_MOST_BY_LAG = 2**17


@dataclass(frozen=True, eq=False)
class HeldOut:
    suffixes: Array
    outcomes: Array
    weights: Array
    own_weights: Array  # what leaving it out removes: one copy, or a whole fraction
    path: list[Array]  # each row's node in each level of the counts

    @classmethod
    def choose(cls, counts: Counts) -> "HeldOut":
        """Take every distinct row, or a sample if they are many."""
        by_class = _MOST_BY_CLASS // len(counts.classes)
        by_lag = _MOST_BY_LAG // (counts.depth + 1)
        most = max(min(_MOST_ROWS, by_class, by_lag), 256)

        chosen, weights = stratified_sample(counts.weights, most)
        suffixes = counts.contexts.take(counts.rows[chosen], axis=1)
        return cls(
            suffixes=suffixes,
            outcomes=counts.outcomes[chosen],
            weights=weights,
            own_weights=np.minimum(counts.weights[chosen], 1),
            path=list(descend(counts.levels, suffixes)),
        )

    def __len__(self) -> int:
        return len(self.outcomes)

    def class_factors(self, proba: Array, counts: Counts) -> Array:
        """Return what scales the rows' `proba`, so each class comes as often as it did.

        The log loss hardly notices a rare class that is off by a third, but the chance
        of ever reaching it is then off by as much.
        """
        totals = counts.class_totals
        seen = totals * (self.weights.sum() / (totals.sum() or 1))
        pseudo_rows = constants.CLASS_PSEUDO_ROWS
        return (seen + pseudo_rows) / (self.weights @ proba + pseudo_rows)

    def others(self, cells: Cells, rows: Array) -> tuple[Array, Array, Array]:
        """Return the cells of these `rows` without each held row's own weight.

        They come as the held row that each belongs to, its class and its count.
        """
        owners, found = cells.cells_of(rows)
        classes = cells.outcomes[found]
        own = (classes == self.outcomes[owners]) * self.own_weights[owners]
        return owners, classes, np.maximum(cells.weights[found] - own, 0)
