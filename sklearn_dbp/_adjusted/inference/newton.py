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

from ..._arrays import Array
from ..terms.term import GROUPS
from .evidence import laplace_evidence
from .hessian import Hessian, JointSparsity, Sparsity
from .objective import Iterate, Objective, Sigmas
from .quadrature import GroupPosterior, integrate_groups, needs_quadrature
from .variance_components import VarianceComponents

MAX_ROUNDS = 100
# The nats that a step of the effects may still gain. The error of integrating the
# groups out grows as the root of their number, so with groups this is multiplied by
# that root.
_TOLERANCE = 2e-3
# The same for a scale. Near zero it creeps, for no gain that could sway a choice.
_SIGMA_TOLERANCE = 0.03
# The groups are near their modes once their mean squared distance from them is below
# this, in posterior standard deviations. Only then can quadrature be trusted.
_NEAR = 0.3
_LONGEST_STEP = 3.0  # in log-odds; a quadratic says little of anything further away
_MOST_HALVINGS = 30  # which leave a step too small to matter
# The scales move between rounds, so a rough step does as well as an exact one.
_ROUGH = {"rtol": 0.03, "maxiter": 25}


@dataclass(frozen=True, eq=False)
class Solution:
    objective: Objective
    params: Array  # with each group at its posterior mean
    iterate: Iterate  # with each group at its mode
    sigmas: Sigmas
    hessian: Hessian
    covariances: Array  # of each of the curvature's blocks, given all else
    log_evidence: float
    converged: bool


def solve(
    objective: Objective,
    sparsity: Sparsity,
    params: Array,
    components: VarianceComponents,
    to_beat: float = -math.inf,
) -> Solution:
    """Climb from these `params`. Give up if the evidence cannot reach `to_beat`."""
    solver = _Solver(objective, sparsity, objective.at(params), components)
    for n_rounds in range(1, MAX_ROUNDS + 1):
        solver.differentiate()
        solver.integrate_leading()
        solver.find_step()
        converged = solver.check_convergence()
        if converged or n_rounds == MAX_ROUNDS or solver.falls_short_of(to_beat):
            break
        solver.line_search()
        solver.update_sigmas()
    return solver.solution(converged)


class _Solver:
    """The state of the search. Each step says which attributes it sets."""

    def __init__(
        self,
        objective: Objective,
        sparsity: Sparsity,
        iterate: Iterate,
        components: VarianceComponents,
    ) -> None:
        self.objective = objective
        self.sparsity = sparsity
        self.iterate = iterate
        self.components = components
        self.leading = slice(objective.terms[0].size * objective.width)
        self.n_leading = objective.terms[0].multiplicities.sum() * objective.width
        self.is_joint = isinstance(sparsity, JointSparsity)
        self.integrates = needs_quadrature(objective, self.is_joint)
        # The latest step of the rest, its gain, and the share of it that was taken.
        self.previous: tuple[Array, float, float] | None = None

    @property
    def sigmas(self) -> Sigmas:
        return self.components.sigmas

    def differentiate(self) -> None:
        """Set the `gradient` and `hessian` of the joint log posterior at `iterate`."""
        objective, iterate, sigmas = self.objective, self.iterate, self.sigmas
        self.hessian = self.sparsity.factorise(iterate, sigmas)
        self.coef_hessian = objective.coef_hessian(iterate.proba)
        self.prior_gradient = objective.prior_gradient(iterate, sigmas)
        self.gradient = objective.score(iterate.proba) + self.prior_gradient

    def integrate_leading(self) -> None:
        """Set the first term's `shifts` to its modes, and its posterior, `marginal`."""
        objective, iterate, hessian = self.objective, self.iterate, self.hessian
        gradient = self.gradient[self.leading].reshape(-1, objective.width)
        self.shifts = hessian.solve_leading(gradient)
        # For a Newton step s on a gradient g, s'g is twice the gain in nats.
        self.gain = float(np.vdot(self.shifts, gradient))
        self.is_near = bool(self.gain < _NEAR * self.n_leading)
        self.covariances = hessian.roots_transposed @ hessian.inverse_roots
        effects = iterate.params[self.leading].reshape(gradient.shape)
        self.marginal = GroupPosterior(effects + self.shifts, None, iterate.proba, 0.0)
        if objective.groups is None:
            return
        # The curvature is that of all a group's copies, and its posterior is one's own.
        copies = objective.groups.multiplicities[:, None, None]
        self.covariances[: len(copies)] *= copies
        if self.integrates and self.is_near:
            roots = hessian.roots_transposed[: len(copies)] * np.sqrt(copies)
            roots = np.ascontiguousarray(roots)
            self.marginal = integrate_groups(
                objective,
                iterate.proba,
                effects,
                self.shifts,
                roots,
                self.sigmas[GROUPS],
            )
            self.covariances[: len(copies)] = self.marginal.covariances

    def find_step(self) -> None:
        """Set the `step`, the posterior `means` that it leads to, and `correction`.

        The gradient of the integrated posterior is the joint gradient averaged over the
        groups' effects (Fisher's identity), so it is the score at the averaged chances.
        `correction` is its excess over the gradient at the groups' modes.
        """
        objective, leading = self.objective, self.leading
        to_modes = np.zeros_like(self.gradient)
        to_modes[leading] = self.shifts.ravel()
        change = objective.hessian_times(self.iterate, self.sigmas, to_modes)
        at_modes = self.gradient - change
        gradient, is_integrated = at_modes, self.integrates and self.is_near
        if is_integrated:
            gradient = objective.score(self.marginal.proba) + self.prior_gradient
        elif self.previous is not None:  # wait for the groups to catch up
            gradient = np.zeros_like(at_modes)
        gradient[leading] = at_modes[leading] = 0
        step = self._newton_step(gradient)
        self.gain += float(step @ gradient)
        length = self._step_length(step, gradient) if is_integrated else 1.0
        self.step = to_modes + length * step
        self.correction = length * gradient - at_modes
        self.means = self.iterate.params.copy()
        self.means[leading] = self.marginal.means.ravel()
        self.means += length * step

    def _newton_step(self, gradient: Array) -> Array:
        """Solve by the factors, and by conjugate gradients for what they leave out."""

        def by_factors(vector: Array) -> Array:
            effects, coefs = self.objective.split(vector)
            of_coefs = np.linalg.solve(self.coef_hessian, coefs)
            return np.append(self.hessian.solve(effects), of_coefs)

        if self.is_joint and len(self.coef_hessian) == 0:
            return by_factors(gradient)
        multiply = partial(self.objective.hessian_times, self.iterate, self.sigmas)
        shape = len(gradient), len(gradient)
        matrix = LinearOperator(shape, multiply, dtype=float)
        inverse = LinearOperator(shape, by_factors, dtype=float)
        return cg(matrix, gradient, M=inverse, **_ROUGH)[0]

    def _step_length(self, step: Array, gradient: Array) -> float:
        """Shorten a step, as the curvature at the groups' modes can be too flat.

        If a share h of the previous step left a fraction r of its slope, then on a
        quadratic the share h / (1 - r) would have left none. That is the secant rule.
        """
        length = 1.0
        if self.previous is not None and self.previous[1] > 0:
            last_step, last_gain, last_length = self.previous
            left = np.vdot(last_step, gradient) / last_gain
            # It grows slowly and never stops, as the scales move the target too.
            length = min(max(last_length / max(1 - left, 0.7), 0.05), 1.0)
        self.previous = step, float(np.vdot(step, gradient)), length
        return length

    def check_convergence(self) -> bool:
        """Have new scales proposed, and say whether any step is still worth taking."""
        effects = self.objective.split(self.means)[0]
        components = self.components
        self.sigma_gain = components.propose(effects, self.covariances, self.hessian)
        n_integrated = self.n_leading if self.objective.groups else 1
        tolerance = _TOLERANCE * math.sqrt(n_integrated)
        is_settled = self.sigma_gain < max(tolerance, _SIGMA_TOLERANCE)
        return self.is_near and self.gain < tolerance and is_settled

    def falls_short_of(self, evidence: float) -> bool:
        """Whether even twice the gains in sight would leave the evidence lower."""
        if evidence == -math.inf or not self.is_near:
            return False
        return self._log_evidence() + self.gain + 2 * self.sigma_gain < evidence

    def line_search(self) -> None:
        """Move `iterate` by the step, halved until it climbs.

        The integrated posterior is too costly to compare. But the step is the Newton
        step of the joint log posterior plus `correction` times the unknowns, which is
        not.
        """

        def merit(iterate: Iterate) -> float:
            linear = float(self.correction @ iterate.params)
            return self.objective.log_posterior(iterate, self.sigmas) + linear

        least = merit(self.iterate) - 1e-12 * abs(self.iterate.log_fit)  # for rounding
        # A rare word may ask for a huge step. Cutting just that one usually serves.
        shortened = self.step / max(np.abs(self.step).max() / _LONGEST_STEP, 1)
        cut = np.clip(self.step, -_LONGEST_STEP, _LONGEST_STEP)
        for step in chain([cut], (shortened / 2**n for n in range(_MOST_HALVINGS))):
            moved = self.objective.at(self.iterate.params + step)
            if merit(moved) >= least:
                self.iterate = moved
                return

    def update_sigmas(self) -> None:
        if self.is_near:  # or the proposal rests on effects that are still far off
            self.components.move()

    def _log_evidence(self) -> float:
        evidence = laplace_evidence(
            self.objective, self.iterate, self.hessian, self.coef_hessian, self.sigmas
        )
        return evidence + self.marginal.log_correction

    def solution(self, converged: bool) -> Solution:
        return Solution(
            self.objective,
            self.means,
            self.iterate,
            self.sigmas,
            self.hessian,
            self.covariances,
            self._log_evidence(),
            converged,
        )
