"""Learn the back-off's hyperparameters, from rows that other rows predict.

For one row and its own letter, the formula of `pitman_yor.py` is a recursion over
stages:

    after = (c - d t + (s + d T) before) / (C + s)
    c = continued + r extra        where extra = raw - continued, and C likewise

Differentiating the quotient, and writing `after` for it where it recurs, gives

    (C + s) d after / d s = before - after
    (C + s) d after / d d = T before - t
    (C + s) d after / d r = own extra - all extra * after
    (C + s) d after / d a = d c / d a - after d C / d a        at the whole word's stage

Each later stage multiplies these by its back-off weight, (s + d T) / (C + s).
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import expit

from ..._arrays import Array
from ..._counts.words import is_complete
from . import constants
from .held_out import HeldOut
from .pitman_yor import Backoff, StageCounts, Tallies

# The loss is for one row, so this stops within about a millionth of a nat a row.
_STOPPING = {"ftol": 1e-6, "gtol": 1e-6, "maxiter": 60}
_LEAST_GAIN = 0.02  # in nats, of a Newton step on an evidence
_MOST_STEPS = 100  # it takes about ten
_TINY = 1e-200  # a floor on a probability, which leaves room to divide by it


@dataclass(frozen=True, eq=False)
class ScoredRows:
    """The counts that each row meets at each stage, of shape (n_stages, n_rows)."""

    own: Tallies  # of its letter
    every: Tallies  # of all the letters
    base: Array  # its letter's probability before the first stage
    weights: Array
    without_start: Any = 0.0  # the weight of its probability before the last stage

    @classmethod
    def left_out(
        cls, visits: list[StageCounts], base: Array, held: HeldOut
    ) -> "ScoredRows":
        own, every = np.zeros((2, 3, len(held.suffixes) + 2, len(held)))
        for visit in visits:
            is_own = np.flatnonzero(visit.classes == held.outcomes.take(visit.owners))
            for kind, values in enumerate(vars(visit.tallies).values()):
                every[kind, visit.stage] += np.bincount(visit.owners, values, len(held))
                own[kind, visit.stage][visit.owners.take(is_own)] = values.take(is_own)

        is_start = ~is_complete(held.suffixes)
        return cls(
            own=Tallies(*own),
            every=Tallies(*every),
            base=base[held.outcomes],
            weights=held.weights,
            without_start=constants.UNSEEN_START_WEIGHT * held.weights * is_start,
        )

    def proba(self, backoff: Backoff) -> tuple[Array, Array, Array]:
        """Return the predictions around each stage, its back-off weight and C + s."""
        kept, passed_back, totals = backoff.shares(np.s_[:, None], self.own, self.every)
        if backoff.smoothing:
            smoothed = backoff.smoothed(self.own[-2], self.every[-2])
            kept[-2], passed_back[-2], totals[-2] = backoff.shares(-2, *smoothed)

        proba = np.empty((len(kept) + 1, len(self.base)))
        proba[0] = self.base
        for stage in range(len(kept)):
            proba[stage + 1] = kept[stage] + passed_back[stage] * proba[stage]
        return np.maximum(proba, _TINY, out=proba), passed_back, totals

    def log_likelihood(self, proba: Array) -> float:
        fit = self.weights @ np.log(proba[-1])
        if np.ndim(self.without_start):
            fit += self.without_start @ np.log(proba[-2])
        return float(fit)

    def slopes(
        self, backoff: Backoff, proba: Array, passed_back: Array, totals: Array
    ) -> Array:
        """Return each row's, in every stage's s, d and r, and then in any smoothing."""

        # The slope of the fit in each stage's result, from the last stage back.
        gains = np.empty_like(totals)
        gains[-1] = self.weights / proba[-1]
        gains[-2] = gains[-1] * passed_back[-1] + self.without_start / proba[-2]
        for stage in range(len(gains) - 2, 0, -1):
            gains[stage - 1] = gains[stage] * passed_back[stage]
        gains /= totals

        # The four derivatives at the head of this module. The gains hold their divisor.
        before, after = proba[:-1], proba[1:]
        slopes = np.empty((3 * len(gains) + bool(backoff.smoothing), gains.shape[1]))
        changes = slopes[: 3 * len(gains)].reshape(3, *gains.shape)
        np.subtract(before, after, out=changes[0])
        np.subtract(self.every.tables * before, self.own.tables, out=changes[1])
        np.subtract(self.own.extra, self.every.extra * after, out=changes[2])
        changes *= gains

        if backoff.smoothing:
            own, total = backoff.smoothed_slopes(self.own[-2], self.every[-2])
            slopes[-1] = gains[-2] * (own - total * after[-2])
        return slopes


def marginalise(rows: ScoredRows) -> tuple[Backoff, float]:
    """Return the best hyperparameters, and the log-likelihood integrated over them.

    It is Laplace's method, with the Hessian approximated by the outer product of the
    rows' gradients (Berndt, Hall, Hall and Hausman, 1974). The same matrix gives the
    Newton steps. The rows must each have a weight of 1.
    """
    standard = np.zeros(3 * len(rows.own.tables) + 1)
    trial = standard
    log_posterior = -np.inf

    for _ in range(_MOST_STEPS):
        # Take the trial if it is no worse, or else halve the step.
        backoff = _backoff_at(trial)
        stages = rows.proba(backoff)
        fit = rows.log_likelihood(stages[0])
        if fit - trial @ trial / 2 < log_posterior:
            trial = (trial + standard) / 2
            continue
        standard = trial
        log_posterior = float(fit - trial @ trial / 2)

        # The chain rule takes the rows' slopes to the standard normal numbers, whose
        # prior adds minus themselves to the gradient, and the identity to the Hessian.
        slopes = rows.slopes(backoff, *stages)
        jacobian = _jacobian(backoff)
        gradient = slopes.sum(axis=1) @ jacobian - standard
        hessian = jacobian.T @ (slopes @ slopes.T) @ jacobian + np.eye(len(standard))

        step = np.linalg.solve(hessian, gradient)
        if step @ gradient / 2 < _LEAST_GAIN:
            break
        trial = standard + step

    log_evidence = log_posterior - np.linalg.slogdet(hessian)[1] / 2
    return _backoff_at(standard), float(log_evidence)


def learn_backoff(rows: ScoredRows, smooths: bool) -> Backoff:
    """Find the likeliest settings, as numbers whose prior is standard normal."""
    n_stages = len(rows.own.tables)
    n_rows = rows.weights.sum() + 10  # and a few more, lest tiny weights blow it up

    def loss_and_gradient(standard: Array) -> tuple[float, Array]:
        backoff = _backoff_at(standard)
        stages = rows.proba(backoff)
        fit = rows.log_likelihood(stages[0])

        slopes = rows.slopes(backoff, *stages).sum(axis=1) @ _jacobian(backoff)
        return (standard @ standard / 2 - fit) / n_rows, (standard - slopes) / n_rows

    start = np.zeros(3 * n_stages + smooths)
    found = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options=_STOPPING
    )
    return _backoff_at(found.x)


def _backoff_at(standard: Array) -> Backoff:
    """Map standard normal numbers, three a stage and one for any smoothing."""
    n_stages, smooths = divmod(len(standard), 3)
    means, roots = _prior(n_stages)
    free = means + (roots[:-1, : len(standard)] @ standard).reshape(3, -1)
    log_strengths, discount_odds, share_odds = np.clip(free, -30, 30)

    smoothing = 0.0
    if smooths:
        log_smoothing = (
            constants.SMOOTHING_MEAN + constants.SMOOTHING_SIGMA * standard[-1]
        )
        smoothing = float(np.exp(np.clip(log_smoothing, -30, 30)))

    return Backoff(
        strengths=np.exp(log_strengths),
        discounts=expit(discount_odds),
        raw_shares=expit(share_odds),
        smoothing=smoothing,
    )


def _jacobian(backoff: Backoff) -> Array:
    """Return the settings' slopes in the standard numbers, through exp and expit."""
    d = backoff.discounts
    r = backoff.raw_shares
    smoothing = [1.0] * bool(backoff.smoothing)  # whose slopes are in its log already
    links = np.concatenate([backoff.strengths, d * (1 - d), r * (1 - r), smoothing])
    return links[:, None] * _prior(len(d))[1][: len(links), : len(links)]


@cache
def _prior(n_stages: int) -> tuple[Array, Array]:
    """Return the means of the three settings, and the root of all the covariances."""
    # Longer words are expected to matter less, so each needs e times the counts of the
    # one before to have the same weight, up to a million at 12 letters.
    log_strengths = constants.LOG_STRENGTH + np.minimum(np.arange(n_stages), 12)
    log_strengths[[0, -1]] = 1.0, 2.0  # the root and a start soon count

    # A discount of about a quarter, and an even blend of the two counts.
    discount_odds = np.full(n_stages, constants.DISCOUNT_LOG_ODDS)
    means = np.array([log_strengths, discount_odds, np.zeros(n_stages)])

    # The lengths follow a random walk. The root and the start stand alone.
    roots = np.zeros((3, n_stages, n_stages))
    roots[:, 1:-1, 1:-1] = constants.STEP_SIGMA * np.tri(n_stages - 2)
    for root, sigma in zip(roots, constants.COMMON_SIGMAS, strict=True):
        root[1:-1, 1] = root[0, 0] = root[-1, -1] = sigma
    return means, block_diag(*roots, constants.SMOOTHING_SIGMA)
