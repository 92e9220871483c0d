"""Forecast through a ``predict_proba`` that is the user's own code."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, rows_of_each
from .._counts.rows import Exogenous
from .._counts.training import Training
from .._counts.words import known_lengths, known_suffixes
from .._input.labels.alphabet import MISSING
from .._input.labels.coding import Coded
from .._input.readers.pandas import with_names
from .._parameters import MAX_WORD_LENGTH
from .predictor import Predictor


class TrustedLags(np.ndarray):
    """An ``X`` of our own making, so the order of its lags needs no check."""


@dataclass(frozen=True, eq=False)
class OverriddenPredictor(Predictor):
    classifier: Any
    training: Training

    @property
    def depth(self) -> int:
        usual = max(self.training.counts.depth, 1)
        return getattr(self.classifier, "n_features_in_", usual)

    @property
    def gap_depth(self) -> int:
        return self.depth

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        lags = lags[: self.depth]
        if hasattr(self.classifier, "n_features_in_") or exog.n_blanks is None:
            return self._ask(lags)

        # It takes any width, so show it each short history as that was given.
        assert exog.history_lengths is not None
        given = np.minimum(exog.history_lengths + exog.n_blanks, 2 * MAX_WORD_LENGTH)
        widths = np.where((lags == MISSING).any(axis=0), given, len(lags))
        proba = np.empty((len(widths), len(self.training.counts.classes)))
        for rows in rows_of_each(widths):
            wide = _whole(lags[:, rows], exog[rows], widths[rows[0]])
            proba[rows] = self._ask(wide)
        return proba

    def _ask(self, lags: Array) -> Array:
        if len(lags) == 0:
            return np.array(self.classifier.predict_proba([[]] * lags.shape[1]), float)

        lags = lags if self.training.newest_first else lags[::-1]
        if self.training.column_order is not None:
            lags = lags[np.argsort(self.training.column_order)]
        X = Coded(lags, self.training.counts.letters).decode().T.view(TrustedLags)
        names = getattr(self.classifier, "feature_names_in_", None)
        return np.array(self.classifier.predict_proba(with_names(X, names)), float)


def _whole(lags: Array, exog: Exogenous, width: int) -> Array:
    """Put what lies behind each gap after the `lags`, which a forecast has moved on."""
    wide = np.full((width, lags.shape[1]), MISSING, dtype=lags.dtype)
    wide[: len(lags)] = lags[:width]
    if len(rows := exog.with_gap_in(lags)):
        older = exog.gaps_of(rows).as_lags()
        before, now = (known_lengths(known_suffixes(x)) for x in (older, lags[:, rows]))
        places, own = np.nonzero(older != MISSING)
        moved = places + (now - before)[own]
        fits = moved < width
        wide[moved[fits], rows[own[fits]]] = older[places[fits], own[fits]]
    return wide
