"""Posterior distributions of single probabilities, from which intervals are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import betainc, betaincinv, expit, logit, ndtr, ndtri

from .._arrays import Array

QUANTILE_COST = 2**10  # of inverting two Beta distributions, in array operations


class Marginals(Protocol):
    """A distribution for each entry of an array of shape (n_rows, n_classes)."""

    def cdf(self, proba: Array) -> Array: ...

    def quantile(self, tail: float) -> Array: ...


def equal_tailed(marginals: Marginals, level: float) -> tuple[Array, Array]:
    return marginals.quantile((1 - level) / 2), marginals.quantile((1 + level) / 2)


class BetaMarginals:
    """The margins of a Dirichlet distribution in each row. A lone class is certain."""

    def __init__(self, concentration: Array, totals: Array | None = None) -> None:
        """Each margin may have `totals` of its own."""
        totals = concentration.sum(axis=-1, keepdims=True) if totals is None else totals
        self.own = concentration
        self.others = totals - concentration

    def cdf(self, proba: Array) -> Array:
        return np.where(self.others > 0, betainc(self.own, self.others, proba), 0.0)

    def quantile(self, tail: float) -> Array:
        return np.where(self.others > 0, betaincinv(self.own, self.others, tail), 1.0)


@dataclass(frozen=True, eq=False)
class LogitNormalMarginals:
    """Probabilities whose log-odds are normal."""

    means: Array
    deviations: Array

    def cdf(self, proba: Array) -> Array:
        return ndtr((logit(proba) - self.means) / self.deviations)

    def quantile(self, tail: float) -> Array:
        return expit(self.means + ndtri(tail) * self.deviations)


@dataclass(frozen=True, eq=False)
class WidenedMarginals:
    """Other marginals, whose intervals are widened to hold the given probabilities."""

    inner: Marginals
    proba: Array

    def cdf(self, proba: Array) -> Array:
        return self.inner.cdf(proba)

    def quantile(self, tail: float) -> Array:
        outward = np.minimum if tail < 0.5 else np.maximum
        return outward(self.inner.quantile(tail), self.proba)


@dataclass(frozen=True, eq=False)
class PatchedMarginals:
    """The `whole`, but for some `rows`, which are all that the `patch` has."""

    whole: Marginals
    rows: Array
    patch: Marginals

    def cdf(self, proba: Array) -> Array:
        found = self.whole.cdf(proba)
        found[self.rows] = self.patch.cdf(proba[self.rows])
        return found

    def quantile(self, tail: float) -> Array:
        found = self.whole.quantile(tail)
        found[self.rows] = self.patch.quantile(tail)
        return found


@dataclass(frozen=True, eq=False)
class MixtureMarginals:
    """A weighted average. Each weight is a number, or a column of them."""

    weights: Sequence[Any]
    parts: Sequence[Marginals]

    def cdf(self, proba: Array) -> Array:
        pairs = zip(self.weights, self.parts, strict=True)
        return np.sum([weight * part.cdf(proba) for weight, part in pairs], axis=0)

    def quantile(self, tail: float) -> Array:
        # It lies between the parts' own quantiles: bisect.
        quantiles = [part.quantile(tail) for part in self.parts]
        below, above = np.min(quantiles, axis=0), np.max(quantiles, axis=0)

        while (above - below).max(initial=0) > 1e-14:
            middle = (below + above) / 2
            short = self.cdf(middle) < tail
            below = np.where(short, middle, below)
            above = np.where(short, above, middle)
        return above
