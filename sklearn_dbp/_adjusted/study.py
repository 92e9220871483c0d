"""Choose the terms and the method that the fits of all word lengths share."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, indicators, number_tuples
from .._counts.counts import Counts
from .._counts.rows import Rows
from .._counts.words import known_suffixes
from .._input.alphabet import MISSING, same_labels
from .._input.time_index import TimeIndex
from .clock import Clock
from .covariates import Covariate
from .curvature import BlockPattern, JointPattern, Pattern
from .model import Adjustments, own_columns
from .problem import GROUPS, WORDS, Problem, Term
from .residuals import differs_by_group, is_trend, letter_events, whiten, word_residuals
from .shares import FEWEST_LAGS, RunningShares
from .sizes import check_classes, choose_joint

_FEWEST_FOR_OWN_EFFECTS = 20  # rows in a typical group, for its own slopes or seasons


class Study:
    """The rows of a fit, and how they become a `Problem` at each word length."""

    def __init__(
        self,
        counts: Counts,
        rows: Rows,
        group_copies: Array,
        time_index: TimeIndex | None = None,
        season: Any = None,
        drift: bool = False,
    ) -> None:
        """Take rows of some weight, coded as in the `counts` of the longest word."""
        check_classes(len(counts.classes))
        circumstances, clock = rows.circumstances, None
        if time_index is not None:
            clock = Clock.learn(rows, time_index, season, drift)
        if clock is not None and not (drift or clock.cycles):
            circumstances = replace(circumstances, timestamps=None)  # so that rows pool
        if len(group_copies) < 2:
            circumstances = replace(circumstances, groups=None)
        self.rows = replace(rows, circumstances=circumstances)
        self.copies = group_copies
        self.weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        covariates = (
            Covariate.learn(*x, self.weights) for x in circumstances.covariates.items()
        )
        self.adjustments = Adjustments(tuple(covariates), clock, len(counts.letters))

        n_groups = 0 if circumstances.groups is None else len(group_copies)
        self._choose_method(counts, n_groups)  # before the terms of all rows are made
        fewest = _FEWEST_FOR_OWN_EFFECTS * group_copies.sum()
        if n_groups and self.weights.sum() >= fewest:
            self._find_own_effects()
            self._choose_method(counts, n_groups)
        if clock is not None and not self.is_joint:
            clock = replace(clock, is_whitened=True)
            self.adjustments = replace(self.adjustments, clock=clock)
        self.features = self._running_shares(counts) if drift and clock else None

    def problem(self, counts: Counts) -> Problem:
        rows, n_classes = self.rows, len(counts.classes)
        suffixes = known_suffixes(rows.lags.codes[: counts.depth])
        circumstances = rows.circumstances
        contexts, numbers = counts.find_rows(suffixes), np.arange(len(rows))
        if self.features is None:  # rows that are alike can be pooled
            examples, numbers = number_tuples(
                [contexts, *circumstances.arrays()], len(rows)
            )
            contexts = contexts[examples]
            suffixes = suffixes[:, examples]
            circumstances = circumstances[examples]
        cells = rows.outcomes.codes.astype(np.intp) * len(contexts) + numbers
        followed = np.bincount(cells, self.weights, n_classes * len(contexts))
        groups = None
        if circumstances.groups is not None:
            members = indicators(circumstances.groups, len(self.copies))
            groups = Term(GROUPS, members, copies=self.copies)
        words = Term(WORDS, indicators(contexts, counts.n_contexts))
        others = self.adjustments.terms(suffixes, circumstances)
        return Problem(followed.reshape(n_classes, -1), words, groups, others)

    def pattern(self, problem: Problem) -> Pattern:
        return JointPattern(problem) if self.is_joint else BlockPattern(problem)

    def _choose_method(self, counts: Counts, n_groups: int) -> None:
        """Choose once, so that the evidence of every length errs alike."""
        few = self.rows[:: 1 + len(self.rows) // 16]
        others = self.adjustments.terms(
            few.suffixes.codes[: counts.depth], few.circumstances
        )
        width = len(counts.classes) - 1
        self.is_joint = choose_joint(
            len(self.rows), width, counts.n_contexts, n_groups, others
        )

    def _find_own_effects(self) -> None:
        """Let a slope or a season differ by group, if the groups' own errors say so."""
        rows, groups = self.rows, self.rows.circumstances.groups
        assert groups is not None
        events = letter_events(rows.outcomes.codes, rows.weights)
        # Taking out the latest letter keeps most memory from passing for a difference.
        latest = (
            rows.lags.codes[0] + 1
            if len(rows.lags)
            else np.zeros(len(rows), dtype=np.intp)
        )
        contexts = number_tuples([groups, latest], len(rows))[1]
        residuals = whiten(word_residuals(events, contexts, rows.weights), rows.weights)
        shares = np.bincount(groups, self.weights)
        weights = self.weights / self.copies[groups]  # within one copy of a group
        sources = tuple(
            tuple(term.key.source)
            for term in self.adjustments.terms(rows.lags.codes[:0], rows.circumstances)
            if term.is_dense
            and not is_trend(
                own_columns(term)[:, 0], rows.circumstances, weights, self.copies
            )
            and differs_by_group(
                residuals, own_columns(term), groups, weights, self.copies
            )
        )
        self.adjustments = replace(
            self.adjustments, by_group=sources, group_shares=shares / shares.sum()
        )

    def _running_shares(self, counts: Counts) -> Array | None:
        """Return each row's features, if the rows have lags enough for them."""
        lags = self.rows.lags.codes
        n_known = np.average(
            np.count_nonzero(lags != MISSING, axis=0), weights=self.weights
        )
        if n_known < FEWEST_LAGS or not same_labels(counts.letters, counts.classes):
            return None
        return RunningShares.learn(counts, len(lags)).features(lags)
