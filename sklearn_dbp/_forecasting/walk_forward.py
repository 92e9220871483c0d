"""Walk forward with running counts, in place of a refit before each row.

Under a fixed prior they give what those refits would, except around gaps. What must be
learnt, such as a prior, comes from refits at a few checkpoints.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, factorize_keys
from .._counts.rows import Rows
from .._counts.starts import is_common
from .._counts.words import follows_gap, is_complete, known_lengths, known_suffixes
from .._input.labels.alphabet import MISSING, positions
from .._input.labels.coding import Coded
from .._input.tables import warn_of_unknown_letters
from .._messages import Advice
from .._posterior.dirichlet import (
    WordTables,
    log_rising,
    n_log_n,
    point_estimates,
    prior_counts,
)
from .._posterior.word_length import ChoiceRule, Scores, longest_default_length


class Plan(NamedTuple):
    """The first `n_exact` rows are refitted, and then the rows grow between refits."""

    n_exact: int
    growth: float


# The loss from estimating goes with one over the rows, so a refit's is exceeded by half
# the growth, of a small part of the whole. The rows after gaps are fewer still.
PRIOR = Plan(n_exact=1, growth=1.04)
GAPS = Plan(n_exact=32, growth=1.12)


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
        self._following: dict[int, Array] = {}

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
            # A row whose known suffix is shorter keeps the counts of that suffix,
            # unless it is a common start.
            reached = usable >= length
            own = self.running.following(length)
            observed[reached] = own[reached]
            is_start = (usable == length - 1) & is_common(own.sum(axis=1))
            observed[is_start] = own[is_start]

            for weight in weights.T[lengths == length]:
                words = self.suffixes[:length]
                alpha = prior_counts(self._alpha(length), words, len(self.letters))
                estimates = point_estimates(observed, alpha, self.prior.estimate)
                result += weight[:, None] * estimates
        return result

    def near_gaps(self, lengths: Array) -> Array:
        """Mark the rows that lack a word of their own length, once any gap has come."""
        suffixes = self.running.suffixes
        after_gap = follows_gap(suffixes, self.rows.exog.history_lengths)
        has_come = np.logical_or.accumulate(after_gap)[-len(lengths) :]
        has_come |= (self.suffixes != suffixes[:, -len(lengths) :]).any(axis=0)
        return has_come & (known_lengths(self.suffixes) < lengths)

    def updated(self, proba: Array, rows: Array, posterior: WordTables) -> Array:
        """Add what followed each word since a refit gave these `rows` their `proba`."""
        words = self.suffixes[: posterior.depth, rows]
        if posterior.depth not in self._following:
            self._following[posterior.depth] = self.running.following(posterior.depth)

        so_far = self._following[posterior.depth][rows]
        since = so_far - posterior.counts.following(words)
        mass = posterior.concentration(words).sum(axis=1, keepdims=True) * proba
        mass += since * is_complete(words)[:, None]
        return mass / mass.sum(axis=1, keepdims=True)


def checkpoints(cutoffs: Array, plan: Plan) -> Array:
    """Move each cutoff back to the latest refit."""
    distinct = np.unique(cutoffs)
    refits = distinct[: plan.n_exact].tolist()
    while (later := distinct[distinct > refits[-1] * plan.growth]).size:
        refits.append(later[0])
    return np.take(refits, np.searchsorted(refits, cutoffs, side="right") - 1)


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
