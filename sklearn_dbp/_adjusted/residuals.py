"""Test whether a model's residuals clump together in blocks of rows.

If the model is right, residuals are uncorrelated. The statistic adds up the products
of all pairs of residuals in the same block, which is the score test for a random effect
of the blocks. It needs no block to be large.

Let r be a row's vector of residuals, and V the sum of r r' over a block. Over all
blocks,

    statistic = |sum of r|**2 - trace(V)
    variance  = 2 (trace(V**2) - sum of |r|**4)

In large blocks it is a weighted sum of chi-squares, with the eigenvalues of each V as
its weights. One chi-square with trace(V**2)**3 / trace(V**3)**2 degrees of freedom has
the same skewness, and stands in for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._arrays import Array, number_tuples
from .._input.circumstances import Circumstances

N_LETTERS = 4  # the commonest, whose residuals are looked at
# Directions with less than this share of the largest variance are nearly constant.
_LEAST_VARIANCE = 0.01


def commonest_letters(outcomes: Array, weights: Array | None) -> Array:
    """Leave out at least one letter, as its residuals would add nothing."""
    totals = np.bincount(outcomes, weights)
    return np.argsort(-totals, kind="stable")[: min(len(totals) - 1, N_LETTERS)]


def letter_events(outcomes: Array, weights: Array | None) -> Array:
    return outcomes == commonest_letters(outcomes, weights)[:, None]


def word_residuals(events: Array, contexts: Array, weights: Array | None) -> Array:
    """Take from each kind of event its share after each row's context."""
    residuals, totals = events.astype(np.float64), np.bincount(contexts, weights)
    for each in residuals:
        counted = each if weights is None else each * weights
        each -= (np.bincount(contexts, counted) / totals).take(contexts)
    return residuals


def whiten(residuals: Array, weights: Array | None = None) -> Array:
    """Mix residuals of shape (n_kinds, n_rows) into uncorrelated ones of variance 1."""
    weighted = residuals if weights is None else residuals * (weights / weights.mean())
    variances, axes = np.linalg.eigh(weighted @ residuals.T / residuals.shape[1])
    kept = variances > max(_LEAST_VARIANCE * variances.max(initial=0), 1e-12)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ residuals


def is_trend(
    values: Array, circumstances: Circumstances, weights: Array, copies: Array
) -> bool:
    """Whether a column rises and falls less than twice in a typical group's time.

    A group's own slope on it would fit whatever else changed meanwhile, and carry that
    into the future. For the same reason, a season must be spanned twice.
    """
    groups, timestamps = circumstances.groups, circumstances.timestamps
    if groups is None or timestamps is None:
        return False
    # Rows that share a group and a time have no order, so take their mean.
    examples, numbers = number_tuples([groups, timestamps.elapsed], len(groups))
    means = np.bincount(groups, weights * values) / np.bincount(groups, weights)
    is_high = np.bincount(numbers, weights * (values - means[groups])) > 0
    groups = groups[examples]
    crosses = (is_high[1:] != is_high[:-1]) & (groups[1:] == groups[:-1])
    is_slow = np.bincount(groups[1:], crosses, len(copies)) < 3
    return bool(copies @ is_slow >= copies.sum() / 2)


def differs_by_group(
    residuals: Array, columns: Array, groups: Array, weights: Array, copies: Array
) -> bool:
    """Test whether the residuals' slopes on some columns differ among the groups.

    A group's slope is its score over its information, and Cochran's Q sums the squared
    distances of the slopes from their mean, each times its information.
    """
    totals, statistic, freedom = np.bincount(groups, weights), 0.0, 0.0
    for column in columns.T:
        centred = column - (np.bincount(groups, weights * column) / totals)[groups]
        for each in residuals:
            scores = np.bincount(groups, weights * centred * each)
            informations = np.bincount(groups, weights * np.square(centred * each))
            if (n_told := float(copies @ (told := informations > 1e-9))) > 1:
                slopes = scores[told] / informations[told]
                informations = (copies * informations)[told]
                mean = np.average(slopes, weights=informations)
                statistic += float(informations @ np.square(slopes - mean))
                freedom += n_told - 1
    # A false alarm costs only time, as the term's scale is then learnt to be small.
    return freedom > 0 and bool(chdtrc(freedom, statistic) < 0.02)


@dataclass(frozen=True, eq=False)
class BlockSums:
    """Sums over each block's rows. The blocks lie along the last axis."""

    residuals: Array  # of r
    products: Array  # of r r', which is V
    fourth_powers: float  # of |r|**4, over all the blocks

    @classmethod
    def of(cls, residuals: Array, blocks: Array, n_blocks: int) -> "BlockSums":
        def by_block(values: Array) -> Array:
            return np.array([np.bincount(blocks, each, n_blocks) for each in values])

        products = np.array([by_block(residuals * each) for each in residuals])
        squares = np.einsum("in,in->n", residuals, residuals)
        return cls(by_block(residuals), products, float(squares @ squares))

    def pooled(self, shape: tuple[int, int], axis: int) -> "BlockSums":
        """Lay the blocks out in `shape`, and join them along its `axis`, -1 or -2."""
        residuals, products = (
            sums.reshape(*sums.shape[:-1], *shape).sum(axis=axis)
            for sums in (self.residuals, self.products)
        )
        return BlockSums(residuals, products, self.fourth_powers)

    def pvalue(self) -> float:
        blocks = self.products.transpose(2, 0, 1)
        trace, trace_of_squares = np.einsum("bii->", blocks), np.vdot(blocks, blocks)
        if trace_of_squares <= 1.001 * self.fourth_powers:  # no block has two rows
            return 1.0
        half_variance = trace_of_squares - self.fourth_powers
        statistic = np.vdot(self.residuals, self.residuals) - trace
        # The fit makes the residuals sum to zero, which lowers the statistic by this.
        statistic += half_variance * len(self.residuals) / trace
        freedom = trace_of_squares**3 / np.vdot(blocks @ blocks, blocks) ** 2
        chi_square = freedom + statistic * np.sqrt(freedom / half_variance)
        return float(chdtrc(freedom, max(chi_square, 0)))

    def gain_of_a_lag(self) -> float:
        """Return the nats for each row that a lag would draw from these blocks.

        Two rows of a block have a correlation c in each of d directions, which is the
        statistic over half its variance. A lag then gains d c**2 / 2.
        """
        products = np.vdot(self.residuals, self.residuals)
        statistic = products - np.einsum("iib->", self.products)
        half_variance = np.vdot(self.products, self.products) - self.fourth_powers
        return float(len(self.residuals) * (statistic / half_variance) ** 2 / 2)
