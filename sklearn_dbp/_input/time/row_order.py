"""Recover the sequences of a lag table from the order of its rows.

In a table that `make_lags` made, a row's lags are those of the row before, shifted by
one. A row with no known lag starts a sequence, and so does one that breaks the overlap.
Where a sequence starts thus depends only on a row's lags and on earlier rows, never on
its own outcome. So a wrong guess costs a residual test power, but not its level.
"""

from typing import Any

import numpy as np

from ..._arrays import Array
from ..labels.alphabet import MISSING, same_labels
from ..labels.coding import Coded

_N_RANDOM_PAIRS = 1000  # which give a rate of breaks to within about 0.03
_MOST_BREAKS = 0.6  # of that rate. Sequences of just two rows have a half


def overlaps(lags: Coded, outcomes: Coded, earlier: Any, later: Any) -> Array:
    """Mark the `later` rows that directly follow the `earlier` ones.

    `lags` has shape (n_lags, n_rows), the newest first.
    """
    # A discretiser or a meta-estimator may have recoded X or y, so do not compare them.
    if len(lags) == 1:
        return lags.codes[0, later] == outcomes.codes_in(lags.labels)[earlier]
    return (lags.codes[1:, later] == lags.codes[:-1, earlier]).all(axis=0)


def letters_skipped(lags: Coded) -> Array:
    """Count the missing letters just before each row, or 0 if no lag is known."""
    skipped, is_after_gap = np.zeros(lags.shape[1], np.intp), lags.codes[0] == MISSING
    skipped[is_after_gap] = (lags.codes[:, is_after_gap] != MISSING).argmax(axis=0)
    return skipped


def infer_sequences(
    lags: Coded, outcomes: Coded, places: Array
) -> tuple[Array, Array] | None:
    """Return each row's sequence and its position there, or None if out of order.

    `places` holds the rows' numbers in the whole table, of which they may be a sample.
    """
    lags = Coded(np.ascontiguousarray(lags.codes), lags.labels)
    jumps = np.diff(places, prepend=-2) > 1
    can_follow = (lags.codes[0] != MISSING) & ~jumps
    follows = np.append(False, overlaps(lags, outcomes, slice(-1), slice(1, None)))
    breaks = can_follow & ~follows
    # Persistent letters overlap by chance, so compare with pairs drawn at random.
    pairs = np.random.default_rng(0).integers(len(places), size=(2, _N_RANDOM_PAIRS))
    chance_breaks = can_follow[pairs[1]] & ~overlaps(lags, outcomes, *pairs)
    if breaks.mean() >= _MOST_BREAKS * chance_breaks.mean():
        return None
    # A discretiser's bins can differ by column, which breaks the overlap too.
    is_recoded = not same_labels(lags.labels, outcomes.labels)
    starts = (lags.codes.max(axis=0) == MISSING) | (breaks & (not is_recoded))
    if starts[1:].any():  # more sequences may start among the rows that are left out
        starts |= jumps
    starts[0] = True
    sequences = np.cumsum(starts) - 1
    elapsed = places + np.cumsum(letters_skipped(lags))
    return sequences, elapsed - elapsed[starts][sequences]
