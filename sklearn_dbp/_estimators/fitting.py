"""How the classifiers and the selector read and count the data of a fit."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from dataclasses import replace
from typing import Any, Self

from .._arrays import Array
from .._counts.data import Call, Data
from .._counts.rows import Rows
from .._counts.training import Training, resume
from .._input.readers.column import Frame
from .._input.settings import ReadingSettings, reading_settings
from .._input.tables import read_outcomes
from .._messages import Advice, warn
from .._parameters import check_word_length
from .base import LagEstimator, explains_keywords

_ONLY_OF_SEQUENCES = "Pass it to make_lags or to fit_sequence."
ONLY_ADJUSTED = (
    "An AdjustedDeBruijnClassifier takes it in fit_sequence, forecast and "
    "score_sequences, and reads it from named columns of X in fit."
)


class LetterEstimator(LagEstimator, metaclass=ABCMeta):
    """A fit reads its arguments into `Data`, and hands that to `_fit_data`."""

    classes_: Array
    _training: Training
    _advice = Advice()

    @abstractmethod
    def _fit_data(self, data: Data) -> Self:
        """Set `_training`, `classes_`, and all else that is learnt."""

    def _reading_settings(self) -> ReadingSettings:
        """Check the settings, and say how data are to be read."""
        return reading_settings(self.alphabet, self.lag_order)

    def _depth(self, n_columns: int | None) -> int:
        """Return how many lags to count. `n_columns` is None for a sequence."""
        return check_word_length(self.word_length)

    def _read_details(self, data: Data) -> Any:
        """Read whatever else the model needs of a fit's arguments, beside counts."""

    def _length_needed(self) -> int:
        """Return the length of word without which the fit means little."""
        return self._training.counts.depth

    @explains_keywords(
        time=_ONLY_OF_SEQUENCES, groups=_ONLY_OF_SEQUENCES, covariates=ONLY_ADJUSTED
    )
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to histories and the letters that followed them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row, as :func:`make_lags` gives. NaN and None are
            missing letters.
        y : array-like of shape (n_samples,)
            The letter that followed each history.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 3 equals three copies of the row. Do not use them
            to balance the classes, which gives false memory.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            frame, rows, settings = self._read_table(X, y, sample_weight)
            call = Call("fit", data=(X, y), options={"sample_weight": sample_weight})
            self._fit_whole(Data.from_table(frame, rows, settings, call))
        return self

    def _read_table(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        classes: Any = None,
        earlier: Training | None = None,
    ) -> tuple[Frame, Rows, ReadingSettings]:
        if y is None:  # said first, as X is then likely to be a sequence
            read_outcomes(y)

        frame = self._read_training_frame(X, reset=earlier is None)
        settings = self._reading_settings()
        histories = settings.histories(frame)

        has_columns = hasattr(self, "n_features_in_")
        depth = self._depth(len(histories.columns) if has_columns else None)
        depth = max(depth, min(settings.fewest_lags, len(histories.columns)))
        settings = resume(settings, depth, earlier, classes)

        if earlier is None or not hasattr(self, "feature_names_in_"):
            settings = replace(settings, column_order=histories.by_names().order)
        histories = settings.histories(frame)

        rows = Rows.from_table(
            histories, y, sample_weight, depth, settings, advise=earlier is None
        )
        return frame, rows, settings

    def _fit_sequences(self, sequence: Any, **options: Any) -> Self:
        with self._all_or_nothing():
            settings = self._reading_settings()
            depth = self._depth(None)
            self._expect_columns_of(None)
            self._fit_whole(Data.from_sequences(sequence, depth, settings, **options))
        return self

    def _fit_whole(self, data: Data) -> None:
        """Fit to data that are complete, as a stream's never are."""
        self._fit_data(replace(data, details=self._read_details(data)))

        length = self._length_needed()
        training = self._training
        is_bridged = length == 1 and training.is_mostly_gaps
        if length and not (training.counts.has_complete_word(length) or is_bridged):
            warn(
                f"The data hold no complete word of length {length} followed by a "
                "letter, so such words are predicted from the prior alone. Use a "
                "shorter word or longer sequences, and check time and step."
            )
