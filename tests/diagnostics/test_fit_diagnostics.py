"""``fit(X, y)`` is doubted as ``fit_sequence`` is, and says what it could not check."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracle import EXAMPLE_1, tolerate_doubts
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer, FunctionTransformer

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp._input.labels.coding import encode
from sklearn_dbp._input.time.row_order import infer_sequences

SHOOTERS = np.linspace(0.3, 0.7, 40)[:, None] * np.ones(200)
STEP = np.repeat([0.3, 0.7], 500)
CYCLE = 0.5 + 0.4 * np.sin(2 * np.pi * np.arange(600) / 12)


def toss(chances):
    return np.random.default_rng(0).random(np.shape(chances)) < chances


def notes(selector):
    return " ".join(" ".join(selector.summary().notes).split())


@tolerate_doubts
@pytest.mark.parametrize(
    ("chances", "cause"),
    [
        (SHOOTERS, "groups differ"),
        (np.tile(SHOOTERS, (10, 1)), "groups differ"),
        (np.linspace(0.1, 0.9, 1000)[:, None] * np.ones(4), "groups differ"),
        (STEP, "rates drift"),
        (STEP.repeat(100), "rates drift"),
        (CYCLE, "every 12 steps"),
        (np.tile(CYCLE, 100), "every 12 steps"),
    ],
    ids=lambda value: value if isinstance(value, str) else str(value.shape),
)
@pytest.mark.parametrize("alpha", [1.0, "auto"])
def test_fit_has_the_doubts_of_fit_sequence(chances, cause, alpha):
    letters, selector = (
        toss(chances),
        WordLengthSelector(DeBruijnClassifier(alpha=alpha)),
    )
    expected = selector.fit_sequence(letters).doubts_[0]
    assert cause in expected
    assert selector.fit(*make_lags(letters)).doubts_[0] == expected


@pytest.mark.parametrize("lag_order", ["oldest_first", "newest_first"])
def test_groups_show_without_their_first_rows(lag_order):
    X, y = make_lags(toss(SHOOTERS), 5, drop_incomplete=True)
    X = X[:, ::-1] if lag_order == "newest_first" else X
    selector = WordLengthSelector(DeBruijnClassifier(lag_order=lag_order))
    assert "groups differ" in selector.fit(X, y).doubts_[0]


def test_a_cycle_keeps_its_phase_across_gaps():
    letters = np.where(np.arange(600) % 37 == 5, np.nan, toss(CYCLE))
    assert "every 12 steps" in str(
        WordLengthSelector().fit(*make_lags(letters)).doubts_
    )


@pytest.mark.parametrize(
    "first", [Binarizer(), FunctionTransformer(lambda X: np.linspace(0, 0.05, 5) < X)]
)
def test_drift_shows_behind_a_discretiser(first):
    values = np.random.default_rng(0).normal(4 * STEP - 2)
    X = np.lib.stride_tricks.sliding_window_view(values[:-1], 5)
    pipeline = make_pipeline(first, WordLengthSelector())
    pipeline.fit(X, np.where(values[5:] > 0, "up", "down"))
    assert "rates drift: they" in pipeline[-1].doubts_[0]


def test_an_adjusted_model_that_is_given_no_groups_is_doubted():
    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    assert "groups differ" in selector.fit(*make_lags(toss(SHOOTERS))).doubts_[0]


@pytest.mark.parametrize("estimator", [None, AdjustedDeBruijnClassifier()])
@pytest.mark.parametrize("order", ["shuffled", "interleaved"])
def test_rows_out_of_order_are_not_checked(estimator, order):
    X, y = make_lags(toss(SHOOTERS))
    rows = np.arange(8000).reshape(40, 200).T.ravel()
    if order == "shuffled":
        rows = np.random.default_rng(0).permutation(rows)
    selector = WordLengthSelector(estimator).fit(X[rows], y[rows])
    assert "groups differ" not in str(selector.doubts_)
    assert "Not checked: whether groups, drift or seasons" in notes(selector)
    assert "call fit_sequence" in notes(selector)


def test_the_summary_names_each_check_that_did_not_run():
    letters = DeBruijnProcess([0.2, 0.8]).sample(500, random_state=0)
    X, y = make_lags(letters, 3)
    assert "Not checked" not in notes(WordLengthSelector().fit_sequence(letters))
    assert "X holds no dates" in notes(WordLengthSelector().fit(X, y))
    assert "only counts were kept" in notes(WordLengthSelector().partial_fit(X, y))
    few = WordLengthSelector(word_lengths=[0, 1]).fit_sequence([0, 1] * 8)
    assert "too few letters" in notes(few)
    table = np.column_stack([X, np.arange(500), np.arange(500) // 100])
    timed = WordLengthSelector(AdjustedDeBruijnClassifier(time=-1))
    assert "unequal groups" in notes(timed.fit(table[:, :-1], y))
    timed.set_params(estimator__time=-2, estimator__group=-1)
    assert "Not checked" not in notes(timed.fit(table, y))


@pytest.mark.parametrize(
    ("chances", "shape", "drop_incomplete"),
    [
        (EXAMPLE_1, (1, 1000), False),
        ([0.03, 0.95], (1, 3000), True),
        ([0.3, 0.7], (40, 50), False),
        ([0.3, 0.7], (100, 12), True),
        (np.eye(6) * 0.7 + 0.05, (50, 60), True),
    ],
)
@pytest.mark.slow
def test_clean_chains_are_seldom_doubted(chances, shape, drop_incomplete):
    process, doubted = DeBruijnProcess(chances), []
    for seed in range(100):
        letters = process.sample(shape[1], n_sequences=shape[0], random_state=seed)
        X, y = make_lags(letters, 5, drop_incomplete=drop_incomplete)
        doubted.append(bool(WordLengthSelector().fit(X, y).doubts_))
    assert np.mean(doubted) <= 0.05


@given(st.lists(st.integers(12, 40), min_size=1, max_size=5), st.integers(0, 99))
def test_the_rows_give_back_their_sequences(lengths, seed):
    groups = np.arange(len(lengths)).repeat(lengths)
    positions = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    letters = np.random.default_rng(seed).integers(3, size=len(groups)).astype(float)
    letters[positions % 7 == 5] = np.nan
    X, y, rows = make_lags(letters, 4, groups=groups, return_indices=True)
    found = infer_sequences(encode(X.T[::-1]), encode(y), np.arange(len(y)))
    assert_array_equal(found, [groups[rows], positions[rows]])


@tolerate_doubts
def test_each_doubt_keeps_its_own_remedy_and_the_first_is_named():
    rng = np.random.default_rng(0)
    links, pages = rng.integers(30, size=(30, 3)), [0, 1]
    for is_off in rng.random(3000) < np.repeat([0.02, 0.4], 1500):
        pages.append(links[pages[-1], (pages[-2] + is_off) % 3])
    first, *_, last = WordLengthSelector().fit(*make_lags(pages, 2)).doubts_
    assert "AdjustedDeBruijnClassifier" in first
    assert first.endswith("Do this first.")
    assert last.startswith("Longer words were not tried")
    assert "word_lengths=" in last
    assert "Adjusted" not in last


def test_a_sequence_may_start_among_the_rows_that_a_sample_skips():
    X, y = make_lags(toss(np.full((4, 50), 0.5)), 4)
    places = np.r_[:70, 120:140]
    groups, _ = infer_sequences(encode(X[places].T[::-1]), encode(y[places]), places)
    assert_array_equal(groups, places // 50)
