"""One logical column reads alike in every container, whichever argument it is."""

import datetime
import io
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracle import assert_same_model, sequences, tolerate_sparse_data

from sklearn_dbp import DeBruijnClassifier, make_lags
from sklearn_dbp._counts.training import train_on_sequences
from sklearn_dbp._input.reading import read_sequences
from sklearn_dbp._input.settings import ReadingSettings


def through_parquet(array):
    file = io.BytesIO()
    pq.write_table(pa.table({"x": array}), file)
    return pq.ParquetFile(file).read(use_threads=False)["x"]


def in_chunks(values, convert=lambda array: array):
    whole = pa.array(values)
    return pa.chunked_array([convert(whole[:2]), convert(whole[2:])])


def in_polars(values):
    """Polars 1.0 turns times into UTC, unless it is told their zone."""
    zone = getattr(values[0], "tzinfo", None)
    return pl.Series("x", values, dtype=zone and pl.Datetime(time_zone=zone.key))


CONTAINERS = {
    "tuple": tuple,
    "objects": lambda x: np.array(x, dtype=object),
    "pandas objects": lambda x: pd.Series(x, dtype=object),
    "pandas array": lambda x: pd.array(x),
    "pandas categories": lambda x: pd.Series(pd.Categorical(pd.array(x))),
    "pandas on Arrow": lambda x: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(x))),
    "Polars": in_polars,
    "Polars frame": lambda x: in_polars(x).to_frame(),
    "Arrow": pa.array,
    "Arrow slice": lambda x: pa.array([x[-1], *x])[1:],
    "Arrow chunks": in_chunks,
    "Arrow dictionaries": lambda x: in_chunks(x, lambda part: part.dictionary_encode()),
    "Arrow table": lambda x: pa.table({"x": x}),
    "Parquet": lambda x: through_parquet(pa.array(x)),
}
every_container = pytest.mark.parametrize("hold", CONTAINERS.values(), ids=CONTAINERS)
quick = settings(max_examples=12)
LONDON = zoneinfo.ZoneInfo("Europe/London")
LABELS = st.sampled_from(
    [(0, 1, 2), ("a", "bb", "c"), (False, True, True), (2**60, 2**60 + 1, 2**60 + 2)]
)
CLOCKS = st.sampled_from(
    [
        (1, lambda n: n),
        ("day", lambda n: datetime.date(2021, 3, 20) + datetime.timedelta(n)),
        ("day", lambda n: f"2021-03-{n + 1:02}"),
        (
            "day",
            lambda n: (
                datetime.datetime(2021, 3, 20, tzinfo=LONDON) + datetime.timedelta(n)
            ),
        ),
    ]
)


def spell(codes, labels):
    return [None if code is None else labels[code] for code in codes]


def fit(sequence, **options):
    return DeBruijnClassifier(1).fit_sequence(sequence, **options)


@tolerate_sparse_data
@every_container
@quick
@given(sequences(max_size=20), LABELS)
def test_as_the_sequence(hold, codes, labels):
    letters = spell(codes, labels)
    assert_same_model(fit(hold(letters)), fit(letters))


@tolerate_sparse_data
@pytest.mark.filterwarnings("ignore:A column-vector y")
@every_container
@quick
@given(sequences(max_size=9), LABELS)
def test_as_y_and_as_the_weights(hold, codes, labels):
    X, y = make_lags(spell(codes, labels), 1)
    weights = list(range(1, len(y) + 1))
    ours = DeBruijnClassifier(1).fit(X, hold(y.tolist()), hold(weights))
    assert_same_model(ours, DeBruijnClassifier(1).fit(X, y, weights))


@tolerate_sparse_data
@pytest.mark.parametrize(
    "hold",
    [
        lambda columns: pd.DataFrame({k: pd.array(v) for k, v in columns.items()}),
        pl.DataFrame,
        pa.table,
        pa.RecordBatch.from_pydict,
        lambda x: pa.table({k: pa.array(v).dictionary_encode() for k, v in x.items()}),
    ],
)
@quick
@given(sequences(max_size=20), LABELS)
def test_as_x(hold, codes, labels):
    letters = spell([0, 1, *codes, 0], labels)
    rows = [
        row
        for row in zip(letters, letters[1:], letters[2:], strict=False)
        if row[2] is not None
    ]
    older, newer, y = map(list, zip(*rows, strict=True))
    X, plain = hold({"lag_2": older, "lag_1": newer}), [row[:2] for row in rows]
    ours, expected = DeBruijnClassifier().fit(X, y), DeBruijnClassifier().fit(plain, y)
    assert_same_model(ours, expected)
    assert ours.feature_names_in_.tolist() == ["lag_2", "lag_1"]
    assert_array_equal(ours.predict_proba(X), expected.predict_proba(plain))


panels = st.lists(
    st.tuples(st.integers(0, 2), st.integers(0, 14), st.integers(0, 2)),
    min_size=2,
    max_size=19,
    unique_by=lambda row: row[:2],
)


@tolerate_sparse_data
@every_container
@quick
@given(panels, LABELS.filter(lambda labels: len(set(labels)) == 3), CLOCKS)
def test_as_time_and_groups(hold, panel, labels, clock):
    (groups, time, letters), (step, stamp) = zip(*panel, strict=True), clock
    ours = fit(
        letters,
        time=hold([stamp(n) for n in time]),
        step=step,
        groups=hold(spell(groups, labels)),
    )
    assert_same_model(ours, fit(letters, time=time, step=1, groups=groups))


@every_container
@pytest.mark.parametrize("name", ["time", "groups", "sample_weight"])
def test_a_null_companion_is_refused(hold, name):
    with pytest.raises(ValueError, match=f"{name} (is missing at position 1|counts)"):
        fit([0, 1, 0], **{name: hold([1, None, 3])})


@every_container
def test_group_labels_and_times_survive_and_no_estimator_is_needed(hold):
    read = read_sequences("abcd", hold([2, 7, 1, 6]), groups=hold(list("yxyx")))
    names = read.names()[read.numbers()]
    found = zip(
        read.letters.coded().decode(), names, read.times.wall_clock, strict=True
    )
    assert sorted(found) == [("a", "y", 2), ("b", "x", 7), ("c", "y", 1), ("d", "x", 6)]
    assert train_on_sequences(read, 1, ReadingSettings()).counts.weights.sum() == 4


def test_a_categorical_with_nulls_from_parquet():
    days = pd.Categorical(["wet", "dry", None, None, None, "dry", "wet"])
    assert_array_equal(fit(through_parquet(days)).transition_counts_, [[0, 1], [1, 0]])


def test_an_arrow_table_is_held_to_its_names():
    X = pa.table({"a": [0, 1, 1], "b": [1, 1, 0]})
    with pytest.raises(ValueError, match="same order"):
        DeBruijnClassifier().fit(X, [0, 1, 0]).predict(X.select(["b", "a"]))


@pytest.mark.parametrize("hold", [pa.array, pl.Series, pd.Series, list])
def test_columns_of_lists_are_sequences_and_records_are_refused(hold):
    ours = fit(hold([[0, 1, None, 1], None, [], [1, 1]]))
    assert_array_equal(ours.transition_counts_, [[0, 1], [0, 1]])
    with pytest.raises(TypeError, match=r"records with the fields \['a', 'b'\]"):
        fit(hold([{"a": 1, "b": 0}, {"a": 0, "b": 0}]))


STORES, ITEMS = list("aabbaabb"), [1, 2] * 4


@pytest.mark.parametrize(
    "groups",
    [
        *[
            frame({"store": STORES, "item": ITEMS})
            for frame in (pd.DataFrame, pl.DataFrame, pa.table)
        ],
        list(zip(STORES, ITEMS, strict=True)),
        pd.Series(zip(STORES, ITEMS, strict=True)),
        np.column_stack([STORES, ITEMS]),
        [(1,), (1, 2), (2,), (2, 1, 1)] * 2,
    ],
    ids=lambda groups: type(groups).__name__,
)
def test_groups_of_several_columns(groups):
    ours = fit([0, 1, 2, 3, 1, 2, 3, 0], groups=groups)
    assert_array_equal(ours.transition_counts_, np.roll(np.eye(4), 1, axis=1))


WITH_A_GAP = [1, 1, 0, None, 1, 0]


def with_null_level(values):
    return pa.array(values).dictionary_encode("encode")


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(
            lambda: pl.Series(WITH_A_GAP, dtype=pl.Int128),
            marks=pytest.mark.skipif(not hasattr(pl, "Int128"), reason="older Polars"),
        ),
        lambda: pc.run_end_encode(pa.array(WITH_A_GAP)),
        lambda: pa.chunked_array(
            [with_null_level([1, 1, 0, None]), with_null_level([None, 1, 0])]
        ),
        lambda: pa.chunked_array(
            [
                pa.ListArray.from_arrays([0, len(x)], with_null_level(x))
                for x in ([1, 1, 0, None], [None, 1, 0])
            ]
        ),
    ],
)
def test_rarer_encodings(make):
    assert_array_equal(fit(make()).transition_counts_, [[2, 1]])


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series, pd.Categorical, pl.Series])
@pytest.mark.parametrize("twin", ["A\xa0B", "a b", "A B ", "\ufeffA B", "<b>A B</b>"])
def test_groups_that_differ_only_in_spelling(twin, wrap):
    with pytest.warns(UserWarning, match="In groups, the labels.*differ only in case"):
        fit([0, 1] * 3, groups=wrap(["A B", "A B", twin, twin, "C", "C"]))


def test_groups_that_truly_differ_get_no_warning():
    groups = pd.Categorical(
        ["1.5", "15", "a b", "ab"], ["1.5", "15", "a b", "ab", "AB"]
    )
    assert fit([0, 1] * 4, groups=groups.repeat(2)).transition_counts_.sum() == 4
    with pytest.warns(UserWarning, match="or type"):
        fit([0, 1] * 2, groups=[7, 7, "7", "7"])


@pytest.mark.parametrize(
    "pack",
    [lambda x: pa.array(x, pa.string_view()), lambda x: pc.run_end_encode(pa.array(x))],
    ids=["views", "runs"],
)
def test_gaps_are_found_in_layouts_that_arrow_cannot_take_rows_of(pack):
    columns = {"lag_2": list("aba"), "lag_1": ["b", None, "a"]}
    table = pa.table({name: pack(values) for name, values in columns.items()})
    found, expected = (
        DeBruijnClassifier(1).fit(X, list("aba")).predict_proba(X)
        for X in (table, pd.DataFrame(columns))
    )
    assert_array_equal(found, expected)
