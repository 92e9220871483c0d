"""Estimate the variance components by maximising the evidence (MacKay, 1992).

A *sigma* is the prior standard deviation of a term. Let the term's n effects b have the
prior Normal(0, s**2 / Q), and the posterior covariance C. The derivative of the log
evidence in log s is `squares - freedom`, where

    squares = b'Q b / s**2        freedom = n - trace(Q C) / s**2

`freedom` is the effective number of parameters. MacKay's fixed-point rule multiplies
s**2 by `squares / freedom`, which leaves it in place where the derivative is zero.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix, diags

from ..._arrays import Array
from .. import constants
from ..terms.term import GROUPS, WORDS, Key
from .hessian import Hessian
from .objective import Objective, Sigmas

_FIRST_SIGMA = 0.5  # the starting value, in log-odds
# Near zero the evidence is flat in log s, so a search that began there would not leave.
_LEAST_FIRST_SIGMA = 0.02
_LEAST_SIGMA = 1e-4  # as good as no effect, and its logarithm is finite
_MOST_SIGMA = 20.0  # odds of 10**8, where the data separate the letters outright
# The limits of one step, in log s. Growth is the riskier, as the effects must follow.
_MOST_SHRINKING = 1.5
_MOST_GROWTH = 0.7


class VarianceComponents:
    """The present `sigmas`, and the steps toward the best ones."""

    def __init__(
        self, objective: Objective, earlier: Sigmas, is_fixed: bool = False
    ) -> None:
        """Start from an `earlier` fit's sigmas, for the terms that it had."""
        self.objective = objective
        terms = objective.normal_terms

        least = 0 if is_fixed else _LEAST_FIRST_SIGMA
        self.sigmas = {
            term.key: term.sigma or max(earlier.get(term.key, _FIRST_SIGMA), least)
            for term in terms
        }

        self.learnt = [term for term in terms if term.sigma is None and not is_fixed]
        self.stretches = {term.key: 1.0 for term in self.learnt}
        self.proposed: Sigmas = {}  # changes in log s
        self.previous: Sigmas = {}

    def propose(self, effects: Array, covariances: Array, hessian: Hessian) -> float:
        """Set `proposed` by MacKay's rule, and return a bound on its gain in nats."""
        objective = self.objective
        gain = 0.0
        traces = self._traces(covariances, hessian)

        for term, trace in zip(self.learnt, traces, strict=True):
            own = effects[objective.spans[term.key]]
            sigma = self.sigmas[term.key]
            n_effects = term.multiplicities.sum() * objective.width
            freedom = max(n_effects - trace / sigma**2, 1e-9)
            squares = np.vdot(own, term.apply_precision(own)) / sigma**2

            wanted = _within_limits(term.key, sigma * math.sqrt(squares / freedom))
            change = math.log(wanted / sigma)
            self.proposed[term.key] = change

            # The derivative times the step, allowing for steps that are four times too
            # short. Shrinking to zero cannot gain more than half the freedom.
            reach = 4 * abs((squares - freedom) * change)
            gain = max(gain, reach if change > 0 else min(reach, freedom / 2))
        return gain

    def _traces(self, covariances: Array, hessian: Hessian) -> Iterator[float]:
        """Yield trace(Q C) for each learnt term."""
        objective = self.objective
        width = objective.width

        # The terms from here on have their covariance in the Schur complement.
        start = max(objective.spans[WORDS].stop, len(covariances))
        n_last = objective.size - start
        last = hessian.last_covariance(n_last * width if self.learnt else 0)

        for term in self.learnt:
            span = objective.spans[term.key]
            if span.start < start:  # it has blocks of its own
                variances = np.einsum("nii->n", covariances[span])
                variances = variances + hessian.variance_from_trailing()[span]
                yield term.multiplicities @ variances
            else:
                own = slice(span.start - start, span.stop - start)
                blocks = last.reshape(n_last, width, n_last, width)[own, :, own]
                yield np.trace(term.apply_precision(np.einsum("aibi->ab", blocks)))

    def move(self) -> None:
        """Take the proposed steps, extrapolated by the secant rule.

        MacKay's steps are short where a term is confounded with the words. If a step
        left a fraction r of itself to go, it should have been 1 / (1 - r) times as
        long. The other sigmas move too, so the factor at most doubles, and stays within
        1/4 and 16.
        """
        self.sigmas = dict(self.sigmas)
        for key, change in self.proposed.items():
            if self.previous.get(key):
                left = change / self.previous[key]
                stretch = self.stretches[key] / max(1 - left, 0.5)
                self.stretches[key] = min(max(stretch, 0.25), 16.0)
            self.previous[key] = change

            move = np.clip(self.stretches[key] * change, -_MOST_SHRINKING, _MOST_GROWTH)
            self.sigmas[key] = _within_limits(key, self.sigmas[key] * math.exp(move))


def widened(objective: Objective, proba: Array, sigmas: Sigmas) -> Sigmas:
    """Inflate each estimated sigma but the groups' by its own uncertainty.

    With a sigma of zero, an interval would have no width. Near zero, the evidence
    determines s**2 only to about 2 / T, where T = trace(information / Q). So add that.
    """
    # The trace of each row's information, in the basis of `contrasts`.
    weights = objective.totals * (proba * (1 - proba)).sum(axis=0) / 2

    wider = dict(sigmas)
    for term in objective.others:
        if term.sigma is not None:
            continue
        rooted = csr_matrix(diags(np.sqrt(weights)) @ term.columns)
        total = rooted.data @ rooted.data
        if term.precision is not None:
            information = (rooted.T @ rooted).toarray()
            total = np.linalg.solve(term.precision, information).trace()
        wider[term.key] = math.sqrt(sigmas[term.key] ** 2 + 2 / max(total, 1))
    return wider


def _within_limits(key: Key, sigma: float) -> float:
    most = constants.MOST_GROUP_SIGMA if key == GROUPS else _MOST_SIGMA
    return min(max(sigma, _LEAST_SIGMA), most)
