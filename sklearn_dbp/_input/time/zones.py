"""Keep to the clocks of the training data, in whichever zone later times are given."""

import datetime
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from ..._arrays import Array
from ..._pickling import record
from .stamps import Stamps, Times


@record("zone")
@dataclass(frozen=True)
class Zone:
    name: str
    offsets: tuple[int, ...]  # those seen, in seconds from UTC, with the latest last

    @classmethod
    def of(cls, times: Times | None) -> "Zone | None":
        if times is None or times.zone is None:
            return None
        newest_first = dict.fromkeys(_offsets(times.stamps)[::-1].tolist())
        return cls(times.zone, tuple(newest_first)[::-1])

    def convert(self, times: Times) -> Times:
        """Set the wall clock to this zone's. Times with no zone are taken as local."""
        stamps = times.stamps
        if times.kind != "dates" or (times.zone == self.name and self.name):
            return times

        # The offset depends on the instant, so guess that from the latest offset first.
        if times.zone is None:
            local = stamps.wall_clock
            guess = Stamps(local - np.timedelta64(self.offsets[-1], "s"), local)
            stamps = Stamps(local - self._offsets_at(guess), local)
        else:
            stamps = Stamps(stamps.instants, stamps.instants + self._offsets_at(stamps))
        return replace(times, stamps=stamps)

    def _offsets_at(self, stamps: Stamps) -> Array:
        try:
            rules = ZoneInfo(self.name)
            seconds = stamps.instants.astype("M8[s]").astype(np.int64).tolist()
            dates = (datetime.datetime.fromtimestamp(x, rules) for x in seconds)
            return np.array([date.utcoffset() for date in dates], "m8[s]")
        except (KeyError, ValueError, OSError):  # it is known by its offsets alone
            given = _offsets(stamps)
            is_known = np.isin(given, self.offsets)
            return np.where(is_known, given, self.offsets[-1]).astype("m8[s]")


def _offsets(stamps: Stamps) -> Array:
    return (stamps.wall_clock - stamps.instants).astype("m8[s]").astype(np.int64)
