"""Measure time and memory on long sequences, large alphabets and two workers.

    python examples/benchmarks/scale.py

It writes a temporary file of 1 GB. Memory is the peak that tracemalloc reports, which
covers NumPy's arrays and leaves out the input. Times are taken without tracemalloc.
"""

import statistics
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from sklearn_dbp import DeBruijnClassifier, WordLengthSelector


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


def report(work: str, model, letters: np.ndarray) -> None:
    fit = partial(model.fit_sequence, letters)
    memory = peak_megabytes(fit)
    print(f"| {work} | {seconds(fit):.3f} | {memory:,.0f} |", flush=True)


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

    print(
        "\n| selector on | one worker, s | two workers, s | gain |\n|---|--:|--:|--:|"
    )
    report_workers("10^9 binary letters", mapped)
    report_workers("10^8 of 3 letters", three)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
