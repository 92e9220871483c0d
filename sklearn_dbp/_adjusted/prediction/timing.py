"""Say when a letter comes, for every route to a prediction.

The first of these rules that applies gives the time.

1. A row that is given a time has that one.
2. A known group goes on from its own end.
3. After a fit to many sequences with no times, a history may have begun at any
   position. The earliest is given as a lower bound, and `dynamic.py` does the rest.
4. A forecast goes on from the end of the training data. Any other row may lie anywhere
   after that, so it has the drift's latest level and an unknown phase.

Whole sequences show their own positions. So in a model with no times they start at 0,
unless one is too short to hold what its group had in training. That one follows rule 2.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._counts.rows import Exogenous
from ..._counts.starts import StartCounts
from ..._input.sequences import Sequences
from ..._input.time.index import TimeCoordinates, TimeIndex
from ..._input.time.steps import steps_of_new_letters
from ..._input.time.times import RankedTimes, rank_times
from ..._input.time.zones import Zone, warn_of_unlike_zones
from ..._messages import warn


@dataclass(frozen=True, eq=False)
class Timing:
    """Groups are numbered as in the fit, with -1 or None for those that it lacked."""

    index: TimeIndex
    zone: Zone | None

    def for_rows(
        self, times: RankedTimes | None, groups: Array | None, history_lengths: Array
    ) -> TimeCoordinates | None:
        """Time the rows of an ``X``. None stands for rule 4."""
        if times is not None:
            return self.index.locate(self._localize(times), groups)

        is_known = self._has_own_end(groups, len(history_lengths))
        if not (self.index.restarts or is_known.any()):
            return None
        coming = self.ahead(None, groups, history_lengths, steps=1)
        if coming is None or self.index.restarts:
            return coming
        return coming.known_where(is_known)

    def warn_of_training_rows(self, exog: Exogenous, starts: StartCounts) -> None:
        """Warn if rule 2 would move rows that show their group to be unfinished."""
        spans = self.index.spans
        if spans is None or exog.groups is None or exog.n_blanks is None:
            return

        # Blanks show a start only if they are more than any gap could leave.
        shows_start = (exog.n_blanks > 0) & (starts.hiding_rates(exog.n_blanks) == 0)
        is_early = (exog.groups >= 0) & (exog.history_lengths < spans[exog.groups])
        if n_rows := np.count_nonzero(shows_start & is_early):
            warn(
                f"{n_rows:,} rows of X begin with blanks, so they seem to lie before "
                "the end of their group's training letters. But the fit had no times, "
                "so every row of a known group is taken to come after that end. To "
                "predict rows where they lie, pass fit_sequence a named column of "
                "times, such as each letter's position, and put that column in X too. "
                "If the rows do come next, make them from the group's whole sequence."
            )

    def ahead(
        self,
        times: RankedTimes | None,
        groups: Array | None,
        history_lengths: Array,
        steps: int,
    ) -> TimeCoordinates | None:
        """Time the coming `steps` of each history, whose first come at any `times`."""
        rows, n_steps = np.divmod(np.arange(len(history_lengths) * steps), steps or 1)
        own_groups = None if groups is None else groups[rows]
        if times is not None:
            return self._from_times(self._localize(times)[rows], own_groups, n_steps)
        if len(rows) == 0:
            return None

        ends = self.index.ends_of(groups, len(history_lengths))
        if not self.index.is_positional:
            return self._counted_from(ends[rows], own_groups, n_steps + 1)

        # A history may have run on beyond the training data.
        is_unplaced = self.index.restarts & ~self._has_own_end(groups, len(ends))
        firsts = np.maximum(history_lengths, np.where(is_unplaced, 0, ends + 1))
        positions = self.index.at_positions(firsts[rows] + n_steps)
        return replace(positions, is_lower_bound=is_unplaced[rows])

    def at_each(self, times: RankedTimes, groups: Array | None) -> TimeCoordinates:
        """Time the letters of one sequence, which come one after another."""
        located = self.index.locate(self._localize(times), groups)
        first = located[np.zeros(len(times), dtype=np.intp)]
        return self._in_letters(located, first, np.arange(len(times)))

    def from_start(self, steps: int) -> TimeCoordinates:
        """Time a new sequence, where time starts afresh in each."""
        return self.index.at_positions(np.arange(steps))

    def anywhere(self) -> TimeCoordinates | None:
        """Time a word that stands for all those of its kind, as in a process."""
        unknown = TimeCoordinates.from_positions(np.array([np.nan]))
        return unknown if self.index.restarts else None

    def for_sequences(
        self, sequences: Sequences, groups: Array | None
    ) -> TimeCoordinates | None:
        """Time each letter of whole sequences, in reading order."""
        index = self.index
        times = sequences.times
        positions = sequences.positions()
        if times is not None:
            located = index.locate(self._localize(times), groups)
            if not index.events:
                return located
            return steps_of_new_letters(index, located, times, positions)

        is_known = self._has_own_end(groups, len(positions))
        if len(positions) == 0:
            return None
        ends = index.ends_of(groups, len(positions))
        if not index.is_positional:
            return self._counted_from(ends, groups, positions + 1).known_where(is_known)

        # A sequence that is as long as its group was in training holds all of it.
        is_shorter = sequences.lengths.repeat(sequences.lengths) <= ends
        firsts = np.where(is_known & is_shorter, ends + 1, 0)
        return index.at_positions(firsts + positions)

    def _has_own_end(self, groups: Array | None, n_rows: int) -> Array:
        return np.zeros(n_rows, dtype=bool) if groups is None else groups >= 0

    def _localize(self, times: RankedTimes) -> RankedTimes:
        """Put later times on the clock of the training times."""
        self.index.check_kind(times)
        warn_of_unlike_zones(self.zone, times)
        return times if self.zone is None else self.zone.convert(times)

    def _from_times(
        self, times: RankedTimes, groups: Array | None, n_steps: Array
    ) -> TimeCoordinates:
        if not n_steps.any():
            return self.index.locate(times, groups)
        firsts = self.index.frequency.read(times.distinct)[times.ranks]
        return self._counted_from(firsts, groups, n_steps)

    def _counted_from(
        self, firsts: Array, groups: Array | None, n_steps: Array
    ) -> TimeCoordinates:
        """Take times as the index's `frequency` reads them, and go so many steps on."""
        frequency = self.index.frequency

        def ranked(values: Array) -> RankedTimes:
            if self.zone is None or frequency.by_wall_clock:
                return rank_times(values)
            return self.zone.convert(replace(rank_times(values), zone="UTC"))

        grid = replace(self.index, events=())
        located = grid.locate(ranked(frequency.shift(firsts, n_steps)), groups)
        if not self.index.events:
            return located
        first = self.index.locate(ranked(firsts), groups)
        return self._in_letters(located, first, n_steps)

    def _in_letters(
        self, located: TimeCoordinates, first: TimeCoordinates, n_steps: Array
    ) -> TimeCoordinates:
        """Where a step is a letter, count letters on from the `first`."""
        if not self.index.events:
            return located
        steps = first.steps + n_steps
        return replace(located, steps=steps, step_errors=first.step_errors)
