"""Read estimates off a fitted model, each as a weighted sum of its unknowns."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array
from .._input.alphabet import MISSING
from .covariates import Covariate
from .model import AdjustedPosterior
from .problem import Key, contrasts


def letter_basis(n_classes: int) -> Array:
    """Map effects to the second letter's log-odds if there are two, or else to all."""
    return np.ones((1, 1)) if n_classes == 2 else contrasts(n_classes)


def estimates_and_errors(
    posterior: AdjustedPosterior, design: Any
) -> tuple[Array, Array]:
    """Return what each row of `design` adds up, and its standard error, by letter."""
    basis = letter_basis(len(posterior.counts.classes))
    variances = np.einsum("ki,nij,kj->nk", basis, posterior.covariances(design), basis)
    return design @ posterior.unknowns @ basis.T, np.sqrt(variances)


def mean_slopes(posterior: AdjustedPosterior) -> Any:
    """Return a design for each numeric covariate's slope, averaged over the rows."""
    numeric = [each for each in posterior.adjustments.covariates if each.levels is None]
    rows = [mean_slope(posterior, each) for each in numeric]
    return csr_matrix(np.reshape(rows, (len(rows), len(posterior.unknowns))))


def mean_slope(posterior: AdjustedPosterior, covariate: Covariate) -> Array:
    """The common part alone is ill known: the parts that vary can make up for it."""
    weights = posterior.averaged(Key(covariate.source))[0].toarray().ravel()
    if (
        span := posterior.spans.get(Key(covariate.source, "latest letter"))
    ) is not None:
        weights[span] = latest_shares(posterior)
    return weights / covariate.spread


def latest_shares(posterior: AdjustedPosterior) -> Array:
    """Return the share of the rows that follow each letter."""
    counts = posterior.counts
    known = counts.contexts[0] != MISSING
    totals = np.bincount(
        counts.contexts[0, known], counts.totals[known], len(counts.letters)
    )
    return totals / (totals.sum() or 1)
