"""Find the frequency of a time series, and count the steps between its times."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._parameters import is_auto
from ..._pickling import record
from .times import Times, check_common_unit

_UNITS = {
    **{unit: unit for unit in ("Y", "M", "W", "D", "h", "s", "ms")},
    **{"year": "Y", "month": "M", "week": "W", "day": "D"},
    **{"hour": "h", "minute": "m", "min": "m", "second": "s"},
}
# The units of pandas' offsets, by their rule codes. B is for business, S for a period's
# start and E for its end, none of which changes how many months a step is.
_OFFSETS = {
    "B?M[SE]?": (1, "M"),
    "B?Q[SE]?": (3, "M"),
    "B?Y[SE]?": (1, "Y"),
    "min": (1, "m"),
    **{unit: (1, unit) for unit in ("W", "D", "h", "s", "ms", "us", "ns")},
}
_ONE_DAY = np.timedelta64(1, "D")
_ONE_MONTH = np.timedelta64(1, "M")
DAYS_IN_A_YEAR = 365.2425  # on average, in the Gregorian calendar


@record("frequency")
@dataclass(frozen=True)
class Frequency:
    """The length of one step. Its arithmetic is on whole ticks, and so is exact."""

    size: Any  # a number or a timedelta64, which may count calendar months or years
    by_wall_clock: bool = True  # or else by UTC, which differs only in a time zone
    skips_weekends: bool = False

    @property
    def _unit(self) -> str:
        is_duration = isinstance(self.size, np.timedelta64)
        return np.datetime_data(self.size.dtype)[0] if is_duration else ""

    @property
    def is_in_months(self) -> bool:
        """Whether it counts the calendar's months or years, whose lengths vary."""
        return self._unit in ("Y", "M")

    @property
    def in_days(self) -> float:
        """The average length of a step, or its `size` if the times are numbers."""
        if self.is_in_months:
            return self.size / np.timedelta64(12, "M") * DAYS_IN_A_YEAR
        return self.size / _ONE_DAY if self._unit else self.size

    @property
    def spacing(self) -> str:
        """The `size`, for a message."""
        if self._unit in ("", "Y", "M"):
            return str(self.size)
        return str(self.size.astype("m8[us]").item()).removesuffix(", 0:00:00")

    def __str__(self) -> str:
        return "a business day" if self.skips_weekends else self.spacing

    def read(self, times: Times) -> Array:
        return times.wall_clock if self.by_wall_clock else times.instants

    def from_epoch(self, times: Array) -> tuple[Array, Array]:
        """Return the whole steps since 0 or 1970, and the fraction of a step left."""
        if self.skips_weekends:
            whole = np.busday_count(np.datetime64(0, "D"), times.astype("M8[D]"))
            return whole, np.zeros(len(times))

        # Bring the times and the step to one unit: the calendar's, or else the finer.
        size = self.size
        if self._unit:
            dtype = np.dtype(f"M8[{self._unit}]")
            if not self.is_in_months:
                dtype = (times[:0] + size).dtype
                check_common_unit(times, np.empty(0, dtype))
            times = times.astype(dtype)
            size = size.astype(times.dtype.str.replace("M8", "m8")).astype(np.int64)

        if times.dtype.kind != "f":
            times = times.astype(np.int64)
        whole, rest = np.divmod(times, size)
        return whole, rest / size

    def between(self, earlier: Array, later: Array) -> Array:
        """Count the steps between times, with a fraction for those off the grid."""
        start, start_fraction = self.from_epoch(earlier)
        end, end_fraction = self.from_epoch(later)
        return (end - start) + (end_fraction - start_fraction)

    def is_off_grid(self, earlier: Times, later: Times) -> Array:
        """Mark the pairs of times that are not a whole number of steps apart."""
        start, start_fraction = self.from_epoch(self.read(earlier))
        end, end_fraction = self.from_epoch(self.read(later))
        return (end <= start) | (end_fraction != start_fraction)

    def shift(self, time: Any, n_steps: Array) -> Array:
        """Return the times that lie so many steps after one `time`, or after each."""
        is_calendar = self.skips_weekends or self.is_in_months
        if not is_calendar or time.dtype.kind != "M":
            return time + self.size * n_steps

        day = time.astype("M8[D]")
        if self.skips_weekends:
            days = np.busday_offset(day, n_steps, roll="backward")
            return np.where(n_steps == 0, day, days) + (time - day)

        month = day.astype("M8[M]")
        months = month + self.size * n_steps
        last_days = (months + _ONE_MONTH).astype("M8[D]") - _ONE_DAY
        same_days = np.minimum(months + (day - month), last_days)

        # One month's end leads to the next.
        is_last = (day + _ONE_DAY).astype("M8[M]") != month
        return np.where(is_last, last_days, same_days) + (time - day)


def count_steps(
    earlier: Times, later: Times, n_uses: Array, step: Any
) -> tuple[Frequency, Array]:
    """Count the steps within each pair of times, or refuse a pair off the grid.

    `n_uses` says how often each pair occurs.
    """
    dtype = earlier.instants.dtype
    if getattr(step, "freqstr", None) == "B" and dtype.kind == "M":
        return _count_business_days(earlier, later)

    size = None if is_auto(step) else read_step(step, dtype)
    if len(earlier.instants) == 0:
        size = size or (_ONE_DAY if dtype.kind in "Mm" else 1)
        return Frequency(size), np.empty(0, dtype=np.uint64)

    if dtype.kind not in "Mm":
        _check_numbers(earlier.instants, later.instants, may_be_dates=size is None)
    if frequency := _find_grid(earlier, later, n_uses, size):
        start, end = (
            frequency.from_epoch(frequency.read(x))[0] for x in (earlier, later)
        )
        return frequency, _spans(start.astype(np.int64), end.astype(np.int64))

    likeliest = next(_candidates(earlier, later, n_uses, size))
    position = np.argmax(likeliest.is_off_grid(earlier, later))
    raise ValueError(
        f"time goes from {earlier.wall_clock[position]} to "
        f"{later.wall_clock[position]}, which is not a whole number of steps of "
        f"{likeliest} (step={step!r}). Correct or round the times, set step to their "
        "spacing (such as 1, 'day', 'month' or 'year'), or pass step=None to only sort "
        "by them."
    )


def _count_business_days(earlier: Times, later: Times) -> tuple[Frequency, Array]:
    frequency = Frequency(_ONE_DAY, skips_weekends=True)
    days = np.append(earlier.wall_clock, later.wall_clock).astype("M8[D]")
    if not np.is_busday(days).all() or frequency.is_off_grid(earlier, later).any():
        raise ValueError(
            "step is a business day, but time holds a weekend, or two times on one "
            "day. Pass step='day', or step=None to only sort by time."
        )
    steps = frequency.between(earlier.wall_clock, later.wall_clock)
    return frequency, steps.astype(np.uint64)


def typical_frequency(earlier: Times, later: Times) -> Frequency:
    """Find the step of times that need not lie on a grid, as most pairs have it."""
    if len(earlier.instants) == 0:
        return count_steps(earlier, later, np.empty(0), "auto")[0]

    # A few odd times must not hide a grid that the majority keeps to, by either clock.
    spans = later.instants - earlier.instants
    median = np.sort(spans)[len(spans) // 2]
    is_usual = _are_whole_months_apart(earlier.wall_clock, later.wall_clock)
    if is_usual.mean() <= 0.5:
        is_usual = (spans == median) | (later.wall_clock - earlier.wall_clock == median)
    usual = is_usual if is_usual.mean() > 0.5 else slice(None)

    n_uses = np.ones(len(spans))
    frequency = _find_grid(earlier[usual], later[usual], n_uses[usual], size=None)
    frequency = frequency or Frequency(median)

    n_skipped, n_kept = count_weekends(earlier, later, n_uses)
    if n_skipped > n_kept and frequency.in_days == 1:
        return Frequency(_ONE_DAY, skips_weekends=True)
    return frequency


def count_weekends(earlier: Times, later: Times, n_uses: Array) -> tuple[float, float]:
    """Count the pairs that skip a weekend between daily dates, and those in one."""
    if earlier.wall_clock.dtype.kind != "M":
        return 0, 0

    start = earlier.wall_clock.astype("M8[D]")
    end = later.wall_clock.astype("M8[D]")
    from_friday = np.is_busday(start, weekmask="Fri")
    n_skipped = n_uses[from_friday & (end - start == 3 * _ONE_DAY)].sum()
    is_daily = n_uses[end - start == _ONE_DAY].sum() > n_skipped
    return n_skipped * is_daily, n_uses[~np.is_busday(end)].sum()


def read_step(step: Any, dtype: np.dtype[Any]) -> Any:
    if dtype.kind not in "Mm":
        number = isinstance(step, Real) and not isinstance(step, bool)
        if number and step > 0 and float(step).is_integer():
            return int(step)
        raise ValueError(
            f"step={step!r} does not suit times that are numbers. Pass a positive "
            "integer, 'auto' or None."
        )

    size = step
    if isinstance(step, str) and (match := re.fullmatch(r"(\d*) ?([A-Za-z]+)", step)):
        unit = _UNITS.get(match[2]) or _UNITS.get(match[2].removesuffix("s"))
        if unit is not None:
            size = np.timedelta64(int(match[1] or 1), unit)  # type: ignore[call-overload]
    elif isinstance(step, datetime.timedelta):
        size = np.timedelta64(step)
    elif hasattr(step, "rule_code"):
        for code, (n_units, unit) in _OFFSETS.items():
            if re.fullmatch(code, step.rule_code.partition("-")[0]):
                size = np.array(step.n * n_units).astype(f"m8[{unit}]")[()]

    if isinstance(size, np.timedelta64) and size.astype(np.int64) > 0:
        unit = np.datetime_data(size.dtype)[0]
        if unit != "generic" and (dtype.kind == "M" or unit not in ("Y", "M")):
            return size
    raise ValueError(
        f"step={step!r} does not suit times that are dates. Pass a positive timedelta, "
        "a text such as 'day', '2 weeks', 'month' or 'year', 'auto' or None."
    )


def _find_grid(
    earlier: Times, later: Times, n_uses: Array, size: Any
) -> Frequency | None:
    candidates = _candidates(earlier, later, n_uses, size)
    fitting = (x for x in candidates if not x.is_off_grid(earlier, later).any())
    return next(fitting, None)


def _candidates(
    earlier: Times, later: Times, n_uses: Array, size: Any
) -> Iterator[Frequency]:
    """Yield each way to measure the pairs, the likeliest first."""
    if earlier.instants.dtype.kind not in "Mm":
        if not _fractions(earlier.instants, later.instants).size:
            start, end = (each.instants.astype(np.int64) for each in (earlier, later))
            yield Frequency(size or _commonest(start, end, n_uses))
        return

    if (
        size is None
        and _are_whole_months_apart(earlier.wall_clock, later.wall_clock).all()
    ):
        start, end = (each.wall_clock.astype("M8[M]") for each in (earlier, later))
        yield Frequency(_commonest(start, end, n_uses))
        return

    # When the clocks change, hours keep to UTC, and days to the wall clock.
    is_zoned = any((x.instants != x.wall_clock).any() for x in (earlier, later))
    utc_size = size or _commonest(earlier.instants, later.instants, n_uses)
    utc = Frequency(utc_size, by_wall_clock=not is_zoned)
    if utc.in_days < 1:
        yield utc
    yield Frequency(size or _commonest(earlier.wall_clock, later.wall_clock, n_uses))
    yield utc


def _fractions(earlier: Array, later: Array) -> Array:
    if earlier.dtype.kind != "f":
        return earlier[:0]
    return np.append(earlier[earlier % 1 != 0], later[later % 1 != 0])


def _check_numbers(earlier: Array, later: Array, may_be_dates: bool) -> None:
    if (fractions := _fractions(earlier, later)).size:
        raise ValueError(
            f"time holds {fractions[0]}, which is not a whole number. Pass integers "
            "or dates, or step=None to only sort by time."
        )
    if may_be_dates and (problem := describe_dates_as_integers(earlier, later)):
        raise ValueError(f"{problem}, or set step=1 if they are plain numbers.")


def _spans(start: Array, end: Array) -> Array:
    """Subtract as unsigned integers, so that a far-off date cannot overflow."""
    return end.astype(np.uint64) - start.astype(np.uint64)


def _commonest(start: Array, end: Array, n_uses: Array) -> Any:
    spans = _spans(start, end)

    # The first span usually has a majority, which spares sorting them.
    ticks = spans[0]
    if 2 * n_uses[spans == ticks].sum() <= n_uses.sum():
        distinct, numbers = np.unique(spans, return_inverse=True)
        ticks = distinct[np.argmax(np.bincount(numbers, n_uses))]

    size = min(max(int(ticks), 1), 2**63 - 1)
    if start.dtype.kind not in "Mm":
        return size
    return np.array(size).astype(start.dtype.str.replace("M8", "m8"))[()]


def _are_whole_months_apart(earlier: Array, later: Array) -> Array:
    """Mark the pairs that share their day of the month, as far as months allow."""
    if earlier.dtype.kind != "M":
        return np.zeros(len(earlier), dtype=bool)

    days = np.stack([earlier, later]).astype("datetime64[D]")
    is_long = days[1] - days[0] >= 28 * _ONE_DAY
    if not is_long.any():
        return is_long

    months = days.astype("datetime64[M]")
    day = days - months
    at_end = (days + _ONE_DAY).astype("datetime64[M]") != months
    cut_short = (at_end & (day < day[::-1])).any(axis=0)
    return is_long & ((day[0] == day[1]) | cut_short)


def describe_dates_as_integers(earlier: Array, later: Array) -> str | None:
    """Say if pairs of numbers look like 20240131, after which 69 steps are missing."""
    if len(earlier) == 0 or _fractions(earlier, later).size:
        return None

    times = np.append(earlier, later).astype(np.int64)
    for form, months in (("%Y%m%d", times // 100), ("%Y%m", times)):
        if not 1600_01 <= months.min() <= months.max() <= 2200_12:
            continue

        valid = (months % 100 >= 1) & (months % 100 <= 12) & (times % 100 <= 31)
        rolls_over = (earlier // 100 != later // 100).any()
        if (valid & (times % 100 >= 1)).all() and rolls_over:
            return (
                f"time holds integers such as {times[0]} that look like dates. Convert "
                f"them, as with pandas.to_datetime(time.astype(str), format={form!r})"
            )
    return None
