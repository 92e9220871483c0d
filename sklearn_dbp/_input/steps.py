"""Work out how many time steps lie between neighbouring stamps."""

import datetime
import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array
from .._parameters import is_auto
from .stamps import Stamps

_UNITS = {
    **{unit: unit for unit in ("Y", "M", "W", "D", "h", "s", "ms")},
    **{"year": "Y", "month": "M", "week": "W", "day": "D"},
    **{"hour": "h", "minute": "m", "min": "m", "second": "s"},
}
_ONE_DAY = np.timedelta64(1, "D")


def count_steps(earlier: Stamps, later: Stamps, n_uses: Array, step: Any) -> Array:
    """Count the steps within each pair of stamps, or refuse a pair off the grid.

    Each distinct pair is given once, and `n_uses` says how often it occurs.
    """
    size = None if is_auto(step) else read_step(step, earlier.instants.dtype)
    if len(earlier.instants) == 0:
        return np.empty(0, dtype=np.uint64)
    problem = None
    for start, end, stride in _readings(earlier, later, size):
        # Unsigned, so that a far-off date cannot overflow.
        spans = end.astype(np.uint64) - start.astype(np.uint64)
        ticks = _commonest(spans, n_uses) if stride is None else np.uint64(stride)
        off_grid = (end <= start) | (spans % max(ticks, np.uint64(1)) != 0)
        if not off_grid.any():
            return spans // ticks
        problem = problem or (int(np.argmax(off_grid)), _describe(ticks, start.dtype))
    assert problem is not None
    position, spacing = problem
    raise ValueError(
        f"time goes from {earlier.wall_clock[position]} to "
        f"{later.wall_clock[position]}, which is not a whole number of steps of "
        f"{spacing} (step={step!r}). Correct or round the times, set step to their "
        "spacing (such as 1, 'day', 'month' or 'year'), or pass step=None to only sort "
        "by them."
    )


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
    if isinstance(size, np.timedelta64) and size.astype(np.int64) > 0:
        unit = np.datetime_data(size.dtype)[0]
        if unit != "generic" and (dtype.kind == "M" or unit not in ("Y", "M")):
            return size
    raise ValueError(
        f"step={step!r} does not suit times that are dates. Pass a positive timedelta, "
        "a text such as 'day', '2 weeks', 'month' or 'year', 'auto' or None."
    )


def _readings(
    earlier: Stamps, later: Stamps, size: Any
) -> Iterator[tuple[Array, Array, int | None]]:
    """Yield each way to measure the pairs, likeliest first, with the step in ticks."""
    if earlier.instants.dtype.kind not in "Mm":
        start, end = _whole(earlier.instants), _whole(later.instants)
        if size is None:
            _refuse_dates_as_integers(start, end)
        yield start, end, size
        return
    if size is not None and np.datetime_data(size.dtype)[0] in ("Y", "M"):
        calendar = f"datetime64[{np.datetime_data(size.dtype)[0]}]"
        start, end = (each.wall_clock.astype(calendar) for each in (earlier, later))
        yield start, end, int(size.astype(np.int64))
        return
    if size is None and whole_months_apart(earlier.wall_clock, later.wall_clock):
        yield earlier.wall_clock.astype("M8[M]"), later.wall_clock.astype("M8[M]"), None
        return
    # Hours keep to the instants when the clocks change; days keep to the wall clock.
    for start, end in (
        (earlier.instants, later.instants),
        (earlier.wall_clock, later.wall_clock),
    ):
        if size is None:
            yield start, end, None
        else:
            dtype = (start[0] + size).dtype
            ticks = size.astype(f"timedelta64[{np.datetime_data(dtype)[0]}]")
            yield start.astype(dtype), end.astype(dtype), int(ticks.astype(np.int64))


def _whole(times: Array) -> Array:
    if times.dtype.kind == "f" and (fractional := times[times % 1 != 0]).size:
        raise ValueError(
            f"time holds {fractional[0]}, which is not a whole number. Pass integers "
            "or dates, or step=None to only sort by time."
        )
    return times.astype(np.int64)


def _commonest(spans: Array, n_uses: Array) -> np.uint64:
    if 2 * n_uses[spans == spans[0]].sum() > n_uses.sum():
        return spans[0]
    distinct, numbers = np.unique(spans, return_inverse=True)
    return distinct[np.argmax(np.bincount(numbers, n_uses))]


def _describe(ticks: np.uint64, dtype: np.dtype[Any]) -> str:
    if dtype.kind not in "Mm":
        return str(ticks)
    span = np.array(ticks).astype(f"timedelta64[{np.datetime_data(dtype)[0]}]")[()]
    if np.datetime_data(dtype)[0] in ("Y", "M"):
        return str(span)
    return str(span.astype("timedelta64[us]").item()).removesuffix(", 0:00:00")


def whole_months_apart(earlier: Array, later: Array) -> bool:
    """Whether each pair shares its day of the month, as far as short months allow."""
    if earlier.dtype.kind != "M":
        return False
    days = np.stack([earlier, later]).astype("datetime64[D]")
    if (days[1] - days[0] < 28 * _ONE_DAY).any():
        return False
    months = days.astype("datetime64[M]")
    day = days - months
    at_end = (days + _ONE_DAY).astype("datetime64[M]") != months
    cut_short = (at_end & (day < day[::-1])).any(axis=0)
    return bool(((day[0] == day[1]) | cut_short).all())


def _refuse_dates_as_integers(earlier: Array, later: Array) -> None:
    """Read as a number, 20240131 is followed by 69 missing steps."""
    times = np.append(earlier, later)
    for form, months in (("%Y%m%d", times // 100), ("%Y%m", times)):
        if not 1600_01 <= months.min() <= months.max() <= 2200_12:
            continue
        valid = (months % 100 >= 1) & (months % 100 <= 12) & (times % 100 <= 31)
        rolls_over = (earlier // 100 != later // 100).any()
        if (valid & (times % 100 >= 1)).all() and rolls_over:
            raise ValueError(
                f"time holds integers such as {times[0]} that look like dates. Convert "
                f"them, as with pandas.to_datetime(time, format={form!r}), or set "
                "step=1 if they are plain numbers."
            )
