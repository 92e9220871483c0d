"""The doubts that the counts alone can raise."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import is_complete
from .._posterior.hierarchy import LearntPrior
from .wording import Doubt

CLEAR_MARGIN = 3.0  # nats: "strong" on the scale of Kass and Raftery
_MANY_LETTERS = 8
_MOST_CELLS = 2**18  # keeps the look at a learnt prior quick


def untried_lengths_doubt(counts: Counts, best: int, longest: int) -> list[Doubt]:
    """Doubt a winner that is the longest of the default candidates."""
    if best < longest or len(counts.classes) < 2:
        return []
    if longest == counts.depth:
        return [Doubt("few lags", "more lags", {"m": best, "stop": longest + 4})]
    return [Doubt("few rows", "more lengths", {"m": best, "stop": longest + 3})]


def first_letters_doubt(
    counts: Counts, lengths: Array, evidences: Callable[[Counts, Array], Array]
) -> list[Doubt]:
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
    margin = scores.max() - scores[-1]
    figures = {"m": best, "rival": rivals[np.argmax(scores)], "margin": margin}
    return [Doubt("starts", "drop starts", figures)] if margin >= CLEAR_MARGIN else []


def prior_doubt(counts: Counts, best: int) -> list[Doubt]:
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
    margin = max(scores) - scores[best]
    figures = {
        "m": best,
        "rival": np.argmax(scores),
        "margin": margin,
        "n_letters": len(counts.classes),
    }
    return [Doubt("prior", "learn prior", figures)] if margin >= CLEAR_MARGIN else []
