"""The adjusted model's evidence, by Laplace's method (Kass and Raftery, 1995).

Around its peak the joint density f is close to a normal one with the curvature H, so

    log evidence = log f(peak) + (n / 2) log(2 pi) - log det(H) / 2

For an effect with a normal prior, the 2 pi cancels that of the prior's own constant.
"""

import math

import numpy as np
from scipy.special import gammaln

from .._arrays import Array
from .curvature import Curvature
from .problem import Point, Problem, Scales, Source, Term


def laplace_evidence(
    problem: Problem, point: Point, curvature: Curvature, scales: Scales
) -> float:
    evidence = problem.log_posterior(point, scales)
    evidence -= curvature.log_determinant(problem.terms[0].multiplicities) / 2
    for term in problem.normal_terms:
        evidence += problem.n_effects * _log_root_precision(term, scales[term])
    # A word's uniform prior has the density Gamma(K) on its chances. On its effects
    # that is times the product of the chances, which is in `log_fit`, and times the
    # determinant of the map from effects to log-odds.
    basis, n_classes = problem.basis, len(problem.basis)
    evidence += problem.words.size * (
        gammaln(n_classes)
        + np.linalg.slogdet(basis[1:] - basis[0])[1]
        + problem.n_effects * math.log(2 * math.pi) / 2
    )
    # With no adjustments, Laplace's error is Stirling's. Removing it makes that exact.
    counts = problem.word_counts + 1
    errors = _stirling_error(counts).sum() - _stirling_error(counts.sum(axis=1)).sum()
    return float(evidence + errors)


def log_bayes_factors(
    problem: Problem, unknowns: Array, curvature: Curvature, scales: Scales
) -> dict[Source, float]:
    """Return the evidence for each source but the groups, with the other scales held.

    It is Savage and Dickey's ratio: the prior's density at zero over the posterior's.
    """
    factors, width = {}, problem.n_effects
    start = problem.spans[problem.words].stop
    covariance = curvature.last_covariance((problem.size - start) * width)
    numbers = np.arange(len(covariance)).reshape(-1, width)
    for source in dict.fromkeys(term.source for term in problem.others):
        terms = [term for term in problem.others if term.source == source]
        rows = np.concatenate([np.r_[problem.spans[term]] for term in terms])
        effects, own = unknowns[rows].ravel(), numbers[rows - start].ravel()
        block = covariance[np.ix_(own, own)]
        factors[source] = float(
            effects @ np.linalg.solve(block, effects) / 2
            + np.linalg.slogdet(block)[1] / 2
            + width * sum(_log_root_precision(x, scales[x]) for x in terms)
        )
    return factors


def _log_root_precision(term: Term, scale: float) -> float:
    of_shape = 0.0 if term.precision is None else np.linalg.slogdet(term.precision)[1]
    return of_shape / 2 - term.multiplicities.sum() * math.log(scale)


def _stirling_error(x: Array) -> Array:
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    # For large x the difference is lost in rounding, and its series takes over.
    return np.where(x < 1e3, direct, 1 / (12 * x))
