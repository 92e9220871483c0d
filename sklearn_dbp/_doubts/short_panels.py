"""Weigh unequal groups against memory where the sequences are only a few letters long.

There a long word can fit every pattern, and leave no residuals to test.
"""

import numpy as np

from .._adjusted.fitting import fit_adjusted
from .._adjusted.model import Circumstances
from .._arrays import number_tuples
from .._counts.counts import Counts
from .._input.coding import Coded
from .._posterior.dirichlet import FlatPrior
from .._typing import Array
from .counts import CLEAR_MARGIN
from .part import Part

_LONGEST, _MOST_LETTERS, _MOST_ROWS, _MOST_CONTEXTS = 12, 6, 4000, 150
NOTABLE_SCALE = 0.3  # of the groups' log-odds


def groups_explain_it(part: Part) -> bool:
    """Whether a shorter word with unequal groups has clearly more evidence."""
    sizes = np.bincount(part.groups)
    labels = part.suffixes.labels
    depth = len(part.suffixes)
    is_short = len(sizes) >= 20 and np.median(sizes) <= _LONGEST
    if not is_short or len(labels) > _MOST_LETTERS:
        return False
    rows, groups, copies = _distinct_sequences(part, sizes)
    suffixes, outcomes = part.suffixes.codes[:, rows], part.outcomes[rows]
    counts = Counts.from_rows(
        Coded(suffixes, labels), Coded(outcomes, labels), copies[groups]
    )
    plain = FlatPrior(np.array(1.0), "mean").posterior(counts).log_evidence
    for length in range(depth):
        shorter = counts.shorten(length)
        if shorter.n_contexts > _MOST_CONTEXTS:
            break
        fit = fit_adjusted(
            shorter,
            suffixes[:length],
            outcomes,
            copies[groups],
            Circumstances(groups=groups),
            [],
            copies,
        )
        if (
            fit.group_scale > NOTABLE_SCALE
            and fit.solution.log_evidence > plain + CLEAR_MARGIN
        ):
            return True
    return False


def _distinct_sequences(part: Part, sizes: Array) -> tuple[Array, Array, Array]:
    """Return the rows of one of each pattern, their patterns, and their counts."""
    places = np.arange(len(part.groups)) - (np.cumsum(sizes) - sizes)[part.groups]
    short = np.flatnonzero(sizes <= 2 * _LONGEST)
    fits = places < 2 * _LONGEST
    # A row's code tells its letter, and whether a gap came before it.
    spelled = np.zeros((min(sizes.max(), 2 * _LONGEST), len(sizes)), dtype=np.int8)
    codes = 2 * part.outcomes + 1 + (part.suffixes.codes[0] < 0)
    spelled[places[fits], part.groups[fits]] = codes[fits]
    examples, numbers = number_tuples(list(spelled[:, short]), len(short))
    weights = None
    if part.weights is not None:
        weights = (np.bincount(part.groups, part.weights) / sizes)[short]
    copies, examples = np.bincount(numbers, weights).astype(float), short[examples]
    if sizes[examples].sum() > _MOST_ROWS:  # too varied to pool: take the first ones
        examples = short[np.cumsum(sizes[short]) <= _MOST_ROWS]
        copies = np.ones(len(examples)) if weights is None else weights[: len(examples)]
    pattern = np.full(len(sizes), -1)
    pattern[examples] = np.arange(len(examples))
    rows = np.flatnonzero(pattern[part.groups] >= 0)
    return rows, pattern[part.groups[rows]], copies
