"""How large each part of a fit is, and how much evidence there is for it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import vstack

from .._pickling import record
from .evidence import log_bayes_factor
from .fitting import Fit, gain_from_groups
from .problem import GROUPS, SHARES, Key, Term
from .study import Study


@record("term_report")
@dataclass(frozen=True)
class TermReport:
    name: str
    size: float  # the standard deviation, over the rows, of what it adds to a log-odds
    log_bayes_factor: float


def report_terms(study: Study, fit: Fit) -> tuple[TermReport, ...]:
    solution, problem = fit.solution, fit.solution.problem
    effects, powers = problem.split(solution.unknowns)
    weights = problem.totals / problem.totals.sum()

    def size(added: Any) -> float:
        return float(np.sqrt(np.mean(weights @ np.square(added - weights @ added))))

    # A slope by the latest letter is reported with its covariate.
    parts: dict[Key, list[Term]] = {}
    for term in sorted(problem.others, key=lambda term: term.key.by == "group"):
        key = term.key if term.key.by == "group" else Key(term.key.source)
        parts.setdefault(key, []).append(term)
    found, posterior = {}, fit.posterior
    for key, terms in parts.items():
        spans = [problem.spans[term.key] for term in terms]
        added = sum(
            term.columns @ posterior.unknowns[span]
            for term, span in zip(terms, spans, strict=True)
        )
        design = vstack([posterior.averaged(term.key) for term in terms], "csr")
        factor = log_bayes_factor(
            problem, effects, solution.curvature, solution.scales, design
        )
        found[key] = size(added), factor
    if problem.groups is not None:
        found = {GROUPS: (fit.group_scale, gain_from_groups(study, fit)), **found}
    if fit.gain_from_shares is not None:
        added = 2 * np.tensordot(powers, problem.features, 1).T @ problem.basis
        found[Key(SHARES)] = size(added), fit.gain_from_shares
    labels = label_terms(list(found))
    return tuple(TermReport(labels[key], *figures) for key, figures in found.items())


def label_terms(keys: list[Key]) -> dict[Key, str]:
    """Name the terms, and mark a covariate that has the name of another."""
    uses = Counter(source.label for source in {key.source for key in keys})
    return {
        key: key.source.label
        + " (covariate)"
        * (key.source.kind == "covariate" and uses[key.source.label] > 1)
        + f" by {key.by}" * bool(key.by)
        for key in keys
    }
