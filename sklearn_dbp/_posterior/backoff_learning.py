"""Learn the back-off's settings from the likelihood of held-out rows.

For one row and its own letter, the formula of `backoff.py` is a recursion over stages:

    after = (c - d t + (s + d T) before) / (C + s)
    c = continued + r extra        where extra = raw - continued, and C likewise

Differentiating the quotient, and writing `after` for it where it recurs, gives

    (C + s) d after / d s = before - after
    (C + s) d after / d d = T before - t
    (C + s) d after / d r = own extra - all extra * after

Each later stage multiplies these by the share that it hands on, (s + d T) / (C + s).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from .._arrays import Array
from .._counts.words import is_complete
from .backoff import Backoff, Visit
from .held_out import HeldOut

# The prior is normal in the log of a strength and the log-odds of the other two. It is
# wide for all the lengths together, and narrow from one length to the next.
_SPREADS, _STEP = (3.0, 2.0, 2.0), 0.5
# A later start may be longer than any seen. So each start also counts as this much of
# a row without its own stage, or the other stages would never be learnt on a panel.
_AS_UNSEEN_START = 0.5
# The loss is for one row, so this stops within about a millionth of a nat a row.
_STOPPING = {"ftol": 1e-6, "gtol": 1e-6, "maxiter": 60}
_TINY = 1e-200  # a floor on a chance, which leaves room to divide by it


@dataclass(frozen=True, eq=False)
class _Tallies:
    """Counts that the held-out rows meet, each of shape (n_stages, n_rows)."""

    extra: Array
    continued: Array
    tables: Array  # t, or T


def learn_backoff(visits: list[Visit], base: Array, held: HeldOut) -> Backoff:
    n_stages = len(held.suffixes) + 2
    own, every = _tally(visits, held, n_stages)
    means, roots = _prior(n_stages)
    without_start = _AS_UNSEEN_START * held.weights * ~is_complete(held.suffixes)
    n_rows = held.weights.sum() + 10  # and a few more, lest tiny weights blow it up

    def settings(standard: Array) -> tuple[Array, Array, Array]:
        """Map numbers whose prior is standard normal to s, d and r."""
        free = means + (roots @ standard.reshape(3, -1, 1))[:, :, 0]
        log_strengths, discount_odds, share_odds = np.clip(free, -30, 30)
        return np.exp(log_strengths), expit(discount_odds), expit(share_odds)

    def loss_and_gradient(standard: Array) -> tuple[float, Array]:
        s, d, r = (each[:, None] for each in settings(standard))
        totals = every.continued + r * every.extra + s
        kept = (own.continued + r * own.extra - d * own.tables) / totals
        handed_on = (s + d * every.tables) / totals
        chances = np.empty((n_stages + 1, len(held)))
        chances[0] = base[held.outcomes]
        for stage in range(n_stages):
            chances[stage + 1] = kept[stage] + handed_on[stage] * chances[stage]
        before_start, final = np.maximum(chances[-2:], _TINY)
        fit = held.weights @ np.log(final) + without_start @ np.log(before_start)

        # The slope of the fit in each stage's result, from the last stage back.
        gains = np.empty_like(totals)
        gains[-1] = held.weights / final
        gains[-2] = gains[-1] * handed_on[-1] + without_start / before_start
        for stage in range(n_stages - 2, 0, -1):
            gains[stage - 1] = gains[stage] * handed_on[stage]
        gains /= totals
        before, after = chances[:-1], chances[1:]
        by_strength = before - after
        by_discount = every.tables * before - own.tables
        by_share = own.extra - every.extra * after
        changes = by_strength, by_discount, by_share
        slopes = np.array([np.einsum("sn,sn->s", gains, each) for each in changes])
        slopes *= np.hstack([s, d * (1 - d), r * (1 - r)]).T  # through exp and expit
        gradient = standard - (slopes[:, None] @ roots).ravel()
        return (standard @ standard / 2 - fit) / n_rows, gradient / n_rows

    start = np.zeros(means.size)
    found = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options=_STOPPING
    )
    return Backoff(*settings(found.x))


def _tally(
    visits: list[Visit], held: HeldOut, n_stages: int
) -> tuple[_Tallies, _Tallies]:
    """Return the counts of each row's own letter, and those of all the letters."""
    own, every = np.zeros((2, 3, n_stages, len(held)))
    for visit in visits:
        is_own = np.flatnonzero(visit.classes == held.outcomes.take(visit.owners))
        holders = visit.owners.take(is_own)
        kinds = visit.raw - visit.continued, visit.continued, np.minimum(visit.raw, 1)
        for kind, values in enumerate(kinds):
            every[kind, visit.stage] += np.bincount(visit.owners, values, len(held))
            own[kind, visit.stage][holders] = values.take(is_own)
    return _Tallies(*own), _Tallies(*every)


@cache
def _prior(n_stages: int) -> tuple[Array, Array]:
    """Return the means of the three settings, and the roots of their covariances."""
    # Longer words are expected to matter less, so each needs e times the counts of the
    # one before to be heard. By 12 letters that is a million, which is enough.
    log_strengths = 2.0 + np.minimum(np.arange(n_stages), 12)
    log_strengths[0], log_strengths[-1] = 1.0, 2.0  # the root and a start soon count
    # A discount of about a quarter, and an even blend of the two counts.
    means = np.array([log_strengths, np.full(n_stages, -1.0), np.zeros(n_stages)])
    # The lengths follow a random walk. The root and the start stand alone.
    roots = np.zeros((3, n_stages, n_stages))
    roots[:, 1:-1, 1:-1] = _STEP * np.tri(n_stages - 2)
    for root, spread in zip(roots, _SPREADS, strict=True):
        root[1:-1, 1] = root[0, 0] = root[-1, -1] = spread
    return means, roots
