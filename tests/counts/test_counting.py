"""Every way of counting gives the counts of the plain rules."""

import re
from contextlib import ExitStack
from unittest import mock

import joblib
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracle import assert_same_model, sequences

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector, make_lags
from sklearn_dbp._counts import counting
from sklearn_dbp._counts import words as keys
from sklearn_dbp._counts.fast import bits, window_bins
from sklearn_dbp._input.labels import coding
from sklearn_dbp._input.reading import read_sequences


def as_table(counts):
    table = {}
    for row, outcome, weight in zip(
        counts.rows, counts.outcomes, counts.weights, strict=True
    ):
        context = tuple(
            counts.letters[code] for code in counts.contexts[::-1, row] if code >= 0
        )
        table.setdefault(context, {})[counts.classes[outcome]] = weight
    return table


@given(
    st.lists(
        st.one_of(sequences(), sequences(2, 200, gaps=False)), min_size=1, max_size=3
    ),
    st.sampled_from([0, 1, 2, 5, 8, 45]),
    st.sampled_from([3, 7, 50, 1000]),
    st.sampled_from([1, 3]),
    st.booleans(),
)
def test_chunks_batches_blocks_and_workers(many, depth, size, n_jobs, use_bins):
    small = [
        (counting, "CHUNK_SIZE", size),
        (counting, "BATCH_SIZE", 11),
        (counting, "MIN_JOB_SIZE", 1),
        (keys, "_BLOCK_SIZE", 5),
        (keys, "_FEW_ROWS", 2),
        (coding, "_BLOCK_SIZE", 2),
        (window_bins, "_BLOCK_SIZE", 6),
        (
            counting,
            "_suits_bins",
            lambda chunk, n, depth: use_bins and depth < 9 and len(chunk.labels) > 1,
        ),
        (
            bits,
            "is_worthwhile",
            lambda n_letters, width: width < 10 and n_letters > width,
        ),
    ]
    many = [[*sequence, None] for sequence in many]
    with ExitStack() as stack:
        for module, name, value in small:
            stack.enter_context(mock.patch.object(module, name, value))
        counts = counting.count_letters(
            read_sequences(many).letters, depth, n_jobs=n_jobs
        )
    assert as_table(counts) == oracle.count(
        [row for x in many for row in oracle.rows_of(x, depth)]
    )


@given(st.integers(0, 14), st.integers(0, 80), st.integers(0, 99))
def test_the_packed_bits_count_what_they_claim(depth, n_letters, seed):
    letters = np.random.default_rng(seed).integers(
        2, size=n_letters + 32, dtype=np.int8
    )
    windows, totals, n_counted = bits.count_windows(letters, depth + 1)
    seen = {
        tuple(w[::-1]): n
        for w, n in zip(windows.T[totals > 0], totals[totals > 0], strict=True)
    }
    expected = oracle.Counter(
        tuple(letters[i : i + depth + 1]) for i in range(n_counted)
    )
    assert seen == expected
    assert len(letters) - 32 < n_counted < len(letters) - depth


@pytest.mark.parametrize(
    "labels", [np.uint8([0, 1]), [False, True], [-1.0, 1.0], ["b", "a"]]
)
def test_the_fast_path_at_its_real_size(labels):
    letters = np.array(labels)[np.random.default_rng(0).integers(2, size=2**18 + 5)]
    with mock.patch.object(bits, "count_windows", wraps=bits.count_windows) as fast:
        model = DeBruijnClassifier(10).fit_sequence(letters)
    assert fast.called
    with mock.patch.object(bits, "MAX_WIDTH", 0):
        assert_same_model(model, DeBruijnClassifier(10).fit_sequence(letters))


def test_the_bins_at_their_real_size_on_a_genome_with_gaps():
    letters = np.random.default_rng(0).choice(
        list("ACGTN"), 200_000, p=[0.249] * 4 + [0.004]
    )
    text = "".join(letters)
    with mock.patch.object(window_bins, "is_worthwhile", return_value=False):
        expected = DeBruijnClassifier(6).fit_sequence(letters, missing="N")
    for form in letters, text, text.encode():
        with mock.patch.object(
            counting, "WindowBins", wraps=counting.WindowBins
        ) as fast:
            assert_same_model(
                DeBruijnClassifier(6).fit_sequence(form, missing="N"), expected
            )
        assert fast.called
    assert expected.transition_counts_[0, 0] == len(re.findall("(?=AAAAAAA)", text))


def test_a_read_only_memmap(tmp_path):
    letters = np.random.default_rng(0).integers(
        2, size=counting.CHUNK_SIZE + 3, dtype=np.uint8
    )
    letters.tofile(tmp_path / "letters")
    mapped = np.memmap(tmp_path / "letters", dtype=np.uint8, mode="r")
    expected = np.bincount(2 * letters[:-1] + letters[1:]).reshape(2, 2)
    assert_array_equal(
        DeBruijnClassifier(1).fit_sequence(mapped).transition_counts_, expected
    )


def fit_every_way(n_jobs):
    rng = np.random.default_rng(0)
    letters = np.where(rng.random(20_000) < 0.01, np.nan, rng.integers(3, size=20_000))
    X, y = make_lags(letters, 4)
    return [
        WordLengthSelector(n_jobs=n_jobs).fit_sequence(letters),
        WordLengthSelector(n_jobs=n_jobs).fit_sequence(
            letters, groups=np.arange(20_000) % 7
        ),
        WordLengthSelector(n_jobs=n_jobs).fit(
            X, y, sample_weight=np.arange(len(y)) % 3
        ),
    ]


def assert_identical(selectors):
    for ours, serial in zip(selectors, fit_every_way(None), strict=True):
        assert_array_equal(ours.log_evidence_, serial.log_evidence_)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_give_identical_results(backend):
    with joblib.parallel_config(backend=backend):
        assert_identical(fit_every_way(2))


@pytest.mark.slow
def test_a_dask_cluster_gives_identical_results():
    from distributed import Client, LocalCluster, get_task_stream

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(
            n_workers=2,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
        get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        selectors = fit_every_way(-1)
    assert len(stream.data) >= 3
    assert_identical(selectors)
