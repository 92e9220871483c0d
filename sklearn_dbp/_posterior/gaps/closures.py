"""Learn how much of each gap is unseen steps, and what follows the rest.

A closure may pause a process or start it afresh, and an illness may be why a visit was
missed. So the letter after k blanks that follow the letter a is predicted by a mixture:

    the sum over the unseen steps
    the usual shares of the classes
    the shares after all the training gaps, of whatever length
    the shares after those of k steps, after those that followed a, and after both

Its weights maximise the likelihood of the training gaps, each left out of its own
counts. That is deleted interpolation (Jelinek and Mercer, 1980), by the EM algorithm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..._arrays import Array, find, indicators, tally
from ..._counts.cells import Cells

N_PARTS = 6

# The constants are set by judgement. In nats: what the mixture must gain, to be as
# likely as that every gap is just unseen steps. It is "strong" evidence.
_LEAST_GAIN = 3.0
_POOLED_PSEUDO_ROWS = 0.25  # so that two dozen like reopenings give about 0.99
_PSEUDO_ROWS = 1.0  # of the pooled shares, in each narrower count
_LENGTH_PSEUDO_ROWS = 16.0  # which a length's own weights need, to part from the rest
_N_ROUNDS = 50  # of EM, which is fixed so that a stream equals one fit


@dataclass(frozen=True, eq=False)
class Closures:
    """The training gaps, as codes, and the `usual` shares of the classes."""

    last: Array
    lengths: Array
    outcomes: Array
    weights: Array
    usual: Array

    @cached_property
    def _pooled(self) -> Array:
        totals = np.bincount(self.outcomes, self.weights, len(self.usual))
        return totals + _POOLED_PSEUDO_ROWS * self.usual

    @cached_property
    def _tables(self) -> list[tuple[Array, Cells]]:
        """The sorted keys of each kind of count, and what followed them."""
        tables = []
        n_classes = len(self.usual)
        for keys in _keys(self.last, self.lengths):
            distinct, rows = np.unique(keys, return_inverse=True)
            cells = rows * n_classes + self.outcomes
            cells, totals = tally(cells, len(distinct) * n_classes, self.weights)
            tables.append(
                (distinct, Cells(self.usual, *np.divmod(cells, n_classes), totals))
            )
        return tables

    def parts(self, last: Array, lengths: Array, own: Array | float = 0.0) -> Array:
        """Return all but the sum, as (N_PARTS - 1, n, K), without the counts `own`."""
        parts = np.empty((N_PARTS - 1, len(last), len(self.usual)))
        parts[0] = self.usual
        parts[1] = self._pooled - own
        parts[1] /= parts[1].sum(axis=1, keepdims=True)

        kinds = zip(parts[2:], _keys(last, lengths), self._tables, strict=True)
        for part, keys, (distinct, cells) in kinds:
            seen = np.maximum(cells.dense(find(distinct, keys)) - own, 0)
            part[:] = seen + _PSEUDO_ROWS * parts[1]
            part /= part.sum(axis=1, keepdims=True)
        return parts


def _keys(last: Array, lengths: Array) -> tuple[Array, Array, Array]:
    return lengths, last, (last.astype(np.int64) << 16) + lengths


def learn_weights(chances: Array, lengths: Array, weights: Array) -> Array:
    """Take each part's chance of some rows, (n, N_PARTS), and the rows' gaps.

    Return a row of weights for each length, and a last one for all that are longer.
    """
    if len(chances) == 0:
        return np.eye(1, N_PARTS)

    chances = np.maximum(chances, 1e-300)
    even = np.full(N_PARTS, 1 / N_PARTS)
    (overall,) = _maximise(chances, 0 * lengths, weights, even * _POOLED_PSEUDO_ROWS)

    # The posterior odds of the mixture, against the sum alone. Two gaps that end alike
    # by chance each predict the other, so the gain is halved.
    gain = weights @ np.log(chances @ overall / chances[:, 0]) / 2
    overall *= expit(gain - _LEAST_GAIN)
    overall[0] += 1 - overall.sum()
    return _maximise(chances, lengths, weights, overall * _LENGTH_PSEUDO_ROWS, spare=1)


def _maximise(
    chances: Array, kinds: Array, weights: Array, prior: Array, spare: int = 0
) -> Array:
    """Find the likeliest weights for each kind of row, beside `prior` pseudo-rows."""
    members = indicators(kinds, kinds.max(initial=0) + 1 + spare, weights).T
    found = np.full((members.shape[0], N_PARTS), 1 / N_PARTS)
    for _ in range(_N_ROUNDS):
        shares = chances * found[kinds]
        found = members @ (shares / shares.sum(axis=1, keepdims=True)) + prior
        found /= found.sum(axis=1, keepdims=True)
    return found
