"""Check a word length by the exact test, which holds however the groups differ.

The test permutes each stretch of letters within itself. So it needs no model of the
intercepts, where the adjusted fit takes them to be normal, to act alike on first and
later letters and, with many letters, to be uncorrelated.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ..._arrays import Array, joined_ranges
from ..._counts.rows import Rows
from ..._counts.words import is_complete
from ..._diagnostics import thresholds
from ..._diagnostics.doubts import Doubt
from ..._input.reading import read_sequences
from ..._input.sequences import Sequences
from ..._input.time.row_order import overlaps
from ...stats._order import order_statistic, permuted_statistics
from ...stats._resampling import Resampling
from .. import constants
from ..inference.posterior import AdjustedPosterior
from ..terms.term import GROUPS
from .reports import TermReport

_LONGEST_STRETCH = 64  # the time goes with the longest, and a cut loses only m + 1 rows
_N_COMPARED = 4  # lags, which show whether one row follows another


def order_doubts(
    rows: Rows, best: int, posterior: AdjustedPosterior, reports: Sequence[TermReport]
) -> list[Doubt]:
    """Doubt the `best` length. The `rows` lie in time order within each group."""
    assert rows.exog.groups is not None
    variance = np.linalg.eigvalsh(posterior.group_covariance)[-1]
    is_short = np.median(np.bincount(rows.exog.groups)) <= thresholds.SHORT_SEQUENCE
    is_delicate = is_short and variance > thresholds.SMALL_GROUP_SIGMA**2

    # With no quadrature, the words can take over all that the groups should explain.
    is_coarse = len(posterior.counts.classes) > constants.MOST_INTEGRATED_LETTERS
    if not (is_delicate or is_coarse):
        return []

    sequences = read_sequences(_with_breaks(rows))
    level = thresholds.EXACT_TEST_LEVEL
    if best and _pvalue(sequences, best - 1) > level:
        lengths = {"m": best, "rival": best - 1}
        return [Doubt("not within groups", "upper bound", lengths)]

    # The test would take a rate that changes within a sequence for memory.
    others = (x.size for x in reports if x.name != GROUPS.source.label)
    is_steady = max(others, default=0) < thresholds.SMALL_GROUP_SIGMA
    if is_delicate and is_steady and _pvalue(sequences, best) < level:
        return [Doubt("more within groups", "lower bound", {"m": best})]
    return []


def _pvalue(sequences: Sequences, length: int) -> float:
    """Test `length` against one more."""
    rows = Rows.from_sequences(sequences, length + 1)
    if not is_complete(rows.suffixes.codes).any():
        return 1.0

    # G squared sums many cells, so a few permutations give its nearly normal tail.
    resampling = Resampling.check("exact", thresholds.N_PERMUTATIONS, random_state=0)
    permuted = permuted_statistics(rows, length, resampling)
    excess = order_statistic(rows, length).statistic - permuted.mean()
    return float(ndtr(-excess / max(permuted.std(ddof=1), 1e-3)))


def _with_breaks(rows: Rows) -> Array:
    """Lay the stretches end to end, with NaN between, and as often as their weights."""
    assert rows.exog.groups is not None
    follows = np.diff(rows.exog.groups) == 0
    if len(rows.lags):
        lags = rows.lags[:_N_COMPARED]
        follows &= overlaps(lags, rows.outcomes, slice(-1), slice(1, None))

    places = np.arange(len(rows))
    firsts = np.maximum.accumulate(places * np.append(True, ~follows))
    firsts = np.flatnonzero((places - firsts) % _LONGEST_STRETCH == 0)

    letters = np.insert(rows.outcomes.codes.astype(np.float64), firsts, np.nan)
    sizes = np.diff(firsts, append=len(rows)) + 1
    copies = np.ones(len(firsts)) if rows.weights is None else rows.weights[firsts]
    most = thresholds.N_STRETCHES * thresholds.STRETCH
    copies = np.ceil(copies * min(most / (copies @ sizes), 1)).astype(np.intp)

    starts = np.cumsum(sizes) - sizes
    return letters[joined_ranges(starts.repeat(copies), sizes.repeat(copies))]
