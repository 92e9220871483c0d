"""Fit one model for each word length, and read their scores."""

from collections.abc import Iterable, Iterator, Sequence
from inspect import signature
from operator import methodcaller
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._arrays import Array
from .._counts.counting import safe_to_send
from .._counts.counts import Counts
from .._counts.data import Call
from .._posterior.word_length import Scores
from .base import overrides
from .letter_classifier import LetterClassifier

_FITTING_METHODS = ("fit", "fit_sequence", "partial_fit", "partial_fit_sequence")
# An estimator of the user's may not take these, so they are passed only when given.
_RARER_OPTIONS = ("covariates", "missing", "sample_weight")


def can_share(template: Any) -> bool:
    """Whether candidates can be fitted from the selector's one reading of the data."""
    is_ours = isinstance(template, LetterClassifier)
    return is_ours and not overrides(template, *_FITTING_METHODS)


def takes_covariates(template: Any) -> bool:
    fit = getattr(template, "fit_sequence", None)
    names = () if fit is None else signature(fit).parameters
    return "covariates" in names or "kwargs" in names


def refit_each(
    template: Any, lengths: Array, call: Call, n_jobs: int | None, may_stop: bool
) -> Iterator[Any]:
    """Repeat the user's call on a clone for each length."""
    if not hasattr(template, call.method):
        raise TypeError(
            f"estimator={template!r} has no {call.method}. Call "
            "fit(*make_lags(sequence)) instead."
        )

    options = {
        name: safe_to_send(value)
        for name, value in call.options.items()
        if value is not None or name not in _RARER_OPTIONS
    }
    fit = methodcaller(call.method, *map(safe_to_send, call.data), **options)

    # A search that may stop early must fit its candidates one at a time.
    clones = (clone(template).set_params(word_length=m) for m in lengths.tolist())
    if may_stop:
        return map(fit, clones)
    return iter(Parallel(n_jobs=n_jobs)(delayed(fit)(model) for model in clones))


def reported(models: Iterable[Any]) -> Iterator[Any]:
    """Print a line for each model as it is fitted."""
    start = perf_counter()
    for model in models:
        evidence = getattr(model, "log_evidence_", np.nan)
        print(
            f"[WordLengthSelector] m={model.word_length}: log evidence "
            f"{evidence:,.3f}, in {perf_counter() - start:.2f} s",
            flush=True,
        )
        yield model
        start = perf_counter()


def read_scores(models: Sequence[Any], counts: Counts, criterion: str) -> Scores:
    def gather(name: str) -> Array:
        if not hasattr(models[0], name):
            raise TypeError(
                f"{type(models[0]).__name__} sets no {name}, which "
                f"criterion={criterion!r} needs. Use another criterion, or "
                "GridSearchCV."
            )
        return np.array([getattr(model, name) for model in models])

    needs_likelihood = criterion != "bayes_factor"
    levels = [counts.levels[model.word_length] for model in models]
    return Scores(
        log_evidence=gather("log_evidence_"),
        log_likelihood=gather("log_likelihood_") if needs_likelihood else np.empty(0),
        n_contexts=np.array([level.cells.n_contexts for level in levels]),
        n_classes=len(models[0].classes_),
        n_rows=counts.weights.sum(),
    )
