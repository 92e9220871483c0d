"""Fit the adjusted model to checked rows, at one word length after another."""

import copy
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._counts.cells import descend
from .._counts.counts import Counts
from .curvature import Pattern
from .model import AdjustedPosterior, own_columns, slope_terms
from .problem import GROUPS, WORDS, Key, Problem, Scales, Term
from .scales import ScaleSearch, widened
from .shares import HALF_LIVES, RunningShares
from .solver import Solution, solve
from .study import Study

# In nats. The running shares can stand in for groups and seasons, whose own terms say
# more to a user, so they are left out unless they clearly add to those.
_SHARES_COST = 2.0


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: AdjustedPosterior
    solution: Solution
    log_evidence: float
    gain_from_shares: float | None  # None if they are left out

    @property
    def group_scale(self) -> float:
        return self.solution.scales.get(GROUPS, 0.0)


def fit_length(study: Study, counts: Counts, earlier: Fit | None = None) -> Fit:
    """Fit the word length of these `counts`, starting from an `earlier` length."""
    problem = study.problem(counts)
    pattern = study.pattern(problem)
    unknowns, scales = _start(problem, counts, earlier)
    if study.features is None:
        best = solve(problem, pattern, unknowns, ScaleSearch(problem, scales))
        return _finish(study, counts, pattern, best, None)

    wider = copy.copy(problem)
    wider.features = study.features[: len(HALF_LIVES) + (counts.depth > 0)]
    # Solve first the kind that won last time. The other is then soon given up.
    leader, rival, handicap = problem, wider, _SHARES_COST
    if earlier is not None and earlier.gain_from_shares is not None:
        leader, rival, handicap = wider, problem, -_SHARES_COST
    first = solve(
        leader, pattern, _resized(unknowns, leader), ScaleSearch(problem, scales)
    )
    to_beat = first.log_evidence + handicap
    start = _resized(first.point.unknowns, rival)
    second = solve(rival, pattern, start, ScaleSearch(problem, first.scales), to_beat)
    best = second if second.log_evidence > to_beat else first
    gain = abs(second.log_evidence - to_beat) if best.problem is wider else None
    return _finish(study, counts, pattern, best, gain)


def gain_from_groups(study: Study, fit: Fit) -> float:
    """Refit without the groups' own levels, and with the other scales held."""
    solution, full = fit.solution, fit.solution.problem
    problem = Problem(full.counts, full.words, None, full.others)
    problem.features = full.features
    start = solution.point.unknowns[full.spans[GROUPS].stop * full.width :]
    search = ScaleSearch(problem, solution.scales, is_fixed=True)
    without = solve(problem, study.pattern(problem), start, search)
    return solution.log_evidence - without.log_evidence


def _finish(
    study: Study,
    counts: Counts,
    pattern: Pattern,
    solution: Solution,
    gain: float | None,
) -> Fit:
    """Keep what predictions need. `gain` is that of the running shares, if any."""
    problem, point = solution.problem, solution.point
    curvature, covariances = solution.curvature, solution.covariances
    if (scales := widened(problem, point.chances, solution.scales)) != solution.scales:
        curvature, n_kept = pattern.factorise(point, scales), problem.terms[0].size
        others = curvature.roots_transposed[n_kept:] @ curvature.inverse_roots[n_kept:]
        covariances = np.concatenate([covariances[:n_kept], others])
    effects, powers = problem.split(solution.unknowns)
    posterior = AdjustedPosterior(
        counts,
        study.adjustments,
        0 if problem.groups is None else problem.groups.size,
        _centred(effects, problem, study.adjustments.group_shares),
        covariances,
        curvature.response(),
        curvature.root,
        None if gain is None else RunningShares.learn(counts, len(study.rows.lags)),
        powers,
        _slope_covariance(solution) if study.is_joint else None,
    )
    cost = 0.0 if gain is None else _SHARES_COST
    if (clock := study.adjustments.clock) is not None:
        cost += clock.log_cost
    return Fit(posterior, solution, solution.log_evidence - cost, gain)


def _centred(effects: Array, problem: Problem, group_shares: Array | None) -> Array:
    """Move the groups' mean departure from a slope or a season into the common part.

    With few groups their own terms take much of what they share, and a typical group
    would be left without it. No fitted group's total changes.
    """
    if group_shares is None:
        return effects
    effects = effects.copy()
    for key, span in problem.spans.items():
        if key.by == "group":
            common = Key(key.source)
            rows = own_columns(Term(common, np.r_[problem.spans[common]][None]))[0]
            departures = effects[span].reshape(len(group_shares), len(rows), -1)
            mean = np.tensordot(group_shares, departures, 1)
            effects[span] = (departures - mean).reshape(-1, problem.width)
            effects[rows] += mean
    return effects


def _slope_covariance(solution: Solution) -> Array | None:
    """Average the slopes' posterior covariance over the letters."""
    problem, width = solution.problem, solution.problem.width
    if not (terms := slope_terms(problem.others)):
        return None
    rows = np.concatenate([np.r_[problem.spans[term.key]] for term in terms])
    size = problem.size - rows[0]
    blocks = solution.curvature.last_covariance(size * width)
    averaged = np.einsum("aibi->ab", blocks.reshape(size, width, size, width)) / width
    return averaged[np.ix_(rows - rows[0], rows - rows[0])]


def _start(
    problem: Problem, counts: Counts, earlier: Fit | None
) -> tuple[Array, Scales]:
    """Return the plain model's peak, moved as any `earlier` fit moved its own."""
    plain = np.zeros((problem.size, problem.width))
    plain[problem.spans[WORDS]] = _plain_effects(problem)
    if earlier is None or earlier.posterior.counts.depth > counts.depth:
        return plain.ravel(), {}
    solution, before, effects = earlier.solution, earlier.solution.problem, plain.copy()
    found, powers = before.split(solution.point.unknowns)
    for key, span in before.spans.items():
        if key != WORDS:
            effects[problem.spans[key]] = found[span]
    moves = found[before.spans[WORDS]] - _plain_effects(before)
    *_, parents = descend(earlier.posterior.counts.levels, counts.contexts)
    effects[problem.spans[WORDS]] += moves[parents]
    # Terms that stood in for a strong memory are now far too large.
    if (
        problem.at(effects.ravel()).log_fit < problem.at(plain.ravel()).log_fit
        and earlier.posterior.counts.depth == 0
    ):
        return plain.ravel(), {}
    return np.append(effects, powers), solution.scales


def _plain_effects(problem: Problem) -> Array:
    # The basis has the squared length 1/2, so twice it undoes `contrasts`.
    return 2 * np.log(problem.word_counts + 1) @ problem.basis


def _resized(unknowns: Array, problem: Problem) -> Array:
    """Drop the powers that the `problem` lacks, or add its own at zero."""
    size = problem.size * problem.width + len(problem.features)
    return np.pad(unknowns[:size], (0, max(size - len(unknowns), 0)))
