"""The estimators inside scikit-learn's own machinery."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import CLASSIFIERS, EXAMPLE_1, assert_same_model
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import VotingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer, KBinsDiscretizer
from sklearn.utils import estimator_checks, get_tags

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordEncoder,
    WordLengthSelector,
    make_lags,
)

# The checks fit on random numbers, which rightly draws these warnings.
checks_use_noise = pytest.mark.filterwarnings(
    "ignore:X holds the letters", "ignore:X looks continuous"
)
every_classifier = pytest.mark.parametrize("kind", CLASSIFIERS)


@checks_use_noise
@estimator_checks.parametrize_with_checks(
    [
        DeBruijnClassifier(),
        DeBruijnClassifier(alpha=0.5, estimate="mode", lag_order="newest_first"),
        DeBruijnClassifier(estimate="mle"),
        WordLengthSelector(),
        WordLengthSelector(
            DeBruijnClassifier(alpha=0.5), criterion="aic", average=True
        ),
        WordLengthSelector(
            word_lengths=[2, 1], word_length_prior="geometric", n_jobs=2
        ),
        ContextTreeClassifier(),
        ContextTreeClassifier(
            3, leaf_prior=0.4, shrinkage=None, lag_order="newest_first"
        ),
        AdjustedDeBruijnClassifier(),
        WordLengthSelector(
            AdjustedDeBruijnClassifier(), word_lengths=[1, 2], average=True
        ),
        DeBruijnClassifier(alpha="auto"),
        WordEncoder(),
        WordEncoder(sparse_output=True),
        WordEncoder(1, lag_order="newest_first"),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@checks_use_noise
@pytest.mark.parametrize(
    "kind", [*CLASSIFIERS, AdjustedDeBruijnClassifier, WordEncoder]
)
def test_column_names_are_checked(kind):
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, kind())


@every_classifier
def test_no_tag_excuses_a_check(kind):
    tags = get_tags(kind())
    assert not tags.no_validation
    assert not tags.classifier_tags.poor_score


@pytest.fixture
def data():
    sequence = DeBruijnProcess(EXAMPLE_1).sample(604, random_state=0)
    X, y = make_lags(sequence, 4, drop_incomplete=True)
    return X, y, np.random.default_rng(0).integers(1, 4, size=len(y))


@pytest.fixture(params=[False, True], ids=["no routing", "routing"])
def weighted(request):
    """Make an estimator take weights, with metadata routing off and on."""
    with config_context(enable_metadata_routing=request.param):
        if request.param:
            yield lambda model: model.set_fit_request(
                sample_weight=True
            ).set_score_request(sample_weight=False)
        else:
            yield lambda model: model


@every_classifier
@pytest.mark.filterwarnings("ignore::FutureWarning")  # KBinsDiscretizer's own defaults
@pytest.mark.parametrize(
    "first", [Binarizer(), KBinsDiscretizer(2, encode="ordinal", strategy="uniform")]
)
def test_behind_a_discretiser(kind, first, data):
    X, y, _ = data
    returns = (2 * X - 1) * np.random.default_rng(0).uniform(1, 2, X.shape)
    pipeline = make_pipeline(first, kind()).fit(returns, np.array(["down", "up"])[y])
    assert_allclose(pipeline.predict_proba(returns), kind().fit(X, y).predict_proba(X))


@every_classifier
def test_weights_through_a_pipeline(kind, data, weighted):
    X, y, weights = data
    model = weighted(kind())
    name = (
        "sample_weight"
        if hasattr(model, "_metadata_request")
        else f"{kind.__name__.lower()}__sample_weight"
    )
    make_pipeline(Binarizer(), model).fit(X, y, **{name: weights})
    assert_same_model(model, kind().fit(X, y, weights), X)


@every_classifier
@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), GroupKFold(3)])
def test_cross_validation(kind, cv, data, weighted):
    X, y, weights = data
    groups = np.arange(len(y)) // 50 if isinstance(cv, GroupKFold) else None
    results = cross_validate(
        weighted(kind()),
        X,
        y,
        cv=list(cv.split(X, y, groups)),
        params={"sample_weight": weights},
    )
    expected = [
        kind().fit(X[train], y[train], weights[train]).score(X[test], y[test])
        for train, test in cv.split(X, y, groups)
    ]
    assert_allclose(results["test_score"], expected)


def test_groups_and_weights_are_routed_by_the_estimators_request(data):
    X, y, weights = data
    with config_context(enable_metadata_routing=True):
        inner = DeBruijnClassifier().set_fit_request(sample_weight=True)
        results = cross_validate(
            WordLengthSelector(inner).set_score_request(sample_weight=False),
            X,
            y,
            cv=GroupKFold(2),
            params={"sample_weight": weights, "groups": np.arange(len(y)) // 50},
            return_estimator=True,
            return_indices=True,
        )
    train = results["indices"]["train"][0]
    assert_same_model(
        results["estimator"][0],
        WordLengthSelector().fit(X[train], y[train], weights[train]),
    )


@pytest.mark.parametrize("inner", [None, DeBruijnClassifier()])
def test_grid_search_over_a_nested_alpha(inner, data, weighted):
    X, y, weights = data
    grid = {"estimator__alpha": [1e4, 1.0], "word_lengths": [[0], [2]]}
    search = GridSearchCV(
        weighted(WordLengthSelector(inner)), grid, cv=TimeSeriesSplit(3)
    )
    search.fit(X, y, sample_weight=weights)
    assert search.best_params_["word_lengths"] == [2]
    alone = DeBruijnClassifier(2, alpha=search.best_params_["estimator__alpha"])
    assert_same_model(
        search.best_estimator_.best_estimator_, alone.fit(X, y, weights), X
    )


@every_classifier
def test_calibration(kind, data, weighted):
    X, y, weights = data
    calibrated = CalibratedClassifierCV(weighted(kind()), cv=TimeSeriesSplit(3))
    chances = calibrated.fit(X, y, sample_weight=weights).predict_proba(X)
    assert log_loss(y, chances) == pytest.approx(
        DeBruijnProcess(EXAMPLE_1).entropy_rate(), abs=0.05
    )


def test_voting(data, weighted):
    X, y, weights = data
    X, y = np.array(["L", "W"])[X], np.array(["L", "W"])[y]
    members = [(kind.__name__, weighted(kind())) for kind in CLASSIFIERS]
    voting = VotingClassifier(members, voting="soft").fit(X, y, sample_weight=weights)
    each = [kind().fit(X, y, weights).predict_proba(X) for kind in CLASSIFIERS]
    assert_allclose(voting.predict_proba(X), np.mean(each, axis=0))


@every_classifier
def test_clone_and_pickle(kind, data):
    X, y, _ = data
    model = kind().fit(X, y)
    assert_same_model(model, pickle.loads(pickle.dumps(model)), X)
    with pytest.raises(NotFittedError):
        clone(model).predict(X)
    assert kind.__name__ in model._repr_html_()


def test_the_best_estimator_knows_the_columns(data):
    X, y = make_lags(pd.Series(data[1]), 3)
    selector = WordLengthSelector().fit(X, y)
    assert_array_equal(selector.best_estimator_.feature_names_in_, X.columns)
    assert_array_equal(selector.best_estimator_.predict(X), selector.predict(X))
