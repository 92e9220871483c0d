"""A prior that is learnt: each word leans on its suffix.

It is the hierarchical Pitman-Yor process of Teh (2006). Its evidence sums over the
ways to seat each word's letters at tables. Keeping only the way with one table for each
distinct letter gives a closed form and a lower bound, in which no row predicts itself.
The bound is loose where counts are large, so the flat prior stands beside it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, row_blocks
from .._counts.cells import Cells
from .._counts.counts import Counts
from .._counts.words import is_complete
from .._pickling import record
from .backoff import Backoff, Stages
from .backoff_learning import learn_backoff
from .dirichlet import FlatPrior, WordTables, log_rising, point_estimates
from .held_out import HeldOut
from .word_length import ROWS_PER_WORD, DefaultCandidates

# Each length's settings have a uniform prior on these grids, and are summed out.
_STRENGTHS = np.geomspace(0.03, 3000, 16)[:, None]
_DISCOUNTS = np.linspace(0.05, 0.95, 10)
# Small, or a word too long to recur would tie with its suffix and win by chance.
_SKIP_PRIOR = 1e-4


@dataclass(frozen=True)
class LearntPrior:
    """The checked settings of ``alpha="auto"``."""

    estimate: str

    def posterior(self, counts: Counts) -> WordTables:
        """Give half the prior to each kind, and go on with the likelier."""
        evidence = hierarchy_log_evidence(counts)
        # With too few rows for its words, a flat prior wins or loses by chance alone.
        if ROWS_PER_WORD * len(counts.letters) ** counts.depth > float(
            counts.weights.sum()
        ):
            return LearntPosterior(counts, self.estimate, evidence)
        flat = FlatPrior(np.array(1.0), self.estimate).posterior(counts)
        both = float(np.logaddexp(evidence, flat.log_evidence) - np.log(2))
        if flat.log_evidence >= evidence:
            return replace(flat, among_rivals=both)
        return LearntPosterior(counts, self.estimate, both)

    @staticmethod
    def candidates(counts: Counts) -> DefaultCandidates:
        """A rare word costs little here, so go on while some words still recur."""
        n_words = counts.n_complete_words()
        usable = (n_words > 0) & (n_words <= 0.9 * counts.weights.sum())
        return DefaultCandidates(int(np.logical_and.accumulate(usable).sum()))


def hierarchy_log_evidence(counts: Counts) -> float:
    """Sum over the full hierarchy, and those where a word leans on a short suffix.

    The bound loses a little at every length, which would tell against long words.
    """
    skips = [range(first, counts.depth) for first in (2, 3, 4) if first < counts.depth]
    shares = np.array([1 - _SKIP_PRIOR * len(skips), *(_SKIP_PRIOR for _ in skips)])
    logs = [_seat_all(counts, skipped) for skipped in (range(0), *skips)]
    return float(np.logaddexp.reduce(logs + np.log(shares)))


def _seat_all(counts: Counts, skipped: range) -> float:
    """Seat each length's letters, from the longest words to the root."""
    levels, n_classes = counts.levels, len(counts.classes)
    cells, evidence = levels[-1].cells, 0.0
    of_starts = np.zeros((len(_STRENGTHS), len(_DISCOUNTS)))
    for length in range(counts.depth, 0, -1):
        level = levels[length]
        # A start is seated once, at the level where its known suffix ends.
        seated = ~level.is_complete & levels[length - 1].is_complete[level.parents]
        if seated.any():
            of_starts += _seating(cells, seated)
        if length not in skipped:
            evidence += _log_mean_exp(_seating(cells, level.is_complete))
            seated |= level.is_complete
        most = np.where(seated, 1, np.inf).take(cells.rows)
        cells = cells.pooled(level.parents, np.minimum(cells.weights, most))
    # With two letters, a firmer prior at the root would hide weak memory.
    alphas = np.geomspace(1 / 256, n_classes / 2, 12)
    of_root = log_rising(alphas[:, None], cells.weights).sum(axis=1)
    of_root -= log_rising(n_classes * alphas, cells.weights.sum())
    return evidence + _log_mean_exp(of_starts) + _log_mean_exp(of_root)


def _seating(cells: Cells, chosen: Array) -> Array:
    """Return the log chance of the chosen contexts' seating, on the grid."""
    if (cells.totals[chosen] == 1).all() and cells.n_contexts == len(cells.rows):
        return np.zeros((len(_STRENGTHS), len(_DISCOUNTS)))  # long words seldom recur
    tables = np.minimum(cells.weights, 1)
    n_tables = np.bincount(cells.rows, tables, len(chosen))[chosen]

    def total(start: Array, n_factors: Array) -> Array:
        distinct, n_uses = np.unique(n_factors[n_factors != 0], return_counts=True)
        return log_rising(start[..., None], distinct) @ n_uses

    opening = total(_STRENGTHS / _DISCOUNTS + 1, n_tables - 1)
    opening += (n_tables - 1).sum() * np.log(_DISCOUNTS)
    joining = total(1 - _DISCOUNTS, (cells.weights - tables)[chosen[cells.rows]])
    return opening + joining - total(_STRENGTHS + 1, cells.totals[chosen] - 1)


def _log_mean_exp(logs: Array) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))


@record("learnt_posterior")
@dataclass(frozen=True, eq=False)
class LearntPosterior(WordTables):
    """Each word's posterior is taken as a Dirichlet around the back-off's estimate."""

    counts: Counts
    estimate: str
    evidence: float
    learnt: Backoff | None = None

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
        """Settings from held-out rows predict better than the bound's own.

        They are learnt on first use, as most of a selector's candidates never predict.
        """
        if self.learnt is not None:
            return self.learnt
        held, n_classes = HeldOut.choose(self.counts), len(self.counts.classes)
        visits = list(self._stages.visits(held.suffixes, held))
        return learn_backoff(visits, np.full(n_classes, 1 / n_classes), held)

    def concentration(self, suffixes: Array) -> Array:
        base = np.full(len(self.counts.classes), 1 / len(self.counts.classes))
        means, variances = self.backoff.predict_new(self._stages, base, suffixes)
        # An unseen word also differs from its suffix as the prior has it.
        strength, discount = self.backoff.strengths[-2], self.backoff.discounts[-2]
        is_unseen = is_complete(suffixes) & (self.counts.find_rows(suffixes) < 0)
        variances += is_unseen * (1 - variances) * (1 - discount) / (1 + strength)
        return means * (1 / np.clip(variances, 1e-300, 0.99) - 1)[:, None]

    def probabilities(self, suffixes: Array) -> Array:
        mass = self.concentration(suffixes)
        if self.estimate == "mean":
            return mass / mass.sum(axis=1, keepdims=True)
        observed = self.counts.following(suffixes)
        if self.estimate == "mode":
            observed = np.maximum(mass - 1, 0) * observed.any(axis=1, keepdims=True)
        return point_estimates(observed, mass, "mle")

    def of_every_word(self) -> Array:
        n_letters, n_classes = len(self.counts.letters), len(self.counts.classes)
        chances = np.empty((n_letters**self.depth, n_classes))
        places = n_letters ** np.arange(self.depth)[:, None]
        for rows in row_blocks(len(chances), n_classes + self.depth):
            words = np.arange(*rows.indices(len(chances))) // places % n_letters
            chances[rows] = self.probabilities(words.astype(self.counts.contexts.dtype))
        return chances
