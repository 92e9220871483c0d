"""Notice times that are probably not being read as the user meant."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import warn
from .._parameters import is_auto
from .labels.alphabet import MISSING
from .ordering import NEW_SEQUENCE, TimePairs
from .sequences import Letters
from .time.frequency import count_weekends
from .time.times import RankedTimes

_FEW_PAIRS = 20  # too few to tell a habit from chance
_MOSTLY_REVERSED = 0.9  # of the neighbouring times. Shuffled rows have at most half


def warn_of_doubtful_gaps(
    letters: Letters, times: RankedTimes, neighbours: TimePairs, step: Any
) -> None:
    """Point out gaps that are probably weekends, waits or typing errors."""
    if neighbours.n_uses.sum() < 3 or neighbours.steps.max() == 1:
        return
    if is_auto(step):
        pairs = neighbours.earlier, neighbours.later
        n_skipped, n_kept = count_weekends(*pairs, neighbours.n_uses)
        if n_skipped >= 2 and n_kept == 0:
            warn(
                "time holds weekdays alone, so every weekend counts as a gap. For "
                "trading days, pass step=None, and Monday follows Friday. To keep the "
                "gaps, pass step='day'."
            )
        else:
            _warn_of_lost_transitions(letters, neighbours)
    _warn_of_a_stray_time(letters, times, neighbours)


def _warn_of_lost_transitions(letters: Letters, neighbours: TimePairs) -> None:
    n_pairs = neighbours.n_uses.sum()
    lost = neighbours.n_uses[neighbours.steps > 1].sum() / n_pairs
    if n_pairs < _FEW_PAIRS:
        return

    if _never_repeats(letters.cut(0, 2**12)) and lost > 0.1:
        cause = "No letter follows itself, as if only changes were recorded"
        remedy = "fill each step with the latest value, or pass step=None"
    elif lost > 0.5:
        cause = "time is irregular"
        remedy = "pass step=None"
    else:
        return

    warn(
        f"{cause}: with step='auto', {lost:.0%} of the letters come after a gap and "
        f"lose their history. To let each follow the one before, {remedy}. To keep "
        "the gaps, set step to the spacing of the times."
    )


def _never_repeats(letters: Letters) -> bool:
    codes = letters.coded().codes
    within = letters.steps_skipped(NEW_SEQUENCE)[1:] != NEW_SEQUENCE
    repeats = within & (codes[1:] == codes[:-1]) & (codes[1:] != MISSING)

    # Among many letters repeats are rare anyway. With over 7 expected, the chance of
    # none is under 1 in 1,000.
    shares = np.bincount(codes[codes != MISSING]) / len(codes)
    return not repeats.any() and within.sum() * (shares @ shares) > 7


def _warn_of_a_stray_time(
    letters: Letters, times: RankedTimes, neighbours: TimePairs
) -> None:
    is_start = letters.skipped == NEW_SEQUENCE
    widest = np.argmax(np.where(is_start, 0, letters.skipped))
    place = letters.breaks[widest]
    steps = int(letters.skipped[widest]) + 1

    # It is stray if it ends a sequence, and the jump dwarfs all the other steps.
    ends = np.append(letters.breaks[is_start], [0, len(letters)])
    rest = float(neighbours.steps.astype(np.float64) @ neighbours.n_uses) - steps
    if steps > max(100, 3 * rest) and np.isin([place - 1, place + 1], ends).any():
        earlier, later = times[place - 1 : place + 1].wall_clock
        warn(
            f"time jumps {steps:,} steps, from {earlier} to {later}, which leaves one "
            "letter far from all the others. If that is a typing error, correct it."
        )


def warn_of_reversed_ties(times: RankedTimes, order: Array, starts: Array) -> None:
    """Warn of rows listed newest first, among which tied times are not turned round.

    `times` are in reading order, and `order` holds each one's place in the input.
    """
    continues = np.ones(len(order) - 1, dtype=bool)
    continues[starts - 1] = False
    is_tied = continues & (times.ranks[1:] == times.ranks[:-1])
    if not is_tied.any():
        return

    # Listed newest first, all the rows of a time come before all those of the last.
    ends = np.flatnonzero(~is_tied)
    firsts = np.append(0, ends + 1)
    lasts = np.append(ends, len(order) - 1)
    falls = (order[lasts[1:]] < order[firsts[:-1]])[continues[ends]]
    if len(falls) and falls.mean() > _MOSTLY_REVERSED:
        warn(
            "The rows are listed newest first, but those that share a time are read "
            "from the top down, so they may run backward. Reverse the rows first, as "
            "with table[::-1]. If tied rows are in the right order already, sort the "
            "table by time with a stable sort."
        )
