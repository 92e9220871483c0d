"""The time basis: a linear spline for the drift, and Fourier terms for the seasons."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array, indicators, number_values
from ..._counts.rows import Rows
from ..._diagnostics.periodogram import (
    USUAL_HARMONICS,
    Cycle,
    find_cycles,
    round_period,
)
from ..._input.time.frequency import DAYS_IN_A_YEAR
from ..._input.time.index import TimeIndex, Timestamps
from ..._parameters import finite_numbers, is_auto
from ..._pickling import record
from .. import constants
from .term import DRIFT, Key, Source, Term

CALENDAR = {"yearly season": DAYS_IN_A_YEAR, "weekly season": 7.0, "daily season": 1.0}


def check_season(season: Any) -> Array | None:
    """Return the periods in steps, or None for the calendar's own."""
    if is_auto(season):
        return None
    periods = finite_numbers([] if season is None else season)
    if periods is None or periods.ndim > 1 or (periods < 2).any():
        raise ValueError(
            f"season={season!r} is not valid. Pass 'auto', None, or periods of at "
            "least 2 steps, such as [7, 365.25]."
        )
    return np.unique(periods)


@record("time_basis")
@dataclass(frozen=True, eq=False)
class TimeBasis:
    index: TimeIndex
    knots: Array  # in elapsed steps. There are none if there is no drift
    knot_values: Array  # the same times as numbers or days, for labels
    knot_shares: Array  # of the training rows, which the drift averages zero over
    # The name, period and harmonics of each: in days for the calendar's, else in steps.
    cycles: tuple[tuple[str, float, int], ...] = ()
    log_cost: float = 0.0  # the evidence's penalty for having searched for cycles
    is_whitened: bool = False  # whether the drift is in a basis with independent priors

    @classmethod
    def learn(
        cls, rows: Rows, index: TimeIndex, season: Any, drift: bool
    ) -> "TimeBasis":
        timestamps = rows.exog.timestamps
        assert timestamps is not None
        distinct, ranks = number_values(timestamps.elapsed)
        knots = knot_values = shares = np.empty(0)
        if len(distinct) < 2:
            return cls(index, knots, knot_values, shares)
        if drift:
            weights = np.bincount(ranks, rows.weights)
            # The square root of the rows for each contrast balances bias against
            # variance.
            n_knots = math.isqrt(int(weights.sum() / (len(rows.outcomes.labels) - 1)))
            most = min(constants.MOST_KNOTS, len(distinct))
            n_knots = min(max(constants.FEWEST_KNOTS, n_knots), most)
            knots = np.quantile(distinct, np.linspace(0, 1, n_knots))
            shares = weights @ _linear_spline(distinct, knots) / weights.sum()
            values = np.empty(len(distinct))
            values[ranks] = timestamps.values
            knot_values = np.interp(knots, distinct, values)
        cycles, cost = _choose_cycles(rows, index, check_season(season))
        if all(
            name in CALENDAR for name, _, _ in cycles
        ):  # only a cycle in steps needs them
            index = replace(index, events=())
        return cls(index, knots, knot_values, shares, cycles, cost)

    def periods_in_steps(self) -> list[float]:
        days = self.index.frequency.in_days
        periods = (x / days if name in CALENDAR else x for name, x, _ in self.cycles)
        return [round_period(period) for period in periods]

    def terms(self, timestamps: Timestamps | None, n_rows: int) -> list[Term]:
        """With no `timestamps`, take the latest level of the drift and no season."""
        if timestamps is None:
            unknown = np.full(n_rows, np.nan)
            timestamps = Timestamps(unknown, np.full(n_rows, np.inf), unknown)
        terms = [self.drift(timestamps.elapsed)] if len(self.knots) else []
        for name, period, n_harmonics in self.cycles:
            times = timestamps.values if name in CALENDAR else timestamps.steps
            columns = fourier_basis(np.nan_to_num(times) % period / period, n_harmonics)
            columns[np.isnan(times)] = 0
            terms.append(Term(Key(Source("season", name)), columns))
        return terms

    def drift(self, times: Array) -> Term:
        """Return the drift, whose prior is a random walk of variance 1 and mean 0."""
        n_knots, columns = len(self.knots), _linear_spline(times, self.knots)
        steps = np.diff(np.eye(n_knots), axis=0)
        mean = np.outer(self.knot_shares, self.knot_shares)
        precision = (n_knots - 1) * steps.T @ steps + 1e4 * mean
        if not self.is_whitened:
            return Term(DRIFT, columns, None, precision)
        values, axes = np.linalg.eigh(precision)
        # The sign of an eigenvector is the library's choice, so fix it for pickles.
        return Term(DRIFT, columns @ (axes * np.sign(axes[0]) / np.sqrt(values)))


def _choose_cycles(
    rows: Rows, index: TimeIndex, given: Array | None
) -> tuple[tuple[tuple[str, float, int], ...], float]:
    """Return the seasons, and the log of the number of periods that were searched."""
    timestamps = rows.exog.timestamps
    if timestamps is None or (given is not None and len(given) == 0):
        return (), 0.0
    found = find_cycles(rows.outcomes.codes, timestamps.steps, rows.weights)
    size, cost = 1.0, 0.0
    if given is None and timestamps.is_dated:
        size = index.frequency.in_days
        span = np.ptp(timestamps.values) + size
        longest = span / constants.FEWEST_CYCLES
        periods = {name: x for name, x in CALENDAR.items() if x <= longest}
    else:
        if given is None:
            given = np.array([round_period(cycle.period) for cycle in found], float)
            cost = sum(cycle.log_cost for cycle in found)
        periods = {f"season of {x:g} steps": x for x in given.tolist()}
    in_steps = [period / size for period in periods.values()]
    cycles = [
        (k, x, _n_harmonics(x / size, found, in_steps)) for k, x in periods.items()
    ]
    return tuple(cycle for cycle in cycles if cycle[2]), cost


def fourier_basis(phases: Array, n_harmonics: int) -> Array:
    """Turn phases (n,) in [0, 1) into cosines and then sines: (n, 2 n_harmonics).

    The harmonic k is divided by k, so that its prior is smaller and the season smooth.
    """
    fundamental = np.exp(2j * np.pi * phases)[:, None]
    circle = fundamental.repeat(n_harmonics, axis=1).cumprod(axis=1)
    circle /= np.arange(1, n_harmonics + 1)
    return np.hstack([circle.real, circle.imag])


def _n_harmonics(period: float, found: list[Cycle], periods: list[float]) -> int:
    """Take more than usual if the periodogram shows them, up to the Nyquist limit."""
    alike = [x for x in found if math.isclose(x.period, period, rel_tol=0.01)]
    shown = [cycle.n_harmonics for cycle in alike]
    # A week's seventh harmonic is a day's first, so leave that to the day.
    room = [math.ceil(period / x - 0.01) - 1 for x in periods if x < period]
    most = max(USUAL_HARMONICS, min([max(shown, default=0), *room]))
    return min(int(period / 2 + 1e-6), most)


def _linear_spline(times: Array, knots: Array) -> Any:
    """Return the sparse basis (n, n_knots), which is constant beyond the end knots."""
    place = np.interp(times, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.intp), len(knots) - 2)
    of_left = indicators(left, len(knots), left + 1 - place)
    return of_left + indicators(left + 1, len(knots), place - left)
