"""Evaluate next-letter predictions without training on the future."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from operator import methodcaller
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array, rows_of_each
from ._counts.counting import safe_to_send
from ._counts.rows import Rows
from ._estimators.base import overrides
from ._estimators.classifier import DeBruijnClassifier
from ._estimators.letter_classifier import LetterClassifier, predict_in_parts
from ._estimators.selector import WordLengthSelector, template_of
from ._forecasting.queries import settle_ties
from ._forecasting.walk_forward import GAPS, PRIOR, Plan, WalkForward, checkpoints
from ._input.labels.alphabet import MISSING, positions
from ._input.labels.checks import check_outcomes, warn_of_doubtful_labels
from ._input.labels.coding import encode
from ._input.readers import read_column, row_slicer
from ._input.readers.column import Frame
from ._input.tables import check_row_count, read_outcomes, read_rows
from ._input.time.times import read_times
from ._input.weights import read_row_weights
from ._limits import require_memory
from ._parameters import check_integer, check_n_jobs, is_auto
from ._posterior.backoff.learnt_prior import LearntPrior

__all__ = ["neg_log_loss_scorer", "walk_forward_predict"]


def walk_forward_predict(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    min_train_size: int,
    step: int = 1,
    time: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Array:
    """Predict each row from a model that was fitted on earlier rows alone.

    :class:`~sklearn_dbp.DeBruijnClassifier` and
    :class:`~sklearn_dbp.WordLengthSelector` keep running counts. With a fixed ``alpha``
    and no gaps, those give the same numbers as refits. The default prior of three or
    more classes, and the handling of gaps, are learnt again whenever the rows have
    grown by 4% and 12%. ``alpha="auto"`` and all other estimators are refitted at each
    step. This package's classifiers are told the alphabet of the whole `y`. Any other
    gives a class zero until it has seen it.

    Parameters
    ----------
    estimator : classifier
        Any classifier with ``predict_proba``. It is cloned, not changed.
    X : array-like of shape (n_samples, n_features)
        The rows, in time order.
    y : array-like of shape (n_samples,)
        The outcomes.
    min_train_size : int
        The number of rows in the first fit.
    step : int, default=1
        The number of rows between fits.
    time : array-like of shape (n_samples,), default=None
        The time of each row. Rows of one time are then never split: all are predicted
        from earlier times alone, even if that leaves fewer than `min_train_size` rows.
    n_jobs : int, default=None
        The number of joblib workers for the refits.
    verbose : int, default=0
        If positive, report the progress of the refits.

    Returns
    -------
    ndarray of shape (n_samples - min_train_size, n_classes)
        The probabilities, with a column for each sorted class of the whole `y`.

    Examples
    --------
    >>> from sklearn_dbp import DeBruijnClassifier, make_lags
    >>> from sklearn_dbp.model_selection import walk_forward_predict
    >>> X, y = make_lags([0, 1, 0, 1, 0, 1], n_lags=1)
    >>> walk_forward_predict(DeBruijnClassifier(1), X, y, min_train_size=3).round(2)
    array([[0.33, 0.67],
           [0.67, 0.33],
           [0.25, 0.75]])
    """
    first = check_integer(min_train_size, "min_train_size", minimum=1)
    step = check_integer(step, "step", minimum=1)
    check_n_jobs(n_jobs)

    outcomes = read_outcomes(y)[0]
    n_rows, take_rows = row_slicer(X)
    check_row_count(n_rows, outcomes)
    if first >= n_rows:
        raise ValueError(
            f"min_train_size={first} leaves none of the {n_rows} rows to predict. Pass "
            "a smaller number."
        )
    if not hasattr(estimator, "predict_proba"):
        raise TypeError(
            f"estimator={estimator!r} has no predict_proba. Pass a classifier that "
            "gives probabilities, or wrap it in CalibratedClassifierCV."
        )
    require_memory(
        64 * (n_rows - first) * len(outcomes.labels),
        f"Predicting {n_rows - first:,} rows and {len(outcomes.labels):,} classes",
        "Raise min_train_size, or use cross_val_score with TimeSeriesSplit.",
    )

    estimator = clone(estimator)
    labels = outcomes.decode()
    _declare_classes(estimator, outcomes.labels)
    cutoffs = _cutoffs(n_rows, first, step, time)

    if (walked := _walk_without_refits(estimator, X, labels, cutoffs)) is not None:
        blocks = [walked]
    else:
        refits = _refits(estimator, take_rows, labels, cutoffs)
        blocks = Parallel(n_jobs=n_jobs, verbose=verbose)(refits)

    proba = np.vstack([_columns_for(outcomes.labels, *block) for block in blocks])
    # A declared alphabet may hold classes that y lacks.
    return settle_ties(proba / proba.sum(axis=1, keepdims=True))


def _cutoffs(n_rows: int, first: int, step: int, time: Any) -> Array:
    """Return how many rows the model of each predicted row is fitted on."""
    if time is None:
        return first + np.arange(n_rows - first) // step * step

    ranks = read_times(read_column(time, "time")).ranks
    if len(ranks) != n_rows:
        raise ValueError(
            f"time has {len(ranks)} entries, but X has {n_rows} rows. Pass one for "
            "each row, picked out with the indices that make_lags can return."
        )
    if (backward := np.flatnonzero(ranks[1:] < ranks[:-1])).size:
        raise ValueError(
            f"time goes back at row {backward[0] + 1}. Sort X, y and time by time."
        )

    # A cutoff falls at the first row of a time.
    time_starts = np.searchsorted(ranks, ranks)
    if time_starts[first] == 0:
        raise ValueError(
            f"min_train_size={first} ends within the first time, which leaves nothing "
            f"to train on. Pass at least {np.count_nonzero(ranks == 0)}."
        )
    rows_on = np.maximum(time_starts[first:] - first, 0)
    return time_starts[first + rows_on // step * step]


def _refits(estimator: Any, take_rows: Any, y: Array, cutoffs: Array) -> Iterator[Any]:
    """Yield a job for each distinct cutoff, which predicts the rows that have it."""
    distinct, starts = np.unique(cutoffs, return_index=True)
    first = len(y) - len(cutoffs)
    spans = pairwise([*(first + starts).tolist(), len(y)])

    for cutoff, span in zip(distinct.tolist(), spans, strict=True):
        yield delayed(_refit_and_predict)(
            clone(estimator),
            safe_to_send(take_rows(slice(cutoff))),
            y[:cutoff],
            safe_to_send(take_rows(slice(*span))),
        )


def _refit_and_predict(
    estimator: Any, X: Any, y: Array, next_rows: Any
) -> tuple[Array, Array]:
    estimator.fit(X, y)
    return estimator.predict_proba(next_rows), estimator.classes_


def _class_columns(labels: Array, classes: Any) -> Array:
    letters = read_column(classes, "classes_").letters()
    return positions(labels, encode(letters).decode())


def _columns_for(labels: Array, probabilities: Array, classes: Any) -> Array:
    """Pick the column of each label, or zeros for a label that is no class."""
    columns = _class_columns(labels, classes)
    return np.where(columns == MISSING, 0.0, np.asarray(probabilities)[:, columns])


class _NegLogLossScorer:
    """Minus the mean log loss, finite whichever classes a fold lacks.

    Pass it as ``scoring=``. It matches outcomes to the estimator's ``classes_``, so a
    test fold with one class is fine. No probability counts as less than 2**-52, as in
    scikit-learn, so a class that the training fold lacked costs 36.04 nats a row.
    To give such a class its prior probability instead, declare it in ``alphabet=``.

    Examples
    --------
    >>> from sklearn.model_selection import TimeSeriesSplit, cross_val_score
    >>> from sklearn_dbp import DeBruijnClassifier, make_lags
    >>> from sklearn_dbp.model_selection import neg_log_loss_scorer
    >>> X, y = make_lags("0101101000000", n_lags=1)
    >>> model, cv = DeBruijnClassifier(1), TimeSeriesSplit(2)
    >>> cross_val_score(model, X, y, cv=cv, scoring=neg_log_loss_scorer).round(3)
    array([-0.765, -1.099])
    """

    __name__ = "neg_log_loss"  # which scikit-learn's displays put on their axes

    def __init__(self, weight_request: bool | str | None = True) -> None:
        self._weight_request = weight_request

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None
    ) -> float:
        outcomes = read_outcomes(y)[0]
        check_row_count(row_slicer(X)[0], outcomes)
        if not hasattr(estimator, "classes_"):
            check_is_fitted(estimator)

        columns = _class_columns(outcomes.labels, estimator.classes_)[outcomes.codes]
        observed = np.empty(len(columns))
        for rows, proba in predict_in_parts(estimator, X):
            observed[rows] = proba[np.arange(len(proba)), columns[rows]]
        observed[columns == MISSING] = 0

        logs = np.log(np.maximum(observed, np.finfo(np.float64).eps))
        weights = read_row_weights(sample_weight, len(logs))
        return float(np.average(logs, weights=weights))

    def set_score_request(self, *, sample_weight: Any) -> _NegLogLossScorer:
        """Return a scorer that makes this request. The shared one never changes."""
        return _NegLogLossScorer(sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for ``sample_weight`` whenever it is routed."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # A weighted search with several metrics asks this of each, with no fallback.
        return True

    def __repr__(self) -> str:
        return "neg_log_loss_scorer"

    def __reduce__(self) -> Any:
        # A fitted search holds its scorer, so pickle it by its public name.
        if self is neg_log_loss_scorer:
            return repr(self)
        request = methodcaller("set_score_request", sample_weight=self._weight_request)
        return request, (neg_log_loss_scorer,)


neg_log_loss_scorer = _NegLogLossScorer()


def _declare_classes(estimator: Any, labels: Array) -> None:
    """Give one of our classifiers these labels as its alphabet, unless it has one."""
    # Other meta-estimators than a pipeline may recode y, so they are left alone.
    while hasattr(estimator, "steps"):
        estimator = estimator.steps[-1][1]
    if isinstance(estimator, WordLengthSelector):
        estimator.estimator = template_of(estimator)
        estimator = estimator.estimator

    if isinstance(estimator, LetterClassifier) and "alphabet" in estimator.get_params():
        settings = estimator._reading_settings()
        if settings.alphabet is None:
            # Declaring the labels silences these checks in fit.
            check_outcomes(labels, None, "y", settings.advice)
            warn_of_doubtful_labels(labels, settings.advice)
            estimator.set_params(alphabet=labels)


def _walk_without_refits(
    estimator: Any, X: Any, y: Array, cutoffs: Array
) -> tuple[Array, Array] | None:
    """Return the probabilities and their classes, or None if running counts cannot."""
    selects = isinstance(estimator, WordLengthSelector)
    model = template_of(estimator) if selects else estimator
    if not isinstance(model, DeBruijnClassifier) or is_auto(model.alpha):
        return None
    methods = "fit", "partial_fit", "predict_proba", "_estimate"
    if overrides(estimator, *methods) or overrides(model, *methods):
        return None

    frame = read_rows(X)
    settings = estimator._reading_settings()
    depth = estimator._depth(frame.shape[1])
    require_memory(
        100 * len(frame) * depth,
        f"Walking forward over {len(frame):,} rows with words of up to {depth:,} "
        "letters",
        "Use shorter words, or fewer rows.",
    )

    histories = settings.histories(frame).by_names()
    rows = Rows.from_table(histories, y, None, depth, settings)
    classes = rows.outcomes.labels if settings.alphabet is None else settings.alphabet
    prior = model._prior(len(classes))
    walk = WalkForward(rows, classes, cutoffs, prior, settings.advice)

    if isinstance(prior, LearntPrior):
        if prior.estimate != "mean" or walk.letters is not classes:
            return None
        proba = np.empty((len(cutoffs), len(classes)))
        wanted = np.arange(len(cutoffs))
        for own, found in _from_checkpoints(
            estimator, frame, y, cutoffs, wanted, PRIOR
        ):
            posterior = getattr(estimator, "best_estimator_", estimator)._predictor
            proba[own] = walk.updated(found, own, posterior)
        return proba, classes

    lengths = np.array([depth])
    weights = np.ones((len(cutoffs), 1))
    if selects:
        lengths, posterior, best = walk.weigh(estimator._rule())
        weights = posterior if estimator.average else np.eye(len(lengths))[best]

    proba = walk.predict(lengths, weights)
    wanted = np.flatnonzero(walk.near_gaps(np.max(lengths * (weights > 0), axis=1)))
    for own, found in _from_checkpoints(estimator, frame, y, cutoffs, wanted, GAPS):
        proba[own] = found
    return proba, classes


def _from_checkpoints(
    estimator: Any, frame: Frame, y: Array, cutoffs: Array, wanted: Array, plan: Plan
) -> Iterator[tuple[Array, Array]]:
    """Stream the rows into the `estimator`, and yield its predictions on the way."""
    first = len(y) - len(cutoffs)
    stops = checkpoints(cutoffs[wanted], plan) if len(wanted) else wanted

    start = 0
    for alike in rows_of_each(stops):
        new = slice(start, int(stops[alike[0]]))
        estimator.partial_fit(frame.take_rows(new), y[new])
        start = new.stop

        # The rows between are predicted too, or these might pass for padded ones.
        own = wanted[alike]
        span = frame.take_rows(slice(first + own[0], first + own[-1] + 1))
        yield own, estimator.predict_proba(span)[own - own[0]]
