"""The long-run share of each word."""

import numpy as np

from .._arrays import Array
from .._limits import MAX_OPERATIONS
from .._messages import warn
from .graph import advance
from .jump_chain import MOST_FACTORISED, JumpChain, closed_classes

_REMEDY = (
    "Give a history that ends in a complete word, use a shorter word, or move the "
    "probabilities away from 0."
)


def is_transient(transitions: Array, letter: int) -> bool:
    """Whether the process, in the end, leaves every word that ends in this letter."""
    classes, closed = closed_classes(transitions)
    ending_in_it = closed[classes][letter :: transitions.shape[1]]
    return len(transitions) > 1 and not ending_in_it.any()


def stationary_distribution(transitions: Array, word_length: int) -> Array:
    classes, closed = closed_classes(transitions)
    if closed.sum() > 1:
        raise ValueError(
            "The stationary distribution is not unique: the process has "
            f"{closed.sum()} closed classes of words, and stays in whichever it "
            "enters. Give a history that ends in a complete word, or use "
            "probabilities above 0, as estimate='mean' gives."
        )

    recurrent = closed[classes]
    shares = np.zeros(len(transitions))
    shares[recurrent] = 1.0 if recurrent.sum() == 1 else _solve(transitions, recurrent)

    # The solver's error is absolute. Each step rebuilds the rare words from the
    # common ones by products alone, which makes them accurate in relative terms too.
    for _ in range(2 * word_length):
        shares = advance(shares, transitions)
    return shares / shares.sum()


def _solve(transitions: Array, recurrent: Array) -> Array:
    """Solve the balance equations of one closed class."""
    jumps = JumpChain(transitions, recurrent)

    def shares_from(guess: Array) -> Array:
        entries = _balance(jumps, guess / guess.sum())
        visits = jumps.follow(np.maximum(entries, 0))
        shares = np.maximum(visits, 1e-300) / jumps.outflow
        return shares / shares.sum()

    # If parts of the graph are almost cut off, rounding hides how they share the mass,
    # and the answer comes to depend on the guess.
    shares = shares_from(np.ones(jumps.n_words))
    error = np.abs(shares - shares_from(np.arange(1.0, jumps.n_words + 1))).sum()
    if error > 1e-7:
        warn(
            f"The stationary distribution may be off by {error:.0e} or more, as the "
            f"process almost splits into separate classes of words. {_REMEDY}",
            RuntimeWarning,
        )
    return shares


def _balance(jumps: JumpChain, entries: Array) -> Array:
    """Find how often each word is entered by other edges than the likeliest."""
    if jumps.n_words > MOST_FACTORISED:
        # A plain round costs far less than GMRES's, and most large chains mix quickly.
        for _ in range(min(300, MAX_OPERATIONS // jumps.cost)):
            moved = jumps.branch(jumps.follow(entries))
            moved /= moved.sum()
            if np.abs(moved - entries).sum() < 1e-13:
                return moved
            entries = moved

    # The balance equations leave the scale free. Adding the total to each fixes it at
    # 1.
    uniform = np.full(jumps.n_words, 1 / jumps.n_words)

    def imbalance(entries: Array) -> Array:
        return entries - jumps.branch(jumps.follow(entries)) + uniform * entries.sum()

    solved = None if jumps.n_words > 2**20 else jumps.solve(imbalance, uniform, entries)
    if solved is None:
        raise ValueError(
            f"The stationary distribution of {jumps.n_words:,} words did not settle "
            f"within the limit of {MAX_OPERATIONS:.1e} operations. {_REMEDY}"
        )
    return solved
