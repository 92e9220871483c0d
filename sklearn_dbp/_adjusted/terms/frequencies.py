"""Each letter's running share in its own sequence, as a feature of a row's lags.

A rate that wanders shows in the recent letters. So each letter's chance is multiplied
by a power of its recent share over its usual one, where the lag j has the weight 2**(-j
/ half-life), and the recent share is shrunk to the usual one:

    feature(y) = log((weight of y + s usual(y)) / (all weight + s) / usual(y))

Sequences may also differ in their tables, as movers do from stayers. That shows in the
same feature of just those lags that followed the row's own latest letter.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, row_blocks
from ..._counts.counts import Counts
from ..._input.labels.alphabet import MISSING, positions
from ..._pickling import record
from .. import constants


@record("running_shares")
@dataclass(frozen=True, eq=False)
class WeightedFrequencies:
    n_lags: int
    half_lives: tuple[float, ...]
    table_half_life: float | None  # None at m=0, which has no table
    strength: float
    classes_of_letters: Array  # with MISSING last
    usual: Array  # each class's share overall, and then after each class

    @classmethod
    def learn(cls, counts: Counts, n_lags: int) -> "WeightedFrequencies":
        n_classes = len(counts.classes)
        as_class = np.append(positions(counts.letters, counts.classes), MISSING)
        overall = counts.levels[0].cells.dense(np.zeros(1, dtype=np.intp))[0] + 1
        usual = np.tile(overall / overall.sum(), (n_classes + 1, 1))
        if counts.depth:
            level = counts.levels[1]
            rows = np.flatnonzero(as_class[level.oldest] != MISSING)
            usual[as_class[level.oldest[rows]] + 1] += level.cells.dense(rows)
        usual /= usual.sum(axis=1, keepdims=True)
        of_table = constants.TRANSITION_HALF_LIFE if counts.depth else None
        half_lives, strength = constants.HALF_LIVES, constants.PSEUDO_COUNT
        return cls(
            n_lags, half_lives, of_table, strength, as_class.astype(np.int8), usual
        )

    def features(self, lags: Array) -> Array:
        """Return an array of shape (n_features, n_classes, n_rows)."""
        n_rates, n_classes = len(self.half_lives), self.usual.shape[1]
        has_table = self.table_half_life is not None
        features = np.empty((n_rates + has_table, n_classes, lags.shape[1]))
        half_lives = np.array([*self.half_lives, self.table_half_life or 1])
        halvings = np.arange(self.n_lags) / half_lives[:, None]
        decays = 0.5**halvings
        lookup = self.classes_of_letters
        is_recoded = (lookup[:-1] != np.arange(len(lookup) - 1)).any()
        for rows in row_blocks(lags.shape[1], 8 * self.n_lags):  # to stay in the cache
            recent = lags[: self.n_lags, rows]
            recent = lookup[recent] if is_recoded else np.ascontiguousarray(recent)
            weights = _weigh(recent, decays[:n_rates], n_classes)
            features[:n_rates, :, rows] = self._log_ratios(weights, self.usual[:1].T)
            if has_table:
                elsewhere = (recent[1:] != recent[0]) | (recent[0] == MISSING)
                # Minus True has every bit set, so "or" turns those codes into -1.
                followers = recent[:-1] | -elsewhere.view(np.int8)
                weights = _weigh(followers, decays[n_rates:, :-1], n_classes)
                usual = self.usual[recent[0] + 1].T
                features[n_rates:, :, rows] = self._log_ratios(weights, usual)
        return features

    def _log_ratios(self, weights: Array, usual: Array) -> Array:
        totals = weights.sum(axis=1, keepdims=True)
        return np.log((weights / usual + self.strength) / (totals + self.strength))


def _weigh(lags: Array, decays: Array, n_classes: int) -> Array:
    """Sum each row of `decays` over the lags that hold each class."""
    by_class = [decays @ (lags == code).astype(np.float64) for code in range(n_classes)]
    return np.stack(by_class, axis=1)
