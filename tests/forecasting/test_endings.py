"""A journey that has ended stays so, whatever blanks follow its last letter."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import tolerate_doubts
from sklearn.base import clone

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
    make_next_lags,
)

JOURNEYS = [["ok"] * 9 + ["lost"]] * 50
MODELS = [
    DeBruijnClassifier(0),
    DeBruijnClassifier(2),
    ContextTreeClassifier(2),
    WordLengthSelector(word_lengths=[1]),
    AdjustedDeBruijnClassifier(1),
]


@tolerate_doubts
@pytest.mark.parametrize("n_blanks", [1, 30])
@pytest.mark.parametrize("has_columns", [False, True])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_last_known_letter_decides(model, has_columns, n_blanks):
    model = clone(model)
    model.fit(*make_lags(JOURNEYS, 3)) if has_columns else model.fit_sequence(JOURNEYS)
    ended = ["ok", "lost", *[None] * n_blanks]
    going = ["lost", "ok", *[None] * n_blanks]

    each = model.forecast_each([ended, going, ["ok"]], 2, absorbing="lost")
    assert_allclose(each[0], [[1, 0]] * 2)
    assert each[1, 0, 0] < 1 - 1e-7
    assert_allclose(model.forecast(ended, 2, absorbing="lost"), [[1, 0]] * 2)
    assert_allclose(model.to_process(absorbing="lost").forecast(ended), [[1, 0]])
    if hasattr(model, "sample"):
        assert set(model.sample(40, history=ended, absorbing="lost")) == {"lost"}


def churn():
    """Each month, 8% of the customers leave with a last letter."""
    months = np.minimum(np.random.default_rng(0).geometric(0.08, 1000) + 1, 13)
    table = pd.DataFrame({"id": np.arange(1000).repeat(months)})
    table["month"] = table.groupby("id").cumcount()
    is_last = ~table.id.duplicated(keep="last")
    return table.assign(y=np.where(is_last, "gone", "active"))[table.month < 12]


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_those_who_left_long_ago_do_not_come_back(container):
    table = container(churn())
    given = {"time": table["month"], "groups": table["id"]}
    n_left = (churn().groupby("id").y.last() == "active").sum()
    model = DeBruijnClassifier(1).fit_sequence(table["y"], **given)

    X = make_next_lags(table["y"], 6, **given, at=12, absorbing="gone")
    active = model.forecast_each(X, absorbing="gone")[:, 0, 0]
    assert active.sum() == pytest.approx(0.92 * n_left, rel=0.02)

    assert_array_equal(
        make_next_lags(table["y"], 6, **given, at=12).astype(str), X.astype(str)
    )

    n_lapsed = (churn().groupby("id").month.max() < 6).sum()
    with pytest.warns(UserWarning, match=f"{n_lapsed} of the 1,000 .* absorbing=") as w:
        make_next_lags(table["y"], 6, **given, at=12, absorbing=[])
    assert len(w) == 1


def test_only_an_ending_is_repeated():
    rows = [
        [1, 9, None, None, None],
        [1, None, 1, 9, None],
        [9, 1, None, None, None],  # it came back
        [1, 1, None, None, 9],  # it ends at the time to predict
        [None, None, None, None, 1],  # it has yet to join
    ]
    X = make_next_lags(rows, 3, time=range(5), at=4, absorbing=[9])
    nan = np.nan
    expected = [[9, 9, 9], [nan, 1, 9], [1, nan, nan], [1, nan, nan], [nan, nan, nan]]
    assert_array_equal(X, expected)
    assert_array_equal(make_next_lags(rows, 3, absorbing=9), make_next_lags(rows, 3))


def test_an_ending_must_be_a_letter_or_a_declared_one():
    letters = pd.Series(["ok", "ok"])
    with pytest.raises(ValueError, match=r"absorbing='gone' is not among .* category"):
        make_next_lags(letters, absorbing="gone")

    declared = letters.astype(pd.CategoricalDtype(["ok", "gone"]))
    assert make_next_lags(declared, absorbing="gone").equals(make_next_lags(declared))
