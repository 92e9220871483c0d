"""The doubts that need the rows themselves: groups, drift and seasons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._adjusted.periodogram import find_cycles, quotable
from .._adjusted.residuals import commonest_letters, letter_events, word_residuals
from .._arrays import Array, joined_ranges, row_blocks
from .._counts.rows import Rows
from .._input.alphabet import MISSING
from .._input.circumstances import Circumstances
from .._input.row_order import infer_sequences
from .._input.sequences import Sequences
from .._input.time_index import Timestamps, index_sequences
from .._posterior.predictor import Predictor
from .._posterior.word_length import ROWS_PER_WORD
from .patterns import Pattern, find_patterns
from .short_panels import groups_explain_it

_N_STRETCHES, _STRETCH = 64, 512  # the part of long input that is looked at
FEWEST_ROWS = 20  # below this the p-values mean little
# A search for cycles takes a millisecond or more, which would be most of the time of a
# small fit. Of long input it takes the start, as the stretches' gaps would blur a line.
_FEWEST_SEARCHED, _SEARCHED_OF_LONG = 256, 4096


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows whose residuals are tested, in order, one sequence after another."""

    rows: Rows
    periods: Sequence[float] = ()  # of the cycles that a periodogram shows


def sample_sequences(sequences: Sequences, length: int) -> Sample:
    places = _stretches(len(sequences))
    rows = start = _rows_at(sequences, length, places)
    if places is not None:
        start = _rows_at(sequences, 0, np.arange(_SEARCHED_OF_LONG))
    return Sample(rows, _periods(start))


def sample_table(rows: Rows) -> Sample | None:
    """Take the groups and times from the rows' order. Return None if it shows none."""
    places = _stretches(len(rows))
    sampled = start = _in_row_order(rows, places)
    if places is not None:
        start = _in_row_order(rows, np.arange(_SEARCHED_OF_LONG))
    if sampled is None:
        return None
    periods = [] if start is None else _periods(start)
    return Sample(sampled, periods)


def _in_row_order(rows: Rows, places: Array | None) -> Rows | None:
    if places is None:
        places = np.arange(len(rows))
    else:
        rows = rows[places]
    if (found := infer_sequences(rows.lags, rows.outcomes, places)) is None:
        return None
    groups, positions = found
    circumstances = Circumstances(
        {}, groups if groups[-1] else None, Timestamps.of_positions(positions)
    )
    rows = replace(rows, places=places, circumstances=circumstances)
    return _renumbered(rows.weighty())


def patterns_beside_words(
    sample: Sample, length: int, own: Predictor | None
) -> list[Pattern]:
    """Look at what one unchanging table of words of this `length` leaves over.

    The table is each word's observed shares. Words that come once would leave nothing,
    so a model that can choose such words gives its `own` predictions.
    """
    rows = replace(sample.rows, lags=sample.rows.lags[:length])
    contexts, outcomes = rows.contexts(length), rows.outcomes.codes
    if own is None or ROWS_PER_WORD * contexts.max() < len(rows):
        repeats = outcomes == rows.lags[0].codes_in(rows.outcomes.labels)
        events = np.vstack([letter_events(outcomes, rows.weights), repeats])
        residuals = word_residuals(events, contexts, rows.weights)
    else:
        # Smoothing leans after each letter, and may leave rare repeats far from normal.
        residuals = word_residuals(
            _residuals_of(own, rows), rows.contexts(1), rows.weights
        )
        residuals[-1] = 0
    patterns = find_patterns(rows, residuals[:-1], residuals[-1:], sample.periods)
    kinds = [pattern.kind for pattern in patterns]
    has_groups = rows.circumstances.groups is not None
    if has_groups and "groups" not in kinds and groups_explain_it(rows):
        return [Pattern("groups", {}, 0.0), *patterns]
    return patterns


def sample_adjusted(rows: Rows, has_searched: bool) -> Sample | None:
    """Order the rows of an adjusted fit. Their `places` are their positions in it."""
    rows = replace(rows, places=np.arange(len(rows)))
    groups, timestamps = rows.circumstances.groups, rows.circumstances.timestamps
    times = None if timestamps is None else timestamps.steps
    if keys := [key for key in (times, groups) if key is not None]:
        rows = rows[np.lexsort(keys)]
    if timestamps is None and (sample := sample_table(rows)) is not None:
        inferred = sample.rows.circumstances
        chosen = rows[sample.rows.places]
        if groups is not None:
            inferred = replace(inferred, groups=chosen.circumstances.groups)
        return replace(
            sample, rows=_renumbered(replace(chosen, circumstances=inferred))
        )
    if not keys:
        return None
    places = _stretches(len(rows))
    rows = _renumbered(rows if places is None else rows[places])
    # The fit itself searches for cycles, unless it was given dates or periods.
    has_searched = has_searched and not (timestamps and timestamps.is_dated)
    return Sample(rows, [] if has_searched or places is not None else _periods(rows))


def patterns_beside_model(
    sample: Sample, fitted: Rows, predictor: Predictor
) -> list[Pattern]:
    """Look at what a `predictor` leaves over of the rows that it was `fitted` to."""
    rows, residuals = sample.rows, _residuals_of(predictor, fitted[sample.rows.places])
    if rows.circumstances.groups is None:
        # One sequence has form too, which is quicker than its eras.
        alone = replace(rows.circumstances, groups=np.zeros(len(rows), dtype=np.intp))
        rows = replace(rows, circumstances=alone)
    return find_patterns(rows, residuals[:-1], residuals[-1:], sample.periods)


def _residuals_of(predictor: Predictor, rows: Rows) -> Array:
    """Return a row for each of the commonest letters, and a last one for repeats."""
    outcomes, classes = rows.outcomes.codes, rows.outcomes.labels
    letters = np.tile(commonest_letters(outcomes, rows.weights)[:, None], len(rows))
    letters = np.vstack([letters, rows.lags[:1].codes_in(classes)])
    residuals = (outcomes == letters).astype(np.float64)
    for part in row_blocks(len(rows), len(classes)):
        chances = predictor.probabilities(
            rows.lags.codes[:, part], rows.circumstances[part]
        )
        residuals[:, part] -= np.take_along_axis(chances.T, letters[:, part], axis=0)
    residuals *= letters != MISSING
    return residuals - np.average(residuals, axis=1, weights=rows.weights)[:, None]


def _stretches(n_rows: int) -> Array | None:
    """Take evenly spaced stretches, so that a doubt costs little on long input."""
    if n_rows <= _N_STRETCHES * _STRETCH:
        return None
    firsts = np.linspace(0, n_rows - _STRETCH, _N_STRETCHES).astype(np.intp)
    return joined_ranges(firsts, np.full(_N_STRETCHES, _STRETCH))


def _rows_at(sequences: Sequences, depth: int, places: Array | None) -> Rows:
    rows = Rows.of_sequences(sequences, depth, places)
    groups, positions = sequences.owners_of(rows.places)
    timestamps = Timestamps.of_positions(positions)
    if sequences.times is not None and len(rows):
        times = sequences.times[rows.places]
        timestamps = index_sequences(times, groups, positions, sequences.frequency)[1]
    circumstances = Circumstances({}, groups if sequences.many else None, timestamps)
    return _renumbered(replace(rows, circumstances=circumstances))


def _renumbered(rows: Rows) -> Rows:
    """Number the groups with none skipped."""
    if (groups := rows.circumstances.groups) is None:
        return rows
    numbers = np.cumsum(np.diff(groups, prepend=groups[:1]) != 0)
    return replace(rows, circumstances=replace(rows.circumstances, groups=numbers))


def _periods(rows: Rows) -> list[float]:
    timestamps = rows.circumstances.timestamps
    if timestamps is None or len(rows) < _FEWEST_SEARCHED:
        return []
    found = find_cycles(rows.outcomes.codes, timestamps.steps, rows.weights)
    return [quotable(cycle.period) for cycle in found]
