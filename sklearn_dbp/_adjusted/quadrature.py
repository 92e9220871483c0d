"""Integrate out each group's effect by adaptive quadrature.

A few letters leave a group's posterior far from normal. Laplace's method then gives
unequal groups too little credit, and memory takes the rest.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from .._arrays import Array
from .problem import Problem

_N_SCATTERED = 64  # points, where a grid would need too many
# Laplace's error for a group falls as one over its count of the rarest letter. From
# here on it is below a hundredth of a nat.
_ENOUGH_OF_A_LETTER = 20


@cache
def normal_points(n_dimensions: int, n_across: int) -> tuple[Array, Array]:
    """Return points and weights for averaging over a standard normal distribution."""
    n_across = min(n_across, round(_N_SCATTERED ** (1 / n_dimensions)))
    if n_across >= 3:
        points, weights = hermegauss(n_across)
        grid = np.array(list(product(range(n_across), repeat=n_dimensions)))
        return points[grid], (weights / weights.sum())[grid].prod(axis=1)
    # A Latin hypercube and its mirror image, with the covariance made exact.
    n_half = max(_N_SCATTERED // 2, 2 * n_dimensions)
    ladder = np.tile((np.arange(n_half) + 0.5) / n_half, (n_dimensions, 1))
    half = ndtri(np.random.default_rng(0).permuted(ladder, axis=1)).T
    half = np.linalg.qr(half)[0] * np.sqrt(n_half)
    return np.vstack([half, -half]), np.full(2 * n_half, 0.5 / n_half)


@dataclass(frozen=True, eq=False)
class GroupPosterior:
    means: Array
    covariances: Any  # None where there was no quadrature
    chances: Array  # of each row, averaged over its group's effect
    log_correction: float  # to Laplace's evidence


def needs_quadrature(problem: Problem, is_joint: bool) -> bool:
    """Whether the groups are too small for Laplace's method, and it can be afforded."""
    if problem.groups is None or not can_average(problem.width, is_joint):
        return False
    rarest = problem.counts.sum(axis=1).min() / problem.groups.multiplicities.sum()
    return bool(rarest < _ENOUGH_OF_A_LETTER)


def can_average(width: int, is_joint: bool) -> bool:
    """With many letters, a group's effect needs hundreds of points for each row."""
    return is_joint or width <= 2


def integrate_groups(
    problem: Problem,
    chances: Array,
    effects: Array,
    shifts: Array,
    roots: Array,
    scale: float,
) -> GroupPosterior:
    """Average over normal points around each group's mode, reweighted to be exact.

    `chances` are those at the groups' present `effects`. The modes lie `shifts` away,
    and `roots` times its transpose is the covariance there.
    """
    assert problem.groups is not None
    members = problem.groups.columns.indices
    n_groups, width = effects.shape
    letters_seen = problem.groups.columns.T @ problem.counts.T
    copies = problem.groups.multiplicities
    typical_size = problem.totals.sum() / copies.sum()
    n_across = 15 if typical_size < 20 else 7 if typical_size < 80 else 5
    points, point_weights = normal_points(width, n_across)
    if width > 1:
        # Mirror each group's points in its own way, so that their errors cancel.
        roots = roots * np.random.default_rng(0).choice([-1, 1], (n_groups, 1, width))

    total, averaged = np.full(n_groups, 1e-300), np.zeros_like(chances)
    firsts, seconds = np.zeros_like(effects), np.zeros_like(roots)
    for point, point_weight in zip(points, point_weights, strict=True):
        moves = shifts + (roots.reshape(-1, width) @ point).reshape(shifts.shape)
        # Moving a group multiplies its rows' odds, so no row needs an exponential.
        log_factors = np.clip(problem.basis @ moves.T, -100, 100)
        moved = np.exp(log_factors).take(members, axis=1)
        moved *= chances
        sums = moved.sum(axis=0)
        log_likelihood = np.einsum("gk,kg->g", letters_seen, log_factors)
        log_likelihood -= np.bincount(members, problem.totals * np.log(sums), n_groups)
        log_prior = -np.einsum("gi,gi->g", moves, moves + 2 * effects) / (2 * scale**2)
        log_ratio = log_likelihood / copies + log_prior + point @ point / 2
        weights = point_weight * np.exp(np.clip(log_ratio, -500, 400))
        total += weights
        moved *= weights.take(members) / sums
        averaged += moved
        firsts += weights[:, None] * moves
        seconds += (weights[:, None] * moves)[:, :, None] * moves[:, None, :]
    firsts /= total[:, None]
    return GroupPosterior(
        effects + firsts,
        seconds / total[:, None, None] - firsts[:, :, None] * firsts[:, None, :],
        averaged / total.take(members),
        float(copies @ np.log(total)),
    )
