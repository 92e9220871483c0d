import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracle import (
    CLASSIFIERS,
    assert_same_model,
    sequences,
    tolerate_doubts,
    tolerate_sparse_data,
)

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector, make_lags

every_classifier = pytest.mark.parametrize("kind", CLASSIFIERS)
cuts = st.lists(st.integers(0, 60), max_size=5).map(sorted)


@tolerate_sparse_data
@every_classifier
@given(sequences(), cuts)
def test_any_split_of_a_sequence_with_pickles_between(kind, sequence, cuts):
    model = kind()
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        model = pickle.loads(
            pickle.dumps(model.partial_fit_sequence(sequence[start:stop]))
        )
    whole = kind().fit_sequence(sequence)
    assert_same_model(model, whole, make_lags(sequence)[0])
    assert_array_equal(model.log_evidence_, whole.log_evidence_)


@tolerate_sparse_data
@every_classifier
@given(sequences(), cuts, st.booleans())
def test_any_split_of_weighted_rows(kind, sequence, cuts, other_classes):
    X, y = make_lags(sequence, 3)
    y, weights = y % 2 * 5 if other_classes else y, np.arange(len(y))[::-1] % 3 != 1
    model = kind()
    for rows in filter(len, np.split(np.arange(len(y)), cuts)):
        model.partial_fit(X[rows], y[rows], sample_weight=weights[rows])
    assert_same_model(model, kind().fit(X, y, weights), X)


@tolerate_doubts
@every_classifier
def test_a_stream_carries_on_after_a_fit_and_after_a_refused_chunk(kind):
    model = kind().fit_sequence("WLWWLW")
    with pytest.raises(ValueError, match="Split it"):
        model.partial_fit_sequence("W L")
    assert_same_model(
        model.partial_fit_sequence("LDW"), kind().fit_sequence("WLWWLWLDW")
    )


def test_after_many_sequences_a_chunk_starts_a_new_one():
    model = (
        DeBruijnClassifier(1)
        .fit_sequence([[0, 0], [0, 0]])
        .partial_fit_sequence([1, 1])
    )
    assert_array_equal(model.transition_counts_, [[2, 0], [0, 1]])


def test_the_best_estimator_can_carry_on_alone(race):
    head, tail = race["sequence"][:150], race["sequence"][150:]
    best = (
        WordLengthSelector()
        .fit_sequence(head)
        .best_estimator_.partial_fit_sequence(tail)
    )
    assert_same_model(
        best, DeBruijnClassifier(best.word_length).fit_sequence(race["sequence"])
    )


def test_classes_are_remembered():
    model = DeBruijnClassifier(1).partial_fit([[0]], [0], classes=[1, 0])
    assert model.partial_fit([[0]], [0]).classes_.tolist() == [0, 1]
    with pytest.raises(ValueError, match="outside alphabet"):
        model.partial_fit_sequence([2])
    with pytest.raises(ValueError, match="declared both"):
        model.partial_fit([[0]], [0], classes=[0, 1, 2])


def test_the_word_length_cannot_change_in_mid_stream():
    model = DeBruijnClassifier(1).partial_fit_sequence([0, 1]).set_params(word_length=2)
    with pytest.raises(ValueError, match="start afresh"):
        model.partial_fit_sequence([0, 1])


def test_a_chunk_spelled_another_way_warns():
    model = (
        DeBruijnClassifier(1)
        .partial_fit_sequence([0, 1])
        .partial_fit_sequence([True, 0.0])
    )
    assert_array_equal(model.transition_counts_, [[0, 1], [1, 1]])
    with pytest.warns(UserWarning, match=r"\[1, '1'\]"):
        model.partial_fit_sequence("1")


def test_a_bare_label_is_not_coded_with_gaps():
    model = DeBruijnClassifier(1).fit_sequence(["dry", "wet"])
    with pytest.raises(ValueError, match=r"Pass \['wet'\]"):
        model.partial_fit_sequence("wet")
