"""Covariates, groups and times, in the forms that people have them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from sklearn_dbp import AdjustedDeBruijnClassifier, make_lags

Adjusted = AdjustedDeBruijnClassifier


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def slope(letters, x):
    return Adjusted(0, drift=False).fit_sequence(letters, covariates=x).coef_[0]


def test_an_outlier_leaves_the_slope_alone(rng):
    x = rng.normal(size=2000)
    letters = rng.random(2000) < expit(x)
    clean = slope(letters, x)
    x[0], letters[0] = 9999, True
    with pytest.warns(UserWarning, match="9999.*replace it with NaN"):
        assert slope(letters, x) == pytest.approx(clean, abs=0.01)


def test_a_skewed_covariate_keeps_its_slope(rng):
    x = rng.lognormal(0, 2, 2000)
    assert slope(rng.random(2000) < expit(x - 1), x) == pytest.approx(1, abs=0.2)


def test_a_code_for_missing_warns(rng):
    x = np.where(rng.random(500) < 0.05, -9999, rng.normal(size=500))
    with pytest.warns(UserWarning, match="-9999"):
        slope(rng.random(500) < 0.5, x)


def test_a_slope_that_varies_by_letter_has_a_narrow_average(rng):
    x, letters = rng.normal(size=(600, 12)), np.zeros((600, 12), dtype=int)
    for t in range(12):
        slopes = np.where(letters[:, t - 1], 0.5, 2)
        letters[:, t] = rng.random(600) < expit(slopes * x[:, t])
    table = Adjusted(1).fit_sequence(letters, covariates=x).summary().to_frame()
    average = table.set_index("term").loc["slope of x0"]
    assert average["estimate"] == pytest.approx(1.25, abs=0.15)
    assert average["97.5%"] - average["2.5%"] < 0.25


def test_labels_of_another_type_are_matched(rng):
    kinds = rng.integers(1, 4, 900)
    letters = rng.random(900) < kinds / 4
    days = np.datetime64("2020-01-01") + kinds.astype("m8[D]")
    X = pd.DataFrame({"lag_1": letters, "kind": kinds.astype(str), "day": days})
    by_kind = Adjusted(0, covariates=["kind"]).fit(X[["lag_1", "kind"]], letters)
    assert_allclose(
        by_kind.predict_proba(X[["lag_1"]].assign(kind=kinds)),
        by_kind.predict_proba(X[["lag_1", "kind"]]),
    )
    by_day = Adjusted(0, group="day").fit(X[["lag_1", "day"]], letters)
    assert_allclose(
        by_day.predict_proba(X[["lag_1"]].assign(day=X.day.dt.date)),
        by_day.predict_proba(X[["lag_1", "day"]]),
    )


@pytest.mark.parametrize(
    "form", ["{}", "\u2212{}", "({}.5)", "{}-", "{} %", "$1,0{}.00", "{}E3"]
)
def test_numbers_stored_as_text_warn(rng, form):
    ages = np.array([form.format(x) for x in rng.integers(20, 60, 400)])
    with pytest.warns(UserWarning, match="numbers written as text"):
        slope_free = Adjusted(0).fit_sequence(rng.random(400) < 0.5, covariates=ages)
    assert len(slope_free.coef_) == 0


@pytest.mark.parametrize("form", ["{0}-{0}9", "({0}, {0}9]", "[{0},{0}9)", "site {}"])
def test_ranges_and_names_are_categories_with_no_warning(rng, form):
    bands = np.array([form.format(x) for x in rng.integers(1, 20, 400)])
    model = Adjusted(0).fit_sequence(rng.random(400) < 0.5, covariates=bands)
    assert len(model.effects().to_frame().query("term == 'x0'")) == 19


def test_the_same_instant_has_the_same_chance_in_any_zone(rng):
    hours = pd.date_range("2020-01-01", periods=2000, freq="h", tz="America/New_York")
    letters = rng.random(2000) < np.where(hours.hour < 8, 0.85, 0.3)
    X = pd.DataFrame({"lag_1": letters, "when": hours})
    model = Adjusted(0, time="when").fit(X, letters)
    in_utc = X.assign(when=hours.tz_convert("UTC"))
    assert_allclose(model.predict_proba(in_utc), model.predict_proba(X))


@pytest.mark.parametrize(
    ("time", "step", "period"),
    [
        (pd.bdate_range("2020", periods=1500), None, 5),
        (np.append(0, np.arange(1, 3000, 2)), 1, 7),
    ],
)
def test_periods_are_in_the_users_steps(rng, time, step, period):
    steps = np.arange(len(time)) if step is None else time
    chances = np.where(steps % period == 0, 0.9, 0.3)
    model = Adjusted(0, season=[period], time=-1)
    model.fit_sequence(rng.random(len(time)) < chances, time=time, step=step)
    found = model.predict_proba(pd.DataFrame({"lag_1": True, "time": time}))[:, 1]
    assert np.abs(found - chances).mean() < 0.04


def test_a_panel_of_uneven_months_fits(rng):
    months = np.tile(pd.to_datetime(["2020-01-01", "2020-02-01", "2020-04-01"]), 50)
    model = Adjusted(1).fit_sequence(
        rng.random(150) < 0.5, time=months, groups=np.arange(150) // 3
    )
    assert np.isfinite(model.log_evidence_)


@pytest.mark.parametrize("length", [2, 20])  # with 2, the two tables have one shape
def test_a_row_of_covariates_for_each_sequence(rng, length):
    people = pd.DataFrame({"age": rng.normal(size=50), "dose": rng.normal(size=50)})
    letters = rng.random((50, length)) < expit(people[["age"]].to_numpy())
    short = Adjusted(0).fit_sequence(letters, covariates=people)
    long = Adjusted(0).fit_sequence(
        letters, covariates=people.loc[people.index.repeat(length)]
    )
    assert short.coef_.shape == (2,)
    assert_allclose(short.coef_, long.coef_)


def test_slopes_come_in_the_order_named(rng):
    table = pd.DataFrame(rng.normal(size=(800, 2)), columns=["a", "b"])
    letters = pd.Series(rng.random(800) < expit(table.a - table.b))
    model = Adjusted(0, covariates=["b", "a"], drift=False)
    direct = model.fit_sequence(letters, covariates=table).coef_
    X, y = make_lags(letters, 1)
    assert_allclose(direct, model.fit(X.join(table), y).coef_)
    assert direct[0] < 0 < direct[1]


def test_sixty_categories_fit(rng):
    table = pd.DataFrame(rng.choice(list("abc"), (3000, 60)))
    letters = rng.random(3000) < np.where(table[0] == "a", 0.8, 0.3)
    factors = Adjusted(1).fit_sequence(letters, covariates=table).summary().to_frame()
    assert factors.set_index("term")["log Bayes factor"].idxmax() == "size of x0"


@pytest.mark.parametrize("is_slow", [False, True])
def test_groups_get_their_own_slopes_unless_it_is_a_trend(rng, is_slow):
    x = rng.normal(size=(6, 300))
    x = np.sort(x) if is_slow else x
    letters = rng.random(x.shape) < expit(np.linspace(-1, 1, 6)[:, None] * x)
    terms = Adjusted(0).fit_sequence(letters, covariates=x).summary().to_frame().term
    assert ("size of x0 by group" in set(terms)) != is_slow


def test_a_prediction_averages_over_an_unsure_slope(rng):
    x = rng.normal(size=60)
    model = Adjusted(0, covariates=[-1], drift=False)
    model.fit_sequence(rng.random(60) < expit(x), covariates=x)
    low, high = (logit(end[0, 1]) for end in model.predict_interval([[True, 4.0]]))
    draws = rng.normal((low + high) / 2, (high - low) / 3.92, 10**5)
    chance = model.predict_proba([[True, 4.0]])[0, 1]
    assert chance == pytest.approx(expit(draws).mean(), abs=0.01)
    assert chance < expit(np.median(draws)) - 0.01
