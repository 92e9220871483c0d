"""Fit the adjusted model to checked rows, with no estimator."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import bsr_matrix

from .._arrays import Array, indicators, number_tuples
from .._counts.counts import Counts
from .._counts.rows import Rows
from .._limits import require_memory
from .._pickling import record
from .clock import Clock
from .covariates import Covariate
from .evidence import log_bayes_factors
from .model import AdjustedPosterior, Adjustments
from .problem import GROUPS, WORDS, Problem, Term
from .solver import Solution, solve

MAX_CLASSES = 50
MAX_JOINT_UNKNOWNS = 4000  # those that share one dense matrix
_MAX_ROUND_COST = 2**31
_TOO_LARGE = (
    "Use a shorter word, fewer letters or fewer categories. For many letters, use "
    "ContextTreeClassifier or DeBruijnClassifier(alpha='auto')."
)


@record("term_report")
@dataclass(frozen=True)
class TermReport:
    name: str
    size: float  # the standard deviation, over the rows, of what it adds to a log-odds
    log_bayes_factor: float


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: AdjustedPosterior
    problem: Problem
    solution: Solution

    @property
    def group_scale(self) -> float:
        groups = self.problem.groups
        return 0.0 if groups is None else self.solution.scales[groups]

    def slope_rows(self) -> Array:
        """Return which of the unknowns is each numeric covariate's common effect."""
        starts = {
            term.source: span.start
            for term, span in reversed(self.problem.spans.items())
            if term.is_dense
        }
        numeric = [x for x in self.posterior.adjustments.covariates if x.levels is None]
        return np.array([starts[each.source] for each in numeric], dtype=np.intp)

    def reports(self) -> tuple[TermReport, ...]:
        problem, unknowns, reports = self.problem, self.solution.unknowns, []
        shares = problem.totals / problem.totals.sum()
        solution, factors = self.solution, {}
        if problem.groups is not None:
            without = Problem(problem.counts, problem.words, None, problem.others)
            factors[GROUPS] = (
                solution.log_evidence - solve(without, solution.scales).log_evidence
            )
        factors |= log_bayes_factors(
            problem, unknowns, solution.curvature, solution.scales
        )
        uses = Counter(source.label for source in factors)
        for source, factor in factors.items():
            terms = [term for term in problem.normal_terms if term.source == source]
            added = sum(term.columns @ unknowns[problem.spans[term]] for term in terms)
            size = np.sqrt(np.mean(shares @ np.square(added - shares @ added)))
            label = source.label
            if source.kind == "covariate" and uses[label] > 1:
                label += " (covariate)"
            reports.append(
                TermReport(
                    label, self.group_scale if source == GROUPS else size, factor
                )
            )
        return tuple(reports)


def fit_adjusted(
    counts: Counts,
    rows: Rows,
    group_copies: Array,
    season: Any = None,
    drift: bool = False,
) -> Fit:
    """Fit rows of positive weight, which are coded as in their `counts`."""
    n_classes, suffixes = len(counts.classes), rows.suffixes.codes[: counts.depth]
    contexts = counts.find_rows(suffixes)
    examples, numbers = number_tuples(
        [contexts, *rows.circumstances.arrays()], len(rows)
    )
    _check_classes(len(examples), n_classes)
    cells = rows.outcomes.codes.astype(np.intp) * len(examples) + numbers
    followed = np.bincount(cells, rows.weights, n_classes * len(examples))
    followed = followed.reshape(n_classes, -1).astype(np.float64)
    distinct, totals = rows.circumstances[examples], followed.sum(axis=0)

    clock = None
    if distinct.moments is not None:
        clock = Clock.learn(distinct.moments, totals, n_classes - 1, season, drift)
    covariates = tuple(
        Covariate.learn(*each, totals) for each in distinct.covariates.items()
    )
    adjustments = Adjustments(covariates, clock, len(counts.letters))
    groups = None
    if distinct.groups is not None and len(group_copies) > 1:
        members = indicators(distinct.groups, len(group_copies))
        groups = Term(GROUPS, members, copies=group_copies)
    words = Term(WORDS, indicators(contexts[examples], counts.n_contexts))
    # The terms of a few rows show their sizes, before those of all fill the memory.
    few = examples[:: 1 + len(examples) // 16]
    _refuse_large(
        n_classes - 1,
        words,
        groups,
        adjustments.terms(suffixes[:, few], rows.circumstances[few]),
    )

    problem = Problem(
        followed, words, groups, adjustments.terms(suffixes[:, examples], distinct)
    )
    solution = solve(problem)
    return Fit(_posterior(counts, adjustments, problem, solution), problem, solution)


def _posterior(
    counts: Counts, adjustments: Adjustments, problem: Problem, solution: Solution
) -> AdjustedPosterior:
    curvature = solution.curvature
    cross = curvature.cross
    owners = np.arange(len(cross.indptr) - 1).repeat(np.diff(cross.indptr))
    blocks = curvature.roots_transposed[owners] @ cross.data
    response = bsr_matrix((blocks, cross.indices, cross.indptr), cross.shape).tocsr()
    return AdjustedPosterior(
        counts,
        adjustments,
        0 if problem.groups is None else problem.groups.size,
        solution.unknowns,
        solution.first_covariances,
        (response.data, response.indices, response.indptr),
        curvature.root,
    )


def _check_classes(n_rows: int, n_classes: int) -> None:
    if n_classes == 1:
        raise ValueError(
            "The data hold only one class, so there are no odds to adjust. Declare the "
            "other letters in alphabet=."
        )
    if n_classes > MAX_CLASSES:
        raise ValueError(
            f"There are {n_classes:,} classes, over the adjusted model's limit of "
            f"{MAX_CLASSES}. {_TOO_LARGE}"
        )
    what = f"An adjusted fit of {n_rows:,} distinct rows and {n_classes} classes"
    require_memory(n_rows * (400 + 100 * (n_classes - 1) ** 2), what, _TOO_LARGE)


def _refuse_large(
    width: int, words: Term, groups: Term | None, others: list[Term]
) -> None:
    joint = others if groups is None else [words, *others]
    n_joint = width * sum(term.size for term in joint)
    if n_joint > MAX_JOINT_UNKNOWNS:
        raise ValueError(
            f"The adjusted model would have {n_joint:,} effects to solve for together, "
            f"over the limit of {MAX_JOINT_UNKNOWNS:,}. {_TOO_LARGE}"
        )
    n_rows = words.columns.shape[0]
    n_dense = sum(term.size for term in others if term.is_dense)
    n_sparse = 2 + sum(
        x.columns.nnz / x.columns.shape[0] for x in others if not x.is_dense
    )
    what = f"An adjusted fit of {n_rows:,} distinct rows and {n_joint:,} joint effects"
    require_memory(n_rows * (40 * n_sparse**2 + 32 * n_dense), what, _TOO_LARGE)
    per_row = width**2 * (n_sparse**2 + n_dense * (n_sparse + n_dense / 25) + 10)
    # Learning the scales inverts the other terms' part of the matrix, at BLAS's speed.
    inverting = (width * sum(term.size for term in others)) ** 3 / 4
    if (cost := n_rows * per_row + inverting) > _MAX_ROUND_COST:
        raise ValueError(
            f"{what} needs about {cost:.1e} operations for each step, over the limit "
            f"of {_MAX_ROUND_COST:.1e}. Fit a sample of the groups. {_TOO_LARGE}"
        )
