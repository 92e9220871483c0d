"""Read ``time`` as numbers or as NumPy dates."""

import datetime
import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..._arrays import Array, factorize_keys, factorize_rows, factorize_values
from ..labels.alphabet import MISSING
from ..labels.coding import code_dtype
from ..readers.column import Column

# Matched against a string whose digits have all been turned to 0.
_ISO_SHAPE = re.compile(
    r"0000(-00(-00([T ]00(:00(:00(\.0+)?)?)?(?P<offset>Z|[+-]00(:?00)?)?)?)?)?"
)


@dataclass(frozen=True, eq=False)
class Times:
    """Numbers or dates. The two readings differ only where there is a time zone."""

    instants: Array
    wall_clock: Array

    @classmethod
    def concatenate(cls, parts: list["Times"]) -> "Times":
        instants = np.concatenate([part.instants for part in parts])
        return cls(instants, np.concatenate([part.wall_clock for part in parts]))

    def __getitem__(self, index: Any) -> "Times":
        return Times(self.instants[index], self.wall_clock[index])


@dataclass(frozen=True, eq=False)
class RankedTimes:
    """The time of each letter, as its rank among the `distinct` times."""

    ranks: Array
    distinct: Times  # in rising order
    name: Any = None
    zone: str | None = None  # its name, or "" if only the offsets are known

    def __len__(self) -> int:
        return len(self.ranks)

    def __getitem__(self, index: Any) -> "RankedTimes":
        return replace(self, ranks=self.ranks[index])

    @property
    def wall_clock(self) -> Array:
        return self.distinct.wall_clock[self.ranks]

    @property
    def kind(self) -> str:
        kinds = {"M": "dates", "m": "durations"}
        return kinds.get(self.distinct.instants.dtype.kind, "numbers")


def read_times(column: Column) -> RankedTimes:
    if column.values.dtype.kind not in "iufMm":
        column = _with_distinct_times(column)

    missing = column.where_missing()
    if column.values.dtype.kind == "f":
        missing = missing | np.isinf(column.values)
    if missing.any():
        raise ValueError(
            f"time is missing at position {np.argmax(missing)}. Fill it in, or drop "
            "that row: a skipped time counts as a missing letter."
        )

    if column.levels is None:
        times = rank_times(column.values, column.wall_clock)
        return replace(times, name=column.name, zone=column.zone)

    # Each distinct value is parsed once.
    used, numbers = factorize_keys(column.values, len(column.levels))
    items = [column.levels[level] for level in used.tolist()]
    parsed = _from_objects(items)
    zone = None
    if parsed.wall_clock is not parsed.instants:
        zone = _zone_name(items)

    times = rank_times(parsed.instants, parsed.wall_clock)
    return replace(times, name=column.name, zone=zone)[numbers]


def _with_distinct_times(column: Column) -> Column:
    """Python takes the two passes through the repeated autumn hour for equal times."""
    coded = column.with_levels()
    assert coded.levels is not None
    is_zoned = any(getattr(x, "tzinfo", None) for x in coded.levels[:100])
    if column.levels is not None or not is_zoned:
        return coded

    folds = np.array([getattr(x, "fold", 0) for x in column.values], dtype=np.intp)
    examples, numbers = factorize_rows([coded.values, folds], len(column))
    numbers[coded.values == MISSING] = MISSING
    return replace(coded, values=numbers, levels=column.values[examples].tolist())


def _zone_name(items: list[Any]) -> str:
    """A bare offset names no zone, as the next time may well have another."""
    zones = [getattr(item, "tzinfo", None) for item in items]
    names = {"" if isinstance(x, datetime.timezone | None) else str(x) for x in zones}
    return names.pop() if len(names) == 1 else ""


def check_common_unit(first: Array, second: Array) -> None:
    """NumPy compares times in the finer of their units, which may not reach so far."""
    if first.dtype.kind not in "Mm" or first.dtype == second.dtype:
        return

    common = np.promote_types(first.dtype, second.dtype)
    for times in first, second:
        if times.size and not _fits(times, common):
            farthest = times.flat[np.abs(times.astype(np.int64)).argmax()]
            raise ValueError(
                f"The time {farthest} is out of the range of {common}, the unit of the "
                "other times. Convert those to a coarser one, as with "
                "astype('datetime64[us]')."
            )


def _fits(times: Array, dtype: np.dtype[Any]) -> bool:
    try:
        return np.array_equal(times.astype(dtype).astype(times.dtype), times)
    except OverflowError:  # which NumPy raises from 2.5 on. Before, it wraps round
        return False


def rank_times(instants: Array, wall_clock: Array | None = None) -> RankedTimes:
    distinct, ranks = factorize_values(instants)
    ranks = ranks.astype(code_dtype(len(distinct)))  # small ones are reordered quickly
    if wall_clock is None or wall_clock is instants:
        return RankedTimes(ranks, Times(distinct, distinct))

    local = np.empty(len(distinct), dtype=wall_clock.dtype)
    local[ranks] = wall_clock
    return RankedTimes(ranks, Times(distinct, local))


def _from_objects(items: list[Any]) -> Times:
    types = set(map(type, items))

    def all_are(*kinds: type) -> bool:
        return all(issubclass(each, kinds) for each in types)

    if all_are(Real, np.datetime64) and bool not in types:
        values = np.array(items)
        if values.dtype != object:
            return Times(values, values)
    if all_are(str, bytes):
        return _from_text(np.array(items).astype(str))

    if all_are(datetime.timedelta):
        values = np.array(items, dtype="timedelta64[us]")
        values = _plus_nanoseconds(
            values, [getattr(x, "nanoseconds", 0) for x in items]
        )
        return Times(values, values)
    if all(hasattr(each, "start_time") for each in types):  # pandas periods
        # In pandas 2, a start_time has nanoseconds, and so cannot come before 1677.
        starts = [item.asfreq("us", "start").ordinal for item in items]
        values = np.array(starts, dtype="datetime64[us]")
        return Times(values, values)
    if all_are(datetime.date):
        return _from_dates(items, [getattr(x, "nanosecond", 0) for x in items])

    raise TypeError(
        f"time holds values of type {', '.join(sorted(t.__name__ for t in types))}. "
        "Pass integers alone or dates alone."
    )


def _plus_nanoseconds(values: Array, nanoseconds: list[int]) -> Array:
    """Python's times end at the microsecond, but those of pandas and text go on."""
    if not any(nanoseconds):
        return values
    return values + np.array(nanoseconds, dtype="timedelta64[ns]")


def _from_dates(dates: list[Any], nanoseconds: list[int]) -> Times:
    zoned = [getattr(date, "tzinfo", None) is not None for date in dates]
    if not any(zoned):
        values = _plus_nanoseconds(np.array(dates, "datetime64[us]"), nanoseconds)
        return Times(values, values)
    if not all(zoned):
        raise ValueError(
            "time mixes dates with and without a time zone. Give one to all or none."
        )

    wall = np.array([date.replace(tzinfo=None) for date in dates], "datetime64[us]")
    wall = _plus_nanoseconds(wall, nanoseconds)
    offsets = np.array([date.utcoffset() for date in dates], "timedelta64[us]")
    return Times(wall - offsets, wall)


def _from_text(text: Array) -> Times:
    """Accept ISO 8601 alone: NumPy would take "20240131" for a year."""
    text = np.ascontiguousarray(np.char.strip(text))
    has_offsets = _check_iso(text)

    try:
        if has_offsets:
            dates = [datetime.datetime.fromisoformat(x) for x in text]
            digits = [re.search(r"\.\d{6}(\d{1,3})", x) for x in text]
            nanoseconds = [int(x[1].ljust(3, "0")) if x else 0 for x in digits]
            return _from_dates(dates, nanoseconds)
        values = text.astype("datetime64")
    except ValueError as error:
        raise ValueError(f"time holds a bad date. Correct it: {error}") from None

    if np.datetime_data(values.dtype)[0] == "Y":  # plain numbers, saved as text
        values = text.astype(np.int64)
    return Times(values, values)


def _check_iso(text: Array) -> bool:
    """Refuse text that is not shaped as ISO 8601, and say if any has a UTC offset."""
    # As code points, all the digits can be turned to 0 at once.
    points = text.view(np.uint32)
    digits = (points >= ord("0")) & (points <= ord("9"))
    shapes = np.where(digits, np.uint32(ord("0")), points).view(text.dtype)

    has_offsets = False
    for shape, first in zip(*np.unique(shapes, return_index=True), strict=True):
        match = _ISO_SHAPE.fullmatch(shape)
        if match is None:
            raise ValueError(
                f"time holds {str(text[first])!r}, which is not an ISO date such as "
                "'2024-01-31'. Other forms can be read in several ways, so convert "
                "them first, as with pandas.to_datetime(time, format=...), or pass "
                "integers."
            )
        has_offsets = has_offsets or match["offset"] is not None
    return has_offsets
