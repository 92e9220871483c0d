"""Choose the word length by Bayes factors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, MetaEstimatorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._counts.data import Data
from .._diagnostics.diagnosis import Selection, check_residuals, conclude
from .._diagnostics.doubts import UNCHECKED, paragraph, sentences
from .._input.settings import ReadingSettings
from .._messages import Advice, DoubtWarning, warn
from .._parameters import (
    DEFAULT_N_LAGS,
    MAX_WORD_LENGTH,
    Seed,
    check_flag,
    check_integer,
    check_n_jobs,
)
from .._posterior.metropolis import LogPrior
from .._posterior.word_length import ChoiceRule, DefaultCandidates
from .._process.process import DeBruijnProcess
from .._summary.summary import Summary
from .._summary.word_lengths import summarize_word_lengths
from .candidates import can_share, read_scores, refit_each, reported, takes_covariates
from .classifier import DeBruijnClassifier
from .counting_classifier import CountingClassifier
from .ensemble import Ensemble
from .exogenous import ExogenousMixin
from .fitting import LetterEstimator
from .letter_classifier import LetterClassifier

_AVERAGED = "Predictions are averaged over all m, weighted by the posterior."

_REFITTED = (
    "The longest word is too large for the joint Hessian, so all the lengths were "
    "compared with a block-diagonal one, which can understate the evidence by tens of "
    "nats. best_estimator_ was then fitted again, with the joint one."
)


def template_of(selector: WordLengthSelector) -> Any:
    return DeBruijnClassifier() if selector.estimator is None else selector.estimator


def _template_has(method: str) -> Any:
    return lambda selector: hasattr(template_of(selector), method)


def _can_stream(selector: WordLengthSelector) -> bool:
    template = template_of(selector)
    return isinstance(template, CountingClassifier) and can_share(template)


def _delegated(method: Callable[..., Any], name: str | None = None) -> Any:
    """Give the selector a classifier's `method`, which its chosen models answer."""

    @wraps(method)
    def delegate(selector: WordLengthSelector, *args: Any, **kwargs: Any) -> Any:
        return getattr(Ensemble(selector), name or method.__name__)(*args, **kwargs)

    return delegate


class WordLengthSelector(MetaEstimatorMixin, ClassifierMixin, LetterEstimator):
    """Choose the order of a Markov chain by Bayes factors, and predict with it.

    A letter is one outcome, and a word is the last m letters, so the word length m is
    the Markov order. The selector fits one model for each candidate m, and compares
    their evidence, or marginal likelihood: the probability that each gives the data,
    averaged over its prior. It then tests whether unequal groups, seasons or drift
    could explain the memory that it found, and reports that in ``doubts_``.

    Parameters
    ----------
    estimator : estimator, default=None
        The model to clone for each candidate, by default ``DeBruijnClassifier()``,
        for which the data are counted just once. Any other classifier needs a
        ``word_length`` parameter and a fitted ``log_evidence_``.
    word_lengths : array-like of int, default=None
        The candidates. By default 0, 1, 2, ... up to the columns of ``X`` (10 for a
        sequence), stopping before the first length that has no complete word, or more
        distinct ones than a fifth of the rows (nine tenths with a learnt prior).
        A costly search, as over adjusted models, also stops once two lengths in a row
        have lost and the counts show that no longer one can win.
    criterion : {"bayes_factor", "bic", "aic"}, default="bayes_factor"
        What to compare. All three score the same rows. Ties go to the shorter word.
    word_length_prior : None, "geometric" or array-like, default=None
        The prior weight of each candidate: equal, ``2**-m``, or as given. With the
        default candidates, entry ``m`` is the weight of length ``m``.
    average : bool, default=False
        Whether to predict with all the candidates, weighted by ``posterior_``.
        Intervals then include the uncertainty about the word length.
    n_jobs : int, default=None
        The number of joblib workers that share the counting.
    verbose : int, default=0
        If positive, print each candidate's evidence and time as it is fitted.

    Attributes
    ----------
    word_lengths_ : ndarray of shape (n_candidates,)
        The candidates.
    log_evidence_ : ndarray of shape (n_candidates,)
        The log marginal likelihood of each.
    log_bayes_factors_ : ndarray of shape (n_candidates, n_candidates)
        Entry ``[i, j]`` is positive if the data favour candidate ``i`` over ``j``.
    criterion_ : ndarray of shape (n_candidates,)
        The BIC, the AIC, or -2 times the log evidence. Lower is better.
    posterior_ : ndarray of shape (n_candidates,)
        The prior times ``exp(-criterion_ / 2)``, scaled to sum to 1.
    best_word_length_ : int
        The candidate with the highest posterior.
    best_estimator_ : estimator
        The fitted model of that length.
    doubts_ : list of str
        Reasons to distrust ``best_word_length_``, each with the call to make next, or
        with what these data cannot settle.
        :meth:`fit_sequence` also warns of them, with a :class:`DoubtWarning`. An empty
        list covers only the checks that ran: :meth:`summary` names any that did not.
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of ``y``, or of the estimator's ``alphabet``.
    n_features_in_ : int
        The number of columns of ``X``. Not set by :meth:`fit_sequence`.
    feature_names_in_ : ndarray of shape (n_lags,)
        The names of those columns, if they are all strings.

    See Also
    --------
    ContextTreeClassifier : Lets the length vary from word to word.

    Notes
    -----
    The posterior of m is its prior times its evidence, scaled to sum to 1 [1]_. The
    first letters of a sequence are scored too, given the letters that they do have, so
    that every m explains the same data. ``summary()`` names the strength of each Bayes
    factor as in [2]_.

    References
    ----------
    .. [1] L. Kimpton, P. Challenor and H. Wynn, "Modelling Correlated Bernoulli Data
       Part II: Inference".
    .. [2] R. E. Kass and A. E. Raftery (1995), "Bayes Factors", Journal of the American
       Statistical Association 90(430), 773-795.

    Examples
    --------
    >>> from sklearn_dbp import WordLengthSelector
    >>> from sklearn_dbp.datasets import load_boat_race
    >>> race = load_boat_race()
    >>> selector = WordLengthSelector().fit_sequence(race.sequence, time=race.time)
    >>> selector.best_word_length_
    2
    >>> selector.posterior_.round(3)
    array([0.011, 0.097, 0.805, 0.073, 0.013, 0.002])
    """

    _advice = Advice(in_selector=True)
    doubts_: list[str]
    _doubt_paragraph: str
    _unchecked: tuple[str, ...]

    def __init__(
        self,
        estimator: Any = None,
        *,
        word_lengths: Any = None,
        criterion: str = "bayes_factor",
        word_length_prior: Any = None,
        average: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.word_lengths = word_lengths
        self.criterion = criterion
        self.word_length_prior = word_length_prior
        self.average = average
        self.n_jobs = n_jobs
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``estimator__alpha`` and the like work on the default too.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
            The selector.
        """
        nested = any(name.startswith("estimator__") for name in params)
        if nested and params.get("estimator", self.estimator) is None:
            params["estimator"] = DeBruijnClassifier()
        return super().set_params(**params)

    def get_metadata_routing(self) -> Any:
        """Return the selector's requests, with the estimator's where it has none.

        Returns
        -------
        MetadataRequest
            Which metadata the selector's methods take.
        """
        ours = super().get_metadata_routing()
        theirs = template_of(self).get_metadata_routing()

        for method in ("fit", "partial_fit", "score"):
            request = getattr(ours, method)
            is_unset = request.requests.get("sample_weight", False) is None
            if is_unset and hasattr(theirs, method):
                alias = getattr(theirs, method).requests.get("sample_weight")
                request.add_request(param="sample_weight", alias=alias)
        return ours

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
        """Fit to one sequence or many, and warn of any ``doubts_``.

        It chooses as ``fit(*make_lags(...))`` does, but never builds ``X``. Its checks
        can also use dates and interleaved groups, which that ``X`` cannot show, and an
        adjusted model allows for them.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`make_lags` takes.
        time : array-like of integers or dates, default=None
            The time of each letter. A skipped step is a missing letter.
        step : "auto", None, int, timedelta or str, default="auto"
            The spacing of `time`. None only sorts.
        groups : array-like, default=None
            The sequence that each letter belongs to: one column, or several.
        covariates : array-like of shape (n_letters, n_covariates), default=None
            For an :class:`AdjustedDeBruijnClassifier` to allow for.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter, such as "N" in DNA.
        sample_weight : array-like, default=None
            Frequencies: one for each letter or, for a list or table of sequences, one
            for each sequence.

        Returns
        -------
        self
            The fitted estimator.
        """
        if covariates is not None and not takes_covariates(template_of(self)):
            raise TypeError(
                f"{template_of(self)!r} takes no covariates. Use "
                "WordLengthSelector(AdjustedDeBruijnClassifier())."
            )

        with self._all_or_nothing():  # a warning may be raised as an error
            self._fit_sequences(
                sequence,
                time=time,
                step=step,
                groups=groups,
                covariates=covariates,
                missing=missing,
                sample_weight=sample_weight,
            )
            if self.doubts_:
                warn(self._doubt_paragraph, DoubtWarning)
        return self

    partial_fit = available_if(_can_stream)(CountingClassifier.partial_fit)
    partial_fit_sequence = available_if(_can_stream)(
        CountingClassifier.partial_fit_sequence
    )

    predict_proba = _delegated(LetterClassifier.predict_proba, "mixed_proba")
    predict_interval = _delegated(LetterClassifier.predict_interval)
    predict_log_proba = _delegated(LetterClassifier.predict_log_proba)
    predict = _delegated(LetterClassifier.predict)
    score = _delegated(LetterClassifier.score)
    forecast = _delegated(ExogenousMixin.forecast)
    forecast_each = _delegated(ExogenousMixin.forecast_each)
    score_sequences = _delegated(ExogenousMixin.score_sequences)
    sample = available_if(_template_has("sample"))(_delegated(ExogenousMixin.sample))
    _sample_typical = _delegated(LetterClassifier._sample_typical)

    @available_if(_template_has("transition_intervals"))
    def transition_intervals(
        self, confidence_level: float = 0.95, method: str = "credible"
    ) -> tuple[Array, Array]:
        """Call :meth:`DeBruijnClassifier.transition_intervals` on the best model."""
        check_is_fitted(self)
        return self.best_estimator_.transition_intervals(confidence_level, method)

    @available_if(_template_has("sample_posterior"))
    def sample_posterior(
        self,
        n_draws: int,
        *,
        method: str = "exact",
        log_prior: LogPrior | None = None,
        random_state: Seed = None,
    ) -> Array:
        """Call :meth:`DeBruijnClassifier.sample_posterior` on the best model."""
        check_is_fitted(self)
        return self.best_estimator_.sample_posterior(
            n_draws, method=method, log_prior=log_prior, random_state=random_state
        )

    @available_if(_template_has("to_process"))
    def to_process(
        self,
        probabilities: Any = None,
        *,
        absorbing: Any = None,
        time: Any = None,
        group: Any = None,
        covariates: Any = None,
    ) -> DeBruijnProcess:
        """Call :meth:`DeBruijnClassifier.to_process`, or its analogue, on the best one.

        With ``average=True``, a ``DeBruijnClassifier`` still gives the best length's
        process. Adjusted models are averaged, and take the keywords of
        :meth:`AdjustedDeBruijnClassifier.to_process`.
        """
        models = Ensemble(self)
        given = {"time": time, "group": group, "covariates": covariates}
        if models._future_exog_for(**given) is not None and probabilities is None:
            length = max(member.word_length for _, member in self._members)
            return models._process_at(length, absorbing, **given)

        # Words of no letters cannot show an ending, which the longer ones may have.
        endings = self._training.endings.codes
        if absorbing is None and self.best_word_length_ == 0 and len(endings):
            absorbing = self.classes_[endings]

        # A subclass's own method may take neither.
        options = {} if absorbing is None else {"absorbing": absorbing}
        tables = () if probabilities is None else (probabilities,)
        return self.best_estimator_.to_process(*tables, **options)

    @available_if(_template_has("effects"))
    def effects(self) -> Summary:
        """Call :meth:`AdjustedDeBruijnClassifier.effects` on the best model."""
        check_is_fitted(self)
        return self.best_estimator_.effects()

    def summary(self) -> Summary:
        """Tabulate each candidate's evidence, Bayes factor and posterior.

        Returns
        -------
        Summary
            A table that prints as text and shows as HTML in a notebook. For the
            transitions, call ``best_estimator_.summary()``.
        """
        check_is_fitted(self)

        remarks = [f"Doubt: {self._doubt_paragraph}"] if self.doubts_ else []
        remarks += [f"Not checked: {UNCHECKED[key]}" for key in self._unchecked]

        if isinstance(self.best_estimator_, LetterClassifier):
            remarks += self.best_estimator_._caveats()
            if self.best_estimator_.log_evidence_ not in self.log_evidence_:
                remarks.append(_REFITTED)
        if len(self._members) > 1:
            remarks.insert(0, _AVERAGED)
        return summarize_word_lengths(self, self._criterion_name, remarks)

    def _reading_settings(self) -> ReadingSettings:
        check_flag(self.average, "average")
        check_n_jobs(self.n_jobs)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer(self.verbose, "verbose", 0)

        template = template_of(self)
        if isinstance(template, type) or not hasattr(template, "word_length"):
            raise TypeError(
                f"estimator={template!r} is not an estimator with a word_length to "
                "select. Pass one such as DeBruijnClassifier(). In a Pipeline, make "
                "the selector the last step."
            )

        if isinstance(template, LetterClassifier):
            settings = template._reading_settings()
        else:
            newest_first = getattr(template, "lag_order", None) == "newest_first"
            settings = ReadingSettings(newest_first=newest_first)
        return replace(settings, advice=self._advice, n_jobs=self.n_jobs)

    def _read_details(self, data: Data) -> Any:
        template = template_of(self)
        is_ours = isinstance(template, LetterClassifier)
        return template._read_details(data) if is_ours else None

    def _rule(self) -> ChoiceRule:
        return ChoiceRule(self.word_lengths, self.criterion, self.word_length_prior)

    def _depth(self, n_columns: int | None) -> int:
        if (lengths := self._rule().lengths) is not None:
            return int(lengths.max())
        return DEFAULT_N_LAGS if n_columns is None else min(n_columns, MAX_WORD_LENGTH)

    def _length_needed(self) -> int:
        return max(min(1, self._training.counts.depth), int(self.word_lengths_.max()))

    def _fit_data(self, data: Data) -> Self:
        self._training = data.training

        default = None
        lengths = self._rule().lengths
        if lengths is None:
            usual = DefaultCandidates.for_counts
            judge = getattr(template_of(self), "_default_candidates", usual)
            default = judge(data.training.counts)
            lengths = np.arange(max(default.longest, data.training.is_mostly_gaps) + 1)

        models = self._fit_candidates(data, lengths, default)
        self.word_lengths_ = lengths[: len(models)]
        self._choose(models)

        for model in models:
            if isinstance(model, LetterClassifier):
                model._conclude(is_chosen=model is self.best_estimator_)
        self._find_doubts(data, default)
        return self

    def _fit_candidates(
        self, data: Data, lengths: Array, default: DefaultCandidates | None
    ) -> list[Any]:
        """Fit the lengths in turn, until a costly `default` search is over."""
        # Weights of the user's own may favour a length beyond those that lose.
        has_weights = np.ndim(self.word_length_prior) > 0
        may_stop = default is not None and default.may_stop and not has_weights

        template = template_of(self)
        if data.call is None or can_share(template):
            models = template._fit_lengths(data, lengths, self)
        else:
            models = refit_each(template, lengths, data.call, self.n_jobs, may_stop)

        fitted = []
        for model in reported(models) if self.verbose else models:
            fitted.append(model)
            if (
                default
                and may_stop
                and default.is_over([x.log_evidence_ for x in fitted])
            ):
                break
        return fitted

    def _find_doubts(self, data: Data, default: DefaultCandidates | None) -> None:
        selection = Selection(
            data=data,
            lengths=self.word_lengths_,
            log_evidence=self.log_evidence_,
            posterior=self.posterior_,
            best=self.best_word_length_,
            default=default,
        )

        # An estimator from outside this package has no checks of its own.
        diagnose = getattr(self.best_estimator_, "_diagnose", check_residuals)
        doubts, self._unchecked = conclude(selection, diagnose(selection))
        self.doubts_ = sentences(doubts)
        self._doubt_paragraph = paragraph(doubts)

    def _choose(self, models: list[Any]) -> None:
        scores = read_scores(models, self._training.counts, self.criterion)
        self.log_evidence_ = scores.log_evidence
        self.log_bayes_factors_ = np.subtract.outer(
            scores.log_evidence, scores.log_evidence
        )
        self.criterion_ = scores.criterion(self.criterion)
        self._criterion_name = self.criterion

        self.posterior_, position = self._rule().weigh(self.word_lengths_, scores)
        best = int(position)
        self.best_word_length_ = int(self.word_lengths_[best])
        self.best_estimator_ = models[best]
        self.classes_ = models[best].classes_

        weights = self.posterior_ if self.average else np.arange(len(models)) == best
        kept = np.flatnonzero(weights > 1e-17)  # less would be lost in rounding
        self._members = [(float(weights[i]), models[i]) for i in kept]
