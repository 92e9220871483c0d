"""Each way to hold the same letters gives the same model, or a clear message."""

import array
import datetime
import enum
from collections import deque

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal
from oracle import assert_same_model

from sklearn_dbp import DeBruijnClassifier, make_lags, make_next_lags
from sklearn_dbp._input.labels.coding import encode
from sklearn_dbp.stats import homogeneity_test

NUMBERS = [0, 1, 1, None, 0, 0, 1, 0, None, 1, 1, 1]
FLAGS = [None if x is None else bool(x) for x in NUMBERS]
WORDS = [None if x is None else ("dry", "wet")[x] for x in NUMBERS]
MASKED = np.ma.masked_equal([9 if x is None else x for x in NUMBERS], 9)
Weather = enum.StrEnum("Weather", ["dry", "wet"])


def fit(sequence, **options):
    return DeBruijnClassifier(1).fit_sequence(sequence, **options)


@pytest.mark.parametrize(
    "sequence",
    [
        NUMBERS,
        FLAGS,
        WORDS,
        tuple(NUMBERS),
        deque(NUMBERS),
        [[x] for x in NUMBERS],
        [x or float("nan") for x in WORDS],
        [x or pd.NA for x in WORDS],
        [x and Weather(x) for x in WORDS],
        [x and x.encode() for x in WORDS],
        [None if x is None else np.int8(x) for x in NUMBERS],
        [False, 1, 1.0, None, 0, 0.0, True, 0, np.nan, 1, 1, 1],
        *[
            np.array(NUMBERS, dtype=dtype)
            for dtype in (float, "float16", ">f4", object)
        ],
        np.array(NUMBERS, dtype=float)[:, None],
        array.array("d", np.array(NUMBERS, dtype=float)),
        MASKED,
        list(MASKED),
        np.ma.masked_equal([x or "?" for x in WORDS], "?"),
        *[
            pd.Series(NUMBERS, dtype=dtype, index=list("zyxwvutsrqpo"))
            for dtype in (
                float,
                object,
                "Int8",
                "Float64",
                "category",
                "int64[pyarrow]",
            )
        ],
        *[pd.Series(FLAGS, dtype=dtype) for dtype in ("boolean", "bool[pyarrow]")],
        *[
            pd.Series(WORDS, dtype=d)
            for d in (None, "string", pd.ArrowDtype(pa.string()))
        ],
        pd.Series(WORDS, index=np.linspace(5, 1, 12)),
        pd.Categorical(WORDS, categories=["wet", "snow", "dry"], ordered=True),
        pd.cut(np.array(NUMBERS, dtype=float), [-0.5, 0.5, 1.5]),
        pd.Index(WORDS),
        pd.DataFrame({"day": WORDS}),
        *[pl.Series(letters) for letters in (NUMBERS, FLAGS, WORDS)],
        pl.Series(NUMBERS, dtype=pl.Float32),
        pl.Series(WORDS, dtype=pl.Categorical),
        pl.Series(WORDS, dtype=pl.Enum(["wet", "snow", "dry"])),
        pl.DataFrame({"day": WORDS}),
        pa.array(WORDS),
        pa.chunked_array([NUMBERS]),
        [[0, 1, 1], [0, 0, 1, 0], [], [1, 1, 1]],
        [np.array([0, 1, 1]), np.array([0, 0, 1, 0]), np.array([1, 1, 1])],
        [MASKED[:4], pd.Series([0, 0, 1, 0]), pl.Series([1, 1, 1])],
        np.array([[0, 1, 1, np.nan], [0, 0, 1, 0], [1, 1, 1, np.nan]], order="F"),
        MASKED.reshape(3, 4),
        pd.DataFrame(np.reshape(WORDS, (3, 4))),
        pl.DataFrame([WORDS[:4], WORDS[4:8], WORDS[8:]], orient="row"),
        pl.Series([[0, 1, 1], [0, 0, 1, 0], [1, 1, 1]]),
    ],
    ids=lambda sequence: type(sequence).__name__,
)
def test_containers(sequence):
    model = fit(sequence)
    assert_array_equal(model.transition_counts_, [[1, 2], [1, 3]])
    assert_same_model(model, DeBruijnClassifier(1).fit(*make_lags(sequence, 2)))


@pytest.mark.parametrize("sequence", [range(3), iter([0, 1, 2]), "abc", b"abc", "αβγ"])
def test_ranges_iterators_and_strings(sequence):
    assert_array_equal(fit(sequence).transition_counts_, [[0, 1, 0], [0, 0, 1]])


@given(
    arrays.arrays(
        st.one_of(
            arrays.boolean_dtypes(),
            arrays.integer_dtypes(),
            arrays.unsigned_integer_dtypes(),
            arrays.floating_dtypes(),
            arrays.unicode_string_dtypes(max_len=2),
        ),
        arrays.array_shapes(max_dims=2, max_side=20),
    )
)
def test_coding_loses_nothing(values):
    coded, known = encode(values), values == values
    assert_array_equal(coded.labels, np.unique(values[known]))
    assert_array_equal(coded.codes >= 0, known)
    assert_array_equal(coded.labels[coded.codes[known]], values[known])


@pytest.mark.parametrize("last", [3, 200, -128, 10**12, 0.5, np.nan])
def test_a_label_that_first_appears_late(last):
    values = np.append(np.tile([1, 5], 50_000), last)
    assert_array_equal(encode(values).decode(), values)
    assert_array_equal(encode(values.astype(str)).decode(), values.astype(str))


SPELLINGS = [
    lambda X: X.astype(bool),
    lambda X: X.astype(float),
    lambda X: X.astype(bool).tolist(),
    lambda X: list(np.ma.array(X)),
    lambda X: pd.DataFrame(X).astype({0: "boolean", 1: "Float64"}),
    lambda X: pd.DataFrame(X).astype("category"),
]


@pytest.mark.parametrize("at_fit", SPELLINGS)
@pytest.mark.parametrize("at_predict", SPELLINGS)
def test_spellings_agree_between_fit_and_predict(at_fit, at_predict, race):
    X, y = make_lags(n_lags=2, drop_incomplete=True, **race)
    expected = DeBruijnClassifier().fit(X, y).predict_proba(X)
    assert_array_equal(
        DeBruijnClassifier().fit(at_fit(X), y).predict_proba(at_predict(X)), expected
    )


def test_a_polars_table_of_lags():
    X, y = make_lags(pd.Series(WORDS), 3)
    table = pl.from_pandas(X)
    model = DeBruijnClassifier().fit(table, pl.from_pandas(y))
    assert_array_equal(
        model.predict_proba(table), DeBruijnClassifier().fit(X, y).predict_proba(X)
    )


@pytest.mark.parametrize(
    "groups",
    [
        [7, 3, 7, 3, 7],
        list("babab"),
        np.array(list("babab")),
        pd.Categorical(list("babab")),
        pl.Series(list("babab")),
        pd.DataFrame({"id": [0.5, 1, 0.5, 1, 0.5]}),
        [datetime.date(2020, 1, day) for day in (2, 1, 2, 1, 2)],
        pd.MultiIndex.from_arrays([[1] * 5, list("babab")]),
    ],
)
def test_interleaved_groups(groups):
    assert_array_equal(
        fit([0, 1, 0, 1, 0], groups=groups).transition_counts_, [[2, 0], [0, 1]]
    )


@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        *[
            (text, "Split it")
            for text in ("W L W", "W,L,W", "WLW\n", "W\r\nL", "W-L-W", "W\u2003LL")
        ],
        (
            pd.DataFrame({"year": [1, 2], "winner": ["a", "b"]}),
            "'year' holds numbers.*pass its column",
        ),
        ([[1829, "Oxford"], [1836, "Cambridge"]], "differ in kind"),
        (
            pd.DataFrame({"year": range(2000, 2020), "won": [0, 1] * 10}),
            "'year' looks like an ID",
        ),
        (
            pd.DataFrame({"year": [2001, 2002, 2003, 2004], "won": [0, 1] * 2}),
            "'year' looks like an ID",
        ),
        (np.column_stack([range(30), np.ones((30, 4))]), "0 looks like an ID"),
        (
            pd.DataFrame({"day": pd.date_range("2020", periods=2), "x": [0, 1]}),
            "Dates belong in time=",
        ),
        ([datetime.date(2020, 1, 1)], "Dates belong in time="),
        ({0, 1}, "values in order"),
        ({"a": [0, 1]}, "values in order"),
        (5, "Pass a list"),
        (np.zeros((2, 2, 2)), "one sequence in each row"),
        ([[0, 1], 1], "mixes sequences"),
        ([1, [0, 1]], "one letter in each place"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(sequence, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(sequence)


def test_separators_can_be_letters_on_request():
    assert fit(list("a,a")).classes_.tolist() == [",", "a"]


def test_a_companion_is_matched_by_its_index():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(1, 3, (60, 3)), columns=["x", "g", "w"])
    table["t"] = rng.permutation(60)

    def arguments(rows):
        return {"time": rows.t, "groups": rows[["g"]], "sample_weight": rows.w}

    shuffled = table.sample(frac=1, random_state=0)
    found, expected = (
        fit(table.x, step=None, **arguments(x)) for x in (shuffled, table)
    )
    assert_same_model(found, expected)

    coming = make_next_lags(table.x, 2, groups=shuffled.g)
    assert coming.equals(make_next_lags(table.x, 2, groups=table.g))
    tests = [homogeneity_test(table.x, x.g).statistic for x in (shuffled, table)]
    assert tests[0] == tests[1]

    with pytest.raises(ValueError, match=r"labels repeat.*time\.to_numpy"):
        fit(table.x.set_axis(table.g), time=shuffled.t.set_axis(shuffled.g))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_model_that_reads_no_column_predicts_every_row(frame):
    X = frame({"lag_1": [0, 1, 1]})
    assert DeBruijnClassifier(0).fit(X, [1, 1, 0]).predict(X).tolist() == [1, 1, 1]


def test_score_takes_the_outcomes_that_fit_takes():
    X, y = [[0], [1], [1]], np.array([True, 0, 0.0], dtype=object)
    assert DeBruijnClassifier(1).fit(X, y).score(X, y) == 1
