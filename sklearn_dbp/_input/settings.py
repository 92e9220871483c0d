"""The settings by which a classifier reads its data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import Advice, quote
from .readers.column import Frame
from .reading import read_alphabet
from .tables import Histories, find_columns, is_newest_first


@dataclass(frozen=True, eq=False)
class ReadingSettings:
    """How data are to be read and counted, whatever the length of a word."""

    alphabet: Array | None = None
    newest_first: bool = False
    other_columns: tuple[Any, ...] = ()  # those of X that are no lags
    column_order: tuple[int, ...] | None = None  # of the lags, if their names move them
    advice: Advice = field(default_factory=Advice)
    n_jobs: int | None = 1
    fewest_lags: int = 0  # that are read of X if it has them, even at m=0

    def histories(self, frame: Frame) -> Histories:
        others = find_columns(frame, self.other_columns)
        return Histories(
            frame, self.newest_first, self.advice, others, self.column_order
        )


def reading_settings(
    alphabet: Any, lag_order: Any, alpha: Array | None = None
) -> ReadingSettings:
    """Read ``alphabet=``, whose order a user may expect `alpha` to follow."""
    newest_first = is_newest_first(lag_order)
    if alphabet is None:
        return ReadingSettings(newest_first=newest_first)

    letters = read_alphabet(alphabet)
    is_uneven = alpha is not None and alpha.min() < alpha.max()
    if is_uneven and (np.diff(letters.codes) < 0).any():
        raise ValueError(
            "alpha could follow the order of alphabet, or that of the sorted classes, "
            f"{quote(letters.labels)}. List both in sorted order."
        )
    return ReadingSettings(alphabet=letters.labels, newest_first=newest_first)
