"""Array operations that NumPy lacks, or does by sorting where bins are quicker."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

Array: TypeAlias = NDArray[Any]

BLOCK_ENTRIES = 2**20  # numbers in a temporary array that is worked on at once


def is_dense(n_possible: int, n_keys: int) -> bool:
    """Whether a bin for each possible key is cheaper than sorting."""
    return n_possible <= 4 * n_keys + 1024


def tally(
    keys: Array, n_possible: int, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return the distinct keys, sorted, and their total weights, which are positive."""
    if len(keys) == 0:
        return keys, np.empty(0)

    if is_dense(n_possible, len(keys)):
        totals = np.bincount(keys, weights)
        distinct = np.flatnonzero(totals > 0)
        return distinct, totals[distinct].astype(np.float64, copy=False)

    if weights is None:
        distinct, totals = np.unique(keys, return_counts=True)
        return distinct, totals.astype(np.float64)

    # Counts being merged are a few sorted runs, which a stable sort joins quickly.
    nearly_sorted = np.count_nonzero(keys[1:] < keys[:-1]) < 64
    order = np.argsort(keys, kind="stable" if nearly_sorted else None)
    keys = keys[order]
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    totals = np.add.reduceat(weights[order], firsts)
    return keys[firsts[totals > 0]], totals[totals > 0]


def factorize_keys(keys: Array, n_possible: int) -> tuple[Array, Array]:
    """Return the distinct keys, sorted, and the position of each key among them."""
    if not is_dense(n_possible, len(keys)):
        return np.unique(keys, return_inverse=True)

    keys = keys.astype(np.intp, copy=False)
    present = np.zeros(n_possible, dtype=bool)
    present[keys] = True
    if present.all():
        return np.arange(n_possible), keys
    return np.flatnonzero(present), (np.cumsum(present) - 1).take(keys)


def factorize_values(values: Array) -> tuple[Array, Array]:
    """Do as ``np.unique(return_inverse=True)``, with no sort if they lie on a grid."""
    if values.dtype.kind not in "iuMm" or not values.dtype.isnative or not len(values):
        return np.unique(values, return_inverse=True)

    whole = values.view(np.int64) if values.dtype.kind in "Mm" else values
    low = whole.min()
    span = int(whole.max()) - int(low)
    if span >= 2**63:
        return np.unique(values, return_inverse=True)

    ticks = np.subtract(whole, low, dtype=np.int64, casting="unsafe")
    spacing = 1
    if not is_dense(span, len(ticks)):
        # Guess the grid from a sample, then check it on them all.
        spacing = int(np.gcd.reduce(ticks[:: 1 + len(ticks) // 1024], initial=span))
        offsets = ticks
        ticks = offsets // spacing
        if (ticks * spacing != offsets).any():
            return np.unique(values, return_inverse=True)

    distinct, numbers = factorize_keys(ticks, span // spacing + 1)
    return ((distinct * spacing).astype(whole.dtype) + low).view(values.dtype), numbers


def factorize_rows(columns: list[Array], n_rows: int) -> tuple[Array, Array]:
    """Number the distinct rows of `columns`. Return a row of each, and the numbers."""
    numbers = np.zeros(n_rows, dtype=np.intp)
    n_distinct = min(n_rows, 1)

    # Renumbering after each column keeps the keys from overflowing.
    for column in columns:
        values, codes = factorize_values(column)
        n_possible = n_distinct * len(values)
        keys, numbers = factorize_keys(numbers * len(values) + codes, n_possible)
        n_distinct = len(keys)

    examples = np.empty(n_distinct, dtype=np.intp)
    examples[numbers] = np.arange(n_rows)
    return examples, numbers


def factorize_hashes(hashes: Array) -> tuple[Array, Array]:
    """Number distinct 64-bit hashes, in no order. Return one row of each too."""
    # Their top bits choose among about 64 slots for each distinct hash in a sample.
    n_seen = len(np.unique(hashes[:: 1 + len(hashes) // 2**14]))
    n_bits = max((n_seen * 64).bit_length(), 1) if n_seen < 2**13 else 19
    slots = (hashes >> np.uint64(64 - n_bits)).view(np.int64)

    # One row of each slot wins it, and gives its hash the slot's number.
    winners = np.full(2**n_bits, -1, dtype=np.min_scalar_type(-len(hashes) - 1))
    winners[slots] = np.arange(len(hashes), dtype=winners.dtype)
    examples = winners[winners >= 0]
    numbers = (np.cumsum(winners >= 0, dtype=np.int32) - 1).take(slots)

    # The few hashes that lost a slot to another are sorted.
    losers = np.flatnonzero(hashes[examples].take(numbers) != hashes)
    _, firsts, among_losers = np.unique(
        hashes[losers], return_index=True, return_inverse=True
    )
    numbers[losers] = len(examples) + among_losers
    return np.append(examples, losers[firsts]), numbers


def stable_order(keys: Array, n_possible: int) -> Array:
    """Return the stable sorting order of keys from 0 to `n_possible` - 1."""
    if n_possible <= 2**16:  # NumPy sorts two-byte keys by radix
        return np.argsort(keys.astype(np.uint16), kind="stable")

    # Keys that are all distinct can each be put straight in its own slot.
    if is_dense(n_possible, len(keys)):
        dtype = np.min_scalar_type(-len(keys))
        slots = np.full(n_possible, -1, dtype=dtype)
        slots[keys] = np.arange(len(keys), dtype=dtype)
        order = slots[slots >= 0] if n_possible > len(keys) else slots
        if len(order) == len(keys) and order.min() >= 0:  # else keys were tied
            return order.astype(np.intp)

    return np.argsort(keys, kind="stable")


def rows_of_each(keys: Array) -> list[Array]:
    """Return the rows that have each distinct key, in the order of the keys."""
    if len(keys) == 0:
        return []
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def find(sorted_keys: Array, keys: Array) -> Array:
    """Return the position of each key in `sorted_keys`, or -1."""
    if len(sorted_keys) == 0:
        return np.full(len(keys), -1)
    found = np.searchsorted(sorted_keys, keys)
    return np.where(sorted_keys.take(found, mode="clip") == keys, found, -1)


def joined_ranges(firsts: Array, sizes: Array) -> Array:
    """Return ``range(first, first + size)`` for each pair, end to end."""
    shifts = (firsts + sizes - sizes.cumsum()).repeat(sizes)
    return shifts + np.arange(len(shifts))


def indicators(codes: Array, n_levels: int, values: Array | None = None) -> csr_matrix:
    """Mark each row's level with 1, or with its value. Level -1 has no mark."""
    known = codes >= 0
    data = np.ones(np.count_nonzero(known)) if values is None else values[known]
    starts = np.append(0, np.cumsum(known))
    return csr_matrix((data, codes[known], starts), (len(codes), n_levels))


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut rows of `width` numbers into blocks that take little memory."""
    size = max(1, BLOCK_ENTRIES // max(width, 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


def stratified_sample(weights: Array, most: int) -> tuple[Array, Array]:
    """Return all the entries, or a sample if they are many, and what each stands for.

    The seed is fixed, so that equal counts give equal models.
    """
    if len(weights) <= most:
        return np.arange(len(weights)), weights

    cumulative = np.cumsum(weights)
    spacing = cumulative[-1] / most
    marks = (np.arange(most) + np.random.default_rng(0).random(most)) * spacing
    picks = np.searchsorted(cumulative[:-1], marks)
    chosen, n_picks = np.unique(picks, return_counts=True)
    return chosen, n_picks * min(1.0, spacing)
