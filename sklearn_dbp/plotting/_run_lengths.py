"""Observed run lengths against the model's and against independence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._input.alphabet import MISSING, label_text
from .._input.diagnostics import check_outcomes
from .._input.reading import read_sequences
from .._messages import NO_ALPHABET
from .._process.process import letter_codes
from ._models import fitted_model
from ._style import PALETTE, PLAIN, Display, add_legend, get_axes, ink, short_text


@dataclass(kw_only=True, eq=False, repr=False)
class RunLengthDisplay(Display):
    """How long a letter's runs last: in the data, in the model, and with no memory.

    Parameters
    ----------
    letter : label
        The letter that repeats.
    lengths : ndarray of shape (n_lengths,)
        The run lengths.
    observed, model, independent : ndarray of shape (n_lengths,)
        The share of runs with each length.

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
    >>> display = plotting.RunLengthDisplay.from_estimator(selector, race.sequence)
    """

    letter: Any
    lengths: Array
    observed: Array
    model: Array
    independent: Array

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        sequence: Any,
        letter: Any = None,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the runs that have another known letter at both ends.

        Runs that touch a gap or an end are left out, and long runs do so more often.
        Both curves allow for that: they show what a stationary process would give in
        sequences with the same lengths and gaps.

        Parameters
        ----------
        estimator : DeBruijnClassifier, WordLengthSelector or ContextTreeClassifier
            A fitted model, whose ``to_process()`` gives the curve.
        sequence : array-like or str
            The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
        letter : label, default=None
            The letter that repeats. By default, the last class.
        time, step, groups, missing : optional
            As for :func:`~sklearn_dbp.make_lags`.
        ax : matplotlib Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        self
            The display, with its drawing.
        """
        expected = (
            "a DeBruijnClassifier, a WordLengthSelector or a ContextTreeClassifier"
        )
        process = fitted_model(estimator, ("to_process",), expected).to_process(
            absorbing=[]
        )
        letter = process.alphabet[-1] if letter is None else letter
        code = letter_codes(letter, process.alphabet, "letter")[0]
        letters = read_sequences(
            sequence, time, step, groups, missing
        ).letters.spelled_out(longest_gap=1)
        check_outcomes(letters.labels, process.alphabet, "sequence", NO_ALPHABET)
        codes = np.pad(letters.codes_in(process.alphabet), 1, constant_values=MISSING)

        before, last = np.flatnonzero(np.diff(codes == code)).reshape(-1, 2).T
        runs = (last - before)[
            (codes[before] != MISSING) & (codes[last + 1] != MISSING)
        ]
        if len(runs) == 0:
            raise ValueError(
                f"The sequence has no run of {label_text(letter)} between two other "
                "letters. Choose another letter, or pass a longer sequence."
            )
        stretches = np.diff(np.flatnonzero(codes == MISSING)) - 1
        lengths, shown = np.arange(1, stretches.max() - 1), slice(runs.max())
        # A run and the two letters around it fit into a stretch in so many places.
        n_longer = np.cumsum(np.bincount(stretches)[::-1])
        places = np.cumsum(n_longer)[::-1][lengths + 2]
        share = np.mean(codes[codes != MISSING] == code)
        model = places * process.run_length_pmf(lengths, letter)
        independent = places * share ** (lengths - 1)
        return cls(
            letter=letter,
            lengths=lengths[shown],
            observed=np.bincount(runs)[1:] / len(runs),
            model=model[shown] / (model.sum() or 1),
            independent=independent[shown] / independent.sum(),
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        ax = get_axes(ax, (5.5, 3.6))
        size = 5 if len(self.lengths) <= 40 else 0
        handles = [
            ax.bar(self.lengths, self.observed, color=PALETTE[0]),
            *ax.plot(self.lengths, self.model, "o-", color=PALETTE[1], ms=size),
            *ax.plot(
                self.lengths, self.independent, "s--", color=ink(), ms=0.8 * size, lw=1
            ),
        ]
        ax.set_xlabel(f"length of a run of {short_text(self.letter)}", **PLAIN)
        ax.set_ylabel("share of runs")
        ax.set_xlim(np.min(self.lengths) - 0.7, np.max(self.lengths) + 0.7)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        add_legend(ax, handles, ["observed", "model", "independent"])
        return ax
