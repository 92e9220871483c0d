"""Large requests work or are refused, in a process with 4 GB of address space."""

import subprocess
import sys
from unittest import mock

import pytest

from sklearn_dbp import _limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")

PROLOGUE = """
import os, resource, sys
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
import numpy as np
from sklearn_dbp import *
from sklearn_dbp.model_selection import *
D, S, C = DeBruijnClassifier, WordLengthSelector, ContextTreeClassifier
A = AdjustedDeBruijnClassifier
def tosses(n):
    return rng.integers(2, size=n, dtype=np.int8)
rng = np.random.default_rng(0)
bits, coin = rng.integers(2, size=10**4), DeBruijnProcess([0.3, 0.6])
X, y = make_lags(rng.integers(5000, size=120_002), 2, drop_incomplete=True)
wide = D(alpha=1).fit(X, y)
def process(n_letters):
    return DeBruijnProcess(rng.dirichlet(np.ones(n_letters), n_letters))
for call in sys.argv[1:]:
    try:
        print("gave", eval(call))
    except ValueError as error:
        print("refused", error)
"""

WORKS = {
    "wide.score(X, y) > 0.99": "True",
    "D(20).fit_sequence(bits).to_process().sample(10).shape": "(10,)",
    "len(C(1024).fit_sequence(bits[:3000]).contexts_)": "1",
    "process(3000).autocorrelation([0, 2]).round(2).__abs__()": "[1. 0.]",
    "coin.count_pmf(10**4, 1).sum().round(9)": "1.0",
    "len(A(12).fit_sequence(bits).predict_proba([[None]] * 10**5))": "100000",
    "C().fit_sequence(bits).predict_proba([[0]] * 50_000 + [bits]).shape": "(50001, 2)",
    "make_next_lags(tosses(10**6), 500, time=range(0,10**9,1000), step=1).size": "500",
}
REFUSED = [
    "wide.predict_proba(X)",
    "wide.predict_interval(X)",
    "wide.forecast_each(X, 2)",
    "wide.transition_counts_",
    "wide.transition_intervals()",
    "wide.sample_posterior(1)",
    "wide.to_process()",
    "D().fit_sequence(bits).sample_posterior(10**9)",
    "D().fit_sequence(bits).sample_posterior(10**7, method='metropolis')",
    "S(word_lengths=range(10**9)).fit(X, y)",
    "WordEncoder().fit_transform(X)",
    "walk_forward_predict(D(), X, y, min_train_size=1)",
    "A(1).fit_sequence(tosses(3 * 10**7))",
    "stats.change_points(tosses(25 * 10**6))",
    "A(season=range(2, 3000)).fit_sequence(bits)",
    "A().fit_sequence(bits[:2000], covariates=rng.normal(size=(2000, 1000)))",
    "stats.order_test(tosses(20_000), 12, method='exact')",
    "stats.order_test(rng.integers(1000, size=20_000), 1, method='exact')",
    "make_lags(bits, 10**7)",
    "C(1024).fit_sequence(rng.integers(2, size=10**7))",
    "make_lags(range(10**10))",
    "coin.count_pmf(10**6, 1)",
    "coin.longest_run_pmf(10**9, 1)",
    "coin.run_length_pmf(range(10**10), 1)",
    "coin.sample(10**10)",
    "coin.sample(10, n_sequences=10**10)",
    "coin.forecast([1], 10**9)",
    "coin.autocorrelation(10**9)",
    "process(1000).autocorrelation(10**4)",
    "process(1000).fisher_information(10)",
    "process(1000).logpmf([None] * 10**5 + [0])",
]


def outcomes(calls):
    result = subprocess.run(
        [sys.executable, "-c", PROLOGUE, *calls], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return dict(zip(calls, result.stdout.splitlines(), strict=True))


@pytest.mark.slow
def test_large_calls_with_small_results_work():
    assert outcomes(WORKS) == {call: f"gave {value}" for call, value in WORKS.items()}


@pytest.mark.slow
def test_the_rest_are_refused_with_their_limit():
    for call, outcome in outcomes(REFUSED).items():
        assert outcome.startswith("refused"), call
        assert "over the limit of" in outcome, call


@pytest.mark.parametrize(
    ("membership", "limited"),
    [
        ("0::/pod/job", "pod/memory.max"),
        ("0::/pod/job", "pod/job/memory.max"),
        ("0::/", "memory.max"),
        ("5:cpu:/\n4:memory:/docker/1", "memory/memory.limit_in_bytes"),
        ("4:cpu,memory:/slurm/1", "memory/slurm/1/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_is_found(membership, limited, tmp_path):
    files = {"own": membership, "memory.max": "max", "other/memory.max": "5"}
    for name, text in {**files, limited: "1000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    places = {"_MEMBERSHIP": tmp_path / "own", "_CONTROL_GROUPS": tmp_path}
    with mock.patch.multiple(_limits, **places):
        assert _limits.memory_limit() == 1000
