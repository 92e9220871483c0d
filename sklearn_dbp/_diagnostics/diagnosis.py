"""Put together the doubts about a selector's choice.

The selector describes its choice in a `Selection`. The chosen model's ``_diagnose``
returns the doubts that are its own, and `conclude` adds those that apply to any model.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.data import Data
from .._counts.rows import Rows
from .._limits import MAX_ADJUSTED_CLASSES
from .._posterior.word_length import ROWS_PER_WORD, DefaultCandidates
from . import thresholds
from .confounders import Confounder, find_confounders
from .count_checks import (
    close_call_doubt,
    no_repeats_doubt,
    undecided_doubt,
    untried_lengths_doubt,
)
from .doubts import Doubt, in_order_of_remedy
from .residuals import letter_events, model_residuals, word_residuals
from .samples import Sample, sample_sequences, sample_table
from .short_panels import groups_explain_it


@dataclass(frozen=True, eq=False)
class Selection:
    data: Data
    lengths: Array  # the candidates
    log_evidence: Array  # of each
    posterior: Array  # of each
    best: int
    default: DefaultCandidates | None  # what gave the candidates, unless the user did

    @property
    def counts(self) -> Counts:
        return self.data.training.counts


@dataclass(eq=False)
class Diagnosis:
    doubts: list[Doubt]
    unchecked: tuple[str, ...] = ()  # keys of `UNCHECKED`
    is_approximate: bool = False  # whether the evidence may be off by about a nat


def conclude(selection: Selection, diagnosis: Diagnosis) -> tuple[Doubt, ...]:
    counts, best, default = selection.counts, selection.best, selection.default
    doubts = list(diagnosis.doubts)
    if default is not None:
        doubts += untried_lengths_doubt(counts, best, default, selection.log_evidence)
    if best == 1:
        doubts += no_repeats_doubt(counts)
    # A flat posterior comes last, since any other doubt says more about its cause.
    lengths, posterior = selection.lengths, selection.posterior
    doubts = doubts or undecided_doubt(counts, best, lengths, posterior)
    if diagnosis.is_approximate:
        doubts = doubts or close_call_doubt(best, lengths, posterior)
    return in_order_of_remedy(doubts)


def check_residuals(selection: Selection, predictor: Any = None) -> Diagnosis:
    """Test the residuals of a model that has one unchanging table of probabilities.

    They are taken from each word's observed frequencies. A word that occurs once then
    has none, so a model that can choose such words passes its own `predictor`.
    """
    data, counts, best = selection.data, selection.counts, selection.best
    if best == 0:  # there is no memory for a confounder to explain
        return Diagnosis([])
    if data.sequences is not None:
        sample: Sample | None = sample_sequences(data.sequences, best)
    elif data.table is not None:
        sample = sample_table(data.table)
    else:
        return Diagnosis([], ("stream",))
    if sample is None or len(sample.rows) < thresholds.FEWEST_ROWS:
        return Diagnosis([], ("row order" if sample is None else "few rows",))
    rows = replace(sample.rows, lags=sample.rows.lags[:best])
    if predictor is not None:
        rows = rows.recoded(counts.letters, counts.classes)
    found = find_confounders(rows, _table_residuals(rows, predictor), sample.periods)
    if "groups" not in [each.kind for each in found] and groups_explain_it(rows):
        found.insert(0, Confounder("groups", {}, 0.0))
    n_rows = len(data.sequences or data.table or ())
    doubts = [confounder_doubt(each, selection, n_rows) for each in found]
    return Diagnosis(doubts, () if data.table is None else ("dates",))


def _table_residuals(rows: Rows, predictor: Any) -> Array:
    """Return the residuals in the layout of `model_residuals`."""
    contexts, outcomes = rows.contexts(len(rows.lags)), rows.outcomes.codes
    if predictor is None or ROWS_PER_WORD * contexts.max() < len(rows):
        repeats = outcomes == rows.lags[0].codes_in(rows.outcomes.labels)
        events = np.vstack([letter_events(outcomes, rows.weights), repeats])
        return word_residuals(events, contexts, rows.weights)
    # Smoothing biases the residuals after each letter, so centre them again. Those of
    # rare repeats can be far from normal, so leave them out.
    residuals = model_residuals(predictor, rows)
    residuals[-1] = 0
    return word_residuals(residuals, rows.contexts(1), rows.weights)


def confounder_doubt(found: Confounder, selection: Selection, n_rows: int = 0) -> Doubt:
    """Send the user to the adjusted model, if it can take these data."""
    n_classes = len(selection.counts.classes)
    figures = {"m": selection.best, **found.figures}
    if n_classes > MAX_ADJUSTED_CLASSES:
        figures["most"] = MAX_ADJUSTED_CLASSES
        return Doubt(found.kind, "too many letters", figures)
    # About the most rows that the adjusted selector fits in a minute.
    if n_rows > (most := 10**5 * max(1, 20 // n_classes)):
        figures["most_letters"] = most
    remedy = "adjust for periods" if found.kind == "cycle" else "adjust"
    return Doubt(found.kind, remedy, figures)
