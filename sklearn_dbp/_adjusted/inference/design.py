"""The design of a fit: the terms and the method that all word lengths share."""

from dataclasses import replace
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..._arrays import Array, factorize_rows, indicators
from ..._counts.counts import Counts
from ..._counts.rows import Exogenous, Rows
from ..._counts.words import follows_gap, known_suffixes, mark_gaps
from ..._diagnostics.residuals import letter_events, whiten, word_residuals
from ..._input.labels.alphabet import MISSING
from ..._input.labels.coding import Values
from ..._input.time.index import TimeIndex
from ..._posterior.gaps.posterior import GapPosterior
from .. import constants
from ..terms.adjustments import Adjustments, varying_columns
from ..terms.covariates import Covariate
from ..terms.gap_term import held_out_logits
from ..terms.late_starts import has_late_starts, late_starts
from ..terms.running_shares import RunningShares
from ..terms.term import GROUPS, WORDS, Term
from ..terms.time_basis import TimeBasis
from .cost import check_classes, choose_joint
from .hessian import BlockSparsity, JointSparsity, Sparsity
from .objective import Objective


class Design:
    """The rows of a fit, from which it builds an `Objective` for each word length."""

    def __init__(
        self,
        counts: Counts,
        rows: Rows,
        group_copies: Array,
        time_index: TimeIndex | None = None,
        season: Any = None,
        drift: bool = False,
        after_gaps: GapPosterior | None = None,
        has_repeats: bool = False,
    ) -> None:
        """Take rows of positive weight, coded as in the longest word's `counts`.

        The last two arguments ask for the terms of the last known letter.
        """
        check_classes(len(counts.classes))

        time_basis = None
        if time_index is not None:
            time_basis = TimeBasis.learn(rows, time_index, season, drift)

        # Drop what no term uses, so that equal rows can be pooled.
        exog = rows.exog
        if time_basis is not None and not (drift or time_basis.cycles):
            exog = replace(exog, time=None)
        if len(group_copies) < 2:
            exog = replace(exog, groups=None)

        self.rows = replace(rows, exog=exog)
        self.copies = group_copies
        self.weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        self.adjustments = Adjustments(
            covariates=tuple(starmap(self._covariate, exog.covariates.items())),
            time_basis=time_basis,
            n_letters=len(counts.letters),
            has_late_starts=drift and has_late_starts(exog, self.weights),
        )

        # One method serves all lengths, so that their errors are alike. Choosing it may
        # refuse the fit, so do that before the terms of all the rows are made.
        self.is_joint = self.affords_joint(counts)
        fewest = constants.FEWEST_ROWS_FOR_SLOPES * group_copies.sum()
        if exog.groups is not None and self.weights.sum() >= fewest:
            self._find_random_slopes()
            self.is_joint = self.affords_joint(counts)

        # A block-diagonal Hessian needs effects whose priors are independent.
        if time_basis is not None and not self.is_joint:
            time_basis = replace(time_basis, is_whitened=True)
            self.adjustments = replace(self.adjustments, time_basis=time_basis)

        has_drift = drift and time_basis is not None
        self.running_shares = self._running_shares(counts) if has_drift else None

        self.has_repeats = has_repeats
        self.after_gaps = after_gaps

    @cached_property
    def _gap_logits(self) -> Array | None:
        if self.after_gaps is None:
            return None
        return held_out_logits(self.after_gaps, self.rows)

    def objective(self, counts: Counts) -> Objective:
        suffixes = known_suffixes(self.rows.lags.codes[: counts.depth])
        contexts = self.contexts(counts)
        exog = self.rows.exog

        # Rows that are alike can be pooled, unless each has its own running shares.
        numbers = np.arange(len(self.rows))
        gap_logits = self._gap_logits if counts.depth else None
        if self.running_shares is None:
            keys = [contexts, *exog.arrays()]
            keys += [] if gap_logits is None else list(gap_logits)
            if self.adjustments.has_late_starts:
                keys.append(late_starts(exog, len(numbers)))

            examples, numbers = factorize_rows(keys, len(numbers))
            gap_logits = None if gap_logits is None else gap_logits[:, examples]
            contexts = contexts[examples]
            suffixes = suffixes[:, examples]
            exog = exog[examples]

        n_classes = len(counts.classes)
        cells = self.rows.outcomes.codes.astype(np.intp) * len(contexts) + numbers
        followed = np.bincount(cells, self.weights, n_classes * len(contexts))

        groups = None
        if exog.groups is not None:
            members = indicators(exog.groups, len(self.copies))
            groups = Term(GROUPS, members, copies=self.copies)

        return Objective(
            counts=followed.reshape(n_classes, -1),
            words=Term(WORDS, indicators(contexts, counts.n_contexts)),
            groups=groups,
            others=self.adjustments.terms(suffixes, exog),
            repeats=self._repeats(counts),
            gap_logits=gap_logits,
        )

    def _repeats(self, counts: Counts) -> Array | None:
        if not (self.has_repeats and counts.depth and counts.is_paired):
            return None
        return counts.classes_of_letters[counts.contexts[0]]

    def sparsity(self, objective: Objective) -> Sparsity:
        return JointSparsity(objective) if self.is_joint else BlockSparsity(objective)

    def _covariate(self, name: str, values: Values) -> Covariate:
        covariate = Covariate.learn(name, values, self.weights)
        if (groups := self.rows.exog.groups) is None:
            return covariate
        return covariate.with_groups(values, groups, self.weights, self.copies)

    def contexts(self, counts: Counts) -> Array:
        """Return each row's context."""
        suffixes = known_suffixes(self.rows.lags.codes[: counts.depth])
        as_start = counts.find_rows(suffixes)
        if not counts.has_gap_contexts:
            return as_start

        # Rare gaps are counted with the starts, and a lone start with the gaps.
        as_gap = counts.find_rows(mark_gaps(suffixes, True))
        after_gap = follows_gap(suffixes, self.rows.exog.history_lengths)
        return np.where((after_gap & (as_gap >= 0)) | (as_start < 0), as_gap, as_start)

    def affords_joint(self, counts: Counts) -> bool:
        """Whether the words of these `counts` leave room for the joint Hessian."""
        few = self.rows[:: 1 + len(self.rows) // 16]
        return choose_joint(
            n_rows=len(self.rows),
            width=len(counts.classes) - 1,
            n_words=counts.n_contexts,
            n_groups=0 if self.rows.exog.groups is None else len(self.copies),
            others=self.adjustments.terms(few.suffixes.codes[: counts.depth], few.exog),
        )

    def _find_random_slopes(self) -> None:
        """Give a covariate or a season random slopes, if its residuals need them."""
        rows = self.rows
        groups = rows.exog.groups
        assert groups is not None

        # Conditioning on the latest letter keeps most memory out of the test.
        latest = rows.lags.codes[0] if len(rows.lags) else np.zeros_like(groups)
        _, contexts = factorize_rows([groups, latest], len(rows))
        events = letter_events(rows.outcomes.codes, rows.weights)
        residuals = whiten(word_residuals(events, contexts, rows.weights), rows.weights)

        weights = self.weights / self.copies[groups]  # within one copy of a group
        sources = []
        for term in self.adjustments.terms(rows.lags.codes[:0], rows.exog):
            if not term.is_dense:
                continue
            columns = varying_columns(term)
            if _is_trend(columns[:, 0], rows.exog, weights, self.copies):
                continue
            if _slopes_differ(residuals, columns, groups, weights, self.copies):
                sources.append(tuple(term.key.source))

        totals = np.bincount(groups, self.weights)
        self.adjustments = replace(
            self.adjustments,
            by_group=tuple(sources),
            group_shares=totals / totals.sum(),
        )

    def _running_shares(self, counts: Counts) -> Array | None:
        """Return shape (n_shares, K, n_rows), if the rows have enough lags."""
        lags = self.rows.lags.codes
        n_known = np.average((lags != MISSING).sum(axis=0), weights=self.weights)
        are_all_classes = (counts.shown_classes[:-2] != MISSING).all()
        if n_known < constants.FEWEST_LAGS or not are_all_classes:
            return None
        return RunningShares.learn(counts, len(lags)).log_ratios(lags)


def _is_trend(values: Array, exog: Exogenous, weights: Array, copies: Array) -> bool:
    """Whether a column seldom crosses its mean within a typical group.

    A random slope on such a trend would fit whatever else changed over the same time,
    and would extrapolate it. `values` and `weights` have shape (n_rows,), and `copies`
    has shape (n_groups,).
    """
    groups = exog.groups
    coordinates = exog.time
    if groups is None or coordinates is None:
        return False

    # Rows that share a group and a time have no order, so take their mean.
    examples, numbers = factorize_rows([groups, coordinates.elapsed], len(groups))
    means = np.bincount(groups, weights * values) / np.bincount(groups, weights)
    is_high = np.bincount(numbers, weights * (values - means[groups])) > 0

    groups = groups[examples]
    crosses = (is_high[1:] != is_high[:-1]) & (groups[1:] == groups[:-1])
    is_slow = np.bincount(groups[1:], crosses, len(copies)) < constants.FEWEST_CROSSINGS
    return bool(copies @ is_slow >= copies.sum() / 2)


def _slopes_differ(
    residuals: Array, columns: Array, groups: Array, weights: Array, copies: Array
) -> bool:
    """Test whether the residuals' slopes on some columns differ among the groups.

    A group's slope is its score over its information. Cochran's Q sums the squared
    distances of the slopes from their mean, each times its information. `residuals` has
    shape (n_letters, n_rows), and `columns` has shape (n_rows, n_columns).
    """
    totals = np.bincount(groups, weights)
    statistic = 0.0
    freedom = 0.0

    for column in columns.T:
        centred = column - (np.bincount(groups, weights * column) / totals)[groups]
        for each in residuals:
            scores = np.bincount(groups, weights * centred * each)
            informations = np.bincount(groups, weights * np.square(centred * each))

            # A group in which the column never changes has no slope.
            has_slope = informations > 1e-9
            n_slopes = float(copies @ has_slope)
            if n_slopes <= 1:
                continue

            slopes = scores[has_slope] / informations[has_slope]
            precisions = (copies * informations)[has_slope]
            mean = np.average(slopes, weights=precisions)
            statistic += float(precisions @ np.square(slopes - mean))
            freedom += n_slopes - 1

    return freedom > 0 and chdtrc(freedom, statistic) < constants.RANDOM_SLOPE_LEVEL
