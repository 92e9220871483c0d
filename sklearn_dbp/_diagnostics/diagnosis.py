"""Put together the doubts about a selector's choice.

The selector describes its choice in a `Selection`. The chosen model's ``_diagnose``
returns the doubts that are its own, and `conclude` adds those that apply to any model.

Each of the `CHECKS` is reported as not checked, unless it is recorded as having run or
cannot matter. So a check that gives up early need not say so.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.data import Data
from .._counts.rows import Rows
from .._limits import MAX_ADJUSTED_CLASSES
from .._posterior.word_length import ROWS_PER_WORD, DefaultCandidates, flat_evidences
from . import thresholds
from .confounders import Confounder, find_confounders
from .count_checks import (
    close_call_doubt,
    first_letters_doubt,
    no_repeats_doubt,
    undecided_doubt,
    untried_lengths_doubt,
)
from .doubts import (
    CHECKS,
    OBSTACLES,
    RESIDUAL_CHECKS,
    Doubt,
    in_order_of_remedy,
    reconciled,
)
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
    doubts: list[Doubt] = field(default_factory=list)
    checked: set[str] = field(default_factory=set)  # those of the `CHECKS` that ran
    obstacle: str | None = None  # one of the `OBSTACLES`, if it stopped several
    is_approximate: bool = False  # whether the evidence may be off by about a nat

    def add(self, check: str, doubts: list[Doubt] | None) -> None:
        """Record the result of a check, which is None if it could not run."""
        if doubts is not None:
            self.doubts += doubts
            self.checked.add(check)


def conclude(
    selection: Selection, diagnosis: Diagnosis
) -> tuple[tuple[Doubt, ...], tuple[str, ...]]:
    """Return all the doubts, and the keys of `UNCHECKED` that apply."""
    counts = selection.counts
    best = selection.best

    if selection.default is not None:
        diagnosis.doubts += untried_lengths_doubt(
            counts, best, selection.default, selection.log_evidence
        )
    diagnosis.add("repeats", no_repeats_doubt(counts, best))

    # A flat posterior comes last, since any other doubt says more about its cause.
    doubts = diagnosis.doubts
    if not doubts:
        doubts = undecided_doubt(counts, best, selection.lengths, selection.posterior)
    if not doubts and diagnosis.is_approximate:
        doubts = close_call_doubt(best, selection.lengths, selection.posterior)

    return in_order_of_remedy(reconciled(doubts)), _unchecked(selection, diagnosis)


def _unchecked(selection: Selection, diagnosis: Diagnosis) -> tuple[str, ...]:
    skipped = [
        check
        for check in CHECKS
        if check not in diagnosis.checked and _could_matter(check, selection)
    ]
    if diagnosis.obstacle is None:
        return tuple(skipped)

    # One sentence stands for all the checks that had the same obstacle.
    others = [check for check in skipped if check not in OBSTACLES[diagnosis.obstacle]]
    return (diagnosis.obstacle, *others)


def _could_matter(check: str, selection: Selection) -> bool:
    counts = selection.counts
    sequences = selection.data.sequences

    if check in RESIDUAL_CHECKS and selection.best == 0:  # there is nothing to explain
        return False
    if check in ("groups", "short sequences") and sequences is not None:
        return sequences.n_started > 1
    if check == "dates":  # only X can hide that the letters have them
        return sequences is None
    if check == "prior":
        return len(counts.classes) >= thresholds.MANY_LETTERS
    if check == "starts":  # the plain classifier's evidence shows if they might decide
        winner = counts.shorten(selection.best)
        return bool(first_letters_doubt(winner, selection.lengths, _plain_evidences))
    return True


def _plain_evidences(counts: Counts, lengths: Array) -> Array:
    return flat_evidences(counts, counts.depth)[lengths]


def check_residuals(selection: Selection, predictor: Any = None) -> Diagnosis:
    """Test the residuals of a model that has one unchanging table of probabilities.

    They are taken from each word's observed frequencies. A word that occurs once then
    has none, so a model that can choose such words passes its own `predictor`.
    """
    data = selection.data
    if selection.best == 0:  # there is no memory for a confounder to explain
        return Diagnosis()

    sample: Sample | None
    if data.sequences is not None:
        sample = sample_sequences(data.sequences, selection.best)
    elif data.table is not None:
        sample = sample_table(data.table)
    else:
        return Diagnosis(obstacle="stream")

    if sample is None:
        return Diagnosis(obstacle="row order")
    sample = sample.without_gaps(selection.best)
    if len(sample.rows) < thresholds.FEWEST_ROWS:
        return Diagnosis(obstacle="few rows")

    rows = replace(sample.rows, lags=sample.rows.lags[: selection.best])
    if predictor is not None:
        rows = rows.recoded(selection.counts.letters, selection.counts.classes)
    residuals = _table_residuals(rows, predictor)
    found, checked = find_confounders(rows, residuals, sample.periods)
    if data.table is not None and rows.exog.groups is None:  # its order shows one group
        checked.add("groups")

    groups_differ = any(each.kind == "groups" for each in found)
    is_explained = False if groups_differ else groups_explain_it(rows)
    if is_explained is not None:
        checked.add("short sequences")
    if is_explained:
        found.insert(0, Confounder(kind="groups", figures={}, gain=0.0))

    n_rows = len(data.sequences or data.table or ())
    doubts = [confounder_doubt(each, selection, n_rows) for each in found]
    return Diagnosis(doubts=doubts, checked=checked)


def _table_residuals(rows: Rows, predictor: Any) -> Array:
    """Return the residuals in the layout of `model_residuals`."""
    contexts = rows.contexts(len(rows.lags))
    outcomes = rows.outcomes.codes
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
