"""A sequence as a coloured strip, with its gaps."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._input.alphabet import MISSING, label_text
from .._input.ordering import NEW_SEQUENCE
from .._input.reading import read_sequences
from .._input.sequences import NO_KNOWN_LETTER, Sequences
from .._typing import Array
from ._style import add_legend, get_axes, letter_colors

_MAX_LETTERS = 32


@dataclass(kw_only=True, eq=False, repr=False)
class SequenceDisplay:
    """Each sequence as a strip with a colour for each letter. Gaps are hatched.

    Parameters
    ----------
    labels : ndarray of shape (n_letters,)
        The letters.
    codes : ndarray of shape (n_blocks,)
        Each block's position in `labels`, or -1 for a gap.
    starts, ends : ndarray of shape (n_blocks,)
        Where each block starts and ends, as numbers or dates.
    rows : ndarray of shape (n_blocks,)
        The sequence that each block belongs to, counted from 0.
    xlabel : str, default="position"
        What `starts` and `ends` measure.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    labels: Array
    codes: Array
    starts: Array
    ends: Array
    rows: Array
    xlabel: str = "position"

    @classmethod
    def from_sequence(
        cls,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw one sequence or many, of up to 32 different letters.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
        time, step, groups, missing : optional
            As for :func:`~sklearn_dbp.make_lags`.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        sequences = read_sequences(sequence, time, step, groups, missing)
        letters = sequences.letters.coded()
        if len(letters.labels) == 0:
            raise ValueError(NO_KNOWN_LETTER)
        if len(letters.labels) > _MAX_LETTERS:
            raise ValueError(
                f"The sequence has {len(letters.labels):,} different labels, and only "
                f"{_MAX_LETTERS} can be drawn. Group them into fewer classes first."
            )
        rows, skipped = (
            sequences.numbers(),
            sequences.letters.steps_skipped(NEW_SEQUENCE),
        )
        starts, ends = _extents(sequences, rows, skipped)
        changes = np.append(True, letters.codes[1:] != letters.codes[:-1])
        first = np.flatnonzero(changes | (skipped > 0))
        last = np.append(first[1:], len(rows)) - 1
        after_gap = sequences.letters.breaks[sequences.letters.skipped != NEW_SEQUENCE]
        return cls(
            labels=letters.labels,
            codes=np.append(letters.codes[first], np.full(len(after_gap), MISSING)),
            starts=np.append(starts[first], ends[after_gap - 1]),
            ends=np.append(ends[last], starts[after_gap]),
            rows=np.append(rows[first], rows[after_gap]),
            xlabel="position" if time is None else "time",
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        n_rows = int(np.max(self.rows)) + 1
        ax = get_axes(ax, (9, min(1.3 + 0.25 * n_rows, 7)))
        from matplotlib.collections import PolyCollection

        ax.xaxis.update_units(self.starts)
        left, right = ax.convert_xunits(self.starts), ax.convert_xunits(self.ends)
        half = 0.45 if 1 < n_rows <= 60 else 0.5
        top, bottom = self.rows - half, self.rows + half
        corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
        styles = {
            code: (label_text(self.labels[code]), {"facecolor": color})
            for code, color in enumerate(letter_colors(len(self.labels)))
        }
        if MISSING in self.codes:
            styles[MISSING] = (
                "missing",
                {"facecolor": "white", "edgecolor": "0.6", "hatch": "////"},
            )
        handles = [
            ax.add_collection(
                PolyCollection(
                    corners.transpose(2, 0, 1)[self.codes == code], linewidth=0, **style
                )
            )
            for code, (_, style) in styles.items()
        ]
        ax.set(
            xlabel=self.xlabel, xlim=(min(left), max(right)), ylim=(n_rows - 0.5, -0.5)
        )
        if self.starts.dtype.kind != "M":
            ax.locator_params(axis="x", integer=True)
        if n_rows == 1:
            ax.set_yticks([])
        else:
            ax.set_ylabel("sequence")
            ax.locator_params(axis="y", integer=True)
        add_legend(ax, handles, [text for text, _ in styles.values()])
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _extents(sequences: Sequences, rows: Array, skipped: Array) -> tuple[Array, Array]:
    """Return where each letter starts and ends. It lasts for one step."""
    if sequences.times is None:
        positions = sequences.positions()
        return positions, positions + 1
    times = sequences.times.wall_clock
    if times.dtype.kind == "M":
        times = times.astype("datetime64[us]")
    else:
        times = times.astype(np.float64)
    follows = np.append(skipped[1:] != NEW_SEQUENCE, False)
    if not follows.any():
        return times, times + (np.timedelta64(1, "D") if times.dtype.kind == "M" else 1)
    steps = np.diff(times)[follows[:-1]] / (skipped[1:][follows[:-1]] + 1)
    widths = np.full(len(times), np.median(steps))
    widths[follows] = steps
    return times, times + widths
