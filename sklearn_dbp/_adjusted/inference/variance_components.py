"""Estimate the variance components by maximising the evidence (MacKay, 1992).

A *sigma* is the prior standard deviation of a term. Let the term's n effects b have the
prior Normal(0, s**2 / Q), and the posterior covariance C. The derivative of the log
evidence in log s is `squares - freedom`, where

    squares = b'Q b / s**2        freedom = n - trace(Q C) / s**2

`freedom` is the effective number of parameters. MacKay's fixed-point rule multiplies
s**2 by `squares / freedom`, which leaves it in place where the derivative is zero.

A slope has too few effects to learn s from alone. Its s**2 has a scaled inverse
chi-square prior with v degrees of freedom around a usual u**2, so the slope's prior is
Student's t. That adds v u**2 / s**2 to `squares`, and v to `freedom`. The slopes share
u, so that many useless ones shrink each other. With a gamma prior of shape v / 2, the
best u**2 is the harmonic mean of their s**2 and that prior's mean.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from ..._arrays import Array
from .. import constants
from ..intercepts.covariance import has_shape, move_shape, propose_shape
from ..terms.term import GROUPS, WORDS, Key, Term
from .hessian import Hessian
from .objective import Objective, Variances

_FIRST_SIGMA = 0.5  # the starting value, in log-odds
# Near zero the evidence is flat in log s, so a search that began there would not leave.
_LEAST_FIRST_SIGMA = 0.02
_LEAST_SIGMA = 1e-4  # as good as no effect, and its logarithm is finite
_MOST_SIGMA = 20.0  # odds of 10**8, where the data separate the letters outright
# The limits of one step, in log s. Growth is the riskier, as the effects must follow.
_MOST_SHRINKING = 1.5
_MOST_GROWTH = 0.7


class VarianceComponents:
    """The present `variances`, and the steps toward the best ones."""

    def __init__(
        self, objective: Objective, earlier: Variances | None, is_fixed: bool = False
    ) -> None:
        """Start from an `earlier` fit's variances, for the terms that it had."""
        self.objective = objective
        terms = objective.normal_terms
        earlier = earlier or Variances({}, np.eye(objective.width))

        least = 0 if is_fixed else _LEAST_FIRST_SIGMA
        firsts = {x.key: 1.0 if x.is_slope else _FIRST_SIGMA for x in terms}
        sigmas = {k: max(earlier.sigmas.get(k, x), least) for k, x in firsts.items()}
        self.variances = replace(earlier, sigmas=sigmas)

        self.learnt = [x for x in terms if not (is_fixed or x.is_constant)]
        self.proposed: dict[Key, float] = {}  # changes in log s
        self.proposed_shape: Array | None = None
        self.secants = {term.key: _Secant() for term in self.learnt}
        self.shape_secant = _Secant()

    def propose(self, effects: Array, covariances: Array, hessian: Hessian) -> float:
        """Propose a step for each variance, and return a bound on its gain in nats."""
        objective = self.objective
        gain = 0.0
        summed = self._summed_covariances(covariances, hessian)

        for term, covariance in zip(self.learnt, summed, strict=True):
            own = effects[objective.slices[term.key]]
            squares = own.T @ term.apply_precision(own)
            gain = max(gain, self._propose_sigma(term, squares, covariance))
            if term.key == GROUPS and has_shape(objective.width):
                gain = max(gain, self._propose_shape(term, squares, covariance))
        return gain

    def _propose_sigma(self, term: Term, products: Array, covariance: Array) -> float:
        """Follow MacKay's rule."""
        sigma = self.variances.sigmas[term.key]
        precision = self.variances.precision(term.key)
        n_effects = term.multiplicities.sum() * self.objective.width
        freedom = max(n_effects - np.vdot(precision, covariance), 1e-9)
        squares = float(np.vdot(precision, products))
        if term.is_slope:
            usual = _slope_variances(self.objective, self.variances)[1]
            squares += constants.SLOPE_FREEDOM * usual / sigma**2
            freedom += constants.SLOPE_FREEDOM

        wanted = _within_limits(term.key, sigma * math.sqrt(squares / freedom))
        change = math.log(wanted / sigma)
        self.proposed[term.key] = change

        # The derivative times the step, allowing for steps that are four times too
        # short. Shrinking to zero cannot gain more than half the freedom.
        reach = 4 * abs((squares - freedom) * change)
        return reach if change > 0 else min(reach, freedom / 2)

    def _propose_shape(self, term: Term, products: Array, covariance: Array) -> float:
        self.proposed_shape, gain = propose_shape(
            self.variances.group_shape,
            sigma=self.variances.sigmas[GROUPS],
            squares=products,
            covariances=covariance,
            n_groups=term.multiplicities.sum(),
        )
        return gain

    def _summed_covariances(
        self, covariances: Array, hessian: Hessian
    ) -> Iterator[Array]:
        """Yield Q C for each learnt term, summed over its levels: (K - 1, K - 1)."""
        objective = self.objective
        width = objective.width

        # The terms from here on have their covariance in the Schur complement.
        start = max(objective.slices[WORDS].stop, len(covariances))
        n_last = objective.size - start
        last = hessian.last_covariance(n_last * width if self.learnt else 0)

        for term in self.learnt:
            span = objective.slices[term.key]
            if span.start < start:  # it has blocks of its own
                own = np.tensordot(term.multiplicities, covariances[span], 1)
                yield own + hessian.covariance_from_trailing(term.multiplicities)
            else:
                rows = slice(span.start - start, span.stop - start)
                blocks = last.reshape(n_last, width, n_last, width)[rows, :, rows]
                precision = term.apply_precision(np.eye(term.size))
                yield np.einsum("ab,aibj->ij", precision, blocks)

    def move(self) -> None:
        """Take the proposed steps, lengthened by the secant rule."""
        sigmas = dict(self.variances.sigmas)
        shape = self.variances.group_shape
        if self.proposed_shape is not None:
            step = self.shape_secant.lengthen(self.proposed_shape)
            shape, factor = move_shape(shape, step)
            sigmas[GROUPS] *= factor

        for key, change in self.proposed.items():
            step = self.secants[key].lengthen(change)
            move = np.clip(step, -_MOST_SHRINKING, _MOST_GROWTH)
            sigmas[key] = _within_limits(key, sigmas[key] * math.exp(move))
        self.variances = Variances(sigmas, shape)


class _Secant:
    """Lengthens the steps of one variance component.

    They are short where a term is confounded with the words. If a step left a fraction
    r of itself to go, it should have been 1 / (1 - r) times as long. The other
    components move too, so the factor at most doubles, and stays within 1/4 and 16.
    """

    def __init__(self) -> None:
        self.factor = 1.0
        self.previous: Any = 0.0

    def lengthen(self, step: Any) -> Any:
        if np.any(self.previous):
            left = np.vdot(step, self.previous) / np.vdot(self.previous, self.previous)
            self.factor = min(max(self.factor / max(1 - left, 0.5), 0.25), 16.0)
        self.previous = step
        return self.factor * step


def _slope_variances(objective: Objective, variances: Variances) -> tuple[Array, float]:
    """Return the slopes' s**2, and the best u**2."""
    keys = [x.key for x in objective.others if x.is_slope and not x.is_constant]
    each = np.square([variances.sigmas[key] for key in keys])
    return each, (len(each) + 1) / (np.sum(1 / each) + constants.SLOPE_SIGMA**-2)


def cost_of_slope_scales(objective: Objective, variances: Variances) -> float:
    """Return how far the log prior of those scales is below its top."""
    each, usual = _slope_variances(objective, variances)
    ratios = usual / np.append(each, constants.SLOPE_SIGMA**2)
    return constants.SLOPE_FREEDOM / 2 * float(np.sum(ratios - 1 - np.log(ratios)))


def widened(objective: Objective, proba: Array, variances: Variances) -> Variances:
    """Inflate each estimated sigma but the groups' by its own uncertainty.

    With a sigma of zero, an interval would have no width. Near zero, the evidence
    determines s**2 only to about 2 / T, where T = trace(information / Q). So add that.
    """
    # The trace of each row's information, in the basis of `contrasts`.
    weights = objective.totals * (proba * (1 - proba)).sum(axis=0) / 2

    wider = dict(variances.sigmas)
    for term in objective.others:
        if term.is_slope:
            continue
        rooted = csr_matrix(diags(np.sqrt(weights)) @ term.columns)
        total = rooted.data @ rooted.data
        if term.precision is not None:
            information = (rooted.T @ rooted).toarray()
            total = np.linalg.solve(term.precision, information).trace()
        wider[term.key] = math.sqrt(wider[term.key] ** 2 + 2 / max(total, 1))
    return replace(variances, sigmas=wider)


def _within_limits(key: Key, sigma: float) -> float:
    most = constants.MOST_GROUP_SIGMA if key == GROUPS else _MOST_SIGMA
    return min(max(sigma, _LEAST_SIGMA), most)
