"""Transition probabilities with their intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import word_texts
from .._input.readers.column import object_array
from .._parameters import check_option, check_probability
from .._posterior.dirichlet import wald_intervals
from ._models import choose_words, fitted_classifier, typical_note
from ._style import (
    PALETTE,
    PLAIN,
    Display,
    add_legend,
    draw_intervals,
    get_axes,
    legend_height,
    letter_colors,
    short_text,
    text_size,
    with_note,
    word_text,
)

_MOST_COLUMNS = 30
_WORD_AXIS = "word, oldest letter first"


@dataclass(kw_only=True, eq=False, repr=False)
class TransitionDisplay(Display):
    """The probability of each letter after each word, with an interval.

    More than eight letters are drawn as a heat map, which has no intervals.

    Parameters
    ----------
    words : ndarray of shape (n_words, word_length)
        The words, oldest letter first.
    classes : ndarray of shape (n_classes,)
        The letters that can follow.
    probabilities, low, high : ndarray of shape (n_words, n_classes)
        The estimates and the ends of their intervals.
    note : str, default=""
        A line under the axes, to say what is left out.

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
    >>> display = plotting.TransitionDisplay.from_estimator(selector, max_words=3)
    """

    words: Array
    classes: Array
    probabilities: Array
    low: Array
    high: Array
    note: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        confidence_level: float = 0.95,
        method: str = "credible",
        words: Any = None,
        max_words: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a model's transitions from its commonest words, or from chosen ones.

        Parameters
        ----------
        estimator : DeBruijnClassifier, AdjustedDeBruijnClassifier or WordLengthSelector
            A fitted model, or a pipeline that ends in one.
        confidence_level : float, default=0.95
            The probability that each interval holds.
        method : {"credible", "fisher"}, default="credible"
            The kind of interval.
        words : list of words, default=None
            The words to draw, each a list of letters, oldest first.
        max_words : int, default=None
            How many of the commonest words to draw, if `words` is not given. By
            default, as many as are legible.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        level = check_probability(confidence_level, "confidence_level")
        check_option(method, "method", ("credible", "fisher"))

        model = fitted_classifier(estimator)
        transitions = model._transitions(level)
        counts = transitions.counts
        columns = transitions.class_order
        usual = min(72 // len(columns), 32) if len(columns) <= len(PALETTE) else 30
        chosen, note = choose_words(transitions, words, max_words, usual)

        observed, proba, low, high = transitions.describe(chosen)
        if method == "fisher":
            low, high = wald_intervals(observed, level)

        if len(columns) > _MOST_COLUMNS:
            likeliest = np.argsort(-proba.sum(axis=0), kind="stable")[:_MOST_COLUMNS]
            note += f" The {_MOST_COLUMNS} likeliest of {len(columns):,} next letters."
            columns = columns[np.isin(columns, likeliest)]

        return cls(
            words=transitions.label_array(chosen),
            classes=counts.classes[columns],
            probabilities=proba[:, columns],
            low=low[:, columns],
            high=high[:, columns],
            note=f"{note} {typical_note(model)}".strip(),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        letters = object_array([*np.ravel(self.words), *self.classes])
        names = [word_text(x) for x in word_texts(self.words, letters)]
        are_few = len(self.classes) <= len(PALETTE)
        draw = self._draw_dots if are_few else self._draw_heat_map
        return draw(ax, names)

    def _draw_dots(self, ax: Any, names: list[str]) -> Any:
        n_words, n_classes = np.shape(self.probabilities)
        keys = [f"then {short_text(label)}" for label in self.classes]
        width, height = text_size(names)
        tall = max(n_words * max(0.1 + 0.08 * n_classes, height + 0.05), 1.5)
        ax = get_axes(ax, (6 + width, 1.2 + tall + legend_height(keys, 4.5)))

        colors = letter_colors(self.classes)
        handles = draw_intervals(ax, self.probabilities, self.low, self.high, colors)

        ax.set_yticks(range(n_words), names, **PLAIN)
        ax.set_xlabel(with_note("probability of the next letter", self.note))
        ax.set(ylabel=_WORD_AXIS, xlim=(-0.02, 1.02))
        add_legend(ax, handles, keys)
        return ax

    def _draw_heat_map(self, ax: Any, names: list[str]) -> Any:
        keys = [short_text(label) for label in self.classes]
        width, height = text_size(names)
        depth = text_size(keys)[0]
        tall = max(len(names) * (height + 0.03), 2)
        ax = get_axes(ax, (2 + width + max(0.22 * len(keys), 4), 1.3 + depth + tall))

        style = {"aspect": "auto", "interpolation": "nearest", "cmap": "viridis"}
        image = ax.imshow(self.probabilities, vmin=0, **style)
        ax.figure.colorbar(image, ax=ax, label="probability")

        ax.set_xticks(range(len(keys)), keys, rotation=90, **PLAIN)
        ax.set_yticks(range(len(names)), names, **PLAIN)
        ax.set(xlabel=with_note("next letter", self.note), ylabel=_WORD_AXIS)
        ax.grid(False)
        return ax
