"""Inputs that could be silently misread, and the options that read them rightly."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import (
    CLASSIFIERS,
    EXAMPLE_1,
    assert_same_model,
    tolerate_doubts,
    tolerate_sparse_data,
)
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_dbp import (
    DeBruijnClassifier,
    DeBruijnProcess,
    WordEncoder,
    WordLengthSelector,
    make_lags,
)

every_classifier = pytest.mark.parametrize("kind", CLASSIFIERS)


def fit(sequence, **options):
    return DeBruijnClassifier(1).fit_sequence(sequence, **options)


@pytest.mark.parametrize("order", "CF")
def test_views_of_a_memory_map_reach_worker_processes_whole(tmp_path, order):
    letters = DeBruijnProcess(EXAMPLE_1).sample(9000, random_state=0).astype(np.int8)
    X, y = make_lags(letters, 4, drop_incomplete=True)
    np.save(tmp_path / "X", np.asarray(X, order=order))
    np.save(tmp_path / "letters", letters[::-1])
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    backward = np.load(tmp_path / "letters.npy", mmap_mode="r")
    with joblib.parallel_config(backend="loky"):
        from_rows = WordLengthSelector(n_jobs=2).fit(mapped, y)
        from_letters = WordLengthSelector(n_jobs=2).fit_sequence(backward[::-1])
    assert_same_model(from_rows, WordLengthSelector().fit(X, y))
    assert_same_model(from_letters, WordLengthSelector().fit_sequence(letters))


def test_events_at_irregular_times():
    rng = np.random.default_rng(0)
    waits = np.where(rng.random(6000) < 0.15, 1, rng.integers(2, 60, 6000))
    pages, time = rng.integers(3, size=6000), np.cumsum(waits)
    with pytest.warns(UserWarning, match=f"{np.mean(waits[1:] > 1):.0%}.*step=None"):
        fit(pages, time=time)
    assert fit(pages, time=time, step=None).transition_counts_.sum() == 5999
    assert fit(pages, time=time, step=1).transition_counts_.sum() == sum(waits[1:] == 1)


def test_values_recorded_only_on_a_change():
    states = np.random.default_rng(0).integers(3, size=300)
    changes = np.flatnonzero(np.diff(states, prepend=9))
    with pytest.warns(UserWarning, match="only changes were recorded.*step=None"):
        fit(states[changes], time=changes)
    kept = np.flatnonzero(np.random.default_rng(1).random(300) < 0.65)
    assert fit(states[kept], time=kept).transition_counts_.trace() > 0  # and is quiet


def test_tied_times_keep_their_order():
    _, y = make_lags("abcde", 1, time=[2, 1, 2, 1, 2], step=None)
    assert "".join(y) == "bdace"


@pytest.mark.parametrize(
    "separator", [" > ", ">", "->", " → ", ",", "|", ";", " ", "-"]
)
def test_paths_packed_in_strings(separator):
    paths = [
        ["ad", "shop", "buy"],
        ["ad", "quit"],
        ["shop", "ad", "shop", "ad", "quit"],
    ]
    packed = pd.Series([separator.join(path) for path in paths] * 10)
    with pytest.warns(UserWarning, match="whole sequences") as caught:
        fit(packed)
    recipe = str(caught[0].message).partition("as with ")[2].partition("sequence]")
    assert eval("".join(recipe[:2]), {"sequence": packed}) == paths * 10


@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        (["ad > shop > buy", "ad > quit"] * 10, r"split\(' > '\)"),
        ("ad>shop>buy", r"split\('>'\)"),
        ("ad/shop/buy/ad", r"split\('/'\)"),
        (["ACGTTA", "GGA", "ACGTTA"], r"list\(text\)"),
        ("ACGTAC" + "N" * 30 + "GGTACA", r"missing=\['N'\]"),
        ("ACDEFGHIKLMNPQRSTVWYX" * 3, r"missing=\['X'\]"),
        ([0, 1, 2, -1] * 3, r"missing=\[-1\]"),
        ([*range(30), -1] * 3, r"missing=\[-1\]"),
        (["1", "2", "99"] * 3, r"missing=\['99'\]"),
        ([0, 1, 9] * 3, r"missing=\[9\]"),
        (np.uint8([0, 1, 255] * 3), r"missing=\[255\]"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
@pytest.mark.parametrize("read", [fit, make_lags])
def test_packed_letters_and_codes_for_missing_warn(read, sequence, message):
    with pytest.warns(UserWarning, match=message) as caught:
        read(sequence)
    assert read is fit or "alphabet" not in str(caught[0].message)


@pytest.mark.parametrize(
    "labels",
    [
        [-1, 0, 1],
        [-2, -1, 0, 1, 2],
        list(range(10)),
        list("NESW"),
        list("YN"),
        ["C>T", "G>A", "T>C"],
        ["<=0", "1-15", ">15"],
        ["New York", "New Jersey", "Salt Lake City"],
        ["ER Registration", "ER Triage", "ER Sepsis Triage"],
        ["agree", "strongly agree", "neither agree nor disagree", "disagree"],
        ["/home", "/home/shop", "/home/shop/cart"],
        ["AAA", "ACG", "TTG"],
        ["state1", "state2", "state10"],
    ],
    ids=str,
)
def test_clean_labels_are_quiet(labels):
    assert len(fit(labels * 3).classes_) == len(labels)


def test_missing_labels_everywhere():
    text, gappy = "ACGTAC" + "N" * 30 + "GGTACA", [*"ACGTAC", *[None] * 30, *"GGTACA"]
    model = fit(text, missing="N")
    assert model.transition_counts_.sum() == 10
    assert_same_model(model, fit(gappy))
    assert_same_model(
        model, DeBruijnClassifier(1).fit(*make_lags(text, missing=["N", "?"]))
    )
    stream = DeBruijnClassifier(1)
    for chunk in text[:7], text[7:20], text[20:]:
        stream.partial_fit_sequence(chunk, missing={"N"})
    assert_same_model(model, stream)
    process = model.to_process()
    for method in process.logpmf, process.log_likelihood, process.forecast:
        assert_allclose(method(text, missing="N"), method(gappy))
    assert_allclose(
        process.count_pmf(3, "A", history="AN", missing="N"),
        process.count_pmf(3, "A", history=["A", None]),
    )
    assert len(fit(np.float32([0, 1, -99.9]), missing=-99.9).classes_) == 2
    assert "N" in fit(text, missing=[]).classes_
    assert fit("ab ab", missing=" ").transition_counts_.sum() == 2


@tolerate_sparse_data
@every_classifier
@given(
    st.lists(
        st.tuples(st.text("ab", min_size=2, max_size=9), st.integers(1, 3)),
        min_size=2,
        max_size=4,
    )
)
def test_a_weight_for_each_sequence_is_so_many_copies(kind, weighted):
    many, weights = [list(text) for text, _ in weighted], [n for _, n in weighted]
    copies = [list(text) for text, n in weighted for _ in range(n)]
    ours = kind().fit_sequence(many, sample_weight=weights)
    assert_same_model(ours, kind().fit_sequence(copies))


def test_a_weight_for_each_letter_follows_it_through_sorting_and_gaps():
    rng = np.random.default_rng(0)
    data = {
        "time": rng.permutation(90)[:80],
        "step": 1,
        "groups": rng.integers(2, size=80),
    }
    letters, weights = rng.choice([0, 1, np.nan], 80), rng.integers(4, size=80)
    X, y, rows = make_lags(letters, 1, **data, return_indices=True)
    assert_same_model(
        fit(letters, **data, sample_weight=weights),
        DeBruijnClassifier(1).fit(X, y, weights[rows]),
    )
    with pytest.raises(ValueError, match="one weight for each letter"):
        fit(letters, **data, sample_weight=[1, 2])


@tolerate_doubts
@every_classifier
@pytest.mark.parametrize("total", [1, 123456.7])
def test_weights_that_are_not_frequencies(kind, total, race):
    (X, y), weights = make_lags(**race), np.linspace(1, 2, 164)
    weights *= total / weights.sum()
    with pytest.warns(UserWarning, match="Rescale"):
        kind().fit(X, y, weights)
    with pytest.warns(UserWarning, match="Rescale"):
        kind().fit_sequence(**race, sample_weight=weights)
    kind().fit(X, y, weights / weights.mean())
    kind().fit(X, y, 0.9 ** np.arange(164)[::-1])


def test_one_interval_is_one_letter_and_equals_the_users():
    values = np.tile([0.5, 1.5, 2.5], 9)
    bins = pd.Series(pd.cut(values, [0, 1, 2, 3]))
    with_a_gap = pd.cut(np.append(values, np.nan), [0, 1, 2, 3])
    model = DeBruijnClassifier(1)
    for chunk in bins, with_a_gap, list(pd.cut(values, [0.0, 1, 2, 3])):
        model = pickle.loads(pickle.dumps(model.partial_fit_sequence(chunk)))
    assert list(model.classes_) == list(bins.cat.categories)
    assert (model.predict(bins[:-1].to_frame()) == bins[1:]).all()
    X, y = make_lags(bins, 1, drop_incomplete=True)
    assert (model.predict(X) == y).all()
    peer = make_pipeline(OneHotEncoder(), LogisticRegression())
    for each in model, peer:
        assert cross_val_score(each, X, y, scoring="accuracy").min() == 1


def test_a_model_that_knows_intervals_by_their_text_reads_the_intervals():
    model = fit(["(0.0, 1.0]", "(1.0, 2.0]"] * 3)
    low, high = pd.Interval(0, 1), pd.Interval(1, 2)
    assert model.predict([[low]]).tolist() == ["(1.0, 2.0]"]
    assert len(model.partial_fit_sequence([low, high]).classes_) == 2


@pytest.mark.parametrize("kind", [*CLASSIFIERS, WordEncoder])
@pytest.mark.parametrize(("kept", "absent"), [([3, 2], 1), ([3, 1], 2)])
def test_lags_that_are_left_out(kind, kept, absent):
    X, y = make_lags(pd.Series([0, 1, 1] * 9), 3)
    with pytest.warns(UserWarning, match=rf"leave out \['lag_{absent}'\]"):
        kind().fit(X[[f"lag_{lag}" for lag in kept]], y)


def test_a_panels_index_without_groups():
    index = pd.MultiIndex.from_product([list("ab"), range(3)], names=["id", "week"])
    panel = pd.Series([0, 0, 0, 1, 1, 1], index)
    with pytest.raises(ValueError, match=r"\['id', 'week'\].*groups="):
        fit(panel)
    grouped = fit(panel, groups=panel.index.get_level_values(0))
    assert_array_equal(grouped.transition_counts_, 2 * np.eye(2))
    assert fit(panel.rename_axis(["year", "month"])).transition_counts_.sum() == 5


@every_classifier
def test_short_histories_are_padded_on_the_old_side(kind):
    X, y = make_lags(list("aabab") * 9, 3)
    expected = kind().fit(X, y).predict_proba([[None, None, "a"], [None, "a", "b"]])
    model = kind().fit(X, y)
    assert_array_equal(model.predict_proba([["a"], ["a", "b"]]), expected)
    backward = DeBruijnClassifier(lag_order="newest_first").fit(X[:, ::-1], y)
    assert_array_equal(
        backward.predict_proba([["a"], ["b", "a"]]),
        DeBruijnClassifier().fit_sequence(y).predict_proba([["a"], ["a", "b"]]),
    )


def test_a_tool_that_recodes_y_is_named():
    X, y = make_lags("LWWLW" * 9, 2)
    with pytest.raises(ValueError, match=r"cross_val_predict.*recoded y"):
        cross_val_predict(
            DeBruijnClassifier(alphabet=["L", "W"]), X, y, method="predict_proba"
        )


def test_score_takes_fractional_letters_and_weights():
    X, y = make_lags([0, 0.5] * 4, 1)
    model = DeBruijnClassifier(1, alphabet=[0, 0.5]).fit(X, y)
    assert model.score([[0], [0.5]], [0.5, 0.5], sample_weight=[3, 1]) == 0.75
    with pytest.raises(ValueError, match="kind of label"):
        model.score([[0]], ["0.5"])


def test_the_selectors_advice_can_be_followed_as_written():
    X, y = make_lags([0, 1, 1] * 9, 3)
    with pytest.warns(UserWarning, match="lag_order") as caught:
        WordLengthSelector().fit(X[:, ::-1], y)
    advised = eval(str(caught[0].message).partition("as in ")[2].partition(", or")[0])
    assert_same_model(advised.fit(X[:, ::-1], y), WordLengthSelector().fit(X, y))
