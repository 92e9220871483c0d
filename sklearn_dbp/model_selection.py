"""Evaluate next-letter predictions without training on the future."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.parallel import Parallel, delayed

from ._estimators.walk_forward import (
    declare_classes,
    needs_no_refits,
    predict_from_running_counts,
)
from ._input.alphabet import MISSING, positions
from ._input.coding import encode
from ._input.containers import as_values, is_pandas
from ._input.rows import check_row_count, read_outcomes, read_weights
from ._parameters import check_integer, check_n_jobs
from ._typing import Array

__all__ = ["neg_log_loss_scorer", "walk_forward_predict"]


def walk_forward_predict(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    min_train_size: int,
    step: int = 1,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Array:
    """Predict each row from a model that was fitted on earlier rows alone.

    :class:`~sklearn_dbp.DeBruijnClassifier` and
    :class:`~sklearn_dbp.WordLengthSelector` need no refits: running counts give the
    same numbers. This package's classifiers are told the alphabet of the whole `y`.
    Any other gives a class zero until it has seen it.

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
    outcomes = read_outcomes(y)
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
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
    estimator = declare_classes(clone(estimator), outcomes.labels)

    if needs_no_refits(estimator):
        cutoffs = first + np.arange(n_rows - first) // step * step
        blocks = [predict_from_running_counts(estimator, X, outcomes, cutoffs)]
    else:
        X = X.tocsr() if hasattr(X, "tocsr") else X
        labels = outcomes.decode()
        blocks = Parallel(n_jobs=n_jobs, verbose=verbose)(
            delayed(_refit_and_predict)(
                clone(estimator), X, labels, cutoff, cutoff + step
            )
            for cutoff in range(first, n_rows, step)
        )
    chances = np.vstack([_columns_for(outcomes.labels, *block) for block in blocks])
    # A declared alphabet may hold classes that y lacks.
    return chances / chances.sum(axis=1, keepdims=True)


def _refit_and_predict(
    estimator: Any, X: Any, y: Array, cutoff: int, stop: int
) -> tuple[Array, Array]:
    rows = X.iloc if is_pandas(X) else X
    estimator.fit(rows[:cutoff], y[:cutoff])
    return estimator.predict_proba(rows[cutoff:stop]), estimator.classes_


def _columns_for(labels: Array, probabilities: Array, classes: Any) -> Array:
    """Pick the column of each label, or zeros for a label that is no class."""
    columns = positions(labels, encode(as_values(classes, "classes_")).decode())
    return np.where(columns == MISSING, 0.0, np.asarray(probabilities)[:, columns])


class _NegLogLossScorer:
    """Minus the mean log loss, finite whichever classes a fold lacks.

    Pass it as ``scoring=``. It matches outcomes to the estimator's ``classes_``, so a
    test fold with one class is fine. No probability counts as less than 2**-52, as in
    scikit-learn, so a class that the training fold lacked costs 36.04 nats a row.
    To give such a class its prior chance instead, declare it in ``alphabet=``.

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

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None
    ) -> float:
        outcomes = read_outcomes(y)
        chances = _columns_for(
            outcomes.labels, estimator.predict_proba(X), estimator.classes_
        )
        check_row_count(len(chances), outcomes)
        of_outcome = chances[np.arange(len(outcomes)), outcomes.codes]
        logs = np.log(np.maximum(of_outcome, np.finfo(np.float64).eps))
        return float(np.average(logs, weights=read_weights(sample_weight, len(logs))))

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for ``sample_weight`` whenever it is routed."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __repr__(self) -> str:
        return "neg_log_loss_scorer"

    def __reduce__(self) -> str:
        # A fitted search holds its scorer, so pickle it by its public name.
        return repr(self)


neg_log_loss_scorer = _NegLogLossScorer()
