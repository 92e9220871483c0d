"""The log posterior of one adjusted fit, with its gradient and Hessian products.

The K logits of a row are ``contrasts(K) @ effects + gap_logits + coefs @ features``.

    effects         (n_effects, K - 1)     a row for each group, then each word, and
                                           then each column of the other terms
    gap_logits      (K, n_rows)            what the letter before a gap says, if any
    running_shares  (n_shares, K, n_rows)  as log ratios. There may be none
    features                               any gap logits, and then the running shares
    coefs           (n_features,)          their coefficients, the same for all letters
    params          flat                   the effects, and then the coefs
    proba           (K, n_rows)            the probabilities that the params give
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.linalg import helmert
from scipy.sparse import hstack

from ..._arrays import Array
from .. import constants
from ..terms.repeats import repeat_effect
from ..terms.term import GROUPS, WORDS, Key, Term, term_slices


@cache
def contrasts(n_classes: int) -> Array:
    """Return scaled Helmert contrasts, of shape (K, K - 1), which favour no letter.

    Effects with variance 1 give the log-odds of any two letters variance 1. With two
    letters, the one effect is the log-odds of the second.
    """
    return -helmert(n_classes).T / np.sqrt(2)


def logits_to_effects(logits: Array) -> Array:
    """Undo `contrasts`: from shape (n, K) to (n, K - 1)."""
    # Each contrast has the squared length 1/2, so twice the projection inverts them.
    return 2 * logits @ contrasts(logits.shape[1])


def softmax_and_logs(effects: Array, offsets: Any = None) -> tuple[Array, Array]:
    """Turn effects (n, K - 1) into probabilities and their logs, each (K, n)."""
    logs = np.dot(contrasts(effects.shape[1] + 1), effects.T)
    if offsets is not None:
        logs += offsets

    # Shifting the largest to 0 prevents overflow, and changes no probability.
    logs -= logs.max(axis=0)
    proba = np.exp(logs)
    totals = proba.sum(axis=0)
    proba /= totals
    logs -= np.log(totals)
    return proba, logs


@dataclass(frozen=True, eq=False)
class Variances:
    """The variance components: what the normal priors leave to be estimated."""

    sigmas: dict[Key, float]  # the standard deviation of each term's effects
    group_shape: Array  # the intercepts' covariance, over their sigma squared

    @property
    def group_covariance(self) -> Array:
        return self.sigmas.get(GROUPS, 0) ** 2 * self.group_shape

    @cached_property
    def _inverse_shape(self) -> Array:
        return np.linalg.inv(self.group_shape)

    def precision(self, key: Key) -> Array:
        """Return the prior precision of a level's K - 1 effects."""
        shape = self._inverse_shape if key == GROUPS else np.eye(len(self.group_shape))
        return shape / self.sigmas[key] ** 2


@dataclass(frozen=True, eq=False)
class Iterate:
    """The parameters at one iteration, and the probabilities that they give."""

    params: Array
    proba: Array
    word_proba: Array  # less any repeat effect: those on which the prior is uniform
    repeat_effect: float
    log_fit: float  # the log-likelihood plus the words' log prior, less a constant


class Objective:
    """The log posterior, for `counts` of shape (K, n_rows) in the distinct rows.

    `repeats` holds the class that would repeat each word's latest letter, or MISSING.
    """

    def __init__(
        self,
        counts: Array,
        words: Term,
        groups: Term | None,
        others: Sequence[Term],
        repeats: Array | None = None,
        gap_logits: Array | None = None,
    ) -> None:
        self.counts = counts
        self.totals = counts.sum(axis=0)
        self.words = words
        self.groups = groups
        self.others = others  # the sparse ones first, as `Adjustments` gives them

        leading = [words] if groups is None else [groups, words]
        self.terms = [*leading, *others]
        # All but the words, whose prior is uniform on their probabilities.
        self.normal_terms = [term for term in self.terms if term is not words]

        self.slices = term_slices(self.terms)
        self.size = sum(x.size for x in self.terms)
        self.width = len(counts) - 1
        self.basis = contrasts(len(counts))
        self.repeats = repeats
        self.gap_logits = gap_logits
        self.n_gap_coefs = int(gap_logits is not None)
        self.features = np.empty((0, *counts.shape))
        if gap_logits is not None:
            self.features = gap_logits[None]

        sparse = [term.columns for term in others if not term.is_dense]
        dense = [term.columns for term in others if term.is_dense]
        self.sparse = hstack([*(x.columns for x in leading), *sparse], format="csr")
        self.sparse.sort_indices()
        self.transposed = self.sparse.T
        self.dense = np.hstack([np.empty((counts.shape[1], 0)), *dense])

    @property
    def running_shares(self) -> Array:
        return self.features[self.n_gap_coefs :]

    def with_running_shares(self, running_shares: Array) -> "Objective":
        extended = copy.copy(self)
        extended.features = running_shares
        if self.gap_logits is not None:
            extended.features = np.vstack([self.gap_logits[None], running_shares])
        return extended

    def without_groups(self) -> "Objective":
        rest = Objective(
            self.counts, self.words, None, self.others, self.repeats, self.gap_logits
        )
        rest.features = self.features
        return rest

    @cached_property
    def word_counts(self) -> Array:
        return self.words.columns.T @ self.counts.T

    def split(self, params: Array) -> tuple[Array, Array]:
        """Return views of the effects and of the coefs."""
        n_effects = self.size * self.width
        return params[:n_effects].reshape(self.size, self.width), params[n_effects:]

    def at(self, params: Array) -> Iterate:
        effects, offsets = self._add_up(params)
        if self.gap_logits is not None:
            offsets = self.gap_logits + offsets
        proba, logs = softmax_and_logs(effects, offsets)

        word_proba, log_prior, shared = self._word_prior(self._word_effects(params))
        log_fit = np.vdot(self.counts, logs) + log_prior
        return Iterate(
            params=params,
            proba=proba,
            word_proba=word_proba,
            repeat_effect=shared,
            log_fit=float(log_fit),
        )

    def _word_prior(self, effects: Array) -> tuple[Array, float, float]:
        """Return the words' own probabilities, their log prior, and the repeat effect.

        On the log-odds scale, a uniform prior acts as if each letter had come once.
        """
        shared = 0.0
        offsets = None
        if self.repeats is not None:
            shared = repeat_effect(self.basis @ effects.T, self.repeats)
            offsets = -shared * (self.repeats == np.arange(len(self.basis))[:, None])

        proba, logs = softmax_and_logs(effects, offsets)
        return proba, logs.sum() - (shared / constants.REPEAT_SIGMA) ** 2 / 2, shared

    def log_posterior(self, iterate: Iterate, variances: Variances) -> float:
        """Return the joint log density, less the priors' constants."""
        penalty = iterate.params @ self._precision_times(iterate.params, variances) / 2
        return iterate.log_fit - float(penalty)

    def score(self, proba: Array) -> Array:
        """Return the flat gradient of the log-likelihood at these probabilities."""
        return self._project(self.counts - self.totals * proba)

    def prior_gradient(self, iterate: Iterate, variances: Variances) -> Array:
        gradient = -self._precision_times(iterate.params, variances)

        # One count of each letter has the score 1 - K p. The contrasts cancel the 1s.
        word_scores = -len(self.basis) * iterate.word_proba.T @ self.basis
        self._word_effects(gradient)[:] = word_scores
        return gradient

    def hessian_times(
        self, iterate: Iterate, variances: Variances, vector: Array
    ) -> Array:
        """Multiply a flat `vector` by the Hessian, at a cost of K a row, not K**2."""
        # The likelihood's part is X' W X, where W is the softmax's Jacobian.
        effects, offsets = self._add_up(vector)
        changes = np.dot(self.basis, effects.T)
        if offsets is not None:
            changes += offsets
        product = self._project(self.totals * _softmax_times(iterate.proba, changes))

        product += self._precision_times(vector, variances)

        # The words' prior acts as K rows of each word.
        changes = self.basis @ self._word_effects(vector).T
        moved = len(self.basis) * _softmax_times(iterate.word_proba, changes)
        self._word_effects(product)[:] += moved.T @ self.basis
        return product

    def coef_hessian(self, proba: Array) -> Array:
        """Return the coefs' block of the Hessian: (n_features, n_features)."""
        moved = [self.totals * _softmax_times(proba, x) for x in self.features]
        information = np.reshape(moved, (-1, proba.size)) @ self._flat_features.T
        return information + np.eye(len(moved)) / constants.COEF_SIGMA**2

    @property
    def _flat_features(self) -> Array:
        return self.features.reshape(-1, self.counts.size)

    def _word_effects(self, params: Array) -> Array:
        """Return a view of the words' rows among the effects."""
        effects, _ = self.split(params)
        return effects[self.slices[WORDS]]

    def _add_up(self, params: Array) -> tuple[Array, Array | None]:
        """Return each row's effects (n_rows, K - 1), and its offsets (K, n_rows)."""
        effects, coefs = self.split(params)
        n_sparse = self.sparse.shape[1]
        row_effects = self.sparse @ effects[:n_sparse] + self.dense @ effects[n_sparse:]
        if len(coefs) == 0:
            return row_effects, None
        return row_effects, (coefs @ self._flat_features).reshape(self.counts.shape)

    def _project(self, residuals: Array) -> Array:
        """Map a gradient in the logits (K, n_rows) to one in the flat parameters."""
        by_row = residuals.T @ self.basis
        return np.concatenate(
            [
                (self.transposed @ by_row).ravel(),
                (self.dense.T @ by_row).ravel(),
                self._flat_features @ residuals.ravel(),
            ]
        )

    def _precision_times(self, params: Array, variances: Variances) -> Array:
        """Multiply by the precision of the normal priors."""
        effects, coefs = self.split(params)
        product = np.zeros_like(params)
        effect_part, coef_part = self.split(product)

        for term in self.normal_terms:
            span = self.slices[term.key]
            across_levels = term.apply_precision(effects[span])
            effect_part[span] = np.dot(across_levels, variances.precision(term.key))
        coef_part[:] = coefs / constants.COEF_SIGMA**2
        return product


def _softmax_times(proba: Array, changes: Array) -> Array:
    """Multiply `changes` of the logits (K, n) by the Jacobian, diag(p) - p p'."""
    moved = proba * changes
    moved -= proba * moved.sum(axis=0)
    return moved
