"""Time the whole adjusted selector beside one logistic regression, on real sequences.

    python examples/benchmarks/adjusted_speed.py FILE.csv ...

The regression has two one-hot lags and the group. Sets of over 50 letters are skipped.
See real_sets.py for the files.
"""

import warnings
from functools import partial

import pandas as pd
from real_sets import as_sequences, read_arguments
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import OneHotEncoder
from timing import race

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    DoubtWarning,
    WordLengthSelector,
    make_lags,
)


def compare(name: str, table: pd.DataFrame) -> None:
    data = as_sequences(table)
    X, y, rows = make_lags(**data, n_lags=2, return_indices=True)
    if "group" in table:
        X["group"] = table["group"].to_numpy()[rows]
    columns = OneHotEncoder().fit_transform(X.astype(str))
    ours = partial(
        WordLengthSelector(AdjustedDeBruijnClassifier()).fit_sequence, **data
    )
    theirs = partial(LogisticRegression(max_iter=1000).fit, columns, y.astype(str))
    race(name, ours, "`LogisticRegression`", theirs, rounds=3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DoubtWarning)
    print("| set | ours, ms | peer | peer, ms | speed-up |\n|---|--:|---|--:|--:|")
    for name, table in read_arguments(__doc__):
        if table["letter"].nunique() <= 50:
            compare(name, table)
