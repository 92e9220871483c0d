"""Turn covariates, as they come, into columns on a common scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, indicators
from ..._input.covariates import check_levels, warn_of_codes
from ..._input.labels.alphabet import MISSING
from ..._input.labels.checks import match_labels
from ..._input.labels.coding import Coded, Values, encode
from ..._messages import quote
from ..._pickling import record
from .. import constants
from .term import Key, Source, Term

_MOST_DENSE_LETTERS = 8  # as many as can have the joint Hessian


@record("covariate")
@dataclass(frozen=True, eq=False)
class Covariate:
    """A number with its `centre` and `scale`, or a category with its `levels`."""

    name: str
    has_gaps: bool
    levels: Array | None = None
    centre: float = 0.0
    scale: float = 1.0
    clip_at: float = np.inf
    shares: Array | None = None  # of the training rows at each level, any missing last
    # The share of its variance that lies between groups, and so lasts within one.
    intraclass_correlation: float = 0.0

    @classmethod
    def learn(cls, name: str, values: Values, weights: Array) -> "Covariate":
        if isinstance(values, Coded):
            return cls._learn_category(name, values, weights)
        return cls._learn_number(name, values, weights)

    @classmethod
    def _learn_category(cls, name: str, values: Coded, weights: Array) -> "Covariate":
        levels = values.used_labels()
        check_levels(name, levels)

        has_gaps = bool((values.codes < 0).any())
        totals = np.bincount(values.codes_in(levels).astype(np.intp) + 1, weights)
        totals = np.roll(totals, -1) if has_gaps else totals[1:]
        return cls(name, has_gaps=has_gaps, levels=levels, shares=totals / totals.sum())

    @classmethod
    def _learn_number(cls, name: str, values: Array, weights: Array) -> "Covariate":
        known = ~np.isnan(values)
        has_gaps = bool(known.any() and not known.all())
        if not known.any() or values[known].min() == values[known].max():
            return cls(name, has_gaps=has_gaps, scale=np.inf)

        distinct, numbers = np.unique(values[known], return_inverse=True)
        weights = np.bincount(numbers, weights[known])
        warn_of_codes(name, distinct)

        # The prior is set by the standard deviation, which outliers must not inflate.
        usual = np.clip(distinct, *_fences(distinct, weights))
        centre = np.average(usual, weights=weights)
        size = np.abs(usual - centre).max()  # lest a square overflow
        variance = np.average(np.square((usual - centre) / size), weights=weights)
        return cls(
            name,
            has_gaps=has_gaps,
            centre=float(centre),
            scale=float(size * np.sqrt(variance)),
            clip_at=constants.CLIP_AT,
        )

    def with_groups(
        self, values: Values, groups: Array, weights: Array, copies: Array
    ) -> "Covariate":
        """Compare the mean square within the groups with that of all the rows."""
        terms = self.terms(values, None, 0)
        freedom = weights.sum() - copies.sum()
        if not terms or freedom <= 0:
            return self

        columns = csr_matrix(terms[0].columns)
        squares = (columns.power(2).T @ weights).sum()
        sums = indicators(groups, len(copies), weights).T @ columns
        within = squares - (sums.power(2).T @ (1 / np.bincount(groups, weights))).sum()
        total = squares - np.square(columns.T @ weights).sum() / weights.sum()

        ratio = within / freedom * weights.sum() / max(total, 1e-300)
        return replace(self, intraclass_correlation=float(np.clip(1 - ratio, 0, 1)))

    @property
    def source(self) -> Source:
        return Source("covariate", self.name)

    def terms(self, values: Values, latest: Array | None, n_letters: int) -> list[Term]:
        """Return the common effect first. `latest` is each row's latest letter."""
        if self.levels is not None:
            return self._category_terms(encode(values), latest, n_letters)
        if isinstance(values, Coded):
            raise ValueError(
                f"The covariate {self.name!r} held numbers in training, but now holds "
                f"the categories {quote(values.labels)}. Pass numbers."
            )
        return self._number_terms(values, latest, n_letters)

    def _category_terms(
        self, values: Coded, latest: Array | None, n_letters: int
    ) -> list[Term]:
        assert self.levels is not None
        n_levels = len(self.levels) + self.has_gaps
        found = match_labels(values.labels, self.levels, f"The covariate {self.name!r}")
        codes = np.append(found, MISSING)[values.codes]
        if self.has_gaps:  # an unseen category stays typical
            codes[values.codes < 0] = n_levels - 1

        # A variance cannot be estimated from two levels.
        terms = [Term(Key(self.source), indicators(codes, n_levels), n_levels <= 2)]

        if latest is not None:
            is_known = (latest >= 0) & (codes >= 0)
            pairs = np.where(is_known, codes * n_letters + latest, -1)
            by_letter = indicators(pairs, n_levels * n_letters)
            terms.append(Term(Key(self.source, "latest letter"), by_letter))
        return terms if n_levels > 1 else []

    def _number_terms(
        self, values: Array, latest: Array | None, n_letters: int
    ) -> list[Term]:
        gaps = np.isnan(values)
        standard = np.where(gaps, 0, (values - self.centre) / self.scale)
        standard = np.clip(standard, -self.clip_at, self.clip_at)

        columns = [standard, gaps] if self.has_gaps else [standard]
        terms = [Term(Key(self.source), np.stack(columns, 1), is_slope=True)]

        if latest is not None and np.isfinite(self.scale):
            by_letter = indicators(latest, n_letters, standard)
            if n_letters <= _MOST_DENSE_LETTERS:
                by_letter = by_letter.toarray()
            terms.append(Term(Key(self.source, "latest letter"), by_letter))
        return terms


def _fences(distinct: Array, weights: Array) -> tuple[float, float]:
    """Return Tukey's fences for weighted values. They never close on one value."""

    def quartiles(weights: Array) -> Array:
        running = np.cumsum(weights)
        return distinct[np.searchsorted(running, running[-1] * np.array([0.25, 0.75]))]

    low, high = quartiles(weights)
    if low == high:  # most are alike, as with rainfall: look at the others too
        ends = [*quartiles(np.where(distinct == low, 0, weights)), low]
        low, high = min(ends), max(ends)
    return low - constants.FENCE * (high - low), high + constants.FENCE * (high - low)
