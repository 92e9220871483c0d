"""Learn the back-off's settings from the likelihood of held-out rows."""

from functools import cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from .._counts.words import is_complete
from .._typing import Array
from .backoff import Backoff, Visit
from .held_out import HeldOut

# The prior is normal in the log of a strength and the log-odds of the other two. It is
# wide for all the lengths together, and narrow from one length to the next.
_SPREADS, _STEP = (3.0, 2.0, 2.0), 0.5
# A later start may be longer than any seen. So each start also counts as this much of
# a row without its own stage, or the other stages would never be learnt on a panel.
_AS_UNSEEN_START = 0.5


def learn_backoff(visits: list[Visit], base: Array, held: HeldOut) -> Backoff:
    n_stages = len(held.suffixes) + 2
    own, every = _counts_by_stage(visits, held, n_stages)
    means, roots = _prior(n_stages)
    without_start = _AS_UNSEEN_START * held.weights * ~is_complete(held.suffixes)
    scale = held.weights.sum() + 10

    def settings(standard: Array) -> tuple[Array, Array, Array]:
        free = np.clip(means + (roots @ standard.reshape(3, -1, 1))[:, :, 0], -30, 30)
        return np.exp(free[0]), expit(free[1]), expit(free[2])

    def loss_and_gradient(standard: Array) -> tuple[float, Array]:
        strengths, discounts, raw_shares = settings(standard)
        s, d, r = strengths[:, None], discounts[:, None], raw_shares[:, None]
        totals = every[1] + r * every[0] + s
        kept = (own[1] + r * own[0] - d * own[2]) / totals
        handed_on = (s + d * every[2]) / totals
        chances = np.empty((n_stages + 1, len(held)))
        chances[0] = base[held.outcomes]
        for stage in range(n_stages):
            chances[stage + 1] = kept[stage] + handed_on[stage] * chances[stage]
        plain, final = np.maximum(chances[-2:], 1e-200)
        # What the log-likelihood gains from each stage's numerator, from the last back.
        gains = np.empty_like(totals)
        gains[-1] = held.weights / final
        gains[-2] = gains[-1] * handed_on[-1] + without_start / plain
        for stage in range(n_stages - 2, 0, -1):
            gains[stage - 1] = gains[stage] * handed_on[stage]
        gains /= totals
        before, after = chances[:-1], chances[1:]
        changes = before - after, every[2] * before - own[2], own[0] - every[0] * after
        slopes = np.array([np.einsum("sn,sn->s", gains, each) for each in changes])
        slopes *= [
            strengths,
            discounts * (1 - discounts),
            raw_shares * (1 - raw_shares),
        ]
        fit = held.weights @ np.log(final) + without_start @ np.log(plain)
        gradient = standard - (slopes[:, None] @ roots).ravel()
        return (standard @ standard / 2 - fit) / scale, gradient / scale

    options = {"ftol": 1e-6, "gtol": 1e-6, "maxiter": 60}
    start = np.zeros(means.size)
    found = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options
    )
    return Backoff(*settings(found.x))


def _counts_by_stage(visits: list[Visit], held: HeldOut, n_stages: int) -> Array:
    """Return the counts of each row's own letter, and of all letters, at each stage.

    Each is three arrays: the raw count less the continued, the continued, and t.
    """
    own, every = both = np.zeros((2, 3, n_stages, len(held)))
    for visit in visits:
        is_own = np.flatnonzero(visit.classes == held.outcomes.take(visit.owners))
        holders = visit.owners.take(is_own)
        kinds = visit.raw - visit.continued, visit.continued, np.minimum(visit.raw, 1)
        for kind, values in enumerate(kinds):
            every[kind, visit.stage] += np.bincount(visit.owners, values, len(held))
            own[kind, visit.stage][holders] = values.take(is_own)
    return both


@cache
def _prior(n_stages: int) -> tuple[Array, Array]:
    """Return the means of the three settings, and the roots of their covariances."""
    lengths = np.arange(n_stages)
    # Longer words are expected to matter less and less.
    means = np.array(
        [2.0 + np.minimum(lengths, 12), np.full(n_stages, -1.0), 0 * lengths]
    )
    means[0, 0], means[0, -1] = 1.0, 2.0
    roots = np.zeros((3, n_stages, n_stages))
    roots[:, 1:-1, 1:-1] = _STEP * np.tri(n_stages - 2)
    for root, spread in zip(roots, _SPREADS, strict=True):
        root[1:-1, 1] = root[0, 0] = root[-1, -1] = (
            spread  # the root and start stand alone
        )
    return means, roots
