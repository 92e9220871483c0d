"""Forecasts and scores of whole sequences, in the user's labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array, row_blocks
from .._counts.counts import Counts
from .._counts.endings import Endings
from .._counts.rows import NO_EXOG, Exogenous, Rows
from .._counts.training import Training
from .._counts.words import numbered_words
from .._input.labels.alphabet import MISSING, outside
from .._input.labels.coding import Coded, Values, code_dtype
from .._input.lags.gaps import Gaps
from .._input.sequences import Sequences
from .._input.time.index import TimeCoordinates
from .._limits import OPERATIONS_PER_MINUTE, require_memory, require_time
from .._messages import Advice, quote, warn
from .._parameters import MAX_WORD_LENGTH
from .._process.process import DeBruijnProcess
from . import paths
from .history import History
from .mixtures import draw_nodes
from .particles import Paths
from .predictor import Factors, Predictor, depth_needed, gap_reach, with_endings
from .processes import (
    check_process,
    make_process,
    read_absorbing,
    require_shared_letters,
)
from .queries import Queries, settle_ties

# From some rows of an ``X`` and a number of steps, to the time of each step of each.
TimesAhead: TypeAlias = Callable[[slice, int], TimeCoordinates | None]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A fitted classifier's `predictor`, with the `training` that holds its labels.

    `ahead` holds the exogenous variables of each coming step, of each history in turn.
    """

    predictor: Predictor  # of which the marginals are not used
    training: Training
    advice: Advice

    @property
    def counts(self) -> Counts:
        return self.training.paired_counts

    def read_history(self, history: Any, missing: Any) -> History:
        return History.read(history, self.counts.letters, missing)

    def _lags(self, history: History, ahead: Exogenous) -> Array:
        """Return shape (n_lags, 1), with at least one lag."""
        depth = depth_needed(self.predictor, ahead[:1], 1, history.length)
        return history.lags(depth, self.counts.letters, self.advice)

    def forecast(
        self, history: History, steps: int, absorbing: Any, ahead: Exogenous
    ) -> Array:
        ahead = history.extend(ahead, steps, self.training, gap_reach(self.predictor))
        lags = self._lags(history, ahead)
        endings = self._read_endings(absorbing, steps)
        return self._forecast_rows(lags, steps, endings, ahead, for_many=False)[0]

    def check_forecast(self, n_rows: int, steps: int) -> None:
        """Refuse at once a forecast of many histories that is too large."""
        n_classes = len(self.counts.classes)
        require_memory(
            2 * 8 * n_rows * steps * n_classes,
            f"A forecast of {n_rows:,} rows, {steps:,} steps and {n_classes:,} classes",
            "Pass fewer rows at a time, or fewer steps.",
        )
        paths.Budget.plan(self.predictor.depth, (steps, n_classes), for_many=True)

    def forecast_each(
        self,
        lags: Array,
        exog: Exogenous,
        time_ahead: TimesAhead | None,
        steps: int,
        absorbing: Any,
        planned: dict[str, Values],
    ) -> Array:
        """Return shape (n_rows, steps, K). Rows that are alike are forecast once.

        The `planned` covariates have that shape's first two axes.
        """
        endings = self._read_endings(absorbing, steps)
        n_classes = len(self.counts.classes)
        numbers = np.arange(lags.shape[1])
        if time_ahead is None:
            queries = Queries(lags, exog, len(self.counts.letters), n_classes)
            lags = queries.lags
            exog = queries.exog
            numbers = queries.numbers

        is_plain = time_ahead is None and not exog.arrays()
        self._warn_if_slow(lags.shape[1], steps, shares_words=is_plain)

        proba = np.empty((lags.shape[1], steps, n_classes))
        for rows in row_blocks(len(proba), steps * (n_classes + len(exog.arrays()))):
            ahead = exog[rows].for_steps(len(proba[rows]), steps)
            if time_ahead is not None:
                ahead = replace(ahead, time=time_ahead(rows, steps))
            own = {name: values[rows].reshape(-1) for name, values in planned.items()}
            ahead = replace(ahead, covariates=ahead.covariates | own)
            proba[rows] = self._forecast_rows(
                lags[:, rows], steps, endings, ahead, for_many=True
            )
        return proba[numbers]

    def _warn_if_slow(self, n_rows: int, steps: int, shares_words: bool) -> None:
        shape = steps, len(self.counts.classes)
        budget = paths.Budget.plan(self.predictor.depth, shape, for_many=True)
        minutes = n_rows * budget.cost(shares_words) / OPERATIONS_PER_MINUTE
        if minutes > 1:
            warn(
                f"This forecast of {n_rows:,} distinct rows and {steps:,} steps may "
                f"take about {math.ceil(minutes):,} minutes. For a quicker one, pass "
                "fewer steps or rows, or fit a model that reads fewer letters, such as "
                "ContextTreeClassifier(max_word_length=3), or an adjusted one with "
                "drift=False."
            )

    def _read_endings(self, absorbing: Any, steps: int) -> Endings:
        if steps > 1:
            require_shared_letters(self.counts)
        return read_absorbing(absorbing, self.training)

    def _forecast_rows(
        self,
        lags: Array,
        steps: int,
        endings: Endings,
        ahead: Exogenous,
        for_many: bool,
    ) -> Array:
        n_rows = lags.shape[1]
        shape = steps, len(self.counts.classes)
        now = ahead[::steps]

        def follow(predictor: Predictor, rows: Array, *start: Any) -> Array:
            predictor = with_endings(predictor, endings)
            own = ahead[(rows[:, None] * steps + np.arange(steps)).ravel()]
            budget = paths.Budget.plan(predictor.depth, shape, for_many)
            return paths.forecast(predictor, own, budget, *start)

        def as_given(rows: Array, weights: Array) -> Paths:
            return Paths(lags[:, rows], np.arange(len(rows)), weights)

        model = self.predictor.ending_in(endings.final)
        has_unknowns = model.has_unknowns(now, n_rows)
        with_blanks = now.with_gap_in(lags[: model.gap_depth])
        rows = np.setdiff1d(np.flatnonzero(~has_unknowns), with_blanks)
        proba = np.zeros((n_rows, *shape))
        proba[rows] = follow(model, rows, as_given(rows, np.ones((len(rows), 1))))

        # A history with blanks sets out from all the words that it may end in.
        for predictor, own, found in model.readings(
            lags[:, with_blanks], now[with_blanks]
        ):
            words = found.lags if len(found.words) else lags[:1, with_blanks[own]]
            start = Paths(words, found.origins, found.mass[:, None])
            proba[with_blanks[own]] += follow(predictor, with_blanks[own], start)

        # Given the unknowns, paths merge as they do in any other model.
        for each in model.mixtures(lags, now):
            start = as_given(each.rows, each.weights)
            proba[each.rows] += follow(each.predictor, each.rows, start, each.factors)

        settle_ties(proba.reshape(-1, shape[1]))
        return proba

    def check_sample(self, n: int, n_sequences: int) -> None:
        require_shared_letters(self.counts)
        size = n * n_sequences
        classes = self.counts.classes
        what = f"Sampling {size:,} letters"
        remedy = "Sample fewer at a time."
        require_memory(size * (12 + classes.itemsize) + 64 * n, what, remedy)

        # The cost of a probability is in array operations, as timed.
        require_time(
            size * len(classes) * (128 + 4 * self.predictor.depth), what, remedy
        )

    def sample(
        self,
        history: History,
        absorbing: Any,
        ahead: Exogenous,
        uniforms: Array,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """Draw a sequence for each row of `uniforms`, and any unknowns by `rng`."""
        endings = read_absorbing(absorbing, self.training)
        ahead = history.extend(
            ahead, uniforms.shape[1], self.training, gap_reach(self.predictor)
        )
        lags = self._lags(history, ahead)

        def simulate(
            predictor: Predictor,
            uniforms: Array,
            factors: Factors | None = None,
            nodes: Array | None = None,
        ) -> Array:
            predictor = with_endings(predictor, endings)
            latest = lags[: predictor.depth, 0]
            width = 8 * (len(latest) + len(self.counts.classes))

            codes = np.empty(uniforms.shape, dtype=lags.dtype)
            for rows in row_blocks(len(codes), width):
                own = None if nodes is None else nodes[rows]
                codes[rows] = paths.simulate(
                    predictor, latest, ahead, uniforms[rows], factors, own
                )
            return codes

        model = self.predictor.ending_in(endings.final)
        if uniforms.size == 0 or not model.has_unknowns(ahead[:1], 1)[0]:
            return self.counts.classes[simulate(model, uniforms)]

        codes = np.empty(uniforms.shape, dtype=lags.dtype)
        assert rng is not None
        mixtures = list(model.mixtures(lags, ahead[:1]))
        for each, rows, nodes in draw_nodes(mixtures, len(codes), rng):
            codes[rows] = simulate(each.predictor, uniforms[rows], each.factors, nodes)
        return self.counts.classes[codes]

    def sample_from_start(self, uniforms: Array, ahead: Exogenous = NO_EXOG) -> Array:
        """Draw new sequences, in which no letter is absorbing."""
        history = self.read_history(None, None)
        return self.sample(history, [], ahead, uniforms)

    def to_process(
        self, length: int, absorbing: Any, fixed: Exogenous
    ) -> DeBruijnProcess:
        """Return the process that predicts each word of this `length` as we do."""
        counts = self.counts
        n_letters = len(counts.classes)
        check_process(counts, length)

        n_words = n_letters**length
        depth = max(self.predictor.depth, length)
        transitions = np.empty((n_words, n_letters))

        for rows in row_blocks(n_words, n_letters + depth):
            numbers = np.arange(*rows.indices(n_words))
            lags = np.full((depth, len(numbers)), MISSING, dtype=code_dtype(n_letters))
            lags[:length] = numbered_words(numbers, n_letters, length)
            transitions[rows] = self.predictor.probabilities(lags, fixed[0 * numbers])
        return make_process(transitions, self.training, length, absorbing)

    def score(self, sequences: Sequences, exog: Exogenous) -> Array:
        """The `exog` have an entry for each letter, known or not."""
        counts = self.counts
        lengths = sequences.history_lengths()

        # A sequence is whole, so no letter lies beyond the blanks before its start.
        n_blanks = np.broadcast_to(MAX_WORD_LENGTH + 1, len(lengths))
        exog = replace(exog, history_lengths=lengths, n_blanks=n_blanks)
        predictor = with_endings(self.predictor, self.training.endings, counts)
        depth = depth_needed(predictor, exog, len(lengths), lengths.max(initial=0))

        if depth:
            # Any other letter is a blank in a history, but is still a row to be scored.
            known = sequences.letters.coded().codes_in(counts.letters)
            letters = replace(sequences.letters, values=Coded(known, counts.letters))
            reach = gap_reach(predictor)
            gaps = Gaps.in_letters(letters, *reach).back_to_a_word(reach[0])
            exog = self.training.note_gaps(exog, gaps)

        rows = Rows.from_sequences(sequences, depth)
        if (outsiders := outside(rows.outcomes.labels, counts.classes)).size:
            remedy = self.advice.declare("they are to be expected")
            warn(
                f"sequence holds {quote(outsiders)}, which are not among the classes, "
                f"so each costs 36.04 nats.{remedy}"
            )
        rows = rows.recoded(counts.letters, counts.classes)

        sizes = len(counts.letters), len(counts.classes)
        queries = Queries(rows.lags.codes, exog[rows.places], *sizes)
        proba = queries.proba_of(predictor, rows.outcomes.codes)
        proba[rows.outcomes.codes == MISSING] = np.finfo(np.float64).eps

        numbers = sequences.numbers()[rows.places]
        with np.errstate(divide="ignore"):
            scores = np.bincount(numbers, np.log(proba), len(sequences.lengths))
        return scores[sequences.by_first_appearance()].astype(np.float64)
