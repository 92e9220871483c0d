"""What each lag says on its own, and how much each should count."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.sparse import csr_matrix
from scipy.special import softmax

from ..._arrays import Array
from ..._counts.cells import Cells
from ..._input.labels.alphabet import MISSING
from ..backoff.held_out import HeldOut
from . import constants
from .posterior import TreePosterior


def lag_terms(
    tree: TreePosterior, strength: float, suffixes: Array, held: HeldOut | None
) -> Iterator[tuple[Array, Array]]:
    """Yield each lag's effect, then each lag's repeat, leaving out any `held` rows.

    A term is its places in a flat array of rows by classes, and its values there.
    """
    n_classes = len(tree.alpha)
    for cells, letters in zip(tree.counts.single_lags, suffixes, strict=True):
        is_seen = (letters > MISSING) & (letters + 1 < cells.n_contexts)
        rows = np.where(is_seen, letters + 1, -1)
        owners, classes, seen, usual = _counts_after(tree, cells, rows, held)

        # Up to a constant, the log of the lag's shrunk shares over the usual ones.
        yield owners * n_classes + classes, np.log1p(seen / (strength * usual))

    as_class = tree.counts.classes_of_letters
    for letters in suffixes:
        owners = np.flatnonzero(as_class[letters] != MISSING)
        yield owners * n_classes + as_class[letters[owners]], np.ones(len(owners))


def _counts_after(
    tree: TreePosterior, cells: Cells, rows: Array, held: HeldOut | None
) -> tuple[Array, Array, Array, Array]:
    """Return each cell's history, its class, its count, and the class's usual share."""
    overall = tree.root_mass
    if held is None:
        owners, found = cells.cells_of(rows)
        classes = cells.outcomes[found]
        return owners, classes, cells.weights[found], overall[classes] / overall.sum()

    # A held row leaves the overall counts too.
    owners, classes, seen = held.others(cells, rows)
    left_out = held.own_weights[owners]
    mass = overall[classes] - left_out * (classes == held.outcomes[owners])
    total = np.maximum(overall.sum() - left_out, tree.alpha.sum())
    return owners, classes, seen, np.maximum(mass, tree.alpha[classes]) / total


def learn_exponents(
    logs: Array, terms: Iterator[tuple[Array, Array]], held: HeldOut
) -> tuple[Array, Array]:
    """Fit the log-linear pool of `logs` (n_rows, K) and `terms`, a concave problem.

    Return its exponents, and the probabilities that it gives the rows.
    """
    depth = len(held.suffixes)
    observed = held.outcomes, np.arange(len(held))
    n_rows = held.weights.sum() + 10  # and a few more, lest tiny weights blow it up

    # Sums over the classes are quicker with the rows along the faster axis.
    matrix = _term_matrix(terms, *logs.shape)
    transposed = matrix.T
    logs = np.ascontiguousarray(logs.T)

    prior_mean = np.append(1.0, np.zeros(2 * depth))
    precision = _prior_precision(depth)

    def pooled(exponents: Array) -> Array:
        return (transposed @ exponents[1:]).reshape(logs.shape) + exponents[0] * logs

    def loss_and_gradient(exponents: Array) -> tuple[float, Array]:
        scores = pooled(exponents)
        scores -= scores.max(axis=0)

        # The slope of the log loss in a score is its probability, less 1 if it came.
        errors = np.exp(scores)
        totals = errors.sum(axis=0)
        errors *= held.weights / totals
        errors[observed] -= held.weights

        pull = precision @ (exponents - prior_mean)
        log_likelihood = held.weights @ (scores[observed] - np.log(totals))
        loss = pull @ (exponents - prior_mean) / 2 - log_likelihood
        gradient = pull + np.append(np.vdot(logs, errors), matrix @ errors.ravel())
        return loss / n_rows, gradient / n_rows

    # A negative exponent would only exploit that a row left out lowers its own class.
    found = minimize(
        loss_and_gradient,
        prior_mean,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * (1 + depth) + [(None, None)] * depth,
        options={"ftol": 1e-7, "gtol": 1e-6, "maxiter": 60},
    )
    return found.x, softmax(pooled(found.x), axis=0).T


def _term_matrix(
    terms: Iterator[tuple[Array, Array]], n_rows: int, n_classes: int
) -> Any:
    """Give each term a sparse row, over a flat array of classes by rows."""
    places, values = zip(*terms, strict=True)
    rows, classes = np.divmod(np.concatenate(places), n_classes)
    starts = np.cumsum([0, *map(len, places)])
    return csr_matrix(
        (np.concatenate(values), classes * n_rows + rows, starts),
        shape=(len(places), n_rows * n_classes),
    )


def _prior_precision(depth: int) -> Array:
    """Each lag's exponent is a part that the lags share, plus a part of its own."""
    blocks = [
        common**2 + own**2 * np.eye(depth)
        for common, own in (constants.EFFECT_SIGMAS, constants.REPEAT_SIGMAS)
    ]
    return np.linalg.inv(block_diag(constants.BLEND_SIGMA**2, *blocks))
