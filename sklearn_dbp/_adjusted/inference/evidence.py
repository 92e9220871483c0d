"""The adjusted model's evidence, by Laplace's method (Kass and Raftery, 1995).

Around its mode, the joint density f of the data and the n parameters is close to a
normal one. With H for the Hessian of -log f,

    log evidence = log f(mode) + (n / 2) log(2 pi) - log det(H) / 2

For an effect with a normal prior, the 2 pi cancels that of the prior's own constant.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import identity, kron
from scipy.special import gammaln

from ..._arrays import Array
from .. import constants
from ..terms.term import Key, Term
from .hessian import Hessian
from .objective import Iterate, Objective, Variances


def laplace_evidence(
    objective: Objective,
    iterate: Iterate,
    hessian: Hessian,
    coef_hessian: Array,
    variances: Variances,
) -> float:
    evidence = objective.log_posterior(iterate, variances)
    evidence -= hessian.log_determinant(objective.terms[0].multiplicities) / 2

    # This block of the Hessian is taken with the effects fixed. That overstates it, and
    # so errs against the features.
    evidence -= np.linalg.slogdet(coef_hessian * constants.COEF_SIGMA**2)[1] / 2

    # The constants of the normal priors.
    for term in objective.normal_terms:
        sigma = variances.sigmas[term.key]
        evidence += objective.width * _log_root_precision(term, sigma)
    if objective.groups is not None:
        n_groups = objective.groups.multiplicities.sum()
        evidence -= n_groups * np.linalg.slogdet(variances.group_shape)[1] / 2

    # A word's uniform prior has the density Gamma(K) on its probabilities. Changing
    # variables to its effects multiplies that by the product of the probabilities,
    # which is in `log_fit`, and by the Jacobian of the map from effects to log-odds.
    basis = objective.basis
    n_classes = len(objective.basis)
    log_jacobian = np.linalg.slogdet(basis[1:] - basis[0])[1]
    log_normaliser = objective.width * math.log(2 * math.pi) / 2
    evidence += objective.words.size * (
        gammaln(n_classes) + log_jacobian + log_normaliser
    )

    # With words alone, Laplace's error is that of Stirling's formula. Removing it makes
    # that case exact.
    counts = objective.word_counts + 1
    errors = _stirling_error(counts).sum() - _stirling_error(counts.sum(axis=1)).sum()
    return float(evidence + errors)


def log_bayes_factor(
    objective: Objective,
    effects: Array,
    hessian: Hessian,
    sigmas: dict[Key, float],
    contrast: Any,
) -> float:
    """Return the log Bayes factor that ``contrast @ effects`` is not zero.

    It is the Savage-Dickey ratio: the prior density at zero over the posterior density,
    with the variance components fixed. `effects` has shape (n_effects, K - 1).
    `contrast` is sparse, of shape (n, n_effects), and no two of its rows share a
    column.
    """
    width = objective.width
    means = contrast @ effects

    # The posterior covariance: a block for each row, or one for them all.
    roots = hessian.inverse_roots
    if len(roots) == objective.size:  # the Hessian is block diagonal
        blocks = (hessian.roots_transposed @ roots).reshape(len(roots), -1)
        blocks = (contrast.power(2) @ blocks).reshape(-1, width, width)
    else:
        weights = kron(contrast[:, contrast.indices.min() :], identity(width), "csr")
        covariance = hessian.last_covariance(weights.shape[1])
        blocks = (weights @ (weights @ covariance).T)[None]
        means = means.reshape(1, -1)

    # For Normal(0, inverse of Q) over Normal(m, C), the log of the ratio at zero is
    # (m' inverse(C) m + log det C + log det Q) / 2.
    distance = np.vdot(means, np.linalg.solve(blocks, means[:, :, None]))
    log_det_c = np.linalg.slogdet(blocks)[1].sum()
    log_det_q = width * _log_prior_precision(objective, sigmas, contrast)
    return float(distance + log_det_c + log_det_q) / 2


def _log_prior_precision(
    objective: Objective, sigmas: dict[Key, float], contrast: Any
) -> float:
    """Return the log determinant of a contrast's prior precision, for one log-odds."""
    variances = np.ones(objective.size)
    log_determinant = 0.0
    for term in objective.others:
        span = objective.slices[term.key]
        variances[span] = sigmas[term.key] ** 2
        if term.precision is not None and contrast[:, span].nnz:
            log_determinant += np.linalg.slogdet(term.precision)[1]

    return log_determinant - np.log(contrast.power(2) @ variances).sum()


def _log_root_precision(term: Term, sigma: float) -> float:
    log_determinant = (
        0.0 if term.precision is None else np.linalg.slogdet(term.precision)[1]
    )
    return log_determinant / 2 - term.multiplicities.sum() * math.log(sigma)


def _stirling_error(x: Array) -> Array:
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    # For large x the difference is lost in rounding, and its series takes over.
    return np.where(x < 1e3, direct, 1 / (12 * x))
