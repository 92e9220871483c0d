"""Evidence and posterior by word length."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._typing import Array
from ._style import INK, PALETTE, add_legend, fitted_model, get_axes


@dataclass(kw_only=True, eq=False, repr=False)
class EvidenceDisplay:
    """The posterior of each word length as bars, and its log evidence as a line.

    Parameters
    ----------
    word_lengths : ndarray of shape (n_candidates,)
        The candidates.
    log_evidence : ndarray of shape (n_candidates,)
        The log evidence of each.
    posterior : ndarray of shape (n_candidates,)
        The posterior probability of each.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    evidence_ax_ : matplotlib Axes
        The twin axes that hold the line.
    """

    word_lengths: Array
    log_evidence: Array
    posterior: Array

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a selector's comparison.

        Parameters
        ----------
        estimator : WordLengthSelector
            A fitted selector, or a pipeline that ends in one.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        selector = fitted_model(estimator, "word_lengths_", "a WordLengthSelector")
        return cls(
            word_lengths=selector.word_lengths_,
            log_evidence=selector.log_evidence_,
            posterior=selector.posterior_,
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
        ax = get_axes(ax, (5.5, 3.6))
        bars = ax.bar(self.word_lengths, self.posterior, color=PALETTE[0])
        ax.set(xlabel="word length m", ylabel="posterior probability", ylim=(0, 1.02))
        ax.locator_params(axis="x", integer=True, nbins=12, min_n_ticks=1)
        self.evidence_ax_ = ax.twinx()
        order = np.argsort(self.word_lengths)
        (line,) = self.evidence_ax_.plot(
            np.take(self.word_lengths, order),
            np.take(self.log_evidence, order),
            "o-",
            color=INK,
        )
        self.evidence_ax_.set_ylabel("log evidence")
        add_legend(ax, [bars, line], ["posterior", "log evidence"])
        self.ax_, self.figure_ = ax, ax.figure
        return self
