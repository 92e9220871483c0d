"""The doubts that the counts alone can raise."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import is_complete
from .._input.labels.alphabet import same_labels
from .._posterior.backoff.evidence import backoff_log_evidence
from .._posterior.backoff.learnt_prior import LearntPrior
from .._posterior.word_length import DefaultCandidates, flat_evidences
from . import thresholds
from .doubts import Doubt

_MOST_CELLS, _MOST_SINGLE = 2**18, 2**12  # which keep the look at a learnt prior quick


def untried_lengths_doubt(
    counts: Counts, best: int, default: DefaultCandidates, evidences: Array
) -> list[Doubt]:
    """Doubt the longest default candidate, or one that a longer word might beat."""
    if best < default.longest and (rival := default.best_untried(evidences)):
        figures = {"m": best, "rival": rival, "stop": rival + 1}
        is_affordable = rival <= (default.longest_affordable or 0)
        remedy = "more lengths" if is_affordable else "lower bound"
        return [Doubt("too costly", remedy, figures)]
    if best < default.longest or len(counts.classes) < 2:
        return []
    if best == counts.depth:
        return [Doubt("few lags", "more lags", {"m": best, "stop": best + 4})]
    if default.longest_affordable is None:
        return [Doubt("few rows", "more lengths", {"m": best, "stop": best + 3})]
    stop, n_words = default.longest_affordable + 1, counts.shorten(best + 1).n_contexts
    kind = "many words" if default.is_cut_by_size else "few rows"
    remedy = "more lengths" if stop > best + 1 else "lower bound"
    return [Doubt(kind, remedy, {"m": best, "stop": stop, "n_words": n_words})]


def first_letters_doubt(
    counts: Counts, lengths: Array, evidences: Callable[[Counts, Array], Array]
) -> list[Doubt]:
    """Doubt a winner that loses on its complete words. `counts` are the winner's."""
    best, complete = counts.depth, is_complete(counts.contexts)
    if not (lengths < best).any() or not complete.any():
        return []
    # The few rows that start a single sequence can decide only by breaking its rules.
    if counts.totals[~complete].sum() <= best and not _has_odd_start(counts):
        return []
    rivals = np.append(lengths[lengths < best], best)
    scores = evidences(counts.complete_words(), rivals)
    margin = scores.max() - scores[-1]
    rival = int(rivals[scores.argmax()])
    figures = {"m": best, "rival": rival, "margin": float(margin)}
    is_strong = margin >= thresholds.STRONG
    return [Doubt("starts", "drop starts", figures)] if is_strong else []


def _has_odd_start(counts: Counts) -> bool:
    """Whether a start holds a transition that a common word never makes again."""
    for shorter, longer in pairwise(counts.levels[1:]):
        is_start = ~longer.is_complete & shorter.is_complete[longer.parents]
        for cell in longer.cells.cells_of(np.flatnonzero(is_start))[1]:
            seen = shorter.cells.dense(longer.parents[longer.cells.rows[[cell]]])[0]
            is_alone = seen[longer.cells.outcomes[cell]] <= longer.cells.weights[cell]
            fewest = thresholds.FEWEST_PER_WORD * np.count_nonzero(seen)
            if is_alone and seen.sum() >= fewest:
                return True
    return False


def learnt_evidences(counts: Counts, best: int) -> Array | None:
    """Score the lengths around `best` under a learnt prior, if the letters are many."""
    if len(counts.classes) < thresholds.MANY_LETTERS:
        return None
    longest = min(max(best, LearntPrior.candidates(counts).longest), best + 2)
    while longest >= 0 and len(counts.levels[longest].cells.weights) > _MOST_CELLS:
        longest -= 1
    if longest < best:
        return None
    lengths = range(longest + 1)
    shortened = map(counts.shorten, lengths)
    return np.array([backoff_log_evidence(each, _MOST_SINGLE) for each in shortened])


def prior_doubt(counts: Counts, best: int) -> list[Doubt]:
    """Doubt the winner under a flat prior, if a learnt one clearly prefers another."""
    scores = learnt_evidences(counts, best)
    if scores is None or (margin := scores.max() - scores[best]) < thresholds.STRONG:
        return []
    figures = {"m": best, "rival": int(scores.argmax()), "margin": float(margin)}
    figures["n_letters"] = len(counts.classes)
    return [Doubt("prior", "learn prior", figures)]


def flat_prior_doubt(counts: Counts, best: int, evidence: float) -> list[Doubt]:
    """Doubt an adjusted winner that its prior, not its terms, may have kept short."""
    scores = learnt_evidences(counts, best)
    if scores is None or scores[best:].max() < scores[best] + thresholds.STRONG:
        return []
    own, next_up = flat_evidences(counts, best + 1)[best:]
    is_held_back = best > 0 and next_up < own
    if not is_held_back and scores.max() < evidence + thresholds.STRONG:
        return []
    rival = best + int(scores[best:].argmax())
    figures = {"m": best, "rival": rival, "n_letters": len(counts.classes)}
    return [Doubt("flat prior", "lower bound", figures)]


def undecided_doubt(
    counts: Counts, best: int, lengths: Array, posterior: Array
) -> list[Doubt]:
    """Doubt a winner that does not clearly beat words two or more letters shorter.

    Rare words are barely penalised, so the evidence is flat over their lengths, and
    noise picks one of them.
    """
    rivals = np.where(lengths <= best - 2, posterior, 0)
    if rivals.max() < posterior.max() * np.exp(-thresholds.VERY_STRONG):
        return []
    odds, words = float(posterior.max() / rivals.max()), counts.shorten(best)
    totals = words.totals[words.word_rows]
    size = float(totals.mean()) if len(totals) else 0.0
    figures = {"m": best, "rival": int(lengths[rivals.argmax()]), "odds": odds}
    if size < thresholds.FEWEST_PER_WORD:
        return [Doubt("rare words", "more data", {**figures, "size": size})]
    is_close = posterior.max() < 0.5 and np.log(odds) < thresholds.STRONG
    return [Doubt("undecided", "more data", figures)] if is_close else []


def close_call_doubt(best: int, lengths: Array, posterior: Array) -> list[Doubt]:
    """Doubt a winner by less than an approximate evidence may be off."""
    rivals = np.where(lengths != best, posterior, 0)
    if rivals.max() < posterior.max() * np.exp(-thresholds.BARE_MENTION):
        return []
    odds = float(posterior.max() / rivals.max())
    figures = {"m": best, "rival": int(lengths[rivals.argmax()]), "odds": odds}
    return [Doubt("undecided", "more data", figures)]


def no_repeats_doubt(counts: Counts) -> list[Doubt]:
    """Doubt m=1 where the letters never repeat, and are otherwise independent.

    That is the model of quasi-independence (Goodman, 1968): off the diagonal, a pair's
    count is its row's factor times its column's.
    """
    words, n_letters = counts.shorten(1), len(counts.classes)
    is_square = same_labels(counts.letters, counts.classes)
    if not is_square or not 3 <= n_letters <= _MOST_CELLS**0.5:
        return []
    pairs = np.zeros((n_letters, n_letters))
    pairs[words.contexts[0, words.word_rows]] = words.dense(words.word_rows)
    befores, afters = pairs.sum(axis=1), pairs.sum(axis=0)
    fewest = thresholds.FEWEST_EXPECTED * pairs.sum()
    if pairs.trace() > 0 or befores @ afters <= fewest:
        return []
    # Iterative proportional fitting.
    expected = 1 - np.eye(n_letters)
    for _ in range(100):
        expected *= (befores / np.maximum(expected.sum(axis=1), 1e-300))[:, None]
        expected *= afters / np.maximum(expected.sum(axis=0), 1e-300)
    possible = expected > 0
    pearson = np.sum(np.square(pairs - expected)[possible] / expected[possible])
    freedom = possible.sum() - np.count_nonzero(befores) - np.count_nonzero(afters) + 1
    is_explained = (
        freedom > 0 and chdtrc(freedom, pearson) > thresholds.NO_REPEATS_LEVEL
    )
    return [Doubt("no repeats", "no more memory", {})] if is_explained else []
