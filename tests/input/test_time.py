import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from oracle import assert_same_model

from sklearn_dbp import DeBruijnClassifier, make_lags
from sklearn_dbp._input.readers import read_column

KEPT = [0, 1, 2, 3, 5, 6, 7, 10, 11]  # of twelve steps
LETTERS = np.array([0, 1, 1, 0, 1, 0, 0, 1, 1])
DAYS = pd.date_range("2021-03-23", periods=12)
SPRING = DAYS.tz_localize("Europe/London")
MONTH_ENDS = pd.date_range("2019-11-30", periods=12, freq="ME")


def lags(time, letters=LETTERS, **options):
    return make_lags(letters, 4, time=time, **options)[0]


def pick(times, positions):
    return (
        [times[i] for i in positions] if isinstance(times, list) else times[positions]
    )


@pytest.mark.parametrize(
    "order", [range(9), range(8, -1, -1), [3, 8, 0, 5, 1, 7, 2, 6, 4]]
)
@pytest.mark.parametrize(
    "times",
    [
        list(range(1990, 2002)),
        list(map(str, range(1990, 2002))),
        np.arange(-20, 28, 4),
        np.arange(12, dtype=np.uint8),
        np.arange(12.0),
        pd.array(range(12), dtype="Int64"),
        DAYS,
        DAYS.to_numpy().astype("datetime64[D]"),
        DAYS - DAYS[0],
        list(DAYS),
        list(DAYS.date),
        list(DAYS.strftime("%Y-%m-%d")),
        list(DAYS.to_numpy()),
        pd.array(DAYS.date, dtype="date32[pyarrow]"),
        pl.Series(list(DAYS.date)),
        SPRING,
        list(SPRING.to_pydatetime()),
        [stamp.isoformat() for stamp in SPRING],
        pl.from_pandas(SPRING),
        pd.array(SPRING, dtype="timestamp[us, tz=Europe/London][pyarrow]"),
        pd.date_range("2021-10-30 20:00", periods=12, freq="h", tz="Europe/London"),
        pd.date_range("2021-03-27 20:00", periods=12, freq="h", tz="Europe/London"),
        pd.date_range("2021", periods=12, freq="4W"),
        *[pd.date_range("2019", periods=12, freq=f) for f in ("MS", "QE", "YS", "YE")],
        MONTH_ENDS,
        list(MONTH_ENDS.strftime("%Y-%m")),
        [pd.Timestamp("2019-12-30") + pd.DateOffset(months=n) for n in range(12)],
        *[
            pd.period_range("2019", periods=12, freq=f)
            for f in ("D", "W", "M", "Q", "Y")
        ],
        list(pd.period_range("2019", periods=12, freq="M")),
        [datetime.date(year, 1, 1) for year in range(1500, 1512)],
    ],
    ids=lambda times: f"{type(times).__name__} {times[0]}",
)
def test_every_clock_gives_the_same_gaps(times, order):
    filled = np.full(12, np.nan)
    filled[KEPT] = LETTERS
    time = pick(times, [KEPT[i] for i in order])
    assert_array_equal(lags(time, LETTERS[order]), make_lags(filled, 4)[0])


@pytest.mark.parametrize(
    "step",
    [
        "day",
        "D",
        "1D",
        "24 hours",
        datetime.timedelta(1),
        np.timedelta64(1, "D"),
        pd.Timedelta("1D"),
    ],
)
@pytest.mark.parametrize("days", [DAYS, SPRING])
def test_a_stated_step(days, step):
    assert_array_equal(
        lags(days[::2], LETTERS[:6], step=step),
        lags(range(0, 12, 2), LETTERS[:6], step=1),
    )


@pytest.mark.parametrize(
    ("step", "time"),
    [
        ("year", ["2018-03-24", "2019-04-07", "2021-04-04"]),
        ("month", ["2021-01-29", "2021-02-26", "2021-04-30"]),
        (np.timedelta64(3, "M"), ["2021-01-29", "2021-04-26", "2021-10-30"]),
    ],
)
def test_a_calendar_step_takes_any_day_within_it(step, time):
    assert_array_equal(lags(time, [0, 1, 1], step=step), lags([1, 2, 4], [0, 1, 1]))


def test_a_time_for_each_column():
    model = DeBruijnClassifier(1).fit_sequence([[0, 0, 1], [1, 1, 0]], time=[1, 2, 4])
    assert_array_equal(model.transition_counts_, np.eye(2))


def test_trading_days():
    days, letters = pd.bdate_range("2024-01-01", periods=18), np.tile(LETTERS, 2)
    with pytest.warns(UserWarning, match="weekend.*step=None"):
        with_gaps = lags(days, letters)
    assert_array_equal(with_gaps, lags(days, letters, step="day"))
    assert_array_equal(lags(days[::-1], letters[::-1], step=None), lags(None, letters))


@pytest.mark.parametrize(
    "time",
    [
        [*range(8), 10**15],
        [*DAYS.date[:8], datetime.date(9021, 3, 31)],
        np.append(
            DAYS[:8].to_numpy().astype("M8[ns]"), np.datetime64("1700-01-01", "ns")
        ),
    ],
)
def test_a_far_off_time_warns_and_its_gap_is_not_filled(time):
    with pytest.warns(UserWarning, match="typing error"):
        X = lags(time)
    assert np.isnan(X).all(axis=1).sum() == 2


@pytest.mark.parametrize(
    ("time", "step", "message"),
    [
        (
            ["01/02/2024", "02/02/2024", "03/02/2024", "04/02/2024"],
            "auto",
            "'01/02/2024'.*to_datetime",
        ),
        (["20240130", "20240131", "20240201", "20240202"], "auto", "not an ISO date"),
        (["2024-02-28", "2024-02-29", "2024-02-30", "2024-03-01"], "auto", "bad date"),
        (["2024-01-01", "today", "2024-01-03", "2024-01-04"], "auto", "'today'"),
        ([20240130, 20240131, 20240201, 20240202], "auto", "look like dates.*%Y%m%d"),
        ([202311, 202312, 202401, 202402], "auto", "look like dates.*%Y%m'"),
        ([0, 2, 4, 5], "auto", "from 4 to 5.*steps of 2.*step=None"),
        ([0, 1, 2, 3], 2, "steps of 2"),
        (
            ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04T09"],
            "auto",
            "steps of 1 day",
        ),
        (DAYS[:4], "month", "steps of 1 months"),
        (DAYS[:4], 1, "does not suit times that are dates"),
        (DAYS[:4], "fortnight", "does not suit times that are dates"),
        *[
            ([0, 1, 2, 3], step, "positive integer")
            for step in (0, -1, True, "day", 0.5)
        ],
        ([0, 0.5, 1, 1.5], "auto", "not a whole number"),
        ([1, None, 2, 3], "auto", "missing at position 1"),
        (np.ma.masked_equal([1, 2, 3, 4], 3), "auto", "missing at position 2"),
        (
            pd.to_datetime(["2024-01-01", None, None, None]),
            None,
            "missing at position 1",
        ),
        ([1, 2, 3, "4"], "auto", "integers alone or dates alone"),
        ([*DAYS[:2], *SPRING[2:4]], "auto", "with and without a time zone"),
        ([3, 1, 2, 1], 1, "repeats 1.*step=None"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_times_that_could_be_misread_are_refused(time, step, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lags(time, LETTERS[:4], step=step)


@pytest.mark.parametrize(
    "index",
    [
        DAYS[KEPT],
        DAYS[KEPT].to_period("D"),
        pd.Index(DAYS[KEPT].date),
        pd.Index(DAYS[KEPT].strftime("%Y-%m-%d")),
    ],
)
def test_a_date_index_orders_the_letters_and_shows_their_gaps(index):
    series = pd.Series(LETTERS, index=index).sample(frac=1, random_state=0)
    expected = DeBruijnClassifier().fit_sequence(LETTERS, time=KEPT)
    for method in "fit_sequence", "partial_fit_sequence":
        assert_same_model(getattr(DeBruijnClassifier(), method)(series), expected)
    in_order = DeBruijnClassifier().fit_sequence(series, step=None)
    assert_same_model(in_order, DeBruijnClassifier().fit_sequence(LETTERS))

    filled = pd.Series(LETTERS, KEPT).reindex(range(min(KEPT), max(KEPT) + 1))
    process = expected.to_process()
    assert process.logpmf(series) == pytest.approx(process.logpmf(filled))
    assert_array_equal(expected.forecast(series, 2), expected.forecast(filled, 2))


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2024-01-03", periods=9),
        pd.Timestamp("2024") + pd.to_timedelta(np.arange(9) ** 2 * 7, unit="s"),
    ],
    ids=["trading days", "events"],
)
def test_a_date_index_with_no_grid_only_orders_the_letters(index):
    found = DeBruijnClassifier().fit_sequence(pd.Series(LETTERS, index)[::-1])
    assert_same_model(found, DeBruijnClassifier().fit_sequence(LETTERS))


def test_a_date_index_that_repeats_is_refused():
    series = pd.Series(LETTERS, DAYS[[0] * 9])
    with pytest.raises(ValueError, match=r"repeats 20.*groups=.*step=None"):
        DeBruijnClassifier().fit_sequence(series)
    found = DeBruijnClassifier().fit_sequence(series, step=None)
    assert_same_model(found, DeBruijnClassifier().fit_sequence(LETTERS))


def test_a_regular_date_index_is_quiet():
    panel = pd.Series([0, 1, 0, 1, 0, 1], index=MONTH_ENDS[:3].repeat(2))
    model = DeBruijnClassifier(1).fit_sequence(panel, groups=list("ababab"))
    assert_array_equal(model.transition_counts_, 2 * np.eye(2))


def test_a_repeated_time_names_its_sequence():
    with pytest.raises(
        ValueError, match="repeats 7 within one sequence, the group 'b'"
    ):
        make_lags([0, 1, 0, 1, 1], time=[7, 7, 8, 7, 7], groups=list("abacb"))
    with pytest.raises(
        ValueError, match="repeats 5 within one sequence, at position 1"
    ):
        make_lags([[0, 1, 1], [1, 0]], time=[4, 5, 6, 5, 5])


def test_fixed_offsets_and_early_periods():
    zone = datetime.timezone(-datetime.timedelta(hours=5, minutes=30))
    column = read_column(pa.array(DAYS.tz_localize(zone).to_pydatetime()), "time")
    assert_array_equal(column.wall_clock, DAYS)

    years = pd.period_range("1600", periods=12, freq="Y")
    assert_array_equal(lags(years[KEPT]), lags(KEPT))
