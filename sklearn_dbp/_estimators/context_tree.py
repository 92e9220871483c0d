"""Words of varying length: Bayesian context trees, as a classifier."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._counts.counts import Counts
from .._counts.words import GAP
from .._forecasting.processes import check_process, make_process, mean_predictions
from .._input.settings import ReadingSettings, reading_settings
from .._parameters import check_option, check_probability, check_word_length
from .._posterior.dirichlet import check_alpha, shape_alpha
from .._posterior.tree.posterior import TreePosterior
from .._posterior.tree.shrinkage import Shrinkage
from .._process.process import DeBruijnProcess
from .._summary.summary import Summary
from .._summary.transitions import START, Transitions
from .counting_classifier import CountingClassifier


class ContextTreeClassifier(CountingClassifier):
    """A variable-order Markov chain: each context is as long as the data support.

    A context tree says how far back to look after each recent history. This is the
    exact Bayesian average over all such trees, from Kontoyiannis et al. (2022),
    "Bayesian Context Trees". K is the number of letters.

    Parameters
    ----------
    max_word_length : int, default=10
        The depth of the deepest tree. An ``X`` with fewer columns lowers it.
    alpha : float or array-like of shape (K,), default=0.5
        The prior's pseudo-counts at every leaf.
    leaf_prior : float, default=None
        The prior probability that a node is a leaf. By default ``1 - 2**(1 - K)``.
    shrinkage : "auto" or None, default="auto"
        None predicts with that average alone. "auto" also shrinks rare words toward
        shorter ones, and adds an effect of each single lag. It learns their weights in
        ``fit``, and changes none of the attributes below.
    alphabet : array-like, default=None
        All the classes, including any that the training data may lack.
    lag_order : {"oldest_first", "newest_first"}, default="oldest_first"
        The order of the columns of ``X``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of ``y``, or of `alphabet`.
    log_evidence_ : float
        The log marginal likelihood of every row, averaged over all trees.
    contexts_ : list of tuple
        The leaves of the most probable tree, each with its oldest letter first.
    tree_posterior_ : float
        The posterior probability of that tree.
    n_features_in_ : int
        The number of columns of ``X``. Not set by :meth:`fit_sequence`.
    feature_names_in_ : ndarray of shape (n_lags,)
        The names of those columns, if they are all strings.

    Notes
    -----
    Let E(s) be the Dirichlet evidence of the letters after the suffix s, and b the
    `leaf_prior`. The evidence of all trees is W at the root, where ``W(s) = b E(s) +
    (1 - b) prod(W(child of s))`` [1]_. Shrinkage blends that with the back-off of [2]_.
    Intervals average over all trees too, and are stretched to hold the prediction
    wherever shrinkage moves it outside.

    References
    ----------
    .. [1] I. Kontoyiannis, L. Mertzanis, A. Panotopoulou, I. Papageorgiou and
       M. Skoularidou (2022), "Bayesian Context Trees", Journal of the Royal Statistical
       Society, Series B 84(4), 1287-1323.
    .. [2] Y. W. Teh (2006), "A Hierarchical Bayesian Language Model Based on
       Pitman-Yor Processes", Proceedings of COLING/ACL, 985-992.

    Examples
    --------
    >>> from sklearn_dbp import ContextTreeClassifier
    >>> from sklearn_dbp.datasets import load_seattle_rain
    >>> tree = ContextTreeClassifier().fit_sequence(load_seattle_rain().sequence)
    >>> tree.contexts_
    [('wet',), ('dry', 'dry'), ('wet', 'dry')]
    """

    _predictor: TreePosterior | Shrinkage

    def __init__(
        self,
        max_word_length: int = 10,
        *,
        alpha: Any = 0.5,
        leaf_prior: float | None = None,
        shrinkage: str | None = "auto",
        alphabet: Any = None,
        lag_order: str = "oldest_first",
    ) -> None:
        self.max_word_length = max_word_length
        self.alpha = alpha
        self.leaf_prior = leaf_prior
        self.shrinkage = shrinkage
        self.alphabet = alphabet
        self.lag_order = lag_order

    def _reading_settings(self) -> ReadingSettings:
        check_option(self.shrinkage, "shrinkage", ("auto", None))
        if self.leaf_prior is not None:
            check_probability(self.leaf_prior, "leaf_prior")

        alpha = check_alpha(self.alpha)
        return reading_settings(self.alphabet, self.lag_order, alpha)

    def _depth(self, n_columns: int | None) -> int:
        depth = check_word_length(self.max_word_length, "max_word_length")
        return depth if n_columns is None else min(depth, n_columns)

    def _length_needed(self) -> int:
        return min(1, self._training.counts.depth)

    def _estimate(self, counts: Counts) -> None:
        log_leaf, log_split = self._log_priors(len(counts.letters))
        tree = TreePosterior(
            counts=counts,
            alpha=shape_alpha(check_alpha(self.alpha), counts.classes),
            log_leaf=log_leaf,
            log_split=log_split,
        )
        self._predictor = split = tree.with_counts(self._training.split_counts)
        if self.shrinkage is not None and counts.depth and counts.n_contexts:
            self._predictor = Shrinkage.learn(split)

        self.log_evidence_ = tree.log_evidence
        self.tree_posterior_ = tree.best_tree_probability
        leaves = (counts.letters[words[::-1].T] for words, _ in tree.best_leaves())
        self.contexts_ = [tuple(word) for words in leaves for word in words.tolist()]

    def _log_priors(self, n_letters: int) -> tuple[float, float]:
        """Return the log prior probabilities of being a leaf, and of splitting."""
        if self.leaf_prior is not None:
            return math.log(self.leaf_prior), math.log1p(-self.leaf_prior)

        # With many letters, 1 - 2**(1 - K) rounds to 1, so start from the split.
        log_split = (1 - max(n_letters, 2)) * math.log(2)
        return math.log1p(-math.exp(log_split)), log_split

    def to_process(self, *, absorbing: Any = None) -> DeBruijnProcess:
        """Return the tree's predictions as a process, to simulate or follow journeys.

        Its words are as long as the most probable tree is deep. Each has the mean of
        what the tree predicts for the training rows that end in it.

        Parameters
        ----------
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.

        Returns
        -------
        DeBruijnProcess
            The process over ``classes_``, whose word length is the tree's depth.
        """
        counts = self._fitted_tree().counts
        length = len(self.contexts_[-1])
        check_process(counts, length)
        transitions = mean_predictions(self._predictor, length)
        return make_process(transitions, self._training, length, absorbing)

    def summary(self) -> Summary:
        """Tabulate the most probable tree: each leaf's counts, estimates and intervals.

        Returns
        -------
        Summary
            A table that prints as text and shows as HTML in a notebook. A long one
            is cut to the commonest leaves. Its ``to_frame()`` gives every row. The
            leaves for starts and gaps are listed too, and begin with "(start)".
        """
        leaves = self._transitions()
        notes = [
            f"Log evidence of all trees {self.log_evidence_:,.3f}. Words read oldest "
            "letter first.",
            "These estimates are this tree's. Predictions average over all trees.",
        ]

        is_start = (leaves.words == GAP).any(axis=0)
        if is_start.any():
            notes.append(f"{START} marks the start of a sequence, or the end of a gap.")
        if n_empty := len(self.contexts_) - np.count_nonzero(~is_start):
            notes.append(f"Leaves with no rows are not listed: {n_empty:,} of them.")

        title = f"Most probable context tree: {len(self.contexts_):,} leaves"
        return leaves.summary(f"{title}, posterior {self.tree_posterior_:.3g}", notes)

    def _transitions(self, level: float = 0.95) -> Transitions:
        tree = self._fitted_tree()
        return Transitions.from_leaves(tree, self._training.letter_order, level)

    def _fitted_tree(self) -> TreePosterior:
        """Return the exact tree, which has one leaf for a start and for a gap."""
        check_is_fitted(self)
        fitted = self._predictor
        tree = fitted.tree if isinstance(fitted, Shrinkage) else fitted
        return tree.with_counts(self._training.paired_counts)
