"""The context tree's default predictor, in which sparse words borrow strength.

    blend(y) = w tree(y) + (1 - w) backoff(y)
    log p(y) = a log blend(y) + sum over lags j of (b_j effect_j(y) + c_j [y is lag j])

up to a constant. The effect of a lag is the log of how much likelier its letter alone
makes y. The weights are learnt from the likelihood of held-out rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import brentq

from ..._arrays import Array
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._counts.words import FEWEST_STARTS
from ..._input.labels.alphabet import MISSING
from ..._pickling import reads_old_record, record
from ..backoff.held_out import HeldOut
from ..backoff.hyperparameters import ScoredRows, learn_backoff
from ..backoff.pitman_yor import Backoff, Stages
from ..marginals import Marginals, WidenedMarginals
from . import constants
from .lag_terms import class_of_each_letter, lag_terms, learn_exponents
from .posterior import TreePosterior

# Huge counts can underflow a probability, and no letter may become impossible.
_TINY = np.finfo(float).tiny


@record("blend")
@dataclass(frozen=True, eq=False)
class Shrinkage:
    tree: TreePosterior
    backoff: Backoff
    tree_share: float  # w
    exponents: Array  # a, then each b, then each c
    lag_strength: float  # the pseudo-count that shrinks each lag's own counts
    stickiness: float  # the extra probability of repeating a letter new as a lag
    fewest_starts: float  # rows that a start needs, for the tree to use its own leaf
    models_starts: ClassVar[bool] = True

    @classmethod
    def learn(cls, tree: TreePosterior) -> "Shrinkage":
        counts, alpha = tree.counts, tree.alpha
        held = HeldOut.choose(counts)
        visits = list(Stages(counts).visits(held.suffixes, held))
        base = alpha / alpha.sum()
        # A tree's longest words have little weight, so smoothing them gains nothing.
        backoff = learn_backoff(ScoredRows.left_out(visits, base, held), smooths=False)
        of_backoff = backoff.predict(visits, base, len(held))[0]
        of_tree = held_out_mixture(tree, held)
        own = (np.arange(len(held)), held.outcomes)
        share = _learn_share(of_tree[own], of_backoff[own], held.weights)
        logs = np.log(np.maximum(share * of_tree + (1 - share) * of_backoff, _TINY))
        strength = constants.LAG_PSEUDO_COUNT * len(alpha)
        terms = lag_terms(tree, strength, held.suffixes, held)
        exponents = learn_exponents(logs, terms, held)
        sticky = _stickiness(counts)
        return cls(tree, backoff, share, exponents, strength, sticky, FEWEST_STARTS)

    @property
    def depth(self) -> int:
        return self.tree.depth

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.tree.counts)

    def marginals(self, suffixes: Array, after_gap: Any = False) -> Marginals:
        exact = self.tree.marginals(suffixes)
        return WidenedMarginals(exact, self.probabilities(suffixes, after_gap))

    def probabilities(self, suffixes: Array, after_gap: Any = False) -> Array:
        # With many classes each array is large, so the work is done in place.
        scores = self._blend(suffixes, after_gap)
        np.log(np.maximum(scores, _TINY, out=scores), out=scores)
        scores *= self.exponents[0]

        terms = lag_terms(self.tree, self.lag_strength, suffixes, None)
        for exponent, (places, values) in zip(self.exponents[1:], terms, strict=True):
            scores.ravel()[places] += exponent * values

        # The softmax.
        scores -= scores.max(axis=1, keepdims=True)
        np.exp(scores, out=scores)
        scores /= scores.sum(axis=1, keepdims=True)
        return np.maximum(scores, _TINY, out=scores)

    def _blend(self, suffixes: Array, after_gap: Any) -> Array:
        counts = self.tree.counts
        base = self.tree.alpha / self.tree.alpha.sum()
        backed_off, _ = self.backoff.predict_new(
            self._stages, base, suffixes, after_gap
        )
        fewest_starts = np.where(after_gap, np.inf, self.fewest_starts)
        blend = self.tree.probabilities(suffixes, fewest_starts)

        # w tree + (1 - w) backoff, in place.
        blend *= self.tree_share
        backed_off *= 1 - self.tree_share
        blend += backed_off

        # Nothing was seen to follow a new letter, but it may stay as the others do.
        if self.stickiness:
            latest = class_of_each_letter(counts)[suffixes[0]]
            *_, rows = descend(counts.levels, suffixes[:1])
            new = np.flatnonzero((rows < 0) & (latest != MISSING))
            blend[new] *= 1 - self.stickiness
            blend[new, latest[new]] += self.stickiness
        return blend


@reads_old_record("shrinkage")
def _from_version_1(
    tree: TreePosterior, strengths: Array, exponents: Array
) -> Shrinkage:
    """It had no discounts, continuation counts, starts or repeats."""
    strengths = np.concatenate([[tree.alpha.sum()], strengths, [1e300]])
    backoff = Backoff(strengths, np.zeros_like(strengths), np.ones_like(strengths))
    exponents = np.append(exponents, np.zeros(tree.depth))
    return Shrinkage(tree, backoff, 0.5, exponents, len(tree.alpha), 0.0, np.inf)


def _stickiness(counts: Counts) -> float:
    """Return how far the share of repeats lies above chance, on the way to 1."""
    root, cells = counts.levels[0].cells, counts.levels[1].cells
    latest = class_of_each_letter(counts)[counts.levels[1].oldest][cells.rows]
    n_pairs = cells.weights[latest != MISSING].sum() + constants.STICKY_PSEUDO_ROWS
    repeats = cells.weights[latest == cells.outcomes].sum() / n_pairs
    by_chance = np.square(root.weights / root.weights.sum()).sum()
    return float(max(repeats - by_chance, 0) / max(1 - by_chance, _TINY))


def held_out_mixture(tree: TreePosterior, held: HeldOut) -> Array:
    """Predict each row with the mixture of the other rows, from the leaves up."""
    reach, n_rows = tree.reach(held.suffixes, held.path, FEWEST_STARTS), len(held)
    # Sums over the classes are quicker with the rows along the faster axis.
    mixture = np.ones((len(tree.alpha), n_rows))
    own = held.outcomes.astype(np.intp) * n_rows + np.arange(n_rows)
    for depth in reversed(range(tree.depth + 1)):
        rows = held.path[depth]
        owners, classes, seen = held.others(tree.counts.levels[depth].cells, rows)
        as_leaf = tree.alpha.repeat(n_rows).reshape(mixture.shape)
        as_leaf.ravel()[classes.astype(np.intp) * n_rows + owners] += seen
        as_leaf /= as_leaf.sum(axis=0)
        # Bayes' rule in reverse: divide out what the row told of stopping here.
        stop = tree.nodes[depth].stop[rows]
        told = (as_leaf.take(own) / mixture.take(own)) ** held.own_weights
        stop = np.where(reach <= depth, 1, stop / (stop + (1 - stop) * told))
        mixture += stop * (as_leaf - mixture)
    return mixture.T


def _learn_share(first: Array, second: Array, weights: Array) -> float:
    """Return the weight of the `first` probabilities in the best mixture of the two."""
    pseudo_rows = constants.BLEND_PSEUDO_ROWS + constants.BLEND_FLOOR * weights.sum()

    def slope(share: float) -> float:
        mixed = np.maximum(share * first + (1 - share) * second, _TINY)
        of_prior = pseudo_rows * (1 / share - 1 / (1 - share))
        return weights @ ((first - second) / mixed) + of_prior

    return brentq(slope, 0.001, 0.999)
