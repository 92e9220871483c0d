"""The fitting and predicting methods that the three classifiers share."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._counts.counting import NO_LETTERS, count_rows, count_sequences, letters_before
from .._counts.table import Counts
from .._input.alphabet import same_labels, union
from .._input.coding import Coded, encode
from .._input.diagnostics import (
    check_outcomes,
    warn_of_doubtful_labels,
    warn_of_identifiers,
)
from .._input.rows import check_row_count, read_outcomes, read_weights
from .._input.sequences import NO_KNOWN_LETTER, Sequences, read_sequences
from .._messages import warn
from .._typing import Array
from .lag_estimator import FEATURE_ATTRIBUTES, LagEstimator
from .training import Plan, Training, read_lags, resume

_LETTERS_TO_INSPECT = 2**14


class CountingClassifier(ClassifierMixin, LagEstimator, metaclass=ABCMeta):
    """A classifier that is a function of its counts: read, count, add, estimate."""

    classes_: Array
    _training: Training

    @abstractmethod
    def _plan(self, n_columns: int | None) -> Plan:
        """Check the settings. `n_columns` is None when fitting a sequence."""

    @abstractmethod
    def _estimate(self, counts: Counts) -> None:
        """Set the fitted attributes."""

    @abstractmethod
    def _probabilities(self, suffixes: Array) -> Array:
        """Predict from known suffixes of the length that `_lags_used` gives."""

    def _lags_used(self) -> int:
        return self._training.counts.depth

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
            outcomes = read_outcomes(y)
            self._add_rows(X, outcomes, sample_weight, classes=None, earlier=None)
            if self._training.counts.n_contexts == 0:
                raise ValueError(
                    "sample_weight is zero for every row. Give some row a weight."
                )
            self._warn_of_no_words()
            if self._training.alphabet is None:
                warn_of_identifiers(outcomes[:_LETTERS_TO_INSPECT], "y")
        return self

    def fit_sequence(
        self, sequence: Any, *, time: Any = None, step: Any = "auto", groups: Any = None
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
            The sequence that each letter belongs to.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            plan = self._plan(None)
            for name in FEATURE_ATTRIBUTES:
                self.__dict__.pop(name, None)
            sequences = read_sequences(sequence, time, step, groups)
            if not self._add_letters(sequences, plan, earlier=None):
                raise ValueError(NO_KNOWN_LETTER)
            self._warn_of_no_words()
            if plan.alphabet is None and len(self.classes_) > 2:
                head = encode(sequences.values[:_LETTERS_TO_INSPECT])
                warn_of_identifiers(head, "sequence")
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
            earlier = vars(self).get("_training")
            self._add_rows(X, read_outcomes(y), sample_weight, classes, earlier)
        return self

    def partial_fit_sequence(self, chunk: Any) -> Self:
        """Continue the sequence. Any split gives the result of :meth:`fit_sequence`.

        Parameters
        ----------
        chunk : array-like or str
            The next letters of one sequence. To start another sequence, begin with
            a missing letter.

        Returns
        -------
        self
            The estimator, which is fitted once it has seen a known letter.
        """
        with self._all_or_nothing():
            earlier = vars(self).get("_training")
            plan = resume(self._plan(getattr(self, "n_features_in_", None)), earlier)
            if isinstance(chunk, str) and len(chunk) > 1 and earlier is not None:
                _refuse_bare_label(chunk, self.classes_)
            sequences = read_sequences(chunk)
            if len(sequences.starts):
                raise ValueError(
                    "chunk holds several sequences, but continues just one. Pass them "
                    "one at a time, each led by None or NaN to start it afresh."
                )
            self._add_letters(sequences, plan, earlier)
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
        suffixes, rows = self._suffixes(X)
        return self._probabilities(suffixes).take(rows, axis=0)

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
        best = self.predict_proba(X).argmax(axis=1)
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
        return super().score(X, read_outcomes(y).decode(), sample_weight)

    def _suffixes(self, X: Any) -> tuple[Array, Array]:
        check_is_fitted(self)
        training = self._training
        return self._read_suffixes(
            X, self._lags_used(), training.newest_first, training.counts.letters
        )

    def _add_rows(
        self,
        X: Any,
        outcomes: Coded,
        sample_weight: Any,
        classes: Any,
        earlier: Training | None,
    ) -> None:
        table = self._read_table(X, reset=earlier is None)
        check_row_count(table.n_rows, outcomes)
        weights = read_weights(sample_weight, table.n_rows)
        plan = self._plan(getattr(self, "n_features_in_", None))
        plan = resume(plan, earlier, classes)
        lags = read_lags(table, outcomes, plan, advise=earlier is None)
        counts = count_rows(lags, outcomes, weights, plan.n_jobs)
        last = NO_LETTERS if earlier is None else earlier.last_letters
        self._add(counts, plan, earlier, last)

    def _add_letters(
        self, sequences: Sequences, plan: Plan, earlier: Training | None
    ) -> bool:
        """Return whether there is anything to fit yet."""
        if len(sequences) == 0:
            return earlier is not None
        if len(sequences) > _LETTERS_TO_INSPECT:  # refuse the wrong column at once
            head = encode(sequences.values[:1000])
            check_outcomes(head.used_labels(), plan.alphabet, "sequence")
        before = NO_LETTERS if earlier is None else earlier.last_letters
        counts = count_sequences(sequences, plan.depth, before, plan.n_jobs)
        if earlier is None and counts.n_contexts == 0:
            return False
        check_outcomes(counts.classes, plan.alphabet, "sequence")
        if len(sequences.starts):  # of many sequences, none is the one to continue
            last = NO_LETTERS
        else:
            last = letters_before(sequences, len(sequences), plan.depth, before)
        self._add(counts, plan, earlier, last)
        return True

    def _add(
        self, counts: Counts, plan: Plan, earlier: Training | None, last: Coded
    ) -> None:
        if earlier is not None:
            counts = Counts.merge([earlier.counts, counts])
        classes = counts.classes if plan.alphabet is None else plan.alphabet
        counts = counts.with_classes(classes)
        if earlier is None or not same_labels(_labels(counts), _labels(earlier.counts)):
            if counts.letters is not counts.classes:
                warn_of_doubtful_labels(counts.letters)
            if plan.alphabet is None:
                warn_of_doubtful_labels(counts.classes)
        self._adopt(Training(counts, plan.alphabet, plan.newest_first, last))

    def _adopt(self, training: Training) -> None:
        self._training = training
        self.classes_ = training.counts.classes
        self._estimate(training.counts)

    def _warn_of_no_words(self) -> None:
        length = self._length_needed()
        if length and not self._training.counts.has_complete_word(length):
            warn(
                f"The data hold no complete word of length {length} followed by a "
                "letter, so such words are predicted from the prior alone. Use a "
                "shorter word or longer sequences, and check time and step."
            )


def _refuse_bare_label(chunk: str, classes: Array) -> None:
    if chunk in classes.tolist():
        raise ValueError(
            f"chunk={chunk!r} would be read as {len(chunk)} letters, one for each "
            f"character. Pass [{chunk!r}]."
        )


def _labels(counts: Counts) -> Array:
    return union([counts.letters, counts.classes])
