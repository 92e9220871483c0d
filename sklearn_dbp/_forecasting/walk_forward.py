"""Walk forward with running counts, which give what a refit before each row would."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, factorize_keys, rows_of_each
from .._counts.rows import Rows
from .._counts.training import add_rows
from .._counts.words import is_complete, known_lengths, known_suffixes
from .._input.labels.alphabet import MISSING, positions
from .._input.labels.coding import Coded
from .._input.lags.gaps import Gaps
from .._input.settings import ReadingSettings
from .._input.tables import Histories, warn_of_unknown_letters
from .._messages import Advice
from .._posterior.dirichlet import log_rising, n_log_n, point_estimates, prior_counts
from .._posterior.gaps import GapPosterior
from .._posterior.word_length import ChoiceRule, Scores, longest_default_length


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
        self.suffixes = rows.suffixes.codes
        self.outcomes = rows.outcomes.codes
        self.n_letters = len(rows.lags.labels)
        self.n_classes = len(rows.outcomes.labels)
        self.cutoffs = cutoffs

        # For each word length, a number for each row's context.
        self._contexts = [np.zeros(len(rows), dtype=np.int64)]
        for letters in self.suffixes:
            keys = self._contexts[-1] * (self.n_letters + 1) + letters + 1
            self._contexts.append(factorize_keys(keys, int(keys.max()) + 1)[1])

    def _at_cutoffs(self, increments: Array) -> Array:
        return np.cumsum(increments)[self.cutoffs - 1]

    def following(self, length: int) -> Array:
        """Count each class after each predicted row's context."""
        n_rows = len(self.outcomes)

        # Sort the rows by their cell and then by their number. A cell's rows before a
        # cutoff then form one range.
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
        evidence, likelihood, n_contexts = np.empty(
            (3, len(self.cutoffs), len(lengths))
        )
        for column, (length, alpha) in enumerate(zip(lengths, alphas, strict=True)):
            n_context = _n_earlier(self._contexts[length])
            n_cell = _n_earlier(self._contexts[length] * self.n_classes + self.outcomes)
            n_contexts[:, column] = self._at_cutoffs(n_context == 0)

            # Both scores are a sum over the cells, less a sum over the contexts.
            prior = prior_counts(alpha, self.suffixes[:length], self.n_letters)
            cell_term = partial(log_rising, prior[np.arange(len(prior)), self.outcomes])
            context_term = partial(log_rising, prior.sum(axis=1))
            gains = _gain(cell_term, n_cell) - _gain(context_term, n_context)
            evidence[:, column] = self._at_cutoffs(gains)

            gains = _gain(n_log_n, n_cell) - _gain(n_log_n, n_context)
            likelihood[:, column] = self._at_cutoffs(gains)

        return Scores(
            log_evidence=evidence,
            log_likelihood=likelihood,
            n_contexts=n_contexts,
            n_classes=self.n_classes,
            n_rows=self.cutoffs[:, None],
        )


class WalkForward:
    """The last rows, each to be predicted from the rows before its cutoff."""

    def __init__(
        self, rows: Rows, classes: Array, cutoffs: Array, prior: Any, advice: Advice
    ) -> None:
        self.rows = rows
        self.classes = classes
        self.prior = prior

        lags = rows.suffixes.compact()
        among_classes = positions(lags.labels, classes) != MISSING
        self.letters = classes if among_classes.all() else lags.labels

        self.running = RunningCounts(rows.recoded(self.letters, classes), cutoffs)
        self.suffixes = self.running.suffixes[:, -len(cutoffs) :]
        if not among_classes.all():
            self.suffixes = _hide_unseen_letters(lags, among_classes, cutoffs, advice)

    def _alpha(self, length: int) -> Array:
        return self.prior.pseudo_counts(self.letters, self.classes, length)

    def weigh(self, rule: ChoiceRule) -> tuple[Array, Array, Array]:
        """Return the candidates and, for each row, their posterior and the best."""
        lengths = rule.lengths
        allowed = np.array(True)
        if lengths is None:
            n_words = self.running.n_complete_words()
            longest = longest_default_length(n_words, self.running.cutoffs[:, None])
            lengths = np.arange(longest.max() + 1)
            allowed = lengths <= longest[:, None]

        scores = self.running.scores(lengths, [self._alpha(m) for m in lengths])
        return lengths, *rule.weigh(lengths, scores, allowed)

    def predict(self, lengths: Array, weights: Array) -> Array:
        """Average the `lengths` by each row's `weights`."""
        usable = known_lengths(self.suffixes)
        observed, result = np.zeros((2, len(usable), len(self.classes)))

        for length in range(lengths.max() + 1):
            # A row whose known suffix is shorter keeps the counts of that suffix.
            reached = usable >= length
            observed[reached] = self.running.following(length)[reached]

            for weight in weights.T[lengths == length]:
                words = self.suffixes[:length]
                alpha = prior_counts(self._alpha(length), words, len(self.letters))
                estimates = point_estimates(observed, alpha, self.prior.estimate)
                result += weight[:, None] * estimates
        return result

    def across_gaps(
        self, histories: Histories, settings: ReadingSettings, is_wanted: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the predicted rows that follow a gap, and their probabilities.

        Those depend on all the earlier gaps, so the rows are counted as a stream's are.
        """
        cutoffs = self.running.cutoffs
        first = len(self.rows) - len(cutoffs)
        is_wanted = is_wanted & (self.suffixes[:1] == MISSING).any(axis=0)
        if not is_wanted.any():
            return

        chosen = np.flatnonzero(is_wanted & (histories.lengths()[first:] > 0))

        # Two lags are all that the chain reads, but any lag may hold a new letter.
        rows = self.rows
        if self.letters is self.classes:
            rows = replace(rows, lags=rows.lags[:2])

        training = None
        n_counted = 0
        for alike in rows_of_each(cutoffs[chosen]):
            own = chosen[alike]
            new = slice(n_counted, cutoffs[own[0]])
            training = add_rows(histories.take(new), rows[new], settings, training)
            n_counted = new.stop

            letters = training.counts.letters
            lags = Coded(rows.lags[:, first + own].codes_in(letters), letters)
            gaps = Gaps.in_table(histories.take(first + own), lags, letters)
            if len(gaps.rows):
                posterior = GapPosterior(training)
                last = gaps.last.codes
                yield own[gaps.rows], posterior.probabilities(last, gaps.lengths)


def _hide_unseen_letters(
    lags: Coded, among_classes: Array, cutoffs: Array, advice: Advice
) -> Array:
    """Return the predicted rows' suffixes, up to any letter a refit would not know.

    The classes are the letters until ``X`` shows another one. From then on, only
    those seen in ``X`` are.
    """
    first_row = np.full(len(lags.labels) + 1, lags.shape[1])
    rows = np.broadcast_to(np.arange(lags.shape[1]), lags.shape)
    np.minimum.at(first_row, lags.codes, rows)

    predicted = lags.codes[:, -len(cutoffs) :]
    has_own_letters = first_row[:-1][~among_classes].min() < cutoffs
    was_seen = first_row[predicted] < cutoffs
    known = np.where(has_own_letters, was_seen, among_classes[predicted])

    unseen = predicted[~known & (predicted != MISSING)]
    letters = lags.labels[first_row[:-1] < cutoffs[0]]
    warn_of_unknown_letters(lags.labels[np.unique(unseen)], letters, advice)
    return known_suffixes(np.where(known, predicted, MISSING))
