"""Average predictions over the posterior of the slopes.

Write the slopes as their means plus L z, for standard normal z. All the other effects
move with them, as a word's does to make up for a slope. So each effect has a loading on
z, from the same Hessian as the intervals, and a row's loading is the sum of its own.

Averaging over a log-odds of variance v nearly equals dividing it by sqrt(1 + pi v / 8)
(MacKay, 1992b). Each class is taken against the likeliest, so that the doubt about a
rare class leaves the others alone. Only an unusual covariate makes v large.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import softmax

from ..._arrays import Array, indicators
from .objective import contrasts


def slope_loadings(root: Array, response: Any, slopes: Array) -> Array:
    """Return the loadings of the flat effects. `slopes` are places in the `root`."""
    columns = cho_solve((root, True), indicators(slopes, len(root)).T.toarray())
    trailing = solve_triangular(cholesky(columns[slopes]), columns.T, trans="T").T
    return np.vstack([-response @ trailing, trailing])


def average_over_slopes(logs: Array, loadings: Array) -> Array:
    """Take log probabilities (K, n), and the loadings of each row's K - 1 effects."""
    n_classes, n_rows = logs.shape
    by_class = contrasts(n_classes) @ loadings.reshape(n_rows, n_classes - 1, -1)
    by_class -= by_class[range(n_rows), logs.argmax(axis=0)][:, None]
    variances = np.einsum("nki,nki->kn", by_class, by_class)

    log_odds = logs - logs.max(axis=0)
    return softmax(log_odds / np.sqrt(1 + np.pi * variances / 8), axis=0)
