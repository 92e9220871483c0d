"""Do several parts of the data share one table of transitions?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, stable_order
from .._counts.counting import NO_LETTERS, count_rows
from .._counts.training import Training, checked_rows
from .._estimators.classifier import DeBruijnClassifier
from .._estimators.data import Data
from .._input.groups import number_groups, read_groups
from .._input.readers import read
from .._input.reading import read_sequences
from .._input.sequences import Sequences
from .._input.time_checks import warn_of_shuffled_index
from .._limits import CALL_OVERHEAD, require_time
from .._messages import quote
from .._parameters import check_word_length
from ._contingency import Independence


@dataclass(frozen=True, repr=False, eq=False)
class HomogeneityTestResult:
    """What :func:`homogeneity_test` found."""

    statistic: float
    df: int
    pvalue: float
    log_bayes_factor: float
    estimators: Mapping[Any, DeBruijnClassifier]

    def __repr__(self) -> str:
        return (
            f"One table for the levels {quote(list(self.estimators))}: G squared "
            f"{self.statistic:,.3f}, df {self.df:,}, p-value {self.pvalue:.3g}\n"
            f"Log Bayes factor that they differ: {self.log_bayes_factor:,.3f}"
        )


def homogeneity_test(
    sequence: Any,
    by: Any,
    word_length: int = 1,
    *,
    alpha: Any = 1.0,
    time: Any = None,
    step: Any = "auto",
    groups: Any = None,
    missing: Any = None,
) -> HomogeneityTestResult:
    """Test whether the levels of `by` share one table of transitions.

    Only the letters that follow a complete word are used, with one alphabet for all
    the levels. Sequences within a level are taken to be alike.

    Parameters
    ----------
    sequence : array-like or str
        The letters, in any form that :func:`~sklearn_dbp.make_lags` takes.
    by : array-like
        A label, such as a treatment or a decade, for each letter or for each sequence.
        Groups are counted in the order in which they first appear. A transition has
        the level of the letter that it ends in.
    word_length : int, default=1
        How many of the latest letters count.
    alpha : float, array-like or "auto", default=1.0
        The prior of each table, as for :class:`~sklearn_dbp.DeBruijnClassifier`.
    time, step, groups, missing : optional
        As for :func:`~sklearn_dbp.make_lags`.

    Returns
    -------
    HomogeneityTestResult
        With ``statistic`` (G squared), ``df``, ``pvalue``, ``log_bayes_factor``
        (positive if the levels differ) and ``estimators``, a dict of each level's
        fitted :class:`~sklearn_dbp.DeBruijnClassifier`.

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
    sequences = read_sequences(sequence, time, step, groups, missing)
    labels, levels = _read_levels(by, sequences)
    rows = checked_rows(sequences, length).complete()
    levels, classes = levels[rows.places], rows.outcomes.labels
    sizes = np.bincount(levels, minlength=len(labels))
    if np.count_nonzero(sizes) < 2:
        raise ValueError(
            f"Only the level {quote(labels[sizes > 0])} of by has a complete word, so "
            "there is nothing to compare. Pass at least two levels."
        )
    require_time(
        len(labels) * 40 * CALL_OVERHEAD,
        f"Fitting each of {len(labels):,} levels",
        "Pass fewer levels, or fit AdjustedDeBruijnClassifier with them as groups.",
    )

    def fit(chosen: Any) -> DeBruijnClassifier:
        counts = count_rows(rows.suffixes[:, chosen], rows.outcomes[chosen], None)
        training = Training(counts, classes, False, NO_LETTERS, sequences.letter_order)
        model = DeBruijnClassifier(length, alpha=alpha, alphabet=classes)
        return model._fit_data(Data(training))

    parts = np.split(stable_order(levels, len(labels)), np.cumsum(sizes)[:-1])
    estimators = {
        x: fit(part) for x, part in zip(labels, parts, strict=True) if len(part)
    }
    apart = sum(model.log_evidence_ for model in estimators.values())
    test = Independence.of(rows.contexts(length), levels, rows.outcomes.codes)
    pvalue = test.chi_squared_pvalue("Rely on log_bayes_factor, or pool some levels.")
    factor = apart - fit(slice(None)).log_evidence_
    return HomogeneityTestResult(test.statistic, test.df, pvalue, factor, estimators)


def _read_levels(by: Any, sequences: Sequences) -> tuple[Array, Array]:
    """Return the levels, and each letter's in reading order."""
    data = read(list(by) if isinstance(by, str) else by, "by")
    size = data.n_rows
    if size not in (len(sequences), len(sequences.lengths)):
        raise ValueError(
            f"by has {size} labels. Pass one for each of the {len(sequences)} letters, "
            f"or for each of the {len(sequences.lengths)} sequences."
        )
    warn_of_shuffled_index(sequences.row_labels, data.row_labels, "by")
    labels, levels = number_groups(read_groups(data, size, "by"))
    if size == len(sequences):
        return labels, sequences.in_reading_order(levels)
    of_sequence = np.empty_like(levels)
    of_sequence[sequences.by_first_appearance()] = levels
    return labels, of_sequence.repeat(sequences.lengths)
