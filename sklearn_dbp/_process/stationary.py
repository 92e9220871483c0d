"""The long-run share of each word, without a dense transition matrix."""

import numpy as np
from scipy.sparse import csc_matrix, diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

from .._messages import warn
from .._typing import Array
from .graph import advance, successors

_ALMOST_SPLIT = (
    "The process almost splits into separate classes of words. Give a history that "
    "ends in a complete word, or move the probabilities away from 0."
)


def stationary_distribution(table: Array, word_length: int) -> Array:
    recurrent = _closed_class(table)
    shares = np.zeros(len(table))
    shares[recurrent] = 1.0 if recurrent.sum() == 1 else _solve(table, recurrent)
    # The solver's error is absolute. Each step rebuilds the rare words from the
    # common ones by products alone, which makes them accurate in relative terms too.
    for _ in range(2 * word_length):
        shares = advance(shares, table)
    return shares / shares.sum()


def _closed_class(table: Array) -> Array:
    """Mark the words that, once reached, keep coming back."""
    sources, letters = np.nonzero(table)
    targets = successors(table)[sources, letters]
    graph = csc_matrix((np.ones(len(sources)), (sources, targets)), (len(table),) * 2)
    n_classes, classes = connected_components(graph, connection="strong")
    closed = np.ones(n_classes, dtype=bool)
    closed[classes[sources[classes[sources] != classes[targets]]]] = False
    if closed.sum() > 1:
        raise ValueError(
            "The stationary distribution is not unique: the process has "
            f"{closed.sum()} closed classes of words, and stays in whichever it "
            "enters. Give a history that ends in a complete word, or use "
            "probabilities above 0, as estimate='mean' gives."
        )
    return closed[classes]


def _solve(table: Array, recurrent: Array) -> Array:
    """Solve the balance equations of one closed class.

    Sticky and nearly periodic chains mix slowly because they keep taking each word's
    likeliest edge. Those edges form trees and cycles, which factorise with almost no
    fill, so they are solved exactly. GMRES is left with the chain of the other moves.
    """
    n_words = int(recurrent.sum())
    targets = (np.cumsum(recurrent) - 1)[successors(table)[recurrent]]
    sources = np.broadcast_to(np.arange(n_words)[:, None], targets.shape)
    # Without its self-loop, a word's chance of leaving is a sum, not 1 - 0.999...
    leaving = np.where(targets == sources, 0.0, table[recurrent])
    outflow = leaving.sum(axis=1)
    leaving /= outflow[:, None]
    likeliest = np.arange(table.shape[1]) == leaving.argmax(axis=1)[:, None]

    def moves(edges: Array) -> csc_matrix:
        edges = edges & (leaving > 0)
        return csc_matrix(
            (leaving[edges], (targets[edges], sources[edges])), (n_words,) * 2
        )

    # Added to both sides, this keeps a cycle with no exit from being singular.
    leak = diags(np.full(n_words, 1e-10), format="csc")
    follow = splu(diags(np.ones(n_words), format="csc") + leak - moves(likeliest)).solve
    others = (moves(~likeliest) + leak).tocsr()
    uniform = np.full(n_words, 1 / n_words)

    def imbalance(entries: Array) -> Array:
        return entries - others @ follow(entries) + uniform * entries.sum()

    operator = LinearOperator((n_words, n_words), imbalance, dtype=float)

    def shares_from(guess: Array) -> Array:
        entries = _refine(operator, uniform, guess / guess.sum())
        shares = np.maximum(follow(np.maximum(entries, 0)), 1e-300) / outflow
        return shares / shares.sum()

    # If parts of the graph are almost cut off, rounding hides how they share the mass,
    # and the answer comes to depend on the guess.
    shares = shares_from(uniform)
    error = np.abs(shares - shares_from(np.arange(1.0, n_words + 1))).sum()
    if error > 1e-7:
        warn(
            f"The stationary distribution may be off by {error:.0e} or more. "
            f"{_ALMOST_SPLIT}",
            RuntimeWarning,
        )
    return shares


def _refine(operator: LinearOperator, target: Array, guess: Array) -> Array:
    """Solve by restarted GMRES, until rounding stops the residual from falling."""
    restart, previous = min(100, 2**27 // len(guess)), np.inf
    for _ in range(100):
        residual = target - operator @ guess
        error = np.abs(residual).sum()
        if error < 1e-15 or previous / 2 < error < 1e-11:
            return guess
        step, _ = gmres(
            operator,
            residual,
            rtol=max(1e-9, 1e-16 / error),
            restart=restart,
            maxiter=1,
        )
        guess, previous = guess + step, error
    raise RuntimeError(f"The stationary distribution did not converge. {_ALMOST_SPLIT}")
