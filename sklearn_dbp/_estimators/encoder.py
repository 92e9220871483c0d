"""One-hot words, to give any model a memory beside its other features."""

from __future__ import annotations

from collections import Counter
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, indicators
from .._counts.counting import count_rows
from .._counts.words import distinct_histories, known_suffixes
from .._input.labels.alphabet import word_texts
from .._input.labels.checks import warn_of_doubtful_labels
from .._input.labels.coding import Coded
from .._input.tables import Histories, is_newest_first, warn_of_continuous_lags
from .._limits import require_memory
from .._messages import NO_ALPHABET, quote, warn
from .._parameters import check_flag, check_word_length
from .base import LagEstimator


class WordEncoder(TransformerMixin, LagEstimator):
    """Encode the word that ends each history as one indicator column.

    Parameters
    ----------
    word_length : int, default=2
        How many of the latest letters make the word.
    lag_order : {"oldest_first", "newest_first"}, default="oldest_first"
        The order of the columns of ``X``.
    sparse_output : bool, default=False
        Whether to return a SciPy CSR matrix, which suits many words.

    Attributes
    ----------
    words_ : ndarray of shape (n_words, word_length)
        The complete words seen, oldest letter first: one for each output column.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of shape (n_lags,)
        The names of those columns, if they are all strings.

    Examples
    --------
    >>> from sklearn_dbp import WordEncoder
    >>> encoder = WordEncoder().fit([["W", "W"], ["L", "W"]])
    >>> encoder.get_feature_names_out()
    array(['word_LW', 'word_WW'], dtype=object)
    >>> encoder.transform([["W", "W"], [None, "W"]])
    array([[0., 1.],
           [0., 0.]])
    """

    def __init__(
        self,
        word_length: int = 2,
        *,
        lag_order: str = "oldest_first",
        sparse_output: bool = False,
    ) -> None:
        self.word_length = word_length
        self.lag_order = lag_order
        self.sparse_output = sparse_output

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the complete words.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted encoder.
        """
        with self._all_or_nothing():
            length = check_word_length(self.word_length)
            check_flag(self.sparse_output, "sparse_output")
            self._newest_first = is_newest_first(self.lag_order)

            frame = self._read_training_frame(X)
            histories = Histories(frame, self._newest_first, NO_ALPHABET).by_names()
            self._column_order = histories.order
            lags = histories.latest(length)

            histories.require_columns(length)
            histories.check_order(length)
            warn_of_continuous_lags(lags)
            warn_of_doubtful_labels(lags.labels, NO_ALPHABET)

            # Counting the rows under a single outcome lists their distinct words.
            one_class = Coded(np.zeros(len(frame), dtype=np.int8), np.zeros(1))
            self._counts = count_rows(lags, one_class, weights=None)
            self.words_ = self._counts.word_labels(self._counts.word_rows)
            if len(self.words_) == 0:
                warn(
                    f"X holds no complete word of length {length}, so the output has "
                    "no columns. Use a shorter word or longer sequences."
                )
        return self

    def transform(self, X: Any) -> Any:
        """Mark each row's word. An incomplete or unseen word gives all zeros.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            A history in each row.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_words)
            The indicators.
        """
        check_is_fitted(self)
        counts = self._counts

        frame = self._read_frame(X, self._newest_first)
        lags = Histories(frame, self._newest_first, NO_ALPHABET)
        codes = lags.as_fitted(self._column_order).coded_in(
            counts.letters, counts.depth
        )
        distinct, rows = distinct_histories(codes, len(counts.letters))

        # An incomplete context has no column, and nor has the -1 of an unseen one.
        columns = np.full(counts.n_contexts + 1, -1)
        columns[counts.word_rows] = np.arange(len(self.words_))
        contexts = counts.find_rows(known_suffixes(distinct))
        marks = indicators(columns[contexts][rows], len(self.words_))
        if check_flag(self.sparse_output, "sparse_output"):
            return marks

        require_memory(
            8 * len(rows) * len(self.words_),
            f"A result for {len(rows):,} rows and {len(self.words_):,} words",
            "Pass sparse_output=True.",
        )
        return marks.toarray()

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name each output column after its word, as in ``word_dry_wet``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The input columns' names. They are checked, but not used.

        Returns
        -------
        ndarray of shape (n_words,)
            The names.
        """
        check_is_fitted(self)
        if input_features is not None:
            self._check_input_features(list(input_features))

        # The words ("a_b", "c") and ("a", "b_c") would share a name, so number them.
        texts = word_texts(self.words_, self._counts.letters, separator="_")
        uses = Counter(texts)
        names = [f"word{j if uses[x] > 1 else ''}_{x}" for j, x in enumerate(texts)]
        return np.array(names, dtype=object)

    def _check_input_features(self, names: list[str]) -> None:
        if names != list(getattr(self, "feature_names_in_", names)):
            raise ValueError(
                f"input_features is not equal to feature_names_in_, which is "
                f"{quote(self.feature_names_in_)}. Pass those names, or None."
            )
        if len(names) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(names)}."
            )
