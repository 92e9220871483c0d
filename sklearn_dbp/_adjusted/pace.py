"""How the training times advance, so that periods and forecasts count steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, number_values
from .._input.circumstances import Moments
from .._input.steps import read_step, whole_months_apart
from .._parameters import is_auto
from .._pickling import record

MONTH = 365.2425 / 12  # in days
_SECONDS = 86_400


@record("pace")
@dataclass(frozen=True)
class Pace:
    latest: float
    size: float  # of a step, in days unless the times are numbers
    n_months: int = 0  # if a step is so many calendar months
    skips_weekends: bool = False

    @classmethod
    def learn(cls, moments: Moments, groups: Array | None, step: Any) -> "Pace":
        """Take the `step` that was given, or else the commonest within a sequence."""
        times, latest = moments.values, float(moments.values.max())
        if not (step is None or is_auto(step)):
            if moments.kind == "numbers":
                return cls(latest, float(step))
            size = read_step(step, np.dtype("M8"))
            if np.datetime_data(size.dtype)[0] in ("Y", "M"):
                n_months = int(size / np.timedelta64(1, "M"))
                return cls(latest, n_months * MONTH, n_months)
            return cls(latest, float(size / np.timedelta64(1, "D")))
        earlier, later = _neighbours(times, groups)
        if len(earlier) == 0:
            return cls(latest, 1.0)
        if moments.kind != "dates":
            return cls(latest, _commonest(later - earlier))
        start, end = as_dates(earlier), as_dates(later)
        if whole_months_apart(start, end):
            n_months = round(
                _commonest((end.astype("M8[M]") - start.astype("M8[M]")).astype(float))
            )
            return cls(latest, n_months * MONTH, n_months)
        size = _commonest((end - start).astype(float)) / _SECONDS
        # Unless there is a gap to explain, a few weekdays may just be a short record.
        trades = step is None and size == 1 and (later - earlier).max() > 2
        return cls(
            latest, size, 0, bool(trades and np.is_busday(start.astype("M8[D]")).all())
        )

    def onward(self, first: float, n_steps: Array) -> Array:
        """Return the times that lie so many steps after the `first`."""
        day, clock = as_dates(np.floor(first)).astype("M8[D]"), first % 1
        if self.skips_weekends:
            days = np.busday_offset(day, n_steps, roll="backward")
            return np.where(n_steps == 0, first, days.astype(float) + clock)
        if self.n_months == 0:
            return first + self.size * n_steps
        month = day.astype("M8[M]")
        months = month + self.n_months * n_steps
        last_days = (months + 1).astype("M8[D]") - 1
        if (day + 1).astype("M8[M]") != month:  # one month's end leads to the next
            return last_days.astype(float) + clock
        return np.minimum(months + (day - month), last_days).astype(float) + clock


def count_steps(times: Array, pace: Pace, step: Any) -> tuple[Array, Array | None]:
    """Count the steps from the first time.

    With uneven times and no `step`, each distinct time is one. They are returned too.
    """
    if step is None:
        distinct, ranks = number_values(times)
        if len(distinct) > 1 and np.ptp(np.diff(distinct)) > 1e-6 * pace.size:
            return ranks, distinct
    return (times - times.min()) / pace.size, None


def as_dates(days: Any) -> Array:
    return np.round(np.multiply(days, _SECONDS)).astype(np.int64).astype("M8[s]")


def _neighbours(times: Array, groups: Array | None) -> tuple[Array, Array]:
    """Return the pairs of times that follow one another in a sequence."""
    groups = np.zeros(len(times), dtype=np.intp) if groups is None else groups
    order = np.lexsort((times, groups))
    times, groups = times[order], groups[order]
    follows = (groups[1:] == groups[:-1]) & (times[1:] > times[:-1])
    return times[:-1][follows], times[1:][follows]


def _commonest(spans: Array) -> float:
    """Return the commonest span or, if they are irregular, the median."""
    distinct, n_uses = np.unique(spans.astype(np.float32), return_counts=True)
    if 4 * n_uses.max() < len(spans):
        return float(np.median(spans))
    return float(spans[spans.astype(np.float32) == distinct[n_uses.argmax()]][0])
