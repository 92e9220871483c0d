"""A blank is an unseen step, or else a closure, by every route."""

import pickle
from collections import Counter
from itertools import pairwise, product
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import sequences, tolerate_doubts, tolerate_sparse_data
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
from sklearn_dbp._counts import counting
from sklearn_dbp.model_selection import walk_forward_predict

pytestmark = tolerate_doubts
COUNTING = [
    DeBruijnClassifier(2),
    DeBruijnClassifier(1, alpha="auto"),
    ContextTreeClassifier(3),
    WordLengthSelector(word_lengths=[0, 1, 2], average=True),
]
MODELS = [*COUNTING, AdjustedDeBruijnClassifier(1, season=None, drift=False)]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)
every_counting_model = pytest.mark.parametrize("model", COUNTING, ids=repr)

TABLE = np.array([[0.9, 0.1, 0.0], [0.05, 0.8, 0.15], [0.2, 0.0, 0.8]])
CHAIN = DeBruijnProcess(TABLE).sample(20_000, random_state=0)
GAPS = [[0, None], [1, 2, None, None], [2, None, 1, None], [1, *[None] * 5]]


def with_gaps(letters, share=0.15):
    is_lost = np.random.default_rng(1).random(np.shape(letters)) < share
    return np.where(is_lost, np.nan, letters)


def as_rows(histories, width=10):
    return np.array([[None] * (width - len(x)) + x for x in histories], dtype=float)


def after_unseen_steps(last, length):
    return np.linalg.matrix_power(TABLE, length + 1)[last]


TRUTH = [after_unseen_steps(*gap) for gap in [(0, 1), (2, 2), (1, 1), (1, 5)]]


@every_model
@pytest.mark.parametrize("share", [0, 0.15])
def test_unseen_steps_are_the_chains(model, share):
    model = clone(model).fit_sequence(with_gaps(CHAIN, share))
    assert_allclose(model.predict_proba(GAPS), TRUTH, atol=0.03)

    low, high = model.predict_interval(GAPS)
    assert (low <= model.predict_proba(GAPS)).all()
    assert ((low < TRUTH) & (high > TRUTH)).mean() > 0.8
    assert (high - low).max() < 0.3


def test_a_very_long_gap_forgets_its_letter():
    model = DeBruijnClassifier(1).fit_sequence(CHAIN)
    found = model.predict_proba([[letter, *[None] * 900] for letter in range(3)])
    assert_allclose(found, [np.bincount(CHAIN) / len(CHAIN)] * 3, atol=0.005)


@every_model
def test_a_pause_is_learnt_from_the_gaps_themselves(model):
    cycle = np.arange(1800.0).reshape(-1, 4) % 3
    weeks = np.pad(cycle, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    model = clone(model).fit_sequence(weeks)
    assert np.diag(model.predict_proba([[2, None], [0, None], [1, None]])).min() > 0.97


def test_a_fresh_start_is_shared_among_letters_that_are_rare():
    rng = np.random.default_rng(0)
    days = rng.integers(1, 40, (60, 1)).repeat(30, axis=1).astype(float)
    days[:, 0] = 0
    days[:, -1] = np.nan
    model = DeBruijnClassifier(1, alphabet=range(41)).fit_sequence(days.ravel())
    assert model.predict_proba([[40, None]])[0, 0] > 0.8


@every_model
@pytest.mark.parametrize("share", [0, 0.1])
def test_journeys_end_within_a_gap(model, share):
    rng = np.random.default_rng(0)
    lives = [["ok"] * k + ["dead"] for k in rng.geometric(0.2, 2000)]
    lives = [[x if rng.random() >= share else None for x in life] for life in lives]
    found = clone(model).fit_sequence(lives).predict_proba([["ok", *[None] * 5]])
    assert found[0, 0] == pytest.approx(1 - 0.8**6, abs=0.04)


def by_enumeration(model, history):
    """Weigh each way to fill the blanks by the model's own predictions."""
    total = np.zeros(3)
    blanks = [place for place, x in enumerate(history) if x is None]
    for letters in product(range(3), repeat=len(blanks)):
        filled = np.array(history, dtype=float)
        filled[blanks] = letters
        steps = range(blanks[0], len(filled) + 1)
        proba = model.predict_proba([list(filled[:n]) for n in steps])
        chances = proba[range(len(proba) - 1), filled[blanks[0] :].astype(int)]
        total += chances.prod() * proba[-1]
    return total / total.sum()


@pytest.mark.parametrize("model", COUNTING[::2], ids=repr)
@pytest.mark.parametrize(
    "history",
    [[0, 1, 1, None, 2], [2, 2, 0, None, None], [0, 0, 1, None, 1, None, None, 2]],
)
def test_the_sum_against_enumeration(model, history):
    steps = np.random.default_rng(0).choice(3, 3000, p=[0.7, 0.2, 0.1])
    second_order = steps.reshape(-1, 2).cumsum(axis=0).ravel() % 3
    model = clone(model).fit_sequence(second_order)
    assert_allclose(model.predict_proba([history])[0], by_enumeration(model, history))


@every_counting_model
def test_blanks_at_the_end_are_a_forecast(model):
    model = clone(model).fit_sequence(CHAIN[:2000])
    found = model.predict_proba([[0, 1, 1, *[None] * k] for k in range(6)])
    assert_allclose(found, model.forecast([0, 1, 1], 6), atol=1e-5)


def test_the_unlikely_branches_of_many_letters_keep_their_mass():
    rng = np.random.default_rng(0)
    moves = (rng.random(100_000) < 0.7) * rng.integers(100, size=100_000)
    model = DeBruijnClassifier(1).fit_sequence(with_gaps(moves.cumsum() % 100, 1e-4))
    found = model.predict_proba([[letter, None] for letter in range(100)])
    exact = np.linalg.matrix_power(model.transition_probabilities_, 2)
    assert np.diag(found - exact).mean() == pytest.approx(0, abs=0.01)


def test_a_time_far_ahead_is_forecast_or_else_refused():
    lives = np.random.default_rng(0).geometric(0.1, 2000)
    table = pd.Series([(["on"] * k + ["left"])[:12] for k in lives]).explode()
    panel = {"groups": table.index, "time": table.groupby(level=0).cumcount()}
    model = DeBruijnClassifier(1).fit_sequence(table, **panel)

    coming = make_next_lags(table, 8, **panel, at=17)
    left = model.predict_proba(coming.to_numpy()[lives >= 12])[:, 0]
    assert_allclose(left, 1 - 0.9**6, atol=0.02)
    with pytest.raises(ValueError, match="forecast_each with steps="):
        make_next_lags(table, 3, **panel, at=17)


def test_a_blank_does_not_hide_last_weeks_letter():
    model = ContextTreeClassifier().fit_sequence([1, 1, 1, 1, 1, 0, 0] * 100)
    found = model.predict_proba([[0, 0, 1, 1, 1, 1, None], [0, 0, 1, None, 1, 1, 1]])
    assert found[:, 0].min() > 0.99


@every_model
def test_a_closure_may_have_another_length(model):
    model = clone(model).fit_sequence((["busy"] + ["quiet"] * 4 + [None] * 2) * 200)
    found = model.predict_proba([["quiet"] * 4 + [None] * k for k in (1, 2, 3, 9)])
    assert found[:, 0].min() > 0.97


@every_model
def test_sessions_restart_after_gaps_of_any_length(model):
    rng = np.random.default_rng(0)
    letters = []
    for _ in range(25):
        letters += [0, *rng.integers(1, 10, 9), *[None] * rng.integers(1, 8)]
    found = clone(model).fit_sequence(letters).predict_proba([[3, 4, None, None]])
    assert found[0, 0] > 0.97


def sticky(seed, n_steps=5000):
    return np.cumsum(np.random.default_rng(seed).random(n_steps) < 0.05) % 2


@pytest.mark.parametrize("shape", [(5000,), (50, 100)])
def test_missing_letters_raise_no_doubt(shape):
    panels = [with_gaps(sticky(seed), 0.1).reshape(shape) for seed in range(10)]
    assert sum(len(WordLengthSelector().fit_sequence(x).doubts_) for x in panels) <= 1


@pytest.mark.parametrize(("shape", "word"), [((5000,), "drift"), ((50, 100), "groups")])
def test_a_real_difference_is_noticed_among_gaps(shape, word):
    hits = np.random.default_rng(0).random(5000) < np.linspace(0.1, 0.9, 5000)
    model = WordLengthSelector().fit_sequence(with_gaps(hits, 0.2).reshape(shape))
    assert word in " ".join(model.doubts_)


@pytest.mark.parametrize("length", [0, 1])
def test_memory_is_found_when_no_two_letters_are_neighbours(length):
    rng = np.random.default_rng(3)
    time = np.cumsum(rng.integers(2, 4, 1500))
    letters = sticky(0)[time] if length else rng.integers(2, size=1500)
    model = WordLengthSelector().fit_sequence(letters, time=time, step=1)
    assert model.best_word_length_ == length


@pytest.mark.slow
def test_intervals_after_gaps_cover():
    table = np.full((4, 4), 0.1 / 3) + np.eye(4) * (0.9 - 0.1 / 3)
    covered = []
    for seed, n_blanks in product(range(20), (3, 10)):
        letters = DeBruijnProcess(table).sample(500, random_state=seed)
        model = DeBruijnClassifier(1).fit_sequence(letters)
        low, high = model.predict_interval([[x, *[None] * n_blanks] for x in range(4)])
        truth = np.linalg.matrix_power(table, n_blanks + 1)
        covered.append(((low < truth) & (truth < high)).mean())
    assert 0.9 <= np.mean(covered) < 1


def gaps_by_hand(panel):
    found = Counter()
    for sequence in panel:
        known = [(place, x) for place, x in enumerate(sequence) if x is not None]
        for (before, last), (place, letter) in pairwise(known):
            if place > before + 1:
                found[last, place - before - 1, letter] += 1
    return found


def gaps_of(model):
    gaps = model._training.gaps
    cells = zip(gaps.last.decode(), gaps.lengths, gaps.outcomes.decode(), strict=True)
    return dict(zip(cells, gaps.weights, strict=True))


@tolerate_sparse_data
@given(st.lists(sequences(max_size=9), min_size=1, max_size=4), st.integers(1, 5))
def test_the_counts_against_a_loop(panel, chunk_size):
    panel = [[*x, None] for x in panel]  # lists of one letter would be a single column
    table = pd.Series(panel).explode().rename("y").reset_index()
    table = table.assign(t=table.groupby("index").cumcount()).dropna()
    timed = {"time": table.t, "groups": table["index"], "step": 1}

    model = DeBruijnClassifier(1)
    with mock.patch.object(counting, "CHUNK_SIZE", chunk_size):
        assert gaps_of(model.fit_sequence(panel)) == gaps_by_hand(panel)
        assert gaps_of(model.fit_sequence(table.y, **timed)) == gaps_by_hand(panel)
    assert gaps_of(model.fit(*make_lags(panel))) == gaps_by_hand(panel)


@tolerate_sparse_data
@given(sequences(max_size=30), st.lists(st.integers(0, 30), max_size=6))
def test_a_stream_counts_the_same_gaps_at_any_split(sequence, cuts):
    model = DeBruijnClassifier(1)
    for chunk in np.split(np.array(sequence, dtype=float), sorted(cuts)):
        model.partial_fit_sequence(chunk)
    assert gaps_of(model) == gaps_by_hand([sequence])


@every_counting_model
def test_every_way_of_fitting_agrees(model):
    letters = with_gaps(CHAIN[:1500], 0.4)
    X, y = make_lags(letters, 16)
    rows = as_rows(GAPS, 16)
    expected = clone(model).fit_sequence(letters).predict_proba(rows)

    streamed = clone(model).fit(X[:100], y[:100]).partial_fit(X[100:], y[100:])
    for other in clone(model).fit(X, y), streamed, pickle.loads(pickle.dumps(streamed)):
        assert_allclose(other.predict_proba(rows), expected)

    copies = np.arange(len(y)) % 3
    weighted = clone(model).fit(X, y, sample_weight=copies)
    copied = clone(model).fit(X.repeat(copies, axis=0), y.repeat(copies))
    assert_allclose(weighted.predict_proba(rows), copied.predict_proba(rows))


@every_model
@pytest.mark.parametrize("has_columns", [False, True])
def test_every_route_agrees(model, has_columns):
    letters = with_gaps(CHAIN[:3000])
    model = clone(model)
    model.fit(*make_lags(letters)) if has_columns else model.fit_sequence(letters)
    histories = [*GAPS, [0, 1], [2, *[None] * 14]]
    expected = model.predict_proba(histories)

    assert_allclose(model.predict_proba(as_rows(GAPS)), expected[:4])
    assert_allclose(model.predict_proba(histories[::-1]), expected[::-1])
    each = model.forecast_each(histories, 3)
    assert_allclose(each[:, 0], expected)

    for history, steps in zip(GAPS, each, strict=False):
        assert_allclose(model.forecast(history, 3), steps)
        whole, so_far = model.score_sequences([[*history, 2], history])
        assert whole - so_far == pytest.approx(np.log(steps[0, 2]))


def test_a_sample_goes_on_across_a_gap():
    model = clone(MODELS[-1]).fit_sequence(CHAIN)
    drawn = model.sample(1, n_sequences=4000, history=GAPS[1], random_state=0)
    assert_allclose(np.bincount(drawn[:, 0]) / 4000, TRUTH[1], atol=0.04)


def test_a_subclass_is_shown_the_gap():
    class Own(DeBruijnClassifier):
        def predict_proba(self, X):
            return super().predict_proba(X)

    found = Own(1).fit_sequence(CHAIN).forecast_each(GAPS, 2)
    plain = DeBruijnClassifier(1).fit_sequence(CHAIN)
    assert_allclose(found, plain.forecast_each(GAPS, 2))


@pytest.mark.parametrize("model", [COUNTING[0], COUNTING[3]], ids=repr)
def test_the_walk_forward_is_that_of_refits(model):
    X, y = make_lags(with_gaps(CHAIN[:70] % 2, 0.3), 4)
    found = walk_forward_predict(model, X, y, min_train_size=20)
    model = clone(model).set_params(
        **{"alphabet" if model is COUNTING[0] else "estimator__alphabet": np.unique(y)}
    )
    for row, proba in enumerate(found, start=20):
        assert_allclose(proba, model.fit(X[:row], y[:row]).predict_proba(X[[row]])[0])


@every_model
@pytest.mark.parametrize("n_rows", [5000, 20_000])
@pytest.mark.parametrize("classes", [[2, 0, 1], ["c", "b", "a"], [True, False, False]])
def test_y_may_have_other_labels(model, classes, n_rows):
    X, y = make_lags(CHAIN[:n_rows], 6)
    model = clone(model).fit(X, np.array(classes)[y])
    to_classes = np.equal.outer(classes, model.classes_)
    assert_allclose(
        model.predict_proba(as_rows(GAPS, 6)), TRUTH @ to_classes, atol=0.06
    )


def test_newest_first_and_a_data_frame():
    X, y = make_lags(
        pd.Series(with_gaps(CHAIN[:2000])).map({0: "a", 1: "b", 2: "c"}), 5
    )
    expected = DeBruijnClassifier(1).fit(X, y).predict_proba(X)
    model = DeBruijnClassifier(1, lag_order="newest_first").fit(X.iloc[:, ::-1], y)
    assert_allclose(model.predict_proba(X.iloc[:, ::-1]), expected)


@every_counting_model
def test_no_other_row_changes(model):
    model = clone(model).fit_sequence(with_gaps(CHAIN[:3000]))
    others = [[], [None] * 3, [0], [0, None, 1, 1, 2], [None, 1, 2], [0, 1, 2]]
    expected = model.predict_proba(others)
    with mock.patch("sklearn_dbp._counts.rows.Exogenous.with_gap_in") as summed:
        summed.return_value = np.empty(0, dtype=int)
        assert_array_equal(model.predict_proba(others), expected)
        assert not np.allclose(model.predict_proba(GAPS), TRUTH, atol=0.1)


def test_words_of_no_letters_carry_none_across():
    model = DeBruijnClassifier(0).fit_sequence(with_gaps(CHAIN))
    assert_allclose(model.predict_proba(GAPS), model.predict_proba([[]] * 4))


def test_an_unseen_letter_is_a_blank():
    model = DeBruijnClassifier(1).fit_sequence(CHAIN)
    with pytest.warns(UserWarning, match="not seen in training"):
        found = model.predict_proba([[1, 7, None], [1, None, 7]])
    assert_allclose(found, model.predict_proba([[1, None, None]] * 2))
