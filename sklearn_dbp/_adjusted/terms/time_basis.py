"""The time basis: a linear spline for the drift, and Fourier terms for the seasons."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import diags

from ..._arrays import Array, factorize_values, indicators
from ..._counts.rows import Rows
from ..._diagnostics.periodogram import Cycle, find_cycles, round_period
from ..._diagnostics.thresholds import USUAL_HARMONICS
from ..._input.time.frequency import DAYS_IN_A_YEAR
from ..._input.time.index import TimeCoordinates, TimeIndex
from ..._parameters import finite_numbers, is_auto
from ..._pickling import record
from .. import constants
from .term import DRIFT, Key, Source, Term

CALENDAR = {"yearly season": DAYS_IN_A_YEAR, "weekly season": 7.0, "daily season": 1.0}
# Holds the drift's mean within a hundredth of its sigma, and so leaves it to the words.
_MEAN_PRECISION = 1e4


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
    # Of each season's columns over the training rows, so that it too averages zero.
    season_means: tuple[Any, ...] = ()
    # Beyond its last knot the drift is an AR(1) process. For each further knot, these
    # are the share of its level that is kept, and the variance that is added.
    persistence: float = 1.0
    innovation_variance: float = 0.0

    @classmethod
    def learn(
        cls, rows: Rows, index: TimeIndex, season: Any, drift: bool
    ) -> "TimeBasis":
        coordinates = rows.exog.time
        assert coordinates is not None
        no_knots = np.empty(0)
        basis = cls(index, knots=no_knots, knot_values=no_knots, knot_shares=no_knots)
        if np.ptp(coordinates.elapsed) == 0:
            return basis

        if drift:
            basis = basis.with_knots(rows, coordinates)

        cycles, log_cost = _choose_cycles(rows, index, check_season(season))
        if all(name in CALENDAR for name, _, _ in cycles):
            index = replace(index, events=())  # only a cycle in steps needs them
        basis = replace(basis, index=index, cycles=cycles, log_cost=log_cost)

        seasons = replace(basis, season_means=(0.0,) * len(cycles)).seasons(coordinates)
        means = [np.average(x.columns, axis=0, weights=rows.weights) for x in seasons]
        return replace(basis, season_means=tuple(means))

    def with_knots(self, rows: Rows, coordinates: TimeCoordinates) -> "TimeBasis":
        distinct, ranks = factorize_values(coordinates.elapsed)
        weights = np.bincount(ranks, rows.weights)

        # The square root of the rows for each contrast balances bias against variance.
        n_knots = math.isqrt(int(weights.sum() / (len(rows.outcomes.labels) - 1)))
        most = min(constants.MOST_KNOTS, len(distinct))
        n_knots = min(max(constants.FEWEST_KNOTS, n_knots), most)
        knots = np.quantile(distinct, np.linspace(0, 1, n_knots))

        values = np.empty(len(distinct))
        values[ranks] = coordinates.values
        return replace(
            self,
            knots=knots,
            knot_values=np.interp(knots, distinct, values),
            knot_shares=weights @ linear_spline(distinct, knots) / weights.sum(),
        )

    @property
    def has_positions(self) -> bool:
        """Whether a row's place in its own sequence changes its prediction."""
        return self.index.restarts and bool(len(self.knots) or self.cycles)

    def periods_in_steps(self) -> list[float]:
        days = self.index.frequency.in_days
        periods = (x / days if name in CALENDAR else x for name, x, _ in self.cycles)
        return [round_period(period) for period in periods]

    def terms(self, coordinates: TimeCoordinates | None, n_rows: int) -> list[Term]:
        """Return the drift and the seasons. A time of NaN gets their average, zero.

        With no `coordinates`, take the drift's latest level and the average season.
        """
        coordinates = coordinates or TimeCoordinates.after_training(n_rows)
        seasons = self.seasons(coordinates)
        if len(self.knots) == 0:
            return seasons

        weights = linear_spline(coordinates.elapsed, self.knots)
        if self.persistence < 1:
            weights = diags(self.persistence ** self._horizons(coordinates)) @ weights
        return [self.drift(weights), *seasons]

    def future_variances(self, coordinates: TimeCoordinates) -> Array:
        """Return what the drift's coming steps add to the variance of each effect."""
        if self.innovation_variance == 0:
            return np.zeros(len(coordinates.elapsed))
        kept = min(self.persistence**2, 1 - 1e-9)  # for a geometric sum
        n_steps = (1 - kept ** self._horizons(coordinates)) / (1 - kept)
        return self.innovation_variance * n_steps

    def _horizons(self, coordinates: TimeCoordinates) -> Array:
        """Count the spacings of knots beyond the last. An unknown time has none."""
        beyond = np.nan_to_num(coordinates.elapsed - self.knots[-1], posinf=0)
        return np.maximum(beyond, 0) / np.diff(self.knots).mean()

    def seasons(self, coordinates: TimeCoordinates) -> list[Term]:
        terms = []
        for number, (name, _, _) in enumerate(self.cycles):
            phases = self._phases(number, coordinates)
            columns = self.season_columns(number, np.nan_to_num(phases))
            columns[np.isnan(phases)] = 0
            terms.append(Term(Key(Source("season", name)), columns))
        return terms

    def _phases(self, number: int, coordinates: TimeCoordinates) -> Array:
        name, period, _ = self.cycles[number]
        if name in CALENDAR:
            return coordinates.values % period / period
        return coordinates.phases(period)

    def unknown_terms(self, coordinates: TimeCoordinates | None, n_rows: int) -> Array:
        """Mark the rows at which each of the `terms` is unknown: (n_terms, n_rows)."""
        coordinates = coordinates or TimeCoordinates.after_training(n_rows)
        readings = [coordinates.elapsed] if len(self.knots) else []
        readings += [self._phases(j, coordinates) for j in range(len(self.cycles))]
        return np.isnan(readings).reshape(len(readings), n_rows)

    def season_columns(self, number: int, phases: Array) -> Array:
        """Return the columns of one of the `cycles` at some `phases`."""
        _, _, n_harmonics = self.cycles[number]
        return fourier_basis(phases, n_harmonics) - self.season_means[number]

    def drift(self, knot_weights: Any) -> Term:
        """Return the drift, for rows that give these weights to the knots.

        Its prior is a random walk of variance 1 from end to end, with a mean of 0.
        """
        n_knots = len(self.knots)
        differences = np.diff(np.eye(n_knots), axis=0)
        mean = np.outer(self.knot_shares, self.knot_shares)
        precision = (n_knots - 1) * differences.T @ differences + _MEAN_PRECISION * mean
        if not self.is_whitened:
            return Term(DRIFT, knot_weights, precision=precision)

        # The sign of an eigenvector is the library's choice, so fix it for pickles.
        values, axes = np.linalg.eigh(precision)
        return Term(DRIFT, knot_weights @ (axes * np.sign(axes[0]) / np.sqrt(values)))


def _choose_cycles(
    rows: Rows, index: TimeIndex, given: Array | None
) -> tuple[tuple[tuple[str, float, int], ...], float]:
    """Return the seasons, and the log of the number of periods that were searched."""
    coordinates = rows.exog.time
    if coordinates is None or (given is not None and len(given) == 0):
        return (), 0.0
    found = find_cycles(rows.outcomes.codes, coordinates.steps, rows.weights)

    step = 1.0  # in the unit of the periods
    log_cost = 0.0
    if given is None and coordinates.is_dated:
        step = index.frequency.in_days
        longest = (np.ptp(coordinates.values) + step) / constants.FEWEST_CYCLES
        periods = {name: days for name, days in CALENDAR.items() if days <= longest}
    else:
        if given is None:
            given = np.array([round_period(cycle.period) for cycle in found], float)
            log_cost = sum(cycle.log_cost for cycle in found)
        periods = {f"season of {period:g} steps": period for period in given.tolist()}

    # A cycle of under two steps has no harmonic that the data can show.
    in_steps = [period / step for period in periods.values()]
    cycles = []
    for name, period in periods.items():
        if n_harmonics := _n_harmonics(period / step, found, in_steps):
            cycles.append((name, period, n_harmonics))
    return tuple(cycles), log_cost


def fourier_basis(phases: Array, n_harmonics: int) -> Array:
    """Turn phases (n,) in [0, 1) into cosines and then sines: (n, 2 n_harmonics).

    The harmonic k is divided by k, so that its prior is smaller and the season smooth.
    """
    fundamental = np.exp(2j * np.pi * phases)[:, None]
    circle = fundamental.repeat(n_harmonics, axis=1).cumprod(axis=1)
    circle /= np.arange(1, n_harmonics + 1)
    return np.hstack([circle.real, circle.imag])


def first_harmonics(columns: Array, n_harmonics: int) -> Array:
    """Keep some harmonics of columns that are laid out as `fourier_basis` has them."""
    waves = columns.reshape(len(columns), 2, columns.shape[1] // 2)[:, :, :n_harmonics]
    return waves.reshape(len(waves), 2 * waves.shape[2])


def _n_harmonics(period: float, found: list[Cycle], periods: list[float]) -> int:
    """Take more than usual if the periodogram shows them, up to the Nyquist limit."""
    alike = [x for x in found if math.isclose(x.period, period, rel_tol=0.01)]
    shown = [cycle.n_harmonics for cycle in alike]

    # A week's seventh harmonic is a day's first, so leave that to the day.
    room = [math.ceil(period / x - 0.01) - 1 for x in periods if x < period]
    most = max(USUAL_HARMONICS, min([max(shown, default=0), *room]))
    return min(int(period / 2 + 1e-6), most)


def linear_spline(times: Array, knots: Array) -> Any:
    """Return the sparse basis (n, n_knots), which is constant beyond the end knots.

    A time of NaN has a row of zeros.
    """
    is_known = ~np.isnan(times)
    place = np.interp(np.where(is_known, times, 0), knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.intp), len(knots) - 2)

    on_left = indicators(np.where(is_known, left, -1), len(knots), left + 1 - place)
    on_right = indicators(np.where(is_known, left + 1, -1), len(knots), place - left)
    return on_left + on_right
