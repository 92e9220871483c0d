"""Warnings that point at the user's code, and labels as messages quote them."""

import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class DoubtWarning(UserWarning):
    """The chosen word length may come from something other than memory.

    :meth:`WordLengthSelector.fit_sequence` raises it for its ``doubts_``. To silence
    it, call ``warnings.simplefilter("ignore", DoubtWarning)``.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first caller outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def quote(labels: Sequence[Any] | Array, most: int = 8) -> str:
    """List labels so that their type and any stray spaces show."""
    shown = [x.item() if isinstance(x, np.generic) else x for x in labels[:most]]
    rest = f", ... ({len(labels):,} in all)" if len(labels) > most else ""
    return f"[{', '.join(map(repr, shown))}{rest}]"


@dataclass(frozen=True)
class Advice:
    """Which remedies the call that the user made can take."""

    has_alphabet: bool = True
    in_selector: bool = False
    is_recoded: bool = False  # whether y holds numbers in place of the labels in X

    def where(self, setting: str) -> str:
        """Say where a setting goes, if not on the object that the user called."""
        if not self.in_selector:
            return ""
        return (
            " on the selector's estimator, as in "
            f"WordLengthSelector(DeBruijnClassifier({setting}))"
        )

    def declare(self, condition: str) -> str:
        """Offer ``alphabet=`` as a further remedy, to a caller who has it."""
        if not self.has_alphabet:
            return ""
        if self.is_recoded:
            return f" If {condition}, and {self.number_the_letters()}"
        return f" If {condition}, list them in alphabet={self.where('alphabet=...')}."

    def number_the_letters(self) -> str:
        """Give the one remedy that works inside a tool that recodes ``y``."""
        setting = "alphabet=range(n_letters)"
        return (
            "a tool such as cross_val_predict, voting or stacking has recoded y as 0, "
            "1, 2, ..., then number the letters in that way before make_lags, as with "
            f"LabelEncoder, and pass {setting}{self.where(setting)}."
        )


NO_ALPHABET = Advice(has_alphabet=False)
