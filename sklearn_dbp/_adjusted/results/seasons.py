"""Choose and name points along a season, in the units that its user thinks in."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._input.time.index import TimeIndex, as_dates, as_floats
from ..terms.time_basis import CALENDAR, TimeBasis

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# The unit of each of the calendar's seasons, and how many it has.
_UNITS = {
    "yearly season": ("month", 12),
    "weekly season": ("weekday", 7),
    "daily season": ("hour", 24),
}
_MOST_ROWS = 48  # points of a cycle in a table
_MOST_DRAWN = 192  # and in a smooth curve


@dataclass(frozen=True, eq=False)
class Points:
    unit: str
    phases: Array  # the share of the cycle that has passed
    places: Array  # in the `unit`, from 0
    labels: list[Any]


def points_along(
    time_basis: TimeBasis, name: str, period: float, is_fine: bool
) -> Points:
    """Keep to times that the data can have, as a season is unknown between them."""
    unit, n_units = _UNITS.get(name, ("step", _MOST_ROWS))
    n_points = _MOST_DRAWN if is_fine else n_units

    # Mid-way through each month or day, but on each hour.
    marks = (np.arange(n_points) + 0.5 * (n_units <= 12 and not is_fine)) / n_points
    if name in CALENDAR:
        return _calendar_points(time_basis.index, unit, marks * period, period)
    return _step_points(time_basis.index, marks * period, period)


def _step_points(index: TimeIndex, steps: Array, period: float) -> Points:
    steps = np.unique(np.floor(steps))

    # On a grid, a point is named by its time modulo the period.
    offset = 0.0
    size = 1
    if index.is_on_a_grid:
        steps += index.frequency.from_epoch(index.origin)[1]
        offset = index.epoch_offset()
        size = index.frequency.size if index.kind == "numbers" else 1

    places = (steps * size).round(6)
    phases = (steps - offset % period) % period / period
    return Points(unit="step", phases=phases, places=places, labels=as_numbers(places))


def _calendar_points(index: TimeIndex, unit: str, days: Array, period: float) -> Points:
    # Round each point down to a whole number of steps from the last time.
    frequency = replace(index.frequency, skips_weekends=False)
    end = index.ends.max()
    latest = as_floats(np.array([end]))[0]
    steps = np.floor((days - latest % period) / frequency.in_days + 1e-6)
    days = as_floats(frequency.shift(end, np.unique(steps).astype(int)))

    places, labels = _name(unit, days)
    _, kept = np.unique(places.round(6), return_index=True)
    if unit == "weekday" and index.frequency.skips_weekends:
        kept = kept[places[kept] < 5]

    return Points(
        unit=unit,
        phases=days[kept] % period / period,
        places=places[kept],
        labels=[labels[i] for i in kept],
    )


def _name(unit: str, times: Array) -> tuple[Array, list[Any]]:
    """Return where these days lie in the calendar's `unit`, and their labels."""
    if unit == "month":
        dates = as_dates(times)
        months = dates.astype("M8[M]")
        days = (dates - months) / np.timedelta64(1, "D")
        numbers = months.astype(int) % 12
        return numbers + days / 31, [MONTHS[number] for number in numbers]

    if unit == "weekday":
        days = (times + 3) % 7  # day 0 was a Thursday
        return days, [WEEKDAYS[int(day)] for day in days]

    minutes = np.round(times * 1440).astype(int) % 1440
    return minutes / 60, [f"{x // 60:02}:{x % 60:02}" for x in minutes]


def as_numbers(values: Array) -> list[Any]:
    return [int(x) if x.is_integer() else x for x in values.round(3).tolist()]
