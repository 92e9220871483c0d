"""Transition probabilities with their intervals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._input.alphabet import label_text, word_texts
from .._typing import Array
from ._style import PLAIN, add_legend, fitted_classifier, get_axes, letter_colors

_MAX_TRANSITIONS = 256


@dataclass(kw_only=True, eq=False, repr=False)
class TransitionDisplay:
    """The chance of each letter after each word, with an interval.

    Parameters
    ----------
    words : ndarray of shape (n_words, word_length)
        The words, oldest letter first.
    classes : ndarray of shape (n_classes,)
        The letters that can follow.
    probabilities, low, high : ndarray of shape (n_words, n_classes)
        The estimates and the ends of their intervals.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    words: Array
    classes: Array
    probabilities: Array
    low: Array
    high: Array

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        confidence_level: float = 0.95,
        method: str = "credible",
        ax: Any = None,
    ) -> Self:
        """Draw a model's transitions, of which there may be up to 256.

        Parameters
        ----------
        estimator : DeBruijnClassifier or WordLengthSelector
            A fitted model, or a pipeline that ends in one.
        confidence_level : float, default=0.95
            The probability that each interval holds.
        method : {"credible", "fisher"}, default="credible"
            The kind of interval.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        model = fitted_classifier(estimator)
        size = len(model.words_) * len(model.classes_)
        if not 0 < size <= _MAX_TRANSITIONS:
            raise ValueError(
                f"The model has {size:,} transitions, and from 1 to {_MAX_TRANSITIONS} "
                "can be drawn. Use a shorter word, or pass some rows to "
                "TransitionDisplay(...)."
            )
        low, high = model.transition_intervals(confidence_level, method)
        return cls(
            words=model.words_,
            classes=model.classes_,
            probabilities=model.transition_probabilities_,
            low=low,
            high=high,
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
        n_words, n_classes = np.shape(self.probabilities)
        ax = get_axes(ax, (6, 1.6 + n_words * (0.1 + 0.08 * n_classes)))
        handles = []
        for column, color in enumerate(letter_colors(n_classes)):
            rows = np.arange(n_words) + 0.7 * ((column + 0.5) / n_classes - 0.5)
            ax.hlines(
                rows, self.low[:, column], self.high[:, column], color=color, lw=2
            )
            marker = "osD^v<>p"[column % 8]
            handles += ax.plot(self.probabilities[:, column], rows, marker, color=color)
        for row in range(0, n_words, 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0, zorder=0)
        names = word_texts(self.words, np.ravel(self.words))
        ax.set_yticks(range(n_words), names, **PLAIN)
        ax.set(
            xlabel="probability of the next letter",
            ylabel="word, oldest letter first",
            xlim=(-0.02, 1.02),
            ylim=(n_words - 0.5, -0.5),
        )
        add_legend(ax, handles, [f"then {label_text(label)}" for label in self.classes])
        self.ax_, self.figure_ = ax, ax.figure
        return self
