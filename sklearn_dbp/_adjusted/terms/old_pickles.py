"""Load the time terms of pickles from releases 0.2.0 and 0.3.0.

They measured time in floating days, and a loaded model must predict as it did.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._input.time.frequency import Frequency
from ..._input.time.index import TimeIndex, as_dates, as_floats
from ..._input.time.times import RankedTimes
from ..._pickling import reads_old_record, record
from .time_basis import CALENDAR, TimeBasis

reads_old_record("pace")(dict)


@record("day_index")
@dataclass(frozen=True, eq=False)
class DayIndex(TimeIndex):
    """It has no `ends` if it comes from 0.2.0, which did not keep the step."""

    grid: Array | None = None  # the distinct times, if each counted as a step

    def _measure(
        self, times: RankedTimes, groups: Array | None
    ) -> tuple[Array, Array, None]:
        days = as_floats(times.wall_clock)
        if self.grid is None:
            return days, days / self.frequency.in_days, None

        inside = np.clip(days, self.grid[0], self.grid[-1])
        beyond = (days - inside) / self.frequency.in_days
        if self.frequency.skips_weekends:
            beyond = self.frequency.between(as_dates(inside), as_dates(days))
        steps = np.interp(inside, self.grid, np.arange(len(self.grid))) + beyond
        return days, steps, None

    @property
    def knows_step(self) -> bool:
        return len(self.ends) > 0

    @property
    def is_on_a_grid(self) -> bool:
        return self.grid is None

    def epoch_offset(self) -> float:
        return 0.0


@reads_old_record("clock")
def _from_clock(
    kind: str, pace: Any = None, grid: Any = None, **fields: Any
) -> TimeBasis:
    ends = np.array([pace["latest"]] if pace else [])
    frequency = Frequency(pace["size"] if pace else 1.0)
    if pace and kind != "numbers":
        ends = as_dates(ends) if kind == "dates" else as_dates(ends).view("m8[ms]")
        size = np.timedelta64(round(pace["size"] * 86_400e6), "us")
        size = np.timedelta64(pace["n_months"], "M") if pace["n_months"] else size
        frequency = Frequency(size, skips_weekends=pace["skips_weekends"])

    # These releases kept every period in days. Now only the calendar's are.
    days = frequency.in_days if grid is None else 1
    cycles = [(x, p if x in CALENDAR else p / days, n) for x, p, n in fields["cycles"]]
    fields["cycles"] = tuple(cycles)

    index = DayIndex(kind=kind, frequency=frequency, origin=ends, ends=ends, grid=grid)
    return TimeBasis(index, knot_values=fields["knots"], **fields)
