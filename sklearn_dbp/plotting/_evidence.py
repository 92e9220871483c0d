"""Evidence and posterior by word length."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._diagnostics.doubts import headline
from ._models import fitted_model
from ._style import PALETTE, Display, add_legend, get_axes, ink, tint, with_note


@dataclass(kw_only=True, eq=False, repr=False)
class EvidenceDisplay(Display):
    """The posterior of each word length as bars, and its log evidence as a line.

    If BIC or AIC made the choice, the line is minus half of that instead. Lengths that
    lose by far are marked at the foot with their values, so as not to flatten the rest.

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
            doubt=headline(selector._doubts) if selector.doubts_ else "",
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        ax = get_axes(ax, (6, 3.6 + 0.3 * bool(self.doubt)))
        name, weight, scores = "log evidence", "posterior", self.log_evidence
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
        self.evidence_ax_ = twin = ax.twinx()
        order = np.argsort(self.word_lengths)
        lengths, scores = np.take(self.word_lengths, order), np.take(scores, order)
        (line,) = twin.plot(lengths, scores, "o-", color=ink())
        twin.set_ylabel(name)
        twin.ticklabel_format(axis="y", useOffset=False)
        twin.grid(False)
        _focus_on_the_best(twin, lengths, scores)
        add_legend(ax, [bars, line], [weight + ", in doubt" * bool(self.doubt), name])
        return ax


def _focus_on_the_best(ax: Any, lengths: Array, scores: Array) -> None:
    best = scores.max()
    gaps = np.sort(best - scores)
    reach = max(20, 2 * gaps[min(3, len(gaps) // 2)])
    if gaps[-1] < 3 * reach:
        return
    foot = best - 1.1 * reach
    ax.set_ylim(foot, best + 0.05 * reach)
    far = scores < foot
    ax.plot(lengths[far], np.full(far.sum(), foot), "v", color=ink(), clip_on=False)
    for length, score in zip(lengths[far][:12], scores[far][:12], strict=True):
        ax.annotate(
            f"{score:,.0f}",
            (length, foot),
            (0, 7),
            textcoords="offset points",
            rotation=90,
            size="small",
            ha="center",
            va="bottom",
            bbox={"facecolor": tint(0), "edgecolor": "none", "pad": 1, "alpha": 0.8},
        )
