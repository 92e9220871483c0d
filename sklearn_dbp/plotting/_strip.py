"""The geometry of a strip: its blocks, and the rectangles that draw them."""

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING
from .._input.ordering import NEW_SEQUENCE
from .._input.sequences import Sequences

_FINEST = 700  # spans across the axes, each of which still gets a pixel
_MOST_SPANS = 200
_MOST_CELLS = 20_000
_EMPTIEST = 4  # times the longest sequence, beyond which the axis is mostly empty
_UNITS = {
    "days": "D",
    "hours": "h",
    "minutes": "m",
    "seconds": "s",
    "milliseconds": "ms",
}


def blocks_of(sequences: Sequences, codes: Array) -> tuple[Array, Array, Array, Array]:
    """Return the code, start, end and sequence of each spell and each gap."""
    letters = sequences.letters
    rows = sequences.numbers()
    skipped = letters.steps_skipped(NEW_SEQUENCE)
    starts, ends = _extents(sequences, skipped)

    first = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]) | (skipped > 0))
    last = np.append(first[1:], len(rows)) - 1
    after_gap = letters.breaks[letters.skipped != NEW_SEQUENCE]
    return (
        np.append(codes[first], np.full(len(after_gap), MISSING)),
        np.append(starts[first], ends[after_gap - 1]),
        np.append(ends[last], starts[after_gap]),
        np.append(rows[first], rows[after_gap]),
    )


def _extents(sequences: Sequences, skipped: Array) -> tuple[Array, Array]:
    """Return where each letter starts and ends. It lasts for one step."""
    if sequences.times is None:
        positions = sequences.positions()
        return positions, positions + 1

    times = sequences.times.wall_clock
    if times.dtype.kind in "Mm":
        times = times.astype(f"{times.dtype.kind}8[us]")
    else:
        times = times.astype(np.float64)

    follows = np.append(skipped[1:] != NEW_SEQUENCE, False)
    if not follows.any():
        one = np.timedelta64(1, "D") if times.dtype.kind in "Mm" else 1
        return times, times + one

    # A sequence's last letter takes the median step.
    steps = np.diff(times)[follows[:-1]] / (skipped[1:][follows[:-1]] + 1)
    widths = np.full(len(times), np.median(steps))
    widths[follows] = steps
    return times, times + widths


def own_origins(starts: Array, ends: Array, rows: Array) -> Array | None:
    """Return when each block's sequence began, if one axis would be mostly empty."""
    firsts = np.full(rows.max() + 1, ends.max())
    lasts = np.full(rows.max() + 1, starts.min())
    np.minimum.at(firsts, rows, starts)
    np.maximum.at(lasts, rows, ends)
    longest = (lasts - firsts).max()
    whole = ends.max() - starts.min()
    return firsts[rows] if longest * _EMPTIEST < whole else None


def alike_together(codes: Array, starts: Array, ends: Array, rows: Array) -> Array:
    """Order sequences by their commonest letter, its share, and then their length."""
    spans = (ends - starts) / (ends.max() - starts.min())
    cover = np.zeros((rows.max() + 1, codes.max() + 2))
    np.add.at(cover, (rows, codes), spans)  # a gap's code puts it last
    shares = cover.max(axis=1) / cover.sum(axis=1)
    return np.lexsort((-cover.sum(axis=1), -shares.round(6), cover.argmax(axis=1)))


def timedelta_unit(span: np.timedelta64) -> tuple[str, Array]:
    """Return the largest unit that the span holds a few of."""
    units = [(name, np.array(1, f"m8[{code}]")) for name, code in _UNITS.items()]
    return next((each for each in units if span >= 3 * each[1]), units[-1])


def rectangles(
    left: Array, right: Array, rows: Array, codes: Array
) -> tuple[Array, Array, int]:
    """Return corners and their codes, and the number of spans if blocks were pooled."""
    n_rows = int(rows.max()) + 1
    n_spans = 0
    half = 0.45 if 1 < n_rows <= 60 else 0.5
    top, bottom = rows - half, rows + half

    # Blocks narrower than a pixel would be hit or missed, which invents long spells.
    if np.mean((right - left) * _FINEST < right.max() - left.min()) > 0.05:
        n_spans = min(max(_MOST_CELLS // n_rows, 50), _MOST_SPANS)
        edges = np.linspace(left.min(), right.max(), n_spans + 1)
        kinds, shares = _shares(left, right, rows, codes, edges)
        kind, row, span = np.nonzero(shares > 1e-9)
        bottom = row - half + 2 * half * shares.cumsum(axis=0)[kind, row, span]
        top = bottom - 2 * half * shares[kind, row, span]
        left, right = edges[span], edges[span + 1]
        codes = kinds[kind]

    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    return corners.transpose(2, 0, 1), codes, n_spans


def _shares(
    left: Array, right: Array, rows: Array, codes: Array, edges: Array
) -> tuple[Array, Array]:
    """Return the codes, and the share of each span of each row that each one covers."""
    kinds = np.unique(codes)
    n_rows = int(rows.max()) + 1

    # With the rows laid end to end, the cover so far is a broken line to read off.
    offsets = np.arange(n_rows) * 2 * (edges[-1] - edges[0])
    order = np.argsort(left + offsets[rows])
    corners = np.column_stack([left, right])[order] + offsets[rows[order], None]

    shares = np.empty((len(kinds), n_rows, len(edges) - 1))
    for share, kind in zip(shares, kinds, strict=True):
        widths = np.where(codes == kind, right - left, 0)[order]
        cover = np.cumsum(widths)[:, None] - widths[:, None] * [1, 0]
        covered = np.interp(offsets[:, None] + edges, corners.ravel(), cover.ravel())
        share[:] = np.diff(covered)
    return kinds, shares / (edges[1] - edges[0])
