"""Predict the letter after a gap, from the last one before it.

If k steps went unseen after the letter a, a first-order chain gives the answer:

    chain(a, k) = row a of  P^k Q

P is the table from letter to letter, and Q is that from letter to class. But a closure
may pause a process or start it afresh, and an illness may be why a visit was missed. So
the chain is only a prior, for the counts n of the training rows with the same a and k:

    P(next | a, k) = (n(next) + c prior(next)) / (n + c)
    prior = w chain(a, k) + (1 - w) pooled(k)

The pooled shares are those after the gaps of k steps that followed any other letter.
The strength c and the weight w maximise their posterior, whose likelihood is the
Dirichlet evidence of the gaps of up to k steps. Longer gaps have no say, so the answer
is the same whatever the number of lags in X.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, factorize_keys, find, row_blocks, rows_of_each, tally
from .._counts.cells import Cells
from .._counts.gaps import GapCounts
from .._counts.pairing import Steps, steps_to_classes, steps_to_letters
from .._counts.rows import Exogenous
from .._counts.starts import is_common
from .._counts.training import Training
from .._input.labels.alphabet import MISSING
from .._parameters import MAX_WORD_LENGTH
from .._pickling import record
from .dirichlet import log_rising
from .marginals import BetaMarginals

# The grids of w and c, and their log priors, which are set by judgement. Most gaps are
# just unseen steps, so with few gaps the chain has all the weight and about 64 rows.
_WEIGHTS = np.array([1.0, 0.9, 0.5, 0.0])
_STRENGTHS = 4.0 ** np.arange(-0.5, 7, 0.5)
_LOG_PRIOR = (
    np.log([[0.7], [0.1], [0.1], [0.1]]) - np.square(np.log(_STRENGTHS / 64) / 2) / 2
)

_POOLED_PSEUDO_ROWS = 4.0  # which shrink the pooled shares toward the overall ones
_MOST_CONTEXTS = 2**7  # of each length that choose w and c, as each costs a chain
_SETTLED = 1e-12  # a change in the chain's probabilities that ends its steps
_ROUNDING = 1e-12  # of a count from which its own weight is taken
_DENSE_SHARE = 0.05  # of filled cells, from which a dense product is the quicker


@dataclass(frozen=True, eq=False)
class _Transitions:
    """A first-order table, which is `own` plus each row's `passed` share of `usual`.

    Each row is shrunk toward the usual shares by a pseudo-count for each letter that
    followed it (Witten and Bell, 1991). So the table is never dense.
    """

    own: Any  # sparse
    passed: Array
    usual: Array
    masses: Array  # each row's count and pseudo-count

    @classmethod
    def estimate(cls, steps: Steps, is_possible: Array) -> "_Transitions":
        n_letters = steps.shape[0] - 1
        usual = np.bincount(steps.columns, steps.weights, steps.shape[1]) + 1
        usual = usual * is_possible

        kept = (steps.rows > 0) & is_possible[steps.columns]
        rows = steps.rows[kept] - 1
        weights = steps.weights[kept]
        pseudo_counts = np.bincount(rows, np.minimum(weights, 1), n_letters).clip(min=1)
        masses = np.bincount(rows, weights, n_letters) + pseudo_counts

        cells = weights / masses[rows], (rows, steps.columns[kept])
        own = csr_matrix(cells, (n_letters, len(usual)))
        return cls(own, pseudo_counts / masses, usual / usual.sum(), masses)

    @cached_property
    def _operand(self) -> Any:
        is_dense = self.own.nnz > _DENSE_SHARE * np.prod(self.own.shape)
        return self.own.toarray() if is_dense else self.own

    def rows(self, letters: Array) -> Array:
        return self.own[letters].toarray() + np.outer(self.passed[letters], self.usual)

    def step(self, proba: Array) -> Array:
        """Move each row of probabilities (n_rows, n_letters) on by one step."""
        return proba @ self._operand + np.outer(proba @ self.passed, self.usual)


@record("gap_posterior")
@dataclass(frozen=True, eq=False)
class GapPosterior:
    """A row is the code of its `last` known letter, and the `length` of its gap."""

    training: Training
    learnt: Array | None = None  # the `settings`, once they are pickled

    @classmethod
    def of(cls, training: Training) -> "GapPosterior | None":
        """A model of words of no letters has no use for the last one."""
        has_letters = training.counts.depth and len(training.counts.letters)
        return cls(training) if has_letters else None

    def completed(self) -> "GapPosterior":
        """A pickle holds the settings, lest a later release learn others."""
        return replace(self, learnt=self.settings)

    @property
    def gaps(self) -> GapCounts:
        return self.training.gaps

    def covers(self, lengths: Array) -> Array:
        """Mark the gaps that training could show. A longer one was a start there."""
        return (lengths > 0) & (lengths <= self.gaps.longest)

    def rows_in(self, lags: Array, exog: Exogenous) -> tuple[Array, Array, Array]:
        """Do as `Exogenous.gaps_in`, for just the gaps that it `covers`."""
        rows, last, lengths = exog.gaps_in(lags)
        kept = self.covers(lengths)
        return rows[kept], last[kept], lengths[kept]

    @cached_property
    def usual_after_gaps(self) -> Array:
        """The mean prediction after the training gaps, unless those are few."""
        totals = self._cells.totals
        if not is_common(totals.sum()):
            return self._to_classes.usual
        lengths, last = np.divmod(self._keys, self._n_letters)
        return totals @ self.probabilities(last, lengths) / totals.sum()

    def probabilities(self, last: Array, lengths: Array) -> Array:
        mass, _ = self._concentration(last, lengths)
        return mass / mass.sum(axis=1, keepdims=True)

    def marginals(self, last: Array, lengths: Array) -> BetaMarginals:
        """The chain is an estimate too, so its own variance adds to the prior's."""
        mass, strengths = self._concentration(last, lengths)
        totals = mass.sum(axis=1)
        prior_mass = 1 / (1 / strengths + 1 / self._to_classes.masses[last])
        mass *= ((totals - strengths + prior_mass) / totals)[:, None]
        return BetaMarginals(mass)

    def held_out(
        self, last: Array, lengths: Array, outcomes: Array, weights: Array
    ) -> Array:
        """Predict training rows, each without one count of its own outcome."""
        mass, _ = self._concentration(last, lengths)
        mass[np.arange(len(mass)), outcomes] -= np.minimum(weights, 1)
        np.maximum(mass, _ROUNDING, out=mass)
        return mass / mass.sum(axis=1, keepdims=True)

    def _concentration(self, last: Array, lengths: Array) -> tuple[Array, Array]:
        """Return n + c prior, and c."""
        keys, numbers = factorize_keys(self._key(last, lengths), self._n_keys)
        lengths, last = np.divmod(keys, self._n_letters)
        weights, strengths = self.settings.take(lengths, axis=1, mode="clip")
        seen = self._cells.dense(find(self._keys, keys))

        prior = self._chain(last, lengths)
        mixed = np.flatnonzero(weights < 1)
        pooled = self._pooled(lengths[mixed], seen[mixed])
        prior[mixed] += (1 - weights[mixed, None]) * (pooled - prior[mixed])

        return (seen + strengths[:, None] * prior)[numbers], strengths[numbers]

    @cached_property
    def settings(self) -> Array:
        """The w and c of each length up to the longest seen: (2, n_lengths)."""
        if self.learnt is not None:
            return self.learnt

        lengths = self._keys // self._n_letters
        evidence = np.zeros((lengths.max(initial=0) + 1, *_LOG_PRIOR.shape))
        contexts = self._sample_contexts(lengths)
        for block in row_blocks(len(contexts), _LOG_PRIOR.size * self._n_letters):
            own = contexts[block]
            np.add.at(evidence, lengths[own], self._log_evidence(own))

        posterior = evidence.cumsum(axis=0) + _LOG_PRIOR
        best = posterior.reshape(len(posterior), -1).argmax(axis=1)
        weights, strengths = np.unravel_index(best, _LOG_PRIOR.shape)
        return np.array([_WEIGHTS[weights], _STRENGTHS[strengths]])

    def _sample_contexts(self, lengths: Array) -> Array:
        """Take an even sample of each length's contexts."""
        strides = np.ceil(np.bincount(lengths)[lengths] / _MOST_CONTEXTS)
        ranks = np.arange(len(lengths)) - np.searchsorted(lengths, lengths)
        return np.flatnonzero((ranks % strides == 0) & self.covers(lengths))

    def _log_evidence(self, contexts: Array) -> Array:
        """Return shape (n_contexts, n_weights, n_strengths)."""
        lengths, last = np.divmod(self._keys[contexts], self._n_letters)
        seen = self._cells.dense(contexts)
        rows, classes = np.nonzero(seen)
        chain = self._chain(last, lengths)[rows, classes, None]
        pooled = self._pooled(lengths, seen)[rows, classes, None]

        # As in `context_log_evidences`, only the filled cells have a factor.
        priors = (_WEIGHTS * chain + (1 - _WEIGHTS) * pooled)[:, :, None] * _STRENGTHS
        terms = log_rising(priors, seen[rows, classes, None, None])
        numerators = np.add.reduceat(terms, np.searchsorted(rows, range(len(seen))))
        return numerators - log_rising(_STRENGTHS, seen.sum(axis=1)[:, None, None])

    def _chain(self, last: Array, lengths: Array) -> Array:
        """Return P^k Q, by moving each distinct letter on as far as it is needed."""
        letters, numbers = factorize_keys(last, self._n_letters)
        needed = np.zeros(len(letters), dtype=np.intp)
        np.maximum.at(needed, numbers, lengths)

        states = self._to_letters.rows(letters)
        unseen = np.empty((len(last), self._n_letters))
        n_steps = 1
        for rows in rows_of_each(lengths):
            while n_steps < lengths[rows[0]]:
                moving = np.flatnonzero(needed > n_steps)
                moved = self._to_letters.step(states[moving])
                changes = np.abs(moved - states[moving]).max(axis=1, initial=0)
                needed[moving[changes < _SETTLED]] = 0
                states[moving] = moved
                n_steps += 1
            unseen[rows] = states[numbers[rows]]
        return self._to_classes.step(unseen)

    def _pooled(self, lengths: Array, seen: Array) -> Array:
        """Return the shares after gaps of these `lengths`, less each context's own."""
        cells = self._by_length
        distinct, numbers = np.unique(lengths, return_inverse=True)
        others = cells.dense(np.minimum(distinct, cells.n_contexts))[numbers]
        mass = np.maximum(others - seen, 0)
        mass += _POOLED_PSEUDO_ROWS * self._to_classes.usual
        return mass / mass.sum(axis=1, keepdims=True)

    @cached_property
    def _to_classes(self) -> _Transitions:
        steps = steps_to_classes(self.training.counts)
        return _Transitions.estimate(steps, np.ones(steps.shape[1], dtype=bool))

    @cached_property
    def _to_letters(self) -> _Transitions:
        """A letter comes after the gap, so none within it has ended the sequence."""
        steps = steps_to_letters(self.training.paired_counts, self.training.lag_pairs)
        to_classes = steps_to_classes(self.training.counts)
        goes_on = np.bincount(to_classes.rows, minlength=steps.shape[0])[1:] > 0
        return _Transitions.estimate(steps, goes_on | ~goes_on.any())

    @property
    def _n_letters(self) -> int:
        return len(self.training.counts.letters)

    @property
    def _n_keys(self) -> int:
        return (MAX_WORD_LENGTH + 1) * self._n_letters

    def _key(self, last: Array, lengths: Array) -> Array:
        return lengths.astype(np.intp) * self._n_letters + last

    @cached_property
    def _counted(self) -> tuple[Array, Cells]:
        """The sorted keys of the training gaps, and what followed each."""
        gaps = self.gaps
        counts = self.training.counts
        last = gaps.last.codes_in(counts.letters)
        kept = last != MISSING

        keys, rows = np.unique(self._key(last, gaps.lengths)[kept], return_inverse=True)
        outcomes = gaps.outcomes.codes_in(counts.classes)[kept]
        return keys, Cells(counts.classes, rows, outcomes, gaps.weights[kept])

    @property
    def _keys(self) -> Array:
        return self._counted[0]

    @property
    def _cells(self) -> Cells:
        return self._counted[1]

    @cached_property
    def _by_length(self) -> Cells:
        cells = self._cells
        n_classes = len(cells.classes)
        keys = (self._keys // self._n_letters)[cells.rows] * n_classes + cells.outcomes
        keys, weights = tally(keys, (MAX_WORD_LENGTH + 1) * n_classes, cells.weights)
        return Cells(cells.classes, *np.divmod(keys, n_classes), weights)
