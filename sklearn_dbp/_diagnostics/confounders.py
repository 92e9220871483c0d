"""Test a model's residuals for confounders: unequal groups, drift and seasons."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, number_values
from .._counts.rows import Rows
from .._input.time.index import Timestamps
from . import thresholds
from .residuals import BlockSums, whiten

Trials = Iterator[tuple[dict[str, Any], BlockSums]]


@dataclass(frozen=True)
class Confounder:
    kind: str  # of the doubt that it raises
    figures: dict[str, Any]
    gain: float  # the nats for each row that one more lag would gain from it


def find_confounders(
    rows: Rows, residuals: Array, periods: Sequence[float]
) -> list[Confounder]:
    """Test `rows` that lie in time order, one sequence after another.

    `residuals` has shape (n_letters + 1, n_rows), with those of repeats last. `periods`
    are those of any cycles that a periodogram has shown.
    """
    of_letters, of_repeats = whiten(residuals[:-1]), residuals[-1:]
    if len(of_letters) == 0:
        return []
    groups, timestamps = rows.exog.groups, rows.exog.timestamps
    # A copy of a row has its time, but a copy of a group is another group.
    weights = 1.0 if rows.weights is None else rows.weights
    in_groups, in_time = of_letters * weights**0.5, of_letters * weights

    by_group: list[Confounder] = []
    if groups is not None:
        in_repeats = whiten(of_repeats) * weights**0.5
        by_group = _most_significant("groups", _by_group(groups, in_groups))
        if not by_group:
            by_group = _most_significant("persistence", _by_group(groups, in_repeats))
    if timestamps is None:
        return by_group
    by_time = _most_significant("drift", _by_time(timestamps, in_time))
    steps, by_season = np.round(timestamps.steps).astype(np.int64), []
    if timestamps.is_dated:
        by_season = _most_significant("calendar", _by_calendar(timestamps, in_time))
    by_season = by_season or _most_significant(
        "cycle", _by_phase(steps, periods, in_time)
    )
    if not timestamps.is_dated:
        by_season = by_season or _most_significant(
            "cycle", _by_usual_cycle(steps, in_time)
        )
    by_time += by_season
    if (
        groups is None or by_group or by_time
    ):  # any of those would show as local drift too
        return by_group + by_time
    return _most_significant("local drift", _by_stretch(groups, in_groups))


def _most_significant(kind: str, trials: Trials) -> list[Confounder]:
    tested = [(sums.pvalue(), figures, sums) for figures, sums in trials]
    if not tested:
        return []
    pvalue, figures, sums = min(tested, key=lambda trial: trial[0])
    if pvalue >= thresholds.LEVELS[kind] / len(tested):
        return []
    return [Confounder(kind, figures, sums.gain_of_a_lag())]


def _by_group(groups: Array, residuals: Array) -> Trials:
    if groups[-1] > 0 and len(residuals):
        yield {}, BlockSums.of(residuals, groups, groups[-1] + 1)


def _by_stretch(groups: Array, residuals: Array) -> Trials:
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    places = np.arange(len(groups)) - firsts[groups]
    for size in 6, 16, 64, 256:
        if 2 * size * len(firsts) <= len(groups):  # or it is the test of the groups
            blocks = np.cumsum(places % size == 0) - 1
            yield {"size": size}, BlockSums.of(residuals, blocks, blocks[-1] + 1)


def _by_time(timestamps: Timestamps, residuals: Array) -> Trials:
    distinct, ranks = number_values(timestamps.elapsed)
    most = len(ranks) / thresholds.FEWEST_EXPECTED
    counts = [n for n in (2, 8, 32, 128, 512) if n <= most]
    counts = [n for n in counts if n < 4 * len(distinct)]
    if len(distinct) > 1 and counts:
        blocks = ranks * counts[-1] // len(distinct)
        finest = BlockSums.of(residuals, blocks, counts[-1])
        for n in counts:
            yield {"n_blocks": min(n, len(distinct))}, finest.pooled((n, -1), axis=-1)


def _by_calendar(timestamps: Timestamps, residuals: Array) -> Trials:
    """Try each cycle that the dates span about four times, or a year twice."""
    hours = np.floor(24 * timestamps.values + 1e-6).astype(np.int64)
    n_days = np.ptp(hours) / 24
    if n_days > 700:
        months = hours.astype("M8[h]").astype("M8[M]").astype(np.int64) % 12
        yield {"unit": "month of the year"}, BlockSums.of(residuals, months, 12)
    week = BlockSums.of(residuals, hours % 168, 168)
    if n_days >= 27:
        yield {"unit": "day of the week"}, week.pooled((7, 24), axis=-1)
    if n_days >= 3.9 and np.ptp(hours % 24) > 0:
        yield {"unit": "hour of the day"}, week.pooled((7, 24), axis=-2)


def _by_phase(steps: Array, periods: Sequence[float], residuals: Array) -> Trials:
    for period in periods:
        n_phases = min(round(period), thresholds.MOST_PHASES)
        phases = (steps * n_phases / period + 1e-6).astype(np.int64) % n_phases
        yield {"periods": sorted(periods)}, BlockSums.of(residuals, phases, n_phases)


def _by_usual_cycle(steps: Array, residuals: Array) -> Trials:
    n_phases = math.lcm(*thresholds.USUAL_CYCLES)
    sums = BlockSums.of(residuals, steps % n_phases, n_phases)
    for period in thresholds.USUAL_CYCLES:
        if min(steps.max(), len(steps) / thresholds.FEWEST_EXPECTED) >= 4 * period:
            yield {"periods": [period]}, sums.pooled((-1, period), axis=-2)
