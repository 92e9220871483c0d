"""The exact posterior over all context trees (Kontoyiannis et al., 2022).

A node is a suffix. It is a leaf with prior chance beta, or else has a child for each
letter that can come before it. Rows whose known suffix ends at a node that splits
form one more leaf there, as rule 4 of the model asks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._counts.table import Counts
from .._counts.words import is_complete, known_lengths
from .._pickling import record
from .._typing import Array
from .dirichlet import context_log_evidences

_TIE = 1e-13  # a split must win by more than rounding


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one depth that the data reach."""

    counts: Counts
    log_mixture: Array  # evidence, averaged over the subtrees below each node
    log_best: Array  # prior times evidence of the best subtree
    stop: Array  # posterior chance of being a leaf, given that the node exists
    best_splits: Array
    unseen_splits: bool  # whether the best tree splits nodes that have no data


@record("tree_posterior")
@dataclass(frozen=True, eq=False)
class TreePosterior:
    counts: Counts
    alpha: Array
    log_leaf: float  # log(beta)
    log_split: float  # log(1 - beta), kept apart because beta can round to 1

    @cached_property
    def levels(self) -> list[Level]:
        """The levels from the root down, worked out from the leaves up."""
        own = context_log_evidences(self.counts, self.alpha)
        level = Level(
            self.counts, own, own, np.ones(len(own)), np.zeros(len(own), bool), False
        )
        levels, log_unseen = [level], 0.0
        n_letters = len(self.counts.letters)
        for depth in reversed(range(self.counts.depth)):
            below = level
            counts, parents = below.counts.shorten_with_map(depth)
            own = context_log_evidences(counts, self.alpha)
            as_leaf = self.log_leaf + own
            split = self.log_split + np.bincount(parents, below.log_mixture)
            mixture = np.logaddexp(as_leaf, split)

            n_unseen = n_letters - np.bincount(
                parents, is_complete(below.counts.contexts)
            )
            best_split = (
                self.log_split
                + np.bincount(parents, below.log_best)
                + n_unseen * log_unseen
            )
            complete = is_complete(counts.contexts)
            splits = complete & (best_split > as_leaf + _TIE * (1 + np.abs(as_leaf)))
            best = np.where(splits, best_split, np.where(complete, as_leaf, own))

            unseen_split = self.log_split + n_letters * log_unseen
            unseen_splits = unseen_split > self.log_leaf + _TIE
            log_unseen = max(self.log_leaf, unseen_split)
            level = Level(
                counts, mixture, best, np.exp(as_leaf - mixture), splits, unseen_splits
            )
            levels.append(level)
        return levels[::-1]

    @property
    def log_evidence(self) -> float:
        return float(self.levels[0].log_mixture.sum())

    @property
    def best_tree_probability(self) -> float:
        return float(np.exp(self.levels[0].log_best.sum() - self.log_evidence))

    def best_contexts(self) -> list[tuple[Any, ...]]:
        """Return the best tree's leaves as labels, oldest letter first."""
        letters = self.counts.letters
        leaves: list[tuple[Any, ...]] = []
        nodes = np.empty((0, 1), dtype=self.counts.contexts.dtype)
        for level in self.levels:
            rows = level.counts.find_rows(nodes)
            splits = np.append(level.best_splits, level.unseen_splits)[rows]
            leaves += map(tuple, letters[nodes[::-1, ~splits].T].tolist())
            if not splits.any():
                break
            older = np.tile(np.arange(len(letters), dtype=nodes.dtype), splits.sum())
            nodes = np.vstack([nodes[:, splits].repeat(len(letters), axis=1), older])
        return leaves

    def probabilities(self, suffixes: Array) -> Array:
        """Average the estimates along each history's path, by where the tree ends."""
        lengths = known_lengths(suffixes)
        result = np.zeros((len(lengths), len(self.alpha)))
        walking, reached = np.arange(len(lengths)), np.ones(len(lengths))
        for depth, level in enumerate(self.levels):
            rows = level.counts.find_rows(suffixes[:depth, walking])
            # Below a node with no data, every estimate is the prior mean.
            ends = (rows < 0) | (lengths[walking] == depth)
            stop = np.ones(len(rows))
            stop[~ends] = level.stop[rows[~ends]]
            mass = level.counts.dense(rows) + self.alpha
            result[walking] += mass * (reached * stop / mass.sum(axis=1))[:, None]
            walking, reached = walking[~ends], (reached * (1 - stop))[~ends]
        return result
