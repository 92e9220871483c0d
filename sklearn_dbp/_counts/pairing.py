"""Learn which class of ``y`` stands for each letter of ``X``.

Labels cannot say. A tool may have recoded y, and ``y == 0`` swaps two labels outright.
But if y is the next letter, then each step from the second lag to the first is a step
from the first lag to y in some other row. So under the right pairing, the table of the
last two lags matches that of the last lag and y.

Only their associations are compared. The margins change from one wave of a panel to the
next, and with any filter on the rows. A swap reverses the association, and where there
is none, the labels are believed.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._arrays import Array, find, tally
from .._input.labels.alphabet import MISSING, same_labels
from .._input.labels.coding import Coded
from .._input.tables import Histories
from .counting import count_rows
from .counts import Counts
from .rows import Rows

# Shares of the steps between lags that the steps to y may leave unmatched, beyond
# chance, set by judgement. All the rows of `make_lags` leave none, and a shuffled split
# leaves chance alone. A few waves of a changing panel can leave much more, so labels
# that suggest a class for every letter are believed unless they are far off.
_SAME_TABLE = 0.02
_SAME_LETTERS = 0.08
_SAME_AS_SUGGESTED = 0.3

_DECISIVE = 4.0  # how many times worse than the best a given pairing must fit, to go
_MOST_REPAIRED = 100  # letters. Trying all their pairings costs the cube of this
_N_RAKINGS = 20  # which bring the margins of a sticky table within about 0.01
_SAMPLE_SIZE = 2**12  # rows, which show two letters' table to about 0.03


@dataclass(frozen=True, eq=False)
class Steps:
    """A sparse table of steps. Row 0 is from a missing letter, and row a + 1 from a."""

    rows: Array
    columns: Array
    weights: Array
    shape: tuple[int, int]

    @classmethod
    def from_counts(cls, counts: Counts, letters: Array, targets: Array) -> "Steps":
        """Take counts of depth 1, and keep the steps from `letters` to `targets`."""
        before = Coded(counts.contexts[0, counts.rows], counts.letters)
        rows = before.codes_in(letters).astype(np.intp) + 1
        columns = Coded(counts.outcomes, counts.classes).codes_in(targets)

        kept = (columns != MISSING) & ((rows > 0) | (before.codes == MISSING))
        shape = len(letters) + 1, len(targets)
        return cls(rows[kept], columns[kept], counts.weights[kept], shape)

    def into_letters(self, classes_of_letters: Array) -> "Steps":
        """Turn steps to classes into steps to the letters that they stand for."""
        letters = np.full(self.shape[1], MISSING)
        paired = np.flatnonzero(classes_of_letters != MISSING)
        letters[classes_of_letters[paired]] = paired

        n_letters = self.shape[0] - 1
        kept = letters[self.columns] != MISSING
        keys = self.rows[kept] * n_letters + letters[self.columns[kept]]
        keys, weights = tally(keys, self.shape[0] * n_letters, self.weights[kept])
        return Steps(*np.divmod(keys, n_letters), weights, (self.shape[0], n_letters))

    def toarray(self) -> Array:
        table = np.zeros(self.shape)
        table[self.rows, self.columns] = self.weights
        return table

    def is_matched_by(self, other: "Steps", allowed: float) -> bool:
        """Whether the `other` table lacks at most a share of our steps, beyond chance.

        It may have more, such as each sequence's last step. It is raked to our margins
        by iterative proportional fitting, which keeps its association.
        """
        weights = self.weights * (self.rows > 0)
        most = allowed * weights.sum() + np.sqrt(weights).sum()
        width = self.shape[1]
        keys = self.rows * width + self.columns
        places = find(other.rows * width + other.columns, keys)

        raked = other.weights * (other.rows > 0)
        axes = (self.rows, other.rows), (self.columns, other.columns)
        for _ in range(_N_RAKINGS):
            for (ours, theirs), size in zip(axes, self.shape, strict=True):
                held = np.bincount(theirs, raked, size)
                scales = np.bincount(ours, weights, size) / np.where(held > 0, held, 1)
                raked = raked * scales[theirs]
                if np.maximum(weights - np.append(raked, 0)[places], 0).sum() <= most:
                    return True
        return False


def count_lag_pairs(histories: Histories, rows: Rows, counts: Counts) -> Counts | None:
    """Count the steps from the second lag to the first, in `rows` that have `counts`.

    None says that nothing sets them apart from the steps to y.
    """
    if counts.depth > 1:
        return counts.lag_pairs()
    if len(histories.columns) == 1:
        return _count_neighbours(rows[:_SAMPLE_SIZE])

    # The columns beyond the word may be no letters, as dates are.
    with suppress(TypeError, ValueError):
        if len(rows) > 2 * _SAMPLE_SIZE and _is_plain(histories, rows):
            return None
        lags = histories.latest(2)
        return count_rows(lags[1:], lags[0], rows.weights)
    return None


def _count_neighbours(rows: Rows) -> Counts | None:
    """Take the row before for a second lag, if its y always tells the next lag."""
    lags = rows.lags
    told = Counts.from_rows(rows.outcomes[None, :-1], lags[0, 1:])
    if not 0 < len(told.weights) == told.n_contexts:
        return None
    weights = None if rows.weights is None else rows.weights[:-1]
    return Counts.from_rows(lags[:, :-1], lags[0, 1:], weights)


def _is_plain(histories: Histories, rows: Rows) -> bool:
    """Whether a sample shows y to be the next letter, under the same label."""
    letters = rows.outcomes.labels
    if not same_labels(rows.lags.labels, letters):
        return False

    chosen = np.random.default_rng(0).integers(len(rows), size=_SAMPLE_SIZE)
    lags = histories.take(chosen).latest(2)

    # A weight says how much a row counts, and here only whether it does.
    weights = None if rows.weights is None else np.sign(rows.weights[chosen])
    between_lags = Counts.from_rows(lags[1:], lags[0], weights)
    to_classes = Counts.from_rows(lags[:1], rows.outcomes[chosen], weights)

    steps = Steps.from_counts(between_lags, letters, letters)
    to_letters = Steps.from_counts(to_classes, letters, letters)
    return steps.is_matched_by(to_letters, _SAME_TABLE)


def with_pairing(counts: Counts, lag_pairs: Counts | None) -> Counts:
    """Give the `counts` the pairing that their `lag_pairs` show, if any does."""
    if lag_pairs is None:
        pairing = None
        is_paired = same_labels(counts.letters, counts.classes)
    else:
        pairing, is_paired = _learn_pairing(counts, lag_pairs)

    if pairing is counts.pairing and is_paired == counts.is_paired:
        return counts  # which keeps all that they have worked out
    return replace(counts, pairing=pairing, is_paired=is_paired)


def _learn_pairing(counts: Counts, lag_pairs: Counts) -> tuple[Array | None, bool]:
    """Return None for the pairing that the labels suggest, and whether it shows."""
    steps = Steps.from_counts(lag_pairs, counts.letters, counts.letters)
    to_classes = steps_to_classes(counts)

    def is_shown(pairing: Array, allowed: float) -> bool:
        return steps.is_matched_by(to_classes.into_letters(pairing), allowed)

    suggested = counts.pairing_by_labels()
    if max(to_classes.shape) <= _MOST_REPAIRED:
        best = _better_pairing(steps, to_classes, suggested)
        if best is not None and is_shown(best, _SAME_LETTERS):
            return best, True

    allowed = _SAME_LETTERS if MISSING in suggested else _SAME_AS_SUGGESTED
    return None, is_shown(suggested, allowed)


def _better_pairing(steps: Steps, to_classes: Steps, suggested: Array) -> Array | None:
    """Return the pairing of least chi-squared distance, if it is decisively better."""
    n_letters = steps.shape[1]
    n_classes = to_classes.shape[1]
    tables = steps.toarray()[1:], to_classes.toarray()[1:]

    # The difference of two rows' shares has the precision n n' / (n + n').
    first, second = (table.sum(axis=1) for table in tables)
    sizes = first * second / np.maximum(first + second, 1e-300)

    # An empty column stands for no class, or for no letter.
    size = max(n_letters, n_classes)
    ours, theirs = (_pearson_residuals(table, sizes) for table in tables)
    ours = np.pad(ours, ((0, 0), (0, size - n_letters)))[:, :, None]
    theirs = np.pad(theirs, ((0, 0), (0, size + 1 - n_classes)))[:, None]
    costs = np.square(ours - theirs).sum(axis=0)

    def cost(pairing: Array) -> float:
        unused = np.setdiff1d(np.arange(n_classes), pairing)
        paired = costs[np.arange(n_letters), pairing].sum()
        return float(paired + np.square(theirs[:, 0, unused]).sum())

    _, columns = linear_sum_assignment(costs[:, :size])
    best = np.where(columns < n_classes, columns, MISSING)[:n_letters]

    # Chance alone adds about 1 for each cell.
    is_decisive = cost(suggested) > _DECISIVE * (cost(best) + len(steps.weights))
    return best if is_decisive else None


def _pearson_residuals(table: Array, sizes: Array) -> Array:
    """Return those from independence, with the rows scaled to these `sizes`."""
    seen = table * (sizes / np.maximum(table.sum(axis=1), 1e-300))[:, None]
    expected = np.outer(sizes, seen.sum(axis=0)) / (sizes.sum() or 1)
    return (seen - expected) / np.sqrt(np.maximum(expected, 1e-300))


def steps_to_classes(counts: Counts) -> Steps:
    return Steps.from_counts(counts.shorten(1), counts.letters, counts.classes)


def is_next_letter(counts: Counts, lag_pairs: Counts | None) -> bool:
    """Whether y follows the last lag just as that follows the one before."""
    classes = counts.shown_classes[:-2]
    if MISSING in classes or lag_pairs is None:
        return MISSING not in classes

    steps = Steps.from_counts(lag_pairs, counts.letters, counts.letters)
    by_classes = steps_to_classes(counts).into_letters(classes)
    return steps.is_matched_by(by_classes, _SAME_TABLE)
