"""The posterior of what some rows are not told, such as a new group's intercept."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .predictor import Mixture


def at_nodes(proba: Array, factors: Array) -> Array:
    """Turn probabilities (n, K) into those at each node: (n, K, n_nodes)."""
    return proba[:, :, None] * (factors / (proba[:, None] @ factors))


def draw_nodes(
    mixtures: list[Mixture], n_sequences: int, rng: np.random.Generator
) -> Iterator[tuple[Mixture, Array, Array]]:
    """Draw a node for each of some sequences, which go on from one history.

    Yield each mixture, the sequences that drew one of its nodes, and those nodes.
    """
    weights = np.concatenate([mixture.weights[0] for mixture in mixtures])
    nodes = rng.choice(len(weights), n_sequences, p=weights / weights.sum())

    for mixture in mixtures:
        n_nodes = mixture.weights.shape[1]
        own = np.flatnonzero((nodes >= 0) & (nodes < n_nodes))
        yield mixture, own, nodes[own]
        nodes = nodes - n_nodes
