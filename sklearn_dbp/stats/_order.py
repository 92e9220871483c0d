"""Is a word of length m enough?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, factorize_rows, tally
from .._counts.rows import Rows
from .._counts.training import checked_rows
from .._counts.words import is_complete
from .._input.reading import read_sequences
from .._limits import CALL_OVERHEAD
from .._parameters import (
    Seed,
    check_word_length,
)
from .._posterior.dirichlet import n_log_n
from ._circuits import Circuits
from ._contingency import GTest
from ._dispersion import Dispersion
from ._resampling import UNLIKE, Resampling, resampled_pvalue

_EDGES_AT_ONCE = 2**21
_MOST_EDGES_AT_ONCE = 2**24

# In array operations, as timed: of an edge, and of a cell of a table.
_WALKING_COST = 24
_SORTING_COST = 130


@dataclass(frozen=True, repr=False)
class OrderTestResult:
    """What :func:`order_test` found."""

    statistic: float
    df: int
    pvalue: float
    word_length: int
    method: str

    def __repr__(self) -> str:
        return (
            f"Word length {self.word_length} against {self.word_length + 1}: G squared "
            f"{self.statistic:,.3f}, df {self.df:,}, p-value {self.pvalue:.3g} "
            f"({self.method})"
        )


def order_test(
    sequence: Any,
    word_length: int = 0,
    *,
    method: str = "auto",
    n_resamples: int = 9999,
    random_state: Seed = None,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
) -> OrderTestResult:
    """Test a Markov chain of order m against one of order m + 1.

    A small p-value says that one more letter helps. Only the letters that follow a
    complete word of length m + 1 are used.

    Parameters
    ----------
    sequence : array-like or str
        The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
    word_length : int, default=0
        The length m. 0 tests whether the letters are independent.
    method : {"auto", "chi2", "exact"}, default="auto"
        "chi2" takes all the sequences to share one table, and warns if it is sparse.
        "exact" permutes each stretch between gaps, keeping its own transition counts
        at m, so it stays valid if the groups differ. Drift can mislead both. "auto" is
        exact if the table is sparse or there are several sequences, unless those are
        many and show no difference.
    n_resamples : int, default=9999
        The number of permutations. On large data, "auto" takes as few as 99.
    random_state : int, Generator or RandomState, default=None
        Their source of randomness. With "auto", None is a fixed seed.
    time, step, groups, missing : optional
        As for :func:`~sklearn_dbp.make_lags`.

    Returns
    -------
    OrderTestResult
        With ``statistic`` (G squared), ``df``, ``pvalue`` and the ``method`` used. The
        degrees of freedom count only the rows and columns that a word's table has.

    Notes
    -----
    G squared is ``2 sum(observed log(observed / expected))`` over each word's table of
    the letter before it by the letter after it. The exact method draws uniformly from
    the sequences that have the same first word and transition counts [1]_.

    References
    ----------
    .. [1] D. Kandel, Y. Matias, R. Unger and P. Winkler (1996), "Shuffling Biological
       Sequences", Discrete Applied Mathematics 71, 171-185.

    Examples
    --------
    >>> from sklearn_dbp.datasets import load_boat_race
    >>> from sklearn_dbp.stats import order_test
    >>> race = load_boat_race()
    >>> order_test(race.sequence, 1, time=race.time)
    Word length 1 against 2: G squared 8.902, df 2, p-value 0.0117 (chi2)
    """
    length = check_word_length(word_length)
    resampling = Resampling.check(method, n_resamples, random_state)

    sequences = read_sequences(sequence, time, step, groups, missing)
    rows = checked_rows(sequences, length + 1)
    test = order_statistic(rows, length)

    may_differ = method == "auto" and sequences.n_started > 1 and not test.is_sparse
    if may_differ and not resampling.is_quick(_WALKING_COST * len(rows)):
        may_differ = _sequences_differ(rows, length, sequences.numbers()[rows.places])

    method = resampling.choose(test, may_differ)
    if method == "chi2":
        pvalue = test.chi_squared_pvalue()
    else:
        permuted = permuted_statistics(rows, length, resampling)
        pvalue = resampled_pvalue(test.statistic, permuted, len(rows.complete()))

    return OrderTestResult(
        statistic=test.statistic,
        df=test.df,
        pvalue=float(pvalue),
        word_length=length,
        method=method,
    )


def _sequences_differ(rows: Rows, length: int, numbers: Array) -> bool:
    """On so many letters, this shows a difference long before it looks like memory."""
    spread = Dispersion.from_codes(rows.contexts(length), numbers, rows.outcomes.codes)
    return spread.pvalue() < UNLIKE


def order_statistic(rows: Rows, length: int) -> GTest:
    """Compare the oldest of `length` + 1 lags with the letter, given the others."""
    full = rows.complete()
    oldest = full.suffixes.codes[-1]
    return GTest.of_independence(full.contexts(length), oldest, full.outcomes.codes)


def permuted_statistics(rows: Rows, length: int, resampling: Resampling) -> Array:
    n_letters = len(rows.outcomes.labels)
    words, letters, lengths = _closed_walks(rows, length)
    circuits = Circuits(words, lengths)

    # A kind of edge is a word with a letter, and always leads to the same word.
    real = np.flatnonzero(letters >= 0)
    examples, kinds = factorize_rows([words[real], letters[real]], len(real))
    leads_to = words[real[examples] + 1]

    longest = int(circuits.lengths[0])
    budget = min(max(_EDGES_AT_ONCE, 1000 * longest), _MOST_EDGES_AT_ONCE)
    batch = max(1, budget // len(words))

    n_cells = min(len(real), len(examples) * n_letters)
    cost = _WALKING_COST * len(words) + _SORTING_COST * n_cells
    cost += longest * CALL_OVERHEAD // batch
    n_resamples = resampling.count(cost, f"Permuting {len(real):,} letters")

    statistics = []
    for done in range(0, n_resamples, batch):
        n_draws = min(batch, n_resamples - done)
        following = letters.take(circuits.draw(n_draws, resampling.rng)[real])
        statistics.append(_g_squared(following, kinds, leads_to, n_letters))
    return np.concatenate(statistics)


def _closed_walks(rows: Rows, length: int) -> tuple[Array, Array, Array]:
    """Return each edge's word and letter, and the number of edges in each stretch."""
    # An edge is a complete word and its letter. A stretch's first has no more lags.
    lags = rows.suffixes.codes
    edges = np.flatnonzero(is_complete(lags[:length]))
    windows = np.vstack([rows.outcomes.codes, lags[:length]])[:, edges]
    firsts = np.flatnonzero(~is_complete(lags[:, edges]))
    ends = np.append(firsts[1:], len(edges))

    # Close each stretch with an edge from its last word, which has no letter.
    leaving = np.insert(windows[1:], ends, windows[:-1, ends - 1], axis=1)
    letters = np.insert(windows[0], ends, -1).astype(np.intp)
    _, words = factorize_rows(list(leaving), len(letters))
    return words, letters, ends - firsts + 1


def _g_squared(
    following: Array, kinds: Array, leads_to: Array, n_letters: int
) -> Array:
    """Take the letter after each edge, (n_edges, n_draws), and overwrite it."""
    n_draws = following.shape[1]
    n_cells = len(leads_to) * (n_letters + 1)

    # A cell is a draw, a kind of edge, and the letter after it, or none.
    following += (kinds * (n_letters + 1) + 1)[:, None]
    following += np.arange(n_draws) * n_cells
    cells, counts = tally(following.ravel(), n_draws * n_cells)

    rest, letter = np.divmod(cells, n_letters + 1)
    has_letter = letter > 0
    draw, kind = np.divmod(rest[has_letter], len(leads_to))
    letter = letter[has_letter]
    counts = counts[has_letter]
    word = leads_to[kind]

    # The log-likelihood after the longer words, less that after the shorter ones.
    gain = np.zeros(n_draws)
    margins = [kind, letter], [kind], [word, letter], [word]
    for sign, margin in zip((1, -1, -1, 1), margins, strict=True):
        members, numbers = factorize_rows([draw, *margin], len(draw))
        terms = n_log_n(np.bincount(numbers, counts))
        gain += sign * np.bincount(draw[members], terms, n_draws)
    return 2 * gain
