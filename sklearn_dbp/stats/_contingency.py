"""Statistics and p-values for a contingency table after each word."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._arrays import Array, factorize_rows
from .._diagnostics import thresholds
from .._messages import warn
from .._posterior.dirichlet import n_log_n

# In standard deviations of the chi-square. It turns a level of 5% into 8%.
_MOST_EXCESS = 0.25
# Cochran's rule: at most a fifth of the cells may expect under `FEWEST_EXPECTED`.
_MOST_SPARSE = 0.2


@dataclass(frozen=True)
class GTest:
    """G squared, and how far from a chi-square its distribution may be."""

    statistic: float
    df: int
    sparse_share: float  # of the cells that expect fewer than 5 letters
    excess: float  # of the mean of G squared over `df`, if the hypothesis is true

    @classmethod
    def of_independence(cls, words: Array, factor: Array, outcomes: Array) -> "GTest":
        """Test whether, after each word, the next letter is independent of a factor."""

        def margin(*columns: Array) -> tuple[Array, Array]:
            examples, numbers = factorize_rows([words, *columns], len(words))
            return words[examples], np.bincount(numbers)

        totals = np.bincount(words)
        _, cells = margin(factor, outcomes)
        row_words, rows = margin(factor)
        column_words, columns = margin(outcomes)

        # Half of G squared is n log n over the cells and totals, less over the margins.
        gain = sum(n_log_n(x).sum() for x in (cells, totals))
        gain -= sum(n_log_n(x).sum() for x in (rows, columns))

        n_rows = np.bincount(row_words)
        n_columns = np.bincount(column_words)
        freedom = (n_rows - 1) * (n_columns - 1)
        n_cells = (n_rows * n_columns)[freedom > 0].sum()

        # Sorted by word and then by size, the columns too small for a row come first.
        span = len(words) + 1
        sizes = np.sort(column_words * span + columns)
        needed = thresholds.FEWEST_EXPECTED * totals[row_words] / rows
        enough = np.minimum(np.ceil(needed), span)
        firsts, lasts = np.searchsorted(sizes, row_words * span + [0 * enough, enough])
        n_sparse = (lasts - firsts)[freedom[row_words] > 0].sum()

        # The excess of a table is (n sum(1 / row) - 1) (n sum(1 / column) - 1) / (6 n),
        # to leading order (Williams, 1976).
        row_terms = totals * np.bincount(row_words, 1 / rows) - 1
        column_terms = totals * np.bincount(column_words, 1 / columns) - 1
        return cls(
            statistic=max(2 * float(gain), 0.0) if n_cells else 0.0,
            df=int(freedom.sum()),
            sparse_share=n_sparse / max(n_cells, 1),
            excess=float(row_terms @ (column_terms / totals) / 6),
        )

    @property
    def is_sparse(self) -> bool:
        is_inflated = self.excess > _MOST_EXCESS * (2 * self.df) ** 0.5
        return self.df > 0 and (self.sparse_share > _MOST_SPARSE or is_inflated)

    def chi_squared_pvalue(self) -> float:
        if self.is_sparse:
            warn(
                f"The tables are sparse: {self.sparse_share:.0%} of their cells expect "
                f"fewer than 5 letters, and G squared runs about {self.excess:,.1f} "
                "over its degrees of freedom by chance alone. So the chi-squared "
                "p-value is unreliable. Leave method out, or pass method='exact'."
            )
        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0
