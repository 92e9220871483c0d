"""Whether and when the process reaches one of some letters."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from .._arrays import Array
from .._limits import MAX_OPERATIONS
from .._messages import warn
from .graph import step_matrix, successors
from .jump_chain import JumpChain

_FEW_WORDS = 2**10  # solved directly; beyond this the factors fill in


class FirstPassage:
    """The process from the words that have `mass`, until a target letter comes."""

    def __init__(self, transitions: Array, targets: Array, mass: Array) -> None:
        self.transitions = transitions
        self.mass = mass
        self.goes_on = ~np.isin(np.arange(transitions.shape[1]), targets)
        self.arrives = transitions @ ~self.goes_on

        # Which probabilities are exactly 0 or 1 follows from the graph alone.
        backward = step_matrix(transitions * self.goes_on).tocsr()
        visited = _reach(backward.T.tocsr(), mass > 0)
        may_arrive = _reach(backward, self.arrives > 0)
        may_fail = _reach(backward, ~may_arrive)

        self.certain = visited & ~may_fail
        self.uncertain = visited & may_fail & may_arrive

    def probability(self) -> float:
        if not self.mass[~self.certain].any():
            return 1.0

        # To enter a word from which arrival is certain is as good as to arrive.
        safe = self.certain[successors(self.transitions)] & self.goes_on
        at_once = self.arrives + (self.transitions * safe).sum(axis=1)
        proba = self.mass[self.certain].sum() + self._total(self.uncertain, at_once)
        return float(min(max(proba, 0), 1))

    def mean_time(self) -> float:
        if self.mass[~self.certain].any():
            return np.inf
        return self._total(self.certain, np.ones(len(self.mass)))

    def _total(self, inside: Array, rewards: Array) -> float:
        """Return the reward that is expected before the process leaves `inside`."""
        if not self.mass[inside].any():
            return 0.0

        # The chain of jumps has no self-loops, so each visit lasts 1 / outflow steps.
        jumps = JumpChain(self.transitions, inside, self.goes_on)
        target = rewards[inside] / jumps.outflow
        if jumps.n_words <= _FEW_WORDS:
            totals = _eliminate(jumps.matrix().T.toarray(), jumps.exits, target)
            return float(self.mass[inside] @ totals)

        # Every path leaves in the end, so the rewards of leaving must come to 1.
        if np.abs(_iterate(jumps, jumps.exits) - 1).max() > 1e-4:
            warn(
                f"With {jumps.n_words:,} words, so small a probability of arriving "
                f"is lost in rounding, so the answer may be far off. Use a shorter "
                f"word: up to {_FEW_WORDS:,} words are solved exactly."
            )
        return float(self.mass[inside] @ _iterate(jumps, target))


def _eliminate(jumps: Array, exits: Array, rewards: Array) -> Array:
    """Solve ``x = rewards + jumps @ x`` by taking out one word after another.

    A word's probability of going elsewhere is a sum, and never 1 less its probability
    of coming back, so even a tiny one keeps its digits (Grassmann, Taksar and Heyman,
    1985).
    """
    # After the words comes a column for the exits, and one for the rewards.
    table = np.column_stack([jumps, exits, rewards])
    n_words = len(jumps)

    for word in range(n_words):
        onward = table[word, word + 1 :]
        onward /= onward[:-1].sum()
        sources = word + 1 + np.flatnonzero(table[word + 1 :, word])
        table[sources, word + 1 :] += table[sources, word, None] * onward

    # Substitute back, from the last word to the first.
    totals = table[:, -1].copy()
    for word in reversed(range(n_words)):
        totals[word] += table[word, word + 1 : n_words] @ totals[word + 1 :]
    return totals


def _iterate(jumps: JumpChain, rewards: Array) -> Array:
    def apply(values: Array) -> Array:
        return values - jumps.branch(jumps.follow(values, backward=True), backward=True)

    if (solved := jumps.solve(apply, rewards, rewards)) is None:
        raise ValueError(
            f"The equations for {jumps.n_words:,} words did not settle within the "
            f"limit of {MAX_OPERATIONS:.1e} operations. Use a shorter word, or "
            "estimate the answer with sample()."
        )
    return jumps.follow(solved, backward=True)


def _reach(graph: csr_matrix, sources: Array) -> Array:
    """Mark the words that some path leads to from any of the `sources`."""
    n_words = len(sources)
    starts = np.flatnonzero(sources)

    # One more vertex, with an edge to each source, makes it a single search.
    columns = np.append(graph.indices, starts).astype(np.int32)
    rows = np.append(graph.indptr, np.int32(len(columns)))
    joined = csr_matrix((np.ones(len(columns)), columns, rows), (n_words + 1,) * 2)

    reached = np.zeros(n_words + 1, dtype=bool)
    reached[breadth_first_order(joined, n_words, return_predecessors=False)] = True
    return reached[:-1]
