"""The de Bruijn process with one word length, as a classifier."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._counts.counts import Counts
from .._counts.words import word_numbers
from .._forecasting.predictor import Predictor
from .._forecasting.processes import check_process, make_process
from .._input.settings import ReadingSettings, reading_settings
from .._limits import require_memory, require_time
from .._parameters import (
    Seed,
    check_integer,
    check_option,
    check_probability,
    is_auto,
    make_generator,
)
from .._posterior import dirichlet
from .._posterior.backoff.learnt_prior import LearntPosterior, LearntPrior
from .._posterior.marginals import QUANTILE_COST, equal_tailed
from .._posterior.metropolis import LogPrior, sample_metropolis
from .._posterior.word_length import DefaultCandidates
from .._process.process import DeBruijnProcess
from .._process.transitions import MAX_TRANSITIONS
from .._summary.summary import Summary
from .._summary.transitions import Transitions
from .counting_classifier import CountingClassifier


class DeBruijnClassifier(CountingClassifier):
    """Predict the next letter with a Markov chain of order `word_length`.

    A letter is one outcome, or state. A word is its context: the last m = `word_length`
    letters. Each word has its own probabilities for the K possible next letters,
    estimated from how often each followed it, plus the pseudo-counts `alpha`. This is
    the de Bruijn process of Kimpton, Challenor and Wynn.

    Parameters
    ----------
    word_length : int, default=2
        The Markov order: how many of the latest letters the next one depends on. 0
        makes the letters independent.
    alpha : None, float, "auto" or array-like of shape (K,) or (K**m, K), default=None
        The prior's pseudo-counts: one for all, one for each class, or one for each
        word and class, in sorted order. "auto" learns the prior, and shrinks each
        word toward its shorter suffix. None is 1 for two classes, which is the paper's
        uniform prior, and "auto" for more.
    estimate : {"mean", "mode", "mle"}, default="mean"
        The posterior mean, the posterior mode, or the observed frequencies. Where the
        estimate is undefined, as for an unseen word, the prior mean is used.
    alphabet : array-like, default=None
        All the classes, including any that the training data may lack.
    lag_order : {"oldest_first", "newest_first"}, default="oldest_first"
        The order of the columns of ``X``, unless they have names such as ``lag_1``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of ``y``, or of `alphabet`.
    words_ : ndarray of shape (n_words, word_length)
        The complete words seen, oldest letter first, in lexicographic order.
    transition_counts_ : ndarray of shape (n_words, n_classes)
        How often each class followed each word.
    transition_probabilities_ : ndarray of shape (n_words, n_classes)
        The estimated probability of each class after each word.
    log_evidence_ : float
        The log marginal likelihood: the probability of all the letters, averaged over
        the prior. A letter with too short a history is scored given the letters that it
        does have, so that all word lengths score the same letters. With
        a learnt prior, each letter is predicted from those before it in a fixed
        shuffled order.
    log_likelihood_ : float
        The maximised log-likelihood of the same rows and contexts.
    n_features_in_ : int
        The number of columns of ``X``. Not set by :meth:`fit_sequence`.
    feature_names_in_ : ndarray of shape (n_lags,)
        The names of those columns, if they are all strings.

    See Also
    --------
    WordLengthSelector : Chooses `word_length` from the data.

    Notes
    -----
    Each word's probabilities have a Dirichlet prior. If n[k] counts the class k after a
    word, and a[k] is its pseudo-count, the posterior mean is ``(n[k] + a[k]) / sum(n +
    a)``. The evidence is the product over the words of ``B(n + a) / B(a)``, where B is
    the multivariate Beta function [1]_. ``alpha="auto"`` backs off as in [2]_.

    References
    ----------
    .. [1] L. Kimpton, P. Challenor and H. Wynn, "Modelling Correlated Bernoulli Data
       Part II: Inference".
    .. [2] Y. W. Teh (2006), "A Hierarchical Bayesian Language Model Based on
       Pitman-Yor Processes", Proceedings of COLING/ACL, 985-992.

    Examples
    --------
    >>> from sklearn_dbp import DeBruijnClassifier
    >>> model = DeBruijnClassifier(word_length=2).fit_sequence([0, 0, 1, 1] * 3)
    >>> model.transition_counts_
    array([[0., 3.],
           [0., 3.],
           [2., 0.],
           [2., 0.]])
    >>> model.predict_proba([[0, 1], [1, 1]])
    array([[0.2 , 0.8 ],
           [0.75, 0.25]])
    """

    _predictor: dirichlet.WordPosterior | LearntPosterior

    def __init__(
        self,
        word_length: int = 2,
        *,
        alpha: Any = None,
        estimate: str = "mean",
        alphabet: Any = None,
        lag_order: str = "oldest_first",
    ) -> None:
        self.word_length = word_length
        self.alpha = alpha
        self.estimate = estimate
        self.alphabet = alphabet
        self.lag_order = lag_order

    def _reading_settings(self) -> ReadingSettings:
        alpha = getattr(self._prior(n_classes=2), "alpha", None)
        return reading_settings(self.alphabet, self.lag_order, alpha)

    def _default_candidates(self, counts: Counts) -> DefaultCandidates:
        if isinstance(self._prior(len(counts.classes)), LearntPrior):
            return LearntPrior.candidates(counts)
        return super()._default_candidates(counts)

    def _prior(self, n_classes: int) -> dirichlet.FlatPrior | LearntPrior:
        check_option(self.estimate, "estimate", dirichlet.ESTIMATES)
        if is_auto(self.alpha) or (self.alpha is None and n_classes > 2):
            return LearntPrior(self.estimate)
        alpha = dirichlet.check_alpha(1.0 if self.alpha is None else self.alpha)
        return dirichlet.FlatPrior(alpha, self.estimate)

    def _estimate(self, counts: Counts) -> None:
        # The estimate, (count + alpha) / total, is `dirichlet.point_estimates`.
        prior = self._prior(len(counts.classes))
        self._predictor = prior.posterior(counts, self._training.split_counts)
        self.__dict__.pop("log_evidence_", None)  # a learnt prior leaves it until asked
        self.log_likelihood_ = dirichlet.max_log_likelihood(counts)

    def _smoothed_predictor(self) -> Predictor | None:
        is_learnt = isinstance(self._prior(len(self.classes_)), LearntPrior)
        return self._row_predictor() if is_learnt else None

    def _fitted_posterior(self) -> dirichlet.WordTables:
        check_is_fitted(self)
        return self._predictor

    @cached_property
    def log_evidence_(self) -> float:
        evidence = self._fitted_posterior().log_evidence
        if self._after_gaps is not None and self._training.is_mostly_gaps:
            evidence += self._after_gaps.log_gain()  # few words are left to show memory
        return evidence

    @property
    def words_(self) -> Array:
        return self._fitted_posterior().word_labels

    @property
    def transition_counts_(self) -> Array:
        return self._fitted_posterior().word_counts

    @property
    def transition_probabilities_(self) -> Array:
        return self._fitted_posterior().word_probabilities

    def __dir__(self) -> Iterable[str]:
        # The HTML repr reads every listed attribute, which would build huge tables.
        if hasattr(self, "_training"):
            counts = self._training.counts
            if counts.n_contexts * len(counts.classes) > MAX_TRANSITIONS:
                dense = {"transition_counts_", "transition_probabilities_"}
                return set(object.__dir__(self)) - dense
        return super().__dir__()

    def transition_intervals(
        self, confidence_level: float = 0.95, method: str = "credible"
    ) -> tuple[Array, Array]:
        """Return an interval for each transition probability.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The probability that each interval holds.
        method : {"credible", "fisher"}, default="credible"
            Exact equal-tailed posterior intervals, or Wald intervals around the
            maximum-likelihood estimate. The latter are too narrow for rare words.

        Returns
        -------
        low, high : ndarray of shape (n_words, n_classes)
            The ends of the intervals, in the order of ``words_``.
        """
        posterior = self._fitted_posterior()
        level = check_probability(confidence_level, "confidence_level")
        check_option(method, "method", ("credible", "fisher"))
        posterior.require_room(6)

        if method == "fisher":
            return dirichlet.wald_intervals(posterior.word_counts, level)

        size = len(posterior.counts.word_rows) * len(self.classes_)
        require_time(
            size * QUANTILE_COST,
            f"Finding {size:,} intervals",
            "Call predict_interval on just the words that you need.",
        )
        return equal_tailed(posterior.marginals(posterior.words), level)

    def sample_posterior(
        self,
        n_draws: int,
        *,
        method: str = "exact",
        log_prior: LogPrior | None = None,
        random_state: Seed = None,
    ) -> Array:
        """Draw tables of transition probabilities from the posterior.

        Parameters
        ----------
        n_draws : int
            The number of tables.
        method : {"exact", "metropolis"}, default="exact"
            Independent Dirichlet draws, or a Metropolis-Hastings sampler.
            The sampler tunes itself, drops its burn-in and warns if it mixes badly.
        log_prior : callable, default=None
            For "metropolis", a prior to use in place of `alpha`. It takes a table of
            shape (n_words, n_classes) and returns its log density, up to a constant.
        random_state : int, Generator or RandomState, default=None
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_draws, n_words, n_classes)
            The draws, for the words in ``words_``.
        """
        posterior = self._fitted_posterior()
        n_draws = check_integer(n_draws, "n_draws", minimum=1)
        check_option(method, "method", ("exact", "metropolis"))
        rng = make_generator(random_state)

        size = len(posterior.counts.word_rows) * len(self.classes_)
        require_memory(
            32 * n_draws * size,
            f"Making {n_draws:,} draws of {size:,} probabilities",
            "Ask for fewer draws at a time, or use a shorter word.",
        )

        if log_prior is not None:
            if method == "exact" or not callable(log_prior):
                raise ValueError(
                    f"log_prior={log_prior!r} cannot be used with method={method!r}. "
                    "Pass a function of the probabilities, and method='metropolis'."
                )
            return sample_metropolis(posterior.word_counts + 1, log_prior, n_draws, rng)

        concentration = posterior.concentration(posterior.words)
        if method == "metropolis":
            return sample_metropolis(concentration, None, n_draws, rng)
        return np.exp(dirichlet.draw_log_dirichlet(concentration, n_draws, rng))

    def to_process(
        self, probabilities: Any = None, *, absorbing: Any = None
    ) -> DeBruijnProcess:
        """Return the fitted process, to simulate or to forecast further ahead.

        Parameters
        ----------
        probabilities : array-like of shape (n_words, n_classes), default=None
            A table for ``words_``, such as one posterior draw. By default,
            ``transition_probabilities_``.
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.

        Returns
        -------
        DeBruijnProcess
            The process over ``classes_``. Unseen words get what is predicted for them.
        """
        posterior = self._fitted_posterior()
        counts = posterior.counts
        check_process(self._training.paired_counts, counts.depth)

        seen = posterior.word_probabilities
        if probabilities is not None and np.shape(probabilities) != seen.shape:
            raise ValueError(
                f"probabilities has shape {np.shape(probabilities)}. Pass one table of "
                f"shape {seen.shape}, such as sample_posterior(n_draws)[0]."
            )

        transitions = posterior.full_table()
        rows = word_numbers(posterior.words, len(self.classes_))
        transitions[rows] = seen if probabilities is None else probabilities
        return make_process(transitions, self._training, counts.depth, absorbing)

    def summary(self) -> Summary:
        """Tabulate each transition's count, estimate and 95% credible interval.

        Returns
        -------
        Summary
            A table that prints as text and shows as HTML in a notebook. A long one
            is cut to the commonest words. Its ``to_frame()`` gives every row.
        """
        posterior = self._fitted_posterior()
        counts = posterior.counts
        return self._transitions().summary(
            f"De Bruijn process, word length {counts.depth}",
            [
                f"{counts.weights.sum():,.12g} letters, "
                f"{counts.totals[counts.word_rows].sum():,.12g} of them after a "
                f"complete word. Log evidence {self.log_evidence_:,.3f}.",
                f"Words read oldest letter first. Estimate: {posterior.estimate}. "
                "Intervals: credible.",
            ],
        )

    def _transitions(self, level: float = 0.95) -> Transitions:
        posterior = self._fitted_posterior()
        return Transitions.from_words(posterior, self._training.letter_order, level)
