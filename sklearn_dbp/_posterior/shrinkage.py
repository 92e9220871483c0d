"""Let sparse words borrow strength, by amounts learnt from leave-one-out likelihood.

In a context tree each leaf learns alone. Two things make up for that:

1. The mixture is averaged with an estimate that shrinks each word toward its suffix,
   with one strength for each length.
2. Each single lag then multiplies the odds by its own effect, raised to a learnt
   power, which catches many lags that each matter a little.

Leaving a row out only takes one from its counts, so nothing is ever refitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from .._counts.cells import descend
from .._counts.counts import Counts
from .._counts.words import is_complete, known_lengths
from .._pickling import record
from .._typing import Array
from .spread import Spread
from .tree import TreePosterior

# A prior that is flat in the log, from Jeffreys' half a count to ignoring the word.
_STRENGTHS = np.geomspace(0.5, 1e5, 25)
# A normal prior, with a standard deviation of about 0.3, holds the powers near "no
# change": 1 for the blend and 0 for each lag.
_POWER_PRECISION = 10.0
# A few parameters need no more rows than fit in this many numbers.
_MAX_ENTRIES = 2**22
# Huge counts can underflow a probability, and no letter may become impossible.
_TINY = np.finfo(float).tiny


@record("shrinkage")
@dataclass(frozen=True, eq=False)
class Shrinkage:
    tree: TreePosterior
    strengths: Array  # for the lengths from 1 on
    powers: Array  # for the blend, then for the lags from 1 on

    @classmethod
    def learn(cls, tree: TreePosterior) -> "Shrinkage":
        depth = tree.counts.depth
        neutral = np.append(1.0, np.zeros(depth))
        if tree.counts.n_contexts == 0 or depth == 0:
            return cls(tree, np.ones(depth), neutral)
        held = _HeldOut.choose(tree.counts)
        observed = [held.leave_out(t) for t in _along_path(tree, held.suffixes)]

        overall = smoothed = _shares(observed[0] + tree.alpha)
        strengths = np.empty(depth)
        for index, table in enumerate(observed[1:]):
            strengths[index] = _learn_strength(table, smoothed, held)
            smoothed = _shrink(table, smoothed, strengths[index])

        blend = (smoothed + _held_out_mixture(tree, observed, held)) / 2
        effects = [
            _lag_effect(held.leave_out(table), overall)
            for table in _by_lag(tree, held.suffixes)
        ]
        terms = np.array([np.log(blend), *effects])
        return cls(tree, strengths, _learn_powers(terms, neutral, held))

    @property
    def depth(self) -> int:
        return self.tree.depth

    def spread(self, suffixes: Array) -> Spread:
        return self.tree.spread(suffixes)

    def probabilities(self, suffixes: Array) -> Array:
        observed = _along_path(self.tree, suffixes)
        overall = smoothed = _shares(next(observed) + self.tree.alpha)
        for table, strength in zip(observed, self.strengths, strict=True):
            smoothed = _shrink(table, smoothed, strength)
        blend = (smoothed + self.tree.probabilities(suffixes)) / 2
        scores = self.powers[0] * np.log(blend)
        by_lag = _by_lag(self.tree, suffixes)
        for table, power in zip(by_lag, self.powers[1:], strict=True):
            scores += power * _lag_effect(table, overall)
        return np.maximum(softmax(scores, axis=1), _TINY)


@dataclass(frozen=True, eq=False)
class _HeldOut:
    """Training rows, each to be predicted from all the others."""

    suffixes: Array
    cells: tuple[Array, Array]  # indexes each row's own outcome in a table
    weights: Array
    own_weights: Array  # one copy, or all of a fractional weight

    @classmethod
    def choose(cls, counts: Counts) -> "_HeldOut":
        chosen, weights = np.arange(len(counts.weights)), counts.weights
        most = max(256, _MAX_ENTRIES // (len(counts.classes) * (counts.depth + 1)))
        if len(chosen) > most:
            # Stratified, with a fixed seed, so that equal counts give equal models.
            cumulative = np.cumsum(weights)
            spacing = cumulative[-1] / most
            marks = (np.arange(most) + np.random.default_rng(0).random(most)) * spacing
            picks = np.searchsorted(cumulative[:-1], marks)
            chosen, n_picks = np.unique(picks, return_counts=True)
            weights = n_picks * min(1.0, spacing)
        return cls(
            counts.contexts.take(counts.rows[chosen], axis=1),
            (np.arange(len(chosen)), counts.outcomes[chosen]),
            weights,
            np.minimum(counts.weights[chosen], 1),
        )

    def leave_out(self, table: Array) -> Array:
        table[self.cells] = np.maximum(table[self.cells] - self.own_weights, 0)
        return table


def _shares(mass: Array) -> Array:
    return mass / mass.sum(axis=1, keepdims=True)


def _shrink(observed: Array, toward: Array, strength: float) -> Array:
    return np.maximum(_shares(observed + strength * toward), _TINY)


def _lag_effect(observed: Array, overall: Array) -> Array:
    """Return the log of how much likelier one lag's letter makes each class."""
    return np.log(_shrink(observed, overall, overall.shape[1]) / overall)


def _after_words(counts: Counts, words: Array) -> Array:
    """Count what followed each word. An incomplete one gets zeros."""
    return counts.dense(np.where(is_complete(words), counts.find_rows(words), -1))


def _along_path(tree: TreePosterior, suffixes: Array) -> Iterator[Array]:
    levels, lengths = tree.counts.levels, known_lengths(suffixes)
    for depth, rows in enumerate(descend(levels, suffixes)):
        yield levels[depth].cells.dense(np.where(lengths >= depth, rows, -1))


def _by_lag(tree: TreePosterior, suffixes: Array) -> Iterator[Array]:
    for counts, letters in zip(tree.counts.single_lags, suffixes, strict=True):
        yield _after_words(counts, letters[None])


def _learn_strength(observed: Array, toward: Array, held: _HeldOut) -> float:
    """Average the log strength by likelihood: its maximum is erratic on few rows."""
    own, totals, target = observed[held.cells], observed.sum(axis=1), toward[held.cells]
    log_likelihoods = [
        held.weights @ np.log((own + strength * target) / (totals + strength))
        for strength in _STRENGTHS
    ]
    return float(np.exp(softmax(log_likelihoods) @ np.log(_STRENGTHS)))


def _held_out_mixture(
    tree: TreePosterior, observed: list[Array], held: _HeldOut
) -> Array:
    """Predict each row with the mixture of the other rows, from the leaves up."""
    lengths = known_lengths(held.suffixes)
    path = list(descend(tree.counts.levels, held.suffixes))
    mixture = _shares(observed[-1] + tree.alpha)
    for depth in reversed(range(tree.counts.depth)):
        as_leaf = _shares(observed[depth] + tree.alpha)
        stop = tree.nodes[depth].stop[path[depth]]
        # Bayes' rule in reverse: divide out what the row told of stopping here.
        for_leaf = stop / as_leaf[held.cells] ** held.own_weights
        for_split = (1 - stop) / mixture[held.cells] ** held.own_weights
        stop = np.where(lengths <= depth, 1, for_leaf / (for_leaf + for_split))[:, None]
        mixture = stop * as_leaf + (1 - stop) * mixture
    return mixture


def _learn_powers(terms: Array, neutral: Array, held: _HeldOut) -> Array:
    """Maximise the concave penalised likelihood of ``softmax(powers @ terms)``."""
    scale = held.weights.sum() + _POWER_PRECISION
    flat = terms.reshape(len(terms), -1)

    def loss_and_gradient(powers: Array) -> tuple[float, Array]:
        logs = log_softmax((powers @ flat).reshape(terms.shape[1:]), axis=1)
        errors = np.exp(logs)
        errors[held.cells] -= 1
        pull = _POWER_PRECISION * (powers - neutral)
        loss = pull @ (powers - neutral) / 2 - held.weights @ logs[held.cells]
        gradient = pull + flat @ (errors * held.weights[:, None]).ravel()
        return loss / scale, gradient / scale

    # A negative power would only exploit that leaving a row out lowers its own class.
    return minimize(
        loss_and_gradient,
        neutral,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * len(neutral),
        options={"ftol": 1e-13, "gtol": 1e-8},
    ).x
