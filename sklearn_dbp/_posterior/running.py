"""What a refit before each row would have counted, for all rows at once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Array, number_keys
from .._counts.rows import Rows
from .._counts.words import is_complete
from .dirichlet import log_rising, n_log_n, prior_counts
from .word_length import Scores


def _n_earlier(keys: Array) -> Array:
    """Count the earlier rows that have each row's key."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), dtype=np.intp)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def _gain(term: Callable[[Array], Array], n_earlier: Array) -> Array:
    """Return what each row adds to a sum of `term` over the counts."""
    return term(n_earlier + 1.0) - term(n_earlier)


class RunningCounts:
    """Counts of the rows before each cutoff, for the last ``len(cutoffs)`` rows."""

    def __init__(self, rows: Rows, cutoffs: Array) -> None:
        self.suffixes, self.outcomes = rows.suffixes.codes, rows.outcomes.codes
        self.n_letters = len(rows.lags.labels)
        self.n_classes = len(rows.outcomes.labels)
        self.cutoffs = cutoffs
        # For each word length, a number for each row's context.
        self._contexts = [np.zeros(len(rows), dtype=np.int64)]
        for letters in self.suffixes:
            keys = self._contexts[-1] * (self.n_letters + 1) + letters + 1
            self._contexts.append(number_keys(keys, int(keys.max()) + 1)[1])

    def _at_cutoffs(self, increments: Array) -> Array:
        return np.cumsum(increments)[self.cutoffs - 1]

    def following(self, length: int) -> Array:
        """Count each class after each predicted row's context."""
        n_rows = len(self.outcomes)
        cells = self._contexts[length] * self.n_classes
        events = np.sort((cells + self.outcomes) * n_rows + np.arange(n_rows))
        first = (cells[-len(self.cutoffs) :, None] + np.arange(self.n_classes)) * n_rows
        last = first + self.cutoffs[:, None]
        return np.searchsorted(events, last) - np.searchsorted(events, first)

    def n_complete_words(self) -> Array:
        """Count the distinct complete words of each length from 1 on."""
        n_words = np.empty((len(self.cutoffs), len(self.suffixes)))
        for length, contexts in enumerate(self._contexts[1:], start=1):
            is_new = (_n_earlier(contexts) == 0) & is_complete(self.suffixes[:length])
            n_words[:, length - 1] = self._at_cutoffs(is_new)
        return n_words

    def scores(self, lengths: Array, alphas: list[Array]) -> Scores:
        """Score each length, by following how each row changes each sum."""
        columns = np.empty((3, len(self.cutoffs), len(lengths)))
        for column, (length, alpha) in enumerate(zip(lengths, alphas, strict=True)):
            n_context = _n_earlier(self._contexts[length])
            n_cell = _n_earlier(self._contexts[length] * self.n_classes + self.outcomes)
            prior = prior_counts(alpha, self.suffixes[:length], self.n_letters)
            of_cell = partial(log_rising, prior[np.arange(len(prior)), self.outcomes])
            of_context = partial(log_rising, prior.sum(axis=1))
            columns[:, :, column] = [
                self._at_cutoffs(_gain(of_cell, n_cell) - _gain(of_context, n_context)),
                self._at_cutoffs(_gain(n_log_n, n_cell) - _gain(n_log_n, n_context)),
                self._at_cutoffs(n_context == 0),
            ]
        evidence, likelihood, n_contexts = columns
        n_rows = self.cutoffs[:, None]
        return Scores(evidence, likelihood, n_contexts, self.n_classes, n_rows)
