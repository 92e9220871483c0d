"""The rows show which class of y stands for each letter of X, or that none does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, cross_val_predict

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)

Adjusted = AdjustedDeBruijnClassifier


def unequal_groups(n_letters):
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 1.2, (200, 1, n_letters))
    letters = (logits + rng.gumbel(size=(200, 15, n_letters))).argmax(axis=2)
    groups = pd.Series(np.arange(200).repeat(15), name="id")
    X, y = make_lags(pd.Series(letters.ravel()), 8, groups=groups)
    return X.join(groups), y, groups % 4 == 0


def sticky(n_rows, n_letters=2):
    rng = np.random.default_rng(0)
    return np.cumsum(rng.random(n_rows) < 0.05) % n_letters


@pytest.mark.parametrize("word_length", [0, 1, 2])
@pytest.mark.parametrize("labels", [[True, False], ["low", "high"], [1, 2, 0]], ids=str)
def test_other_labels_change_no_prediction(labels, word_length):
    X, y, is_new = unequal_groups(len(labels))
    model = Adjusted(word_length, group="id")
    expected = model.fit(X[~is_new], y[~is_new]).predict_proba(X[is_new])

    model.fit(X[~is_new], np.array(labels)[y[~is_new]])
    columns = np.searchsorted(model.classes_, labels)
    assert_allclose(model.predict_proba(X[is_new])[:, columns], expected, atol=0.01)


def test_a_tree_repeats_the_letter_and_not_its_label():
    X, y = make_lags(sticky(3000, 3), 4)
    expected = ContextTreeClassifier().fit(X, y).predict_proba(X)
    found = ContextTreeClassifier().fit(X, 2 - y).predict_proba(X)
    assert_allclose(found[:, ::-1], expected, atol=0.01)


def test_a_history_is_not_read_as_outcomes_that_it_is_not():
    X, y, is_new = unequal_groups(3)
    model = Adjusted(0, group="id").fit(X[~is_new], y[~is_new] == 0)
    assert np.ptp(model.predict_proba(X[is_new]), axis=0).max() < 1e-9


def test_a_tool_that_recodes_y_keeps_the_histories():
    X, y, _ = unequal_groups(3)
    names = dict(enumerate("abc"))
    named = X.drop(columns="id").map(names.get).join(X.id)

    def predictions(X, y):
        model = Adjusted(1, group="id")
        options = {"cv": GroupKFold(2), "groups": X.id, "method": "predict_proba"}
        return cross_val_predict(model, X, y, **options)

    assert_allclose(predictions(named, y.map(names)), predictions(X, y))


@pytest.mark.parametrize("n_rows", [500, 20_000])
@pytest.mark.parametrize(("word_length", "n_lags"), [(1, 1), (1, 4), (2, 4)])
def test_a_forecast_refuses_swapped_labels(word_length, n_lags, n_rows):
    X, y = make_lags(sticky(n_rows), n_lags)
    model = DeBruijnClassifier(word_length).fit(X, y == 0)
    assert model.forecast([1, 1])[0, 0] > 0.85
    with pytest.raises(ValueError, match=r"are called \[True, False\] in y"):
        model.forecast([1, 1], 3)
    with pytest.raises(ValueError, match="same labels in X and y"):
        model.to_process()


def test_a_forecast_is_refused_if_y_is_some_other_outcome():
    X, y = make_lags(sticky(3000), 3)
    model = DeBruijnClassifier(1).fit(X, np.random.default_rng(0).permutation(y))
    with pytest.raises(ValueError, match="is not the next letter"):
        model.forecast([1], 2)


@pytest.mark.parametrize("n_letters", [2, 5, 30])
@pytest.mark.parametrize("n_rows", [12, 300, 20_000])
def test_any_sample_of_true_rows_keeps_its_labels(n_rows, n_letters):
    X, y = make_lags(sticky(30_000, n_letters), 3)
    rng = np.random.default_rng(0)
    for weights in None, np.where(y == 0, 5, 1), np.where(X[:, -1] == 0, 5, 1):
        shares = None if weights is None else weights / weights.sum()
        rows = rng.choice(len(y), n_rows, p=shares)
        model = DeBruijnClassifier(1, alphabet=range(n_letters)).fit(X[rows], y[rows])
        counts = model._training.paired_counts
        assert counts.has_own_labels
        assert counts.is_paired


@pytest.mark.parametrize("labels", [[0, 1, 2], ["a", "b", "c"]], ids=str)
def test_a_few_waves_of_a_changing_panel_keep_their_labels(labels):
    rng = np.random.default_rng(0)
    trend = np.outer(np.linspace(-1, 1, 4), [-1, 0, 1])
    logits = rng.normal(0, 1, (20_000, 1, 3)) + trend
    letters = (logits + rng.gumbel(size=logits.shape)).argmax(axis=2)

    X, y = make_lags(letters, 3, drop_incomplete=True)
    counts = DeBruijnClassifier(2).fit(X, np.array(labels)[y])._training.paired_counts
    assert counts.pairing is None
    assert counts.is_paired


def test_a_rate_that_changes_between_waves_is_no_swap():
    waves = np.random.default_rng(0).random((1000, 3)) < [0.7, 0.7, 0.1]
    model = WordLengthSelector().fit(waves[:, :2], waves[:, 2])
    assert_allclose(model.forecast([True], 2)[:, 1], 0.1, atol=0.02)


def test_rows_that_are_filtered_by_a_lag_keep_their_histories():
    rng = np.random.default_rng(0)
    letters = (rng.random((1500, 6)) < rng.beta(0.5, 0.5, (1500, 1))).astype(float)
    letters[rng.random(letters.shape) < 0.2] = np.nan
    groups = pd.Series(np.arange(1500).repeat(6), name="id")
    X, y = make_lags(pd.Series(letters.ravel()), 4, groups=groups)
    X, y = X.join(groups)[X.lag_1.notna()], y[X.lag_1.notna()]

    is_new = X.id % 4 == 0
    model = Adjusted(0, group="id").fit(X[~is_new], y[~is_new])
    assert log_loss(y[is_new], model.predict_proba(X[is_new])) < 0.53
    assert model.forecast([1, 1, 1], 2)[1, 1] > 0.8
