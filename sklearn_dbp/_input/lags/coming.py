"""Find the lags of each sequence's coming letter."""

from typing import Any

import numpy as np

from ..._arrays import Array, factorize_keys, row_blocks
from ..._messages import quote, warn
from ..labels.alphabet import MISSING
from ..labels.coding import Coded
from ..ordering import TimePairs
from ..readers import as_collection, is_collection, read_column
from ..reading import read_labels
from ..sequences import Letters, Sequences
from ..time.events import ROUNDING
from ..time.frequency import Frequency, count_steps
from ..time.times import RankedTimes, Times, check_common_unit, read_times
from ..time.zones import Zone
from .endings import Reach, find_endings, positions_in


def coming_lags(
    sequences: Sequences, n_lags: int, at: Any, step: Any, ends: Array | None
) -> Coded:
    """Return each sequence's lags, newest first.

    The letters coded `ends` repeat. If that is None, the letters before `at` show them.
    """
    letters = sequences.letters
    coded = letters.coded()
    is_known = coded.codes != MISSING
    if at is None:
        lasts = _last_where(sequences, is_known)
        return _lags_after(letters, lasts, np.zeros_like(lasts), n_lags)

    lasts, n_skipped = _last_before(sequences, at, step)
    lags = _lags_after(letters, lasts, n_skipped, n_lags)

    # An ended journey fills the blanks since its last known letter.
    is_earlier = np.arange(len(coded)) <= lasts.repeat(sequences.lengths)
    lasts = _last_where(sequences, is_known & is_earlier)
    last_letters = np.where(lasts >= 0, coded.codes[lasts], MISSING)
    if ends is None:
        ends = _endings_among(sequences, is_known & is_earlier)
    is_since = np.logical_and.accumulate(lags.codes == MISSING)
    is_since &= np.isin(last_letters, ends)
    np.copyto(lags.codes, last_letters, where=is_since)

    is_blank = (lags.codes == MISSING).all(axis=0)
    is_lapsed = is_blank & (lasts >= 0)
    has_ended = np.isin(last_letters, ends)
    if has_ended.any() and is_lapsed.any() and (is_blank | has_ended).all():
        raise ValueError(
            f"at={at!r} is more than n_lags={n_lags} steps after the last letter of "
            "every sequence that has not ended, so their rows would be blank. Set at "
            "to the next step, and pass the rows to forecast_each with steps=."
        )
    if n_lapsed := np.count_nonzero(is_lapsed):
        warn(
            f"{n_lapsed:,} of the {len(lasts):,} sequences have letters before "
            f"at={at!r}, but none within n_lags={n_lags}, so their rows are blank and "
            "look like new sequences. If they have ended, pass their last letters as "
            "absorbing=. Otherwise leave those sequences out, or fit and predict with "
            "more lags."
        )
    return lags


def _endings_among(sequences: Sequences, is_used: Array) -> Array:
    """Find those that a fit on these letters would, and that no later letter undid."""
    coded = sequences.letters.coded()
    places = np.flatnonzero(is_used)
    letters = coded[places]
    is_last = np.diff(sequences.numbers()[places], append=-1) != 0
    is_broken = np.diff(sequences.letters.places(longest_gap=1)[places], append=-1) != 1

    n_seen, n_followed, n_resumed = (
        np.bincount(letters.codes[kept], minlength=len(coded.labels))
        for kept in (slice(None), ~is_broken, is_broken & ~is_last)
    )
    reach = Reach.measure(letters, positions_in(sequences)[places], coded.labels)
    found = find_endings(coded.labels, n_seen, n_followed, n_resumed, reach)
    return found[n_resumed[found] == 0]


def read_endings(absorbing: Any, sequences: Sequences, labels: Array) -> Array | None:
    """Return the codes of the `absorbing` letters among the `labels` of the data."""
    if absorbing is None:
        return None
    if is_collection(absorbing) and len(absorbing) == 0:
        return np.empty(0, dtype=np.intp)

    given = read_labels(absorbing, "absorbing")
    source = sequences.source
    declared = None if source is None else source.categories()
    allowed = labels if declared is None else declared
    if (given.codes_in(allowed) == MISSING).any():
        raise ValueError(
            f"absorbing={absorbing!r} is not among the letters, {quote(allowed)}. Pass "
            "one of those. If no sequence has ended yet, leave it out, or declare it "
            "as a category of the column."
        )
    codes = given.codes_in(labels)
    return codes[codes != MISSING]


def _lags_after(letters: Letters, lasts: Array, n_skipped: Array, n_lags: int) -> Coded:
    """Return the lags, newest first, of steps that lie `n_skipped` after some letters.

    `lasts` holds those letters' places, and -1 for none. No gap is ever filled in.
    """
    coded = letters.coded()
    steps = letters.places(longest_gap=n_lags)
    codes = np.full((n_lags, len(lasts)), MISSING, dtype=coded.codes.dtype)

    for block in row_blocks(len(lasts), n_lags):
        places = lasts[block] - np.arange(n_lags)[:, None]
        lags = steps[lasts[block]] + n_skipped[block] - steps.take(places, mode="clip")
        is_within = (places >= 0) & (lags < n_lags)
        _, rows = np.nonzero(is_within)
        codes[:, block][lags[is_within], rows] = coded.codes[places[is_within]]
    return Coded(codes, coded.labels)


def _last_before(sequences: Sequences, at: Any, step: Any) -> tuple[Array, Array]:
    """Return each sequence's last place before the time `at`, and the steps between."""
    times = sequences.times
    if times is None:
        raise ValueError(f"at={at!r} has no effect with time=None. Pass time too.")
    target = _read_time(at, times)

    if (pairs := sequences.time_pairs) is None:  # the times only sort the letters
        is_earlier = times.distinct.instants < target.instants
        lasts = _last_where(sequences, is_earlier[times.ranks])
        return lasts, np.zeros(len(lasts), dtype=np.intp)

    # A letter in the same month is no earlier, if a step is a month.
    frequency = pairs.frequency
    if hasattr(type(at), "start_time"):  # a pandas period
        target = _first_step_within(target, _read_time(at + 1, times), times, frequency)
    distances = frequency.between(*map(frequency.read, (times.distinct, target)))
    lasts = _last_where(sequences, (distances > 0)[times.ranks])

    # A month names no day, so it is on the grid whichever day the sequences keep.
    is_a_month = target.instants.dtype == "M8[M]" or hasattr(type(at), "start_time")
    if is_a_month and frequency.is_in_months:
        step = frequency.size

    # A sequence that starts later must still keep to the grid.
    firsts = times.ranks[sequences.firsts[sequences.lengths > 0]]
    later = np.unique(firsts[distances[firsts] < 0])
    ranks, numbers = factorize_keys(times.ranks[lasts[lasts >= 0]], len(distances))
    try:
        steps = _count_steps_around(
            target, times.distinct[ranks], times.distinct[later], pairs, step
        )
    except ValueError as error:
        raise ValueError(f"at={at!r} is off the grid of the times: {error}") from None

    n_skipped = np.zeros(len(lasts), dtype=np.int64)
    n_skipped[lasts >= 0] = np.minimum(steps[numbers], 2**62).astype(np.int64) - 1
    return lasts, n_skipped


def _first_step_within(
    start: Times, stop: Times, times: RankedTimes, frequency: Frequency
) -> Times:
    """Find where the grid enters a period, as quarter ends do on its last day."""
    latest = times.distinct.wall_clock[-1:]
    n_steps = np.ceil(frequency.between(latest, start.wall_clock) - ROUNDING)
    found = frequency.shift(latest, n_steps.astype(np.int64))
    return Times(found, found) if found[0] < stop.wall_clock[0] else start


def _last_where(sequences: Sequences, is_wanted: Array) -> Array:
    """Return the place of each sequence's last wanted letter, or -1 if it has none."""
    wanted = np.append(-1, np.flatnonzero(is_wanted))
    lasts = wanted[np.searchsorted(wanted, sequences.firsts + sequences.lengths) - 1]
    return np.where(lasts >= sequences.firsts, lasts, -1)


def _read_time(at: Any, times: RankedTimes) -> Times:
    """Read one time of the same kind as the `times`, on their clock."""
    try:
        target = read_times(read_column(as_collection(at), "at"))
    except (TypeError, ValueError) as error:
        raise type(error)(f"at={at!r} is not a valid time: {error}") from None

    if len(target) != 1:
        raise ValueError(
            f"at has {len(target):,} values. Pass one time, for all groups."
        )
    if target.kind != times.kind:
        raise ValueError(
            f"at={at!r} is of the wrong kind, as time holds {times.kind}. Pass one "
            f"such as {times.wall_clock[-1]}."
        )
    if (target.zone is None) != (times.zone is None):
        raise ValueError(
            f"Of at={at!r} and time, only one has a time zone. Give one to both or to "
            "neither, as with tz_localize."
        )

    check_common_unit(target.distinct.instants, times.distinct.instants)
    zone = Zone.from_times(times)
    if zone is None:
        return target.distinct

    # Offsets alone cannot say what the clocks will show at another time. So they are
    # applied only if that gives the time of day that the sequences keep.
    converted = zone.convert(target).distinct
    clocks = np.append(converted.wall_clock, times.distinct.wall_clock[-1])
    hours = clocks - clocks.astype("M8[D]")
    return converted if zone.name or hours[0] == hours[1] else target.distinct


def _count_steps_around(
    target: Times, before: Times, after: Times, pairs: TimePairs, step: Any
) -> Array:
    """Count the steps from the times `before` the `target`, as `make_lags` would.

    The new pairs must keep to the sequences' own spacing, so they get no say in it.
    """
    n_before = len(before.instants)
    n_after = len(after.instants)
    repeated = target[np.zeros(n_before + n_after, dtype=np.intp)]
    earlier = Times.concatenate([before, repeated[:n_after], pairs.earlier])
    later = Times.concatenate([repeated[:n_before], after, pairs.later])

    new_uses = np.full(n_before + n_after, len(pairs.n_uses) == 0)
    n_uses = np.append(new_uses, pairs.n_uses)
    return count_steps(earlier, later, n_uses, step)[1][:n_before]
