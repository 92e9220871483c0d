"""What the displays share: axes, colours, and labels that stay plain text."""

import math
import textwrap
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import label_text, sort_labels

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
# Its black is grey here, to show on a dark background too.
PALETTE = (
    "#56B4E9", "#D55E00", "#009E73", "#E69F00",
    "#0072B2", "#CC79A7", "#F0E442", "#808080",
)  # fmt: skip
# For more letters: darker and lighter hues, with neighbours that differ.
_MORE_COLORS = (
    "#6A3D9A", "#B2DF8A", "#8C510A", "#FB9A99", "#01665E", "#CAB2D6",
    "#A50F15", "#80CDC1", "#08306B", "#FDBF6F", "#C51B7D", "#7F9F00",
    "#9E9AC8", "#543005", "#C6DBEF", "#E31A1C", "#33A02C", "#FDE0EF",
    "#35978F", "#BF812D", "#3F007D", "#D9F0A3", "#67001F", "#4292C6",
)  # fmt: skip
# For any text that holds a user's label, which must not be read as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
CENTRED = {**PLAIN, "ha": "center", "va": "center"}
# In inches, at the usual size of text.
CHARACTER_WIDTH = 0.085
LINE_HEIGHT = 0.19


class Display:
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
        self.ax_ = self._draw(ax)
        self.figure_ = self.ax_.figure
        return self

    def _draw(self, ax: Any) -> Any:
        """Draw on `ax`, or on new axes if it is None, and return them."""
        raise NotImplementedError


def get_axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return `ax`, or new axes in a figure that grows with the size of text."""
    if ax is not None:
        return ax

    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with `pip install matplotlib`, or "
            "install sklearn-dbp with its `plot` extra."
        ) from error

    zoom = max(plt.rcParams["font.size"] / 10, 1)
    return plt.subplots(figsize=np.multiply(size, zoom), layout="constrained")[1]


def ink() -> Any:
    """Return the style's colour for text and plain lines."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def tint(share: float) -> tuple[float, ...]:
    """Return the background, with this share of ink mixed in."""
    from matplotlib import colors, rcParams

    paper = np.array(colors.to_rgb(rcParams["axes.facecolor"]))
    pen = np.array(colors.to_rgb(ink()))
    return tuple(paper + share * (pen - paper))


def letter_colors(labels: Array) -> list[Any]:
    """Colour labels by their sorted order, or small whole numbers by their value.

    Pass the whole alphabet, so that a letter has one colour in every display.
    """
    values = np.asarray(labels).tolist()
    colors = PALETTE + _MORE_COLORS
    if all(isinstance(x, Real) and x in range(len(colors)) for x in values):
        return [colors[int(x)] for x in values]
    ranks = {x: i for i, x in enumerate(sort_labels(values).tolist())}
    return [colors[ranks[x] % len(colors)] for x in values]


def short_text(label: Any, most: int = 40) -> str:
    """Write a label on one line, with the middle of a very long one left out."""
    text = " ".join(label_text(label).splitlines())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def word_text(text: str, width: int = 36) -> str:
    """Wrap a word's text, and keep its latest letters if it is very long."""
    parts = [text] if len(text) <= width else text.replace(" → ", "\n→ ").split("\n")
    lines = [line for part in parts for line in textwrap.wrap(part, width) or [part]]
    return "\n".join(lines if len(lines) <= 4 else ["…", *lines[-3:]])


def text_size(texts: Sequence[str]) -> tuple[float, float]:
    """Return about how wide the widest text is and how tall the tallest, in inches."""
    lines = [text.split("\n") for text in texts]
    widest = max(len(line) for each in lines for line in each)
    return widest * CHARACTER_WIDTH, max(map(len, lines)) * LINE_HEIGHT


def legend_height(texts: Sequence[str], width: float) -> float:
    n_columns = max(1, int(width / (text_size(texts)[0] + 0.6)))
    return math.ceil(len(texts) / n_columns) * 0.23


def add_legend(ax: Any, handles: Sequence[Any], texts: Sequence[str]) -> None:
    """Put a legend above the axes, where it hides nothing, and within their width."""
    ticks = [label.get_window_extent().width for label in ax.get_yticklabels()]
    overhang = max(max(ticks, default=0) - 0.3 * ax.figure.dpi, 0)
    room = ax.get_window_extent().width - overhang

    for n_columns in range(min(len(handles), 8), 0, -1):
        # The texts go in afterwards, or matplotlib would drop those led by "_".
        legend = ax.legend(
            handles,
            ["-"] * len(handles),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=n_columns,
            borderaxespad=0.2,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.2,
            frameon=False,
            alignment="left",
        )
        for entry, text in zip(legend.get_texts(), texts, strict=True):
            entry.set(text=text, **PLAIN)
        if legend.get_window_extent().width <= room:
            return


def with_note(label: str, note: str) -> str:
    return "\n".join([label, *textwrap.wrap(note, 56)]).strip()


def show_dates(ax: Any) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator()
    ax.xaxis_date()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def add_title(ax: Any, text: str) -> None:
    """Put a title above the axes, and above any legend of `add_legend`."""
    legend = ax.get_legend()
    height = 0 if legend is None else legend.get_window_extent().height
    ax.set_title(text, loc="left", pad=6 + 72 * height / ax.figure.dpi, **PLAIN)


def draw_intervals(
    ax: Any, estimates: Array, low: Array, high: Array, colors: list[Any]
) -> list[Any]:
    """Draw arrays of shape (n_rows, n_letters) on striped rows, a marker a letter."""
    n_rows, n_letters = np.shape(estimates)

    handles = []
    for j, color in enumerate(colors):
        rows = np.arange(n_rows) + 0.8 * ((j + 0.5) / n_letters - 0.5)
        ax.hlines(rows, low[:, j], high[:, j], color=color, lw=1.6)
        marker = "osD^v<>p"[j % 8]
        handles += ax.plot(estimates[:, j], rows, marker, color=color, ms=4.5)

    for row in range(0, n_rows, 2):
        ax.axhspan(row - 0.5, row + 0.5, color=tint(0.07), lw=0, zorder=0)
    ax.set_ylim(n_rows - 0.5, -0.5)
    return handles
