"""The prior of ``alpha="auto"``, which shrinks each word toward its suffix.

It predicts by the back-off of `pitman_yor.py`, and its evidence is that of the same
formula.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array, row_blocks
from ..._counts.counts import Counts
from ..._counts.words import is_complete, numbered_words
from ..._pickling import record
from ..dirichlet import FlatPrior, WordPosterior, WordTables, point_estimates
from ..marginals import BetaMarginals
from ..word_length import ROWS_PER_WORD, DefaultCandidates, flat_evidences
from . import constants
from .evidence import backoff_log_evidence
from .held_out import HeldOut
from .hyperparameters import ScoredRows, learn_backoff
from .pitman_yor import Backoff, Stages

_MANY_ROWS = 2**18  # beyond this a long word can take seconds, so losers end the search
_LARGE_TABLE = 2**14  # cells, whose back-off takes about a tenth of a second
_FULL = 0.9  # of the cells. Random tables of 4 letters fill more, at 7 rows each


@dataclass(frozen=True)
class LearntPrior:
    """The checked settings of ``alpha="auto"``."""

    estimate: str

    def posterior(
        self, counts: Counts, split_counts: Counts
    ) -> "WordPosterior | LearntPosterior":
        """Mix the back-off equally with ``alpha=1``, and predict with the likelier.

        A few very different words are learnt sooner with no shrinkage.
        """
        # With too few rows for its cells, a flat prior wins or loses by chance alone.
        n_cells = len(counts.letters) ** counts.depth * len(counts.classes)
        if ROWS_PER_WORD * n_cells > float(counts.weights.sum()):
            return LearntPosterior(split_counts, self.estimate, counts)

        flat = FlatPrior(np.array(1.0), self.estimate).posterior(counts, split_counts)
        if _is_large_and_full(counts):
            return flat

        evidence = backoff_log_evidence(counts)
        mixture = float(np.logaddexp(evidence, flat.log_evidence) - np.log(2))
        if flat.log_evidence >= evidence:
            return replace(flat, evidence=mixture)
        return LearntPosterior(split_counts, self.estimate, mixture)

    @staticmethod
    def candidates(counts: Counts) -> DefaultCandidates:
        """A rare word costs little here, so go on while some words still recur."""
        n_words = counts.n_complete_words()
        most = constants.MOST_WORDS_PER_ROW * counts.weights.sum()
        usable = (n_words > 0) & (n_words <= most)
        longest = int(np.logical_and.accumulate(usable).sum())

        if counts.weights.sum() <= _MANY_ROWS:
            return DefaultCandidates(longest)
        return DefaultCandidates(longest, flat_evidences(counts, longest))


def _is_large_and_full(counts: Counts) -> bool:
    """Whether the back-off would take long, and have no empty cells to fill."""
    n_seen = len(counts.weights)
    n_cells = counts.n_contexts * len(counts.classes)
    return n_seen > _LARGE_TABLE and n_seen > _FULL * n_cells


@record("learnt_posterior")
@dataclass(frozen=True, eq=False)
class LearntPosterior(WordTables):
    """Each word's posterior is taken as a Dirichlet around the back-off's estimate."""

    counts: Counts
    estimate: str
    evidence: float | Counts  # or what to score, as few who predict ever ask for it
    learnt: tuple[Backoff, Array] | None = None

    def with_counts(self, counts: Counts) -> "LearntPosterior":
        return replace(self, counts=counts, learnt=self._settings)

    def completed(self) -> "LearntPosterior":
        """A pickle holds the settings, lest a later release learn others."""
        return replace(self, evidence=self.log_evidence, learnt=self._settings)

    @cached_property
    def log_evidence(self) -> float:
        if isinstance(self.evidence, Counts):
            return backoff_log_evidence(self.evidence)
        return self.evidence

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.counts)

    @cached_property
    def _settings(self) -> tuple[Backoff, Array]:
        """The evidence sums the settings out. Predictions take those that suit best.

        They are learnt on first use, as most of a selector's candidates never predict.
        """
        if self.learnt is not None:
            return self.learnt

        held = HeldOut.choose(self.counts)
        n_classes = len(self.counts.classes)
        visits = list(self._stages.visits(held.suffixes, held))
        base = np.full(n_classes, 1 / n_classes)
        backoff = learn_backoff(ScoredRows.left_out(visits, base, held), smooths=True)
        proba, _ = backoff.predict(visits, base, len(held))
        return backoff, held.class_factors(proba, self.counts)

    def concentration(self, suffixes: Array) -> Array:
        n_classes = len(self.counts.classes)
        base = np.full(n_classes, 1 / n_classes)
        backoff, class_factors = self._settings
        means, variances = backoff.predict_new(self._stages, base, suffixes)
        means *= class_factors
        means /= means.sum(axis=1, keepdims=True)

        # An unseen word also differs from its suffix as the prior has it.
        strength = backoff.strengths[-2]
        discount = backoff.discounts[-2]
        is_unseen = is_complete(suffixes) & (self.counts.find_rows(suffixes) < 0)
        variances += is_unseen * (1 - variances) * (1 - discount) / (1 + strength)

        # A Dirichlet of total mass A has the variance p (1 - p) / (A + 1).
        return means * (1 / np.clip(variances, 1e-300, 0.99) - 1)[:, None]

    def marginals(self, suffixes: Array) -> BetaMarginals:
        return BetaMarginals(self.concentration(suffixes))

    def probabilities(self, suffixes: Array) -> Array:
        mass = self.concentration(suffixes)
        if self.estimate == "mean":
            return mass / mass.sum(axis=1, keepdims=True)

        observed = self.counts.following(suffixes)
        if self.estimate == "mode":
            observed = np.maximum(mass - 1, 0) * observed.any(axis=1, keepdims=True)
        return point_estimates(observed, mass, "mle")

    def full_table(self) -> Array:
        n_letters = len(self.counts.letters)
        n_classes = len(self.counts.classes)
        proba = np.empty((n_letters**self.depth, n_classes))

        for rows in row_blocks(len(proba), n_classes + self.depth):
            numbers = np.arange(*rows.indices(len(proba)))
            words = numbered_words(numbers, n_letters, self.depth)
            proba[rows] = self.probabilities(words.astype(self.counts.contexts.dtype))
        return proba
