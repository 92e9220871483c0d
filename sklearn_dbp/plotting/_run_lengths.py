"""Observed run lengths against the model's and against independence."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._input.alphabet import MISSING, label_text
from .._input.diagnostics import check_outcomes
from .._input.reading import read_sequences
from .._messages import NO_ALPHABET
from .._process.process import letter_codes
from .._typing import Array
from ._style import INK, PALETTE, PLAIN, add_legend, fitted_classifier, get_axes


@dataclass(kw_only=True, eq=False, repr=False)
class RunLengthDisplay:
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

        Runs that touch a gap or an end are left out, so short sequences show too few
        long runs.

        Parameters
        ----------
        estimator : DeBruijnClassifier or WordLengthSelector
            A fitted model.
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
        process = fitted_classifier(estimator).to_process()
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
        lengths = np.arange(1, runs.max() + 1)
        share = np.mean(codes[codes != MISSING] == code)
        return cls(
            letter=letter,
            lengths=lengths,
            observed=np.bincount(runs)[1:] / len(runs),
            model=process.run_length_pmf(lengths, letter),
            independent=(1 - share) * share ** (lengths - 1),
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
        size = 5 if len(self.lengths) <= 40 else 0
        handles = [
            ax.bar(self.lengths, self.observed, color=PALETTE[0]),
            *ax.plot(self.lengths, self.model, "o-", color=PALETTE[1], ms=size),
            *ax.plot(
                self.lengths, self.independent, "s--", color=INK, ms=0.8 * size, lw=1
            ),
        ]
        ax.set_xlabel(f"length of a run of {label_text(self.letter)}", **PLAIN)
        ax.set_ylabel("share of runs")
        ax.set_xlim(np.min(self.lengths) - 0.7, np.max(self.lengths) + 0.7)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        add_legend(ax, handles, ["observed", "model", "independent"])
        self.ax_, self.figure_ = ax, ax.figure
        return self
