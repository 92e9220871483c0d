"""Which doubts apply to a selector that has just chosen."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._doubts.counts import first_letters_doubt, prior_doubt, untried_lengths_doubt
from .._doubts.sequences import look_alike_doubts
from .._doubts.short_panels import short_panel_doubt
from .._doubts.wording import Doubt
from .._input.sequences import Sequences
from .._parameters import is_auto
from .adjusted import AdjustedDeBruijnClassifier
from .base import CountingClassifier
from .candidates import can_share
from .classifier import DeBruijnClassifier
from .data import Data


def find_doubts(selector: Any, data: Data) -> list[Doubt]:
    model, best = selector.best_estimator_, selector.best_word_length_
    counts, lengths = data.training.counts, selector.word_lengths_

    def evidences(part: Counts, rivals: Array) -> Array:
        models = model._fit_lengths(
            Data(replace(data.training, counts=part)), rivals, None
        )
        return np.array([each.log_evidence_ for each in models])

    doubts = [] if data.sequences is None else _look_alikes(selector, data.sequences)
    if selector.word_lengths is None:
        doubts += untried_lengths_doubt(counts, best, int(lengths.max()))
    if isinstance(model, CountingClassifier) and can_share(model):
        if best > 0:
            doubts += first_letters_doubt(counts.shorten(best), lengths, evidences)
        if isinstance(model, DeBruijnClassifier) and not is_auto(model.alpha):
            doubts += prior_doubt(counts, best)
    return doubts


def _look_alikes(selector: Any, sequences: Sequences) -> list[Doubt]:
    model, best = selector.best_estimator_, selector.best_word_length_
    kinds = {"groups", "persistence", "drift", "season"}
    if not isinstance(model, AdjustedDeBruijnClassifier):
        return look_alike_doubts(sequences, best, kinds)
    posterior = model._row_predictor()
    if posterior.n_groups:  # the plain residuals cannot tell the two apart
        kinds -= {"groups", "persistence"}
    if (clock := posterior.adjustments.clock) is not None:
        kinds -= {"drift"} if len(clock.knots) else set()
        kinds -= {"season"} if clock.cycles else set()
    longer = selector.log_evidence_[selector.word_lengths_ > best]
    margin = model.log_evidence_ - longer.max(initial=-np.inf)
    return [
        *look_alike_doubts(sequences, best, kinds),
        *short_panel_doubt(sequences.lengths, best, model.group_scale_, margin),
    ]
