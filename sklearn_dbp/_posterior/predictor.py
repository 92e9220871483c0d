"""What the counts turn into: something that predicts from known suffixes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._arrays import row_blocks
from .._typing import Array
from .spread import MixedSpread, Spread

# A relative gap. It is above the rounding of a solver, which loses up to four of the
# sixteen digits, and below one count in 10**10.
_TIE = 1e-11


class Predictor(Protocol):
    """Suffixes have shape (depth, n), with the newest letter first."""

    @property
    def depth(self) -> int:
        """How many of the latest letters it reads."""

    def probabilities(self, suffixes: Array) -> Array:
        """Return the chance of each class, of shape (n, n_classes)."""

    def spread(self, suffixes: Array) -> Spread:
        """Return the posterior of those chances."""


@dataclass(frozen=True, eq=False)
class Average:
    """Predictors of several depths, mixed in fixed proportions."""

    weights: Sequence[float]
    members: Sequence[Predictor]

    @property
    def depth(self) -> int:
        return max(member.depth for member in self.members)

    def probabilities(self, suffixes: Array) -> Any:
        return sum(
            weight * member.probabilities(suffixes[: member.depth])
            for weight, member in zip(self.weights, self.members, strict=True)
        )

    def spread(self, suffixes: Array) -> Spread:
        parts = [member.spread(suffixes[: member.depth]) for member in self.members]
        return MixedSpread(self.weights, parts)


def settle_ties(chances: Array) -> Array:
    """Make the chances in a row equal, in place, where only rounding parts them.

    Their last bits depend on the processor, and their logs may round to one number.
    Once they are equal, every ranking of the classes agrees on every machine.
    """
    for block in row_blocks(*chances.shape):
        part = chances[block]
        ranked = np.sort(part, axis=1)
        gaps = np.diff(ranked, axis=1)
        tied = gaps <= _TIE * ranked[:, 1:]
        rows = np.flatnonzero((tied & (gaps > 0)).any(axis=1))
        # Each run of tied chances takes the value of its lowest.
        ranked = ranked[rows]
        ranked[:, 1:][tied[rows]] = 0
        order = np.argsort(part[rows], axis=1)
        part[rows[:, None], order] = np.maximum.accumulate(ranked, axis=1)
    return chances
