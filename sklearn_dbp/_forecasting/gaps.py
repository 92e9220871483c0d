"""Predict the rows that follow a gap, or that may."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._counts.rows import Exogenous
from .._counts.training import Training
from .._counts.words import follows_gap, known_suffixes
from .._input.lags.gaps import Gaps
from .._posterior.gaps.forward import Readings
from .._posterior.gaps.posterior import GapPosterior
from .._posterior.marginals import (
    BetaMarginals,
    Marginals,
    MixtureMarginals,
    PatchedMarginals,
    WidenedMarginals,
)
from .predictor import Predictor


def with_hidden_gaps(predictor: Predictor, training: Training) -> Predictor:
    """Wrap a `predictor` of the training's `split_counts`, if they have gaps."""
    has_gaps = training.split_counts.has_gap_contexts
    return _HiddenGaps(predictor, training) if has_gaps else predictor


@dataclass(frozen=True, eq=False)
class _Wrapper(Predictor):
    predictor: Predictor

    @property
    def depth(self) -> int:
        return self.predictor.depth


@dataclass(frozen=True, eq=False)
class AcrossGaps(_Wrapper):
    """Sums over the blanks of the rows that have a gap within their word."""

    posterior: GapPosterior
    endings: Array

    @property
    def gap_depth(self) -> int:
        return self.depth

    def ending_in(self, codes: Array) -> Predictor:
        return replace(self, endings=codes)

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        rows = exog.with_gap_in(lags[: self.depth])
        if len(rows) == 0:
            return self.predictor.probabilities(lags, exog)

        proba = np.empty((lags.shape[1], len(self.posterior.model.counts.classes)))
        proba[rows] = self.posterior.probabilities(*self._arguments(exog, rows))
        if len(others := np.delete(np.arange(len(proba)), rows)):
            proba[others] = self.predictor.probabilities(lags[:, others], exog[others])
        return proba

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        marginals = self.predictor.marginals(lags, exog)
        if len(rows := exog.with_gap_in(lags[: self.depth])) == 0:
            return marginals

        beta = self.posterior.marginals(*self._arguments(exog, rows))
        widened = WidenedMarginals(beta, beta.own / (beta.own + beta.others))
        return PatchedMarginals(marginals, rows, widened)

    def readings(
        self, lags: Array, exog: Exogenous
    ) -> Iterator[tuple[Predictor, Array, Readings]]:
        rows = exog.with_gap_in(lags[: self.depth])
        others = np.delete(np.arange(lags.shape[1]), rows)
        for predictor, own, found in self.predictor.readings(
            lags[:, others], exog[others]
        ):
            yield predictor, others[own], found

        if len(rows):
            for own, found in self.posterior.readings(*self._arguments(exog, rows)):
                yield _FilledWords(self.posterior), rows[own], found

    def _arguments(self, exog: Exogenous, rows: Array) -> tuple[Gaps, Array, Array]:
        assert exog.n_blanks is not None
        return exog.gaps_of(rows), exog.n_blanks[rows], self.endings


@dataclass(frozen=True, eq=False)
class _FilledWords(Predictor):
    """Predicts words whose blanks are filled in, and whose padding says all else."""

    posterior: GapPosterior

    @property
    def depth(self) -> int:
        return self.posterior.model.depth

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        proba = self.posterior.model.probabilities(lags)
        rows, last, lengths = exog.gaps_in(lags)
        proba[rows] = self.posterior.after_closure(last, lengths)
        return proba


@dataclass(frozen=True, eq=False)
class EndedInGaps(_Wrapper):
    """Adds the journeys that end within a gap, to a model that takes them to go on."""

    posterior: GapPosterior
    endings: Array

    def ending_in(self, codes: Array) -> Predictor:
        return replace(self, endings=codes)

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        proba = self.predictor.probabilities(lags, exog)
        if len(self.endings) and len(rows := exog.with_gap_in(lags[:1])):
            gaps, numbers = exog.gaps_of(rows).distinct()
            ended = self.posterior.split(gaps, 0 * gaps.rows, self.endings)[1][numbers]
            proba[rows] *= np.maximum(1 - ended.sum(axis=1, keepdims=True), 0)
            proba[rows[:, None], self.endings] += ended
        return proba

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        marginals = self.predictor.marginals(lags, exog)
        if len(self.endings) == 0 or len(rows := exog.with_gap_in(lags[:1])) == 0:
            return marginals

        # The sum's own intervals allow for the endings, and keep their widths here.
        gaps = exog.gaps_of(rows)
        beta = self.posterior.marginals(gaps, 0 * rows, self.endings)
        proba = self.probabilities(lags[:, rows], exog[rows])
        mass = beta.own + beta.others
        patch = BetaMarginals(np.maximum(proba, 1e-300) * mass, mass)
        return PatchedMarginals(marginals, rows, WidenedMarginals(patch, proba))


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
        suffixes = known_suffixes(lags[: self.training.counts.depth])
        n_blanks = (
            np.zeros(lags.shape[1], int) if exog.n_blanks is None else exog.n_blanks
        )
        shares = self.training.hidden_gap_shares(suffixes, n_blanks)
        return shares * ~follows_gap(suffixes, exog.history_lengths)


def _after_gap(lags: Array, exog: Exogenous) -> Exogenous:
    """Suppose that each history has a letter beyond its lags."""
    return replace(exog, history_lengths=np.full(lags.shape[1], len(lags) + 1))
