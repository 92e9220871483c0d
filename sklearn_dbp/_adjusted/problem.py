"""The data and priors of one adjusted fit, as matrices.

The K log-odds of a row are ``contrasts(K) @ effects``, with K - 1 free effects. The
unknowns form one array with a row for each group, then each word, then each column
of the other terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.linalg import helmert
from scipy.sparse import hstack

from .._arrays import Array


def contrasts(n_classes: int) -> Array:
    """Return a basis that treats all letters alike.

    Effects with variance 1 give the log-odds of any two letters variance 1. With two
    letters the one effect is the log-odds of the second.
    """
    return -helmert(n_classes).T / np.sqrt(2)


def softmax_and_logs(effects: Array) -> tuple[Array, Array]:
    """Turn effects (n, K - 1) into chances and their logs, each of shape (K, n)."""
    logs = contrasts(effects.shape[1] + 1) @ effects.T
    logs -= logs.max(axis=0)
    chances = np.exp(logs)
    totals = chances.sum(axis=0)
    chances /= totals
    logs -= np.log(totals)
    return chances, logs


@dataclass(frozen=True)
class Source:
    """What some terms allow for. Two sources differ even if their labels agree."""

    kind: Literal["words", "groups", "covariate", "drift", "season"]
    label: str


WORDS, GROUPS = Source("words", "words"), Source("groups", "groups")
DRIFT = Source("drift", "drift")


@dataclass(frozen=True, eq=False)
class Term:
    """Columns whose effects have the prior ``Normal(0, scale**2 / precision)``."""

    source: Source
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


Scales: TypeAlias = dict[Term, float]


@dataclass(frozen=True, eq=False)
class Point:
    """The unknowns, and the chances that they give."""

    unknowns: Array
    chances: Array
    word_chances: Array
    log_fit: float  # the likelihood, times the words' prior up to a constant

    @classmethod
    def at(cls, problem: "Problem", unknowns: Array) -> "Point":
        chances, logs = softmax_and_logs(problem.row_effects(unknowns))
        of_words, word_logs = softmax_and_logs(unknowns[problem.spans[problem.words]])
        # On the log-odds scale, a uniform prior acts as if each letter had come once.
        log_fit = np.vdot(problem.counts, logs) + word_logs.sum()
        return cls(unknowns, chances, of_words, float(log_fit))


class Problem:
    """Distinct rows, with how often each class followed them: shape (K, n_rows)."""

    def __init__(
        self, counts: Array, words: Term, groups: Term | None, others: Sequence[Term]
    ) -> None:
        self.counts, self.totals = counts, counts.sum(axis=0)
        self.words, self.groups = words, groups
        self.others = others  # the sparse ones first, as `Adjustments` gives them
        self.terms = [*([] if groups is None else [groups]), words, *self.others]
        ends = np.cumsum([term.size for term in self.terms]).tolist()
        self.spans = {
            term: slice(end - term.size, end)
            for term, end in zip(self.terms, ends, strict=True)
        }
        self.size, self.n_effects = ends[-1], len(counts) - 1
        self.basis = contrasts(len(counts))
        sparse = [term.columns for term in self.terms if not term.is_dense]
        self.sparse = hstack(sparse, format="csr")
        self.sparse.sort_indices()
        dense = [term.columns for term in self.terms if term.is_dense]
        self.dense = np.hstack([np.empty((counts.shape[1], 0)), *dense])

    @property
    def normal_terms(self) -> list[Term]:
        """All but the words, whose prior is uniform on their chances."""
        return [term for term in self.terms if term is not self.words]

    @cached_property
    def word_counts(self) -> Array:
        return self.words.columns.T @ self.counts.T

    def row_effects(self, unknowns: Array) -> Array:
        n_sparse = self.sparse.shape[1]
        effects = self.sparse @ unknowns[:n_sparse]
        if self.dense.size:
            effects += self.dense @ unknowns[n_sparse:]
        return effects

    def score(self, chances: Array) -> Array:
        """Return the gradient of the log-likelihood, if the rows have these chances."""
        residuals = (self.counts - self.totals * chances).T @ self.basis
        return np.vstack([self.sparse.T @ residuals, self.dense.T @ residuals])

    def plain_unknowns(self) -> Array:
        """Return the peak of the model that adjusts for nothing."""
        unknowns = np.zeros((self.size, self.n_effects))
        # The basis has the squared length 1/2, so twice it undoes `contrasts`.
        unknowns[self.spans[self.words]] = 2 * np.log(self.word_counts + 1) @ self.basis
        return unknowns

    def log_posterior(self, point: Point, scales: Scales) -> float:
        """Return the joint log density, less the priors' constants."""
        penalty = 0.0
        for term in self.normal_terms:
            effects = point.unknowns[self.spans[term]]
            penalty += np.vdot(effects, term.apply_precision(effects)) / (
                2 * scales[term] ** 2
            )
        return float(point.log_fit - penalty)

    def prior_gradient(self, point: Point, scales: Scales) -> Array:
        gradient = np.empty_like(point.unknowns)
        for term, span in self.spans.items():
            if term is self.words:  # the score of one of each letter; the 1s cancel
                gradient[span] = -len(self.basis) * point.word_chances.T @ self.basis
            else:
                gradient[span] = -term.apply_precision(point.unknowns[span])
                gradient[span] /= scales[term] ** 2
        return gradient
