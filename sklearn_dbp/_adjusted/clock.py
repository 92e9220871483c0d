"""Turn times into the columns of a smooth drift and of seasons."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, indicators, number_values
from .._counts.rows import Rows
from .._input.circumstances import Moments
from .._parameters import finite_numbers, is_auto
from .._pickling import record
from .pace import Pace, count_steps
from .periodogram import USUAL_HARMONICS, Cycle, find_cycles, quotable
from .problem import DRIFT, Key, Source, Term

_FEWEST_KNOTS, _MOST_KNOTS = 8, 40  # quicker change is left to the running shares
CALENDAR = {"yearly season": 365.2425, "weekly season": 7.0, "daily season": 1.0}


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


@record("clock")
@dataclass(frozen=True, eq=False)
class Clock:
    kind: str
    knots: Array  # none, if there is no drift
    knot_shares: Array  # of the training rows, which the drift averages zero over
    cycles: tuple[tuple[str, float, int], ...]  # the name, period and harmonics of each
    pace: Pace | None = None  # None in a model from release 0.2.0
    # With uneven times and no step, cycles count places among these distinct times.
    grid: Array | None = None
    log_cost: float = 0.0  # what the evidence pays for having searched for the cycles
    is_whitened: bool = False  # whether the drift's effects are independent waves

    @classmethod
    def learn(cls, rows: Rows, step: Any, season: Any, drift: bool) -> "Clock":
        moments = rows.circumstances.moments
        assert moments is not None
        distinct, ranks = number_values(moments.values)
        pace = Pace.learn(moments, rows.circumstances.groups, step)
        clock = cls(moments.kind, np.empty(0), np.empty(0), (), pace)
        if len(distinct) < 2:
            return clock
        if drift:
            weights = np.bincount(ranks, rows.weights)
            # The root of the letters for each effect balances bias against variance.
            n_knots = math.isqrt(int(weights.sum() / (len(rows.outcomes.labels) - 1)))
            n_knots = min(max(_FEWEST_KNOTS, n_knots), _MOST_KNOTS, len(distinct))
            knots = np.quantile(distinct, np.linspace(0, 1, n_knots))
            shares = weights @ _between_knots(distinct, knots) / weights.sum()
            clock = replace(clock, knots=knots, knot_shares=shares)

        given, size = check_season(season), pace.size
        if given is not None and len(given) == 0:
            return clock
        steps, grid = count_steps(moments.values, pace, step)
        found, cost = find_cycles(rows.outcomes.codes, steps, rows.weights), 0.0
        if given is None and moments.kind == "dates":
            span = distinct[-1] - distinct[0] + size
            # Two years may be 730 days.
            periods = {
                name: x / size for name, x in CALENDAR.items() if span >= 1.995 * x
            }
            grid = None
        else:
            size = size if grid is None else 1.0
            if given is None:
                given = np.array([quotable(cycle.period) for cycle in found], float)
                cost = sum(cycle.log_cost for cycle in found)
            periods = {f"season of {x:g} steps": x for x in given.tolist()}
        cycles = [
            (name, x * size, _n_harmonics(x, found, [*periods.values()]))
            for name, x in periods.items()
        ]
        cycles = [cycle for cycle in cycles if cycle[2]]
        return replace(
            clock, cycles=tuple(cycles), grid=grid if cycles else None, log_cost=cost
        )

    def periods_in_steps(self) -> list[float]:
        size = 1.0 if self.grid is not None or self.pace is None else self.pace.size
        return [quotable(period / size) for _, period, _ in self.cycles]

    def terms(self, moments: Moments | None, n_rows: int) -> list[Term]:
        """With no `moments`, take the latest level of the drift and no season."""
        if moments is not None and moments.kind != self.kind:
            raise ValueError(
                f"time holds {moments.kind}, but the model was fitted on {self.kind}. "
                "Pass the same kind."
            )
        terms = []
        if len(self.knots):
            terms.append(
                self.drift(
                    np.full(n_rows, np.inf) if moments is None else moments.values
                )
            )
        for name, period, n_harmonics in self.cycles:
            columns = np.zeros((n_rows, 2 * n_harmonics))
            if moments is not None:
                columns = waves(
                    self._on_grid(moments.values) % period / period, n_harmonics
                )
            terms.append(Term(Key(Source("season", name)), columns))
        return terms

    def drift(self, times: Array) -> Term:
        """Return a random walk whose whole change has variance 1, and mean near 0."""
        n_knots, columns = len(self.knots), _between_knots(times, self.knots)
        steps = np.diff(np.eye(n_knots), axis=0)
        mean = np.outer(self.knot_shares, self.knot_shares)
        precision = (n_knots - 1) * steps.T @ steps + 1e4 * mean
        if not self.is_whitened:
            return Term(DRIFT, columns, None, precision)
        values, axes = np.linalg.eigh(precision)
        # The sign of an eigenvector is the library's choice, so fix it for pickles.
        return Term(DRIFT, columns @ (axes * np.sign(axes[0]) / np.sqrt(values)))

    def _on_grid(self, times: Array) -> Array:
        """Count the places of `times`, which keep the usual pace past either end."""
        if self.grid is None or self.pace is None:
            return times
        inside = np.clip(times, self.grid[0], self.grid[-1])
        beyond = (times - inside) / self.pace.size
        if self.pace.skips_weekends:
            beyond = np.busday_count(
                *(np.floor(x).astype(np.int64).astype("M8[D]") for x in (inside, times))
            )
        return np.interp(inside, self.grid, np.arange(len(self.grid))) + beyond


def waves(turns: Array, n_harmonics: int) -> Array:
    """Return cosines and then sines. Quicker waves are expected to be smaller."""
    circle = (
        np.exp(2j * np.pi * turns)[:, None].repeat(n_harmonics, axis=1).cumprod(axis=1)
    )
    circle /= np.arange(1, n_harmonics + 1)
    return np.hstack([circle.real, circle.imag])


def _n_harmonics(period: float, found: list[Cycle], periods: list[float]) -> int:
    """Take more than usual if the periodogram shows them. A wave needs two steps."""
    shown = [
        x.n_harmonics for x in found if math.isclose(x.period, period, rel_tol=0.01)
    ]
    # The seventh wave of a week is the day's first, so leave that to the day.
    room = [math.ceil(period / x - 0.01) - 1 for x in periods if x < period]
    most = max(USUAL_HARMONICS, min([max(shown, default=0), *room]))
    return min(int(period / 2 + 1e-6), most)


def _between_knots(times: Array, knots: Array) -> Any:
    """Weigh the two knots around each time. Beyond the ends, the level stays."""
    place = np.interp(times, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.intp), len(knots) - 2)
    return indicators(left, len(knots), left + 1 - place) + indicators(
        left + 1, len(knots), place - left
    )
