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
from typing import Any, NamedTuple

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


class Derivatives(NamedTuple):
    """A row's slope in a stage's s, d or r is its gain times that setting's change."""

    log_likelihood: float
    gains: Array
    changes: list[Array]
    by_smoothing: Array  # the rows' slopes in its standard number, if there is one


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

    def derivatives(self, backoff: Backoff) -> Derivatives:
        proba, passed_back, totals = self.proba(backoff)
        fit = self.weights @ np.log(proba[-1])
        if np.ndim(self.without_start):
            fit += self.without_start @ np.log(proba[-2])

        # The slope of the fit in each stage's result, from the last stage back.
        gains = np.empty_like(totals)
        gains[-1] = self.weights / proba[-1]
        gains[-2] = gains[-1] * passed_back[-1] + self.without_start / proba[-2]
        for stage in range(len(gains) - 2, 0, -1):
            gains[stage - 1] = gains[stage] * passed_back[stage]
        gains /= totals

        # The four derivatives at the head of this module, less their divisor C + s.
        before, after = proba[:-1], proba[1:]
        by_strength = before - after
        by_discount = self.every.tables * before - self.own.tables
        by_share = self.own.extra - self.every.extra * after
        changes = [by_strength, by_discount, by_share]
        if not backoff.smoothing:
            return Derivatives(float(fit), gains, changes, gains[:0])

        own_slopes, total_slopes = backoff.smoothed_slopes(self.own[-2], self.every[-2])
        change = own_slopes - total_slopes * after[-2]
        by_smoothing = constants.SMOOTHING_SIGMA * gains[-2] * change
        return Derivatives(float(fit), gains, changes, by_smoothing[None])


def marginalise(rows: ScoredRows) -> tuple[Backoff, float]:
    """Return the best hyperparameters, and the log-likelihood integrated over them.

    It is Laplace's method, with the Hessian approximated by the outer product of the
    rows' gradients (Berndt, Hall, Hall and Hausman, 1974). The same matrix gives the
    Newton steps. The rows must each have a weight of 1.
    """
    _, roots = _prior(len(rows.own.tables))
    standard = np.zeros(3 * len(roots[0]) + 1)
    trial = standard
    log_posterior = -np.inf

    for _ in range(_MOST_STEPS):
        # Take the trial if it is no worse, or else halve the step.
        backoff = _backoff_at(trial)
        fit, gains, changes, by_smoothing = rows.derivatives(backoff)
        if fit - trial @ trial / 2 < log_posterior:
            trial = (trial + standard) / 2
            continue
        standard = trial
        log_posterior = float(fit - trial @ trial / 2)

        # The chain rule takes the rows' slopes to the standard normal numbers, whose
        # prior adds minus themselves to the gradient, and the identity to the Hessian.
        slopes = np.vstack([*(gains * each for each in changes), by_smoothing])
        jacobian = block_diag(*(roots * _link_slopes(backoff)[:, :, None]), 1)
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
    roots = _prior(n_stages)[1]
    n_rows = rows.weights.sum() + 10  # and a few more, lest tiny weights blow it up

    def loss_and_gradient(standard: Array) -> tuple[float, Array]:
        backoff = _backoff_at(standard)
        fit, gains, changes, by_smoothing = rows.derivatives(backoff)

        # Sum the slopes over the rows, and take them to the standard numbers.
        slopes = np.array([np.einsum("sn,sn->s", gains, each) for each in changes])
        slopes = ((slopes * _link_slopes(backoff))[:, None] @ roots).ravel()
        slopes = np.append(slopes, by_smoothing.sum(axis=1))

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
    free = means + (roots @ standard[: 3 * n_stages].reshape(3, -1, 1))[:, :, 0]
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


def _link_slopes(backoff: Backoff) -> Array:
    """Return the slopes of exp and expit, which gave the settings."""
    d = backoff.discounts
    r = backoff.raw_shares
    return np.array([backoff.strengths, d * (1 - d), r * (1 - r)])


@cache
def _prior(n_stages: int) -> tuple[Array, Array]:
    """Return the means of the three settings, and the roots of their covariances."""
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
    return means, roots
