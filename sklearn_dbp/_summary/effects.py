"""The adjusted model's effects, with their intervals."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._adjusted.effects import Effect
from .._adjusted.model import AdjustedPosterior
from .._input.alphabet import label_text
from .summary import MAX_ROWS, Summary

_HEADER = ("term", "level", "by", "next", "estimate", "2.5%", "97.5%")
_FEWEST_SHOWN = 12  # rows of a term: a whole year


def summarize_effects(
    effects: Sequence[Effect], posterior: AdjustedPosterior
) -> Summary:
    classes = posterior.counts.classes.tolist()
    letters = classes[1:] if len(classes) == 2 else classes
    most, rows = max(MAX_ROWS // max(len(effects), 1), _FEWEST_SHOWN), []
    for effect in effects:
        for *labels, estimate, low, high in _rows(effect, letters, most):
            texts = ("" if x is None else label_text(x) for x in labels)
            rows.append(
                (*texts, *(f"{x:#.3g}".rstrip(".") for x in (estimate, low, high)))
            )
    n_hidden = sum(effect.estimates.size for effect in effects) - len(rows)
    notes = [
        f"... {n_hidden:,} more rows are not shown. to_frame() has them all."
        * (n_hidden > 0),
        "Estimate: what is added to the log-odds of the next letter, or by one unit "
        "for",
        "a slope. Categories, groups, seasons and the drift each average about zero.",
        "The running shares follow each sequence's own letters, and have no row."
        * (posterior.shares is not None),
    ]
    return Summary(
        f"Effects in the adjusted process, word length {posterior.counts.depth}",
        _HEADER,
        tuple(rows),
        tuple(filter(None, notes)),
        4,
        partial(_numbers, effects, letters),
    )


def _rows(effect: Effect, letters: list[Any], most: int | None = None) -> list[Any]:
    """Return up to `most` rows. A long curve keeps points from end to end."""
    chosen = np.arange(len(effect.levels))
    if most is not None and len(chosen) > (n_levels := max(most // len(letters), 2)):
        is_curve = effect.unit is not None and effect.by is None
        last = len(chosen) - 1 if is_curve else n_levels - 1
        chosen = np.linspace(0, last, n_levels).round().astype(int)
    estimates = effect.estimates[chosen].tolist()
    margins = (ndtri(0.975) * effect.errors[chosen]).tolist()
    return [
        (
            effect.term,
            effect.levels[i],
            effect.by and effect.by[i],
            letter,
            x,
            x - d,
            x + d,
        )
        for i, *of_level in zip(chosen.tolist(), estimates, margins, strict=True)
        for letter, x, d in zip(letters, *of_level, strict=True)
    ]


def _numbers(effects: Sequence[Effect], letters: list[Any]) -> dict[str, Any]:
    rows = [row for effect in effects for row in _rows(effect, letters)]
    return {name: [row[j] for row in rows] for j, name in enumerate(_HEADER)}
