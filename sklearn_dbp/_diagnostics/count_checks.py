"""The doubts that the counts alone can raise.

A check returns None, and not an empty list, if it could matter but cannot run.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import is_complete
from .._input.labels.alphabet import MISSING, positions
from .._posterior.backoff.evidence import backoff_log_evidence
from .._posterior.backoff.learnt_prior import LearntPrior
from .._posterior.word_length import DefaultCandidates, flat_evidences
from . import thresholds
from .doubts import Doubt


def untried_lengths_doubt(
    counts: Counts, best: int, default: DefaultCandidates, evidences: Array
) -> list[Doubt]:
    """Doubt the longest default candidate, or one that a longer word might beat."""
    if best < default.longest and (rival := default.best_untried(evidences)):
        is_affordable = rival <= (default.longest_affordable or 0)
        remedy = "more lengths" if is_affordable else "lower bound"
        figures = {"m": best, "rival": rival, "stop": rival + 1}
        return [Doubt("too costly", remedy, figures)]

    if not best == default.longest == len(evidences) - 1 or len(counts.classes) < 2:
        return []
    if best == counts.depth:
        return [Doubt("few lags", "more lags", {"m": best, "stop": best + 4})]
    if default.longest_affordable is None:
        return [Doubt("few rows", "more lengths", {"m": best, "stop": best + 3})]

    stop = default.longest_affordable + 1
    n_words = counts.shorten(best + 1).n_contexts
    kind = "many words" if default.is_cut_by_size else "few rows"
    remedy = "more lengths" if stop > best + 1 else "lower bound"
    return [Doubt(kind, remedy, {"m": best, "stop": stop, "n_words": n_words})]


def first_letters_doubt(
    counts: Counts,
    lengths: Array,
    evidences: Callable[[Counts, Array], Iterable[float]],
) -> list[Doubt]:
    """Doubt a winner that loses on its complete words. `counts` are the winner's."""
    best = counts.depth
    complete = is_complete(counts.contexts)
    if not (lengths < best).any() or not complete.any():
        return []

    # The few rows that start a single sequence can decide only by breaking its rules.
    if counts.totals[~complete].sum() <= best and not _has_odd_start(counts):
        return []

    # Go down the lengths for as long as the evidence rises, since each costs a fit.
    rivals = np.append(np.sort(lengths[lengths < best]), best)[::-1]
    scores = []
    for score in evidences(counts.complete_words(), rivals):
        scores.append(score)
        if score < max(scores) - thresholds.BARE_MENTION:
            break

    margin = float(max(scores) - scores[0])
    if margin < thresholds.STRONG:
        return []

    figures = {"m": best, "rival": int(rivals[np.argmax(scores)]), "margin": margin}
    return [Doubt("starts", "drop starts", figures)]


def _has_odd_start(counts: Counts) -> bool:
    """Whether a start holds a transition that a common word never makes again."""
    for shorter, longer in pairwise(counts.levels[1:]):
        is_start = ~longer.is_complete & shorter.is_complete[longer.parents]

        for cell in longer.cells.cells_of(np.flatnonzero(is_start))[1]:
            seen = shorter.cells.dense(longer.parents[longer.cells.rows[[cell]]])[0]
            # The start's own rows are all that the word has of this letter.
            is_alone = seen[longer.cells.outcomes[cell]] <= longer.cells.weights[cell]
            fewest = thresholds.FEWEST_PER_WORD * np.count_nonzero(seen)
            if is_alone and seen.sum() >= fewest:
                return True
    return False


def _learnt_evidences(counts: Counts, best: int) -> Array | None:
    """Score the lengths around `best` under a learnt prior, if that is quick."""
    longest = min(max(best, LearntPrior.candidates(counts).longest), best + 2)
    n_cells = [len(level.cells.weights) for level in counts.levels[: longest + 1]]
    if n_cells[best] > thresholds.MOST_CELLS:
        return None

    scores = [
        backoff_log_evidence(counts.shorten(length), thresholds.MOST_SINGLE_ROWS)
        for length, size in enumerate(n_cells)
        if size <= thresholds.MOST_CELLS
    ]
    return np.array(scores)


def _reaches_beyond(scores: Array, counts: Counts, best: int) -> bool:
    """Whether a longer word was scored, if a learnt prior would try one."""
    return len(scores) > best + 1 or LearntPrior.candidates(counts).longest <= best


def flat_prior_doubt(counts: Counts, best: int, evidence: float) -> list[Doubt] | None:
    """Doubt an adjusted winner that its prior, not its terms, may have kept short."""
    if len(counts.classes) < thresholds.MANY_LETTERS:
        return []
    scores = _learnt_evidences(counts, best)
    if scores is None or not _reaches_beyond(scores, counts, best):
        return None
    if scores[best:].max() < scores[best] + thresholds.STRONG:
        return []

    # Blame the prior if it stops the plain model here too, or if a learnt one does
    # better with no terms than this model does with them.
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

    odds = float(posterior.max() / rivals.max())
    figures = {"m": best, "rival": int(lengths[rivals.argmax()]), "odds": odds}

    words = counts.shorten(best)
    totals = words.totals[words.word_rows]
    size = float(totals.mean()) if len(totals) else 0.0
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


def no_repeats_doubt(counts: Counts, best: int) -> list[Doubt] | None:
    """Doubt m=1 where the letters never repeat, and are otherwise independent."""
    n_letters = len(counts.classes)
    if best != 1 or n_letters < 3:
        return []

    words = counts.shorten(1)
    cells = words.levels[1].cells
    as_class = np.append(positions(counts.letters, counts.classes), MISSING)
    latest = as_class[words.contexts[0, cells.rows]]
    if (latest == cells.outcomes).any():
        return []
    if n_letters**2 > thresholds.MOST_CELLS or (as_class == MISSING).all():
        return None

    is_pair = latest != MISSING
    pairs = np.zeros((n_letters, n_letters))
    pairs[latest[is_pair], cells.outcomes[is_pair]] = cells.weights[is_pair]

    # If independent letters would seldom repeat either, the ban explains nothing.
    if (
        pairs.sum(axis=1) @ pairs.sum(axis=0)
        <= thresholds.FEWEST_EXPECTED * pairs.sum()
    ):
        return []
    is_explained = _quasi_independence_pvalue(pairs) > thresholds.NO_REPEATS_LEVEL
    return [Doubt("no repeats", "no more memory", {})] if is_explained else []


def _quasi_independence_pvalue(pairs: Array) -> float:
    """Test that, off the diagonal, a count is its row's factor times its column's.

    The model is that of Goodman (1968). With no freedom left, the result is 0.
    """
    row_totals = pairs.sum(axis=1)
    column_totals = pairs.sum(axis=0)

    # Iterative proportional fitting.
    expected = 1 - np.eye(len(pairs))
    for _ in range(100):
        expected *= (row_totals / np.maximum(expected.sum(axis=1), 1e-300))[:, None]
        expected *= column_totals / np.maximum(expected.sum(axis=0), 1e-300)

    possible = expected > 0
    pearson = np.sum(np.square(pairs - expected)[possible] / expected[possible])
    n_factors = np.count_nonzero(row_totals) + np.count_nonzero(column_totals) - 1
    freedom = possible.sum() - n_factors
    return float(chdtrc(freedom, pearson)) if freedom > 0 else 0.0
