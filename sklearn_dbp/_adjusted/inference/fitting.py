"""Fit the adjusted model at one word length, with and without running shares."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._counts.cells import descend
from ..._counts.counts import Counts
from ..._counts.starts import is_common
from ..._counts.words import GAP
from ..._posterior.gaps.posterior import GapPosterior
from .. import constants
from ..terms.adjustments import varying_columns
from ..terms.gap_term import GapTerm, expected_weight
from ..terms.repeats import gain_beyond_first_order
from ..terms.running_shares import RunningShares
from ..terms.term import GROUPS, WORDS, Key, Term
from .design import Design
from .hessian import Sparsity
from .newton import Solution, solve
from .objective import Objective, Variances, logits_to_effects, softmax_and_logs
from .posterior import AdjustedPosterior
from .unknown_times import allow_for_unknown_times, with_future_drift
from .variance_components import VarianceComponents, cost_of_slope_scales, widened


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: AdjustedPosterior
    solution: Solution
    log_evidence: float
    gain_from_running_shares: float | None  # None if they are left out

    @property
    def group_sigma(self) -> float:
        return self.solution.variances.sigmas.get(GROUPS, 0.0)


def fit_length(design: Design, counts: Counts, earlier: Fit | None = None) -> Fit:
    """Fit the word length of these `counts`, starting from an `earlier` length."""
    objective = design.objective(counts)
    sparsity = design.sparsity(objective)
    params, variances = _start(objective, counts, earlier)
    if design.running_shares is None:
        best = _solve_from(objective, sparsity, params, variances)
        return _finish(design, counts, sparsity, best, gain=None)

    # At m=0 there is no latest letter, and so no share of what followed it.
    n_shares = len(constants.HALF_LIVES) + (counts.depth > 0)
    with_shares = objective.with_running_shares(design.running_shares[:n_shares])

    # Fit first the variant that won at the last length, since the other can then be
    # abandoned early. The running shares must win by a margin.
    variants = [objective, with_shares]
    margin = constants.RUNNING_SHARE_PENALTY
    if earlier is not None and earlier.gain_from_running_shares is not None:
        variants.reverse()
        margin = -margin

    first = _solve_from(variants[0], sparsity, params, variances)
    to_beat = first.log_evidence + margin
    second = _solve_from(
        variants[1], sparsity, first.iterate.params, first.variances, to_beat
    )

    best = second if second.log_evidence > to_beat else first
    gain = abs(second.log_evidence - to_beat) if best.objective is with_shares else None
    return _finish(design, counts, sparsity, best, gain)


def _solve_from(
    objective: Objective,
    sparsity: Sparsity,
    params: Array,
    variances: Variances | None,
    to_beat: float = -np.inf,
) -> Solution:
    # Drop the coefficients that the objective lacks, or add its own at zero.
    size = objective.size * objective.width + len(objective.features)
    params = np.pad(params[:size], (0, max(size - len(params), 0)))

    components = VarianceComponents(objective, variances)
    return solve(objective, sparsity, params, components, to_beat)


def gain_from_groups(design: Design, fit: Fit) -> float:
    """Return the log Bayes factor for the random intercepts, by refitting."""
    solution = fit.solution
    full = solution.objective
    objective = full.without_groups()

    start = solution.iterate.params[full.slices[GROUPS].stop * full.width :]
    components = VarianceComponents(objective, solution.variances, is_fixed=True)
    without = solve(objective, design.sparsity(objective), start, components)
    return solution.log_evidence - without.log_evidence


def _finish(
    design: Design,
    counts: Counts,
    sparsity: Sparsity,
    solution: Solution,
    gain: float | None,
) -> Fit:
    """Keep what predictions need. `gain` is that of any running shares."""
    objective = solution.objective
    hessian = solution.hessian
    covariances = solution.covariances

    # Intervals allow for variances larger than their estimates. The leading term keeps
    # its own covariances, which may come from quadrature.
    wider = widened(objective, solution.iterate.proba, solution.variances)
    if wider.sigmas != solution.variances.sigmas:
        hessian = sparsity.factorise(solution.iterate, wider)
        n_kept = objective.terms[0].size
        others = hessian.roots_transposed[n_kept:] @ hessian.inverse_roots[n_kept:]
        covariances = np.concatenate([covariances[:n_kept], others])

    running_shares = None
    penalty = cost_of_slope_scales(objective, solution.variances)
    if gain is not None:
        running_shares = RunningShares.learn(counts, len(design.rows.lags))
        penalty += constants.RUNNING_SHARE_PENALTY
    if design.adjustments.time_basis is not None:
        penalty += design.adjustments.time_basis.log_cost
    if objective.repeats is not None and counts.depth > 1:
        penalty += gain_beyond_first_order(counts, solution.iterate.repeat_effect)

    effects, coefs = objective.split(solution.params)
    posterior = AdjustedPosterior(
        counts=counts,
        adjustments=design.adjustments,
        n_groups=0 if objective.groups is None else objective.groups.size,
        params=_centred(effects, objective, design.adjustments.group_shares),
        block_covariances=covariances,
        response=hessian.response(),
        root=hessian.root,
        running_shares=running_shares,
        coefs=coefs[objective.n_gap_coefs :],
        group_covariance=solution.variances.group_covariance,
    )
    if design.after_gaps is not None and counts.depth:
        term = gap_term(design.after_gaps, posterior, solution)
        posterior = replace(posterior, gap_term=term)

    return Fit(
        posterior=allow_for_unknown_times(with_future_drift(posterior), design),
        solution=solution,
        log_evidence=solution.log_evidence - penalty,
        gain_from_running_shares=gain,
    )


def gap_term(
    after_gaps: GapPosterior, posterior: AdjustedPosterior, solution: Solution | None
) -> GapTerm:
    counts = posterior.counts
    contexts = np.arange(counts.n_contexts)
    proba, logs = softmax_and_logs(
        posterior.typical_contrast(contexts) @ posterior.params
    )
    weight = expected_weight(counts, proba.T)

    # The fit had its prior mean at 1. In a normal posterior, moving that mean moves the
    # mode by the prior's share of the precision.
    if solution is not None and solution.objective.n_gap_coefs:
        objective = solution.objective
        _, coefs = objective.split(solution.params)
        precision = objective.coef_hessian(solution.iterate.proba)[0, 0]
        weight = 1 + coefs[0] + (weight - 1) / (precision * constants.COEF_SIGMA**2)

    # A rare gap takes the mean of the words' logits, but the term expects the logits of
    # their mean probabilities. With sticky letters the two are far apart.
    shares = counts.totals / counts.totals.sum()
    shift = np.log(proba @ shares) - logs @ shares
    is_rare = ~is_common(counts.totals_of(np.full((counts.depth, 1), GAP)))
    return GapTerm(after_gaps, float(weight), shift * is_rare)


def _centred(effects: Array, objective: Objective, group_shares: Array | None) -> Array:
    """Move the mean of the random slopes into the common slope or season.

    With few groups, the random slopes take much of what the groups share, and a typical
    group would be left without it. No fitted group's total changes. `effects` has shape
    (n_effects, K - 1).
    """
    if group_shares is None:
        return effects

    effects = effects.copy()
    for key, span in objective.slices.items():
        if key.by == "group":
            common = Key(key.source)
            common_rows = np.r_[objective.slices[common]]
            (rows,) = varying_columns(Term(common, common_rows[None]))

            departures = effects[span].reshape(len(group_shares), len(rows), -1)
            mean = np.tensordot(group_shares, departures, 1)
            effects[span] = (departures - mean).reshape(-1, objective.width)
            effects[rows] += mean
    return effects


def _start(
    objective: Objective, counts: Counts, earlier: Fit | None
) -> tuple[Array, Variances | None]:
    """Start at the unadjusted mode, plus the shift that any `earlier` fit found."""
    plain = np.zeros((objective.size, objective.width))
    plain[objective.slices[WORDS]] = _plain_effects(objective)
    if earlier is None or earlier.posterior.counts.depth > counts.depth:
        return plain.ravel(), None

    # The other terms carry over as they are.
    shorter = earlier.solution.objective
    found, coefs = shorter.split(earlier.solution.iterate.params)
    coefs = np.append(np.zeros(objective.n_gap_coefs - shorter.n_gap_coefs), coefs)
    effects = plain.copy()
    for key, span in shorter.slices.items():
        if key != WORDS:
            effects[objective.slices[key]] = found[span]

    # Each word moves as its suffix did.
    moves = found[shorter.slices[WORDS]] - _plain_effects(shorter)
    *_, parents = descend(earlier.posterior.counts.levels, counts.contexts)
    effects[objective.slices[WORDS]] += moves[parents]

    # At m=0 the other terms may have absorbed a strong memory, and be far too large.
    if earlier.posterior.counts.depth == 0:
        no_coefs = np.zeros(objective.n_gap_coefs)
        log_fit = objective.at(np.append(effects, no_coefs)).log_fit
        if log_fit < objective.at(np.append(plain, no_coefs)).log_fit:
            return plain.ravel(), None
    return np.append(effects, coefs), earlier.solution.variances


def _plain_effects(objective: Objective) -> Array:
    return logits_to_effects(np.log(objective.word_counts + 1))
