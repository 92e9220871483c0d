"""What the counts turn into: something that predicts from known suffixes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from .._typing import Array
from .spread import MixedSpread, Spread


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
