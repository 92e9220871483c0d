"""Recover the sequences of a lag table from the order of its rows.

In a table that `make_lags` made, a row's lags are those of the row before, shifted by
one. A row with no known lag starts a sequence, and so does one that breaks the overlap.
Where a sequence starts thus depends only on a row's lags and on earlier rows, never on
its own outcome. So a wrong guess costs a residual test power, but not its level.
"""

import numpy as np

from ..._arrays import Array
from ..labels.alphabet import MISSING
from ..labels.coding import Coded


def overlaps(lags: Coded, outcomes: Coded, earlier: Array) -> Array:
    """Mark the rows that directly follow the rows at the positions `earlier`.

    `lags` has shape (n_lags, n_rows), the newest first.
    """
    # A discretiser or a meta-estimator may have recoded X or y, so do not compare them.
    if len(lags) == 1:
        return lags.codes[0] == outcomes.codes_in(lags.labels)[earlier]
    return (lags.codes[1:] == lags.codes[:-1].take(earlier, axis=1)).all(axis=0)


def letters_skipped(lags: Coded) -> Array:
    """Count the missing letters just before each row, or 0 if no lag is known."""
    return (lags.codes != MISSING).argmax(axis=0)


def infer_sequences(
    lags: Coded, outcomes: Coded, places: Array
) -> tuple[Array, Array] | None:
    """Return each row's sequence and its position there, or None if out of order.

    `places` holds the rows' numbers in the whole table, of which they may be a sample.
    """
    is_known, previous = lags.codes != MISSING, np.arange(len(places)) - 1
    jumps = np.diff(places, prepend=-2) > 1
    can_follow = is_known[0] & ~jumps
    breaks = can_follow & ~overlaps(lags, outcomes, previous)
    # Persistent letters overlap by chance, so compare with rows drawn at random.
    shuffled = np.random.default_rng(0).permutation(len(places))
    chance_breaks = can_follow & ~overlaps(lags, outcomes, shuffled)
    # Sequences of two rows each break at half the rate of shuffled rows.
    if breaks.sum() >= 0.6 * chance_breaks.sum():
        return None
    starts = breaks | ~is_known.any(axis=0)
    if starts[1:].any():  # more sequences may start among the rows that are left out
        starts |= jumps
    starts[0] = True
    sequences = np.cumsum(starts) - 1
    elapsed = places + np.cumsum(letters_skipped(lags))
    return sequences, elapsed - elapsed[starts][sequences]
