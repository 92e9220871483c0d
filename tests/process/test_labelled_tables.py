"""A data frame of probabilities means the same however it is laid out."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_dbp import DeBruijnProcess

TABLE = [[0.9, 0.1], [0.3, 0.7]]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(TABLE, columns=["wet", "dry"]),
        pl.DataFrame(TABLE, ["wet", "dry"], orient="row"),
    ],
)
def test_unlabelled_rows_follow_the_header(frame):
    process = DeBruijnProcess(frame, alphabet=["dry", "wet"])
    assert_allclose(process.forecast(["wet"]), [[0.1, 0.9]])


@given(st.permutations(range(3)), st.permutations("abc"), st.booleans())
def test_levels_rows_and_columns_in_any_order(levels, alphabet, labelled):
    table = np.random.default_rng(0).dirichlet([1] * 3, 27)
    process = DeBruijnProcess(table, alphabet=list("abc"))
    frame = process.to_frame()
    frame = (
        frame.reorder_levels(levels).sort_index()
        if labelled
        else frame.reset_index(drop=True)
    )
    other = DeBruijnProcess(frame, alphabet=alphabet)
    assert other.pmf("abbcacb") == pytest.approx(process.pmf("abbcacb"))


def test_a_header_is_matched_by_its_text():
    frame = pd.DataFrame(TABLE, ["1", "0"], ["1", "0"])
    assert_allclose(DeBruijnProcess(frame, alphabet=[0, 1]).forecast([1]), [[0.1, 0.9]])
    assert_allclose(DeBruijnProcess(frame).forecast([1]), [[0.9, 0.1]])


def test_a_header_that_matches_in_part_is_refused():
    with pytest.raises(ValueError, match="only in part"):
        DeBruijnProcess(
            pd.DataFrame(TABLE, columns=["wet", "Dry"]), alphabet=["dry", "wet"]
        )


def test_columns_answer_to_their_names_alone():
    named = DeBruijnProcess(pd.DataFrame(TABLE, columns=["p0", "p1"]))
    assert named.pmf(["p0", "p1"]) == pytest.approx(DeBruijnProcess(TABLE).pmf([0, 1]))
    assert named.mean_hitting_time("p1", ["p0"]) == pytest.approx(10)
    for process in named, DeBruijnProcess(pd.DataFrame(TABLE, [1, 2], [1, 2])):
        with pytest.raises(ValueError, match="outside alphabet"):
            process.pmf([0, 1])
