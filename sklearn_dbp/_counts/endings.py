"""The letters that a fit's counts show to end journeys."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING, positions
from .._input.lags.endings import Reach, find_endings
from .counts import Counts
from .gaps import GapCounts

_NONE = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Endings:
    codes: Array
    # Those that last through blanks. After the others, a letter came again in training,
    # as it does in a stream that marks each new sequence by a gap.
    final: Array

    @classmethod
    def none(cls) -> "Endings":
        return cls(_NONE, _NONE)

    @classmethod
    def find(cls, counts: Counts, gaps: GapCounts, reach: Reach) -> "Endings":
        if counts.depth == 0 or not (counts.has_own_labels and counts.is_paired):
            return cls.none()

        n_followed = _n_followed(counts)
        if n_followed.all():
            return cls.none()

        n_seen = counts.class_totals
        last = gaps.last.codes_in(counts.letters).astype(np.intp)
        n_resumed = np.bincount(last + 1, gaps.weights, len(n_seen) + 1)[1:]
        codes = find_endings(counts.letters, n_seen, n_followed, n_resumed, reach)
        return cls(codes, codes[n_resumed[codes] == 0])

    def reached(self, latest: Array, last_known: Array) -> Array:
        """Mark the histories that have ended."""
        return np.isin(latest, self.codes) | np.isin(last_known, self.final)


def never_followed(counts: Counts) -> Array:
    """Return the labels that came in these `counts`, but never as the latest lag."""
    if counts.depth == 0:
        return counts.classes[:0]

    followed = counts.letters[_n_followed(counts) > 0]
    unfollowed = np.flatnonzero(positions(counts.classes, followed) == MISSING)
    if len(unfollowed):
        unfollowed = np.intersect1d(unfollowed, counts.outcomes)
    return counts.classes[unfollowed]


def _n_followed(counts: Counts) -> Array:
    latest = counts.contexts[0].astype(np.intp) + 1
    return np.bincount(latest, counts.totals, len(counts.letters) + 1)[1:]
