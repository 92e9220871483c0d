"""Strong covariates get their slopes, and each prediction lies within its interval."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import sequences, tolerate_doubts, tolerate_sparse_data
from scipy.signal import lfilter
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from sklearn_dbp import AdjustedDeBruijnClassifier as Adjusted
from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)

pytestmark = tolerate_doubts


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def letters_with_slope(slope, n_rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n_rows)
    return rng.random(n_rows) < expit(slope * x), pd.DataFrame({"x": x})


@tolerate_sparse_data
@pytest.mark.parametrize(
    "model",
    [DeBruijnClassifier(), WordLengthSelector(), ContextTreeClassifier(3), Adjusted(1)],
    ids=repr,
)
@settings(max_examples=15)
@given(sequences(max_size=60), st.lists(sequences(max_size=4), min_size=1, max_size=3))
def test_a_prediction_lies_within_its_interval(model, sequence, histories):
    model = clone(model).fit_sequence([0, 1, 2, *sequence])
    histories = [[], *histories]
    low, high = model.predict_interval(histories)
    proba = model.predict_proba(histories)
    assert ((low <= proba + 1e-9) & (proba <= high + 1e-9)).all()


def test_a_banded_number_with_its_last_value(rng):
    v = rng.normal(size=(100, 1)) + 0.1 * rng.normal(size=(100, 21)).cumsum(1)
    bands = np.digitize(v, [-1, 0, 1])
    X = pd.DataFrame({"lag_1": bands[:, :-1].ravel(), "v": v[:, :-1].ravel()})
    y = bands[:, 1:].ravel()

    model = Adjusted(1, covariates=["v"]).fit(X[:1500], y[:1500])
    proba = model.predict_proba(X[1500:])
    peer = LogisticRegression().fit(X[:1500], y[:1500]).predict_proba(X[1500:])
    assert log_loss(y[1500:], proba) < min(0.24, log_loss(y[1500:], peer))

    low, high = model.predict_interval(X[1500:])
    assert ((low <= proba) & (proba <= high)).all()


def test_an_outlying_covariate_after_a_small_fit_is_not_certain():
    hits, covariates = letters_with_slope(0.5, 30, seed=0)
    model = Adjusted(0, drift=False).fit_sequence(hits, covariates=covariates)
    assert 0.5 < model.forecast([], covariates={"x": 100})[0, 1] < 0.995


def test_the_words_make_up_for_a_slope(rng):
    # The covariate nearly repeats the latest letter, so its slope alone is ill known.
    X, y = make_lags(rng.integers(2, size=2000), 1, drop_incomplete=True)
    X = np.column_stack([X, X[:, 0] + 0.02 * rng.normal(size=len(y))])
    y = rng.random(len(y)) < np.where(X[:, 0], 0.9, 0.1)
    proba = Adjusted(1, covariates=[1]).fit(X, y).predict_proba([[1, 1.0]])
    assert proba[0, 1] == pytest.approx(y[X[:, 0] == 1].mean(), abs=0.004)


@pytest.mark.parametrize("slope", [0, 2, 8])
def test_a_slope_is_within_its_interval(slope):
    ends = []
    for seed in range(20):
        hits, covariates = letters_with_slope(slope, 500, seed)
        model = Adjusted(0, drift=False).fit_sequence(hits, covariates=covariates)
        ends.append(model.summary().to_frame().iloc[2][["2.5%", "97.5%"]])
    low, high = np.array(ends, dtype=float).T
    assert ((low < slope) & (slope < high)).sum() >= 16


def test_a_strong_covariate_is_not_taken_for_memory():
    selector = WordLengthSelector(Adjusted(drift=False), word_lengths=[0, 1])
    for seed in range(5):
        hits, covariates = letters_with_slope(8, 2000, seed)
        assert selector.fit_sequence(hits, covariates=covariates).best_word_length_ == 0


def test_many_useless_covariates_shrink_each_other():
    losses = []
    for rng in map(np.random.default_rng, range(10)):
        X = np.column_stack([rng.integers(2, size=560), rng.normal(size=(560, 15))])
        y = rng.integers(2, size=560)
        model = Adjusted(1, covariates=list(range(1, 16))).fit(X[:60], y[:60])
        losses.append(log_loss(y[60:], model.predict_proba(X[60:])))
    assert np.mean(losses) < 0.88  # a fixed normal prior of sigma 1 gives 0.91


def test_a_covariate_that_separates_the_letters_converges(rng):
    x = rng.normal(size=300)
    assert Adjusted(1).fit_sequence(x > 0, covariates=x).coef_[0] > 10


def future_of(log_odds, rng):
    """Return the predictions for the last fifth, and their intervals' widths."""
    X, y = make_lags(pd.Series(rng.random(5000) < expit(log_odds)), 1)
    X["t"] = range(5000)
    model = Adjusted(0, time="t", season=None).fit(X[:4000], y[:4000])
    low, high = model.predict_interval(X[4000:])
    return model.predict_proba(X[4000:])[:, 1], (high - low)[:, 1]


@pytest.mark.parametrize("start", [2000, 3800])
def test_a_step_lasts_while_its_interval_widens(start, rng):
    proba, widths = future_of(np.where(np.arange(5000) > start, 1.5, -1), rng)
    assert_allclose(proba, expit(1.5), atol=0.08)
    assert proba[-1] == pytest.approx(proba[0], abs=0.005)
    assert widths[-1] > 1.5 * widths[0]


def test_a_passing_level_returns_to_the_mean(rng):
    log_odds = lfilter([0.17], [1, -0.98], rng.normal(size=5000))
    log_odds[3850:4000] = 1.5
    proba, _ = future_of(log_odds, rng)
    assert proba[0] > 0.65
    assert proba[-1] == pytest.approx(0.5, abs=0.08)


@pytest.fixture
def promoted(rng):
    table = pd.DataFrame({"id": np.repeat(list("abc"), 200)})
    table["promo"] = rng.integers(2, size=600)
    table["y"] = rng.random(600) < 0.2 + 0.6 * table.promo
    X, y = make_lags(table.y, 1, groups=table.id)
    model = Adjusted(1, covariates=["promo"]).fit(X.join(table.promo), y)
    coming = make_next_lags(table.y, 1, groups=table.id).assign(promo=0)
    return lambda plan: model.forecast_each(coming, 3, covariates={"promo": plan})


def test_a_plan_is_aligned_by_its_index(promoted):
    plan = pd.DataFrame([[1, 1, 1], [0, 0, 0], [0, 1, 0]], index=list("abc"))
    assert_allclose(promoted(plan[::-1]), promoted(plan.to_numpy()))
    assert_allclose(promoted(plan[0][::-1]), promoted([[1], [0], [0]]))
    assert_allclose(promoted(pd.Series([1, 0, 0])), promoted([1, 0, 0]))
    with pytest.raises(ValueError, match="'promo' has an index"):
        promoted(plan[:2])


def test_a_plan_may_be_a_0d_array_but_no_date(promoted):
    assert_allclose(promoted(np.array(1)), promoted(1))
    with pytest.raises(TypeError, match="'promo' holds dates"):
        promoted(datetime.date(2020, 1, 1))


def test_too_many_classes_are_sent_to_a_model_that_takes_them():
    with pytest.raises(ValueError, match=r"limit of 50\. Pool the rare ones"):
        Adjusted(0).fit_sequence(list(range(51)) * 20)
