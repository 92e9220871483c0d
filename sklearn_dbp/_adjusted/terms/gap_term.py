"""Carry the last known letter across a gap.

A word forgets what came before a gap, and unequal groups would then take the credit for
the letter's coming back. So such a row's logits gain

    g log(P(next | last letter, length of the gap) / usual(next))

P is the counting classifiers' answer, and `usual` holds the shares after all gaps. P
credits the letter with all that groups and seasons do too, so the weight g is learnt,
from a normal prior around 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from ..._arrays import Array
from ..._counts.counts import Counts
from ..._counts.rows import Rows
from ..._counts.words import is_complete
from ..._pickling import record
from ..._posterior.gaps import GapPosterior


@record("gap_term")
@dataclass(frozen=True, eq=False)
class GapTerm:
    posterior: GapPosterior
    weight: float  # g
    shift: Array  # (K,): what the logits of all such rows need beside

    def logits(self, last: Array, lengths: Array) -> Array:
        """Return shape (K, n_rows)."""
        ratios = _log_ratios(
            self.posterior, self.posterior.probabilities(last, lengths)
        )
        return self.weight * ratios + self.shift[:, None]

    def variances(self, last: Array, lengths: Array) -> Array:
        """Return that of the log-odds of each row's likeliest class, as P has it."""
        beta = self.posterior.marginals(last, lengths)
        return self.weight**2 * (1 / beta.own + 1 / beta.others).min(axis=1)


def held_out_logits(posterior: GapPosterior, rows: Rows) -> Array | None:
    """Return the training rows' logits at g=1, of shape (K, n_rows), if any has a gap.

    Each row is left out of its own P, which would otherwise tell the fit the answer.
    """
    chosen, last, lengths = posterior.rows_in(rows.lags.codes, rows.exog)
    if len(chosen) == 0:
        return None

    weights = np.ones(len(chosen)) if rows.weights is None else rows.weights[chosen]
    proba = posterior.held_out(last, lengths, rows.outcomes.codes[chosen], weights)
    logits = np.zeros((proba.shape[1], len(rows)))
    logits[:, chosen] = _log_ratios(posterior, proba)
    return logits


def _log_ratios(posterior: GapPosterior, proba: Array) -> Array:
    """The word after a gap keeps the usual shares, for a gap that hides its letter."""
    return np.log(proba / posterior.usual_after_gaps).T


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
