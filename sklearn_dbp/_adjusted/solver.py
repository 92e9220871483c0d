"""Find the effects, the scales of their priors, and the evidence.

Each round takes one Newton step on the effects and one step on each learnt scale.
The groups are integrated out by quadrature, and all else by Laplace's method.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .._typing import Array
from .curvature import Curvature, CurvaturePattern
from .problem import Problem, Term, softmax_and_logs
from .quadrature import GroupPosterior, integrate_groups

MAX_ROUNDS = 100
_TOLERANCE = 5e-4  # nats that another round might gain, times the root of the groups
_FIRST_SCALE, _LEAST_SCALE, _MOST_SCALE = 0.5, 1e-4, 20.0
# Beyond this nearly every group keeps to one letter, and quadrature fails.
_MOST_GROUP_SCALE = 5.0


@dataclass(frozen=True, eq=False)
class Solution:
    unknowns: Array  # with each group at its posterior mean
    scales: dict[Term, float]
    curvature: Curvature
    first_covariances: Array  # of the first term's levels, given all else
    log_evidence: float
    converged: bool


@dataclass(frozen=True, eq=False)
class _Point:
    """The unknowns, and the chances that they give."""

    unknowns: Array
    chances: Array
    word_chances: Array
    log_fit: float  # the likelihood, times the words' prior up to a constant

    @classmethod
    def at(cls, problem: Problem, unknowns: Array) -> "_Point":
        chances, logs = softmax_and_logs(problem.row_effects(unknowns))
        of_words, word_logs = softmax_and_logs(unknowns[problem.spans[problem.words]])
        log_fit = np.vdot(problem.counts, logs) + word_logs.sum()
        return cls(unknowns, chances, of_words, float(log_fit))


def solve(problem: Problem, scales: dict[Term, float] | None = None) -> Solution:
    """Fit the `problem`. Given `scales`, learn none."""
    learnt = [
        term for term in problem.normal_terms if term.scale is None and not scales
    ]
    scales = scales or {x: x.scale or _FIRST_SCALE for x in problem.normal_terms}
    pattern = CurvaturePattern(problem)
    steps = {x: _ScaleSteps(_most(x)) for x in learnt}
    first = problem.spans[problem.terms[0]]
    rest = slice(first.stop, None)
    n_first = problem.terms[0].multiplicities.sum() * problem.n_effects
    unknowns = np.zeros((problem.size, problem.n_effects))
    unknowns[problem.spans[problem.words]] = (
        2 * np.log(problem.word_counts + 1) @ problem.basis
    )
    tolerance = _TOLERANCE * math.sqrt(n_first if problem.groups else 1)
    point, strides = _Point.at(problem, unknowns), _Strides()
    for n_rounds in range(1, MAX_ROUNDS + 1):
        curvature = pattern.factorise(point.unknowns, point.chances, scales)
        of_prior = _prior_gradient(problem, point, scales)
        gradient = problem.score(point.chances) + of_prior
        shifts = curvature.first_step(gradient[first])
        joint = remaining = gradient[rest] - curvature.pull_on_rest(gradient[first])
        # Quadrature needs the groups to be near their modes, and so do the scales.
        first_gain = np.vdot(shifts, gradient[first])
        is_near = bool(first_gain < 0.3 * n_first)
        groups = _first_posterior(problem, point, shifts, curvature, scales, is_near)
        if is_near and problem.groups:
            remaining = (problem.score(groups.chances) + of_prior)[rest]
        elif strides.has_begun:  # let the groups catch up
            remaining = np.zeros_like(joint)
        rest_step = curvature.rest_step(remaining)
        gain = first_gain + np.vdot(rest_step, remaining)
        share = strides.share(rest_step, remaining) if is_near and problem.groups else 1
        rest_step *= share
        response = curvature.response(rest_step)

        means = np.vstack([groups.means + response, point.unknowns[rest] + rest_step])
        wishes = _wished_scales(problem, learnt, scales, means, groups, curvature)
        gain = max([gain, *(wish.gain for wish in wishes.values())])
        converged = bool(is_near and gain < tolerance)
        if converged or n_rounds == MAX_ROUNDS:
            break
        # Tilt the joint posterior, so that this is its Newton step and can be checked.
        step = np.vstack([shifts + response, rest_step])
        tilt = share * remaining - joint
        point = _climb(problem, point, step, scales, tilt)
        if is_near:
            moved = {x: steps[x].take(scales[x], wishes[x].log_ratio) for x in learnt}
            scales = {**scales, **moved}
    evidence = _laplace(problem, point, curvature, scales) + groups.log_correction
    return Solution(means, scales, curvature, groups.covariances, evidence, converged)


def _penalty(problem: Problem, unknowns: Array, scales: dict[Term, float]) -> float:
    parts = ((term, unknowns[problem.spans[term]]) for term in problem.normal_terms)
    return sum(
        float(np.vdot(effects, term.apply_precision(effects))) / (2 * scales[term] ** 2)
        for term, effects in parts
    )


def _prior_gradient(
    problem: Problem, point: _Point, scales: dict[Term, float]
) -> Array:
    gradient = np.empty_like(point.unknowns)
    for term, span in problem.spans.items():
        if term is problem.words:
            gradient[span] = -len(problem.basis) * point.word_chances.T @ problem.basis
        else:
            gradient[span] = -term.apply_precision(point.unknowns[span])
            gradient[span] /= scales[term] ** 2
    return gradient


def _first_posterior(
    problem: Problem,
    point: _Point,
    shifts: Array,
    curvature: Curvature,
    scales: dict[Term, float],
    integrate: bool,
) -> GroupPosterior:
    effects, roots = point.unknowns[: len(shifts)], curvature.roots_transposed
    if problem.groups is None or not integrate:
        covariances = roots @ curvature.inverse_roots
        return GroupPosterior(effects + shifts, covariances, point.chances, 0.0)
    roots = roots * np.sqrt(problem.groups.multiplicities)[:, None, None]
    roots, scale = np.ascontiguousarray(roots), scales[problem.groups]
    return integrate_groups(problem, point.chances, effects, shifts, roots, scale)


def _climb(
    problem: Problem, point: _Point, step: Array, scales: dict[Term, float], tilt: Array
) -> _Point:
    """Take as much of the step as raises the tilted log posterior."""

    def height(at: _Point) -> float:
        lean = np.vdot(tilt, at.unknowns[len(step) - len(tilt) :])
        return at.log_fit - _penalty(problem, at.unknowns, scales) + float(lean)

    least = height(point) - 1e-12 * abs(point.log_fit)
    for n_halvings in range(30):
        moved = _Point.at(problem, point.unknowns + step / 2**n_halvings)
        if height(moved) >= least:
            return moved
    return point


@dataclass(frozen=True)
class _Wish:
    log_ratio: float  # of the scale that the evidence asks for to the present one
    gain: float  # roughly, in nats


def _wished_scales(
    problem: Problem,
    learnt: list[Term],
    scales: dict[Term, float],
    means: Array,
    first: GroupPosterior,
    curvature: Curvature,
) -> dict[Term, _Wish]:
    """MacKay's rule: a variance is the squares over their degrees of freedom."""
    width, wishes = problem.n_effects, {}
    start = problem.spans[problem.words].stop
    n_last = problem.size - start
    covariance = curvature.last_covariance(n_last * width if learnt else 0)
    for term in learnt:
        span, variance = problem.spans[term], scales[term] ** 2
        if term is problem.groups:
            of_groups = np.einsum("nii->n", first.covariances)
            spread = term.multiplicities @ (of_groups + curvature.variance_from_rest())
        else:
            own = slice(span.start - start, span.stop - start)
            blocks = covariance.reshape(n_last, width, n_last, width)[own, :, own]
            spread = np.trace(term.apply_precision(np.einsum("aibi->ab", blocks)))
        freedom = max(term.multiplicities.sum() * width - spread / variance, 1e-9)
        squares = np.vdot(means[span], term.apply_precision(means[span])) / variance
        wished = scales[term] * math.sqrt(squares / freedom)
        log_ratio = math.log(min(max(wished, _LEAST_SCALE), _most(term)) / scales[term])
        wishes[term] = _Wish(log_ratio, 4 * abs((squares - freedom) * log_ratio))
    return wishes


def _most(term: Term) -> float:
    return _MOST_SCALE if term.copies is None else _MOST_GROUP_SCALE


class _Strides:
    """The curvature at the groups' modes can be too flat: shorten long steps."""

    def __init__(self) -> None:
        self.has_begun, self.last_share = False, 1.0
        self.last_step, self.last_gain = np.empty(0), 0.0

    def share(self, step: Array, gradient: Array) -> float:
        """Return how much of this Newton step to take, by the secant method."""
        share = 1.0
        if self.last_gain > 0:
            left = np.vdot(self.last_step, gradient) / self.last_gain
            share = min(max(self.last_share / max(1 - left, 0.7), 0.05), 1.0)
        self.has_begun, self.last_share = True, share
        self.last_step, self.last_gain = step.copy(), float(np.vdot(step, gradient))
        return min(share, 3 / max(np.abs(step).max(), 1e-9))


class _ScaleSteps:
    """MacKay's steps are short where memory can stand in for a term: stretch them."""

    def __init__(self, most: float) -> None:
        self.stretch, self.previous, self.most = 1.0, 0.0, most

    def take(self, scale: float, log_ratio: float) -> float:
        if self.previous:
            # The secant method, held to modest changes as the other scales move too.
            left = log_ratio / self.previous
            self.stretch = min(max(self.stretch / max(1 - left, 0.5), 0.25), 16.0)
        self.previous = log_ratio
        change = min(max(self.stretch * log_ratio, -1.5), 0.7)
        return min(max(scale * math.exp(change), _LEAST_SCALE), self.most)


def _laplace(
    problem: Problem, point: _Point, curvature: Curvature, scales: dict[Term, float]
) -> float:
    evidence = point.log_fit - _penalty(problem, point.unknowns, scales)
    evidence -= curvature.log_determinant(problem.terms[0].multiplicities) / 2
    for term in problem.normal_terms:
        evidence += problem.n_effects * _log_root_precision(term, scales[term])
    # The uniform prior's constant, its change of variables, and Laplace's constant.
    basis, n_classes = problem.basis, len(problem.basis)
    evidence += problem.words.size * (
        gammaln(n_classes)
        + np.linalg.slogdet(basis[1:] - basis[0])[1]
        + problem.n_effects * math.log(2 * math.pi) / 2
    )
    # With no adjustments, Laplace's error is Stirling's. Removing it makes that exact.
    counts = problem.word_counts + 1
    errors = _stirling_error(counts).sum() - _stirling_error(counts.sum(axis=1)).sum()
    return float(evidence + errors)


def _log_root_precision(term: Term, scale: float) -> float:
    of_shape = 0.0 if term.precision is None else np.linalg.slogdet(term.precision)[1]
    return of_shape / 2 - term.multiplicities.sum() * math.log(scale)


def _stirling_error(x: Array) -> Array:
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    return np.where(x < 1e3, direct, 1 / (12 * x))


def log_bayes_factors(problem: Problem, solution: Solution) -> dict[str, float]:
    """Return the evidence for the terms of each name, with the other scales held."""
    factors, width = {}, problem.n_effects
    if problem.groups is not None:
        without = Problem(problem.counts, problem.words, None, problem.others)
        gain = solution.log_evidence - solve(without, solution.scales).log_evidence
        factors[problem.groups.name] = gain
    # Savage and Dickey's ratio: the prior's density at zero over the posterior's.
    start = problem.spans[problem.words].stop
    covariance = solution.curvature.last_covariance((problem.size - start) * width)
    numbers = np.arange(len(covariance)).reshape(-1, width)
    for name in dict.fromkeys(term.name for term in problem.others):
        terms = [term for term in problem.others if term.name == name]
        rows = np.concatenate([np.r_[problem.spans[term]] for term in terms])
        effects, own = solution.unknowns[rows].ravel(), numbers[rows - start].ravel()
        block = covariance[np.ix_(own, own)]
        factors[name] = float(
            effects @ np.linalg.solve(block, effects) / 2
            + np.linalg.slogdet(block)[1] / 2
            + width * sum(_log_root_precision(x, solution.scales[x]) for x in terms)
        )
    return factors
