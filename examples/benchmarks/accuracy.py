"""Compare next-letter log loss with other classifiers, on real sequences.

    python examples/benchmarks/accuracy.py [FILE.csv[:COLUMN] ...]

It runs on the bundled sets, and on one column of each file: by default the last. A
file has a header and its rows in time order, and an empty cell is a missing letter.

Protocol: 10 lags, complete rows, TimeSeriesSplit(5), and the log loss pooled over the
folds. Our classifiers are told the alphabet. A peer cannot be, so where its training
fold lacks a class, it is given that class at 1 / (rows + classes), by Laplace's rule.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import TimeSeriesSplit

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp.datasets import load_boat_race, load_seattle_rain

PEERS = ("logistic", "logistic CV", "boosting", "exact mixture")


def read_column(argument: str) -> tuple[str, pd.Series]:
    name, _, column = (
        (argument, "", "") if Path(argument).exists() else argument.rpartition(":")
    )
    # In a file of one column, a missing letter is a blank line.
    table = pd.read_csv(name or argument, skip_blank_lines=False)
    if column and column not in table:
        raise ValueError(f"no column {column!r}: choose from {list(table)}")
    return Path(name).stem, table[column or table.columns[-1]]


def pooled_loss(model, X: np.ndarray, y: np.ndarray, n_classes: int) -> float:
    losses = []
    for train, test in TimeSeriesSplit(5).split(X):
        with warnings.catch_warnings(action="ignore"):  # the peers' rare classes
            fitted = clone(model).fit(X[train], y[train])
        absent = 1 / (len(train) + n_classes)
        chances = np.full((len(test), n_classes), absent)
        n_known = len(fitted.classes_)
        share = 1 - absent * (n_classes - n_known)
        chances[:, fitted.classes_] = share * fitted.predict_proba(X[test])
        losses.append(
            -np.log(np.maximum(chances[np.arange(len(test)), y[test]], 1e-15))
        )
    return float(np.concatenate(losses).mean())


def compare(sequence) -> tuple[int, int, dict[str, float]]:
    lags, outcomes = make_lags(sequence, 10, drop_incomplete=True)
    labels, codes = np.unique(np.column_stack([lags, outcomes]), return_inverse=True)
    codes, alphabet = codes.reshape(len(outcomes), -1), range(len(labels))
    X, y = codes[:, :-1], codes[:, -1]
    one_hot = np.eye(len(labels))[X].reshape(len(X), -1)
    models = {
        "logistic": (LogisticRegression(max_iter=1000), one_hot),
        "logistic CV": (
            LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000),
            one_hot,
        ),
        "boosting": (HistGradientBoostingClassifier(random_state=0), X),
        "exact mixture": (ContextTreeClassifier(shrinkage=None, alphabet=alphabet), X),
        "selector": (WordLengthSelector(DeBruijnClassifier(alphabet=alphabet)), X),
        "default tree": (ContextTreeClassifier(alphabet=alphabet), X),
    }
    losses = {}
    for name, (model, features) in models.items():
        try:
            losses[name] = pooled_loss(model, features, y, len(labels))
        except ValueError as error:
            if name not in PEERS:
                raise
            warnings.warn(f"{name} could not be fitted: {error}", stacklevel=1)
            losses[name] = math.nan
    return len(y), len(labels), losses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", metavar="FILE.csv[:COLUMN]")
    sets = [
        ("boat_race", load_boat_race().sequence),
        ("seattle_rain", load_seattle_rain().sequence),
    ]
    for argument in parser.parse_args().files:
        try:
            sets.append(read_column(argument))
        except (OSError, ValueError) as error:
            parser.error(f"{argument}: {error}")

    print(
        "| set | rows | letters", *PEERS, "selector | default tree | ratio |", sep=" | "
    )
    print("|---|" + "--:|" * 9)
    ratios = []
    for name, sequence in sets:
        try:
            n_rows, n_letters, losses = compare(sequence)
        except ValueError as error:
            parser.error(f"{name}: {error}")
        ratios.append(
            losses["default tree"] / np.nanmin([losses[peer] for peer in PEERS])
        )
        cells = " | ".join(f"{loss:.4f}" for loss in losses.values())
        print(
            f"| {name} | {n_rows:,} | {n_letters} | {cells} | {ratios[-1]:.3f} |",
            flush=True,
        )
    print(
        f"\nDefault tree over the best peer: geometric mean "
        f"{np.exp(np.mean(np.log(ratios))):.4f}, worst {max(ratios):.4f}"
    )


if __name__ == "__main__":
    main()
