"""Choose the word length by Bayes factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from inspect import signature
from operator import methodcaller
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._arrays import safe_to_send
from .._counts.counts import Counts
from .._counts.training import ReadingSettings
from .._input.column import Frame
from .._messages import Advice, DoubtWarning, warn
from .._parameters import (
    DEFAULT_N_LAGS,
    MAX_WORD_LENGTH,
    check_flag,
    check_n_jobs,
    check_probability,
)
from .._posterior.metropolis import LogPrior
from .._posterior.predictor import Average
from .._posterior.spread import MixedSpread, Spread, equal_tailed
from .._posterior.word_length import ChoiceRule, DefaultCandidates
from .._process.process import DeBruijnProcess
from .._summary.summary import Summary
from .._summary.word_lengths import summarize_word_lengths
from .._typing import Array, Seed
from .base import CountingClassifier
from .candidates import fit_from_counts, fit_one_by_one, read_scores
from .classifier import DeBruijnClassifier
from .doubts import doubts_from_counts, doubts_from_sequences
from .protocol import shortcut
from .walk_forward import Walk


def _template_can(ability: str) -> Any:
    return lambda selector: hasattr(_template(selector.estimator), ability)


def _template(estimator: Any) -> Any:
    return DeBruijnClassifier() if estimator is None else estimator


_shares_counts = _template_can("__dbp_fit__")


class WordLengthSelector(MetaEstimatorMixin, CountingClassifier):
    """Find how far back a sequence remembers, and predict with that word length.

    It fits one model for each candidate length m, and compares their evidence: the
    probability that each gives the data, averaged over its prior.

    Parameters
    ----------
    estimator : estimator, default=None
        The model to clone for each candidate, by default ``DeBruijnClassifier()``,
        for which the data are counted just once. Any other classifier needs a
        ``word_length`` parameter and a fitted ``log_evidence_``.
    word_lengths : array-like of int, default=None
        The candidates. By default 0, 1, 2, ... up to the columns of ``X`` (10 for a
        sequence), stopping before the first length that has no complete word, or more
        distinct ones than a fifth of the rows. An adjusted model also stops once two
        lengths in a row have lost.
    criterion : {"bayes_factor", "bic", "aic"}, default="bayes_factor"
        What to compare. All three score the same rows. Ties go to the shorter word.
    word_length_prior : None, "geometric" or array-like, default=None
        The prior weight of each candidate: equal, ``2**-m``, or as given. With the
        default candidates, entry ``m`` is the weight of length ``m``.
    average : bool, default=False
        Whether to predict with all the candidates, weighted by ``posterior_``.
    n_jobs : int, default=None
        The number of joblib workers that share the counting.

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
        Reasons to distrust ``best_word_length_``, each with the call that settles it.
        :meth:`fit_sequence` also warns of them, with a :class:`DoubtWarning`.
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of ``y``, or of the estimator's ``alphabet``.
    n_features_in_ : int
        The number of columns of ``X``. Not set by :meth:`fit_sequence`.
    feature_names_in_ : ndarray of shape (n_lags,)
        The names of those columns, if they are all strings.

    See Also
    --------
    ContextTreeClassifier : Lets the length vary from word to word.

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

    def __init__(
        self,
        estimator: Any = None,
        *,
        word_lengths: Any = None,
        criterion: str = "bayes_factor",
        word_length_prior: Any = None,
        average: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.word_lengths = word_lengths
        self.criterion = criterion
        self.word_length_prior = word_length_prior
        self.average = average
        self.n_jobs = n_jobs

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
        theirs = _template(self.estimator).get_metadata_routing()
        for method in ("fit", "partial_fit", "score"):
            request = getattr(ours, method)
            if (
                hasattr(theirs, method)
                and request.requests.get("sample_weight", False) is None
            ):
                alias = getattr(theirs, method).requests.get("sample_weight")
                request.add_request(param="sample_weight", alias=alias)
        return ours

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        with self._all_or_nothing():
            super().fit(X, y, sample_weight)
            if not _shares_counts(self):
                self._fit_each("fit", X, y, **_given(sample_weight=sample_weight))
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
        """Fit to one sequence or many, and warn of any ``doubts_``.

        This chooses as ``fit(*make_lags(...))`` does, but never builds ``X``, and can
        also see whether the groups differ or the rates change with time.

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
        with self._all_or_nothing():
            sequence = list(sequence) if isinstance(sequence, Iterator) else sequence
            if covariates is not None and not _takes_covariates(self.estimator):
                raise TypeError(
                    f"{_template(self.estimator)!r} takes no covariates. Use "
                    "WordLengthSelector(AdjustedDeBruijnClassifier())."
                )
            sequences = self._fit_sequences(
                sequence, time, step, groups, missing, sample_weight
            )
            if not _shares_counts(self):
                options = _given(
                    covariates=covariates, missing=missing, sample_weight=sample_weight
                )
                self._fit_each(
                    "fit_sequence",
                    sequence,
                    time=time,
                    step=step,
                    groups=groups,
                    **options,
                )
            self.doubts_ = [*doubts_from_sequences(self, sequences), *self.doubts_]
            if self.doubts_:
                warn(" ".join(self.doubts_), DoubtWarning)
        return self

    partial_fit = available_if(_shares_counts)(CountingClassifier.partial_fit)
    partial_fit_sequence = available_if(_shares_counts)(
        CountingClassifier.partial_fit_sequence
    )

    def predict_proba(self, X: Any) -> Any:
        if self._members_can("__dbp_predictor__"):
            return super().predict_proba(X)
        return sum(weight * member.predict_proba(X) for weight, member in self._members)

    def predict_interval(
        self, X: Any, confidence_level: float = 0.95
    ) -> tuple[Array, Array]:
        """Return credible intervals for the chances that :meth:`predict_proba` gives.

        With ``average=True`` they include the uncertainty about the word length.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.
        confidence_level : float, default=0.95
            The posterior probability that each interval holds.

        Returns
        -------
        low, high : ndarray of shape (n_samples, n_classes)
            The ends of the equal-tailed intervals.
        """
        if self._members_can("__dbp_predictor__"):
            return super().predict_interval(X, confidence_level)
        if len(self._members) == 1 or not self._members_can("__dbp_spread__"):
            return self.best_estimator_.predict_interval(X, confidence_level)
        level = check_probability(confidence_level, "confidence_level")
        return equal_tailed(self.__dbp_spread__(X), level)

    @available_if(_template_can("transition_intervals"))
    def transition_intervals(
        self, confidence_level: float = 0.95, method: str = "credible"
    ) -> tuple[Array, Array]:
        """Call :meth:`DeBruijnClassifier.transition_intervals` on the best model."""
        check_is_fitted(self)
        return self.best_estimator_.transition_intervals(confidence_level, method)

    @available_if(_template_can("sample_posterior"))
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

    @available_if(_template_can("to_process"))
    def to_process(
        self, probabilities: Any = None, *, absorbing: Any = None
    ) -> DeBruijnProcess:
        """Call :meth:`DeBruijnClassifier.to_process` on the best model.

        That is one word length, even with ``average=True``. :meth:`forecast` averages.
        """
        check_is_fitted(self)
        return self.best_estimator_.to_process(
            probabilities, **_given(absorbing=absorbing)
        )

    def summary(self) -> Summary:
        """Tabulate each candidate's evidence, Bayes factor and posterior.

        Returns
        -------
        Summary
            A table that prints as text and shows as HTML in a notebook. For the
            transitions, call ``best_estimator_.summary()``.
        """
        check_is_fitted(self)
        return summarize_word_lengths(
            self.word_lengths_,
            self.log_evidence_,
            self.posterior_,
            self.best_word_length_,
            self._criterion_name,
            self.criterion_,
            len(self._members) > 1,
            self.doubts_,
        )

    def __dbp_reading__(self) -> ReadingSettings:
        check_flag(self.average, "average")
        check_n_jobs(self.n_jobs)
        template = _template(self.estimator)
        if isinstance(template, type) or not hasattr(template, "word_length"):
            raise TypeError(
                f"estimator={template!r} is not an estimator with a word_length to "
                "select. Pass one such as DeBruijnClassifier(). In a Pipeline, make "
                "the selector the last step."
            )
        if hasattr(template, "__dbp_reading__"):
            settings = template.__dbp_reading__()
        else:
            newest_first = getattr(template, "lag_order", None) == "newest_first"
            settings = ReadingSettings(newest_first=newest_first)
        return replace(settings, advice=self._advice, n_jobs=self.n_jobs)

    def __dbp_declare__(self, labels: Array) -> None:
        self.estimator = _template(self.estimator)
        if hasattr(self.estimator, "__dbp_declare__"):
            self.estimator.__dbp_declare__(labels)

    def __dbp_spread__(self, X: Any) -> Spread:
        weights, members = zip(*self._members, strict=True)
        return MixedSpread(weights, [member.__dbp_spread__(X) for member in members])

    @shortcut(lambda self: self._members_can("__dbp_predictor__"))
    def __dbp_predictor__(self) -> Average:
        return self._predictor

    @shortcut(_template_can("__dbp_prior__"), skips=("_estimate",))
    def __dbp_walk__(self, frame: Frame, y: Any, cutoffs: Array) -> tuple[Array, Array]:
        settings = self.__dbp_reading__()
        prior = _template(self.estimator).__dbp_prior__()
        walk = Walk(frame, y, cutoffs, self._depth(frame.shape[1]), settings, prior)
        lengths, posterior, best = walk.weigh(self._rule())
        weights = posterior if self.average else np.eye(len(lengths))[best]
        return walk.predict(lengths, weights)

    def _rule(self) -> ChoiceRule:
        return ChoiceRule(self.word_lengths, self.criterion, self.word_length_prior)

    def _depth(self, n_columns: int | None) -> int:
        if (lengths := self._rule().lengths) is not None:
            return int(lengths.max())
        return DEFAULT_N_LAGS if n_columns is None else min(n_columns, MAX_WORD_LENGTH)

    def _length_needed(self) -> int:
        return max(super()._length_needed(), int(self.word_lengths_.max()))

    def _default_candidates(self) -> DefaultCandidates:
        template, counts = _template(self.estimator), self._training.counts
        if hasattr(template, "__dbp_candidates__"):
            return template.__dbp_candidates__(counts)
        return DefaultCandidates.for_counts(counts)

    def _estimate(self, counts: Counts) -> None:
        lengths = self._rule().lengths
        if lengths is None:
            lengths = np.arange(self._default_candidates().longest + 1)
        self.word_lengths_ = lengths
        if _shares_counts(self):
            template = _template(self.estimator)
            self._choose(fit_from_counts(template, lengths, self._training, self))

    def _fit_each(self, method: str, *data: Any, **options: Any) -> None:
        """Let an estimator that counts alone cannot fit read the data itself."""
        if not hasattr(self.estimator, method):
            raise TypeError(
                f"estimator={self.estimator!r} has no {method}. Call "
                "fit(*make_lags(sequence)) instead."
            )
        options = {name: safe_to_send(value) for name, value in options.items()}
        fit = methodcaller(method, *map(safe_to_send, data), **options)
        # Weights of the user's own may favour a length beyond those that lose.
        is_default = self.word_lengths is None and np.ndim(self.word_length_prior) == 0
        patience = self._default_candidates().patience if is_default else None
        lengths = self.word_lengths_
        models = fit_one_by_one(self.estimator, lengths, fit, self.n_jobs, patience)
        self.word_lengths_ = lengths[: len(models)]
        self._choose(models)

    def _choose(self, models: list[Any]) -> None:
        scores = read_scores(models, self._training.counts, self.criterion)
        self.posterior_, position = self._rule().weigh(self.word_lengths_, scores)
        best = int(position)
        self.log_evidence_ = evidence = scores.log_evidence
        self.log_bayes_factors_ = np.subtract.outer(evidence, evidence)
        self.criterion_ = scores.criterion(self.criterion)
        self._criterion_name = self.criterion
        self.best_word_length_ = int(self.word_lengths_[best])
        self.best_estimator_ = models[best]
        self.classes_ = models[best].classes_
        weights = self.posterior_ if self.average else np.arange(len(models)) == best
        self._members = [
            (float(weight), model)
            for weight, model in zip(weights, models, strict=True)
            if weight > 1e-17  # less would be lost in rounding
        ]
        self.doubts_ = doubts_from_counts(self, self._training)

    def _members_can(self, ability: str) -> bool:
        check_is_fitted(self)
        return hasattr(self.best_estimator_, ability)

    @property
    def _predictor(self) -> Average:  # type: ignore[override]
        weights, members = zip(*self._members, strict=True)
        return Average(weights, [member.__dbp_predictor__() for member in members])


def _takes_covariates(estimator: Any) -> bool:
    if not hasattr(estimator, "fit_sequence") or hasattr(estimator, "__dbp_fit__"):
        return False
    return bool(
        {"covariates", "kwargs"} & set(signature(estimator.fit_sequence).parameters)
    )


def _given(**options: Any) -> dict[str, Any]:
    """Leave out the unused options, which another estimator may not take."""
    return {name: value for name, value in options.items() if value is not None}
