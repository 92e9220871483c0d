"""Walk forward with running counts in place of refits."""

from typing import Any

import numpy as np

from .._counts.training import ReadingSettings, read_training_rows
from .._counts.words import known_lengths, known_suffixes
from .._input.alphabet import MISSING, positions
from .._input.coding import Coded
from .._input.column import Frame
from .._input.rows import warn_of_unknown_letters
from .._limits import require_memory
from .._messages import Advice
from .._posterior.dirichlet import FlatPrior, point_estimates, prior_counts
from .._posterior.running import RunningCounts
from .._posterior.word_length import ChoiceRule, longest_default_length
from .._typing import Array


class Walk:
    """The last rows of ``X``, each to be predicted from the rows before its cutoff."""

    def __init__(
        self,
        frame: Frame,
        y: Any,
        cutoffs: Array,
        depth: int,
        settings: ReadingSettings,
        prior: FlatPrior,
    ) -> None:
        require_memory(
            100 * len(frame) * depth,
            f"Walking forward over {len(frame):,} rows with words of up to {depth:,} "
            "letters",
            "Use shorter words, or fewer rows.",
        )
        rows = read_training_rows(settings.histories(frame), y, None, depth, settings)
        declared, self.prior = settings.alphabet, prior
        self.classes = rows.outcomes.labels if declared is None else declared
        lags = Coded(known_suffixes(rows.lags.codes), rows.lags.labels).compact()
        among_classes = positions(lags.labels, self.classes) != MISSING
        self.letters = self.classes if among_classes.all() else lags.labels
        suffixes = lags.codes_in(self.letters)
        self.running = RunningCounts(
            suffixes,
            rows.outcomes.codes_in(self.classes),
            len(self.letters),
            len(self.classes),
            cutoffs,
        )
        self.suffixes = suffixes[:, -len(cutoffs) :]
        if not among_classes.all():
            self.suffixes = _hide_unseen_letters(
                lags, among_classes, cutoffs, settings.advice
            )

    def _alpha(self, length: int) -> Array:
        return self.prior.pseudo_counts(self.letters, self.classes, length)

    def weigh(self, rule: ChoiceRule) -> tuple[Array, Array, Array]:
        """Return the candidates and, for each row, their posterior and the best."""
        lengths, allowed = rule.lengths, np.array(True)
        if lengths is None:
            longest = longest_default_length(
                self.running.n_complete_words(), self.running.cutoffs[:, None]
            )
            lengths = np.arange(longest.max() + 1)
            allowed = lengths <= longest[:, None]
        scores = self.running.scores(lengths, [self._alpha(m) for m in lengths])
        return lengths, *rule.weigh(lengths, scores, allowed)

    def predict(self, lengths: Array, weights: Array) -> tuple[Array, Array]:
        """Average the `lengths` by each row's `weights`. Return the classes too."""
        usable = known_lengths(self.suffixes)
        observed, result = np.zeros((2, len(usable), len(self.classes)))
        for length in range(lengths.max() + 1):
            # A row whose known suffix is shorter keeps the counts of that suffix.
            reached = usable >= length
            observed[reached] = self.running.following(length)[reached]
            for weight in weights.T[lengths == length]:
                words = self.suffixes[:length]
                alpha = prior_counts(self._alpha(length), words, len(self.letters))
                estimates = point_estimates(observed, alpha, self.prior.estimate)
                result += weight[:, None] * estimates
        return result, self.classes


def _hide_unseen_letters(
    lags: Coded, among_classes: Array, cutoffs: Array, advice: Advice
) -> Array:
    """Return the predicted rows' suffixes, up to any letter a refit would not know.

    The classes are the letters until ``X`` shows another one. From then on, only
    those seen in ``X`` are.
    """
    first_row = np.full(len(lags.labels) + 1, lags.shape[1])
    np.minimum.at(
        first_row, lags.codes, np.broadcast_to(np.arange(lags.shape[1]), lags.shape)
    )
    predicted = lags.codes[:, -len(cutoffs) :]
    has_own_letters = first_row[:-1][~among_classes].min() < cutoffs
    known = np.where(
        has_own_letters, first_row[predicted] < cutoffs, among_classes[predicted]
    )
    unseen = predicted[~known & (predicted != MISSING)]
    warn_of_unknown_letters(
        lags.labels[np.unique(unseen)], lags.labels[first_row[:-1] < cutoffs[0]], advice
    )
    return known_suffixes(np.where(known, predicted, MISSING))
