"""Predict the rows that follow a gap, or that may."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._counts.rows import Exogenous
from .._counts.training import Training
from .._counts.words import follows_gap, is_complete, known_suffixes
from .._posterior.gaps import GapPosterior
from .._posterior.marginals import (
    Marginals,
    MixtureMarginals,
    PatchedMarginals,
    WidenedMarginals,
)
from .predictor import Predictor


def allow_for_gaps(
    predictor: Predictor, training: Training, after_gaps: GapPosterior | None
) -> Predictor:
    """Wrap a `predictor` of the training's `split_counts`, as its gaps need."""
    if training.split_counts.has_gap_contexts:
        predictor = _HiddenGaps(predictor, training)
    return predictor if after_gaps is None else _AcrossGaps(predictor, after_gaps)


@dataclass(frozen=True, eq=False)
class _Wrapper(Predictor):
    predictor: Predictor

    @property
    def depth(self) -> int:
        return self.predictor.depth


@dataclass(frozen=True, eq=False)
class _AcrossGaps(_Wrapper):
    """A row whose latest letter is missing goes by the last one that is known."""

    posterior: GapPosterior

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        rows, *gaps = self.posterior.rows_in(lags, exog)
        if len(rows) == 0:
            return self.predictor.probabilities(lags, exog)

        proba = np.empty((lags.shape[1], len(self.posterior.training.counts.classes)))
        proba[rows] = self.posterior.probabilities(*gaps)
        if len(others := np.delete(np.arange(len(proba)), rows)):
            proba[others] = self.predictor.probabilities(lags[:, others], exog[others])
        return proba

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        marginals = self.predictor.marginals(lags, exog)
        rows, *gaps = self.posterior.rows_in(lags, exog)
        if len(rows) == 0:
            return marginals

        proba = self.posterior.probabilities(*gaps)
        widened = WidenedMarginals(self.posterior.marginals(*gaps), proba)
        return PatchedMarginals(marginals, rows, widened)


@dataclass(frozen=True, eq=False)
class _HiddenGaps(_Wrapper):
    """A history that looks like a start may follow a gap, as `starts.py` says.

    P(next) = (1 - w) P(next | start) + w P(next | gap), where w is P(no start).
    """

    training: Training

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        proba = self.predictor.probabilities(lags, exog)
        shares = self._shares(lags, exog)

        if len(rows := np.flatnonzero(shares)):
            after_gap = _after_gap(lags[:, rows], exog[rows])
            others = self.predictor.probabilities(lags[:, rows], after_gap)
            proba[rows] += shares[rows, None] * (others - proba[rows])
        return proba

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        as_shown = self.predictor.marginals(lags, exog)
        shares = self._shares(lags, exog)
        rows = np.flatnonzero(shares)
        if len(rows) == 0:
            return as_shown

        lags = lags[:, rows]
        exog = exog[rows]
        shares = shares[rows, None]
        readings = exog, _after_gap(lags, exog)
        parts = [self.predictor.marginals(lags, each) for each in readings]
        mixture = MixtureMarginals([1 - shares, shares], parts)
        widened = WidenedMarginals(mixture, self.probabilities(lags, exog))
        return PatchedMarginals(as_shown, rows, widened)

    def _shares(self, lags: Array, exog: Exogenous) -> Array:
        """Return w, which is 0 unless a history looks like a start."""
        training = self.training
        suffixes = known_suffixes(lags[: training.counts.depth])
        is_told = is_complete(suffixes) | follows_gap(suffixes, exog.history_lengths)
        rows = np.flatnonzero(~is_told)

        shares = np.zeros(lags.shape[1])
        shares[rows] = training.starts.gap_shares(
            training.split_counts,
            suffixes[:, rows],
            n_blanks=0 * rows if exog.n_blanks is None else exog.n_blanks[rows],
        )
        return shares


def _after_gap(lags: Array, exog: Exogenous) -> Exogenous:
    """Suppose that each history has a letter beyond its lags."""
    return replace(exog, history_lengths=np.full(lags.shape[1], len(lags) + 1))
