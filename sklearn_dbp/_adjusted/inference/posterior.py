"""The fitted adjusted model: its posterior, predictions and intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_matrix, hstack, identity, kron

from ..._arrays import Array, indicators, joined_ranges, row_blocks
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._counts.rows import Exogenous
from ..._counts.words import (
    FEWEST_STARTS,
    distinct_histories,
    is_complete,
    known_lengths,
    known_suffixes,
)
from ..._input.labels.coding import Coded
from ..._pickling import record
from ..._posterior.marginals import LogitNormalMarginals
from ..terms.adjustments import Adjustments, slope_terms, varying_columns
from ..terms.frequencies import WeightedFrequencies
from ..terms.term import Key, Term, term_spans
from .hessian import times_each
from .objective import contrasts, softmax_and_logs
from .quadrature import can_average, normal_nodes

_UNIFORM_VARIANCE = np.pi**2 / 3  # of the log-odds of two letters, under the prior


@record("adjusted_posterior")
@dataclass(frozen=True, eq=False)
class AdjustedPosterior:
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
    frequencies: WeightedFrequencies | None = None
    coefs: Array | None = None  # of the weighted frequencies
    slope_covariance: Array | None = None  # of the effects of the `slope_terms`

    @property
    def word_effects(self) -> Array:
        return self.params[self.n_groups :][: self.counts.n_contexts]

    @property
    def depth(self) -> int:
        return max(
            self.counts.depth, self.frequencies.n_lags if self.frequencies else 0
        )

    @cached_property
    def spans(self) -> dict[Key, slice]:
        """Each term's rows among the `params`, but for the groups' and the words'."""
        none = np.empty(0, dtype=np.int8)
        blanks = {
            each.name: none * 1.0 if each.levels is None else Coded(none, each.levels)
            for each in self.adjustments.covariates
        }
        suffixes = np.empty((self.counts.depth, 0), dtype=np.int8)
        terms = self.adjustments.terms(suffixes, Exogenous(blanks))
        return term_spans(terms, self.n_groups + self.counts.n_contexts)

    def averaged(self, key: Key) -> Any:
        """Return the contrast that selects a term's effects.

        If the term has random slopes, it adds their average over the groups. Either
        part can make up for the other, so only their sum is well determined.
        """
        span, by_group = self.spans[key], Key(key.source, "group")
        contrast = indicators(np.r_[span], len(self.params))
        if not key.by and by_group in self.spans:
            own = varying_columns(Term(key, np.eye(span.stop - span.start)))
            weights = kron(self.adjustments.group_shares, own, "csr")
            contrast += weights @ self.averaged(by_group)
        return contrast

    def typical(self) -> "AdjustedPosterior":
        """Return a predictor for a typical time, group and covariates."""
        none = Adjustments((), None, self.adjustments.n_letters)
        return replace(self, adjustments=none, slope_covariance=None)

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        """Return shape (n_rows, K), averaged over the slopes and random intercepts."""
        suffixes = known_suffixes(lags[: self.counts.depth])
        # A short history may stand for thousands of words, so pool each just once.
        distinct, numbers = distinct_histories(suffixes, len(self.counts.letters))
        effects = (self._word_weights(distinct)[0] @ self.word_effects)[numbers]
        terms = self.adjustments.terms(suffixes, exog)
        for term in terms:
            effects += term.columns @ self.params[self.spans[term.key]]
        offsets, groups = self._offsets(lags), exog.groups
        if groups is not None and self.n_groups:
            effects += indicators(groups, self.n_groups) @ self.params[: self.n_groups]
        if self.slope_covariance is not None:
            # Averaging over a logit of variance v nearly equals dividing it by sqrt(1 +
            # pi v / 8) (MacKay, 1992b). This matters for unusual covariates.
            columns = np.hstack([term.columns for term in slope_terms(terms)])
            variances = np.einsum("ni,ni->n", columns @ self.slope_covariance, columns)
            shrinkage = 1 / np.sqrt(1 + np.pi * variances / 8)
            effects *= shrinkage[:, None]
            offsets = None if offsets is None else offsets * shrinkage
        if groups is None or self.n_groups == 0:
            return softmax_and_logs(effects, offsets)[0].T
        proba, width = softmax_and_logs(effects, offsets)[0], effects.shape[1]
        if not can_average(width, is_joint=self.root.size > 0):
            return proba.T
        present, members = np.unique(groups, return_inverse=True)
        roots = self._group_roots[present] * (present >= 0)[:, None, None]
        averaged = np.zeros_like(proba)
        for node, weight in zip(*normal_nodes(width, 15), strict=True):
            # An intercept multiplies its rows' odds, so no row needs an exponential.
            factors = np.exp(contrasts(width + 1) @ (roots @ node).T)
            moved = proba * factors.take(members, axis=1)
            averaged += moved * (weight / moved.sum(axis=0))
        return averaged.T

    def _offsets(self, lags: Array) -> Array | None:
        if self.frequencies is None or self.coefs is None:
            return None
        return np.tensordot(self.coefs, self.frequencies.features(lags), 1)

    def marginals(self, lags: Array, exog: Exogenous) -> LogitNormalMarginals:
        suffixes = known_suffixes(lags[: self.counts.depth])
        n_classes = len(self.counts.classes)
        is_pooled = (self.counts.find_rows(suffixes) < 0) | ~is_complete(suffixes)
        pooled_size = int(is_pooled.mean() * self.counts.n_contexts)
        means, deviations = np.empty((2, suffixes.shape[1], n_classes))
        for rows in row_blocks(len(means), 4 * n_classes**2 + pooled_size):
            words, is_new = self._word_weights(suffixes[:, rows])
            contrast = self._model_matrix(words, suffixes[:, rows], exog[rows])
            extra, offsets = is_new * _UNIFORM_VARIANCE, self._offsets(lags[:, rows])
            means[rows], deviations[rows] = self.log_odds_of(contrast, extra, offsets)
        return LogitNormalMarginals(means, deviations)

    def log_odds_of(
        self, contrast: Any, extra_variance: Array, offsets: Array | None = None
    ) -> tuple[Array, Array]:
        """Return each class's log-odds and its standard error, of shape (n, K)."""
        proba, logs = softmax_and_logs(contrast @ self.params, offsets)
        basis, covariances = contrasts(len(proba)), self.covariances(contrast)
        covariances += extra_variance[:, None, None] * np.eye(basis.shape[1])
        means, deviations = np.empty((2, *proba.T.shape))
        for letter, own in enumerate(logs):
            others = np.delete(logs, letter, axis=0)
            rest = np.logaddexp.reduce(others, axis=0)
            of_others = np.exp(others - rest).T @ np.delete(basis, letter, 0)
            slopes = basis[letter] - of_others
            means[:, letter] = own - rest
            variances = np.einsum("ni,ni->n", slopes, times_each(covariances, slopes))
            deviations[:, letter] = np.sqrt(variances)
        return means, deviations

    def covariances(self, contrast: Any) -> Array:
        """Return the posterior covariance of each contrast: (n, K - 1, K - 1)."""
        n_leading, width, _ = self.block_covariances.shape
        first, rest = contrast[:, :n_leading], contrast[:, n_leading:]
        flat = first.power(2) @ self.block_covariances.reshape(n_leading, -1)
        covariances = flat.reshape(len(flat), width, width)
        if self.root.size:
            response = csr_matrix(self.response, (n_leading * width, len(self.root)))
            each = identity(width)
            for rows in row_blocks(len(flat), len(self.root) * width // 4):
                net = kron(rest[rows], each) - kron(first[rows], each) @ response
                solved = solve_triangular(self.root, net.toarray().T, lower=True).T
                solved = solved.reshape(-1, width, len(self.root))
                covariances[rows] += solved @ solved.transpose(0, 2, 1)
        return covariances

    @cached_property
    def _group_roots(self) -> Array:
        variances, axes = np.linalg.eigh(self.block_covariances[: self.n_groups])
        return axes * np.sqrt(np.maximum(variances, 0))[:, None, :]

    def _model_matrix(self, words: Any, suffixes: Array, exog: Exogenous) -> Any:
        """Return the sparse model matrix, of shape (n_rows, n_effects)."""
        groups = exog.groups
        groups = np.full(suffixes.shape[1], -1) if groups is None else groups
        others = (csr_matrix(x.columns) for x in self.adjustments.terms(suffixes, exog))
        return hstack([indicators(groups, self.n_groups), words, *others], format="csr")

    def _word_weights(self, suffixes: Array) -> tuple[Any, Array]:
        """Weigh the contexts that stand for each history, and mark the unseen words.

        A history that is no context takes the average of those that end as it does.
        """
        counts, lengths = self.counts, known_lengths(suffixes)
        own = counts.find_rows(suffixes)
        is_rare_start = ~is_complete(suffixes) & (counts.totals[own] < FEWEST_STARTS)
        pooled = np.flatnonzero((own < 0) | is_rare_start)
        firsts, ends, is_new = own.copy(), own + 1, np.zeros(len(own), dtype=bool)
        for depth, rows in enumerate(descend(counts.levels, suffixes[:, pooled])):
            # The contexts that share a suffix are neighbours.
            bounds = np.append(counts.levels[depth].examples, counts.n_contexts)
            wanted, seen = lengths[pooled] >= depth, rows >= 0
            firsts[pooled[wanted & seen]] = bounds[rows[wanted & seen]]
            ends[pooled[wanted & seen]] = bounds[rows[wanted & seen] + 1]
            is_new[pooled[wanted & ~seen]] = True
        sizes = ends - firsts
        columns = joined_ranges(firsts, sizes)
        running = np.append(0, np.cumsum(counts.totals))
        totals = running[ends] - running[firsts]
        weights = counts.totals[columns] / totals.repeat(sizes)
        starts = np.append(0, np.cumsum(sizes))
        shape = len(own), counts.n_contexts
        return csr_matrix((weights, columns, starts), shape), is_new
