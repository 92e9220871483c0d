"""Weigh unequal groups against memory where the sequences are only a few letters long.

There a long word can fit every pattern, and leave no residuals to test.
"""

from dataclasses import replace

import numpy as np

from .._adjusted.inference.design import Design
from .._adjusted.inference.fitting import fit_length
from .._arrays import Array, number_tuples
from .._counts.counts import Counts
from .._counts.rows import Exogenous, Rows
from .._posterior.word_length import flat_evidences
from . import thresholds

_MOST_LETTERS, _MOST_ROWS, _MOST_CONTEXTS = 6, 4000, 150  # which keep the fits quick


def groups_explain_it(rows: Rows) -> bool:
    """Whether a shorter word with unequal groups has clearly more evidence."""
    groups = rows.exog.groups
    if groups is None:
        return False
    sizes = np.bincount(groups)
    is_short = len(sizes) >= 20 and np.median(sizes) <= thresholds.SHORT_SEQUENCE
    n_letters = max(len(rows.lags.labels), len(rows.outcomes.labels))
    if not is_short or n_letters > _MOST_LETTERS:
        return False
    rows, copies = _distinct_sequences(rows, groups, sizes)
    counts = Counts.from_rows(rows.suffixes, rows.outcomes, rows.weights)
    plain = flat_evidences(counts, counts.depth)[-1]
    for length in range(counts.depth):
        shorter = counts.shorten(length)
        if shorter.n_contexts > _MOST_CONTEXTS:
            break
        fit = fit_length(Design(shorter, rows, copies), shorter)
        wins = fit.log_evidence > plain + thresholds.STRONG
        if wins and fit.group_sigma > thresholds.SMALL_GROUP_SIGMA:
            return True
    return False


def _distinct_sequences(rows: Rows, groups: Array, sizes: Array) -> tuple[Rows, Array]:
    """Return the rows of one group of each pattern, and how many it stands for."""
    places = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]
    short = np.flatnonzero(sizes <= 2 * thresholds.SHORT_SEQUENCE)
    fits = places < 2 * thresholds.SHORT_SEQUENCE
    # A row's code tells its word and its letter.
    longest = min(sizes.max(), 2 * thresholds.SHORT_SEQUENCE)
    spelled = np.zeros((longest, len(sizes)), dtype=np.intp)
    codes = 1 + number_tuples([rows.outcomes.codes, *rows.suffixes.codes], len(rows))[1]
    spelled[places[fits], groups[fits]] = codes[fits]
    examples, numbers = number_tuples(list(spelled[:, short]), len(short))
    weights = None
    if rows.weights is not None:
        weights = (np.bincount(groups, rows.weights) / sizes)[short]
    copies, examples = np.bincount(numbers, weights).astype(float), short[examples]
    if sizes[examples].sum() > _MOST_ROWS:  # too varied to pool: take the first ones
        examples = short[np.cumsum(sizes[short]) <= _MOST_ROWS]
        copies = np.ones(len(examples)) if weights is None else weights[: len(examples)]
    patterns = np.full(len(sizes), -1)
    patterns[examples] = np.arange(len(examples))
    kept = np.flatnonzero(patterns[groups] >= 0)
    members = patterns[groups[kept]]
    alone = Exogenous(groups=members)
    return replace(rows[kept], weights=copies[members], exog=alone), copies
