"""Where did the table of transitions change?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.training import checked_rows
from .._input.reading import read_sequences
from .._input.sequences import Sequences
from .._limits import require_time
from .._messages import quote
from .._parameters import check_integer, check_word_length, is_auto
from .._posterior.dirichlet import check_alpha
from ._segmentation import Segmenter

_MOST_STRETCHES = 2000  # whose table of all the segments takes 32 MB
_FEWEST_STRETCHES = 20
_BUDGET = 2**27  # pairs of a segment and a cell


@dataclass(frozen=True, repr=False, eq=False)
class ChangePointsResult:
    """What :func:`change_points` found."""

    positions: Array
    times: Array
    probabilities: Array
    n_changes_posterior: Array
    log_bayes_factor: float
    resolution: int

    def __post_init__(self) -> None:
        for array in (x for x in vars(self).values() if isinstance(x, np.ndarray)):
            array.flags.writeable = False

    def __repr__(self) -> str:
        n_changes = len(self.positions)
        lines = [
            f"Likeliest number of changes: {n_changes}, with posterior "
            f"{self.n_changes_posterior[n_changes]:.3f}",
            "Log Bayes factor for some change against none: "
            f"{self.log_bayes_factor:,.3f}",
        ]

        if n_changes:
            lines.insert(1, f"New tables start at: {', '.join(map(str, self.times))}")
        if self.resolution > 1:
            lines.append(
                f"Changes were looked for every {self.resolution:,} positions."
            )
        return "\n".join(lines)


def change_points(
    sequence: Any,
    word_length: int = 1,
    *,
    max_changes: int = 5,
    alpha: Any = None,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
) -> ChangePointsResult:
    """Find the times at which the table of transitions changed.

    The changes cut the sequence into segments, each with its own table. Every number of
    changes from 0 to `max_changes` is equally likely beforehand, and so is every
    placing of them. The posterior is summed exactly over all placings. Beyond 2,000
    positions, or fewer if the words are many, changes are looked for on an even grid.

    A position is a letter's place in time order. Many sequences change together, and
    a position is then a place among their distinct times.

    Parameters
    ----------
    sequence : array-like or str
        The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
    word_length : int, default=1
        How many of the latest letters count.
    max_changes : int, default=5
        The most changes to consider.
    alpha : None, float, array-like or "auto", default=None
        With None or "auto", each segment's table is shrunk toward a common one. Or else
        its pseudo-counts, which can decide the answer if the tables are sparse.
    time, step, groups, missing : optional
        As for :func:`~sklearn_dbp.make_lags`.

    Returns
    -------
    ChangePointsResult
        ``positions`` holds where each new segment starts, in the best placing of the
        likeliest number of changes, and ``times`` holds their times.
        ``probabilities[i]`` is the probability that a segment starts at position ``i``.
        ``n_changes_posterior[k]`` is the probability of ``k`` changes, and
        ``log_bayes_factor`` compares some change with none. ``resolution`` is the
        spacing of the grid.

    Examples
    --------
    >>> from sklearn_dbp.stats import change_points
    >>> result = change_points("aab" * 20 + "abb" * 20, word_length=1)
    >>> len(result.positions), bool(abs(result.positions[0] - 60) < 3)
    (1, True)
    """
    length = check_word_length(word_length)
    prior = None if alpha is None or is_auto(alpha) else check_alpha(alpha)
    max_changes = check_integer(max_changes, "max_changes", 1)

    sequences = read_sequences(sequence, time, step, groups, missing)
    rows = checked_rows(sequences, length)
    positions, times = _positions(sequences)

    segmenter = Segmenter(rows, max_changes)
    resolution, n_stretches = _grid(segmenter, len(times))
    stretches = positions[rows.places] // resolution
    if prior is None:
        segments = segmenter.shrunk(stretches, n_stretches)
    else:
        segments = segmenter.with_alpha(prior, stretches, n_stretches)

    probabilities = np.zeros(len(times))
    probabilities[::resolution] = np.minimum(segments.posterior @ segments.proba, 1)
    found = segments.placings[segments.n_changes] * resolution
    n_impossible = max_changes + 1 - len(segments.by_number)
    return ChangePointsResult(
        positions=found,
        times=times[found],
        probabilities=probabilities,
        n_changes_posterior=np.pad(segments.posterior, (0, n_impossible)),
        log_bayes_factor=segments.log_bayes_factor,
        resolution=resolution,
    )


def _positions(sequences: Sequences) -> tuple[Array, Array]:
    """Return each letter's position, and the time of each position."""
    given = sequences.times
    if given is None or not sequences.many:
        positions = sequences.positions()
        times = np.arange(positions.max() + 1) if given is None else given.wall_clock
    else:
        positions = given.ranks.astype(np.intp)
        times = given.distinct.wall_clock

    if len(times) < 2:
        raise ValueError(
            f"The letters all have the time {quote(times)}, so nothing can change. "
            "Pass longer sequences."
        )
    return positions, times


def _grid(segmenter: Segmenter, n_positions: int) -> tuple[int, int]:
    """Return the positions in a stretch, and the number of stretches."""
    # There are n**2 / 2 segments of n stretches, and each sums over all the cells.
    affordable = math.isqrt(2 * _BUDGET // segmenter.size)
    most = min(max(affordable, _FEWEST_STRETCHES), _MOST_STRETCHES)
    resolution = math.ceil(n_positions / most)
    n_stretches = math.ceil(n_positions / resolution)

    max_changes = segmenter.max_changes
    per_segment = 20 * segmenter.size + 40 * min(max_changes, n_stretches)
    require_time(
        n_stretches**2 * per_segment + 1e3 * max_changes,
        f"Finding up to {max_changes:,} changes in {segmenter.size:,} transitions",
        "Lower max_changes, or use a shorter word.",
    )
    return resolution, n_stretches
