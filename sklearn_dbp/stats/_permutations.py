"""Permute the levels, and find G squared for each permutation."""

import math

import numpy as np
from scipy.special import gammaln

from .._arrays import Array, factorize_rows, tally
from .._messages import warn
from .._posterior.dirichlet import n_log_n
from ._resampling import Resampling

_ENTRIES_AT_ONCE = 2**20
_FEWEST_PERMUTATIONS = 21  # distinct ones, for any p-value to be below 0.05


def permuted_statistics(
    contexts: Array,
    outcomes: Array,
    levels: Array,
    sequence_numbers: Array,
    resampling: Resampling,
) -> Array:
    """Take each row's word, letter, level and sequence."""
    units, pools, unit_levels = _units(contexts, levels, sequence_numbers)
    cells = factorize_rows([contexts, outcomes], len(levels))[1]
    n_levels = levels.max() + 1

    # G squared is twice the sum of n log n over the cells of the levels' tables, less
    # that over their words, less the same two sums for the pooled table.
    margins = []
    for sign, column in (1, cells), (-1, contexts):
        examples, numbers = factorize_rows([units, column], len(units))
        margins.append((sign, units[examples], column[examples], np.bincount(numbers)))
    pooled = n_log_n(np.bincount(cells)).sum() - n_log_n(np.bincount(contexts)).sum()

    size = len(margins[0][1])
    cost = 15 * size + 25 * len(pools)  # as timed
    n_resamples = resampling.count(cost, f"Permuting {len(levels):,} letters")
    rng = resampling.rng

    batch = max(1, _ENTRIES_AT_ONCE // size)
    gains = []
    for done in range(0, n_resamples, batch):
        n_draws = min(batch, n_resamples - done)

        # The pools are whole numbers in order, so a random fraction shuffles within
        # each.
        permuted = unit_levels[np.argsort(pools + rng.random((n_draws, len(pools))))]
        permuted += n_levels * np.arange(n_draws)[:, None]

        gain = np.zeros(n_draws)
        for sign, holders, places, counts in margins:
            width = int(places.max()) + 1
            keys = (permuted[:, holders] * width + places).ravel()
            n_cells = n_levels * width
            keys, totals = tally(keys, n_draws * n_cells, np.tile(counts, n_draws))
            gain += sign * np.bincount(keys // n_cells, n_log_n(totals), n_draws)
        gains.append(gain)
    return 2 * (np.concatenate(gains) - pooled)


def _units(
    contexts: Array, levels: Array, sequence_numbers: Array
) -> tuple[Array, Array, Array]:
    """Return each row's unit, and each unit's pool, in order, and level.

    The levels are permuted among the units of a pool. The sequences that keep to one
    level are units of one pool. In any other, the rows after each word form a pool.
    """
    examples, sequences = factorize_rows([sequence_numbers], len(sequence_numbers))
    sequence_levels = levels[examples].astype(np.intp)
    changes = np.bincount(sequences, sequence_levels[sequences] != levels) > 0

    is_split = changes[sequences]
    n_whole = np.bincount(sequence_levels[~changes])
    pools = is_split * (
        1 + factorize_rows([sequence_numbers, contexts], len(sequence_numbers))[1]
    )

    if not changes.any() and n_whole.max() > 1:
        _warn_of_few_permutations(n_whole[n_whole > 0])
    elif not changes.any():
        # With one sequence for each level, the question is whether those two differ.
        is_split = ~is_split
        pools = contexts

    members = np.where(is_split, np.arange(len(sequence_numbers)), sequences)
    examples, units = factorize_rows([pools, members], len(sequence_numbers))
    return units, pools[examples], levels[examples].astype(np.intp)


def _warn_of_few_permutations(n_units: Array) -> None:
    # Swapping two levels of one size gives the same statistic.
    alike = np.unique(n_units, return_counts=True)[1]
    log_n_alike = gammaln(np.append(n_units, alike) + 1).sum()
    log_n_ways = gammaln(n_units.sum() + 1) - log_n_alike
    if log_n_ways < math.log(_FEWEST_PERMUTATIONS - 0.5):
        warn(
            f"The {n_units.sum()} sequences can be permuted in only "
            f"{math.exp(log_n_ways):.0f} ways, so the exact p-value cannot be below "
            f"{math.exp(-log_n_ways):.2g}. Pass more sequences, such as four for each "
            f"level."
        )
