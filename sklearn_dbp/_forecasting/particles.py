"""The paths of a forecast: how they branch, merge and are sampled."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._counts.words import starts_of_runs

# Inclusion probabilities are whole multiples of one over this. Their running sum is
# then exact, so a history's sample is the same whatever precedes it in a batch.
_CERTAIN = 2**30

# Too few leave a sample smaller than was asked. On random chains of 4 and 12 letters,
# three filled 83% to 98% of its places on average, and 30% at worst.
_N_RESCALINGS = 3


@dataclass(frozen=True, eq=False)
class Paths:
    """Ways in which some histories may have gone on.

    They are sorted by their history, any node, and their lags, the newest first. So
    paths that are about to merge are neighbours.
    """

    lags: Array  # (depth, n_paths), the newest first
    origins: Array  # the history that each continues
    mass: Array  # (n_paths, n_nodes): its probability, jointly with any unknowns
    nodes: Array | None = None  # if each path keeps to one, and has one mass

    def own_factors(self, factors: Array) -> Array:
        """Turn the histories' factors (n_rows, K, n_nodes) into those of each path."""
        if self.nodes is None:
            return factors[self.origins]
        return factors[self.origins, :, self.nodes][:, :, None]

    def split_by_node(self, onward: Array) -> tuple["Paths", Array]:
        """Give each node a path of its own, from histories that have one path each."""
        n_paths, n_classes, n_nodes = onward.shape
        paths = Paths(
            lags=self.lags.repeat(n_nodes, axis=1),
            origins=self.origins.repeat(n_nodes),
            mass=self.mass.reshape(-1, 1),
            nodes=np.tile(np.arange(n_nodes), n_paths),
        )
        return paths, onward.transpose(0, 2, 1).reshape(-1, n_classes, 1)

    def extended(self, onward: Array, most: int | None, offset: float) -> "Paths":
        """Add each letter to each path. `onward` has shape (n_paths, K, n_nodes).

        Keep a sample of the `most` paths of each history, from an `offset` in [0, 1).
        """
        _, n_classes, n_nodes = onward.shape
        if len(self.lags) == 0:  # each history keeps its one path
            return replace(self, mass=onward.sum(axis=1))

        # The oldest letter drops out, so paths that differ only in it become one.
        is_first = self._starts_of_blocks()
        stems = np.flatnonzero(is_first | starts_of_runs(self.lags[:-1]))
        if len(stems) < len(onward):
            onward = np.add.reduceat(onward, stems)

        if most is not None:
            sampled = _sampled(onward[:, :, 0], self.origins[stems], most, offset)
            onward = sampled[:, :, None]

        order = _by_block_and_letter(is_first[stems], n_classes)
        order = order[onward.any(axis=2).ravel()[order]]
        numbers, letters = np.divmod(order, n_classes)
        parents = stems[numbers]
        older = self.lags[:-1].take(parents, axis=1)
        return Paths(
            lags=np.vstack([letters.astype(self.lags.dtype), older]),
            origins=self.origins[parents],
            mass=onward.reshape(-1, n_nodes)[order],
            nodes=None if self.nodes is None else self.nodes[parents],
        )

    def _starts_of_blocks(self) -> Array:
        """Mark the first path of each history, or of each of its nodes."""
        keys = [self.origins] if self.nodes is None else [self.origins, self.nodes]
        return starts_of_runs(np.array(keys))


def _by_block_and_letter(is_first: Array, n_classes: int) -> Array:
    """Order the entries of an array (n, K) by their block of rows, then by column."""
    firsts = np.flatnonzero(is_first)
    sizes = np.diff(firsts, append=len(is_first))

    # A block of n rows that begins at f puts its entry (i, k) at f K + k n + (i - f).
    places = sizes.repeat(sizes)[:, None] * np.arange(n_classes)
    offsets = np.arange(len(is_first)) + (n_classes - 1) * firsts.repeat(sizes)
    places += offsets[:, None]

    order = np.empty(places.size, dtype=np.intp)
    order[places.ravel()] = np.arange(places.size)
    return order


def _sampled(mass: Array, origins: Array, most: int, offset: float) -> Array:
    """Keep about `most` of each origin's entries of `mass` (n, K); zero the rest."""
    n_classes = mass.shape[1]
    if np.bincount(origins).max() * n_classes <= most:
        return mass

    # Neighbours in the order of drawing should have like futures.
    rows = _by_prediction(mass, origins)
    order = _by_block_and_letter(starts_of_runs(origins[None]), n_classes)
    numbers, letters = np.divmod(order, n_classes)
    places = rows[numbers] * n_classes + letters
    places = places[mass.take(places) > 0]

    own = origins[places // n_classes]
    drawn, masses = _systematic_sample(mass.take(places), own, most, offset)
    sampled = np.zeros(mass.shape)
    sampled.put(places[drawn], masses)
    return sampled


def _by_prediction(mass: Array, origins: Array) -> Array:
    """Order each origin's paths by their two likeliest letters, and how likely.

    On trees and running shares, this gave a fifth to two thirds of the error of the
    order by lags, though that did better on a plain chain of order 3. Rounding keeps
    the processor's last bits out of it.
    """
    proba = np.round(mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300), 6)
    firsts = proba.argmax(axis=1)
    tenths = np.floor(10 * proba.max(axis=1))

    proba[np.arange(len(proba)), firsts] = 0
    keys = origins, firsts, tenths, proba.argmax(axis=1), proba.max(axis=1)
    return np.lexsort(keys[::-1])


def _systematic_sample(
    mass: Array, origins: Array, most: int, offset: float
) -> tuple[Array, Array]:
    """Return the paths that are kept, about `most` for each origin, and their masses.

    A path is kept with the probability min(1, c mass), and its mass is divided by that
    (Fearnhead and Clifford, 2003). So the likely ones stay as they are, and the sum is
    unbiased. One evenly spaced comb draws them all, so each stands for its neighbours.
    """
    firsts = np.flatnonzero(starts_of_runs(origins[None]))
    sizes = np.diff(firsts, append=len(mass))
    if sizes.max() <= most:
        return np.arange(len(mass)), mass
    totals = np.add.reduceat(mass, firsts)

    # Raise c until the probabilities sum to `most`. An origin with fewer keeps all.
    chances = np.where(sizes > most, 0, 1.0).repeat(sizes)
    for _ in range(_N_RESCALINGS):
        is_certain = chances == 1
        n_places = np.maximum(most - np.add.reduceat(is_certain, firsts, dtype=int), 1)
        rest = np.maximum(np.add.reduceat(mass * ~is_certain, firsts), 1e-300)
        chances = np.minimum((n_places / rest).repeat(sizes) * mass + is_certain, 1)

    widths = np.ceil(chances * _CERTAIN).astype(np.int64)
    ends = np.cumsum(widths)
    ends += (int(offset * _CERTAIN) - (ends - widths)[firsts]).repeat(sizes)
    drawn = np.flatnonzero(ends % _CERTAIN < widths)

    # Chance leaves each origin's total a little off, so put that back.
    masses = mass[drawn] / chances[drawn]
    numbers = np.searchsorted(firsts, drawn, side="right") - 1
    scales = np.where(sizes > most, totals / np.bincount(numbers, masses), 1)
    return drawn, masses * scales[numbers]
