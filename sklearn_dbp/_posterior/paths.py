"""Carry any predictor along the paths that a sequence may take, or did take."""

import numpy as np

from .._arrays import row_blocks
from .._counts.words import distinct_histories
from .._limits import CALL_OVERHEAD, require_memory, require_time
from .._typing import Array
from .predictor import Predictor

_MOST_CHANCES = 2**18  # histories times classes that are followed at once
_FEWEST_HISTORIES = 2**11


def forecast(predictor: Predictor, suffix: Array, n_classes: int, steps: int) -> Array:
    """Sum over the paths from one known `suffix`, merging those that end alike."""
    depth, most = len(suffix), max(_MOST_CHANCES // n_classes, _FEWEST_HISTORIES)
    widest = min(most, n_classes ** min(depth, steps - 1))
    what, remedy = f"A forecast of {steps:,} steps", "Pass fewer steps."
    per_step = (widest * n_classes * 16 + 8 * CALL_OVERHEAD) * (depth + 1)
    require_time(steps * per_step, what, remedy)
    require_memory(8 * n_classes * (steps + 8 * widest), what, remedy)
    chances, rng = np.empty((steps, n_classes)), np.random.default_rng(0)
    suffixes, mass = suffix[:, None], np.ones(1)
    for step in range(steps):
        onward = mass[:, None] * predictor.probabilities(suffixes)
        chances[step] = onward.sum(axis=0)
        if depth == 0 or step == steps - 1:
            continue
        # The oldest letter drops out, so paths that differ only in it become one.
        stems, numbers = distinct_histories(suffixes[:-1], n_classes)
        cells = (numbers[:, None] * n_classes + np.arange(n_classes)).ravel()
        kept, mass = _thin(np.bincount(cells, onward.ravel()), most, rng)
        stem, letter = np.divmod(kept, n_classes)
        suffixes = np.vstack([letter.astype(suffix.dtype), stems[:, stem]])
    return chances


def _thin(mass: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Keep about `most` paths: the likely ones, and an unbiased sample of the rest."""
    possible = np.flatnonzero(mass)
    if len(possible) <= most:
        return possible, mass[possible]
    is_likely = mass >= 1 / most
    likely, rest = np.flatnonzero(is_likely), np.where(is_likely, 0, mass).cumsum()
    n_draws = max(most - len(likely), 1)
    marks = (np.arange(n_draws) + rng.random(n_draws)) * (rest[-1] / n_draws)
    drawn = np.searchsorted(rest[:-1], marks, side="right")
    shares = np.full(n_draws, rest[-1] / n_draws)
    return np.append(likely, drawn), np.append(mass[likely], shares)


def chances_of(
    predictor: Predictor,
    histories: Array,
    outcomes: Array,
    n_letters: int,
    n_classes: int,
) -> Array:
    """Return each outcome's predicted chance, without holding every class's at once."""
    suffixes, numbers = distinct_histories(histories, n_letters)
    order, chances = np.argsort(numbers), np.empty(len(outcomes))
    for block in row_blocks(suffixes.shape[1], n_classes):
        rows = order[
            slice(*np.searchsorted(numbers, [block.start, block.stop], sorter=order))
        ]
        of_block = predictor.probabilities(suffixes[:, block])
        chances[rows] = of_block[numbers[rows] - block.start, outcomes[rows]]
    return chances
