"""Choose and name points along a season, in the units that its user thinks in."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .clock import Clock
from .pace import as_dates

MONTHS = (
    "Jan",
    "Feb",
    "Mar",
    "Apr",
    "May",
    "Jun",
    "Jul",
    "Aug",
    "Sep",
    "Oct",
    "Nov",
    "Dec",
)
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# The unit of each of the calendar's seasons, and how many it has.
_UNITS = {
    "yearly season": ("month", 12),
    "weekly season": ("weekday", 7),
    "daily season": ("hour", 24),
}
_MOST_ROWS, _MOST_DRAWN = 48, 192  # points of a cycle, in a table and in a smooth curve


@dataclass(frozen=True, eq=False)
class Points:
    unit: str
    turns: Array  # the share of the cycle that has passed
    places: Array  # in the `unit`, from 0
    labels: list[Any]


def points_along(clock: Clock, name: str, period: float, is_fine: bool) -> Points:
    """Keep to times that the data can have: between those, a wave is not known."""
    unit, n_units = _UNITS.get(name, ("step", _MOST_ROWS))
    n_points = _MOST_DRAWN if is_fine else n_units
    # Mid-way through each month or day, but on each hour.
    marks = (np.arange(n_points) + 0.5 * (n_units <= 12 and not is_fine)) / n_points
    pace, size = clock.pace, 1.0
    if pace is None:  # a model from release 0.2.0 did not keep its step
        times = marks * period
    elif clock.grid is not None:
        times = np.unique(np.floor(marks * period))
    else:
        pace, size = replace(pace, skips_weekends=False), pace.size
        wanted = (pace.latest // period + marks) * period
        steps = np.unique(np.floor((wanted - pace.latest) / size + 1e-6).astype(int))
        times = pace.onward(pace.latest, steps)
    places, labels = _name(unit, times, period, size, clock.kind)
    kept = np.unique(places.round(6), return_index=True)[1]
    if unit == "weekday" and clock.pace is not None and clock.pace.skips_weekends:
        kept = kept[places[kept] < 5]
    return Points(
        unit, times[kept] % period / period, places[kept], [labels[i] for i in kept]
    )


def _name(
    unit: str, times: Array, period: float, size: float, kind: str
) -> tuple[Array, list[Any]]:
    if unit == "month":
        dates = as_dates(times)
        months = dates.astype("M8[M]")
        days = (dates - months) / np.timedelta64(1, "D")
        numbers = months.astype(int) % 12
        return numbers + days / 31, [MONTHS[number] for number in numbers]
    if unit == "weekday":
        days = (times + 3) % 7  # day 0 was a Thursday
        return days, [WEEKDAYS[int(day)] for day in days]
    if unit == "hour":
        minutes = np.round(times * 1440).astype(int) % 1440
        return minutes / 60, [f"{x // 60:02}:{x % 60:02}" for x in minutes]
    places = (times % period / (1 if kind == "numbers" else size)).round(6)
    return places, as_numbers(places)


def as_numbers(values: Array) -> list[Any]:
    return [int(x) if x.is_integer() else x for x in values.round(3).tolist()]
