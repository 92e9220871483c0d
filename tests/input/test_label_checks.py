"""Labels and lags that are probably not what the user meant."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import CLASSIFIERS, Contrary, assert_same_model, tolerate_doubts

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordEncoder,
    make_lags,
)
from sklearn_dbp.model_selection import walk_forward_predict

READERS = [
    make_lags,
    lambda sequence: DeBruijnClassifier(1).fit_sequence(sequence),
    lambda sequence: DeBruijnClassifier(1).fit(
        [[x] for x in sequence[:-1]], sequence[1:]
    ),
]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        (["W", "w", "L", "W "] * 2, r"\['W', 'W ', 'w'\] differ only"),
        *[
            (["Caf\xe9", other, "L"] * 2, "differ only")
            for other in (
                "Cafe\u0301",
                "\uff23af\xe9",
                "Caf\xe9.",
                "Caf\xe9\x00",
                "<b>Caf\xe9</b>",
            )
        ],
        ([1, "1", 0] * 2, r"\[1, '1'\] differ only"),
        ([True, "True", False] * 2, r"\[True, 'True'\] differ only"),
        (["1", "1.0", "0"] * 2, r"\['1', '1.0'\] differ only"),
        (["W", "", "NA", "?", "L"] * 2, r"\['', '\?', 'NA'\] look like codes"),
        (["W", "-", "L"] * 2, r"\['-'\] look like codes"),
        ([0, 1, -999] * 2, r"\[-999\] look like codes"),
        ([0, 1, "result"] * 2, "mix numbers and text"),
        (list(range(1900, 1950)), "ID or time column"),
        ([f"id{n // 3}" for n in range(90)], "ID or time column"),
    ],
)
def test_doubtful_labels_warn_once(read, sequence, message):
    with pytest.warns(UserWarning, match=message) as caught:
        read(sequence)
    assert len(caught) == 1


def test_declared_or_innocent_labels_do_not_warn():
    declared = DeBruijnClassifier(1, alphabet=["NA", "a", "A"]).fit_sequence(
        ["a", "A", "NA"]
    )
    assert len(declared.classes_) == 3
    for labels in "+-", ["A", "A+", "A-", "A*"], ["<low>", "<high>"], ["1.5", "15"]:
        assert len(DeBruijnClassifier(1).fit_sequence(labels * 2).classes_) == len(
            labels
        )


def test_make_lags_names_a_continuous_series_but_lags_it():
    with pytest.warns(UserWarning, match="sequence looks continuous"):
        X, _ = make_lags([0.1, 0.7, -0.3], 1, drop_incomplete=True)
    assert X.tolist() == [[0.1], [0.7]]


@tolerate_doubts
@pytest.mark.parametrize(
    "kind", [*CLASSIFIERS, AdjustedDeBruijnClassifier, WordEncoder]
)
@pytest.mark.parametrize("order", [[1, 2, 3], [2, 1, 3]], ids=str)
@pytest.mark.parametrize("form", ["lag_{}", "t-{}", "rain(t - {})", "L{}.win"])
def test_names_settle_the_order_of_the_lags(kind, order, form):
    letters = pd.Series(np.cumsum(np.random.default_rng(0).random(200) < 0.2) % 2)
    X, usual = (
        pd.DataFrame({form.format(lag): letters.shift(lag) for lag in lags})
        for lags in (order, [3, 2, 1])
    )
    method = "transform" if kind is WordEncoder else "predict_proba"
    expected = getattr(kind().fit(usual, letters), method)(usual)

    predict = getattr(pickle.loads(pickle.dumps(kind().fit(X, letters))), method)
    assert_allclose(predict(X), expected)
    with pytest.warns(UserWarning, match="valid feature names"):
        assert_allclose(predict(X.to_numpy()), expected)
    with pytest.raises(ValueError, match="order of their names"):
        predict([[0, 1, 1]])


def test_names_overrule_a_stated_order_by_every_route():
    X, y = make_lags(pd.Series([0, 1, 1, 1, 0] * 9), 10)
    plain = DeBruijnClassifier().fit(X, y)
    mixed = X[sorted(X)]
    assert_same_model(DeBruijnClassifier(lag_order="newest_first").fit(X, y), plain)

    streamed = Contrary().partial_fit(mixed[:9], y[:9]).partial_fit(mixed[9:], y[9:])
    expected = Contrary().fit(X, y).forecast_each(X, 2)
    assert_allclose(streamed.forecast_each(mixed, 2), expected)
    found = DeBruijnClassifier().fit_sequence(y).predict_proba(mixed)
    assert_allclose(found, plain.predict_proba(X))
    walks = (walk_forward_predict(plain, x, y, min_train_size=9) for x in (X, mixed))
    assert_allclose(*walks)


@pytest.mark.parametrize("chances", [[0.5], [0.05, 0.95]])
@pytest.mark.parametrize("n_lags", [2, 10])
def test_rows_that_run_newest_first(chances, n_lags):
    X, y = make_lags(DeBruijnProcess(chances).sample(300, random_state=0), n_lags)
    with pytest.warns(UserWarning, match="Consecutive rows.*lag_order='newest_first'"):
        DeBruijnClassifier().fit(X[:, ::-1], y)
    # Rows in another order are no sign of reversed columns.
    for rows in np.arange(300)[::-1], np.random.default_rng(0).permutation(300):
        DeBruijnClassifier().fit(X[rows], y[rows])


def test_a_covariate_in_the_place_of_the_latest_lag():
    X, y = make_lags(pd.Series([0, 1, 1] * 9), 2)
    with pytest.raises(ValueError, match="'month' would be read as the latest letter"):
        DeBruijnClassifier().fit(X.assign(month=1), y)
    DeBruijnClassifier().fit(X.assign(t=1).set_axis(["t-2", "t-1", "t"], axis=1), y)


@pytest.mark.parametrize("read", READERS)
def test_none_is_a_rating_unless_python_spelt_it(read):
    for ratings in (
        ["none", "low", "high"],
        ["None", "Mild", "Severe"],
        ["none", "a", "b"],
    ):
        assert read(ratings * 9) is not None
    with pytest.warns(UserWarning, match="codes for missing"):
        read(["None", "wet", "dry"] * 9)
