"""Fit the adjusted model to checked rows, at one word length after another."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import bsr_matrix

from .._arrays import Array, indicators, number_tuples
from .._counts.cells import descend
from .._counts.counts import Counts
from .._counts.rows import Rows
from .._counts.words import known_suffixes
from .._input.alphabet import MISSING, same_labels
from .clock import Clock
from .covariates import Covariate
from .curvature import BlockPattern, JointPattern, Pattern
from .model import AdjustedPosterior, Adjustments, own_columns, slope_terms
from .problem import GROUPS, WORDS, Problem, Scales, Term
from .residuals import differs_by_group, is_trend, letter_events, whiten, word_residuals
from .scales import ScaleSearch, widened
from .shares import FEWEST_LAGS, RunningShares
from .sizes import check_classes, choose_joint
from .solver import Solution, solve

# In nats. The running shares can stand in for groups and seasons, whose own terms say
# more to a user, so they are left out unless they clearly add to those.
_SHARES_COST = 2.0
_FEWEST_FOR_OWN_EFFECTS = 20  # rows in a typical group, for its own slopes or seasons


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: AdjustedPosterior
    solution: Solution
    log_evidence: float
    gain_from_shares: float | None  # None if they are left out

    @property
    def group_scale(self) -> float:
        return self.solution.scales.get(GROUPS, 0.0)


class Study:
    """What the fits of all word lengths share: the rows, the terms, and the method."""

    def __init__(
        self,
        counts: Counts,
        rows: Rows,
        group_copies: Array,
        step: Any = "auto",
        season: Any = None,
        drift: bool = False,
    ) -> None:
        """Take rows of some weight, coded as in the `counts` of the longest word."""
        check_classes(len(counts.classes))
        circumstances, n_rows = rows.circumstances, len(rows)
        self.weights = np.ones(n_rows) if rows.weights is None else rows.weights
        clock = (
            None
            if circumstances.moments is None
            else Clock.learn(rows, step, season, drift)
        )
        if clock is not None and not (drift or clock.cycles):
            circumstances = replace(circumstances, moments=None)  # so that rows pool
        if len(group_copies) < 2:
            circumstances = replace(circumstances, groups=None)
        self.rows, self.copies = (
            replace(rows, circumstances=circumstances),
            group_copies,
        )
        covariates = (
            Covariate.learn(*x, self.weights) for x in circumstances.covariates.items()
        )
        self.adjustments = Adjustments(tuple(covariates), clock, len(counts.letters))

        n_groups = 0 if circumstances.groups is None else len(group_copies)
        self._choose_method(counts, n_groups)  # before the terms of all rows are made
        if n_groups and n_rows >= _FEWEST_FOR_OWN_EFFECTS * n_groups:
            self._find_own_effects()
            self._choose_method(counts, n_groups)
        if clock is not None and not self.is_joint:
            self.adjustments = replace(
                self.adjustments, clock=replace(clock, is_whitened=True)
            )

        self.has_shares = (
            drift and clock is not None and same_labels(counts.letters, counts.classes)
        )
        if self.has_shares:
            n_known = np.count_nonzero(rows.lags.codes != MISSING, axis=0)
            self.has_shares = bool(
                np.average(n_known, weights=self.weights) >= FEWEST_LAGS
            )
        if self.has_shares:
            self._features = RunningShares.learn(counts, len(rows.lags)).features(
                rows.lags.codes
            )

    def _choose_method(self, counts: Counts, n_groups: int) -> None:
        """Choose once, so that the evidence of every length errs alike."""
        few = self.rows[:: 1 + len(self.rows) // 16]
        others = self.adjustments.terms(
            few.suffixes.codes[: counts.depth], few.circumstances
        )
        width = len(counts.classes) - 1
        self.is_joint = choose_joint(
            len(self.rows), width, counts.n_contexts, n_groups, others
        )

    def _find_own_effects(self) -> None:
        """Let a slope or a season differ by group, if the groups' own errors say so."""
        rows, groups = self.rows, self.rows.circumstances.groups
        assert groups is not None
        events = letter_events(rows.outcomes.codes)
        # Taking out the latest letter keeps most memory from passing for a difference.
        latest = (
            rows.lags.codes[0] + 1
            if len(rows.lags)
            else np.zeros(len(rows), dtype=np.intp)
        )
        contexts = number_tuples([groups, latest], len(rows))[1]
        residuals = whiten(word_residuals(events, contexts, rows.weights))
        shares = np.bincount(groups, self.weights)
        weights = self.weights / self.copies[groups]
        sources = tuple(
            tuple(term.key.source)
            for term in self.adjustments.terms(rows.lags.codes[:0], rows.circumstances)
            if term.is_dense
            and not is_trend(own_columns(term)[:, 0], rows.circumstances)
            and differs_by_group(residuals, own_columns(term), groups, weights)
        )
        self.adjustments = replace(
            self.adjustments, by_group=sources, group_shares=shares / shares.sum()
        )

    def fit(self, counts: Counts, earlier: Fit | None = None) -> Fit:
        """Fit the word length of these `counts`, starting from an `earlier` length."""
        problem = self._problem(counts)
        pattern = JointPattern(problem) if self.is_joint else BlockPattern(problem)
        unknowns, scales = _start(problem, counts, earlier)
        shares = (
            RunningShares.learn(counts, len(self.rows.lags))
            if self.has_shares
            else None
        )
        if shares is None:
            solution = solve(problem, pattern, unknowns, ScaleSearch(problem, scales))
            return self._finish(counts, pattern, solution, None, None)

        # Solve first the kind that won last time. The other is then soon given up.
        wider = copy.copy(problem)
        wider.features = self._features[: len(shares.half_lives) + (counts.depth > 0)]
        had_shares = earlier is not None and earlier.gain_from_shares is not None
        order, handicap = (
            ((wider, problem), -_SHARES_COST)
            if had_shares
            else ((problem, wider), _SHARES_COST)
        )
        first = solve(
            order[0],
            pattern,
            _resized(unknowns, order[0]),
            ScaleSearch(problem, scales),
        )
        to_beat = first.log_evidence + handicap
        start, search = (
            _resized(first.point.unknowns, order[1]),
            ScaleSearch(problem, first.scales),
        )
        second = solve(order[1], pattern, start, search, to_beat)
        best = second if second.log_evidence > to_beat else first
        if best.problem is problem:
            return self._finish(counts, pattern, best, None, None)
        return self._finish(
            counts, pattern, best, shares, abs(second.log_evidence - to_beat)
        )

    def gain_from_groups(self, fit: Fit) -> float:
        """Refit without the groups' own levels, and with the other scales held."""
        solution, full = fit.solution, fit.solution.problem
        problem = Problem(full.counts, full.words, None, full.others)
        problem.features = full.features
        pattern = JointPattern(problem) if self.is_joint else BlockPattern(problem)
        start = solution.point.unknowns[full.spans[GROUPS].stop * full.width :]
        search = ScaleSearch(problem, solution.scales, is_fixed=True)
        return (
            solution.log_evidence - solve(problem, pattern, start, search).log_evidence
        )

    def _problem(self, counts: Counts) -> Problem:
        rows, n_classes = self.rows, len(counts.classes)
        suffixes, circumstances = (
            known_suffixes(rows.lags.codes[: counts.depth]),
            rows.circumstances,
        )
        contexts, numbers = counts.find_rows(suffixes), np.arange(len(rows))
        if not self.has_shares:  # rows that are alike can be pooled
            examples, numbers = number_tuples(
                [contexts, *circumstances.arrays()], len(rows)
            )
            contexts, suffixes, circumstances = (
                contexts[examples],
                suffixes[:, examples],
                circumstances[examples],
            )
        cells = rows.outcomes.codes.astype(np.intp) * len(contexts) + numbers
        followed = np.bincount(cells, self.weights, n_classes * len(contexts))
        groups = None
        if circumstances.groups is not None:
            members = indicators(circumstances.groups, len(self.copies))
            groups = Term(GROUPS, members, copies=self.copies)
        words = Term(WORDS, indicators(contexts, counts.n_contexts))
        others = self.adjustments.terms(suffixes, circumstances)
        return Problem(followed.reshape(n_classes, -1), words, groups, others)

    def _finish(
        self,
        counts: Counts,
        pattern: Pattern,
        solution: Solution,
        shares: RunningShares | None,
        gain: float | None,
    ) -> Fit:
        problem, point, clock = solution.problem, solution.point, self.adjustments.clock
        curvature, covariances = solution.curvature, solution.covariances
        if (
            scales := widened(problem, point.chances, solution.scales)
        ) != solution.scales:
            curvature, n_kept = pattern.factorise(point, scales), problem.terms[0].size
            others = (
                curvature.roots_transposed[n_kept:] @ curvature.inverse_roots[n_kept:]
            )
            covariances = np.concatenate([covariances[:n_kept], others])
        response: Any = (np.empty(0),) * 3
        if curvature.root.size:
            cross = curvature.cross
            owners = np.arange(len(cross.indptr) - 1).repeat(np.diff(cross.indptr))
            blocks = curvature.roots_transposed[owners] @ cross.data
            matrix = bsr_matrix(
                (blocks, cross.indices, cross.indptr), cross.shape
            ).tocsr()
            response = matrix.data, matrix.indices, matrix.indptr
        effects, powers = problem.split(solution.unknowns)
        posterior = AdjustedPosterior(
            counts,
            self.adjustments,
            0 if problem.groups is None else problem.groups.size,
            effects,
            covariances,
            response,
            curvature.root,
            shares,
            powers,
            _slope_covariance(solution) if self.is_joint else None,
        )
        cost = (0 if clock is None else clock.log_cost) + (
            0 if shares is None else _SHARES_COST
        )
        return Fit(posterior, solution, solution.log_evidence - cost, gain)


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
