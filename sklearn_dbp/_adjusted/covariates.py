"""Turn covariates, as they come, into columns on a common scale."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, indicators
from .._input.coding import Coded, Values, encode
from .._messages import quote, warn
from .._pickling import record
from .problem import Source, Term

# Of the log-odds for one standard deviation: wide enough to leave estimates alone.
_PRIOR_SCALE = 1.0


@record("covariate")
@dataclass(frozen=True, eq=False)
class Covariate:
    """A number with its `centre` and `spread`, or a category with its `levels`."""

    name: str
    has_gaps: bool
    levels: Array | None = None
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def learn(cls, name: str, values: Values, weights: Array) -> "Covariate":
        if isinstance(values, Coded):
            levels = values.used_labels()
            _warn_of_numbers_as_text(name, levels)
            return cls(name, bool((values.codes < 0).any()), levels)
        known = ~np.isnan(values)
        if not known.any() or values[known].min() == values[known].max():
            return cls(name, bool(known.any()) and not known.all(), spread=np.inf)
        centre = np.average(values[known], weights=weights[known])
        size = np.abs(values[known] - centre).max()  # lest a square overflow
        squares = np.square((values[known] - centre) / size)
        spread = size * np.sqrt(np.average(squares, weights=weights[known]))
        return cls(name, not known.all(), None, float(centre), float(spread))

    @property
    def source(self) -> Source:
        return Source("covariate", self.name)

    def terms(self, values: Values, latest: Array | None, n_letters: int) -> list[Term]:
        """Return the common effect first. `latest` is each row's latest letter."""
        if self.levels is not None:
            coded = encode(values)
            codes = coded.codes_in(self.levels).astype(np.intp)
            n_levels = len(self.levels) + self.has_gaps
            if self.has_gaps:  # an unseen category stays typical
                codes[coded.codes < 0] = n_levels - 1
            # Two levels tell too little of a scale to learn it.
            scale = None if n_levels > 2 else _PRIOR_SCALE
            terms = [Term(self.source, indicators(codes, n_levels), scale)]
            if latest is not None:
                pairs = np.where(
                    (latest < 0) | (codes < 0), -1, codes * n_letters + latest
                )
                terms.append(Term(self.source, indicators(pairs, n_levels * n_letters)))
            return terms if n_levels > 1 else []
        if isinstance(values, Coded):
            raise ValueError(
                f"The covariate {self.name!r} held numbers in training, but now holds "
                f"the categories {quote(values.labels)}. Pass numbers."
            )
        gaps = np.isnan(values)
        standard = np.where(gaps, 0, (values - self.centre) / self.spread)
        columns = [standard, gaps] if self.has_gaps else [standard]
        terms = [Term(self.source, np.column_stack(columns), _PRIOR_SCALE)]
        if latest is not None and np.isfinite(self.spread):
            by_letter = indicators(latest, n_letters, standard)
            terms.append(
                Term(self.source, by_letter.toarray() if n_letters < 9 else by_letter)
            )
        return terms


def _warn_of_numbers_as_text(name: str, levels: Array) -> None:
    n_numbers = sum(map(_is_number_as_text, levels[:200].tolist()))
    if n_numbers > max(8, 0.8 * len(levels[:200])):
        warn(
            f"The covariate {name!r} holds numbers written as text, such as "
            f"{quote(levels, 3)}, and each is a category. Convert them to numbers."
        )


def _is_number_as_text(label: Any) -> bool:
    return isinstance(label, str) and bool(
        re.fullmatch(r"[-+]?\d*[.,]\d+(e.\d+)?", label)
    )
