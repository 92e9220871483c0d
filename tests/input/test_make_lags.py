import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracle import assert_same_model, tolerate_sparse_data
from sklearn.preprocessing import OneHotEncoder

from sklearn_dbp import DeBruijnClassifier, make_lags

nan = np.nan
panels = st.lists(
    st.tuples(st.sampled_from("xyz"), st.integers(0, 14)),
    min_size=1,
    max_size=19,
    unique=True,
)


@given(panels, st.integers(1, 5))
def test_each_row_holds_exactly_the_earlier_letters_of_its_group(panel, n_lags):
    groups, time = zip(*panel, strict=True)
    position = {entry: index for index, entry in enumerate(panel)}
    # Every letter is its own position, so that none can pass for another.
    X, y, indices = make_lags(
        range(len(panel)), n_lags, time=time, step=1, groups=groups, return_indices=True
    )
    assert_array_equal(y, indices)
    assert sorted(indices) == list(range(len(panel)))
    for row, index in zip(X, indices, strict=True):
        group, now = panel[index]
        assert_array_equal(
            row, [position.get((group, t), nan) for t in range(now - n_lags, now)]
        )
    assert [groups[index] for index in indices] == list(groups)
    for group in set(groups):
        times = [time[index] for index in indices if groups[index] == group]
        assert times == sorted(times)


@tolerate_sparse_data
@given(panels)
def test_fit_sequence_reads_time_and_groups_the_same_way(panel):
    groups, time = zip(*panel, strict=True)
    data = {"sequence": np.array(time) % 3, "time": time, "step": 1, "groups": groups}
    X, y = make_lags(**data, n_lags=100)
    assert_same_model(
        DeBruijnClassifier().fit_sequence(**data), DeBruijnClassifier().fit(X, y), X
    )


def test_missing_letters_get_no_row():
    X, y, indices = make_lags([1, None, 0, 1, 1], 2, return_indices=True)
    assert_array_equal(X, [[nan, nan], [1, nan], [nan, 0], [0, 1]])
    assert (y.tolist(), indices.tolist()) == ([1, 0, 1, 1], [0, 2, 3, 4])


def test_complete_rows_keep_their_dtype():
    X, y = make_lags(np.int8([0, 1, 1, 0]), 2, drop_incomplete=True)
    assert X.tolist() == [[0, 1], [1, 1]]
    assert X.dtype == y.dtype == np.int8


def test_huge_integers_stay_apart_beside_a_gap():
    X, _ = make_lags([2**60, 2**60 + 1, 2**60], 1)
    assert X[1:, 0].tolist() == [2**60, 2**60 + 1]


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]"])
def test_pandas_in_gives_pandas_out(dtype):
    series = pd.Series(
        ["W", "L", None, "W"], index=[7, 7, 3, 1], name="result", dtype=dtype
    )
    X, y = make_lags(series, 2)
    assert X.columns.tolist() == ["lag_2", "lag_1"]
    assert X.index.tolist() == y.index.tolist() == [7, 7, 1]
    assert X.astype(object).where(X.notna(), "-").to_numpy().tolist() == [
        ["-", "-"],
        ["-", "W"],
        ["L", "-"],
    ]
    assert (y.name, y.tolist()) == ("result", ["W", "L", "W"])
    assert (y.dtype == "category") == (dtype == "category")


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame([[0, 1, 1], [1, nan, 0]], index=["a", "b"]),
        pd.Series([[0, 1, 1], [1, None, 0]], index=["a", "b"]),
    ],
)
def test_many_sequences_keep_their_row_labels(table):
    X, _, indices = make_lags(table, 1, return_indices=True)
    assert X.index.tolist() == list("aaabb")
    assert indices.tolist() == [0, 1, 2, 3, 5]


@pytest.mark.parametrize(
    "wrap", [list, pd.Series, lambda x: pd.Series(x, dtype="category")]
)
@pytest.mark.parametrize("labels", [("a", "b"), (0, 1), (False, True)])
def test_one_hot_encoder_accepts_x(wrap, labels):
    X, _ = make_lags(wrap([*labels, None, *labels, *labels]), 2)
    assert OneHotEncoder().fit_transform(X).shape == (6, 6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_lags": 0}, "at least 1"),
        ({"drop_incomplete": True}, "No row is complete.*fewer lags"),
        ({"step": 2}, "no effect with time=None"),
        ({"time": [1, 2]}, "2 entries.*3 letters"),
        ({"groups": [1, 2]}, "one group for each letter"),
        ({"groups": [1, nan, 1]}, "groups is missing at position 1"),
        ({"groups": pd.Series(["a", None, "b"])}, "groups is missing at position 1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_lags([0, 1, 0], **arguments)
