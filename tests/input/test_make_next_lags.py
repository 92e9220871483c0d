"""The row for the letter to come is the one that make_lags gives once it has come."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal
from pandas.tseries.offsets import BDay
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder

from sklearn_dbp import WordEncoder, WordLengthSelector, make_lags, make_next_lags

nan = np.nan
panels = st.dictionaries(
    st.tuples(st.sampled_from("xyz"), st.integers(0, 14)),
    st.sampled_from([0, 1, 2, None]),
    max_size=19,
).filter(lambda panel: any(letter is not None for letter in panel.values()))


def test_the_next_letter_is_not_the_last_one():
    letters = list("abc") * 30
    selector = WordLengthSelector().fit(*make_lags(letters, 5))
    assert selector.predict(make_next_lags(letters, 5)).tolist() == ["a"]


@pytest.mark.filterwarnings("ignore:time jumps")
@given(panels, st.integers(1, 5))
def test_each_row_is_that_of_make_lags_once_the_letter_has_come(panel, n_lags):
    def arguments(panel):
        groups, time = zip(*panel, strict=True)
        letters = pd.Series(list(panel.values()), dtype=float)
        return {"sequence": letters, "time": time, "step": 1, "groups": groups}

    X = make_next_lags(**arguments(panel), n_lags=n_lags)
    assert X.index.tolist() == list(dict.fromkeys(group for group, _ in panel))

    for group, row in X.iterrows():
        known = [t for (g, t), x in panel.items() if g == group and x is not None]
        coming = group, max(known, default=0) + 1
        later = {**panel, coming: 0}
        expected, _ = make_lags(**arguments(later), n_lags=n_lags)
        assert_array_equal(row, expected.loc[list(later).index(coming)])


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        np.array,
        pd.Series,
        lambda x: pd.Series(x, dtype=object),
        lambda x: pd.Series(x, dtype="category"),
        lambda x: pd.Series(x).convert_dtypes(),
        lambda x: pd.Series(x).convert_dtypes(dtype_backend="pyarrow"),
        lambda x: pd.Series(x).to_frame(),
        pl.Series,
        pa.array,
    ],
)
@pytest.mark.parametrize("labels", [("a", "b"), (0, 1), (False, True)])
def test_any_pipeline_on_make_lags_takes_the_row(wrap, labels):
    letters = [labels[0], labels[0], labels[1]] * 20
    X, y = make_lags(wrap(letters), 3)
    coming = make_next_lags(wrap(letters), 3)

    expected = make_lags(wrap([*letters, labels[0]]), 3)[0][-1:]
    if isinstance(X, pd.DataFrame):
        assert_frame_equal(coming, expected.reset_index(drop=True))
    else:
        assert_array_equal(coming, expected, strict=True)

    for model in (
        make_pipeline(OneHotEncoder(), LogisticRegression()),
        make_pipeline(OrdinalEncoder(), HistGradientBoostingClassifier(max_iter=5)),
        make_pipeline(WordEncoder(), LogisticRegression()),
    ):
        assert model.fit(X, y).predict(coming).tolist() == [labels[0]]


def test_blanks_at_the_end_are_skipped_and_those_within_are_kept():
    rows = [[0, None, 1, None, None], [None, None], [1], []]
    assert_array_equal(
        make_next_lags(rows, 3), [[0, nan, 1], [nan] * 3, [nan, nan, 1], [nan] * 3]
    )
    assert make_next_lags("ACGTNN", 2, missing="N").tolist() == [["G", "T"]]


def test_a_table_of_sequences_keeps_its_index():
    table = pd.DataFrame([["a", "b", None], ["b", "b", "a"]], index=["u", "v"])
    X = make_next_lags(table, 2)
    assert X.T.to_dict("list") == {"u": ["a", "b"], "v": ["b", "a"]}


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([7, 3, 7, 3]),
        pd.Series(list("baba"), dtype="category"),
        pd.Series(pd.to_datetime(["2024", "2023"] * 2, utc=True)),
    ],
)
def test_covariates_can_be_joined_by_the_groups_label(labels):
    table = pd.DataFrame({"id": labels, "shop": 1, "x": range(4), "y": [0, 1, 1, 0]})
    for keys in "id", ["id", "shop"]:
        latest = table.tail(2).set_index(keys)
        X = make_next_lags(table.y, 1, groups=table[keys])
        assert_index_equal(X.index, latest.index, exact="equiv")
        assert X.join(latest.x).to_numpy().tolist() == [[1, 2], [0, 3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sequence": [0, 1], "n_lags": 0}, "at least 1"),
        ({"sequence": [None, None]}, "no known letter"),
        ({"sequence": [0, 1], "time": [1, 1]}, "time repeats"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_next_lags(**arguments)


# The grid's point n, in each form that a time can take.
GRIDS = {
    "years": (lambda n: 1984 + 2 * n, 2),
    "days": (lambda n: np.datetime64("2024-02-25") + np.timedelta64(n, "D"), "day"),
    "text": (lambda n: str(np.datetime64("2023-10") + np.timedelta64(n, "M")), "month"),
    "periods": (lambda n: pd.Period("2023Q3") + n, "3 months"),
    "a clock change": (
        lambda n: (
            pd.Timestamp("2021-03-27 20:00", tz="Europe/Paris") + pd.Timedelta(hours=n)
        ),
        "hour",
    ),
    "only sorted": (lambda n: n / 3, None),
}
cells = st.tuples(st.sampled_from("abc"), st.integers(0, 11))


@pytest.mark.filterwarnings("ignore:time jumps", "ignore:.* none within n_lags")
@given(
    st.dictionaries(cells, st.sampled_from([0, 1, 2, None]), max_size=20),
    st.integers(-1, 14),
    st.integers(1, 5),
    st.sampled_from(list(GRIDS)),
)
@example({}, 3, 2, "only sorted")  # a letter at that very time is no lag
def test_a_row_at_a_time_is_that_of_a_letter_then(letters, at, n_lags, grid):
    time_of, step = GRIDS[grid]
    letters = letters | {("d", 3): 1}

    def as_data(letters):
        return {
            "sequence": list(letters.values()),
            "groups": [group for group, _ in letters],
            "time": [time_of(n) for _, n in letters],
            "step": step,
        }

    groups = list(dict.fromkeys(group for group, _ in letters))
    whole = letters | {(group, at): 0 for group in groups}
    X, _, rows = make_lags(**as_data(whole), n_lags=n_lags, return_indices=True)
    expected = [X[rows == list(whole).index((group, at))][0] for group in groups]
    found = make_next_lags(**as_data(letters), n_lags=n_lags, at=time_of(at))
    assert_array_equal(found, expected)


MONTHS = pd.date_range("2024", periods=4, freq="MS")


def test_a_dropout_keeps_its_row_and_the_step_is_the_datas_own():
    table = pd.DataFrame({"id": list("aaaabb"), "y": [0, 1, 1, 0, 1, 0]})
    time = MONTHS[[0, 1, 2, 3, 0, 1]]
    X = make_next_lags(table.y, 3, time=time, groups=table.id, at="2024-05")
    assert_array_equal(X, [[1, 1, 0], [0, np.nan, np.nan]])
    assert X.index.tolist() == ["a", "b"]

    # One letter each shows no step, and any day may stand for its month.
    assert_array_equal(
        make_next_lags([1], 2, time=MONTHS[:1], at=MONTHS[1]), [[np.nan, 1]]
    )
    X = make_next_lags([0, 1, 1, 0], 2, time=MONTHS, step="month", at="2024-04-30")
    assert_array_equal(X, [[1, 1]])


def test_a_time_in_another_zone_is_the_same_instant():
    days = pd.date_range("2021-03-25", periods=3, tz="Europe/Paris")
    at = pd.Timestamp("2021-03-29", tz="Europe/Paris").tz_convert("UTC")
    assert_array_equal(make_next_lags([0, 0, 1], 2, time=days, at=at), [[1, np.nan]])


@pytest.mark.parametrize(
    ("time", "at", "message"),
    [
        (None, 4, "Pass time too"),
        ([0, 2, 4, 6], 9, "off the grid"),
        ([0, 2, 4, 6], -3, "off the grid"),
        ([0, 1, 2, 3], 4.5, "not a whole number"),
        (MONTHS, "2024-05-15", "off the grid"),
        (MONTHS, 2024, "wrong kind"),
        ([0, 1, 2, 3], MONTHS[0], "wrong kind"),
        (MONTHS, "01/05/2024", "not an ISO date"),
        (MONTHS, MONTHS, "Pass one time"),
        (MONTHS, np.datetime64("NaT", "D"), "not a valid time"),
        (MONTHS.tz_localize("UTC"), "2024-05", "time zone"),
    ],
)
def test_a_bad_time_to_predict_is_refused(time, at, message):
    with pytest.raises(ValueError, match=message):
        make_next_lags([0, 1, 1, 0], time=time, at=at)


@pytest.mark.parametrize("wrap", [lambda x: x.array, pl.Series, pa.array])
def test_groups_that_are_times_keep_their_zone(wrap):
    groups = pd.Series(MONTHS.tz_localize("Asia/Tokyo").repeat(2))
    X = make_next_lags(pd.Series([0, 1] * 4), 1, groups=wrap(groups))
    assert X.index.tolist() == groups.unique().tolist()
    assert str(X.index.tz) == "Asia/Tokyo"


def lags_at(times, at, n_lags=3):
    return make_next_lags(range(len(times)), n_lags, time=times, at=at)[0]


@pytest.mark.parametrize("n_known", [5, 7])
@pytest.mark.parametrize("convert", [str, datetime.datetime.fromisoformat])
def test_times_that_each_have_their_own_offset(convert, n_known):
    months = pd.date_range("2023-11", periods=7, freq="MS", tz="Europe/London")
    times = [convert(month.isoformat()) for month in months]
    expected = lags_at(months[:n_known], months[-1])
    assert_array_equal(lags_at(times[:n_known], times[-1]), expected)


def test_a_time_on_another_clock_is_put_on_that_of_bare_offsets():
    days = list(pd.date_range("2024-06", periods=4, tz="UTC").to_pydatetime())
    at = pd.Timestamp(days[-1]).tz_convert("Asia/Tokyo")
    assert_array_equal(lags_at(days, at), [0, 1, 2])


def test_a_list_through_the_repeated_autumn_hour():
    instants = pd.date_range("2023-10-29", periods=6, freq="30min", tz="UTC")
    times = [x.astimezone(ZoneInfo("Europe/London")) for x in instants.to_pydatetime()]
    assert_array_equal(lags_at(times, None, 6), range(6))
    assert_array_equal(lags_at(times, times[3]), [0, 1, 2])


@pytest.mark.parametrize("at", ["2999-01-01", "1500-01-01"])
@pytest.mark.parametrize("step", ["auto", None])
def test_a_time_beyond_the_range_of_nanoseconds(at, step):
    days = pd.date_range("2020", periods=4).as_unit("ns")
    with pytest.raises(ValueError, match=r"out of the range of datetime64\[ns\]"):
        make_next_lags(range(4), time=days, at=at, step=step)

    coarser = days.astype("datetime64[us]")
    found = make_next_lags(range(4), 2, time=coarser, at="2999-01-01", step=None)
    assert_array_equal(found, [[2, 3]])


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize("convert", [pd.Timestamp, pd.Timestamp.isoformat])
def test_a_grid_that_is_nanoseconds_off_the_second(convert, zone):
    days = pd.date_range("2020", periods=6, tz=zone).as_unit("ns") + pd.Timedelta(123)
    assert_array_equal(lags_at(days[:4], convert(days[5])), [2, 3, np.nan])


@pytest.mark.parametrize("convert", [str, pd.Period, np.datetime64])
def test_a_month_stands_for_whichever_day_the_times_keep(convert):
    ends = pd.date_range("2024", periods=5, freq="ME")
    assert_array_equal(lags_at(ends, convert("2024-07")), [3, 4, np.nan])
    assert_array_equal(lags_at(ends, convert("2024-04")), [0, 1, 2])
    with pytest.raises(ValueError, match="off the grid"):
        lags_at(ends, "2024-07-15")


@pytest.mark.parametrize(
    "times", [[1, 2, 3, 4], MONTHS, MONTHS.date, MONTHS.tz_localize("Asia/Tokyo")]
)
def test_an_arrow_scalar_is_a_time(times):
    column = pa.array(times)
    assert_array_equal(lags_at(column, pc.max(column)), [0, 1, 2])


@pytest.mark.parametrize(
    ("freq", "period"),
    [("QE", "Q"), ("QS", "Q"), ("ME", "M"), ("YE", "Y"), ("W", "W"), ("D", "D")],
)
def test_a_period_names_the_step_that_lies_within_it(freq, period):
    index = pd.date_range("2020", periods=9, freq=freq)
    letters = pd.Series(list("abbabaa"), index[:7])
    expected = make_next_lags(letters, 3, time=letters.index, at=index[8])
    for step in "auto", index.freq:
        at = index[8].to_period(period)
        found = make_next_lags(letters, 3, time=letters.index, step=step, at=at)
        assert_frame_equal(found, expected)
    assert found.isna().to_numpy().tolist() == [[False, False, True]]


@pytest.mark.parametrize(
    "freq", ["QE", "2MS", "BME", "YS", "W-WED", "3D", "B", "h", "15min", "s"]
)
def test_the_frequency_of_an_index_is_a_step(freq):
    index = pd.date_range("2020", periods=12, freq=freq)
    kept = np.delete(np.arange(12), [4, 8, 9])
    found = make_lags(kept % 3, 3, time=index[kept], step=index.freq)[0]
    assert_array_equal(found, make_lags(kept % 3, 3, time=kept)[0])


def test_a_business_day_does_not_suit_a_weekend():
    with pytest.raises(ValueError, match="holds a weekend"):
        make_lags([0, 1] * 5, time=pd.date_range("2020", periods=10), step=BDay())
