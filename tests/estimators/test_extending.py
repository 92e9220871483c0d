"""Subclasses and new estimators get all that the built-in ones do."""

import pickle
import re
import sys
import types
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import Contrary, assert_same_model
from sklearn.utils.estimator_checks import check_estimator

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector, make_lags
from sklearn_dbp.model_selection import walk_forward_predict


class Unchanged(DeBruijnClassifier):
    pass


class UnchangedSelector(WordLengthSelector):
    pass


class Doubled(DeBruijnClassifier):
    """Counts every row twice."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y, 2)


def test_a_subclass_that_changes_nothing_behaves_the_same(race):
    X, y = make_lags(race["sequence"])
    ours = UnchangedSelector(Unchanged(), average=True)
    ours.partial_fit(X[:99], y[:99]).partial_fit(X[99:], y[99:])
    plain = WordLengthSelector(average=True).fit(X, y)
    assert_same_model(pickle.loads(pickle.dumps(ours)), plain, X)
    assert type(ours.best_estimator_) is Unchanged
    assert_allclose(ours.predict_interval(X), plain.predict_interval(X))
    for subclass, model in (ours, plain), (Unchanged(), DeBruijnClassifier()):
        with mock.patch.object(DeBruijnClassifier, "_estimate", side_effect=OSError):
            chances = walk_forward_predict(subclass, X, y, min_train_size=9)
        assert_allclose(chances, walk_forward_predict(model, X, y, min_train_size=9))


def test_an_overridden_fit_is_never_bypassed(race):
    X, y = make_lags(**race)
    settings = {"word_lengths": range(4), "average": True}
    ours = WordLengthSelector(Doubled(), **settings).fit(X, y)
    weighted = WordLengthSelector(**settings).fit(X, y, 2)
    assert_same_model(ours, weighted, X)
    assert_allclose(ours.predict_interval(X[:9]), weighted.predict_interval(X[:9]))
    for model, refit in (ours, weighted), (Doubled(), DeBruijnClassifier()):
        assert_allclose(
            walk_forward_predict(model, X, y, min_train_size=160, step=4),
            refit.fit(X[:160], y[:160], 2).predict_proba(X[160:]),
        )


def test_an_overridden_prediction_is_never_bypassed(race):
    X, y = make_lags(**race)
    plain = WordLengthSelector().fit(X, y).predict_proba(X)
    ours = WordLengthSelector(Contrary()).fit(X, y)
    assert_allclose(ours.predict_proba(X), plain[:, ::-1])
    assert (ours.predict(X) == ours.best_estimator_.predict(X)).all()
    assert (ours.predict(X) == plain[:, ::-1].argmax(axis=1)).all()


@pytest.mark.filterwarnings(
    "ignore:X holds the letters", "ignore:X looks continuous", "ignore:Skipping check"
)
def test_the_recipe_in_the_map_of_the_code(race):
    page = (Path(__file__).parents[2] / "docs" / "code_map.md").read_text("utf-8")
    recipe = types.ModuleType("recipe")
    with mock.patch.dict(sys.modules, recipe=recipe):
        exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], vars(recipe))
        check_estimator(recipe.JeffreysClassifier())
    X, y = make_lags(**race)
    ours = WordLengthSelector(recipe.JeffreysClassifier(), average=True)
    same = WordLengthSelector(DeBruijnClassifier(alpha=0.5), average=True)
    for rows in np.array_split(np.arange(len(y)), 3):
        ours.partial_fit(X[rows], y[rows])
    assert_allclose(ours.predict_interval(X), same.fit(X, y).predict_interval(X))
    assert_allclose(
        walk_forward_predict(ours, X, y, min_train_size=150),
        walk_forward_predict(same, X, y, min_train_size=150),
    )
