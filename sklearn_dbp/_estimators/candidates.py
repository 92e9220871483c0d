"""Score one model for each word length: from shared counts, or by fitting each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._counts.table import Counts
from .._posterior.dirichlet import log_evidence, max_log_likelihood
from .._posterior.word_length import Scores
from .._typing import Array
from .classifier import DeBruijnClassifier
from .training import Training


@dataclass(frozen=True)
class Candidates:
    scores: Scores
    fitted: Callable[[int], Any]  # by position; most are never asked for


def from_shared_counts(
    template: DeBruijnClassifier,
    lengths: Array,
    training: Training,
    features: dict[str, Any],
) -> Candidates:
    levels = _levels(training.counts, lengths)
    evidences = [
        log_evidence(
            each, template._pseudo_counts(each.letters, each.classes, each.depth)
        )
        for each in levels
    ]

    def fitted(position: int) -> DeBruijnClassifier:
        model = _with_length(template, lengths[position])
        model.__dict__.update(features)
        model._adopt(replace(training, counts=levels[position]))
        return model

    likelihoods = [max_log_likelihood(level) for level in levels]
    return Candidates(_scores(levels, evidences, likelihoods), fitted)


def from_separate_fits(
    template: Any,
    lengths: Array,
    counts: Counts,
    fit: Callable[[Any], Any],
    criterion: str,
    n_jobs: int | None,
) -> Candidates:
    """Call `fit` on each clone, as an estimator of unknown workings needs."""
    models = Parallel(n_jobs=n_jobs)(
        delayed(fit)(_with_length(template, m)) for m in lengths
    )

    def gather(name: str) -> list[float]:
        if not hasattr(models[0], name):
            raise TypeError(
                f"estimator={template!r} sets no {name}, which criterion={criterion!r} "
                "needs. Use GridSearchCV for it."
            )
        return [getattr(model, name) for model in models]

    likelihoods = [] if criterion == "bayes_factor" else gather("log_likelihood_")
    scores = _scores(_levels(counts, lengths), gather("log_evidence_"), likelihoods)
    return Candidates(scores, models.__getitem__)


def _with_length(template: Any, length: int) -> Any:
    return clone(template).set_params(word_length=int(length))


def _levels(counts: Counts, lengths: Array) -> list[Counts]:
    """Return each length's counts, summing from the longest word down."""
    levels = {}
    for length in sorted(lengths.tolist(), reverse=True):
        levels[length] = counts = counts.shorten(length)
    return [levels[length] for length in lengths.tolist()]


def _scores(
    levels: list[Counts], evidences: list[float], likelihoods: list[float]
) -> Scores:
    n_parameters = [level.n_contexts * (len(level.classes) - 1) for level in levels]
    return Scores(
        np.array(evidences),
        np.array(likelihoods),
        np.array(n_parameters),
        levels[0].weights.sum(),
    )
