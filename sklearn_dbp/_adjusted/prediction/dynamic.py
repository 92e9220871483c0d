"""Integrate out what a row is not told, given its history: dynamic prediction.

Let z be the intercept of a new or unnamed group, and e the position at which the
history began. A row may lack either, or both.

    P(next | history) = sum over z and e of P(next | history, z, e) P(z, e | history)

    P(z, e | history) is proportional to
        P(e) P(oldest letter | e)  P(z) P(oldest letter | z)  P(other letters | z, e)

The first pair of factors comes from the training counts, in `terms/positions.py`. The
letters' probabilities come from `histories.py`. The sum over z is an adaptive
Gauss-Hermite quadrature, as in the fit. Both z and e only add to the logits, so each
pair of their values is a node that multiplies the odds of the other terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import logit, softmax

from ..._arrays import Array, factorize_rows, row_blocks, rows_of_each
from ..._counts.rows import Exogenous
from ..._counts.starts import StartCounts
from ..._counts.words import distinct_histories
from ..._forecasting.mixtures import at_nodes
from ..._forecasting.predictor import Mixture, Predictor
from ..._posterior.marginals import (
    LogitNormalMarginals,
    Marginals,
    PatchedMarginals,
    WidenedMarginals,
)
from .. import constants
from ..inference.objective import contrasts
from ..inference.posterior import AdjustedPosterior
from ..inference.quadrature import Nodes
from ..intercepts.nodes import count_nodes, principal_axes, product_nodes, roots_along
from .histories import HistoryModel, HistoryTerms, count_lags

_MOST_ROUNDS = 30  # of Newton's method, which takes about four
_LONGEST_STEP = 2.0  # in log-odds: the trust region of its quadratic model
_NEAR = 0.1  # the squared distance from the mode, in variances, of a last step
_IN_CACHE = 8  # the share of a usual block that keeps the temporaries in the cache


@dataclass(frozen=True, eq=False)
class DynamicPredictor(Predictor):
    """`given` predicts a row as if its group were typical, and its time exact."""

    given: Predictor
    posterior: AdjustedPosterior
    starts: StartCounts

    @property
    def depth(self) -> int:
        return self.given.depth

    @property
    def history_depth(self) -> int:
        return max(self.depth, constants.MOST_LAGS)

    def ending_in(self, codes: Array) -> Predictor:
        return replace(self, given=self.given.ending_in(codes))

    def has_unknowns(self, exog: Exogenous, n_rows: int) -> Array:
        """Only a row with no known group can lack its position."""
        if exog.history_lengths is None:  # a word of a process, and no history
            return np.zeros(n_rows, dtype=bool)
        return np.ones(n_rows, dtype=bool) if exog.groups is None else exog.groups < 0

    def probabilities(self, lags: Array, exog: Exogenous) -> Array:
        proba = self.given.probabilities(lags[: self.depth], exog)
        rows = np.flatnonzero(self.has_unknowns(exog, len(proba)))
        if len(rows) == 0:
            return proba

        examples, numbers = _distinct_rows(lags[:, rows], exog[rows])
        examples = rows[examples]
        averaged = proba[examples]
        for mixture in self.mixtures(lags[:, examples], exog[examples]):
            averaged[mixture.rows] = mixture.average(averaged[mixture.rows])
        proba[rows] = averaged[numbers]
        return proba

    def marginals(self, lags: Array, exog: Exogenous) -> Marginals:
        """Add the mean and the variance of what the unknowns do to each log-odds."""
        rows = np.flatnonzero(self.has_unknowns(exog, lags.shape[1]))
        given = self.given.marginals(lags[: self.depth], exog)
        if len(rows) == 0:
            return given

        lags = lags[:, rows]
        exog = exog[rows]
        proba = self.posterior.probabilities(lags, exog)
        means, variances = np.zeros((2, *proba.shape))
        for mixture in self.mixtures(lags, exog):
            own = proba[mixture.rows]
            shifts = _log_odds(at_nodes(own, mixture.factors(0)))
            shifts -= _log_odds(own)[:, :, None]
            mean = shifts @ mixture.weights[:, :, None]
            means[mixture.rows] = mean[:, :, 0]
            squares = np.square(shifts - mean) @ mixture.weights[:, :, None]
            variances[mixture.rows] = squares[:, :, 0]

        # A skewed posterior can put a probability's mean outside a narrow interval.
        usual = self.posterior.logit_normal(lags, exog)
        deviations = np.sqrt(np.square(usual.deviations) + variances)
        normal = LogitNormalMarginals(usual.means + means, deviations)
        widened = WidenedMarginals(normal, self.probabilities(lags, exog))
        return PatchedMarginals(given, rows, widened)

    def mixtures(self, lags: Array, exog: Exogenous) -> Iterator[Mixture]:
        """Yield the posterior of the unknowns, for a block of rows at a time."""
        rows = np.flatnonzero(self.has_unknowns(exog, lags.shape[1]))
        lags = lags[: constants.MOST_LAGS]
        lengths = np.maximum(count_lags(lags[:, rows]), 1)
        lacks_position = self._lacks_position(lags[:, rows], exog[rows])
        n_classes = len(self.posterior.counts.classes)

        # Rows of about one length go together, so that little of a block is padding.
        kinds = 2 * np.frexp(lengths)[1] + lacks_position
        for alike in rows_of_each(kinds):
            n_lags = int(lengths[alike].max())
            is_unplaced = lacks_position[alike[0]]

            # Newton's method holds arrays by lag and class, and by pair of classes.
            for block in row_blocks(len(alike), 4 * n_classes * (n_lags + n_classes)):
                own = rows[alike[block]]
                terms = self._model.read(lags[:n_lags, own], exog[own], is_unplaced)
                yield from self._integrate(terms, own)

    def _lacks_position(self, lags: Array, exog: Exogenous) -> Array:
        is_bound = None if exog.time is None else exog.time.is_lower_bound
        if self.posterior.positions is None or is_bound is None:
            return np.zeros(lags.shape[1], dtype=bool)
        return is_bound & (self._model.later_rates(lags, exog) > 0)

    @cached_property
    def _model(self) -> HistoryModel:
        return HistoryModel(self.posterior, self.starts)

    @cached_property
    def _prior(self) -> tuple[Array, Array, tuple[Array, Array]]:
        """The intercepts' precision, its axes, and the standard nodes along those."""
        covariance = self.posterior.group_covariance
        deviations, axes = principal_axes(covariance)

        # A fit's errors cancel over its groups, but a prediction has only the one.
        most = constants.MOST_NODES
        counts = count_nodes(2 * deviations, most // 2, 2 * most)
        return np.linalg.inv(covariance), axes, product_nodes(counts)

    def _integrate(self, histories: HistoryTerms, rows: Array) -> Iterator[Mixture]:
        precision, axes, standard = self._prior
        modes, covariances = _find_modes(histories, precision)
        roots = roots_along(axes, covariances)

        n_positions = (
            1 if histories.positions is None else histories.positions.each.shape[1]
        )
        size = n_positions * len(standard[1]) * sum(histories.proba.shape[1:])
        for block in row_blocks(len(rows), _IN_CACHE * size):
            own = histories[block]
            centres = modes[block]
            fitted = np.zeros_like(centres)  # no intercept is in the probabilities yet
            nodes = Nodes.around(fitted, centres, roots[block], precision, standard)

            logs = self._model.log_likelihood(own, nodes) + nodes.log_weights[:, None]
            positions = None if own.positions is None else own.positions.each
            yield Mixture(
                predictor=self.given,
                rows=rows[block],
                weights=softmax(logs.reshape(len(logs), -1), axis=1),
                factors=partial(self._factors, nodes.factors, positions),
            )

    def _factors(
        self, by_intercept: Array, positions: Array | None, steps: Any, nodes: Any = ...
    ) -> Array:
        """The nodes run through the intercepts for one position, and then the next."""
        if positions is None:
            return by_intercept[:, :, nodes]

        n_intercepts = by_intercept.shape[2]
        nodes = np.arange(positions.shape[1] * n_intercepts)[nodes]
        places, intercepts = np.divmod(nodes, n_intercepts)

        # The predictor itself has each row at its earliest position.
        by_position = self._model.time_factors(positions[:, places] + steps)
        by_position /= self._model.time_factors(positions[:, :1] + steps)
        return by_intercept[:, :, intercepts] * by_position.transpose(0, 2, 1)


def _distinct_rows(lags: Array, exog: Exogenous) -> tuple[Array, Array]:
    """Return a row of each kind, and the kind of each row."""
    _, histories = distinct_histories(lags, int(lags.max(initial=0)) + 1)
    keys: list[Any] = [histories, exog.history_lengths, exog.n_blanks, *exog.arrays()]
    if exog.gap_numbers is not None:  # which may reach beyond the lags
        keys.append(exog.gap_numbers)
    return factorize_rows(keys, len(histories))


def _find_modes(histories: HistoryTerms, precision: Array) -> tuple[Array, Array]:
    """Return about where each row's intercept has its mode, and the covariance there.

    They only place the nodes, so the position is averaged, and the oldest letter is
    taken as the others are. Each row stops by itself, whatever its batch.
    """
    n_rows, _, n_classes = histories.proba.shape
    basis = contrasts(n_classes)
    modes = np.zeros((n_rows, n_classes - 1))
    covariances = np.empty((n_rows, n_classes - 1, n_classes - 1))
    totals = histories.events.sum(axis=2)
    seen = histories.events.sum(axis=1)

    rows = np.arange(n_rows)
    for _ in range(_MOST_ROUNDS):
        moved = histories.proba[rows] * np.exp(modes[rows] @ basis.T)[:, None]
        moved /= moved @ np.ones((n_classes, 1))
        weighted = moved * totals[rows, :, None]
        expected = np.ones(totals.shape[1]) @ weighted

        # The information of the letters is the sum of diag(p) - p p'.
        by_letter = -weighted.transpose(0, 2, 1) @ moved
        by_letter[:, range(n_classes), range(n_classes)] += expected
        covariances[rows] = np.linalg.inv(basis.T @ by_letter @ basis + precision)

        gradient = (seen[rows] - expected) @ basis - modes[rows] @ precision
        steps = np.einsum("nij,nj->ni", covariances[rows], gradient)
        longest = np.abs(steps).max(axis=1, keepdims=True)
        modes[rows] += steps / np.maximum(longest / _LONGEST_STEP, 1)

        rows = rows[np.einsum("ni,ni->n", steps, gradient) > _NEAR]
        if len(rows) == 0:
            break
    return modes, covariances


def _log_odds(proba: Array) -> Array:
    return logit(proba.clip(1e-300, 1 - 1e-16))
