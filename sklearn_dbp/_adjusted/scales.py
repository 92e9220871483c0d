"""Learn the scale of each term's prior from the evidence (MacKay, 1992).

Let a term's n effects b have the prior Normal(0, s**2 / Q), and the posterior
covariance C. The slope of the log evidence in log s is `squares - freedom`, where

    squares = b'Q b / s**2        freedom = n - trace(Q C) / s**2

`freedom` counts the effects that the data determine. MacKay's rule multiplies s**2 by
`squares / freedom`, which leaves it in place where the slope is zero.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix, diags

from .._arrays import Array
from .curvature import Curvature
from .problem import GROUPS, WORDS, Key, Problem, Scales

_FIRST_SCALE = 0.5  # in log-odds: a sizeable effect, from which either way is short
# Near zero the evidence is flat in log s, so a search that began there would not leave.
_LEAST_FIRST_SCALE = 0.02
_LEAST_SCALE = 1e-4  # as good as no effect, and its logarithm is finite
_MOST_SCALE = 20.0  # odds of 10**8, where the data separate the letters outright
# Beyond this nearly every group keeps to one letter, and quadrature fails.
_MOST_GROUP_SCALE = 5.0
# The limits of one move, in log s. Growth is the riskier: the effects must follow it.
_MOST_SHRINKING, _MOST_GROWTH = 1.5, 0.7


class ScaleSearch:
    """The present `scales`, and the steps toward the best ones."""

    def __init__(
        self, problem: Problem, earlier: Scales, is_fixed: bool = False
    ) -> None:
        """Start from the `earlier` scales of a like problem, where it had the term."""
        self.problem, terms = problem, problem.normal_terms
        least = 0 if is_fixed else _LEAST_FIRST_SCALE
        self.scales = {
            term.key: term.scale or max(earlier.get(term.key, _FIRST_SCALE), least)
            for term in terms
        }
        self.learnt = [term for term in terms if term.scale is None and not is_fixed]
        self.stretches = {term.key: 1.0 for term in self.learnt}
        self.proposed: Scales = {}  # changes in log s
        self.previous: Scales = {}

    def propose(
        self, effects: Array, covariances: Array, curvature: Curvature
    ) -> float:
        """Set `proposed` by MacKay's rule. Return the most that any could gain."""
        problem, gain = self.problem, 0.0
        for term, trace in zip(
            self.learnt, self._traces(covariances, curvature), strict=True
        ):
            own, scale = effects[problem.spans[term.key]], self.scales[term.key]
            n_effects = term.multiplicities.sum() * problem.width
            freedom = max(n_effects - trace / scale**2, 1e-9)
            squares = np.vdot(own, term.apply_precision(own)) / scale**2
            wanted = _within_limits(term.key, scale * math.sqrt(squares / freedom))
            self.proposed[term.key] = change = math.log(wanted / scale)
            # Slope times step, with room for the rule's steps being several times
            # short. Shrinking to nothing cannot gain more than half the freedom.
            reach = 4 * abs((squares - freedom) * change)
            gain = max(gain, reach if change > 0 else min(reach, freedom / 2))
        return gain

    def _traces(self, covariances: Array, curvature: Curvature) -> Iterator[float]:
        """Yield trace(Q C) for each learnt term."""
        problem, width = self.problem, self.problem.width
        start = max(problem.spans[WORDS].stop, len(covariances))
        n_last = problem.size - start
        last = curvature.last_covariance(n_last * width if self.learnt else 0)
        for term in self.learnt:
            span = problem.spans[term.key]
            if span.start < start:  # it has blocks of its own
                variances = np.einsum("nii->n", covariances[span])
                yield term.multiplicities @ (
                    variances + curvature.variance_from_rest()[span]
                )
            else:
                own = slice(span.start - start, span.stop - start)
                blocks = last.reshape(n_last, width, n_last, width)[own, :, own]
                yield np.trace(term.apply_precision(np.einsum("aibi->ab", blocks)))

    def move(self) -> None:
        """Take the proposed steps, stretched by the secant rule.

        They are short where memory can stand in for a term. If a step left a fraction r
        of itself to go, it should have been 1 / (1 - r) times as long. The other scales
        move too, so a stretch at most doubles in a round, and stays within 1/4 and 16.
        """
        self.scales = dict(self.scales)
        for key, change in self.proposed.items():
            if self.previous.get(key):
                left = change / self.previous[key]
                stretch = self.stretches[key] / max(1 - left, 0.5)
                self.stretches[key] = min(max(stretch, 0.25), 16.0)
            self.previous[key] = change
            move = min(
                max(self.stretches[key] * change, -_MOST_SHRINKING), _MOST_GROWTH
            )
            self.scales[key] = _within_limits(key, self.scales[key] * math.exp(move))


def widened(problem: Problem, chances: Array, scales: Scales) -> Scales:
    """Raise each learnt scale but the groups' by what the data cannot rule out.

    At a scale of zero, an interval would have no width. Near zero the evidence knows
    s**2 only to about 2 / T, where T = trace(information / Q). So add that.
    """
    # The trace of each row's information, in the basis of `contrasts`.
    weights = problem.totals * (chances * (1 - chances)).sum(axis=0) / 2
    wider = dict(scales)
    for term in problem.others:
        if term.scale is not None:
            continue
        rooted = csr_matrix(diags(np.sqrt(weights)) @ term.columns)
        total = rooted.data @ rooted.data
        if term.precision is not None:
            total = np.linalg.solve(
                term.precision, (rooted.T @ rooted).toarray()
            ).trace()
        wider[term.key] = math.sqrt(scales[term.key] ** 2 + 2 / max(total, 1))
    return wider


def _within_limits(key: Key, scale: float) -> float:
    most = _MOST_GROUP_SCALE if key == GROUPS else _MOST_SCALE
    return min(max(scale, _LEAST_SCALE), most)
