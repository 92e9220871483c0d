"""The de Bruijn graph, with its edges weighted by probability."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._forecasting.processes import require_shared_letters
from .._input.labels.alphabet import positions, word_texts
from .._process.process import DeBruijnProcess
from ._graph_layout import NODE_RADIUS, Edge, clearance, lay_out, route, targets_of
from ._models import choose_words, fitted_classifier, typical_note
from ._style import (
    CENTRED,
    Display,
    add_legend,
    get_axes,
    ink,
    legend_height,
    letter_colors,
    short_text,
    tint,
    with_note,
)

_MOST_WORDS = 32
_USUAL_WORDS = 12
_MOST_IN_FULL = 16
_MOST_ARROWS = 3


@dataclass(kw_only=True, eq=False, repr=False)
class DeBruijnGraphDisplay(Display):
    """The words as nodes, and an arrow for each letter that can follow.

    An arrow's colour tells the letter, and its width the probability. Among more
    than three letters, only the three likeliest arrows from each word are drawn.

    Parameters
    ----------
    probabilities : ndarray of shape (n_words, K)
        The probability of each of the K letters after each word.
    alphabet : ndarray of shape (K,)
        The letters.
    words : ndarray of shape (n_words, m), default=None
        The words, oldest letter first. By default, all K**m in lexicographic order.
    note : str, default=""
        A line under the graph, to say what is left out.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_dbp import WordLengthSelector, datasets, plotting
    >>> race = datasets.load_boat_race()
    >>> selector = WordLengthSelector().fit_sequence(race.sequence, time=race.time)
    >>> display = plotting.DeBruijnGraphDisplay.from_estimator(selector)
    """

    probabilities: Array
    alphabet: Array
    words: Array | None = None
    note: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        words: Any = None,
        max_words: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a model's words: up to 16 in full, or else the commonest or chosen.

        Parameters
        ----------
        estimator : DeBruijnClassifier, AdjustedDeBruijnClassifier or WordLengthSelector
            A fitted model.
        words : list of words, default=None
            The words to draw, each a list of letters, oldest first.
        max_words : int, default=None
            How many of the commonest words to draw, if `words` is not given. By
            default, as many as are legible, with a neighbour for any that has none.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        model = fitted_classifier(estimator)
        transitions = model._transitions()
        counts = transitions.counts
        require_shared_letters(counts)
        order = transitions.class_order

        is_small = len(counts.classes) ** counts.depth <= _MOST_IN_FULL
        typical = typical_note(model)
        is_whole = is_small and words is None and max_words is None
        if is_whole and hasattr(model, "to_process") and not typical:
            table = model.to_process().probabilities
            table = table.reshape([len(order)] * (counts.depth + 1))
            table = table[np.ix_(*[order] * table.ndim)].reshape(-1, len(order))
            return cls(probabilities=table, alphabet=counts.classes[order]).plot(ax)

        usual = _MOST_IN_FULL if is_small else _USUAL_WORDS
        chosen, note = choose_words(
            transitions, words, max_words, usual, _MOST_WORDS, link=True
        )
        note = note and f"{note} Arrows to the others are left out."
        return cls(
            probabilities=transitions.describe(chosen)[1][:, order],
            alphabet=counts.classes[order],
            words=transitions.label_array(chosen),
            note=f"{note} {typical}".strip(),
        ).plot(ax)

    @classmethod
    def from_process(cls, process: DeBruijnProcess, *, ax: Any = None) -> Self:
        """Draw a process of up to 32 words.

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
        display = cls(probabilities=process.probabilities, alphabet=process.alphabet)
        return display.plot(ax)

    def _draw(self, ax: Any) -> Any:
        proba, alphabet, words = self._coded()
        note = self.note
        if len(alphabet) > _MOST_ARROWS and (len(words) > 1 or len(alphabet) > 12):
            proba, is_cut = _likeliest_arrows(words, proba)
            if is_cut:
                note += f" Only each word's {_MOST_ARROWS} likeliest arrows are drawn."
        nodes = lay_out(words, len(alphabet))
        edges = route(nodes, words, proba)
        drawn = np.union1d([edge.letter for edge in edges], words).astype(np.intp)
        texts, keys = _node_texts(words, alphabet, drawn)
        keys = [f"then {key}" for key in keys]

        # Size the figure to the drawing, with room for the legend and the note.
        reach = np.concatenate([nodes, *(edge.curve for edge in edges)])
        low = np.min([reach.real, reach.imag], axis=1) - 0.35
        high = np.max([reach.real, reach.imag], axis=1) + 0.35
        inches = min(1.9, 10 / max(high - low))
        width, height = inches * (high - low)
        width = max(width, 5.5 if note or len(keys) > 2 else 3)
        height += 0.2 + legend_height(keys, 0.75 * width) + 0.5 * bool(note)

        ax = get_axes(ax, (width, height))
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
        ax.set(xlabel=with_note("", note), frame_on=False)
        ax.update_datalim([low, high])
        ax.set_autoscale_on(True)
        ax.margins(0)
        ax.set_aspect("equal", adjustable="datalim")

        colors = letter_colors(alphabet)
        _draw_edges(ax, edges, nodes, colors)
        _draw_nodes(ax, nodes, texts, inches)
        add_legend(ax, [ax.plot([], [], color=colors[x], lw=3)[0] for x in drawn], keys)
        return ax

    def _coded(self) -> tuple[Array, Array, Array]:
        """Return the probabilities, the alphabet, and the words as positions in it."""
        if len(self.probabilities) > _MOST_WORDS:
            raise ValueError(
                f"The graph has {len(self.probabilities):,} words, over the limit of "
                f"{_MOST_WORDS}. Use a shorter word, or from_estimator, which draws "
                "the commonest."
            )

        if self.words is not None:
            alphabet = np.asarray(self.alphabet)
            words = np.asarray(self.words)
            codes = positions(words.ravel(), alphabet).reshape(words.shape)
            return np.asarray(self.probabilities), alphabet, codes

        process = DeBruijnProcess(self.probabilities, alphabet=self.alphabet)
        every = product(range(len(process.alphabet)), repeat=process.word_length)
        return process.probabilities, process.alphabet, np.array(list(every), dtype=int)


def _likeliest_arrows(words: Array, proba: Array) -> tuple[Array, bool]:
    """Zero all but each word's likeliest few arrows, and say if that drops any."""
    # An arrow to a word that is left out must not crowd out one that is drawn.
    proba = np.where(targets_of(words, proba) >= 0, proba, 0)
    is_kept = np.argsort(np.argsort(-proba, kind="stable")) < _MOST_ARROWS
    return np.where(is_kept, proba, 0), bool(proba[~is_kept].any())


def _draw_edges(ax: Any, edges: list[Edge], nodes: Array, colors: list[Any]) -> None:
    taken = np.empty(0, dtype=complex)
    for index, (curve, letter, probability) in enumerate(edges):
        color = colors[letter]
        head = 0.07 + 0.06 * probability
        shaft = curve[abs(curve - curve[-1]) > 0.9 * head]
        width = 0.6 + 3.6 * probability
        ax.plot(shaft.real, shaft.imag, color=color, lw=width, solid_capstyle="butt")

        back = head * (shaft[-1] - curve[-1]) / abs(shaft[-1] - curve[-1])
        tip = curve[-1] + back * np.array([0, 1.1 + 0.45j, 1.1 - 0.45j])
        ax.fill(tip.real, tip.imag, color=color, lw=0, zorder=2)

        # Write the number mid-way, unless another number or edge is too close.
        others = [edge[0][::4] for i, edge in enumerate(edges) if i != index]
        crossing = np.concatenate([nodes, *others])
        along = np.array([0.45, 0.35, 0.55, 0.25, 0.65, 0.15])
        spots = curve[(len(curve) * along).astype(int)]
        room = [clearance(x, taken, 0.3) + clearance(x, crossing, 0.14) for x in spots]
        spot = spots[np.argmax(room)]
        taken = np.append(taken, spot)

        box = {"boxstyle": "round,pad=0.12", "fc": tint(0), "ec": color, "lw": 0.6}
        text = "<0.01" if probability < 0.005 else f"{probability:.2f}"
        ax.text(spot.real, spot.imag, text, size=8, bbox=box, **CENTRED)


def _draw_nodes(ax: Any, nodes: Array, texts: list[str], inches: float) -> None:
    """Draw the words, with text that fits its circle at `inches` to the unit."""
    lines = [text.split("\n") for text in texts]
    widest = max(len(line) for each in lines for line in each)
    across = np.hypot(0.66 * widest, 1.1 * max(map(len, lines)))
    size = min(10, 2 * NODE_RADIUS * inches * 72 / across)

    rim = NODE_RADIUS * np.exp(2j * np.pi * np.linspace(0, 1, 60))
    for node, text in zip(nodes, texts, strict=True):
        circle = node + rim
        ax.fill(circle.real, circle.imag, fc=tint(0.08), ec=ink(), zorder=3)
        ax.text(node.real, node.imag, text, size=size, zorder=4, **CENTRED)


def _node_texts(
    words: Array, alphabet: Array, drawn: Array
) -> tuple[list[str], list[str]]:
    """Return each word's text, and the legend's entry for each `drawn` letter.

    Letters too long for a node go by their initials or, failing that, by numbers.
    """
    names = [short_text(label) for label in alphabet[drawn]]
    words = np.searchsorted(drawn, words)
    longest = max(map(len, names))

    # Whether letters need separating depends on them all, not just on those drawn.
    if words.shape[1] <= 2 and longest <= 9:
        return word_texts(np.array(names)[words], alphabet, "\n"), names

    marks = [name[:1] for name in names]
    are_unique = len(set(marks)) == len(names)
    if longest <= 3 and not (are_unique and all(map(str.isalpha, names))):
        marks = names
    elif not are_unique:
        marks = [str(number + 1) for number in range(len(names))]

    pairs = zip(names, marks, strict=True)
    keys = [name if name == mark else f"{name} ({mark})" for name, mark in pairs]
    texts = word_texts(
        np.array(marks)[words], alphabet if marks == names else np.array(marks), " "
    )
    return [textwrap.fill(text, 7) for text in texts], keys
