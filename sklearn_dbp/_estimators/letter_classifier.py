"""The methods that all the classifiers share, and the hooks behind them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.data import Data
from .._counts.rows import NO_EXOG, Exogenous
from .._forecasting.forecaster import (
    Forecaster,
    TimesAhead,
)
from .._forecasting.overridden import OverriddenPredictor, TrustedLags
from .._forecasting.predictor import Predictor, depth_needed, gap_reach, with_endings
from .._forecasting.queries import Queries
from .._input.labels.alphabet import same_labels
from .._input.labels.coding import Coded, Values
from .._input.lags.gaps import Gaps
from .._input.readers import row_slicer
from .._input.readers.column import Frame
from .._input.reading import read_sequences
from .._input.sequences import Sequences
from .._input.tables import Histories, check_row_count, read_outcomes
from .._input.weights import read_row_weights
from .._limits import require_memory, require_time
from .._messages import Advice, quote
from .._parameters import check_probability, check_steps
from .._posterior.marginals import QUANTILE_COST, Marginals, equal_tailed
from .._posterior.word_length import DefaultCandidates
from .base import explains_keywords, overrides
from .fitting import ONLY_ADJUSTED, LetterEstimator

_PROBA_AT_ONCE = 2**22  # numbers, which take 32 MB
_NO_COVARIATES = (
    "This model has no covariates. Fit an AdjustedDeBruijnClassifier on them."
)


class LetterClassifier(ClassifierMixin, LetterEstimator):
    """Every prediction reads rows, and hands them to `_row_predictor()`."""

    @abstractmethod
    def _row_predictor(self) -> Predictor:
        """Return the fitted model."""

    def _default_candidates(self, counts: Counts) -> DefaultCandidates:
        """Say which word lengths a selector should try."""
        return DefaultCandidates.for_counts(counts)

    def _caveats(self) -> list[str]:
        """Say what a summary's figures rest on, if they are approximate."""
        return []

    def _read_exog(self, frame: Frame) -> tuple[Histories, Exogenous]:
        """Return the lags of an ``X`` to predict from, and what else it holds."""
        histories = self._read_lags(frame)
        return histories, Exogenous.from_histories(histories)

    def _n_other_columns(self) -> int:
        """Return the most columns of such an ``X`` that can be no lags."""
        return 0

    def _read_times_ahead(self, frame: Frame, exog: Exogenous) -> TimesAhead | None:
        """Return a way to time the coming steps of its rows, if the model has times."""
        return None

    def _read_plans(self, given: Any, frame: Frame, steps: int) -> dict[str, Values]:
        """Return the covariates that are planned for each of its rows and steps."""
        return {}

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each letter coming next.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            A history in each row, beside any other columns that the model was fitted
            on. A missing letter is summed over, as a step that nobody saw. Histories in
            a list may have any lengths.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        queries = self._read_queries(X, n_results=1)
        return queries.proba(self._next_letter())

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95
    ) -> tuple[Array, Array]:
        """Return credible intervals for the results of :meth:`predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.
        confidence_level : float, default=0.95
            The posterior probability that each interval holds.

        Returns
        -------
        low, high : ndarray of shape (n_samples, n_classes)
            The ends of the equal-tailed intervals.
        """
        level = check_probability(confidence_level, "confidence_level")
        queries = self._read_queries(X, n_results=4)

        n_histories = queries.lags.shape[1]
        n_classes = len(self.classes_)
        if not queries.exog.arrays():  # else the quantiles are normal ones
            require_time(
                n_histories * n_classes * QUANTILE_COST,
                f"Intervals for {n_histories:,} histories and {n_classes:,} classes",
                "Pass fewer rows at a time.",
            )

        marginals = self._next_letter().marginals(queries.lags, queries.exog)
        low, high = equal_tailed(marginals, level)
        return low[queries.numbers], high[queries.numbers]

    def predict_log_proba(self, X: Any) -> Array:
        """Return the log of :meth:`predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The log probabilities, in the order of ``classes_``.
        """
        probabilities = self.predict_proba(X)
        with np.errstate(divide="ignore"):
            return np.log(probabilities)

    def predict(self, X: Any) -> Array:
        """Return the likeliest next letter. A tie goes to the first class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        best = self._likeliest(X)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of :meth:`predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.
        y : array-like of shape (n_samples,)
            The letter that followed each history, in any form that :meth:`fit` takes.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row.

        Returns
        -------
        float
            The share of letters predicted rightly.
        """
        best = self._likeliest(X)
        outcomes = read_outcomes(y)[0]
        check_row_count(len(best), outcomes)

        actual = outcomes.codes_in(self.classes_)
        if (actual < 0).all() and _is_text(outcomes.labels) != _is_text(self.classes_):
            raise ValueError(
                f"y holds {quote(outcomes.labels)}, but the classes are "
                f"{quote(self.classes_)}. Pass the kind of label that fit was given."
            )

        weights = read_row_weights(sample_weight, len(best))
        return float(np.average(best == actual, weights=weights))

    @explains_keywords(
        time=ONLY_ADJUSTED, group=ONLY_ADJUSTED, covariates=ONLY_ADJUSTED
    )
    def forecast(
        self,
        history: Any,
        steps: int = 1,
        *,
        missing: Any = None,
        absorbing: Any = None,
    ) -> Array:
        """Return the probability of each letter at each coming step.

        Step 1 is :meth:`predict_proba`, and later steps sum its products over all the
        paths between. The sum is exact while the distinct histories, times the number
        of classes, are at most 262,144. Beyond that it keeps the likely paths and an
        unbiased sample of the rest, with a fixed seed. That is usually within 0.005,
        or 0.02 with hundreds of classes.

        Parameters
        ----------
        history : array-like or str
            The letters so far, oldest first whatever the `lag_order`. End it with a
            missing letter for each step that has passed unseen.
        steps : int, default=1
            How far ahead to look.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.

        Returns
        -------
        ndarray of shape (steps, n_classes)
            A row of probabilities for each step, in the order of ``classes_``.
        """
        forecaster = self._forecaster()
        steps = check_steps(steps)
        so_far = forecaster.read_history(history, missing)
        return forecaster.forecast(so_far, steps, absorbing, NO_EXOG)

    @explains_keywords(covariates=_NO_COVARIATES)
    def forecast_each(self, X: Any, steps: int = 1, *, absorbing: Any = None) -> Array:
        """Return :meth:`forecast` for each of many histories, such as a whole panel's.

        Step 1 is :meth:`predict_proba`. The later ones are exact if a history can have
        at most 4,096 paths. Beyond that each row follows a sample of 640, which is
        usually within 0.02 of :meth:`forecast`, and is the same in any batch. A call
        that may take over a minute warns at its start.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows that :meth:`predict_proba` takes, as from :func:`make_next_lags`.
        steps : int, default=1
            How far ahead to look.
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.

        Returns
        -------
        ndarray of shape (n_samples, steps, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        return self._forecast_each(X, steps, absorbing, covariates=None)

    def _forecast_each(
        self, X: Any, steps: int, absorbing: Any, covariates: Any
    ) -> Array:
        forecaster = self._forecaster()
        steps = check_steps(steps)
        frame = self._read_frame_for(forecaster.predictor, X)
        forecaster.check_forecast(len(frame), steps)
        planned = self._read_plans(covariates, frame, steps)

        # A predict_proba of the user's own is given the lags alone.
        if self._overrides_predict():
            histories = self._read_lags(frame)
            exog = Exogenous.from_histories(histories)
            time_ahead = None
        else:
            histories, exog = self._read_exog(frame)
            time_ahead = self._read_times_ahead(frame, exog)

        # The last known letter says whether a journey has ended, even at m=0.
        lags = self._code_lags(X, histories, exog, forecaster.predictor)
        if len(lags) == 0:
            lags = histories.latest(1).codes_in(self._training.counts.letters)
        exog = self._with_gaps(exog, histories, lags, forecaster.predictor)
        return forecaster.forecast_each(
            lags, exog, time_ahead, steps, absorbing, planned
        )

    @explains_keywords(covariates=ONLY_ADJUSTED)
    def score_sequences(
        self,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
    ) -> Array:
        """Return each sequence's log predicted probability. Low scores are unusual.

        Every known letter counts, the first ones too, so longer sequences score lower.
        A letter that is no class costs what it does in ``neg_log_loss_scorer``.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`make_lags` takes.
        time, step, groups, missing : optional
            As for :func:`make_lags`.

        Returns
        -------
        ndarray of shape (n_sequences,)
            The scores. Groups come in the order in which they first appear.
        """
        forecaster = self._forecaster()
        sequences = read_sequences(sequence, time, step, groups, missing)
        return forecaster.score(sequences, NO_EXOG)

    def _fit_lengths(self, data: Data, lengths: Array, like: Any) -> Iterator[Self]:
        """Fit a selector's candidates, one at a time, as it may not want them all."""
        for model in self._copies(lengths, like):
            yield model._fit_data(data.shorten(model.word_length))

    def _conclude(self, is_chosen: bool) -> None:
        """Do, or drop, the work that only a selector's winner needs."""

    def _copies(self, lengths: Array, like: Any) -> Iterator[Self]:
        """Yield a copy for each length, which expects the columns that `like` does."""
        settings = clone(self).get_params(deep=False)
        for length in lengths.tolist():
            # Far quicker than a clone for each, and the settings are never altered.
            model = type(self)(**{**settings, "word_length": length})
            model._expect_columns_of(like)
            yield model

    def _next_letter(self) -> Predictor:
        """Return the model, in which a journey that has ended very likely stays so."""
        training = self._training
        return with_endings(self._row_predictor(), training.endings, training.counts)

    def _read_queries(self, X: Any, n_results: int) -> Queries:
        """Read rows to predict, if there is room for so many result arrays."""
        check_is_fitted(self)
        counts = self._training.counts
        predictor = self._next_letter()
        frame = self._read_frame_for(predictor, X)
        require_memory(
            8 * n_results * len(frame) * len(counts.classes),
            f"A result for {len(frame):,} rows and {len(counts.classes):,} classes",
            "Pass fewer rows at a time, or call predict.",
        )

        histories, exog = self._read_exog(frame)
        lags = self._code_lags(X, histories, exog, predictor)
        exog = self._with_gaps(exog, histories, lags, predictor)
        return Queries(lags, exog, len(counts.letters), len(counts.classes))

    def _read_frame_for(self, predictor: Predictor, X: Any) -> Frame:
        most = max(predictor.history_depth, 1) + self._n_other_columns()
        return self._read_frame(X, self._training.newest_first, most)

    def _read_lags(self, frame: Frame, others: Sequence[int] = ()) -> Histories:
        training = self._training
        lags = Histories(frame, training.newest_first, self._fitted_advice(), others)
        if hasattr(self, "feature_names_in_"):
            return lags.as_fitted(training.column_order)
        return lags.by_names()

    def _code_lags(
        self, X: Any, histories: Histories, exog: Exogenous, predictor: Predictor
    ) -> Array:
        """Code as many lags as the `predictor` can use, and check their order."""
        depth = depth_needed(predictor, exog, len(histories), len(histories.columns))
        lags = histories.coded_in(self._training.counts.letters, depth)
        if not isinstance(X, TrustedLags):
            histories.check_padding(lags)
            if not hasattr(self, "n_features_in_"):  # or fit has checked such columns
                histories.check_order(predictor.depth)
        return lags

    def _with_gaps(
        self, exog: Exogenous, histories: Histories, lags: Array, predictor: Predictor
    ) -> Exogenous:
        """Find what lies behind the blanks that matter, among the coded `lags`."""
        if len(lags) == 0:
            return exog

        assert exog.history_lengths is not None
        letters = self._training.counts.letters
        depth, width = gap_reach(predictor)
        coded = Coded(lags[:depth], letters)
        gaps = Gaps.in_table(histories, coded, exog.history_lengths, width, letters)
        if len(gaps.rows) == 0:
            return exog
        return self._training.note_gaps(exog, gaps.back_to_a_word(depth))

    def _fitted_advice(self) -> Advice:
        """Say which remedies suit a letter that the fit did not see."""
        counts = self._training.counts
        are_numbered = counts.classes.dtype.kind in "iu"
        is_recoded = are_numbered and not same_labels(counts.letters, counts.classes)
        return replace(self._advice, is_recoded=is_recoded)

    def _marginals(self, X: Any) -> Marginals:
        queries = self._read_queries(X, n_results=4)
        lags = queries.lags[:, queries.numbers]
        return self._next_letter().marginals(lags, queries.exog[queries.numbers])

    def _overrides_predict(self) -> bool:
        return overrides(self, "predict_proba")

    def _forecaster(self) -> Forecaster:
        check_is_fitted(self)
        predictor: Predictor
        if self._overrides_predict():
            predictor = OverriddenPredictor(self, self._training)
        else:
            predictor = self._row_predictor()
        return Forecaster(predictor, self._training, self._fitted_advice())

    def _sample_typical(self, uniforms: Array, like: Sequences) -> tuple[Array, bool]:
        """Simulate for a display, with a sequence for each row of `uniforms`.

        Say too whether they were drawn at the times of the sequences in `like`.
        """
        return self._forecaster().sample_from_start(uniforms), False

    def _likeliest(self, X: Any) -> Array:
        check_is_fitted(self)
        parts = predict_in_parts(self, X)
        return np.concatenate([proba.argmax(axis=1) for _, proba in parts])


def predict_in_parts(classifier: Any, X: Any) -> Iterator[tuple[slice, Array]]:
    """Yield ``predict_proba`` a block of rows at a time, so that it is never whole."""
    X = list(X) if isinstance(X, Iterator | str) else X
    n_rows, take_rows = row_slicer(X)
    size = max(1, _PROBA_AT_ONCE // len(classifier.classes_))
    if n_rows <= size:
        yield slice(0, n_rows), np.asarray(classifier.predict_proba(X))
        return

    for start in range(0, n_rows, size):
        rows = slice(start, min(start + size, n_rows))
        yield rows, np.asarray(classifier.predict_proba(take_rows(rows)))


def _is_text(labels: Array) -> bool:
    return isinstance(labels[-1], str)
