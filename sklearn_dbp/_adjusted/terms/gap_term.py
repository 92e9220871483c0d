"""Carry the last known letter across a gap.

A word forgets what came before a gap, and unequal groups would then take the credit for
the letter's coming back. So such a row's logits gain

    g log(P(next | last letter, length of the gap) / usual(next))

P is the answer of a counting model at m=1, and `usual` holds the shares after gaps. P
credits the letter with all that groups and seasons do too, so the weight g is learnt,
from a normal prior around 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, rel_entr

from ..._arrays import Array
from ..._counts.counts import Counts
from ..._counts.endings import Endings
from ..._counts.rows import Rows
from ..._counts.starts import is_common
from ..._counts.training import Training
from ..._counts.words import is_complete
from ..._input.labels.coding import Coded
from ..._input.lags.gaps import Gaps
from ..._pickling import record
from ..._posterior.gaps.posterior import GapPosterior, usual_shares


@record("gap_term")
@dataclass(frozen=True, eq=False)
class GapTerm:
    posterior: GapPosterior
    weight: float  # g
    shift: Array  # (K,): what the logits of all such rows need beside

    def logits(self, last: Array, lengths: Array) -> Array:
        """Return shape (K, n_rows)."""
        proba = self.posterior.given_a_letter(_as_gaps(self.posterior, last, lengths))
        return self.weight * np.log(proba / self._usual).T + self.shift[:, None]

    @cached_property
    def hidden_logits(self) -> Array:
        """Those of a gap that hides its letter: the training gaps', on average."""
        counts, gaps = self.posterior.training.counts, self.posterior.training.gaps
        if not is_common(gaps.weights.sum()):
            return np.zeros(len(counts.classes))
        logits = self.logits(gaps.last.codes_in(counts.letters), gaps.lengths)
        return logsumexp(logits, axis=1, b=gaps.weights / gaps.weights.sum())

    def variances(self, last: Array, lengths: Array) -> Array:
        """Return that of the log-odds of each row's likeliest class, as P has it."""
        gaps, numbers = _as_gaps(self.posterior, last, lengths).distinct()
        beta = self.posterior.marginals(gaps, 0 * gaps.rows, Endings.none().final)
        variances = 1 / beta.own + 1 / np.maximum(beta.others, 1e-300)
        return self.weight**2 * variances.min(axis=1)[numbers]

    @cached_property
    def _usual(self) -> Array:
        return _usual_after_gaps(self.posterior.training)


def held_out_logits(posterior: GapPosterior, rows: Rows) -> Array | None:
    """Return the training rows' logits at g=1, of shape (K, n_rows), if any has a gap.

    Each row is left out of its own P, which would otherwise tell the fit the answer.
    """
    chosen, last, lengths = rows.exog.gaps_in(rows.lags.codes)
    if len(chosen) == 0:
        return None

    weights = np.ones(len(chosen)) if rows.weights is None else rows.weights[chosen]
    gaps = _as_gaps(posterior, last, lengths)
    proba = posterior.held_out(gaps, rows.outcomes.codes[chosen], weights)

    logits = np.zeros((proba.shape[1], len(rows)))
    logits[:, chosen] = np.log(proba / _usual_after_gaps(posterior.training)).T
    return logits


def _as_gaps(posterior: GapPosterior, last: Array, lengths: Array) -> Gaps:
    return Gaps.after(Coded(last[None], posterior.training.counts.letters), lengths)


def _usual_after_gaps(training: Training) -> Array:
    """Return what the word after a gap would predict by itself."""
    counts, gaps = training.counts, training.gaps
    if not is_common(gaps.weights.sum()):
        return usual_shares(counts)

    outcomes = gaps.outcomes.codes_in(counts.classes)
    totals = np.bincount(outcomes, gaps.weights, len(counts.classes)) + 1
    return totals / totals.sum()


def expected_weight(counts: Counts, typical: Array) -> float:
    """Guess g from the words' `typical` probabilities (n_contexts, K), with no gaps.

    If the other terms leave the words a share s of their log-odds, two steps keep s**2.
    Weak mutual information is quadratic in the log-odds, so s**2 is the share of it
    that the words keep.
    """
    words = np.flatnonzero(is_complete(counts.contexts) & (counts.totals > 0))
    plain = counts.dense(words) + 1
    plain /= plain.sum(axis=1, keepdims=True)

    def information(proba: Array) -> float:
        totals = counts.totals[words]
        usual = totals @ proba / (totals.sum() or 1)
        return float(totals @ rel_entr(proba, usual).sum(axis=1))

    kept = information(typical[words])
    return kept / max(information(plain), kept) if kept > 0 else 1.0
