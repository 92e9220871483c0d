"""Do several parts of the data share one table of transitions?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, factorize_rows, stable_order
from .._counts.counting import NO_LETTERS, count_rows
from .._counts.data import Data
from .._counts.gaps import GapCounts
from .._counts.rows import Rows
from .._counts.starts import StartCounts
from .._counts.training import Training, checked_rows
from .._estimators.classifier import DeBruijnClassifier
from .._input.covariates import end_to_end, has_entry_for_each_letter
from .._input.groups import factorize_groups, read_groups
from .._input.readers import as_frame, read
from .._input.readers.column import aligned
from .._input.reading import read_sequences
from .._input.sequences import Sequences
from .._limits import CALL_OVERHEAD, require_time
from .._messages import quote, warn
from .._parameters import (
    Seed,
    check_word_length,
    is_auto,
)
from ._contingency import GTest
from ._dispersion import Dispersion
from ._permutations import permuted_statistics
from ._resampling import UNLIKE, Resampling, resampled_pvalue


@dataclass(frozen=True, repr=False, eq=False)
class HomogeneityTestResult:
    """What :func:`homogeneity_test` found."""

    statistic: float
    df: int
    pvalue: float
    log_bayes_factor: float
    estimators: Mapping[Any, DeBruijnClassifier]
    method: str

    def __repr__(self) -> str:
        return (
            f"One table for the levels {quote(list(self.estimators))}: G squared "
            f"{self.statistic:,.3f}, df {self.df:,}, p-value {self.pvalue:.3g}"
            f" ({self.method})\n"
            f"Log Bayes factor that they differ: {self.log_bayes_factor:,.3f}"
        )


def homogeneity_test(
    sequence: Any,
    by: Any,
    word_length: int = 1,
    *,
    alpha: Any = None,
    method: str = "auto",
    n_resamples: int = 9999,
    random_state: Seed = None,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
) -> HomogeneityTestResult:
    """Test whether the levels of `by` share one table of transitions.

    Only the letters that follow a complete word are used, with one alphabet for all
    the levels. By default, the p-value and the Bayes factor both allow for sequences
    that differ within a level. A level with just one is compared as that sequence.

    Parameters
    ----------
    sequence : array-like or str
        The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
    by : array-like
        A label, such as a treatment or a decade, for each letter or for each sequence.
        Groups are found by its index, or else in the order in which they first appear.
        A transition has the level of the letter that it ends in.
    word_length : int, default=1
        How many of the latest letters count.
    alpha : None, float, array-like or "auto", default=None
        The prior of each table, as for :class:`~sklearn_dbp.DeBruijnClassifier`. With
        None or "auto", the Bayes factor shrinks each level's table toward a common one.
        Pseudo-counts can decide it if the tables are sparse.
    method : {"auto", "chi2", "exact"}, default="auto"
        "chi2" warns if the tables are sparse or the sequences unequal. "exact" permutes
        the levels among whole sequences. In a sequence within which `by` changes, it
        permutes them among the letters that follow the same word. "auto" is exact if
        the tables are sparse or a level has several sequences, unless those are many
        and show no difference.
    n_resamples : int, default=9999
        The number of permutations. On large data, "auto" takes as few as 99.
    random_state : int, Generator or RandomState, default=None
        Their source of randomness. With "auto", None is a fixed seed.
    time, step, groups, missing : optional
        As for :func:`~sklearn_dbp.make_lags`.

    Returns
    -------
    HomogeneityTestResult
        With ``statistic`` (G squared), ``df``, ``pvalue``, the ``method`` used,
        ``log_bayes_factor`` (positive if the levels differ) and ``estimators``, a dict
        of each level's :class:`~sklearn_dbp.DeBruijnClassifier`.

    Notes
    -----
    G squared is ``2 sum(observed log(observed / expected))`` over each word's table of
    the level by the next letter [1]_.

    References
    ----------
    .. [1] T. W. Anderson and L. A. Goodman (1957), "Statistical Inference about Markov
       Chains", Annals of Mathematical Statistics 28(1), 89-110.

    Examples
    --------
    >>> from sklearn_dbp.datasets import load_boat_race
    >>> from sklearn_dbp.stats import homogeneity_test
    >>> race = load_boat_race()
    >>> result = homogeneity_test(race.sequence, race.time > 1945, time=race.time)
    >>> result.df, result.pvalue > 0.05
    (2, True)
    """
    length = check_word_length(word_length)
    resampling = Resampling.check(method, n_resamples, random_state)

    sequences = read_sequences(sequence, time, step, groups, missing)
    labels, levels = _read_levels(by, sequences)
    rows = checked_rows(sequences, length).complete()
    levels = levels[rows.places]
    estimators = _fit_each_level(rows, labels, levels, alpha)

    contexts = rows.contexts(length)
    outcomes = rows.outcomes.codes
    sequence_numbers = sequences.numbers()[rows.places]
    test = GTest.of_independence(contexts, levels, outcomes)
    # How the sequences of a level differ, if it has several.
    n_pairs = len(factorize_rows([levels, sequence_numbers], len(rows))[0])
    strata = factorize_rows([levels, contexts], len(rows))[1]
    has_several = n_pairs > len(estimators)
    kept = slice(None if has_several else 0)
    within = Dispersion.from_codes(strata[kept], sequence_numbers[kept], outcomes[kept])
    are_unlike = within.pvalue() < UNLIKE

    # Whole sequences are permuted by their counts, and others letter by letter.
    are_whole = n_pairs == np.count_nonzero(np.bincount(sequence_numbers))
    n_cells = n_pairs * (int(contexts.max()) + 1) * len(rows.outcomes.labels)
    is_quick = resampling.is_quick(
        40 * min(len(rows), n_cells if are_whole else np.inf)
    )

    method = resampling.choose(test, are_unlike or (has_several and is_quick))
    if method == "exact":
        permuted = permuted_statistics(
            contexts, outcomes, levels, sequence_numbers, resampling
        )
        pvalue = resampled_pvalue(test.statistic, permuted, len(rows))
    else:
        pvalue = test.chi_squared_pvalue()
        if are_unlike:
            warn(
                "The sequences within a level differ, so the chi-squared p-value can "
                "find a difference between levels where there is none. Leave method "
                "out, or pass method='exact'."
            )

    if alpha is None or is_auto(alpha):
        between = Dispersion.from_codes(contexts, levels, outcomes)
        factor = between.log_bayes_factor(within.inflation() if are_whole else 1.0)
    else:
        factor = sum(model.log_evidence_ for model in estimators.values())
        factor -= _fit(rows, slice(None), alpha).log_evidence_

    return HomogeneityTestResult(
        statistic=test.statistic,
        df=test.df,
        pvalue=pvalue,
        log_bayes_factor=factor,
        estimators=estimators,
        method=method,
    )


def _fit_each_level(
    rows: Rows, labels: Array, levels: Array, alpha: Any
) -> dict[Any, DeBruijnClassifier]:
    sizes = np.bincount(levels, minlength=len(labels))
    if np.count_nonzero(sizes) < 2:
        raise ValueError(
            f"Only the level {quote(labels[sizes > 0])} of by has a complete word, so "
            "there is nothing to compare. Pass at least two levels."
        )
    is_learnt = is_auto(alpha) or (alpha is None and len(rows.outcomes.labels) > 2)
    require_time(
        len(labels) * (400 if is_learnt else 40) * CALL_OVERHEAD,
        f"Fitting each of {len(labels):,} levels",
        "Pass fewer levels, or fit AdjustedDeBruijnClassifier with them as groups.",
    )

    parts = np.split(stable_order(levels, len(labels)), np.cumsum(sizes)[:-1])
    return {labels[i]: _fit(rows, parts[i], alpha) for i in np.flatnonzero(sizes)}


def _fit(rows: Rows, chosen: Any, alpha: Any) -> DeBruijnClassifier:
    """Fit some of the rows, with the alphabet of them all."""
    classes = rows.outcomes.labels
    counts = count_rows(rows.suffixes[:, chosen], rows.outcomes[chosen], weights=None)
    training = Training(
        counts=counts,
        alphabet=classes,
        newest_first=False,
        last_letters=NO_LETTERS,
        starts=StartCounts.none_in(counts),
        gaps=GapCounts.empty(counts.depth),
        letter_order=rows.letter_order,
    )
    model = DeBruijnClassifier(len(rows.lags), alpha=alpha, alphabet=classes)
    return model._fit_data(Data(training))


def _read_levels(by: Any, sequences: Sequences) -> tuple[Array, Array]:
    """Return the levels, and each letter's in reading order."""
    by = aligned(by, sequences.row_labels, "by")
    data = as_frame(read(list(by) if isinstance(by, str) else by, "by"))
    is_flat = data.n_rows == len(sequences)
    if not is_flat and has_entry_for_each_letter(data, sequences, "by"):
        data = end_to_end(data)

    size = data.n_rows
    if size not in (len(sequences), len(sequences.lengths)):
        raise ValueError(
            f"by has {size} labels. Pass one for each of the {len(sequences)} letters, "
            f"or for each of the {len(sequences.lengths)} sequences."
        )

    labels, levels = factorize_groups(read_groups(data, size, "by"))
    if size == len(sequences):
        return labels, levels[sequences.input_positions()]
    return labels, levels[sequences.rows_in(data.row_labels)].repeat(sequences.lengths)
