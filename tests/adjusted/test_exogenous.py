"""Adjusted forecasts, samples, processes and scores all follow predict_proba."""

import itertools
from collections import namedtuple
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._counts.rows import NO_EXOG
from sklearn_dbp._forecasting import paths
from sklearn_dbp.datasets import load_seattle_rain

Adjusted = AdjustedDeBruijnClassifier
DAYS = pd.date_range("2020", periods=800)
SIDE = ["dose", "arm", "site", "day"]
HISTORY = ["no", "yes", "yes", "no", "yes"] * 2
AHEAD = {"dose": [0.5, -1.0, 2.0, 0.0], "arm": "b"}


@pytest.fixture(scope="module")
def table():
    """Three sites with a season, form, memory and two covariates."""
    rng = np.random.default_rng(0)
    dose, is_b = rng.normal(size=(3, 800)), rng.random((3, 800)) < 0.5
    logits = dose + is_b + [[-1], [0], [1]] + np.cos(DAYS.day_of_year.to_numpy() / 58.1)
    logits += rng.normal(0, 1.2, (3, 40)).repeat(20, axis=1) - 1
    yes = np.zeros((3, 800), dtype=bool)
    for t in range(800):
        yes[:, t] = rng.random(3) < expit(logits[:, t] + yes[:, t - 1])
    return pd.DataFrame(
        {
            "letter": np.where(yes, "yes", "no").ravel(),
            "dose": dose.ravel(),
            "arm": np.where(is_b, "b", "a").ravel(),
            "site": np.repeat(list("uvw"), 800),
            "day": np.tile(DAYS, 3),
        }
    )


def as_data(table):
    return {"time": table.day, "groups": table.site, "covariates": table[SIDE[:2]]}


def as_rows(table, n_lags):
    X, y = make_lags(table.letter, n_lags, time=table.day, groups=table.site)
    return X.join(table[SIDE]), y


@pytest.fixture(scope="module", params=["sequence", "table", "averaged"])
def model(request, table):
    if request.param == "table":
        columns = {"covariates": SIDE[:2], "group": "site", "time": "day"}
        return Adjusted(1, **columns).fit(*as_rows(table, 20))
    fitted = Adjusted(1)
    if request.param == "averaged":
        prior = [1, 1e-6, 1e-3]
        fitted = WordLengthSelector(
            fitted, word_lengths=range(3), average=True, word_length_prior=prior
        )
    with mock.patch("sklearn_dbp._estimators.selector.warn"):
        return fitted.fit_sequence(table.letter, **as_data(table))


def chance_of_yes(model, history, **side):
    padded = ([None] * 20 + list(history))[-20:]
    row = {f"lag_{20 - j}": letter for j, letter in enumerate(padded)}
    return model.predict_proba(pd.DataFrame([row | {x: side[x] for x in SIDE}]))[0, 1]


def test_a_forecast_is_the_sum_over_paths(model):
    days, expected = pd.date_range("2022-07-30", periods=4), np.zeros(4)
    for step in range(4):
        for path in itertools.product(["no", "yes"], repeat=step):
            weight = 1.0
            for t, letter in enumerate([*path, "yes"]):
                side = {
                    "dose": AHEAD["dose"][t],
                    "arm": "b",
                    "site": "w",
                    "day": days[t],
                }
                yes = chance_of_yes(model, [*HISTORY, *path[:t]], **side)
                weight *= yes if letter == "yes" else 1 - yes
            expected[step] += weight
    frame = pd.DataFrame(AHEAD)
    for time, covariates in [
        (days, AHEAD),
        ("2022-07-30", frame[["arm", "dose"]]),
        (days[0].date(), pl.from_pandas(frame)),
        (days, pa.table(frame[["arm", "dose"]])),
        (days, list(frame[["arm", "dose"]].itertuples(index=False))),
        (days, namedtuple("Row", ["arm", "dose"])(**AHEAD)),
    ]:
        found = model.forecast(HISTORY, 4, time=time, group="w", covariates=covariates)
        assert_allclose(found[:, 1], expected)


def test_by_default_time_goes_on_from_the_data(model):
    usual = model.forecast(HISTORY, 4, covariates=AHEAD)
    next_day = DAYS[-1] + pd.Timedelta(days=1)
    assert_allclose(usual, model.forecast(HISTORY, 4, time=next_day, covariates=AHEAD))


def test_samples_and_a_long_forecast_agree(model):
    ahead = {"group": "u", "covariates": {"dose": np.sin(np.arange(24)), "arm": "a"}}
    drawn = model.sample(24, n_sequences=4000, history=HISTORY, random_state=0, **ahead)
    with mock.patch.object(paths, "_MOST_PROBA", 2**12):
        expected = model.forecast(HISTORY, 24, **ahead)[:, 1]
    assert_allclose((drawn == "yes").mean(axis=0), expected, atol=0.03)


def test_a_process_fixes_the_exogenous_variables(model):
    row = pd.Series({"arm": "a", "dose": 1.0})
    process = model.to_process(time="2021-07-01", group="v", covariates=row)
    side = {**row, "site": "v", "day": pd.Timestamp("2021-07-01")}
    words = itertools.product(["no", "yes"], repeat=process.word_length)
    expected = [chance_of_yes(model, word, **side) for word in words]
    assert_allclose(process.probabilities[:, 1], expected)


def test_an_averaged_process_keeps_its_longest_words():
    letters = np.random.default_rng(0).integers(2, size=200)
    selector = WordLengthSelector(Adjusted(), word_lengths=range(3), average=True)
    selector.fit(*make_lags(letters, 2))
    assert selector.best_word_length_ < 2
    words = list(itertools.product([0, 1], repeat=2))
    assert_allclose(selector.to_process().probabilities, selector.predict_proba(words))


def test_scores_sum_the_logs_of_predict_proba(model, table):
    X, y = as_rows(table, getattr(model, "n_features_in_", 204) - 4)
    logs = model.predict_log_proba(X)[np.arange(len(y)), (y == "yes").astype(int)]
    shuffled = table.sample(frac=1, random_state=0)
    expected = pd.Series(logs).groupby(X.site.to_numpy()).sum()[shuffled.site.unique()]
    assert_allclose(
        model.score_sequences(shuffled.letter, **as_data(shuffled)), expected
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"covariates": None}, "Pass them as covariates={'dose'"),
        ({"covariates": {"dose": 1}}, r"fitted on \['dose', 'arm'\]"),
        ({"covariates": {**AHEAD, "age": 3}}, "Pass just those"),
        ({"covariates": {"dose": [1, 2], "arm": "a"}}, "'dose' has 2 values"),
        ({"covariates": {"dose": 1, "arm": "c"}}, "has not seen"),
        ({"covariates": {"dose": None, "arm": "a"}}, "'dose' is missing"),
        ({"group": "x"}, "not among the fitted groups"),
        ({"time": 5}, "fitted on dates"),
        ({"time": DAYS[:2]}, "time has 2 values"),
    ],
)
def test_nothing_is_dropped(model, given, message):
    with pytest.raises(ValueError, match=message):
        model.forecast(HISTORY, 4, **{"covariates": AHEAD, **given})


@pytest.mark.parametrize("given", [{"time": 3}, {"group": 0}, {"covariates": {"x": 1}}])
def test_what_a_model_was_not_fitted_on_is_refused(given):
    X, y = make_lags([0, 0, 1] * 30, 3)
    with pytest.raises(ValueError, match=r"fitted on no"):
        Adjusted().fit(X, y).forecast([0], **given)
    plain = WordLengthSelector().fit(X, y)
    with pytest.raises(TypeError, match="needs an AdjustedDeBruijnClassifier"):
        plain.forecast([0], **given)
    assert not hasattr(plain, "sample")


class Rule:
    """A predictor in which every lag counts."""

    def __init__(self, depth, stickiness):
        self.depth, self.stickiness = depth, stickiness

    def probabilities(self, lags, exog):
        odds = 1 + self.stickiness * (lags[:, :, None] == np.arange(3)).sum(axis=0)
        return odds / odds.sum(axis=1, keepdims=True)


@settings(max_examples=25)
@given(
    st.integers(0, 5),
    st.sampled_from([0.3, 500]),
    st.integers(0, 300),
    st.integers(1, 3),
)
def test_walkers_draw_what_a_loop_would(depth, stickiness, n, n_sequences):
    rule, history = Rule(depth, stickiness), np.arange(depth, dtype=np.int8) % 3
    uniforms = np.random.default_rng(n).random((n_sequences, n))
    for found, draws in zip(
        paths.simulate(rule, history, NO_EXOG, uniforms), uniforms, strict=True
    ):
        letters = list(history[::-1])
        for draw in draws:
            lags = np.array(letters[::-1][:depth], dtype=int)[:, None]
            letters.append(
                np.searchsorted(rule.probabilities(lags, None)[0].cumsum(), draw)
            )
        assert_array_equal(found, letters[depth:])


@pytest.fixture(scope="module")
def seattle():
    rain = load_seattle_rain()
    return rain, WordLengthSelector(Adjusted()).fit_sequence(
        rain.sequence, time=rain.time
    )


def test_seattles_forecast_is_januarys(seattle):
    _, selector = seattle
    chances = selector.forecast(["dry", "dry"])
    assert chances[0, 1] == pytest.approx(0.29, abs=0.02)
    for day in np.datetime64("2016-01-01"), pd.Timestamp("2016"), "2016-01-01":
        assert_allclose(selector.predict_proba([["dry", "dry", day]]), chances)
    assert selector.to_process().forecast(["dry", "dry"])[0, 1] < 0.22


def test_simulated_years_have_the_observed_months(seattle):
    rain, selector = seattle
    years = selector.sample(1461, n_sequences=100, time=rain.time[0], random_state=0)
    months = rain.time.astype("M8[M]").astype(int) % 12
    simulated, observed = (
        np.bincount(months, wet) / np.bincount(months)
        for wet in ((years == "wet").mean(axis=0), rain.sequence == "wet")
    )
    assert np.abs(simulated - observed).mean() < 0.05
    assert np.ptp(simulated) > 0.4


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (pd.date_range("2000-01-31", periods=123, freq="ME"), "auto"),
        (pd.bdate_range("2020-01-02", periods=204), None),
        (pd.date_range("2020", periods=203, freq="6h", tz="Asia/Tokyo"), "auto"),
        (pd.Index(np.arange(203) * 5), 5),
    ],
)
def test_the_coming_times_keep_the_datas_pace(times, step):
    known = np.arange(len(times) - 3)
    letters = np.random.default_rng(0).random(len(known)) < 0.5 + 0.45 * np.sin(
        known * np.pi / 2
    )
    model = Adjusted(1, season=[4]).fit_sequence(letters, time=times[:-3], step=step)
    found = model.forecast([True], 3)
    assert_allclose(found, model.forecast([True], 3, time=times[-3:]))
    assert np.ptp(found[:, 1]) > 0.3


def test_a_sample_can_end():
    model = Adjusted(1, drift=False).fit_sequence(
        [["ok"] * n + ["dead"] for n in range(1, 9)]
    )
    ends = {"history": ["ok"]}
    is_dead = model.sample(6, n_sequences=4000, random_state=0, **ends) == "dead"
    assert (np.diff(is_dead.astype(int)) >= 0).all()
    assert_allclose(
        is_dead.mean(axis=0), model.forecast(steps=6, **ends)[:, 0], atol=0.03
    )
