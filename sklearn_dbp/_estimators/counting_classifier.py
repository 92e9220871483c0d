"""The base of the classifiers that keep nothing of their data but counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.data import Data
from .._counts.gaps import GapCounts
from .._counts.starts import StartCounts
from .._counts.training import add_letters, add_rows, resume
from .._diagnostics.count_checks import first_letters_doubt
from .._diagnostics.diagnosis import Diagnosis, Selection, check_residuals
from .._forecasting.gaps import AcrossGaps, with_hidden_gaps
from .._forecasting.predictor import Predictor, SuffixPredictor
from .._input.reading import read_sequences
from .._posterior.gaps.posterior import GapPosterior, SuffixPosterior
from .base import explains_keywords
from .candidates import can_share
from .fitting import ONLY_ADJUSTED
from .letter_classifier import LetterClassifier

_MARK_GAPS = (
    "A chunk follows straight on from the last one. To mark a gap, or the start of "
    "another sequence, put None there, as in [None, *chunk]. To have times and groups "
    "mark them, pass the rows of make_lags to partial_fit."
)


class CountingClassifier(LetterClassifier):
    """A classifier that is a function of its counts, and so can take a stream."""

    _predictor: SuffixPosterior
    _after_gaps: GapPosterior | None

    def _estimate(self, counts: Counts) -> None:
        """Set `_predictor` and the public fitted attributes."""
        raise NotImplementedError

    @explains_keywords(covariates=ONLY_ADJUSTED)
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
        return self._fit_sequences(
            sequence,
            time=time,
            step=step,
            groups=groups,
            missing=missing,
            sample_weight=sample_weight,
        )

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
            frame, rows, settings = self._read_table(
                X, y, sample_weight, classes, earlier
            )
            histories = settings.histories(frame)
            self._fit_data(Data(add_rows(histories, rows, settings, earlier)))
        return self

    @explains_keywords(time=_MARK_GAPS, step=_MARK_GAPS, groups=_MARK_GAPS)
    def partial_fit_sequence(self, chunk: Any, *, missing: Any = None) -> Self:
        """Continue the sequence. Any split gives the result of :meth:`fit_sequence`.

        Parameters
        ----------
        chunk : array-like or str
            The next letters of one sequence. After a gap, or to start another
            sequence, begin with a missing letter. A Series with a date index shows its
            own gaps, and is refused if it overlaps the last chunk.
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
            settings = resume(self._reading_settings(), depth, earlier)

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
                self._fit_data(Data(training))
        return self

    def _fit_data(self, data: Data) -> Self:
        self._training = data.training
        self.classes_ = data.training.counts.classes
        self._estimate(data.training.counts)
        self._after_gaps = GapPosterior.of(data.training, self._predictor)
        return self

    def _diagnose(self, selection: Selection) -> Diagnosis:
        def evidences(counts: Counts, lengths: Array) -> Iterator[float]:
            starts = StartCounts.none_in(counts)
            gaps = GapCounts.empty(counts.depth)
            data = Data(
                replace(self._training, counts=counts, starts=starts, gaps=gaps)
            )
            models = self._fit_lengths(data, lengths, None)
            return (model.log_evidence_ for model in models)

        diagnosis = check_residuals(selection, self._smoothed_predictor())
        diagnosis.add("prior", [])  # it is learnt, or is the one that the user chose
        if not can_share(self):
            return diagnosis

        counts = selection.counts.shorten(selection.best)
        diagnosis.add(
            "starts", first_letters_doubt(counts, selection.lengths, evidences)
        )
        return diagnosis

    def _smoothed_predictor(self) -> Predictor | None:
        """Return the predictor, if its words may be too rare to leave residuals."""
        return None

    def _row_predictor(self) -> Predictor:
        if (after_gaps := self._after_gaps) is None:
            return SuffixPredictor(self._predictor)

        # A pickle makes copies of these, so use one set, and fill one set of caches.
        training = after_gaps.training
        predictor = with_hidden_gaps(SuffixPredictor(after_gaps.model), training)
        return AcrossGaps(predictor, after_gaps, training.endings.final)


def _refuse_bare_label(chunk: str, classes: Array) -> None:
    if chunk in classes.tolist():
        raise ValueError(
            f"chunk={chunk!r} would be read as {len(chunk)} letters, one for each "
            f"character. Pass [{chunk!r}]."
        )
