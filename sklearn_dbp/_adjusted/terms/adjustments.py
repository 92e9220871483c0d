"""Build the columns of all the terms from a row's exogenous variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ..._counts.rows import Exogenous
from ..._pickling import record
from .. import constants
from .covariates import Covariate
from .late_starts import late_start_term
from .term import Key, Term
from .time_basis import TimeBasis, first_harmonics


@record("adjustments")
@dataclass(frozen=True, eq=False)
class Adjustments:
    """What is needed to build each term's columns, for any rows."""

    covariates: tuple[Covariate, ...]
    time_basis: TimeBasis | None
    n_letters: int
    by_group: tuple[tuple[str, ...], ...] = ()  # the sources with random slopes
    group_shares: Array | None = None  # of the training rows
    has_late_starts: bool = False

    def terms(self, suffixes: Array, exog: Exogenous) -> list[Term]:
        """Return all the terms but the words and the groups, the sparse ones first."""
        n_rows = suffixes.shape[1]
        latest = suffixes[0] if len(suffixes) else None

        terms = []
        for covariate, values in zip(
            self.covariates, exog.covariates.values(), strict=True
        ):
            terms += covariate.terms(values, latest, self.n_letters)
        if self.time_basis is not None:
            terms += self.time_basis.terms(exog.time, n_rows)
        if self.has_late_starts and latest is not None:  # m=0 has no starts either
            terms.append(late_start_term(exog, n_rows))

        groups = np.full(n_rows, -1) if exog.groups is None else exog.groups
        varying = [x for x in terms if x.key.source in self.by_group and not x.key.by]
        for term in varying:
            columns = self.for_each_group(varying_columns(term), groups)
            terms.append(Term(Key(term.key.source, "group"), columns))

        return sorted(terms, key=lambda term: term.is_dense)

    def for_each_group(self, columns: Array, groups: Array) -> Any:
        """Give each group its own copy of some columns. Group -1 has none."""
        assert self.group_shares is not None
        known = groups >= 0
        size = columns.shape[1]

        places = (groups[known, None] * size + np.arange(size)).ravel()
        starts = np.append(0, np.cumsum(known)) * size
        shape = len(groups), len(self.group_shares) * size
        return csr_matrix((columns[known].ravel(), places, starts), shape)


def varying_columns(term: Term) -> Array:
    """Return the columns of a slope or a season in which groups may differ."""
    if term.key.source.kind == "covariate":
        return term.columns[:, :1]
    return first_harmonics(term.columns, constants.GROUP_HARMONICS)
