"""The posterior of what some rows are not told, such as a new group's intercept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._arrays import Array

if TYPE_CHECKING:
    from .predictor import Predictor


class Factors(Protocol):
    def __call__(self, steps: Any, nodes: Any = ...) -> Array:
        """Return what the `nodes` multiply the odds by, so many `steps` from now.

        The shape is (n_rows, K, n_nodes). `steps` is a number, or one for each node.
        """


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each node is a value of the unknowns, which moves the odds of a `predictor`."""

    predictor: Predictor
    rows: Array  # among those that were asked for
    weights: Array  # (n_rows, n_nodes). Over all its mixtures, a row's sum to 1
    factors: Factors

    def average(self, proba: Array) -> Array:
        """Average the `predictor`'s probabilities (n_rows, K) over the nodes."""
        factors = self.factors(0)
        shares = self.weights[:, None] / (proba[:, None] @ factors)
        return proba * (shares @ factors.transpose(0, 2, 1))[:, 0]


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
