"""Let the sequences that join late begin in their own way.

Most first letters come at the first time, so only the late joiners tell the effect of a
start from the drift at that time. If they are a different kind of people, the drift
would have to jump to suit them, and every word would move the other way.
"""

import numpy as np

from ..._arrays import Array, indicators
from ..._counts.rows import Exogenous
from ..._counts.starts import is_common
from .term import LATE_STARTS, Term


def late_starts(exog: Exogenous, n_rows: int) -> Array:
    """Mark the first letters that come after the first time of the training data."""
    if exog.history_lengths is None or exog.time is None:
        return np.zeros(n_rows, dtype=bool)
    return (exog.history_lengths == 0) & (exog.time.elapsed > 0)


def has_late_starts(exog: Exogenous, weights: Array) -> bool:
    """Whether some sequences join late, though many begin at the first time."""
    is_late = late_starts(exog, len(weights))
    is_early = (exog.history_lengths == 0) & ~is_late
    return bool(is_late.any() and is_common(weights[is_early].sum()))


def late_start_term(exog: Exogenous, n_rows: int) -> Term:
    """Its variance is estimated, so it vanishes if late joiners are like the rest."""
    return Term(LATE_STARTS, indicators(late_starts(exog, n_rows) - 1, 1))
