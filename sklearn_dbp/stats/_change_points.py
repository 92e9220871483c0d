"""Where did the table of transitions change?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from .._arrays import Array, number_keys, number_tuples
from .._counts.rows import Rows
from .._counts.training import checked_rows
from .._input.reading import read_sequences
from .._limits import require_time
from .._messages import quote
from .._parameters import check_integer, check_word_length
from .._posterior.dirichlet import check_alpha, log_rising, prior_counts, shape_alpha

_MOST_STRETCHES, _FEWEST_STRETCHES = 2000, 20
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
        for array in (
            self.positions,
            self.times,
            self.probabilities,
            self.n_changes_posterior,
        ):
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
    alpha: Any = 1.0,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
) -> ChangePointsResult:
    """Find the times at which the table of transitions changed.

    Each era has its own table. Every number of changes from 0 to `max_changes` is
    equally likely beforehand, and so is every placing of them. The posterior is
    summed exactly over all placings. Beyond 2,000 positions, or fewer if the words
    are many, changes are looked for on an even grid.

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
    alpha : float or array-like, default=1.0
        The pseudo-counts of each era, as for :class:`~sklearn_dbp.DeBruijnClassifier`.
    time, step, groups, missing : optional
        As for :func:`~sklearn_dbp.make_lags`.

    Returns
    -------
    ChangePointsResult
        ``positions`` holds where each new era starts, in the best placing of the
        likeliest number of changes, and ``times`` holds their times.
        ``probabilities[i]`` is the chance that an era starts at position ``i``.
        ``n_changes_posterior[k]`` is the chance of ``k`` changes, and
        ``log_bayes_factor`` compares some change with none. ``resolution`` is the
        spacing of the grid.

    Examples
    --------
    >>> from sklearn_dbp.stats import change_points
    >>> result = change_points("aab" * 20 + "abb" * 20, word_length=1)
    >>> len(result.positions), bool(abs(result.positions[0] - 60) < 3)
    (1, True)
    """
    length, prior = check_word_length(word_length), check_alpha(alpha)
    max_changes = check_integer(max_changes, "max_changes", 1)
    sequences = read_sequences(sequence, time, step, groups, missing)
    rows, times = checked_rows(sequences, length), sequences.times
    if times is None or not sequences.many:
        positions = sequences.positions()
        stamps = np.arange(positions.max() + 1) if times is None else times.wall_clock
    else:
        positions, stamps = times.ranks.astype(np.intp), times.stamps.wall_clock
    if len(stamps) < 2:
        raise ValueError(
            f"The letters all have the time {quote(stamps)}, so nothing can change. "
            "Pass longer sequences."
        )
    cells = _Cells(rows, prior)
    n_stretches = min(
        max(math.isqrt(2 * _BUDGET // cells.size), _FEWEST_STRETCHES), _MOST_STRETCHES
    )
    resolution = -(-len(stamps) // n_stretches)
    n_stretches = -(-len(stamps) // resolution)
    require_time(
        n_stretches**2 * (20 * cells.size + 40 * min(max_changes, n_stretches))
        + 1e3 * max_changes,
        f"Finding up to {max_changes:,} changes in {cells.size:,} transitions",
        "Lower max_changes, or use a shorter word.",
    )
    evidence = cells.segment_evidences(
        positions[rows.places] // resolution, n_stretches
    )
    starts, chances, posterior, factor = _partition(
        evidence, min(max_changes, n_stretches - 1)
    )
    probabilities = np.zeros(len(stamps))
    probabilities[::resolution] = chances
    posterior = np.pad(posterior, (0, max_changes + 1 - len(posterior)))
    found = starts * resolution
    return ChangePointsResult(
        found, stamps[found], probabilities, posterior, factor, resolution
    )


class _Cells:
    """The pairs of a context and a letter that occur, and the contexts themselves."""

    def __init__(self, rows: Rows, alpha: Array) -> None:
        labels = rows.outcomes.labels
        lags = rows.suffixes.codes
        outcomes = rows.outcomes.codes
        of_contexts, contexts = number_tuples(list(lags), len(outcomes))
        pairs, cells = number_keys(
            contexts * len(labels) + outcomes, len(of_contexts) * len(labels)
        )
        alpha = shape_alpha(alpha, labels, len(labels) ** len(lags))
        prior = prior_counts(alpha, lags[:, of_contexts], len(labels))
        # A context's term is taken away, and a cell's is added.
        self.members = cells, len(pairs) + contexts
        self.alphas = np.append(prior[np.divmod(pairs, len(labels))], prior.sum(axis=1))
        self.signs = np.repeat([1.0, -1.0], [len(pairs), len(of_contexts)])
        self.size = len(self.signs)

    def segment_evidences(self, stretches: Array, n_stretches: int) -> Array:
        """Return the log evidence of the rows from each boundary to each later one."""
        keys = np.concatenate([(stretches + 1) * self.size + x for x in self.members])
        before = np.bincount(keys, minlength=(n_stretches + 1) * self.size)
        before = before.reshape(-1, self.size).cumsum(axis=0)
        # Counts are whole, so each term is worked out once for each count it can have.
        sizes = before[-1] + 1
        offsets = np.cumsum(sizes) - sizes
        counts = np.arange(sizes.sum()) - offsets.repeat(sizes)
        terms = log_rising(self.alphas.repeat(sizes), counts) * self.signs.repeat(sizes)
        evidence = np.full((n_stretches + 1,) * 2, -np.inf)
        for start in range(n_stretches):
            within = before[start + 1 :] + (offsets - before[start])
            evidence[start, start + 1 :] = terms.take(within).sum(axis=1)
        return evidence


def _partition(evidence: Array, most: int) -> tuple[Array, Array, Array, float]:
    """Sum over all the placings of up to `most` changes, from both ends.

    Return the best placing, the chance of a change at each boundary, the posterior
    of their number, and the log Bayes factor against none.
    """
    n_places, numbers = len(evidence) - 2, np.arange(most + 1)
    forward, backward, best, choices = [evidence[0]], [evidence[:, -1]], evidence[0], []
    for _ in range(most):
        forward.append(logsumexp(forward[-1][:, None] + evidence, axis=0))
        backward.append(logsumexp(evidence + backward[-1], axis=1))
        extended = best[:, None] + evidence
        choices.append(extended.argmax(axis=0))
        best = extended.max(axis=0)
    log_n_placings = (
        gammaln(n_places + 1) - gammaln(numbers + 1) - gammaln(n_places + 1 - numbers)
    )
    by_number = np.array(forward)[:, -1] - log_n_placings
    total, chances = logsumexp(by_number), np.zeros(len(evidence))
    for n_changes in numbers[1:]:
        # Each of the changes in turn may be the one at the boundary.
        joint = np.add(forward[:n_changes], backward[:n_changes][::-1])
        chances += np.exp(joint - log_n_placings[n_changes] - total).sum(axis=0)
    starts = [len(evidence) - 1]
    for choice in reversed(choices[: np.argmax(by_number)]):
        starts.append(choice[starts[-1]])
    factor = logsumexp(by_number[1:]) - math.log(most) - by_number[0]
    found = np.array(starts[:0:-1], dtype=np.intp)
    return found, np.minimum(chances[:-1], 1), softmax(by_number), float(factor)
