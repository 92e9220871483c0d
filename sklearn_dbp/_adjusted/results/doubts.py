"""The doubts about a word length that the adjusted model has chosen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._counts.rows import Rows
from ..._diagnostics import thresholds
from ..._diagnostics.confounders import Confounder, find_confounders
from ..._diagnostics.count_checks import flat_prior_doubt
from ..._diagnostics.diagnosis import Diagnosis, Selection, confounder_doubt
from ..._diagnostics.doubts import KINDS, Doubt
from ..._diagnostics.periodogram import can_search
from ..._diagnostics.residuals import model_residuals
from ..._diagnostics.samples import (
    Sample,
    find_periods,
    refactorize_groups,
    sample_places,
    sample_table,
)
from ..._parameters import is_auto
from ..inference.posterior import AdjustedPosterior
from .order_check import order_doubts
from .reports import TermReport


def diagnose(
    model: Any,
    posterior: AdjustedPosterior,
    reports: Sequence[TermReport],
    selection: Selection,
) -> Diagnosis:
    best = selection.best
    needs_exact_test = posterior.n_groups > 0 and len(model.classes_) > 2
    sample = None
    if best or needs_exact_test:
        sample = _sample(selection.data.details.rows, is_auto(model.season))

    # At m=0 there is no memory for the residuals to explain, but one may be missed.
    diagnosis = Diagnosis()
    if best:
        diagnosis = _check_residuals(model, posterior, selection, sample)
    diagnosis.add("short sequences", _short_panel_doubt(selection, model.group_scale_))
    if needs_exact_test and sample is not None and sample.rows.exog.time is not None:
        diagnosis.doubts += order_doubts(sample.rows, best, posterior, reports)
    diagnosis.add(
        "prior", flat_prior_doubt(selection.counts, best, model.log_evidence_)
    )
    return replace(diagnosis, is_approximate=True)


def _margin(selection: Selection, is_rival: Array) -> float:
    """Return the log Bayes factor of the chosen length over the best of some rivals."""
    (own,) = selection.log_evidence[selection.lengths == selection.best]
    return own - selection.log_evidence[is_rival].max(initial=-np.inf)


def _short_panel_doubt(selection: Selection, group_sigma: float) -> list[Doubt]:
    """In a few letters, random intercepts and a longer word fit about equally well."""
    margin = _margin(selection, selection.lengths > selection.best)
    is_clear = margin > thresholds.SHORT_PANEL_MARGIN
    if is_clear or group_sigma < thresholds.SMALL_GROUP_SIGMA:
        return []

    data = selection.data
    if data.sequences is not None:
        typical = float(np.median(data.sequences.lengths))
    else:
        rows = data.details.rows
        typical = float(np.median(np.bincount(rows.exog.groups, rows.weights)))

    enough = selection.best + thresholds.SPARE_LETTERS
    if group_sigma >= thresholds.LARGE_GROUP_SIGMA:
        enough = thresholds.SHORT_SEQUENCE
    if typical > enough:
        return []
    return [Doubt("short", "more data", {"m": selection.best, "size": typical})]


def _check_residuals(
    model: Any,
    posterior: AdjustedPosterior,
    selection: Selection,
    sample: Sample | None,
) -> Diagnosis:
    fitted = selection.data.details.rows
    if sample is None:
        return Diagnosis(obstacle="row order")
    sample = sample.without_gaps(selection.best)
    if len(sample.rows) < thresholds.FEWEST_ROWS:
        return Diagnosis(obstacle="few rows")

    rows = sample.rows
    has_groups = rows.exog.groups is not None
    if not has_groups:  # a single sequence can drift locally too
        rows = rows.with_exog(groups=np.zeros(len(rows), dtype=np.intp))
    residuals = model_residuals(posterior, fitted[rows.places])
    found, checked = find_confounders(rows, residuals, sample.periods)

    # Rows that were sorted by their times no longer show any groups by their order.
    if fitted.exog.time is not None:
        checked.add("dates")
        if not has_groups:
            checked.discard("groups")

    time_basis = posterior.adjustments.time_basis
    periods = [] if time_basis is None else time_basis.periods_in_steps()
    return Diagnosis(
        doubts=_judge(found, model, periods, selection),
        checked=checked,
        obstacle="time order" if rows.exog.time is None else None,
    )


def _sample(rows: Rows, searches_cycles: bool) -> Sample | None:
    """Order the fitted rows. Their `places` are their positions among those."""
    rows = replace(rows, places=np.arange(len(rows)))
    groups = rows.exog.groups
    coordinates = rows.exog.time
    steps = None if coordinates is None else coordinates.steps
    if keys := [key for key in (steps, groups) if key is not None]:
        rows = rows[np.lexsort(keys)]

    if coordinates is None and (sample := sample_table(rows)) is not None:
        inferred = sample.rows.exog
        rows = rows[sample.rows.places]
        groups = inferred.groups if groups is None else rows.exog.groups
        rows = rows.with_exog(groups=groups, time=inferred.time)
        return Sample(refactorize_groups(rows), sample.periods)
    if not keys:
        return None

    places = sample_places(len(rows))
    sampled = refactorize_groups(rows if places is None else rows[places])
    if coordinates is None or not can_search(coordinates.steps, rows.weights):
        return Sample(sampled, periods=None)

    # With dates, the fit took the calendar's seasons and searched for no others.
    if searches_cycles and not coordinates.is_dated:
        return Sample(sampled, periods=[])
    start = rows if places is None else rows[: thresholds.MOST_SEARCHED]
    return Sample(sampled, find_periods(start))


def _judge(
    found: list[Confounder], model: Any, periods: list[float], selection: Selection
) -> list[Doubt]:
    """Name a term that the model lacks, or else say that m is an upper bound."""
    margin = _margin(selection, selection.lengths < selection.best)
    n_rows = selection.counts.weights.sum()

    doubts = []
    places = []
    for each in found:
        if each.kind == "cycle":
            new = [x for x in each.figures["periods"] if not _is_related(x, periods)]
            each = replace(each, figures={"periods": sorted([*periods, *new])})
            lacks_a_term = bool(new)
        elif each.kind == "calendar":
            lacks_a_term = not is_auto(model.season)
        else:  # a table's rows hold too few lags for the running shares
            lacks_a_term = not model.drift or selection.data.sequences is None

        # It matters if the last lag could have drawn its whole margin from it.
        matters = thresholds.ATTENUATION * each.gain * n_rows > margin
        if lacks_a_term and (matters or not model.drift):
            doubts.append(confounder_doubt(each, selection))
        elif matters:
            places.append(KINDS[each.kind].place or each.kind)

    if doubts or not places:
        return doubts
    where = " or ".join(dict.fromkeys(places))
    return [Doubt("residuals", "upper bound", {"m": selection.best, "where": where})]


def _is_related(period: float, periods: list[float]) -> bool:
    """Whether a cycle is one of these, or is a harmonic or a multiple of one."""
    ratios = np.array([max(x / period, period / x) for x in periods])
    return bool(np.isclose(ratios, np.round(ratios), rtol=0.01).any())
