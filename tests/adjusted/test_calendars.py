"""A named season is found across closures and clock changes, or a warning helps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import tolerate_doubts

from sklearn_dbp import AdjustedDeBruijnClassifier, WordLengthSelector, make_lags

Adjusted = AdjustedDeBruijnClassifier
DAYS = pd.date_range("2021-01-04", periods=1400)
HOURS = pd.date_range("2021-01-04", periods=3360, freq="h")
OPEN = HOURS[(HOURS.hour >= 9) & (HOURS.hour <= 18)]
# A calendar, and a period that counts its rows.
CALENDARS = {
    "no Sundays": (DAYS[DAYS.day_of_week < 6], 6),
    "no nights": (OPEN, 10),
    "no nights or weekends": (OPEN[OPEN.day_of_week < 5], 10),
    "twice a month": (pd.date_range("1980", periods=960, freq="SMS"), 24),
}
every_calendar = pytest.mark.parametrize("name", CALENDARS)


def chances(steps, period):
    return 0.5 + 0.4 * np.sin(2 * np.pi * np.asarray(steps) / period)


def draw(rates, seed=0):
    return pd.Series(np.random.default_rng(seed).random(len(rates)) < rates)


def fit_rows(letters, time, season, **settings):
    X, y = make_lags(letters, 2)
    X["t"] = time
    return Adjusted(0, time="t", season=season, **settings).fit(X, y), X


def error(model, X, rates):
    return np.abs(model.predict_proba(X)[:, 1] - rates).mean()


@tolerate_doubts
@pytest.mark.parametrize("n_groups", [1, 2])
@pytest.mark.parametrize("clock", ["wall", "UTC"])
def test_shifts_keep_their_season_when_the_clocks_change(n_groups, clock):
    times = pd.date_range("2021-01-01 06:00", periods=1500, freq="8h")
    times = times.tz_localize("Europe/London" if clock == "wall" else "UTC")
    times = times.tz_convert("Europe/London").repeat(n_groups)
    letters = draw(np.resize([0.9, 0.5, 0.1], 1500).repeat(n_groups))
    data = {"time": times, "groups": np.arange(len(times)) % n_groups, "step": None}

    selector = WordLengthSelector(Adjusted(season=[3])).fit_sequence(letters, **data)
    assert selector.best_word_length_ == 0
    assert_allclose(selector.forecast([], 3)[:, 1], [0.9, 0.5, 0.1], atol=0.05)

    X, y = make_lags(letters, 200, **data)
    model = Adjusted(0, season=[3], time="t", group="g")
    model.fit(X.assign(t=times, g=data["groups"]), y)
    assert model.log_evidence_ == pytest.approx(selector.log_evidence_[0])


def test_dates_as_integers_are_refused_where_they_would_lose_a_season():
    rates = chances(range(900), 7)
    numbers = DAYS[:900].strftime("%Y%m%d").astype(int)
    with pytest.raises(ValueError, match=r"astype\(str\), format='%Y%m%d'\)"):
        fit_rows(draw(rates), numbers, [7])
    with pytest.raises(ValueError, match="look like dates"):
        fit_rows(draw(rates), numbers, "auto")

    dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d")
    assert error(*fit_rows(draw(rates), dates, [7]), rates) < 0.05

    # They still serve for drift, and to sort.
    fit_rows(draw(rates), numbers, None)
    model = Adjusted(0, season=[7]).fit_sequence(draw(rates), time=numbers, step=None)
    assert_allclose(model.forecast([], 7)[:, 1], chances(range(900, 907), 7), atol=0.1)


@pytest.mark.parametrize(
    ("times", "season"),
    [
        *((x, [n]) for x, n in CALENDARS.values()),
        (DAYS[DAYS.day_of_week < 5], [5, 365]),
    ],
)
def test_a_season_that_counts_rows_warns_and_the_remedy_works(times, season):
    rates = chances(range(len(times)), season[0])
    remedy = rf"season of {season[0]} steps .* time.rank\(method='dense'\)"
    with pytest.warns(UserWarning, match=remedy):
        fit_rows(draw(rates), times, season)

    numbers = pd.Series(times).rank(method="dense")
    assert error(*fit_rows(draw(rates), numbers, season), rates) < 0.06


def test_a_season_that_counts_time_warns_and_the_remedy_works():
    days = np.flatnonzero(np.random.default_rng(1).random(1500) < 0.8)
    letters = draw(chances(days, 7))
    with pytest.warns(UserWarning, match="taken to be a row.* step=1"):
        Adjusted(0, season=[7]).fit_sequence(letters, time=days, step=None)

    model = Adjusted(0, season=[7]).fit_sequence(letters, time=days, step=1)
    assert_allclose(
        model.forecast([], 7, time=1505)[:, 1], chances(range(7), 7), atol=0.08
    )


def test_a_season_that_counts_each_groups_rows_warns_in_a_short_panel():
    groups = pd.Series(np.arange(300).repeat(24))
    is_late = np.random.default_rng(1).random((300, 24)) < 0.3
    times = pd.Series((1 + is_late).cumsum(axis=1).ravel())
    letters = draw(chances(np.tile(range(24), 300), 4))
    model = Adjusted(0, season=[4], drift=False)
    with pytest.warns(UserWarning, match=r"time.groupby\(groups\).rank"):
        model.fit_sequence(letters, time=times, groups=groups)

    numbers = times.groupby(groups).rank(method="dense")
    model.fit_sequence(letters, time=numbers, groups=groups)
    assert_allclose(model.forecast([], 4)[:, 1], chances(range(4), 4), atol=0.04)


@every_calendar
@pytest.mark.parametrize("seed", range(3))
def test_a_season_that_is_absent_stays_quiet(name, seed):
    times, period = CALENDARS[name]
    drifting = draw(np.linspace(0.1, 0.9, len(times)), seed)
    for letters in drifting, pd.Series(drifting.to_numpy()[np.arange(len(times)) // 9]):
        model, _ = fit_rows(letters, times, [period], drift=False)
        assert f"season of {period} steps" in str(model.summary())


def test_a_season_that_is_found_stays_quiet():
    rates = chances(OPEN.hour, 10)
    assert error(*fit_rows(draw(rates), OPEN, [24]), rates) < 0.06


@pytest.mark.parametrize("name", list(CALENDARS)[:3])
@pytest.mark.parametrize("n_between", [0, 23])
def test_closures_beyond_the_training_data_take_no_steps(name, n_between):
    times, period = CALENDARS[name]
    rates = chances(range(len(times)), period)
    letters = draw(rates)
    model = Adjusted(0, season=[period], time="t", drift=False)
    model.fit_sequence(letters[:800], time=times[:800], step=None)

    later = slice(800 + n_between, 950)
    X = pd.DataFrame({"lag_1": True, "t": times[later]})
    assert error(model, X, rates[later]) < 0.06
    for time in times[later], times[later][0]:
        found = model.forecast([], len(X), time=time)[:, 1]
        assert np.abs(found - rates[later]).mean() < 0.06

    (score,) = model.score_sequences(letters[later], time=times[later], step=None)
    truth = np.log(np.where(letters, rates, 1 - rates))[later].sum()
    assert score == pytest.approx(truth, rel=0.05)


def test_a_phase_that_the_times_cannot_tell_takes_the_average_season():
    times = np.random.default_rng(0).exponential(size=1200).cumsum()
    rates = chances(range(1200), 12)
    model = Adjusted(0, season=[12], time="t", drift=False)
    model.fit_sequence(draw(rates), time=times, step=None)

    X = pd.DataFrame({"lag_1": True, "t": times[-1] + np.arange(100, 3000, 7)})
    assert_allclose(model.predict_proba(X), 0.5, atol=0.03)
    assert error(model, X[:12].assign(t=times[:12]), rates[:12]) < 0.06


@pytest.mark.parametrize("zones", [(None, "Asia/Tokyo"), ("Asia/Tokyo", None)])
def test_a_zone_on_one_side_alone_warns_by_every_route(zones):
    fitted, given = (HOURS[:200].tz_localize(zone) for zone in zones)
    letters = draw(chances(fitted.hour, 24))
    model, X = fit_rows(letters, fitted, "auto")
    for call in (
        lambda time: model.predict_proba(X.assign(t=time)),
        lambda time: model.forecast([], 3, time=time[0]),
        lambda time: model.score_sequences(letters, time=time),
    ):
        with pytest.warns(UserWarning, match="time zone, but the model"):
            found = call(given)
        assert_allclose(found, call(fitted))
