"""The conjugate posterior: one Dirichlet distribution for each context."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import gammaln, ndtri, xlogy

from .._arrays import Array
from .._counts.cells import Cells
from .._counts.counts import Counts
from .._counts.starts import is_common
from .._counts.words import is_complete, word_numbers
from .._limits import require_memory
from .._messages import quote
from .._parameters import finite_numbers
from .._pickling import record
from .marginals import BetaMarginals

ESTIMATES = ("mean", "mode", "mle")
_STRONG_PRIOR = 1e4  # from here, three terms of Stirling's series are exact to rounding
_MANY_COUNTS = 2**12  # from here, a table of the whole numbers repays its making


def check_alpha(alpha: Any) -> Array:
    """Check what can be checked before the alphabet is known."""
    numbers = finite_numbers(alpha)
    if numbers is None or numbers.size == 0 or numbers.ndim > 2 or numbers.min() <= 0:
        raise ValueError(
            f"alpha={alpha!r} is not valid. Pass the prior's pseudo-counts as finite "
            "numbers above 0: one for all, or one for each class or each transition. "
            "DeBruijnClassifier and the tests in stats also take None and 'auto'. For "
            "no smoothing, DeBruijnClassifier takes estimate='mle'."
        )
    return numbers


def shape_alpha(alpha: Array, classes: Array, n_words: int | None = None) -> Array:
    """Return pseudo-counts for each class or, given `n_words`, perhaps each word."""
    if alpha.ndim == 0:
        return np.full(len(classes), alpha)

    shapes: list[tuple[int, ...]] = [(len(classes),)]
    if n_words is not None:
        shapes.append((n_words, len(classes)))
    if alpha.shape not in shapes:
        raise ValueError(
            f"alpha has shape {alpha.shape}, but the classes are {quote(classes)}. "
            f"Pass a number or an array of shape {' or '.join(map(str, shapes))}. A "
            "table suits one word length alone. If the data may lack a class, declare "
            "it in alphabet=."
        )
    return alpha


def prior_counts(alpha: Array, suffixes: Array, n_letters: int) -> Array:
    """Return the pseudo-counts of each context, of shape (n_contexts, n_classes)."""
    if alpha.ndim == 1:
        return np.broadcast_to(alpha, (suffixes.shape[1], len(alpha)))

    # An incomplete word has no row in the table, so it takes the mean of them all.
    complete = is_complete(suffixes)
    word_alpha = alpha[np.where(complete, word_numbers(suffixes, n_letters), 0)]
    return np.where(complete[:, None], word_alpha, alpha.mean(axis=0))


def point_estimates(observed: Array, prior: Array, estimate: str) -> Array:
    """Estimate each row's probabilities. Where that fails, use the prior mean."""
    if estimate == "mean":
        mass = observed + prior
    else:
        # Below one pseudo-count the density peaks on the boundary, at zero.
        mass = observed if estimate == "mle" else np.maximum(observed + prior - 1, 0)
        defined = observed.any(1, keepdims=True) & mass.any(1, keepdims=True)
        mass = np.where(defined, mass, prior)
    return mass / mass.sum(axis=1, keepdims=True)


def context_log_evidences(cells: Cells, alpha: Array) -> Array:
    """Return the Dirichlet-multinomial log evidence of each context's letters.

    `alpha` has an entry for each class, or a row for each context.
    """
    if alpha.ndim == 2:
        cell_alpha = alpha[cells.rows, cells.outcomes]
    elif (alpha == alpha[0]).all():
        cell_alpha = alpha[0]
    else:
        cell_alpha = alpha[cells.outcomes]

    # B(n + a) / B(a) = prod(rising(a[k], n[k])) / rising(sum(a), sum(n)). A letter that
    # never came has a factor of 1, so only the filled cells are needed.
    terms = log_rising(cell_alpha, cells.weights)
    numerators = np.bincount(cells.rows, terms, cells.n_contexts)
    return numerators - log_rising(alpha.sum(axis=-1), cells.totals)


def log_rising(start: Any, n_factors: Array) -> Array:
    """Return the log of start * (start + 1) * ..., with `n_factors` factors."""
    if np.ndim(start) == 0 and np.size(n_factors) > _MANY_COUNTS:
        return _by_lookup(partial(log_rising, np.reshape(start, 1)), n_factors)

    end = start + n_factors
    direct = gammaln(end) - gammaln(start)
    if np.asarray(start).max(initial=0) < _STRONG_PRIOR:
        return direct

    # Two huge log-gammas cancel, so subtract their Stirling series term by term.
    stirling = n_factors * (np.log(end) - 1)
    stirling += (start - 0.5) * np.log1p(n_factors / start)
    stirling += (1 / end - 1 / start) / 12
    return np.where(start < _STRONG_PRIOR, direct, stirling)


def n_log_n(counts: Array) -> Array:
    if np.size(counts) > _MANY_COUNTS:
        return _by_lookup(lambda each: xlogy(each, each), counts)
    return xlogy(counts, counts)


def _by_lookup(function: Callable[[Array], Array], counts: Array) -> Array:
    """Many counts are mostly the same small whole numbers: work each out once."""
    if (largest := counts.max()) < counts.size / 2:
        whole = counts.astype(np.intp)
        if (whole == counts).all():
            return function(np.arange(largest + 1.0)).take(whole)
    return function(counts)


def max_log_likelihood(cells: Cells) -> float:
    # The sum of n log(n / total), over the cells.
    return float(n_log_n(cells.weights).sum() - n_log_n(cells.totals).sum())


def draw_log_dirichlet(
    concentration: Array, n_draws: int, rng: np.random.Generator
) -> Array:
    """Draw log probabilities, which survive concentrations that underflow a gamma."""
    shape = (n_draws, *concentration.shape)

    # Gamma(a) has the law of Gamma(a + 1) U**(1 / a), and -log U is exponential.
    logs = np.log(rng.gamma(concentration + 1, size=shape))
    logs -= rng.exponential(size=shape) / concentration

    return logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)


def wald_intervals(observed: Array, level: float) -> tuple[Array, Array]:
    """Return the MLE plus or minus its standard errors, from the Fisher information."""
    totals = observed.sum(axis=1, keepdims=True)
    mle = observed / totals
    margin = ndtri((1 + level) / 2) * np.sqrt(mle * (1 - mle) / totals)
    return np.clip(mle - margin, 0, 1), np.clip(mle + margin, 0, 1)


class WordTables(ABC):
    """A posterior's dense tables, built on first use: they can dwarf the counts."""

    counts: Counts
    estimate: str

    @property
    @abstractmethod
    def log_evidence(self) -> float: ...

    @abstractmethod
    def full_table(self) -> Array:
        """Return a row for each of the K**m words, which is right for the unseen."""

    @property
    def depth(self) -> int:
        return self.counts.depth

    @abstractmethod
    def concentration(self, suffixes: Array) -> Array:
        """Return the parameters of each suffix's Dirichlet posterior."""

    @abstractmethod
    def probabilities(self, suffixes: Array) -> Array:
        """Return the estimate after each suffix."""

    def marginals(self, suffixes: Array) -> BetaMarginals:
        return BetaMarginals(self.concentration(suffixes))

    def require_room(self, n_tables: int) -> None:
        n_words = len(self.counts.word_rows)
        n_classes = len(self.counts.classes)
        require_memory(
            8 * n_tables * n_words * n_classes,
            f"A result with {n_words:,} words by {n_classes:,} classes",
            "Use a shorter word, or predict just the words that you need.",
        )

    @property
    def words(self) -> Array:
        """The complete words seen, sorted by their oldest letter first."""
        return self.counts.contexts[:, self.counts.word_rows]

    @cached_property
    def word_labels(self) -> Array:
        return self.counts.word_labels(self.counts.word_rows)

    @cached_property
    def word_counts(self) -> Array:
        self.require_room(1)
        return self.counts.dense(self.counts.word_rows)

    @cached_property
    def word_probabilities(self) -> Array:
        self.require_room(4)
        return self.probabilities(self.words)


@record("word_posterior")
@dataclass(frozen=True, eq=False)
class WordPosterior(WordTables):
    """The posterior for words of one length, and the estimate taken from it."""

    counts: Counts
    alpha: Array
    estimate: str
    evidence: float | None = None  # unless it is that of these counts and this prior

    @cached_property
    def log_evidence(self) -> float:
        if self.evidence is not None:
            return self.evidence
        alpha = self.alpha if self.alpha.ndim == 1 else self.prior(self.counts.contexts)
        return float(context_log_evidences(self.counts, alpha).sum())

    def with_counts(self, counts: Counts) -> "WordPosterior":
        return replace(self, counts=counts)

    def full_table(self) -> Array:
        n_words = len(self.counts.letters) ** self.depth
        means = self.alpha / self.alpha.sum(axis=-1, keepdims=True)
        return np.broadcast_to(means, (n_words, means.shape[-1])).copy()

    def prior(self, suffixes: Array) -> Array:
        return prior_counts(self.alpha, suffixes, len(self.counts.letters))

    def concentration(self, suffixes: Array) -> Array:
        return self._following(suffixes) + self.prior(suffixes)

    def probabilities(self, suffixes: Array) -> Array:
        observed = self._following(suffixes)
        return point_estimates(observed, self.prior(suffixes), self.estimate)

    def _following(self, suffixes: Array) -> Array:
        """A rare start or gap is pooled with all the rows that end as it does."""
        counts = self.counts
        return counts.following(suffixes, is_common(counts.totals_of(suffixes)))


@dataclass(frozen=True, eq=False)
class FlatPrior:
    """Checked settings that give every word a Dirichlet prior of its own."""

    alpha: Array
    estimate: str

    def pseudo_counts(self, letters: Array, classes: Array, length: int) -> Array:
        return shape_alpha(self.alpha, classes, len(letters) ** int(length))

    def posterior(self, counts: Counts, split_counts: Counts) -> WordPosterior:
        """The evidence pools the starts and the gaps, which the predictions split."""
        alpha = self.pseudo_counts(counts.letters, counts.classes, counts.depth)
        evidence = WordPosterior(counts, alpha, self.estimate).log_evidence
        return WordPosterior(split_counts, alpha, self.estimate, evidence)
