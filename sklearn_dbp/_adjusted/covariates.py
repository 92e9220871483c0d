"""Turn covariates, as they come, into columns on a common scale."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, indicators
from .._input.alphabet import MISSING
from .._input.coding import Coded, Values, encode
from .._input.diagnostics import match_labels
from .._messages import quote, warn
from .._pickling import record
from .problem import Key, Source, Term

# Of the log-odds for one standard deviation: wide enough to leave estimates alone.
_PRIOR_SCALE = 1.0
# Tukey's "far out" fences, in interquartile ranges. Normal data all lie within them.
_FENCE = 3.0
# In spreads. A value further out has decided its row already, and stalls the solver.
_FARTHEST = 1000.0
_MOST_LEVELS = (
    500  # more are the ids of people or things, which the groups take quickly
)
_CODES = (99, 999, 9999, 99999, 999999, 99.9, 999.9, 9999.9, 32767, 32768)


@record("covariate")
@dataclass(frozen=True, eq=False)
class Covariate:
    """A number with its `centre` and `spread`, or a category with its `levels`."""

    name: str
    has_gaps: bool
    levels: Array | None = None
    centre: float = 0.0
    spread: float = 1.0
    farthest: float = np.inf

    @classmethod
    def learn(cls, name: str, values: Values, weights: Array) -> "Covariate":
        if isinstance(values, Coded):
            levels = values.used_labels()
            _check_levels(name, levels)
            return cls(name, bool((values.codes < 0).any()), levels)
        known = ~np.isnan(values)
        if not known.any() or values[known].min() == values[known].max():
            return cls(name, bool(known.any()) and not known.all(), spread=np.inf)
        # The prior is set by the spread, which a long tail must not stretch.
        distinct, numbers = np.unique(values[known], return_inverse=True)
        weights = np.bincount(numbers, weights[known])
        usual = np.clip(distinct, *_fences(distinct, weights))
        centre = np.average(usual, weights=weights)
        size = np.abs(usual - centre).max()  # lest a square overflow
        spread = size * np.sqrt(
            np.average(np.square((usual - centre) / size), weights=weights)
        )
        _warn_of_codes(name, distinct)
        return cls(name, not known.all(), None, float(centre), float(spread), _FARTHEST)

    @property
    def source(self) -> Source:
        return Source("covariate", self.name)

    def terms(self, values: Values, latest: Array | None, n_letters: int) -> list[Term]:
        """Return the common effect first. `latest` is each row's latest letter."""
        if self.levels is not None:
            coded = encode(values)
            found = match_labels(
                coded.labels, self.levels, f"The covariate {self.name!r}"
            )
            codes = np.append(found, MISSING)[coded.codes]
            n_levels = len(self.levels) + self.has_gaps
            if self.has_gaps:  # an unseen category stays typical
                codes[coded.codes < 0] = n_levels - 1
            # Two levels tell too little of a scale to learn it.
            scale = None if n_levels > 2 else _PRIOR_SCALE
            terms = [Term(Key(self.source), indicators(codes, n_levels), scale)]
            if latest is not None:
                pairs = np.where(
                    (latest < 0) | (codes < 0), -1, codes * n_letters + latest
                )
                terms.append(
                    Term(
                        Key(self.source, "latest letter"),
                        indicators(pairs, n_levels * n_letters),
                    )
                )
            return terms if n_levels > 1 else []
        if isinstance(values, Coded):
            raise ValueError(
                f"The covariate {self.name!r} held numbers in training, but now holds "
                f"the categories {quote(values.labels)}. Pass numbers."
            )
        gaps = np.isnan(values)
        standard = np.where(gaps, 0, (values - self.centre) / self.spread)
        standard = np.clip(standard, -self.farthest, self.farthest)
        columns = [standard, gaps] if self.has_gaps else [standard]
        terms = [Term(Key(self.source), np.column_stack(columns), _PRIOR_SCALE)]
        if latest is not None and np.isfinite(self.spread):
            by_letter = indicators(latest, n_letters, standard)
            terms.append(
                Term(
                    Key(self.source, "latest letter"),
                    by_letter.toarray() if n_letters < 9 else by_letter,
                )
            )
        return terms


def _fences(distinct: Array, weights: Array) -> tuple[float, float]:
    """Return the limits of the usual values, which never close on a single one."""

    def quartiles(weights: Array) -> Array:
        running = np.cumsum(weights)
        return distinct[np.searchsorted(running, running[-1] * np.array([0.25, 0.75]))]

    low, high = quartiles(weights)
    if low == high:  # most are alike, as with rainfall: look at the others too
        ends = [*quartiles(np.where(distinct == low, 0, weights)), low]
        low, high = min(ends), max(ends)
    return low - _FENCE * (high - low), high + _FENCE * (high - low)


def _warn_of_codes(name: str, distinct: Array) -> None:
    """Point out an end value that lies far beyond the whole range of the others."""
    if len(distinct) < 6:  # too few to show a range
        return
    for end, rest in (distinct[0], distinct[1:-1]), (distinct[-1], distinct[1:-1]):
        gap = np.abs(rest[[0, -1]] - end).min()
        # A long tail makes a gap of 100 ranges once in some hundreds of samples.
        if gap > (0.5 if np.isclose(abs(end), _CODES).any() else 100) * np.ptp(rest):
            warn(
                f"The covariate {name!r} holds {end:g}, far from its other values, "
                f"which run from about {rest[0]:.3g} to {rest[-1]:.3g}. It can decide "
                "the slope alone. If it stands for a missing value, replace it with "
                "NaN."
            )


def _check_levels(name: str, levels: Array) -> None:
    n_numbers = sum(map(_is_number_as_text, levels[:200].tolist()))
    # A few numbers may well be the codes of categories.
    as_text = n_numbers > max(8, 0.8 * len(levels[:200]))
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"The covariate {name!r} has {len(levels):,} categories, over the limit of "
            f"{_MOST_LEVELS}. If it is an id, name it in group=, or pass it to "
            "fit_sequence as groups=. "
            + (
                "If it holds numbers, convert them."
                if as_text
                else "Or pool the rare ones."
            )
        )
    if as_text:
        warn(
            f"The covariate {name!r} holds numbers written as text, such as "
            f"{quote(levels, 3)}, and each is a category. Convert them to numbers. To "
            "keep the categories, make those numbers a categorical column."
        )


def _is_number_as_text(label: Any) -> bool:
    """As spreadsheets write them too: 1,200.50, (3), 4-, 5% or $6. Not a range."""
    around = r"[-+\u2212\u2013()%$£€\s]*"
    pattern = rf"{around}[.,]?\d+([.,'\s]\d+)*([eE].?\d+)?{around}"
    return isinstance(label, str) and bool(re.fullmatch(pattern, label))
