"""Check a table of transition probabilities."""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import warn
from .._parameters import finite_numbers

MAX_TRANSITIONS = 2**24


def check_n_transitions(n_words: int, n_letters: int) -> None:
    if n_words * n_letters <= MAX_TRANSITIONS:
        return

    digits = math.log10(n_words)
    size = f"about 10**{digits:.0f} words, so even more"
    if digits < 30:
        size = f"{n_words:,} words by {n_letters:,} letters, {n_words * n_letters:,}"
    raise ValueError(
        f"The table of probabilities would have {size} entries, over the limit of "
        f"2**24 = {MAX_TRANSITIONS:,}. Use a shorter word or fewer letters."
    )


def read_transitions(probabilities: Any) -> tuple[Array, int]:
    """Return the transitions with a column for each letter, and its word length."""
    shapes = "Pass shape (K**m, K) for K letters, or (2**m,) for two."
    array = np.atleast_1d(probabilities)
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"probabilities has shape {array.shape}. {shapes}")

    n_words, n_letters = array.shape if array.ndim == 2 else (len(array), 2)
    check_n_transitions(n_words, n_letters)
    word_length = next((m for m in range(25) if n_letters**m == n_words), None)
    if word_length is None:
        raise ValueError(
            f"probabilities has shape {array.shape}, but {n_words} is not a power of "
            f"{n_letters}. {shapes}"
        )

    transitions = finite_numbers(array)
    if transitions is None or transitions.min() < 0 or transitions.max() > 1:
        raise ValueError("probabilities is not valid. Pass numbers from 0 to 1.")
    if transitions.ndim == 1:
        return np.column_stack([1 - transitions, transitions]), word_length
    return _normalised(transitions), word_length


def _normalised(transitions: Array) -> Array:
    """Divide each row by its sum, unless that is further from 1 than rounding goes."""
    n_words, n_letters = transitions.shape
    sums = transitions.sum(axis=1)
    worst = np.abs(sums - 1).argmax()
    problem = f"Row {worst} of probabilities sums to {sums[worst]:.7g}, not 1"

    # Published matrices are rounded, seldom to fewer than two places.
    if abs(sums[worst] - 1) > min(0.005 * n_letters, 0.025) + 1e-9:
        is_square = n_words == n_letters
        columns_do = is_square and np.allclose(transitions.sum(0), 1, atol=0.02)
        remedy = "Transpose it." if columns_do else "Divide each row by its sum."
        raise ValueError(f"{problem}. {remedy}")

    if abs(sums[worst] - 1) > 1e-6:
        warn(f"{problem}. That looks like rounding, so each row is divided by its sum.")
    return transitions / sums[:, None]
