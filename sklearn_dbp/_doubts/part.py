"""A bounded part of the sequences, so that a doubt costs little on long ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import joined_ranges
from .._counts.words import known_suffixes
from .._input.alphabet import MISSING
from .._input.coding import Coded
from .._input.sequences import Sequences
from .._typing import Array

_N_STRETCHES, _STRETCH = 64, 512


@dataclass(frozen=True, eq=False)
class Part:
    """Rows for the known letters in evenly spaced stretches of the reading order."""

    sequences: Sequences
    places: Array  # of the rows, in the reading order
    suffixes: Coded
    outcomes: Array  # in the same codes
    weights: Array | None

    @classmethod
    def of(cls, sequences: Sequences, depth: int) -> "Part":
        letters = sequences.letters
        places = np.arange(min(len(sequences), _N_STRETCHES * _STRETCH))
        if len(places) < len(sequences):
            firsts = np.linspace(0, len(sequences) - _STRETCH, _N_STRETCHES).astype(
                np.intp
            )
            places = joined_ranges(firsts, np.full(_N_STRETCHES, _STRETCH))
            letters = letters.take(places)
        windows, weights = letters.windows(depth), letters.weights
        known = windows.codes[0] != MISSING
        if weights is not None:
            known &= weights > 0
        if not known.all():
            windows, places = windows[:, known], places[known]
            weights = None if weights is None else weights[known]
        suffixes = Coded(known_suffixes(windows.codes[1:]), windows.labels)
        return cls(sequences, places, suffixes, windows.codes[0], weights)

    @cached_property
    def owners(self) -> Array:
        """Which sequence each row is in."""
        return np.searchsorted(self.sequences.firsts, self.places, side="right") - 1

    @cached_property
    def groups(self) -> Array:
        """The same, numbered from 0 with none skipped."""
        return np.append(0, np.cumsum(self.owners[1:] != self.owners[:-1]))

    @cached_property
    def times(self) -> Array:
        """Each row's time or, failing that, its place in its sequence."""
        if self.sequences.times is None:
            return self.places - self.sequences.firsts[self.owners]
        return self.sequences.times[self.places].wall_clock
