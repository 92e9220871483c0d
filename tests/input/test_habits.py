"""Habits from other classifiers draw a warning, whose remedy works."""

import subprocess
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import CLASSIFIERS, EXAMPLE_1
from sklearn.metrics import recall_score
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.class_weight import compute_sample_weight

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)

every_classifier = pytest.mark.parametrize(
    "kind", [*CLASSIFIERS, AdjustedDeBruijnClassifier]
)
NOISE = np.random.default_rng(0).random(3000) < 0.1
CHAIN = pd.Series(
    DeBruijnProcess(EXAMPLE_1, alphabet=["dry", "wet"]).sample(1000, random_state=0)
)


@every_classifier
@pytest.mark.parametrize("by_class", ["balanced", {False: 1, True: 5}])
@pytest.mark.parametrize("by_time", [1, np.linspace(0.7, 1.3, 3000)], ids=["", "timed"])
@pytest.mark.filterwarnings("ignore::sklearn_dbp.DoubtWarning")
def test_class_weights_warn(kind, by_class, by_time):
    weights = compute_sample_weight(by_class, NOISE) * by_time
    with pytest.warns(UserWarning, match="frequencies.*decision threshold"):
        kind().fit(*make_lags(NOISE, 3), sample_weight=weights)
    if kind is not AdjustedDeBruijnClassifier:
        with pytest.warns(UserWarning, match="depends on the class"):
            kind().fit_sequence(NOISE, sample_weight=weights)


def test_moving_the_threshold_finds_the_rare_class_and_keeps_the_word_length():
    X, y = make_lags(DeBruijnProcess([0.05, 0.3]).sample(5000, random_state=0))
    assert recall_score(y, WordLengthSelector().fit(X, y).predict(X)) == 0
    moved = FixedThresholdClassifier(WordLengthSelector(), threshold=0.1).fit(X, y)
    assert recall_score(y, moved.predict(X)) == pytest.approx(0.3, abs=0.05)
    assert moved.estimator_.best_word_length_ == 1
    divided = moved.predict_proba(X) / np.bincount(y) * len(y)
    assert (divided.argmax(axis=1) == moved.predict(X))[1:].all()  # with a history


def test_ordinary_weights_are_quiet():
    X, y = make_lags(NOISE, 6, drop_incomplete=True)
    rng, total = np.random.default_rng(0), len(y)
    for weights in (
        np.linspace(0.5, 1.5, total),
        rng.poisson(1, total),
        np.full(total, 2),
    ):
        assert WordLengthSelector().fit(X, y, weights).best_word_length_ == 0
    table, counts = np.unique(np.column_stack([X, y]), axis=0, return_counts=True)
    pooled = WordLengthSelector().fit(table[:, :-1], table[:, -1], counts)
    assert pooled.best_word_length_ == 0


@every_classifier
@pytest.mark.parametrize(
    "encode",
    [
        pd.get_dummies,
        lambda X: pd.get_dummies(X).to_numpy(),
        lambda X: pd.get_dummies(X, dummy_na=True, drop_first=True),
        lambda X: OneHotEncoder(sparse_output=False).fit_transform(X),
    ],
)
@pytest.mark.parametrize("n_lags", [2, 4])
@pytest.mark.filterwarnings("ignore:The labels")
def test_one_hot_lags_are_refused_by_their_names_or_else_warn(kind, encode, n_lags):
    X, y = make_lags(CHAIN, n_lags)
    is_named = hasattr(encode(X), "columns")
    outcome = partial(pytest.raises, ValueError) if is_named else pytest.warns
    with outcome(match="one-hot"):
        kind().fit(encode(X), y)


def test_an_encoder_in_a_pipeline_warns_though_the_rows_are_shuffled():
    X, y = make_lags(np.random.default_rng(0).integers(4, size=900), 4)
    rows = np.random.default_rng(0).permutation(900)
    pipeline = make_pipeline(OneHotEncoder(sparse_output=False), WordLengthSelector())
    with pytest.warns(UserWarning, match="one-hot"):
        pipeline.fit(X[rows], y[rows])


@pytest.mark.parametrize("lags", [[0, 3, 2, 1], [3, 2, 1, 0], [0, *range(9, 0, -1)]])
def test_the_outcome_among_the_lags_warns(lags):
    X = pd.DataFrame({f"y_lag_{j}" if j else "y": CHAIN.shift(j) for j in lags})
    as_latest = pytest.raises(ValueError, match="'y' would be read as the latest")
    warning = pytest.warns(UserWarning, match="column 'y' of X equals y")
    with warning, nullcontext() if lags[-1] else as_latest:
        WordLengthSelector().fit(X, CHAIN)
    with pytest.warns(UserWarning, match=f"column {lags.index(0)} of X equals y"):
        WordLengthSelector().fit(X[9:].to_numpy(), CHAIN[9:])
    assert WordLengthSelector().fit(X.drop(columns="y"), CHAIN).best_word_length_ == 2


@pytest.mark.parametrize("pattern", ["01", "001", "0011", "0001011", "0123"])
@pytest.mark.parametrize("n_lags", [2, 4, 7, 12])
@pytest.mark.parametrize("drop_incomplete", [False, True])
def test_periodic_letters_are_quiet(pattern, n_lags, drop_incomplete):
    letters = np.tile([int(x) for x in pattern], 60)
    X, y = make_lags(letters, n_lags, drop_incomplete=drop_incomplete)
    rows = np.random.default_rng(0).permutation(len(y))
    fits = [DeBruijnClassifier(n_lags).fit(X[i], y[i]) for i in (np.sort(rows), rows)]
    assert fits[0].log_evidence_ == pytest.approx(fits[1].log_evidence_)


def test_a_join_on_a_repeated_index_is_explained():
    part = pd.DataFrame({"letter": CHAIN[:300], "x": np.arange(300.0)})
    table = pd.concat([part] * 3)
    model = AdjustedDeBruijnClassifier(covariates=["x"])
    X, y = make_lags(table.letter, 2)
    with pytest.raises(ValueError, match=r"2700 rows.*reset_index\(drop=True\)"):
        model.fit(X.join(table[["x"]]), y)
    table = table.reset_index(drop=True)
    X, y = make_lags(table.letter, 2)
    assert len(model.fit(X.join(table[["x"]]), y).coef_) == 1


@pytest.mark.slow
def test_the_accuracy_benchmark_reads_booleans_as_it_does_numbers(tmp_path):
    files = tmp_path / "a.csv", tmp_path / "b.csv"
    for path, dtype in zip(files, (bool, int), strict=True):
        (CHAIN[:150] == "wet").astype(dtype).rename("letter").to_csv(path, index=False)
    script = Path(__file__).parents[2] / "examples" / "benchmarks" / "accuracy.py"
    lines = subprocess.check_output([sys.executable, script, *files], text=True)
    from_booleans, from_numbers = (x.split("|")[2:] for x in lines.splitlines()[2:4])
    assert from_booleans == from_numbers


@pytest.mark.parametrize("copy", [CHAIN, (CHAIN == "dry") * 2.5])
def test_the_outcome_as_a_covariate_warns(copy):
    with pytest.warns(UserWarning, match="'rain' gives away the letter"):
        AdjustedDeBruijnClassifier(0).fit_sequence(
            CHAIN, covariates=copy.rename("rain")
        )


def test_a_table_of_counts_with_a_rare_class_is_quiet():
    X, y = np.arange(20).repeat(2)[:, None], np.tile([0, 1], 20)
    model = DeBruijnClassifier(1).fit(X, y, sample_weight=np.tile([95, 5], 20))
    assert model.transition_counts_[0].tolist() == [95, 5]
