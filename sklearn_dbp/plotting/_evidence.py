"""Evidence and posterior by word length."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._diagnostics.doubts import headline
from ._models import fitted_model
from ._style import PALETTE, Display, add_legend, get_axes, ink, tint, with_note

_LINEAR_RANGE = 60  # nats; on a wider axis, a strong lead of 3 could not be seen


@dataclass(kw_only=True, eq=False, repr=False)
class EvidenceDisplay(Display):
    """The posterior of each word length as bars, and its log evidence as a line.

    If BIC or AIC made the choice, the line is minus half of that instead. If some
    lengths lose by far, the axis shows the distance from the best on a logarithmic
    scale.

    Parameters
    ----------
    word_lengths : ndarray of shape (n_candidates,)
        The candidates.
    log_evidence : ndarray of shape (n_candidates,)
        The log evidence of each.
    posterior : ndarray of shape (n_candidates,)
        The posterior probability of each.
    criterion_name : str, default=None
        "BIC" or "AIC", if it gave the posterior.
    criterion : ndarray of shape (n_candidates,), default=None
        Its value for each.
    doubt : str, default=""
        Why the choice is in doubt. It hatches the bars, and stands under the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    evidence_ax_ : matplotlib Axes
        The twin axes that hold the line.

    Examples
    --------
    >>> from sklearn_dbp import WordLengthSelector, datasets, plotting
    >>> race = datasets.load_boat_race()
    >>> selector = WordLengthSelector().fit_sequence(race.sequence, time=race.time)
    >>> display = plotting.EvidenceDisplay.from_estimator(selector)
    """

    word_lengths: Array
    log_evidence: Array
    posterior: Array
    criterion_name: str | None = None
    criterion: Array | None = None
    doubt: str = ""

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
        selector = fitted_model(estimator, ("word_lengths_",), "a WordLengthSelector")
        name = selector._criterion_name  # as fitted, whatever has been set since
        by_evidence = name == "bayes_factor"
        return cls(
            word_lengths=selector.word_lengths_,
            log_evidence=selector.log_evidence_,
            posterior=selector.posterior_,
            criterion_name=None if by_evidence else name.upper(),
            criterion=None if by_evidence else selector.criterion_,
            doubt=headline(selector.doubts_) if selector.doubts_ else "",
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        ax = get_axes(ax, (6, 3.6 + 0.3 * bool(self.doubt)))

        name = "log evidence"
        weight = "posterior"
        scores = self.log_evidence
        if self.criterion is not None:
            name = f"-{self.criterion_name} / 2"
            weight = f"{self.criterion_name} weight"
            scores = -np.asarray(self.criterion) / 2

        style: dict[str, Any] = {"color": PALETTE[0]}
        if self.doubt:
            style = {"facecolor": tint(0), "edgecolor": PALETTE[1], "hatch": "////"}
        bars = ax.bar(self.word_lengths, self.posterior, **style)
        ylabel = "posterior probability" if self.criterion is None else weight
        xlabel = with_note("word length m", self.doubt)
        ax.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1.02))
        ax.locator_params(axis="x", integer=True, nbins=12, min_n_ticks=1)

        twin = ax.twinx()
        self.evidence_ax_ = twin
        order = np.argsort(self.word_lengths)
        lengths = np.take(self.word_lengths, order)
        scores = np.take(scores, order)
        (line,) = twin.plot(lengths, scores, "o-", color=ink())
        twin.set_ylabel(name)
        twin.ticklabel_format(axis="y", useOffset=False)
        twin.grid(False)
        _compress_the_losers(twin, scores)

        add_legend(ax, [bars, line], [weight + ", in doubt" * bool(self.doubt), name])
        return ax


def _compress_the_losers(ax: Any, scores: Array) -> None:
    """Where the scores span many nats, space them by the log of their distance."""
    best = scores.max()
    if np.ptp(scores) < _LINEAR_RANGE:
        return

    # arcsinh is linear near the best, and logarithmic far from it.
    functions = lambda y: np.arcsinh(y - best), lambda z: np.sinh(z) + best
    ax.set_yscale("function", functions=functions)
    gaps = [0, *10 ** np.arange(int(np.log10(np.ptp(scores))) + 1)]
    ax.set_yticks(best - np.array(gaps), [f"{-gap:,}" for gap in gaps])
    ax.set_ylim(best - 1.5 * np.ptp(scores), best + 0.5)
    ax.set_ylabel(f"{ax.get_ylabel()} minus\nthe best, {best:,.0f}")
