"""Tell the letters that end journeys from those that merely came last.

Nothing ever follows an ending. If a share q of all the letters have nothing straight
after them, chance alone does that to n copies of one of K letters with a probability of
at most K q**n. But a state that first appears in a panel's last wave had no chance to
be followed. So an ending must also have come before the last position of all, unless
the sequences have hardly any other way to stop.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._pickling import record
from ..labels.alphabet import MISSING
from ..labels.coding import Coded
from ..sequences import Sequences

_FEWEST = 3  # a rare word may close a sentence or two, however long the sentences are
_LEVEL = 0.01  # the most false endings that chance may give, over all the letters
_NEARLY_ALL = 0.9  # of the stops. A new state would have to take over the whole panel


@record("reach")
@dataclass(frozen=True)
class Reach:
    """The earliest position of each letter that may end, and the farthest of all."""

    earliest: dict[Any, int] = field(default_factory=dict)
    farthest: int = 0

    @classmethod
    def measure(cls, letters: Coded, positions: Array, wanted: Array) -> "Reach":
        """Take the position of each of the `letters`, and the labels `wanted`."""
        codes = letters.codes_in(wanted)
        is_wanted = codes != MISSING
        farthest = int(positions.max(initial=0))
        earliest = np.full(len(wanted), farthest)
        np.minimum.at(earliest, codes[is_wanted], positions[is_wanted])
        return cls(dict(zip(wanted.tolist(), earliest.tolist(), strict=True)), farthest)

    def add(self, other: "Reach") -> "Reach":
        earliest = {
            label: min(position, self.earliest.get(label, position))
            for label, position in other.earliest.items()
        }
        return Reach(self.earliest | earliest, max(self.farthest, other.farthest))

    def is_early(self, labels: Array) -> Array:
        """A farthest position of 1 may be all that a single lag can show."""
        positions = [self.earliest.get(label, -1) for label in labels.tolist()]
        return (np.array(positions) < self.farthest) | (self.farthest <= 1)


def positions_in(sequences: Sequences) -> Array:
    """Number each letter's wave: by its time if it has one, or else by its place."""
    times = sequences.times
    return sequences.positions() if times is None else times.ranks


def find_endings(
    labels: Array, n_seen: Array, n_followed: Array, n_resumed: Array, reach: Reach
) -> Array:
    """Return their codes. Each count is by letter, and the last is of gaps after it."""
    n_last = np.maximum(n_seen - n_followed, 0)
    never = np.flatnonzero((n_followed == 0) & (n_seen >= _FEWEST))
    if len(never) == 0:
        return never

    log_chances = n_seen[never] * math.log(n_last.sum() / n_seen.sum())
    found = never[log_chances < math.log(_LEVEL / len(labels))]
    n_stops = np.maximum(n_last - n_resumed, 0)
    if n_stops[never].sum() >= _NEARLY_ALL * n_stops.sum():
        return found
    return found[reach.is_early(labels[found])]
