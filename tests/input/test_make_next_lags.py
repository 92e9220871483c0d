"""The row for the letter to come is the one that make_lags gives once it has come."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder

from sklearn_dbp import WordEncoder, WordLengthSelector, make_lags, make_next_lags

nan = np.nan
panels = st.dictionaries(
    st.tuples(st.sampled_from("xyz"), st.integers(0, 14)),
    st.sampled_from([0, 1, 2, None]),
    max_size=19,
).filter(lambda panel: any(letter is not None for letter in panel.values()))


def test_the_next_letter_is_not_the_last_one():
    letters = list("abc") * 30
    selector = WordLengthSelector().fit(*make_lags(letters, 5))
    assert selector.predict(make_next_lags(letters, 5)).tolist() == ["a"]


@pytest.mark.filterwarnings("ignore:time jumps")
@given(panels, st.integers(1, 5))
def test_each_row_is_that_of_make_lags_once_the_letter_has_come(panel, n_lags):
    def arguments(panel):
        groups, time = zip(*panel, strict=True)
        letters = pd.Series(list(panel.values()), dtype=float)
        return {"sequence": letters, "time": time, "step": 1, "groups": groups}

    X = make_next_lags(**arguments(panel), n_lags=n_lags)
    assert X.index.tolist() == list(dict.fromkeys(group for group, _ in panel))

    for group, row in X.iterrows():
        known = [t for (g, t), x in panel.items() if g == group and x is not None]
        coming = group, max(known, default=0) + 1
        later = {**panel, coming: 0}
        expected, _ = make_lags(**arguments(later), n_lags=n_lags)
        assert_array_equal(row, expected.loc[list(later).index(coming)])


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        np.array,
        pd.Series,
        lambda x: pd.Series(x, dtype=object),
        lambda x: pd.Series(x, dtype="category"),
        lambda x: pd.Series(x).convert_dtypes(),
        lambda x: pd.Series(x).convert_dtypes(dtype_backend="pyarrow"),
        lambda x: pd.Series(x).to_frame(),
        pl.Series,
        pa.array,
    ],
)
@pytest.mark.parametrize("labels", [("a", "b"), (0, 1), (False, True)])
def test_any_pipeline_on_make_lags_takes_the_row(wrap, labels):
    letters = [labels[0], labels[0], labels[1]] * 20
    X, y = make_lags(wrap(letters), 3)
    coming = make_next_lags(wrap(letters), 3)

    expected = make_lags(wrap([*letters, labels[0]]), 3)[0][-1:]
    if isinstance(X, pd.DataFrame):
        assert_frame_equal(coming, expected.reset_index(drop=True))
    else:
        assert_array_equal(coming, expected, strict=True)

    for model in (
        make_pipeline(OneHotEncoder(), LogisticRegression()),
        make_pipeline(OrdinalEncoder(), HistGradientBoostingClassifier(max_iter=5)),
        make_pipeline(WordEncoder(), LogisticRegression()),
    ):
        assert model.fit(X, y).predict(coming).tolist() == [labels[0]]


def test_blanks_at_the_end_are_skipped_and_those_within_are_kept():
    rows = [[0, None, 1, None, None], [None, None], [1], []]
    assert_array_equal(
        make_next_lags(rows, 3), [[0, nan, 1], [nan] * 3, [nan, nan, 1], [nan] * 3]
    )
    assert make_next_lags("ACGTNN", 2, missing="N").tolist() == [["G", "T"]]


def test_a_table_of_sequences_keeps_its_index():
    table = pd.DataFrame([["a", "b", None], ["b", "b", "a"]], index=["u", "v"])
    X = make_next_lags(table, 2)
    assert X.T.to_dict("list") == {"u": ["a", "b"], "v": ["b", "a"]}


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([7, 3, 7, 3]),
        pd.Series(list("baba"), dtype="category"),
        pd.Series(pd.to_datetime(["2024", "2023"] * 2, utc=True)),
    ],
)
def test_covariates_can_be_joined_by_the_groups_label(labels):
    table = pd.DataFrame({"id": labels, "shop": 1, "x": range(4), "y": [0, 1, 1, 0]})
    for keys in "id", ["id", "shop"]:
        latest = table.tail(2).set_index(keys)
        X = make_next_lags(table.y, 1, groups=table[keys])
        assert_index_equal(X.index, latest.index, exact="equiv")
        assert X.join(latest.x).to_numpy().tolist() == [[1, 2], [0, 3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sequence": [0, 1], "n_lags": 0}, "at least 1"),
        ({"sequence": [None, None]}, "no known letter"),
        ({"sequence": [0, 1], "time": [1, 1]}, "time repeats"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_next_lags(**arguments)
