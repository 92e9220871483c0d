"""What each lag says on its own, and how much each should count."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ..._counts.counts import Counts
from ..._input.labels.alphabet import MISSING, positions
from ..backoff.held_out import HeldOut
from . import constants
from .posterior import TreePosterior


def class_of_each_letter(counts: Counts) -> Array:
    """Return a lookup, with MISSING for a missing letter or one that is no class."""
    # As many letters as classes are the same things, even if a tool has recoded y.
    if len(counts.letters) == len(counts.classes):
        return np.append(np.arange(len(counts.classes)), MISSING)
    return np.append(positions(counts.letters, counts.classes), MISSING)


def lag_terms(
    tree: TreePosterior, strength: float, suffixes: Array, held: HeldOut | None
) -> Iterator[tuple[Array, Array]]:
    """Yield each lag's effect, then each lag's repeat, leaving out any `held` rows.

    A term is its places in a flat array of rows by classes, and its values there.
    """
    counts, alpha, overall = tree.counts, tree.alpha, tree.root_mass
    for cells, letters in zip(counts.single_lags, suffixes, strict=True):
        is_seen = (letters != MISSING) & (letters + 1 < cells.n_contexts)
        rows = np.where(is_seen, letters + 1, -1)
        if held is None:
            owners, found = cells.cells_of(rows)
            classes, seen = cells.outcomes[found], cells.weights[found]
            usual = overall[classes] / overall.sum()
        else:
            owners, classes, seen = held.others(cells, rows)
            left_out = held.own_weights[owners]
            usual = overall[classes] - left_out * (classes == held.outcomes[owners])
            total = np.maximum(overall.sum() - left_out, alpha.sum())
            usual = np.maximum(usual, alpha[classes]) / total
        # Up to a constant, the log of the lag's shrunk shares over the usual ones.
        yield owners * len(alpha) + classes, np.log1p(seen / (strength * usual))
    as_class = class_of_each_letter(counts)
    for letters in suffixes:
        owners = np.flatnonzero(as_class[letters] != MISSING)
        yield owners * len(alpha) + as_class[letters[owners]], np.ones(len(owners))


def learn_exponents(
    logs: Array, terms: Iterator[tuple[Array, Array]], held: HeldOut
) -> Array:
    """Fit the log-linear pool of `logs` (n_rows, K) and `terms`, a concave problem."""
    (n_rows, n_classes), depth = logs.shape, len(held.suffixes)
    places, values = zip(*terms, strict=True)
    # Sums over the classes are quicker with the rows along the faster axis.
    rows, classes = np.divmod(np.concatenate(places), n_classes)
    starts = np.cumsum([0, *map(len, places)])
    entries = np.concatenate(values), classes * n_rows + rows, starts
    matrix = csr_matrix(entries, (2 * depth, logs.size))
    logs = np.ascontiguousarray(logs.T)
    transposed, own = matrix.T, (held.outcomes, np.arange(n_rows))
    sigmas = constants.EFFECT_SIGMAS, constants.REPEAT_SIGMAS
    blocks = [common**2 + own**2 * np.eye(depth) for common, own in sigmas]
    precision = np.linalg.inv(block_diag(constants.BLEND_SIGMA**2, *blocks))
    neutral, scale = np.append(1.0, np.zeros(2 * depth)), held.weights.sum() + 10

    def loss_and_gradient(exponents: Array) -> tuple[float, Array]:
        scores = (transposed @ exponents[1:]).reshape(logs.shape) + exponents[0] * logs
        scores -= scores.max(axis=0)
        errors = np.exp(scores)
        totals = errors.sum(axis=0)
        errors *= held.weights / totals
        errors[own] -= held.weights
        pull = precision @ (exponents - neutral)
        fit = held.weights @ (scores[own] - np.log(totals))
        gradient = pull + np.append(np.vdot(logs, errors), matrix @ errors.ravel())
        return (pull @ (exponents - neutral) / 2 - fit) / scale, gradient / scale

    # A negative exponent would only exploit that leaving a row out lowers its own
    # class.
    bounds = [(0, None)] * (1 + depth) + [(None, None)] * depth
    options = {"ftol": 1e-7, "gtol": 1e-6, "maxiter": 60}  # bounds select L-BFGS-B
    return minimize(
        loss_and_gradient, neutral, jac=True, bounds=bounds, options=options
    ).x
