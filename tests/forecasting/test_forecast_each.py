"""``forecast_each`` equals a loop over ``forecast``."""

import tracemalloc
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import Contrary, tolerate_doubts
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)
from sklearn_dbp._forecasting import particles, paths

pytestmark = tolerate_doubts
Adjusted = AdjustedDeBruijnClassifier
RNG = np.random.default_rng(0)
PANEL = np.digitize(RNG.normal(size=(60, 1)) + RNG.logistic(size=(60, 9)), [-1, 1])
PANEL = np.where(RNG.random(PANEL.shape) < 0.1, np.nan, PANEL)
HISTORIES = [[], [1], [0, 2, 2, 1], [2, None], [None, 0], [1], [2, 2, None, 0]]
MODELS = [
    DeBruijnClassifier(0),
    DeBruijnClassifier(2),
    DeBruijnClassifier(2, alpha="auto"),
    ContextTreeClassifier(3),
    Contrary(1),
    WordLengthSelector(average=True),
    WordLengthSelector(Contrary(), word_lengths=[1, 2], average=True),
    Adjusted(0),
    Adjusted(2),
    WordLengthSelector(Adjusted(), word_lengths=[0, 1], average=True),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("method", ["fit", "fit_sequence"])
@pytest.mark.parametrize("absorbing", [None, 2])
def test_it_equals_a_loop_and_starts_at_predict_proba(model, method, absorbing):
    data = make_lags(PANEL, 4) if method == "fit" else [PANEL]
    model = getattr(clone(model), method)(*data)

    for X in HISTORIES, make_next_lags(PANEL[:4], 4), [[0]]:
        found = model.forecast_each(X, 4, absorbing=absorbing)
        assert found.shape == (len(X), 4, 3)
        assert_allclose(found, [model.forecast(x, 4, absorbing=absorbing) for x in X])
        if absorbing is None:
            assert_allclose(found[:, 0], model.predict_proba(X))


def test_sampled_paths_and_small_blocks_change_nothing():
    model = ContextTreeClassifier(6).fit_sequence(PANEL)
    for most in 40, 800:
        with mock.patch.multiple(paths, _MOST_PROBA=3 * most, _FEWEST_HISTORIES=most):
            expected = [model.forecast(x, 8) for x in HISTORIES]
            assert_allclose(model.forecast_each(HISTORIES, 8), expected)


def test_lags_may_run_newest_first():
    X, y = make_lags(PANEL, 3)
    model = DeBruijnClassifier(lag_order="newest_first").fit(X[:, ::-1], y)
    assert_allclose(
        model.forecast_each([[2, 1, 0]], 3)[0], model.forecast([0, 1, 2], 3)
    )


CALENDARS = {
    "month ends": (pd.date_range("2000", periods=48, freq="ME"), "auto"),
    "business days": (pd.bdate_range("2024", periods=48), None),
    "hours": (
        pd.date_range("2021-03-26", periods=48, freq="h", tz="Europe/Paris"),
        "auto",
    ),
    "irregular": (pd.Index(RNG.integers(1, 9, 48).cumsum()), None),
}


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("has_time", [True, False])
def test_each_rows_group_time_and_covariates_apply(calendar, has_time):
    times, step = CALENDARS[calendar]
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"id": np.arange(20).repeat(44), "t": times[np.tile(range(44), 20)]}
    )
    table["dose"] = rng.normal(size=880)
    logits = table.dose + table.id / 8 + 2 * np.cos(np.arange(880) * np.pi / 2) - 1
    table["y"] = rng.logistic(size=880) < logits
    table = table.drop(index=range(80, 88))
    data = {"time": table.t, "groups": table.id, "step": step}
    model = Adjusted(1, season=[4]).fit_sequence(
        table.y, covariates=table[["dose"]], **data
    )

    lags = make_next_lags(table.y, 3, **data).iloc[:4]
    X = lags.assign(id=[0, 1, 2, 99], dose=[-1.0, 0, 1, 2])
    X = X.assign(t=times[[44, 36, 45, 46]]) if has_time else X
    found = model.forecast_each(X, 5)
    assert np.ptp(found[:, :, 1], axis=1).min() > 0.3

    for row, (label, history) in enumerate(lags.iterrows()):
        own = {
            "group": label if row < 3 else None,
            "time": X.t[label] if has_time else None,
            "covariates": {"dose": X.dose[label]},
        }
        assert_allclose(found[row], model.forecast(history.tolist(), 5, **own))

    # With no time, predict_proba cannot take a new group's row for the next step.
    rows = slice(None if has_time else 3)
    assert_allclose(found[rows, 0], model.predict_proba(X)[rows])


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.DataFrame])
def test_forecast_names_it_for_many_histories(wrap):
    model = DeBruijnClassifier(1).fit_sequence(PANEL)
    with pytest.raises(ValueError, match="forecast_each"):
        model.forecast(wrap({"lag_2": [0, 1, 2], "lag_1": [1, 1, 0]}))
    with pytest.raises(ValueError, match="forecast_each"):
        model.forecast(wrap({"lag_1": [1, 1, 0]}))

    assert model.forecast_each(wrap({"lag_1": [1, 1, 0]})).shape == (3, 1, 3)
    assert_allclose(model.forecast(wrap({"state": [1, 1, 0]})), model.forecast([0]))


def test_mistakes():
    with pytest.raises(NotFittedError):
        DeBruijnClassifier().forecast_each([[0]])
    model = DeBruijnClassifier(1).fit_sequence(PANEL)
    with pytest.raises(ValueError, match="steps"):
        model.forecast_each([[0]], 0)
    with pytest.raises(ValueError, match="fewer rows"):
        model.forecast_each(np.zeros((10**6, 1), dtype=np.int8), 10**7)


@pytest.fixture(scope="module")
def wandering():
    """Four letters whose rates wander, so that the running shares are kept."""
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 0.35, (120, 30, 4)).cumsum(axis=1)
    logits += np.outer(np.linspace(-1, 1, 30), np.linspace(-1, 1, 4))
    return (logits + rng.gumbel(size=logits.shape)).argmax(axis=2)


@pytest.mark.parametrize("model", [ContextTreeClassifier(), Adjusted(1)], ids=repr)
def test_a_sample_of_paths_is_close_and_the_same_in_any_batch(model, wandering):
    model = clone(model).fit_sequence(wandering)
    X = wandering[:12, 10:].tolist()
    found = model.forecast_each(X, 9)

    assert_allclose(found.sum(axis=2), 1)
    assert_allclose(found[:, 0], model.predict_proba(X))
    assert_allclose(model.forecast_each(X[7:2:-2], 9), found[7:2:-2])
    errors = found[:3] - [model.forecast(x, 9) for x in X[:3]]
    assert 1e-6 < abs(errors).max() < 0.02

    # Five steps have only 256 paths.
    assert_allclose(model.forecast_each(X[:1], 5)[0], model.forecast(X[0], 5))


def test_a_sample_of_paths_is_unbiased():
    rng = np.random.default_rng(0)
    mass = rng.dirichlet(np.full(40, 0.3), 2).ravel()
    origins = np.arange(2).repeat(40)

    means = np.zeros(80)
    for offset in np.linspace(0, 1, 500, endpoint=False):
        drawn, masses = particles._systematic_sample(mass, origins, 12, offset)
        means[drawn] += masses / 500
        assert_array_equal(np.bincount(origins[drawn]) <= 13, True)
    assert_allclose(means, mass, atol=0.002)


def test_the_memory_of_a_forecast_with_many_unknowns_is_bounded():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 0.35, (200, 30, 12)).cumsum(axis=1)
    logits += np.outer(np.linspace(-1, 1, 30), np.linspace(-1, 1, 12))
    letters = (logits + rng.gumbel(size=logits.shape)).argmax(axis=2)
    model = Adjusted(1).fit_sequence(letters)

    tracemalloc.start()
    model.forecast(letters[0, :8], 6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model._posterior.running_shares is not None
    assert peak < 100e6


def test_a_slow_call_warns_at_its_start(wandering):
    X = np.random.default_rng(0).integers(4, size=(20_000, 10))
    deep = ContextTreeClassifier().fit_sequence(wandering)
    with pytest.raises(UserWarning, match=r"minutes.*max_word_length=3"):
        deep.forecast_each(X, 12)  # the tests make warnings errors

    shallow = ContextTreeClassifier(max_word_length=3).fit_sequence(wandering)
    assert shallow.forecast_each(X, 12).shape == (20_000, 12, 4)


@pytest.fixture(scope="module")
def offers():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(40).repeat(12)})
    table["price"] = rng.normal(10, 2, 480)
    table["offer"] = rng.choice(["none", "half"], 480)
    table["y"] = rng.logistic(size=480) < 10 - table.price + 2 * (table.offer == "half")

    selector = WordLengthSelector(Adjusted(), word_lengths=[0, 1], average=True)
    with warnings.catch_warnings(action="ignore", category=DoubtWarning):
        selector.fit_sequence(
            table.y, groups=table.id, covariates=table[["price", "offer"]]
        )
    X = make_next_lags(table.y, 3, groups=table.id).iloc[:4].reset_index()
    return selector, X.assign(price=[8.0, 9, 10, 11], offer="none")


@pytest.mark.parametrize(
    "plans",
    [
        {},
        {"price": 12},
        {"price": [9, 12, 7]},
        {"price": [[7], [8], [9], [13]], "offer": ["half", "none", "half"]},
        {"price": np.arange(4, 16).reshape(4, 3)},
        {"offer": pd.DataFrame([["half", "none", "none"], ["none"] * 3] * 2)},
    ],
    ids=str,
)
def test_planned_covariates_equal_a_loop(offers, plans):
    selector, X = offers
    for model in selector, selector.best_estimator_:
        found = model.forecast_each(X, 3, covariates=plans)
        for row, own in X.iterrows():
            given = {"price": own.price, "offer": own.offer}
            given |= {k: np.broadcast_to(x, (4, 3))[row] for k, x in plans.items()}
            history = own.filter(like="lag").tolist()
            expected = model.forecast(history, 3, group=own.id, covariates=given)
            assert_allclose(found[row], expected)


@pytest.mark.parametrize(
    ("plans", "match"),
    [
        ({"cost": 1}, r"names \['cost'\], but .* \['price', 'offer'\]"),
        ({"price": [1, 2, 3, 4]}, r"shape \(4,\), .* column of shape \(4, 1\)"),
        ({"price": np.ones((3, 4))}, r"shape \(3, 4\)"),
        ({"price": [[1, 2], [3]]}, "unequal lengths"),
        ({"price": np.ones((4, 3, 1))}, r"shape \(4, 3, 1\)"),
        ({"price": "dear"}, "held numbers"),
        ({"price": [1, None, 2]}, "is missing"),
        ({"offer": "free"}, "has not seen"),
        ([9, 9, 9], "Pass a mapping"),
    ],
    ids=str,
)
def test_mistaken_plans(offers, plans, match):
    selector, X = offers
    with pytest.raises((TypeError, ValueError), match=match):
        selector.forecast_each(X, 3, covariates=plans)


@pytest.mark.parametrize(
    "model", [DeBruijnClassifier(1), WordLengthSelector(), Adjusted(1)], ids=repr
)
def test_a_model_with_no_covariates_takes_no_plans(model):
    model = clone(model).fit_sequence(PANEL)
    with pytest.raises((TypeError, ValueError), match="covariates"):
        model.forecast_each([[1]], 2, covariates={"price": 1})
