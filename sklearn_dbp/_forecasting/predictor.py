"""The one way to predict rows, whichever model lies behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.endings import Endings
from .._counts.rows import Exogenous
from .._counts.words import follows_gap, known_suffixes, mark_gaps
from .._input.lags.gaps import SPARE_LETTERS
from .._posterior.gaps.forward import Readings
from .._posterior.gaps.posterior import SuffixPosterior
from .._posterior.marginals import (
    BetaMarginals,
    Marginals,
    MixtureMarginals,
    PatchedMarginals,
    WidenedMarginals,
)


class Predictor(Protocol):
    """Lags are codes of shape (depth, n_rows) or deeper, the newest letter first."""

    @property
    def depth(self) -> int:
        """How many of the latest letters it reads."""

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        """Return the probability of each class, of shape (n_rows, n_classes)."""

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        """Return the posterior of those probabilities."""
        raise TypeError(f"{type(self).__name__} serves only to forecast.")

    @property
    def history_depth(self) -> int:
        """How many letters it can use, in a row that `has_unknowns`."""
        return self.depth

    @property
    def gap_depth(self) -> int:
        """Within how many lags it sums over blanks. With none, it reads one letter."""
        return 0

    def ending_in(self, codes: Array) -> "Predictor":
        """Return the predictor in which these letters last through a gap."""
        return self

    def readings(
        self, lags: Array, exog: Exogenous
    ) -> Iterator[tuple["Predictor", Array, Readings]]:
        """Yield a predictor of words, some rows, and the words that they may end in."""
        rows = np.arange(lags.shape[1])
        yield self, rows, Readings(rows, rows, np.ones(len(rows)), lags[: self.depth])

    def has_unknowns(self, exog: Exogenous, n_rows: int) -> Array:
        """Mark the rows that lack something, which their histories must tell."""
        return np.zeros(n_rows, dtype=bool)

    def mixtures(self, lags: Array, exog: Exogenous) -> Iterator["Mixture"]:
        """Yield the posterior of what those rows lack."""
        return iter(())


class Factors(Protocol):
    def __call__(self, steps: Any, nodes: Any = ...) -> Array:
        """Return what the `nodes` multiply the odds by, so many `steps` from now.

        The shape is (n_rows, K, n_nodes). `steps` is a number, or one for each node.
        """


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each node is a value of the unknowns, which moves the odds of a `predictor`."""

    predictor: Predictor
    rows: Array  # among those that were asked for
    weights: Array  # (n_rows, n_nodes). Over all its mixtures, a row's sum to 1
    factors: Factors

    def average(self, proba: Array) -> Array:
        """Average the `predictor`'s probabilities (n_rows, K) over the nodes."""
        factors = self.factors(0)
        shares = self.weights[:, None] / (proba[:, None] @ factors)
        return proba * (shares @ factors.transpose(0, 2, 1))[:, 0]


def gap_reach(predictor: Predictor) -> tuple[int, int]:
    """Say within how many lags a gap matters, and how many letters behind it do."""
    depth = predictor.gap_depth
    return (depth, depth + SPARE_LETTERS) if depth else (1, 1)


def depth_needed(
    predictor: Predictor, exog: Exogenous, n_rows: int, n_lags: int
) -> int:
    """Say how many lags to read, of rows that have up to `n_lags`."""
    if not predictor.has_unknowns(exog, n_rows).any():
        return predictor.depth
    return max(predictor.depth, min(predictor.history_depth, max(n_lags, 1)))


@dataclass(frozen=True, eq=False)
class SuffixPredictor(Predictor):
    posterior: SuffixPosterior

    @property
    def depth(self) -> int:
        return self.posterior.depth

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        return self.posterior.probabilities(self._suffixes(lags, exog))

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        return self.posterior.marginals(self._suffixes(lags, exog))

    def _suffixes(self, lags: Array, exog: Exogenous) -> Array:
        return marked_suffixes(lags[: self.depth], exog)


def marked_suffixes(lags: Array, exog: Exogenous) -> Array:
    """Return the known suffixes, padded with GAP where the history shows one."""
    suffixes = known_suffixes(lags)
    return mark_gaps(suffixes, follows_gap(suffixes, exog.history_lengths))


@dataclass(frozen=True, eq=False)
class Average(Predictor):
    """Predictors of several depths, mixed in fixed proportions."""

    weights: Sequence[float]
    members: Sequence[Predictor]

    @property
    def depth(self) -> int:
        return max(member.depth for member in self.members)

    def probabilities(self, lags: Array, exog: Exogenous) -> Any:
        pairs = zip(self.weights, self.members, strict=True)
        return sum(weight * x.probabilities(lags, exog) for weight, x in pairs)

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        parts = [x.marginals(lags, exog) for x in self.members]
        return MixtureMarginals(self.weights, parts)

    @property
    def history_depth(self) -> int:
        return max(member.history_depth for member in self.members)

    @property
    def gap_depth(self) -> int:
        return max(member.gap_depth for member in self.members)

    def ending_in(self, codes: Array) -> Predictor:
        return replace(self, members=[x.ending_in(codes) for x in self.members])

    def readings(
        self, lags: Array, exog: Exogenous
    ) -> Iterator[tuple[Predictor, Array, Readings]]:
        for weight, member in zip(self.weights, self.members, strict=True):
            for predictor, rows, found in member.readings(lags, exog):
                yield predictor, rows, replace(found, mass=weight * found.mass)

    def has_unknowns(self, exog: Exogenous, n_rows: int) -> Array:
        return self.members[0].has_unknowns(exog, n_rows)

    def mixtures(self, lags: Array, exog: Exogenous) -> Iterator[Mixture]:
        for weight, member in zip(self.weights, self.members, strict=True):
            for mixture in member.mixtures(lags, exog):
                yield replace(mixture, weights=weight * mixture.weights)


@dataclass(frozen=True, eq=False)
class Absorbed(Predictor):
    """A `predictor` in which the `endings` repeat for ever.

    Given each class's `totals`, an ending counts as so many observed repeats instead,
    beside one row of the usual shares. So no letter becomes impossible.
    """

    predictor: Predictor
    endings: Endings
    totals: Array | None = None

    @property
    def depth(self) -> int:
        return max(self.predictor.depth, 1)

    @property
    def history_depth(self) -> int:
        return max(self.predictor.history_depth, 1)

    @property
    def gap_depth(self) -> int:
        return self.predictor.gap_depth

    def has_unknowns(self, exog: Exogenous, n_rows: int) -> Array:
        return self.predictor.has_unknowns(exog, n_rows)

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        proba = self.predictor.probabilities(lags, exog)
        rows, mass = self._ended(lags, exog, proba.shape[1])
        proba[rows] = mass / mass.sum(axis=1, keepdims=True)
        return proba

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        assert self.totals is not None
        rows, mass = self._ended(lags, exog, len(self.totals))
        means = mass / mass.sum(axis=1, keepdims=True)
        patch = WidenedMarginals(BetaMarginals(mass), means)
        return PatchedMarginals(self.predictor.marginals(lags, exog), rows, patch)

    def _ended(self, lags: Array, exog: Exogenous, size: int) -> tuple[Array, Array]:
        last = exog.last_known(lags)
        rows = np.flatnonzero(self.endings.reached(lags[0], last))
        stays = last[rows, None] == np.arange(size)
        if self.totals is None:
            return rows, stays
        return rows, stays * self.totals + (self.totals + 1) / (self.totals + 1).sum()


def with_endings(
    predictor: Predictor, endings: Endings, counts: Counts | None = None
) -> Predictor:
    """Have the `endings` repeat: for ever, or as surely as the `counts` show."""
    if len(endings.codes) == 0:
        return predictor
    return Absorbed(predictor, endings, None if counts is None else counts.class_totals)
