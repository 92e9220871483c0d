"""Measure time and memory on long sequences, large alphabets and two workers.

    python examples/benchmarks/scale.py

It writes a temporary file of 1 GB. Memory is the peak that tracemalloc reports, which
covers NumPy's arrays and leaves out the input and Arrow's buffers. Times are taken
without tracemalloc.
"""

import statistics
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)


def seconds(function, rounds: int = 3) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_megabytes(function) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report_call(work: str, call) -> None:
    memory = peak_megabytes(call)
    print(f"| {work} | {seconds(call):.3f} | {memory:,.0f} |", flush=True)


def report(work: str, model, letters, **options) -> None:
    report_call(work, partial(model.fit_sequence, letters, **options))


def report_tables(rng: np.random.Generator) -> None:
    for n_ids, n_days in (20_000, 10), (20_000, 100), (20_000, 1000), (200_000, 100):
        person, day = np.divmod(rng.permutation(n_days * n_ids), n_days)
        ids = pd.Series([f"user-{n:06}" for n in range(n_ids)]).array.take(person)
        states = pd.Series(["active", "idle", "away"]).array.take(
            rng.integers(3, size=len(ids))
        )
        dates = pd.date_range("2024", periods=n_days)[day]
        work = f"selector, {n_ids:,} ids by {n_days:,} dates, shuffled"
        report(work, WordLengthSelector(), states, time=dates, groups=ids)


def report_models(rng: np.random.Generator) -> None:
    hits = rng.logistic(size=(10**5, 10)) < rng.normal(size=(10**5, 1))
    report(
        "adjusted classifier, 10^6 letters in 10^5 groups",
        AdjustedDeBruijnClassifier(),
        hits,
    )
    X, y = make_lags(rng.zipf(1.2, 30_000) % 1000)
    tree = ContextTreeClassifier(alphabet=range(1000)).fit(X[:15_000], y[:15_000])
    work = "tree's `predict_proba`, 15,000 rows of 1,000 letters (a result of 120 MB)"
    report_call(work, partial(tree.predict_proba, X[15_000:]))


def report_streams(letters: np.ndarray) -> None:
    print("\n| one more letter and a prediction, after 10^5 | ms |\n|---|--:|")
    for model in (
        DeBruijnClassifier(),
        WordLengthSelector(),
        ContextTreeClassifier(shrinkage=None),
        ContextTreeClassifier(),
    ):
        model.fit_sequence(letters)

        def step(model=model):
            model.partial_fit_sequence([1]).predict_proba([letters[-10:]])

        print(f"| `{model}` | {1000 * seconds(step, rounds=101):.1f} |")


def report_workers(work: str, letters: np.ndarray) -> None:
    selectors = [WordLengthSelector(n_jobs=n_jobs) for n_jobs in (1, 2)]
    one, two = (seconds(partial(each.fit_sequence, letters)) for each in selectors)
    np.testing.assert_array_equal(*(each.log_evidence_ for each in selectors))
    print(f"| {work} | {one:.3f} | {two:.3f} | {one / two:.2f}x |", flush=True)


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    with open(folder / "letters", "wb") as file:
        for _ in range(100):
            file.write(rng.integers(2, size=10**7, dtype=np.uint8).data)
    mapped = np.memmap(folder / "letters", dtype=np.uint8, mode="r")
    three = rng.integers(3, size=10**8, dtype=np.uint8)
    dna = rng.choice(np.array(list("ACGT"), dtype="S1"), 10**8)

    print("| work | seconds | peak MB |\n|---|--:|--:|")
    selector = WordLengthSelector()
    for power in 7, 8, 9:
        report(
            f"selector, 10^{power} binary letters, memory-mapped",
            selector,
            mapped[: 10**power],
        )
    report("selector, 10^8 of 3 letters", selector, three)
    report("selector, 10^8 DNA letters", selector, dna)
    report(
        "classifier, m = 5, 10^6 of 1,000 labels",
        DeBruijnClassifier(5),
        rng.integers(1000, size=10**6),
    )
    report("classifier, m = 20, 10^6 DNA letters", DeBruijnClassifier(20), dna[: 10**6])
    report(
        "classifier, m = 64, 10^6 binary letters",
        DeBruijnClassifier(64),
        mapped[: 10**6],
    )

    report_tables(rng)
    report_models(rng)
    report_streams(np.array(mapped[: 10**5]))

    print(
        "\n| selector on | one worker, s | two workers, s | gain |\n|---|--:|--:|--:|"
    )
    report_workers("10^9 binary letters", mapped)
    report_workers("10^8 of 3 letters", three)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DoubtWarning)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
