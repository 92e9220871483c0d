"""Starts and gaps are counted apart, by every way of fitting."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import known_suffix, sequences, tolerate_sparse_data
from sklearn.base import clone

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._counts import starts
from sklearn_dbp._counts.words import GAP

COUNTING = [DeBruijnClassifier(1, alpha="auto"), ContextTreeClassifier(2)]
MODELS = [*COUNTING, AdjustedDeBruijnClassifier(1, drift=False)]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)
SESSIONS = [["login", "read", None, "post", "read", None, None, None, "post"]] * 60


def split_by_hand(panel, depth):
    """Count each suffix and letter, and say if they are learnt as following a gap."""
    rows = []
    for sequence in panel:
        for place, letter in enumerate(sequence):
            suffix = known_suffix(sequence[:place], depth)
            older = sequence[: place - len(suffix)] if len(suffix) < depth else []
            if letter is not None:
                rows.append((suffix, any(x is not None for x in older), letter))

    n_starts = Counter(suffix for suffix, is_gap, _ in rows if not is_gap)
    return Counter(
        (suffix, is_gap or (len(suffix) < depth and n_starts[suffix] == 1), letter)
        for suffix, is_gap, letter in rows
    )


@tolerate_sparse_data
@mock.patch.object(starts, "FEWEST_SHORT_ROWS", 1)
@given(st.lists(sequences(max_size=9), min_size=1, max_size=6), st.integers(1, 3))
def test_the_split_counts_against_a_loop(panel, depth):
    panel = [[*x, None] for x in panel]  # lists of one letter would be a single column
    model = DeBruijnClassifier(depth, alpha="auto")
    for fitted in clone(model).fit_sequence(panel), model.fit(*make_lags(panel, 9)):
        counts = fitted._training.split_counts
        found = Counter()
        for row, code, weight in zip(
            counts.rows, counts.outcomes, counts.weights, strict=True
        ):
            word = counts.contexts[::-1, row]
            suffix = tuple(counts.letters[word[word >= 0]])
            found[suffix, word[0] == GAP, counts.classes[code]] = weight
        assert found == split_by_hand(panel, depth)


@every_model
def test_a_start_and_a_gap_are_both_learnt(model):
    model = clone(model).fit_sequence(SESSIONS)
    login, post, _ = model.predict_proba([[], ["read", None]]).T
    assert login[0] > 0.9
    assert post[1] > 0.9

    low, high = model.predict_interval([["read", None]])
    assert low[0, 1] <= post[1] <= high[0, 1]


@every_model
def test_blanks_are_a_start_or_a_gap_as_often_as_in_training(model):
    model = clone(model).fit_sequence(SESSIONS)
    found = [model.predict_proba(np.full((1, n), None))[0, 0] for n in (1, 2, 3, 4)]
    assert_allclose(found, [1 / 3, 1 / 2, 1 / 2, 1], atol=0.05)

    low, high = model.predict_interval(np.full((1, 2), None))
    assert low[0, 0] <= found[1] <= high[0, 0]


@every_model
def test_copies_of_one_sequence_are_starts(model):
    model = clone(model).fit_sequence([["login", "read", "read"]], sample_weight=[50])
    login = model.predict_proba([[], ["read", None]])[:, 0]
    assert login[0] > 0.9 > 0.4 > login[1]


@pytest.mark.parametrize("model", COUNTING, ids=repr)
def test_a_stream_of_sessions_still_learns_how_they_start(model):
    model = clone(model).partial_fit_sequence([None, "login", "read", "read"] * 50)
    assert model.predict_proba([[]])[0, 0] > 0.9


@pytest.mark.parametrize("cuts", [[1], [2, 3, 4], [150, 151]])
@pytest.mark.parametrize("model", COUNTING, ids=repr)
def test_any_split_of_a_stream_learns_the_same_gaps(model, cuts):
    letters = np.random.default_rng(0).choice([0, 1, 1, np.nan], 400)
    streamed = clone(model)
    for chunk in np.split(letters, cuts):
        streamed.partial_fit_sequence(chunk)

    histories = [[], [1], [1, None], [0, None, 1]]
    expected = clone(model).fit_sequence(letters).predict_proba(histories)
    assert_allclose(streamed.predict_proba(histories), expected)


def test_a_stream_that_takes_up_a_learnt_prior_keeps_its_gaps():
    model = DeBruijnClassifier(1).partial_fit_sequence([1, 0, 0, 0, None] * 40)
    model.set_params(alpha="auto").partial_fit_sequence([1, 0])
    assert model.predict_proba([[0, None]])[0, 1] > 0.9


@pytest.mark.parametrize(
    "model",
    [
        DeBruijnClassifier(1, alpha=1),
        WordLengthSelector(),
        ContextTreeClassifier(),
        ContextTreeClassifier(shrinkage=None),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::sklearn_dbp.DoubtWarning")
def test_every_classifier_learns_the_start_and_its_interval_follows(model):
    model.fit_sequence([["in", "a", "b", "a", "out"]] * 100)
    low, high = model.predict_interval([[]])
    assert 0.85 < low[0, 2] <= model.predict_proba([[]])[0, 2] <= high[0, 2]


@pytest.mark.filterwarnings("ignore::sklearn_dbp.DoubtWarning")
def test_a_risk_that_falls_with_age_is_forecast_from_the_start():
    risks = 0.25 * np.exp(-np.arange(12) / 2) + 0.02
    has_left = (np.random.default_rng(0).random((3000, 12)) < risks).cumsum(axis=1) > 0
    states = np.where(np.pad(has_left, ((0, 0), (1, 0))), "off", "on")
    found = WordLengthSelector().fit_sequence(states).forecast(["on"], 12)[-1, 0]
    assert found == pytest.approx(has_left[:, -1].mean(), abs=0.02)


@every_model
def test_copies_of_one_sequence_have_its_gaps(model):
    visit = ["login", "read", None, "post"]
    weighted = clone(model).fit_sequence([visit], sample_weight=[60])
    copied = clone(model).fit_sequence([visit] * 60)
    for each in weighted, copied:
        assert each.predict_proba([[None]])[0, 0] == pytest.approx(0.5, abs=0.03)


@every_model
def test_a_gap_counts_as_often_as_its_weight(model):
    visits = [["login", "read", *[None] * n, "post"] for n in (1, 2)]
    weighted = clone(model).fit_sequence(visits, sample_weight=[90, 30])
    login = weighted.predict_proba([[None], [None, None]])[:, 0]
    assert_allclose(login, [120 / 240, 120 / 150], atol=0.03)


@every_model
@pytest.mark.parametrize("n_sequences", [2, 10, 19, 20])
def test_gaps_do_not_stand_in_for_a_few_starts(model, n_sequences):
    visit = ["login"] + ["read", "post", None] * 10
    model = clone(model).fit_sequence([visit] * n_sequences)
    login = model.predict_proba([[]])[0, 0]
    assert login > (0.6 if n_sequences > 10 and "Adjusted" in repr(model) else 0.045)


def test_the_evidence_of_a_tree_or_a_learnt_prior_takes_no_side():
    cut = [["login", "read"], ["post", "read"], ["post"]] * 60
    for model in COUNTING:
        expected = clone(model).fit_sequence(cut).log_evidence_
        assert clone(model).fit_sequence(SESSIONS).log_evidence_ == expected
