"""The adjusted model's evidence, by Laplace's method (Kass and Raftery, 1995).

Around its peak the joint density f is close to a normal one with the curvature H, so

    log evidence = log f(peak) + (n / 2) log(2 pi) - log det(H) / 2

For an effect with a normal prior, the 2 pi cancels that of the prior's own constant.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import identity, kron
from scipy.special import gammaln

from .._arrays import Array
from .curvature import Curvature
from .problem import POWER_SCALE, Point, Problem, Scales, Term


def laplace_evidence(
    problem: Problem,
    point: Point,
    curvature: Curvature,
    of_powers: Array,
    scales: Scales,
) -> float:
    evidence = problem.log_posterior(point, scales)
    evidence -= curvature.log_determinant(problem.terms[0].multiplicities) / 2
    # The powers' curvature is taken with the effects held, which errs against them.
    evidence -= np.linalg.slogdet(of_powers * POWER_SCALE**2)[1] / 2
    for term in problem.normal_terms:
        evidence += problem.width * _log_root_precision(term, scales[term.key])
    # A word's uniform prior has the density Gamma(K) on its chances. On its effects
    # that is times the product of the chances, which is in `log_fit`, and times the
    # determinant of the map from effects to log-odds.
    basis, n_classes = problem.basis, len(problem.basis)
    evidence += problem.words.size * (
        gammaln(n_classes)
        + np.linalg.slogdet(basis[1:] - basis[0])[1]
        + problem.width * math.log(2 * math.pi) / 2
    )
    # With no adjustments, Laplace's error is Stirling's. Removing it makes that exact.
    counts = problem.word_counts + 1
    errors = _stirling_error(counts).sum() - _stirling_error(counts.sum(axis=1)).sum()
    return float(evidence + errors)


def log_bayes_factor(
    problem: Problem,
    effects: Array,
    curvature: Curvature,
    scales: Scales,
    design: Any,
) -> float:
    """Return the evidence that ``design @ effects`` is not zero, with the scales held.

    It is Savage and Dickey's ratio: the prior's density at zero over the posterior's.
    `design` is sparse, of shape (n, problem.size), and no two rows share a column.
    """
    width, values = problem.width, design @ effects
    variances = np.ones(problem.size)
    log_prior = 0.0
    for term in problem.others:
        span = problem.spans[term.key]
        variances[span] = scales[term.key] ** 2
        if term.precision is not None and design[:, span].nnz:
            log_prior += np.linalg.slogdet(term.precision)[1]
    log_prior -= np.log(design.power(2) @ variances).sum()
    roots = curvature.inverse_roots
    if len(roots) == problem.size:  # each level has a block of its own
        blocks = (curvature.roots_transposed @ roots).reshape(len(roots), -1)
        blocks = (design.power(2) @ blocks).reshape(-1, width, width)
    else:
        weights = kron(design[:, design.indices.min() :], identity(width), "csr")
        blocks = (weights @ (weights @ curvature.last_covariance(weights.shape[1])).T)[
            None
        ]
        values = values.reshape(1, -1)
    distance = np.vdot(values, np.linalg.solve(blocks, values[:, :, None]))
    return float(distance + np.linalg.slogdet(blocks)[1].sum() + width * log_prior) / 2


def _log_root_precision(term: Term, scale: float) -> float:
    of_shape = 0.0 if term.precision is None else np.linalg.slogdet(term.precision)[1]
    return of_shape / 2 - term.multiplicities.sum() * math.log(scale)


def _stirling_error(x: Array) -> Array:
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    # For large x the difference is lost in rounding, and its series takes over.
    return np.where(x < 1e3, direct, 1 / (12 * x))
