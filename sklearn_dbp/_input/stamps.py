"""Read ``time`` as numbers or as NumPy dates."""

import datetime
import re
import sys
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array
from .alphabet import is_missing
from .containers import as_array, is_pandas_column, is_polars_column, only_column

# Matched against a string whose digits have all been turned to 0.
_ISO_SHAPE = re.compile(
    r"0000(-00(-00([T ]00(:00(:00(\.0+)?)?)?(?P<offset>Z|[+-]00(:?00)?)?)?)?)?"
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times of letters. The two readings differ only where there is a time zone."""

    instants: Array
    wall_clock: Array

    def __getitem__(self, index: Any) -> "Stamps":
        return Stamps(self.instants[index], self.wall_clock[index])


def looks_like_date(value: Any) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"\d{4}-[01]\d(-\d\d.*)?", value) is not None
    return isinstance(value, datetime.date) or hasattr(value, "start_time")


def read_stamps(time: Any) -> Stamps:
    stamps = _unwrap(only_column(time))
    if stamps.instants.ndim == 2 and stamps.instants.shape[1] == 1:
        stamps = stamps[:, 0]
    if stamps.instants.ndim != 1:
        raise ValueError(
            f"time has shape {stamps.instants.shape}. Pass a single column."
        )
    _refuse_missing(~np.isfinite(stamps.instants))
    return stamps


def _refuse_missing(missing: Array) -> None:
    if missing.any():
        raise ValueError(
            f"time is missing at position {np.argmax(missing)}. Fill it in, or drop "
            "that row: a skipped time counts as a missing letter."
        )


def _unwrap(time: Any) -> Stamps:
    if is_pandas_column(time):
        pandas = sys.modules["pandas"]
        if isinstance(time.dtype, pandas.PeriodDtype):
            time = pandas.PeriodIndex(time).to_timestamp()
        elif isinstance(time.dtype, pandas.DatetimeTZDtype):
            index = pandas.DatetimeIndex(time)
            return Stamps(
                index.tz_convert(None).to_numpy(), index.tz_localize(None).to_numpy()
            )
    elif is_polars_column(time) and getattr(time.dtype, "time_zone", None):
        return Stamps(time.to_numpy(), time.dt.replace_time_zone(None).to_numpy())
    values = as_array(time, "time")
    _refuse_missing(np.asarray(np.ma.getmask(values)))
    values = np.asarray(values)
    if values.dtype.kind in "iufMm":
        return Stamps(values, values)
    if values.dtype.kind in "US":
        return _from_text(values.astype(str))
    return _from_objects(values.astype(object))


def _from_objects(objects: Array) -> Stamps:
    items = objects.ravel().tolist()
    _refuse_missing(np.array(list(map(is_missing, items))))
    types = set(map(type, items))

    def all_are(*kinds: type) -> bool:
        return all(issubclass(each, kinds) for each in types)

    if all_are(str):
        return _from_text(objects.astype(str))
    if all_are(Real, np.datetime64) and bool not in types:
        values = np.array(items).reshape(objects.shape)
        if values.dtype != object:
            return Stamps(values, values)
    if all_are(datetime.timedelta):
        values = objects.astype("timedelta64[us]")
        return Stamps(values, values)
    if all(hasattr(each, "start_time") for each in types):  # pandas periods
        return _from_dates([item.start_time for item in items], objects.shape)
    if all_are(datetime.date):
        return _from_dates(items, objects.shape)
    raise TypeError(
        f"time holds values of type {', '.join(sorted(t.__name__ for t in types))}. "
        "Pass integers alone or dates alone."
    )


def _from_dates(dates: list[Any], shape: tuple[int, ...]) -> Stamps:
    zoned = [getattr(date, "tzinfo", None) is not None for date in dates]
    if not any(zoned):
        values = np.array(dates, dtype="datetime64[us]").reshape(shape)
        return Stamps(values, values)
    if not all(zoned):
        raise ValueError(
            "time mixes stamps with and without a time zone. Give one to all or none."
        )
    wall = np.array([date.replace(tzinfo=None) for date in dates], "datetime64[us]")
    offsets = np.array([date.utcoffset() for date in dates], "timedelta64[us]")
    return Stamps((wall - offsets).reshape(shape), wall.reshape(shape))


def _from_text(text: Array) -> Stamps:
    """Accept ISO 8601 alone: NumPy would take "20240131" for a year."""
    text = np.ascontiguousarray(np.char.strip(text))
    points = text.view(np.uint32)
    digits = (points >= ord("0")) & (points <= ord("9"))
    shapes = np.where(digits, np.uint32(ord("0")), points).view(text.dtype)
    zoned = False
    for shape, first in zip(*np.unique(shapes, return_index=True), strict=True):
        match = _ISO_SHAPE.fullmatch(shape)
        if match is None:
            raise ValueError(
                f"time holds {str(text.flat[first])!r} at position {first}, which is "
                "not an ISO date such as '2024-01-31'. Other forms can be read in "
                "several ways, so convert them first, as with "
                "pandas.to_datetime(time, format=...), or pass integers."
            )
        zoned = zoned or match["offset"] is not None
    try:
        if zoned:
            dates = [datetime.datetime.fromisoformat(stamp) for stamp in text.flat]
            return _from_dates(dates, text.shape)
        values = text.astype("datetime64")
    except ValueError as error:
        raise ValueError(f"time holds a bad date. Correct it: {error}") from None
    if np.datetime_data(values.dtype)[0] == "Y":  # plain numbers, saved as text
        values = text.astype(np.int64)
    return Stamps(values, values)
