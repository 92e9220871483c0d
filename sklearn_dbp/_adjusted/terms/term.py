"""A term of the linear predictor: its identity, its columns and its prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._arrays import Array


class Source(NamedTuple):
    """What a term allows for. A covariate may have the label of another source."""

    kind: Literal["words", "groups", "covariate", "drift", "season", "shares", "starts"]
    label: str


class Key(NamedTuple):
    """A term's identity: its source, and any factor that it interacts with."""

    source: Source
    by: Literal["", "latest letter", "group"] = ""


WORDS = Key(Source("words", "words"))
GROUPS = Key(Source("groups", "groups"))
DRIFT = Key(Source("drift", "drift"))
LATE_STARTS = Key(Source("starts", "late starts"))
RUNNING_SHARES = Source("shares", "running shares")


@dataclass(frozen=True, eq=False)
class Term:
    """Columns whose effects have the prior ``Normal(0, sigma**2 / precision)``."""

    key: Key
    columns: Any  # (n_rows, size): an array if mostly filled, or else sparse
    is_slope: bool = False  # whether its sigma has a prior, having too few effects
    precision: Array | None = None  # None is the identity
    copies: Array | None = None  # how many alike but separate groups each stands for

    @property
    def size(self) -> int:
        return self.columns.shape[1]

    @property
    def is_dense(self) -> bool:
        return isinstance(self.columns, np.ndarray)

    @cached_property
    def is_constant(self) -> bool:
        """Whether it is the slope of a covariate that never changes."""
        return self.is_slope and self.is_dense and not self.columns.any()

    @property
    def multiplicities(self) -> Array:
        return np.ones(self.size) if self.copies is None else self.copies

    def apply_precision(self, effects: Array) -> Array:
        if self.copies is not None:
            return self.copies[:, None] * effects
        return effects if self.precision is None else self.precision @ effects


def term_slices(terms: Sequence[Term], start: int = 0) -> dict[Key, slice]:
    """Return each term's rows among the effects."""
    ends = (start + np.cumsum([term.size for term in terms], dtype=int)).tolist()
    return {x.key: slice(end - x.size, end) for x, end in zip(terms, ends, strict=True)}
