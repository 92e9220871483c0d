"""Fit the adjusted model at one word length, with and without weighted frequencies."""

import copy
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._counts.cells import descend
from ..._counts.counts import Counts
from .. import constants
from ..terms.adjustments import slope_terms, varying_columns
from ..terms.frequencies import WeightedFrequencies
from ..terms.term import GROUPS, WORDS, Key, Term
from .design import Design
from .hessian import Sparsity
from .newton import Solution, solve
from .objective import Objective, Sigmas
from .posterior import AdjustedPosterior
from .variance_components import VarianceComponents, widened


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: AdjustedPosterior
    solution: Solution
    log_evidence: float
    gain_from_frequencies: float | None  # None if they are left out

    @property
    def group_sigma(self) -> float:
        return self.solution.sigmas.get(GROUPS, 0.0)


def fit_length(design: Design, counts: Counts, earlier: Fit | None = None) -> Fit:
    """Fit the word length of these `counts`, starting from an `earlier` length."""
    objective = design.objective(counts)
    sparsity = design.sparsity(objective)
    params, sigmas = _start(objective, counts, earlier)
    if design.features is None:
        best = solve(objective, sparsity, params, VarianceComponents(objective, sigmas))
        return _finish(design, counts, sparsity, best, None)

    wider = copy.copy(objective)
    wider.features = design.features[: len(constants.HALF_LIVES) + (counts.depth > 0)]
    # Fit first the variant that won at the last length, since the other can then be
    # abandoned early.
    leader, rival, handicap = objective, wider, constants.FREQUENCY_PENALTY
    if earlier is not None and earlier.gain_from_frequencies is not None:
        leader, rival, handicap = wider, objective, -constants.FREQUENCY_PENALTY
    components = VarianceComponents(objective, sigmas)
    first = solve(leader, sparsity, _resized(params, leader), components)
    to_beat = first.log_evidence + handicap
    start = _resized(first.iterate.params, rival)
    components = VarianceComponents(objective, first.sigmas)
    second = solve(rival, sparsity, start, components, to_beat)
    best = second if second.log_evidence > to_beat else first
    gain = abs(second.log_evidence - to_beat) if best.objective is wider else None
    return _finish(design, counts, sparsity, best, gain)


def gain_from_groups(design: Design, fit: Fit) -> float:
    """Return the log Bayes factor for the random intercepts, by refitting."""
    solution, full = fit.solution, fit.solution.objective
    objective = Objective(full.counts, full.words, None, full.others)
    objective.features = full.features
    start = solution.iterate.params[full.spans[GROUPS].stop * full.width :]
    components = VarianceComponents(objective, solution.sigmas, is_fixed=True)
    without = solve(objective, design.sparsity(objective), start, components)
    return solution.log_evidence - without.log_evidence


def _finish(
    design: Design,
    counts: Counts,
    sparsity: Sparsity,
    solution: Solution,
    gain: float | None,
) -> Fit:
    """Keep what predictions need. `gain` is that of any weighted frequencies."""
    objective, iterate = solution.objective, solution.iterate
    hessian, covariances = solution.hessian, solution.covariances
    sigmas = widened(objective, iterate.proba, solution.sigmas)
    if sigmas != solution.sigmas:
        hessian, n_kept = sparsity.factorise(iterate, sigmas), objective.terms[0].size
        others = hessian.roots_transposed[n_kept:] @ hessian.inverse_roots[n_kept:]
        covariances = np.concatenate([covariances[:n_kept], others])
    effects, coefs = objective.split(solution.params)
    posterior = AdjustedPosterior(
        counts,
        design.adjustments,
        0 if objective.groups is None else objective.groups.size,
        _centred(effects, objective, design.adjustments.group_shares),
        covariances,
        hessian.response(),
        hessian.root,
        None
        if gain is None
        else WeightedFrequencies.learn(counts, len(design.rows.lags)),
        coefs,
        _slope_covariance(solution) if design.is_joint else None,
        design.word_positions(counts),
    )
    cost = 0.0 if gain is None else constants.FREQUENCY_PENALTY
    if (time_basis := design.adjustments.time_basis) is not None:
        cost += time_basis.log_cost
    return Fit(posterior, solution, solution.log_evidence - cost, gain)


def _centred(effects: Array, objective: Objective, group_shares: Array | None) -> Array:
    """Move the mean of the random slopes into the common slope or season.

    With few groups, the random slopes take much of what the groups share, and a typical
    group would be left without it. No fitted group's total changes. `effects` has shape
    (n_effects, K - 1).
    """
    if group_shares is None:
        return effects
    effects = effects.copy()
    for key, span in objective.spans.items():
        if key.by == "group":
            common = Key(key.source)
            of_common = np.r_[objective.spans[common]]
            (rows,) = varying_columns(Term(common, of_common[None]))
            departures = effects[span].reshape(len(group_shares), len(rows), -1)
            mean = np.tensordot(group_shares, departures, 1)
            effects[span] = (departures - mean).reshape(-1, objective.width)
            effects[rows] += mean
    return effects


def _slope_covariance(solution: Solution) -> Array | None:
    """Return the slopes' posterior covariance, averaged over the K - 1 contrasts."""
    objective, width = solution.objective, solution.objective.width
    if not (terms := slope_terms(objective.others)):
        return None
    rows = np.concatenate([np.r_[objective.spans[term.key]] for term in terms])
    size = objective.size - rows[0]
    blocks = solution.hessian.last_covariance(size * width)
    averaged = np.einsum("aibi->ab", blocks.reshape(size, width, size, width)) / width
    return averaged[np.ix_(rows - rows[0], rows - rows[0])]


def _start(
    objective: Objective, counts: Counts, earlier: Fit | None
) -> tuple[Array, Sigmas]:
    """Start at the unadjusted mode, plus the shift that any `earlier` fit found."""
    plain = np.zeros((objective.size, objective.width))
    plain[objective.spans[WORDS]] = _plain_effects(objective)
    if earlier is None or earlier.posterior.counts.depth > counts.depth:
        return plain.ravel(), {}
    solution, before = earlier.solution, earlier.solution.objective
    effects = plain.copy()
    found, coefs = before.split(solution.iterate.params)
    for key, span in before.spans.items():
        if key != WORDS:
            effects[objective.spans[key]] = found[span]
    moves = found[before.spans[WORDS]] - _plain_effects(before)
    *_, parents = descend(earlier.posterior.counts.levels, counts.contexts)
    effects[objective.spans[WORDS]] += moves[parents]
    # At m=0 the other terms may have absorbed a strong memory, and be far too large.
    is_worse = (
        objective.at(effects.ravel()).log_fit < objective.at(plain.ravel()).log_fit
    )
    if is_worse and earlier.posterior.counts.depth == 0:
        return plain.ravel(), {}
    return np.append(effects, coefs), solution.sigmas


def _plain_effects(objective: Objective) -> Array:
    # The basis has the squared length 1/2, so twice it undoes `contrasts`.
    return 2 * np.log(objective.word_counts + 1) @ objective.basis


def _resized(params: Array, objective: Objective) -> Array:
    """Drop the coefficients that the `objective` lacks, or add its own at zero."""
    size = objective.size * objective.width + len(objective.features)
    return np.pad(params[:size], (0, max(size - len(params), 0)))
