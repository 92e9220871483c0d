"""The word model, adjusted for what looks like memory."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._adjusted.clock import Moments, check_season
from .._adjusted.fitting import MAX_JOINT_UNKNOWNS, fit_adjusted
from .._adjusted.model import Circumstances
from .._adjusted.problem import contrasts, softmax_and_logs
from .._arrays import number_keys, row_blocks
from .._counts.counts import Counts
from .._counts.training import (
    ReadingSettings,
    Rows,
    read_training_rows,
    train_on_rows,
    train_on_sequences,
)
from .._counts.words import known_suffixes
from .._input.alphabet import MISSING
from .._input.coding import Coded, Values
from .._input.groups import find_groups, number_groups
from .._input.reading import read_sequences
from .._input.rows import Histories, find_columns, read_outcomes
from .._messages import Advice, quote, warn
from .._parameters import check_flag, check_probability, check_word_length
from .._posterior.predictor import settle_ties
from .._posterior.spread import LogitNormalSpread, equal_tailed
from .._posterior.word_length import DefaultCandidates
from .._summary.adjusted import summarize_adjusted, typical_transitions
from .._summary.summary import Summary
from .._summary.transitions import Transitions
from .._typing import Array
from .letter_classifier import LetterClassifier
from .settings import reading_settings
from .side_columns import SideColumns, covariate_columns, named_covariates


class AdjustedDeBruijnClassifier(LetterClassifier):
    """Predict the next letter, allowing for groups, seasons, drift and covariates.

    Unequal groups and changing rates look like memory. This model gives each its own
    term, so that the words are left with the memory alone::

        log-odds of the next letter = word + covariates + group + season + drift

    The sizes of the group, season and drift terms are learnt from the evidence, so
    they vanish if the data show none. With no terms it has the evidence and the
    estimates of :class:`DeBruijnClassifier`. K is the number of classes.

    Parameters
    ----------
    word_length : int, default=2
        How many of the latest letters count.
    covariates : list of str or int, default=None
        The columns of ``X`` that are covariates, by name or position. They may be
        numbers or categories, unscaled, with missing values.
    group : str, int or list of them, default=None
        The column or columns of ``X`` that say which sequence a row is in.
    time : str or int, default=None
        The column of ``X`` that holds each row's time, as numbers or dates. All the
        columns that are not named here or above are the lags.
    season : "auto", None or list of float, default="auto"
        "auto" takes the yearly, weekly and daily cycles that the dates span at least
        twice. A list gives periods in steps, where a step is the median spacing.
    drift : bool, default=True
        Whether the rates may change smoothly with time.
    alphabet : array-like, default=None
        All the classes, including any that the training data may lack.
    lag_order : {"oldest_first", "newest_first"}, default="oldest_first"
        The order of the lag columns of ``X``.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The sorted labels of ``y``, or of `alphabet`.
    log_evidence_ : float
        The log marginal likelihood at the best scales. Each group's effect is
        integrated out by quadrature, and the other effects by Laplace's method. On
        small cases it is within about 0.1 of numerical integration.
    words_ : ndarray of shape (n_words, word_length)
        The complete words seen, oldest letter first, in lexicographic order.
    transition_probabilities_ : ndarray of shape (n_words, K)
        The chances after each word, for a typical group, time and covariates.
    coef_ : ndarray of shape (n_numeric,) or (K, n_numeric)
        For two classes, the log-odds ratio of the second for one unit of each numeric
        covariate. For more, each class's slope; a column sums to zero.
    groups_ : ndarray of shape (n_groups,)
        The sorted labels of the groups.
    group_effects_ : ndarray of shape (n_groups,) or (n_groups, K)
        What each group adds to the log-odds, on the same terms as `coef_`.
    group_scale_ : float
        The standard deviation of the groups' effects on a log-odds.
    n_features_in_ : int
        The number of columns of ``X``. Not set by :meth:`fit_sequence`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of those columns, if they are all strings.

    See Also
    --------
    WordLengthSelector : Chooses `word_length` for this model too.

    Examples
    --------
    Forty shooters differ in skill, but have no memory.

    >>> import numpy as np
    >>> from sklearn_dbp import AdjustedDeBruijnClassifier, WordLengthSelector
    >>> skill = np.linspace(0.3, 0.7, 40)[:, None]
    >>> hits = np.random.default_rng(0).random((40, 500)) < skill
    >>> selector = WordLengthSelector(AdjustedDeBruijnClassifier()).fit_sequence(hits)
    >>> selector.best_word_length_
    0
    >>> round(selector.best_estimator_.group_scale_, 1)
    0.5
    """

    def __init__(
        self,
        word_length: int = 2,
        *,
        covariates: Any = None,
        group: Any = None,
        time: Any = None,
        season: Any = "auto",
        drift: bool = True,
        alphabet: Any = None,
        lag_order: str = "oldest_first",
    ) -> None:
        self.word_length = word_length
        self.covariates = covariates
        self.group = group
        self.time = time
        self.season = season
        self.drift = drift
        self.alphabet = alphabet
        self.lag_order = lag_order

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to histories, their circumstances, and the letters that followed.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The lags, and any columns that `covariates`, `group` and `time` name. With
            no `time` there is no drift, as the rows may be in any order.
        y : array-like of shape (n_samples,)
            The letter that followed each history.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 3 equals three copies of the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            if y is None:  # said first, as X is then likely to be a sequence
                read_outcomes(y)
            frame, settings = self._read_training_frame(X), self.__dbp_reading__()
            depth, self._columns = check_word_length(self.word_length), self._named()
            periods = check_season(self.season)
            if self.time is None and periods is not None and len(periods):
                raise ValueError(
                    f"season={self.season!r} needs times. Name their column in time=, "
                    "or call fit_sequence."
                )
            histories = settings.histories(frame)
            rows = read_training_rows(histories, y, sample_weight, depth, settings)
            self._training = train_on_rows(rows, settings)
            covariates, groups, moments = self._columns.read(frame)
            numbered = None if groups is None else number_groups(groups)
            self._fit_rows(rows, covariates, numbered, moments)
        return self

    def fit_sequence(
        self,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        covariates: Any = None,
        missing: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Fit to one sequence or many, adjusting for whatever is given.

        The model then predicts from bare histories, for a typical group at the latest
        level. If `covariates`, `groups` or `time` had names, it also reads the columns
        of ``X`` with those names. The covariates must be there.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`make_lags` takes. Each of a list or
            table of sequences is a group.
        time : array-like of integers or dates, default=None
            The time of each letter. By default, its place in its sequence.
        step : "auto", None, int, timedelta or str, default="auto"
            The spacing of `time`. None only sorts.
        groups : array-like, default=None
            The sequence that each letter belongs to: one column, or several.
        covariates : array-like of shape (n_letters,) or (n_letters, n), default=None
            What was known before each letter came.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.
        sample_weight : array-like, default=None
            Frequencies: one for each letter or, for a list or table of sequences, one
            for each sequence. Each copy of a sequence is a group of its own.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._all_or_nothing():
            settings = self.__dbp_reading__()
            depth = check_word_length(self.word_length)
            self._expect_columns_of(None)
            sequences = read_sequences(
                sequence, time, step, groups, missing, sample_weight
            )
            columns = covariate_columns(covariates, sequences)
            self._training = train_on_sequences(sequences, depth, settings)
            self._columns = self._named().matching(columns, sequences)

            windows = sequences.letters.windows(depth)
            rows = Rows(windows[1:], windows[0], sequences.letters.weights, None)
            values = {
                name: sequences.in_reading_order(each)
                for name, each in named_covariates(columns).items()
            }
            if sequences.times is None:
                moments = Moments(sequences.positions().astype(np.float64))
            else:
                moments = Moments.of(sequences.times)
            members = None
            if sequences.groups is not None:
                labels, numbers = number_groups(sequences.groups)
                members = labels, sequences.in_reading_order(numbers)
            elif sequences.many:
                members = sequences.names(), sequences.numbers()
            self._fit_rows(rows, values, members, moments, sequences.copies)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the chance of each letter coming next.

        An unseen group is taken as typical, and a future time at the latest level. An
        unseen word takes the average of the words that end as it does.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The columns that the model was fitted on.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        suffixes, circumstances = self._read_rows(X)
        self._require_room(suffixes.shape[1])
        chances = np.empty((suffixes.shape[1], len(self.classes_)))
        for rows in row_blocks(len(chances), 4 * chances.shape[1] ** 2):
            chances[rows] = self._posterior.probabilities(
                suffixes[:, rows], circumstances[rows]
            )
        return settle_ties(chances)

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95
    ) -> tuple[Array, Array]:
        """Return credible intervals for the chances that :meth:`predict_proba` gives.

        They take the posterior of each log-odds as normal, and the scales as known.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The columns that the model was fitted on.
        confidence_level : float, default=0.95
            The posterior probability that each interval holds.

        Returns
        -------
        low, high : ndarray of shape (n_samples, n_classes)
            The ends of the equal-tailed intervals.
        """
        level = check_probability(confidence_level, "confidence_level")
        return equal_tailed(self.__dbp_spread__(X), level)

    def summary(self) -> Summary:
        """Tabulate the estimates with 95% intervals, and the evidence for each term.

        Returns
        -------
        Summary
            A table that prints as text and shows as HTML in a notebook. Its
            ``to_frame()`` gives every row as numbers.
        """
        check_is_fitted(self)
        return summarize_adjusted(
            self._posterior,
            self._slope_rows,
            self._reports,
            self.log_evidence_,
            self._training.letter_order,
        )

    def __dbp_reading__(self) -> ReadingSettings:
        check_flag(self.drift, "drift")
        check_season(self.season)
        settings = reading_settings(self.alphabet, self.lag_order)
        return replace(settings, other_columns=self._named().all)

    def __dbp_candidates__(self, counts: Counts) -> DefaultCandidates:
        longest = DefaultCandidates.for_counts(counts).longest
        # Leave room for the other terms among the effects that are solved together.
        most = 0.75 * MAX_JOINT_UNKNOWNS / max(len(counts.classes) - 1, 1)
        while longest and counts.levels[longest].cells.n_contexts > most:
            longest -= 1
        return DefaultCandidates(longest, patience=2)

    def __dbp_transitions__(self, level: float = 0.95) -> Transitions:
        return typical_transitions(self._posterior, self._training.letter_order, level)

    def __dbp_adjustments__(self) -> set[str]:
        clock = self._posterior.adjustments.clock
        has = {
            "groups": self._posterior.n_groups > 0,
            "drift": clock is not None and len(clock.knots) > 0,
            "season": clock is not None and len(clock.cycles) > 0,
        }
        return {name for name, is_there in has.items() if is_there}

    def __dbp_spread__(self, X: Any) -> LogitNormalSpread:
        suffixes, circumstances = self._read_rows(X)
        self._require_room(suffixes.shape[1], n_arrays=6)
        means, deviations = np.empty((2, suffixes.shape[1], len(self.classes_)))
        for rows in row_blocks(len(means), 4 * means.shape[1] ** 2):
            means[rows], deviations[rows] = self._posterior.log_odds(
                suffixes[:, rows], circumstances[rows]
            )
        return LogitNormalSpread(means, deviations)

    def _named(self) -> SideColumns:
        return SideColumns.check(self.covariates, self.group, self.time)

    def _fit_rows(
        self,
        rows: Rows,
        covariates: dict[str, Values],
        groups: tuple[Array, Array] | None,
        moments: Moments | None,
        copies: Array | None = None,
    ) -> None:
        counts = self._training.counts
        self.classes_ = counts.classes
        self._warn_of_no_words(counts.depth)
        outcomes = rows.outcomes.codes_in(counts.classes)
        weights = np.ones(len(outcomes)) if rows.weights is None else rows.weights
        used = np.flatnonzero((outcomes != MISSING) & (weights > 0))
        circumstances = Circumstances(list(covariates.values()), None, moments)[used]
        self.groups_, present = np.empty(0, dtype=object), np.empty(0, dtype=np.intp)
        if groups is not None:
            present, numbers = number_keys(groups[1][used], len(groups[0]))
            self.groups_ = groups[0][present]
            circumstances = replace(circumstances, groups=numbers)
        lags = Coded(known_suffixes(rows.lags.codes[:, used]), rows.lags.labels)
        fit = fit_adjusted(
            counts,
            lags.codes_in(counts.letters),
            outcomes[used],
            weights[used],
            circumstances,
            list(covariates),
            np.ones(len(present)) if copies is None else copies[present],
            self.season,
            self.drift,
        )
        if not fit.solution.converged:
            warn(
                f"The adjusted fit at word length {counts.depth} did not converge, so "
                "its evidence and estimates may be off. Use a shorter word, or leave "
                "out covariates that repeat others.",
                ConvergenceWarning,
            )
        self._posterior = posterior = fit.posterior
        self._slope_rows, self._reports = fit.slope_rows(), fit.reports()
        self.log_evidence_ = fit.solution.log_evidence
        self.words_ = counts.word_labels(counts.word_rows)
        word_effects = posterior.word_effects[counts.word_rows]
        self.transition_probabilities_ = softmax_and_logs(word_effects)[0].T
        spreads = [
            x.spread for x in posterior.adjustments.covariates if x.levels is None
        ]
        slopes = posterior.unknowns[self._slope_rows] / np.array(spreads)[:, None]
        self.coef_ = _as_log_odds(slopes).T
        effects = np.zeros((len(self.groups_), len(self.classes_) - 1))
        effects[: posterior.n_groups] = posterior.unknowns[: posterior.n_groups]
        self.group_effects_, self.group_scale_ = _as_log_odds(effects), fit.group_scale

    def _read_rows(self, X: Any) -> tuple[Array, Circumstances]:
        check_is_fitted(self)
        counts, newest_first = self._training.counts, self._training.newest_first
        frame, columns = self._read_frame(X, newest_first), self._columns
        if not hasattr(self, "n_features_in_"):
            columns = columns.those_in(frame)
        names = [each.name for each in self._posterior.adjustments.covariates]
        if len(columns.covariates) != len(names):
            raise ValueError(
                f"X must hold the covariates {quote(names)}, but they had no names to "
                "find them by. Fit on a data frame of them, or give their positions in "
                "X, as in AdjustedDeBruijnClassifier(covariates=[-1])."
            )
        histories = Histories(
            frame, newest_first, Advice(), find_columns(frame, columns.all)
        )
        if not hasattr(self, "n_features_in_"):
            histories.check_order(counts.depth)
        covariates, groups, moments = columns.read(frame)
        known = None
        if groups is not None and self._posterior.n_groups:
            known = find_groups(groups, self.groups_)
        suffixes = known_suffixes(histories.coded_in(counts.letters, counts.depth))
        return suffixes, Circumstances(list(covariates.values()), known, moments)


def _as_log_odds(effects: Array) -> Array:
    """Give the second letter's log-odds if there are two, or else each letter's."""
    n_classes = effects.shape[1] + 1
    return effects[:, 0] if n_classes == 2 else effects @ contrasts(n_classes).T
