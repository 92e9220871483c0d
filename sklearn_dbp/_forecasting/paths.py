"""Carry any predictor along the paths that a sequence may take."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array
from .._counts.rows import Exogenous
from .._input.labels.alphabet import MISSING
from .._limits import CALL_OVERHEAD, MAX_OPERATIONS, require_memory, require_time
from .mixtures import at_nodes
from .particles import Paths
from .predictor import Factors, Predictor
from .queries import Queries

_MOST_PROBA = 2**18  # paths times classes that one history may have
_FEWEST_HISTORIES = 2**11  # which sample a probability to about 0.01
_MOST_JOINT = 2**21  # paths times classes times nodes that are held at once

# Each of many histories is summed exactly if it has up to so many paths, and otherwise
# keeps a sample of so many. The error is usually under 0.02, as `speed.py` checks.
_MOST_EXACT = 2**12
_SAMPLE_SIZE = 640

# What a probability costs for each lag, in array operations, as timed: to move it along
# the paths, and to have a context tree predict it.
_MOVING_COST = 16
_PREDICTING_COST = 64


@dataclass(frozen=True)
class Budget:
    """How many paths of each history a forecast follows."""

    depth: int
    steps: int
    n_classes: int
    most: int

    @classmethod
    def plan(cls, depth: int, shape: tuple[int, int], for_many: bool) -> "Budget":
        """Refuse too long a forecast. The `shape` of its result is (steps, K)."""
        steps, n_classes = shape
        most = max(_MOST_PROBA // n_classes, _FEWEST_HISTORIES)
        if n_classes**depth > most:  # paths may be sampled, so take what time allows
            per_path = steps * n_classes * _PREDICTING_COST * (depth + 1)
            most = min(most, max(MAX_OPERATIONS // per_path, _FEWEST_HISTORIES))

        budget = cls(depth, steps, n_classes, most)
        if for_many and budget.n_possible > _MOST_EXACT:
            budget = replace(budget, most=min(most, _SAMPLE_SIZE))

        per_step = budget.widest * n_classes * _MOVING_COST + 8 * CALL_OVERHEAD
        what = f"A forecast of {steps:,} steps"
        require_time(steps * per_step * budget.n_packed_lags, what, "Pass fewer steps.")
        size = 8 * n_classes * (steps + 8 * budget.widest)
        require_memory(size, what, "Pass fewer steps.")
        return budget

    @property
    def n_possible(self) -> int:
        """The most paths that a history can have, once those that end alike merge."""
        return self.n_classes ** min(self.depth, self.steps - 1)

    @property
    def widest(self) -> int:
        return min(self.most, self.n_possible)

    @property
    def n_packed_lags(self) -> int:
        """Many lags are packed, and cost less each."""
        return min(self.depth + 1, 16 + self.depth // 8)

    def is_exact(self, n_nodes: int) -> bool:
        """Whether every path can be held, jointly with each node of some unknowns."""
        size = self.n_possible * self.n_classes * n_nodes
        return self.n_possible <= self.most and (n_nodes == 1 or size <= _MOST_JOINT)

    def cost(self, shares_words: bool) -> float:
        """Count one history's array operations, if its words are others' too or not."""
        lengths = np.minimum(np.arange(self.steps), self.depth)
        logs = np.minimum(lengths * math.log(self.n_classes), math.log(self.most))

        per_probability = _MOVING_COST
        if not (shares_words and self.is_exact(1)):
            per_probability += _PREDICTING_COST * min(self.depth + 1, 12)
        return float(np.exp(logs).sum()) * self.n_classes * per_probability


def forecast(
    predictor: Predictor,
    ahead: Exogenous,
    budget: Budget,
    start: Paths,
    factors: Factors | None = None,
) -> Array:
    """Sum over the paths from each history's `start`, merging those that end alike.

    `ahead` has an entry for each step of each history. `factors` are those of a
    `Mixture`, if the histories have unknowns. The result has shape (n, steps, K).
    """
    n_starts = np.bincount(start.origins)
    n_nodes = start.mass.shape[1]
    is_exact = budget.is_exact(n_nodes)
    widest = budget.widest * n_nodes if is_exact else max(budget.most, n_nodes)
    if n_starts.max(initial=1) > 1:  # their paths may outgrow the budget
        widest = max(min(widest * n_starts.max(), budget.most), n_starts.max())
        is_exact = False
    size = max(
        4 * _MOST_PROBA // (widest * max(budget.n_classes, budget.depth // 8)), 1
    )

    proba = np.empty((len(n_starts), budget.steps, budget.n_classes))
    for first in range(0, len(n_starts), size):
        own = slice(*np.searchsorted(start.origins, [first, first + size]))
        lags = start.lags[: predictor.depth, own]
        paths = Paths(lags, start.origins[own], start.mass[own])
        _follow(predictor, paths, ahead, factors, budget, is_exact, proba)
    return proba


def _follow(
    predictor: Predictor,
    paths: Paths,
    ahead: Exogenous,
    factors: Factors | None,
    budget: Budget,
    is_exact: bool,
    proba: Array,
) -> None:
    """Fill in the rows of `proba` from which the `paths` set out."""
    steps = budget.steps
    rows = np.unique(paths.origins)

    # Every history has the same offsets, so that no other can affect its sample.
    offsets = np.random.default_rng(0).random(steps)

    predicted = paths
    for step in range(steps):
        # Once every history is in play, the same ones come at every step.
        is_same = np.array_equal(paths.lags, predicted.lags)
        is_same = is_same and np.array_equal(paths.origins, predicted.origins)
        if ahead.arrays() or step == 0 or not is_same:
            now = ahead[paths.origins * steps + step]
            by_path = _predict(predictor, paths, now, budget.n_classes)
            predicted = paths

        onward = by_path[:, :, None]
        if factors is not None:
            onward = at_nodes(by_path, paths.own_factors(factors(step)))
        onward = onward * paths.mass[:, None]
        firsts = np.searchsorted(paths.origins, rows)
        proba[rows, step] = np.add.reduceat(onward.sum(axis=2), firsts)
        if step == steps - 1:
            break

        if not is_exact and onward.shape[2] > 1:
            paths, onward = paths.split_by_node(onward)
        paths = paths.extended(onward, None if is_exact else budget.most, offsets[step])


def _predict(
    predictor: Predictor, paths: Paths, exog: Exogenous, n_classes: int
) -> Array:
    """The paths of several histories meet the same words, and predict each once."""
    if paths.origins[0] == paths.origins[-1] or exog.arrays():
        return predictor.probabilities(paths.lags, exog)
    queries = Queries(paths.lags, exog, int(paths.lags.max(initial=0)) + 1, n_classes)
    return predictor.probabilities(queries.lags, queries.exog)[queries.numbers]


def simulate(
    predictor: Predictor,
    history: Array,
    ahead: Exogenous,
    uniforms: Array,
    factors: Factors | None = None,
    nodes: Array | None = None,
) -> Array:
    """Draw a sequence for each row of `uniforms`, as a letter-by-letter loop would.

    A call for each letter would be slow, so many walkers set out along each sequence at
    once, all but the first with no history. Each goes on past the next one's start, and
    draws those letters again with the same uniforms. It stops once it has redrawn a
    whole history unchanged, as the walker ahead then drew what it would.

    If the history has unknowns, each sequence keeps to its own of a mixture's `nodes`.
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
    sequences = np.arange(n_sequences).repeat(len(starts))
    places = np.tile(starts, n_sequences)
    n_unchanged = np.zeros(len(places), dtype=np.intp)

    while len(places):
        recent = np.ascontiguousarray(windows[sequences, places].T[::-1])
        proba = predictor.probabilities(recent[1:], ahead[places])
        if factors is not None and nodes is not None:
            own = factors(places, nodes[sequences])[0].T
            proba = at_nodes(proba, own[:, :, None])[:, :, 0]

        below = proba[:, :-1].cumsum(axis=1) <= uniforms[sequences, places, None]
        drawn = below.sum(axis=1)
        codes[sequences, depth + places] = drawn

        n_unchanged = np.where(drawn == recent[0], n_unchanged + 1, 0)
        going = (n_unchanged < max(depth, 1)) & (places + 1 < n)
        sequences = sequences[going]
        places = places[going] + 1
        n_unchanged = n_unchanged[going]
    return codes[:, depth:-1]
