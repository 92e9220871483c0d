"""Probabilities of sequences, with their missing letters summed out."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._input.labels.alphabet import MISSING
from .._limits import CALL_OVERHEAD, require_time


def _word_numbers(codes: Array, word_length: int, n_letters: int) -> Array:
    """Number the word that starts at each position. Gaps give meaningless numbers."""
    # KeySpace.pack gives the same numbers, but costs too much to set up at every gap.
    n_words = len(codes) - word_length + 1
    words = np.zeros(max(n_words, 0), dtype=np.intp)
    for offset in range(word_length if n_words > 0 else 0):
        words = words * n_letters + np.maximum(codes[offset : offset + n_words], 0)
    return words


def _n_missing(codes: Array, width: int) -> Array:
    """Count the missing letters in each window of `width`."""
    so_far = np.append(0, np.cumsum(codes == MISSING))
    return so_far[width:] - so_far[: max(len(so_far) - width, 0)]


def _has_gap(codes: Array, width: int) -> Array:
    return _n_missing(codes, width) > 0


def _require_time(codes: Array, word_length: int, n_letters: int) -> None:
    """Each letter near a gap takes a step over all the words that could be there."""
    n_missing = np.count_nonzero(codes == MISSING)
    unknown = _n_missing(codes, word_length + 1)
    unknown = unknown[unknown > 0]
    require_time(
        (8 * float(n_letters) ** unknown + CALL_OVERHEAD).sum(),
        f"Summing out {n_missing:,} missing letters at word length {word_length}",
        "Split the sequence at its gaps, or call log_likelihood, which skips them.",
    )


def complete_log_likelihood(
    transitions: Array, word_length: int, codes: Array
) -> float:
    """Sum the log probabilities of the letters that follow a complete word."""
    edges = _word_numbers(codes, word_length + 1, transitions.shape[1])
    with np.errstate(divide="ignore"):
        complete = edges[~_has_gap(codes, word_length + 1)]
        return float(np.log(transitions.ravel()[complete]).sum())


def log_probability(
    transitions: Array, word_length: int, codes: Array, stationary: Array
) -> float:
    """Score whole stretches at once, and filter only from each gap to the next word."""
    total = complete_log_likelihood(transitions, word_length, codes)
    if word_length == 0:
        return total

    # The first word is unknown too, as if it had been a gap.
    padded = np.append(np.full(word_length, MISSING), codes)
    _require_time(padded, word_length, transitions.shape[1])
    uncertain = _has_gap(padded, word_length + 1)
    edges = np.flatnonzero(np.diff(uncertain, prepend=False, append=False))

    for start, stop in edges.reshape(-1, 2).tolist():
        stretch = padded[start : stop + word_length]
        total += _filter(transitions, word_length, stretch, lambda: stationary)[2]
    return total


def word_distribution(
    transitions: Array, word_length: int, codes: Array, stationary: Callable[[], Array]
) -> Array:
    """Return the probability that each word is the current one after `codes`."""
    # Whatever came before the latest complete word tells nothing more.
    padded = np.append(np.full(word_length, MISSING), codes)
    start = np.flatnonzero(~_has_gap(padded, word_length)).max(initial=0)
    latest = padded[start:]
    _require_time(latest, word_length, transitions.shape[1])

    words, proba, log_likelihood = _filter(transitions, word_length, latest, stationary)
    if log_likelihood == -np.inf:
        raise ValueError(
            "The history has probability zero under this process, so nothing follows "
            "from it. Give a history that ends in a complete word. For journeys, begin "
            "each sequence with a start letter, once for each lag."
        )
    return np.bincount(words, proba, len(transitions))


def _filter(
    transitions: Array, word_length: int, codes: Array, stationary: Callable[[], Array]
) -> tuple[Array, Array, float]:
    """Run the forward recursion over only the words that fit the known letters.

    `codes` starts with a complete word, or with a wholly missing one, which is taken
    as stationary. Returns the last words with their probabilities, and the log
    probability of the known letters after the first word.
    """
    n_words, n_letters = transitions.shape
    if word_length and codes[0] == MISSING:
        words = np.arange(n_words)
        proba = stationary()
    else:
        words = _word_numbers(codes[:word_length], word_length, n_letters)
        proba = np.ones(1)

    letters = codes.tolist()
    log_likelihood = 0.0
    for oldest, letter in zip(letters, letters[word_length:], strict=False):
        # A missing letter branches into all the letters, and a known one into itself.
        if letter == MISSING:
            proba = (proba[:, None] * transitions[words]).ravel()
            words = (words[:, None] * n_letters + np.arange(n_letters)).ravel()
        else:
            proba = proba * transitions[words, letter]
            words = words * n_letters + letter

        if oldest == MISSING:  # words that differed only in that letter now merge
            proba = proba.reshape(n_letters, -1).sum(axis=0)
            words = words[: len(proba)]
        words %= n_words

        # The mass that is left is this letter's probability, given those before.
        scale = proba.sum()
        if scale == 0:
            return words, proba, -np.inf
        proba /= scale
        log_likelihood += np.log(scale)
    return words, proba, float(log_likelihood)
