"""Turn times into the columns of a smooth drift and of seasons."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, indicators
from .._input.circumstances import Moments
from .._parameters import finite_numbers, is_auto
from .._pickling import record
from .problem import DRIFT, Source, Term

_MOST_KNOTS = 40
_N_HARMONICS = 4
_CALENDAR = {"yearly season": 365.2425, "weekly season": 7.0, "daily season": 1.0}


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

    @classmethod
    def learn(
        cls, moments: Moments, weights: Array, n_effects: int, season: Any, drift: bool
    ) -> "Clock":
        distinct = np.unique(moments.values)
        knots = shares = np.empty(0)
        if drift and len(distinct) > 1:
            n_knots = min(
                max(8, math.isqrt(int(weights.sum() / n_effects))), _MOST_KNOTS
            )
            knots = np.quantile(
                distinct, np.linspace(0, 1, min(n_knots, len(distinct)))
            )
            shares = weights @ _between_knots(moments.values, knots) / weights.sum()
        return cls(moments.kind, knots, shares, _cycles(distinct, moments.kind, season))

    def terms(self, moments: Moments | None, n_rows: int) -> list[Term]:
        """With no `moments`, take the latest level of the drift and no season."""
        if moments is not None and moments.kind != self.kind:
            raise ValueError(
                f"time holds {moments.kind}, but the model was fitted on {self.kind}. "
                "Pass the same kind."
            )
        terms = []
        if n_knots := len(self.knots):
            times = np.full(n_rows, np.inf) if moments is None else moments.values
            # A random walk whose whole change has variance 1, and whose mean is near 0.
            steps = np.diff(np.eye(n_knots), axis=0)
            mean = np.outer(self.knot_shares, self.knot_shares)
            precision = (n_knots - 1) * steps.T @ steps + 1e4 * mean
            terms.append(
                Term(DRIFT, _between_knots(times, self.knots), None, precision)
            )
        for name, period, n_harmonics in self.cycles:
            waves = np.zeros((n_rows, 2 * n_harmonics))
            if moments is not None:
                harmonics = np.arange(1, n_harmonics + 1)
                angles = np.outer(
                    moments.values % period, 2 * np.pi * harmonics / period
                )
                # Quicker waves are expected to be smaller.
                waves = np.hstack([np.cos(angles), np.sin(angles)]) / np.tile(
                    harmonics, 2
                )
            terms.append(Term(Source("season", name), waves))
        return terms


def _between_knots(times: Array, knots: Array) -> Any:
    """Weigh the two knots around each time. Beyond the ends, the level stays."""
    place = np.interp(times, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.intp), len(knots) - 2)
    return indicators(left, len(knots), left + 1 - place) + indicators(
        left + 1, len(knots), place - left
    )


def _cycles(
    distinct: Array, kind: str, season: Any
) -> tuple[tuple[str, float, int], ...]:
    given = check_season(season)
    if len(distinct) < 2:
        return ()
    spacings = np.diff(distinct)
    step = float(np.median(spacings))
    if kind == "dates" and 28 <= step <= 366:  # months and years vary in length
        step = float(spacings[np.abs(spacings - step) <= 3].mean())
        n_months = round(step / 30.436875)
        step = n_months * 30.436875 if abs(step / n_months - 30.44) < 0.3 else step
    if given is not None:
        periods = {f"season of {period:g} steps": period * step for period in given}
    else:
        span = distinct[-1] - distinct[0] + step
        periods = {
            name: period
            for name, period in _CALENDAR.items()
            if kind == "dates" and span >= 1.995 * period  # two years may be 730 days
        }
    resolved = ((name, p, int(p / step / 2 + 1e-6)) for name, p in periods.items())
    return tuple((name, p, min(n, _N_HARMONICS)) for name, p, n in resolved if n > 0)
