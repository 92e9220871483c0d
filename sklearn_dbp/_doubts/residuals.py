"""Test whether a word model's residuals clump together in groups or in time.

If the model is right, residuals are uncorrelated. The statistic adds up the products
of all pairs of residuals in the same block, which is the score test for a random
effect of the blocks. It needs no block to be large.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from .._arrays import number_values
from .._counts.words import distinct_histories
from .._typing import Array
from .part import Part

_N_LETTERS = 4  # the commonest, whose residuals are looked at
_FEWEST_PER_BLOCK = 5
# Together these leave a sound fit about a 2% chance of a false alarm.
_LEVELS = {"groups": 0.006, "persistence": 0.001, "drift": 0.012, "season": 0.004}
_CYCLES = (7, 12, 24)  # in steps, where there is no calendar; all divide 168


def clumps(part: Part, kinds: set[str]) -> dict[str, str]:
    """Return each of the `kinds` of block that the residuals clump in, described."""
    outcomes, lags = part.outcomes, part.suffixes.codes
    contexts = distinct_histories(lags, len(part.suffixes.labels))[1]
    shares = np.bincount(outcomes)
    commonest = np.argsort(-shares, kind="stable")[: min(len(shares) - 1, _N_LETTERS)]
    of_letters = _residuals(outcomes == commonest[:, None], contexts, part.weights)
    trials = [("drift", _by_era, of_letters), ("season", _by_cycle, of_letters)]
    if part.sequences.many:
        # Groups that differ only in how often they stay put look like memory too.
        of_repeats = _residuals((outcomes == lags[0])[None], contexts, part.weights)
        trials += [
            ("groups", _by_group, of_letters),
            ("persistence", _by_group, of_repeats),
        ]
    found = {}
    for kind, tests, residuals in trials:
        if kind not in kinds or len(residuals) == 0:
            continue
        if part.weights is not None:  # a copy of a group is another group
            residuals = residuals * part.weights ** (0.5 if tests is _by_group else 1)
        pvalues = {
            name: _pvalue(x, len(residuals)) for name, x in tests(part, residuals)
        }
        if pvalues and min(pvalues.values()) < _LEVELS[kind] / len(pvalues):
            found[kind] = min(pvalues, key=pvalues.__getitem__)
    return found


def _residuals(events: Array, contexts: Array, weights: Array | None) -> Array:
    """Return uncorrelated residuals of unit variance, of shape (n_kinds, n_rows)."""
    residuals, totals = events.astype(np.float64), np.bincount(contexts, weights)
    for each in residuals:
        counted = each if weights is None else each * weights
        each -= (np.bincount(contexts, counted) / totals).take(contexts)
    variances, axes = np.linalg.eigh(residuals @ residuals.T / len(contexts))
    kept = variances > max(0.01 * variances.max(initial=0), 1e-12)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ residuals


def _block_sums(residuals: Array, blocks: Array, n_blocks: int) -> Array:
    """Sum by block the residuals, their products, and their fourth powers."""
    products = (residuals[:, None] * residuals).reshape(-1, len(blocks))
    fourth = np.square(products[:: len(residuals) + 1].sum(axis=0))
    columns = (*residuals, *products, fourth)
    return np.array([np.bincount(blocks, column, n_blocks) for column in columns])


def _pvalue(sums: Array, width: int) -> float:
    """Compare the statistic with a chi-squared that has its first three moments."""
    totals, flat, fourth = sums[:width], sums[width:-1], sums[-1].sum()
    covariances = flat.T.reshape(-1, width, width)
    squares = covariances @ covariances
    trace, second = flat[:: width + 1].sum(), np.vdot(flat, flat)
    if second <= 1.001 * fourth:  # no block has two residuals to speak of
        return 1.0
    # The residuals sum to zero, which takes this much from the products.
    excess = np.vdot(totals, totals) - trace + (second - fourth) * width / trace
    freedom = second**3 / np.vdot(squares, covariances) ** 2
    return float(
        chdtrc(freedom, max(freedom + excess * np.sqrt(freedom / (second - fourth)), 0))
    )


def _by_group(part: Part, residuals: Array) -> Iterator[tuple[str, Array]]:
    if part.groups[-1] > 0:
        yield "group", _block_sums(residuals, part.groups, part.groups[-1] + 1)


def _by_era(part: Part, residuals: Array) -> Iterator[tuple[str, Array]]:
    distinct, ranks = number_values(part.times)
    n_rows = len(ranks)
    counts = [n for n in (2, 8, 32, 128, 512) if n * _FEWEST_PER_BLOCK <= n_rows]
    counts = [n for n in counts if n < 4 * len(distinct)]
    if len(distinct) > 1 and counts:
        sums = _block_sums(residuals, ranks * counts[-1] // len(distinct), counts[-1])
        for n in counts:
            yield (
                f"{min(n, len(distinct))} blocks",
                sums.reshape(len(sums), n, -1).sum(axis=2),
            )


def _by_cycle(part: Part, residuals: Array) -> Iterator[tuple[str, Array]]:
    times = part.times
    if times.dtype.kind == "M":
        hours = times.astype("datetime64[h]").astype(np.int64)
        span = np.ptp(hours) / 24
        if span > 700:
            months = times.astype("datetime64[M]").astype(np.int64) % 12
            yield "month of the year", _block_sums(residuals, months, 12)
        week = _block_sums(residuals, hours % 168, 168).reshape(-1, 7, 24)
        if span >= 27:
            yield "day of the week", week.sum(axis=2)
        if span >= 3.9 and np.ptp(hours % 24) > 0:
            yield "hour of the day", week.sum(axis=1)
    elif times.dtype.kind in "iuf":
        steps = (times - times.min()).astype(np.int64)
        steps //= max(np.gcd.reduce(steps[:999]), 1)
        sums = _block_sums(residuals, steps % 168, 168)
        for period in _CYCLES:
            if (
                steps.max() >= 4 * period
                and len(steps) >= 4 * _FEWEST_PER_BLOCK * period
            ):
                yield (
                    f"cycle of {period} steps",
                    sums.reshape(len(sums), -1, period).sum(axis=1),
                )
