"""Compare simulated wet days with observed ones, by month and by dry spell.

    python examples/benchmarks/simulated_weather.py FILE.csv:WET::DATE ...

WET is 1 on a wet day and 0 on a dry one. See real_sets.py for the files.
"""

import time
import warnings

import numpy as np
import pandas as pd
from real_sets import read_arguments

from sklearn_dbp import AdjustedDeBruijnClassifier, DoubtWarning, WordLengthSelector

N_YEARS = 1000


def describe(name: str, wet: np.ndarray, days: pd.DatetimeIndex) -> None:
    shares = pd.Series(wet.mean(axis=0)).groupby(days.month).mean()
    gaps = np.concatenate([np.diff(np.flatnonzero(record)) - 1 for record in wet])
    spells = gaps[gaps > 0]
    cells = [*shares, spells.mean(), np.mean(spells >= 10), np.mean(spells >= 20)]
    print(f"| {name} | {' | '.join(f'{x:.3f}' for x in cells)} |")


def compare(table: pd.DataFrame) -> None:
    wet, days = table["letter"].to_numpy(), pd.DatetimeIndex(table["time"])
    plain = WordLengthSelector().fit_sequence(wet, time=days, step="1D")
    adjusted = WordLengthSelector(AdjustedDeBruijnClassifier())
    adjusted.fit_sequence(wet, time=days, step="1D")
    size = {"n_sequences": round(N_YEARS * 365 / len(days)), "random_state": 0}
    print(
        "| model | wet share in each month", "|" * 11, "| mean dry spell | 10+ | 20+ |"
    )
    describe("observed", wet[None], days)
    describe("plain", plain.to_process().sample(len(days), **size), days)
    start = time.perf_counter()
    describe("adjusted", adjusted.sample(len(days), time=days, **size), days)
    print(f"{N_YEARS:,} adjusted years took {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DoubtWarning)
    for _, table in read_arguments(__doc__):
        compare(table)
