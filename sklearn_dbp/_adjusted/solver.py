"""Find the effects, the scales of their priors, and the evidence.

The unknowns are split in two. The *first* are the groups or, with no groups, the words,
and the *rest* are all others. Each round takes a Newton step on both, and a step on
each learnt scale. Small groups are integrated out by quadrature, and all else by
Laplace's method. So each group seeks its mode, around which the quadrature is laid,
while the rest seek the peak of the posterior with the groups integrated out.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._arrays import Array
from .curvature import Curvature, JointPattern, Pattern
from .evidence import laplace_evidence
from .problem import GROUPS, Point, Problem, Scales
from .quadrature import GroupPosterior, integrate_groups, needs_quadrature
from .scales import ScaleSearch

MAX_ROUNDS = 100
# The nats that a step of the effects may still gain. The error of integrating the
# groups out grows as the root of their number, so with groups this is multiplied by
# that root.
_TOLERANCE = 2e-3
# The same for a scale. Near zero it creeps, for no gain that could sway a choice.
_SCALE_TOLERANCE = 0.03
# The groups are near their modes once their mean squared distance from them is below
# this, in posterior standard deviations. Only then can quadrature be trusted.
_NEAR = 0.3
_LONGEST_STEP = 3.0  # in log-odds; a quadratic says little of anything further away
_MOST_HALVINGS = 30  # which leave a step too small to matter
# The scales move between rounds, so a rough step does as well as an exact one.
_ROUGH = {"rtol": 0.03, "maxiter": 25}


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    unknowns: Array  # with each group at its posterior mean
    point: Point  # with each group at its mode
    scales: Scales
    curvature: Curvature
    covariances: Array  # of each of the curvature's blocks, given all else
    log_evidence: float
    converged: bool


def solve(
    problem: Problem,
    pattern: Pattern,
    unknowns: Array,
    search: ScaleSearch,
    to_beat: float = -math.inf,
) -> Solution:
    """Climb from these `unknowns`. Give up if the evidence cannot reach `to_beat`."""
    solver = _Solver(problem, pattern, problem.at(unknowns), search)
    for n_rounds in range(1, MAX_ROUNDS + 1):
        solver.differentiate()
        solver.integrate_first()
        solver.find_step()
        converged = solver.check_convergence()
        if converged or n_rounds == MAX_ROUNDS or solver.falls_short_of(to_beat):
            break
        solver.line_search()
        solver.move_scales()
    return solver.solution(converged)


class _Solver:
    """The state of the search. Each step says which attributes it sets."""

    def __init__(
        self,
        problem: Problem,
        pattern: Pattern,
        point: Point,
        search: ScaleSearch,
    ) -> None:
        self.problem = problem
        self.pattern = pattern
        self.point = point
        self.search = search
        self.first = slice(problem.terms[0].size * problem.width)
        self.n_first = problem.terms[0].multiplicities.sum() * problem.width
        self.is_joint = isinstance(pattern, JointPattern)
        self.integrates = needs_quadrature(problem, self.is_joint)
        # The latest step of the rest, its gain, and the share of it that was taken.
        self.previous: tuple[Array, float, float] | None = None

    def differentiate(self) -> None:
        """Set the `gradient` and `curvature` of the joint log posterior at `point`."""
        problem, point, scales = self.problem, self.point, self.search.scales
        self.curvature = self.pattern.factorise(point, scales)
        self.of_powers = problem.power_information(point.chances)
        self.prior_gradient = problem.prior_gradient(point, scales)
        self.gradient = problem.score(point.chances) + self.prior_gradient

    def integrate_first(self) -> None:
        """Set the first term's `shifts` to its modes, and its posterior, `of_first`."""
        problem, point, curvature = self.problem, self.point, self.curvature
        gradient = self.gradient[self.first].reshape(-1, problem.width)
        self.shifts = curvature.solve_first(gradient)
        # For a Newton step s on a gradient g, s'g is twice the gain in nats.
        self.gain = float(np.vdot(self.shifts, gradient))
        self.is_near = bool(self.gain < _NEAR * self.n_first)
        self.covariances = curvature.roots_transposed @ curvature.inverse_roots
        effects = point.unknowns[self.first].reshape(gradient.shape)
        self.of_first = GroupPosterior(effects + self.shifts, None, point.chances, 0.0)
        if problem.groups is None:
            return
        # The curvature is that of all a group's copies, and its posterior is one's own.
        copies = problem.groups.multiplicities[:, None, None]
        self.covariances[: len(copies)] *= copies
        if self.integrates and self.is_near:
            roots = np.ascontiguousarray(
                curvature.roots_transposed[: len(copies)] * np.sqrt(copies)
            )
            self.of_first = integrate_groups(
                problem,
                point.chances,
                effects,
                self.shifts,
                roots,
                self.search.scales[GROUPS],
            )
            self.covariances[: len(copies)] = self.of_first.covariances

    def find_step(self) -> None:
        """Set the `step`, the posterior `means` that it leads to, and `correction`.

        The gradient of the integrated posterior is the joint gradient averaged over the
        groups' effects (Fisher's identity), so it is the score at the averaged chances.
        `correction` is its excess over the gradient at the groups' modes.
        """
        problem, first = self.problem, self.first
        to_modes = np.zeros_like(self.gradient)
        to_modes[first] = self.shifts.ravel()
        at_modes = self.gradient - problem.curvature_times(
            self.point, self.search.scales, to_modes
        )
        gradient, is_integrated = at_modes, self.integrates and self.is_near
        if is_integrated:
            gradient = problem.score(self.of_first.chances) + self.prior_gradient
        elif self.previous is not None:  # wait for the groups to catch up
            gradient = np.zeros_like(at_modes)
        gradient[first] = at_modes[first] = 0
        step = self._newton_step(gradient)
        self.gain += float(step @ gradient)
        share = self._share_of_step(step, gradient) if is_integrated else 1.0
        self.step = to_modes + share * step
        self.correction = share * gradient - at_modes
        self.means = self.point.unknowns.copy()
        self.means[first] = self.of_first.means.ravel()
        self.means += share * step

    def _newton_step(self, gradient: Array) -> Array:
        """Solve by the factors, and by conjugate gradients for what they leave out."""

        def by_factors(vector: Array) -> Array:
            effects, powers = self.problem.split(vector)
            return np.append(
                self.curvature.solve(effects), np.linalg.solve(self.of_powers, powers)
            )

        if self.is_joint and len(self.of_powers) == 0:
            return by_factors(gradient)
        multiply = partial(self.problem.curvature_times, self.point, self.search.scales)
        matrix, inverse = (
            LinearOperator((len(gradient),) * 2, each, dtype=float)
            for each in (multiply, by_factors)
        )
        return cg(matrix, gradient, M=inverse, **_ROUGH)[0]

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
        return share

    def check_convergence(self) -> bool:
        """Have new scales proposed, and say whether any step is still worth taking."""
        effects = self.problem.split(self.means)[0]
        self.scale_gain = self.search.propose(effects, self.covariances, self.curvature)
        tolerance = _TOLERANCE * math.sqrt(self.n_first if self.problem.groups else 1)
        is_settled = self.scale_gain < max(tolerance, _SCALE_TOLERANCE)
        return self.is_near and self.gain < tolerance and is_settled

    def falls_short_of(self, evidence: float) -> bool:
        """Whether even twice the gains in sight would leave the evidence lower."""
        if evidence == -math.inf or not self.is_near:
            return False
        return self._log_evidence() + self.gain + 2 * self.scale_gain < evidence

    def line_search(self) -> None:
        """Move `point` by the step, halved until it climbs.

        The integrated posterior is too costly to compare. But the step is the Newton
        step of the joint log posterior plus `correction` times the unknowns, which is
        not.
        """

        def height(point: Point) -> float:
            linear = float(self.correction @ point.unknowns)
            return self.problem.log_posterior(point, self.search.scales) + linear

        least = height(self.point) - 1e-12 * abs(self.point.log_fit)  # for rounding
        # A rare word may ask for a huge step. Cutting just that one usually serves.
        shortened = self.step / max(np.abs(self.step).max() / _LONGEST_STEP, 1)
        cut = np.clip(self.step, -_LONGEST_STEP, _LONGEST_STEP)
        for step in chain([cut], (shortened / 2**n for n in range(_MOST_HALVINGS))):
            moved = self.problem.at(self.point.unknowns + step)
            if height(moved) >= least:
                self.point = moved
                return

    def move_scales(self) -> None:
        if self.is_near:  # or the proposal rests on effects that are still far off
            self.search.move()

    def _log_evidence(self) -> float:
        evidence = laplace_evidence(
            self.problem, self.point, self.curvature, self.of_powers, self.search.scales
        )
        return evidence + self.of_first.log_correction

    def solution(self, converged: bool) -> Solution:
        return Solution(
            self.problem,
            self.means,
            self.point,
            self.search.scales,
            self.curvature,
            self.covariances,
            self._log_evidence(),
            converged,
        )
