"""Find the effects, the scales of their priors, and the evidence.

The unknowns are split in two. The *first* are the groups or, with no groups, the words,
and the *rest* are all others. Each round takes a Newton step on both, and a step on
each learnt scale. The groups are integrated out by quadrature, and all else by
Laplace's method. So each group seeks its mode, around which the quadrature is laid,
while the rest seek the peak of the posterior with the groups integrated out.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .curvature import Curvature, CurvaturePattern
from .evidence import laplace_evidence
from .problem import Point, Problem, Scales
from .quadrature import GroupPosterior, integrate_groups
from .scales import ScaleSearch

MAX_ROUNDS = 100
# The nats that another round may still gain. Quadrature's own error grows as the root
# of the number of groups, so with groups this is multiplied by that root.
_TOLERANCE = 5e-4
# The groups are near their modes once their mean squared distance from them is below
# this, in posterior standard deviations. Only then can quadrature be trusted.
_NEAR = 0.3
_LONGEST_STEP = 3.0  # in log-odds; a quadratic says little of anything further away
_MOST_HALVINGS = 30  # which leave a step too small to matter


@dataclass(frozen=True, eq=False)
class Solution:
    unknowns: Array  # with each group at its posterior mean
    scales: Scales
    curvature: Curvature
    first_covariances: Array  # of the first term's levels, given all else
    log_evidence: float
    converged: bool


def solve(problem: Problem, scales: Scales | None = None) -> Solution:
    """Fit the `problem`. Given `scales`, learn none."""
    solver = _Solver(problem, ScaleSearch(problem, scales))
    for n_rounds in range(1, MAX_ROUNDS + 1):
        solver.differentiate()
        solver.integrate_first()
        solver.find_step()
        converged = solver.check_convergence()
        if converged or n_rounds == MAX_ROUNDS:
            break
        solver.line_search()
        solver.move_scales()
    return solver.solution(converged)


class _Solver:
    """The state of the search. Each step says which attributes it sets."""

    def __init__(self, problem: Problem, search: ScaleSearch) -> None:
        self.problem, self.search = problem, search
        self.pattern = CurvaturePattern(problem)
        self.first = problem.spans[problem.terms[0]]
        self.rest = slice(self.first.stop, None)
        self.n_first = problem.terms[0].multiplicities.sum() * problem.n_effects
        self.point = Point.at(problem, problem.plain_unknowns())
        # The latest step of the rest, its gain, and the share of it that was taken.
        self.previous: tuple[Array, float, float] | None = None

    def differentiate(self) -> None:
        """Set the `gradient` and `curvature` of the joint log posterior at `point`."""
        problem, point, scales = self.problem, self.point, self.search.scales
        self.curvature = self.pattern.factorise(point.unknowns, point.chances, scales)
        self.prior_gradient = problem.prior_gradient(point, scales)
        self.gradient = problem.score(point.chances) + self.prior_gradient

    def integrate_first(self) -> None:
        """Set the first term's `shifts` to its modes, and its posterior, `of_first`."""
        problem, point = self.problem, self.point
        self.shifts = self.curvature.first_step(self.gradient[self.first])
        # For a Newton step s on a gradient g, s'g is twice the gain in nats.
        self.gain = float(np.vdot(self.shifts, self.gradient[self.first]))
        self.is_near = bool(self.gain < _NEAR * self.n_first)
        effects, roots = point.unknowns[self.first], self.curvature.roots_transposed
        if problem.groups is None or not self.is_near:
            covariances = roots @ self.curvature.inverse_roots
            self.of_first = GroupPosterior(
                effects + self.shifts, covariances, point.chances, 0.0
            )
            return
        # The curvature is that of all a group's copies, and quadrature is over one.
        roots = roots * np.sqrt(problem.groups.multiplicities)[:, None, None]
        self.of_first = integrate_groups(
            problem,
            point.chances,
            effects,
            self.shifts,
            np.ascontiguousarray(roots),
            self.search.scales[problem.groups],
        )

    def find_step(self) -> None:
        """Set the `step`, the posterior `means` that it leads to, and `correction`.

        The gradient of the integrated posterior is the joint gradient averaged over
        the groups' effects (Fisher's identity), so it is the score at the averaged
        chances. `correction` is its excess over the gradient at the groups' modes.
        """
        curvature, rest = self.curvature, self.rest
        at_modes = self.gradient[rest] - curvature.pull_on_rest(
            self.gradient[self.first]
        )
        gradient, is_integrated = at_modes, self.is_near and self.problem.groups
        if is_integrated:
            gradient = (
                self.problem.score(self.of_first.chances) + self.prior_gradient
            )[rest]
        elif self.previous is not None:  # wait for the groups to catch up
            gradient = np.zeros_like(at_modes)
        rest_step = curvature.rest_step(gradient)
        self.gain += float(np.vdot(rest_step, gradient))
        share = self._share_of_step(rest_step, gradient) if is_integrated else 1.0
        rest_step = share * rest_step
        response = curvature.response(rest_step)
        self.step = np.vstack([self.shifts + response, rest_step])
        self.correction = share * gradient - at_modes
        self.means = np.vstack(
            [self.of_first.means + response, self.point.unknowns[rest] + rest_step]
        )

    def _share_of_step(self, step: Array, gradient: Array) -> float:
        """Shorten a step, as the curvature at the groups' modes can be too flat.

        If a share h of the previous step left a fraction r of its slope, then on a
        quadratic the share h / (1 - r) would have left none. That is the secant rule.
        """
        share = 1.0
        if self.previous is not None and self.previous[1] > 0:
            last_step, last_gain, last_share = self.previous
            left = np.vdot(last_step, gradient) / last_gain
            # It grows slowly and never stops, as the scales move the target too.
            share = min(max(last_share / max(1 - left, 0.7), 0.05), 1.0)
        self.previous = step, float(np.vdot(step, gradient)), share
        return min(share, _LONGEST_STEP / max(np.abs(step).max(), 1e-9))

    def check_convergence(self) -> bool:
        """Have new scales proposed, and say whether any step is still worth taking."""
        of_scales = self.search.propose(
            self.means, self.of_first.covariances, self.curvature
        )
        tolerance = _TOLERANCE * math.sqrt(self.n_first if self.problem.groups else 1)
        return self.is_near and max(self.gain, of_scales) < tolerance

    def line_search(self) -> None:
        """Move `point` by the step, halved until it climbs.

        The integrated posterior is too costly to compare. But the step is the Newton
        step of the joint log posterior plus `correction` times the rest, which is not.
        """

        def height(point: Point) -> float:
            linear = float(np.vdot(self.correction, point.unknowns[self.rest]))
            return self.problem.log_posterior(point, self.search.scales) + linear

        least = height(self.point) - 1e-12 * abs(self.point.log_fit)  # for rounding
        for n_halvings in range(_MOST_HALVINGS):
            moved = Point.at(
                self.problem, self.point.unknowns + self.step / 2**n_halvings
            )
            if height(moved) >= least:
                self.point = moved
                return

    def move_scales(self) -> None:
        if self.is_near:  # or the proposal rests on effects that are still far off
            self.search.move()

    def solution(self, converged: bool) -> Solution:
        scales, curvature = self.search.scales, self.curvature
        evidence = laplace_evidence(self.problem, self.point, curvature, scales)
        evidence += self.of_first.log_correction
        covariances = self.of_first.covariances
        return Solution(self.means, scales, curvature, covariances, evidence, converged)
