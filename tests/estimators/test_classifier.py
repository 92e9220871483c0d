import math

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import (
    CLASSIFIERS,
    FIXED_PRIORS,
    assert_same_model,
    sequences,
    tolerate_sparse_data,
)
from scipy.special import betaln
from sklearn.base import clone

from sklearn_dbp import DeBruijnClassifier, make_lags

WORDS = [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_the_papers_boat_race_tables(race):
    model = DeBruijnClassifier(2, estimate="mle").fit_sequence(**race)
    assert_array_equal(model.words_, WORDS)
    assert_array_equal(
        model.transition_counts_, [[33, 13], [14, 12], [13, 14], [13, 34]]
    )
    assert_allclose(
        model.transition_probabilities_[:, 1], [0.283, 0.462, 0.519, 0.723], atol=5e-4
    )
    counts = DeBruijnClassifier(3).fit_sequence(**race).transition_counts_
    assert_array_equal(
        counts.T, [[25, 6, 9, 2, 8, 7, 4, 11], [8, 5, 5, 9, 5, 6, 8, 23]]
    )


def test_an_incomplete_word_pools_the_rows_with_its_suffix(race):
    model = DeBruijnClassifier(2).fit_sequence(**race)
    assert_allclose(
        model.predict_proba([[np.nan, 1], [np.nan] * 2])[:, 1], [50 / 79, 86 / 166]
    )


@pytest.mark.parametrize("sequence", [[0, 0, np.nan, 1, 1], [[0, 0], [1, 1]]])
def test_no_word_crosses_a_gap_or_a_boundary(sequence):
    model = DeBruijnClassifier(1).fit_sequence(sequence)
    assert_array_equal(model.classes_, [0, 1])
    assert_array_equal(model.transition_counts_, np.eye(2))


def test_small_cases_by_hand():
    table = DeBruijnClassifier(1).fit_sequence([[0, 0, 0], [1, 1, 1]])
    assert_array_equal(table.transition_counts_, [[2, 0], [0, 2]])
    text = DeBruijnClassifier(2).fit_sequence("0011" * 3)
    assert_allclose(text.transition_probabilities_[:, 1], [4 / 5, 4 / 5, 1 / 4, 1 / 4])
    unseen = DeBruijnClassifier(2).fit_sequence([0, 1, 0, 1])
    assert_allclose(unseen.predict_proba([[1, 1]]), [[0.5, 0.5]])
    declared = DeBruijnClassifier(1, alphabet=[0, 1]).fit_sequence([0, 0, 0, 0])
    assert_allclose(declared.predict_proba([[0], [1]]), [[4 / 5, 1 / 5], [0.5, 0.5]])


@tolerate_sparse_data
@given(
    sequences(),
    st.integers(0, 4),
    st.sampled_from([0.5, 1.0, 3.0]),
    sequences(max_size=5),
)
def test_everything_against_brute_force(sequence, length, alpha, history):
    model = DeBruijnClassifier(length, alpha=alpha, alphabet=[0, 1, 2]).fit_sequence(
        sequence
    )
    rows = oracle.rows_of(sequence, length)
    table = oracle.count(rows)
    words = sorted(word for word in table if len(word) == length)
    assert list(map(tuple, model.words_)) == words
    assert model.transition_counts_.tolist() == [
        [table[w][x] for x in range(3)] for w in words
    ]
    assert model.log_evidence_ == pytest.approx(oracle.log_evidence(rows, 3, alpha))
    assert model.log_likelihood_ == pytest.approx(oracle.log_likelihood(rows))
    expected = oracle.predict(
        rows, oracle.known_suffix(history, length), range(3), alpha
    )
    if length == 0 or not oracle.ends_in_gap(history):
        assert_allclose(model.predict_proba([history])[0], expected)


def test_evidence_is_theorem_3_4_over_two_to_the_m():
    sequence = np.random.default_rng(0).integers(2, size=300)
    model = DeBruijnClassifier(3).fit_sequence(sequence)
    theorem = betaln(*(model.transition_counts_ + 1).T).sum()
    assert model.log_evidence_ == pytest.approx(theorem - 3 * math.log(2))


@tolerate_sparse_data
@pytest.mark.parametrize("kind", CLASSIFIERS)
@given(st.lists(sequences(), min_size=1, max_size=3))
def test_fit_sequence_equals_fit_on_lags(kind, many):
    X, y = make_lags(many)
    assert_same_model(kind().fit_sequence(many), kind().fit(X, y), X)


@tolerate_sparse_data
@pytest.mark.parametrize("model", FIXED_PRIORS, ids=repr)
@given(sequences(), st.permutations("abc"))
def test_relabelling_changes_nothing(model, sequence, names):
    renamed = [None if letter is None else names[letter] for letter in sequence]
    first, second = (
        clone(model).fit_sequence(sequence),
        clone(model).fit_sequence(renamed),
    )
    assert_allclose(first.log_evidence_, second.log_evidence_, atol=1e-12)
    order = np.argsort([names[letter] for letter in first.classes_])
    assert_allclose(
        first.predict_proba(make_lags(sequence)[0])[:, order],
        second.predict_proba(make_lags(renamed)[0]),
        atol=1e-6,
    )


@tolerate_sparse_data
@pytest.mark.parametrize("kind", CLASSIFIERS)
@given(sequences(), st.integers(0, 999))
def test_weights_are_copies(kind, sequence, seed):
    X, y = make_lags(sequence, 3)
    weights = np.random.default_rng(seed).integers(4, size=len(y))
    weights[np.unique(y, return_index=True)[1]] += 1  # keep every class
    weighted = kind().fit(X, y, sample_weight=weights)
    assert_same_model(weighted, kind().fit(X.repeat(weights, 0), y.repeat(weights)), X)


def test_a_prior_for_each_word_and_its_average_for_incomplete_ones():
    alpha = np.array([[1.0, 2], [3, 4], [5, 6], [7, 12]])
    model = DeBruijnClassifier(2, alpha=alpha).fit_sequence([0, 1, 1, 0])
    # Two incomplete words under the average (4, 6), then 01 -> 1 and 11 -> 0.
    assert model.log_evidence_ == pytest.approx(math.log(0.4 * 0.6 * 4 / 7 * 7 / 19))
    chances = model.predict_proba([*WORDS, [None, 0]])[:, 1]
    assert_allclose(chances, [2 / 3, 5 / 8, 6 / 11, 12 / 20, 7 / 11])


@pytest.mark.parametrize(
    ("estimate", "alpha", "after_0", "after_unseen"),
    [
        ("mean", [2, 4], 5 / 10, 4 / 6),
        ("mode", [2, 4], 4 / 8, 4 / 6),
        ("mode", 1, 1 / 4, 1 / 2),
        ("mode", 0.5, 1 / 6, 1 / 2),
        ("mle", [2, 4], 1 / 4, 4 / 6),
    ],
)
def test_estimates(estimate, alpha, after_0, after_unseen):
    model = DeBruijnClassifier(1, estimate=estimate, alpha=alpha).fit_sequence(
        [0, 0, 0, 0, 1]
    )
    assert_allclose(model.predict_proba([[0], [1]])[:, 1], [after_0, after_unseen])


def test_a_mode_on_the_boundary_is_zero():
    model = DeBruijnClassifier(1, estimate="mode", alpha=0.5).fit_sequence([1, 0, 0, 0])
    assert_array_equal(model.predict_log_proba([[0]]), [[0, -np.inf]])


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_newest_first_is_the_mirror_image(kind, race):
    X, y = make_lags(n_lags=4, **race)
    mirrored = kind()
    name = "estimator__lag_order" if hasattr(mirrored, "estimator") else "lag_order"
    mirrored.set_params(**{name: "newest_first"}).fit(X[:, ::-1], y)
    assert_array_equal(
        mirrored.predict_proba(X[:, ::-1]), kind().fit(X, y).predict_proba(X)
    )


def test_only_the_last_columns_count(race):
    X, y = make_lags(n_lags=2, **race)
    wide = np.column_stack([np.linspace(0, 1, len(y)), X])
    assert_same_model(DeBruijnClassifier().fit(wide, y), DeBruijnClassifier().fit(X, y))


def test_fit_sequence_forgets_the_width_of_an_earlier_fit(race):
    model = DeBruijnClassifier().fit(*make_lags(**race)).fit_sequence(**race)
    assert_array_equal(
        model.predict_proba([[0, 0, 1, 1]]), model.predict_proba([[1, 1]])
    )
    assert_array_equal(model.predict_proba([[1]]), model.predict_proba([[None, 1]]))


def test_the_letters_of_x_need_not_be_the_classes():
    model = DeBruijnClassifier(1).fit([[0], [1], [1]], ["down", "up", "up"])
    assert_array_equal(model.words_, [[0], [1]])
    assert_array_equal(model.predict([[1], [0]]), ["up", "down"])
    with pytest.raises(ValueError, match="same labels in X and y"):
        model.to_process()


@pytest.mark.parametrize(
    ("n_letters", "length"), [(1000, 5), (4, 20), (2, 64), (300, 9)]
)
def test_long_words_and_large_alphabets(n_letters, length):
    sequence = np.random.default_rng(0).integers(n_letters, size=1500).tolist() * 2
    sequence[2000] = None
    model = DeBruijnClassifier(length, alpha=1).fit_sequence(sequence)
    rows = oracle.rows_of(sequence, length)
    assert list(map(tuple, model.words_)) == sorted(
        {c for c, _ in rows if len(c) == length}
    )
    assert model.log_evidence_ == pytest.approx(
        oracle.log_evidence(rows, len(model.classes_))
    )
    for history in sequence[:100], sequence[:2100]:
        expected = oracle.predict(
            rows, oracle.known_suffix(history, length), model.classes_
        )
        assert_allclose(model.predict_proba([history[-length:]])[0], expected)


def test_huge_tables_are_not_built_for_the_html_repr():
    model = DeBruijnClassifier(5).fit_sequence(
        np.random.default_rng(0).integers(1000, size=20_000)
    )
    assert "DeBruijnClassifier" in model._repr_html_()
    assert "word_counts" not in vars(model._predictor)


@pytest.mark.parametrize("alpha", [1e-300, 9999.0, 1e4, 1e15])
def test_evidence_stays_exact_at_extreme_priors(alpha, race):
    letters = race["sequence"].tolist()
    expected = oracle.log_evidence(oracle.rows_of(letters, 2), 2, alpha)
    model = DeBruijnClassifier(alpha=alpha).fit_sequence(letters)
    assert model.log_evidence_ == pytest.approx(expected, abs=1e-9)
