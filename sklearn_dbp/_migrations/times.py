"""Versions 2 and 3 measured time in floating days since 1970, or in plain numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._adjusted.terms.time_basis import CALENDAR
from .._arrays import Array
from .._input.time.frequency import Frequency
from .._input.time.index import TimeIndex, as_dates, as_floats
from .._pickling import State


def from_clock(kind: str, pace: Any = None, grid: Any = None, **fields: Any) -> State:
    """Return the fields of a time basis, whose index is still in days."""
    frequency = Frequency(1.0)
    if pace:
        frequency = _frequency(kind, pace["size"], pace["n_months"])
        frequency = replace(frequency, skips_weekends=pace["skips_weekends"])

    # Every period was in days. Now only the calendar's are.
    days = frequency.in_days if grid is None else 1
    cycles = [(x, p if x in CALENDAR else p / days, n) for x, p, n in fields["cycles"]]
    ends = _times(kind, np.array([pace["latest"]] if pace else []))
    index = {"kind": kind, "frequency": frequency, "ends": ends, "grid": grid}
    return fields | {"index": index, "cycles": tuple(cycles)}


def with_time_index(fields: State) -> State:
    """Measure an index in days, and its knots, in steps from an origin."""
    old = fields["index"]
    if isinstance(old, TimeIndex):
        return fields

    kind, frequency, ends, grid = (
        old[x] for x in ("kind", "frequency", "ends", "grid")
    )
    knots = fields["knots"]
    cycles = fields["cycles"]
    if len(ends) == 0:  # version 2 kept neither the step nor the end
        frequency = _likeliest_frequency(kind, cycles, knots)
        ends = _times(kind, knots[-1:] if len(knots) else np.zeros(1))
        days = frequency.in_days
        cycles = tuple((x, p if x in CALENDAR else p / days, n) for x, p, n in cycles)

    # Steps were counted from 1970, where a month's end is nearly the next one's start.
    origin = _times(kind, np.zeros(1))
    if frequency.is_in_months:
        lead = as_floats(ends) / frequency.in_days - frequency.between(origin, ends)
        n_months = np.round(lead * (frequency.size / np.timedelta64(1, "M")))
        origin = (origin.astype("M8[M]") - n_months.astype("m8[M]")).astype(ends.dtype)

    def elapsed(days: Array) -> Array:
        if frequency.skips_weekends:
            return frequency.between(origin, _times(kind, days))
        return days / frequency.in_days

    events = () if grid is None else (np.array([elapsed(grid), np.arange(len(grid))]),)
    index = TimeIndex(kind, frequency, origin, ends, events)
    converted = {"knots": elapsed(knots), "knot_values": knots, "cycles": cycles}
    return fields | converted | {"index": index}


def _times(kind: str, days: Array) -> Array:
    if kind == "numbers":
        return days
    return as_dates(days) if kind == "dates" else as_dates(days).view("m8[ms]")


def _frequency(kind: str, days: float, n_months: int) -> Frequency:
    if kind == "numbers":
        return Frequency(days)
    if n_months:
        return Frequency(np.timedelta64(n_months, "M"))
    return Frequency(np.timedelta64(round(days * 86_400e6), "us"))


def _likeliest_frequency(kind: str, cycles: Any, knots: Array) -> Frequency:
    """A season's name may count its steps. Else a step resolves the shortest season."""
    names = [name for name, _, _ in cycles]
    days = 1 / 24 if "daily season" in names else 1.0
    if names == ["yearly season"]:
        days = 7.0 if len(knots) and np.ptp(knots) % 7 == 0 else 365.2425 / 12
    for name, period, _ in cycles:
        if name not in CALENDAR:
            days = period / float(name.split()[2])

    n_months = days / (365.2425 / 12)
    is_monthly = kind == "dates" and abs(n_months - round(n_months)) < 0.01 * n_months
    return _frequency(kind, days, round(n_months) * is_monthly)
