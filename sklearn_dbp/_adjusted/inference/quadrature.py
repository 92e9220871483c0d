"""Integrate out the random intercepts by adaptive Gauss-Hermite quadrature.

In a group of a few letters, the intercept's posterior is far from normal. Laplace's
method then understates the evidence for unequal groups, which favours longer words.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from ..._arrays import Array
from .. import constants
from .objective import Objective


@cache
def normal_nodes(n_dimensions: int, n_across: int) -> tuple[Array, Array]:
    """Return nodes (n, n_dimensions) and weights (n,) for a standard normal."""
    n_across = min(n_across, round(constants.MOST_NODES ** (1 / n_dimensions)))
    if n_across >= 3:
        nodes, weights = hermegauss(n_across)
        grid = np.array(list(product(range(n_across), repeat=n_dimensions)))
        return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)

    # A Latin hypercube and its mirror image, with the covariance made exact.
    n_half = max(constants.MOST_NODES // 2, 2 * n_dimensions)
    ladder = np.tile((np.arange(n_half) + 0.5) / n_half, (n_dimensions, 1))
    half = ndtri(np.random.default_rng(0).permuted(ladder, axis=1)).T
    half = np.linalg.qr(half)[0] * np.sqrt(n_half)
    return np.vstack([half, -half]), np.full(2 * n_half, 0.5 / n_half)


@dataclass(frozen=True, eq=False)
class GroupPosterior:
    means: Array
    covariances: Any  # (n_groups, K - 1, K - 1), or None with no quadrature
    proba: Array  # (K, n_rows), averaged over each row's random intercept
    log_correction: float  # to Laplace's evidence


def needs_quadrature(objective: Objective, is_joint: bool) -> bool:
    """Whether the groups are too small for Laplace's method, and it can be afforded."""
    if objective.groups is None or not can_average(objective.width, is_joint):
        return False
    rarest = objective.counts.sum(axis=1).min() / objective.groups.multiplicities.sum()
    return bool(rarest < constants.LAPLACE_COUNT)


def can_average(width: int, is_joint: bool) -> bool:
    """Whether quadrature is affordable. Many letters need hundreds of nodes a row."""
    return is_joint or width <= 2


def integrate_groups(
    objective: Objective,
    proba: Array,
    effects: Array,
    shifts: Array,
    roots: Array,
    sigma: float,
) -> GroupPosterior:
    """Integrate on nodes that are centred and scaled at each group's mode.

    `proba` (K, n_rows) is at the present intercepts, `effects` (n_groups, K - 1). The
    modes lie `shifts` away. `roots` (n_groups, K - 1, K - 1) are square roots of the
    covariances there, and `sigma` is the intercepts' prior standard deviation.
    """
    assert objective.groups is not None
    members = objective.groups.columns.indices
    copies = objective.groups.multiplicities
    letters_seen = objective.groups.columns.T @ objective.counts.T
    n_groups, width = effects.shape

    nodes, node_weights = normal_nodes(
        width, _n_across(objective.totals.sum() / copies.sum())
    )
    if width > 1:
        # Reflect each group's nodes at random, so that their errors cancel.
        roots = roots * np.random.default_rng(0).choice([-1, 1], (n_groups, 1, width))

    total = np.full(n_groups, 1e-300)
    averaged = np.zeros_like(proba)
    mean_moves = np.zeros_like(effects)
    mean_squares = np.zeros_like(roots)
    for node, node_weight in zip(nodes, node_weights, strict=True):
        moves = shifts + (roots.reshape(-1, width) @ node).reshape(shifts.shape)

        # An intercept multiplies its rows' odds, so no row needs an exponential.
        log_factors = np.clip(objective.basis @ moves.T, -100, 100)
        moved = np.exp(log_factors).take(members, axis=1)
        moved *= proba
        sums = moved.sum(axis=0)

        # A node's weight is the posterior density over the standard normal's. Both the
        # likelihood and the prior are taken relative to the present intercepts.
        log_likelihood = np.einsum("gk,kg->g", letters_seen, log_factors)
        log_likelihood -= np.bincount(
            members, objective.totals * np.log(sums), n_groups
        )
        log_prior = -np.einsum("gi,gi->g", moves, moves + 2 * effects) / (2 * sigma**2)
        log_ratio = log_likelihood / copies + log_prior + node @ node / 2
        weights = node_weight * np.exp(np.clip(log_ratio, -500, 400))

        total += weights
        moved *= weights.take(members) / sums
        averaged += moved
        mean_moves += weights[:, None] * moves
        mean_squares += (weights[:, None] * moves)[:, :, None] * moves[:, None, :]

    mean_moves /= total[:, None]
    mean_squares /= total[:, None, None]
    averaged /= total.take(members)
    return GroupPosterior(
        means=effects + mean_moves,
        covariances=mean_squares - mean_moves[:, :, None] * mean_moves[:, None],
        proba=averaged,
        log_correction=float(copies @ np.log(total)),
    )


def _n_across(typical_size: float) -> int:
    """A larger group's posterior is closer to normal, and needs fewer nodes."""
    if typical_size < 20:
        return 15
    return 7 if typical_size < 80 else 5
