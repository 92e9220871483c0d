"""Residuals, and a score test of whether they are correlated within blocks of rows.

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

from .._arrays import Array, row_blocks
from .._counts.rows import Rows
from .._forecasting.predictor import Predictor
from .._input.labels.alphabet import MISSING
from . import thresholds


def commonest_letters(outcomes: Array, weights: Array | None) -> Array:
    """Leave out at least one letter, as its residuals would add nothing."""
    totals = np.bincount(outcomes, weights)
    n_kept = min(len(totals) - 1, thresholds.N_LETTERS)
    return np.argsort(-totals, kind="stable")[:n_kept]


def letter_events(outcomes: Array, weights: Array | None) -> Array:
    return outcomes == commonest_letters(outcomes, weights)[:, None]


def word_residuals(events: Array, contexts: Array, weights: Array | None) -> Array:
    """Take from each kind of event its share after each row's context."""
    residuals = events.astype(np.float64)
    totals = np.bincount(contexts, weights)
    for each in residuals:
        counted = each if weights is None else each * weights
        each -= (np.bincount(contexts, counted) / totals).take(contexts)
    return residuals


def whiten(residuals: Array, weights: Array | None = None) -> Array:
    """Mix residuals of shape (n_kinds, n_rows) into uncorrelated ones of variance 1."""
    weighted = residuals if weights is None else residuals * (weights / weights.mean())
    variances, axes = np.linalg.eigh(weighted @ residuals.T / residuals.shape[1])

    kept = variances > max(thresholds.LEAST_VARIANCE * variances.max(initial=0), 1e-12)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ residuals


@dataclass(frozen=True, eq=False)
class BlockSums:
    """Sums over each block's rows. The blocks lie along the last axis."""

    residuals: Array  # of r
    products: Array  # of r r', which is V
    fourth_powers: float  # of |r|**4, over all the blocks

    @classmethod
    def from_residuals(
        cls, residuals: Array, blocks: Array, n_blocks: int
    ) -> "BlockSums":
        def by_block(values: Array) -> Array:
            return np.array([np.bincount(blocks, each, n_blocks) for each in values])

        products = np.array([by_block(residuals * each) for each in residuals])
        squares = np.einsum("in,in->n", residuals, residuals)
        return cls(
            residuals=by_block(residuals),
            products=products,
            fourth_powers=float(squares @ squares),
        )

    def pooled(self, shape: tuple[int, int], axis: int) -> "BlockSums":
        """Lay the blocks out in `shape`, and join them along its `axis`, -1 or -2."""
        residuals, products = (
            sums.reshape(*sums.shape[:-1], *shape).sum(axis=axis)
            for sums in (self.residuals, self.products)
        )
        return BlockSums(residuals, products, self.fourth_powers)

    def pvalue(self) -> float:
        blocks = self.products.transpose(2, 0, 1)
        trace = np.einsum("bii->", blocks)
        trace_of_squares = np.vdot(blocks, blocks)
        if trace_of_squares <= 1.001 * self.fourth_powers:  # no block has two rows
            return 1.0

        half_variance = trace_of_squares - self.fourth_powers
        statistic = np.vdot(self.residuals, self.residuals) - trace
        # The fit makes the residuals sum to zero, which lowers the statistic by this.
        statistic += half_variance * len(self.residuals) / trace

        # Match the mean, the variance and the skewness of a chi-square.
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


def model_residuals(predictor: Predictor, rows: Rows) -> Array:
    """Return shape (n_letters + 1, n_rows): the commonest letters, and then repeats."""
    outcomes = rows.outcomes.codes
    classes = rows.outcomes.labels
    letters = np.tile(commonest_letters(outcomes, rows.weights)[:, None], len(rows))
    letters = np.vstack([letters, rows.lags[:1].codes_in(classes)])

    residuals = (outcomes == letters).astype(np.float64)
    for part in row_blocks(len(rows), len(classes)):
        proba = predictor.probabilities(rows.lags.codes[:, part], rows.exog[part])
        residuals[:, part] -= np.take_along_axis(proba.T, letters[:, part], axis=0)

    # A row with no latest letter cannot repeat it.
    residuals *= letters != MISSING
    return residuals - np.average(residuals, axis=1, weights=rows.weights)[:, None]
