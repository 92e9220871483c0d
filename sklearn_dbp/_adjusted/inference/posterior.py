"""The fitted adjusted model: its posterior, predictions and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_matrix, diags, identity, kron

from ..._arrays import Array, factorize_rows, indicators, joined_ranges, row_blocks
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._counts.rows import Exogenous
from ..._counts.starts import is_common, own_share
from ..._counts.words import (
    distinct_histories,
    follows_gap,
    is_after_gap,
    is_complete,
    known_lengths,
)
from ..._forecasting.predictor import Predictor, marked_suffixes
from ..._input.labels.alphabet import MISSING
from ..._input.labels.coding import Coded
from ..._input.time.index import TimeCoordinates
from ..._pickling import record
from ..._posterior.marginals import LogitNormalMarginals, WidenedMarginals
from ..intercepts.nodes import normal_nodes
from ..terms.adjustments import Adjustments, varying_columns
from ..terms.covariates import Covariate
from ..terms.gap_term import GapTerm
from ..terms.positions import PositionCounts
from ..terms.running_shares import RunningShares
from ..terms.term import GROUPS, WORDS, Key, Term, term_slices
from .averaging import average_over_slopes, slope_loadings
from .hessian import times_each
from .objective import contrasts, softmax_and_logs
from .quadrature import can_average

_UNIFORM_VARIANCE = np.pi**2 / 3  # of the log-odds of two letters, under the prior


@dataclass(frozen=True, eq=False)
class _DistinctWords:
    """A short history may stand for thousands of words, so each is worked out once."""

    numbers: Array  # which of them each row has
    weights: Any  # on the contexts
    is_unseen: Array


@record("adjusted_posterior")
@dataclass(frozen=True, eq=False)
class AdjustedPosterior(Predictor):
    """A normal approximation to the posterior, stored as the factors of `Hessian`.

    `params` has shape (n_effects, K - 1), and `block_covariances` has shape (n_leading,
    K - 1, K - 1). A `contrast` is a sparse matrix of shape (n, n_effects), whose rows
    are linear combinations of the effects.
    """

    counts: Counts
    adjustments: Adjustments
    n_groups: int
    params: Array
    block_covariances: Array
    response: tuple[Array, Array, Array]  # A^-1 B, as the arrays of a CSR matrix
    root: Array
    coefs: Array  # of the running shares
    group_covariance: Array
    running_shares: RunningShares | None = None
    gap_term: GapTerm | None = None
    time_offsets: Array | None = None  # see `unknown_times.py`
    positions: PositionCounts | None = None

    @property
    def depth(self) -> int:
        n_lags = 0 if self.running_shares is None else self.running_shares.n_lags
        return max(self.counts.depth, n_lags)

    @cached_property
    def slices(self) -> dict[Key, slice]:
        """Each term's rows among the `params`, but for the groups' and the words'."""
        # The terms of no rows at all still have their sizes.
        none = np.empty(0, dtype=np.int8)
        blanks = {
            each.name: none * 1.0 if each.levels is None else Coded(none, each.levels)
            for each in self.adjustments.covariates
        }
        suffixes = np.empty((self.counts.depth, 0), dtype=np.int8)
        terms = self.adjustments.terms(suffixes, Exogenous(blanks))
        return term_slices(terms, self.n_groups + self.counts.n_contexts)

    def contrast(self, key: Key, weights: Any) -> Any:
        """Return the contrast that puts rows of `weights` on one term's effects."""
        if key in (GROUPS, WORDS):
            start = 0 if key == GROUPS else self.n_groups
        else:
            start = self.slices[key].start

        weights = csr_matrix(weights)
        shape = weights.shape[0], len(self.params)
        return csr_matrix(
            (weights.data, weights.indices + start, weights.indptr), shape
        )

    def typical_contrast(self, contexts: Array) -> Any:
        """Return the contrast of some contexts, at the training rows' average.

        Numbers, seasons and the drift are centred there already, and a typical group
        has no effect. That leaves the categories.
        """
        contrast = self.contrast(WORDS, indicators(contexts, self.counts.n_contexts))
        latest = self.counts.contexts[:1, contexts]
        for covariate in self.adjustments.covariates:
            contrast += self._typical_category(covariate, latest)
        return contrast

    def _typical_category(self, covariate: Covariate, latest: Array) -> Any:
        """`latest` holds each row's latest letter, in a first axis that m=0 lacks."""
        key = Key(covariate.source)
        n_rows = latest.shape[1]
        if covariate.shares is None or key not in self.slices:
            return csr_matrix((n_rows, len(self.params)))

        contrast = self.contrast(key, np.tile(covariate.shares, (n_rows, 1)))
        if (by_letter := Key(key.source, "latest letter")) in self.slices:
            letters = indicators(latest[0], self.adjustments.n_letters)
            contrast += self.contrast(by_letter, kron(covariate.shares[None], letters))
        return contrast

    def averaged(self, key: Key) -> Any:
        """Return the contrast that selects a term's effects.

        If the term has random slopes, it adds their average over the groups. Either
        part can make up for the other, so only their sum is well determined.
        """
        span = self.slices[key]
        by_group = Key(key.source, "group")
        contrast = indicators(np.r_[span], len(self.params))

        if not key.by and by_group in self.slices:
            own = varying_columns(Term(key, np.eye(span.stop - span.start)))
            weights = kron(csr_matrix(self.adjustments.group_shares), own, "csr")
            contrast += weights @ self.averaged(by_group)
        return contrast

    def typical(self) -> "AdjustedPosterior":
        """Return a predictor for a typical time, group and covariates."""
        params = self.params.copy()
        contexts = np.arange(self.counts.n_contexts)
        params[self.n_groups + contexts] = self.typical_contrast(contexts) @ self.params

        none = Adjustments((), None, self.adjustments.n_letters)
        return replace(self, params=params, adjustments=none)

    def typical_but_for_time(self) -> "AdjustedPosterior":
        """Return a predictor for a typical group and covariates, at any time."""
        typical = self.typical()
        timed = replace(typical.adjustments, time_basis=self.adjustments.time_basis)
        keys = replace(typical, adjustments=timed).slices
        others = [self.params[self.slices[key]] for key in keys]
        leading = typical.params[: self.n_groups + self.counts.n_contexts]
        return replace(typical, adjustments=timed, params=np.vstack([leading, *others]))

    def effects_of(self, terms: Sequence[Term]) -> Any:
        """Add up some terms at the posterior means: (n_rows, K - 1), or 0 for none."""
        return sum(x.columns @ self.params[self.slices[x.key]] for x in terms)

    def word_effects(
        self, suffixes: Array, is_pooled: Any = False, is_unknown: Array | None = None
    ) -> Array:
        """Return shape (n_rows, K - 1), averaged over any unknown time terms."""
        words = self._distinct_words(suffixes, is_pooled)
        own = self.params[self.n_groups :][: self.counts.n_contexts]
        effects = (words.weights @ own)[words.numbers]
        return effects + self._time_offsets(words, is_unknown)

    def _time_offsets(self, words: _DistinctWords, is_unknown: Array | None) -> Any:
        if self.time_offsets is None or is_unknown is None:
            return 0.0
        return sum(
            rows[:, None] * (words.weights @ offsets)[words.numbers]
            for rows, offsets in zip(is_unknown, self.time_offsets, strict=False)
            if rows.any()
        )

    def unknown_time_terms(self, time: TimeCoordinates | None, n_rows: int) -> Array:
        """Mark the rows that take each of the `time_offsets`."""
        basis = self.adjustments.time_basis
        if basis is None or self.time_offsets is None:
            return np.empty((0, n_rows), dtype=bool)
        return basis.unknown_terms(time, n_rows)

    def time_effects(self, time: TimeCoordinates | None, n_rows: int) -> Array:
        """Return what the drift and the seasons add for a typical group."""
        basis = self.adjustments.time_basis
        terms = [] if basis is None else basis.terms(time, n_rows)
        return np.zeros((n_rows, self.params.shape[1])) + self.effects_of(terms)

    def lasting_effects(self, lags: Array, exog: Exogenous) -> Array:
        """Guess what the covariates added to a row's earlier letters, beyond the usual.

        The best linear guess at another value in the same group is the row's own
        departure from the mean, times the intraclass correlation.
        """
        latest = lags[: min(self.counts.depth, 1)]
        effects = np.zeros((lags.shape[1], self.params.shape[1]))
        for covariate, values in zip(
            self.adjustments.covariates, exog.covariates.values(), strict=True
        ):
            letters = latest[0] if len(latest) else None
            own = covariate.terms(values, letters, self.adjustments.n_letters)
            typical = self._typical_category(covariate, latest) @ self.params
            departures = self.effects_of(own) - typical
            effects += covariate.intraclass_correlation * departures
        return effects

    def share_logits(self, lags: Array) -> Array | None:
        """Return what any running shares add to the logits: (K, n_rows)."""
        if self.running_shares is None:
            return None
        return np.tensordot(self.coefs, self.running_shares.log_ratios(lags), 1)

    def feature_logits(self, lags: Array, exog: Exogenous) -> Array | None:
        """Return the `share_logits`, plus what the letter before a gap adds."""
        logits = self.share_logits(lags)
        if self.gap_term is None:
            return logits

        follows = np.flatnonzero(follows_gap(lags[:1], exog.history_lengths))
        if len(follows) == 0:
            return logits

        added = np.zeros((len(self.counts.classes), lags.shape[1]))
        added[:, follows] = self.gap_term.hidden_logits[:, None]
        rows, *gaps = exog.gaps_in(lags)
        if len(rows):
            added[:, rows] = self.gap_term.logits(*gaps)
        return added if logits is None else logits + added

    def _gap_variances(self, lags: Array, exog: Exogenous) -> Array:
        variances = np.zeros(lags.shape[1])
        if self.gap_term is not None:
            rows, *gaps = exog.gaps_in(lags)
            if len(rows):
                variances[rows] = self.gap_term.variances(*gaps)
        return variances

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        """Return shape (n_rows, K). A group that is not known is a typical one."""
        proba = self.at_mean_intercepts(lags, exog)
        return self.average_over_intercepts(proba, exog.groups)

    def at_mean_intercepts(self, lags: Array, exog: Exogenous) -> Array:
        """Return the probabilities (n_rows, K), if each group's intercept is exact."""
        suffixes = marked_suffixes(lags[: self.counts.depth], exog)
        terms = self.adjustments.terms(suffixes, exog)
        groups = exog.groups if self.n_groups else None

        # The linear predictor, at the posterior means.
        is_unknown = self.unknown_time_terms(exog.time, lags.shape[1])
        effects = self.word_effects(suffixes, is_unknown=is_unknown)
        effects += self.effects_of(terms)
        if groups is not None:
            effects += indicators(groups, self.n_groups) @ self.params[: self.n_groups]
        proba, logs = softmax_and_logs(effects, self.feature_logits(lags, exog))

        if (loadings := self._slope_loadings) is not None:
            for rows in row_blocks(len(effects), 2 * loadings.shape[1]):
                words = self._distinct_words(suffixes[:, rows])
                contrast = self._model_matrix(words, suffixes[:, rows], exog[rows])
                proba[:, rows] = average_over_slopes(logs[:, rows], contrast @ loadings)
        return proba.T

    @cached_property
    def _slope_loadings(self) -> Array | None:
        """Return a row for each effect, or None with no slopes or no joint Hessian."""
        numbers = [x for x in self.adjustments.covariates if x.levels is None]
        if self.root.size == 0 or not numbers:
            return None

        n_leading, width, _ = self.block_covariances.shape
        rows = np.r_[tuple(self.slices[Key(x.source)] for x in numbers)] - n_leading
        slopes = (rows[:, None] * width + np.arange(width)).ravel()
        response = csr_matrix(self.response, (n_leading * width, len(self.root)))
        return slope_loadings(self.root, response, slopes).reshape(len(self.params), -1)

    def average_over_intercepts(self, proba: Array, groups: Array | None) -> Array:
        """Average `proba` (n_rows, K) over each known group's posterior."""
        if groups is None or self.n_groups == 0 or groups.max(initial=-1) < 0:
            return proba
        if not can_average(self.params.shape[1], self.root.size > 0):
            return proba

        by_class = proba.T
        present, members = np.unique(groups, return_inverse=True)
        roots = self._group_roots[present] * (present >= 0)[:, None, None]
        basis = contrasts(len(by_class))

        averaged = np.zeros_like(by_class)
        for node, weight in zip(*normal_nodes(len(by_class) - 1, 15), strict=True):
            # An intercept multiplies its rows' odds, so no row needs an exponential.
            factors = np.exp(basis @ (roots @ node).T)
            moved = by_class * factors.take(members, axis=1)
            averaged += moved * (weight / moved.sum(axis=0))
        return averaged.T

    def marginals(self, lags: Array, exog: Exogenous) -> WidenedMarginals:
        """The mean of a skewed probability may lie beyond its quantile."""
        proba = self.probabilities(lags, exog)
        return WidenedMarginals(self.logit_normal(lags, exog), proba)

    def logit_normal(self, lags: Array, exog: Exogenous) -> LogitNormalMarginals:
        suffixes = marked_suffixes(lags[: self.counts.depth], exog)
        n_classes = len(self.counts.classes)

        # A pooled history's contrast may have an entry for every context.
        is_pooled = (self.counts.find_rows(suffixes) < 0) | ~is_complete(suffixes)
        row_size = 4 * n_classes**2 + int(is_pooled.mean() * self.counts.n_contexts)

        means, deviations = np.empty((2, suffixes.shape[1], n_classes))
        for rows in row_blocks(len(means), row_size):
            words = self._distinct_words(suffixes[:, rows])
            contrast = self._model_matrix(words, suffixes[:, rows], exog[rows])
            variances = self._gap_variances(lags[:, rows], exog[rows])
            follows = variances > 0
            variances += words.is_unseen[words.numbers] * _UNIFORM_VARIANCE
            if (basis := self.adjustments.time_basis) and exog.time is not None:
                variances += basis.future_variances(exog.time[rows])
            offsets = self._fixed_logits(words, lags[:, rows], exog[rows])

            # After a rare gap the term cancels the words, and so their errors too.
            if self.gap_term is not None and self.gap_term.shift.any():
                cancelled = self.contrast(WORDS, words.weights)[words.numbers]
                cancelled = diags(follows * 1.0) @ cancelled
                offsets += contrasts(n_classes) @ (cancelled @ self.params).T
                contrast -= cancelled
            means[rows], deviations[rows] = self.log_odds_of(
                contrast, variances, offsets
            )
        return LogitNormalMarginals(means, deviations)

    def _fixed_logits(
        self, words: _DistinctWords, lags: Array, exog: Exogenous
    ) -> Array:
        """Return the parts of the logits that are no effects."""
        n_rows = lags.shape[1]
        effects = np.zeros((n_rows, self.params.shape[1]))
        effects += self._time_offsets(words, self.unknown_time_terms(exog.time, n_rows))

        logits = contrasts(len(self.counts.classes)) @ effects.T
        features = self.feature_logits(lags, exog)
        return logits if features is None else logits + features

    def log_odds_of(
        self, contrast: Any, extra_variance: Array, offsets: Array | None = None
    ) -> tuple[Array, Array]:
        """Return each class's log-odds and its standard error, of shape (n, K)."""
        proba, logs = softmax_and_logs(contrast @ self.params, offsets)
        basis = contrasts(len(proba))
        covariances = self.covariances(contrast)
        covariances += extra_variance[:, None, None] * np.eye(basis.shape[1])

        means, deviations = np.empty((2, *proba.T.shape))
        for letter, own in enumerate(logs):
            others = np.delete(logs, letter, axis=0)
            rest = np.logaddexp.reduce(others, axis=0)
            means[:, letter] = own - rest

            # The delta method. The slope of the log-odds is the letter's row of the
            # basis, less the mean of the other rows under their probabilities.
            mean_row = np.exp(others - rest).T @ np.delete(basis, letter, 0)
            slopes = basis[letter] - mean_row
            variances = np.einsum("ni,ni->n", slopes, times_each(covariances, slopes))
            deviations[:, letter] = np.sqrt(variances)
        return means, deviations

    def covariances(self, contrast: Any) -> Array:
        """Return the posterior covariance of each contrast: (n, K - 1, K - 1)."""
        n_leading, width, _ = self.block_covariances.shape
        leading = contrast[:, :n_leading]
        trailing = contrast[:, n_leading:]

        # Given the trailing effects, the leading levels are independent.
        flat = leading.power(2) @ self.block_covariances.reshape(n_leading, -1)
        covariances = flat.reshape(len(flat), width, width)
        if self.root.size == 0:
            return covariances

        # A change in the trailing effects moves the leading ones by -A^-1 B times it.
        # So a contrast (u, v) gains w S^-1 w', where w = v - u A^-1 B and S = R R'.
        response = csr_matrix(self.response, (n_leading * width, len(self.root)))
        each = identity(width)
        for rows in row_blocks(len(flat), len(self.root) * width // 4):
            net = kron(trailing[rows], each) - kron(leading[rows], each) @ response
            solved = solve_triangular(self.root, net.toarray().T, lower=True).T
            solved = solved.reshape(-1, width, len(self.root))
            covariances[rows] += solved @ solved.transpose(0, 2, 1)
        return covariances

    @cached_property
    def _group_roots(self) -> Array:
        variances, axes = np.linalg.eigh(self.block_covariances[: self.n_groups])
        return axes * np.sqrt(np.maximum(variances, 0))[:, None, :]

    def _model_matrix(
        self, words: _DistinctWords, suffixes: Array, exog: Exogenous
    ) -> Any:
        """Return each row's contrast."""
        matrix = self.contrast(WORDS, words.weights)[words.numbers]
        if exog.groups is not None and self.n_groups:
            matrix += self.contrast(GROUPS, indicators(exog.groups, self.n_groups))
        for term in self.adjustments.terms(suffixes, exog):
            matrix += self.contrast(term.key, term.columns)
        return matrix

    def _distinct_words(
        self, suffixes: Array, is_pooled: Any = False
    ) -> _DistinctWords:
        is_pooled = is_pooled & ~is_complete(suffixes)
        letters = np.maximum(suffixes, MISSING)
        _, numbers = distinct_histories(letters, len(self.counts.letters))

        # Words with the same letters may differ in what cut them short.
        keys = [numbers, is_pooled.view(np.int8), is_after_gap(suffixes).view(np.int8)]
        examples, numbers = factorize_rows(keys, len(numbers))
        weights = self.word_weights(suffixes[:, examples], is_pooled[examples])
        return _DistinctWords(numbers, *weights)

    def word_weights(
        self, suffixes: Array, is_pooled: Any = False
    ) -> tuple[Any, Array]:
        """Weigh the contexts that stand for each history, and mark the unseen words.

        A history that is no context takes the average of those that end as it does. So
        does a start or a gap that was rare, and any history that `is_pooled`.
        """
        counts = self.counts
        own = counts.find_rows(suffixes)
        is_rare = ~is_complete(suffixes) & ~is_common(counts.totals[own])
        pooled = np.flatnonzero((own < 0) | is_rare | is_pooled)

        # The contexts that share a suffix are neighbours, so each history has a range
        # of them: that of its longest suffix that was seen.
        firsts = own.copy()
        ends = own + 1
        is_unseen = np.zeros(len(own), dtype=bool)
        lengths = known_lengths(suffixes[:, pooled])
        for depth, rows in enumerate(descend(counts.levels, suffixes[:, pooled])):
            bounds = np.append(counts.levels[depth].examples, counts.n_contexts)
            is_found = (lengths >= depth) & (rows >= 0)
            firsts[pooled[is_found]] = bounds[rows[is_found]]
            ends[pooled[is_found]] = bounds[rows[is_found] + 1]
            is_unseen[pooled[(lengths >= depth) & (rows < 0)]] = True

        # Each context in a range has its share of the range's rows.
        sizes = ends - firsts
        columns = joined_ranges(firsts, sizes)
        running = np.append(0, np.cumsum(counts.totals))
        range_totals = running[ends] - running[firsts]
        shares = counts.totals[columns] / range_totals.repeat(sizes)
        starts = np.append(0, np.cumsum(sizes))
        weights = csr_matrix((shares, columns, starts), (len(own), counts.n_contexts))

        # A first letter has nothing else to go by, so even a few starts have a say.
        is_first = (suffixes[:1] == MISSING).any(axis=0) & (own >= 0)
        is_first &= np.logical_not(is_pooled)
        if (is_first & is_rare).any():
            own_shares = is_first * own_share(counts.totals[own])
            weights = diags(1 - own_shares) @ weights
            weights += indicators(own, counts.n_contexts, own_shares)
        return weights, is_unseen
