"""Read ``sample_weight``, which counts copies."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import warn
from .._parameters import finite_numbers
from .labels.coding import Coded
from .layouts import Layout
from .readers import read
from .readers.column import Column, Frame, aligned

_FEWEST_ROWS = 30  # in fewer, such as a table of counts, weights may match by chance
# The share of the log weights' variance that lies between the classes. Class weights
# give 1, and this leaves room for their product with weights of another kind.
_CLASS_SHARE = 0.8


def read_row_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = _numbers(_read(sample_weight))
    if weights.shape not in ((), (n_rows,)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Pass "
            "one weight for each row."
        )
    return np.broadcast_to(weights, n_rows)


def read_letter_weights(
    sample_weight: Any, layout: Layout
) -> tuple[Array | None, Array | None]:
    """Return each letter's weight in input order, and each sequence's if so given."""
    if sample_weight is None:
        return None, None

    given = aligned(sample_weight, layout.row_labels, "sample_weight")
    weights = _numbers(_read(given))
    n_letters = len(layout.values)
    if layout.many and weights.shape == layout.lengths.shape:
        return weights.repeat(layout.lengths), weights
    if weights.ndim == 0:
        return np.broadcast_to(weights, n_letters), None

    same_rows = weights.ndim == 1 or len(weights) in (n_letters, len(layout.lengths))
    if weights.size == n_letters and same_rows:
        return weights.ravel(), None
    raise ValueError(
        f"sample_weight has shape {weights.shape}, but there are {n_letters} letters. "
        "Pass one weight for each letter or, for a list or table of sequences, one "
        "for each sequence."
    )


def _read(sample_weight: Any) -> Any:
    is_one = np.isscalar(sample_weight) or getattr(sample_weight, "ndim", 1) == 0
    return sample_weight if is_one else read(sample_weight, "sample_weight")


def _numbers(data: Any) -> Array:
    if isinstance(data, Frame):
        columns = [_numbers(column) for column in data.columns()]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)
    values = data.plain_values() if isinstance(data, Column) else np.asarray(data)
    numbers = finite_numbers(values * 1.0 if values.dtype == bool else values)
    if numbers is None or (numbers < 0).any():
        raise ValueError(
            "sample_weight counts copies of each row. Pass finite numbers that are "
            "not negative."
        )
    return numbers


def warn_of_scaled_weights(weights: Array | None) -> None:
    """Weights that are shares, or stand for a population, change the evidence."""
    # One number for all the rows is a deliberate change of scale.
    if weights is None or weights.strides == (0,):
        return
    used = weights[weights > 0]
    if len(used) < 2:
        return

    are_shares = used.max() < 1 and (np.isclose(used.sum(), 1) or used.mean() < 0.1)
    if are_shares or (used.mean() > 10 and (used % 1 != 0).any()):
        warn(
            f"sample_weight sums to {used.sum():,.4g} over {len(used):,} rows. Weights "
            "are frequencies, so the evidence is that of so many letters. Rescale "
            "them to a mean of 1, as in w / w.mean(). Counts of copies should be "
            "whole numbers."
        )


def warn_of_class_weights(weights: Array | None, outcomes: Coded) -> None:
    """Weights that rebalance the classes count a rare letter's noise many times."""
    if weights is None:
        return
    used = (weights > 0) & (outcomes.codes >= 0)
    logs = np.log(weights[used])
    codes = outcomes.codes[used]
    if len(logs) < _FEWEST_ROWS or np.ptp(logs) < 1e-9:
        return

    sizes = np.bincount(codes)
    class_means = (np.bincount(codes, logs) / np.maximum(sizes, 1))[codes]
    if class_means.var() <= _CLASS_SHARE * logs.var():
        return

    # In a table of counts, a class with fewer rows has lighter ones, not heavier.
    favours_the_rare = (sizes[codes] - sizes[codes].mean()) @ class_means < 0
    # Recency weights differ between stages too, but run on from one to the next.
    order = np.argsort(logs)
    jumps = np.diff(logs[order])[np.diff(codes[order]) != 0]
    has_a_jump = jumps.max() > (logs - class_means).std()
    if favours_the_rare and has_a_jump:
        warn(
            "sample_weight depends on the class, as balanced class weights do. Here "
            "weights are frequencies, so they count the noise in a rare class many "
            "times over, which gives false memory and wrong probabilities. Fit "
            "without them. To predict a rare class more often, move the decision "
            "threshold, as with FixedThresholdClassifier(model, threshold=0.1) from "
            "sklearn.model_selection, or divide predict_proba by the class shares."
        )
