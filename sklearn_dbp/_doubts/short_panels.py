"""Weigh unequal groups against memory where the sequences are only a few letters long.

There a long word can fit every pattern, and leave no residuals to test.
"""

from dataclasses import replace

import numpy as np

from .._adjusted.fitting import fit_length
from .._adjusted.study import Study
from .._arrays import Array, number_tuples
from .._counts.counts import Counts
from .._counts.rows import Rows
from .._input.circumstances import Circumstances
from .._posterior.dirichlet import FlatPrior
from .counts import CLEAR_MARGIN
from .wording import Doubt

_LONGEST = 12  # letters in a typical sequence; longer ones leave residuals enough
_MOST_LETTERS, _MOST_ROWS, _MOST_CONTEXTS = 6, 4000, 150  # which keep the fits quick
_NOTABLE_SCALE = 0.3  # of the groups' log-odds; less makes no memory to speak of
_LOPSIDED_SCALE = 2.0  # most groups then keep to one letter, and tell little of memory


def short_panel_doubt(
    lengths: Array, length: int, group_scale: float, margin: float
) -> list[Doubt]:
    """Doubt an adjusted model that beats longer words only by a small `margin`."""
    typical = np.median(lengths)
    enough = length + 4 if group_scale < _LOPSIDED_SCALE else _LONGEST
    if group_scale < _NOTABLE_SCALE or typical > enough or margin > 10:
        return []
    return [Doubt("short", "more data", {"m": length, "size": float(typical)})]


def groups_explain_it(rows: Rows) -> bool:
    """Whether a shorter word with unequal groups has clearly more evidence."""
    groups = rows.circumstances.groups
    assert groups is not None
    sizes = np.bincount(groups)
    is_short = len(sizes) >= 20 and np.median(sizes) <= _LONGEST
    n_letters = max(len(rows.lags.labels), len(rows.outcomes.labels))
    if not is_short or n_letters > _MOST_LETTERS:
        return False
    rows, copies = _distinct_sequences(rows, groups, sizes)
    counts = Counts.from_rows(rows.suffixes, rows.outcomes, rows.weights)
    plain = FlatPrior(np.array(1.0), "mean").posterior(counts).log_evidence
    for length in range(counts.depth):
        shorter = counts.shorten(length)
        if shorter.n_contexts > _MOST_CONTEXTS:
            break
        fit = fit_length(Study(shorter, rows, copies), shorter)
        wins = fit.log_evidence > plain + CLEAR_MARGIN
        if wins and fit.group_scale > _NOTABLE_SCALE:
            return True
    return False


def _distinct_sequences(rows: Rows, groups: Array, sizes: Array) -> tuple[Rows, Array]:
    """Return the rows of one group of each pattern, and how many it stands for."""
    places = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]
    short = np.flatnonzero(sizes <= 2 * _LONGEST)
    fits = places < 2 * _LONGEST
    # A row's code tells its word and its letter.
    spelled = np.zeros((min(sizes.max(), 2 * _LONGEST), len(sizes)), dtype=np.intp)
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
    alone = Circumstances(groups=members)
    return replace(rows[kept], weights=copies[members], circumstances=alone), copies
