"""How large each part of a fit is, and how much evidence there is for it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import vstack

from ..._pickling import record
from ..inference.design import Design
from ..inference.evidence import log_bayes_factor
from ..inference.fitting import Fit, gain_from_groups
from ..terms.term import FREQUENCIES, GROUPS, Key, Term


@record("term_report")
@dataclass(frozen=True)
class TermReport:
    name: str
    size: float  # the standard deviation, over the rows, of what it adds to a log-odds
    log_bayes_factor: float


def report_terms(design: Design, fit: Fit) -> tuple[TermReport, ...]:
    solution, objective = fit.solution, fit.solution.objective
    effects, coefs = objective.split(solution.params)
    weights = objective.totals / objective.totals.sum()

    def size(added: Any) -> float:
        return float(np.sqrt(np.mean(weights @ np.square(added - weights @ added))))

    # A slope by the latest letter is reported with its covariate.
    parts: dict[Key, list[Term]] = {}
    for term in sorted(objective.others, key=lambda term: term.key.by == "group"):
        key = term.key if term.key.by == "group" else Key(term.key.source)
        parts.setdefault(key, []).append(term)
    found, posterior = {}, fit.posterior
    for key, terms in parts.items():
        added = sum(x.columns @ posterior.params[objective.spans[x.key]] for x in terms)
        contrast = vstack([posterior.averaged(term.key) for term in terms], "csr")
        hessian, sigmas = solution.hessian, solution.sigmas
        factor = log_bayes_factor(objective, effects, hessian, sigmas, contrast)
        found[key] = size(added), factor
    if objective.groups is not None:
        found = {GROUPS: (fit.group_sigma, gain_from_groups(design, fit)), **found}
    if fit.gain_from_frequencies is not None:
        added = 2 * np.tensordot(coefs, objective.features, 1).T @ objective.basis
        found[Key(FREQUENCIES)] = size(added), fit.gain_from_frequencies
    labels = label_terms(list(found))
    return tuple(TermReport(labels[key], *figures) for key, figures in found.items())


def label_terms(keys: list[Key]) -> dict[Key, str]:
    """Name the terms, and mark a covariate that has the name of another."""
    uses = Counter(source.label for source in {key.source for key in keys})
    labels = {}
    for key in keys:
        is_ambiguous = key.source.kind == "covariate" and uses[key.source.label] > 1
        name = key.source.label + (" (covariate)" if is_ambiguous else "")
        labels[key] = f"{name} by {key.by}" if key.by else name
    return labels
