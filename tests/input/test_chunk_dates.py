"""A chunk's dates are checked against those of the chunk before."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import assert_same_model

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector

INDEXES = [
    pd.date_range("2021-03-01", periods=60),
    pd.date_range("2021-03-01", periods=60, tz="Europe/London"),
    pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/London"),
    pd.date_range("2021-01-31", periods=60, freq="ME"),
    pd.period_range("2021-01", periods=60, freq="M"),
]


@pytest.fixture(params=INDEXES)
def series(request):
    return pd.Series(np.random.default_rng(0).integers(2, size=60), request.param)


@pytest.mark.parametrize("size", [1, 2, 25])
def test_chunks_that_follow_on_are_quiet(series, size):
    model = DeBruijnClassifier()
    for start in range(0, 60, size):
        model.partial_fit_sequence(series.iloc[start : start + size])
    assert_same_model(model, DeBruijnClassifier().fit_sequence(series))


@pytest.mark.parametrize("first_call", ["fit_sequence", "partial_fit_sequence"])
@pytest.mark.parametrize("n_skipped", [1, 3])
def test_an_overlap_is_refused_and_an_outage_is_a_gap(series, first_call, n_skipped):
    model = getattr(DeBruijnClassifier(), first_call)(series.iloc[:30])
    model = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match=r"counted already.*\[None, \*chunk\]"):
        model.partial_fit_sequence(series.iloc[29:])

    later = series.iloc[30 + n_skipped :]
    whole = [*series.iloc[:30], *[None] * n_skipped, *later]
    model.partial_fit_sequence(later)
    assert_same_model(model, DeBruijnClassifier().fit_sequence(whole))
    assert model._training.gaps.lengths.tolist() == [n_skipped]


def test_the_remedy_for_an_outage_marks_the_gap(series):
    model = DeBruijnClassifier().fit_sequence(series.iloc[:30])
    model.partial_fit_sequence([None, *series.iloc[33:]])
    kept = series.drop(series.index[30:33])
    assert_same_model(model, DeBruijnClassifier().fit_sequence(kept, time=kept.index))


def test_a_dated_chunk_that_starts_with_a_blank_has_marked_its_gap(series):
    chunk = series.iloc[32:].astype(float)
    chunk.iloc[0] = np.nan
    model = DeBruijnClassifier().fit_sequence(series.iloc[:30])
    model.partial_fit_sequence(chunk)

    kept = series.drop(series.index[30:33])
    expected = DeBruijnClassifier().fit_sequence(kept, time=kept.index)
    assert model.transition_counts_.tolist() == expected.transition_counts_.tolist()


@pytest.mark.parametrize("model", [DeBruijnClassifier(), WordLengthSelector()])
@pytest.mark.parametrize("keyword", ["time", "step", "groups"])
def test_a_chunk_with_times_is_told_how_to_mark_a_gap(model, keyword):
    message = rf"^{type(model).__name__}.partial_fit_sequence takes no {keyword}=.*None"
    with pytest.raises(TypeError, match=message):
        model.partial_fit_sequence([0, 1], **{keyword: [1, 2]})
