"""Learn the scale of each term's prior from the evidence (MacKay, 1992).

Let a term's n effects b have the prior Normal(0, s**2 / Q), and the posterior
covariance C. The slope of the log evidence in log s is `squares - freedom`, where

    squares = b'Q b / s**2        freedom = n - trace(Q C) / s**2

`freedom` counts the effects that the data determine. MacKay's rule multiplies s**2 by
`squares / freedom`, which leaves it in place where the slope is zero.
"""

import math

import numpy as np

from .._arrays import Array
from .curvature import Curvature
from .problem import Problem, Scales, Term

_FIRST_SCALE = 0.5  # in log-odds: a sizeable effect, from which either way is short
_LEAST_SCALE = 1e-4  # as good as no effect, and its logarithm is finite
_MOST_SCALE = 20.0  # odds of 10**8, where the data separate the letters outright
# Beyond this nearly every group keeps to one letter, and quadrature fails.
_MOST_GROUP_SCALE = 5.0
# The limits of one move, in log s. Growth is the riskier: the effects must follow it.
_MOST_SHRINKING, _MOST_GROWTH = 1.5, 0.7


class ScaleSearch:
    """The present `scales`, and the steps toward the best ones."""

    def __init__(self, problem: Problem, fixed: Scales | None) -> None:
        self.problem, terms = problem, problem.normal_terms
        self.scales = fixed or {term: term.scale or _FIRST_SCALE for term in terms}
        self.learnt = [] if fixed else [term for term in terms if term.scale is None]
        self.stretches = dict.fromkeys(self.learnt, 1.0)
        self.proposed: Scales = {}  # changes in log s
        self.previous: Scales = {}

    def propose(
        self, means: Array, first_covariances: Array, curvature: Curvature
    ) -> float:
        """Set `proposed` by MacKay's rule. Return the most that any could gain."""
        problem, width, gain = self.problem, self.problem.n_effects, 0.0
        start = problem.spans[problem.words].stop
        n_last = problem.size - start
        covariance = curvature.last_covariance(n_last * width if self.learnt else 0)
        for term in self.learnt:
            span, scale = problem.spans[term], self.scales[term]
            if term is problem.groups:
                variances = np.einsum("nii->n", first_covariances)
                trace = term.multiplicities @ (
                    variances + curvature.variance_from_rest()
                )
            else:
                own = slice(span.start - start, span.stop - start)
                blocks = covariance.reshape(n_last, width, n_last, width)[own, :, own]
                trace = np.trace(term.apply_precision(np.einsum("aibi->ab", blocks)))
            freedom = max(term.multiplicities.sum() * width - trace / scale**2, 1e-9)
            squares = np.vdot(means[span], term.apply_precision(means[span])) / scale**2
            wanted = _within_limits(term, scale * math.sqrt(squares / freedom))
            self.proposed[term] = change = math.log(wanted / scale)
            # Slope times step, with room for the rule's steps being several times
            # short.
            gain = max(gain, 4 * abs((squares - freedom) * change))
        return gain

    def move(self) -> None:
        """Take the proposed steps, stretched by the secant rule.

        They are short where memory can stand in for a term. If a step left a fraction r
        of itself to go, it should have been 1 / (1 - r) times as long. The other scales
        move too, so a stretch at most doubles in a round, and stays within 1/4 and 16.
        """
        self.scales = dict(self.scales)
        for term, change in self.proposed.items():
            if self.previous.get(term):
                left = change / self.previous[term]
                stretch = self.stretches[term] / max(1 - left, 0.5)
                self.stretches[term] = min(max(stretch, 0.25), 16.0)
            self.previous[term] = change
            move = min(
                max(self.stretches[term] * change, -_MOST_SHRINKING), _MOST_GROWTH
            )
            self.scales[term] = _within_limits(term, self.scales[term] * math.exp(move))


def _within_limits(term: Term, scale: float) -> float:
    most = _MOST_SCALE if term.copies is None else _MOST_GROUP_SCALE
    return min(max(scale, _LEAST_SCALE), most)
