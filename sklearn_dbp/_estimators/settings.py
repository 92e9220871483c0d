"""Check the settings that the classifiers share."""

from typing import Any

import numpy as np

from .._counts.training import ReadingSettings
from .._input.reading import read_alphabet
from .._input.rows import is_newest_first
from .._messages import quote, warn
from .._typing import Array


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
