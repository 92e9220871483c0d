"""Let the words share a tendency to repeat their latest letter.

A uniform prior charges each word for every large log-odds. On sticky letters it is then
cheaper to keep the words mild, and to explain the long runs by groups that differ. So a
word's logits u are a shared repeat effect r, on its latest letter, plus a part of its
own. The prior is uniform on the probabilities q of that part alone:

    q = softmax(u - r [the letter repeats])
    log prior = sum of log q, over the words and letters  -  r**2 / (2 s**2)

The likelihood sees only u. So r is profiled out, and all that reads a word's effects
includes it. The slope of the log prior in r is

    sum over the words of (K q(repeat) - 1)  -  r / s**2

A rare word is then predicted well before it is seen, so a longer word would cost next
to nothing, and chance would choose the length. The evidence therefore keeps only the
gain that r brings to words of one letter. Longer ones pay the uniform prior's price.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logsumexp

from ..._arrays import Array
from ..._counts.counts import Counts
from ..._input.labels.alphabet import MISSING
from .. import constants

_GRID = np.linspace(-12, 12, 65)  # in standard deviations, as the tails are exponential


def repeat_effect(logits: Array, repeats: Array) -> float:
    """Return the best r for the words' `logits`, of shape (K, n_words).

    `repeats` holds the class that would repeat each word's latest letter, or MISSING.
    """
    n_classes = len(logits)
    is_repeat = repeats == np.arange(n_classes)[:, None]
    words = np.flatnonzero(repeats != MISSING)
    others = np.where(is_repeat, -np.inf, logits)[:, words]
    log_odds = logits[repeats[words], words] - np.logaddexp.reduce(others, axis=0)

    def slope(effect: float) -> float:
        from_words = n_classes * expit(log_odds - effect).sum() - len(words)
        return from_words - effect / constants.REPEAT_SIGMA**2

    # Beyond this, every q(repeat) lies on one side of 1 / K.
    reach = np.abs(log_odds).max(initial=0) + n_classes
    return brentq(slope, -reach, reach)


def gain_beyond_first_order(counts: Counts, effect: float) -> float:
    """Return the evidence that an `effect` gains here, beyond its gain at m=1."""
    return max(_gain(counts, effect) - _gain(counts.shorten(1), effect), 0.0)


def _gain(counts: Counts, effect: float) -> float:
    """Return the log Bayes factor of the counts, for this `effect` against none.

    Only the log-odds x of a repeat is moved. Under the uniform prior its probability is
    Beta(1, K - 1), so x has the density q (1 - q)**(K - 1), where q = expit(x - r).
    """
    repeats = counts.classes_of_letters[counts.contexts[0]]
    is_repeat = counts.outcomes == repeats[counts.rows]
    words = repeats != MISSING
    n_same = np.bincount(counts.rows, counts.weights * is_repeat)[words, None]
    n_other = counts.totals[words, None] - n_same

    # Sum over an even grid, which spans each word's posterior.
    deviations = np.sqrt(1 / (n_same + 1) + 1 / (n_other + 1))
    x = np.log((n_same + 1) / (n_other + 1)) + deviations * _GRID
    likelihoods = n_same * log_expit(x) + n_other * log_expit(-x)

    def log_evidence(r: float) -> float:
        priors = log_expit(x - r) + (len(counts.classes) - 1) * log_expit(r - x)
        return float(logsumexp(likelihoods + priors, axis=1).sum())

    return log_evidence(effect) - log_evidence(0)
