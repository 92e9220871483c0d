"""Halve and double each statistical constant, and see what changes on real sequences.

    python examples/benchmarks/sensitivity.py FILE.csv ...

Each model is fitted to the first 4,000 rows of each file, or to four fifths of a
shorter one, and scored on the quarter as many that follow. A row of the table counts
the files whose m or doubts change either way, and gives the largest change in log loss.
The adjusted model takes the files of up to six letters. This script is for developers:
it patches private modules. See real_sets.py for the files.
"""

import warnings
from importlib import import_module
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_sets import as_sequences, read_arguments
from sklearn.base import clone

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    WordLengthSelector,
)
from sklearn_dbp._posterior.backoff import hyperparameters

ADJUSTED = WordLengthSelector(AdjustedDeBruijnClassifier())
LEARNT = WordLengthSelector(DeBruijnClassifier(alpha="auto"), word_lengths=range(5))
MODELS = {
    "_adjusted.constants": [ADJUSTED],
    "_posterior.backoff.constants": [LEARNT],
    "_posterior.tree.constants": [ContextTreeClassifier()],
    "_diagnostics.thresholds": [WordLengthSelector(), ADJUSTED],
}


def outcome(model, table: pd.DataFrame) -> tuple:
    """Return the chosen m, the first words of each doubt, and the held-out loss."""
    n_fitted = min(4000, len(table) * 4 // 5)
    parts = table[:n_fitted], table[: n_fitted * 5 // 4]
    data = [as_sequences(part) for part in parts]
    covariates = [name for name in table if name.startswith("x_")]
    if covariates and model is ADJUSTED:
        for arguments, part in zip(data, parts, strict=True):
            arguments["covariates"] = part[covariates]
    fitted = clone(model).fit_sequence(**data[0])
    before, after = (fitted.score_sequences(**each).sum() for each in data)
    doubts = [doubt.split()[:4] for doubt in getattr(fitted, "doubts_", [])]
    return getattr(fitted, "best_word_length_", None), doubts, before - after


def scaled(value, factor: float):
    if isinstance(value, dict):
        return {key: scaled(each, factor) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    return type(value)(value * factor)


def run(path: str, changes: dict, tables: list[pd.DataFrame]) -> list[tuple]:
    hyperparameters._prior.cache_clear()
    module = import_module(f"sklearn_dbp.{path}")
    with (
        mock.patch.dict(vars(module), changes),
        warnings.catch_warnings(action="ignore"),
    ):
        return [
            outcome(model, table)
            for model in MODELS[path]
            for table in tables
            if model is not ADJUSTED or table.letter.nunique() <= 6
        ]


def main() -> None:
    tables = [table for _, table in read_arguments(__doc__)]
    print("| constant | fits | m changes | doubts change | log loss changes by |")
    print("|---|--:|--:|--:|--:|")
    for path in MODELS:
        usual = run(path, {}, tables)
        constants = vars(import_module(f"sklearn_dbp.{path}"))
        for name in filter(str.isupper, list(constants)):
            runs = Parallel(n_jobs=2)(
                delayed(run)(path, {name: scaled(constants[name], factor)}, tables)
                for factor in (0.5, 2)
            )
            lengths, doubts = (
                sum(
                    not x[j] == y[j] == z[j]
                    for x, y, z in zip(usual, *runs, strict=True)
                )
                for j in (0, 1)
            )
            losses = np.array([[x[2] for x in each] for each in (usual, *runs)])
            change = np.abs(losses / losses[0] - 1).max()
            print(
                f"| {name} | {len(usual)} | {lengths} | {doubts} | {change:.2%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
