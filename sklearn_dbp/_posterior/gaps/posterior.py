"""A model's predictions from histories that have gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array, indicators, row_blocks, stratified_sample
from ..._counts.counting import NO_LETTERS
from ..._counts.counts import Counts
from ..._counts.pairing import is_next_letter
from ..._counts.training import Training
from ..._counts.words import GAP, mark_gaps
from ..._input.labels.alphabet import MISSING
from ..._input.labels.coding import Coded
from ..._input.lags.gaps import Gaps
from ..._pickling import record
from ..dirichlet import WordPosterior
from ..marginals import BetaMarginals, Marginals
from ..word_length import flat_evidences
from .closures import N_PARTS, Closures, learn_weights
from .forward import Forward, Readings

# The share of a history's mass under which a branch is dropped. On 22 real sets with a
# tenth missing, a quarter of it changed the mean loss by under 0.1%.
_FLOOR = 2**-6
# Blanks at the end, after a fit with no gaps, are a forecast. It is exact within the
# bounds of `forecast_each`, and has a finer floor beyond them.
_MOST_EXACT_WORDS = 2**12
_MOST_EXACT_BRANCHES = 2**18
_FORECAST_FLOOR = 2**-10

# Of the training gaps that choose the weights: their number, that times the classes,
# and their steps. So the work is bounded, and a weight is known to a few hundredths.
_MOST_GAPS = 2**10
_MOST_BY_CLASS = 2**15
_MOST_STEPS = 32

# A bootstrap shows an estimate's variance, but not the bias of its shrinkage. Without
# the factor, 95% intervals after gaps covered 73% to 88% on 500 sticky letters.
_N_REPLICATES = 20
_VARIANCE_FACTOR = 2.5


class SuffixPosterior(Protocol):
    """A posterior that needs a row's known suffix, and at most what ended it."""

    @property
    def depth(self) -> int: ...

    @property
    def counts(self) -> Counts: ...

    def with_counts(self, counts: Counts) -> Self:
        """Return the posterior under the same prior and settings."""

    def probabilities(self, suffixes: Array) -> Array: ...

    def marginals(self, suffixes: Array) -> Marginals: ...


@record("gap_sum")
@dataclass(frozen=True, eq=False)
class GapPosterior:
    """`endings` are the codes of the letters that last through a gap."""

    training: Training
    model: SuffixPosterior
    learnt: Array | None = None  # the `weights`, once they are pickled

    @classmethod
    def of(cls, training: Training, model: SuffixPosterior) -> "GapPosterior | None":
        """A model of words of no letters has no use for the last one."""
        has_letters = training.counts.depth and len(training.counts.letters)
        return cls(training, model) if has_letters else None

    @classmethod
    def of_first_order(cls, training: Training) -> "GapPosterior | None":
        training = training.shorten(min(training.counts.depth, 1))
        return cls.of(training, _smoothed(training.split_counts))

    def completed(self) -> "GapPosterior":
        """A pickle holds the weights, lest a later release learn others."""
        return replace(self, learnt=self.weights)

    def probabilities(self, gaps: Gaps, n_blanks: Array, endings: Array) -> Array:
        """`n_blanks` are those before each history's oldest letter."""
        going_on, ended = self.split(gaps, n_blanks, endings)
        going_on[:, endings] += ended
        return going_on

    def split(self, gaps: Gaps, n_blanks: Array, endings: Array) -> tuple[Array, Array]:
        """Return the chance of each class with no ending, and of each ending."""
        going_on = np.empty((len(gaps.rows), len(self._usual)))
        ended = np.empty((len(gaps.rows), len(endings)))
        for rows, readings in self.readings(gaps, n_blanks, endings):
            latest = readings.words[0]
            is_ended = latest[:, None] == endings
            by_word = self.model.probabilities(readings.words)
            by_word[(latest == GAP) | is_ended.any(axis=1)] = 0

            cells = readings.mass, (readings.origins, readings.numbers)
            mass = csr_matrix(cells, (len(rows), len(latest)))
            going_on[rows] = mass @ by_word
            ended[rows] = mass @ is_ended

            blank = readings.only(readings.latest == GAP)
            own = rows[blank.origins]
            closed = self.after_closure(gaps.letters.codes[0, own], gaps.blanks[0, own])
            going_on[own] += blank.mass[:, None] * closed
        return going_on, ended

    def given_a_letter(self, gaps: Gaps) -> Array:
        """Predict as after a training gap, within which no journey had ended."""
        distinct, numbers = gaps.distinct()
        proba, _ = self.split(distinct, 0 * distinct.rows, self.training.endings.final)
        proba += 1e-200 * self._usual  # for a history that had ended before its gap
        return (proba / proba.sum(axis=1, keepdims=True))[numbers]

    def readings(
        self, gaps: Gaps, n_blanks: Array, endings: Array
    ) -> Iterator[tuple[Array, Readings]]:
        """Yield some rows, and the words that their histories may end in."""
        depth = self.model.depth
        gaps = gaps.back_to_a_word(depth)
        codes, blanks = gaps.letters.codes.copy(), gaps.blanks
        rows = np.arange(len(gaps.rows))

        # The sum sets out from the letters before the oldest gap.
        oldest = len(blanks) - 1 - (blanks[::-1] > 0).argmax(axis=0)
        padded = np.pad(codes, ((0, depth), (0, 0)), constant_values=MISSING)
        words = padded[oldest + np.arange(depth)[:, None], rows]
        codes[np.arange(len(codes))[:, None] > oldest] = MISSING

        # If they are too few for a word, they may be a start or follow a gap.
        shares = self.training.hidden_gap_shares(words, n_blanks)
        shares[gaps.is_cut] = 1
        both = np.hstack([words, mark_gaps(words, True)])
        start = Readings.merged(np.tile(rows, 2), both, np.append(1 - shares, shares))

        forward = Forward(
            n_letters=len(self.training.counts.letters),
            endings=endings,
            step=self._step,
            unseen_share=lambda lengths: self._weights_of(lengths)[:, 0],
            after_closure=self._letter_after_closure,
        )
        return forward.run(start, codes, blanks, self._floors(blanks[0], oldest == 0))

    def _floors(self, lengths: Array, is_one_gap: Array) -> Array:
        n_letters = len(self.training.counts.letters)
        log_words = np.minimum(lengths, self.model.depth) * np.log2(n_letters)
        most = min(_MOST_EXACT_WORDS, _MOST_EXACT_BRANCHES / n_letters)
        floors = np.where(log_words <= np.log2(most), 0, _FORECAST_FLOOR)
        floors[~is_one_gap | (len(self.training.gaps.weights) > 0)] = _FLOOR

        # With so few words there is nothing to save.
        return floors * (self.model.depth * np.log2(n_letters) > -np.log2(_FLOOR))

    def after_closure(self, last: Array, lengths: Array) -> Array:
        """Mix all the parts but the sum."""
        proba = np.empty((len(last), len(self._usual)))
        for rows in row_blocks(len(last), N_PARTS * proba.shape[1]):
            parts = self._closures.parts(last[rows], lengths[rows])
            weights = self._weights_of(lengths[rows])[:, 1:]
            weights[:, 0] += 1e-12  # with no closures, the usual shares are left
            proba[rows] = np.einsum("np,pnk->nk", weights, parts)
        return proba / proba.sum(axis=1, keepdims=True)

    def held_out(self, gaps: Gaps, outcomes: Array, weights: Array) -> Array:
        """Predict training gaps, each without one count of its own outcome."""
        parts = self._held_out_parts(gaps, outcomes, weights)
        return np.einsum("np,pnk->nk", self._weights_of(gaps.blanks[0]), parts)

    def _held_out_parts(self, gaps: Gaps, outcomes: Array, weights: Array) -> Array:
        own = indicators(outcomes, len(self._usual), np.minimum(weights, 1)).toarray()
        parts = self._closures.parts(gaps.letters.codes[0], gaps.blanks[0], own)

        shortened = replace(gaps, blanks=np.minimum(gaps.blanks, _MOST_STEPS))
        sums = replace(self, learnt=np.eye(1, N_PARTS)).given_a_letter(shortened)
        return np.vstack([sums[None], parts])

    @cached_property
    def weights(self) -> Array:
        """Those of the parts, for each length up to one beyond the longest seen."""
        if self.learnt is not None:
            return self.learnt
        return learn_weights(*self._held_out_sample)

    @cached_property
    def _held_out_sample(self) -> tuple[Array, Array, Array]:
        """Each part's chance of some training gaps, and their lengths and weights."""
        closures = self._closures
        most = min(_MOST_GAPS, max(_MOST_BY_CLASS // len(self._usual), 128))
        known = closures.weights * (closures.last != MISSING)
        chosen, weights = stratified_sample(known, most)
        chosen, weights = chosen[known[chosen] > 0], weights[known[chosen] > 0]
        lengths = closures.lengths[chosen]
        if len(chosen) == 0:
            return np.empty((0, N_PARTS)), lengths, weights

        outcomes = closures.outcomes[chosen]
        gaps = Gaps.after(self._words[:, chosen], lengths)
        parts = self._held_out_parts(gaps, outcomes, closures.weights[chosen])
        return parts[:, range(len(chosen)), outcomes].T, lengths, weights

    @cached_property
    def _bootstrap_weights(self) -> list[Array]:
        chances, lengths, weights = self._held_out_sample
        rng = np.random.default_rng(1)
        draws = (_drawn(weights, rng) for _ in range(_N_REPLICATES))
        return [learn_weights(chances, lengths, each) for each in draws]

    def log_gain(self) -> float:
        """Return the log Bayes factor for a link between the letters around a gap."""
        gaps = self.training.gaps
        outcomes, weights = gaps.outcomes, gaps.weights
        counts = Counts.from_rows(gaps.words[:1], outcomes, weights)
        return float(np.diff(flat_evidences(counts, 1))[0])

    def marginals(self, gaps: Gaps, n_blanks: Array, endings: Array) -> BetaMarginals:
        """Match a Dirichlet to the spread of a Bayesian bootstrap (Rubin, 1981)."""
        proba = self.probabilities(gaps, n_blanks, endings)
        squares = np.zeros(proba.shape)
        rng = np.random.default_rng(0)
        for weights in self._bootstrap_weights:
            posterior = GapPosterior(*self._resampled(rng), weights)
            replicate = posterior.probabilities(gaps, n_blanks, endings)
            squares += np.square(replicate - proba) * _VARIANCE_FACTOR / _N_REPLICATES

        # A share of mass M has the variance p (1 - p) / (M + 1). No bootstrap shows a
        # step that never came, so M is at most the rows that there are.
        most = self.training.counts.weights.sum() + proba.shape[1]
        mass = np.clip(proba * (1 - proba) / np.maximum(squares, 1e-300) - 1, 1, most)
        return BetaMarginals(np.maximum(proba, 1e-300) * mass, mass)

    def _resampled(self, rng: np.random.Generator) -> tuple[Training, SuffixPosterior]:
        gaps, counts = self.training.gaps, self.model.counts
        gaps = replace(gaps, weights=_drawn(gaps.weights, rng))
        counts = replace(counts, weights=_drawn(counts.weights, rng))
        return replace(self.training, gaps=gaps), self.model.with_counts(counts)

    def _weights_of(self, lengths: Array) -> Array:
        return self.weights.take(lengths, axis=0, mode="clip")

    def _step(self, words: Array) -> Array:
        """Return the probability of each letter, which may not be what y is."""
        if (table := self._own_steps) is not None:
            return table.probabilities(words[:1])

        proba = self.model.probabilities(words)
        if self.training.paired_counts.has_own_labels:
            return proba
        proba = proba[:, self.training.paired_counts.classes_of_letters[:-2]] + 1e-200
        return proba / proba.sum(axis=1, keepdims=True)

    def _letter_after_closure(
        self, last: Array, lengths: Array, letters: Array
    ) -> Array:
        if self._own_steps is not None:
            return self._step(np.full((1, 1), GAP))[0, letters]
        classes = self.training.paired_counts.classes_of_letters[letters]
        return self.after_closure(last, lengths)[range(len(last)), classes]

    @cached_property
    def _own_steps(self) -> WordPosterior | None:
        """If y is another outcome, only the last two lags show how letters follow."""
        counts, pairs = self.training.paired_counts, self.training.lag_pairs
        if is_next_letter(counts, pairs):
            return None
        if pairs is None:
            pairs = Counts.from_rows(NO_LETTERS.reshape(1, 0), NO_LETTERS)
        return _smoothed(pairs.relabel(counts.letters, counts.letters))

    @cached_property
    def _usual(self) -> Array:
        return usual_shares(self.training.counts)

    @cached_property
    def _words(self) -> Coded:
        letters = self.training.counts.letters
        return Coded(self.training.gaps.words.codes_in(letters), letters)

    @cached_property
    def _closures(self) -> Closures:
        gaps = self.training.gaps
        outcomes = gaps.outcomes.codes_in(self.training.counts.classes)
        last = self._words.codes[0]
        return Closures(last, gaps.lengths, outcomes, gaps.weights, self._usual)


def _drawn(weights: Array, rng: np.random.Generator) -> Array:
    """Draw the total of each cell's exponential weights, which must not be 0."""
    return np.maximum(rng.gamma(weights), 1e-3 * weights)


def usual_shares(counts: Counts) -> Array:
    totals = counts.class_totals + 1.0
    return totals / totals.sum()


def _smoothed(counts: Counts) -> WordPosterior:
    """Shrink each word by two rows of the usual shares, as ``alpha=1`` does for two."""
    return WordPosterior(counts, 2 * usual_shares(counts), "mean")
