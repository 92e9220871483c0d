"""The fitting and predicting methods that the three counting classifiers share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import BLOCK_ENTRIES, row_blocks
from .._counts.counts import Counts
from .._counts.training import (
    ReadingSettings,
    Rows,
    Training,
    add_letters,
    add_rows,
    read_training_rows,
    resume,
    train_on_rows,
    train_on_sequences,
)
from .._counts.words import distinct_histories
from .._input.reading import read_sequences
from .._input.rows import Histories, read_outcomes
from .._input.sequences import Sequences
from .._limits import require_time
from .._parameters import check_probability
from .._posterior.predictor import Predictor, settle_ties
from .._posterior.spread import QUANTILE_COST, Spread, equal_tailed
from .._typing import Array
from .forecasting import Forecaster
from .protocol import shortcut


class CountingClassifier(Forecaster):
    """A classifier that is a function of its counts.

    A subclass writes three methods. `__dbp_reading__` checks its settings, `_depth`
    says how long a word to count, and `_estimate` turns the counts into fitted
    attributes and a `Predictor`.
    """

    _predictor: Predictor

    @abstractmethod
    def _depth(self, n_columns: int | None) -> int:
        """Return how many lags to count. `n_columns` is None for a sequence."""

    @abstractmethod
    def _estimate(self, counts: Counts) -> None:
        """Set `_predictor` and the public fitted attributes."""

    def _length_needed(self) -> int:
        """Return the length of word without which the fit means little."""
        return min(1, self._training.counts.depth)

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
            Frequencies: a weight of 3 equals three copies of the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            rows, settings = self._read_rows(X, y, sample_weight, None, None)
            self._fit_counts(train_on_rows(rows, settings))
            self._warn_of_no_words(self._length_needed())
        return self

    def fit_sequence(
        self,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Fit to one sequence or many.

        This equals ``fit(*make_lags(...))`` but never builds ``X``. The model then
        predicts from an ``X`` of any width.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`make_lags` takes.
        time : array-like of integers or dates, default=None
            The time of each letter. A skipped step is a missing letter.
        step : "auto", None, int, timedelta or str, default="auto"
            The spacing of `time`. None only sorts.
        groups : array-like, default=None
            The sequence that each letter belongs to: one column, or several.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter, such as "N" in DNA.
        sample_weight : array-like, default=None
            Frequencies: one for each letter or, for a list or table of sequences, one
            for each sequence.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            self._fit_sequences(sequence, time, step, groups, missing, sample_weight)
        return self

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Add rows. Any split into batches gives the result of one :meth:`fit`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.
        y : array-like of shape (n_samples,)
            The letter that followed each history.
        classes : array-like, default=None
            All the classes, as ``alphabet`` would declare them. If neither is given,
            ``classes_`` grows as new letters arrive.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 3 equals three copies of the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            earlier = getattr(self, "_training", None)
            rows, settings = self._read_rows(X, y, sample_weight, classes, earlier)
            self._fit_counts(add_rows(rows, settings, earlier))
        return self

    def partial_fit_sequence(self, chunk: Any, *, missing: Any = None) -> Self:
        """Continue the sequence. Any split gives the result of :meth:`fit_sequence`.

        Parameters
        ----------
        chunk : array-like or str
            The next letters of one sequence. To start another sequence, begin with
            a missing letter.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter in this chunk.

        Returns
        -------
        self
            The estimator, which is fitted once it has seen a known letter.
        """
        with self._all_or_nothing():
            earlier = getattr(self, "_training", None)
            depth = self._depth(getattr(self, "n_features_in_", None))
            settings = resume(self.__dbp_reading__(), depth, earlier)
            if isinstance(chunk, str) and len(chunk) > 1 and earlier is not None:
                _refuse_bare_label(chunk, self.classes_)
            sequences = read_sequences(chunk, missing=missing)
            if sequences.n_started > 1:
                raise ValueError(
                    "chunk holds several sequences, but continues just one. Pass them "
                    "one at a time, each led by None or NaN to start it afresh."
                )
            training = add_letters(sequences, depth, settings, earlier)
            if training is not None and training is not earlier:
                self._fit_counts(training)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the chance of each letter coming next.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row. Only the letters after the latest missing one count.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        suffixes, rows = self._read_suffixes(X)
        predictor, n_classes = self._predictor, len(self.classes_)
        self._require_room(len(rows))
        if suffixes.shape[1] * n_classes <= BLOCK_ENTRIES:
            return settle_ties(predictor.probabilities(suffixes)).take(rows, axis=0)
        # Fill one row for each distinct history, then copy it to the others.
        chances = np.empty((len(rows), n_classes))
        examples = np.empty(suffixes.shape[1], dtype=np.intp)
        examples[rows] = np.arange(len(rows))
        for block in row_blocks(len(examples), n_classes):
            chances[examples[block]] = settle_ties(
                predictor.probabilities(suffixes[:, block])
            )
        for block in row_blocks(len(rows), n_classes):
            chances[block] = chances[examples[rows[block]]]
        return chances

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95
    ) -> tuple[Array, Array]:
        """Return credible intervals for the chances that :meth:`predict_proba` gives.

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
        suffixes, rows = self._read_suffixes(X)
        self._require_room(len(rows), n_arrays=4)
        require_time(
            suffixes.shape[1] * len(self.classes_) * QUANTILE_COST,
            f"Intervals for {suffixes.shape[1]:,} histories and {len(self.classes_):,} "
            "classes",
            "Pass fewer rows at a time.",
        )
        low, high = equal_tailed(self._predictor.spread(suffixes), level)
        return low[rows], high[rows]

    @shortcut()
    def __dbp_fit__(self, training: Training, like: Any) -> Self:
        self._expect_columns_of(like)
        self._fit_counts(training)
        return self

    @shortcut()
    def __dbp_predictor__(self) -> Predictor:
        return self._predictor

    def __dbp_spread__(self, X: Any) -> Spread:
        suffixes, rows = self._read_suffixes(X)
        return self._predictor.spread(suffixes[:, rows])

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any, classes: Any, earlier: Training | None
    ) -> tuple[Rows, ReadingSettings]:
        if y is None:  # said first, as X is then likely to be a sequence
            read_outcomes(y)
        frame = self._read_training_frame(X, reset=earlier is None)
        settings = self.__dbp_reading__()
        histories = settings.histories(frame)
        has_columns = hasattr(self, "n_features_in_")
        depth = self._depth(len(histories.columns) if has_columns else None)
        settings = resume(settings, depth, earlier, classes)
        rows = read_training_rows(
            histories, y, sample_weight, depth, settings, advise=earlier is None
        )
        return rows, settings

    def _fit_sequences(self, *arguments: Any) -> Sequences:
        settings, depth = self.__dbp_reading__(), self._depth(None)
        self._expect_columns_of(None)
        sequences = read_sequences(*arguments)
        self._fit_counts(train_on_sequences(sequences, depth, settings))
        self._warn_of_no_words(self._length_needed())
        return sequences

    def _fit_counts(self, training: Training) -> None:
        self._training = training
        self.classes_ = training.counts.classes
        self._estimate(training.counts)

    def _read_suffixes(self, X: Any) -> tuple[Array, Array]:
        """Return the distinct known suffixes in `X`, and which one each row has."""
        check_is_fitted(self)
        newest_first = self._training.newest_first
        letters = self._training.counts.letters
        frame, depth = self._read_frame(X, newest_first), self._predictor.depth
        histories = Histories(frame, newest_first, self._advice)
        if not hasattr(self, "n_features_in_"):
            histories.check_order(depth)
        return distinct_histories(histories.coded_in(letters, depth), len(letters))


def _refuse_bare_label(chunk: str, classes: Array) -> None:
    if chunk in classes.tolist():
        raise ValueError(
            f"chunk={chunk!r} would be read as {len(chunk)} letters, one for each "
            f"character. Pass [{chunk!r}]."
        )
