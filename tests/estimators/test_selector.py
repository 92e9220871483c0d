import math
from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from oracle import assert_same_model, sequences, tolerate_doubts, tolerate_sparse_data
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector, make_lags
from sklearn_dbp._counts.counts import Counts

# For m = 0 to 10, worked out independently of this package.
EVIDENCE = [-115.8957, -113.7172, -111.5963, -113.9953, -115.7308, -117.7138]
EVIDENCE += [-115.608, -116.344, -117.171, -115.229, -115.751]


def test_the_boat_race(race):
    selector = WordLengthSelector().fit_sequence(**race)
    assert selector.word_lengths_.tolist() == [0, 1, 2, 3, 4, 5]
    assert selector.best_word_length_ == 2
    assert selector.posterior_[2] == pytest.approx(0.805, abs=5e-4)
    assert selector.log_bayes_factors_[2, 0] == pytest.approx(4.2994, abs=1e-4)
    given = WordLengthSelector(word_lengths=range(11)).fit_sequence(**race)
    assert_allclose(given.log_evidence_, EVIDENCE, atol=6e-4)


@tolerate_sparse_data
@given(sequences(n_letters=2, max_size=120))
def test_candidates_and_criteria_against_brute_force(sequence):
    n_rows, n_classes = len(oracle.rows_of(sequence, 0)), len(set(sequence) - {None})
    expected = {"bayes_factor": [], "aic": [], "bic": []}
    for length in range(11):
        rows = oracle.rows_of(sequence, length)
        n_words = len({word for word, _ in rows if len(word) == length})
        if length and not 0 < n_words <= n_rows / 5:
            break
        n_free = len(oracle.count(rows)) * (n_classes - 1)
        fit = oracle.log_likelihood(rows)
        expected["bayes_factor"].append(-2 * oracle.log_evidence(rows, n_classes))
        expected["aic"].append(2 * n_free - 2 * fit)
        expected["bic"].append(math.log(n_rows) * n_free - 2 * fit)
    for criterion, values in expected.items():
        selector = WordLengthSelector(criterion=criterion).fit_sequence(sequence)
        assert_allclose(selector.criterion_, values, atol=1e-9)
        assert_allclose(selector.posterior_, softmax(-np.array(values) / 2), atol=1e-9)
        assert selector.best_word_length_ == np.argmin(np.round(values, 8))


@tolerate_doubts
def test_a_fair_coin_is_seldom_given_a_memory():
    tosses = np.random.default_rng(0).integers(2, size=(300, 200))
    chosen = [
        WordLengthSelector().fit_sequence(row).best_word_length_ for row in tosses
    ]
    assert np.mean(np.array(chosen) > 0) == pytest.approx(0.08, abs=0.05)


def test_explicit_lengths_keep_their_order_and_a_tie_goes_to_the_shorter():
    selector = WordLengthSelector(word_lengths=[3, 1, 2]).fit_sequence([0] * 9)
    assert selector.word_lengths_.tolist() == [3, 1, 2]
    assert selector.best_word_length_ == 1


@pytest.mark.parametrize(
    ("prior", "weights"),
    [("geometric", 0.5 ** np.arange(6)), ([99, 1, 1, 0, 1, 1, 7], [99, 1, 1, 0, 1, 1])],
)
def test_priors_on_the_word_length(race, prior, weights):
    selector = WordLengthSelector(word_length_prior=prior).fit_sequence(**race)
    expected = weights * softmax(EVIDENCE[:6])
    assert_allclose(selector.posterior_, expected / expected.sum(), atol=1e-4)
    assert selector.best_word_length_ == expected.argmax()


def test_the_estimators_settings_are_honoured(race):
    X, y = make_lags(**race)
    settings = {"alpha": [1, 2, 0.5], "estimate": "mode", "alphabet": [0, 1, 2]}
    template = DeBruijnClassifier(7, **settings)
    selector = WordLengthSelector(template).fit(X, y)
    alone = [
        DeBruijnClassifier(m, **settings).fit(X, y) for m in selector.word_lengths_
    ]
    assert_allclose(selector.log_evidence_, [model.log_evidence_ for model in alone])
    assert_same_model(selector.best_estimator_, alone[selector.best_word_length_], X)
    assert template.word_length == 7
    assert not hasattr(template, "classes_")


def test_the_data_are_counted_once(race):
    X, y = make_lags(drop_incomplete=True, **race)
    with mock.patch.object(Counts, "from_rows", wraps=Counts.from_rows) as counting:
        WordLengthSelector(average=True).fit(X, y)
    assert counting.call_count == 2  # the rows, and then the starts among them


def test_averaging_weighs_the_candidates_by_their_posterior(race):
    X, y = make_lags(**race)
    selector = WordLengthSelector(average=True).fit(X, y)
    each = [DeBruijnClassifier(m).fit(X, y).predict_proba(X) for m in range(6)]
    assert_allclose(
        selector.predict_proba(X), np.tensordot(selector.posterior_, each, 1)
    )


def test_an_unknown_letter_warns_once_for_all_candidates(race):
    selector = WordLengthSelector(average=True).fit_sequence(**race)
    with pytest.warns(UserWarning, match=r"\[7\].*count as missing") as caught:
        chances = selector.predict_proba([[7, 1], [7, 1]])
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert_array_equal(chances[:1], selector.predict_proba([[None, 1]]))


class Penalised(DeBruijnClassifier):
    def fit(self, X, y, sample_weight=None):
        super().fit(X, y, sample_weight)
        self.log_evidence_ -= 5 * self.word_length
        return self


class Foreign(ClassifierMixin, BaseEstimator):
    def __init__(self, word_length=1):
        self.word_length = word_length

    def fit(self, X, y):
        self.classes_, self.log_evidence_ = np.unique(y), -abs(self.word_length - 3)
        return self

    def predict_proba(self, X):
        return np.tile(
            [0.1 * self.word_length, 1 - 0.1 * self.word_length], (len(X), 1)
        )


def test_a_subclass_is_fitted_in_its_own_way(race):
    selector = WordLengthSelector(Penalised()).fit(*make_lags(**race))
    assert_allclose(selector.log_evidence_, EVIDENCE[:6] - 5 * np.arange(6), atol=1e-4)
    assert isinstance(selector.best_estimator_, Penalised)
    assert not hasattr(selector, "partial_fit")
    assert WordLengthSelector(Penalised()).fit_sequence(**race).best_word_length_ == 2


def test_any_classifier_with_a_word_length_and_an_evidence(race):
    X, y = make_lags(**race)
    assert_allclose(
        WordLengthSelector(Foreign()).fit(X, y).predict_proba(X[:1]), [[0.3, 0.7]]
    )
    with pytest.raises(TypeError, match="sets no log_likelihood_"):
        WordLengthSelector(Foreign(), criterion="bic").fit(X, y)
    with pytest.raises(TypeError, match="has no fit_sequence"):
        WordLengthSelector(Foreign()).fit_sequence(**race)
