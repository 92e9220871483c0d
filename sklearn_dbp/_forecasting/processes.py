"""Turn a fitted model's estimates into a process."""

from typing import Any

import numpy as np

from .._arrays import Array, row_blocks
from .._counts.counts import Counts
from .._counts.endings import Endings
from .._counts.training import Training
from .._counts.words import GAP, is_complete, numbered_words, word_numbers
from .._input.labels.alphabet import same_labels
from .._input.readers import is_collection
from .._messages import quote
from .._posterior.gaps.posterior import SuffixPosterior
from .._process.process import DeBruijnProcess, letter_codes
from .._process.starts import Starts
from .._process.transitions import check_n_transitions


def require_shared_letters(counts: Counts) -> None:
    if not same_labels(counts.letters, counts.classes):
        raise ValueError(
            f"The letters in X, {quote(counts.letters)}, are not all among the "
            f"classes, {quote(counts.classes)}, so a predicted letter cannot extend a "
            "word. Fit with the same labels in X and y, or declare them all in the "
            "classifier's alphabet=."
        )

    if counts.pairing is not None:
        raise ValueError(
            f"The rows show that the letters {quote(counts.letters)} of X are called "
            f"{quote(counts.classes[counts.pairing])} in y, so a predicted letter "
            "cannot extend a word. Fit with the same labels in X and y."
        )
    if not counts.is_paired:
        raise ValueError(
            "y has the labels of X, but does not follow the last lag as that follows "
            "the one before, so it is not the next letter and cannot extend a word. "
            "Make X and y with make_lags, or keep to predict_proba."
        )


def check_process(counts: Counts, word_length: int) -> None:
    require_shared_letters(counts)
    check_n_transitions(len(counts.classes) ** word_length, len(counts.classes))


def mean_predictions(posterior: SuffixPosterior, length: int) -> Array:
    """Average a deeper model over the contexts that end in each word of this `length`.

    A word that never came is predicted from its own letters alone.
    """
    counts = posterior.counts
    n_letters = len(counts.classes)
    width = n_letters + counts.depth
    sums = np.zeros((n_letters**length, n_letters))

    contexts = counts.contexts
    seen = np.flatnonzero(is_complete(contexts[:length]))
    for block in row_blocks(len(seen), width):
        own = contexts[:, seen[block]]
        proba = posterior.probabilities(own) * counts.totals[seen[block], None]
        np.add.at(sums, word_numbers(own[:length], n_letters), proba)

    unseen = np.flatnonzero(~sums.any(axis=1))
    for block in row_blocks(len(unseen), width):
        words = np.full((counts.depth, len(unseen[block])), GAP, dtype=contexts.dtype)
        words[:length] = numbered_words(unseen[block], n_letters, length)
        sums[unseen[block]] = posterior.probabilities(words)
    return sums / sums.sum(axis=1, keepdims=True)


def make_process(
    transitions: Array, training: Training, word_length: int, absorbing: Any
) -> DeBruijnProcess:
    """Make the `absorbing` letters repeat for ever. `transitions` may be altered."""
    counts = training.counts
    classes = counts.classes
    n_letters = len(classes)
    codes = read_absorbing(absorbing, training).codes
    if len(codes) == 0:
        process = DeBruijnProcess(transitions, alphabet=classes)
        return _with_starts(process, counts, None)

    if word_length == 0:  # to stay, the process must remember one letter
        check_n_transitions(n_letters, n_letters)
        transitions = np.tile(transitions, (n_letters, 1))
    for code in codes:
        transitions[code::n_letters] = np.arange(n_letters) == code
    process = DeBruijnProcess(transitions, alphabet=classes)

    # In the long run all is absorbed, which says nothing of where a journey stands.
    seen = counts.shorten(word_length).complete_words()
    shares = None
    if word_length and seen.n_contexts:
        words = word_numbers(seen.contexts, n_letters)
        shares = np.bincount(words, seen.totals, len(transitions)) / seen.totals.sum()
    return _with_starts(process, counts.shorten(word_length), shares)


def _with_starts(
    process: DeBruijnProcess, counts: Counts, shares: Array | None
) -> DeBruijnProcess:
    """Tell the process how its sequences began, which its own table leaves out."""
    starts = Starts.from_counts(counts.shorten(min(process.word_length, counts.depth)))
    if shares is None and starts is None:
        return process
    return process._with_starts(shares, starts)


def read_absorbing(absorbing: Any, training: Training) -> Endings:
    """By default, the letters that absorb are those that the data show to."""
    if absorbing is None:
        return training.endings
    if is_collection(absorbing) and len(absorbing) == 0:
        return Endings.none()

    require_shared_letters(training.paired_counts)
    codes = letter_codes(absorbing, training.counts.classes, "absorbing")
    return Endings(codes, final=codes)
