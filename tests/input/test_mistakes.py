"""Mistakes get a message with the remedy, and leave a fitted model as it was."""

import pickle
import warnings

import numpy as np
import pytest
from oracle import CLASSIFIERS, tolerate_doubts
from scipy.sparse import csr_matrix
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)

SEQUENCE = [0, 0, 1, 1, 0, 1] * 10
X, y = make_lags(SEQUENCE, 3)
every_classifier = pytest.mark.parametrize("kind", CLASSIFIERS)


@every_classifier
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(SEQUENCE), "fit_sequence.*make_lags"),
        (lambda m: m.fit(SEQUENCE, SEQUENCE), "fit_sequence.*make_lags"),
        (lambda m: m.fit("0101", list("0101")), "fit_sequence.*make_lags"),
        (lambda m: m.fit([[0, 1], [0]], [0, 1]), "all of one length"),
        (lambda m: m.fit(X, y[1:]), "X has 60 rows, but y has 59"),
        (lambda m: m.fit(X, np.where(y, np.nan, 0)), "y is missing .* row 2"),
        (lambda m: m.fit(X, y + 0.5), "y looks continuous.*Binarizer"),
        (lambda m: m.fit(np.where(X == 1, np.inf, X), y), "infinity"),
        (lambda m: m.fit(csr_matrix(X), y), "sparse.*labels themselves"),
        (lambda m: m.fit(X, y, sample_weight=-y), "not negative"),
        (lambda m: m.fit(X, y, sample_weight=y * np.nan), "finite"),
        (lambda m: m.fit(X, y, sample_weight=0 * y), "zero for every row"),
        (lambda m: m.fit(X, y, sample_weight=[1, 2]), "one weight for each row"),
        (lambda m: m.fit_sequence([]), "no known letter"),
        (lambda m: m.fit_sequence([None, np.nan]), "no known letter"),
        (lambda m: m.fit_sequence([0, 1, 0], time=[1, 2, 2]), "repeats 2.*groups="),
        (
            lambda m: m.fit_sequence(np.linspace(0, 1, 10**5)),
            "sequence looks continuous",
        ),
        (lambda m: m.partial_fit(X[:, 1:], y), "2 features"),
        (lambda m: m.partial_fit(X, y + 1, classes=[0, 1]), r"\[2\], outside alphabet"),
        (lambda m: m.partial_fit(X, 0 * y, classes=[0]), r"earlier data holds \[1\]"),
        (lambda m: m.partial_fit_sequence([0, 1, 0.5]), "continuous"),
        (lambda m: m.partial_fit_sequence([[0, 1], [1, 0]]), "several sequences"),
        (lambda m: m.predict([0, 1, 1]), r"Reshape your data as \[history\]"),
    ],
)
def test_bad_data(kind, call, message):
    model = kind().fit(X, y)
    before = pickle.dumps(model)
    with pytest.raises((ValueError, TypeError), match=message):
        call(model)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (DeBruijnClassifier(4), "3 feature.*word_length=4.*n_lags=4"),
        (WordLengthSelector(word_lengths=[1, 4]), "word_length=4"),
        *[
            (DeBruijnClassifier(m), "Pass an integer")
            for m in (-1, 2.0, True, None, "2")
        ],
        (DeBruijnClassifier(10**6), "limit of 1024"),
        *[
            (kind(alpha=alpha), "alpha=.*above 0")
            for kind in (DeBruijnClassifier, ContextTreeClassifier)
            for alpha in (
                0,
                -1,
                np.nan,
                np.inf,
                True,
                "1",
                [1, 0],
                [],
                [[1], [1, 2]],
            )
        ],
        (ContextTreeClassifier(alpha=None), "alpha=.*above 0"),
        (DeBruijnClassifier(alpha=[1, 1, 1]), r"shape \(2,\) or \(4, 2\)"),
        (
            WordLengthSelector(DeBruijnClassifier(alpha=np.ones((4, 2)))),
            "one word length",
        ),
        (DeBruijnClassifier(estimate="map"), "'mean', 'mode', 'mle'"),
        (DeBruijnClassifier(lag_order="newest"), "'newest_first'"),
        (DeBruijnClassifier(alphabet=[0, 2]), r"\[1\], outside alphabet=\[0, 2\]. Add"),
        (DeBruijnClassifier(alphabet="01"), r"outside alphabet=\['0', '1'\]"),
        (DeBruijnClassifier(alphabet=[0, 1, 1.0]), r"repeats \[1\]"),
        (DeBruijnClassifier(alphabet=[0, 1, None]), "no missing value"),
        (DeBruijnClassifier(alphabet=2), "Pass a list"),
        *[
            (WordLengthSelector(word_lengths=m), "such as range")
            for m in (3, [], [1, 1])
        ],
        (WordLengthSelector(word_lengths=[0.5]), "Pass an integer"),
        (WordLengthSelector(criterion="BIC"), "'bic'"),
        (WordLengthSelector(word_length_prior="flat"), "'geometric'"),
        (WordLengthSelector(word_length_prior=[1]), "one weight for each"),
        (
            WordLengthSelector(word_lengths=[1], word_length_prior=[1, 1]),
            "one weight for each",
        ),
        (WordLengthSelector(word_lengths=[1], word_length_prior=[0]), "not all zero"),
        (WordLengthSelector(average="yes"), "True or False"),
        (WordLengthSelector(n_jobs=0), "-1 for all"),
        (WordLengthSelector(LogisticRegression()), "last step"),
        (ContextTreeClassifier(leaf_prior=1), "between 0 and 1"),
        (ContextTreeClassifier(shrinkage=0.5), "'auto', None"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_settings(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@every_classifier
def test_continuous_x_warns(kind):
    with pytest.warns(UserWarning, match="X looks continuous.*KBinsDiscretizer"):
        kind().fit(np.random.default_rng(0).normal(size=X.shape), y)


def test_a_few_fractions_are_letters():
    model = DeBruijnClassifier(1, alphabet=[0, 0.5, 1]).fit(
        *make_lags([0, 0.5, 1] * 9, 1)
    )
    assert model.predict([[0], [0.5]]).tolist() == [0.5, 1]


@tolerate_doubts
@every_classifier
def test_no_complete_word_warns(kind):
    with pytest.warns(UserWarning, match="no complete word.*shorter word"):
        kind().fit_sequence([0, None, 1, None, 1])


def test_a_warning_turned_into_an_error_undoes_the_fit():
    model = DeBruijnClassifier().fit(X, y)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match="no complete"),
    ):
        model.fit_sequence("ab")
    assert model.classes_.tolist() == [0, 1]
    assert model.n_features_in_ == 3


def test_alpha_beside_an_unsorted_alphabet_is_refused():
    with pytest.raises(ValueError, match="List both in sorted order"):
        DeBruijnClassifier(alpha=[1, 2], alphabet=[1, 0]).fit(X, y)
