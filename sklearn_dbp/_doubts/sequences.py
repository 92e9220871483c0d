"""The doubts that need the sequences themselves: groups, drift and seasons."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array, joined_ranges, number_values
from .._counts.rows import Rows
from .._input.circumstances import Circumstances, Moments
from .._input.sequences import Sequences
from .residuals import BlockSums, whiten, word_residuals
from .short_panels import groups_explain_it
from .wording import Doubt

_N_STRETCHES, _STRETCH = 64, 512  # the part of long input that is looked at
_FEWEST_ROWS, _FEWEST_PER_BLOCK = 20, 5  # below these the p-values mean little
_N_LETTERS = 4  # the commonest, whose residuals are looked at
# Together these leave a sound fit about a 2% chance of a false alarm.
_LEVELS = {"groups": 0.006, "persistence": 0.001, "drift": 0.012, "season": 0.004}
_CYCLES = (7, 12, 24)  # in steps, where there is no calendar; all divide 168

Trials = Iterator[tuple[Doubt, BlockSums]]


def look_alike_doubts(
    sequences: Sequences, length: int, kinds: set[str]
) -> list[Doubt]:
    """Doubt a memory of `length`, for these `kinds` of cause."""
    if length == 0 or not kinds:
        return []
    rows = _sample(sequences, length)
    if len(rows) < _FEWEST_ROWS:
        return []
    outcomes, contexts = rows.outcomes.codes, rows.contexts(length)
    shares = np.bincount(outcomes)
    commonest = np.argsort(-shares, kind="stable")[: min(len(shares) - 1, _N_LETTERS)]
    of_letters = whiten(
        word_residuals(outcomes == commonest[:, None], contexts, rows.weights)
    )
    # A copy of a row has its time, but a copy of a group is another group.
    weights = 1.0 if rows.weights is None else rows.weights
    groups, moments = rows.circumstances.groups, rows.circumstances.moments
    assert moments is not None

    def clearest(kind: str, trials: Trials) -> list[Doubt]:
        if kind not in kinds or len(of_letters) == 0:
            return []
        tested = [(sums.pvalue(), doubt) for doubt, sums in trials]
        pvalue, doubt = min(tested, key=lambda pair: pair[0], default=(1, None))
        if doubt is None or pvalue >= _LEVELS[kind] / len(tested):
            return []
        return [replace(doubt, figures={"m": length, **doubt.figures})]

    doubts = []
    if groups is not None:
        unequal = Doubt("groups", "adjust or test", {"m": length})
        doubts = clearest(
            "groups", _by_group(unequal, groups, of_letters * weights**0.5)
        )
        if not doubts and "groups" in kinds and groups_explain_it(rows):
            doubts = [unequal]
        if not doubts:
            # Groups that differ only in how often they stay put look like memory too.
            repeats = (outcomes == rows.lags.codes[0])[None]
            of_repeats = whiten(word_residuals(repeats, contexts, rows.weights))
            sticky = Doubt("persistence", "test", {"shorter": max(length - 1, 1)})
            doubts = clearest(
                "persistence", _by_group(sticky, groups, of_repeats * weights**0.5)
            )
    doubts += clearest("drift", _by_era(moments, of_letters * weights))
    return doubts + clearest("season", _by_cycle(moments, of_letters * weights))


def _sample(sequences: Sequences, depth: int) -> Rows:
    """Take evenly spaced stretches, so that a doubt costs little on long input."""
    places = None
    if len(sequences) > _N_STRETCHES * _STRETCH:
        firsts = np.linspace(0, len(sequences) - _STRETCH, _N_STRETCHES).astype(np.intp)
        places = joined_ranges(firsts, np.full(_N_STRETCHES, _STRETCH))
    rows = Rows.of_sequences(sequences, depth, places)
    circumstances = Circumstances.of(sequences, rows.places)
    if (owners := circumstances.groups) is not None:  # number them with none skipped
        numbers = np.cumsum(np.diff(owners, prepend=owners[:1]) != 0)
        circumstances = replace(circumstances, groups=numbers)
    return replace(rows, circumstances=circumstances)


def _by_group(doubt: Doubt, groups: Array, residuals: Array) -> Trials:
    if groups[-1] > 0 and len(residuals):
        yield doubt, BlockSums.of(residuals, groups, groups[-1] + 1)


def _by_era(moments: Moments, residuals: Array) -> Trials:
    distinct, ranks = number_values(moments.values)
    counts = [n for n in (2, 8, 32, 128, 512) if n * _FEWEST_PER_BLOCK <= len(ranks)]
    counts = [n for n in counts if n < 4 * len(distinct)]
    if len(distinct) > 1 and counts:
        finest = BlockSums.of(
            residuals, ranks * counts[-1] // len(distinct), counts[-1]
        )
        for n in counts:
            doubt = Doubt(
                "drift", "adjust with dates", {"n_blocks": min(n, len(distinct))}
            )
            yield doubt, finest.pooled((n, -1), axis=-1)


def _by_cycle(moments: Moments, residuals: Array) -> Trials:
    """Try each cycle that the times span about four times, or a year twice."""

    def calendar(unit: str) -> Doubt:
        return Doubt("calendar", "adjust", {"unit": unit})

    times = moments.values
    if moments.kind == "dates":
        hours = np.floor(24 * times + 1e-6).astype(np.int64)
        n_days = np.ptp(hours) / 24
        if n_days > 700:
            months = hours.astype("M8[h]").astype("M8[M]").astype(np.int64) % 12
            yield calendar("month of the year"), BlockSums.of(residuals, months, 12)
        week = BlockSums.of(residuals, hours % 168, 168)
        if n_days >= 27:
            yield calendar("day of the week"), week.pooled((7, 24), axis=-1)
        if n_days >= 3.9 and np.ptp(hours % 24) > 0:
            yield calendar("hour of the day"), week.pooled((7, 24), axis=-2)
    elif moments.kind == "numbers":
        steps = (times - times.min()).astype(np.int64)
        steps //= max(np.gcd.reduce(steps[:999]), 1)
        sums = BlockSums.of(residuals, steps % 168, 168)
        for period in _CYCLES:
            if min(steps.max(), len(steps) / _FEWEST_PER_BLOCK) >= 4 * period:
                doubt = Doubt("cycle", "adjust for period", {"period": period})
                yield doubt, sums.pooled((-1, period), axis=-2)
