"""A sequence as a coloured strip, with its gaps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING, display_order, union
from .._input.labels.checks import check_outcomes
from .._input.labels.coding import encode
from .._input.reading import read_alphabet, read_sequences
from .._input.sequences import NO_KNOWN_LETTER, Sequences
from .._limits import require_memory
from .._messages import NO_ALPHABET
from ._strip import alike_together, blocks_of, own_origins, rectangles, timedelta_unit
from ._style import (
    PLAIN,
    Display,
    add_legend,
    get_axes,
    legend_height,
    letter_colors,
    short_text,
    show_dates,
    text_size,
    tint,
    with_note,
)

_MOST_LETTERS = 32  # as many as have a colour
_MOST_ROWS = 1000  # about one for each pixel
_MOST_NAMES = 30  # which fit beside the axes
_MOST_UNSORTED = 60  # sequences; more are too thin to follow one by one


@dataclass(kw_only=True, eq=False, repr=False)
class SequenceDisplay(Display):
    """Each sequence as a strip with a colour for each letter. Gaps are hatched.

    Where the spells are too short to see, the strip is cut into equal spans, and each
    shows the share of each letter. Over 60 sequences are sorted by their commonest
    letter, and of over 1,000 an even sample is drawn. Many sequences that lie far apart
    in time are each drawn from their own start.

    Parameters
    ----------
    labels : ndarray of shape (n_letters,)
        The letters.
    codes : ndarray of shape (n_blocks,)
        Each block's position in `labels`, or -1 for a gap.
    starts, ends : ndarray of shape (n_blocks,)
        Where each block starts and ends, as numbers, dates or durations.
    rows : ndarray of shape (n_blocks,)
        The sequence that each block belongs to, counted from 0.
    xlabel : str, default="position"
        What `starts` and `ends` measure.
    names : ndarray of shape (n_sequences,), default=None
        The label of each sequence.
    note : str, default=""
        A line under the axes, to say how the sequences are ordered.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_dbp import datasets, plotting
    >>> race = datasets.load_boat_race()
    >>> display = plotting.SequenceDisplay.from_sequence(race.sequence, time=race.time)
    """

    labels: Array
    codes: Array
    starts: Array
    ends: Array
    rows: Array
    xlabel: str = "position"
    names: Array | None = None
    note: str = ""

    @classmethod
    def from_sequence(
        cls,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
        alphabet: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw one sequence or many, of up to 32 different letters.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
        time, step, groups, missing : optional
            As for :func:`~sklearn_dbp.make_lags`.
        alphabet : array-like, default=None
            All the letters, so that each keeps its colour in every subset of the data.
            A categorical's categories, and the integers 0 to 7, do so by themselves.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        sequences = read_sequences(sequence, time, step, groups, missing)
        require_memory(
            100 * len(sequences),
            f"A strip of {len(sequences):,} letters",
            "Draw a part of them.",
        )

        letters = sequences.letters.coded()
        labels = _all_labels(sequences, letters.labels, alphabet)
        codes, starts, ends, rows = blocks_of(sequences, letters.codes_in(labels))

        order = sequences.by_first_appearance()
        xlabel = "position" if time is None else "time"
        origins = own_origins(starts, ends, rows) if len(order) > _MOST_NAMES else None
        if origins is not None:
            starts = starts - origins
            ends = ends - origins
            xlabel = "time from each start"

        if is_sorted := len(order) > _MOST_UNSORTED:
            order = alike_together(codes, starts, ends, rows)
        return cls(
            labels=labels,
            codes=codes,
            starts=starts,
            ends=ends,
            rows=np.argsort(order)[rows],
            xlabel=xlabel,
            names=sequences.names()[order],
            note="Sorted by their commonest letter." * is_sorted,
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        n_rows = int(np.max(self.rows)) + 1
        drawn = np.arange(0, n_rows, math.ceil(n_rows / _MOST_ROWS))
        ticks = np.arange(0, len(drawn), math.ceil(len(drawn) / _MOST_NAMES))
        names = np.arange(n_rows) if self.names is None else self.names
        texts = [short_text(names[row], 30) for row in drawn[ticks]]

        present = [x for x in [*range(len(self.labels)), MISSING] if x in self.codes]
        labels = [*map(short_text, self.labels), "missing"]
        keys = [labels[code] for code in present]
        height = min(1.5 + 0.25 * n_rows, 8) + legend_height(keys, 7)
        ax = get_axes(ax, (9 + text_size(texts)[0], height))

        left, right, xlabel = self._on_the_axis(ax)
        kept = np.isin(self.rows, drawn)
        rows = np.searchsorted(drawn, self.rows[kept])
        corners, codes, n_spans = rectangles(
            left[kept], right[kept], rows, self.codes[kept]
        )
        handles = [self._paint(ax, corners[codes == code], code) for code in present]
        spans = f"Each of {n_spans} equal spans shows its share of each letter. "
        note = spans if n_spans else ""
        if len(drawn) < n_rows:
            note += f"{len(drawn):,} of {n_rows:,} sequences are drawn."
        ax.set_xlabel(with_note(xlabel, f"{note} {self.note}".strip()))

        ax.set(xlim=(left.min(), right.max()), ylim=(len(drawn) - 0.5, -0.5))
        ax.grid(False)
        if n_rows == 1:
            ax.set_yticks([])
        else:
            ax.set_yticks(ticks, texts, **PLAIN)
            ax.set_ylabel("sequence, by its label")
        add_legend(ax, handles, keys)
        return ax

    def _paint(self, ax: Any, corners: Any, code: int) -> Any:
        from matplotlib.collections import PolyCollection

        style: dict[str, Any]
        if code == MISSING:
            style = {"facecolor": tint(0), "edgecolor": tint(0.4), "hatch": "////"}
        else:
            style = {"facecolor": letter_colors(self.labels)[code]}
        return ax.add_collection(
            PolyCollection(corners, linewidth=0, antialiased=False, **style)
        )

    def _on_the_axis(self, ax: Any) -> tuple[Array, Array, str]:
        """Return the blocks' ends as plain numbers, and set the axis up to match."""
        if self.starts.dtype.kind == "M":
            from matplotlib import dates

            show_dates(ax)
            return dates.date2num(self.starts), dates.date2num(self.ends), self.xlabel

        ax.locator_params(axis="x", integer=True)
        if self.starts.dtype.kind != "m":
            return self.starts, self.ends, self.xlabel
        name, unit = timedelta_unit(self.ends.max() - self.starts.min())
        return self.starts / unit, self.ends / unit, f"{self.xlabel} ({name})"


def _all_labels(sequences: Sequences, used: Array, alphabet: Any) -> Array:
    """Return the letters that have a colour, in the order of the legend."""
    if len(used) == 0:
        raise ValueError(NO_KNOWN_LETTER)

    labels = used
    declared = None if sequences.source is None else sequences.source.categories()
    if alphabet is not None:
        labels = read_alphabet(alphabet).labels
        check_outcomes(used, labels, "sequence", NO_ALPHABET)
    elif declared is not None:
        every = encode(declared).without(sequences.letters.absent).labels
        labels = union([used, every]) if len(every) <= _MOST_LETTERS else used

    if len(labels) > _MOST_LETTERS:
        raise ValueError(
            f"The sequence has {len(labels):,} different labels, over the limit of "
            f"{_MOST_LETTERS} that can be drawn. Group them into fewer classes first."
        )
    return labels[display_order(labels, sequences.letter_order)]
