"""Forecasts and scores of sequences, and the tree's own accounts of itself."""

import sys
import warnings
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import EXAMPLE_2, Contrary
from scipy.stats import beta
from sklearn.base import clone

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._forecasting import paths
from sklearn_dbp.datasets import load_seattle_rain

every_model = pytest.mark.parametrize(
    "model",
    [
        DeBruijnClassifier(0),
        DeBruijnClassifier(2),
        WordLengthSelector(average=True),
        WordLengthSelector(Contrary()),
        ContextTreeClassifier(4),
    ],
    ids=repr,
)


@every_model
@pytest.mark.parametrize("history", [[], [1], [0, 1, 1, 0, 1], [1, 1, None, 0]])
def test_a_forecast_sums_the_predictions_over_all_paths(model, history, race):
    model, expected = clone(model).fit_sequence(**race), np.zeros((4, 2))
    for path in product([0, 1], repeat=4):
        chances = model.predict_proba([[None, *history, *path[:n]] for n in range(4)])
        expected[range(4), path] += chances[range(4), path].prod()

    # Averaged lengths share their paths, but each fills a blank by its own chain.
    slack = 0.005 * (None in history and getattr(model, "average", False))
    assert_allclose(model.forecast(history, 4), expected, atol=slack)


def test_many_paths_are_sampled_closely():
    tree = ContextTreeClassifier().fit_sequence(
        DeBruijnProcess(EXAMPLE_2).sample(3000, random_state=0)
    )
    exact = tree.forecast([0, 1], 20)
    with mock.patch.multiple(paths, _MOST_PROBA=1, _FEWEST_HISTORIES=300):
        sampled = tree.forecast([0, 1], 20)
    assert_allclose(sampled[:9], exact[:9])
    assert 0 < abs(sampled - exact).max() < 0.02
    assert_allclose(sampled.sum(axis=1), 1)


@every_model
def test_a_score_sums_each_groups_log_predictions(model, race):
    model, groups = clone(model).fit_sequence(**race), 2 - race["time"] % 3
    # The lags reach across the longest gap, or the row after it would pass for a start.
    X, y, rows = make_lags(
        **race, n_lags=200, step=1, groups=groups // 2, return_indices=True
    )
    logs = model.predict_log_proba(X)[range(len(y)), y]
    expected = np.bincount(groups[rows] // 2, logs)[
        [groups[0] // 2, 1 - groups[0] // 2]
    ]
    assert_allclose(model.score_sequences(**race, step=1, groups=groups // 2), expected)


def test_the_tree_knows_how_sessions_start_and_a_new_action_spoils_no_other():
    sessions = [x.split() for x in ("login read read logout", "login post read logout")]
    tree = ContextTreeClassifier().fit_sequence(sessions * 50)
    tried = [["read", "logout"], ["login", "read", "logout"], []]
    scores = tree.score_sequences(tried)
    assert scores[0] < scores[1] < scores[2] == 0
    with pytest.warns(UserWarning, match=r"\['hack'\]"):
        *others, odd = tree.score_sequences([*tried, ["login", "hack"]])
    assert_allclose(others, scores)
    assert odd == pytest.approx(-36.04, abs=0.05)


def test_the_trees_summary_has_its_best_leaves_and_its_process_its_predictions():
    days = load_seattle_rain().sequence
    tree = ContextTreeClassifier().fit_sequence(days)
    frame, process = tree.summary().to_frame(), tree.to_process()
    assert set(frame.word) == set(tree.contexts_)
    assert "this tree's" in str(tree.summary())
    after_wet = days[1:][days[:-1] == "wet"]
    mass = np.array([np.sum(after_wet == day) for day in ("dry", "wet")]) + 0.5
    rows = frame[frame.word == ("wet",)]
    assert_allclose(rows["count"] + 0.5, mass)
    assert_allclose(rows["2.5%"], beta.ppf(0.025, mass, mass[::-1]))
    X, _ = make_lags(days)
    for word in product(["dry", "wet"], repeat=2):
        proba = tree.predict_proba(X[(X[:, -2:] == word).all(axis=1)])
        assert_allclose(process.forecast(word)[0], proba.mean(axis=0))


def test_the_trees_intervals_mix_its_depths_and_hold_its_predictions(race):
    X, y = make_lags(**race, n_lags=1, drop_incomplete=True)
    exact = ContextTreeClassifier(shrinkage=None).fit(X, y)
    # At depth 1 there are two trees, which the selector weighs in the same way.
    same = WordLengthSelector(DeBruijnClassifier(alpha=0.5), average=True).fit(X, y)
    assert_allclose(exact.predict_interval(X[:9]), same.predict_interval(X[:9]))
    X, y = make_lags(**race)
    tree = ContextTreeClassifier().fit(X, y)
    low, high = tree.predict_interval(X, 0.5)
    assert ((low <= tree.predict_proba(X)) & (tree.predict_proba(X) <= high)).all()


def test_scores_follow_the_groups_first_appearance():
    model = DeBruijnClassifier(1).fit_sequence("aaaab" * 9)
    scores = model.score_sequences("abab", groups=np.array([9, 1, 9, 1]))
    assert_allclose(scores, model.score_sequences([["a", "a"], ["b", "b"]]))


def test_a_history_may_be_written_as_text(race):
    model = DeBruijnClassifier().fit_sequence(**race)
    assert_allclose(model.forecast("101"), model.predict_proba([[0, 1]]))


@pytest.mark.parametrize("model", [AdjustedDeBruijnClassifier(), Contrary()], ids=repr)
def test_a_forecast_leaves_the_warning_filters_alone(model, race):
    X, y = make_lags(pd.Series(race["sequence"]))
    selector = WordLengthSelector(model, average=True).fit(X, y)
    callers, real = [], warnings.catch_warnings

    def spy(**options):  # pandas 2 calls it too, for every frame that it builds
        callers.append(sys._getframe(1).f_globals["__name__"])
        return real(**options)

    with mock.patch.object(warnings, "catch_warnings", spy):
        first = selector.forecast(y[:20], 6)[0]
    assert not [name for name in callers if name.startswith("sklearn")]
    assert_allclose(first, selector.predict_proba(X[20:21])[0])


def test_a_long_forecast_samples_fewer_paths():
    letters = DeBruijnProcess(EXAMPLE_2).sample(3000, random_state=0)
    tree = ContextTreeClassifier(14).fit_sequence(letters)
    limits = {"_MOST_PROBA": 2**14, "_FEWEST_HISTORIES": 500, "MAX_OPERATIONS": 1}
    with mock.patch.multiple(paths, **limits):
        sampled = tree.forecast([0, 1], 13)
    assert 0 < abs(sampled - tree.forecast([0, 1], 13)).max() < 0.02
