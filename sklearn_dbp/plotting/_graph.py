"""The de Bruijn graph, with its edges weighted by probability."""

from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from .._input.alphabet import label_text, word_texts
from .._process.process import DeBruijnProcess
from .._typing import Array
from ._graph_layout import NODE_RADIUS, clearance, lay_out, route
from ._style import INK, PLAIN, add_legend, fitted_classifier, get_axes, letter_colors

_MAX_WORDS = 32


@dataclass(kw_only=True, eq=False, repr=False)
class DeBruijnGraphDisplay:
    """The words as nodes, and an arrow for each letter that can follow.

    An arrow's colour tells the letter, and its width the probability. The graph is
    legible up to 16 words, which is m=4 for two letters, and is drawn up to 32.

    Parameters
    ----------
    probabilities : ndarray of shape (K**m, K)
        The chance of each letter after each word.
    alphabet : ndarray of shape (K,)
        The letters.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    probabilities: Array
    alphabet: Array

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a model's fitted process.

        Parameters
        ----------
        estimator : DeBruijnClassifier or WordLengthSelector
            A fitted model.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        return cls.from_process(fitted_classifier(estimator).to_process(), ax=ax)

    @classmethod
    def from_process(cls, process: DeBruijnProcess, *, ax: Any = None) -> Self:
        """Draw a process.

        Parameters
        ----------
        process : DeBruijnProcess
            The process.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        return cls(probabilities=process.probabilities, alphabet=process.alphabet).plot(
            ax
        )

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
        process = DeBruijnProcess(self.probabilities, alphabet=self.alphabet)
        table, length = process.probabilities, process.word_length
        n_words, n_letters = table.shape
        if n_words > _MAX_WORDS:
            raise ValueError(
                f"The graph has {n_words:,} words, and only {_MAX_WORDS} can be drawn. "
                "Use a shorter word, or TransitionDisplay."
            )
        words = np.array(list(product(range(n_letters), repeat=length)), dtype=int)
        nodes = lay_out(words, n_letters)
        edges = route(nodes, table)
        reach = np.concatenate([nodes, *(curve for curve, _, _ in edges)])
        low, high = (f([reach.real, reach.imag], axis=1) for f in (np.min, np.max))
        low, high = low - 0.35, high + 0.35
        inches = min(1.9, 10 / max(high - low))
        ax = get_axes(ax, tuple(inches * (high - low) + (0, 0.4)))
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()

        colors = letter_colors(n_letters)
        _draw_edges(ax, edges, nodes, colors)
        texts, keys = _node_texts(words, process.alphabet)
        _draw_nodes(ax, nodes, texts)
        handles = [ax.plot([], [], color=color, lw=3)[0] for color in colors]
        add_legend(ax, handles, [f"then {key}" for key in keys])
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _draw_edges(
    ax: Any, edges: list[tuple[Array, int, float]], nodes: Array, colors: list[Any]
) -> None:
    taken = np.empty(0, dtype=complex)
    for index, (curve, letter, probability) in enumerate(edges):
        color, head = colors[letter], 0.07 + 0.06 * probability
        shaft = curve[abs(curve - curve[-1]) > 0.9 * head]
        ax.plot(
            shaft.real,
            shaft.imag,
            color=color,
            lw=0.6 + 3.6 * probability,
            solid_capstyle="butt",
        )
        back = head * (shaft[-1] - curve[-1]) / abs(shaft[-1] - curve[-1])
        tip = curve[-1] + back * np.array([0, 1.1 + 0.45j, 1.1 - 0.45j])
        ax.fill(tip.real, tip.imag, color=color, lw=0, zorder=2)

        # Write the number mid-way, unless another number or edge is too close.
        crossing = np.concatenate(
            [nodes, *(e[0][::4] for i, e in enumerate(edges) if i != index)]
        )
        spots = curve[
            (len(curve) * np.array([0.45, 0.35, 0.55, 0.25, 0.65, 0.15])).astype(int)
        ]
        spot = max(
            spots,
            key=lambda s: clearance(s, taken, 0.3) + clearance(s, crossing, 0.14),
        )
        taken = np.append(taken, spot)
        box = {
            "boxstyle": "round,pad=0.12",
            "facecolor": "white",
            "edgecolor": color,
            "lw": 0.6,
        }
        ax.text(
            spot.real,
            spot.imag,
            f"{probability:.2f}",
            size=8,
            ha="center",
            va="center",
            bbox=box,
        )


def _draw_nodes(ax: Any, nodes: Array, texts: list[str]) -> None:
    rim = NODE_RADIUS * np.exp(2j * np.pi * np.linspace(0, 1, 60))
    for node, text in zip(nodes, texts, strict=True):
        ax.fill(
            (node + rim).real,
            (node + rim).imag,
            facecolor="0.95",
            edgecolor=INK,
            zorder=3,
        )
        ax.text(
            node.real,
            node.imag,
            text,
            size=9,
            ha="center",
            va="center",
            zorder=4,
            **PLAIN,
        )


def _node_texts(words: Array, alphabet: Array) -> tuple[list[str], list[str]]:
    """Return each word's text, and each letter's entry in the legend.

    Long words are written in initials where those are distinct, or else stacked.
    """
    names = [label_text(label) for label in alphabet]
    initials = np.array([name[:1] for name in names])
    if words.shape[1] > 2 and len(set(initials)) == len(names):
        keys = [name if len(name) == 1 else f"{name} ({name[:1]})" for name in names]
        return word_texts(initials[words], initials), keys
    return word_texts(alphabet[words], alphabet, separator="\n"), names
