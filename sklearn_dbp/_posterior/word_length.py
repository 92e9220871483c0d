"""The rules for choosing a word length.

Candidates run along the last axis, so one call can judge a single fit or every
step of a walk forward.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._parameters import check_option, check_word_length, finite_numbers
from .dirichlet import context_log_evidences

ROWS_PER_WORD = 5  # the fewest, on average: Cochran's rule for a table of counts
_PATIENCE = 2  # one length can lose where the next wins, as if only lag 2 mattered


@dataclass(frozen=True, eq=False)
class Scores:
    """How well each candidate fits. All are taken on the same `n_rows` rows."""

    log_evidence: Array
    log_likelihood: Array
    n_contexts: Array
    n_classes: int
    n_rows: Array | float

    def criterion(self, name: str) -> Array:
        """Return the criterion on the deviance scale, where lower is better."""
        if name == "bayes_factor":
            return -2 * self.log_evidence

        penalty = 2.0 if name == "aic" else np.log(np.maximum(self.n_rows, 1))
        n_parameters = self.n_contexts * (self.n_classes - 1)
        return penalty * n_parameters - 2 * self.log_likelihood


def longest_default_length(n_complete_words: Array, n_rows: Array | float) -> Array:
    """Stop before the first length, from 1 on, that has no word or too many."""
    usable = (n_complete_words > 0) & (ROWS_PER_WORD * n_complete_words <= n_rows)
    return np.logical_and.accumulate(usable, axis=-1).sum(axis=-1)


def flat_evidences(counts: Counts, longest: int) -> Array:
    """Return the log evidence of the lengths from 0 to `longest`, with ``alpha=1``."""
    alpha = np.ones(len(counts.classes))
    levels = counts.levels[: longest + 1]
    return np.array([context_log_evidences(x.cells, alpha).sum() for x in levels])


@dataclass(frozen=True, eq=False)
class DefaultCandidates:
    """The lengths from 0 to `longest`, or fewer if fits are costly.

    A costly search is guided by the `unadjusted` evidence, which the counts give for
    nothing. Whatever else a model has, such as a season, explains part of what a longer
    word would explain. So a longer word gains no more in it than it does unadjusted.
    """

    longest: int
    unadjusted: Array | None = None  # by length, if the search may stop early
    is_cut_by_size: bool = False  # whether the data would allow longer ones
    longest_affordable: int | None = None  # to advise, if fits are costly

    @property
    def may_stop(self) -> bool:
        return self.unadjusted is not None

    def best_untried(self, evidences: Any) -> int | None:
        """Return the longer length with the most hope of beating these, if any has."""
        if self.unadjusted is None:
            return None

        gains = self.unadjusted[len(evidences) :] - self.unadjusted[len(evidences) - 1]
        if evidences[-1] + gains.max(initial=-np.inf) <= max(evidences):
            return None
        return len(evidences) + int(gains.argmax())

    def is_over(self, evidences: Any) -> bool:
        """Whether the last few lengths have lost, and no longer one can win."""
        n_lost = len(evidences) - 1 - int(np.argmax(evidences))
        return n_lost >= _PATIENCE and self.best_untried(evidences) is None

    @classmethod
    def for_counts(cls, counts: Counts) -> "DefaultCandidates":
        n_words = counts.n_complete_words()
        n_rows = counts.weights.sum()
        return cls(int(longest_default_length(n_words, n_rows)))


class ChoiceRule:
    """The checked settings of a selector."""

    def __init__(self, word_lengths: Any, criterion: Any, prior: Any) -> None:
        check_option(criterion, "criterion", ("bayes_factor", "bic", "aic"))
        self.criterion: str = criterion
        self.lengths = None if word_lengths is None else _check_lengths(word_lengths)

        self._geometric = isinstance(prior, str) and prior == "geometric"
        has_weights = prior is not None and not self._geometric
        self._weights = _check_weights(prior) if has_weights else None

        # Refuse weights that do not suit the lengths before any data are read.
        if self.lengths is not None:
            self._log_prior(self.lengths)

    def _log_prior(self, lengths: Array) -> Array:
        if self._weights is None:
            return -np.log(2) * lengths if self._geometric else np.zeros(len(lengths))

        spare = len(self._weights) - len(lengths)
        weights = self._weights[: len(lengths)]
        if spare < 0 or (spare > 0 and self.lengths is not None) or not weights.any():
            raise ValueError(
                f"word_length_prior={self._weights.tolist()} does not suit the "
                f"candidates {lengths.tolist()}. Pass one weight for each, not all "
                "zero, and fix the candidates with word_lengths=."
            )

        with np.errstate(divide="ignore"):
            return np.log(weights)

    def weigh(
        self, lengths: Array, scores: Scores, allowed: Array | bool = True
    ) -> tuple[Array, Array]:
        """Return the posterior over `lengths`, and the position of the best."""
        support = self._log_prior(lengths) - scores.criterion(self.criterion) / 2
        support = np.where(allowed, support, -np.inf)
        top = support.max(axis=-1, keepdims=True)
        if np.isinf(top).any():
            raise ValueError(
                "word_length_prior is zero for every candidate that the data allow. "
                "Fix the candidates with word_lengths=."
            )

        posterior = np.exp(support - top)
        posterior /= posterior.sum(axis=-1, keepdims=True)

        # Rounding must not settle a tie: it goes to the shorter word.
        tied = support >= top - 1e-12 * (np.abs(top) + 1000)
        best = np.where(tied, lengths, np.inf).argmin(axis=-1)
        return posterior, best


def _check_lengths(word_lengths: Any) -> Array:
    # A range is not spelled out, so a huge one is refused at its first long word.
    if isinstance(word_lengths, range) or np.ndim(word_lengths) == 1:
        name = "an entry of word_lengths"
        lengths = [check_word_length(m, name) for m in word_lengths]
        if 0 < len(lengths) == len(set(lengths)):
            return np.array(lengths)
    raise ValueError(
        f"word_lengths={word_lengths!r} is not valid. Pass a list or range of distinct "
        "lengths, such as range(6), or None."
    )


def _check_weights(prior: Any) -> Array:
    weights = finite_numbers(prior)
    if weights is None or weights.ndim != 1 or (weights < 0).any():
        raise ValueError(
            f"word_length_prior={prior!r} is not valid. Pass None, 'geometric', or one "
            "weight for each candidate, with none negative."
        )
    return weights
