"""The models that a selector has chosen, as one classifier that answers for it."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._counts.data import Data
from .._counts.rows import Exogenous
from .._forecasting.forecaster import TimesAhead
from .._forecasting.predictor import Average, Predictor
from .._forecasting.queries import settle_ties
from .._input.labels.alphabet import same_labels
from .._input.readers.column import Frame
from .._input.tables import Histories
from .._parameters import check_probability
from .._posterior.marginals import MixtureMarginals, equal_tailed
from .base import overrides
from .exogenous import ExogenousMixin
from .letter_classifier import LetterClassifier


class Ensemble(ExogenousMixin, LetterClassifier):
    """It reads each ``X`` once for them all, unless a user's model must read it."""

    def __init__(self, selector: Any) -> None:
        check_is_fitted(selector)
        self.selector = selector
        self.best = best = selector.best_estimator_
        self.weights, self.members = zip(*selector._members, strict=True)

        self.classes_ = selector.classes_
        self._training = selector._training
        self._advice = selector._advice
        self._expect_columns_of(selector)

        counts = self._training.counts
        self.shares_rows = (
            isinstance(best, LetterClassifier)
            and not best._overrides_predict()
            and same_labels(best._training.counts.letters, counts.letters)
            and same_labels(best.classes_, counts.classes)
        )

    def predict_proba(self, X: Any) -> Array:
        # A subclass of the selector may override it. Its own calls `mixed_proba`.
        return self.selector.predict_proba(X)

    def mixed_proba(self, X: Any) -> Array:
        if self.shares_rows:
            return super().predict_proba(X)

        pairs = zip(self.weights, self.members, strict=True)
        return settle_ties(np.sum([w * x.predict_proba(X) for w, x in pairs], axis=0))

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95
    ) -> tuple[Array, Array]:
        if self.shares_rows:
            return super().predict_interval(X, confidence_level)
        if len(self.members) == 1 or not isinstance(self.best, LetterClassifier):
            return self.best.predict_interval(X, confidence_level)

        level = check_probability(confidence_level, "confidence_level")
        parts = [member._marginals(X) for member in self.members]
        return equal_tailed(MixtureMarginals(self.weights, parts), level)

    def _fit_data(self, data: Data) -> NoReturn:
        raise TypeError("It is the selector that is fitted.")

    def _row_predictor(self) -> Predictor:
        return Average(self.weights, [x._row_predictor() for x in self.members])

    def _overrides_predict(self) -> bool:
        return overrides(self.selector, "predict_proba") or not self.shares_rows

    def _check_columns(self, frame: Frame, reset: bool) -> Frame:
        return self.selector._check_columns(frame, reset)

    def _future_exog(self) -> Any:
        is_adjusted = isinstance(self.best, ExogenousMixin)
        return self.best._future_exog() if is_adjusted else None

    def _read_exog(self, frame: Frame) -> tuple[Histories, Exogenous]:
        histories, exog = self.best._read_exog(frame)
        return replace(histories, advice=self._fitted_advice()), exog

    def _n_other_columns(self) -> int:
        return self.best._n_other_columns() if self.shares_rows else 0

    def _read_times_ahead(self, frame: Frame, exog: Exogenous) -> TimesAhead | None:
        return self.best._read_times_ahead(frame, exog)
