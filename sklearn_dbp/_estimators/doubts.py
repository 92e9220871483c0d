"""Which doubts apply to a selector that has just chosen."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._counts.counts import Counts
from .._counts.training import Training
from .._doubts.counts import first_letters_doubt, prior_doubt, untried_lengths_doubt
from .._doubts.sequences import look_alike_doubts, short_panel_doubt
from .._input.sequences import Sequences
from .._typing import Array
from .candidates import fit_from_counts


def doubts_from_counts(selector: Any, training: Training) -> list[str]:
    model, best = selector.best_estimator_, selector.best_word_length_
    counts, lengths, doubts = training.counts, selector.word_lengths_, []

    def evidences(part: Counts, rivals: Array) -> Array:
        models = fit_from_counts(model, rivals, replace(training, counts=part), None)
        return np.array([each.log_evidence_ for each in models])

    if selector.word_lengths is None:
        doubts += untried_lengths_doubt(counts, best, int(lengths.max()))
    if best > 0 and hasattr(model, "__dbp_fit__"):
        doubts += first_letters_doubt(counts.shorten(best), lengths, evidences)
    if hasattr(model, "__dbp_prior__"):
        doubts += prior_doubt(counts, best)
    return doubts


def doubts_from_sequences(selector: Any, sequences: Sequences) -> list[str]:
    model, best = selector.best_estimator_, selector.best_word_length_
    if not hasattr(model, "__dbp_adjustments__"):
        return look_alike_doubts(sequences, best, set())
    longer = selector.log_evidence_[selector.word_lengths_ > best]
    margin = model.log_evidence_ - longer.max(initial=-np.inf)
    return [
        *look_alike_doubts(sequences, best, model.__dbp_adjustments__()),
        *short_panel_doubt(sequences, best, model.group_scale_, margin),
    ]
