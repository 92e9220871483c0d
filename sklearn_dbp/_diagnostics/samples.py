"""Choose the rows whose residuals are tested, and give them their groups and times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, joined_ranges
from .._counts.rows import Exogenous, Rows
from .._counts.words import known_lengths, known_suffixes
from .._input.sequences import Sequences
from .._input.time.index import TimeCoordinates
from .._input.time.row_order import infer_sequences
from .._input.time.steps import index_sequences
from . import thresholds
from .periodogram import can_search, find_cycles, round_period


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows whose residuals are tested, in order, one sequence after another."""

    rows: Rows
    periods: Sequence[float] | None  # that a periodogram shows, if there could be one

    def without_gaps(self, length: int) -> "Sample":
        """Drop the rows whose word a gap has cut short.

        The letters before the gap still bear on them, which would look like a drift.
        """
        rows = self.rows
        places = np.arange(len(rows))
        if (groups := rows.exog.groups) is not None:
            places -= np.searchsorted(groups, groups)

        n_known = known_lengths(known_suffixes(rows.lags.codes[:length]))
        is_kept = n_known >= np.minimum(places, length)
        if is_kept.all():
            return self
        return Sample(refactorize_groups(rows[is_kept]), self.periods)


def sample_sequences(sequences: Sequences, length: int) -> Sample:
    places = sample_places(len(sequences))
    rows = _rows_at(sequences, length, places)
    if places is None:
        return Sample(rows, find_periods(rows))

    start = _rows_at(sequences, 0, np.arange(thresholds.MOST_SEARCHED))
    return Sample(rows, find_periods(start))


def sample_table(rows: Rows) -> Sample | None:
    """Take the groups and times from the rows' order. Return None if it shows none."""
    places = sample_places(len(rows))
    sampled = _in_row_order(rows, places)
    if sampled is None:
        return None
    if places is None:
        return Sample(sampled, find_periods(sampled))

    start = _in_row_order(rows, np.arange(thresholds.MOST_SEARCHED))
    return Sample(sampled, None if start is None else find_periods(start))


def _in_row_order(rows: Rows, places: Array | None) -> Rows | None:
    if places is None:
        places = np.arange(len(rows))
    else:
        rows = rows[places]

    found = infer_sequences(rows.lags, rows.outcomes, places)
    if found is None:
        return None

    groups, positions = found
    exog = Exogenous(
        groups=groups if groups.max() > 0 else None,
        time=TimeCoordinates.from_positions(positions),
    )
    rows = replace(rows, places=places, exog=exog)
    if groups.min() < 0:
        rows = rows[groups >= 0]
    return refactorize_groups(rows.counted())


def sample_places(n_rows: int) -> Array | None:
    """Take evenly spaced stretches, so that a doubt costs little on long input."""
    if n_rows <= thresholds.N_STRETCHES * thresholds.STRETCH:
        return None

    last = n_rows - thresholds.STRETCH
    firsts = np.linspace(0, last, thresholds.N_STRETCHES).astype(np.intp)
    return joined_ranges(firsts, np.full(thresholds.N_STRETCHES, thresholds.STRETCH))


def _rows_at(sequences: Sequences, depth: int, places: Array | None) -> Rows:
    rows = Rows.from_sequences(sequences, depth, places)
    groups, positions = sequences.locate(rows.places)

    coordinates = TimeCoordinates.from_positions(positions)
    if sequences.times is not None and len(rows):
        times = sequences.times[rows.places]
        _, coordinates = index_sequences(times, groups, positions, sequences.frequency)

    exog = Exogenous(groups=groups if sequences.many else None, time=coordinates)
    return refactorize_groups(replace(rows, exog=exog))


def refactorize_groups(rows: Rows) -> Rows:
    """Number the groups with none skipped."""
    if (groups := rows.exog.groups) is None:
        return rows
    numbers = np.cumsum(np.diff(groups, prepend=groups[:1]) != 0)
    return rows.with_exog(groups=numbers)


def find_periods(rows: Rows) -> list[float] | None:
    """Search for cycles, or return None if the rows are too few or have no times."""
    coordinates = rows.exog.time
    if coordinates is None or len(rows) == 0:
        return None

    found = find_cycles(rows.outcomes.codes, coordinates.steps, rows.weights)
    if not found and not can_search(coordinates.steps, rows.weights):
        return None
    return [round_period(cycle.period) for cycle in found]
