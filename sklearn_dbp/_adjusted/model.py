"""The fitted adjusted model: from rows of data to a problem, and on to predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_matrix, hstack, identity, kron

from .._arrays import Array, indicators, joined_ranges, row_blocks
from .._counts.cells import descend
from .._counts.counts import Counts
from .._counts.words import (
    FEWEST_STARTS,
    distinct_histories,
    is_complete,
    known_lengths,
    known_suffixes,
)
from .._input.circumstances import Circumstances
from .._input.coding import Coded
from .._pickling import record
from .._posterior.spread import LogitNormalSpread
from .clock import Clock
from .covariates import Covariate
from .curvature import times_each
from .problem import Key, Term, contrasts, lay_out, softmax_and_logs
from .quadrature import can_average, normal_points
from .shares import RunningShares

_UNIFORM_VARIANCE = np.pi**2 / 3  # of the log-odds of two letters, under the prior
_GROUP_HARMONICS = 3  # all that a week has; one group tells little of quicker waves


@record("adjustments")
@dataclass(frozen=True, eq=False)
class Adjustments:
    """How circumstances become the terms of the model."""

    covariates: tuple[Covariate, ...]
    clock: Clock | None
    n_letters: int
    by_group: tuple[tuple[str, ...], ...] = ()  # the sources that differ by group
    group_shares: Array | None = None  # of the training rows

    def terms(self, suffixes: Array, circumstances: Circumstances) -> list[Term]:
        """Return all the terms but the words and the groups, the sparse ones first."""
        latest, n_rows = suffixes[0] if len(suffixes) else None, suffixes.shape[1]
        pairs = zip(self.covariates, circumstances.covariates.values(), strict=True)
        terms = [t for each, x in pairs for t in each.terms(x, latest, self.n_letters)]
        if self.clock is not None:
            terms += self.clock.terms(circumstances.timestamps, n_rows)
        groups = (
            np.full(n_rows, -1)
            if circumstances.groups is None
            else circumstances.groups
        )
        terms += [
            Term(
                Key(term.key.source, "group"),
                self.for_each_group(own_columns(term), groups),
            )
            for term in terms
            if term.key.source in self.by_group and not term.key.by
        ]
        return sorted(terms, key=lambda term: term.is_dense)

    def for_each_group(self, columns: Array, groups: Array) -> Any:
        """Give each group its own copy of some columns. Group -1 has none."""
        assert self.group_shares is not None
        known, size = groups >= 0, columns.shape[1]
        places = (groups[known, None] * size + np.arange(size)).ravel()
        starts = np.append(0, np.cumsum(known)) * size
        shape = len(groups), len(self.group_shares) * size
        return csr_matrix((columns[known].ravel(), places, starts), shape)


def slope_terms(terms: Sequence[Term]) -> list[Term]:
    """Return those of the numeric covariates, which all the groups share."""
    return [x for x in terms if x.is_dense and x.key.source.kind == "covariate"]


def own_columns(term: Term) -> Array:
    """Return the columns of a slope or a season in which groups may differ."""
    if term.key.source.kind == "covariate":
        return term.columns[:, :1]
    by_wave = term.columns.reshape(len(term.columns), 2, term.size // 2)[
        :, :, :_GROUP_HARMONICS
    ]
    return by_wave.reshape(len(by_wave), 2 * by_wave.shape[2])


@record("adjusted_posterior")
@dataclass(frozen=True, eq=False)
class AdjustedPosterior:
    """A normal approximation to the posterior, in the parts that `Curvature` has."""

    counts: Counts
    adjustments: Adjustments
    n_groups: int
    unknowns: Array
    first_covariances: Array
    response: tuple[Array, Array, Array]  # A^-1 B, as the arrays of a CSR matrix
    root: Array
    shares: RunningShares | None = None
    powers: Array | None = None  # of the running shares
    slope_covariance: Array | None = None  # of the effects of the `slope_terms`

    @property
    def word_effects(self) -> Array:
        return self.unknowns[self.n_groups :][: self.counts.n_contexts]

    @property
    def depth(self) -> int:
        return max(self.counts.depth, 0 if self.shares is None else self.shares.n_lags)

    @cached_property
    def spans(self) -> dict[Key, slice]:
        """Each term's rows among the `unknowns`, but for the groups' and the words'."""
        blanks = {
            each.name: np.empty(0)
            if each.levels is None
            else Coded(np.empty(0, dtype=np.int8), each.levels)
            for each in self.adjustments.covariates
        }
        suffixes = np.empty((self.counts.depth, 0), dtype=np.int8)
        terms = self.adjustments.terms(suffixes, Circumstances(blanks))
        return lay_out(terms, self.n_groups + self.counts.n_contexts)

    def averaged(self, key: Key) -> Any:
        """Return the sparse matrix that picks a term's effects out of the unknowns.

        If the term also varies by group, it adds the groups' average. Either part can
        make up for the other, so only their sum is well known.
        """
        span, by_group = self.spans[key], Key(key.source, "group")
        design = indicators(np.r_[span], len(self.unknowns))
        if not key.by and by_group in self.spans:
            own = own_columns(Term(key, np.eye(span.stop - span.start)))
            weights = kron(self.adjustments.group_shares, own, "csr")
            design += weights @ self.averaged(by_group)
        return design

    def typical(self) -> "AdjustedPosterior":
        """Return a predictor for a typical time, group and covariates."""
        none = Adjustments((), None, self.adjustments.n_letters)
        return replace(self, adjustments=none, slope_covariance=None)

    def probabilities(self, lags: Array, circumstances: Circumstances) -> Array:
        """Average over what is still unknown of the slopes and of each known group."""
        suffixes = known_suffixes(lags[: self.counts.depth])
        # A short history may stand for thousands of words, so pool each just once.
        distinct, numbers = distinct_histories(suffixes, len(self.counts.letters))
        effects = (self._word_weights(distinct)[0] @ self.word_effects)[numbers]
        terms = self.adjustments.terms(suffixes, circumstances)
        for term in terms:
            effects += term.columns @ self.unknowns[self.spans[term.key]]
        offsets, groups = self._offsets(lags), circumstances.groups
        if groups is not None and self.n_groups:
            effects += (
                indicators(groups, self.n_groups) @ self.unknowns[: self.n_groups]
            )
        if self.slope_covariance is not None:
            # Averaging over a log-odds of variance v nearly equals dividing it by
            # sqrt(1 + pi v / 8) (MacKay, 1992b). It tells on unusual covariates.
            columns = np.hstack([term.columns for term in slope_terms(terms)])
            variances = np.einsum("ni,ni->n", columns @ self.slope_covariance, columns)
            shrinkage = 1 / np.sqrt(1 + np.pi * variances / 8)
            effects *= shrinkage[:, None]
            offsets = None if offsets is None else offsets * shrinkage
        if groups is None or self.n_groups == 0:
            return softmax_and_logs(effects, offsets)[0].T
        chances, width = softmax_and_logs(effects, offsets)[0], effects.shape[1]
        if not can_average(width, is_joint=self.root.size > 0):
            return chances.T
        present, members = np.unique(groups, return_inverse=True)
        roots = self._group_roots[present] * (present >= 0)[:, None, None]
        averaged = np.zeros_like(chances)
        for point, weight in zip(*normal_points(width, 15), strict=True):
            # Moving a group multiplies its rows' odds, so no row needs an exponential.
            moved = chances * np.exp(contrasts(width + 1) @ (roots @ point).T).take(
                members, axis=1
            )
            averaged += moved * (weight / moved.sum(axis=0))
        return averaged.T

    def _offsets(self, lags: Array) -> Array | None:
        if self.shares is None or self.powers is None:
            return None
        return np.tensordot(self.powers, self.shares.features(lags), 1)

    def spread(self, lags: Array, circumstances: Circumstances) -> LogitNormalSpread:
        suffixes = known_suffixes(lags[: self.counts.depth])
        n_classes = len(self.counts.classes)
        is_pooled = (self.counts.find_rows(suffixes) < 0) | ~is_complete(suffixes)
        pooled_size = int(is_pooled.mean() * self.counts.n_contexts)
        means, deviations = np.empty((2, suffixes.shape[1], n_classes))
        for rows in row_blocks(len(means), 4 * n_classes**2 + pooled_size):
            words, is_new = self._word_weights(suffixes[:, rows])
            design = self._design(words, suffixes[:, rows], circumstances[rows])
            means[rows], deviations[rows] = self.log_odds_of(
                design, is_new * _UNIFORM_VARIANCE, self._offsets(lags[:, rows])
            )
        return LogitNormalSpread(means, deviations)

    def log_odds_of(
        self, design: Any, extra_variance: Array, offsets: Array | None = None
    ) -> tuple[Array, Array]:
        """Return each class's log-odds against the rest, and its standard deviation."""
        chances, logs = softmax_and_logs(design @ self.unknowns, offsets)
        basis, covariances = contrasts(len(chances)), self.covariances(design)
        covariances += extra_variance[:, None, None] * np.eye(basis.shape[1])
        means, deviations = np.empty((2, *chances.T.shape))
        for letter, own in enumerate(logs):
            others = np.delete(logs, letter, axis=0)
            rest = np.logaddexp.reduce(others, axis=0)
            slopes = basis[letter] - np.exp(others - rest).T @ np.delete(
                basis, letter, 0
            )
            means[:, letter] = own - rest
            variances = np.einsum("ni,ni->n", slopes, times_each(covariances, slopes))
            deviations[:, letter] = np.sqrt(variances)
        return means, deviations

    def covariances(self, design: Any) -> Array:
        """Return the covariance of the effects that each row of `design` adds up."""
        n_first, width, _ = self.first_covariances.shape
        first, rest = design[:, :n_first], design[:, n_first:]
        flat = first.power(2) @ self.first_covariances.reshape(n_first, -1)
        covariances = flat.reshape(len(flat), width, width)
        if self.root.size:
            response = csr_matrix(self.response, (n_first * width, len(self.root)))
            each = identity(width)
            for rows in row_blocks(len(flat), len(self.root) * width // 4):
                net = kron(rest[rows], each) - kron(first[rows], each) @ response
                solved = solve_triangular(self.root, net.toarray().T, lower=True).T
                solved = solved.reshape(-1, width, len(self.root))
                covariances[rows] += solved @ solved.transpose(0, 2, 1)
        return covariances

    @cached_property
    def _group_roots(self) -> Array:
        variances, axes = np.linalg.eigh(self.first_covariances[: self.n_groups])
        return axes * np.sqrt(np.maximum(variances, 0))[:, None, :]

    def _design(self, words: Any, suffixes: Array, circumstances: Circumstances) -> Any:
        """Return a column for each row of the unknowns."""
        groups = circumstances.groups
        groups = np.full(suffixes.shape[1], -1) if groups is None else groups
        others = (
            csr_matrix(x.columns)
            for x in self.adjustments.terms(suffixes, circumstances)
        )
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
        weights = counts.totals[columns] / (running[ends] - running[firsts]).repeat(
            sizes
        )
        starts = np.append(0, np.cumsum(sizes))
        return csr_matrix(
            (weights, columns, starts), (len(own), counts.n_contexts)
        ), is_new
