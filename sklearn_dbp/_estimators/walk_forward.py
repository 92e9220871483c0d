"""Walk forward with running counts in place of refits."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._counts.words import known_lengths, known_suffixes
from .._input.alphabet import MISSING, positions
from .._input.coding import Coded
from .._input.diagnostics import check_outcomes, warn_of_doubtful_labels
from .._input.rows import LagTable, warn_of_unknown_letters
from .._posterior.dirichlet import point_estimates, prior_counts
from .._posterior.running import RunningCounts
from .._posterior.word_length import longest_default_length
from .._typing import Array
from .classifier import DeBruijnClassifier
from .context_tree import ContextTreeClassifier
from .selector import WordLengthSelector, shares_counts
from .training import read_lags


def declare_classes(estimator: Any, labels: Array) -> Any:
    """Make `labels` the alphabet of a classifier of ours that has none.

    Other meta-estimators than these two may recode ``y``, so they are left alone.
    """
    model = estimator
    while isinstance(model, Pipeline):
        model = model[-1]
    if isinstance(model, WordLengthSelector):
        model = model.set_params(estimator=model._template()).estimator
    if (
        isinstance(model, DeBruijnClassifier | ContextTreeClassifier)
        and model.alphabet is None
    ):
        # Declaring the labels silences these checks in fit.
        check_outcomes(labels, None, "y")
        warn_of_doubtful_labels(labels)
        model.set_params(alphabet=labels)
    return estimator


def needs_no_refits(estimator: Any) -> bool:
    if type(estimator) is WordLengthSelector:
        return shares_counts(estimator)
    return type(estimator) is DeBruijnClassifier


def predict_from_running_counts(
    estimator: Any, X: Any, outcomes: Coded, cutoffs: Array
) -> tuple[Array, Array]:
    """Predict the last rows, each as if fitted on the rows before its cutoff.

    Returns the probabilities and their classes, which `estimator` must declare.
    """
    table = LagTable(X)
    plan = estimator._plan(table.n_columns)
    lags, classes = read_lags(table, outcomes, plan), plan.alphabet
    lags = Coded(known_suffixes(lags.codes), lags.labels).compact()
    among_classes = positions(lags.labels, classes) != MISSING
    letters = classes if among_classes.all() else lags.labels
    suffixes = lags.codes_in(letters)
    running = RunningCounts(
        suffixes, outcomes.codes_in(classes), len(letters), len(classes), cutoffs
    )

    if isinstance(estimator, WordLengthSelector):
        model = estimator._template()
        lengths, weights = _weigh_candidates(estimator, running, letters, classes)
    else:
        model = estimator
        lengths, weights = np.array([plan.depth]), np.ones((len(cutoffs), 1))

    predicted = suffixes[:, -len(cutoffs) :]
    if not among_classes.all():
        predicted = _hide_unseen_letters(lags, among_classes, cutoffs)
    usable = known_lengths(predicted)
    observed, result = np.zeros((2, len(cutoffs), len(classes)))
    for length in range(lengths.max() + 1):
        # A row whose known suffix is shorter keeps the counts of that suffix.
        observed[usable >= length] = running.following(length)[usable >= length]
        for weight in weights.T[lengths == length]:
            alpha = model._pseudo_counts(letters, classes, length)
            prior = prior_counts(alpha, predicted[:length], len(letters))
            result += weight[:, None] * point_estimates(observed, prior, model.estimate)
    return result, classes


def _weigh_candidates(
    selector: WordLengthSelector, running: RunningCounts, letters: Array, classes: Array
) -> tuple[Array, Array]:
    """Return the candidates, and the weight of each in each prediction."""
    rule = selector._rule()
    lengths, allowed = rule.lengths, np.array(True)
    if lengths is None:
        longest = longest_default_length(
            running.n_complete_words(), running.cutoffs[:, None]
        )
        lengths = np.arange(longest.max() + 1)
        allowed = lengths <= longest[:, None]
    alphas = [selector._template()._pseudo_counts(letters, classes, m) for m in lengths]
    posterior, best = rule.weigh(lengths, running.scores(lengths, alphas), allowed)
    return lengths, posterior if selector.average else np.eye(len(lengths))[best]


def _hide_unseen_letters(lags: Coded, among_classes: Array, cutoffs: Array) -> Array:
    """Return the predicted rows' suffixes, up to any letter a refit would not know.

    The classes are the letters until ``X`` shows another one. From then on, only
    those seen in ``X`` are.
    """
    first_row = np.full(len(lags.labels) + 1, lags.shape[1])
    np.minimum.at(
        first_row, lags.codes, np.broadcast_to(np.arange(lags.shape[1]), lags.shape)
    )
    predicted = lags.codes[:, -len(cutoffs) :]
    has_own_letters = first_row[:-1][~among_classes].min() < cutoffs
    known = np.where(
        has_own_letters, first_row[predicted] < cutoffs, among_classes[predicted]
    )
    unseen = predicted[~known & (predicted != MISSING)]
    warn_of_unknown_letters(
        lags.labels[np.unique(unseen)], lags.labels[first_row[:-1] < cutoffs[0]]
    )
    return known_suffixes(np.where(known, predicted, MISSING))
