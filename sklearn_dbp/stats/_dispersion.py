"""How much the tables of some parts vary, against how much chance would vary them.

After each word, Pearson's statistic compares the parts' letters. Given the table's
margins, its mean and variance are known exactly, however sparse it is (Haldane, 1940;
Dawson, 1954). A scaled chi-square with those two moments stands in for its
distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, logsumexp

from .._arrays import Array, factorize_rows
from .._diagnostics import thresholds

STRENGTHS = 3.0 ** np.arange(20)  # from tables that are unrelated, to nearly the same


@dataclass(frozen=True, eq=False)
class Dispersion:
    """An entry for each word whose statistic can vary."""

    statistics: Array
    means: Array
    variances: Array
    sizes: Array  # the rows of a typical part

    @classmethod
    def from_codes(cls, words: Array, parts: Array, outcomes: Array) -> "Dispersion":
        kept = np.bincount(words)[words] > 3  # the variance needs four rows
        if not kept.any():
            return cls(*np.empty((4, 0)))

        parts = parts[kept]
        outcomes = outcomes[kept]
        words = factorize_rows([words[kept]], len(parts))[1]
        n = np.bincount(words).astype(float)

        def n_alike(*columns: Array) -> Array:
            numbers = factorize_rows([words, *columns], len(words))[1]
            return np.bincount(numbers)[numbers].astype(float)

        def terms(size: Array) -> tuple[Array, Array, Array]:
            """Return a margin's freedom, and Dawson's two terms for it."""
            count, inverses = (np.bincount(words, size**-power) for power in (1, 2))
            count = count.round()
            first = (count - 1) * (n - count) / (n - 1)
            return count - 1, first, (n * inverses - count**2) / (n - 2)

        # Pearson's statistic is n (sum(cell**2 / (row column)) - 1).
        part_sizes = n_alike(parts)
        letter_sizes = n_alike(outcomes)
        ratios = n_alike(parts, outcomes) / part_sizes / letter_sizes
        pearson = n * (np.bincount(words, ratios) - 1)

        # Its exact moments, in Dawson's notation.
        row_freedom, nu, sigma = terms(part_sizes)
        column_freedom, mu, tau = terms(letter_sizes)
        means = row_freedom * column_freedom * n / (n - 1)
        variances = 2 * n / (n - 3) * (nu - sigma) * (mu - tau)
        variances += n**2 / (n - 1) * sigma * tau

        # A typical part's size, as in an analysis of variance with unequal groups.
        sizes = (n - np.bincount(words, part_sizes) / n) / np.maximum(row_freedom, 1)

        varies = variances > 1e-6
        return cls(
            statistics=pearson[varies],
            means=means[varies],
            variances=variances[varies],
            sizes=sizes[varies],
        )

    def pvalue(self) -> float:
        """Test whether the parts differ."""
        if len(self.means) == 0:
            return 1.0

        # A chi-square's variance is twice its mean, so scale the statistic to match.
        scale = 2 * self.means.sum() / self.variances.sum()
        statistic = max(self.statistics.sum(), 0)
        return float(chdtrc(scale * self.means.sum(), scale * statistic))

    def inflation(self) -> float:
        """Return how many times the variance of chance the parts have, at least 1."""
        return max(float(self.statistics.sum() / (self.means.sum() or 1)), 1.0)

    def log_bayes_factor(self, inflation: float) -> float:
        """Return the evidence that the parts' tables differ from the common one.

        If a part's probabilities are Dirichlet around the common ones, with the
        strength s, then n of its rows have 1 + r times the variance, where r = (n - 1)
        / (s + 1). This is the likelihood ratio of the statistics under that
        overdispersion (Johnson, 2005). Sequences that differ within a part already give
        its variance an `inflation`, which is divided out.
        """
        freedom = 2 * self.means**2 / self.variances
        ratios = self.statistics / self.means / inflation

        logs = []
        for strength in strengths_to_try(self.sizes, freedom):
            r = (self.sizes - 1) / (strength + 1)
            logs.append(freedom @ (ratios * r / (1 + r) - np.log1p(r)) / 2)
        return float(logsumexp(logs) - np.log(len(logs)))


def strengths_to_try(sizes: Array, freedom: Array) -> Array:
    """Keep the strengths that these data could tell from no difference at all.

    Each word has its `sizes`, the rows in a part, and its degrees of `freedom`.
    """
    ratios = (np.maximum(sizes - 1, 0) / (strength + 1) for strength in STRENGTHS)
    losses = np.array([freedom @ (np.log1p(r) - r / (1 + r)) / 2 for r in ratios])
    if losses[0] < thresholds.BARE_MENTION:  # only a stark difference could show
        return STRENGTHS[:1] / 9
    return STRENGTHS[: max(np.count_nonzero(losses >= thresholds.STRONG), 1)]
