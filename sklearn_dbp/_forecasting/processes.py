"""Turn a fitted model's estimates into a process."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import word_numbers
from .._input.labels.alphabet import MISSING, same_labels
from .._input.readers import is_collection
from .._messages import quote, warn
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


def make_process(
    transitions: Array, counts: Counts, word_length: int, absorbing: Any
) -> DeBruijnProcess:
    """Make the `absorbing` letters repeat for ever. `transitions` may be altered."""
    classes = counts.classes
    n_letters = len(counts.classes)
    codes = read_absorbing(absorbing, counts)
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


def read_absorbing(absorbing: Any, counts: Counts, may_warn: bool = True) -> Array:
    """Return the letters' codes, and warn of any other letter that ends sequences."""
    codes = np.empty(0, dtype=np.intp)
    if is_collection(absorbing) and len(absorbing) == 0:
        return codes
    if absorbing is not None:
        require_shared_letters(counts)
        codes = letter_codes(absorbing, counts.classes, "absorbing")

    ends = endings(counts) if may_warn else codes
    if len(stranded := np.setdiff1d(ends, codes)):
        warn(
            f"Nothing ever followed {quote(counts.classes[stranded])}, yet the process "
            "goes on from there by the prior alone. If journeys end there, pass "
            f"absorbing={quote(counts.classes[np.union1d(ends, codes)])}. If not, pass "
            "absorbing=[]."
        )
    return codes


def endings(counts: Counts) -> Array:
    """Return the codes of the letters that nothing ever followed."""
    if counts.depth == 0 or not same_labels(counts.letters, counts.classes):
        return np.empty(0, dtype=np.intp)

    # Any letter may happen to be the last of one sequence, so an ending needs two.
    totals = np.bincount(counts.outcomes, counts.weights, len(counts.classes))
    is_end = totals >= 2
    is_end[counts.contexts[0][counts.contexts[0] > MISSING]] = False
    return np.flatnonzero(is_end)
