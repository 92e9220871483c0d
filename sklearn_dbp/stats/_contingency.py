"""G squared for a contingency table after each word."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._arrays import Array, number_tuples
from .._messages import warn
from .._posterior.dirichlet import n_log_n


@dataclass(frozen=True)
class Independence:
    """Whether, after each word, the next letter is independent of some factor."""

    statistic: float
    df: int
    sparse_share: float  # of the cells that expect fewer than 5 letters

    @classmethod
    def of(cls, words: Array, factor: Array, outcomes: Array) -> "Independence":
        def margin(*columns: Array) -> tuple[Array, Array]:
            examples, numbers = number_tuples([words, *columns], len(words))
            return words[examples], np.bincount(numbers)

        totals, cells = np.bincount(words), margin(factor, outcomes)[1]
        (row_words, rows), (column_words, columns) = margin(factor), margin(outcomes)
        gain = sum(n_log_n(x).sum() for x in (cells, totals))
        gain -= sum(n_log_n(x).sum() for x in (rows, columns))
        n_rows, n_columns = np.bincount(row_words), np.bincount(column_words)
        freedom = (n_rows - 1) * (n_columns - 1)

        # Sorted by word and then by size, the columns too small for a row come first.
        span = len(words) + 1
        sizes = np.sort(column_words * span + columns)
        enough = np.minimum(np.ceil(5 * totals[row_words] / rows), span)
        firsts, lasts = np.searchsorted(sizes, row_words * span + [0 * enough, enough])
        n_sparse = (lasts - firsts)[freedom[row_words] > 0].sum()
        n_cells = (n_rows * n_columns)[freedom > 0].sum()
        statistic = max(2 * float(gain), 0.0) if n_cells else 0.0
        return cls(statistic, int(freedom.sum()), n_sparse / max(n_cells, 1))

    def chi_squared_pvalue(self, remedy: str) -> float:
        if self.sparse_share > 0.2:  # Cochran's rule
            warn(
                f"The tables are sparse: {self.sparse_share:.0%} of their cells expect "
                "fewer than 5 letters, so the chi-squared p-value is unreliable. "
                f"{remedy}"
            )
        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0
