"""Read the one history from which a forecast or a sample goes on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.rows import Exogenous
from .._counts.training import Training
from .._input.labels.alphabet import MISSING, outside
from .._input.labels.coding import Coded
from .._input.lag_checks import lag_numbers
from .._input.lags.gaps import Gaps
from .._input.reading import read_in_alphabet
from .._input.sequences import Sequences
from .._input.tables import warn_of_unknown_letters
from .._input.time.times import RankedTimes
from .._messages import Advice


@dataclass(frozen=True, eq=False)
class History:
    sequence: Sequences
    n_blanks: int  # the missing letters before its oldest one

    @classmethod
    def read(cls, history: Any, letters: Array, missing: Any) -> "History":
        """None is a sequence that has yet to start."""
        history = [] if history is None else history
        sequences = read_in_alphabet(history, letters, missing)
        if len(sequences.lengths) != 1:
            raise ValueError(
                f"history holds {len(sequences.lengths)} sequences. Pass one at a "
                "time, or pass them all to forecast_each."
            )

        name = None if sequences.source is None else sequences.source.name
        if len(sequences) > 1 and lag_numbers([name]):
            raise ValueError(
                f"history is the column {name!r}, whose rows seem to be histories of "
                "their own. If so, pass them as a table to forecast_each. If they are "
                "the letters of one sequence, pass history.to_numpy()."
            )
        return cls(sequences, n_blanks=sequences.letters.first_known())

    @property
    def length(self) -> int:
        """How many steps back the oldest letter lies."""
        return len(self.sequence) - self.n_blanks

    def last_date(self) -> RankedTimes | None:
        """Return the last label of its index, if that holds dates."""
        dates = self.sequence.dates
        return None if dates is None else dates[-1:]

    def lags(self, depth: int, letters: Array, advice: Advice) -> Array:
        """Code the coming letter's lags, newest first: (max(depth, 1), 1)."""
        n_lags = max(depth, 1)
        latest = self._latest(n_lags).compact()
        if depth:
            unknown = outside(latest.labels, letters)
            warn_of_unknown_letters(unknown, letters, advice, "history")

        codes = latest.codes_in(letters)[::-1]
        return np.pad(codes, (0, n_lags - len(codes)), constant_values=MISSING)[:, None]

    def extend(
        self, ahead: Exogenous, steps: int, training: Training, reach: tuple[int, int]
    ) -> Exogenous:
        """Add what is known of the history at each of the coming `steps`."""
        ahead = replace(
            ahead,
            history_lengths=self.length + np.arange(steps),
            n_blanks=np.full(steps, self.n_blanks),
        )
        depth, width = reach
        letters = training.counts.letters
        if steps == 0 or MISSING not in self._latest(depth).codes_in(letters):
            return ahead

        entries = Coded(self.sequence.letters.coded().codes_in(letters), letters)
        gaps = Gaps.in_runs(entries, np.array([len(entries)]), depth, width)
        noted = training.note_gaps(ahead[:1], gaps).for_steps(1, steps)
        return replace(
            ahead,
            history_lengths=noted.history_lengths,
            gaps=noted.gaps,
            gap_numbers=noted.gap_numbers,
        )

    def _latest(self, n_letters: int) -> Coded:
        """Return up to so many of the latest letters, the oldest first."""
        size = len(self.sequence)
        return self.sequence.letters.cut(max(size - n_letters, 0), size).coded()
