"""The predicting methods that all the classifiers share."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._counts.training import ReadingSettings, Training
from .._input.diagnostics import check_outcomes, warn_of_doubtful_labels
from .._input.readers import row_slicer
from .._input.rows import check_row_count, read_outcomes
from .._input.weights import read_row_weights
from .._limits import require_memory
from .._messages import quote, warn
from .._typing import Array
from .lag_estimator import LagEstimator

_CHANCES_AT_ONCE = 2**22


class LetterClassifier(ClassifierMixin, LagEstimator, metaclass=ABCMeta):
    """A classifier of the next letter. All else follows from its `predict_proba`."""

    classes_: Array
    _training: Training

    @abstractmethod
    def __dbp_reading__(self) -> ReadingSettings:
        """Check the settings, and say how data are to be read."""

    @abstractmethod
    def predict_proba(self, X: Any) -> Array: ...

    def __dbp_declare__(self, labels: Array) -> None:
        settings = self.__dbp_reading__()
        if settings.alphabet is None and "alphabet" in self.get_params(deep=False):
            # Declaring the labels silences these checks in fit.
            check_outcomes(labels, None, "y", settings.advice)
            warn_of_doubtful_labels(labels, settings.advice)
            self.set_params(alphabet=labels)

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
        best, outcomes = self._likeliest(X), read_outcomes(y)[0]
        check_row_count(len(best), outcomes)
        actual = outcomes.codes_in(self.classes_)
        if (actual < 0).all() and _is_text(outcomes.labels) != _is_text(self.classes_):
            raise ValueError(
                f"y holds {quote(outcomes.labels)}, but the classes are "
                f"{quote(self.classes_)}. Pass the kind of label that fit was given."
            )
        weights = read_row_weights(sample_weight, len(best))
        return float(np.average(best == actual, weights=weights))

    def _likeliest(self, X: Any) -> Array:
        check_is_fitted(self)
        if isinstance(X, list) and len(X) * len(self.classes_) > _CHANCES_AT_ONCE:
            X = self._read_frame(X, self._training.newest_first).native  # padded alike
        parts = predict_in_parts(self, X)
        return np.concatenate([chances.argmax(axis=1) for _, chances in parts])

    def _require_room(self, n_rows: int, n_arrays: int = 1) -> None:
        n_classes = len(self.classes_)
        require_memory(
            8 * n_arrays * n_rows * n_classes,
            f"A result for {n_rows:,} rows and {n_classes:,} classes",
            "Pass fewer rows at a time, or call predict.",
        )

    def _warn_of_no_words(self, length: int) -> None:
        if length and not self._training.counts.has_complete_word(length):
            warn(
                f"The data hold no complete word of length {length} followed by a "
                "letter, so such words are predicted from the prior alone. Use a "
                "shorter word or longer sequences, and check time and step."
            )


def predict_in_parts(classifier: Any, X: Any) -> Iterator[tuple[slice, Array]]:
    """Yield ``predict_proba`` a block of rows at a time, so that it is never whole."""
    X = list(X) if isinstance(X, Iterator | str) else X
    n_rows, take_rows = row_slicer(X)
    size = max(1, _CHANCES_AT_ONCE // len(classifier.classes_))
    if n_rows <= size:
        yield slice(0, n_rows), np.asarray(classifier.predict_proba(X))
        return
    for start in range(0, n_rows, size):
        rows = slice(start, min(start + size, n_rows))
        yield rows, np.asarray(classifier.predict_proba(take_rows(rows)))


def _is_text(labels: Array) -> bool:
    return isinstance(labels[-1], str)
