import pickle
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import sequences, tolerate_sparse_data
from scipy.sparse import coo_matrix
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    GridSearchCV,
    LearningCurveDisplay,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp.model_selection import neg_log_loss_scorer, walk_forward_predict

FIXED = DeBruijnClassifier(alpha=1)
MODELS = [
    DeBruijnClassifier(0, alpha=1),
    DeBruijnClassifier(3, alpha=0.5, estimate="mode"),
    DeBruijnClassifier(1, estimate="mle"),
    WordLengthSelector(FIXED),
    WordLengthSelector(FIXED, criterion="bic", word_length_prior="geometric"),
    WordLengthSelector(DeBruijnClassifier(alpha=0.3), criterion="aic", average=True),
    WordLengthSelector(
        FIXED, word_lengths=[3, 0, 2], word_length_prior=[1, 2, 3], average=True
    ),
]


def by_refitting(model, X, y, first, step):
    model = clone(model)
    name = (
        "estimator__alphabet" if isinstance(model, WordLengthSelector) else "alphabet"
    )
    model.set_params(**{name: np.unique(y)})
    return np.vstack(
        [
            model.fit(X[:t], y[:t]).predict_proba(X[t : t + step])
            for t in range(first, len(y), step)
        ]
    )


@tolerate_sparse_data
@pytest.mark.parametrize("model", MODELS, ids=repr)
@given(sequences(max_size=40), st.integers(1, 3), st.integers(1, 7), st.booleans())
def test_running_counts_equal_refits(model, sequence, first, step, other_classes):
    X, y = make_lags([0, 1, 0, *sequence], 3)
    y = y % 2 * 2 if other_classes else y  # X then has a letter that is no class
    ours = walk_forward_predict(model, X, y, min_train_size=first, step=step)
    assert_allclose(ours, by_refitting(model, X, y, first, step), atol=1e-10)


@tolerate_sparse_data
@pytest.mark.parametrize(
    "model",
    [
        WordLengthSelector(),
        DeBruijnClassifier(alpha=np.arange(1, 9).reshape(4, 2)),
        ContextTreeClassifier(3),
    ],
    ids=repr,
)
def test_the_boat_race_equals_refits(model, race):
    X, y = make_lags(**race)
    ours = walk_forward_predict(model, X, y, min_train_size=1, step=2)
    assert_allclose(ours, by_refitting(model, X, y, 1, 2))


def test_a_hundred_thousand_rows_need_no_refit():
    X, y = make_lags(np.random.default_rng(0).integers(2, size=10**5))
    with mock.patch.object(WordLengthSelector, "fit", side_effect=AssertionError):
        chances = walk_forward_predict(WordLengthSelector(), X, y, min_train_size=100)
    assert_allclose(
        chances[-1:], WordLengthSelector().fit(X[:-1], y[:-1]).predict_proba(X[-1:])
    )


@pytest.mark.parametrize(
    "wrap", [np.array, list, pd.DataFrame, pl.DataFrame, coo_matrix]
)
def test_any_classifier_gets_a_column_for_each_class(wrap):
    X = wrap(np.zeros((4, 1)))
    chances = walk_forward_predict(DummyClassifier(), X, list("bbac"), min_train_size=2)
    assert_allclose(chances, [[0, 1, 0], [1 / 3, 2 / 3, 0]])


def test_our_classifier_in_a_pipeline_is_told_the_alphabet():
    X, y = make_lags([0, 0, 0, 0, 1], 1)
    model = DeBruijnClassifier(1)
    assert_allclose(
        walk_forward_predict(make_pipeline(model), X, y, min_train_size=4), [[0.8, 0.2]]
    )
    assert model.alphabet is None


def test_a_wider_alphabet_is_cut_to_the_classes_of_y():
    X, y = make_lags([0, 0, 0, 0, 1], 1)
    model = DeBruijnClassifier(1, alpha=1, alphabet=[0, 1, 2])
    assert_allclose(walk_forward_predict(model, X, y, min_train_size=4), [[0.8, 0.2]])


def test_parallel_refits_report_progress(race, capsys):
    X, y = make_lags(**race)
    options = {"min_train_size": 100, "step": 20}
    parallel = walk_forward_predict(
        DummyClassifier(), X, y, n_jobs=2, verbose=1, **options
    )
    assert "Done" in "".join(capsys.readouterr())
    assert_array_equal(
        parallel, walk_forward_predict(DummyClassifier(), X, y, **options)
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DeBruijnClassifier(), {"min_train_size": 164}, "leaves none"),
        (DeBruijnClassifier(), {"min_train_size": 0.5}, "Pass an integer"),
        (DeBruijnClassifier(), {"min_train_size": 9, "step": 0}, "at least 1"),
        (DeBruijnClassifier(11), {"min_train_size": 9}, "word_length=11"),
        (DeBruijnClassifier(alphabet=[0]), {"min_train_size": 9}, "outside alphabet"),
        (LinearSVC(), {"min_train_size": 9}, "no predict_proba"),
    ],
)
def test_mistakes(race, model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        walk_forward_predict(model, *make_lags(**race), **options)


def test_the_scorer_agrees_with_scikit_learn(race):
    X, y = make_lags(**race)
    model, weights = DeBruijnClassifier().fit(X, y), np.arange(len(y))
    scorer = pickle.loads(pickle.dumps(neg_log_loss_scorer))
    expected = -log_loss(y, model.predict_proba(X), sample_weight=weights)
    assert scorer(model, X, y, sample_weight=weights) == pytest.approx(expected)


def test_a_test_fold_with_one_class():
    X, y = make_lags("0101101000000", 1)
    scores = cross_val_score(
        DeBruijnClassifier(1), X, y, cv=TimeSeriesSplit(2), scoring=neg_log_loss_scorer
    )
    assert scores[1] == pytest.approx(np.log(1 / 3))


def test_a_class_that_training_lacked_has_a_stated_cost():
    model = DeBruijnClassifier(1).fit_sequence("aaa")
    assert neg_log_loss_scorer(model, [["a"], ["a"]], ["a", "b"]) == pytest.approx(
        -26 * np.log(2)
    )


def test_routed_weights_reach_the_scorer(race):
    X, y = make_lags(**race)
    weights, train, test = np.arange(len(y)) + 1, np.arange(99), np.arange(99, len(y))
    with config_context(enable_metadata_routing=True):
        model = DeBruijnClassifier().set_fit_request(sample_weight=False)
        search = GridSearchCV(
            model, {"alpha": [1]}, scoring=neg_log_loss_scorer, cv=[(train, test)]
        )
        search.fit(X, y, sample_weight=weights)
    expected = neg_log_loss_scorer(
        model.fit(X[train], y[train]), X[test], y[test], weights[test]
    )
    assert search.best_score_ == pytest.approx(expected)


def test_the_scorer_works_in_displays_and_weighted_searches(race):
    X, y = make_lags(**race)
    display = LearningCurveDisplay.from_estimator(
        DeBruijnClassifier(), X, y, scoring=neg_log_loss_scorer, train_sizes=[0.5, 1.0]
    )
    plt.close("all")
    assert "log loss" in display.ax_.get_ylabel()
    scoring = {"ours": neg_log_loss_scorer, "theirs": "neg_log_loss"}
    search = GridSearchCV(DeBruijnClassifier(), {}, scoring=scoring, refit=False)
    results = search.fit(X, y, sample_weight=np.arange(len(y)) % 3).cv_results_
    assert_allclose(results["mean_test_ours"], results["mean_test_theirs"])


def test_the_scorer_can_decline_weights():
    scorer = neg_log_loss_scorer.set_score_request(sample_weight=False)
    for each, wanted in (
        (pickle.loads(pickle.dumps(scorer)), False),
        (neg_log_loss_scorer, True),
    ):
        assert each.get_metadata_routing().score.requests == {"sample_weight": wanted}


def test_predictions_in_blocks_equal_those_made_whole(race):
    X, y = make_lags(pd.Series(race["sequence"]), 3)
    model = DeBruijnClassifier().fit(X, y)
    whole = model.predict_proba(X), model.predict(X), neg_log_loss_scorer(model, X, y)
    with (
        mock.patch("sklearn_dbp._estimators.letter_classifier._PROBA_AT_ONCE", 14),
        mock.patch("sklearn_dbp._arrays.BLOCK_ENTRIES", 4),
    ):
        assert_array_equal(model.predict_proba(X), whole[0])
        assert_array_equal(model.predict(X), whole[1])
        assert neg_log_loss_scorer(model, X, y) == whole[2]


@tolerate_sparse_data
@pytest.mark.parametrize(
    "model", [DeBruijnClassifier(1), make_pipeline(DeBruijnClassifier(1))]
)
@pytest.mark.parametrize(
    ("step", "cutoffs"), [(1, [2, 2, 5, 6, 6, 8]), (4, [2, 2, 2, 2, 2, 6])]
)
def test_rows_of_one_time_are_never_split(model, step, cutoffs):
    time = [1, 1, 2, 2, 2, 4, 5, 5, 9]
    (X, y) = make_lags([0, 1, 1, 0, 1, 1, 1, 0, 0], 1)
    chances = walk_forward_predict(model, X, y, min_train_size=3, step=step, time=time)
    for row, cutoff in enumerate(cutoffs, start=3):
        refit = DeBruijnClassifier(1).fit(X[:cutoff], y[:cutoff])
        assert_allclose(chances[row - 3], refit.predict_proba(X[[row]])[0])
    for bad, message in (
        (time[::-1], "Sort"),
        ([1] * 9, "at least 9"),
        ([1], "each row"),
    ):
        with pytest.raises(ValueError, match=message):
            walk_forward_predict(model, X, y, min_train_size=3, time=bad)
