"""Forecasts and scores of whole sequences, in the user's labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.rows import Rows
from .._counts.training import Training
from .._counts.words import known_suffixes
from .._input.alphabet import MISSING, outside
from .._input.circumstances import TYPICAL, Circumstances
from .._input.coding import Coded
from .._input.readers.pandas import with_names
from .._input.reading import read_in_alphabet
from .._input.sequences import Sequences
from .._input.tables import warn_of_unknown_letters
from .._messages import Advice, quote, warn
from .._parameters import check_integer
from .._posterior import paths
from .._posterior.predictor import Queries
from .processes import require_shared_letters


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A fitted classifier's `predictor`, with the `counts` that hold its labels."""

    predictor: Any  # a `Predictor`, of which the chances alone are used
    counts: Counts
    advice: Advice

    def forecast(
        self, history: Any, steps: int, missing: Any, ahead: Circumstances
    ) -> Array:
        if check_integer(steps, "steps", 1) > 1:
            require_shared_letters(self.counts)
        lags = self._read_history(history, missing)
        return paths.forecast(
            self.predictor, lags, ahead, len(self.counts.classes), steps
        )

    def score(self, sequences: Sequences) -> Array:
        counts = self.counts
        rows = Rows.of_sequences(sequences, self.predictor.depth)
        if (strangers := outside(rows.outcomes.labels, counts.classes)).size:
            warn(
                f"sequence holds {quote(strangers)}, which are not among the classes, "
                "so each costs 36.04 "
                f"nats.{self.advice.declare('they are to be expected')}"
            )
        rows = rows.recoded(counts.letters, counts.classes)
        queries = Queries(rows.lags.codes, TYPICAL, counts)
        chances = queries.chances_of(self.predictor, rows.outcomes.codes)
        chances[rows.outcomes.codes == MISSING] = np.finfo(np.float64).eps
        owners, n_sequences = sequences.numbers()[rows.places], len(sequences.lengths)
        with np.errstate(divide="ignore"):
            scores = np.bincount(owners, np.log(chances), n_sequences)
        return scores[sequences.by_first_appearance()].astype(np.float64)

    def _read_history(self, history: Any, missing: Any) -> Array:
        """Return the lags of the coming letter."""
        letters, depth = self.counts.letters, self.predictor.depth
        sequences = read_in_alphabet(history, letters, missing)
        if len(sequences.lengths) != 1:
            raise ValueError(
                f"history holds {len(sequences.lengths)} sequences. Pass one at a time."
            )
        start = max(len(sequences) - depth, 0)
        latest = sequences.letters.cut(start, len(sequences)).coded().compact()
        unknown = outside(latest.labels, letters)
        warn_of_unknown_letters(unknown, letters, self.advice, "history")
        widths = 0, depth - len(latest)
        return np.pad(latest.codes_in(letters)[::-1], widths, constant_values=MISSING)


class MadeRows(np.ndarray):
    """An ``X`` of our own making, so the order of its lags needs no check."""


@dataclass(frozen=True, eq=False)
class ThroughTable:
    """The predictor of a classifier whose ``predict_proba`` is the user's own code."""

    classifier: Any
    training: Training

    @property
    def depth(self) -> int:
        usual = max(self.training.counts.depth, 1)
        return getattr(self.classifier, "n_features_in_", usual)

    def probabilities(self, lags: Array, circumstances: Circumstances) -> Array:
        lags = known_suffixes(lags)[:: 1 if self.training.newest_first else -1]
        X = Coded(lags, self.training.counts.letters).decode().T.view(MadeRows)
        names = getattr(self.classifier, "feature_names_in_", None)
        return np.array(self.classifier.predict_proba(with_names(X, names)), float)
