"""Carry any predictor along the paths that a sequence may take."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array
from .._counts.rows import Exogenous
from .._counts.words import distinct_histories
from .._input.labels.alphabet import MISSING
from .._limits import CALL_OVERHEAD, MAX_OPERATIONS, require_memory, require_time
from .predictor import Predictor, settle_ties

_MOST_PROBA = 2**18  # histories times classes that are followed at once
_FEWEST_HISTORIES = 2**11  # which sample a probability to about 0.01
# What a probability costs for each lag, in array operations, as timed: to move it along
# the paths, and to have a context tree predict it.
_MOVING_COST = 16
_PREDICTING_COST = 64


def forecast(
    predictor: Predictor,
    history: Array,
    ahead: Exogenous,
    n_classes: int,
    steps: int,
) -> Array:
    """Sum over the paths from a `history`, merging those that end alike.

    `history` has shape (depth,), newest first. `ahead` has an entry for each step, and
    the result has shape (steps, n_classes).
    """
    depth = len(history)
    most = _most_paths(depth, n_classes, steps)
    rng = np.random.default_rng(0)

    proba = np.empty((steps, n_classes))
    lags = history[:, None]
    mass = np.ones(1)
    predicted = lags
    for step in range(steps):
        # Once every history is in play, the same ones come at every step.
        if ahead.arrays() or step == 0 or not np.array_equal(lags, predicted):
            by_path = predictor.probabilities(lags, ahead[np.full(len(mass), step)])
            predicted = lags

        onward = mass[:, None] * by_path
        proba[step] = onward.sum(axis=0)
        if depth == 0 or step == steps - 1:
            continue

        # The oldest letter drops out, so paths that differ only in it become one.
        stems, numbers = distinct_histories(lags[:-1], n_classes)
        cells = (numbers[:, None] * n_classes + np.arange(n_classes)).ravel()
        kept, mass = _thin(np.bincount(cells, onward.ravel()), most, rng)
        stem, letter = np.divmod(kept, n_classes)
        lags = np.vstack([letter.astype(history.dtype), stems[:, stem]])
    return settle_ties(proba)


def _most_paths(depth: int, n_classes: int, steps: int) -> int:
    """Return how many paths to follow at once, or refuse too long a forecast."""
    most = max(_MOST_PROBA // n_classes, _FEWEST_HISTORIES)
    if n_classes**depth > most:  # paths may be sampled, so take what time allows
        per_path = steps * n_classes * _PREDICTING_COST * (depth + 1)
        most = min(most, max(MAX_OPERATIONS // per_path, _FEWEST_HISTORIES))

    widest = min(most, n_classes ** min(depth, steps - 1))
    n_lags = min(depth + 1, 16 + depth // 8)  # many lags are packed, and cost less each
    per_step = (widest * n_classes * _MOVING_COST + 8 * CALL_OVERHEAD) * n_lags

    what = f"A forecast of {steps:,} steps"
    require_time(steps * per_step, what, "Pass fewer steps.")
    require_memory(8 * n_classes * (steps + 8 * widest), what, "Pass fewer steps.")
    return most


def simulate(
    predictor: Predictor, history: Array, ahead: Exogenous, uniforms: Array
) -> Array:
    """Draw a sequence for each row of `uniforms`, as a letter-by-letter loop would.

    A call for each letter would be slow, so many walkers set out along each sequence at
    once, all but the first with no history. Each goes on past the next one's start, and
    draws those letters again with the same uniforms. It stops once it has redrawn a
    whole history unchanged, as the walker ahead then drew what it would.
    """
    n_sequences, n = uniforms.shape
    depth = len(history)

    # The spare column lets a window fit, even if n is 0.
    codes = np.full((n_sequences, depth + n + 1), MISSING, dtype=history.dtype)
    codes[:, :depth] = history[::-1]

    # Entry [i, t] is the history of the letter t, followed by that letter.
    windows = sliding_window_view(codes, depth + 1, axis=1)

    # As many steps as walkers, and few of them spent on catching up.
    starts = np.arange(0, n, math.isqrt(uniforms.size) + 2 * depth + 1)
    owners = np.arange(n_sequences).repeat(len(starts))
    places = np.tile(starts, n_sequences)
    n_unchanged = np.zeros(len(places), dtype=np.intp)

    while len(places):
        recent = np.ascontiguousarray(windows[owners, places].T[::-1])
        proba = predictor.probabilities(recent[1:], ahead[places])
        below = proba[:, :-1].cumsum(axis=1) <= uniforms[owners, places, None]
        drawn = below.sum(axis=1)
        codes[owners, depth + places] = drawn

        n_unchanged = np.where(drawn == recent[0], n_unchanged + 1, 0)
        going = (n_unchanged < max(depth, 1)) & (places + 1 < n)
        owners = owners[going]
        places = places[going] + 1
        n_unchanged = n_unchanged[going]
    return codes[:, depth:-1]


def _thin(mass: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Keep about `most` paths: the likely ones, and an unbiased sample of the rest."""
    possible = np.flatnonzero(mass)
    if len(possible) <= most:
        return possible, mass[possible]

    is_likely = mass >= 1 / most
    likely = np.flatnonzero(is_likely)
    rest = np.where(is_likely, 0, mass).cumsum()

    # Stratified resampling: one draw from each equal slice of the remaining mass.
    n_draws = max(most - len(likely), 1)
    marks = (np.arange(n_draws) + rng.random(n_draws)) * (rest[-1] / n_draws)
    drawn = np.searchsorted(rest[:-1], marks, side="right")
    shares = np.full(n_draws, rest[-1] / n_draws)
    return np.append(likely, drawn), np.append(mass[likely], shares)
