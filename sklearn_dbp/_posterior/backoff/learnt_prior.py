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

_MANY_CELLS = 2**18  # beyond this a long word takes seconds, so losers end the search


@dataclass(frozen=True)
class LearntPrior:
    """The checked settings of ``alpha="auto"``."""

    estimate: str

    def posterior(self, counts: Counts) -> "WordPosterior | LearntPosterior":
        """Mix the back-off equally with ``alpha=1``, and predict with the likelier.

        A few very different words are learnt sooner with no shrinkage.
        """
        evidence = backoff_log_evidence(counts)

        # With too few rows for its cells, a flat prior wins or loses by chance alone.
        n_cells = len(counts.letters) ** counts.depth * len(counts.classes)
        if ROWS_PER_WORD * n_cells > float(counts.weights.sum()):
            return LearntPosterior(counts, self.estimate, evidence)

        flat = FlatPrior(np.array(1.0), self.estimate).posterior(counts)
        mixture = float(np.logaddexp(evidence, flat.log_evidence) - np.log(2))
        if flat.log_evidence >= evidence:
            return replace(flat, mixture_evidence=mixture, models_starts=True)
        return LearntPosterior(counts, self.estimate, mixture)

    @staticmethod
    def candidates(counts: Counts) -> DefaultCandidates:
        """A rare word costs little here, so go on while some words still recur."""
        n_words = counts.n_complete_words()
        most = constants.MOST_WORDS_PER_ROW * counts.weights.sum()
        usable = (n_words > 0) & (n_words <= most)
        longest = int(np.logical_and.accumulate(usable).sum())

        if len(counts.weights) <= _MANY_CELLS:
            return DefaultCandidates(longest)
        return DefaultCandidates(longest, flat_evidences(counts, longest))


@record("learnt_posterior")
@dataclass(frozen=True, eq=False)
class LearntPosterior(WordTables):
    """Each word's posterior is taken as a Dirichlet around the back-off's estimate."""

    counts: Counts
    estimate: str
    evidence: float
    learnt: Backoff | None = None

    @property
    def models_starts(self) -> bool:
        return True

    def completed(self) -> "LearntPosterior":
        """A pickle holds the settings, lest a later release learn others."""
        return replace(self, learnt=self.backoff)

    @property
    def log_evidence(self) -> float:
        return self.evidence

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.counts)

    @cached_property
    def backoff(self) -> Backoff:
        """The evidence sums the settings out. Predictions take those that suit best.

        They are learnt on first use, as most of a selector's candidates never predict.
        """
        if self.learnt is not None:
            return self.learnt

        held = HeldOut.choose(self.counts)
        n_classes = len(self.counts.classes)
        visits = list(self._stages.visits(held.suffixes, held))
        base = np.full(n_classes, 1 / n_classes)
        return learn_backoff(ScoredRows.left_out(visits, base, held), smooths=True)

    def concentration(self, suffixes: Array) -> Array:
        n_classes = len(self.counts.classes)
        base = np.full(n_classes, 1 / n_classes)
        means, variances = self.backoff.predict_new(self._stages, base, suffixes)

        # An unseen word also differs from its suffix as the prior has it.
        strength = self.backoff.strengths[-2]
        discount = self.backoff.discounts[-2]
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
