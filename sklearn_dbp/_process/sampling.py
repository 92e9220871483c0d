"""Simulate long sequences with NumPy, though each letter depends on the last.

A sequence is cut into lanes that all run at once, each from a guessed word. A lane
whose guess was wrong runs again with the same random numbers, but only until it meets
its earlier path, which it usually does within a few letters. The outcome is exactly
that of a letter-by-letter loop over the same random numbers.
"""

import math
from bisect import bisect_right

import numpy as np

from .._arrays import Array
from .._input.labels.coding import code_dtype
from .graph import successors

_BATCH_SIZE = 2**24  # letters simulated at once
_STRIDE = 16  # letters between checks for lanes that have met their earlier path
_FEW_LANES = 32  # too few to repay NumPy's cost per call


class Walker:
    """The transitions laid out for search: a position is ``word * width + letter``."""

    def __init__(self, transitions: Array) -> None:
        n_words, self.n_letters = transitions.shape
        # The next power of two, so that a search halves evenly.
        self.width = max(2, 1 << (self.n_letters - 1).bit_length())

        # No threshold after the last possible letter, lest rounding pick a later one.
        thresholds = np.full((n_words, self.width), np.inf)
        more_to_come = np.cumsum(transitions[:, :0:-1], axis=1)[:, ::-1] > 0
        cumulative = np.cumsum(transitions[:, :-1], axis=1)
        thresholds[:, : self.n_letters - 1] = np.where(more_to_come, cumulative, np.inf)
        self.thresholds = thresholds.ravel()

        following = np.zeros((n_words, self.width), dtype=np.intp)
        following[:, : self.n_letters] = successors(transitions) * self.width
        self.following = following.ravel()

    def sample(self, words: Array, n: int, rng: np.random.Generator) -> Array:
        """Return `n` codes after each of the starting `words`."""
        codes = np.empty((len(words), n), dtype=code_dtype(self.n_letters))
        rows = words * self.width
        batch = max(1, _BATCH_SIZE // len(words))

        for start in range(0, n, batch):
            # About as many lanes as letters in each, which makes the fewest NumPy
            # calls.
            size = min(batch, n - start)
            length = min(size, math.isqrt(size * len(words)) + 64)
            uniforms = rng.random((length, len(words) * math.ceil(size / length)))
            edges = self.walk(rows, uniforms)

            # The width is a power of two, so the low bits are the letter.
            letters = edges.astype(codes.dtype) & (self.width - 1)
            codes[:, start : start + size] = letters.T.reshape(len(words), -1)[:, :size]

            last_lanes = edges[(size - 1) % length].reshape(len(words), -1)[:, -1]
            rows = self.following[last_lanes]
        return codes

    def walk(self, rows: Array, uniforms: Array) -> Array:
        """Return the edges taken. Each start in `rows` owns a run of adjacent lanes."""
        n_lanes_each = uniforms.shape[1] // len(rows)
        continues = np.arange(uniforms.shape[1]) % n_lanes_each > 0
        starts = rows.repeat(n_lanes_each)
        dtype = np.min_scalar_type(len(self.thresholds) - 1)
        edges = np.empty(uniforms.shape, dtype=dtype)
        self._run(starts, uniforms, edges)

        # Run the lanes again that did not start where the one before them ended.
        n_wrong = 2 * len(starts)
        while True:
            true_starts = np.roll(self.following[edges[-1]], 1)
            wrong = np.flatnonzero(continues & (true_starts != starts))
            # The paths of a periodic chain never meet, so more rounds would not help.
            if len(wrong) < _FEW_LANES or len(wrong) > 0.9 * n_wrong:
                break
            n_wrong = len(wrong)
            starts[wrong] = true_starts[wrong]
            self._rerun(wrong, starts[wrong], uniforms, edges)

        if len(wrong):
            self._rerun_one_by_one(np.flatnonzero(continues), starts, uniforms, edges)
        return edges

    def _run(self, rows: Array, uniforms: Array, edges: Array) -> Array:
        """Step every lane through `uniforms`, by bisection. Return the last rows."""
        # Half the width, a quarter, and so on down to 2.
        strides = [self.width >> k for k in range(1, self.width.bit_length() - 1)]
        for draws, taken in zip(uniforms, edges, strict=True):
            for stride in strides:
                middles = self.thresholds[stride - 1 :].take(rows)
                rows = rows + stride * (draws >= middles)
            rows = rows + (draws >= self.thresholds.take(rows))
            taken[...] = rows
            rows = self.following.take(rows)
        return rows

    def _rerun(self, lanes: Array, rows: Array, uniforms: Array, edges: Array) -> None:
        for start in range(0, len(edges), _STRIDE):
            steps = slice(start, start + _STRIDE)
            taken = edges[steps].take(lanes, axis=1)
            before = taken[-1].copy()
            rows = self._run(rows, uniforms[steps].take(lanes, axis=1), taken)
            edges[steps, lanes] = taken

            apart = taken[-1] != before
            if not apart.any():
                return
            lanes = lanes[apart]
            rows = rows[apart]

    def _rerun_one_by_one(
        self, lanes: Array, starts: Array, uniforms: Array, edges: Array
    ) -> None:
        thresholds = self.thresholds.data
        following = self.following.data
        for lane in lanes.tolist():
            row = following[edges[-1, lane - 1]]
            if row == starts[lane]:
                continue

            taken = edges[:, lane].data
            for position, draw in enumerate(uniforms[:, lane].tolist()):
                edge = bisect_right(thresholds, draw, row, row + self.width - 1)
                if edge == taken[position]:
                    break
                taken[position] = edge
                row = following[edge]
