"""Settle how a classifier reads its data: at first, and when it is given more."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.training import Training
from .._input.alphabet import same_labels
from .._input.diagnostics import check_outcomes
from .._input.reading import ReadingSettings, read_alphabet
from .._input.tables import is_newest_first
from .._messages import quote, warn


def reading_settings(
    alphabet: Any, lag_order: Any, alpha: Array | None = None
) -> ReadingSettings:
    """Read ``alphabet=``, whose order a user may expect `alpha` to follow."""
    newest_first = is_newest_first(lag_order)
    if alphabet is None:
        return ReadingSettings(None, newest_first)
    letters = read_alphabet(alphabet)
    is_uneven = alpha is not None and alpha.min() < alpha.max()
    if is_uneven and (np.diff(letters.codes) < 0).any():
        warn(
            f"alpha follows the sorted classes, {quote(letters.labels)}, not the order "
            "of alphabet. List both in sorted order."
        )
    return ReadingSettings(letters.labels, newest_first)


def resume(
    settings: ReadingSettings, depth: int, earlier: Training | None, classes: Any = None
) -> ReadingSettings:
    """Settle the alphabet, and check that new counts can be added to the `earlier`."""
    declared = [
        settings.alphabet,
        None if classes is None else read_alphabet(classes, "classes").labels,
        None if earlier is None else earlier.alphabet,
    ]
    given = [labels for labels in declared if labels is not None]
    alphabet = given[0] if given else None
    for other in given[1:]:
        if not same_labels(given[0], other):
            raise ValueError(
                f"The classes are declared both as {quote(given[0])} and as "
                f"{quote(other)}. Give alphabet and classes the same labels in every "
                "call, or call fit to start afresh."
            )
    if earlier is not None:
        if depth != earlier.counts.depth:
            raise ValueError(
                f"The counts so far are of words of length {earlier.counts.depth}, but "
                f"the settings now need {depth}. Restore the settings, or call fit or "
                "fit_sequence to start afresh."
            )
        if alphabet is not None:
            seen = earlier.counts.classes
            check_outcomes(seen, alphabet, "The earlier data", settings.advice)
    return replace(settings, alphabet=alphabet)
