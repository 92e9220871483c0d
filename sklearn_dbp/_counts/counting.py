"""Count rows and sequences a chunk at a time, in bounded memory and in parallel."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._arrays import Array
from .._input.labels.alphabet import MISSING, same_labels
from .._input.labels.coding import Coded, Values, concatenate
from .._input.sequences import Letters
from .._limits import require_memory
from .._parameters import DEFAULT_N_LAGS
from .counts import Counts
from .fast import bits, window_bins
from .fast.window_bins import WindowBins

CHUNK_SIZE = 2**23  # letters coded at once
BATCH_SIZE = 2**22  # keys sorted at once
MIN_JOB_SIZE = 2**10  # rows worth a worker
_MIN_MERGE_SIZE = 2**15  # cells worth a merge
_BATCH_LETTERS = 2**27  # long words come in smaller batches
_LOOK_AHEAD = 2**15  # letters that show how often long words recur

NO_LETTERS = Coded(np.empty(0, dtype=np.int8), np.empty(0))


def count_rows(
    histories: Coded, outcomes: Coded, weights: Array | None, n_jobs: int | None = 1
) -> Counts:
    def cut(start: int, stop: int) -> tuple[Any, ...]:
        part = _cut_rows(histories, outcomes, weights, start, stop)
        return tuple(map(_sendable, part))

    if effective_n_jobs(n_jobs) == 1:
        return _count_batches(histories, outcomes, weights)
    return _share_out(_count_batches, cut, len(outcomes), n_jobs)


def count_letters(
    letters: Letters, depth: int, before: Coded = NO_LETTERS, n_jobs: int | None = 1
) -> Counts:
    """Count every letter under the `depth` before it. `before` precedes the first."""

    def cut(start: int, stop: int) -> tuple[Any, ...]:
        part = letters.cut(start, stop)
        if len(part) < len(letters):
            values = _sendable(part.values)
            weights = _sendable(part.weights)
            part = replace(part, values=values, weights=weights)
        return part, letters_before(letters, start, depth, before)

    if depth > DEFAULT_N_LAGS and len(letters) * depth > _BATCH_LETTERS:
        _look_ahead(letters, depth)
    return _share_out(_count_chunks, cut, len(letters), n_jobs)


def letters_before(letters: Letters, position: int, depth: int, before: Coded) -> Coded:
    """Return the `depth` letters before `position`, missing ones included."""
    # Nothing before the latest break counts.
    earlier = Coded(np.full(depth, MISSING, dtype=np.int8), before.labels)
    first = position - depth
    if (n_breaks := np.searchsorted(letters.breaks, position, side="right")) > 0:
        first = max(first, letters.breaks[n_breaks - 1])
        before = NO_LETTERS

    parts = [earlier, before]
    if position > 0:
        recent = letters.cut(max(first, 0), position)
        parts.append(recent.coded_with_gaps(longest_gap=1))

    joined = concatenate(parts)
    return joined[len(joined) - depth :].compact()


def _cut_rows(
    histories: Coded, outcomes: Coded, weights: Array | None, start: int, stop: int
) -> tuple[Coded, Coded, Array | None]:
    weights = None if weights is None else weights[start:stop]
    return histories[:, start:stop], outcomes[start:stop], weights


def _sendable(values: Values | None) -> Any:
    if isinstance(values, Coded):
        return Coded(safe_to_send(values.codes), values.labels)
    return safe_to_send(values)


def _share_out(
    count: Callable[..., Counts],
    cut: Callable[[int, int], tuple[Any, ...]],
    n_rows: int,
    n_jobs: int | None,
) -> Counts:
    """Have each worker `count` one span, whose arguments `cut` gives."""
    n_shares = min(effective_n_jobs(n_jobs), n_rows // MIN_JOB_SIZE)
    if n_shares <= 1:
        return count(*cut(0, n_rows))

    spans = pairwise(n_rows * share // n_shares for share in range(n_shares + 1))
    # NumPy releases the lock, so threads do unless the user sets another backend.
    parallel = Parallel(n_jobs=n_jobs, prefer="threads")
    return _merge(parallel(delayed(count)(*cut(*span)) for span in spans))


def _add_up(parts: Iterable[Counts]) -> Counts:
    """Merge whenever the new parts outgrow the total, which keeps the time linear."""
    pending: list[Counts] = []
    for part in parts:
        pending.append(part)
        n_old, *n_new = (len(each.weights) for each in pending)
        if sum(n_new) >= max(n_old, _MIN_MERGE_SIZE):
            pending = [_merge(pending)]
    return _merge(pending)


def _merge(parts: list[Counts]) -> Counts:
    _require_room(sum(len(part.weights) for part in parts), parts[0].contexts)
    return Counts.merge(parts)


def _require_room(n_cells: int, words: Array) -> None:
    require_memory(
        n_cells * (100 + 4 * len(words) * words.itemsize),
        f"Counting about {n_cells:,} distinct words of {len(words):,} letters",
        "Use a shorter word or, in a selector, set word_lengths.",
    )


def _look_ahead(letters: Letters, depth: int) -> None:
    """Refuse at once if the first words recur so seldom that the rest cannot fit."""
    head = letters.cut(0, _LOOK_AHEAD).coded().windows(depth)
    counts = Counts.from_rows(head[1:], head[0])
    n_rows = int(counts.weights.sum())
    n_cells = len(counts.weights)

    # By the birthday problem, so few repeats mean at least so many possible words.
    n_possible = n_rows**2 // (2 * (n_rows - n_cells) + 2)
    _require_room(min(n_possible, len(letters)), counts.contexts)


def _count_batches(histories: Coded, outcomes: Coded, weights: Array | None) -> Counts:
    size = min(BATCH_SIZE, _BATCH_LETTERS // (len(histories) + 1))
    starts = range(0, len(outcomes), size)
    batches = (_cut_rows(histories, outcomes, weights, i, i + size) for i in starts)
    return _add_up(Counts.from_rows(*batch) for batch in batches)


def _count_chunks(letters: Letters, before: Coded) -> Counts:
    return _add_up(_parts_of(letters, before))


def _parts_of(letters: Letters, before: Coded) -> Iterator[Counts]:
    """Count each chunk by the quickest path that suits it."""
    depth = len(before)
    bins = None
    for start in range(0, len(letters), CHUNK_SIZE):
        chunk = letters.cut(start, start + CHUNK_SIZE)
        earlier = letters_before(letters, start, depth, before)
        coded = chunk.coded_with_gaps(longest_gap=1)
        is_plain = chunk.weights is None

        if is_plain and _suits_bits(coded, depth):
            yield _count_bits(coded, earlier)
            continue

        # The bins take the windows that have no gap, and hand back the others.
        joined = concatenate([earlier, coded])
        windows = joined.windows(depth)
        if is_plain and bins is None and _suits_bins(joined, len(letters), depth):
            bins = WindowBins(joined.labels, depth + 1, len(letters))
        if bins is not None and same_labels(joined.labels, bins.labels):
            windows = windows[:, bins.add(joined.codes)]

        weights = None
        if chunk.weights is not None:
            weights = chunk.with_gaps(chunk.weights, longest_gap=1, filler=0)
        if windows.shape[1]:
            yield _count_batches(windows[1:], windows[0], weights)

    if bins is not None:
        yield bins.counts()


def _suits_bits(chunk: Coded, depth: int) -> bool:
    is_long = bits.is_worthwhile(len(chunk), depth + 1)
    return bool(is_long and len(chunk.labels) == 2 and chunk.codes.min() != MISSING)


def _suits_bins(first_chunk: Coded, n_letters: int, depth: int) -> bool:
    if not window_bins.is_worthwhile(n_letters, len(first_chunk.labels), depth + 1):
        return False
    # Each gap sends the windows around it along the general path.
    n_gaps = np.count_nonzero(first_chunk.codes == MISSING)
    return bool(4 * (n_gaps - depth) * (depth + 1) < len(first_chunk))


def _count_bits(letters: Coded, before: Coded) -> Counts:
    depth = len(before)
    every, totals, n_counted = bits.count_windows(letters.codes, depth + 1)

    # The rest are the rows that reach back into `before`, and the last few.
    head = concatenate([before, letters[: depth + 1]]).windows(depth)[:, :depth]
    tail = letters[n_counted:].windows(depth)
    windows = concatenate([Coded(every, letters.labels), head, tail], axis=1)

    weights = np.append(totals, np.ones(windows.shape[1] - len(totals)))
    return Counts.from_rows(windows[1:], windows[0], weights)


def safe_to_send(data: Any) -> Any:
    """Copy a view of a memory map, unless it is a plain stretch of the file.

    joblib sends a worker process the file's name, from which it rebuilds reversed
    and transposed views wrongly, and without any copy-on-write changes.
    """
    base = data
    while isinstance(base, np.ndarray):
        if isinstance(base, np.memmap):
            plain = data.ndim == 1 and data.flags.c_contiguous and base.mode != "c"
            return data if plain else data.copy()
        base = base.base
    return data
