"""Predict each distinct row once, a block at a time."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, factorize_rows, row_blocks
from .._counts.rows import NO_EXOG, Exogenous
from .._counts.words import distinct_histories
from .._input.labels.alphabet import MISSING
from .predictor import Predictor

# A relative gap. It is above the rounding of a solver, which loses up to four of the
# sixteen digits, and below one count in 10**10.
_TIE = 1e-11


class Queries:
    """Rows to predict. Those that are alike are predicted once."""

    def __init__(
        self, lags: Array, exog: Exogenous, n_letters: int, n_classes: int
    ) -> None:
        self.n_classes = n_classes
        self.exog = exog
        if exog.arrays():  # they seldom repeat
            self.lags = lags
            self.numbers = np.arange(lags.shape[1])
            return

        self.lags, self.numbers = distinct_histories(lags, n_letters)
        self.exog = NO_EXOG
        if exog.history_lengths is not None:
            self._add_short_rows(exog)

    def _add_short_rows(self, exog: Exogenous) -> None:
        """Tell apart the rows whose lags have a blank, by what lies further back."""
        n_words = self.lags.shape[1]
        is_short = (self.lags <= MISSING).any(axis=0)
        rows = np.flatnonzero(is_short.take(self.numbers))
        keys = [self.numbers[rows], *exog[rows].history_keys(len(self.lags))]
        examples, numbers = factorize_rows(keys, len(rows))

        # One row stands for each complete word, and then one for each kind of those.
        firsts = np.empty(n_words, dtype=np.intp)
        firsts[self.numbers] = np.arange(len(self.numbers))
        sources = np.append(firsts[~is_short], rows[examples])
        self.lags = self.lags[:, self.numbers[sources]]
        self.exog = exog[sources]
        if len(rows):
            self.numbers = (np.cumsum(~is_short) - 1).take(self.numbers)
            self.numbers[rows] = len(sources) - len(examples) + numbers

    def proba(self, predictor: Predictor) -> Array:
        """Return every row's probabilities, with no second array of that size."""
        blocks = list(row_blocks(self.lags.shape[1], self.n_classes))
        if len(blocks) == 1 or 8 * self.lags.shape[1] <= len(self.numbers):
            distinct = np.vstack([self._predict(predictor, block) for block in blocks])
            return distinct.take(self.numbers, axis=0)

        proba = np.empty((len(self.numbers), self.n_classes))
        for rows, numbers, found in self._in_blocks(predictor):
            for part in row_blocks(len(rows), self.n_classes):
                proba[rows[part]] = found[numbers[part]]
        return proba

    def proba_of(self, predictor: Predictor, outcomes: Array) -> Array:
        """Return the probability of each row's own outcome alone."""
        proba = np.empty(len(outcomes))
        for rows, numbers, found in self._in_blocks(predictor):
            proba[rows] = found[numbers, outcomes[rows]]
        return proba

    def _predict(self, predictor: Predictor, block: slice) -> Array:
        lags = self.lags[:, block]
        exog = self.exog[block]
        return settle_ties(predictor.probabilities(lags, exog))

    def _in_blocks(self, predictor: Predictor) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some rows, their places in a block of probabilities, and that block."""
        order = np.argsort(self.numbers)
        for block in row_blocks(self.lags.shape[1], self.n_classes):
            limits = [block.start, block.stop]
            ends = np.searchsorted(self.numbers, limits, sorter=order)
            rows = order[slice(*ends)]
            found = self._predict(predictor, block)
            yield rows, self.numbers[rows] - block.start, found


def settle_ties(proba: Array) -> Array:
    """Make the probabilities in a row equal, in place, where only rounding parts them.

    Their last bits depend on the processor, and their logs may round to one number.
    Once they are equal, every ranking of the classes agrees on every machine.
    """
    for block in row_blocks(*proba.shape):
        part = proba[block]
        ranked = np.sort(part, axis=1)
        gaps = np.diff(ranked, axis=1)
        tied = gaps <= _TIE * ranked[:, 1:]
        rows = np.flatnonzero((tied & (gaps > 0)).any(axis=1))

        # Each run of tied probabilities takes the value of its lowest.
        ranked = ranked[rows]
        ranked[:, 1:][tied[rows]] = 0
        order = np.argsort(part[rows], axis=1)
        part[rows[:, None], order] = np.maximum.accumulate(ranked, axis=1)
    return proba
