"""Turn a fitted model's estimates into a process."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import word_numbers
from .._input.alphabet import MISSING, same_labels
from .._input.readers import is_collection
from .._messages import quote, warn
from .._process.process import DeBruijnProcess, letter_codes
from .._process.transitions import check_n_transitions


def require_shared_letters(counts: Counts) -> None:
    if not same_labels(counts.letters, counts.classes):
        raise ValueError(
            f"The letters in X, {quote(counts.letters)}, are not all among the "
            f"classes, {quote(counts.classes)}, so a predicted letter cannot extend a "
            "word. Fit with the same labels in X and y, or declare them all in the "
            "classifier's alphabet=."
        )


def check_process(counts: Counts, word_length: int) -> None:
    require_shared_letters(counts)
    check_n_transitions(len(counts.classes) ** word_length, len(counts.classes))


def make_process(
    transitions: Array, counts: Counts, word_length: int, absorbing: Any
) -> DeBruijnProcess:
    """Make the `absorbing` letters repeat for ever. `transitions` may be altered."""
    classes, n_letters = counts.classes, len(counts.classes)
    if is_collection(absorbing) and len(absorbing) == 0:
        return DeBruijnProcess(transitions, alphabet=classes)
    if absorbing is None:
        _warn_of_endings(counts, [])
        return DeBruijnProcess(transitions, alphabet=classes)
    codes = letter_codes(absorbing, classes, "absorbing")
    _warn_of_endings(counts, codes.tolist())
    if word_length == 0:  # to stay, the process must remember one letter
        check_n_transitions(n_letters, n_letters)
        transitions = np.tile(transitions, (n_letters, 1))
    for code in codes:
        transitions[code::n_letters] = np.arange(n_letters) == code
    process = DeBruijnProcess(transitions, alphabet=classes)
    # In the long run all is absorbed, which says nothing of where a journey stands.
    seen = counts.shorten(word_length).complete_words()
    if word_length == 0 or seen.n_contexts == 0:
        return process
    shares = np.bincount(
        word_numbers(seen.contexts, n_letters), seen.totals, len(transitions)
    )
    return process._starting_from(shares / shares.sum())


def _warn_of_endings(counts: Counts, absorbing: list[int]) -> None:
    if counts.depth == 0:
        return
    totals = np.bincount(counts.outcomes, counts.weights, len(counts.classes))
    # Any letter may happen to be the last of one sequence.
    ends = totals >= 2
    ends[counts.contexts[0][counts.contexts[0] != MISSING]] = False
    ends[absorbing] = False
    if ends.any():
        stranded, ends[absorbing] = quote(counts.classes[ends]), True
        warn(
            f"Nothing ever followed {stranded}, yet the process goes on from there by "
            "the prior alone. If journeys end there, pass "
            f"absorbing={quote(counts.classes[ends])}. If not, pass absorbing=[]."
        )
