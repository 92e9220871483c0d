"""Follow each doubt's advice as it is written, until none is left to follow.

    python examples/benchmarks/follow_doubts.py FILE.csv ...

It starts at ``WordLengthSelector().fit_sequence``. It ends in an answer with no
doubt, or in a statement of what the data cannot settle. See real_sets.py for the files.
"""

import ast
import re
import time
import warnings
from collections import Counter

import pandas as pd
from real_sets import as_sequences, read_arguments
from sklearn.base import clone

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)

MOST_CALLS = 5


def follow(selector: WordLengthSelector, data: dict) -> WordLengthSelector | None:
    """Make the call that the doubts name, if they name one."""
    advice = " ".join(selector.doubts_)
    if found := re.search(r"AdjustedDeBruijnClassifier\((?:season=(.*?))?\)", advice):
        season = ast.literal_eval(found[1] or "'auto'")
        following = WordLengthSelector(AdjustedDeBruijnClassifier(season=season))
    elif found := re.search(r"word_lengths=range\((\d+)\)", advice):
        following = clone(selector).set_params(word_lengths=range(int(found[1])))
    elif found := re.search(r"make_lags\(sequence, (\d+), drop_incomplete", advice):
        lags = make_lags(**data, n_lags=int(found[1]), drop_incomplete=True)
        return clone(selector).fit(*lags)
    else:
        return None
    return following.fit_sequence(**data)


def walk(table: pd.DataFrame) -> list[WordLengthSelector]:
    data = as_sequences(table)
    calls = [WordLengthSelector().fit_sequence(**data)]
    while len(calls) <= MOST_CALLS and (following := follow(calls[-1], data)):
        calls.append(following)
    return calls


def main() -> None:
    print("| set | m at each call | seconds | ends in |", "|---|---|--:|---|", sep="\n")
    endings: Counter = Counter()
    for name, table in read_arguments(__doc__):
        start, calls = time.perf_counter(), walk(table)
        lengths = ", ".join(str(selector.best_word_length_) for selector in calls)
        causes = [re.split("[:,.]", doubt)[0] for doubt in calls[-1].doubts_]
        seconds = time.perf_counter() - start
        print(
            f"| {name} | {lengths} | {seconds:.1f} | "
            f"{'; '.join(causes) or 'an answer'} |"
        )
        endings[len(calls) - 1, "a statement" if causes else "an answer"] += 1
    for (n_calls, ending), n_sets in sorted(endings.items()):
        print(f"{n_sets} end in {ending} after {n_calls} more calls")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DoubtWarning)
    main()
