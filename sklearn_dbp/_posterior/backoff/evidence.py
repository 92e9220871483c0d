"""The prequential evidence of the back-off: each row is predicted from earlier ones.

The product of those predictions is the probability of all the letters (Dawid, 1984).
Counts do not keep the order of the rows, so they are given a fixed pseudo-random one.
The rows are sorted by their letter and then by their lags, newest first, before they
are shuffled. A longer word only subdivides that list, so every word length sees the
same order, and most of its noise cancels in a Bayes factor. Letters sort by their
frequency, so that their names play no part.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ..._arrays import Array, factorize_keys, stable_order
from ..._counts.counts import Counts
from ..._counts.words import KeySpace, is_complete, known_lengths
from ..._input.labels.alphabet import MISSING
from ..._limits import require_memory
from ..dirichlet import log_rising
from . import constants
from .hyperparameters import ScoredRows, marginalise
from .pitman_yor import Backoff, Tallies

_MOST_SINGLE = 2**16  # rows that are predicted one at a time: under a second's work
_MOST_TALLIES = 2**20  # of those rows times the stages, for very long words


@dataclass(frozen=True, eq=False)
class Ordering:
    """Entry i says that ``weights[i]`` rows of ``cells[i]`` come at ``turns[i]``."""

    cells: Array
    weights: Array
    turns: Array


def backoff_log_evidence(counts: Counts, most_single: int = _MOST_SINGLE) -> float:
    # Once no word recurs, a longer one has nothing to learn from.
    n_recurring = sum(level.cells.totals.max() > 1 for level in counts.levels[:-1])
    recurring = counts.shorten(int(n_recurring))

    # Running totals must be exact. So large an evidence is proportional to the counts.
    scale = max(counts.weights.sum() / 2**50, 1)
    if scale > 1:
        recurring = replace(recurring, weights=recurring.weights / scale)

    most_single = min(most_single, _MOST_TALLIES // (recurring.depth + 2))
    require_memory(
        160 * (recurring.depth + 2) * len(recurring.weights),
        f"alpha='auto' on {recurring.n_contexts:,} words of length {counts.depth}",
        "Use a shorter word, or a part of the data.",
    )

    evidence = scale * _score(recurring, most_single)

    # A longer word's root counts each pair once, and so is nearly uniform for nothing.
    if counts.depth == 0:
        uniform = -counts.weights.sum() * np.log(len(counts.classes))
        shares = constants.UNIFORM_SHARE, 1 - constants.UNIFORM_SHARE
        evidence = logsumexp([uniform, evidence], b=shares)
    return float(evidence - constants.LENGTH_PENALTY * counts.depth)


def _score(counts: Counts, most_single: int) -> float:
    ordering, n_single = order_rows(counts, most_single)
    own, every = tally_earlier(counts, ordering)

    def scored(part: slice) -> ScoredRows:
        weights = ordering.weights[part]
        base = np.full(len(weights), 1 / len(counts.classes))
        return ScoredRows(
            own=own[:, part], every=every[:, part], base=base, weights=weights
        )

    # The single rows set the hyperparameters, and the batches take them as known.
    backoff, evidence = marginalise(scored(slice(n_single)))
    if n_single < len(ordering.cells):
        later = slice(n_single, None)
        contexts = counts.rows[ordering.cells[later]]
        turns = ordering.turns[later] - n_single
        evidence += _score_batches(scored(later), backoff, counts, contexts, turns)
    return evidence


def order_rows(counts: Counts, most_single: int) -> tuple[Ordering, int]:
    """Order the rows, and say how many come singly. The rest come in batches."""
    # Rounding the running total makes fractions whole in the same way at every length.
    cells = _by_frequency(counts)
    running = np.round(np.cumsum(counts.weights[cells]))
    sizes = np.diff(running, prepend=0).astype(np.int64)

    # Split the last batch off, then the one before, until few enough rows are left.
    rng = np.random.default_rng(0)
    batches: list[tuple[Array, Array]] = []
    while sizes.sum() > most_single:
        earlier = rng.binomial(sizes, 1 / constants.BATCH_GROWTH)
        in_batch = sizes > earlier
        batches.insert(0, (cells[in_batch], (sizes - earlier)[in_batch]))
        cells = cells[earlier > 0]
        sizes = earlier[earlier > 0]

    # Each single row has a turn, and then each batch has one.
    singles = np.random.default_rng(0).permutation(cells.repeat(sizes))
    turn_sizes = [1] * len(singles) + [len(batch) for batch, _ in batches]
    ordering = Ordering(
        cells=np.concatenate([singles, *(batch for batch, _ in batches)]),
        weights=np.concatenate([np.ones(len(singles)), *(n for _, n in batches)]),
        turns=np.arange(len(turn_sizes)).repeat(turn_sizes),
    )
    return ordering, len(singles)


def _by_frequency(counts: Counts) -> Array:
    """Order the cells by the ranks of their class, and then of their lags."""
    class_ranks = np.argsort(np.argsort(counts.class_totals, kind="stable"))

    # A letter ranks by how often it was the latest lag, and then as its class does.
    n_letters = len(counts.letters)
    latest = counts.contexts[:1].astype(np.intp).sum(axis=0) + 1
    by_letter = np.bincount(latest, counts.totals, n_letters + 2)[1:-1]
    order = np.lexsort((class_ranks[counts.pairing_by_labels()], by_letter))
    ranks = np.append(np.argsort(order), [MISSING]).astype(counts.contexts.dtype)

    words = ranks.take(counts.contexts)
    keys = KeySpace([n_letters] * counts.depth).pack(words, counts.n_contexts)
    _, cells = counts.cells_of(np.argsort(keys))
    return cells[stable_order(class_ranks[counts.outcomes[cells]], len(class_ranks))]


def tally_earlier(counts: Counts, ordering: Ordering) -> tuple[Tallies, Tallies]:
    """Count the earlier rows at each stage: of each row's own letter, and of all."""
    depth = counts.depth
    n_classes = len(counts.classes)
    weights = ordering.weights
    contexts = counts.rows[ordering.cells]
    outcomes = counts.outcomes[ordering.cells]
    lengths = known_lengths(counts.contexts)[contexts]

    # Each holds the three kinds of `Tallies`, by stage and row. They are filled from
    # the whole word down to the root.
    own, every = np.zeros((2, 3, depth + 2, len(weights)))
    continued = weights
    for length in range(depth, -1, -1):
        level = counts.levels[length]
        n_contexts = level.cells.n_contexts
        cells = contexts * n_classes + outcomes
        by_cell = _Groups(cells, n_contexts * n_classes, ordering.turns)
        by_context = _Groups(contexts, n_contexts, ordering.turns)

        # A row meets the stage of each suffix that it has. If it is a start, it meets
        # the last stage too, with the counts of the level below its suffix.
        added = np.array([continued, weights - continued, by_cell.is_first])
        reaches = lengths >= length
        starts = lengths == length - 1
        for tallies, groups in (own, by_cell), (every, by_context):
            sums = groups.sum_earlier(added)
            tallies[:, length] = sums * reaches
            tallies[:, -1, starts] = sums[:, starts]

        # The suffix hears of each letter once, but of all that follow a start.
        continued = np.where(reaches, by_cell.is_first, weights)
        contexts = level.parents[contexts]

    return Tallies(*own), Tallies(*every)


class _Groups:
    """Arrivals that share a key."""

    def __init__(self, keys: Array, n_keys: int, turns: Array) -> None:
        order = stable_order(keys, n_keys)
        is_first = np.diff(keys[order], prepend=-1) != 0
        is_new_turn = is_first | (np.diff(turns[order], prepend=-1) != 0)

        # For each arrival, where in `order` its group begins, and where its turn does.
        self.firsts, self.ends = np.empty((2, len(order)), dtype=np.intp)
        places = np.arange(len(order))
        self.firsts[order] = np.maximum.accumulate(places * is_first)
        self.ends[order] = np.maximum.accumulate(places * is_new_turn)

        self.order = order
        self.is_first = order[self.firsts] == places

    def sum_earlier(self, values: Array) -> Array:
        running = np.zeros((len(values), len(self.order) + 1))
        np.cumsum(values.take(self.order, axis=1), axis=1, out=running[:, 1:])
        return running.take(self.ends, axis=1) - running.take(self.firsts, axis=1)


def _score_batches(
    rows: ScoredRows, backoff: Backoff, counts: Counts, contexts: Array, turns: Array
) -> float:
    """Score a word's batch as Dirichlet-multinomial, around the earlier probabilities.

    So a word goes on learning within a batch, and the work follows the distinct rows.
    """
    # A row's own stage is the whole word's, or else the start's.
    stages = np.where(is_complete(counts.contexts)[contexts], -2, -1)
    s = backoff.strengths[stages]
    d = backoff.discounts[stages]

    # A Dirichlet of this strength has the variance of the Pitman-Yor prior.
    strengths = np.minimum((s + d) / (1 - d), constants.MOST_BATCH_STRENGTH)
    masses = rows.every.continued[stages, np.arange(len(stages))] + strengths

    # With the mass M, a batch has prod(rising(M p[k], n[k])) / rising(M, sum(n)).
    proba, _, _ = rows.proba(backoff)

    keys = turns * counts.n_contexts + contexts
    _, batches = factorize_keys(keys, int(turns[-1] + 1) * counts.n_contexts)
    batch_masses = np.bincount(batches, masses) / np.bincount(batches)
    totals = np.bincount(batches, rows.weights)

    def score(factor: float) -> float:
        numerators = log_rising(factor * masses * proba[-1], rows.weights)
        return float(numerators.sum() - log_rising(factor * batch_masses, totals).sum())

    # A Dirichlet expects a letter that came once to come again. Where the rare letters
    # are all alike, that would cost a short word more than a long one, which is rare.
    return max(map(score, constants.BATCH_MASS_FACTORS))
