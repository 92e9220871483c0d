"""Fit one model for each word length, and read their scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._counts.counts import Counts
from .._counts.training import Training
from .._posterior.word_length import Scores
from .._typing import Array


def fit_from_counts(
    template: Any, lengths: Array, training: Training, like: Any
) -> list[Any]:
    """Give each candidate its share of the one count."""
    settings, models = clone(template).get_params(deep=False), []
    for length in lengths.tolist():
        # Far quicker than a clone for each, and the settings are never altered.
        model = type(template)(**{**settings, "word_length": length})
        shorter = replace(training, counts=training.counts.shorten(length))
        models.append(model.__dbp_fit__(shorter, like))
    return models


def fit_one_by_one(
    template: Any,
    lengths: Array,
    fit: Callable[[Any], Any],
    n_jobs: int | None,
    patience: int | None = None,
) -> list[Any]:
    """Call `fit` on a clone for each length, until `patience` in a row have lost."""
    clones = [clone(template).set_params(word_length=m) for m in lengths.tolist()]
    models: list[Any] = []
    while len(models) < len(clones):
        # Those that must be tried whatever their scores can run side by side.
        stop = len(clones)
        if patience is not None:
            evidences = [model.log_evidence_ for model in models]
            stop = int(np.argmax(evidences or [0])) + patience + 1
        if not (batch := clones[len(models) : stop]):
            break
        models += Parallel(n_jobs=n_jobs)(delayed(fit)(model) for model in batch)
    return models


def read_scores(models: Sequence[Any], counts: Counts, criterion: str) -> Scores:
    def gather(name: str) -> Array:
        if not hasattr(models[0], name):
            raise TypeError(
                f"{type(models[0]).__name__} sets no {name}, which "
                f"criterion={criterion!r} needs. Use another criterion, or "
                "GridSearchCV."
            )
        return np.array([getattr(model, name) for model in models])

    return Scores(
        gather("log_evidence_"),
        np.empty(0) if criterion == "bayes_factor" else gather("log_likelihood_"),
        np.array([counts.levels[x.word_length].cells.n_contexts for x in models]),
        len(models[0].classes_),
        counts.weights.sum(),
    )
