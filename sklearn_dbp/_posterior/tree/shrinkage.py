"""The context tree's default predictor, in which sparse words borrow strength.

    blend(y) = w tree(y) + (1 - w) backoff(y)
    log p(y) = a log blend(y) + sum over lags j of (b_j effect_j(y) + c_j [y is lag j])
               + log f(y)

up to a constant. The effect of a lag is the log of how much likelier its letter alone
makes y. The weights are learnt from the likelihood of held-out rows. With many
letters, a is over 1, to take back what the tree's prior gives to steps that never
happen. That takes from the rare steps that do happen too, and f, which is at least
1, gives that back. An f below 1 cost a fifth on a trend into a rare class.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ..._arrays import Array
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._input.labels.alphabet import MISSING
from ..._pickling import record
from ..backoff.held_out import HeldOut
from ..backoff.hyperparameters import ScoredRows, learn_backoff
from ..backoff.pitman_yor import Backoff, Stages
from ..marginals import Marginals, WidenedMarginals
from . import constants
from .lag_terms import lag_terms, learn_exponents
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
    class_factors: Array  # f
    lag_strength: float  # the pseudo-count that shrinks each lag's own counts
    stickiness: float  # the extra probability of repeating a letter new as a lag

    @classmethod
    def learn(cls, tree: TreePosterior) -> "Shrinkage":
        held = HeldOut.choose(tree.counts)
        visits = list(Stages(tree.counts).visits(held.suffixes, held))
        base = tree.alpha / tree.alpha.sum()

        # A tree's longest words have little weight, so smoothing them gains nothing.
        backoff = learn_backoff(ScoredRows.left_out(visits, base, held), smooths=False)

        # The blend's weight, from each side's prediction of the rows that it left out.
        backoff_proba, _ = backoff.predict(visits, base, len(held))
        tree_proba = held_out_mixture(tree, held)
        observed = np.arange(len(held)), held.outcomes
        share = _learn_share(
            tree_proba[observed], backoff_proba[observed], held.weights
        )
        blend = np.maximum(share * tree_proba + (1 - share) * backoff_proba, _TINY)

        lag_strength = constants.LAG_PSEUDO_COUNT * len(tree.alpha)
        terms = lag_terms(tree, lag_strength, held.suffixes, held)
        exponents, proba = learn_exponents(np.log(blend), terms, held)
        return cls(
            tree=tree,
            backoff=backoff,
            tree_share=share,
            exponents=exponents,
            class_factors=np.maximum(held.class_factors(proba, tree.counts), 1),
            lag_strength=lag_strength,
            stickiness=_stickiness(tree.counts),
        )

    @property
    def depth(self) -> int:
        return self.tree.depth

    @property
    def counts(self) -> Counts:
        return self.tree.counts

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.tree.counts)

    def with_counts(self, counts: Counts) -> "Shrinkage":
        return replace(self, tree=self.tree.with_counts(counts))

    def marginals(self, suffixes: Array) -> Marginals:
        exact = self.tree.marginals(suffixes)
        return WidenedMarginals(exact, self.probabilities(suffixes))

    def probabilities(self, suffixes: Array) -> Array:
        # With many classes each array is large, so the work is done in place.
        scores = self._blend(suffixes)
        np.log(np.maximum(scores, _TINY, out=scores), out=scores)
        scores *= self.exponents[0]
        scores += np.log(self.class_factors)

        terms = lag_terms(self.tree, self.lag_strength, suffixes, None)
        for exponent, (places, values) in zip(self.exponents[1:], terms, strict=True):
            scores.ravel()[places] += exponent * values

        # The softmax.
        scores -= scores.max(axis=1, keepdims=True)
        np.exp(scores, out=scores)
        scores /= scores.sum(axis=1, keepdims=True)
        return np.maximum(scores, _TINY, out=scores)

    def _blend(self, suffixes: Array) -> Array:
        counts = self.tree.counts
        base = self.tree.alpha / self.tree.alpha.sum()
        backed_off, _ = self.backoff.predict_new(self._stages, base, suffixes)
        blend = self.tree.probabilities(suffixes)

        # w tree + (1 - w) backoff, in place.
        blend *= self.tree_share
        backed_off *= 1 - self.tree_share
        blend += backed_off

        # Nothing was seen to follow a new letter, but it may stay as the others do.
        if self.stickiness:
            latest = counts.classes_of_letters[suffixes[0]]
            *_, rows = descend(counts.levels, suffixes[:1])
            new = np.flatnonzero((rows < 0) & (latest != MISSING))
            blend[new] *= 1 - self.stickiness
            blend[new, latest[new]] += self.stickiness
        return blend


def _stickiness(counts: Counts) -> float:
    """Return how far the share of repeats lies above chance, on the way to 1."""
    root = counts.levels[0].cells
    cells = counts.levels[1].cells
    latest = counts.classes_of_letters[counts.levels[1].oldest][cells.rows]
    n_pairs = cells.weights[latest != MISSING].sum() + constants.STICKY_PSEUDO_ROWS
    repeats = cells.weights[latest == cells.outcomes].sum() / n_pairs

    # This is Cohen's kappa between a letter and the one before, cut off at 0.
    by_chance = np.square(root.weights / root.weights.sum()).sum()
    return float(max(repeats - by_chance, 0) / max(1 - by_chance, _TINY))


def held_out_mixture(tree: TreePosterior, held: HeldOut) -> Array:
    """Predict each row with the mixture of the other rows, from the leaves up."""
    n_rows = len(held)
    reach = tree.reach(held.suffixes, held.path)

    # Sums over the classes are quicker with the rows along the faster axis.
    mixture = np.ones((len(tree.alpha), n_rows))
    observed = held.outcomes.astype(np.intp) * n_rows + np.arange(n_rows)

    for depth in reversed(range(tree.depth + 1)):
        rows = held.path[depth]
        owners, classes, seen = held.others(tree.counts.levels[depth].cells, rows)
        as_leaf = tree.alpha.repeat(n_rows).reshape(mixture.shape)
        as_leaf.ravel()[classes.astype(np.intp) * n_rows + owners] += seen
        as_leaf /= as_leaf.sum(axis=0)

        # Bayes' rule in reverse: divide the odds of stopping here by the row's own
        # likelihood ratio.
        stop = tree.nodes[depth].stop[rows]
        ratio = (as_leaf.take(observed) / mixture.take(observed)) ** held.own_weights
        stop = np.where(reach <= depth, 1, stop / (stop + (1 - stop) * ratio))
        mixture += stop * (as_leaf - mixture)
    return mixture.T


def _learn_share(first: Array, second: Array, weights: Array) -> float:
    """Return the weight of the `first` probabilities in the best mixture of the two."""
    pseudo_rows = constants.BLEND_PSEUDO_ROWS + constants.BLEND_FLOOR * weights.sum()

    # The log posterior is concave in the share, so its slope has one root.
    def slope(share: float) -> float:
        mixed = np.maximum(share * first + (1 - share) * second, _TINY)
        prior_slope = pseudo_rows * (1 / share - 1 / (1 - share))
        return weights @ ((first - second) / mixed) + prior_slope

    return brentq(slope, 0.001, 0.999)
