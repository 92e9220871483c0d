"""Choose the word length by Bayes factors."""

from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._counts.table import Counts
from .._parameters import (
    DEFAULT_N_LAGS,
    MAX_WORD_LENGTH,
    check_flag,
    check_n_jobs,
    check_probability,
)
from .._posterior.metropolis import LogPrior
from .._posterior.mixture import mixture_intervals
from .._posterior.word_length import Rule, longest_default_length
from .._process.process import DeBruijnProcess
from .._typing import Array, Seed
from .base import CountingClassifier
from .candidates import Candidates, from_separate_fits, from_shared_counts
from .classifier import DeBruijnClassifier
from .lag_estimator import FEATURE_ATTRIBUTES
from .summary import Summary, summarize_word_lengths
from .training import Plan


def shares_counts(selector: "WordLengthSelector") -> bool:
    """Whether one count serves all candidates. A subclass may fit in its own way."""
    return selector.estimator is None or type(selector.estimator) is DeBruijnClassifier


class WordLengthSelector(MetaEstimatorMixin, CountingClassifier):
    """Find how far back a sequence remembers, and predict with that word length.

    Parameters
    ----------
    estimator : estimator, default=None
        The model to clone for each candidate, by default ``DeBruijnClassifier()``,
        for which the data are counted just once. Any other classifier needs a
        ``word_length`` parameter and a fitted ``log_evidence_``.
    word_lengths : array-like of int, default=None
        The candidates. By default 0, 1, 2, ... up to the columns of ``X`` (10 for a
        sequence), stopping before the first length that has no complete word, or more
        distinct ones than a fifth of the rows.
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
        theirs = self._template().get_metadata_routing()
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
            if not shares_counts(self):
                weights = (
                    {} if sample_weight is None else {"sample_weight": sample_weight}
                )
                self._fit_each("fit", X, y, **weights)
        return self

    def fit_sequence(
        self, sequence: Any, *, time: Any = None, step: Any = "auto", groups: Any = None
    ) -> Self:
        with self._all_or_nothing():
            super().fit_sequence(sequence, time=time, step=step, groups=groups)
            if not shares_counts(self):
                self._fit_each(
                    "fit_sequence", sequence, time=time, step=step, groups=groups
                )
        return self

    partial_fit = available_if(shares_counts)(CountingClassifier.partial_fit)
    partial_fit_sequence = available_if(shares_counts)(
        CountingClassifier.partial_fit_sequence
    )

    def predict_proba(self, X: Any) -> Array:
        check_is_fitted(self)
        if self._on_shared_counts():
            return super().predict_proba(X)
        return self._average(lambda member: member.predict_proba(X))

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
        check_is_fitted(self)
        if not self._on_shared_counts():
            return self.best_estimator_.predict_interval(X, confidence_level)
        level = check_probability(confidence_level, "confidence_level")
        suffixes, rows = self._suffixes(X)
        concentrations = [
            member._posterior.concentration(suffixes[: member._lags_used()])
            for _, member in self._members
        ]
        weights = np.array([weight for weight, _ in self._members])
        low, high = mixture_intervals(np.array(concentrations), weights, level)
        return low[rows], high[rows]

    def transition_intervals(
        self, confidence_level: float = 0.95, method: str = "credible"
    ) -> tuple[Array, Array]:
        """Call :meth:`DeBruijnClassifier.transition_intervals` on the best model."""
        check_is_fitted(self)
        return self.best_estimator_.transition_intervals(confidence_level, method)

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

    def to_process(self, probabilities: Any = None) -> DeBruijnProcess:
        """Call :meth:`DeBruijnClassifier.to_process` on the best model."""
        check_is_fitted(self)
        return self.best_estimator_.to_process(probabilities)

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
        )

    def _template(self) -> Any:
        return DeBruijnClassifier() if self.estimator is None else self.estimator

    def _rule(self) -> Rule:
        return Rule(self.word_lengths, self.criterion, self.word_length_prior)

    def _plan(self, n_columns: int | None) -> Plan:
        check_flag(self.average, "average")
        check_n_jobs(self.n_jobs)
        if (lengths := self._rule().lengths) is not None:
            depth = int(lengths.max())
        else:
            depth = (
                DEFAULT_N_LAGS if n_columns is None else min(n_columns, MAX_WORD_LENGTH)
            )
        template = self._template()
        if isinstance(template, DeBruijnClassifier):
            return replace(template._plan_for(depth), n_jobs=self.n_jobs)
        if isinstance(template, type) or not hasattr(template, "word_length"):
            raise TypeError(
                f"estimator={template!r} is not an estimator with a word_length to "
                "select. Pass one such as DeBruijnClassifier(). In a Pipeline, make "
                "the selector the last step."
            )
        newest_first = getattr(template, "lag_order", None) == "newest_first"
        return Plan(depth, None, newest_first, self.n_jobs)

    def _estimate(self, counts: Counts) -> None:
        lengths = self._rule().lengths
        if lengths is None:
            n_words, n_rows = counts.n_complete_words(), counts.weights.sum()
            lengths = np.arange(int(longest_default_length(n_words, n_rows)) + 1)
        self.word_lengths_ = lengths
        if shares_counts(self):
            features = {k: v for k, v in vars(self).items() if k in FEATURE_ATTRIBUTES}
            self._choose(
                from_shared_counts(self._template(), lengths, self._training, features)
            )

    def _fit_each(self, method: str, *data: Any, **options: Any) -> None:
        if not hasattr(self.estimator, method):
            raise TypeError(
                f"estimator={self.estimator!r} has no {method}. Call "
                "fit(*make_lags(sequence)) instead."
            )
        fit, counts = methodcaller(method, *data, **options), self._training.counts
        self._choose(
            from_separate_fits(
                self.estimator,
                self.word_lengths_,
                counts,
                fit,
                self.criterion,
                self.n_jobs,
            )
        )

    def _choose(self, candidates: Candidates) -> None:
        scores = candidates.scores
        self.posterior_, position = self._rule().weigh(self.word_lengths_, scores)
        best = int(position)
        self.log_evidence_ = evidence = scores.log_evidence
        self.log_bayes_factors_ = np.subtract.outer(evidence, evidence)
        self.criterion_ = scores.criterion(self.criterion)
        self._criterion_name = self.criterion
        self.best_word_length_ = int(self.word_lengths_[best])
        self.best_estimator_ = winner = candidates.fitted(best)
        self.classes_ = winner.classes_
        weights = self.posterior_ if self.average else np.arange(len(evidence)) == best
        self._members = [
            (float(weight), winner if index == best else candidates.fitted(index))
            for index, weight in enumerate(weights)
            if weight > 0
        ]

    def _average(self, predict: Callable[[Any], Array]) -> Any:
        return sum(weight * predict(member) for weight, member in self._members)

    def _on_shared_counts(self) -> bool:
        return type(self.best_estimator_) is DeBruijnClassifier

    def _lags_used(self) -> int:
        return max(member._lags_used() for _, member in self._members)

    def _length_needed(self) -> int:
        return max(super()._length_needed(), int(self.word_lengths_.max()))

    def _probabilities(self, suffixes: Array) -> Array:
        return self._average(
            lambda member: member._probabilities(suffixes[: member._lags_used()])
        )
