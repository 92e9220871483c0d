"""The probability of a history's own letters, given an intercept and a position.

Each letter is predicted from the older ones in its row, at the row's time less its lag.
The oldest has none before it, but still says much of its group: one that is seen in a
state probably tends to be in it. If that letter is a start, it has a start's
probability. Otherwise it has that of the group's own chain, some steps after a start.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ..._arrays import Array, factorize_rows
from ..._counts.rows import Exogenous
from ..._counts.starts import StartCounts, later_shares
from ..._counts.words import known_lengths, known_suffixes, mark_gaps
from ..._input.labels.alphabet import MISSING
from ..._input.time.index import TimeCoordinates
from .. import constants
from ..inference.objective import contrasts, softmax_and_logs
from ..inference.posterior import AdjustedPosterior
from ..inference.quadrature import Nodes
from ..terms.term import LATE_STARTS


@dataclass(frozen=True, eq=False)
class _Positions:
    """Where in its sequence each row's coming letter may lie."""

    each: Array  # (n_rows, P), the earliest first
    log_priors: Array  # (n_rows, P)
    usual: Array  # (n_rows,): their mean

    def __getitem__(self, rows: slice) -> "_Positions":
        return _Positions(self.each[rows], self.log_priors[rows], self.usual[rows])


@dataclass(frozen=True, eq=False)
class HistoryTerms:
    """What some rows' likelihoods need, by lag. Each row has P possible positions."""

    proba: Array  # (n_rows, n_lags, K) for a typical group, at the `usual` position
    events: Array  # the same shape: 1 for the class that came, if any did

    oldest: Array  # (n_rows,): the lag of the oldest letter
    oldest_factors: Array  # (n_rows, K): what all but its word multiply its odds by
    start_shares: Array  # (n_rows,): the probability that it is a start

    positions: _Positions | None = None  # if the coming letter's is unknown

    def __getitem__(self, rows: slice) -> "HistoryTerms":
        values = {x.name: getattr(self, x.name) for x in fields(self)}
        return replace(self, **{k: x[rows] for k, x in values.items() if x is not None})


def count_lags(lags: Array) -> Array:
    """Count each row's lags as far back as its oldest letter."""
    is_letter = lags[::-1] != MISSING
    return (len(lags) - is_letter.argmax(axis=0)) * is_letter.any(axis=0)


def _bounded(logits: Array) -> Array:
    """Shift the largest along the last axis to 0, and keep the others within reach."""
    logits = logits - logits.max(axis=-1, keepdims=True)
    return np.maximum(logits, -constants.MOST_SURPRISE)


@dataclass(frozen=True, eq=False)
class HistoryModel:
    posterior: AdjustedPosterior
    starts: StartCounts
    _time_tables: dict[int, Array] = field(default_factory=dict)

    def later_rates(self, lags: Array, exog: Exogenous) -> Array:
        """Return how often a history that is no start would open as each of these."""
        assert exog.history_lengths is not None
        assert exog.n_blanks is not None
        counts = self.posterior.counts
        hiding_rates = self.starts.hiding_rates(exog.n_blanks, counts.weights.sum())

        # A history with no blanks may be cut from any row, unless it lacks even a word.
        has_word = exog.history_lengths >= max(counts.depth, 1)
        rates = np.where(exog.n_blanks > 0, hiding_rates, has_word)
        if (table := self.posterior.positions) is not None:
            rates *= table.counts[self._first_classes(lags, exog), 1:].any(axis=1)
        return rates

    def _first_classes(self, lags: Array, exog: Exogenous) -> Array:
        """Return the class that each history opens with, if that is among its lags."""
        lengths = count_lags(lags)
        letters = lags[lengths - 1, np.arange(len(lengths))]
        classes = self.posterior.counts.shown_classes[letters]
        return np.where(exog.history_lengths == lengths, classes, MISSING)

    def read(self, lags: Array, exog: Exogenous, lacks_position: bool) -> HistoryTerms:
        """Take the `lags` (n_lags, n_rows) of rows that have no known group."""
        lengths = count_lags(lags)
        oldest = np.maximum(lengths - 1, 0)
        rates = self.later_rates(lags, exog)
        start_shares = self._start_shares(exog, lengths, rates)
        is_start = start_shares > 0.5

        # The lags are predicted once, at the mean position, and moved from there.
        time = exog.time
        positions = None
        if lacks_position:
            positions = self._positions(exog, self._first_classes(lags, exog), rates)
            time = self._at_positions(positions.usual)

        basis = contrasts(len(self.posterior.counts.classes))
        others = _bounded(self._other_effects(lags, exog, time, is_start) @ basis.T)
        logits = self._word_effects(lags, lengths, is_start, time) @ basis.T + others
        logits += self._share_logits(lags) + self._gap_logits(lags)

        classes = self.posterior.counts.shown_classes[lags.T]
        return HistoryTerms(
            proba=softmax(logits, axis=2),
            events=(classes[:, :, None] == np.arange(len(basis))).astype(np.float64),
            oldest=oldest,
            oldest_factors=np.exp(others[np.arange(len(oldest)), oldest]),
            start_shares=start_shares,
            positions=positions,
        )

    def _start_shares(self, exog: Exogenous, lengths: Array, rates: Array) -> Array:
        """Return the probability that each oldest lag is the first of its sequence."""
        counts = self.posterior.counts
        n_starts = counts.totals_of(np.full((counts.depth, 1), MISSING))
        n_later = counts.weights.sum() - n_starts
        is_first = exog.history_lengths == lengths
        return is_first * (1 - later_shares(n_starts, n_later, rates))

    def _other_effects(
        self,
        lags: Array,
        exog: Exogenous,
        time: TimeCoordinates | None,
        is_start: Array,
    ) -> Array:
        """Return those of the time and the covariates: (n_rows, n_lags, K - 1)."""
        posterior = self.posterior
        effects = self._time_effects(time, *lags.shape)
        effects += posterior.lasting_effects(lags, exog)[:, None]

        if time is not None and LATE_STARTS in posterior.slices:
            lengths = count_lags(lags)
            late = np.flatnonzero(is_start & (lengths > 0) & (time.elapsed > lengths))
            effect = posterior.params[posterior.slices[LATE_STARTS]]
            effects[late, lengths[late] - 1] += effect
        return effects

    def log_likelihood(self, histories: HistoryTerms, nodes: Nodes) -> Array:
        """Return shape (n_rows, P, n_nodes), with the positions' prior."""
        events = histories.events
        totals = events.sum(axis=2)
        proba = histories.proba[:, None]
        logs = self._log_oldest(histories, nodes)[:, None]

        if histories.positions is not None:
            proba = proba * self._factors_of_lags(histories)
            own = np.einsum("nplk,nlk->npl", proba, events) + (1 - totals[:, None])
            log_priors = histories.positions.log_priors
            logs = logs + (np.log(own).sum(axis=2) + log_priors)[:, :, None]

        # An intercept turns the probabilities p into p f / sum(p f).
        n_rows, n_positions, n_lags, n_classes = proba.shape
        sums = proba.reshape(n_rows, -1, n_classes) @ nodes.factors
        log_sums = np.log(sums, out=sums).reshape(n_rows, n_positions, n_lags, -1)
        logs = logs + events.sum(axis=1)[:, None] @ nodes.log_factors
        return logs - (totals[:, None, None] @ log_sums)[:, :, 0]

    def time_factors(self, positions: Array) -> Array:
        """Return what the time terms multiply the odds by, along a new last axis."""
        size = 2 ** int(positions.max(initial=0)).bit_length()
        if size not in self._time_tables:
            time = self._at_positions(np.arange(size))
            proba, _ = softmax_and_logs(self.posterior.time_effects(time, size))
            self._time_tables[size] = np.ascontiguousarray(proba.T)
        return self._time_tables[size].take(positions, axis=0, mode="clip")

    def _at_positions(self, positions: Array) -> TimeCoordinates:
        basis = self.posterior.adjustments.time_basis
        assert basis is not None
        return basis.index.at_positions(positions)

    def _positions(
        self, exog: Exogenous, first_classes: Array, rates: Array
    ) -> _Positions:
        table = self.posterior.positions
        assert table is not None
        assert exog.history_lengths is not None
        priors = table.priors(first_classes, exog.history_lengths, rates)
        positions = exog.history_lengths[:, None] + table.firsts
        usual = np.round((priors * positions).sum(axis=1)).astype(np.intp)
        with np.errstate(divide="ignore"):
            return _Positions(positions, np.log(priors), usual)

    def _factors_of_lags(self, histories: HistoryTerms) -> Array:
        """Compare each position with the usual one: (n_rows, P, n_lags, K)."""
        positions = histories.positions
        assert positions is not None
        n_rows, n_lags, _ = histories.proba.shape
        back = np.arange(1, n_lags + 1)
        factors = self.time_factors(positions.each[:, :, None] - back)
        factors /= self.time_factors(positions.usual[:, None, None] - back)

        # The prior has already counted the oldest letter.
        factors[np.arange(n_rows), :, histories.oldest] = 1
        return factors

    def _log_oldest(self, histories: HistoryTerms, nodes: Nodes) -> Array:
        """Return the oldest letter's log probability, less that as an ordinary lag."""
        rows = np.arange(len(histories.oldest))
        start, transitions = self._chain
        factors = nodes.factors * histories.oldest_factors[:, :, None]

        # One step takes the probabilities q to f (T' (q / (T f))), for the table T.
        at_start = start[:, None] * factors / (start @ factors)[:, None]
        divisors = transitions @ factors
        later = at_start
        for _ in range(constants.STEPS_FROM_A_START):
            later = factors * (transitions.T @ (later / divisors))

        event = histories.events[rows, histories.oldest][:, None]
        shares = histories.start_shares[:, None, None]
        found = shares * (event @ at_start) + (1 - shares) * (event @ later)
        proba = histories.proba[rows, histories.oldest][:, None]
        as_a_lag = (event * proba) @ nodes.factors / (proba @ nodes.factors)

        has_letter = event.any(axis=2, keepdims=True)
        ratios = np.divide(found, as_a_lag, out=np.ones_like(found), where=has_letter)
        return np.log(ratios[:, 0])

    @cached_property
    def _typical(self) -> AdjustedPosterior:
        return self.posterior.typical()

    @cached_property
    def _chain(self) -> tuple[Array, Array]:
        """A typical group's probabilities at a start (K,), and after a class (K, K)."""
        counts = self.posterior.counts
        n_classes = len(counts.classes)
        letters = np.full(n_classes + 1, MISSING)
        is_class = np.flatnonzero(counts.shown_classes != MISSING)
        letters[1 + counts.shown_classes[is_class]] = is_class

        suffixes = np.full((counts.depth, n_classes + 1), MISSING)
        suffixes[:1] = letters
        is_pooled = np.arange(n_classes + 1) > 0
        proba, _ = softmax_and_logs(self._typical.word_effects(suffixes, is_pooled))
        return proba[:, 0], np.ascontiguousarray(proba[:, 1:].T)

    def _word_effects(
        self, lags: Array, lengths: Array, is_start: Array, time: TimeCoordinates | None
    ) -> Array:
        """Return those of the words before each lag: (n_rows, n_lags, K - 1)."""
        n_lags, n_rows = lags.shape
        depth = self.posterior.counts.depth
        padded = np.pad(lags[1:], ((0, depth), (0, 0)), constant_values=MISSING)
        older = padded[np.arange(depth)[:, None] + np.arange(n_lags)]
        suffixes = known_suffixes(older.transpose(0, 2, 1).reshape(depth, lags.size))

        # A short word follows a gap, or else runs into the history's own beginning.
        n_older = (lengths[:, None] - np.arange(1, n_lags + 1)).ravel()
        after_gap = n_older > known_lengths(suffixes)
        is_pooled = ~after_gap & ~is_start.repeat(n_lags)
        suffixes = mark_gaps(suffixes, after_gap)

        by_row = self.posterior.unknown_time_terms(time, n_rows)
        is_unknown = by_row.repeat(n_lags, axis=1)
        effects = self._typical.word_effects(suffixes, is_pooled, is_unknown)
        return effects.reshape(n_rows, n_lags, -1)

    def _time_effects(
        self, time: TimeCoordinates | None, n_lags: int, n_rows: int
    ) -> Array:
        """Return those at the time of each lag: (n_rows, n_lags, K - 1)."""
        basis = self.posterior.adjustments.time_basis
        if time is None or basis is None:
            return self.posterior.time_effects(None, n_rows)[:, None].repeat(n_lags, 1)

        examples, numbers = factorize_rows(time.arrays(), n_rows)
        back = np.tile(np.arange(1, n_lags + 1), len(examples))
        earlier = time[examples.repeat(n_lags)].earlier(back, basis.index.frequency)
        effects = self.posterior.time_effects(earlier, len(back))
        return effects.reshape(len(examples), n_lags, -1)[numbers]

    def _share_logits(self, lags: Array) -> Array | float:
        """Return what the running shares add at each lag: (n_rows, n_lags, K)."""
        if self.posterior.running_shares is None:
            return 0.0
        older = np.vstack([lags[1:], np.full_like(lags[:1], MISSING)])
        by_lag = [self.posterior.share_logits(older[lag:]) for lag in range(len(lags))]
        return np.array(by_lag).transpose(2, 0, 1)

    def _gap_logits(self, lags: Array) -> Array | float:
        """Return what the letter before a gap adds at each lag: (n_rows, n_lags, K)."""
        term = self.posterior.gap_term
        is_known = lags != MISSING
        if term is None or not (is_known[1:] & ~is_known[:-1])[1:].any():
            return 0.0

        # Neighbouring known letters of one row have a gap between them, or none.
        rows, places = np.nonzero(is_known.T)
        lengths = np.where(rows[1:] == rows[:-1], np.diff(places) - 1, 0)
        newer = np.flatnonzero(lengths)

        logits = np.zeros((*lags.T.shape, len(term.shift)))
        if len(newer):
            last = lags[places[newer + 1], rows[newer]]
            logits[rows[newer], places[newer]] = term.logits(last, lengths[newer]).T
        return logits
