"""Did a given table of transitions make these data?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, tally
from .._counts.rows import Rows
from .._counts.training import checked_rows
from .._counts.words import numbered_words, word_numbers
from .._diagnostics import thresholds
from .._parameters import Seed
from .._posterior.dirichlet import n_log_n
from .._process.process import DeBruijnProcess
from .._process.sampling import Walker
from ._contingency import GTest
from ._resampling import Resampling, resampled_pvalue

_LETTERS_AT_ONCE = 2**22


@dataclass(frozen=True, repr=False)
class GoodnessOfFitResult:
    """What :func:`goodness_of_fit` found."""

    statistic: float
    df: int
    pvalue: float
    method: str

    def __repr__(self) -> str:
        return (
            f"The given table against any: G squared {self.statistic:,.3f}, df "
            f"{self.df:,}, p-value {self.pvalue:.3g} ({self.method})"
        )


def goodness_of_fit(
    sequence: Any,
    process: DeBruijnProcess,
    *,
    method: str = "auto",
    n_resamples: int = 9999,
    random_state: Seed = None,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
) -> GoodnessOfFitResult:
    """Test whether a given process made these data.

    A small p-value says that it did not. Only the letters that follow a complete word
    are used. A longer memory is not looked for: see :func:`order_test`.

    Parameters
    ----------
    sequence : array-like or str
        The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
    process : DeBruijnProcess
        The table to test. One that was fitted to these same data would always pass.
    method : {"auto", "chi2", "exact"}, default="auto"
        "chi2" warns if the table is sparse. "exact" simulates the process, with each
        stretch between gaps keeping its first word and its length. "auto" is exact if
        the table is sparse.
    n_resamples : int, default=9999
        The number of simulations. On large data, "auto" takes as few as 99.
    random_state : int, Generator or RandomState, default=None
        Their source of randomness. With "auto", None is a fixed seed.
    time, step, groups, missing : optional
        As for :func:`~sklearn_dbp.make_lags`.

    Returns
    -------
    GoodnessOfFitResult
        With ``statistic`` (G squared), ``df``, ``pvalue`` and the ``method`` used. A
        transition that the process forbids gives an infinite statistic, and p = 0.

    Notes
    -----
    G squared is ``2 sum(observed log(observed / expected))``, where a word's letters
    are expected in the process's proportions [1]_. Each word that was seen has a degree
    of freedom for each letter that may follow it, less one.

    References
    ----------
    .. [1] T. W. Anderson and L. A. Goodman (1957), "Statistical Inference about Markov
       Chains", Annals of Mathematical Statistics 28(1), 89-110.

    Examples
    --------
    >>> from sklearn_dbp import DeBruijnProcess
    >>> from sklearn_dbp.stats import goodness_of_fit
    >>> goodness_of_fit([1] * 60 + [0] * 40, DeBruijnProcess([0.5]))
    The given table against any: G squared 4.027, df 1, p-value 0.0448 (chi2)
    """
    if not isinstance(process, DeBruijnProcess):
        raise TypeError(
            f"process is a {type(process).__name__}. Pass DeBruijnProcess(table), or "
            f"the to_process() of a model that was fitted to other data."
        )
    resampling = Resampling.check(method, n_resamples, random_state)

    sequences = process._read_sequences(
        sequence, missing, time=time, step=step, groups=groups
    )
    rows = checked_rows(sequences, process.word_length).complete()
    alphabet = process._spelling_of(rows.outcomes.labels)
    rows = rows.recoded(alphabet, alphabet)

    table = process.probabilities
    words = word_numbers(rows.lags.codes, len(alphabet))
    (statistic,) = _g_squared(table, words * len(alphabet) + rows.outcomes.codes, 1)

    # A word that only one letter can follow has no freedom.
    seen, totals = np.unique(words, return_counts=True)
    expected = totals[:, None] * table[seen]
    expected = expected[np.count_nonzero(expected, axis=1) > 1]
    df = int(np.count_nonzero(expected)) - len(expected)

    test = GTest(statistic, df, *_sparseness(expected))
    method = resampling.choose(test)
    if np.isinf(statistic):
        pvalue = 0.0
    elif method == "chi2":
        pvalue = test.chi_squared_pvalue()
    else:
        simulated = _simulated_statistics(table, rows, words, resampling)
        pvalue = resampled_pvalue(statistic, simulated, len(rows))
    return GoodnessOfFitResult(
        statistic=float(statistic), df=df, pvalue=pvalue, method=method
    )


def _sparseness(expected: Array) -> tuple[float, float]:
    """Return the share of sparse cells, and the excess of G squared by chance."""
    cells = expected[expected > 0]
    share = np.mean(cells < thresholds.FEWEST_EXPECTED) if len(cells) else 0.0

    # Williams's (1976) excess, with no cell counting for more than a rare one can.
    in_cells = np.sum(1 / np.maximum(cells, 1))
    in_words = np.sum(1 / np.maximum(expected.sum(axis=1), 1))
    return float(share), (in_cells - in_words) / 6


def _g_squared(table: Array, keys: Array, n_draws: int) -> Array:
    """A key is a draw's number times the size of the table, plus a place in it."""
    keys, counts = tally(keys, n_draws * table.size)
    draws, places = np.divmod(keys, table.size)
    with np.errstate(divide="ignore"):
        cell_terms = n_log_n(counts) - counts * np.log(table.ravel()[places])

    # The sum of n log(n / (total p)) is that of n log(n / p), less total log total.
    words, totals = tally(keys // table.shape[1], n_draws * len(table), counts)
    gains = np.bincount(draws, cell_terms, n_draws)
    gains -= np.bincount(words // len(table), n_log_n(totals), n_draws)
    return 2 * np.maximum(gains, 0)


def _simulated_statistics(
    table: Array, rows: Rows, words: Array, resampling: Resampling
) -> Array:
    length = len(rows.lags)
    cost = len(rows) * (40 + 4 * length)  # as timed
    n_resamples = resampling.count(cost, f"Simulating {len(rows):,} letters")
    rng = resampling.rng

    # With no word to start from, the stretches may as well be one.
    firsts = np.flatnonzero(np.append(True, (np.diff(rows.places) != 1) & (length > 0)))
    sizes = np.diff(firsts, append=len(rows))

    # Stretches of about one size are simulated together, and then cut to their own.
    _, octaves = np.frexp(sizes)
    alike = [octaves == octave for octave in np.unique(octaves)]

    walker = Walker(table)
    batch = max(1, _LETTERS_AT_ONCE // len(rows))
    statistics = []
    for done in range(0, n_resamples, batch):
        n_draws = min(batch, n_resamples - done)
        keys = [
            _simulated_keys(walker, length, words[firsts[x]], sizes[x], n_draws, rng)
            for x in alike
        ]
        statistics.append(_g_squared(table, np.concatenate(keys), n_draws))
    return np.concatenate(statistics)


def _simulated_keys(
    walker: Walker,
    length: int,
    words: Array,
    sizes: Array,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """Simulate stretches of these first `words` and `sizes`, as `_g_squared` needs."""
    starts = np.tile(words, n_draws)
    longest = sizes.max()
    before = numbered_words(starts, walker.n_letters, length)[::-1].T
    letters = np.hstack([before, walker.sample(starts, longest, rng)])

    # The draw's number, followed by the word and the letter as digits.
    keys = np.arange(n_draws).repeat(len(words))[:, None]
    for lag in range(length + 1):
        keys = keys * walker.n_letters + letters[:, lag : lag + longest]
    return keys[np.arange(longest) < np.tile(sizes, n_draws)[:, None]]
