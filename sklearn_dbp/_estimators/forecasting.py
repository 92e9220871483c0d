"""Forecasts and scores of whole sequences, from a classifier's own predictions."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._counts.words import known_suffixes
from .._input.alphabet import MISSING, label_text, outside
from .._input.coding import Coded
from .._input.reading import read_sequences
from .._input.rows import warn_of_unknown_letters
from .._limits import require_memory
from .._messages import Advice, quote, warn
from .._parameters import check_integer
from .._posterior import paths
from .._typing import Array
from .letter_classifier import LetterClassifier
from .processes import require_shared_letters


class Forecaster(LetterClassifier):
    """A classifier whose ``X`` holds nothing but lags."""

    _advice = Advice()

    def forecast(self, history: Any, steps: int = 1, *, missing: Any = None) -> Array:
        """Return the chance of each letter at each coming step.

        Step 1 is :meth:`predict_proba`, and later steps sum its products over all the
        paths between. The sum is exact while the distinct histories, times the number
        of classes, are at most 262,144. Beyond that it keeps the likely paths and an
        unbiased sample of the rest, with a fixed seed. That is usually within 0.005,
        or 0.02 with hundreds of classes.

        Parameters
        ----------
        history : array-like or str
            The letters so far, oldest first whatever the `lag_order`. Only those after
            the latest missing one count.
        steps : int, default=1
            How far ahead to look.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.

        Returns
        -------
        ndarray of shape (steps, n_classes)
            A row of probabilities for each step, in the order of ``classes_``.
        """
        predictor, counts = self._own_predictor(), self._training.counts
        if check_integer(steps, "steps", 1) > 1:
            require_shared_letters(counts)
        if isinstance(history, str):  # one letter, or "101" for the letters 1, 0, 1
            known = {label_text(x): x for x in counts.letters.tolist()}
            texts = [history] if history in known else list(history)
            history = [known.get(text, text) for text in texts]
        sequences = read_sequences(history, missing=missing)
        if len(sequences.lengths) != 1:
            raise ValueError(
                f"history holds {len(sequences.lengths)} sequences. Pass one at a time."
            )
        start = max(len(sequences) - predictor.depth, 0)
        latest = sequences.letters.cut(start, len(sequences)).coded().compact()
        unknown = outside(latest.labels, counts.letters)
        warn_of_unknown_letters(unknown, counts.letters, self._advice, "history")
        widths = 0, predictor.depth - len(latest)
        codes = np.pad(
            latest.codes_in(counts.letters)[::-1], widths, constant_values=MISSING
        )
        suffix = known_suffixes(codes[:, None])[:, 0]
        return paths.forecast(predictor, suffix, len(self.classes_), steps)

    def score_sequences(
        self,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
    ) -> Array:
        """Return each sequence's summed log predicted chance. Low scores are unusual.

        Every known letter counts, the first ones too, so longer sequences score lower.
        A letter that is no class costs 36.04 nats, as in ``neg_log_loss_scorer``.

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
        predictor, letters = self._own_predictor(), self._training.counts.letters
        sequences = read_sequences(sequence, time, step, groups, missing)
        require_memory(
            len(sequences) * (80 + 4 * predictor.depth),
            f"Scoring {len(sequences):,} letters",
            "Pass fewer sequences at a time.",
        )
        windows = sequences.letters.windows(predictor.depth)
        if (strangers := outside(windows.labels, self.classes_)).size:
            warn(
                f"sequence holds {quote(strangers)}, which are not among the classes, "
                "so each costs 36.04 "
                f"nats.{self._advice.declare('they are to be expected')}"
            )
        outcomes = windows[0].codes_in(self.classes_)
        histories = windows[1:].codes_in(letters)
        chances = paths.chances_of(
            predictor, histories, outcomes, len(letters), len(self.classes_)
        )
        chances[outcomes == MISSING] = np.finfo(np.float64).eps
        chances[windows.codes[0] == MISSING] = 1
        with np.errstate(divide="ignore"):
            scores = np.bincount(
                sequences.numbers(), np.log(chances), len(sequences.lengths)
            )
        return scores[sequences.by_first_appearance()].astype(np.float64)

    def _own_predictor(self) -> Any:
        check_is_fitted(self)
        if hasattr(self, "__dbp_predictor__"):
            return self.__dbp_predictor__()
        if self.__dbp_reading__().other_columns:
            raise TypeError(
                "This model also needs each row's covariates, group or time, which a "
                "sequence of letters lacks. Call predict_proba."
            )
        training = self._training
        width = getattr(self, "n_features_in_", max(training.counts.depth, 1))
        return _ThroughRows(self, training.counts.letters, width, training.newest_first)


@dataclass(frozen=True, eq=False)
class _ThroughRows:
    """Predicts from suffixes by way of a classifier's ``predict_proba``."""

    classifier: Any
    letters: Array
    depth: int
    newest_first: bool

    def probabilities(self, suffixes: Array) -> Array:
        X = Coded(suffixes if self.newest_first else suffixes[::-1], self.letters)
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "X does not have valid feature names|Consecutive rows"
            )
            return self.classifier.predict_proba(X.decode().T)
