"""Walk forward with running counts in place of refits."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._counts.rows import Rows
from .._counts.words import known_lengths, known_suffixes
from .._input.alphabet import MISSING, positions
from .._input.coding import Coded
from .._input.diagnostics import check_outcomes, warn_of_doubtful_labels
from .._input.tables import read_rows, warn_of_unknown_letters
from .._limits import require_memory
from .._messages import Advice
from .._parameters import is_auto
from .._posterior.dirichlet import point_estimates, prior_counts
from .._posterior.running import RunningCounts
from .._posterior.word_length import ChoiceRule, longest_default_length
from .classifier import DeBruijnClassifier
from .lag_estimator import overrides
from .letter_classifier import LetterClassifier
from .selector import WordLengthSelector, template_of


def declare_classes(estimator: Any, labels: Array) -> None:
    """Give one of our classifiers these labels as its alphabet, unless it has one."""
    # Other meta-estimators than a pipeline may recode y, so they are left alone.
    while hasattr(estimator, "steps"):
        estimator = estimator.steps[-1][1]
    if isinstance(estimator, WordLengthSelector):
        estimator.estimator = template_of(estimator)
        estimator = estimator.estimator
    if isinstance(estimator, LetterClassifier) and "alphabet" in estimator.get_params():
        settings = estimator._reading_settings()
        if settings.alphabet is None:
            # Declaring the labels silences these checks in fit.
            check_outcomes(labels, None, "y", settings.advice)
            warn_of_doubtful_labels(labels, settings.advice)
            estimator.set_params(alphabet=labels)


def walk_without_refits(
    estimator: Any, X: Any, y: Array, cutoffs: Array
) -> tuple[Array, Array] | None:
    """Return the chances and their classes, or None if running counts cannot."""
    selects = isinstance(estimator, WordLengthSelector)
    model = template_of(estimator) if selects else estimator
    if not isinstance(model, DeBruijnClassifier) or is_auto(model.alpha):
        return None
    if any(
        overrides(x, "fit", "predict_proba", "_estimate") for x in (estimator, model)
    ):
        return None
    frame, settings = read_rows(X), estimator._reading_settings()
    depth = estimator._depth(frame.shape[1])
    require_memory(
        100 * len(frame) * depth,
        f"Walking forward over {len(frame):,} rows with words of up to {depth:,} "
        "letters",
        "Use shorter words, or fewer rows.",
    )
    rows = Rows.of_table(settings.histories(frame), y, None, depth, settings)
    classes = rows.outcomes.labels if settings.alphabet is None else settings.alphabet
    walk = _Walk(rows, classes, cutoffs, model._prior(), settings.advice)
    if not selects:
        return walk.predict(np.array([depth]), np.ones((len(cutoffs), 1))), classes
    lengths, posterior, best = walk.weigh(estimator._rule())
    weights = posterior if estimator.average else np.eye(len(lengths))[best]
    return walk.predict(lengths, weights), classes


class _Walk:
    """The last rows, each to be predicted from the rows before its cutoff."""

    def __init__(
        self, rows: Rows, classes: Array, cutoffs: Array, prior: Any, advice: Advice
    ) -> None:
        self.classes, self.prior, lags = classes, prior, rows.suffixes.compact()
        among_classes = positions(lags.labels, classes) != MISSING
        self.letters = classes if among_classes.all() else lags.labels
        self.running = RunningCounts(rows.recoded(self.letters, classes), cutoffs)
        self.suffixes = self.running.suffixes[:, -len(cutoffs) :]
        if not among_classes.all():
            self.suffixes = _hide_unseen_letters(lags, among_classes, cutoffs, advice)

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

    def predict(self, lengths: Array, weights: Array) -> Array:
        """Average the `lengths` by each row's `weights`."""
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
        return result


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
