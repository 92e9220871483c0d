"""Observed run lengths against the model's and against independence."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING, label_text
from .._input.labels.checks import check_outcomes
from .._input.reading import read_sequences
from .._input.sequences import Sequences
from .._messages import NO_ALPHABET
from .._process.process import letter_codes
from ._models import fitted_model, typical_note
from ._style import (
    PALETTE,
    PLAIN,
    Display,
    add_legend,
    get_axes,
    ink,
    short_text,
    with_note,
)

# Letters that are simulated: a share of runs is then within about 0.005.
_N_SIMULATED = 2**17
_MOST_LINEAR = 40  # lengths on a linear axis; with more, the short ones are squeezed


@dataclass(kw_only=True, eq=False, repr=False)
class RunLengthDisplay(Display):
    """How long a letter's runs last: in the data, in the model, and with no memory.

    If a run is over 40 letters long, both axes are logarithmic.

    Parameters
    ----------
    letter : label
        The letter that repeats.
    lengths : ndarray of shape (n_lengths,)
        The run lengths.
    observed, model, independent : ndarray of shape (n_lengths,)
        The share of runs with each length.
    note : str, default=""
        A line under the axes, to say how the model's curve was found.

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
    note: str = ""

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
        estimator : classifier of this package
            A fitted model, whose ``to_process()`` gives the curve. An adjusted model,
            or one with too many words for a process, is simulated instead. Give an
            adjusted model the `time`, so that the curve has its seasons and drift.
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
        expected = "a classifier of this package"
        model = fitted_model(estimator, ("to_process",), expected)
        model = getattr(model, "best_estimator_", model)
        classes = model.classes_
        letter = classes[-1] if letter is None else letter
        code = letter_codes(letter, classes, "letter")[0]

        sequences = read_sequences(sequence, time, step, groups, missing)
        letters = sequences.letters.coded_with_gaps(longest_gap=1)
        check_outcomes(letters.labels, classes, "sequence", NO_ALPHABET)
        codes = np.pad(letters.codes_in(classes), 1, constant_values=MISSING)

        runs = _whole_runs(codes == code, codes != MISSING)
        if len(runs) == 0:
            raise ValueError(
                f"The sequence has no run of {label_text(letter)} between two other "
                "letters. Choose another letter, or pass a longer sequence."
            )

        # A run and the two letters around it fit into a stretch in so many `places`.
        stretches = np.diff(np.flatnonzero(codes == MISSING)) - 1
        lengths = np.arange(1, stretches.max() - 1)
        n_longer = np.cumsum(np.bincount(stretches)[::-1])
        places = np.cumsum(n_longer)[::-1][lengths + 2]

        share = np.mean(codes[codes != MISSING] == code)
        shares, note = _model_shares(model, letter, lengths, sequences)
        shown = slice(runs.max())
        fitted = places * shares
        independent = places * share ** (lengths - 1)
        return cls(
            letter=letter,
            lengths=lengths[shown],
            observed=np.bincount(runs)[1:] / len(runs),
            model=fitted[shown] / (fitted.sum() or 1),
            independent=independent[shown] / independent.sum(),
            note=note,
        ).plot(ax)

    def _draw(self, ax: Any) -> Any:
        ax = get_axes(ax, (5.5, 3.6))
        x = self.lengths
        is_long = len(x) > _MOST_LINEAR
        size = 0 if is_long else 5

        # An outline keeps the thinnest bars visible.
        outline = {"edgecolor": PALETTE[0], "linewidth": 0.8} if is_long else {}
        handles = [ax.bar(x, self.observed, color=PALETTE[0], **outline)]
        handles += ax.plot(x, self.model, "o-", color=PALETTE[1], ms=size)
        handles += ax.plot(x, self.independent, "s--", color=ink(), ms=0.8 * size, lw=1)

        if is_long:
            _use_log_axes(ax, x, np.asarray(self.observed))
        else:
            ax.set_xlim(np.min(x) - 0.7, np.max(x) + 0.7)
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)

        label = f"length of a run of “{short_text(self.letter)}”"
        ax.set_xlabel(with_note(label, self.note), **PLAIN)
        ax.set_ylabel("share of runs")
        add_legend(ax, handles, ["observed", "model", "independent"])
        return ax


def _use_log_axes(ax: Any, lengths: Array, observed: Array) -> None:
    """Show shares down to a tenth of the rarest one seen, which is usually one run."""
    rarest = observed[observed > 0].min(initial=1)
    ax.set(
        xscale="log",
        yscale="log",
        xlim=(0.55 * np.min(lengths), 1.2 * np.max(lengths)),
        ylim=(rarest / 10, 1),
    )
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:g}")


def _whole_runs(is_letter: Array, is_known: Array) -> Array:
    """Measure the runs that lie between known letters. Both ends must be unknown."""
    before, last = np.flatnonzero(np.diff(is_letter)).reshape(-1, 2).T
    return (last - before)[is_known[before] & is_known[last + 1]]


def _model_shares(
    model: Any, letter: Any, lengths: Array, sequences: Sequences
) -> tuple[Array, str]:
    """Return the model's share of runs with each length, and a note on how."""
    if not (note := typical_note(model)):
        with suppress(ValueError):  # it has too many words
            return model.to_process(absorbing=[]).run_length_pmf(lengths, letter), ""

    uniforms = np.random.default_rng(0).random((1, _N_SIMULATED))
    (drawn,), is_timed = model._sample_typical(uniforms, sequences)
    if is_timed:
        note = "At the data's times, for a typical group and covariates."

    code = letter_codes(letter, model.classes_, "letter")[0]
    is_letter = np.pad(drawn == model.classes_[code], 1)
    runs = _whole_runs(is_letter, np.pad(np.ones(len(drawn), dtype=bool), 1))
    n_runs = np.bincount(runs, minlength=lengths.max() + 1)
    return n_runs[lengths] / max(len(runs), 1), f"Simulated. {note}"
