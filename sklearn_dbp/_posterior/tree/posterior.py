"""The exact posterior over all context trees (Kontoyiannis et al., 2022).

A node is a suffix. It is a leaf with prior probability beta, or else has a child for
each letter that can come before it. If a node splits, the rows whose history ends there
fit none of its children, so they get a leaf of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._counts.starts import is_common
from ..._counts.words import known_lengths
from ..._limits import require_memory
from ..._pickling import record
from ..dirichlet import context_log_evidences
from ..marginals import BetaMarginals, MixtureMarginals

_TIE = 1e-13  # a split must win by more than rounding


@dataclass(frozen=True, eq=False)
class Nodes:
    """What the posterior says of the nodes of one depth that the data reach."""

    stop: Array  # posterior probability of being a leaf, given that the node exists
    best_splits: Array  # whether the best tree splits each, if it has it
    unseen_splits: bool  # the same for the nodes that have no data


@record("tree_posterior")
@dataclass(frozen=True, eq=False)
class TreePosterior:
    counts: Counts
    alpha: Array
    log_leaf: float  # log(beta)
    log_split: float  # log(1 - beta), kept apart because beta can round to 1

    @property
    def depth(self) -> int:
        return self.counts.depth

    def with_counts(self, counts: Counts) -> "TreePosterior":
        """Return the posterior of the same prior, given these `counts`."""
        return self if counts is self.counts else replace(self, counts=counts)

    @cached_property
    def _recursion(self) -> tuple[list[Nodes], float, float]:
        """Work from the leaves up.

        `mixture` is the log evidence averaged over the subtrees below each node, and
        `best` is the log of the prior times the evidence of the best of them.
        """
        n_contexts = self.counts.n_contexts
        require_memory(
            30 * n_contexts * self.depth,
            f"A tree of depth {self.depth:,} on {n_contexts:,} distinct words",
            "Lower max_word_length.",
        )
        levels = self.counts.levels
        n_letters = len(self.counts.letters)

        # The deepest nodes can only be leaves.
        own = context_log_evidences(self.counts, self.alpha)
        mixture = own
        best = own
        best_unseen = 0.0  # the same as `best`, for a node with no data
        nodes = [
            Nodes(
                stop=np.ones(len(own)),
                best_splits=np.zeros(len(own), bool),
                unseen_splits=False,
            )
        ]

        for level, below in zip(levels[-2::-1], levels[:0:-1], strict=True):
            if level.cells is not below.cells:
                own = context_log_evidences(level.cells, self.alpha)

            # W = beta E + (1 - beta) prod(W of the children).
            as_leaf = self.log_leaf + own
            split = self.log_split + np.bincount(below.parents, mixture)
            mixture = np.logaddexp(as_leaf, split)

            # The best tree takes the larger term, and pays for its unseen children too.
            n_unseen = n_letters - np.bincount(below.parents, below.is_complete)
            best_children = np.bincount(below.parents, best)
            best_split = self.log_split + best_children + n_unseen * best_unseen
            complete = level.is_complete
            splits = complete & (best_split > as_leaf + _TIE * (1 + np.abs(as_leaf)))
            best = np.where(splits, best_split, np.where(complete, as_leaf, own))

            # With no data, the prior alone decides.
            unseen_split = self.log_split + n_letters * best_unseen
            best_unseen = max(self.log_leaf, unseen_split)

            nodes.append(
                Nodes(
                    stop=np.exp(as_leaf - mixture),
                    best_splits=splits,
                    unseen_splits=unseen_split > self.log_leaf + _TIE,
                )
            )
        return nodes[::-1], float(mixture.sum()), float(best.sum())

    @property
    def nodes(self) -> list[Nodes]:
        """The nodes of each depth, from the root down."""
        return self._recursion[0]

    @property
    def log_evidence(self) -> float:
        return self._recursion[1]

    @property
    def best_tree_probability(self) -> float:
        return float(np.exp(self._recursion[2] - self.log_evidence))

    @cached_property
    def root_mass(self) -> Array:
        """How often each class came, with its pseudo-counts."""
        return self.counts.class_totals + self.alpha

    def best_leaves(self) -> Iterator[tuple[Array, Array]]:
        """Yield the best tree's leaves of each depth: their words, and their rows."""
        n_letters = len(self.counts.letters)
        levels = self.counts.levels
        words = np.empty((0, 1), dtype=self.counts.contexts.dtype)
        rows = next(descend(levels, words))

        for depth, nodes in enumerate(self.nodes):
            splits = np.append(nodes.best_splits, nodes.unseen_splits)[rows]
            yield words[:, ~splits], rows[~splits]
            if not splits.any():
                return

            n_children = int(splits.sum()) * n_letters
            require_memory(
                n_children * (100 + 40 * depth),
                f"The most probable tree, with {n_children:,} nodes at depth "
                f"{depth + 1},",
                "Raise leaf_prior, or lower max_word_length.",
            )

            older = np.tile(np.arange(n_letters, dtype=words.dtype), splits.sum())
            words = np.vstack([words[:, splits].repeat(n_letters, axis=1), older])
            rows = levels[depth + 1].children(rows[splits].repeat(n_letters), older)

    def best_short_leaves(self) -> Iterator[tuple[Array, Array]]:
        """Yield the leaves of the rows whose history ends at a node that splits.

        They come by depth from 1, as the nodes' words, and as rows of the next level.
        """
        levels = self.counts.levels
        rows = next(descend(levels, self.counts.contexts[:0, :1]))
        for depth, nodes in enumerate(self.nodes[:-1]):
            below = levels[depth + 1]
            is_split = np.isin(below.parents, rows[nodes.best_splits[rows]])
            short = np.flatnonzero(is_split & ~below.is_complete)
            if not is_split.any():
                return

            yield self.counts.contexts[:depth, below.examples[short]], short
            rows = np.flatnonzero(is_split & below.is_complete)

    def reach(self, suffixes: Array, path: list[Array]) -> Array:
        """Return how deep each history can go, as a common start or gap has a leaf."""
        lengths = known_lengths(suffixes)
        n_starts = np.zeros(len(lengths))
        for length in np.unique(lengths[lengths < self.depth]):
            rows = path[length + 1]
            starts = np.flatnonzero((lengths == length) & (rows >= 0))
            n_starts[starts] = self.counts.levels[length + 1].cells.totals[rows[starts]]
        return lengths + is_common(n_starts)

    def _stops(self, suffixes: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield each depth, each history's node, and its probability as the leaf."""
        path = list(descend(self.counts.levels, suffixes))
        reached = np.ones(suffixes.shape[1])
        lengths = self.reach(suffixes, path)

        for depth, rows in enumerate(path):
            # Below a node with no data, every estimate is the prior mean.
            goes_on = (rows >= 0) & (lengths > depth)
            stop = np.ones(len(rows))
            stop[goes_on] = self.nodes[depth].stop[rows[goes_on]]
            yield depth, rows, reached * stop

            reached = reached * (1 - stop)
            if not reached.any():
                return

    def probabilities(self, suffixes: Array) -> Array:
        """Average the estimates along each history's path, by where the tree ends."""
        n_rows = suffixes.shape[1]
        (_, _, at_root), *deeper = self._stops(suffixes)

        # A node adds P(leaf) (n + alpha) / total. The counts n are sparse, and alpha is
        # not, so the two parts are summed apart.
        prior_weights = np.zeros(n_rows)
        contributions = []
        for depth, rows, proba in deeper:
            cells = self.counts.levels[depth].cells
            owners, found = cells.cells_of(np.where(proba > 0, rows, -1))
            weights = cells.weights[found]
            per_count = proba / (
                np.bincount(owners, weights, n_rows) + self.alpha.sum()
            )
            prior_weights += per_count
            contributions.append(
                (owners, cells.outcomes[found], per_count[owners] * weights)
            )

        # Every history shares the root and the prior, which have all the classes.
        shared = np.array([self.root_mass / self.root_mass.sum(), self.alpha])
        result = np.column_stack([at_root, prior_weights]) @ shared
        for owners, classes, values in contributions:
            result[owners, classes] += values
        return result

    def marginals(self, suffixes: Array) -> MixtureMarginals:
        weights = []
        parts = []
        for depth, rows, proba in self._stops(suffixes):
            if proba.max() > 1e-15:
                observed = self.counts.levels[depth].cells.dense(rows)
                weights.append(proba[:, None])
                parts.append(BetaMarginals(observed + self.alpha))
        return MixtureMarginals(weights, parts)
