"""The adjusted model's scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.data import Data
from .._counts.rows import NO_EXOG, Exogenous
from .._diagnostics.diagnosis import Diagnosis, Selection
from .._estimators.exogenous import ExogenousMixin
from .._estimators.letter_classifier import LetterClassifier
from .._forecasting.forecaster import Forecaster, TimesAhead
from .._forecasting.gaps import EndedInGaps, with_hidden_gaps
from .._forecasting.predictor import Predictor
from .._input.groups import find_groups
from .._input.readers.column import Frame
from .._input.sequences import Sequences
from .._input.settings import ReadingSettings
from .._input.tables import Histories, find_columns
from .._input.time.index import TimeCoordinates
from .._messages import quote, warn
from .._parameters import check_flag
from .._posterior.gaps.posterior import GapPosterior
from .._posterior.word_length import DefaultCandidates, flat_evidences
from .._process.process import DeBruijnProcess
from .._summary.summary import Summary
from .._summary.transitions import Transitions
from . import constants
from .data.columns import SideColumns
from .data.dataset import Dataset
from .data.season_check import warn_of_miscounted_seasons
from .inference.cost import most_words, most_words_advised
from .inference.design import Design
from .inference.fitting import Fit, fit_length
from .inference.objective import softmax_and_logs
from .inference.posterior import AdjustedPosterior
from .prediction.dynamic import DynamicPredictor
from .prediction.future import FutureExog
from .prediction.timing import Timing
from .results.doubts import diagnose
from .results.effects import (
    Effect,
    class_order,
    find_effects,
    letter_basis,
    mean_slopes,
)
from .results.reports import report_terms
from .results.summary import (
    approximations,
    summarize_adjusted,
    summarize_effects,
    typical_transitions,
)
from .terms.time_basis import check_season

_RECENT_LETTERS = (
    "Recent letters still matter beyond the word: the model kept running shares, which "
    "follow each sequence's recent rates. best_estimator_.summary() gives their size."
)


class AdjustedDeBruijnClassifier(ExogenousMixin, LetterClassifier):
    """Predict the next letter, allowing for groups, seasons, drift and covariates.

    This is a Bayesian multinomial logistic mixed model with lagged outcomes. Unequal
    groups and changing rates can look like memory to a Markov chain. Here each has a
    term of its own, so that the words, or contexts, explain only the memory::

        log-odds of the next letter = word + covariates + group + season + drift
                                      + running shares

    The groups have random intercepts, which may be correlated across the letters. A new
    group's are inferred from the lags in its own row. The running shares are
    exponentially weighted frequencies of the recent letters, which track a locally
    varying rate. The variances of the group, season and drift terms are estimated, so a
    term vanishes if the data do not show it. The words share a tendency to repeat the
    last known letter, so that stickiness and gaps do not pass for unequal groups. K is
    the number of classes.

    Parameters
    ----------
    word_length : int, default=2
        The Markov order: how many of the latest letters the next one depends on.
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
        twice or, in undated steps, the cycles that a periodogram shows. A list gives
        periods in steps.
    drift : bool, default=True
        Whether the rates may change with time. This adds a smooth drift that all groups
        share, and the running shares of each sequence.
    alphabet : array-like, default=None
        All the classes, including any that the training data may lack.
    lag_order : {"oldest_first", "newest_first"}, default="oldest_first"
        The order of the lag columns of ``X``.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The sorted labels of ``y``, or of `alphabet`.
    log_evidence_ : float
        The log marginal likelihood at the estimated variances, by Laplace's method.
        The intercepts of small groups are integrated out by quadrature where that is
        affordable. :meth:`summary` says if a coarser approximation was needed.
    words_ : ndarray of shape (n_words, word_length)
        The complete words seen, oldest letter first, in lexicographic order.
    transition_probabilities_ : ndarray of shape (n_words, K)
        The probabilities after each word, for a typical group, time and covariates.
    coef_ : ndarray of shape (n_numeric,) or (K, n_numeric)
        For two classes, the log-odds ratio of the second for one unit of each numeric
        covariate. For more, each class's slope; a column sums to zero.
    groups_ : ndarray of shape (n_groups,)
        The sorted labels of the groups.
    group_effects_ : ndarray of shape (n_groups,) or (n_groups, K)
        The random intercepts, on the same log-odds scale as `coef_`.
    group_scale_ : float
        The overall size of the random intercepts: the root mean square, over all pairs
        of classes, of the standard deviation of their log-odds.
    group_covariance_ : ndarray of shape (1, 1) or (K, K)
        The estimated covariance of the random intercepts, on the scale of
        `group_effects_`. For more than two classes, each row sums to zero. For more
        than 12, all pairs of classes have the same variance.
    n_features_in_ : int
        The number of columns of ``X``. Not set by :meth:`fit_sequence`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of those columns, if they are all strings.

    See Also
    --------
    WordLengthSelector : Chooses `word_length` for this model too.

    Notes
    -----
    A word's probabilities have a uniform prior around the shared repeat effect, and
    the slopes have Student's t. Every other effect has a normal one, whose variance
    maximises the evidence [1]_. The evidence integrates the effects out by Laplace's
    method [2]_. A new group's prediction integrates its intercepts out, given its
    history [3]_.

    References
    ----------
    .. [1] D. J. C. MacKay (1992), "Bayesian Interpolation", Neural Computation 4(3),
       415-447.
    .. [2] R. E. Kass and A. E. Raftery (1995), "Bayes Factors", Journal of the American
       Statistical Association 90(430), 773-795.
    .. [3] D. Rizopoulos (2011), "Dynamic Predictions and Prospective Accuracy in Joint
       Models for Longitudinal and Time-to-Event Data", Biometrics 67(3), 819-829.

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

    _posterior: AdjustedPosterior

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

    @property
    def group_covariance_(self) -> Array:
        check_is_fitted(self)
        basis = letter_basis(len(self.classes_))
        return basis @ self._posterior.group_covariance @ basis.T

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

        The model then predicts from bare histories, each as that of a new group. If
        `covariates`, `groups` or `time` had names, it also reads the columns of ``X``
        with those names, and a column of dates needs none. The covariates must be
        there.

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
            What was known before each letter came, or a row for each sequence.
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
        return self._fit_sequences(
            sequence,
            time=time,
            step=step,
            groups=groups,
            covariates=covariates,
            missing=missing,
            sample_weight=sample_weight,
        )

    def to_process(
        self,
        *,
        absorbing: Any = None,
        time: Any = None,
        group: Any = None,
        covariates: Any = None,
    ) -> DeBruijnProcess:
        """Return the process for a fixed time, group and covariates.

        Its table has the probabilities after each word. Any running shares see only
        that word, so the process lacks the long spells of high or low rates that they
        can give.

        Parameters
        ----------
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.
        time : time, default=None
            The time to hold. By default, the drift has its latest level, and the season
            is averaged over the times at which each word came in training. After many
            sequences with no times, so is the drift.
        group : label, default=None
            One of the fitted groups. By default, a typical one.
        covariates : mapping or data frame of one row, default=None
            A value of each covariate. Required if there are any.

        Returns
        -------
        DeBruijnProcess
            The process over ``classes_``.
        """
        check_is_fitted(self)
        return self._process_at(
            self._posterior.counts.depth,
            absorbing,
            time=time,
            group=group,
            covariates=covariates,
        )

    def effects(self) -> Summary:
        """Tabulate what each covariate, group, season and drift adds to the log-odds.

        Returns
        -------
        Summary
            A row with a 95% interval for each slope, category and group, and for points
            along each season and the drift. Its ``to_frame()`` gives every row.
        """
        check_is_fitted(self)
        return summarize_effects(*self._effects(), self._posterior)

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
            self._reports,
            self.log_evidence_,
            self._training.letter_order,
        )

    def _reading_settings(self) -> ReadingSettings:
        check_flag(self.drift, "drift")
        check_season(self.season)
        columns = SideColumns.check(self.covariates, self.group, self.time)
        settings = super()._reading_settings()

        # Even at m=0 a history tells of its group, so its letters must be paired.
        return replace(settings, other_columns=columns.all, fewest_lags=1)

    def _read_details(self, data: Data) -> Dataset:
        columns = SideColumns.check(self.covariates, self.group, self.time)
        counts = data.training.counts
        n_lags = constants.MOST_LAGS if self.drift else 0
        periods = check_season(self.season)

        if data.sequences is not None and data.call is not None:
            given = data.call.options["covariates"]
            dataset = Dataset.from_sequences(
                data.sequences, given, columns, counts, n_lags
            )
        else:
            assert data.frame is not None
            assert data.table is not None
            histories = self._reading_settings().histories(data.frame).by_names()
            dataset = Dataset.from_table(
                histories, data.table, columns, counts, n_lags, periods
            )

        if periods is not None and len(periods):
            if dataset.time_index is None:
                raise ValueError(
                    f"season={self.season!r} needs times. Name their column in time=, "
                    "or call fit_sequence."
                )
            warn_of_miscounted_seasons(dataset.rows, dataset.time_index, periods)
        return dataset

    def _diagnose(self, selection: Selection) -> Diagnosis:
        return diagnose(self, self._posterior, self._reports, selection)

    def _caveats(self) -> list[str]:
        caveats = approximations(self._posterior)
        if self._posterior.running_shares is not None:
            caveats.insert(0, _RECENT_LETTERS)
        return caveats

    def _default_candidates(self, counts: Counts) -> DefaultCandidates:
        usual = DefaultCandidates.for_counts(counts).longest
        width = len(counts.classes) - 1
        n_words = np.array([level.cells.n_contexts for level in counts.levels[1:]])

        longest = min(usual, int((n_words <= most_words(width)).sum()))
        affordable = int((n_words <= most_words_advised(width)).sum())
        return DefaultCandidates(
            longest=longest,
            unadjusted=flat_evidences(counts, usual),
            is_cut_by_size=longest < usual,
            longest_affordable=min(longest + 2, affordable),
        )

    def _transitions(self, level: float = 0.95) -> Transitions:
        return typical_transitions(self._posterior, self._training.letter_order, level)

    def _effects(self, for_drawing: bool = False) -> tuple[list[Effect], Array]:
        """Return the effects, and the classes in the order of their columns."""
        orders = self._training.letter_order, self._columns.level_orders
        effects = find_effects(self._posterior, self.groups_, *orders, for_drawing)
        return effects, self.classes_[class_order(self.classes_, orders[0])]

    def _sample_typical(self, uniforms: Array, like: Sequences) -> tuple[Array, bool]:
        """A season makes long runs, so go through the given times again and again."""
        timing = self._timing()
        time = None if timing is None else timing.for_sequences(like, None)
        is_timed = time is not None and bool(np.isfinite(time.elapsed).all())

        if is_timed:
            posterior = self._posterior.typical_but_for_time()
            ahead = Exogenous(time=time)[_cover(len(like), uniforms.shape[1])]
        else:
            posterior = self._posterior.typical()
            ahead = NO_EXOG

        forecaster = Forecaster(posterior, self._training, self._advice)
        return forecaster.sample_from_start(uniforms, ahead), is_timed

    def _future_exog(self) -> FutureExog:
        return FutureExog(self._posterior.adjustments, self.groups_, self._timing())

    def _timing(self) -> Timing | None:
        if (time_basis := self._posterior.adjustments.time_basis) is None:
            return None

        return Timing(time_basis.index, self._columns.zone)

    def _row_predictor(self) -> Predictor:
        posterior = self._posterior

        given = with_hidden_gaps(posterior, self._training)
        if (term := posterior.gap_term) is not None:
            given = EndedInGaps(given, term.posterior, self._training.endings.final)
        if posterior.n_groups == 0:
            return given
        return DynamicPredictor(given, posterior, self._training.starts)

    def _fit_data(self, data: Data) -> Self:
        data = data.shorten(self.word_length)
        design = self._design(data)
        self._adopt(data, design, fit_length(design, data.training.split_counts))
        self._conclude(is_chosen=True)
        return self

    def _fit_lengths(self, data: Data, lengths: Array, like: Any) -> Iterator[Self]:
        design = self._design(data.shorten(int(lengths.max())))
        fit = None
        for model in self._copies(lengths, like):
            shorter = data.shorten(model.word_length)
            fit = fit_length(design, shorter.training.split_counts, earlier=fit)
            yield model._adopt(shorter, design, fit)

    def _design(self, data: Data) -> Design:
        dataset = data.details
        return Design(
            counts=data.training.split_counts,
            rows=dataset.rows,
            group_copies=dataset.group_copies,
            time_index=dataset.time_index,
            season=self.season,
            drift=self.drift,
            after_gaps=GapPosterior.of_first_order(data.training),
            has_repeats=True,
        )

    def _adopt(self, data: Data, design: Design, fit: Fit) -> Self:
        """Set the fitted attributes, but leave the summary's work to `_conclude`."""
        posterior = fit.posterior
        counts = posterior.counts
        if not fit.solution.converged:
            warn(
                f"The adjusted fit at word length {counts.depth} did not converge, so "
                "its evidence and estimates may be off. Use a shorter word, or leave "
                "out covariates that repeat others.",
                ConvergenceWarning,
            )

        self._training = data.training
        self._columns = data.details.columns
        self._posterior = posterior
        self._unreported = data, design, fit

        self.classes_ = counts.classes
        self.log_evidence_ = fit.log_evidence
        self.words_ = counts.word_labels(counts.word_rows)
        word_effects = posterior.typical_contrast(counts.word_rows) @ posterior.params
        self.transition_probabilities_ = softmax_and_logs(word_effects)[0].T
        self.coef_ = _as_log_odds(mean_slopes(posterior) @ posterior.params).T

        # A lone group has no term, and so an effect of zero.
        self.groups_ = data.details.group_labels
        self.group_scale_ = fit.group_sigma
        effects = np.zeros((len(self.groups_), len(self.classes_) - 1))
        effects[: posterior.n_groups] = posterior.params[: posterior.n_groups]
        self.group_effects_ = _as_log_odds(effects)
        return self

    def _conclude(self, is_chosen: bool) -> None:
        if not hasattr(self, "_unreported"):
            return
        data, design, fit = self._unreported

        # A selector's longest word may have ruled out what this one can afford.
        counts = fit.posterior.counts
        if is_chosen and not design.is_joint and design.affords_joint(counts):
            design = self._design(data)
            fit = fit_length(design, counts)
            self._adopt(data, design, fit)

        self._reports = report_terms(design, fit) if is_chosen else ()
        del self._unreported

    def _read_exog(self, frame: Frame) -> tuple[Histories, Exogenous]:
        columns = self._columns_in(frame)
        histories = self._read_lags(frame, find_columns(frame, columns.all))
        histories.check_list_lengths()
        covariates, groups, times = columns.read(frame)

        exog = replace(Exogenous.from_histories(histories), covariates=covariates)
        if groups is not None and self._posterior.n_groups:
            exog = replace(exog, groups=find_groups(groups, self.groups_))
        if (timing := self._timing()) is not None:
            assert exog.history_lengths is not None
            time = timing.for_rows(times, exog.groups, exog.history_lengths)
            exog = replace(exog, time=time)
            if times is None:
                timing.warn_of_training_rows(exog, self._training.starts)

        return histories, exog

    def _n_other_columns(self) -> int:
        return len(self._columns.all) + 1  # a column of dates needs no name

    def _read_times_ahead(self, frame: Frame, exog: Exogenous) -> TimesAhead | None:
        if (timing := self._timing()) is None:
            return None
        times = self._columns_in(frame).read_time(frame)

        def ahead(rows: slice, steps: int) -> TimeCoordinates | None:
            own = exog[rows]
            assert own.history_lengths is not None
            firsts = None if times is None else times[rows]
            return timing.ahead(firsts, own.groups, own.history_lengths, steps)

        return ahead

    def _columns_in(self, frame: Frame) -> SideColumns:
        """Find the columns that are no lags, in an ``X`` to predict from."""
        columns = self._columns
        adjustments = self._posterior.adjustments

        # After fit_sequence, X need not hold the group or the time.
        if not hasattr(self, "n_features_in_"):
            columns = columns.those_in(frame)
            time_basis = adjustments.time_basis
            if not columns.time and time_basis and time_basis.index.kind == "dates":
                columns = columns.with_dates_in(frame)

        names = [covariate.name for covariate in adjustments.covariates]
        if len(columns.covariates) != len(names):
            raise ValueError(
                f"X must hold the covariates {quote(names)}, but they had no names to "
                "find them by. Fit on a data frame of them, or give their positions in "
                "X, as in AdjustedDeBruijnClassifier(covariates=[-1])."
            )
        return columns


def _cover(n_places: int, n_draws: int) -> Array:
    """Go round and round the places or, if they are the more, skip evenly."""
    return np.arange(n_draws) * max(n_places, n_draws) // n_draws % n_places


def _as_log_odds(effects: Array) -> Array:
    """Give the second letter's log-odds if there are two, or else each letter's."""
    n_classes = effects.shape[1] + 1
    log_odds = effects @ letter_basis(n_classes).T
    return log_odds[:, 0] if n_classes == 2 else log_odds
