"""The tables that the adjusted model's ``summary()`` and ``effects()`` return."""

from collections.abc import Sequence
from functools import partial
from textwrap import wrap
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from ..._arrays import Array
from ..._input.labels.alphabet import label_text
from ..._posterior.marginals import LogitNormalMarginals, equal_tailed
from ..._summary.summary import MAX_ROWS, Summary
from ..._summary.transitions import HEADER, Transitions
from ..inference.posterior import AdjustedPosterior
from .effects import Effect, estimates_and_errors, mean_slopes
from .reports import TermReport

_HEADER = ("term", *HEADER[1:], "log Bayes factor")
_FLAT_PRIOR = (
    "Some letters never follow some words, which the words' flat prior does not "
    "expect. The other terms can make up for that, so the prior alone may have made "
    "their sizes and Bayes factors."
)
_UNLIKE_COUNTS = (
    "Some estimates differ widely from the counts beside them. A count comes from the "
    "times, groups and covariates at which its word occurred, and the estimate is for "
    "typical ones."
)
_NOTABLE = 0.1  # the difference in a probability that is worth that note
_EFFECTS_HEADER = ("term", "level", "by", "next", "estimate", "2.5%", "97.5%")
_FEWEST_SHOWN = 12  # rows of a term: a whole year


def approximations(posterior: AdjustedPosterior) -> list[str]:
    """Say what the figures rest on. With words alone, they are exact."""
    n_effects = len(posterior.params)
    if n_effects == posterior.counts.n_contexts:
        return []

    if len(posterior.block_covariances) < n_effects:
        return ["The evidence and the Bayes factors rest on Laplace's approximation."]
    return [
        "The evidence and the Bayes factors rest on Laplace's approximation with a "
        "block-diagonal Hessian, as the joint one is too large. That can understate "
        "the evidence by tens of nats, the terms' sizes severalfold, and the "
        "intervals' widths."
    ]


def _has_empty_cells(posterior: AdjustedPosterior) -> bool:
    words = posterior.counts.complete_words()
    has_terms = len(posterior.params) > posterior.counts.n_contexts
    return has_terms and len(words.weights) < words.n_contexts * len(words.classes)


def _differs_from_counts(transitions: Transitions) -> bool:
    """Whether a common word's estimate is far from what its counts alone give."""
    observed, estimates, *_ = transitions.describe(transitions.commonest(MAX_ROWS))
    plain = (observed + 1) / (observed + 1).sum(axis=1, keepdims=True)
    return bool(np.abs(estimates - plain).max(initial=0) > _NOTABLE)


def typical_transitions(
    posterior: AdjustedPosterior, letter_order: Array | None, level: float = 0.95
) -> Transitions:
    """Describe the words for a typical group, time and covariates."""
    counts = posterior.counts
    return Transitions(
        counts=counts,
        words=counts.contexts[:, counts.word_rows],
        totals=counts.totals[counts.word_rows],
        describe=partial(_describe_words, posterior, level),
        letter_order=letter_order,
    )


def _describe_words(
    posterior: AdjustedPosterior, level: float, chosen: Array
) -> tuple[Array, ...]:
    rows = posterior.counts.word_rows[chosen]
    contrast = posterior.typical_contrast(rows)
    means, deviations = posterior.log_odds_of(contrast, np.zeros(len(rows)))
    intervals = equal_tailed(LogitNormalMarginals(means, deviations), level)
    return posterior.counts.dense(rows), expit(means), *intervals


def _numbers(transitions: Transitions, extra: list[tuple[Any, ...]]) -> dict[str, Any]:
    columns = [*transitions.numbers().values()]
    columns.append(np.full(len(columns[0]), np.nan))
    return {x: [*columns[j], *(row[j] for row in extra)] for j, x in enumerate(_HEADER)}


def summarize_adjusted(
    posterior: AdjustedPosterior,
    reports: Sequence[TermReport],
    log_evidence: float,
    letter_order: Array | None,
) -> Summary:
    transitions = typical_transitions(posterior, letter_order)
    extra = _slopes(posterior)
    nan = np.nan
    for x in reports:
        extra.append(
            (f"size of {x.name}", None, nan, x.size, nan, nan, x.log_bayes_factor)
        )

    shown, cut = transitions.shown()
    rows = [(f"after {word}", *cells, "") for word, *cells in shown]
    for name, letter, *values in extra:
        cells = [_number_text(value) for value in values[:-1]]
        factor = "" if np.isnan(values[-1]) else f"{values[-1]:z,.1f}"
        outcome = "" if letter is None else label_text(letter)
        rows.append((name, outcome, *cells, factor))

    notes = [
        *cut,
        f"{posterior.counts.weights.sum():,.12g} letters. Log evidence "
        f"{log_evidence:,.3f}.",
        "After a word: the probability for a typical group, time and covariates.",
        "Slope: the change in log-odds for one unit. Size: the standard deviation of",
        "what a term adds to a log-odds. A log Bayes factor over 3 is strong evidence.",
    ]
    for caveat in approximations(posterior):
        notes += wrap(caveat, 80)
    if _differs_from_counts(transitions):
        notes += wrap(_UNLIKE_COUNTS, 80)
    if _has_empty_cells(posterior):
        notes += wrap(_FLAT_PRIOR, 80)

    return Summary(
        title=f"Adjusted de Bruijn process, word length {posterior.counts.depth}",
        header=_HEADER,
        rows=tuple(rows),
        notes=tuple(notes),
        n_label_columns=2,
        numbers=partial(_numbers, transitions, extra),
    )


def _slopes(posterior: AdjustedPosterior) -> list[tuple[Any, ...]]:
    numeric = [each for each in posterior.adjustments.covariates if each.levels is None]
    if not numeric:
        return []
    slopes, errors = estimates_and_errors(posterior, mean_slopes(posterior))
    letters = posterior.counts.classes[-slopes.shape[1] :].tolist()
    return [
        (f"slope of {each.name}", letter, np.nan, x, x - margin, x + margin, np.nan)
        for each, *row in zip(numeric, slopes, ndtri(0.975) * errors, strict=True)
        for letter, x, margin in zip(letters, *row, strict=True)
    ]


def summarize_effects(
    effects: Sequence[Effect], classes: Array, posterior: AdjustedPosterior
) -> Summary:
    letters = (classes[1:] if len(classes) == 2 else classes).tolist()
    most = max(MAX_ROWS // max(len(effects), 1), _FEWEST_SHOWN)

    rows = []
    for effect in effects:
        for *labels, estimate, low, high in _effect_rows(effect, letters, most):
            texts = ("" if x is None else label_text(x) for x in labels)
            rows.append((*texts, *map(_number_text, (estimate, low, high))))

    notes = [
        "Estimate: what is added to the log-odds of the next letter, or by one unit",
        "for a slope. Categories, groups, seasons and drift each average about zero.",
    ]
    if n_hidden := sum(effect.estimates.size for effect in effects) - len(rows):
        notes.insert(
            0, f"... {n_hidden:,} more rows are not shown. to_frame() has them all."
        )
    if posterior.running_shares is not None:
        notes.append(
            "The running shares follow each sequence's own letters, and have no row."
        )

    return Summary(
        title=f"Effects in the adjusted process, word length {posterior.counts.depth}",
        header=_EFFECTS_HEADER,
        rows=tuple(rows),
        notes=tuple(notes),
        n_label_columns=4,
        numbers=partial(_effect_numbers, effects, letters),
    )


def _effect_rows(
    effect: Effect, letters: list[Any], most: int | None = None
) -> list[Any]:
    """Return up to `most` rows. A long curve keeps points from end to end."""
    chosen = np.arange(len(effect.levels))
    if most is not None and len(chosen) > (n_levels := max(most // len(letters), 2)):
        is_curve = effect.unit is not None and effect.by is None
        last = len(chosen) - 1 if is_curve else n_levels - 1
        chosen = np.linspace(0, last, n_levels).round().astype(int)

    estimates = effect.estimates[chosen].tolist()
    margins = (ndtri(0.975) * effect.errors[chosen]).tolist()
    by = effect.by or [None] * len(effect.levels)
    return [
        (effect.term, effect.levels[i], by[i], letter, x, x - margin, x + margin)
        for i, *by_letter in zip(chosen.tolist(), estimates, margins, strict=True)
        for letter, x, margin in zip(letters, *by_letter, strict=True)
    ]


def _effect_numbers(effects: Sequence[Effect], letters: list[Any]) -> dict[str, Any]:
    rows = [row for effect in effects for row in _effect_rows(effect, letters)]
    return {name: [row[j] for row in rows] for j, name in enumerate(_EFFECTS_HEADER)}


def _number_text(value: float) -> str:
    return "" if np.isnan(value) else f"{value:#.3g}".rstrip(".")
