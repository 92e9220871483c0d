"""Notice a short history that the data's own starts would continue in another way.

A process has no beginning: it takes a short history for the end of some complete word.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, rel_entr

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.starts import is_common
from .._counts.words import is_complete
from .._input.labels.alphabet import MISSING
from .._messages import warn
from .._pickling import record

_MOST_COUNTS = 2**16  # that are kept, so that a process stays small
_NOTABLE = 0.1  # the change in a probability that is worth a warning
_LEVEL = 0.001  # of the test, which is low as a user may try many histories


@record("starts")
@dataclass(frozen=True, eq=False)
class Starts:
    words: Array  # the incomplete ones, newest letter first
    followed: Array  # how often each class followed each

    @classmethod
    def from_counts(cls, counts: Counts) -> "Starts | None":
        rows = np.flatnonzero(~is_complete(counts.contexts) & is_common(counts.totals))
        rows = rows[np.argsort(-counts.totals[rows], kind="stable")]
        rows = rows[: _MOST_COUNTS // len(counts.classes)]
        return cls(counts.contexts[:, rows], counts.dense(rows)) if len(rows) else None

    def check(self, history: Array, proba: Array) -> None:
        """Compare what followed this start with the process's `proba`."""
        length = len(self.words)
        if MISSING in history:
            return

        word = np.append(history[::-1], [MISSING] * (length - len(history)))
        for seen in self.followed[(word == self.words.T).all(axis=1)]:
            g_squared = 2 * rel_entr(seen, seen.sum() * proba).sum()
            gap = np.abs(seen / seen.sum() - proba).max()
            if gap > _NOTABLE and chdtrc(len(seen) - 1, g_squared) < _LEVEL:
                warn(
                    f"The history is shorter than a word of {length}, so the process "
                    "takes it for the end of one. But the sequences that began this "
                    f"way went on differently: a probability is off by {gap:.2f}. To "
                    f"follow a journey from its start, put ['start'] * {length} before "
                    "each sequence that you fit, and before the history. If the "
                    "earlier letters are just unknown, put None before the history."
                )
