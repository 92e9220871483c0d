"""Which doubts apply to a selector that has just chosen, and what would settle them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._adjusted.sizes import MAX_CLASSES, most_letters_advised
from .._arrays import Array
from .._counts.counts import Counts
from .._doubts.counts import (
    ban_doubt,
    close_call_doubt,
    first_letters_doubt,
    flat_prior_doubt,
    prior_doubt,
    undecided_doubt,
    untried_lengths_doubt,
)
from .._doubts.look_alikes import (
    FEWEST_ROWS,
    Sample,
    patterns_beside_model,
    patterns_beside_words,
    sample_adjusted,
    sample_sequences,
    sample_table,
)
from .._doubts.patterns import Pattern
from .._doubts.short_panels import short_panel_doubt
from .._doubts.wording import PLACES, Doubt, in_order_of_remedy
from .._parameters import is_auto
from .._posterior.word_length import DefaultCandidates
from .adjusted import AdjustedDeBruijnClassifier
from .base import CountingClassifier
from .candidates import can_share
from .classifier import DeBruijnClassifier
from .data import Data

# The lags and the fitted terms have taken up most of a pattern, so its correlation may
# have been ten times what is left, and its gain the square of that.
_TAKEN_UP = 100


def find_doubts(
    selector: Any, data: Data, default: DefaultCandidates | None
) -> tuple[tuple[Doubt, ...], tuple[str, ...]]:
    """Return the doubts, and the keys in `UNCHECKED` of the checks that could not run.

    `default` gave the candidates, unless the user did.
    """
    model, best = selector.best_estimator_, selector.best_word_length_
    counts = data.training.counts
    is_adjusted = isinstance(model, AdjustedDeBruijnClassifier)
    sample = None
    unchecked: tuple[str, ...] = ()
    if best > 0:  # or there is no memory for anything else to explain
        sample, unchecked = _sample(model, best, data, is_adjusted)
    if is_adjusted:
        doubts = _of_adjusted_model(selector, data, sample)
    else:
        doubts = _of_plain_model(selector, data, sample)
    if default is not None:
        doubts += untried_lengths_doubt(counts, best, default, selector.log_evidence_)
    if best == 1:
        doubts += ban_doubt(counts)
    if not doubts:  # any other doubt says more of why
        lengths, posterior = selector.word_lengths_, selector.posterior_
        doubts = undecided_doubt(counts, best, lengths, posterior)
        if is_adjusted and not doubts:
            doubts = close_call_doubt(best, lengths, posterior)
    return in_order_of_remedy(doubts), unchecked


def _sample(
    model: Any, best: int, data: Data, is_adjusted: bool
) -> tuple[Sample | None, tuple[str, ...]]:
    """Return the rows to test, if there are any, and what they cannot show."""
    unchecked: tuple[str, ...] = ()
    if is_adjusted and data.details is not None:
        rows = data.details.rows
        sample = sample_adjusted(rows, is_auto(model.season))
        if rows.circumstances.timestamps is None:
            has_order = sample and sample.rows.circumstances.timestamps
            unchecked = ("dates" if has_order else "time order",)
        elif data.sequences is None and rows.circumstances.groups is None:
            unchecked = ("groups",)
    elif data.sequences is not None:
        sample = sample_sequences(data.sequences, best)
    elif data.table is not None:
        sample, unchecked = sample_table(data.table), ("dates",)
    else:
        return None, ("stream",)
    if sample is None:
        return None, ("row order",)
    if len(sample.rows) < FEWEST_ROWS:
        return None, ("few rows",)
    return sample, unchecked


def _of_plain_model(selector: Any, data: Data, sample: Sample | None) -> list[Doubt]:
    model, best = selector.best_estimator_, selector.best_word_length_
    counts, doubts = data.training.counts, []

    def evidences(part: Counts, rivals: Array) -> Array:
        of_part = Data(replace(data.training, counts=part))
        return np.array(
            [x.log_evidence_ for x in model._fit_lengths(of_part, rivals, None)]
        )

    if sample is not None:
        own = None
        if (
            isinstance(model, DeBruijnClassifier)
            and is_auto(model.alpha)
            and can_share(model)
        ):
            own = model._row_predictor()
            rows = sample.rows.recoded(counts.letters, counts.classes)
            sample = replace(sample, rows=rows)
        n_rows = len(data.sequences or data.table or ())
        patterns = patterns_beside_words(sample, best, own)
        doubts += [_look_alike(x, best, counts, n_rows) for x in patterns]
    if isinstance(model, CountingClassifier) and can_share(model):
        if best > 0:
            lengths = selector.word_lengths_
            doubts += first_letters_doubt(counts.shorten(best), lengths, evidences)
        if isinstance(model, DeBruijnClassifier) and not is_auto(model.alpha):
            doubts += prior_doubt(counts, best)
    return doubts


def _look_alike(pattern: Pattern, best: int, counts: Counts, n_rows: int) -> Doubt:
    """Send the user to the adjusted model, if it can take these data."""
    figures = {"m": best, **pattern.figures}
    if len(counts.classes) > MAX_CLASSES:
        return Doubt(pattern.kind, "too many letters", {**figures, "most": MAX_CLASSES})
    if n_rows > (most := most_letters_advised(len(counts.classes))):
        figures["most_letters"] = most
    remedy = "adjust for periods" if pattern.kind == "cycle" else "adjust"
    return Doubt(pattern.kind, remedy, figures)


def _of_adjusted_model(selector: Any, data: Data, sample: Sample | None) -> list[Doubt]:
    model, best = selector.best_estimator_, selector.best_word_length_
    evidences, lengths = selector.log_evidence_, selector.word_lengths_
    over_shorter, over_longer = (
        model.log_evidence_ - evidences[rivals].max(initial=-np.inf)
        for rivals in (lengths < best, lengths > best)
    )
    doubts = [] if sample is None else _leftovers(model, data, sample, over_shorter)
    if data.sequences is not None:
        sizes = data.sequences.lengths
        doubts += short_panel_doubt(sizes, best, model.group_scale_, over_longer)
    return doubts + flat_prior_doubt(data.training.counts, best, model.log_evidence_)


def _leftovers(model: Any, data: Data, sample: Sample, margin: float) -> list[Doubt]:
    """Doubt what the model's own residuals show. `margin` is over shorter words."""
    rows, best, counts = data.details.rows, model.word_length, data.training.counts
    posterior = model._row_predictor()
    patterns = patterns_beside_model(sample, rows, posterior)
    clock, doubts, places = posterior.adjustments.clock, [], []
    periods = [] if clock is None else clock.periods_in_steps()
    for pattern in patterns:
        if pattern.kind == "cycle":
            new = [x for x in pattern.figures["periods"] if not _is_related(x, periods)]
            pattern = replace(pattern, figures={"periods": sorted([*periods, *new])})
            lacks_a_term = bool(new)
        elif pattern.kind == "calendar":
            lacks_a_term = not is_auto(model.season)
        else:  # a table's rows hold too few lags for the running shares
            lacks_a_term = not model.drift or data.sequences is None
        matters = _TAKEN_UP * pattern.gain * counts.weights.sum() > margin
        if lacks_a_term and (matters or not model.drift):
            doubts.append(_look_alike(pattern, best, counts, 0))
        elif matters:
            places.append(PLACES[pattern.kind])
    if doubts or not places:
        return doubts
    where = " and by ".join(dict.fromkeys(places))
    return [Doubt("leftover", "upper bound", {"m": best, "where": where})]


def _is_related(period: float, periods: list[float]) -> bool:
    """Whether a cycle is one of these, or is a harmonic or a multiple of one."""
    ratios = np.array([max(x / period, period / x) for x in periods])
    return bool(np.isclose(ratios, np.round(ratios), rtol=0.01).any())
