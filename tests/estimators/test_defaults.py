"""The default call gives the best answer: its prior, and how journeys end."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import assert_same_model, sequences, tolerate_doubts, tolerate_sparse_data
from sklearn.base import clone

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)
from sklearn_dbp.model_selection import walk_forward_predict

pytestmark = tolerate_doubts
COUNTING = [WordLengthSelector(), DeBruijnClassifier(), ContextTreeClassifier()]
every_model = pytest.mark.parametrize(
    "model", [*COUNTING, AdjustedDeBruijnClassifier(drift=False)], ids=repr
)
LIVES = [["ok"] * k + ["dead"] for k in np.random.default_rng(0).geometric(0.2, 2000)]


def chain(n_letters, n, seed=0):
    rng = np.random.default_rng(seed)
    table = rng.dirichlet(np.full(n_letters, 0.5), n_letters**2)
    return DeBruijnProcess(table).sample(n, random_state=rng)


@pytest.mark.parametrize(("n_letters", "alpha"), [(2, 1), (3, "auto"), (9, "auto")])
def test_the_prior_is_uniform_for_two_classes_and_learnt_for_more(n_letters, alpha):
    X, y = make_lags(chain(n_letters, 400), 4)
    named = WordLengthSelector(DeBruijnClassifier(alpha=alpha))
    assert_same_model(WordLengthSelector().fit(X, y), named.fit(X, y), X)


@pytest.mark.parametrize("model", COUNTING[:2], ids=repr)
def test_a_stream_whose_third_letter_comes_late_equals_one_fit(model):
    letters = [*chain(2, 300), None, *chain(3, 100)]
    streamed = clone(model).partial_fit_sequence(letters[:250])
    streamed.partial_fit_sequence(letters[250:])
    X, _ = make_lags(letters)
    assert_same_model(streamed, clone(model).fit_sequence(letters), X)


@tolerate_sparse_data
@given(sequences(n_letters=4), st.permutations("abcd"))
def test_renaming_changes_no_evidence_unless_frequencies_tie(sequence, names):
    totals = pd.Series(sequence).value_counts()
    assume(totals.is_unique)
    renamed = [None if letter is None else names[letter] for letter in sequence]
    first, second = (WordLengthSelector().fit_sequence(x) for x in (sequence, renamed))
    assert_allclose(first.log_evidence_, second.log_evidence_, atol=1e-6)


def test_renaming_changes_no_evidence_of_many_rows():
    letters = chain(5, 80_000)
    first, second = (DeBruijnClassifier().fit_sequence(x) for x in (letters, -letters))
    assert first.log_evidence_ == pytest.approx(second.log_evidence_, abs=1e-4)


def test_sticky_letters_stay():
    model = WordLengthSelector().fit_sequence([[k] * 200 for k in range(20)] * 2)
    assert model.forecast([0], 12)[-1, 0] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("n_letters", [50, 300])
def test_many_letters_get_no_false_memory(n_letters):
    rng = np.random.default_rng(0)
    selector = WordLengthSelector(word_lengths=[0, 1, 2, 8])
    noise = rng.integers(n_letters, size=100_000)
    assert selector.fit_sequence(noise[:3000]).best_word_length_ == 0
    sticky = np.cumsum((rng.random(100_000) < 0.2) * noise) % n_letters
    assert selector.fit_sequence(sticky).best_word_length_ == 1


@pytest.mark.parametrize("model", COUNTING[:2], ids=repr)
def test_the_walk_forward_is_near_refits_and_never_sees_the_future(model):
    letters = chain(4, 760)
    X, y = make_lags(letters, 3)
    found = walk_forward_predict(model, X, y, min_train_size=640)

    exact = DeBruijnClassifier(alpha="auto")
    exact = (
        exact if isinstance(model, DeBruijnClassifier) else WordLengthSelector(exact)
    )
    refits = walk_forward_predict(exact, X, y, min_train_size=640)
    ours, theirs = (-np.log(x[range(120), y[640:]]).mean() for x in (found, refits))
    assert ours < 1.005 * theirs

    other = make_lags(np.append(letters[:690], letters[:689:-1]), 3)
    changed = walk_forward_predict(model, *other, min_train_size=640)
    assert_allclose(changed[:51], found[:51])


@every_model
@pytest.mark.parametrize("n_lags", [None, 2, 10])
def test_the_dead_stay_dead(model, n_lags):
    model = clone(model)
    model.fit(*make_lags(LIVES, n_lags)) if n_lags else model.fit_sequence(LIVES)
    histories = [["ok", "dead"], ["dead", None]]
    low, high = model.predict_interval(histories)
    proba = model.predict_proba(histories)
    assert ((low <= proba) & (proba <= high)).all()
    assert 0.99 < low[:, 0].min() <= proba[:, 0].max() < 1

    assert model.forecast(["ok"], 20)[-1, 0] == pytest.approx(0.99, abs=0.01)
    assert model.forecast(["ok"], 20, absorbing=[])[-1, 0] < 0.9
    process = model.to_process()
    assert process.hitting_probability("ok", ["ok", "dead"]) == 0
    assert process.mean_run_length("ok") == pytest.approx(5, rel=0.06)
    assert process.run_length_pmf([1, 2], "ok") == pytest.approx([0.2, 0.16], abs=0.02)


def test_a_stream_that_marks_each_journey_by_a_gap_has_endings_too():
    model = DeBruijnClassifier(1)
    for life in LIVES[:60]:
        model.partial_fit_sequence([None, *life])
    assert model.forecast(["ok"], 40)[-1, 0] > 0.99
    assert model.predict([["ok", "dead", None]]) == ["ok"]


def test_a_rare_word_that_closes_a_sentence_or_two_is_no_ending():
    sentences = np.random.default_rng(0).integers(9, size=(400, 60))
    sentences[:2, -1] = 9
    model = DeBruijnClassifier(1).fit_sequence(sentences)
    assert model.forecast([9], 5)[:, 9].max() < 0.1


@pytest.mark.parametrize("n_waves", [2, 5, 14])
@pytest.mark.parametrize("first_wave", [-1, -2], ids=["new", "an ending"])
def test_a_state_that_first_comes_in_the_last_wave_is_no_ending(n_waves, first_wave):
    panel = np.random.default_rng(0).integers(2, size=(500, n_waves + 1)).astype(float)
    panel[:100, -1] = 2
    if is_ending := first_wave == -2:
        panel[100:150, 1] = 2
        panel[100:150, 2:] = np.nan

    X, y = make_lags(panel, 6)
    streamed = DeBruijnClassifier(1).fit(X[:7], y[:7]).partial_fit(X[7:], y[7:])
    for model in streamed, DeBruijnClassifier(1).fit_sequence(panel):
        assert (model.predict_proba([[0, 2]])[0, 2] > 0.99) == is_ending

    waves = np.arange(n_waves + 1)
    coming = make_next_lags(panel, 20, time=waves, at=n_waves + 3)
    assert (coming[0, -1] == 2) == is_ending


def funnel(seed):
    rng = np.random.default_rng(seed)
    links = rng.integers(50, size=(50, 3))
    for n_steps in rng.geometric(0.2, 2000):
        pages = [0]
        for link in rng.integers(3, size=n_steps - 1):
            pages.append(links[pages[-1], link])
        yield [*pages, 51 if rng.random() < 0.02 else 50]


@pytest.mark.parametrize("model", COUNTING, ids=repr)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_rare_ending_comes_as_often_as_it_did(model, seed):
    journeys = list(funnel(seed))
    share = np.mean([journey[-1] == 51 for journey in journeys])
    model = clone(model).fit_sequence(journeys)
    forecast = model.forecast_each([[0]], 40)[0, -1, -1]
    hitting = model.to_process().hitting_probability(51, [0])
    assert_allclose([forecast, hitting], share, rtol=0.15)
