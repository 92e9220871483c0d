"""Plant a memory of 0 to 6 letters, and see whether the adjusted selector finds it.

    python examples/benchmarks/long_memory.py [FILE.csv ...]

A binary table of each order is drawn uniformly from 0.1 to 0.9. It is run for 2,000
letters on its own, and on the groups and changing rates of each file of up to five
letters: the log-odds of the file's commonest letter, in each stretch of 200, are added
to the table's. A case counts as resolvable if the plain selector finds its length in
as many letters with no such rates. See real_sets.py for the files.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_sets import as_sequences, read_arguments
from scipy import special

from sklearn_dbp import AdjustedDeBruijnClassifier, DoubtWarning, WordLengthSelector

# The numbers of seeds.
N_ALONE = 40
N_PLANTED = 2


def log_odds_of(table: pd.DataFrame) -> np.ndarray:
    groups = table.get("group", pd.Series(0, table.index))
    stretches = [groups, table.groupby(groups).cumcount() // 200]
    hits = (table.letter == table.letter.mode()[0]).groupby(stretches)
    log_odds = special.logit((hits.transform("sum") + 1) / (hits.transform("size") + 2))
    return (log_odds - log_odds.mean()).to_numpy()


def run(table: pd.DataFrame, chances: np.ndarray, noise: np.ndarray) -> dict:
    """Draw each group's letters from the `chances` after each word."""
    log_odds = special.logit(chances)
    words = {}
    letters = []
    for group, draw in zip(table.get("group", [0] * len(table)), noise, strict=True):
        word = words.get(group, 0)
        letters.append(int(draw < log_odds[word]))
        words[group] = (2 * word + letters[-1]) % len(chances)
    return as_sequences(table.assign(letter=letters))


def trial(table: pd.DataFrame, length: int, seed: list[int]) -> tuple[bool, ...]:
    """Return whether the case is resolvable, and the answer right, and doubted."""
    rng = np.random.default_rng([length, *seed])
    chances = rng.uniform(0.1, 0.9, 2**length)
    noise = rng.logistic(size=len(table))

    adjusted = WordLengthSelector(AdjustedDeBruijnClassifier())
    with warnings.catch_warnings(action="ignore", category=DoubtWarning):
        plain = WordLengthSelector().fit_sequence(**run(table, chances, noise))
        adjusted.fit_sequence(**run(table, chances, noise - log_odds_of(table)))
    return (
        plain.best_word_length_ == length,
        adjusted.best_word_length_ == length,
        bool(adjusted.doubts_),
    )


def report(tables: list[pd.DataFrame], length: int, n_seeds: int) -> str:
    results = Parallel(n_jobs=-1)(
        delayed(trial)(table, length, [number, seed])
        for number, table in enumerate(tables)
        for seed in range(n_seeds)
    )
    is_resolvable, right, doubted = np.reshape(results, (-1, 3)).astype(bool).T

    cells = (
        f"{right.sum()} of {len(right)}",
        f"{right[is_resolvable].sum()} of {is_resolvable.sum()}",
        f"{(is_resolvable & ~right & ~doubted).sum()}",
    )
    return " | ".join(cells)


def main() -> None:
    real = [x for _, x in read_arguments(__doc__) if x.letter.nunique() <= 5]
    constant = [pd.DataFrame({"letter": np.arange(2000) % 2})]

    columns = "right, of all | right, of the resolvable | of those, wrong with no doubt"
    print(f"| m | alone: {columns} | on real rates: {columns} |")
    print("|--:" * 7 + "|")
    for length in range(7):
        cells = report(constant, length, N_ALONE), report(real, length, N_PLANTED)
        print(f"| {length} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
