"""Linear systems on the de Bruijn graph, without a dense matrix of words by words.

Sticky and nearly periodic chains mix slowly because they keep taking each word's
likeliest edge. Those edges form trees and cycles, which factorise with almost no
fill, so they are solved exactly. Iteration is left with the other moves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

from .._arrays import Array
from .._limits import MAX_OPERATIONS
from .graph import successors

MOST_FACTORISED = 2**16  # edges; the factorisation slows down badly beyond
# Added to both sides, this keeps a cycle with no exit from being singular.
_LEAK = 1e-10


class JumpChain:
    """The chain of moves from each word in `inside` to a different word.

    Edges that leave `inside`, or that `allowed` rules out, lose their mass.
    """

    def __init__(
        self, transitions: Array, inside: Array, allowed: Array | bool = True
    ) -> None:
        n_words = int(inside.sum())
        words = np.arange(n_words)
        numbers = np.where(inside, np.cumsum(inside, dtype=np.int32) - 1, -1)
        targets = np.where(allowed, numbers[successors(transitions)[inside]], -1)

        # With no self-loop, the probability of leaving is a sum, not 1 - 0.999...
        proba = np.where(targets == words[:, None], 0.0, transitions[inside])
        self.n_words = n_words
        self.outflow = proba.sum(axis=1)
        proba /= self.outflow[:, None]
        self.exits = np.where(targets < 0, proba, 0).sum(axis=1)
        proba[targets < 0] = 0

        # Take each word's likeliest edge, or the strongest of those if they are many.
        likeliest = proba.argmax(axis=1)
        strengths = proba[words, likeliest]
        least = 0.0
        if n_words > MOST_FACTORISED:
            least = np.partition(strengths, -MOST_FACTORISED)[-MOST_FACTORISED]
        sources = np.flatnonzero(strengths > least)
        ends = targets[sources, likeliest[sources]]

        self._strong = strengths[sources], (ends, sources)
        self._joined, self._factors = _factorise(strengths[sources], sources, ends)

        # The other edges are left to iteration.
        proba[sources, likeliest[sources]] = 0
        starts = np.arange(0, proba.size + 1, proba.shape[1])
        self._others = csc_matrix(
            (proba.ravel(), np.maximum(targets, 0).ravel(), starts),
            shape=(n_words, n_words),
        )
        self.cost = 4 * proba.size + 100 * len(self._joined) + 2**14  # of one round

    def matrix(self) -> csc_matrix:
        """Return all the moves, with a column for each source."""
        return self._others + csc_matrix(self._strong, self._others.shape)

    def follow(self, mass: Array, backward: bool = False) -> Array:
        """Carry mass along the likeliest edges for ever, adding up its visits."""
        visits = mass.copy()
        if self._factors is not None:
            part = mass[self._joined]
            visits[self._joined] = self._factors.solve(part, "T" if backward else "N")
        return visits

    def branch(self, mass: Array, backward: bool = False) -> Array:
        """Move mass one step along the other edges."""
        moved = (self._others.T if backward else self._others) @ mass
        moved[self._joined] += _LEAK * mass[self._joined]
        return moved

    def solve(
        self, apply: Callable[[Array], Array], target: Array, guess: Array
    ) -> Array | None:
        """Solve ``apply(x) = target`` until rounding stops the residual from falling.

        Return None if that takes too long.
        """
        restart = min(100, max(4, 2**24 // self.n_words))
        n_uses = 0

        def counted(values: Array) -> Array:
            nonlocal n_uses
            n_uses += 1
            return apply(values)

        operator = LinearOperator((self.n_words,) * 2, counted, dtype=float)
        previous = np.inf

        for _ in range(100):
            residual = target - operator @ guess
            error = np.abs(residual).sum() / max(np.abs(guess).sum(), 1e-300)
            if error < 1e-15 or previous / 2 < error < 1e-11:
                return guess
            if n_uses * (self.cost + restart * self.n_words) > MAX_OPERATIONS:
                break

            # Correct the guess by one cycle of GMRES, as far as rounding allows.
            tolerance = min(0.1, max(1e-9, 1e-16 / error))
            step, _ = gmres(
                operator, residual, rtol=tolerance, restart=restart, maxiter=1
            )
            guess = guess + step
            previous = error
        return None


def _factorise(strengths: Array, sources: Array, ends: Array) -> tuple[Array, Any]:
    """Return the words that some edges S join, and the LU factors of I - S."""
    joined = np.union1d(sources, ends)
    size = len(joined)
    if size == 0:
        return joined, None

    rows, columns = np.searchsorted(joined, [ends, sources])
    edges = csc_matrix((strengths, (rows, columns)), shape=(size, size))
    identity = diags(np.full(size, 1 + _LEAK), shape=(size, size), format="csc")
    return joined, splu(identity - edges)


def closed_classes(transitions: Array) -> tuple[Array, Array]:
    """Return each word's class, and which of the classes are never left."""
    if transitions.min() > 0:
        return np.zeros(len(transitions), dtype=np.intp), np.ones(1, dtype=bool)

    sources, letters = np.nonzero(transitions)
    targets = successors(transitions)[sources, letters]
    shape = (len(transitions),) * 2
    graph = csc_matrix((np.ones(len(sources)), (sources, targets)), shape)
    n_classes, classes = connected_components(graph, connection="strong")

    # A class is open if any edge leads out of it.
    closed = np.ones(n_classes, dtype=bool)
    closed[classes[sources[classes[sources] != classes[targets]]]] = False
    return classes, closed
