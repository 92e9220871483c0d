"""The data and priors of one adjusted fit, as matrices.

The K log-odds of a row are ``contrasts(K) @ effects + powers @ features``. The effects
form an array with K - 1 columns, and a row for each group, then each word, then each
column of the other terms. A feature has a value for each letter, and one power for all.
The solver sees the effects and then the powers as one flat array, the *unknowns*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import helmert
from scipy.sparse import hstack

from .._arrays import Array

# A power of 1 would trust a running share fully, so that is a generous prior scale.
POWER_SCALE = 0.5
_CACHED_NUMBERS = 2**15


@cache
def contrasts(n_classes: int) -> Array:
    """Return a basis that treats all letters alike.

    Effects with variance 1 give the log-odds of any two letters variance 1. With two
    letters the one effect is the log-odds of the second.
    """
    return -helmert(n_classes).T / np.sqrt(2)


def softmax_and_logs(effects: Array, offsets: Any = None) -> tuple[Array, Array]:
    """Turn effects (n, K - 1) into chances and their logs, each of shape (K, n)."""
    logs = np.dot(contrasts(effects.shape[1] + 1), effects.T)
    if offsets is not None:
        logs += offsets
    logs -= logs.max(axis=0)
    chances = np.exp(logs)
    totals = chances.sum(axis=0)
    chances /= totals
    logs -= np.log(totals)
    return chances, logs


class Source(NamedTuple):
    """What some terms allow for. Two sources differ even if their labels agree."""

    kind: Literal["words", "groups", "covariate", "drift", "season", "shares"]
    label: str


class Key(NamedTuple):
    """A term's identity: its source, and what its effects vary by."""

    source: Source
    by: Literal["", "latest letter", "group"] = ""


WORDS, GROUPS = Key(Source("words", "words")), Key(Source("groups", "groups"))
DRIFT = Key(Source("drift", "drift"))
SHARES = Source("shares", "running shares")
Scales: TypeAlias = dict[Key, float]


@dataclass(frozen=True, eq=False)
class Term:
    """Columns whose effects have the prior ``Normal(0, scale**2 / precision)``."""

    key: Key
    columns: Any  # an array if most entries are filled, or else a sparse matrix
    scale: float | None = None  # None is learnt from the evidence
    precision: Array | None = None  # None is the identity
    copies: Array | None = None  # how many alike but separate groups each stands for

    @property
    def size(self) -> int:
        return self.columns.shape[1]

    @property
    def is_dense(self) -> bool:
        return isinstance(self.columns, np.ndarray)

    @property
    def multiplicities(self) -> Array:
        return np.ones(self.size) if self.copies is None else self.copies

    def apply_precision(self, effects: Array) -> Array:
        if self.copies is not None:
            return self.copies[:, None] * effects
        return effects if self.precision is None else self.precision @ effects


def lay_out(terms: Sequence[Term], start: int = 0) -> dict[Key, slice]:
    """Return each term's rows among the effects."""
    ends = (start + np.cumsum([term.size for term in terms], dtype=int)).tolist()
    return {x.key: slice(end - x.size, end) for x, end in zip(terms, ends, strict=True)}


@dataclass(frozen=True, eq=False)
class Point:
    """The unknowns, and the chances that they give."""

    unknowns: Array
    chances: Array
    word_chances: Array
    log_fit: float  # the likelihood, times the words' prior up to a constant


class Problem:
    """Distinct rows, with how often each class followed them: shape (K, n_rows)."""

    def __init__(
        self, counts: Array, words: Term, groups: Term | None, others: Sequence[Term]
    ) -> None:
        self.counts, self.totals = counts, counts.sum(axis=0)
        self.words, self.groups = words, groups
        self.others = others  # the sparse ones first, as `Adjustments` gives them
        leading = [words] if groups is None else [groups, words]
        self.terms = [*leading, *others]
        # All but the words, whose prior is uniform on their chances.
        self.normal_terms = [term for term in self.terms if term is not words]
        self.spans = lay_out(self.terms)
        self.size, self.width = sum(x.size for x in self.terms), len(counts) - 1
        self.basis = contrasts(len(counts))
        self.features = np.empty((0, *counts.shape))

        sparse = [term.columns for term in others if not term.is_dense]
        dense = [term.columns for term in others if term.is_dense]
        if is_crowded(others):
            sparse, dense = [], [*(columns.toarray() for columns in sparse), *dense]
        self.sparse = hstack([*(x.columns for x in leading), *sparse], format="csr")
        self.sparse.sort_indices()
        self.transposed = self.sparse.T
        self.dense = np.hstack([np.empty((counts.shape[1], 0)), *dense])
        # BLAS multiplies by a few columns thrice as fast on rows that fit the cache.
        n_rows = _CACHED_NUMBERS // max(self.dense.shape[1], 1) + 1
        firsts = range(0, len(self.dense) if dense else 0, n_rows)
        self._dense_blocks = [slice(first, first + n_rows) for first in firsts]

    @cached_property
    def word_counts(self) -> Array:
        return self.words.columns.T @ self.counts.T

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """Return views of the effects and of the powers."""
        n_effects = self.size * self.width
        return unknowns[:n_effects].reshape(self.size, self.width), unknowns[n_effects:]

    def at(self, unknowns: Array) -> Point:
        chances, logs = softmax_and_logs(*self._add_up(unknowns))
        of_words, word_logs = softmax_and_logs(
            self.split(unknowns)[0][self.spans[WORDS]]
        )
        # On the log-odds scale, a uniform prior acts as if each letter had come once.
        log_fit = np.vdot(self.counts, logs) + word_logs.sum()
        return Point(unknowns, chances, of_words, float(log_fit))

    def log_posterior(self, point: Point, scales: Scales) -> float:
        """Return the joint log density, less the priors' constants."""
        penalty = point.unknowns @ self._precision_times(point.unknowns, scales) / 2
        return point.log_fit - float(penalty)

    def score(self, chances: Array) -> Array:
        """Return the gradient of the log-likelihood, if the rows have these chances."""
        return self._project(self.counts - self.totals * chances)

    def prior_gradient(self, point: Point, scales: Scales) -> Array:
        gradient = -self._precision_times(point.unknowns, scales)
        # The words' is the score of one of each letter, whose 1s the basis cancels.
        of_words = -len(self.basis) * point.word_chances.T @ self.basis
        self.split(gradient)[0][self.spans[WORDS]] = of_words
        return gradient

    def curvature_times(self, point: Point, scales: Scales, vector: Array) -> Array:
        """Multiply by minus the Hessian, at a cost of K for each row and not K**2."""
        effects, offsets = self._add_up(vector)
        changes = np.dot(self.basis, effects.T)
        if offsets is not None:
            changes += offsets
        product = self._project(self.totals * _moved(point.chances, changes))
        product += self._precision_times(vector, scales)
        changes = self.basis @ self.split(vector)[0][self.spans[WORDS]].T
        of_words = len(self.basis) * _moved(point.word_chances, changes).T @ self.basis
        self.split(product)[0][self.spans[WORDS]] += of_words
        return product

    def power_information(self, chances: Array) -> Array:
        """Return the curvature of the powers, with all the effects held."""
        moved = [(self.totals * _moved(chances, x)).ravel() for x in self.features]
        information = np.reshape(moved, (-1, chances.size)) @ self._flat_features.T
        return information + np.eye(len(moved)) / POWER_SCALE**2

    @property
    def _flat_features(self) -> Array:
        return self.features.reshape(-1, self.counts.size)

    def _add_up(self, unknowns: Array) -> tuple[Array, Array | None]:
        """Return each row's effects, and what the features add to its log-odds."""
        (effects, powers), n_sparse = self.split(unknowns), self.sparse.shape[1]
        of_rows = self.sparse @ effects[:n_sparse]
        for rows in self._dense_blocks:
            of_rows[rows] += self.dense[rows] @ effects[n_sparse:]
        if len(powers) == 0:
            return of_rows, None
        return of_rows, (powers @ self._flat_features).reshape(self.counts.shape)

    def _project(self, residuals: Array) -> Array:
        """Sum an array of shape (K, n_rows) for each unknown, by the chain rule."""
        of_rows = residuals.T @ self.basis
        of_dense = np.zeros((self.dense.shape[1], self.width))
        for rows in self._dense_blocks:
            of_dense += self.dense[rows].T @ of_rows[rows]
        sums = self.transposed @ of_rows, of_dense
        of_powers = self._flat_features @ residuals.ravel()
        return np.concatenate([*(each.ravel() for each in sums), of_powers])

    def _precision_times(self, unknowns: Array, scales: Scales) -> Array:
        """Multiply by the precision of the normal priors."""
        product = np.zeros_like(unknowns)
        (effects, powers), (of_effects, of_powers) = map(
            self.split, (unknowns, product)
        )
        for term in self.normal_terms:
            span = self.spans[term.key]
            of_effects[span] = (
                term.apply_precision(effects[span]) / scales[term.key] ** 2
            )
        of_powers[:] = powers / POWER_SCALE**2
        return product


def is_crowded(terms: Sequence[Term]) -> bool:
    """Whether the sparse terms' pairs of entries in a row outnumber their columns."""
    sparse = [term.columns for term in terms if not term.is_dense]
    n_entries = sum(columns.nnz / columns.shape[0] for columns in sparse)
    return n_entries**2 > 2 * sum(columns.shape[1] for columns in sparse)


def _moved(chances: Array, changes: Array) -> Array:
    """Return how small `changes` of the log-odds move the chances."""
    moved = chances * changes
    moved -= chances * moved.sum(axis=0)
    return moved
