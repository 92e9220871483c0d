"""Compare next-letter log loss with tuned peers, on real sequences.

    python examples/benchmarks/accuracy.py [FILE.csv ...]

With no files it runs on the bundled sets. See real_sets.py for the files.

Protocol: 10 lags, every row, and the log loss pooled over TimeSeriesSplit(5). Our
models are told the alphabet and are not tuned. The peers are in peers.py. With
covariates, every model is also given the group and the time. A second run removes a
tenth of each set's letters at random, and compares the models on the lags alone.
"""

import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from peers import PEERS, tuned
from real_sets import as_sequences, read_arguments
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp.datasets import load_boat_race, load_seattle_rain


def pooled_loss(predict, X: pd.DataFrame, y: np.ndarray) -> float:
    losses = []
    for train, test in TimeSeriesSplit(5).split(X):
        chances = predict(X.iloc[train], y[train], X.iloc[test])
        losses.append(
            -np.log(np.maximum(chances[np.arange(len(test)), y[test]], 1e-15))
        )
    return float(np.concatenate(losses).mean())


def ours(model):
    return lambda X, y, test: clone(model).fit(X, y).predict_proba(test)


def compare(table: pd.DataFrame) -> tuple[str, dict[str, float], dict[str, float]]:
    """Return the size, the losses on lags, and those with the covariates too."""
    # Number the letters first: beside a missing lag, True would turn into 1.0.
    codes = pd.Series(pd.factorize(table["letter"], sort=True)[0], table.index)
    data = as_sequences(table.assign(letter=codes.where(codes >= 0)))
    lags, outcomes, rows = make_lags(**data, return_indices=True)
    labels, y = np.unique(outcomes, return_inverse=True)
    X = lags.apply(pd.Index(labels).get_indexer).reset_index(drop=True)
    alphabet, gappy = range(len(labels)), X.where(X >= 0)

    def peers(names, features):
        return {
            name: pooled_loss(partial(tuned, name, n_classes=len(labels)), features, y)
            if len(labels) <= PEERS[name][2]
            else np.nan
            for name in names
        }

    plain = WordLengthSelector(DeBruijnClassifier(alphabet=alphabet))
    on_lags = {
        **peers(PEERS, X),
        "selector": pooled_loss(ours(plain), gappy, y),
        "tree": pooled_loss(ours(ContextTreeClassifier(alphabet=alphabet)), gappy, y),
    }
    covariates, with_covariates = [name for name in table if name.startswith("x_")], {}
    if covariates:
        group = ["group"] if "group" in table else []
        # A single sequence with no time column has its rows' places as its times.
        timed = table.assign(x_time=table.get("time", np.arange(len(table))))
        side = timed[[*covariates, *group, "x_time"]].iloc[rows].reset_index(drop=True)
        adjusted = AdjustedDeBruijnClassifier(
            covariates=covariates, group=group, time="x_time", alphabet=alphabet
        )
        selector = WordLengthSelector(adjusted, average=True)
        with_covariates = {
            **peers(["logistic", "boosting"], X.join(side)),
            "adjusted": pooled_loss(ours(selector), gappy.join(side), y),
        }
    return f"{len(y):,} | {len(labels):,}", on_lags, with_covariates


def row(*cells) -> str:
    texts = (
        f"{x:.4f}".replace("nan", "") if isinstance(x, float) else x for x in cells
    )
    return f"| {' | '.join(texts)} |"


def with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    is_kept = np.random.default_rng(0).random(len(table)) >= 0.1
    table = table.assign(letter=table["letter"].where(is_kept))
    return table[[name for name in table if not name.startswith("x_")]]


def main() -> None:
    bundled = {"boat_race": load_boat_race(), "seattle_rain": load_seattle_rain()}
    sets = read_arguments(__doc__) or [
        (k, pd.DataFrame({"letter": v.sequence})) for k, v in bundled.items()
    ]

    report(sets)
    print("\nWith a tenth of the letters removed:\n")
    report([(name, with_gaps(table)) for name, table in sets])


def report(sets: list[tuple[str, pd.DataFrame]]) -> None:
    print(row("set", "rows", "letters", *PEERS, "selector", "tree", "tree / best peer"))
    print("|---|" + "--:|" * 8)
    ratios, second_table = defaultdict(list), []
    for name, table in sets:
        try:
            size, losses, side = compare(table)
        except ValueError as error:
            raise SystemExit(f"{name}: {error}") from None
        ratio = losses["tree"] / np.nanmin([losses[peer] for peer in PEERS])
        ratios["tree / best peer"].append(ratio)
        ratios["selector / best peer"].append(
            ratio * losses["selector"] / losses["tree"]
        )
        print(row(name, size, *losses.values(), f"{ratio:.3f}"), flush=True)
        if side:
            second_table.append(row(name, *side.values()))
            for peer in "logistic", "boosting":
                ratios[f"adjusted / {peer}"].append(side["adjusted"] / side[peer])
    if second_table:
        header = row("with covariates", "logistic", "boosting", "adjusted")
        print("", header, "|---|--:|--:|--:|", *second_table, sep="\n")
    print("", row("ratio", "geometric mean", "worst"), "|---|--:|--:|", sep="\n")
    for name, values in ratios.items():
        print(
            row(
                name,
                float(np.exp(np.nanmean(np.log(values)))),
                float(np.nanmax(values)),
            )
        )


if __name__ == "__main__":
    # The first fold of a short panel holds nothing but first letters.
    warnings.filterwarnings("ignore", "The data hold no complete word")
    main()
