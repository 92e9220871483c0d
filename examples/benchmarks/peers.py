"""The classifiers that accuracy.py compares with, each tuned as it would be in use.

A peer is a function from training rows, test rows and a list of settings to the test
rows' chances under each setting. Letters are codes, and a missing lag is -1.
"""

import warnings
from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler


def kneser_ney(X, y, test, settings, n_classes):
    """Interpolated Kneser-Ney, for each pair of an order and a discount."""
    histories = [tuple(row) for row in X.to_numpy()[:, ::-1].tolist()]
    queries = [tuple(row) for row in test.to_numpy()[:, ::-1].tolist()]
    for order in dict.fromkeys(order for order, _ in settings):
        grams = Counter(
            (h[:order], letter) for h, letter in zip(histories, y, strict=True)
        )
        stages = []
        for length in range(order, -1, -1):
            following = defaultdict(dict)
            for (context, letter), count in grams.items():
                following[context][letter] = count
            counts = np.zeros((len(queries), n_classes), dtype=np.float32)
            for row, query in zip(counts, queries, strict=True):
                seen = following.get(query[:length], {})
                row[list(seen)] = list(seen.values())
            stages.append(counts)
            grams = Counter((context[:-1], letter) for context, letter in grams)
        for discount in [discount for each, discount in settings if each == order]:
            chances = np.full((len(queries), n_classes), 1 / n_classes)
            for counts in reversed(stages):
                kept, totals = np.maximum(counts - discount, 0), counts.sum(1)[:, None]
                kept /= np.maximum(totals, 1)
                chances = kept + (1 - kept.sum(1, dtype=float)[:, None]) * chances
            yield chances


def _split_columns(X: pd.DataFrame) -> tuple[list, list]:
    numeric = [
        name for name in X if name.startswith("x_") and X[name].dtype.kind in "fiu"
    ]
    return [name for name in X if name not in numeric], numeric


def _with_unseen_classes(chances, classes, n_rows, n_classes):
    """A class that training lacked gets 1 / (rows + classes), by Laplace's rule."""
    each = 1 / (n_rows + n_classes)
    full = np.full((len(chances), n_classes), each)
    full[:, classes] = (1 - each * (n_classes - len(classes))) * chances[
        :, : len(classes)
    ]
    return full


def logistic(X, y, test, settings, n_classes):
    """Logistic regression on one-hot categories and scaled numbers, for each C."""
    categorical, numeric = _split_columns(X)
    numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
    features = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), categorical), (numbers, numeric)
    )
    train, test = features.fit_transform(X), features.transform(test)
    model = LogisticRegression(max_iter=200, warm_start=True)
    for strength in settings:
        chances = model.set_params(C=strength).fit(train, y).predict_proba(test)
        yield _with_unseen_classes(chances, model.classes_, len(y), n_classes)


def boosting(X, y, test, settings, n_classes):
    """Histogram gradient boosting, for each number of rounds."""
    categorical, numeric = _split_columns(X)
    categorical = [name for name in categorical if X[name].nunique() < 255]
    codes = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=np.nan)
    features = make_column_transformer((codes, categorical), ("passthrough", numeric))
    model = HistGradientBoostingClassifier(
        learning_rate=0.06,
        max_iter=max(settings),
        max_leaf_nodes=15,
        l2_regularization=1.0,
        categorical_features=range(len(categorical)),
        early_stopping=False,
        random_state=0,
    ).fit(features.fit_transform(X), y)
    for rounds, chances in enumerate(
        model.staged_predict_proba(features.transform(test)), 1
    ):
        if rounds in settings:
            yield _with_unseen_classes(chances, model.classes_, len(y), n_classes)


# Each peer's settings, and the most letters that it is run on.
PEERS = {
    "Kneser-Ney": (
        kneser_ney,
        list(product([0, 1, 2, 3, 4, 5, 6, 8, 10], [0.5, 0.75, 0.9])),
        np.inf,
    ),
    "logistic": (logistic, [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3], 300),
    "boosting": (boosting, [5, 10, 20, 30, 45, 70, 100, 150], 50),
}


def tuned(
    name: str, X: pd.DataFrame, y: np.ndarray, test: pd.DataFrame, n_classes: int
):
    """Tune on the last fifth of the training rows, refit on all, and predict."""
    peer, settings, _ = PEERS[name]
    cut = len(y) * 4 // 5
    with warnings.catch_warnings(action="ignore"):  # rare classes, and slow convergence
        losses = [
            -np.log(np.maximum(chances[np.arange(len(y) - cut), y[cut:]], 1e-15)).mean()
            for chances in peer(X[:cut], y[:cut], X[cut:], settings, n_classes)
        ]
        return next(peer(X, y, test, [settings[np.argmin(losses)]], n_classes))
