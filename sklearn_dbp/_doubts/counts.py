"""The doubts that the counts alone can raise."""

from collections.abc import Callable

import numpy as np

from .._counts.counts import Counts
from .._counts.words import is_complete
from .._posterior.hierarchy import LearntPrior
from .._typing import Array

CLEAR_MARGIN = 3.0  # nats: "strong" on the scale of Kass and Raftery
_MANY_LETTERS = 8
_MOST_CELLS = 2**18  # keeps the look at a learnt prior quick


def untried_lengths_doubt(counts: Counts, best: int, longest: int) -> list[str]:
    """Doubt a winner that is the longest of the default candidates."""
    if best < longest or len(counts.classes) < 2:
        return []
    if longest == counts.depth:
        cause = f"only {longest} lags were read"
        remedy = f"Pass word_lengths=range({longest + 4}), with as many lags in any X."
    else:
        cause = "the data are too few for longer ones by default"
        remedy = f"Pass word_lengths=range({longest + 3}) to try some."
    return [
        f"Longer words were not tried: m={best} is the longest candidate, as {cause}. "
        f"{remedy}"
    ]


def first_letters_doubt(
    counts: Counts, lengths: Array, evidences: Callable[[Counts, Array], Array]
) -> list[str]:
    """Doubt a winner that loses on its complete words. `counts` are the winner's."""
    best, complete = counts.depth, is_complete(counts.contexts)
    # The few rows that start a single sequence cannot decide clearly.
    if (
        not (lengths < best).any()
        or counts.totals[~complete].sum() <= best
        or not complete.any()
    ):
        return []
    rivals = np.append(lengths[lengths < best], best)
    scores = evidences(counts.complete_words(), rivals)
    if scores.max() < scores[-1] + CLEAR_MARGIN:
        return []
    return [
        f"The first letters decide: on the letters that follow a complete word of "
        f"length {best}, m={rivals[np.argmax(scores)]} wins by "
        f"{scores.max() - scores[-1]:,.0f} nats. To leave out the starts, call "
        f"fit(*make_lags(sequence, {best}, drop_incomplete=True))."
    ]


def prior_doubt(counts: Counts, best: int) -> list[str]:
    """Doubt the winner under a flat prior, if a learnt one clearly prefers another."""
    if len(counts.classes) < _MANY_LETTERS:
        return []
    prior = LearntPrior("mean")
    longest = min(max(best, prior.candidates(counts).longest), best + 2)
    while longest >= 0 and len(counts.levels[longest].cells.weights) > _MOST_CELLS:
        longest -= 1
    if longest < best:
        return []
    scores = [
        prior.posterior(counts.shorten(m)).log_evidence for m in range(longest + 1)
    ]
    if max(scores) < scores[best] + CLEAR_MARGIN:
        return []
    return [
        f"The prior decides: with {len(counts.classes):,} letters, a learnt prior "
        f"prefers m={np.argmax(scores)} to m={best} by "
        f"{max(scores) - scores[best]:,.0f} nats. Use "
        "WordLengthSelector(DeBruijnClassifier(alpha='auto'))."
    ]
