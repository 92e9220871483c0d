"""How large each part of a fit is, and how much evidence there is for it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import vstack

from ..._pickling import record
from ..inference.design import Design
from ..inference.evidence import log_bayes_factor
from ..inference.fitting import Fit, gain_from_groups
from ..inference.objective import logits_to_effects
from ..terms.term import GROUPS, RUNNING_SHARES, Key, Term


@record("term_report")
@dataclass(frozen=True)
class TermReport:
    name: str
    size: float  # the standard deviation, over the rows, of what it adds to a log-odds
    log_bayes_factor: float


def report_terms(design: Design, fit: Fit) -> tuple[TermReport, ...]:
    solution = fit.solution
    objective = solution.objective
    posterior = fit.posterior
    effects, coefs = objective.split(solution.params)
    weights = objective.totals / objective.totals.sum()

    def size(added: Any) -> float:
        return float(np.sqrt(np.mean(weights @ np.square(added - weights @ added))))

    # The intercepts are far from normal in small groups, so their factor needs a refit.
    found = {}
    if objective.groups is not None:
        found[GROUPS] = fit.group_sigma, gain_from_groups(design, fit)

    # For the other terms, the Savage-Dickey ratio spares one.
    for key, terms in _reported_together(objective.others).items():
        contrast = vstack([posterior.averaged(term.key) for term in terms], "csr")
        factor = log_bayes_factor(
            objective, effects, solution.hessian, solution.variances.sigmas, contrast
        )
        found[key] = size(posterior.effects_of(terms)), factor

    # The fit has already compared the model with and without running shares.
    if fit.gain_from_running_shares is not None:
        logits = np.tensordot(
            coefs[objective.n_gap_coefs :], objective.running_shares, 1
        )
        found[Key(RUNNING_SHARES)] = (
            size(logits_to_effects(logits.T)),
            fit.gain_from_running_shares,
        )

    labels = label_terms(list(found))
    return tuple(
        TermReport(name=labels[key], size=spread, log_bayes_factor=factor)
        for key, (spread, factor) in found.items()
    )


def _reported_together(terms: Sequence[Term]) -> dict[Key, list[Term]]:
    """Put a slope by the latest letter with its covariate, and random slopes last."""
    parts: dict[Key, list[Term]] = {}
    for term in sorted(terms, key=lambda term: term.key.by == "group"):
        key = term.key if term.key.by == "group" else Key(term.key.source)
        parts.setdefault(key, []).append(term)
    return parts


def label_terms(keys: list[Key]) -> dict[Key, str]:
    """Name the terms, and mark a covariate that has the name of another."""
    uses = Counter(source.label for source in {key.source for key in keys})
    labels = {}
    for key in keys:
        is_ambiguous = key.source.kind == "covariate" and uses[key.source.label] > 1
        name = key.source.label + (" (covariate)" if is_ambiguous else "")
        labels[key] = f"{name} by {key.by}" if key.by else name
    return labels
