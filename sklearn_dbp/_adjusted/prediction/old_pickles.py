"""Predict as releases up to 0.5.0 did, for the models that they pickled.

Those kept nothing from which to infer an intercept or a position. A new group is a
typical one. After many sequences with no times, 0.5.0 put a history at its own
position, and averaged a table's full row over the training rows that had its word.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import logit

from ..._arrays import Array, row_blocks
from ..._counts.rows import Exogenous
from ..._forecasting.predictor import Predictor, marked_suffixes
from ..._pickling import record
from ..._posterior.marginals import Marginals
from ..inference.objective import softmax_and_logs
from ..inference.posterior import AdjustedPosterior
from ..terms.term import DRIFT
from ..terms.time_basis import linear_spline


@record("word_positions")
@dataclass(frozen=True, eq=False)
class WordPositions:
    positions: Array  # the mean of each bin, in order
    shares: Array  # of each context's rows, of shape (n_contexts, n_bins)

    def weights(self, words: Array, earliest: Array) -> Array:
        """Weigh the bins from `earliest` on, for these weights on the contexts."""
        weights = (words @ self.shares) * (self.positions > earliest[:, None] - 0.5)

        # If the word never came so late, the nearest position is the earliest.
        empty = np.flatnonzero(weights.sum(axis=1) == 0)
        nearest = np.abs(self.positions - earliest[empty, None]).argmin(axis=1)
        weights[empty, nearest] = 1
        return weights / weights.sum(axis=1, keepdims=True)


def brought_up_to_date(posterior: AdjustedPosterior, scale: float) -> AdjustedPosterior:
    """Give one that kept no covariance that of its single variance, `scale` squared."""
    if np.ndim(posterior.group_covariance) and posterior.group_covariance.size:
        return posterior
    covariance = scale**2 * np.eye(posterior.params.shape[1])
    return replace(posterior, group_covariance=covariance, infers_unknowns=False)


def forget_positions(exog: Exogenous) -> Exogenous:
    """Do as 0.5.0 did with a table, whose full rows may end longer histories."""
    time = exog.time
    if time is None or time.is_lower_bound is None:
        return exog
    known = np.where(time.is_lower_bound & (exog.n_blanks == 0), np.nan, time.elapsed)
    return replace(exog, time=replace(time, elapsed=known, steps=known))


@dataclass(frozen=True, eq=False)
class AveragedOverPositions(Predictor):
    """Averages the drift, wherever a row's position is NaN."""

    posterior: AdjustedPosterior

    @property
    def depth(self) -> int:
        return self.posterior.depth

    @property
    def models_starts(self) -> bool:
        return True

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        proba = self.posterior.at_mean_intercepts(lags, exog)
        factors, _ = softmax_and_logs(self._drift @ self.posterior.params)

        # At the position j, the probabilities are p f[j] / sum(p f[j]).
        for rows, weights in self._position_weights(lags, exog):
            proba[rows] *= (weights / (proba[rows] @ factors)) @ factors.T
        return self.posterior.average_over_intercepts(proba, exog.groups)

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        """The errors are those of the average drift, about the average probability."""
        marginals = self.posterior.marginals(lags, exog)
        for rows, weights in self._position_weights(lags, exog):
            own = lags[:, rows], exog[rows]
            drift = csr_matrix(weights) @ self._drift
            with_drift = self.posterior.marginals(*own, added=drift)
            marginals.deviations[rows] = with_drift.deviations
            marginals.means[rows] = logit(self.probabilities(*own))
        return marginals

    @cached_property
    def _drift(self) -> Any:
        """The contrast of the drift at each bin's position."""
        basis = self.posterior.adjustments.time_basis
        assert basis is not None
        elapsed = self.posterior.word_positions.positions - basis.index.origin
        drift = basis.drift(linear_spline(elapsed, basis.knots))
        return self.posterior.contrast(DRIFT, drift.columns)

    def _position_weights(
        self, lags: Array, exog: Exogenous
    ) -> Iterator[tuple[Array, Array]]:
        """Yield blocks of the rows with no position, and their weights on the bins."""
        if exog.time is None:
            return

        posterior = self.posterior
        unknown = np.flatnonzero(np.isnan(exog.time.elapsed))
        for block in row_blocks(len(unknown), posterior.counts.n_contexts):
            rows = unknown[block]
            own = exog[rows]
            suffixes = marked_suffixes(lags[: posterior.counts.depth, rows], own)
            words, _ = posterior.word_weights(suffixes)
            lengths = 0 * rows if own.history_lengths is None else own.history_lengths
            yield rows, posterior.word_positions.weights(words, lengths)
